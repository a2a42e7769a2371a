"""The Keplerian periodogram, with the sparse output of Baluev 2015, section 6."""

import math
from dataclasses import dataclass, replace

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit, nearest_maximum
from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.fitting.local_maximum import CLOSE
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.false_alarm import FalseAlarm
from planetpack_py.analysis.periods.peaks import Peak, Periodogram, distinct, local_maxima, ranked
from planetpack_py.analysis.periods.screening import layers, new_screen, phase_counts, sharpness
from planetpack_py.analysis.periods.trial_signal import (
    TRIAL,
    caveats,
    linearised,
    signal_layout,
    start_without_signal,
    with_noise_held,
)
from planetpack_py.execution import cost
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.fitting.marquardt import CONVERGED
from planetpack_py.kernels.periods import keplerian_search as kernel
from planetpack_py.kernels.periods.keplerian_search import HIGH, LOG_LIKELIHOOD, LOW, ORBIT, STATUS
from planetpack_py.kernels.rounding import WHOLE
from planetpack_py.model.model import Orbit

# Rises in ln L~ not worth a step: in any cell, in a leading one, and at a listed peak.
_CELL_TOLERANCE, _LEADER_TOLERANCE, _PEAK_TOLERANCE = 1e-3, 1e-4, 1e-9
_ON_WALL = 1e-14  # relative: a frequency on its bound differs from it by the factor 2 pi's rounding
_AT_EMAX = 1e-6
_HELD_PEAKS = 10  # more than are wanted, since refitting the noise changes their order
# A picture splits this many rows into steps of about a printed line's width in ln P.
_COARSE_ROWS, _FINE_STEP, _MOST_FINE, _FINE_ENOUGH = 60, 0.012, 600, 20
NO_PRUNING = 1e9  # a margin in ln L~ that every fit is within


@dataclass(frozen=True)
class Effort:
    """How hard a cell is searched: see kernels.periods.keplerian_search.CellSettings."""

    rows: float = 3.0  # screened frequencies in eta^3 / T
    phases: float = 1.0
    candidates: int = 20
    margin: float = 0.1
    doubt: float = 0.05
    hill: float = 2.5
    weakest: float = 0.75


# What the defaults are checked against: seven times the nodes, and a fit to the end from each of
# up to 150 hills in a cell.
BRUTE_FORCE = Effort(8, 2.5, 150, margin=NO_PRUNING, hill=3.5, weakest=0.0)
# Enough to find the cells that could hold the highest peak, which are then searched in full.
HIGHEST_ONLY = Effort(candidates=2)


class CellSearch:
    def __init__(self, fit: Fit, band: Band, effort: Effort, workers: Workers) -> None:
        self.fit, self.workers = fit, workers
        self.layout = signal_layout(fit, Orbit(1.0, 0.0, 0.0, 0.0, 0.0, fit.model.epoch), band)
        self.theta = start_without_signal(self.layout, self.layout.slots.orbit(TRIAL).span, workers)
        self.problem = (
            with_noise_held(self.layout) if fit.layout.costly_noise else self.layout.problem
        )
        linear, e = LinearBase.of(fit), layers(band.emax or 0.0)
        self.screen = new_screen(linear, e, phase_counts(e, effort.phases))
        self.settings = kernel.CellSettings(
            effort.rows * fit.data.span * sharpness(e),
            linear.centre - fit.model.epoch,
            fit.data.span / 2,
            effort.candidates,
            effort.margin,
            effort.doubt,
            effort.hill,
            effort.weakest,
            _CELL_TOLERANCE,
        )

    @property
    def seconds_per_frequency(self) -> float:
        nodes = float(self.settings.row_density @ self.screen.phases)
        return cost.screen_seconds(nodes, self.fit.data.count, 1 + len(self.screen.columns))

    def run(self, cells: np.ndarray, tolerance: float, label: str = "") -> np.ndarray:
        settings, problem = self.settings._replace(tolerance=tolerance), self.problem
        for part in self.workers.slices(label, len(cells)):
            self.workers.launch(
                kernel.search_share,
                problem,
                self.theta,
                self.screen,
                settings,
                cells[part],
            )
        return cells

    def between(self, edges: np.ndarray) -> np.ndarray:
        cells = np.zeros((max(edges.size - 1, 1), kernel.CELL_COLUMNS))
        cells[:, LOW], cells[:, HIGH] = edges[: len(cells)], edges[-len(cells) :]
        self.run(cells, _CELL_TOLERANCE, "Keplerian periodogram")
        # A maximum on a cell's wall is on its neighbour's too, and may rise further there.
        for _ in range(3):
            frequency, height = cells[:, ORBIT] / (2 * np.pi), cells[:, LOG_LIKELIHOOD]
            for wall, step in ((HIGH, 1), (LOW, -1)):
                source = np.flatnonzero(np.abs(frequency - cells[:, wall]) <= _ON_WALL * frequency)
                source = source[(source + step >= 0) & (source + step < len(cells))]
                source = source[height[source] > height[source + step] + 0.01]
                seeded = cells[source + step]
                seeded[:, ORBIT:] = cells[source, ORBIT:]
                better = (
                    self.run(seeded, _CELL_TOLERANCE)[:, LOG_LIKELIHOOD] > height[source + step]
                )
                cells[source[better] + step] = seeded[better]
        return cells

    def power(self, loglik: np.ndarray) -> np.ndarray:
        return self.fit.gain(loglik, self.layout.dof)

    def orbits(self, cells: np.ndarray) -> list[tuple[Orbit, float]]:
        """Each cell's best, and its Z~."""
        rows = np.column_stack((*_orbits(cells).values(), self.power(cells[:, LOG_LIKELIHOOD])))
        return [
            (Orbit(1 / f, amplitude, e, omega, longitude, self.fit.model.epoch), power)
            for f, amplitude, e, omega, longitude, power in rows.tolist()
        ]


