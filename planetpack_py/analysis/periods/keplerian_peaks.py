"""The leading peaks of the Keplerian periodogram, found without computing the whole of it."""

from collections.abc import Callable

import numpy as np

from planetpack_py.analysis.fitting.covariance import Noise
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.keplerian import CellSearch, Effort, full_refit
from planetpack_py.analysis.periods.peaks import distinct_peaks, local_maxima
from planetpack_py.analysis.periods.scanner import TABLE_TOLERANCE
from planetpack_py.analysis.periods.screening import (
    new_screen,
    phase_counts,
    screened_gains,
    sharpness,
)
from planetpack_py.analysis.periods.trial_signal import linearised
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.periods.keplerian_search import CELL_COLUMNS, HIGH, LOW
from planetpack_py.model.model import Orbit
from planetpack_py.model.parameters.slots import within

_SCREENED_ECCENTRICITIES = np.array([0.5, 0.73, 0.86])  # each also finds the orbits near it
_SCREEN_OVERSAMPLE = 2.0  # frequencies in the width of a peak, which is (1 - e^2)^1.5 / T
# Days. Tides soon circularise an orbit whose periastron lies inside a circular one of this period.
_TIDAL_PERIOD = 1.5
# In time spans. Known planets of longer period absorb the most of a new signal.
_LONG_PERIOD = 0.2
_LEADING_PEAK_EFFORT = Effort(candidates=6)
_FULLY_REFITTED_PEAKS = 2  # where a full refit is slow: under a noise process, or with N bodies


def _screening_base(fit: Fit) -> LinearBase:
    """A cheap base model for the screen: the linear terms and long orbits, with diagonal noise."""
    layout = fit.layout
    curve_slots = layout.free[: fit.dof]
    refitted = within(curve_slots, layout.slots.linear)
    for planet in fit.model.planets:
        if fit.model.orbit(planet).period > _LONG_PERIOD * fit.data.span:
            refitted |= within(curve_slots, layout.slots.orbit(planet).span)
    # With these weights and values, an orbit's product with the residuals is exact under
    # correlated noise, and only the orbit's own norm is approximate.
    weight = fit.noise.inverse_diagonal()
    velocity = fit.noise.solve(fit.residuals) / weight
    return LinearBase(fit.data, Noise.white(1 / weight), fit.jacobian[refitted], velocity)


def _candidate_frequencies(
    base: LinearBase, band: Band, log_prior: Callable[[Orbit], float], count: int, workers: Workers
) -> np.ndarray:
    """The frequencies of the screen's highest peak and then its most probable, `count` at most."""
    eccentricities = _SCREENED_ECCENTRICITIES
    screen = new_screen(base, eccentricities, phase_counts(eccentricities))
    oversample = _SCREEN_OVERSAMPLE * sharpness(eccentricities)
    maxima = []
    for layer, e in enumerate(eccentricities.tolist()):
        high = min(band.high, (1 - e) ** 1.5 / _TIDAL_PERIOD)
        grid = band.between(band.low, max(high, band.low)).grid(float(oversample[layer]))
        power = base.power(screened_gains(screen, layer, grid, workers), 4)
        for index in local_maxima(power)[: 3 * count].tolist():
            prior = log_prior(Orbit(1 / grid[index], 1.0, e, 0.0, 0.0, 0.0))
            maxima.append((grid[index], power[index], power[index] + prior))
    frequency, power, log_posterior = np.array(maxima).T
    # The highest peak gives the FAP, and the most probable the period.
    highest = np.argsort(-power, kind="stable")[:1]
    order = np.append(highest, np.argsort(-log_posterior, kind="stable"))
    return frequency[distinct_peaks(frequency, order, band.span, count)]


def screened_peaks(
    fit: Fit, band: Band, log_prior: Callable[[Orbit], float], count: int, workers: Workers
) -> list[tuple[Orbit, float]]:
    """Return up to `count` Keplerian orbits that could be added to the fit, each with its Z~.

    A linear screen at a few eccentricities picks the frequencies, and orbits are fitted only
    within 0.5/T of those. They are in falling order of Z~ + `log_prior`. With costly noise or an
    N-body model only the first two are returned, after a full refit that may change that order.
    """
    linear = linearised(fit, workers)
    frequency = _candidate_frequencies(_screening_base(linear), band, log_prior, count, workers)
    search = CellSearch(linear, band, _LEADING_PEAK_EFFORT, workers)
    edges = np.add.outer(frequency, np.array([-0.5, 0.5]) / band.span)
    cells = np.zeros((frequency.size, CELL_COLUMNS))
    cells[:, [LOW, HIGH]] = edges.clip(band.low, band.high)
    search.run(cells, TABLE_TOLERANCE)
    peaks = sorted(search.orbits(cells), key=lambda peak: -peak[1] - log_prior(peak[0]))
    if fit.layout.costly_noise or fit is not linear:
        return [full_refit(fit, orbit, band, workers) for orbit, _ in peaks[:_FULLY_REFITTED_PEAKS]]
    return peaks
