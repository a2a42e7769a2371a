"""Tables of Gaia's archive and of catalogues: of many stars, and with arrays in their cells.

One star's rows are chosen first, so only those become text.
"""

import io
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from planetpack_py.errors import PlanetPackError, quoted, unknown
from planetpack_py.files.readers import cells
from planetpack_py.files.readers.astropy_tables import read_as, read_table, unit_size
from planetpack_py.files.readers.choosing import keep_matching_rows
from planetpack_py.files.readers.delimited import header_cells, read_delimited
from planetpack_py.files.readers.fits_and_votable import is_votable, parse_votable
from planetpack_py.files.readers.roles import best_named
from planetpack_py.files.readers.sheet import Column, NoRowsError, Sheet, check_size
from planetpack_py.files.readers.spreadsheet import read_workbook
from planetpack_py.files.text import as_text

STAR_NAMES = "sourceid hipid hip gaiasourceid"  # of the column that says whose a row is
_ARRAY = re.compile(r'"[(\[]')  # how a cell of several values opens in a CSV file
_IN_ARRAY = re.compile(r"[^\s,;()\[\]{}]+")
_LOGICALS = {"true": "1", "t": "1", "yes": "1", "false": "0", "f": "0", "no": "0"}


def astropy_tables(raw: bytes) -> list[Any] | None:
    """Return the tables of a FITS file, a VOTable or an ECSV file; None for any other format."""
    if raw.startswith(b"SIMPLE  ="):
        from astropy.io import fits

        with read_as("FITS"), fits.open(io.BytesIO(raw)) as hdus:
            tables = [x for x in hdus if isinstance(x, fits.BinTableHDU | fits.TableHDU)]
            for hdu in tables:
                check_size(hdu.header["NAXIS2"], hdu.header["TFIELDS"])
            return [read_table(hdu, unit_parse_strict="silent") for hdu in tables]
    if is_votable(raw):
        with read_as("a VOTable"):
            return [x.to_table(use_names_over_ids=True) for x in parse_votable(raw).iter_tables()]
    if b"# %ECSV" in raw[:20]:
        with read_as("ECSV"):
            return [read_table(as_text(raw, "").split("\n"), format="ascii.ecsv")]
    return None


def _cell_text(value: Any) -> str:
    """Return a value, or an array of values with spaces between, as text that loses no digit."""
    if isinstance(value, bytes | str):
        return (value.decode(errors="replace") if isinstance(value, bytes) else value).strip()
    values = np.ma.ravel(value).tolist()
    return " ".join("nan" if x is None else repr(x) for x in values)


def _identifiers(table: Any, name: str) -> np.ndarray:
    """(rows,) a column of names or whole numbers, as text."""
    return np.char.strip(np.asarray(table[name]).reshape(len(table), -1)[:, 0].astype(str))


def star_of_each_row(table: Any) -> tuple[str, np.ndarray]:
    """Return the name of an astropy table's column of stars, and its cells; else '' and none."""
    column = best_named([Column(name, []) for name in table.colnames], STAR_NAMES)
    return (column.name, _identifiers(table, column.name)) if column else ("", np.empty(0, str))


def _require_one_star(column: str, stars: list[str]) -> None:
    names = list(dict.fromkeys(stars))
    if len(names) > 1:
        raise PlanetPackError(
            f"the table holds {len(names):,} stars ({', '.join(names[:3])[:100]}...); "
            f"choose one with where={quoted(f'{column}:{names[0]}')}"
        )


def _chosen_rows(table: Any, where: str | None) -> np.ndarray:
    """Return the indices of the rows that where= chooses, which must be those of one star."""
    rows = np.arange(len(table))
    if where:
        name, colon, value = where.partition(":")
        if not colon:
            raise PlanetPackError("where= takes COLUMN:VALUE, such as where=hip_id:3850")
        spelling = {x.lower(): x for x in table.colnames}.get(name.lower())
        if not spelling:
            raise unknown("column", name, table.colnames)
        rows = np.flatnonzero(_identifiers(table, spelling) == value.strip())
        if not rows.size:
            raise PlanetPackError(f"no row has {spelling} {value[:40]}; check where=")
    column, stars = star_of_each_row(table)
    if column:
        _require_one_star(column, stars[rows].tolist())
    return rows


