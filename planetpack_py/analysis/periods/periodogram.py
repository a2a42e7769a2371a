"""The likelihood-ratio periodogram, sinusoidal or multiharmonic: Baluev 2013, section 4."""

import numpy as np

from planetpack_py.analysis.fitting.covariance import Noise
from planetpack_py.analysis.fitting.fit import Fit, nearest_maximum
from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.fitting.local_maximum import CLOSE
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.false_alarm import FalseAlarm
from planetpack_py.analysis.periods.orbit_sums import NodeSums
from planetpack_py.analysis.periods.peaks import (
    Peak,
    Periodogram,
    distinct,
    local_maxima,
    ranked,
    refine_maxima,
    sinusoid_orbit,
)
from planetpack_py.analysis.periods.trial_signal import (
    caveats,
    holds_noise,
    linearised,
    start_without_signal,
    with_noise_held,
    with_sinusoids,
)
from planetpack_py.execution import cost
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.fitting import marquardt
from planetpack_py.kernels.periods.periodogram import scan_share
from planetpack_py.model.layout import Layout

OVERSAMPLE = 10
_FIRST_SLICE = 1e-3  # seconds
_HILLS = 100
# Under a process: the hills that are refitted beyond those wanted, and those of a scan without it.
_HELD_HILLS, _WHITE_HILLS = 15, 8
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
        self,
        frequency: np.ndarray,
        tolerance: float = _PEAK_TOLERANCE,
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


def _linear_rows(fit: Fit, base: LinearBase, grid: np.ndarray, workers: Workers) -> np.ndarray:
    """As the scanner's, for a sinusoid beside the linearised model, but with K for amplitudes."""
    sums = NodeSums(base)
    share, cosine, sine = sums.solved(np.column_stack((grid, 0 * grid, 0 * grid)), workers)
    power = base.power(share) if fit.layout.free.size > fit.dof else share * sums.misfit / 2
    return np.column_stack((power, np.full(grid.size, marquardt.CONVERGED), cosine, sine))


def _held_rows(scanner: _Scanner, grid: np.ndarray) -> np.ndarray:
    if scanner.harmonics > 1:
        return scanner.rows(grid, _TABLE_TOLERANCE, "periodogram", held=True)
    return _linear_rows(scanner.fit, LinearBase.of(scanner.fit), grid, scanner.workers)


def _refitted_hills(
    scanner: _Scanner, grid: np.ndarray, held: np.ndarray, count: int
) -> np.ndarray:
    """The full power on the best hills, and -inf elsewhere.

    A process that was fitted without a planet has absorbed part of it. So the hills go well down
    the list, and include those that there would be with no process.
    """
    fit = scanner.fit
    spread = np.bincount(fit.data.index, fit.correlated_part**2) / np.diff(fit.data.starts)
    white = LinearBase.of(fit, Noise.white(fit.noise.white_variance + spread[fit.data.index]))
    plain = local_maxima(_linear_rows(fit, white, grid, scanner.workers)[:, 0])[:_WHITE_HILLS]
    hills = np.union1d(local_maxima(held)[: count + _HELD_HILLS], plain)
    height, power = scanner.rows(grid[hills], _TABLE_TOLERANCE)[:, 0], np.full(grid.size, -np.inf)
    order = np.argsort(-np.nan_to_num(height, nan=-np.inf), kind="stable")
    best = distinct(grid[hills], order, fit.data.span, count + 1)
    power[hills[best]] = height[best]
    return power


def highest_peaks(
    fit: Fit, band: Band, workers: Workers, oversample: float, count: int
) -> list[Peak]:
    """The periodogram's peaks without its table, which is far quicker beside many planets.

    A linear scan at the base fit's weights picks the hills on which the whole model is refitted.
    """
    grid, scanner = band.grid(oversample), _Scanner(linearised(fit, workers), 1, workers)
    linear = _linear_rows(fit, LinearBase.of(fit), grid, workers)[:, 0]
    if holds_noise(fit):
        return _listed_peaks(
            fit, scanner, band, grid, _refitted_hills(scanner, grid, linear, count), count
        )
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
    held = holds_noise(fit) and band.width > 0
    seconds = grid.size * cost.fit_seconds(scanner.layout, cost.NEARBY, held)
    cost.require_finishable(
        seconds, f"a grid of {grid.size:,} frequencies", "raise pmin= or lower oversample="
    )
    if held:
        rows = _held_rows(scanner, grid)
        height = _refitted_hills(scanner, grid, rows[:, 0], peaks)
    else:
        rows = scanner.rows(
            grid, _TABLE_TOLERANCE if band.width else _PEAK_TOLERANCE, "periodogram"
        )
        height = rows[:, 0]
    alarm = FalseAlarm.of(fit, band, harmonics)
    listed = _listed_peaks(fit, scanner, band, grid, height, peaks)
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
        held or bool(fit.model.interacting),
    )
