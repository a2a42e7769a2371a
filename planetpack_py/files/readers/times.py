"""A column of times as days: its unit, its zero point, and calendars."""

import re
from typing import Any, NamedTuple

import numpy as np

from planetpack_py.files.readers.cells import (
    UNIX_EPOCH,
    day_fraction,
    is_clock,
    is_date,
    parse_column,
)
from planetpack_py.files.readers.roles import best_named, key_of, time_column
from planetpack_py.files.readers.sheet import Column, Sheet

MODIFIED, _J2000 = 2400000.5, 2451545.0
TIME_UNITS = {"day": 1.0, "year": 365.25, "hour": 1 / 24, "minute": 1 / 1440, "second": 1 / 86400}
_SPELLINGS = {
    **dict.fromkeys(("yr", "yrs", "year", "years", "decimalyear", "decyear", "jyear"), "year"),
    **dict.fromkeys(("h", "hr", "hour", "hours"), "hour"),
    **dict.fromkeys(("min", "minutes"), "minute"),
    **dict.fromkeys(("s", "sec", "seconds"), "second"),
}
_OFFSET = re.compile(
    r"(?:jd|jdb|date|time|tdb|utc|\))?\s?(?:[-_]|minus)\s?(2[, ]?4\d\d?[, ]?\d{3}(?:\.\d+)?)(?!\d)"
)
_OF_TIMES = re.compile(r"jd|julian|date|time|tdb|utc|epoch")
_CALENDAR = "calendar dates, taken as they are, with no barycentric correction"
_FIRST_YEAR, _LAST_YEAR = 1850, 2100
_PARTS_OF_A_DAY = {"hour h hh hr": 24, "minute min mi": 1440, "second sec s ss": 86400}


class Times(NamedTuple):
    days: np.ndarray
    julian: bool
    reason: str
    doubt: str = ""


def is_julian(values: np.ndarray | float) -> Any:
    return (values > 2_400_000) & (values < 2_500_000)


