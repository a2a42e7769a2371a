"""A column of times as Julian dates: its unit, its zero point, and calendar dates."""

import re
from typing import NamedTuple

import numpy as np

from planetpack_py.files.readers.cells import (
    UNIX_EPOCH,
    day_fraction,
    is_clock,
    is_date,
    parse_column,
)
from planetpack_py.files.readers.roles import best_named, name_key, time_column
from planetpack_py.files.readers.sheet import Column, Sheet
from planetpack_py.model.data.time_scales import KEPLER_ZERO, TESS_ZERO, is_julian

MJD_ZERO = 2400000.5  # JD - MJD
_J2000 = 2451545.0  # the Julian date of the Julian epoch 2000.0
# Each unit's length in days.
TIME_UNITS = {"day": 1.0, "year": 365.25, "hour": 1 / 24, "minute": 1 / 1440, "second": 1 / 86400}
_UNIT_SPELLINGS = {
    **dict.fromkeys(("yr", "yrs", "year", "years", "decimalyear", "decyear", "jyear"), "year"),
    **dict.fromkeys(("h", "hr", "hour", "hours"), "hour"),
    **dict.fromkeys(("min", "minutes"), "minute"),
    **dict.fromkeys(("s", "sec", "seconds"), "second"),
}
# The number in "BJD-2450000", "JD minus 2,400,000.5" or "offset by 2450000".
_ZERO_POINT = re.compile(
    r"(?:[-_]|minus|offset (?:by|of))\s?(2[, ]?4\d\d?[, ]?\d{3}(?:\.\d+)?)(?!\d)"
)
_OF_TIMES = re.compile(r"jd|julian|date|time|tdb|utc|epoch")
_CALENDAR_DATES = "calendar dates, taken as they are, with no barycentric correction"
_CALENDAR_YEARS = "calendar years"
_FIRST_YEAR, _LAST_YEAR = 1850, 2100  # numbers outside this range are not taken as years
# The names of the columns of a time of day, in their order, and how many of each make a day.
_PARTS_OF_A_DAY = {"hour h hh hr": 24, "minute min mi": 1440, "second sec s ss": 86400}


class Times(NamedTuple):
    """A column of times, and how it was understood."""

    days: np.ndarray  # (rows,); NaN where a row has no valid time
    julian: bool  # whether they are known to be full Julian dates
    reason: str  # for the report
    warning: str = ""


