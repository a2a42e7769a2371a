"""One planet against its phase: the curve's uncertainty, and the points in bins."""

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.prediction import keplerian_velocity
from planetpack_py.analysis.sampling.sample import Sample
from planetpack_py.kernels.orbits.charts import HIGHEST_ECCENTRICITY
from planetpack_py.model.model import Orbit
from planetpack_py.model.packing.layout import Layout
from planetpack_py.model.parameters import kinds

_NUDGE = 1e-3  # of an error: a step over which the curve is linear
_BAND = 0.158655, 0.841345
_FEWEST_IN_BIN, _FEWEST_BINS, _MOST_BINS = 3, 8, 16
_POINTS_IN_BIN = 6
_DRAWS = 300


def _curves(layout: Layout, thetas: np.ndarray, planet: str, time: np.ndarray) -> np.ndarray:
    elements = layout.quantities([x.of(planet) for x in kinds.ELEMENTS], thetas, {})[..., 0]
    return np.array(
        [
            keplerian_velocity(
                Orbit(
                    period, size, min(e, HIGHEST_ECCENTRICITY), omega, longitude, layout.model.epoch
                ),
                time,
            )
            for period, size, e, omega, longitude in elements.tolist()
        ]
    )


def curve_band(fit: Fit, sample: Sample | None, planet: str, time: np.ndarray) -> np.ndarray | None:
    """(2, times): the central 68% of its own curve. None where the fit does not determine that."""
    if sample:
        layout, thetas = sample.sampler.space.plain, sample.some(min(_DRAWS, len(sample.rows)))
        period = layout.quantities([kinds.PERIOD.of(planet)], thetas, {})[:, 0, 0]
        own = np.abs(1 / period - 1 / fit.model.orbit(planet).period) * fit.data.span < 1
        if own.mean() > 0.5:
            return np.quantile(_curves(layout, thetas[own], planet, time), _BAND, axis=0)
    size = fit.estimate([kinds.AMPLITUDE.of(planet)])[kinds.AMPLITUDE.of(planet)]
    if size.error > 3 * size.value:
        return None
    thetas = np.vstack((fit.theta, fit.theta + _NUDGE * fit.covariance_root.T))
    curves = _curves(fit.layout, thetas, planet, time)
    error = np.linalg.norm(curves[1:] - curves[0], axis=0) / _NUDGE
    return curves[0] + np.outer([-1, 1], error)


def phase_bins(phase: np.ndarray, residual: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """(3, bins): the weighted mean phase and residual, and its error. Few points give no bins."""
    count = min(phase.size // _POINTS_IN_BIN, _MOST_BINS)
    if count < _FEWEST_BINS:
        return np.empty((3, 0))
    place = np.minimum(phase * count, count - 1).astype(int)
    weight, *sums = (np.bincount(place, x / variance, count) for x in (1.0, phase, residual))
    full = np.bincount(place, minlength=count) >= _FEWEST_IN_BIN
    return np.array([*(x[full] / weight[full] for x in sums), weight[full] ** -0.5])
