"""The likelihood-ratio periodogram, sinusoidal or multiharmonic: Baluev 2013, section 4."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit, summit_of
from planetpack_py.analysis.periods import trial_signal as base
from planetpack_py.analysis.periods.band import (
    Band,
    Peak,
    distinct,
    local_maxima,
    marks_of,
    require_finishable,
)
from planetpack_py.analysis.periods.false_alarm import FalseAlarm
from planetpack_py.analysis.periods.orbit_sums import NodeSums
from planetpack_py.analysis.periods.screening import LinearBase
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.fitting import marquardt
from planetpack_py.kernels.periods.periodogram import scan, scan_share
from planetpack_py.model.layout import Layout
from planetpack_py.model.model import Orbit

OVERSAMPLE = 10
_HILLS = 100


@dataclass(frozen=True)
class Periodogram:
    band: Band
    frequency: np.ndarray
    power: np.ndarray
    columns: dict[str, np.ndarray]
    peaks: list[Peak]
    level: Callable[[float], float]  # the power that has a given false-alarm probability
    bandwidth: float
    effective_span: float
    warnings: tuple[str, ...]


def refine_maxima(
    power_at: Callable[[np.ndarray], np.ndarray],
    grid: np.ndarray,
    power: np.ndarray,
    band: Band,
    count: int,
) -> np.ndarray:
    """The frequencies of the highest distinct maxima, found off the grid, best first."""
    # A maximum that the grid cut low can overtake others, so more are refined than are wanted.
    frequency = grid[distinct(grid, local_maxima(power), band.span, 2 * count + 4)]
    if grid.size == 1 or not frequency.size:
        return frequency
    step = grid[1] - grid[0]
    # Parabolas through ever closer triples. A strong peak is sharper than a parabola, and takes
    # more.
    for _ in range(12):
        step /= 2
        trials = frequency[:, None] + step * np.arange(-1, 2)
        heights = np.nan_to_num(power_at(np.abs(trials).ravel()).reshape(trials.shape), nan=-1e300)
        left, height, right = heights.T
        bend = np.maximum(2 * height - left - right, 1e-300)
        shift = np.clip(right - left, -3 * bend, 3 * bend) / (2 * bend)
        moved = np.clip(
            frequency + step * np.where(bend > 1e-300, shift, np.sign(right - left)),
            band.low,
            band.high,
        )
        change, frequency = np.abs(moved - frequency).max(), moved
        if change * band.span < 3e-6:
            break
        step = min(step, max(8 * change, step / 8))
    return frequency[distinct(frequency, np.argsort(-height, kind="stable"), band.span, count)]


def sinusoid_orbit(frequency: float, cosine: float, sine: float, epoch: float) -> Orbit:
    longitude = math.degrees(math.atan2(-sine, cosine)) % 360
    return Orbit(1 / frequency, math.hypot(cosine, sine), 0.0, 0.0, longitude, epoch)


def ranked(
    found: list[tuple[Orbit, float]], band: Band, log10_fap: Callable[[float], np.ndarray]
) -> list[Peak]:
    found = sorted(found, key=lambda item: -item[1])
    marks = marks_of([1 / orbit.period for orbit, _ in found], band)
    return [
        Peak(orbit, float(z), float(log10_fap(z)), mark)
        for (orbit, z), mark in zip(found, marks, strict=True)
    ]


class _Scanner:
    def __init__(self, fit: Fit, harmonics: int, workers: Workers) -> None:
        self.fit, self.harmonics, self.workers = fit, harmonics, workers
        self.layout = Layout(fit.data, base.with_sinusoids(fit, 1.0, harmonics))
        self.layout.require_freedom()
        last = self.layout.linear_slots
        self.theta = base.start_without_signal(
            self.layout, range(last - 2 * harmonics, last), workers
        )

    def rows(self, frequency: np.ndarray, tolerance: float = 1e-9, label: str = "") -> np.ndarray:
        """For each frequency: Z~, the fit's status, and the harmonics' amplitudes."""
        out = np.empty((frequency.size, 2 + 2 * self.harmonics))
        count = self.fit.data.count
        for part in self.workers.slices(
            label, frequency.size, 1 + 20_000 // (count * self.theta.size)
        ):
            self.workers.launch(
                scan,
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
    model = base.with_sinusoids(fit, 1 / frequency, (row.size - 2) // 2)
    names = [name for term in model.terms for name in term.coefficients][2 - row.size :]
    layout = Layout(fit.data, model.with_values(dict(zip(names, row[2:].tolist(), strict=True))))
    model, summit = summit_of(layout, workers, budget=12, slack=100)
    power = fit.gain(summit.loglik, layout.dof)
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
    alarm = FalseAlarm(base.bandwidth(fit, band.width)[0], scanner.harmonics)
    return ranked(found, band, alarm.log10)


def highest_peaks(
    fit: Fit, band: Band, workers: Workers, oversample: float, count: int
) -> list[Peak]:
    """The periodogram's peaks without its table, which is far quicker beside many planets.

    A linear scan at the base fit's weights picks the hills on which the whole model is refitted.
    """
    grid, scanner = band.grid(oversample), _Scanner(base.linearised(fit, workers), 1, workers)
    sums = NodeSums(LinearBase(fit.data, fit.noise, fit.jacobian, fit.residuals))
    linear = sums.share(np.column_stack((grid, 0 * grid, 0 * grid)), workers)
    hills = local_maxima(linear)[:_HILLS, None] + np.arange(-2, 3)
    chosen, power = np.unique(hills.clip(0, grid.size - 1)), np.full(grid.size, -np.inf)
    power[chosen] = scanner.rows(grid[chosen], 1e-3)[:, 0]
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
    scanner = _Scanner(base.linearised(fit, workers), harmonics, workers)
    cost = 2e-10 * grid.size * fit.data.count * (scanner.theta.size + 10) ** 2
    size = f"a grid of {grid.size:,} frequencies"
    require_finishable(cost, size, "raise pmin= or lower oversample=")
    # The rise still promised is added to each value, which leaves an error far below this.
    rows = scanner.rows(grid, 1e-3 if band.width else 1e-9, "periodogram")
    width, span = base.bandwidth(fit, band.width)
    converged = rows[:, 1] == marquardt.CONVERGED
    return Periodogram(
        band,
        grid,
        rows[:, 0].copy(),
        {"K": np.hypot(rows[:, 2], rows[:, 3]), "converged": converged.astype(int)},
        _listed_peaks(fit, scanner, band, grid, rows[:, 0], peaks),
        FalseAlarm(width, harmonics).level,
        width,
        span,
        base.caveats(fit, int((~converged).sum()), grid.size),
    )
