"""The Keplerian periodogram's leading peaks alone: the screen picks the few cells to polish."""

from collections.abc import Callable

import numpy as np

from planetpack_py.analysis.fitting.covariance import Noise
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.keplerian import CellSearch, Effort, full_refit
from planetpack_py.analysis.periods.peaks import distinct, local_maxima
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

_LAYERS = np.array([0.5, 0.73, 0.86])  # each finds the eccentricities about it
_ROWS = 2.0  # screened frequencies in eta^3 / T
_CLOSEST = 1.5  # days: tides soon round an orbit whose periastron is nearer than this circle
_SLOW = 0.2  # of the span: the screen allows for planets with longer periods, as they absorb most
_EFFORT = Effort(candidates=6)
_REFITTED = 2  # peaks, where refitting the noise is slow


def _slow_part(fit: Fit) -> LinearBase:
    layout, free = fit.layout, fit.layout.free[: fit.dof]
    chosen = within(free, layout.slots.linear)
    for planet in fit.model.planets:
        if fit.model.orbit(planet).period > _SLOW * fit.data.span:
            chosen |= within(free, layout.slots.orbit(planet).span)
    # An orbit's overlap with the residuals is exact so, and only its own length is approximate.
    weight = fit.noise.inverse_diagonal()
    velocity = fit.noise.solve(fit.residuals) / weight
    return LinearBase(fit.data, Noise.white(1 / weight), fit.jacobian[chosen], velocity)


def _hills(
    base: LinearBase, band: Band, log_prior: Callable[[Orbit], float], count: int, workers: Workers
) -> np.ndarray:
    e, found = _LAYERS, []
    screen = new_screen(base, e, phase_counts(e))
    for layer, (shape, narrow) in enumerate(zip(e.tolist(), sharpness(e).tolist(), strict=True)):
        high = min(band.high, (1 - shape) ** 1.5 / _CLOSEST)
        grid = band.between(band.low, max(high, band.low)).grid(_ROWS * narrow)
        power = base.power(screened_gains(screen, layer, grid, workers), 4)
        for k in local_maxima(power)[: 3 * count].tolist():
            prior = log_prior(Orbit(1 / grid[k], 1.0, shape, 0.0, 0.0, 0.0))
            found.append((grid[k], power[k], power[k] + prior))
    frequency, power, mass = np.array(found).T
    # The highest peak gives the FAP, and the most probable the period.
    order = np.append(np.argsort(-power, kind="stable")[:1], np.argsort(-mass, kind="stable"))
    return frequency[distinct(frequency, order, band.span, count)]


def screened_peaks(
    fit: Fit, band: Band, log_prior: Callable[[Orbit], float], count: int, workers: Workers
) -> list[tuple[Orbit, float]]:
    """Orbits and their Z~."""
    linear = linearised(fit, workers)
    hills = _hills(_slow_part(linear), band, log_prior, count, workers)
    search = CellSearch(linear, band, _EFFORT, workers)
    cells = np.zeros((hills.size, CELL_COLUMNS))
    cells[:, [LOW, HIGH]] = np.add.outer(hills, np.array([-0.5, 0.5]) / band.span).clip(
        band.low, band.high
    )
    search.run(cells, TABLE_TOLERANCE)
    found = sorted(search.orbits(cells), key=lambda x: -x[1] - log_prior(x[0]))
    if fit.layout.costly_noise or fit is not linear:
        return [full_refit(fit, orbit, band, workers) for orbit, _ in found[:_REFITTED]]
    return found
