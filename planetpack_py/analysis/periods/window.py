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
    """The grid, |sum of w exp(2 pi i f t)|^2 / (sum of w)^2, and its highest maxima."""
    series, grid = WeightedSeries(data.time, data.values, data.error), band.grid(oversample)
    sums = trigonometric_sums(series.points, grid, workers)[:2, : grid.size]
    power = np.minimum((sums**2).sum(0), 1)
    highest = local_maxima(power)
    return grid, power, highest[(highest > 0) | (grid.size == 1)][:peaks]
