"""Numbers and columns as reports write them."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from planetpack_py.files.tables import Table


def aligned(
    heading: Sequence[str], rows: Iterable[Sequence[object]], left: Sequence[int] = (0,)
) -> list[str]:
    """Return the heading and the rows as lines of text in aligned columns.

    Columns are flush right, except those whose indices are in `left`, where -1 is the last.
    """
    cells = [list(heading), *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    flush_left = {index % len(widths) for index in left}
    lines = []
    for row in cells:
        padded = (
            cell.ljust(width) if index in flush_left else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        lines.append("  ".join(padded).rstrip())
    return lines


def format_log10(exponent: float, digits: int = 2) -> str:
    """Format 10**exponent to `digits` significant figures, even beyond the range of a float.

    An exponent that is not finite gives "-".
    """
    if not math.isfinite(exponent):
        return "-"
    if abs(exponent) < 300:
        return f"{10**exponent:.{digits}g}"
    return f"{10 ** (exponent % 1):.{digits - 1}f}e{math.floor(exponent):+d}"


def records(table: Table) -> list[dict[str, Any]]:
    """Return each row of a table as a dict by column name, for JSON."""
    return [dict(zip(table.columns, row, strict=True)) for row in table.rows()]
