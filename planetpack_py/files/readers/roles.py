"""What a column's name says of its role."""

import re

from planetpack_py.files.readers.sheet import Column
from planetpack_py.files.readers.units import is_speed_unit, without_unit

# Each list is in order of preference, and is matched with case and punctuation removed.
_TIMES = (
    "bjd bjdtdb bjdutc jdb hjd jd rjd rbjd mbjd bmjd mjd jdutc btjd bkjd time t times epoch "
    "juliandate julianday days day date dateobs datetime obsdate timestamp utc "
    "year yr years decimalyear utdate ut"
)
_VELOCITIES = (
    "rvmlcnzp rvc avc rv vrad mnvel radialvelocity radialvelocities rvel vel velocity rvs "
    "rvdrsnzp rvmlc rvdrs drv deltarv vr hrv rvcorr val value v y"
)
_ERRORS = "svrad errvel err error errors sigma sig unc uncertainty se e stddev std sd dv"
_STARS = "target star starname starid object objname targetname name cps host hostname hd"
_ERROR_PREFIXES, _ERROR_SUFFIXES = (
    "e s sig sigma err error d u unc",
    "err error errors e sig sigma unc uncertainty",
)
_JULIAN_STEM = re.compile(r"([bh]jd|jdb?|mjd|rjd)(tdb|utc|tt|tcb|obs)?(minus)?\d*")
_DESCRIBED_VELOCITY = re.compile(r"(\w+ ){0,2}radial.velocit")
_OF_AN_ERROR = re.compile(r"err|uncert|sigma|correction|^e_")
_TIME_STEM = re.compile(r"([bh]jd|jdb?|mjd|rjd|time)(tdb|utc|tt|tcb|obs)?(minus)?\d*")


def key_of(name: str) -> str:
    name = name.lower()[:200]
    return re.sub(r"[^a-z0-9]", "", without_unit(name))


def _rank(column: Column, names: list[str]) -> int | None:
    key = key_of(column.bare_name)
    return names.index(key) if key in names else None


def best_named(columns: list[Column], names: str) -> Column | None:
    ranks = {
        k: rank for k, x in enumerate(columns) if (rank := _rank(x, names.split())) is not None
    }
    return columns[min(ranks, key=ranks.__getitem__)] if ranks else None


def julian_named(columns: list[Column]) -> Column | None:
    stems = (x for x in columns if _JULIAN_STEM.fullmatch(key_of(x.bare_name)))
    return best_named(columns, _TIMES.partition(" time ")[0]) or next(stems, None)


def time_column(columns: list[Column]) -> Column | None:
    stems = (x for x in columns if _TIME_STEM.fullmatch(key_of(x.bare_name)))
    return julian_named(columns) or next(stems, None) or best_named(columns, _TIMES)


def velocity_column(columns: list[Column]) -> Column | None:
    """By its name, or else by being the only one that is described as a radial velocity."""
    described = [
        x
        for x in columns
        if _DESCRIBED_VELOCITY.match(x.description.lower())
        and not _OF_AN_ERROR.search(x.about.lower())
    ]
    return best_named(columns, _VELOCITIES) or (described[0] if len(described) == 1 else None)


def error_column(columns: list[Column], velocity: Column) -> Column | None:
    others = [column for column in columns if column is not velocity]
    stems = [key_of(velocity.bare_name), "rv", "vel", "vrad", "velocity"]
    names = [
        name
        for stem in stems
        for name in [x + stem for x in _ERROR_PREFIXES.split()]
        + [stem + x for x in _ERROR_SUFFIXES.split()]
    ]
    # A journal's table has a bare sigma after each column, and the velocity's follows the velocity.
    onward = others[columns.index(velocity) :]
    return (
        best_named(others, " ".join(names))
        or best_named(onward[:1], _ERRORS)
        or best_named(others, _ERRORS)
    )


def star_column(columns: list[Column]) -> Column | None:
    return best_named(columns, _STARS)


_KNOWN = frozenset(f"{_TIMES} {_VELOCITIES} {_ERRORS}".split())


def looks_like_header(cells: list[str]) -> bool:
    keys = [key_of(Column(cell, []).bare_name) for cell in cells[:200] if not cell[:1].isdigit()]
    return sum(key in _KNOWN or bool(_TIME_STEM.fullmatch(key)) for key in keys) >= 2


def looks_like_units(cells: list[str]) -> bool:
    return any(map(is_speed_unit, cells)) and not any(
        key_of(cell) in _VELOCITIES.split() for cell in cells
    )
