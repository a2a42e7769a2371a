"""The figure of the share of injected planets that are recovered, over period and size."""

import numpy as np

from planetpack_py.analysis.completeness.completeness import Completeness
from planetpack_py.figures.axes import PERIOD_LABEL
from planetpack_py.figures.figure import Figure, Panel, Series, Surface
from planetpack_py.files.rich_text import Math, with_unit
from planetpack_py.kernels.orbits.quantities import EARTHS_IN_JUPITER
from planetpack_py.kernels.rounding import TINY
from planetpack_py.model.constraints.masses import minimum_mass
from planetpack_py.model.parameters import kinds

_MAP_CELLS = 48  # along each axis
_TRIALS_AVERAGED = 25  # roughly how many trials each cell's percentage is an average of
_TRIALS_DRAWN = 1500  # as dots, at most
_RECOVERY_CONTOURS = {"50%": 50.0, "95%": 95.0}


def _recovery_map(completeness: Completeness) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return periods in days, values of K in m/s, and the percentage recovered on that grid.

    The percentage changes far faster with K than with period, so it is smoothed less along K.
    """
    from scipy.ndimage import gaussian_filter

    period, amplitude = completeness.period, completeness.amplitude
    x = np.geomspace(completeness.edges[0], completeness.edges[-1], _MAP_CELLS + 1)
    y = np.geomspace(amplitude.min() / 1.001, amplitude.max() * 1.001, _MAP_CELLS + 1)
    width = _MAP_CELLS * np.sqrt(_TRIALS_AVERAGED / (4 * np.pi * period.size))

    def smoothed_count(weights: np.ndarray | None) -> np.ndarray:
        counts = np.histogram2d(period, amplitude, (x, y), weights=weights)[0]
        return gaussian_filter(counts, (2 * width, width / 2))

    trials = smoothed_count(None)
    recovered = smoothed_count(completeness.found)
    percentage = np.where(trials > 0, 100 * recovered, np.nan) / np.maximum(trials, TINY)
    return np.sqrt(x[1:] * x[:-1]), np.sqrt(y[1:] * y[:-1]), percentage


def _against_mass(
    period: np.ndarray, amplitude: np.ndarray, percentage: np.ndarray, star_mass: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return a grid of m sin i in Earth masses, and a map over K interpolated onto it.

    A circular orbit's mass is K times a power of the period, so each period's values only slide.
    """
    mass_per_k = EARTHS_IN_JUPITER * minimum_mass(
        np.ones(period.size), 1 / period, np.zeros(period.size), star_mass
    )
    mass = np.geomspace(
        amplitude[0] * mass_per_k[0], amplitude[-1] * mass_per_k[-1], 4 * _MAP_CELLS
    )
    rows = [
        np.interp(np.log(mass), np.log(amplitude * factor), row, np.nan, np.nan)
        for factor, row in zip(mass_per_k, percentage, strict=True)
    ]
    return mass, np.array(rows)


def completeness_figure(completeness: Completeness) -> Figure:
    """Return the map of the percentage recovered, with the trials and the known planets on it.

    The vertical axis is m sin i if the star's mass is known, and otherwise K.
    """
    fit = completeness.fit
    periods, sizes, percentage = _recovery_map(completeness)
    if fit.model.star_mass and completeness.mass is not None:
        kind = kinds.IN_EARTHS
        trial_size = completeness.mass[:_TRIALS_DRAWN]
        sizes, percentage = _against_mass(periods, sizes, percentage, fit.model.star_mass)
    else:
        kind = kinds.AMPLITUDE
        trial_size = completeness.amplitude[:_TRIALS_DRAWN]
    trial_period = completeness.period[:_TRIALS_DRAWN]
    recovered = completeness.found[:_TRIALS_DRAWN] > 0
    series = [
        Series(trial_period[recovered], trial_size[recovered], "dots", "recovered"),
        Series(trial_period[~recovered], trial_size[~recovered], "dots", "missed", colour=1),
    ]
    known = [
        (fit.layout.value(kinds.PERIOD.of(planet)), fit.layout.value(kind.of(planet)), planet)
        for planet in fit.model.planets
    ]
    if known:
        known_period, known_size, _ = zip(*known, strict=True)
        series.append(Series(np.array(known_period), np.array(known_size), "star", "known planets"))
    panel = Panel(
        PERIOD_LABEL,
        with_unit(Math(kind.symbol), kind.unit),
        series,
        Surface(periods, sizes, percentage, "Recovered (%)", _RECOVERY_CONTOURS, z_range=(0, 100)),
        labels=known,
        log_x=True,
        log_y=True,
    )
    return Figure([panel])
