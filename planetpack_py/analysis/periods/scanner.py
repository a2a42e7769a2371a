"""The whole model refitted beside a sinusoid at given frequencies, and its linear approximation."""

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.orbit_sums import NodeSums
from planetpack_py.analysis.periods.peaks import refine_maxima
from planetpack_py.analysis.periods.trial_signal import (
    start_without_signal,
    with_noise_held,
    with_sinusoids,
)
from planetpack_py.execution import cost
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.fitting import marquardt
from planetpack_py.kernels.periods.periodogram import scan_share
from planetpack_py.model.layout import Layout

# Rises in ln L~ not worth a step: for a listed peak, and for the table. The rise still promised is
# added to each value, which leaves an error far below these.
PEAK_TOLERANCE, TABLE_TOLERANCE = 1e-9, 1e-3
_FIRST_SLICE = 1e-3  # seconds


class Scanner:
    def __init__(self, fit: Fit, harmonics: int, workers: Workers) -> None:
        self.fit, self.harmonics, self.workers = fit, harmonics, workers
        self.layout = Layout(fit.data, with_sinusoids(fit, 1.0, harmonics))
        self.layout.require_freedom()
        last = self.layout.linear_slots
        self.theta = start_without_signal(self.layout, range(last - 2 * harmonics, last), workers)

    def rows(
        self,
        frequency: np.ndarray,
        tolerance: float = PEAK_TOLERANCE,
        label: str = "",
        held: bool = False,
    ) -> np.ndarray:
        """For each frequency: Z~, the fit's status, and the harmonics' amplitudes."""
        out = np.empty((frequency.size, 2 + 2 * self.harmonics))
        problem = with_noise_held(self.layout) if held else self.layout.problem
        first = 1 + int(_FIRST_SLICE / cost.fit_seconds(self.layout, cost.NEARBY))
        for part in self.workers.slices(label, frequency.size, first):
            self.workers.launch(
                scan_share,
                problem,
                self.theta,
                frequency[part],
                tolerance,
                out[part],
            )
        out[:, 0] = self.fit.gain(out[:, 0], self.layout.dof)
        return out

    def peaks(
        self, band: Band, grid: np.ndarray, height: np.ndarray, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The frequencies and the rows of the highest maxima, found off the grid."""
        frequency = refine_maxima(lambda f: self.rows(f)[:, 0], grid, height, band, count)
        return frequency, self.rows(frequency)


def linear_rows(fit: Fit, base: LinearBase, grid: np.ndarray, workers: Workers) -> np.ndarray:
    """As the scanner's, for a sinusoid beside the linearised model, but with K for amplitudes."""
    sums = NodeSums(base)
    share, cosine, sine = sums.sinusoids(grid, workers)
    power = base.power(share) if fit.layout.free.size > fit.dof else share * sums.misfit / 2
    return np.column_stack((power, np.full(grid.size, marquardt.CONVERGED), cosine, sine))
