"""VizieR's own text forms, whose files may hold several tables."""

import contextlib
import re
from itertools import pairwise

from planetpack_py.errors import PlanetPackError
from planetpack_py.files.readers.delimited import read_delimited
from planetpack_py.files.readers.sheet import Column, NoRowsError, Sheet, check_size
from planetpack_py.model.data.datasets import MOST_DATASETS

# A line of the "Details of Columns": name, (unit), (format) and description.
_DETAIL = re.compile(r"\s+(\S+)\s+(?:\(([^()]*)\)\s+)?\(\w\d[\d.]*\)\s*(.*)")
_TABLE = re.compile(r"#Table\s+(\S+?):?\s*")


def _is_rule(line: str) -> bool:
    return line.startswith("--") and not line.strip("- ")


def _read_aligned(lines: list[str], start: int) -> Sheet:
    """Read a table of fixed widths, whose "Details of Columns" begin at line `start`.

    Two rules of dashes enclose the names, and the first shows where each column lies.
    """
    rules = [k for k in range(start, len(lines)) if _is_rule(lines[k])][:2]
    details = [_DETAIL.fullmatch(line[:500]) for line in lines[start + 1 : min(rules, default=0)]]
    columns = [Column(match[1], [], match[2] or "", match[3]) for match in details if match]
    spans = [x.span() for x in re.finditer("-+", lines[rules[0]])] if rules else []
    if len(rules) < 2 or len(spans) != len(columns):
        raise PlanetPackError(
            f"line {start + 1}: the column details do not match the table; download it as TSV"
        )
    below = range(rules[1] + 1, len(lines))
    rows = [k for k in below if lines[k].strip(" \t-=")[:1] not in ("", "#")]
    check_size(len(rows), len(columns))
    for column, (left, right) in zip(columns, spans, strict=True):
        column.cells = [lines[k][left:right].strip() for k in rows]
    return Sheet(columns, [k + 1 for k in rows], lines[: rules[0]])


def _read_table(lines: list[str]) -> Sheet:
    start = next((k for k, x in enumerate(lines) if x.startswith("#---Details of Columns")), None)
    return read_delimited(lines) if start is None else _read_aligned(lines, start)


def read_vizier(lines: list[str]) -> list[Sheet] | None:
    """Return the tables in VizieR's text or TSV, or None if the lines are not VizieR's."""
    if not any(x.startswith(("#Table", "#---Details of Columns")) for x in lines[:5000]):
        return None
    titles = {}  # by the index of the line that opens each table
    for index, line in enumerate(lines):
        if line.startswith("#Table") and (match := _TABLE.fullmatch(line[:300])):
            titles[index] = match[1]
    if len(titles) < 2:
        return [_read_table(lines)]
    sheets = []
    for start, stop in pairwise([*titles, len(lines)][: MOST_DATASETS + 1]):
        with contextlib.suppress(NoRowsError):
            # The earlier tables are blanked, which keeps the lines' numbers.
            sheet = _read_table([""] * start + lines[start:stop])
            name = ""
            if lines[start + 1].startswith("#Name:"):
                name = lines[start + 1].removeprefix("#Name:").strip()
            sheet.title = name.rpartition("/")[2] or titles[start]
            sheets.append(sheet)
    return sheets
