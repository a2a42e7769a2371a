"""Cutting an astrometric table of many stars into a file for each, as `survey` needs."""

import io
from collections.abc import Iterable
from typing import Any

import numpy as np

from planetpack_py.files.readers import cells
from planetpack_py.files.readers.roles import best_named
from planetpack_py.files.readers.star_tables import (
    STAR_NAMES,
    astropy_tables,
    sheet_of_rows,
    star_of_each_row,
    text_sheet,
)
from planetpack_py.files.text import as_text


def _grouped(stars: Iterable[str], rows: Iterable[int]) -> dict[str, list[int]]:
    """Return each star's rows, with the stars in the order of their first rows."""
    groups: dict[str, list[int]] = {}
    for star, row in zip(stars, rows, strict=True):
        groups.setdefault(star, []).append(row)
    return groups


def _as_ecsv(table: Any, rows: list[int]) -> bytes:
    """Return rows of an astropy table as ECSV, with every digit, unit and description."""
    from astropy.table import Column, Table

    sheet = sheet_of_rows(table, np.array(rows))
    columns = [
        Column(x.cells, x.name, unit=table[x.name].unit, description=x.description or None)
        for x in sheet.columns
    ]
    stream = io.StringIO()
    Table(columns, meta={"comments": sheet.preamble}).write(stream, format="ascii.ecsv")
    return stream.getvalue().encode()


class ManyStars:
    """The stars of a table, by the names in its column of stars, if it has such a column."""

    def __init__(self, raw: bytes, path: str) -> None:
        self._rows: dict[str, list[int]] = {}
        self._table = None
        tables = astropy_tables(raw)
        for table in tables or ():
            column, stars = star_of_each_row(table)
            if column:
                self._table, self._rows = table, _grouped(stars.tolist(), range(len(table)))
                break
        if tables is None:
            self._lines = cells.plain_signs(as_text(raw, path)).split("\n")
            sheet = text_sheet(self._lines, STAR_NAMES)
            if star := best_named(sheet.columns, STAR_NAMES):
                self._heading = self._lines[: sheet.lines[0] - 1]
                self._rows = _grouped(star.cells, (number - 1 for number in sheet.lines))
        self.names = list(self._rows)

    def file_of(self, name: str) -> bytes:
        """Return the contents of a file that has this star's rows alone."""
        if self._table is not None:
            return _as_ecsv(self._table, self._rows[name])
        return "\n".join([*self._heading, *(self._lines[x] for x in self._rows[name]), ""]).encode()
