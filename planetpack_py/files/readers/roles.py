"""What a column's name says of its role."""

import re

from planetpack_py.files.readers.sheet import Column
from planetpack_py.files.readers.units import is_speed_unit, without_unit

# Each list is in order of preference, and is matched with case and punctuation removed.
_JULIAN_DATES = "bjd bjdtdb bjdutc jdb hjd jd rjd rbjd mbjd bmjd mjd jdutc btjd bkjd"
_TIMES = (
    f"{_JULIAN_DATES} time t times epoch "
    "juliandate julianday days day date dateobs datetime obsdate timestamp utc "
    "year yr years decimalyear utdate ut"
)
_VELOCITIES = (
    "rvmlcnzp rvc avc rv vrad mnvel radialvelocity radialvelocities rvel vel velocity rvs "
    "rvdrsnzp rvmlc rvdrs drv deltarv vr hrv rvcorr val value v y"
)
_ERRORS = "svrad errvel err error errors sigma sig unc uncertainty se e stddev std sd dv"
_STARS = "target star starname starid object objname targetname name cps host hostname hd"
_ERROR_PREFIXES = "e s sig sigma err error d u unc"
_ERROR_SUFFIXES = "err error errors e sig sigma unc uncertainty"
_COLUMN_NAMES = frozenset(f"{_TIMES} {_VELOCITIES} {_ERRORS}".split())
# What may follow the stem of a time's name: its scale and its zero point, as in BJD_TDB-2450000.
_TIME_ENDING = r"(tdb|utc|tt|tai|gps|tcb|tcg|obs)?(minus)?\d*"
_JULIAN_STEM = re.compile(r"([bh]jd|jdb?|mjd|rjd)" + _TIME_ENDING)
_TIME_STEM = re.compile(r"([bh]jd|jdb?|mjd|rjd|time)" + _TIME_ENDING)
_DESCRIBED_VELOCITY = re.compile(r"(\w+ ){0,2}radial.velocit")
_OF_AN_ERROR = re.compile(r"err|uncert|sigma|correction|^e_")


def name_key(name: str) -> str:
    """Return a name as it is compared: in lower case, without punctuation or a unit of speed."""
    name = name.lower()[:200]
    return re.sub(r"[^a-z0-9]", "", without_unit(name))


def best_named(columns: list[Column], names: str) -> Column | None:
    """Return the column whose name comes earliest in `names`, a list with spaces between."""
    preferred = names.split()
    matching = [column for column in columns if name_key(column.bare_name) in preferred]
    return min(matching, key=lambda x: preferred.index(name_key(x.bare_name)), default=None)


def julian_named(columns: list[Column]) -> Column | None:
    """Return the column that is best named as a Julian date of some kind, if any."""
    stems = (x for x in columns if _JULIAN_STEM.fullmatch(name_key(x.bare_name)))
    return best_named(columns, _JULIAN_DATES) or next(stems, None)


def time_column(columns: list[Column]) -> Column | None:
    """Return the column that is best named as a time, if any. Julian dates come first."""
    stems = (x for x in columns if _TIME_STEM.fullmatch(name_key(x.bare_name)))
    return julian_named(columns) or next(stems, None) or best_named(columns, _TIMES)


def velocity_column(columns: list[Column]) -> Column | None:
    """Return the column that is named as the velocity, or the only one described so."""
    described = [
        x
        for x in columns
        if _DESCRIBED_VELOCITY.match(x.description.lower())
        and not _OF_AN_ERROR.search(x.header_text.lower())
    ]
    return best_named(columns, _VELOCITIES) or (described[0] if len(described) == 1 else None)


def error_column(columns: list[Column], velocity: Column) -> Column | None:
    """Return the column that is named as the error of this velocity, if any."""
    others = [column for column in columns if column is not velocity]
    stems = [name_key(velocity.bare_name), "rv", "vel", "vrad", "velocity"]
    names = []
    for stem in stems:
        names += [prefix + stem for prefix in _ERROR_PREFIXES.split()]
        names += [stem + suffix for suffix in _ERROR_SUFFIXES.split()]
    # A journal's table has a bare sigma after each column, and the velocity's follows the velocity.
    onward = others[columns.index(velocity) :]
    return (
        best_named(others, " ".join(names))
        or best_named(onward[:1], _ERRORS)
        or best_named(others, _ERRORS)
    )


def star_column(columns: list[Column]) -> Column | None:
    """Return the column that is named as holding the star's name, if any."""
    return best_named(columns, _STARS)


def looks_like_header(cells: list[str]) -> bool:
    """Return whether at least two cells are usual names of a time, velocity or error."""
    keys = [name_key(Column(cell, []).bare_name) for cell in cells[:200] if not cell[:1].isdigit()]
    return sum(key in _COLUMN_NAMES or bool(_TIME_STEM.fullmatch(key)) for key in keys) >= 2


def looks_like_units(cells: list[str]) -> bool:
    """Return whether a row has a unit of speed, and no name of a velocity."""
    return any(map(is_speed_unit, cells)) and not any(
        name_key(cell) in _VELOCITIES.split() for cell in cells
    )
