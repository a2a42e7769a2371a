"""A periodogram under a process: a scan with the noise held, and refits of its best hills."""

import numpy as np

from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.fitting.local_maximum import CLOSE
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.lomb_scargle import WeightedSeries
from planetpack_py.analysis.periods.peaks import distinct, local_maxima
from planetpack_py.analysis.periods.scanner import TABLE_TOLERANCE, Scanner, linear_rows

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
    fit, seen = scanner.fit, scanner.fit.data.velocities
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


def refitted_peaks(
    scanner: Scanner, band: Band, grid: np.ndarray, held: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies and the rows of the highest peaks, with everything refitted."""
    hills, rows = _best_hills(scanner, grid, held, count)
    if scanner.harmonics > 1:
        height = np.full(grid.size, -np.inf)
        height[hills] = rows[:, 0]
        return scanner.peaks(band, grid, height, count)
    return scanner.freed(band, grid[hills], rows, count, CLOSE)
