"""Excel workbooks, read by openpyxl. A worksheet is then as free in form as a text table."""

import contextlib
import datetime
import io
import zipfile
from dataclasses import replace
from typing import Any

from planetpack_py.errors import PlanetPackError
from planetpack_py.files.readers.astropy_tables import read_as
from planetpack_py.files.readers.cells import plain_signs
from planetpack_py.files.readers.delimited import read_cells
from planetpack_py.files.readers.sheet import NoRowsError, Sheet, check_size
from planetpack_py.files.text import MOST_BYTES


def _cell(value: Any) -> str:
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return "" if value is None else " ".join(plain_signs(str(value)).split())


def _rows(worksheet: Any) -> list[list[str]]:
    """Return a worksheet's rows as text, without the empty cells at their ends."""
    worksheet.reset_dimensions()  # which some programs state wrongly
    rows = []
    for values in worksheet.iter_rows(values_only=True):
        cells = [*map(_cell, values)]
        while cells and not cells[-1]:
            cells.pop()
        rows.append(cells)
        check_size(len(rows), len(cells))
    return rows


def read_workbook(raw: bytes) -> list[Sheet]:
    """Return each worksheet of an .xlsx file that has rows of numbers."""
    import openpyxl

    with read_as("an Excel workbook"):
        parts = zipfile.ZipFile(io.BytesIO(raw)).infolist()
        if not any(part.filename.startswith("xl/") for part in parts):
            raise PlanetPackError(
                "this is an archive, and no .xlsx workbook; unpack it, or export CSV"
            )
        if sum(part.file_size for part in parts) > MOST_BYTES:
            raise PlanetPackError(f"over the limit of {MOST_BYTES >> 20} MB unzipped; cut it down")
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        sheets = []
        for worksheet in book.worksheets:
            with contextlib.suppress(NoRowsError):
                sheet = read_cells(_rows(worksheet))
                sheets.append(replace(sheet, title=worksheet.title, row_word="row"))
    return sheets
