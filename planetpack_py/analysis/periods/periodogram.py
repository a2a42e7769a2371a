"""The likelihood-ratio periodogram, sinusoidal or multiharmonic: Baluev 2013, section 4."""

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit, nearest_maximum
from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.fitting.local_maximum import CLOSE
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.false_alarm import FalseAlarm
from planetpack_py.analysis.periods.orbit_sums import NodeSums
from planetpack_py.analysis.periods.peaks import (
    Peak,
    Periodogram,
    local_maxima,
    ranked,
    refine_maxima,
    sinusoid_orbit,
)
from planetpack_py.analysis.periods.trial_signal import (
    caveats,
    linearised,
    start_without_signal,
    with_sinusoids,
)
from planetpack_py.execution import cost
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.fitting import marquardt
from planetpack_py.kernels.periods.periodogram import scan_share
from planetpack_py.model.layout import Layout

OVERSAMPLE = 10
_HILLS = 100
# Rises in ln L~ not worth a step: for a listed peak, and for the table. The rise still promised is
# added to each value, which leaves an error far below these.
_PEAK_TOLERANCE, _TABLE_TOLERANCE = 1e-9, 1e-3


class _Scanner:
    def __init__(self, fit: Fit, harmonics: int, workers: Workers) -> None:
        self.fit, self.harmonics, self.workers = fit, harmonics, workers
        self.layout = Layout(fit.data, with_sinusoids(fit, 1.0, harmonics))
        self.layout.require_freedom()
        last = self.layout.linear_slots
        self.theta = start_without_signal(self.layout, range(last - 2 * harmonics, last), workers)

    def rows(
        self, frequency: np.ndarray, tolerance: float = _PEAK_TOLERANCE, label: str = ""
    ) -> np.ndarray:
        """For each frequency: Z~, the fit's status, and the harmonics' amplitudes."""
        out = np.empty((frequency.size, 2 + 2 * self.harmonics))
        count = self.fit.data.count
        for part in self.workers.slices(
            label, frequency.size, 1 + 20_000 // (count * self.theta.size)
        ):
            self.workers.launch(
                scan_share,
                self.layout.problem,
                self.theta,
                frequency[part],
                tolerance,
                out[part],
            )
        out[:, 0] = self.fit.gain(out[:, 0], self.layout.dof)
        return out


def _full_refit(fit: Fit, frequency: float, row: np.ndarray, workers: Workers) -> np.ndarray:
    """A row of the linearised scan, fitted again with the N-body model itself."""
    model = with_sinusoids(fit, 1 / frequency, (row.size - 2) // 2)
    names = [name for term in model.terms for name in term.coefficients][2 - row.size :]
    layout = Layout(fit.data, model.with_values(dict(zip(names, row[2:].tolist(), strict=True))))
    model, maximum = nearest_maximum(layout, workers, budget=12, slack=CLOSE)
    power = fit.gain(maximum.loglik, layout.dof)
    return np.array([power, row[1], *(model.values[name] for name in names)])


def _listed_peaks(
    fit: Fit, scanner: _Scanner, band: Band, grid: np.ndarray, height: np.ndarray, count: int
) -> list[Peak]:
    frequency = refine_maxima(lambda f: scanner.rows(f)[:, 0], grid, height, band, count)
    found = []
    for f, row in zip(frequency.tolist(), scanner.rows(frequency), strict=True):
        if fit.model.interacting:
            row = _full_refit(fit, f, row, scanner.workers)
        found.append((sinusoid_orbit(f, row[2], row[3], fit.model.epoch), row[0]))
    return ranked(found, band, FalseAlarm.of(fit, band, scanner.harmonics).log10)


def highest_peaks(
    fit: Fit, band: Band, workers: Workers, oversample: float, count: int
) -> list[Peak]:
    """The periodogram's peaks without its table, which is far quicker beside many planets.

    A linear scan at the base fit's weights picks the hills on which the whole model is refitted.
    """
    grid, scanner = band.grid(oversample), _Scanner(linearised(fit, workers), 1, workers)
    sums = NodeSums(LinearBase.of(fit))
    linear = sums.share(np.column_stack((grid, 0 * grid, 0 * grid)), workers)
    hills = local_maxima(linear)[:_HILLS, None] + np.arange(-2, 3)
    chosen, power = np.unique(hills.clip(0, grid.size - 1)), np.full(grid.size, -np.inf)
    power[chosen] = scanner.rows(grid[chosen], _TABLE_TOLERANCE)[:, 0]
    return _listed_peaks(fit, scanner, band, grid, power, count)


def periodogram(
    fit: Fit,
    band: Band,
    workers: Workers,
    harmonics: int = 1,
    oversample: float = OVERSAMPLE,
    peaks: int = 5,
) -> Periodogram:
    grid = band.grid(oversample * harmonics)
    scanner = _Scanner(linearised(fit, workers), harmonics, workers)
    seconds = grid.size * cost.fit_seconds(scanner.layout, cost.NEARBY)
    cost.require_finishable(
        seconds, f"a grid of {grid.size:,} frequencies", "raise pmin= or lower oversample="
    )
    rows = scanner.rows(grid, _TABLE_TOLERANCE if band.width else _PEAK_TOLERANCE, "periodogram")
    alarm = FalseAlarm.of(fit, band, harmonics)
    listed = _listed_peaks(fit, scanner, band, grid, rows[:, 0], peaks)
    converged = rows[:, 1] == marquardt.CONVERGED
    return Periodogram(
        band,
        grid,
        rows[:, 0].copy(),
        {"K": np.hypot(rows[:, 2], rows[:, 3]), "converged": converged.astype(int)},
        listed,
        alarm.level,
        alarm.bandwidth,
        alarm.effective_span,
        caveats(fit, band, listed, 2 * harmonics, int((~converged).sum()), grid.size),
        bool(fit.model.interacting),
    )
