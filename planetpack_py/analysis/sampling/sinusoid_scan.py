"""A quick look for the sinusoids that could be added to a fit, with its model linearised.

Z~ is the log-likelihood ratio, about delta ln L: see analysis.fitting.fit.
"""

from typing import NamedTuple

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.lomb_scargle import WeightedSeries
from planetpack_py.analysis.periods.peaks import local_maxima, sinusoid_orbit
from planetpack_py.analysis.periods.scanner import linear_rows
from planetpack_py.execution.workers import Workers
from planetpack_py.model.model import Orbit

OVERSAMPLING = 4  # frequencies in each 1/T, where T is the data's span
_LARGEST_GRID = 400_000  # frequencies
_FEW_POINTS = 100  # with fewer, the exact scan is as quick as the fast one
# Points times frequencies, up to which correlated noise gets the exact scan. The fast one ranks a
# peak too low where a process has much power.
_MOST_EXACT_VALUES = 5e7
_PEAKS = 60  # the highest peaks of the grid, which are looked at more closely
_FINE_STEPS = 9  # frequencies across one step of the grid, among which a peak is located


class SinusoidPeak(NamedTuple):
    """A circular orbit, and how well it fits."""

    power: float  # its Z~
    orbit: Orbit


def _white_residuals(fit: Fit) -> WeightedSeries:
    """The velocities' residuals, less the conditional mean of any Gaussian processes."""
    time = fit.data.velocities.time
    variance = fit.noise.white_variance
    residuals = variance * fit.noise.solve(fit.residuals)
    return WeightedSeries(time, residuals[: time.size], np.sqrt(variance[: time.size]))


class SinusoidScan:
    """A periodogram on an even `grid` across a band, in cycles a day.

    A large grid has only the Lomb-Scargle power of the residuals, which serves to rank the
    peaks. Those that are listed are fitted jointly with `base`, the linearised model.
    """

    def __init__(self, fit: Fit, band: Band, workers: Workers) -> None:
        self._fit = fit
        self._workers = workers
        self.base = LinearBase.of(fit)
        count = int(min(OVERSAMPLING * band.width * band.span, _LARGEST_GRID)) + 2
        self.grid = np.linspace(band.low, band.high, count)
        points = fit.data.velocities.count
        is_affordable = fit.noise.correlated and count * points < _MOST_EXACT_VALUES
        if is_affordable or points < _FEW_POINTS:
            self._rough = linear_rows(fit, self.base, self.grid, workers)[:, 0]
        else:
            self._rough = _white_residuals(fit).power(self.grid, workers)

    def peaks(self, part: np.ndarray | slice = slice(None)) -> list[SinusoidPeak]:
        """The highest peaks in one stretch of the grid, the highest first. It may be at an end."""
        grid = self.grid[part]
        rough = self._rough[part]
        places = np.union1d(local_maxima(rough)[:_PEAKS], [rough.argmax()])
        offsets = (self.grid[1] - self.grid[0]) * np.linspace(-0.5, 0.5, _FINE_STEPS)
        fine = (grid[places, None] + offsets).clip(grid[0], grid[-1])
        rows = linear_rows(self._fit, self.base, fine.ravel(), self._workers)
        rows = rows.reshape(*fine.shape, -1)
        best = np.arange(len(fine)), rows[..., 0].argmax(1)
        peaks = (
            SinusoidPeak(power, sinusoid_orbit(frequency, cosine, sine, self.base.centre))
            for frequency, (power, _, cosine, sine) in zip(
                fine[best].tolist(), rows[best].tolist(), strict=True
            )
        )
        return sorted(peaks, key=lambda peak: -peak.power)
