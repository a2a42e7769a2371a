"""Numbers and dates as people write them."""

import re
from datetime import UTC, datetime

import numpy as np

_MISSING = re.compile(
    r"|[-.*?]+|[+-]?(nan|inf|infinity)|na|n/a|#n/a|<na>|null|none|undefined|indef|masked|"
    r"missing|\\nodata|\\l?dots|\\cdots|…|[–—]|#value!|#div/0!|#num!",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eEdD][+-]?\d+)?", re.ASCII)
# A number with separators of thousands, such as 2,450,000.5. The first group is the separator.
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,.' ])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?", re.ASCII)
_ISO_DATE = re.compile(r"\d{4}([-/])\d\d\1\d\d([T ]\d\d?:\d\d|$|\.\d+$)", re.ASCII)
# A date such as 01/02/2024, whose day and month could be in either order.
_OTHER_DATE = re.compile(r"\d\d?[-/.]\w{1,3}[-/.]\d{2,4}\b", re.ASCII)
_WITH_ERROR = re.compile(r"[+-]?[\d.]+\s*(\u00b1|\+/?-)\s*[\d.]+", re.ASCII)
_CLOCK = re.compile(r"([01]?\d|2[0-4]):([0-5]\d)(?::([0-6]\d(?:[.,]\d*)?))?", re.ASCII)
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_MONTH = rf"[ /-]?({'|'.join(_MONTHS)})[a-z]*\.?[ /-]?"
# With the month in words and the year in four digits, either order is plain.
_YEAR_FIRST = re.compile(rf"(\d{{4}}){_MONTH}(\d\d?)(?!\d)(.*)", re.ASCII | re.IGNORECASE)
_DAY_FIRST = re.compile(rf"(\d\d?){_MONTH}(\d{{4}})(?!\d)(.*)", re.ASCII | re.IGNORECASE)
# Values that catalogues write in a column of indicators where they have no measurement.
_PLACEHOLDERS = (
    0, -1, -9, -9.9, -9.99, -9.999, -99, -99.9, -99.99, -99.999, 9.99, 9.999, 99, 99.9, 99.99,
    99.999,
)  # fmt: skip
_PLACEHOLDER_GAP = 6.0  # standard deviations beyond the last real value
_TO_PYTHON = str.maketrans(",dD", ".ee")
_LOOKALIKES = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " "}
)
UNIX_EPOCH = 2440587.5  # the Julian date at the start of 1970


def is_missing(cell: str) -> bool:
    """Return whether a cell is empty, or holds a mark for no value such as NaN or '...'."""
    return bool(_MISSING.fullmatch(cell))


def _with_numeric_month(cell: str) -> str:
    """Return a date whose month is in words as YYYY-MM-DD and whatever followed.

    Any other cell is returned unchanged.
    """
    if match := _YEAR_FIRST.fullmatch(cell[:80]):
        year, month, day, rest = match.groups()
    elif match := _DAY_FIRST.fullmatch(cell[:80]):
        day, month, year, rest = match.groups()
    else:
        return cell
    return f"{year}-{_MONTHS.index(month.lower()) + 1:02}-{int(day):02}{rest}"


def is_date(cell: str) -> bool:
    """Return whether a cell starts with a date whose order of day and month is certain."""
    return bool(_ISO_DATE.match(_with_numeric_month(cell)))


def is_clock(cell: str) -> bool:
    """Return whether a cell is a time of day, as hh:mm or hh:mm:ss."""
    return bool(_CLOCK.fullmatch(cell))


def day_fraction(cell: str) -> float:
    """Return a time of day as a fraction of the day, and NaN for any other cell."""
    match = _CLOCK.fullmatch(cell)
    if not match:
        return np.nan
    hours, minutes, seconds = match.groups("0")
    return (int(hours) + int(minutes) / 60 + float(seconds.replace(",", ".")) / 3600) / 24


def is_ambiguous_date(cell: str) -> bool:
    """Return whether a cell is a date such as 01/02/2024, which reads two ways."""
    return bool(_OTHER_DATE.match(cell)) and not _GROUPED.fullmatch(cell)


def is_value(cell: str) -> bool:
    """Return whether a cell looks like a number, a date or a time, rather than a label."""
    return len(cell) < 80 and bool(
        _NUMBER.fullmatch(cell)
        or _GROUPED.fullmatch(cell)
        or is_date(cell)
        or is_ambiguous_date(cell)
        or _WITH_ERROR.fullmatch(cell)
        or is_clock(cell)
    )


