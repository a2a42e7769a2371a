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
_TO_PYTHON = str.maketrans(",dD", ".ee")
_UNIX_EPOCH = 2440587.5


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def is_date(cell: str) -> bool:
    return bool(_ISO_DATE.match(cell))


def is_ambiguous_date(cell: str) -> bool:
    return bool(_OTHER_DATE.match(cell)) and not _GROUPED.fullmatch(cell)


def is_value(cell: str) -> bool:
    """Whether a cell looks like a measurement, rather than a label."""
    return len(cell) < 80 and bool(
        _NUMBER.fullmatch(cell)
        or _GROUPED.fullmatch(cell)
        or is_date(cell)
        or is_ambiguous_date(cell)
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
    text, fraction = cell.replace("/", "-").removesuffix("UTC").strip(), 0.0
    try:
        if text[10:11] == ".":
            text, fraction = text[:10], float(text[10:])
        moment = datetime.fromisoformat(text)
        seconds = (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    except (ValueError, OverflowError):
        return None
    return _UNIX_EPOCH + seconds / 86400 + fraction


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
