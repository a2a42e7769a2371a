"""One planet against its phase: the curve's uncertainty, and the points in bins."""

import numpy as np

from planetpack_py.analysis.draws import ONE_SIGMA
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.prediction import keplerian_velocity
from planetpack_py.analysis.sampling.sample import Sample
from planetpack_py.kernels.orbits.charts import HIGHEST_ECCENTRICITY
from planetpack_py.model.model import Orbit
from planetpack_py.model.packing.layout import Layout
from planetpack_py.model.parameters import kinds

_LINEAR_STEP = 1e-3  # standard errors: a step of the parameters over which the curve is linear
_BAND_DRAWS = 300  # of the posterior, whose curves give the band
_POINTS_PER_PHASE_BIN = 6  # on average, at least
_FEWEST_IN_PHASE_BIN = 3  # a bin with fewer points is left out
_FEWEST_PHASE_BINS = 8  # fewer would not show the curve's shape
_MOST_PHASE_BINS = 16


def _curves(layout: Layout, thetas: np.ndarray, planet: str, time: np.ndarray) -> np.ndarray:
    """Return (thetas, times): the planet's Keplerian velocity in m/s, for each parameter vector."""
    elements = layout.quantities([kind.of(planet) for kind in kinds.ELEMENTS], thetas, {})[..., 0]
    curves = []
    for period, amplitude, eccentricity, omega, longitude in elements.tolist():
        eccentricity = min(eccentricity, HIGHEST_ECCENTRICITY)
        orbit = Orbit(period, amplitude, eccentricity, omega, longitude, layout.model.epoch)
        curves.append(keplerian_velocity(orbit, time))
    return np.array(curves)


def curve_band(fit: Fit, sample: Sample | None, planet: str, time: np.ndarray) -> np.ndarray | None:
    """Return (2, times): the lower and upper edges of the 68% band of one planet's curve, in m/s.

    The band comes from the sample if most of its draws are at the fit's period, and otherwise from
    the fit's covariance. It is None if the error of K is then over three times K.
    """
    if sample:
        layout = sample.sampler.space.plain
        thetas = sample.some(min(_BAND_DRAWS, len(sample.rows)))
        period = layout.quantities([kinds.PERIOD.of(planet)], thetas, {})[:, 0, 0]
        same_peak = np.abs(1 / period - 1 / fit.model.orbit(planet).period) * fit.data.span < 1
        if same_peak.mean() > 0.5:
            return np.quantile(_curves(layout, thetas[same_peak], planet, time), ONE_SIGMA, axis=0)
    name = kinds.AMPLITUDE.of(planet)
    amplitude = fit.estimate([name])[name]
    if amplitude.error > 3 * amplitude.value:
        return None
    thetas = np.vstack((fit.theta, fit.theta + _LINEAR_STEP * fit.covariance_root.T))
    curves = _curves(fit.layout, thetas, planet, time)
    error = np.linalg.norm(curves[1:] - curves[0], axis=0) / _LINEAR_STEP
    return curves[0] + np.outer([-1, 1], error)


def phase_bins(phase: np.ndarray, residual: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return (3, bins): each bin's weighted mean phase, its mean residual, and the error of that.

    Phases are in turns, from 0 to 1. With too few points there are no bins.
    """
    count = min(phase.size // _POINTS_PER_PHASE_BIN, _MOST_PHASE_BINS)
    if count < _FEWEST_PHASE_BINS:
        return np.empty((3, 0))
    bin_of_point = np.minimum(phase * count, count - 1).astype(int)
    kept = np.bincount(bin_of_point, minlength=count) >= _FEWEST_IN_PHASE_BIN

    def weighted_sum(values: np.ndarray | float) -> np.ndarray:
        return np.bincount(bin_of_point, values / variance, count)[kept]

    weight = weighted_sum(1.0)
    return np.array([weighted_sum(phase) / weight, weighted_sum(residual) / weight, weight**-0.5])
