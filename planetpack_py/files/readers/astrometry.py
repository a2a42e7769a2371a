"""Reading Gaia's along-scan positions, from the archive's tables and from flat ones."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planetpack_py.errors import PlanetPackError, counted
from planetpack_py.files.readers.cells import is_sentinel
from planetpack_py.files.readers.choosing import find_column
from planetpack_py.files.readers.interpretation import Loaded, LoadOptions, apply_time_scale
from planetpack_py.files.readers.roles import best_named, time_column
from planetpack_py.files.readers.sheet import Column, Sheet
from planetpack_py.files.readers.star_tables import flattened, read_star
from planetpack_py.files.readers.stated_scale import stated_scale
from planetpack_py.files.readers.times import MJD_ZERO, read_times
from planetpack_py.files.readers.velocities import name_and_source
from planetpack_py.model.data.datasets import ASTROMETRY, Dataset
from planetpack_py.model.observables.astrometry import REFERENCE_EPOCH, UNIT
from planetpack_py.model.observables.sky_motion import (
    EAST,
    J2000,
    JULIAN_YEAR,
    NORTH,
    PARALLAX_FACTOR,
    YEARS,
)

# Each list of names is in order of preference, and is matched with case and punctuation removed.
_TIMES = "obstimetcb obstime"
_POSITIONS = "centroidposal alposition posal position pos w al abscissa"
_ERRORS = (
    "centroidposerroral alpositionerror poserroral positionerror sigmaw sigw ew werr werror "
    "sigmaal alerr alerror error err sigma"
)
ANGLES = "scanposangle scanangle psi"
FACTORS = "parallaxfactoral parallaxfactoralongscan parallaxfactor plxfactor plxfac parf"
_USED, _OUTLIER = "usedbyagisal", "outlierflag"
_BARYCENTRIC = "obstimebarycorr"
# The order of the columns in the Gaia BH3 table, which has no names.
_UNNAMED = (
    "transit_id ccd time centroid_pos_al centroid_pos_error_al parallax_factor_al scan_pos_angle "
    "outlier_flag"
)
_GAIA_ZERO = 2455197.5  # the Julian date, in TCB, from which the archive counts nanoseconds
_NANOSECOND = 1 / 86400e9  # days
_GAIA_DATES = (2456600.0, 2461000.0)  # a little before its launch, and after its last scan
_TRANSIT = 0.002  # days: a transit of the field of view takes 45 s, and the next is 106 min later
_LARGEST_FACTOR = 1.1  # of parallax, in au: Gaia was never farther from the barycentre
_IN_MAS = {"mas": 1.0, "arcsec": 1e3, "uas": 1e-3, "µas": 1e-3, "microarcsec": 1e-3}
_FEWEST_TRANSITS = 6  # for the five parameters of a single star
_COLUMNS_OPTION = "columns=TIME,POSITION,ERROR,ANGLE,FACTOR"


class _Roles(NamedTuple):
    """The columns that every table of positions has."""

    time: Column
    position: Column
    error: Column
    angle: Column
    factor: Column


def _roles(sheet: Sheet, wanted: list[str]) -> _Roles:
    """Return the columns that the user named, or else those that the file's names mark."""
    if len(wanted) == len(_Roles._fields):
        return _Roles(*(find_column(sheet, name.strip()) for name in wanted))
    columns = sheet.columns
    found = [best_named(columns, _TIMES) or time_column(columns)]
    found += [best_named(columns, names) for names in (_POSITIONS, _ERRORS, ANGLES, FACTORS)]
    if not found[1] and any("observationtimeat" in x.name.lower() for x in columns):
        raise PlanetPackError(
            "this is a forecast of Gaia's scans, without positions; give it as scans= when you "
            "load the star's row of the Hipparcos-Gaia catalogue"
        )
    missing = [role for role, column in zip(_Roles._fields, found, strict=True) if not column]
    if missing:
        raise PlanetPackError(
            f"no column is named as the {' or the '.join(missing)} of along-scan positions; "
            f"name or number all five, as in {_COLUMNS_OPTION}, or use kind=velocity"
        )
    return _Roles(*filter(None, found))