def _orbits(cells: np.ndarray) -> dict[str, np.ndarray]:
    n, amplitude, longitude, e, omega = cells[:, ORBIT:].T
    return {
        "frequency": n / (2 * np.pi),
        "K": np.abs(amplitude),
        "e": np.abs(e),
        "omega": (np.degrees(omega) + 180 * (amplitude < 0) + 180 * (e < 0)) % 360,
        "lambda": (np.degrees(longitude) + 180 * (amplitude < 0)) % 360,
    }


def _best_of_each(cells: np.ndarray, group: int) -> np.ndarray:
    best = cells[:, LOG_LIKELIHOOD].reshape(-1, group).argmax(1)
    return cells[group * np.arange(best.size) + best]


def _highest_peaks(search: CellSearch, cells: np.ndarray, band: Band, count: int) -> np.ndarray:
    """Search the leading cells again, harder, and free them of their walls."""
    frequency, height = cells[:, ORBIT] / (2 * np.pi), cells[:, LOG_LIKELIHOOD]
    on_wall = (
        np.abs(frequency[:, None] - cells[:, [LOW, HIGH]]) <= _ON_WALL * frequency[:, None]
    ).any(1)
    order = np.argsort(-height, kind="stable")
    order = order[~on_wall[order] | np.isin(order, local_maxima(height))]
    chosen = np.array(distinct(frequency, order, band.span, 2 * count + 4))
    # On a strong peak's shoulders the jitter changes most, and the screen ranks worst.
    leading = np.union1d(chosen, np.argsort(-height, kind="stable")[: max(12, count)])
    again, usual = cells[leading], search.settings
    again[:, ORBIT:] = 0
    search.settings = usual._replace(
        candidates=max(30, 3 * usual.candidates),
        margin=NO_PRUNING,
        doubt=0.3,
        weakest=0.0,
        hill=usual.hill / 2,
    )
    better = search.run(again, _LEADER_TOLERANCE)[:, LOG_LIKELIHOOD] > height[leading]
    search.settings = usual
    cells[leading[better]] = again[better]
    peaks = cells[chosen]
    peaks[:, LOW] = np.maximum(peaks[:, LOW] - 0.5 / band.span, band.low)
    peaks[:, HIGH] = np.minimum(peaks[:, HIGH] + 0.5 / band.span, band.high)
    search.run(peaks, _PEAK_TOLERANCE)
    inside = (peaks[:, ORBIT] >= 2 * np.pi * cells[chosen, LOW]) & (
        peaks[:, ORBIT] <= 2 * np.pi * cells[chosen, HIGH]
    )
    cells[chosen[inside], LOG_LIKELIHOOD:] = peaks[inside, LOG_LIKELIHOOD:]
    order = np.argsort(-peaks[:, LOG_LIKELIHOOD], kind="stable")
    return peaks[distinct(peaks[:, ORBIT] / (2 * np.pi), order, band.span, count)]


