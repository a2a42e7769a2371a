"""Reading a star's row of the Hipparcos-Gaia Catalog of Accelerations."""

import math
import os
from dataclasses import replace

import numpy as np

from planetpack_py.errors import PlanetPackError
from planetpack_py.files.readers.interpretation import Loaded, LoadOptions
from planetpack_py.files.readers.scans import MissionScans, Star, read_scans
from planetpack_py.files.readers.sheet import Sheet
from planetpack_py.files.readers.star_tables import flattened, read_star
from planetpack_py.files.readers.velocities import name_and_source
from planetpack_py.model.data.datasets import ACCELERATION
from planetpack_py.model.observables.acceleration import (
    GAIA_YEARS,
    HIPPARCOS_YEARS,
    ProperMotion,
    catalogue_row,
    julian_date,
)

# The years within which each mission's epochs must lie. The edition for Gaia's second release has
# earlier ones, but no column of chi^2.
_EPOCHS = {"hip": (1989.0, 1994.0), "gaia": (2014.5, 2017.5)}


def _number(sheet: Sheet, name: str, required: bool = True) -> float:
    """Return the row's value in a column; NaN if there is none, and none is required."""
    columns = [x for x in sheet.columns if x.name.strip().lower() == name][:1]
    value = float(next(flattened(sheet, columns)[1])[0]) if columns else math.nan
    if required and not math.isfinite(value):
        raise PlanetPackError(
            f"the row has no {name}; give the catalogue's whole row, with its own column names"
        )
    return value


def _error(sheet: Sheet, name: str) -> float:
    error = _number(sheet, f"{name}_error")
    if error <= 0:
        raise PlanetPackError(f"{name}_error is {error:g}; correct it to the catalogue's value")
    return error


def _epochs(sheet: Sheet, mission: str) -> np.ndarray:
    """(2,) a mission's epochs in right ascension and declination, as Julian dates."""
    years = np.array([_number(sheet, f"epoch_{axis}_{mission}") for axis in ("ra", "dec")])
    first, last = _EPOCHS[mission]
    if not ((years > first) & (years < last)).all():
        raise PlanetPackError(
            f"epoch_ra_{mission} and epoch_dec_{mission} must be years from {first:g} to {last:g}; "
            "use the catalogue's edition for Gaia EDR3"
        )
    return julian_date(years)


def _motion(sheet: Sheet, suffix: str, epoch: np.ndarray) -> ProperMotion:
    names = [f"pm{axis}_{suffix}" for axis in ("ra", "dec")]
    correlation = _number(sheet, f"pmra_pmdec_{suffix}")
    if not abs(correlation) < 1:
        raise PlanetPackError(
            f"pmra_pmdec_{suffix} is {correlation:g}; make it a correlation, between -1 and 1"
        )
    return ProperMotion(
        value=np.array([_number(sheet, name) for name in names]),
        error=np.array([_error(sheet, name) for name in names]),
        correlation=correlation,
        epoch=epoch,
    )


def _scans_line(scans: MissionScans) -> str:
    """Return the line of the report that says how each mission is modelled."""
    missions = zip(("Hipparcos", "Gaia"), scans, (HIPPARCOS_YEARS, GAIA_YEARS), strict=True)
    parts = [
        f"{name} by its {real.time.size} scans" if real else f"{name} as a line over {years} years"
        for name, real, years in missions
    ]
    advice = "" if all(scans) else "; scans= gives the real dates and angles"
    return f"modelled: {', and '.join(parts)}{advice}"


def read(raw: bytes, path: str, options: LoadOptions) -> Loaded:
    """Return one star's row in a file with these contents, with any scans that scans= names."""
    sheet = read_star(raw, path, options.where, "pmrahg")
    if len(sheet.lines) != 1:
        raise PlanetPackError(
            f"the table has {len(sheet.lines):,} rows for the star; choose one with where=hip_id:N"
        )
    early, late = _epochs(sheet, "hip"), _epochs(sheet, "gaia")
    motions = (
        _motion(sheet, "hip", early),
        _motion(sheet, "hg", (early + late) / 2),
        _motion(sheet, "gaia", late),
    )
    parallax = _number(sheet, "parallax_gaia"), _error(sheet, "parallax_gaia")
    star = Star(*(_number(sheet, x, required=False) for x in ("hip_id", "gaia_ra", "gaia_dec")))
    paths = [os.path.expanduser(x) for x in (options.scans or "").split(",") if x]
    scans = read_scans(paths, star)
    name, source = name_and_source(path)
    row = replace(catalogue_row(name, motions, parallax, *scans), source=source)
    whose = f" of HIP {star.hip:.0f}" if math.isfinite(star.hip) else ""
    choices = [
        f"the Hipparcos-Gaia row{whose} (kind={ACCELERATION}): three proper motions, and a "
        f"parallax of {parallax[0]:.6g} mas",
        _scans_line(scans),
    ]
    return Loaded([row], choices)