def _from_calendar(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Return Julian dates, and NaN where there is no such day. A day may have a fraction."""
    valid = (year >= _FIRST_YEAR) & (year <= _LAST_YEAR) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(valid, 12 * (year - 1970) + month - 1, 0).astype(int).astype("datetime64[M]")
    start = months.astype("datetime64[D]").astype(float)
    end = (months + np.timedelta64(1, "M")).astype("datetime64[D]").astype(float)
    return np.where(valid & (day - 1 < end - start), UNIX_EPOCH + start + day - 1, np.nan)


def _from_years(years: np.ndarray) -> np.ndarray:
    """Return the Julian dates of decimal years, each of which has its calendar length."""
    whole = np.floor(years)
    ones = np.ones(years.size)
    start = _from_calendar(whole, ones, ones)
    end = _from_calendar(whole + 1, ones, ones)
    return start + (years - whole) * (end - start)


def _all_at_midnight(days: np.ndarray) -> bool:
    return bool((days[np.isfinite(days)] % 1 == 0.5).all())


def _time_of_day(sheet: Sheet, dates: Column, decimal_mark: str) -> tuple[np.ndarray, list[Column]]:
    """Return the fractions of a day that other columns add to the dates, and those columns."""
    following = sheet.columns[sheet.columns.index(dates) + 1 :]
    for column in sheet.columns:
        is_candidate = column is not dates and (column in following[:1] or time_column([column]))
        if is_candidate and any(map(is_clock, column.cells[:20])):
            return np.array([*map(day_fraction, column.cells)]), [column]
    used = []
    fraction = np.zeros(len(dates.cells))
    for column, (names, per_day) in zip(following, _PARTS_OF_A_DAY.items(), strict=False):
        if not best_named([column], names):
            break
        used.append(column)
        fraction += parse_column(column.cells, decimal_mark)[0] / per_day
    return fraction, used


def _numeric_dates(
    sheet: Sheet, column: Column, values: np.ndarray, decimal_mark: str
) -> tuple[np.ndarray, list[Column]] | None:
    """Read dates written as YYYYMMDD, or as columns of year, month and day.

    Returns the Julian dates and the columns used, or None if the numbers are no such dates.
    """
    year = best_named(sheet.columns, "year yr yyyy")
    month = best_named(sheet.columns, "month mon mo mm")
    day = best_named(sheet.columns, "day dd")
    if year and month and day and column in (year, day):
        numbers = [parse_column(x.cells, decimal_mark)[0] for x in (year, month, day)]
        fraction, used = _time_of_day(sheet, day, decimal_mark)
        return _from_calendar(*numbers) + fraction, [year, month, day, *used]
    dates = _from_calendar(values // 10_000, values // 100 % 100, values % 100)
    if np.isfinite(dates).sum() > 0.9 * np.isfinite(values).sum():
        fraction, used = _time_of_day(sheet, column, decimal_mark)
        return dates + fraction, used
    return None


def _stated_time_unit(column: Column) -> float | None:
    """Return the column's unit in days, from its declaration or its name; None if neither says."""
    if column.unit_in_days:
        return column.unit_in_days
    bracketed = column.name[len(column.bare_name) :].strip(" ()[]")
    suffix = re.split(r"[_ ]", column.bare_name)[-1]
    for word in (column.unit.strip("()[] "), bracketed, suffix, name_key(column.bare_name)):
        if word.lower() in _UNIT_SPELLINGS:
            return TIME_UNITS[_UNIT_SPELLINGS[word.lower()]]
    return None


def _zero_point(column: Column, comments: list[str], median: float) -> tuple[float | None, str]:
    """Return the days to add to reach full Julian dates, or None if unknown, and the reason."""
    if is_julian(median):
        return 0.0, "full JD"
    if column.zero_point is not None and is_julian(column.zero_point + median):
        return column.zero_point, f"JD - {column.zero_point:.10g}, as declared"
    header = column.header_text.lower()
    of_times = (x[:500].lower() for x in comments[-500:] if _OF_TIMES.search(x[:500].lower()))
    for text in (header, " ".join(of_times)):
        stated = {float(re.sub("[, ]", "", x)) for x in _ZERO_POINT.findall(text)}
        if len(stated) == 1:
            zero = stated.pop()
            if is_julian(zero + median):
                return zero, f"JD - {zero:.10g}, as stated"
    key = name_key(column.bare_name)
    if key == "btjd":
        return TESS_ZERO, "BTJD"
    if key == "bkjd":
        return KEPLER_ZERO, "BKJD"
    if 15_000 < median < 90_000 and re.search(r"(?<![a-z])(b?mjd|mbjd|modified julian)", header):
        return MJD_ZERO, "MJD"
    if 40_000 < median < 70_000 and re.search(r"jd|julian", header):
        return 2400000.0, "JD - 2400000"
    return None, "zero point unknown, left alone"


def _elapsed_times(sheet: Sheet, column: Column, values: np.ndarray, unit: float | None) -> Times:
    """Read times that count a unit, given in days or None if unstated, from some zero point."""
    known = values[np.isfinite(values)]
    median = float(np.median(known)) if known.size else 0.0
    if unit == TIME_UNITS["year"] and _FIRST_YEAR < median < _LAST_YEAR:
        if "jyear" in (name_key(column.bare_name), column.unit):
            return Times(_J2000 + unit * (values - 2000), True, "Julian epochs")
        return Times(_from_years(values), True, _CALENDAR_YEARS)
    factor = unit or 1.0
    zero, reason = _zero_point(column, sheet.preamble, median * factor)
    if factor != 1:
        reason = f"in units of {factor:.6g} d; {reason}"
    is_unexplained = (
        not unit and zero is None and not re.search("jd|day", column.header_text.lower())
    )
    warning = ""
    if is_unexplained and 1975 < median < 2050 and np.ptp(known) < 60:
        warning = (
            "the times look like calendar years, but are taken as days; for years, "
            "use time_unit=year"
        )
    return Times(values * factor + (zero or 0.0), zero is not None, reason, warning)


def read_times(
    sheet: Sheet,
    column: Column,
    values: np.ndarray,
    decimal_mark: str,
    offset: float | None,
    unit: str | None,
) -> tuple[Times, list[Column]]:
    """Return a column's times in days, and any other columns that hold a part of them.

    `values` are the column's numbers, or the Julian dates of its calendar dates. `offset`, in days,
    and `unit` are the user's options, which overrule the file.
    """
    used: list[Column] = []
    if any(map(is_date, column.cells[:20])):
        if _all_at_midnight(values):
            fraction, used = _time_of_day(sheet, column, decimal_mark)
            values = values + fraction
        times = Times(values, True, _CALENDAR_DATES)
    elif not unit and (dates := _numeric_dates(sheet, column, values, decimal_mark)):
        days, used = dates
        times = Times(days, True, _CALENDAR_DATES)
    else:
        unit_in_days = TIME_UNITS[unit] if unit else _stated_time_unit(column)
        times = _elapsed_times(sheet, column, values, unit_in_days)
        if offset is not None and times.reason != _CALENDAR_YEARS:
            times = times._replace(days=values * (unit_in_days or 1.0))  # without the file's zero
    if offset is not None:
        times = Times(times.days + offset, True, f"{offset:+.10g} added, as asked")
    elif times.reason == _CALENDAR_DATES and _all_at_midnight(times.days):
        times = times._replace(
            warning="the dates have no time of day, so periods of a few days cannot be trusted"
        )
    return times, used