def _unit_words(column: Column) -> list[str]:
    """Return the words of a column's unit, and of any unit in its name."""
    return re.findall(r"[^\W\d_]+", f"{column.unit[:80]} {column.name[:80]}".lower())


def _in_mas(column: Column, default: str = UNIT) -> tuple[float, str]:
    """Return a column's unit in mas, and that unit's name."""
    unit = next((word for word in _unit_words(column) if word in _IN_MAS), "")
    stated = column.unit.strip(" -") or "".join(re.findall(r"[\[(](.*)[\])]", column.name[:80]))
    if stated and not unit:
        raise PlanetPackError(
            f"{column.name[:40]} is in {stated[:40]}; give the positions in mas or arcsec"
        )
    return _IN_MAS[unit or default], unit or default


def in_radians(column: Column, angle: np.ndarray) -> tuple[np.ndarray, str]:
    """Return the scan angles in radians, and why their unit was taken to be what it was.

    Gaia scans a star in all directions, so angles in degrees never stay within 2 pi of zero.
    """
    words = _unit_words(column)
    stated = [unit for unit in ("degrees", "radians") if {unit, unit[:-1], unit[:3]} & {*words}]
    largest = float(np.abs(angle).max())
    by_values = "degrees" if largest > 2 * np.pi + 0.01 else "radians"
    if stated and by_values not in stated:
        raise PlanetPackError(
            f"{column.name[:40]} is said to be in {stated[0]}, but its largest value, "
            f"{largest:.4g}, says {by_values}; correct its name or unit in the file"
        )
    reason = "as stated" if stated else f"since the largest is {largest:.3g}"
    return np.radians(angle) if by_values == "degrees" else angle, f"{by_values}, {reason}"


def _julian_dates(
    sheet: Sheet, column: Column, values: np.ndarray, options: LoadOptions
) -> tuple[np.ndarray, str]:
    """Return the times as Julian dates, and the reason. They must be dates of Gaia's mission."""
    times, _ = read_times(sheet, column, values, ".", options.time_offset, options.time_unit)
    readings = {times.reason: times.days}
    if options.time_offset is None and not options.time_unit:
        readings = {"Julian years, by their size": J2000 + (values - 2000) * JULIAN_YEAR} | readings
        readings[f"ns since JD {_GAIA_ZERO}"] = _GAIA_ZERO + values * _NANOSECOND
        if not times.julian:
            readings["MJD, by their size"] = values + MJD_ZERO
    for reason, days in readings.items():
        if _GAIA_DATES[0] < np.median(days) < _GAIA_DATES[1]:
            return days, reason
    if times.julian:  # as for simulated scans, or those of another mission
        return times.days, times.reason
    raise PlanetPackError(
        f"the times, near {np.median(values):.6g}, are not Julian dates, MJDs or years of Gaia's "
        "mission; give their zero point as time_offset=, and their unit as time_unit="
    )


def _usable(sheet: Sheet, roles: _Roles) -> tuple[dict[Column, np.ndarray], list[str], list[str]]:
    """Return the numbers of the measurements to keep by column, and the notes and the warnings."""
    used, outlier, barycentric = (
        best_named(sheet.columns, name) for name in (_USED, _OUTLIER, _BARYCENTRIC)
    )
    columns = [*roles, *filter(None, (used, outlier, barycentric))]
    lines, numbers = flattened(sheet, columns)
    values = dict(zip(columns, numbers, strict=True))
    kept = np.ones(lines.size, bool)
    if used:
        kept &= values[used] == 1
    if outlier:
        kept &= values[outlier] == 0
    notes = []
    if flags := [x.name for x in (used, outlier) if x]:
        notes.append(f"{kept.sum():,} of {kept.size:,} measurements pass {' and '.join(flags)}")
    needed = [values[x] for x in (*roles, barycentric) if x]
    is_whole = np.isfinite(needed).all(0) & (values[roles.error] > 0)
    for column in (roles.position, roles.error, roles.factor):
        is_whole &= ~is_sentinel(values[column])
    left_out = dict(sheet.left_out)
    if (kept & ~is_whole).any():
        reason = "a value is missing, or an error is not positive"
        left_out[reason] = np.unique(lines[kept & ~is_whole]).tolist()
    kept &= is_whole
    if not kept.any():
        raise PlanetPackError("no measurement is whole and passes the file's flags; check the file")
    warnings = [f"left out {sheet.describe_lines(x)}: {why}" for why, x in left_out.items()]
    return {column: x[kept] for column, x in values.items()}, notes, warnings


