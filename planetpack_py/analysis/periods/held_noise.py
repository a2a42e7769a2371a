"""A periodogram under a process: a scan with the noise held, and refits of its best hills."""

from dataclasses import replace

import numpy as np

from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.fitting.local_maximum import CLOSE, maximise
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.lomb_scargle import WeightedSeries
from planetpack_py.analysis.periods.peaks import distinct, local_maxima
from planetpack_py.analysis.periods.scanner import TABLE_TOLERANCE, Scanner, linear_rows
from planetpack_py.analysis.periods.trial_signal import TRIAL, signal_layout
from planetpack_py.model.model import Orbit

# The hills that are refitted beyond those wanted, and those of a scan without the process.
_HELD_HILLS, _WHITE_HILLS = 15, 8
_RANKING = 0.3  # a rise in ln L~ that is added as promised, where only the hills' order matters


def held_rows(scanner: Scanner, grid: np.ndarray) -> np.ndarray:
    if scanner.harmonics > 1:
        return scanner.rows(grid, TABLE_TOLERANCE, "periodogram", held=True)
    return linear_rows(scanner.fit, LinearBase.of(scanner.fit), grid, scanner.workers)


def _best_hills(
    scanner: Scanner, grid: np.ndarray, held: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Their places in the grid and their rows, once the noise is roughly refitted.

    A process that was fitted without a planet has absorbed part of it. So the hills go well down
    the list, and include those that there would be with no process.
    """
    fit, seen = scanner.fit, scanner.fit.data.observed
    error = np.sqrt(
        fit.noise.white_variance[: seen.count] + fit.correlated_part[: seen.count].var()
    )
    plain = WeightedSeries(seen.time, fit.velocity_residuals, error, True).power(
        grid, scanner.workers
    )
    hills = np.union1d(
        local_maxima(held)[: count + _HELD_HILLS], local_maxima(plain)[:_WHITE_HILLS]
    )
    rows = scanner.rows(grid[hills], _RANKING)
    order = np.argsort(-np.nan_to_num(rows[:, 0], nan=-np.inf), kind="stable")
    best = distinct(grid[hills], order, fit.data.span, count + 1)
    return hills[best], rows[best]


def _with_free_frequency(
    scanner: Scanner, band: Band, frequency: np.ndarray, rows: np.ndarray
) -> None:
    """Refit each sinusoid in full, as a circular orbit."""
    fit = scanner.fit
    layout = signal_layout(
        fit, Orbit(1.0, 0.0, 0.0, 0.0, 0.0, fit.model.epoch), replace(band, emax=None)
    )
    n, cosine, phase, e, sine = layout.planet_slot(TRIAL) + np.arange(5)
    problem = layout.problem._replace(free=np.setdiff1d(layout.free, (phase, e)))
    for index, row in enumerate(rows):
        f, theta = frequency[index], layout.theta.copy()
        theta[[n, cosine, sine]] = 2 * np.pi * f, row[2], -row[3]
        layout.limits[:2, n] = (
            2 * np.pi * np.clip(f + np.array([-0.5, 0.5]) / band.span, band.low, band.high)
        )
        top = maximise(layout, scanner.workers, problem, theta, slack=CLOSE)
        frequency[index] = top.theta[n] / (2 * np.pi)
        row[[0, 2, 3]] = fit.gain(top.loglik, layout.dof), top.theta[cosine], -top.theta[sine]


def refitted_peaks(
    scanner: Scanner, band: Band, grid: np.ndarray, held: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies and the rows of the highest peaks, with everything refitted."""
    hills, rows = _best_hills(scanner, grid, held, count)
    if scanner.harmonics > 1:
        height = np.full(grid.size, -np.inf)
        height[hills] = rows[:, 0]
        return scanner.peaks(band, grid, height, count)
    frequency = grid[hills]
    _with_free_frequency(scanner, band, frequency, rows)
    best = distinct(frequency, np.argsort(-rows[:, 0], kind="stable"), band.span, count)
    return frequency[best], rows[best]