def sheet_of_rows(table: Any, rows: np.ndarray) -> Sheet:
    """Return these rows of an astropy table as a Sheet."""
    chosen = table[rows]
    columns = [
        Column(
            name=name,
            cells=[*map(_cell_text, np.ma.asarray(values))],
            unit=str(values.unit or ""),
            description=values.description or "",
            unit_in_days=unit_size(values.unit, "d"),
        )
        for name, values in chosen.columns.items()
        if hasattr(values, "description")
    ]
    comments = [*map(str, np.ravel(table.meta.get("comments", [])))]
    return Sheet(columns, (rows + 1).tolist(), comments, row_word="row")


def text_sheet(lines: list[str], names: str) -> Sheet:
    """Return a delimited table. Its header is the line that has a column with one of `names`."""
    delimiter = ""
    sample = lines[:2000]
    if any(_ARRAY.search(line) for line in sample):
        header = next(line for line in sample if line.strip() and not line.startswith("#"))
        delimiter = max(",;\t| ", key=header.count)
    try:
        sheet = read_delimited(lines, delimiter)
    except NoRowsError:
        raise PlanetPackError("no rows of numbers were found; check the file") from None
    if best_named(sheet.columns, names):
        return sheet
    width = len(sheet.columns)
    for line in reversed(sheet.preamble[-100:]):
        for separator in " ,;\t|":
            header_names = header_cells(line, separator, width)
            named = [Column(name, []) for name in header_names]
            if len(named) == width and best_named(named, names):
                for column, name in zip(sheet.columns, header_names, strict=True):
                    column.name = name
                sheet.named = True
                return sheet
    return sheet


def read_star(raw: bytes, path: str, where: str | None, names: str) -> Sheet:
    """Return one star's rows, from the file's table that has a column with one of `names`."""
    tables = astropy_tables(raw)
    if tables is not None:
        if not tables or not any(map(len, tables)):
            raise PlanetPackError("no table with rows was found; check the file")
        suitable = (x for x in tables if best_named([Column(y, []) for y in x.colnames], names))
        table = next(suitable, tables[0])
        return sheet_of_rows(table, _chosen_rows(table, where))
    if raw.startswith(b"PK\x03\x04"):
        sheets = read_workbook(raw)
        if not sheets:
            raise PlanetPackError("no table with rows was found; check the file")
        sheet = next((x for x in sheets if best_named(x.columns, names)), sheets[0])
    else:
        sheet = text_sheet(cells.plain_signs(as_text(raw, path)).split("\n"), names)
    if where:
        keep_matching_rows(sheet, where)
    if star := best_named(sheet.columns, STAR_NAMES):
        _require_one_star(star.name, star.cells)
    return sheet


def _values_of(cell: str) -> list[str]:
    """Return the words of a cell that holds an array, or else the cell alone."""
    is_array = cell[:1] in ("(", "[", "{") or (" " in cell and not cells.is_value(cell))
    return (_IN_ARRAY.findall(cell) if is_array else [cell]) or [""]


def flattened(sheet: Sheet, columns: list[Column]) -> tuple[np.ndarray, Iterator[np.ndarray]]:
    """Return the line of each measurement, and each column's numbers, with NaN where missing.

    A cell that holds an array gives several measurements, and a plain cell in its row serves them
    all. True and false are 1 and 0.
    """
    words = [[_values_of(cell) for cell in column.cells] for column in columns]
    widths = [max(map(len, row)) for row in zip(*words, strict=True)]
    lines = np.repeat(sheet.lines, widths)
    sample = [word for column in words for cell in column[:200] for word in cell]
    mark = cells.decimal_mark(sample) or "."

    def numbers(column: Column, rows: list[list[str]]) -> np.ndarray:
        flat: list[str] = []
        for line, row, width in zip(sheet.lines, rows, widths, strict=True):
            if len(row) not in (1, width):
                raise PlanetPackError(
                    f"{sheet.describe_lines([line])}: {column.name[:40]} has {len(row)} values "
                    f"where other columns have {width}; get the whole file again"
                )
            flat += row * (width // len(row))
        values, bad = cells.parse_column([_LOGICALS.get(x.lower(), x) for x in flat], mark)
        if bad is not None:
            raise PlanetPackError(
                f"{sheet.describe_lines([int(lines[bad])])}: {flat[bad][:40]!r} in column "
                f"{column.name[:40]} is not a number; correct it, or put # before the line"
            )
        return values

    return lines, map(numbers, columns, words)
