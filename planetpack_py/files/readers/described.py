"""Formats that describe themselves, read by astropy: CDS and AAS, IPAC, ECSV, RDB, FITS, VOTable.

Astropy takes a third of a second to import, so nothing here imports it until such a file has come.
"""

import contextlib
import io
import re
import warnings
from collections.abc import Callable, Iterator
from fnmatch import fnmatch
from typing import Any

import numpy as np

from planetpack_py.errors import PlanetPackError
from planetpack_py.files.readers.cells import is_value, parse_column
from planetpack_py.files.readers.sheet import Column, Sheet, check_size
from planetpack_py.files.readers.times import MODIFIED

_HEADER_LINES = 5000
_RDB_TYPES = re.compile(r"\d*[nNsS]\w?(\t\d*[nNsS]\w?)+\s*")
_VOTABLE_ROWS = re.compile(rb"""nrows\s*=\s*["'](\d{1,18})""")
# FITS keywords that give the zero of time, each with what its own zero is as a Julian date.
_FITS_ZEROS = {"BJDREF": 0.0, "JDREF": 0.0, "MJDREF": MODIFIED}
_ORIGINS = {"JD-origin": 0.0, "MJD-origin": MODIFIED}


@contextlib.contextmanager
def read_as(form: str) -> Iterator[None]:
    """A library may raise anything at a damaged file, and warns of much that does not matter."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (PlanetPackError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:160] or type(error).__name__
        raise PlanetPackError(
            f"this is damaged as {form} ({cause}); get the whole file again"
        ) from None


def _in(unit: Any, wanted: str) -> float | None:
    # Some formats read [m/s] as a logarithm, which no time or velocity is.
    unit = getattr(unit, "physical_unit", unit)
    known = unit is not None and unit.is_equivalent(wanted)
    return float(unit.to(wanted)) if known else None


def _cells(values: Any, null: str | None) -> list[str]:
    """A declared null matches by value, since -99.9 is written -99.90 in a column of two places."""
    words = [
        x.decode(errors="replace") if isinstance(x, bytes) else "" if x is None else str(x)
        for x in values.tolist()
    ]
    words = [word.strip() for word in words]
    if not null:
        return words
    number = parse_column([null], ".")[0][0]
    nulls = {
        x
        for x in set(words)
        if x == null or (is_value(x) and parse_column([x], ".")[0][0] == number)
    }
    return ["" if word in nulls else word for word in words]


def _column(name: str, values: Any) -> Column | None:
    from astropy.time import Time, TimeDelta

    if isinstance(values, Time):
        return Column(
            name,
            _cells(np.ma.masked_array(np.asarray(values.jd), values.mask), None),
            "d",
            "Julian date",
            days=1.0,
            zero=0.0,
        )
    if isinstance(values, TimeDelta):
        days = np.ma.masked_array(np.asarray(values.jd), values.mask)
        return Column(name, _cells(days, None), "d", days=1.0)
    if not isinstance(values, np.ndarray):
        return None
    unit, about = getattr(values, "unit", None), getattr(values, "info", None)
    numbers = np.ma.masked_array(np.asarray(values), np.asarray(getattr(values, "mask", False)))
    if numbers.shape[1:] == (2,) and numbers.dtype.kind == "f" and _in(unit, "d"):
        numbers = numbers.sum(1)  # FITS keeps a precise time as two parts
    if numbers.ndim != 1:
        return None
    null = (getattr(about, "meta", None) or {}).get("null")
    description = getattr(about, "description", None) or ""
    return Column(
        name,
        _cells(numbers, null and str(null)),
        str(unit or ""),
        description,
        _in(unit, "m/s"),
        _in(unit, "d"),
    )


def _sheet(
    table: Any, remarks: list[str], lines: list[str] | None = None, title: str = ""
) -> Sheet:
    check_size(len(table), len(table.colnames))
    columns = [x for name in table.colnames if (x := _column(name, table[name]))]
    if lines is None:
        return Sheet(columns, list(range(1, len(table) + 1)), remarks, title=title, row_word="row")
    rows = [
        k + 1 for k, line in enumerate(lines) if line.strip() and not line.lstrip().startswith("#")
    ]
    return Sheet(columns, rows[len(rows) - len(table) :], remarks)


def _as_text(lines: list[str], form: str, **options: Any) -> Any:
    """Every cell as it was written, so that a bad one is reported with its line like any other."""
    from astropy.io import ascii

    class Verbatim(ascii.TableOutputter):
        def __call__(self, cols: list[Any], meta: Any) -> Any:
            for col in cols:
                col.type, col.dtype = ascii.StrType, str
                col.meta = {"null": getattr(col, "null", None)}
            return super().__call__(cols, meta)

    return ascii.read(
        lines, format=form, guess=False, fast_reader=False, outputter_cls=Verbatim, **options
    )


def _byte_by_byte(lines: list[str], start: int) -> Sheet:
    while lines and (not lines[-1].strip(" \t-=") or lines[-1].startswith("(End)")):
        lines = lines[:-1]
    return _sheet(_as_text([x for x in lines[start:] if x.strip()], "cds"), [], lines)


def _ipac(lines: list[str], start: int) -> Sheet:
    first = next((k for k in range(start, len(lines)) if not lines[k].startswith("|")), len(lines))
    header, rows = [x.rstrip() for x in lines[start:first]], [x for x in lines[first:] if x.strip()]
    count = header[0].count("|") - 1
    check_size(len(rows), count)
    if all(len(row.split()) == count for row in rows):
        # Archives let values stray under the bars, so whole rows of words are set out afresh.
        width = max(len(x) for line in (*header, *rows) for x in re.split(r"\||\s\s", line)) + 1
        rows = [" " + " ".join(x.rjust(width) for x in row.split()) for row in rows]
        header = [
            "|"
            + "".join(
                x.strip(" -" if k < 2 else " ").rjust(width) + "|" for x in line.split("|")[1:-1]
            )
            for k, line in enumerate(header)
        ]
    return _sheet(_as_text(header + rows, "ipac", definition="right"), lines[:start], lines)


def _ecsv(lines: list[str], start: int) -> Sheet:
    from astropy.table import Table

    table = Table.read(lines, format="ascii.ecsv")
    notes = table.meta.get("comments", [])
    keywords = [f"{key} = {x}" for key, x in table.meta.items() if isinstance(x, str | int | float)]
    return _sheet(table, [*map(str, notes if isinstance(notes, list) else ()), *keywords], lines)


def _rdb(lines: list[str], start: int) -> Sheet:
    rows = [x.rstrip(" ") for x in lines[start:] if x.strip() and not x.startswith("#")]
    width = rows[0].rstrip("\t").count("\t") + 1
    check_size(len(rows), width)
    rows[1] = "\t".join("S" for _ in range(width))
    rows = [
        "\t".join(
            [*x.split("\t"), *("" for _ in range(width))][
                : max(width, x.rstrip("\t").count("\t") + 1)
            ]
        )
        for x in rows
    ]
    return _sheet(_as_text(rows, "rdb"), lines[:start], lines)


def _recognised(lines: list[str]) -> tuple[str, Callable[[list[str], int], Sheet], int] | None:
    content = []
    for start, line in enumerate(lines[:_HEADER_LINES]):
        if line.startswith("# %ECSV"):
            return "ECSV", _ecsv, start
        if line.lower().startswith("byte-by-byte description"):
            return "a CDS table", _byte_by_byte, start
        if line.startswith("|") and line.count("|") > 2:
            below = any(x.strip() and x[0] != "|" for x in lines[start : start + 50])
            return ("an IPAC table", _ipac, start) if below else None
        if line.strip() and not line.startswith("#"):
            content.append(start)
            if len(content) == 2 and _RDB_TYPES.fullmatch(line[:5000]):
                return "RDB", _rdb, content[0]
    return None


def read_described_text(lines: list[str]) -> list[Sheet] | None:
    """None if the lines are in none of these formats."""
    if not (found := _recognised(lines)):
        return None
    form, reader, start = found
    with read_as(form):
        return [reader(lines, start)]


def with_readme(lines: list[str], name: str, readme: list[str]) -> list[Sheet] | None:
    """A CDS table whose description is in the ReadMe beside it; None if that does not list it."""
    for start, line in enumerate(readme):
        opening, _, files = line.partition(":")
        patterns = files.replace(",", " ").split()
        if opening.lower().startswith("byte-by-byte") and any(fnmatch(name, x) for x in patterns):
            rules = [
                k for k in range(start, len(readme)) if readme[k].startswith(("------", "======"))
            ]
            with read_as("a CDS table with its ReadMe"):
                rows = [row for row in lines if row.strip()]
                return [_sheet(_as_text(readme[start : rules[2] + 1] + rows, "cds"), [], lines)]
    return None


def _fits_time_unit(header: Any) -> float | None:
    """In days."""
    from astropy.units import Unit

    return _in(Unit(str(header.get("TIMEUNIT", "")), parse_strict="silent"), "d")


def _fits_zero(header: Any) -> float | None:
    offset = float(header.get("TIMEOFFS", header.get("TIMEZERO", 0)))
    for key, origin in _FITS_ZEROS.items():
        parts = [header.get(x) for x in (key + "I", key + "F") if x in header] or [header.get(key)]
        if None not in parts:
            return origin + sum(map(float, parts)) + offset * (_fits_time_unit(header) or 1.0)
    return None


def read_fits(raw: bytes) -> list[Sheet]:
    from astropy.io import fits
    from astropy.table import Table

    sheets = []
    with read_as("FITS"), fits.open(io.BytesIO(raw)) as units:
        for number, unit in enumerate(units):
            if isinstance(unit, fits.BinTableHDU | fits.TableHDU) and not unit.is_image:
                check_size(unit.header["NAXIS2"], unit.header["TFIELDS"])
                remarks = [*map(str, unit.header.get("COMMENT", ()))]
                table = Table.read(unit, unit_parse_strict="silent")
                for stored in unit.columns:
                    # Astropy looks for the stored null among the scaled values.
                    if isinstance(stored.null, int) and (stored.bscale or stored.bzero):
                        null = stored.null * (stored.bscale or 1) + (stored.bzero or 0)
                        table[stored.name].info.meta["null"] = null
                sheets.append(_sheet(table, remarks, title=unit.name or str(number)))
                for column in sheets[-1].columns:
                    if column.days or column.name.upper() == "TIME":
                        column.zero = _fits_zero(unit.header)
                        column.days = column.days or _fits_time_unit(unit.header)
    return sheets


def read_votable(raw: bytes) -> list[Sheet]:
    from astropy.io import votable

    if b"<!ENTITY" in raw or re.search(rb"<(\w+:)?STREAM[^>]*href", raw):
        raise PlanetPackError("this VOTable refers to data outside itself; download it whole")
    check_size(max(map(int, _VOTABLE_ROWS.findall(raw)), default=0), 1)
    sheets = []
    with read_as("a VOTable"):
        whole = votable.parse(io.BytesIO(raw), verify="ignore")
        origins = {x.ID: x.timeorigin for x in whole.iter_timesys() if x.timeorigin is not None}
        for number, table in enumerate(whole.iter_tables(), 1):
            title = (table.name or str(number)).rpartition("/")[2]
            sheets.append(
                _sheet(
                    table.to_table(use_names_over_ids=True), [table.description or ""], title=title
                )
            )
            zeros = {x.name: origins[x.ref] for x in table.fields if x.ref in origins}
            for column in sheets[-1].columns:
                if (origin := zeros.get(column.name)) is not None:
                    column.zero = _ORIGINS[origin] if origin in _ORIGINS else float(origin)
    return sheets
