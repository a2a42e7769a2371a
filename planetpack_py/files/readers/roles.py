"""What a column's name and unit say: its role, its scale, and its zero of time."""

import re

import numpy as np

from planetpack_py.files.readers.sheet import Column

VELOCITY_UNITS = {"m/s": 1.0, "km/s": 1000.0, "cm/s": 0.01}
# Each list is in order of preference, and is matched with case and punctuation removed.
_TIMES = (
    "bjd bjdtdb bjdutc jdb hjd jd rjd rbjd mbjd bmjd mjd jdutc btjd bkjd time t times epoch "
    "juliandate julianday days day date dateobs datetime obsdate timestamp utc"
)
_VELOCITIES = (
    "rvmlcnzp rvc avc rv vrad mnvel radialvelocity radialvelocities rvel vel velocity rvs "
    "rvdrsnzp rvmlc rvdrs drv deltarv vr hrv rvcorr val value v y"
)
_ERRORS = "svrad errvel err error errors sigma sig unc uncertainty se e stddev std sd dv"
_INSTRUMENTS = (
    "inst instrument instruments insname instname instr tel telescope spectrograph ins dataset "
    "set setup"
)
_STARS = "target star starname starid object objname targetname name cps host hostname hd"
_ERROR_PREFIXES, _ERROR_SUFFIXES = (
    "e s sig sigma err error d u unc",
    "err error errors e sig sigma unc uncertainty",
)
_TIME_STEM = re.compile(r"([bh]jd|jdb?|mjd|rjd|time)(tdb|utc|tt|tcb|obs)?(minus)?\d*")
_UNIT = re.compile(
    r"(?<![a-z])([kc]?)m(?:\s?/\s?s(?:ec)?|[ ._]?s\s?(?:\^|\*\*)?\{?-1|[ "
    r"._]?s⁻¹|ps|_?per_?s)(?![a-z])"
)
_UNIT_SUFFIX = re.compile(r"[_ ]\[?([kc]?)m_?s$")
_OFFSET = re.compile(
    r"(?:jd|jdb|date|time|tdb|utc|\))\s?(?:-|_|minus)\s?(2[, ]?4\d\d?[, ]?\d{3}(?:\.\d+)?)(?!\d)"
)
_MODIFIED = 2400000.5


def _key(name: str) -> str:
    name = name.lower()[:200]
    return re.sub(r"[^a-z0-9]", "", _UNIT_SUFFIX.sub("", _UNIT.sub("", name)))


def _rank(column: Column, names: list[str]) -> int | None:
    key = _key(column.bare_name)
    return names.index(key) if key in names else None


def _best(columns: list[Column], names: str) -> Column | None:
    ranks = {
        k: rank for k, x in enumerate(columns) if (rank := _rank(x, names.split())) is not None
    }
    return columns[min(ranks, key=ranks.__getitem__)] if ranks else None


def time_column(columns: list[Column]) -> Column | None:
    stems = (x for x in columns if _TIME_STEM.fullmatch(_key(x.bare_name)))
    return (
        _best(columns, _TIMES.partition(" time ")[0]) or next(stems, None) or _best(columns, _TIMES)
    )


def velocity_column(columns: list[Column]) -> Column | None:
    return _best(columns, _VELOCITIES)


def error_column(columns: list[Column], velocity: Column) -> Column | None:
    others = [column for column in columns if column is not velocity]
    stems = [_key(velocity.bare_name), "rv", "vel", "vrad", "velocity"]
    names = [
        name
        for stem in stems
        for name in [x + stem for x in _ERROR_PREFIXES.split()]
        + [stem + x for x in _ERROR_SUFFIXES.split()]
    ]
    return _best(others, " ".join(names)) or _best(others, _ERRORS)


def instrument_column(columns: list[Column]) -> Column | None:
    return _best(columns, _INSTRUMENTS)


def star_column(columns: list[Column]) -> Column | None:
    return _best(columns, _STARS)


_KNOWN = frozenset(f"{_TIMES} {_VELOCITIES} {_ERRORS}".split())


def looks_like_header(cells: list[str]) -> bool:
    keys = [_key(Column(cell, []).bare_name) for cell in cells[:200] if not cell[:1].isdigit()]
    return sum(key in _KNOWN or bool(_TIME_STEM.fullmatch(key)) for key in keys) >= 2


def looks_like_units(cells: list[str]) -> bool:
    return any(_UNIT.fullmatch(cell.lower().strip("()[] ")) for cell in cells) and not any(
        _key(cell) in _VELOCITIES.split() for cell in cells
    )


def stated_unit(text: str) -> str | None:
    text = text.lower()[:2000]
    found = _UNIT.search(text) or _UNIT_SUFFIX.search(text.strip())
    return f"{found[1]}m/s" if found else None


def preamble_unit(preamble: list[str]) -> str | None:
    """A unit that the lines above the table give to the velocities, if they give only one."""
    about = re.compile(r"units?\b|velocit|\brvs?\b", re.IGNORECASE)
    lines = [
        line[:500].lower() for line in preamble[-500:] if about.search(line[:500].replace("_", " "))
    ]
    declared = [line for line in lines if re.search(r"units?\s*[=:]", line)]
    for group in (declared, lines):
        units = {f"{found[1]}m/s" for line in group for found in _UNIT.finditer(line)}
        if len(units) == 1:
            return units.pop()
    return None


def time_zero(column: Column, preamble: list[str], values: np.ndarray) -> tuple[float | None, str]:
    """What to add to reach full Julian dates, and why. None if the file does not say."""
    typical, key = float(np.median(values)), _key(column.bare_name)
    if 2_300_000 < typical < 2_600_000:
        return 0.0, "full JD"
    for text in (column.about, " ".join(line[:500] for line in preamble[-500:])):
        stated = {float(re.sub("[, ]", "", x)) for x in _OFFSET.findall(text.lower())}
        if len(stated) == 1 and 2_400_000 <= min(stated) + typical < 2_500_000:
            return min(stated), f"JD - {min(stated):.10g}, as stated"
    about = column.about.lower()
    if key in ("btjd", "bkjd"):
        return (2457000.0 if key == "btjd" else 2454833.0), key.upper()
    if 15_000 < typical < 90_000:
        if re.search(r"(?<![a-z])(b?mjd|mbjd|modified julian)", about):
            return _MODIFIED, "MJD"
        if 40_000 < typical < 70_000 and re.search(r"jd|julian", about):
            return 2400000.0, "JD - 2400000"
    return None, "zero point unknown, left alone"
