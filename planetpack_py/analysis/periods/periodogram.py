"""The likelihood-ratio periodogram, sinusoidal or multiharmonic: Baluev 2013, section 4."""

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit, nearest_maximum
from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.fitting.local_maximum import CLOSE
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.false_alarm import FalseAlarm
from planetpack_py.analysis.periods.held_noise import held_rows, refitted_peaks
from planetpack_py.analysis.periods.peaks import (
    Peak,
    Periodogram,
    local_maxima,
    ranked,
    sinusoid_orbit,
)
from planetpack_py.analysis.periods.scanner import (
    PEAK_TOLERANCE,
    TABLE_TOLERANCE,
    Scanner,
    linear_rows,
)
from planetpack_py.analysis.periods.trial_signal import (
    caveats,
    linearised,
    with_sinusoids,
)
from planetpack_py.execution import cost
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.fitting import marquardt
from planetpack_py.model.packing.layout import Layout

OVERSAMPLE = 10
_HILLS = 100


def _full_refit(fit: Fit, frequency: float, row: np.ndarray, workers: Workers) -> np.ndarray:
    """A row of the linearised scan, fitted again with the N-body model itself."""
    model = with_sinusoids(fit, 1 / frequency, (row.size - 2) // 2)
    names = [name for term in model.terms for name in term.coefficients][2 - row.size :]
    layout = Layout(fit.data, model.with_values(dict(zip(names, row[2:].tolist(), strict=True))))
    model, maximum = nearest_maximum(layout, workers, budget=12, slack=CLOSE)
    power = fit.gain(maximum.loglik, layout.dof)
    return np.array([power, row[1], *(model.values[name] for name in names)])


def _listed_peaks(
    fit: Fit, scanner: Scanner, band: Band, frequency: np.ndarray, rows: np.ndarray
) -> list[Peak]:
    found = []
    for f, row in zip(frequency.tolist(), rows, strict=True):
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
    grid, scanner = band.grid(oversample), Scanner(linearised(fit, workers), 1, workers)
    linear = linear_rows(fit, LinearBase.of(fit), grid, workers)[:, 0]
    if fit.layout.costly_noise:
        return _listed_peaks(
            fit, scanner, band, *refitted_peaks(scanner, band, grid, linear, count)
        )
    hills = local_maxima(linear)[:_HILLS, None] + np.arange(-2, 3)
    chosen, power = np.unique(hills.clip(0, grid.size - 1)), np.full(grid.size, -np.inf)
    power[chosen] = scanner.rows(grid[chosen], TABLE_TOLERANCE)[:, 0]
    return _listed_peaks(fit, scanner, band, *scanner.peaks(band, grid, power, count))


def periodogram(
    fit: Fit,
    band: Band,
    workers: Workers,
    harmonics: int = 1,
    oversample: float = OVERSAMPLE,
    peaks: int = 5,
) -> Periodogram:
    grid = band.grid(oversample * harmonics)
    scanner = Scanner(linearised(fit, workers), harmonics, workers)
    held = fit.layout.costly_noise and band.width > 0
    seconds = grid.size * cost.fit_seconds(scanner.layout, cost.NEARBY, held)
    cost.require_finishable(
        seconds, f"a grid of {grid.size:,} frequencies", "raise pmin= or lower oversample="
    )
    if held:
        rows = held_rows(scanner, grid)
        best = refitted_peaks(scanner, band, grid, rows[:, 0], peaks)
    else:
        rows = scanner.rows(grid, TABLE_TOLERANCE if band.width else PEAK_TOLERANCE, "periodogram")
        best = scanner.peaks(band, grid, rows[:, 0], peaks)
    alarm = FalseAlarm.of(fit, band, harmonics)
    listed = _listed_peaks(fit, scanner, band, *best)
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
