"""Tables cut by a delimiter: plain columns, CSV, TSV, DACE, RadVel, SERVAL, Systemic."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace

from planetpack_py.files.readers.cells import is_missing, is_value
from planetpack_py.files.readers.roles import looks_like_header, looks_like_units
from planetpack_py.files.readers.sheet import MOST_COLUMNS, Column, NoRowsError, Sheet, check_size

Splitter = Callable[[str], list[str]]  # cuts a line into cells
_COMMENT_MARKS = ("#", "%", "!", "\\", "//")  # at the start of a line
_DELIMITERS = "\t;|& ,"  # in order of preference; a comma is last, as it may be a decimal mark
_SAMPLE_LINES = 200  # about how many lines are used to find the delimiter and the width
_ENOUGH_ROWS = 0.6  # the share of the best delimiter's rows that a preferred one must yield
_SEPARATING_COMMA = re.compile(r", | ,|,[^\s,]{0,40},")  # one that cannot be a decimal mark
_COMMENT_IN_WORDS = re.compile(r" #+(?:\s+[^\d\s]|\s*$)")  # as "# cloudy", unlike "#1" or "#B"
_WORD = re.compile(r'"[^"]*"|\S+')
_NAME_WITH_UNIT = re.compile(r"[^\s(\[,]+(?:\s*[(\[][^()\[\]]*[)\]])?")  # as "RV (m/s)"
_DATE_AND_TIME = re.compile(r"(\d{4}[-/]\d\d[-/]\d\d)\s+(\d\d?:\d\d)")
_DATE_AND_TIME_NAMES = re.compile(r"(?i)(\S{0,9}date\S{0,9})\s+\S{0,9}(?:time|ut|hour)\S{0,9}")
_VIZIER_COLUMN = re.compile(r"#Column\t(\S+)\t\S*\t(.*)")  # its name and description
_UNDERLINE = re.compile(r"-+|\(\d+\)")  # what stands under the names: dashes, or their numbers
_PLUS_MINUS = re.compile(r"\s*(?:\u00b1|\+/-|\+-)\s*(?=[\d.])")


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(_COMMENT_MARKS)


def _without_comment(line: str, delimiter: str) -> str:
    """Return a delimited line without any comment at its end.

    A # within a cell is text, as in 'HARPS #1'. After a space it starts a comment only if it
    follows a number, or stands apart before words, as in 'HARPS # cloudy'.
    """
    cells = line.split(delimiter)
    for index, cell in enumerate(cells):
        before, mark, after = cell.partition(" #")
        if not mark or is_missing(cell.strip()):  # the second is for a spreadsheet's #N/A
            continue
        content = before.strip()
        follows_number = is_value(content) or is_missing(content)
        is_numbered_label = not content and after[:1].isdigit()
        if follows_number and not is_numbered_label:
            return delimiter.join([*cells[:index], before])
        if comment := _COMMENT_IN_WORDS.search(cell):
            return delimiter.join([*cells[:index], cell[: comment.start()]])
    return line


def _splitter(delimiter: str) -> Splitter:
    """Return the function that cuts lines at this delimiter. A space means any white space."""

    def by_space(line: str) -> list[str]:
        if "#" in line:
            line = line.partition(" #")[0].partition("\t#")[0]
        # A date with its time of day is one cell, and so is a value with its error.
        if ":" in line:
            line = _DATE_AND_TIME.sub(r"\1T\2", line)
        if "\u00b1" in line or "+/-" in line:
            line = _PLUS_MINUS.sub("\u00b1", line)
        return [word.strip('"') for word in _WORD.findall(line)] if '"' in line else line.split()

    def by_delimiter(line: str) -> list[str]:
        if '"' in line and len(line) < csv.field_size_limit():
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        elif " #" in line:
            cells = _without_comment(line, delimiter).split(delimiter)
        else:
            cells = line.split(delimiter)
        return [cell.strip() for cell in cells]

    return by_space if delimiter == " " else by_delimiter


def _is_row(cells: list[str]) -> bool:
    """Return whether these cells are a row of data: two numbers or more, and no header."""
    values = sum(map(is_value, cells[:MOST_COLUMNS]))
    return values >= 2 and not looks_like_header(cells)


def _row_widths(sample: list[str], delimiter: str) -> Counter[int]:
    """Return how many rows of data have each number of cells, when cut at this delimiter."""
    return Counter(len(cells) for cells in map(_splitter(delimiter), sample) if _is_row(cells))


def _commonest_width(widths: Counter[int]) -> int:
    return max(widths, key=lambda width: (widths[width], width))


def _holds_several_numbers(cell: str) -> bool:
    words = cell.split()
    return len(words) > 1 and all(map(is_value, words)) and not is_value(cell)


def _choose_delimiter(sample: list[str]) -> str:
    """Return the most preferred delimiter that cuts enough of these lines into numbers."""
    widths = {delimiter: _row_widths(sample, delimiter) for delimiter in _DELIMITERS}
    enough = _ENOUGH_ROWS * max(counts.total() for counts in widths.values())
    usable = [delimiter for delimiter in _DELIMITERS if widths[delimiter].total() >= enough]
    if usable[0] == "\t" and " " in usable:
        # Tabs that only align, or stand next to spaces, are white space.
        only_align = len(widths["\t"]) > 1 and len(widths[" "]) == 1
        if only_align or any(
            _holds_several_numbers(x) for line in sample for x in line.split("\t")
        ):
            return " "
    commas_separate = sum(bool(_SEPARATING_COMMA.search(line)) for line in sample) >= enough
    if usable[0] == " " and "," in usable and commas_separate:
        return ","
    return usable[0]


def header_cells(line: str, delimiter: str, width: int) -> list[str]:
    """Cut a line that may hold names or units, if possible into `width` cells."""
    if _is_comment(line):
        line = line.lstrip(" ").lstrip("#%!/")
    line = re.sub(r"^\s*(columns?|fields?)\s*[:=]", "", line, flags=re.IGNORECASE)
    cells = _splitter(delimiter)(line)
    if delimiter == " " and len(cells) == width + 1:
        # A date and its time of day are one cell, under two names.
        line = _DATE_AND_TIME_NAMES.sub(r"\1", line, count=1)
        cells = _splitter(delimiter)(line)
    if delimiter != " " and len(cells) > 1:
        while len(cells) > width and not cells[-1]:
            cells.pop()
        if looks_like_header(cells) or looks_like_units(cells):
            cells += [""] * (width - len(cells))
        return cells
    # Names may hold spaces: a unit in brackets belongs to the name before it.
    with_units = _NAME_WITH_UNIT.findall(line[:20000])
    fits_by_chance = len(cells) == width and len(with_units) < width and not looks_like_units(cells)
    if len(with_units) == width or fits_by_chance:
        return with_units
    by_wide_gaps = re.split(r"\s{2,}|\t", line.strip())
    by_commas = re.split(r"\s*,\s*", line.strip())
    return next((x for x in (cells, by_wide_gaps, by_commas) if len(x) == width), with_units)


def _names_and_units(
    preamble: list[str], delimiter: str, width: int
) -> tuple[list[str], list[str]]:
    """Return the names and units of `width` columns, sought upwards from the first row.

    The list of names is empty if there is no header, and a unit is empty if it is not given.
    """
    units = [""] * width
    for line in reversed([line for line in preamble if line.strip(" \t#-=;,|+")][-30:]):
        cells = header_cells(line, delimiter, width)
        commented = _is_comment(line)
        if 2 * sum(bool(_UNDERLINE.fullmatch(cell)) for cell in cells) > len(cells):
            continue
        if len(cells) > width and delimiter == " " and not commented and looks_like_header(cells):
            # The header has names to spare, which can be trusted only if they come last.
            if looks_like_header(cells[:width]) and "(" not in line:
                return cells[:width], units
            return [], units
        if len(cells) != width:
            continue
        is_full_delimited_row = not commented and delimiter != " " and "" not in cells[1:]
        if looks_like_units(cells):
            units = [above or below for above, below in zip(cells, units, strict=True)]
        elif looks_like_header(cells) or is_full_delimited_row:
            return cells, units
    return [], units


def _cells_by_alignment(line: str, full_row: str) -> list[str] | None:
    """Return a short row's cells by where they stand under a full row's; None if in doubt."""
    spans = [word.span() for word in _WORD.finditer(full_row)]
    cells = [""] * len(spans)
    has_tabs = "\t" in line or "\t" in full_row
    for word in _WORD.finditer(line):
        above = [
            k for k, (start, stop) in enumerate(spans) if start < word.end() and word.start() < stop
        ]
        if has_tabs or len(above) != 1 or cells[above[0]]:
            return None
        cells[above[0]] = word[0].strip('"')
    # Single spaces can line up by chance; a true blank leaves a gap, or comes at the end.
    return cells if "   " in line.strip() or "  " in full_row.strip() else None


def _fitted_to_width(
    cells: list[str], width: int, delimiter: str, line: str, full_row: str
) -> list[str] | None:
    """Return a row of the wrong width as `width` cells, or None if their columns are uncertain."""
    if len(cells) > width:
        return None if any(cells[width:]) else cells[:width]
    if not any(map(is_value, cells)):
        return None
    if delimiter == " ":
        return _cells_by_alignment(line, full_row)
    return cells + [""] * (width - len(cells))


def _first_row(lines: list[str], split: Splitter, width: int) -> int:
    """Return the index of the first row of data among these uncommented lines.

    A title may hold numbers too, but not as many cells as a row.
    """
    for index, line in enumerate(lines):
        cells = split(line)
        numbers = sum(map(is_value, cells[:MOST_COLUMNS]))
        if looks_like_header(cells) or not numbers:
            continue
        header_follows = any(looks_like_header(split(x)) for x in lines[index + 1 : index + 6])
        if header_follows:
            if numbers >= 2 and numbers == len(cells):
                return index
        elif len(cells) == width or all(is_value(x) or is_missing(x) for x in cells):
            return index
    return len(lines)


def _width_and_header(
    widths: Counter[int], preamble: list[str], delimiter: str
) -> tuple[int, list[str], list[str]]:
    """Return the number of columns, their names and their units.

    The number is the rows' commonest, unless a header or many rows vouch for a greater one.
    """
    commonest = _commonest_width(widths)
    for width in sorted(widths, reverse=True):
        names, units = _names_and_units(preamble, delimiter, width)
        if width == commonest or names or widths[width] > max(1, 0.2 * widths[commonest]):
            return width, names, units
    raise AssertionError("the commonest width is among them")


def _with_errors_apart(columns: list[Column]) -> Iterator[Column]:
    """Yield the columns, with any of 'value +- error' as two, NAME and e_NAME."""
    for column in columns:
        if not any(_PLUS_MINUS.search(cell[:80]) for cell in column.cells[:20]):
            yield column
            continue
        parts = [[*_PLUS_MINUS.split(cell[:200], 1), ""] for cell in column.cells]
        yield replace(column, cells=[x[0] for x in parts])
        yield replace(column, name=f"e_{column.name}", cells=[x[1] for x in parts], description="")


def read_delimited(lines: list[str], delimiter: str = "") -> Sheet:
    """Return the table in these lines, finding its header and, unless given, its delimiter."""
    content = [
        k for k, line in enumerate(lines) if line.strip(' \t;,|"-=+') and not _is_comment(line)
    ]
    sample = [lines[k][:50_000] for k in content[:: max(1, len(content) // _SAMPLE_LINES)]]
    delimiter = delimiter or _choose_delimiter(sample)
    split = _splitter(delimiter)
    widths = _row_widths(sample, delimiter)
    if not widths:
        raise NoRowsError("no rows of numbers were found; give columns of time, velocity and error")
    check_size(len(content), max(widths))
    first = _first_row([lines[k] for k in content[:5000]], split, _commonest_width(widths))
    rows = content[first:]
    preamble = lines[: rows[0]] if rows else lines
    width, names, units = _width_and_header(widths, preamble, delimiter)

    sheet = Sheet(columns=[], lines=[], preamble=[], named=bool(names))
    full_row = next((x for x in sample if len(split(x)) == width and _is_row(split(x))), "")
    all_cells: list[str] = []  # row after row
    for index in rows:
        cells = split(lines[index])
        if cells == names:  # the header again, as in files that were joined
            continue
        if len(cells) != width:
            fitted = _fitted_to_width(cells, width, delimiter, lines[index], full_row)
            if fitted is None:
                reason = f"not {width} cells, so the columns are uncertain"
                sheet.left_out.setdefault(reason, []).append(index + 1)
            if not fitted:
                continue
            cells = fitted
        all_cells += cells
        sheet.lines.append(index + 1)

    descriptions = {x[1]: x[2] for x in map(_VIZIER_COLUMN.match, preamble) if x}
    columns = [
        Column(name, all_cells[k::width], units[k], descriptions.get(name, ""))
        for k, name in enumerate(names or [f"col{k + 1}" for k in range(width)])
    ]
    sheet.columns = list(_with_errors_apart(columns))
    # What the header says of one column is no comment on the others.
    header = (names, units) if names else ()
    for line in preamble:
        is_header = line.strip() and header_cells(line, delimiter, width) in header
        if not is_header and not _VIZIER_COLUMN.match(line):
            sheet.preamble.append(line)
    return sheet


def read_cells(rows: list[list[str]]) -> Sheet:
    """Return the table in rows that are already cut, finding its title, names and units."""
    width = max(map(len, rows), default=0)
    check_size(len(rows), width)
    lines = ["\t".join(row + [""] * (width - len(row))).replace('"', "'") for row in rows]
    return read_delimited(lines, "\t")