def interpret_positions(sheet: Sheet, name: str, source: str, options: LoadOptions) -> Loaded:
    """Return one star's table as a dataset, with an account of each choice that was made."""
    wanted = (options.columns or "").split(",")
    if not sheet.named and len(sheet.columns) == len(_UNNAMED.split()) and len(wanted) < 5:
        for column, usual_name in zip(sheet.columns, _UNNAMED.split(), strict=True):
            column.name = usual_name
    roles = _roles(sheet, wanted)
    values, notes, warnings = _usable(sheet, roles)
    factor = values[roles.factor]
    if np.abs(factor).max() > _LARGEST_FACTOR:
        raise PlanetPackError(
            f"{roles.factor.name[:40]} reaches {np.abs(factor).max():.4g}, so it is no parallax "
            f"factor; name or number the columns, as in {_COLUMNS_OPTION}"
        )
    time, time_reason = _julian_dates(sheet, roles.time, values[roles.time], options)
    if barycentric := best_named(sheet.columns, _BARYCENTRIC):
        time = time + values[barycentric] * (barycentric.unit_in_days or _NANOSECOND)
        time_reason += f", plus {barycentric.name}"
    angle, angle_reason = in_radians(roles.angle, values[roles.angle])
    position_factor, unit = _in_mas(roles.position)
    scale = options.time_scale or stated_scale(sheet, roles.time).name
    ccds = Dataset(
        name=name,
        time=time,
        values=values[roles.position] * position_factor,
        error=values[roles.error] * _in_mas(roles.error, unit)[0],
        columns={
            EAST: np.sin(angle),
            NORTH: np.cos(angle),
            PARALLAX_FACTOR: factor,
            YEARS: (time - REFERENCE_EPOCH) / JULIAN_YEAR,
        },
        source=source,
        kind=ASTROMETRY,
        unit=UNIT,
        time_scale=scale,
    ).in_order()
    transits = ccds.binned(_TRANSIT)
    if len(transits) < _FEWEST_TRANSITS:
        warnings.append(f"{counted(len(transits), 'transit')} cannot determine a star's motion")
    if repeats := int(((np.diff(ccds.time) == 0) & (np.diff(ccds.values) == 0)).sum()):
        warnings.append(f"{counted(repeats, 'measurement')} repeated, and counted twice")
    choices = [
        f"along-scan positions (kind={ASTROMETRY}): {roles.position.name} and {roles.error.name}, "
        f"in {unit}",
        f"time: {roles.time.name}, {time_reason}",
        f"scan angle: {roles.angle.name}, in {angle_reason}",
        *notes,
    ]
    if options.columns and len(wanted) != len(roles):
        choices.append(f"columns= is not used here, where it would be {_COLUMNS_OPTION}")
    is_binned = options.bin is not False and len(transits) < len(ccds)
    if is_binned:
        choices.append(f"averaged over each of {len(transits)} transits; bin=no keeps the CCDs")
    elif len(transits) < len(ccds):
        warnings.append(
            "the CCDs of a transit share their errors, so with bin=no errors and false-alarm "
            "probabilities are too small"
        )
    loaded = Loaded([transits if is_binned else ccds], choices, warnings)
    if scale:
        apply_time_scale(loaded, scale, as_asked=bool(options.time_scale))
    return replace(loaded, datasets=[x.in_order() for x in loaded.datasets])


def read(raw: bytes, path: str, options: LoadOptions) -> Loaded:
    """Return the along-scan positions of one star in a file with these contents."""
    sheet = read_star(raw, path, options.where, ANGLES)
    return interpret_positions(sheet, *name_and_source(path), options)
