"""The uncertainty of one planet's curve, against its phase or against time."""

from dataclasses import replace

import numpy as np

from planetpack_py.analysis.draws import ONE_SIGMA
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.prediction import keplerian_velocity
from planetpack_py.analysis.sampling.quoting import Quotes
from planetpack_py.kernels.orbits.charts import HIGHEST_ECCENTRICITY
from planetpack_py.model.model import Orbit
from planetpack_py.model.packing.layout import Layout
from planetpack_py.model.parameters import kinds

_LINEAR_STEP = 1e-3  # standard errors: a step of the parameters over which the curve is linear
_BAND_DRAWS = 300  # of the posterior, whose curves give the band


def can_fold(quotes: Quotes, planet: str) -> bool:
    """Whether the data cover a whole orbit, and the count of orbits across them is known.

    That is so if the quoted 68% interval of the period is narrower than 1/T in frequency.
    """
    period = quotes[kinds.PERIOD.of(planet)]
    span = quotes.fit.data.span
    if period.value > span:
        return False
    if not quotes.posterior:
        return True  # the figure is of one maximum, as the table is
    return span / (period.value - period.minus) - span / (period.value + period.plus) < 1


def _orbits(layout: Layout, thetas: np.ndarray, planet: str) -> list[Orbit]:
    """Return the planet's orbit in each parameter vector."""
    elements = layout.quantities([kind.of(planet) for kind in kinds.ELEMENTS], thetas, {})[..., 0]
    return [
        Orbit(period, amplitude, min(e, HIGHEST_ECCENTRICITY), omega, longitude, layout.model.epoch)
        for period, amplitude, e, omega, longitude in elements.tolist()
    ]


def drawn_orbits(quotes: Quotes, planet: str, count: int) -> list[Orbit]:
    """Return up to `count` of the draws that a planet's quoted values are of; none for a fit."""
    if not quotes.posterior:
        return []
    layout = quotes.posterior.sample.sampler.space.plain
    return _orbits(layout, quotes.posterior.thetas(planet, count), planet)


def _folded_curves(fit: Fit, planet: str, orbits: list[Orbit], time: np.ndarray) -> np.ndarray:
    """Return (orbits, times): their velocities in m/s, if all had the planet's own period.

    Each keeps the phase that it has at the data's mean time.
    """
    middle = float(fit.data.velocities.time.mean())
    period = fit.model.orbit(planet).period
    return np.array(
        [keplerian_velocity(replace(x.at(middle), period=period), time) for x in orbits]
    )


def aligned_curves(fit: Fit, planet: str, orbits: list[Orbit], time: np.ndarray) -> np.ndarray:
    """Return (orbits, times): their velocities in m/s, on the zero point of the planet's own curve.

    Over part of an orbit, the offset and any trend make up for much of a change in the elements. So
    the polynomial that best fits a curve's difference from the planet's, at the data, is removed.
    """
    observed = fit.data.velocities.time
    times = np.concatenate((observed, time))
    curves = np.array([keplerian_velocity(orbit, times) for orbit in orbits]).reshape(
        -1, times.size
    )
    differences = curves[:, : observed.size] - keplerian_velocity(fit.model.orbit(planet), observed)
    degree = sum(term.kind == "trend" and not term.dataset for term in fit.model.terms)
    powers = np.vander((times - observed.mean()) / (fit.data.span or 1.0), degree + 1)
    weight = 1 / fit.white_scale[: observed.size, None]
    coefficients = np.linalg.lstsq(powers[: observed.size] * weight, differences.T * weight)[0]
    return (curves - (powers @ coefficients).T)[:, observed.size :]


def curve_band(quotes: Quotes, planet: str, time: np.ndarray, folded: bool) -> np.ndarray | None:
    """Return (2, times): the lower and upper edges of the 68% band of one planet's curve, in m/s.

    A `folded` band repeats with the period. It comes from the draws if there are any, and otherwise
    from the fit's covariance. It is None if the error of K is then over three times K.
    """
    fit = quotes.solution
    curves_of = _folded_curves if folded else aligned_curves
    if quotes.posterior:
        curves = curves_of(fit, planet, drawn_orbits(quotes, planet, _BAND_DRAWS), time)
        return np.quantile(curves, ONE_SIGMA, axis=0)
    name = kinds.AMPLITUDE.of(planet)
    amplitude = fit.estimate([name])[name]
    if amplitude.error > 3 * amplitude.value:
        return None
    thetas = np.vstack((fit.theta, fit.theta + _LINEAR_STEP * fit.covariance_root.T))
    curves = curves_of(fit, planet, _orbits(fit.layout, thetas, planet), time)
    error = np.linalg.norm(curves[1:] - curves[0], axis=0) / _LINEAR_STEP
    return curves[0] + np.outer([-1, 1], error)
