"""Formats whose header says where each column stands: AAS/CDS, IPAC and VizieR text."""

import re
from itertools import pairwise

from planetpack_py.errors import PlanetPackError
from planetpack_py.files.readers.sheet import MOST_COLUMNS, Column, Sheet, cut

_HEADER_LINES = 5000
_BYTES = re.compile(
    r"\s{0,8}(\d{1,5})(?:\s{0,3}-\s{0,4}(\d{1,5}))?\s+[AIFE]\d[\d.]*\s+(\S+)\s+(\S+)\s*(.*)"
)
_DETAIL = re.compile(r"\s+(\S+)\s+(?:\(([^()]*)\)\s+)?\(\w\d[\d.]*\)\s*(.*)")


def _is_rule(line: str) -> bool:
    return line.startswith("--") and not line.strip("- ")


def _byte_by_byte(lines: list[str], start: int) -> Sheet:
    rules = [k for k in range(start, min(len(lines), start + _HEADER_LINES)) if _is_rule(lines[k])]
    if len(rules) < 3:
        raise PlanetPackError(
            f"line {start + 1}: the byte-by-byte description is cut short; get the whole table"
        )
    spans: list[tuple[int, int | None]] = []
    columns: list[Column] = []
    for line in lines[rules[1] + 1 : rules[2]][:MOST_COLUMNS]:
        if found := _BYTES.fullmatch(line[:500]):
            spans.append((int(found[1]) - 1, int(found[2] or found[1])))
            columns.append(Column(found[4], [], found[3], found[5]))
        elif columns:
            columns[-1].description += " " + line.strip()
    # Notes may follow the description; the rows begin after the last rule.
    first = (
        max(k for k in rules if any(line.strip() for line in lines[k + 1 : k + 5]) or k == rules[2])
        + 1
    )
    return _filled(columns, lines, first, spans)


def _ipac(lines: list[str], start: int) -> Sheet:
    bars = [found.start() for found in re.finditer(r"\|", lines[start])][:MOST_COLUMNS]
    first = next((k for k in range(start, len(lines)) if not lines[k].startswith("|")), len(lines))
    header = [[cell.strip(" -") for cell in line.split("|")[1:]] for line in lines[start:first][:4]]
    header = [row + [""] * len(bars) for row in (*header, [], [], [])]
    columns = [Column(header[0][k], [], header[2][k]) for k in range(len(bars) - 1)]
    spans: list[tuple[int, int | None]] = list(pairwise(bars))
    # Archives let values stray under the bars; whole rows of words are safer cut at the spaces.
    sheet = _filled(columns, lines, first, spans)
    for row, number in enumerate(sheet.lines):
        if len(words := lines[number - 1].split()) == len(columns):
            for column, word in zip(columns, words, strict=True):
                column.cells[row] = word
    for column, null in zip(columns, header[3], strict=False):
        if null:
            column.cells = ["" if cell == null else cell for cell in column.cells]
    return sheet


def _vizier_text(lines: list[str], start: int) -> Sheet:
    rules = [k for k in range(start, min(len(lines), start + _HEADER_LINES)) if _is_rule(lines[k])]
    details = [
        _DETAIL.fullmatch(line[:500]) for line in lines[start + 1 : rules[0] if rules else 0]
    ]
    columns = [Column(found[1], [], found[2] or "", found[3]) for found in details if found]
    spans: list[tuple[int, int | None]] = (
        [x.span() for x in re.finditer("-+", lines[rules[0]])] if rules else []
    )
    if len(rules) < 2 or len(spans) != len(columns):
        raise PlanetPackError(
            f"line {start + 1}: the column details do not match the table; download it as TSV"
        )
    return _filled(columns, lines, rules[1] + 1, spans)


def _filled(
    columns: list[Column], lines: list[str], first: int, spans: list[tuple[int, int | None]]
) -> Sheet:
    if len(spans) * (len(lines) - first) > 1e8:
        raise PlanetPackError("the table has over 100 million cells; cut it down")
    cells, numbers = cut(lines, first, spans)
    for column, values in zip(columns, cells, strict=True):
        column.cells = values
    return Sheet(columns, numbers, lines[:first])


def read_fixed_width(lines: list[str]) -> Sheet | None:
    """None if the lines are in none of these formats."""
    for start, line in enumerate(lines[:_HEADER_LINES]):
        if line.lower().startswith("byte-by-byte description"):
            return _byte_by_byte(lines, start)
        if line.startswith("#---Details of Columns"):
            return _vizier_text(lines, start)
        if line.startswith("|") and line.count("|") > 2:
            below = next((x for x in lines[start : start + 50] if x.strip() and x[0] != "|"), None)
            return _ipac(lines, start) if below else None
    return None
