"""FITS tables and VOTables, with the zero points and time scales that their headers declare."""

import io
import re
from typing import Any

from planetpack_py.errors import PlanetPackError
from planetpack_py.files.readers.astropy_tables import (
    read_as,
    read_table,
    sheet_from_table,
    unit_size,
)
from planetpack_py.files.readers.sheet import Sheet, check_size
from planetpack_py.files.readers.stated_scale import standard_scale
from planetpack_py.files.readers.times import MJD_ZERO

# FITS keywords that give the zero of time, each with what its own zero is as a Julian date.
_FITS_ZEROS = {"BJDREF": 0.0, "JDREF": 0.0, "MJDREF": MJD_ZERO}
_VOTABLE_ORIGINS = {"JD-origin": 0.0, "MJD-origin": MJD_ZERO}  # as Julian dates
_VOTABLE_ROWS = re.compile(rb"""nrows\s*=\s*["'](\d{1,18})""")


def _fits_time_unit(header: Any) -> float | None:
    """Return the header's TIMEUNIT in days, or None if it has none."""
    from astropy.units import Unit

    return unit_size(Unit(str(header.get("TIMEUNIT", "")), parse_strict="silent"), "d")


def _fits_zero_point(header: Any) -> float | None:
    """Return the Julian date that the times count from, or None if the header has none."""
    offset = float(header.get("TIMEOFFS", header.get("TIMEZERO", 0)))
    for key, origin in _FITS_ZEROS.items():
        # The reference may be split into an integer and a fraction, as BJDREFI and BJDREFF.
        parts = [header.get(x) for x in (key + "I", key + "F") if x in header] or [header.get(key)]
        if None not in parts:
            return origin + sum(map(float, parts)) + offset * (_fits_time_unit(header) or 1.0)
    return None


def _fits_sheet(hdu: Any, title: str) -> Sheet:
    """Read one table extension. A column's TCTYPn overrules the TIMESYS of the table."""
    header = hdu.header
    check_size(header["NAXIS2"], header["TFIELDS"])
    comments = [*map(str, header.get("COMMENT", ()))]
    table = read_table(hdu, unit_parse_strict="silent")
    for stored in hdu.columns:
        # Astropy looks for the stored null among the scaled values.
        if isinstance(stored.null, int) and (stored.bscale or stored.bzero):
            null = stored.null * (stored.bscale or 1) + (stored.bzero or 0)
            table[stored.name].info.meta["null"] = null
    sheet = sheet_from_table(table, comments, title=title)
    sheet.time_scale = standard_scale(header.get("TIMESYS"))
    coordinate_types = {stored.name: stored.coord_type for stored in hdu.columns}
    for column in sheet.columns:
        coordinate_type = coordinate_types.get(column.name)
        column.time_scale = column.time_scale or standard_scale(coordinate_type)
        if coordinate_type == "LOCAL":
            sheet.time_scale = ""  # a free-running clock, to which TIMESYS does not apply
        if column.unit_in_days or column.name.upper() == "TIME":
            column.zero_point = _fits_zero_point(header)
            column.unit_in_days = column.unit_in_days or _fits_time_unit(header)
    return sheet


def read_fits(raw: bytes) -> list[Sheet]:
    """Return each binary or ASCII table of a FITS file."""
    from astropy.io import fits

    sheets = []
    with read_as("FITS"), fits.open(io.BytesIO(raw)) as hdus:
        for number, hdu in enumerate(hdus):
            if isinstance(hdu, fits.BinTableHDU | fits.TableHDU) and not hdu.is_image:
                sheet = _fits_sheet(hdu, hdu.name or str(number))
                if "TIMESYS" not in hdu.header and hdu.header.get("INHERIT"):
                    sheet.time_scale = standard_scale(hdus[0].header.get("TIMESYS"))
                sheets.append(sheet)
    return sheets


def _votable_sheet(table: Any, title: str, time_systems: dict[str, Any]) -> Sheet:
    """Read one TABLE. `time_systems` holds the file's TIMESYS elements by their IDs."""
    comments = [table.description or ""]
    sheet = sheet_from_table(table.to_table(use_names_over_ids=True), comments, title=title)
    of_columns = {x.name: time_systems[x.ref] for x in table.fields if x.ref in time_systems}
    for column in sheet.columns:
        if column.name in of_columns:
            system = of_columns[column.name]
            column.time_scale = standard_scale(system.timescale)
            if system.timeorigin is not None:
                origin = _VOTABLE_ORIGINS.get(system.timeorigin, system.timeorigin)
                column.zero_point = float(origin)
    return sheet


def is_votable(raw: bytes) -> bool:
    """Return whether a file opens as a VOTable does."""
    return bool(re.search(rb"<(\w+:)?VOTABLE", raw[:5000]))


def parse_votable(raw: bytes) -> Any:
    """Return astropy's document. One that would make the parser fetch anything is refused."""
    from astropy.io import votable

    if b"<!ENTITY" in raw or re.search(rb"<(\w+:)?STREAM[^>]*href", raw):
        raise PlanetPackError("this VOTable refers to data outside itself; download it whole")
    check_size(max(map(int, _VOTABLE_ROWS.findall(raw)), default=0), 1)
    return votable.parse(io.BytesIO(raw), verify="ignore")


def read_votable(raw: bytes) -> list[Sheet]:
    """Return each table of a VOTable."""
    sheets = []
    with read_as("a VOTable"):
        document = parse_votable(raw)
        time_systems = {system.ID: system for system in document.iter_timesys()}
        for number, table in enumerate(document.iter_tables(), 1):
            title = (table.name or str(number)).rpartition("/")[2]
            sheets.append(_votable_sheet(table, title, time_systems))
    return sheets
