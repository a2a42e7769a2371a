"""Numbers and columns as reports write them."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from planetpack_py.files.tables import Table


def aligned(
    heading: Sequence[str], rows: Iterable[Sequence[object]], left: Sequence[int] = (0,)
) -> list[str]:
    """Columns of text, flush right but for those in `left`."""
    cells = [list(heading), *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    flush = {index % len(widths) for index in left}
    return [
        "  ".join(
            x.ljust(w) if k in flush else x.rjust(w)
            for k, (x, w) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in cells
    ]


def from_log10(exponent: float, digits: int = 2) -> str:
    """A number that may be beyond the range of a float."""
    if not math.isfinite(exponent):
        return "-"
    if abs(exponent) < 300:
        return f"{10**exponent:.{digits}g}"
    return f"{10 ** (exponent % 1):.{digits - 1}f}e{math.floor(exponent):+d}"


def records(table: Table) -> list[dict[str, Any]]:
    return [dict(zip(table.columns, row, strict=True)) for row in table.rows()]
