"""Text formats that describe their own columns, read by astropy: CDS and AAS, IPAC, ECSV, RDB."""

import re
from collections.abc import Callable
from fnmatch import fnmatch
from typing import Any, NamedTuple

from planetpack_py.files.readers.astropy_tables import read_as, read_table, sheet_from_table
from planetpack_py.files.readers.sheet import Sheet, check_size

_HEADER_LINES = 5000  # how far into a file the mark of its format is sought
_RDB_TYPES = re.compile(r"\d*[nNsS]\w?(\t\d*[nNsS]\w?)+\s*")  # RDB's second line, as "12N\t8S"


class _TextFormat(NamedTuple):
    """The format in which a file was found to be."""

    name: str  # for messages
    reader: Callable[[list[str], int], Sheet]  # takes the file's lines, and `start`
    start: int  # the index of the line where its header begins


def _read_verbatim(lines: list[str], astropy_format: str, **options: Any) -> Any:
    """Return an astropy table of the cells as written, so that a bad one is reported by line."""
    from astropy.io import ascii

    class Verbatim(ascii.TableOutputter):
        def __call__(self, cols: list[Any], meta: Any) -> Any:
            for col in cols:
                col.type = ascii.StrType
                col.dtype = str
                col.meta = {"null": getattr(col, "null", None)}
            return super().__call__(cols, meta)

    return ascii.read(
        lines,
        format=astropy_format,
        guess=False,
        fast_reader=False,
        outputter_cls=Verbatim,
        **options,
    )


def _read_cds(lines: list[str], start: int) -> Sheet:
    """Read a CDS or AAS table that begins with its byte-by-byte description."""
    while lines and (not lines[-1].strip(" \t-=") or lines[-1].startswith("(End)")):
        lines = lines[:-1]
    table = _read_verbatim([x for x in lines[start:] if x.strip()], "cds")
    return sheet_from_table(table, [], lines)


def _realigned_ipac(header: list[str], rows: list[str]) -> list[str]:
    """Return an IPAC table's lines with every word set out afresh between its bars."""
    width = max(len(x) for line in (*header, *rows) for x in re.split(r"\||\s\s", line)) + 1
    lines = []
    for index, line in enumerate(header):
        padding = " -" if index < 2 else " "  # a dash in a unit or a null is part of it
        cells = line.split("|")[1:-1]
        lines.append("|" + "".join(cell.strip(padding).rjust(width) + "|" for cell in cells))
    return lines + [" " + " ".join(x.rjust(width) for x in row.split()) for row in rows]


def _read_ipac(lines: list[str], start: int) -> Sheet:
    end = next((k for k in range(start, len(lines)) if not lines[k].startswith("|")), len(lines))
    header = [line.rstrip() for line in lines[start:end]]
    rows = [line for line in lines[end:] if line.strip()]
    width = header[0].count("|") - 1
    check_size(len(rows), width)
    # Archives let values stray under the bars, so words are trusted over places if none is missing.
    is_complete = all(len(row.split()) == width for row in rows)
    text = _realigned_ipac(header, rows) if is_complete else header + rows
    return sheet_from_table(_read_verbatim(text, "ipac", definition="right"), lines[:start], lines)


def _read_ecsv(lines: list[str], start: int) -> Sheet:
    """Read an ECSV table. Its metadata become comments of the form 'key = value'."""
    table = read_table(lines, format="ascii.ecsv")
    notes = table.meta.get("comments", [])
    comments = [*map(str, notes)] if isinstance(notes, list) else []
    comments += [
        f"{key} = {x}" for key, x in table.meta.items() if isinstance(x, str | int | float)
    ]
    return sheet_from_table(table, comments, lines)


def _read_rdb(lines: list[str], start: int) -> Sheet:
    rows = [x.rstrip(" ") for x in lines[start:] if x.strip() and not x.startswith("#")]
    width = rows[0].rstrip("\t").count("\t") + 1
    check_size(len(rows), width)
    rows[1] = "\t".join(["S"] * width)  # every column is read as text
    trimmed = (row.rstrip("\t") for row in rows)
    padded = [row + "\t" * (width - 1 - row.count("\t")) for row in trimmed]
    return sheet_from_table(_read_verbatim(padded, "rdb"), lines[:start], lines)


def _recognise(lines: list[str]) -> _TextFormat | None:
    uncommented = []
    for index, line in enumerate(lines[:_HEADER_LINES]):
        if line.startswith("# %ECSV"):
            return _TextFormat("ECSV", _read_ecsv, index)
        if line.lower().startswith("byte-by-byte description"):
            return _TextFormat("a CDS table", _read_cds, index)
        if line.startswith("|") and line.count("|") > 2:
            # If the rows have bars too, it is merely a table with a bar as its delimiter.
            has_bare_rows = any(x.strip() and x[0] != "|" for x in lines[index : index + 50])
            return _TextFormat("an IPAC table", _read_ipac, index) if has_bare_rows else None
        if line.strip() and not line.startswith("#"):
            uncommented.append(index)
            if len(uncommented) == 2 and _RDB_TYPES.fullmatch(line[:5000]):
                return _TextFormat("RDB", _read_rdb, uncommented[0])
    return None


def read_described_text(lines: list[str]) -> list[Sheet] | None:
    """Return the table in these lines, or None if they are in none of this module's formats."""
    text_format = _recognise(lines)
    if not text_format:
        return None
    with read_as(text_format.name):
        return [text_format.reader(lines, text_format.start)]


def read_with_readme(lines: list[str], name: str, readme: list[str]) -> list[Sheet] | None:
    """Return the CDS table that a ReadMe describes, or None if it lists no file of this name."""
    for start, line in enumerate(readme):
        opening, _, files = line.partition(":")
        patterns = files.replace(",", " ").split()
        if opening.lower().startswith("byte-by-byte") and any(fnmatch(name, x) for x in patterns):
            rules = [
                k for k in range(start, len(readme)) if readme[k].startswith(("------", "======"))
            ]
            with read_as("a CDS table with its ReadMe"):
                description = readme[start : rules[2] + 1]
                rows = [row for row in lines if row.strip()]
                return [sheet_from_table(_read_verbatim(description + rows, "cds"), [], lines)]
    return None
