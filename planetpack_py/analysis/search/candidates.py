"""Orbits that may be worth adding to a hypothesis: the peaks of its conditional periodograms.

A quick approximation covers the whole band. Its highest peaks are then evaluated exactly, with the
noise fixed, and ranked by a rough estimate of their posterior odds.
"""

import math
from typing import NamedTuple

import numpy as np

from planetpack_py.analysis.fitting.covariance import Noise
from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.fourier import trigonometric_sums
from planetpack_py.analysis.periods.peaks import distinct_peaks, local_maxima
from planetpack_py.analysis.periods.screening import (
    new_screen,
    phase_counts,
    screened_gains,
    sharpness,
)
from planetpack_py.analysis.search import priors
from planetpack_py.analysis.search.hypothesis import Planet
from planetpack_py.analysis.search.marginal import Marginal
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.jit.arrays import padded
from planetpack_py.kernels.orbits.charts import ORBIT_SLOTS
from planetpack_py.kernels.orbits.kepler import true_anomalies

_EXACT_PEAKS = 48  # of the approximation, that are evaluated exactly
_PROBES = 24  # frequencies at which the approximation is scaled to the exact value
_SLOW_CYCLES = 40  # within so many cycles in the span, every frequency is evaluated exactly
_AT_ONCE = 200_000  # orbits times bins in one exact evaluation, which bounds its memory
_LAYERS = np.array([0.5, 0.73, 0.86])  # each finds the eccentricities about it
_ROWS = 2.0  # screened frequencies in eta^3 / T
_CLOSEST = 1.5  # days: tides soon round an orbit whose periastron is nearer than this circle
_ECCENTRIC_PEAKS = 3  # of each layer, that are evaluated exactly
_SHAPE_AREA = 0.5  # in the plane of e: the posterior's area, times the gain in log-likelihood


class Candidate(NamedTuple):
    """An orbit beside the hypothesis's own, with the noise's shape fixed and its scale free."""

    planet: Planet
    gain: float  # in the log-likelihood
    log_odds: float  # a rough estimate


class _Fits(NamedTuple):
    """The best amplitudes of orbits, each array (orbits,). The curve is a u + b s."""

    fall: np.ndarray  # in chi^2
    a: np.ndarray  # of u = cos(nu) + e
    b: np.ndarray  # of s = sin(nu)
    length: np.ndarray  # the mean of the two functions' squared lengths under C^-1


def _fitted(marginal: Marginal, frequency: np.ndarray, e: float, phase: np.ndarray) -> _Fits:
    """Exact linear fits of orbits, whose phases are mean anomalies at the epoch, in turns."""
    series = marginal.covariance.model.series
    time = padded(series.time)
    step = max(1, _AT_ONCE // time.size)
    sums = []
    for first in range(0, frequency.size, step):
        part = slice(first, first + step)
        turns = np.outer(frequency[part], time) + phase[part, None]
        waves = np.empty((2, turns.size))
        true_anomalies(turns.ravel(), 1.0, 0.0, e, *waves)
        waves[0] += e
        whitened = marginal.covariance.noise.whiten(
            waves.reshape(2, -1, time.size)[..., : series.count]
        )
        known = whitened @ marginal.basis.T
        products = np.einsum("aij,bij->abi", whitened, whitened)
        rounding = 1e-10 * (products[0, 0] + products[1, 1])
        products -= np.einsum("aij,bij->abi", known, known)
        overlaps = whitened @ marginal.whitened_residuals
        sums.append(
            (products[0, 0] + rounding, products[0, 1], products[1, 1] + rounding, *overlaps)
        )
    uu, us, ss, yu, ys = np.hstack(sums)
    # A wide prior on the amplitudes keeps them finite where the sampling hides one phase.
    ridge = (3 * float(np.ptp(marginal.rows[-1])) + 1e-9) ** -2
    determinant = (uu + ridge) * (ss + ridge) - us * us
    a = ((ss + ridge) * yu - us * ys) / determinant
    b = ((uu + ridge) * ys - us * yu) / determinant
    return _Fits(a * yu + b * ys, a, b, (uu + ss) / 2)


def _gain(marginal: Marginal, fall: np.ndarray) -> np.ndarray:
    """The rise in the log-likelihood for a fall in chi^2, if the noise then changes its scale."""
    spare = marginal.covariance.model.series.spare - ORBIT_SLOTS * len(marginal.hypothesis.planets)
    share = np.clip(fall / max(marginal.chi_squared, 1e-300), 0, 1 - 1e-9)
    return -max(spare - 2, 1) / 2 * np.log1p(-share)


def _log_odds(
    marginal: Marginal, frequency: np.ndarray, amplitude: np.ndarray, gain: np.ndarray
) -> np.ndarray:
    """Laplace's estimate for a circular orbit, from the usual errors of a sinusoid."""
    relative_error = 1 / np.sqrt(2 * np.maximum(gain, 1))
    duration = marginal.covariance.model.series.span / math.sqrt(12)
    period_error = np.minimum(relative_error / (2 * np.pi * frequency * duration), 0.5)
    volume = math.sqrt(2 * math.pi) * relative_error**2 * period_error
    return gain + priors.log_planet_rate(1 / frequency, amplitude) + np.log(volume)


def _ranked(candidates: list[Candidate], span: float, count: int) -> list[Candidate]:
    frequency = np.array([x.planet.frequency for x in candidates])
    order = np.argsort([-x.log_odds for x in candidates], kind="stable")
    return [candidates[k] for k in distinct_peaks(frequency, order, span, count)]


def sinusoid_gains(marginal: Marginal, frequency: np.ndarray) -> np.ndarray:
    """The rise in the log-likelihood from a sinusoid at each frequency, in cycles a day."""
    return _gain(marginal, _fitted(marginal, frequency, 0.0, 0 * frequency).fall)


def _approximate_peaks(
    marginal: Marginal, grid: np.ndarray, count: int, workers: Workers
) -> np.ndarray:
    """The frequencies of the `count` most probable peaks, if a wave's length varied smoothly."""
    series = marginal.covariance.model.series
    pull = marginal.pulls[0]
    points = padded(np.array([series.time, pull, pull]))
    real, imaginary = trigonometric_sums(points, grid, workers)[:2, : grid.size]
    probes = np.geomspace(grid[0], grid[-1], _PROBES)
    lengths = np.maximum(_fitted(marginal, probes, 0.0, 0 * probes).length, 1e-300)
    # A probe at a day or a year finds a narrow dip, which its neighbours must not share.
    lengths[1:-1] = np.median([lengths[:-2], lengths[1:-1], lengths[2:]], axis=0)
    power = real**2 + imaginary**2
    peaks = np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:])) + 1
    length = np.interp(grid[peaks], probes, lengths)
    gain = _gain(marginal, np.minimum(power[peaks] / length, 0.999 * marginal.chi_squared))
    odds = _log_odds(marginal, grid[peaks], np.sqrt(power[peaks]) / length, gain)
    peaks = peaks[np.argsort(-odds, kind="stable")[:count]]
    before, top, after = power[peaks - 1], power[peaks], power[peaks + 1]
    shift = (after - before) / (2 * (2 * top - before - after))
    return grid[peaks] + shift * (grid[1] - grid[0])