def decimal_mark(sample: list[str]) -> str:
    """Return '.' or ',', from the cells that read only one way; '' if a comma could be either."""
    numbers = [cell for cell in sample if len(cell) < 80 and _NUMBER.fullmatch(cell)]
    commas = [cell for cell in numbers if "," in cell]
    if any(not _GROUPED.fullmatch(cell) for cell in commas):
        return ","
    if commas and not any("." in cell for cell in sample if is_value(cell)):
        return ""
    return "."


def _number(cell: str, mark: str) -> float | None:
    """Return a cell's number under this decimal mark: NaN if missing, None if no number."""
    if is_missing(cell):
        return np.nan
    grouped = _GROUPED.fullmatch(cell) if len(cell) < 80 else None
    if grouped and grouped[1] != mark:
        if mark == "," and grouped[1] == "." and not (grouped[2] or grouped[3]):
            return None  # 1.234 among decimal commas could be either
        return float(cell.replace(grouped[1], "").replace(",", "."))
    wrong_mark = "," if mark == "." else "."
    if _NUMBER.fullmatch(cell) and wrong_mark not in cell:
        return float(cell.translate(_TO_PYTHON))
    return None


def _julian_date(cell: str) -> float | None:
    """Return a calendar date as a Julian date: NaN if missing, None if it is no date."""
    if is_missing(cell):
        return np.nan
    if not is_date(cell):
        return None
    text = _with_numeric_month(cell).replace("/", "-").removesuffix("UTC").strip()
    fraction = 0.0
    try:
        if text[10:11] == ".":  # as in 2009-06-18.25
            fraction = float(text[10:])
            text = text[:10]
        elif is_clock(text[11:]):
            fraction = day_fraction(text[11:])
            text = text[:10]
        moment = datetime.fromisoformat(text)
        seconds = (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    except (ValueError, OverflowError):
        return None
    return UNIX_EPOCH + seconds / 86400 + fraction


def parse_column(cells: list[str], mark: str, dates: bool = False) -> tuple[np.ndarray, int | None]:
    """Return the cells' values, NaN where missing, and the index of the first unreadable cell.

    The index is None if all were read. `mark` is the decimal mark. With `dates`, the cells are
    calendar dates and the values are Julian dates.
    """
    if not dates and mark == "." and "_" not in "".join(cells):
        try:
            values = np.fromiter(map(float, cells), float, len(cells))
            return np.where(np.isfinite(values), values, np.nan), None
        except ValueError:
            pass
    values = np.full(len(cells), np.nan)
    for index, cell in enumerate(cells):
        value = _julian_date(cell) if dates else _number(cell, mark)
        if value is None:
            return values, index
        values[index] = value
    return np.where(np.isfinite(values), values, np.nan), None


def is_sentinel(values: np.ndarray) -> np.ndarray:
    """Return a mask of the values that stand for none: runs of nines like -999, or absurd sizes."""
    size = np.abs(values)
    nines = [10.0**k - gap for k in range(3, 11) for gap in (1, 0.1, 0.01, 0.001, 0.0001)]
    is_nines = np.isin(np.round(size, 6), np.round(nines, 6))
    # A velocity of 999 or -999.9 can be real, if its neighbours are of that size too.
    largest_ordinary = size[~is_nines & np.isfinite(size)].max(initial=0)
    plausible = (size < 9000) & (size < 1.5 * largest_ordinary)
    return (is_nines & ~plausible) | (size > 1e14)


def placeholder_value(values: np.ndarray) -> float | None:
    """Return a value such as -1 or 0 that lies so far from the rest that it must mean 'missing'."""
    known = values[np.isfinite(values)]
    for candidate in np.intersect1d(known, _PLACEHOLDERS).tolist():
        rest = known[known != candidate]
        if np.unique(rest).size <= 3 or not (rest % 1).any():
            continue  # flags or counts, among which any value may be real
        # The standard deviation of a normal distribution, from the median absolute deviation.
        spread = 1.4826 * float(np.median(np.abs(rest - np.median(rest))))
        gap = max(rest.min() - candidate, candidate - rest.max())
        has_wrong_sign = candidate < 0 < rest.min()
        needed = spread if has_wrong_sign else _PLACEHOLDER_GAP * spread
        if spread and gap > needed:
            return float(candidate)
    return None


def plain_signs(text: str) -> str:
    """Return the text with typographic minus signs and spaces replaced by ASCII ones."""
    return text if text.isascii() else text.translate(_LOOKALIKES)
