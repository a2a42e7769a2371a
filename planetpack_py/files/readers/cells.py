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
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,.' ])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?", re.ASCII)
_ISO_DATE = re.compile(r"\d{4}([-/])\d\d\1\d\d([T ]\d\d?:\d\d|$|\.\d+$)", re.ASCII)
_OTHER_DATE = re.compile(r"\d\d?[-/.]\w{1,3}[-/.]\d{2,4}\b", re.ASCII)
_WITH_ERROR = re.compile(r"[+-]?[\d.]+\s*(\u00b1|\+/?-)\s*[\d.]+", re.ASCII)
_CLOCK = re.compile(r"([01]?\d|2[0-4]):([0-5]\d)(?::([0-6]\d(?:[.,]\d*)?))?", re.ASCII)
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_MONTH = rf"[ /-]?({'|'.join(_MONTHS)})[a-z]*\.?[ /-]?"
# With the month in words and the year in four digits, either order is plain.
_YEAR_FIRST = re.compile(rf"(\d{{4}}){_MONTH}(\d\d?)(?!\d)(.*)", re.ASCII | re.IGNORECASE)
_DAY_FIRST = re.compile(rf"(\d\d?){_MONTH}(\d{{4}})(?!\d)(.*)", re.ASCII | re.IGNORECASE)
_STAND_INS = (
    0, -1, -9, -9.9, -9.99, -9.999, -99, -99.9, -99.99, -99.999, 9.99, 9.999, 99, 99.9, 99.99,
    99.999,
)  # fmt: skip
_APART = 6.0  # standard deviations beyond the last real value
_TO_PYTHON = str.maketrans(",dD", ".ee")
UNIX_EPOCH = 2440587.5


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def _in_figures(cell: str) -> str:
    """A date whose month is in words, as YYYY-MM-DD and whatever followed."""
    if found := _YEAR_FIRST.fullmatch(cell[:80]):
        year, month, day, rest = found.groups()
    elif found := _DAY_FIRST.fullmatch(cell[:80]):
        day, month, year, rest = found.groups()
    else:
        return cell
    return f"{year}-{_MONTHS.index(month.lower()) + 1:02}-{int(day):02}{rest}"


def is_date(cell: str) -> bool:
    return bool(_ISO_DATE.match(_in_figures(cell)))


def is_clock(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(cell))


def day_fraction(cell: str) -> float:
    """Of a time of day; NaN for anything else."""
    found = _CLOCK.fullmatch(cell)
    if not found:
        return np.nan
    return (
        int(found[1]) + int(found[2]) / 60 + float((found[3] or "0").replace(",", ".")) / 3600
    ) / 24


def is_ambiguous_date(cell: str) -> bool:
    return bool(_OTHER_DATE.match(cell)) and not _GROUPED.fullmatch(cell)


def is_value(cell: str) -> bool:
    """Whether a cell looks like a measurement, rather than a label."""
    return len(cell) < 80 and bool(
        _NUMBER.fullmatch(cell)
        or _GROUPED.fullmatch(cell)
        or is_date(cell)
        or is_ambiguous_date(cell)
        or _WITH_ERROR.fullmatch(cell)
        or is_clock(cell)
    )


def decimal_mark(sample: list[str]) -> str:
    """'.' or ',', from the cells that read only one way; empty if a comma could be either."""
    numbers = [cell for cell in sample if len(cell) < 80 and _NUMBER.fullmatch(cell)]
    commas = [cell for cell in numbers if "," in cell]
    if any(not _GROUPED.fullmatch(cell) for cell in commas):
        return ","
    return "" if commas and not any("." in cell for cell in sample if is_value(cell)) else "."


def _number(cell: str, mark: str) -> float | None:
    if is_missing(cell):
        return np.nan
    grouped = _GROUPED.fullmatch(cell) if len(cell) < 80 else None
    if grouped and grouped[1] != mark:
        if mark == "," and grouped[1] == "." and not (grouped[2] or grouped[3]):
            return None  # 1.234 among decimal commas could be either
        return float(cell.replace(grouped[1], "").replace(",", "."))
    if _NUMBER.fullmatch(cell) and ("," if mark == "." else ".") not in cell:
        return float(cell.translate(_TO_PYTHON))
    return None


def _julian_date(cell: str) -> float | None:
    if is_missing(cell):
        return np.nan
    if not is_date(cell):
        return None
    text, fraction = _in_figures(cell).replace("/", "-").removesuffix("UTC").strip(), 0.0
    try:
        if text[10:11] == ".":
            text, fraction = text[:10], float(text[10:])
        elif is_clock(text[11:]):
            text, fraction = text[:10], day_fraction(text[11:])
        moment = datetime.fromisoformat(text)
        seconds = (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    except (ValueError, OverflowError):
        return None
    return UNIX_EPOCH + seconds / 86400 + fraction


def parse_column(cells: list[str], mark: str, dates: bool = False) -> tuple[np.ndarray, int | None]:
    """The values, NaN where missing, and the index of the first cell that is no number at all."""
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
    """Runs of nines, such as -999 or 99999.9, and absurd sizes, which stand for no value."""
    size = np.abs(values)
    nines = [10.0**k - gap for k in range(3, 11) for gap in (1, 0.1, 0.01, 0.001, 0.0001)]
    found = np.isin(np.round(size, 6), np.round(nines, 6))
    # A velocity of 999 or -999.9 can be real, if its neighbours are of that size too.
    others = size[~found & np.isfinite(size)]
    plausible = (size < 9000) & (size < 1.5 * others.max(initial=0))
    return (found & ~plausible) | (size > 1e14)


def stand_in(values: np.ndarray) -> float | None:
    """A value such as -1 or 0 that stands for no value, since it lies far from all the others."""
    known = values[np.isfinite(values)]
    for suspect in np.intersect1d(known, _STAND_INS).tolist():
        others = known[known != suspect]
        if np.unique(others).size > 3 and (others % 1).any():
            spread = 1.4826 * float(np.median(np.abs(others - np.median(others))))
            gap = max(others.min() - suspect, suspect - others.max())
            if spread and gap > (_APART if suspect >= 0 or others.min() <= 0 else 1) * spread:
                return float(suspect)
    return None


_LOOKALIKES = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " "}
)


def plain_signs(text: str) -> str:
    """With the minus signs and the spaces of print made those of a keyboard."""
    return text if text.isascii() else text.translate(_LOOKALIKES)
