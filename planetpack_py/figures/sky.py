"""Figures of astrometry: the orbits on the sky with their scans, and the proper motions."""

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.sky_prediction import planet_offsets
from planetpack_py.figures.axes import calendar_origin, time_axis
from planetpack_py.figures.figure import GREY, Figure, Panel, Series
from planetpack_py.files.rich_text import Math, Rich, with_unit
from planetpack_py.model.data.datasets import ACCELERATION, ASTROMETRY, SAMPLE_TIME
from planetpack_py.model.observables.acceleration import (
    MOTIONS,
    as_proper_motions,
    proper_motion_errors,
)
from planetpack_py.model.observables.observable import STAR
from planetpack_py.model.observables.sky_motion import (
    EAST,
    J2000,
    JULIAN_YEAR,
    NORTH,
    PMDEC,
    PMRA,
)
from planetpack_py.model.parameters import kinds

_OUTLINE_POINTS = 400  # even in eccentric anomaly, so that they resolve periastron
_MARGIN = 0.08  # of a panel's size, around what it shows
_CURVE_POINTS = 3000
_FEWEST_POINTS_AN_ORBIT = 30  # of a curve of proper motion; a faster planet is left out of it
_YEARS_BESIDE = 3.0  # that the curve goes on before and after the missions


def _outline_times(fit: Fit, planet: str) -> np.ndarray:
    """Return times over one orbit, from periastron to periastron."""
    orbit = fit.model.orbit(planet)
    anomaly = np.linspace(0, 2 * np.pi, _OUTLINE_POINTS)
    turns = (anomaly - orbit.eccentricity * np.sin(anomaly)) / (2 * np.pi)
    return orbit.epoch + orbit.period * (turns - (orbit.longitude - orbit.omega) / 360)


def _segments(starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the x and y of one broken line that joins each start (2, n) to its end."""
    x, y = np.stack((starts, ends, np.full(starts.shape, np.nan)), axis=-1).reshape(2, -1)
    return x, y


def _scan_series(fit: Fit, planet: str) -> list[Series]:
    """Return each position, set off from the orbit by its residual, with a bar along its scan."""
    series = []
    for dataset in fit.data.of_kinds(ASTROMETRY):
        part = fit.data.part(dataset.name)
        colour = fit.data.names.index(dataset.name)
        direction = np.array([dataset.columns[EAST], dataset.columns[NORTH]])
        measured = planet_offsets(fit, planet, dataset.time) + fit.residuals[part] * direction
        bar = fit.white_scale[part] * direction
        series.append(Series(*_segments(measured - bar, measured + bar), "bars", colour=colour))
        series.append(Series(measured[0], measured[1], "points", dataset.name, colour=colour))
    return series


def _mission_series(fit: Fit, planet: str) -> list[Series]:
    """Return where on its orbit each mission of a Hipparcos-Gaia row saw the star."""
    series = []
    for row in fit.data.of_kinds(ACCELERATION):
        time = row.samples[SAMPLE_TIME]
        for colour, seen in ((0, time < row.time[2]), (2, time > row.time[2])):
            east, north = planet_offsets(fit, planet, time[seen])
            series.append(Series(east, north, "points", MOTIONS[colour], colour=colour))
    return series


def orbit_panel(fit: Fit, planet: str) -> Panel:
    """Return the photocentre's orbit about the barycentre, with north up and east to the left."""
    east, north = planet_offsets(fit, planet, _outline_times(fit, planet))
    series = [
        Series(east, north, label="model"),
        Series(np.array([0, east[0]]), np.array([0, north[0]]), label="to periastron", colour=GREY),
        Series(np.zeros(1), np.zeros(1), "cross", "barycentre"),
        *_mission_series(fit, planet),
        *_scan_series(fit, planet),
    ]
    shown = np.concatenate([[x.x, x.y] for x in series], axis=1)
    low, high = np.nanmin(shown, axis=1), np.nanmax(shown, axis=1)
    x, y = (low + high) / 2
    reach = (0.5 + _MARGIN) * float((high - low).max()) or 1.0
    inclination = fit.model.values[kinds.INCLINATION.of(planet)]
    sense = "anticlockwise" if inclination < 90 else "clockwise"
    return Panel(
        with_unit(Rich(Math(r"\Delta\alpha*")), "mas"),
        with_unit(Rich(Math(r"\Delta\delta")), "mas"),
        series,
        title=f"{planet}: {fit.model.orbit(planet).period:.5g} d, {sense}",
        equal=True,
        x_range=(x + reach, x - reach),
        y_range=(y - reach, y + reach),
    )


def scan_residual_panel(fit: Fit) -> Panel:
    """Return the along-scan residuals against time."""
    positions = fit.data.of_kinds(ASTROMETRY)
    origin, x_label = time_axis(positions)
    series = []
    for dataset in positions:
        part = fit.data.part(dataset.name)
        colour = fit.data.names.index(dataset.name)
        residuals, error = fit.residuals[part], fit.white_scale[part]
        series.append(
            Series(dataset.time - origin, residuals, "points", dataset.name, error, colour)
        )
    return Panel(
        x_label,
        with_unit("Along-scan residual", "mas"),
        series,
        levels={"": 0.0},
        years_from=calendar_origin(positions, origin),
    )


def _years(time: np.ndarray) -> np.ndarray:
    return 2000 + (time - J2000) / JULIAN_YEAR


def proper_motion_panels(fit: Fit) -> list[Panel]:
    """Return a row's proper motions in each coordinate, with the model's values and its curve.

    The curve is the motion at each instant. The catalogue has means over years, which the model's
    values are too.
    """
    row = fit.data.of_kinds(ACCELERATION).datasets[0]
    measured = as_proper_motions(row, row.values)
    modelled = as_proper_motions(row, row.values - fit.residuals[fit.data.part(row.name)])
    errors = proper_motion_errors(row)
    beside = _YEARS_BESIDE * JULIAN_YEAR
    time, step = np.linspace(
        row.time[0] - beside, row.time[-1] + beside, _CURVE_POINTS, retstep=True
    )
    path = np.zeros((2, time.size))
    for planet in fit.model.planets:
        if fit.model.orbit(planet).period > _FEWEST_POINTS_AN_ORBIT * step:
            path += planet_offsets(fit, planet, time)
    motion = np.gradient(path, step / JULIAN_YEAR, axis=1)
    years = _years(row.time[:-1:2])
    panels = []
    for axis, kind in enumerate((PMRA, PMDEC)):
        series = [
            Series(_years(time), motion[axis] + fit.model.values[kind.of(STAR)], label="model")
        ]
        for k, name in enumerate(MOTIONS):
            series.append(
                Series(years[[k]], measured[[k], axis], "points", name, errors[[k], axis], k)
            )
        series.append(Series(years, modelled[:, axis], "rings", "model's means"))
        panels.append(Panel("Year", with_unit(Rich(Math(kind.symbol)), kind.unit), series))
    return panels


def sky_panels(fit: Fit) -> list[Panel]:
    """Return each planet's orbit in order of period, and then what the astrometry measured."""
    panels = [orbit_panel(fit, planet) for planet in fit.model.by_period(fit.model.planets)]
    if ASTROMETRY in fit.data.kinds:
        panels.append(scan_residual_panel(fit))
    if ACCELERATION in fit.data.kinds:
        panels += proper_motion_panels(fit)
    return panels


def sky_figure(fit: Fit) -> Figure:
    """Return the `sky_panels`, two in a row."""
    panels = sky_panels(fit)
    return Figure(panels, min(len(panels), 2))
