"""Tables cut by a delimiter: plain columns, CSV, TSV, DACE, RadVel, SERVAL, Systemic."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace

from planetpack_py.files.readers.cells import is_missing, is_value
from planetpack_py.files.readers.roles import looks_like_header, looks_like_units
from planetpack_py.files.readers.sheet import MOST_COLUMNS, Column, NoRowsError, Sheet, check_size

Splitter = Callable[[str], list[str]]
_COMMENTS = ("#", "%", "!", "\\", "//")
_SAMPLE = 200
_SEPARATING_COMMA = re.compile(r", | ,|,[^\s,]{0,40},")
_WORD = re.compile(r'"[^"]*"|\S+')
_DATE_AND_TIME = re.compile(r"(\d{4}[-/]\d\d[-/]\d\d)\s+(\d\d?:\d\d)")
_DATE_AND_TIME_NAMES = re.compile(r"(?i)(\S{0,9}date\S{0,9})\s+\S{0,9}(?:time|ut|hour)\S{0,9}")
_VIZIER_COLUMN = re.compile(r"#Column\t(\S+)\t\S*\t(.*)")
_RULE = re.compile(r"-+|\(\d+\)")  # what stands under the names: dashes, or the columns' numbers
_PLUS_MINUS = re.compile(r"\s*(?:\u00b1|\+/-|\+-)\s*(?=[\d.])")


def _splitter(delimiter: str) -> Splitter:
    def by_space(line: str) -> list[str]:
        if "#" in line:
            line = line.partition(" #")[0].partition("\t#")[0]
        if ":" in line:
            line = _DATE_AND_TIME.sub(r"\1T\2", line)
        if "\u00b1" in line or "+/-" in line:
            line = _PLUS_MINUS.sub("\u00b1", line)
        return [word.strip('"') for word in _WORD.findall(line)] if '"' in line else line.split()

    def by_delimiter(line: str) -> list[str]:
        if '"' in line and len(line) < csv.field_size_limit():
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        else:
            cells = line.partition(" #")[0].split(delimiter)
        return [cell.strip() for cell in cells]

    return by_space if delimiter == " " else by_delimiter


def _is_row(cells: list[str]) -> bool:
    values = sum(map(is_value, cells[:MOST_COLUMNS]))
    return values >= 2 and not looks_like_header(cells)


def _choose_delimiter(sample: list[str]) -> str:
    """The one that yields clean numbers. A comma comes last, as it may be a decimal mark."""

    def merit(delimiter: str) -> tuple[int, int]:
        rows = [cells for cells in map(_splitter(delimiter), sample) if _is_row(cells)]
        whole = sum(is_value(x) or is_missing(x) or " " not in x for cells in rows for x in cells)
        return len(rows), whole == sum(map(len, rows))

    merits = {delimiter: merit(delimiter) for delimiter in "\t;|& ,"}
    most = max(rows for rows, _ in merits.values())
    usable = [x for x, (rows, _) in merits.items() if rows >= 0.6 * most]
    if usable[0] == "\t" and " " in usable:
        # Tabs that only align, or stand beside spaces, are white space.
        by_tab, by_space = (
            {len(cells) for cells in map(_splitter(x), sample) if _is_row(cells)} for x in "\t "
        )
        glued = any(
            len(cell.split()) > 1 and all(map(is_value, cell.split())) and not is_value(cell)
            for line in sample
            for cell in line.split("\t")
        )
        if glued or (len(by_tab) > 1 and len(by_space) == 1):
            return " "
    # A comma beside a space, or several in one word, cannot be a decimal mark.
    separated = sum(bool(_SEPARATING_COMMA.search(x)) for x in sample) >= 0.6 * most
    if usable[0] == " " and "," in usable and separated:
        return ","
    return usable[0]


def _header_cells(line: str, delimiter: str, width: int) -> list[str]:
    line = line.lstrip(" ").lstrip("#%!/") if line.lstrip().startswith(_COMMENTS) else line
    line = re.sub(r"^\s*(columns?|fields?)\s*[:=]", "", line, flags=re.IGNORECASE)
    cells = _splitter(delimiter)(line)
    if delimiter == " " and len(cells) == width + 1:
        # A date and its time of day are one cell, under two names.
        line = _DATE_AND_TIME_NAMES.sub(r"\1", line, count=1)
        cells = _splitter(delimiter)(line)
    if delimiter != " " and len(cells) > 1:
        while len(cells) > width and not cells[-1]:
            cells.pop()
        return (
            cells + [""] * (width - len(cells))
            if looks_like_header(cells) or looks_like_units(cells)
            else cells
        )
    # Names may hold spaces: a unit in brackets belongs to the name before it.
    joined = re.findall(r"[^\s(\[,]+(?:\s*[(\[][^()\[\]]*[)\]])?", line[:20000])
    choices = (
        cells,
        joined,
        re.split(r"\s{2,}|\t", line.strip()),
        re.split(r"\s*,\s*", line.strip()),
    )
    if (
        len(joined) == width
        or len(cells) == width
        and len(joined) < width
        and not looks_like_units(cells)
    ):
        return joined
    return next((choice for choice in choices if len(choice) == width), joined)


def _names_and_units(
    preamble: list[str], delimiter: str, width: int
) -> tuple[list[str], list[str]]:
    units = [""] * width
    for line in reversed([line for line in preamble if line.strip(" \t#-=;,|+")][-30:]):
        cells = _header_cells(line, delimiter, width)
        commented = line.lstrip().startswith(_COMMENTS)
        if 2 * sum(bool(_RULE.fullmatch(cell)) for cell in cells) > len(cells):
            continue
        if len(cells) != width:
            if (
                not commented
                and looks_like_header(cells)
                and len(cells) > width
                and delimiter == " "
            ):
                return cells[:width] if looks_like_header(
                    cells[:width]
                ) and "(" not in line else [], units
            continue
        if looks_like_units(cells):
            units = [above or below for above, below in zip(cells, units, strict=True)]
        elif looks_like_header(cells) or not (commented or delimiter == " " or "" in cells[1:]):
            return cells, units
    return [], units


def _placed(line: str, model: str) -> list[str] | None:
    """The cells of a short row, by where they stand under those of a full one."""
    spans = [found.span() for found in _WORD.finditer(model)]
    cells = [""] * len(spans)
    aligned = line.count("\t") == model.count("\t") == 0
    for found in _WORD.finditer(line):
        under = [
            k
            for k, (start, stop) in enumerate(spans)
            if start < found.end() and found.start() < stop
        ]
        if not aligned or len(under) != 1 or cells[under[0]]:
            return None
        cells[under[0]] = found[0].strip('"')
    # Single spaces can line up by chance; a true blank leaves a gap, or comes at the end.
    return cells if "   " in line.strip() or "  " in model.strip() else None


def _first_row(lines: list[str], content: list[int], split: Splitter, width: int) -> int:
    """Where the rows begin. A title may hold numbers too, but not as many cells as a row."""
    for position, k in enumerate(content):
        cells = split(lines[k])
        numbers = sum(map(is_value, cells[:MOST_COLUMNS]))
        if looks_like_header(cells) or not numbers:
            continue
        ahead = content[position + 1 : position + 6]
        if any(looks_like_header(split(lines[j])) for j in ahead):
            if numbers >= 2 and numbers == len(cells):
                return position
        elif len(cells) == width or all(is_value(x) or is_missing(x) for x in cells):
            return position
    return len(content)


def _width_and_header(
    widths: Counter[int], preamble: list[str], delimiter: str
) -> tuple[int, list[str], list[str]]:
    """The commonest width, unless a header or many rows vouch for a greater one."""
    width = max(widths, key=lambda size: (widths[size], size))
    for size in sorted(widths, reverse=True):
        names, units = _names_and_units(preamble, delimiter, size)
        if size == width or names or widths[size] > max(1, 0.2 * widths[width]):
            return size, names, units
    raise AssertionError("the commonest width is among them")


def _with_errors_apart(columns: list[Column]) -> Iterator[Column]:
    """A column of 'value +- error' becomes two."""
    for column in columns:
        if not any(_PLUS_MINUS.search(cell[:80]) for cell in column.cells[:20]):
            yield column
            continue
        parts = [[*_PLUS_MINUS.split(cell[:200], 1), ""] for cell in column.cells]
        yield replace(column, cells=[x[0] for x in parts])
        name = re.sub(r"^[^(\[]*", lambda found: f"e_{found[0]}", column.name, count=1)
        yield replace(column, name=name, cells=[x[1] for x in parts], description="")


def read_delimited(lines: list[str], delimiter: str = "") -> Sheet:
    content = [
        k for k, line in enumerate(lines)
        if line.strip(" \t;,|\"-=+") and not line.lstrip().startswith(_COMMENTS)
    ]  # fmt: skip
    sample = [lines[k][:50_000] for k in content[:: max(1, len(content) // _SAMPLE)]]
    delimiter = delimiter or _choose_delimiter(sample)
    split = _splitter(delimiter)
    widths = Counter(len(cells) for cells in map(split, sample) if _is_row(cells))
    if not widths:
        raise NoRowsError("no rows of numbers were found; give columns of time, velocity and error")
    check_size(len(content), max(widths))
    commonest = max(widths, key=lambda size: (widths[size], size))
    content = content[_first_row(lines, content[:5000], split, commonest) :]
    preamble = lines[: content[0]] if content else lines
    width, names, units = _width_and_header(widths, preamble, delimiter)

    flat: list[str] = []
    sheet = Sheet([], [], preamble, bool(names))
    full_row = next(
        (line for line in sample if len(split(line)) == width and _is_row(split(line))), ""
    )
    for k in content:
        cells: list[str] | None = split(lines[k])
        assert cells is not None
        if len(cells) != width or cells == names:
            cells = _mended(cells, names, width, delimiter, lines[k], full_row)
        if cells is None:
            sheet.left_out.setdefault(
                f"not {width} cells, so the columns are uncertain", []
            ).append(k + 1)
        elif cells:
            flat += cells
            sheet.lines.append(k + 1)
    described = {x[1]: x[2] for line in preamble if (x := _VIZIER_COLUMN.match(line))}
    for k, name in enumerate(names or [f"col{k + 1}" for k in range(width)]):
        sheet.columns.append(Column(name, flat[k::width], units[k], described.get(name, "")))
    sheet.columns = list(_with_errors_apart(sheet.columns))
    # What the header says of one column is no remark about the others.
    header = (names, units) if names else ()
    sheet.preamble = [
        x
        for x in preamble
        if not _VIZIER_COLUMN.match(x)
        and not (x.strip() and _header_cells(x, delimiter, width) in header)
    ]
    return sheet


def read_cells(rows: list[list[str]]) -> Sheet:
    """Rows that are already cut, with a title, names and units wherever they may stand."""
    width = max(map(len, rows), default=0)
    check_size(len(rows), width)
    lines = [
        "\t".join([*row, *("" for _ in range(width - len(row)))]).replace('"', "'") for row in rows
    ]
    return read_delimited(lines, "\t")


def _mended(
    cells: list[str], names: list[str], width: int, delimiter: str, line: str, full_row: str
) -> list[str] | None:
    """A row of the wrong width: its true cells, none for a repeated header, or None if in doubt."""
    if cells == names:
        return []
    if len(cells) > width:
        return None if any(cells[width:]) else cells[:width]
    if not any(map(is_value, cells)):
        return None
    if delimiter == " ":
        return _placed(line, full_row)
    return cells + [""] * (width - len(cells))
