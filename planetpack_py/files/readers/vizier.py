"""VizieR's own text forms, whose files may hold several tables."""

import contextlib
import re
from itertools import pairwise

from planetpack_py.errors import PlanetPackError
from planetpack_py.files.readers.delimited import read_delimited
from planetpack_py.files.readers.sheet import Column, NoRowsError, Sheet, check_size
from planetpack_py.model.data.datasets import MOST_DATASETS

_DETAIL = re.compile(r"\s+(\S+)\s+(?:\(([^()]*)\)\s+)?\(\w\d[\d.]*\)\s*(.*)")
_TABLE = re.compile(r"#Table\s+(\S+?):?\s*")


def _is_rule(line: str) -> bool:
    return line.startswith("--") and not line.strip("- ")


def _aligned(lines: list[str], start: int) -> Sheet:
    rules = [k for k in range(start, len(lines)) if _is_rule(lines[k])][:2]
    details = [_DETAIL.fullmatch(line[:500]) for line in lines[start + 1 : min(rules, default=0)]]
    columns = [Column(found[1], [], found[2] or "", found[3]) for found in details if found]
    spans = [x.span() for x in re.finditer("-+", lines[rules[0]])] if rules else []
    if len(rules) < 2 or len(spans) != len(columns):
        raise PlanetPackError(
            f"line {start + 1}: the column details do not match the table; download it as TSV"
        )
    rows = [k for k in range(rules[1] + 1, len(lines)) if lines[k].strip(" \t-=")[:1] not in "#"]
    check_size(len(rows), len(columns))
    for column, (left, right) in zip(columns, spans, strict=True):
        column.cells = [lines[k][left:right].strip() for k in rows]
    return Sheet(columns, [k + 1 for k in rows], lines[: rules[0]])


def _table(lines: list[str]) -> Sheet:
    start = next((k for k, x in enumerate(lines) if x.startswith("#---Details of Columns")), None)
    return read_delimited(lines) if start is None else _aligned(lines, start)


def read_vizier(lines: list[str]) -> list[Sheet] | None:
    """None if the lines are not VizieR's."""
    if not any(x.startswith(("#Table", "#---Details of Columns")) for x in lines[:5000]):
        return None
    starts = {
        k: found[1]
        for k, x in enumerate(lines)
        if x[:6] == "#Table" and (found := _TABLE.fullmatch(x[:300]))
    }
    if len(starts) < 2:
        return [_table(lines)]
    sheets = []
    for start, stop in pairwise([*starts, len(lines)][: MOST_DATASETS + 1]):
        # The other tables are blanked, which keeps the lines' numbers.
        with contextlib.suppress(NoRowsError):
            sheets.append(_table(["" for _ in range(start)] + lines[start:stop]))
            name = (
                lines[start + 1].removeprefix("#Name:").strip()
                if lines[start + 1][:6] == "#Name:"
                else ""
            )
            sheets[-1].title = name.rpartition("/")[2] or starts[start]
    return sheets