def circular_candidates(
    marginal: Marginal, band: Band, oversample: float, count: int, workers: Workers
) -> list[Candidate]:
    """The most probable circular orbits in the band, the best first."""
    grid = band.grid(oversample)
    slow = int(np.searchsorted(grid, band.low + _SLOW_CYCLES / band.span))
    frequency = grid
    if grid.size > slow + 2:
        fast = _approximate_peaks(marginal, grid[slow:], max(count, _EXACT_PEAKS), workers.quiet())
        frequency = np.concatenate((grid[: slow + 2], fast))
    fits = _fitted(marginal, frequency, 0.0, 0 * frequency)
    gain = _gain(marginal, fits.fall)
    amplitude = np.hypot(fits.a, fits.b)
    odds = _log_odds(marginal, frequency, amplitude, gain)
    chosen = [*local_maxima(gain[: slow + 2]).tolist(), *range(slow + 2, frequency.size)]
    candidates = [
        Candidate(
            Planet(2 * math.pi * frequency[k], amplitude[k], math.atan2(-fits.b[k], fits.a[k])),
            float(gain[k]),
            float(odds[k]),
        )
        for k in chosen
    ]
    return _ranked(candidates, band.span, count)


def _as_white_noise(marginal: Marginal) -> LinearBase:
    """White noise in which an orbit's overlap with the residuals is exact, and its length near."""
    series = marginal.covariance.model.series
    data, order = series.by_instrument
    pull, weight = marginal.pulls
    offsets = series.members[:, order].astype(float)
    return LinearBase(data, Noise.white(1 / weight[order]), offsets, (pull / weight)[order])


def _best_phase(marginal: Marginal, frequency: float, e: float) -> Candidate:
    """The exact fit at the best of a layer's phases."""
    phase = np.arange(count := int(phase_counts(np.array(e)))) / count
    fits = _fitted(marginal, np.full(count, frequency), e, phase)
    k = int(fits.fall.argmax())
    omega = math.atan2(-fits.b[k], fits.a[k])
    planet = Planet(
        motion=2 * math.pi * frequency,
        amplitude=math.hypot(fits.a[k], fits.b[k]),
        longitude=2 * math.pi * phase[k] + omega,
        e_cos=e * math.cos(omega),
        e_sin=e * math.sin(omega),
        eccentric=True,
    )
    gain = _gain(marginal, fits.fall[k : k + 1])
    odds = float(_log_odds(marginal, np.array(frequency), np.array(planet.amplitude), gain)[0])
    area = 2 * math.pi * _SHAPE_AREA / max(float(gain[0]), 1) / float(sharpness(np.array(e))) ** 2
    odds += priors.log_shape_density(planet.period, e, True) + math.log(area)
    return Candidate(planet, float(gain[0]), odds)


def eccentric_candidates(
    marginal: Marginal, band: Band, everywhere: bool, count: int, workers: Workers
) -> list[Candidate]:
    """The most probable eccentric orbits, the best first.

    Unless it is to look `everywhere`, it leaves out those that tides would have rounded.
    """
    layers = np.unique(np.minimum(_LAYERS, band.emax or 0.0))
    base = _as_white_noise(marginal)
    screen = new_screen(base, layers, phase_counts(layers))
    candidates = []
    for layer, e in enumerate(layers.tolist()):
        highest = band.high if everywhere else min(band.high, (1 - e) ** 1.5 / _CLOSEST)
        if highest <= band.low:
            continue
        grid = band.between(band.low, highest).grid(_ROWS * float(sharpness(np.array(e))))
        share = screened_gains(screen, layer, grid, workers.quiet())
        score = _gain(marginal, share * marginal.chi_squared) - np.log(grid)
        for k in local_maxima(score, _ECCENTRIC_PEAKS).tolist():
            candidates.append(_best_phase(marginal, float(grid[k]), e))
    return _ranked(candidates, band.span, count) if candidates else []
