"""The spectral window, whose peaks are the spacings that make aliases."""

import numpy as np

from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.fourier import trigonometric_sums
from planetpack_py.analysis.periods.lomb_scargle import WeightedSeries
from planetpack_py.analysis.periods.peaks import local_maxima
from planetpack_py.execution.workers import Workers
from planetpack_py.model.data.datasets import Data


def window(
    data: Data, band: Band, workers: Workers, oversample: float, peaks: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Compute the spectral window |sum of w exp(2 pi i f t)|^2 / (sum of w)^2, for w = 1/error^2.

    Returns the frequencies, the window at each, and the indices of its highest `peaks` maxima. A
    maximum at the lowest frequency is left out, being as a rule the flank of the peak at zero.
    """
    series = WeightedSeries(data.time, data.values, data.error)
    grid = band.grid(oversample)
    real_and_imaginary = trigonometric_sums(series.points, grid, workers)[:2, : grid.size]
    power = np.minimum((real_and_imaginary**2).sum(0), 1)
    maxima = local_maxima(power)
    if grid.size > 1:
        maxima = maxima[maxima > 0]
    return grid, power, maxima[:peaks]