def full_refit(fit: Fit, orbit: Orbit, band: Band, workers: Workers) -> tuple[Orbit, float]:
    layout = signal_layout(fit, orbit, band)
    ends = (
        max(1 / orbit.period - 1 / band.span, band.low),
        min(1 / orbit.period + 1 / band.span, band.high),
    )
    layout.limits[:2, layout.slots.orbit(TRIAL).mean_motion] = 2 * np.pi * np.array(ends)
    model, maximum = nearest_maximum(layout, workers, 20 if fit.model.interacting else 100, CLOSE)
    power = fit.gain(maximum.loglik, layout.dof)
    return model.orbit(TRIAL), power


def _listed_peaks(
    fit: Fit, search: CellSearch, cells: np.ndarray, band: Band, count: int
) -> list[Peak]:
    held = fit.layout.costly_noise
    best = _highest_peaks(search, cells, band, count + _HELD_PEAKS if held else count)
    found = search.orbits(best)
    if held or fit is not search.fit:
        found = [full_refit(fit, orbit, band, search.workers) for orbit, _ in found]
    return [
        replace(peak, marks=(*peak.marks, "at emax"))
        if band.emax and peak.orbit.eccentricity > band.emax - _AT_EMAX
        else peak
        for peak in ranked(found, band, FalseAlarm.of(fit, band).log10)[:count]
    ]


def keplerian_periodogram(
    fit: Fit,
    band: Band,
    workers: Workers,
    step: float | None = None,
    peaks: int = 5,
    effort: Effort = Effort(),  # noqa: B008
) -> Periodogram:
    """Each row is the maximum over a cell `step` wide: 1/T, one for each sinusoidal peak."""
    step = min(step or 1 / band.span, band.width) or 1 / band.span
    rows = max(1, band.grid(1 / (step * band.span), "step=").size - 1)
    search = CellSearch(linearised(fit, workers), band, effort, workers)
    screening = search.seconds_per_frequency * band.width
    nodes = float(search.settings.row_density @ search.screen.phases) * band.width
    cost.require_finishable(
        screening + rows * cost.fit_seconds(search.layout, cost.CELL, fit.layout.costly_noise),
        f"a grid of {nodes:.2g} orbits in {rows:,} cells",
        "lower emax= or raise pmin=",
    )
    # A wide cell is searched in parts: few hills compete in each, and none keeps Ctrl-C waiting.
    parts = max(1, math.ceil(max(band.width * band.span, screening / 0.3) / rows - WHOLE))
    cells = search.between(replace(band, span=1.0).grid(rows * parts / (band.width or 1), "emax="))
    listed = _listed_peaks(fit, search, cells, band, peaks)
    cells = _best_of_each(cells, parts)
    columns, alarm = _orbits(cells), FalseAlarm.of(fit, band)
    columns["converged"] = (cells[:, STATUS] == CONVERGED).astype(int)
    return Periodogram(
        band,
        columns.pop("frequency"),
        search.power(cells[:, LOG_LIKELIHOOD]),
        columns,
        listed,
        alarm.level,
        alarm.bandwidth,
        alarm.effective_span,
        caveats(
            fit,
            band,
            listed,
            search.layout.dof - search.fit.dof,
            int(np.count_nonzero(cells[:, STATUS] != CONVERGED)),
            rows,
        ),
        fit.layout.costly_noise or bool(fit.model.interacting),
    )


def with_fine_long_end(found: Periodogram, fit: Fit, workers: Workers) -> Periodogram:
    """For a picture. On an axis of ln P the first rows are far apart, so they are split."""
    band = found.band
    end = min(band.low + _COARSE_ROWS / band.span, band.high)
    if not band.width or found.frequency.size > _FINE_ENOUGH * band.width * band.span:
        return found
    search = CellSearch(linearised(fit, workers), band, Effort(candidates=6), workers)
    count = math.ceil(math.log(end / band.low) / _FINE_STEP)
    cells = search.between(np.geomspace(band.low, end, min(count, _MOST_FINE) + 1))
    beyond = found.frequency > end
    frequency = np.append(cells[:, ORBIT] / (2 * np.pi), found.frequency[beyond])
    power = np.append(search.power(cells[:, LOG_LIKELIHOOD]), found.power[beyond])
    return replace(found, frequency=frequency, power=power)
