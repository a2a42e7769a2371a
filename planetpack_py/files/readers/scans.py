"""The dates and angles at which Hipparcos and Gaia scanned a star."""

import re
from typing import NamedTuple

import numpy as np

from planetpack_py.errors import PlanetPackError
from planetpack_py.files.readers.astrometry import ANGLES, FACTORS, in_radians
from planetpack_py.files.readers.cells import plain_signs
from planetpack_py.files.readers.roles import best_named
from planetpack_py.files.readers.star_tables import flattened, text_sheet
from planetpack_py.files.text import read_text
from planetpack_py.model.observables.acceleration import Scans, julian_date

# The scans in the astrometry of Gaia's third data release: Lindegren et al. 2021, A&A 649, A2.
_GAIA_DR3 = (2456892.375, 2457901.865)
_HIPPARCOS_EPOCH = 1991.25
_HIPPARCOS_COLUMNS = 7  # orbit, years, parallax factor, the two projections, residual and error
_SAME_STAR = np.radians(0.1)  # between a forecast's direction and the catalogue's
_FEWEST_SCANS = 6  # for a solution of five parameters
_MOST_SCANS = 5000


class Star(NamedTuple):
    """Whose scans are wanted, as far as the catalogue's row says. Any of these may be NaN."""

    hip: float
    ra: float  # degrees
    dec: float


class MissionScans(NamedTuple):
    """The scans of each mission, or None for one that has no file."""

    hipparcos: Scans | None = None
    gaia: Scans | None = None


def _gaia_forecast(lines: list[str], star: Star) -> Scans:
    """Read a table of the Gaia Observation Forecast Tool, and keep the scans of the third release.

    They all get the same weight, and those that the satellite missed are not known.
    """
    sheet = text_sheet(lines, ANGLES)
    names = ("observationtimeatbarycentre", ANGLES, FACTORS, "ra", "dec")
    found = [best_named(sheet.columns, name) for name in names]
    if not all(found):
        raise PlanetPackError(
            "a forecast needs the columns ObservationTimeAtBarycentre, scanAngle, "
            "parallaxFactorAlongScan, ra and dec; get the whole CSV file again"
        )
    columns = [*filter(None, found)]
    table = np.array([*flattened(sheet, columns)[1]])
    if not np.isfinite(table).all():
        raise PlanetPackError("a value is missing; get the whole CSV file again")
    time, angle, factor, ra, dec = table
    east = np.angle(np.exp(1j * (ra - np.radians(star.ra)))) * np.cos(dec)
    if (np.hypot(east, dec - np.radians(star.dec)) > _SAME_STAR).any():
        raise PlanetPackError(
            f"these scans are not all of the star at {star.ra:.3f}, {star.dec:+.3f} degrees; "
            "give that star's forecast"
        )
    angle, _ = in_radians(columns[1], angle)
    scans = Scans(time, np.sin(angle), np.cos(angle), factor, np.ones(time.size))
    return Scans(*(x[(time >= _GAIA_DR3[0]) & (time <= _GAIA_DR3[1])] for x in scans))


def _hipparcos_records(lines: list[str], star: Star) -> Scans:
    """Read the intermediate data of van Leeuwen 2007. A rejected scan has a negative error."""
    rows = []
    for number, line in enumerate(lines, 1):
        words = line.split()
        if not words or line.lstrip().startswith("#"):
            continue
        try:
            values = [*map(float, words)]
        except ValueError:
            values = []
        if len(values) == _HIPPARCOS_COLUMNS and np.isfinite(values).all():
            rows.append(values)
        elif rows or not values:
            raise PlanetPackError(
                f"line {number} is not seven numbers; give the intermediate data of the new "
                "Hipparcos reduction, or a CSV file of the Gaia Observation Forecast Tool"
            )
        elif np.isfinite(star.hip) and values[0] != star.hip:
            raise PlanetPackError(
                f"these are the scans of HIP {values[0]:.0f}; give those of HIP {star.hip:.0f}"
            )
    _, years, factor, east, north, _, error = np.reshape(rows, (-1, _HIPPARCOS_COLUMNS)).T
    if (np.abs(np.hypot(east, north) - 1) > 0.01).any() or (np.abs(years) > 3).any():
        raise PlanetPackError(
            "the columns are not those of the new Hipparcos reduction: orbit, years from 1991.25, "
            "parallax factor, CPSI, SPSI, residual and error; check the file"
        )
    used = error > 0
    time = julian_date(_HIPPARCOS_EPOCH + years[used])
    return Scans(time, east[used], north[used], factor[used], error[used] ** -2.0)


def _require_solvable(scans: Scans) -> None:
    """Refuse scans that cannot give a position, a proper motion and a parallax."""
    count = scans.time.size
    if _FEWEST_SCANS <= count <= _MOST_SCANS:
        years = (scans.time - scans.time.mean()) / np.ptp(scans.time).clip(1)
        directions = np.array([scans.east, scans.north])
        design = np.vstack((directions, directions * years, scans.parallax_factor))
        if np.linalg.matrix_rank(design, 1e-3) == len(design):
            return
    raise PlanetPackError(
        f"{count} scans lie within the mission's solution, which needs from {_FEWEST_SCANS} to "
        f"{_MOST_SCANS:,} in several directions; give the whole mission's, or leave this file out"
    )


def read_scans(paths: list[str], star: Star) -> MissionScans:
    """Return the scans in these files, of which each mission may have one."""
    found: dict[str, Scans] = {}
    for path in paths:
        text = plain_signs(read_text(path))
        mission = "gaia" if re.search("scan_?angle", text[:10_000].lower()) else "hipparcos"
        try:
            if mission in found:
                raise PlanetPackError(f"{mission.title()} has a file already; give one for each")
            reader = _gaia_forecast if mission == "gaia" else _hipparcos_records
            found[mission] = reader(text.split("\n"), star)
            _require_solvable(found[mission])
        except PlanetPackError as error:
            raise PlanetPackError(f"scans={path}: {error}") from None
    return MissionScans(**found)
