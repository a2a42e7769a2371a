"""A periodogram under costly noise: a scan with the noise fixed, and refits of its best peaks.

A row is that of `Scanner.rows`: Z~, the fit's status, and the harmonics' amplitudes in m/s.

ln L~ is the modified log-likelihood, and Z~ its ratio statistic: see analysis.fitting.fit.
"""

import numpy as np

from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.fitting.local_maximum import CLOSE
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.lomb_scargle import WeightedSeries
from planetpack_py.analysis.periods.peaks import distinct_peaks, local_maxima
from planetpack_py.analysis.periods.scanner import TABLE_TOLERANCE, Scanner, linear_rows

_EXTRA_FIXED_NOISE_PEAKS = 15  # of the scan, refitted beyond the number that is wanted
_WHITE_NOISE_PEAKS = 8  # of a scan without the Gaussian process, refitted as well
# The rise in ln L~ at which a refit stops, where only the order of the peaks matters. The rise
# that the next step predicts is added to the result.
_RANKING_TOLERANCE = 0.3


def fixed_noise_rows(scanner: Scanner, grid: np.ndarray) -> np.ndarray:
    """Return a row for each frequency, with the noise parameters fixed at the base fit's values."""
    if scanner.harmonics > 1:
        return scanner.rows(grid, TABLE_TOLERANCE, "periodogram", noise_fixed=True)
    return linear_rows(scanner.fit, LinearBase.of(scanner.fit), grid, scanner.workers)


def _best_maxima(
    scanner: Scanner, grid: np.ndarray, fixed_noise_power: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The grid indices and rows of the best `count` + 1 maxima, with the noise roughly refitted.

    A process that was fitted without a planet has absorbed part of it. So the candidates go well
    down the list, and include the peaks that there would be with no process.
    """
    fit = scanner.fit
    data = fit.data.velocities
    variance = fit.noise.white_variance[: data.count] + fit.correlated_part[: data.count].var()
    series = WeightedSeries(data.time, fit.velocity_residuals, np.sqrt(variance))
    white_noise_power = series.power(grid, scanner.workers)
    candidates = np.union1d(
        local_maxima(fixed_noise_power)[: count + _EXTRA_FIXED_NOISE_PEAKS],
        local_maxima(white_noise_power)[:_WHITE_NOISE_PEAKS],
    )
    rows = scanner.rows(grid[candidates], _RANKING_TOLERANCE)
    order = np.argsort(-np.nan_to_num(rows[:, 0], nan=-np.inf), kind="stable")
    best = distinct_peaks(grid[candidates], order, fit.data.span, count + 1)
    return candidates[best], rows[best]


def refitted_peaks(
    scanner: Scanner, band: Band, grid: np.ndarray, fixed_noise_power: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the frequencies and the rows of the highest `count` peaks, with everything refitted.

    `fixed_noise_power` is Z~ on the grid, from a scan that did not refit the noise.
    """
    maxima, rows = _best_maxima(scanner, grid, fixed_noise_power, count)
    if scanner.harmonics > 1:
        power = np.full(grid.size, -np.inf)
        power[maxima] = rows[:, 0]
        return scanner.peaks(band, grid, power, count)
    return scanner.with_free_frequency(band, grid[maxima], rows, count, CLOSE)
