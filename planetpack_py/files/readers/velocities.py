"""Reading radial velocities: telling a file's format, and choosing among its tables."""

import os
import re
from collections.abc import Callable
from pathlib import Path

from planetpack_py.errors import PlanetPackError, quoted, unknown
from planetpack_py.files.readers.cells import plain_signs
from planetpack_py.files.readers.choosing import holds_times, holds_velocities
from planetpack_py.files.readers.delimited import read_delimited
from planetpack_py.files.readers.described import read_described_text, read_with_readme
from planetpack_py.files.readers.fits_and_votable import is_votable, read_fits, read_votable
from planetpack_py.files.readers.interpretation import Loaded, LoadOptions, interpret
from planetpack_py.files.readers.latex import read_latex
from planetpack_py.files.readers.sheet import Sheet
from planetpack_py.files.readers.spreadsheet import read_workbook
from planetpack_py.files.readers.systemic import listed_velocity_files, star_mass_of
from planetpack_py.files.readers.vizier import read_vizier
from planetpack_py.files.session_file import is_session_file
from planetpack_py.files.text import as_text, exists, read_bytes, read_text

# By the bytes that a file starts with: those of FITS, and of a zip archive.
_BINARY_READERS = {b"SIMPLE  =": read_fits, b"PK\x03\x04": read_workbook}


def _lines(raw: bytes, path: str) -> list[str]:
    return plain_signs(as_text(raw, path)).split("\n")


def contents(path: str) -> bytes:
    """Return a file's bytes. A VOTable in UTF-16 becomes UTF-8, in which it can be checked."""
    raw = read_bytes(path)
    is_utf16 = raw[:2] in (b"\xff\xfe", b"\xfe\xff")
    if is_utf16 and "VOTABLE" in raw[:10_000].decode("utf-16", "ignore"):
        return re.sub(r"^<\?xml[^>]*>", "", as_text(raw, path)).encode()
    return raw


def _binary_reader(raw: bytes) -> Callable[[bytes], list[Sheet]] | None:
    """Return the reader for a VOTable, FITS file or workbook; None for any other file."""
    if is_votable(raw):
        return read_votable
    return next((reader for mark, reader in _BINARY_READERS.items() if raw.startswith(mark)), None)


def _readme_beside(path: str) -> list[str]:
    """Return the path of a CDS ReadMe in the file's folder, as a list of one or none."""
    readme = os.path.join(os.path.dirname(path), "ReadMe")
    return [readme] if path not in ("-", readme) and exists(readme) else []


def listed_files(path: str) -> list[str]:
    """Return the other files that reading this one needs: those a .sys lists, and a ReadMe."""
    raw = contents(path)
    if _binary_reader(raw):
        return []
    return listed_velocity_files(path, _lines(raw, path)) + _readme_beside(path)


def _text_sheets(lines: list[str], path: str) -> list[Sheet]:
    """Return the tables of a text file, trying the most distinctive formats first."""
    for reader in (read_described_text, read_vizier, read_latex):
        if (sheets := reader(lines)) is not None:
            return sheets
    for readme in _readme_beside(path):
        description = read_text(readme).split("\n")
        if sheets := read_with_readme(
            lines, os.path.basename(path.removesuffix(".gz")), description
        ):
            return sheets
    return [read_delimited(lines)]


def _chosen_tables(sheets: list[Sheet], options: LoadOptions) -> list[Sheet]:
    """Return the table that table= names, or else all those that hold velocities."""
    titles = [sheet.title for sheet in sheets]
    if not sheets:
        raise PlanetPackError("no table with rows of numbers was found; check the file")
    if options.table:
        if options.table not in titles:
            advice = "" if any(titles) else "the file has only one"
            raise unknown("table", options.table, filter(None, titles), advice)
        return [sheets[titles.index(options.table)]]
    chosen = sheets if len(sheets) == 1 else [sheet for sheet in sheets if holds_velocities(sheet)]
    if not chosen:
        raise PlanetPackError(
            f"none of the tables {', '.join(titles)[:200]} plainly holds velocities; "
            f"choose one, as in table={quoted(titles[0])}"
        )
    return chosen


def name_and_source(path: str) -> tuple[str, str]:
    """Return the name that a file gives to its dataset, and the file's absolute path."""
    if path == "-":
        return "stdin", ""
    return Path(path.removesuffix(".gz")).stem, os.path.abspath(path)


def _read_tables(sheets: list[Sheet], path: str, options: LoadOptions) -> Loaded:
    """Interpret each chosen table on its own, and put the file's name on its messages."""
    label = "standard input" if path == "-" else path
    stem, source = name_and_source(path)
    chosen = _chosen_tables(sheets, options)
    several = len(chosen) > 1
    loaded = Loaded()
    for sheet in chosen:
        try:
            of_table = interpret(sheet, sheet.title if several else stem, source, options)
        except PlanetPackError as error:
            raise PlanetPackError(
                f"table {sheet.title}: {error}" if several else str(error)
            ) from None
        where = f", table {sheet.title}" if len(sheets) > 1 else ""
        loaded.extend(of_table.labelled(label, where))
    if not options.table:
        loaded.warnings += [
            f"{label}: the table {x.title} has times but no plain velocities, and is left out; "
            f"to read it, use table={quoted(x.title)}"
            for x in sheets
            if x not in chosen and holds_times(x)
        ]
    if several:
        loaded.warnings.append(
            f"{label}: its {len(chosen)} tables of velocities are taken to be of one star; "
            f"for one alone, use table={quoted(chosen[0].title)}"
        )
    return loaded


def read_velocities(
    path: str, options: LoadOptions, nested: bool = False, raw: bytes | None = None
) -> Loaded:
    """Return the datasets in a file of any format, or on standard input for '-'.

    `nested` is set for a file that a Systemic .sys file lists, which may not list others in its
    turn. `raw` has the file's contents, if they have been read already.
    """
    raw = contents(path) if raw is None else raw
    if is_session_file(path):
        raise PlanetPackError(f"{path} is a saved session; use: open {quoted(path)}")
    binary = _binary_reader(raw)
    lines = [] if binary else _lines(raw, path)
    if not nested and (listed := listed_velocity_files(path, lines)):
        loaded = Loaded(star_mass=star_mass_of(path, lines))
        for member in listed:
            loaded.extend(read_velocities(member, options, nested=True))
        return loaded
    try:
        sheets = binary(raw) if binary else _text_sheets(lines, path)
        return _read_tables(sheets, path, options)
    except PlanetPackError as error:
        raise PlanetPackError(f"{'standard input' if path == '-' else path}: {error}") from None