def _from_calendar(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Julian dates, and NaN where there is no such day. A day may have a fraction."""
    valid = (year >= _FIRST_YEAR) & (year <= _LAST_YEAR) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(valid, 12 * (year - 1970) + month - 1, 0).astype(int).astype("datetime64[M]")
    first, following = ((months + k).astype("datetime64[D]").astype(float) for k in (0, 1))
    return np.where(valid & (day - 1 < following - first), UNIX_EPOCH + first + day - 1, np.nan)


def _from_years(years: np.ndarray) -> np.ndarray:
    whole = np.floor(years)
    start, end = (
        _from_calendar(whole + k, np.ones(years.size), np.ones(years.size)) for k in (0, 1)
    )
    return start + (years - whole) * (end - start)


def _within_days(
    sheet: Sheet, column: Column, mark: str
) -> tuple[np.ndarray | float, list[Column]]:
    """The time of day, where it has columns of its own, and those columns."""
    after = sheet.columns[sheet.columns.index(column) + 1 :]
    for clock in (x for x in sheet.columns if x in after[:1] or time_column([x])):
        if clock is not column and any(map(is_clock, clock.cells[:20])):
            return np.array([*map(day_fraction, clock.cells)]), [clock]
    parts, fraction = list[Column](), np.zeros(len(column.cells))
    for names, count in _PARTS_OF_A_DAY.items():
        part = best_named(after[len(parts) : len(parts) + 1], names)
        if not part:
            break
        parts.append(part)
        fraction += parse_column(part.cells, mark)[0] / count
    return fraction, parts


def _as_calendar(
    sheet: Sheet, column: Column, values: np.ndarray, mark: str
) -> tuple[np.ndarray, list[Column]] | None:
    """Dates in figures: YYYYMMDD, or a year with a month and a day in other columns."""
    month, day = best_named(sheet.columns, "month mon mo mm"), best_named(sheet.columns, "day dd")
    year = best_named(sheet.columns, "year yr yyyy")
    if year and month and day and column in (year, day):
        numbers = [parse_column(x.cells, mark)[0] for x in (year, month, day)]
        fraction, used = _within_days(sheet, day, mark)
        return _from_calendar(*numbers) + fraction, [year, month, day, *used]
    dates = _from_calendar(values // 10_000, values // 100 % 100, values % 100)
    if np.isfinite(dates).sum() > 0.9 * np.isfinite(values).sum():
        fraction, used = _within_days(sheet, column, mark)
        return dates + fraction, used
    return None


def _unit(column: Column) -> float | None:
    """In days."""
    bracketed = column.name[len(column.bare_name) :].strip(" ()[]")
    words = (
        column.unit.strip("()[] "),
        bracketed,
        re.split(r"[_ ]", column.bare_name)[-1],
        key_of(column.bare_name),
    )
    spelt = next((_SPELLINGS[x.lower()] for x in words if x.lower() in _SPELLINGS), None)
    return column.days or (TIME_UNITS[spelt] if spelt else None)


def _zero(column: Column, remarks: list[str], typical: float) -> tuple[float | None, str]:
    """What to add to reach full Julian dates, and why. None if the file does not say."""
    if is_julian(typical):
        return 0.0, "full JD"
    if column.zero is not None and is_julian(column.zero + typical):
        return column.zero, f"JD - {column.zero:.10g}, as declared"
    about, key = column.about.lower(), key_of(column.bare_name)
    of_times = (x[:500].lower() for x in remarks[-500:] if _OF_TIMES.search(x[:500].lower()))
    for text in (about, " ".join(of_times)):
        stated = {float(re.sub("[, ]", "", x)) for x in _OFFSET.findall(text)}
        if len(stated) == 1 and is_julian(min(stated) + typical):
            return min(stated), f"JD - {min(stated):.10g}, as stated"
    if key in ("btjd", "bkjd"):
        return (2457000.0 if key == "btjd" else 2454833.0), key.upper()
    if 15_000 < typical < 90_000:
        if re.search(r"(?<![a-z])(b?mjd|mbjd|modified julian)", about):
            return MODIFIED, "MJD"
        if 40_000 < typical < 70_000 and re.search(r"jd|julian", about):
            return 2400000.0, "JD - 2400000"
    return None, "zero point unknown, left alone"


def _counted(sheet: Sheet, column: Column, values: np.ndarray, asked: str | None) -> Times:
    """Times that count some unit from some zero."""
    unit, known = TIME_UNITS[asked] if asked else _unit(column), values[np.isfinite(values)]
    typical = float(np.median(known)) if known.size else 0.0
    if unit == TIME_UNITS["year"] and _FIRST_YEAR < typical < _LAST_YEAR:
        if "jyear" in (key_of(column.bare_name), column.unit):
            return Times(_J2000 + unit * (values - 2000), True, "Julian epochs")
        return Times(_from_years(values), True, "calendar years")
    if unit and unit != 1:
        values, typical = values * unit, typical * unit
    zero, reason = _zero(column, sheet.preamble, typical)
    if unit and unit != 1:
        reason = f"in units of {unit:.6g} d; {reason}"
    doubt = ""
    if (
        not unit
        and zero is None
        and not re.search("jd|day", column.about.lower())
        and 1975 < typical < 2050
        and np.ptp(known) < 60
    ):
        doubt = (
            "the times look like calendar years, but are taken as days; for years, "
            "use time_unit=year"
        )
    return Times(values + (zero or 0.0), zero is not None, reason, doubt)


def read_times(
    sheet: Sheet,
    column: Column,
    values: np.ndarray,
    mark: str,
    offset: float | None,
    unit: str | None,
) -> tuple[Times, list[Column]]:
    """From the column's numbers, or its dates as Julian ones. Returns the other columns it used."""
    used: list[Column] = []
    if any(map(is_date, column.cells[:20])):
        fraction, used = (
            (0.0, [])
            if (values % 1 != 0.5)[np.isfinite(values)].any()
            else _within_days(sheet, column, mark)
        )
        found = Times(values + fraction, True, _CALENDAR)
    elif not unit and (calendar := _as_calendar(sheet, column, values, mark)):
        found, used = Times(calendar[0], True, _CALENDAR), calendar[1]
    else:
        found = _counted(sheet, column, values, unit)
        if offset is not None and found.reason != "calendar years":
            scale = TIME_UNITS[unit] if unit else _unit(column) or 1.0
            found = found._replace(days=values * scale, doubt="")
    if offset is not None:
        found = Times(found.days + offset, True, f"{offset:+.10g} added, as asked")
    elif found.reason == _CALENDAR and not (found.days % 1 != 0.5)[np.isfinite(found.days)].any():
        found = found._replace(
            doubt="the dates have no time of day, so periods of a few days cannot be trusted"
        )
    return found, used
