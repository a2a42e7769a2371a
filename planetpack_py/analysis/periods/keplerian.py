"""The Keplerian periodogram, with the sparse output of Baluev 2015, section 6.

ln L~ is the modified log-likelihood, and Z~ its ratio statistic: see analysis.fitting.fit.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit, nearest_maximum
from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.fitting.local_maximum import CLOSE
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.false_alarm import FalseAlarm
from planetpack_py.analysis.periods.peaks import (
    Peak,
    Periodogram,
    distinct_peaks,
    local_maxima,
    ranked_peaks,
)
from planetpack_py.analysis.periods.scanner import PEAK_TOLERANCE
from planetpack_py.analysis.periods.screening import layers, new_screen, phase_counts, sharpness
from planetpack_py.analysis.periods.trial_signal import (
    TRIAL,
    linearised,
    periodogram_warnings,
    signal_layout,
    start_without_signal,
    with_noise_fixed,
)
from planetpack_py.execution import cost
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.fitting.marquardt import CONVERGED
from planetpack_py.kernels.periods import keplerian_search as kernel
from planetpack_py.kernels.periods.keplerian_search import HIGH, LOG_LIKELIHOOD, LOW, ORBIT, STATUS
from planetpack_py.kernels.rounding import WHOLE
from planetpack_py.model.data.datasets import ASTROMETRY
from planetpack_py.model.model import Orbit

# Rises in ln L~ not worth a step.
_CELL_TOLERANCE = 1e-3  # in any cell
_LEADER_TOLERANCE = 1e-4  # in one of the best
_ON_EDGE = 1e-14  # relative: a frequency on its bound differs from it by the factor 2 pi's rounding
_AT_EMAX = 1e-6  # an eccentricity this close to emax is marked as on that bound
_SPARE_PEAKS = 10  # more than are wanted, since refitting the noise changes their order
_CELL_SECONDS = 0.3  # the most that screening one cell may take, since Ctrl-C waits for it
_COARSE_ROWS = 60  # at the long-period end, which a figure splits
_FINE_STEP = 0.012  # in ln P, into which it splits them: about a printed line's width
_MOST_FINE_ROWS = 600
_FINE_ENOUGH = 20  # rows in 1 / T, at which a table needs no splitting
NO_PRUNING = 1e9  # a margin in ln L~ that every fit is within


@dataclass(frozen=True)
class Effort:
    """How hard a cell is searched. The last five are as in `keplerian_search.CellSettings`."""

    rows: float = 3.0  # screened frequencies in eta^3 / T
    phases: float = 1.0  # a factor on the number of screened phases
    candidates: int = 20
    margin: float = 0.1
    damped_margin: float = 0.05
    peak_width: float = 2.5
    weakest: float = 0.75


# What the defaults are checked against: seven times the trial orbits, and a fit to the end from
# each of up to 150 peaks in a cell.
BRUTE_FORCE = Effort(
    rows=8, phases=2.5, candidates=150, margin=NO_PRUNING, peak_width=3.5, weakest=0.0
)
# Enough to find the cells that could hold the highest peak, which are then searched in full.
HIGHEST_ONLY = Effort(candidates=2)


def _frequencies(cells: np.ndarray) -> np.ndarray:
    """The frequency of each cell's best orbit, in cycles a day."""
    return cells[:, ORBIT] / (2 * np.pi)


def _on_edge(frequency: np.ndarray, edge: np.ndarray) -> np.ndarray:
    return np.abs(frequency - edge) <= _ON_EDGE * frequency


class CellSearch:
    """The search for the best Keplerian signal in ranges of frequency, added to one fit.

    A cell is a row with a range and its best orbit, as kernels.periods.keplerian_search lays out.
    """

    def __init__(self, fit: Fit, band: Band, effort: Effort, workers: Workers) -> None:
        self.fit = fit
        self.workers = workers
        self.layout = signal_layout(fit, Orbit(1.0, 0.0, 0.0, 0.0, 0.0, fit.model.epoch), band)
        self.theta = start_without_signal(self.layout, self.layout.slots.orbit(TRIAL).span, workers)
        self.problem = self.layout.problem
        if fit.layout.costly_noise:
            self.problem = with_noise_fixed(self.layout)
        linear = LinearBase.of(fit)
        eccentricities = layers(band.emax or 0.0)
        self.screen = new_screen(
            linear, eccentricities, phase_counts(eccentricities, effort.phases)
        )
        self.settings = kernel.CellSettings(
            row_density=effort.rows * fit.data.span * sharpness(eccentricities),
            centre=linear.centre - fit.model.epoch,
            half_span=fit.data.span / 2,
            candidates=effort.candidates,
            margin=effort.margin,
            damped_margin=effort.damped_margin,
            peak_width=effort.peak_width,
            weakest=effort.weakest,
            tolerance=_CELL_TOLERANCE,
        )

    @property
    def orbits_per_frequency(self) -> float:
        """How many orbits are screened in a band of one cycle a day."""
        return float(self.settings.row_density @ self.screen.phases)

    @property
    def seconds_per_frequency(self) -> float:
        """The rough time to screen a band of one cycle a day, on one core."""
        passes = 1 + len(self.screen.columns)
        return cost.screen_seconds(self.orbits_per_frequency, self.fit.data.count, passes)

    def run(self, cells: np.ndarray, tolerance: float, label: str = "") -> np.ndarray:
        """Search the cells, in place, and return them. One with an orbit is fitted from that."""
        settings = self.settings._replace(tolerance=tolerance)
        shared = self.problem, self.theta, self.screen, settings
        for part in self.workers.slices(label, len(cells)):
            self.workers.launch(kernel.search_cells, len(cells[part]), *shared, cells[part])
        return cells

    def between(self, edges: np.ndarray) -> np.ndarray:
        """Search the cells between these rising frequencies, and return them."""
        cells = np.zeros((max(edges.size - 1, 1), kernel.CELL_COLUMNS))
        cells[:, LOW], cells[:, HIGH] = edges[: len(cells)], edges[-len(cells) :]
        self.run(cells, _CELL_TOLERANCE, "Keplerian periodogram")
        # A maximum on a cell's edge is on its neighbour's too, and may rise further there.
        loglik = cells[:, LOG_LIKELIHOOD]
        for _ in range(3):
            frequency = _frequencies(cells)
            for edge, step in ((HIGH, 1), (LOW, -1)):
                source = np.flatnonzero(_on_edge(frequency, cells[:, edge]))
                source = source[(source + step >= 0) & (source + step < len(cells))]
                source = source[loglik[source] > loglik[source + step] + 0.01]
                seeded = cells[source + step]
                seeded[:, ORBIT:] = cells[source, ORBIT:]
                self.run(seeded, _CELL_TOLERANCE)
                better = seeded[:, LOG_LIKELIHOOD] > loglik[source + step]
                cells[source[better] + step] = seeded[better]
        return cells

    def power(self, loglik: np.ndarray) -> np.ndarray:
        """Z~ of fits with a signal that have this ln L~, over the fit without one."""
        return self.fit.gain(loglik, self.layout.dof)

    def orbits(self, cells: np.ndarray) -> list[tuple[Orbit, float]]:
        """Each cell's best orbit, and its Z~."""
        rows = np.column_stack((*_orbits(cells).values(), self.power(cells[:, LOG_LIKELIHOOD])))
        return [
            (Orbit(1 / f, amplitude, e, omega, longitude, self.fit.model.epoch), power)
            for f, amplitude, e, omega, longitude, power in rows.tolist()
        ]


def _orbits(cells: np.ndarray) -> dict[str, np.ndarray]:
    """The cells' best orbits as the table's columns: K and e positive, and angles in degrees."""
    n, amplitude, longitude, e, omega = cells[:, ORBIT:].T
    return {
        "frequency": n / (2 * np.pi),
        "K": np.abs(amplitude),
        "e": np.abs(e),
        "omega": (np.degrees(omega) + 180 * (amplitude < 0) + 180 * (e < 0)) % 360,
        "lambda": (np.degrees(longitude) + 180 * (amplitude < 0)) % 360,
    }


def _best_of_each(cells: np.ndarray, group: int) -> np.ndarray:
    """The best cell of each run of `group` cells."""
    best = cells[:, LOG_LIKELIHOOD].reshape(-1, group).argmax(1)
    return cells[group * np.arange(best.size) + best]


def _search_harder(search: CellSearch, cells: np.ndarray, leading: np.ndarray) -> None:
    """Search the cells of these indices again, without pruning, and keep any better orbit."""
    again = cells[leading]
    again[:, ORBIT:] = 0
    usual = search.settings
    search.settings = usual._replace(
        candidates=max(30, 3 * usual.candidates),
        margin=NO_PRUNING,
        damped_margin=0.3,
        weakest=0.0,
        peak_width=usual.peak_width / 2,
    )
    search.run(again, _LEADER_TOLERANCE)
    search.settings = usual
    better = again[:, LOG_LIKELIHOOD] > cells[leading, LOG_LIKELIHOOD]
    cells[leading[better]] = again[better]


def _highest_peaks(search: CellSearch, cells: np.ndarray, band: Band, count: int) -> np.ndarray:
    """The `count` highest distinct peaks, as cells that are widened so that no edge holds them.

    What is learnt on the way improves `cells` too.
    """
    frequency = _frequencies(cells)
    loglik = cells[:, LOG_LIKELIHOOD]
    on_edge = _on_edge(frequency, cells[:, LOW]) | _on_edge(frequency, cells[:, HIGH])
    ranking = np.argsort(-loglik, kind="stable")
    candidates = ranking[~on_edge[ranking] | np.isin(ranking, local_maxima(loglik))]
    chosen = np.array(distinct_peaks(frequency, candidates, band.span, 2 * count + 4))
    # On a strong peak's shoulders the jitter changes most, and the screen ranks worst.
    _search_harder(search, cells, np.union1d(chosen, ranking[: max(12, count)]))

    peaks = cells[chosen]
    peaks[:, LOW] = np.maximum(peaks[:, LOW] - 0.5 / band.span, band.low)
    peaks[:, HIGH] = np.minimum(peaks[:, HIGH] + 0.5 / band.span, band.high)
    search.run(peaks, PEAK_TOLERANCE)
    inside = peaks[:, ORBIT] >= 2 * np.pi * cells[chosen, LOW]
    inside &= peaks[:, ORBIT] <= 2 * np.pi * cells[chosen, HIGH]
    cells[chosen[inside], LOG_LIKELIHOOD:] = peaks[inside, LOG_LIKELIHOOD:]
    order = np.argsort(-peaks[:, LOG_LIKELIHOOD], kind="stable")
    return peaks[distinct_peaks(_frequencies(peaks), order, band.span, count)]


def full_refit(fit: Fit, orbit: Orbit, band: Band, workers: Workers) -> tuple[Orbit, float]:
    """Refit the whole model with one more orbit, whose frequency may move by 1 / T.

    Returns that orbit and its Z~. Nothing is linearised, and the noise is refitted too.
    """
    layout = signal_layout(fit, orbit, band)
    low = max(1 / orbit.period - 1 / band.span, band.low)
    high = min(1 / orbit.period + 1 / band.span, band.high)
    layout.limits[:2, layout.slots.orbit(TRIAL).mean_motion] = 2 * np.pi * np.array([low, high])
    budget = 20 if fit.model.interacting else 100
    model, maximum = nearest_maximum(layout, workers, budget, CLOSE)
    return model.orbit(TRIAL), fit.gain(maximum.loglik, layout.dof)


def _listed_peaks(
    fit: Fit, search: CellSearch, cells: np.ndarray, band: Band, count: int
) -> list[Peak]:
    """The highest peaks, refitted in full if the search fixed the noise or linearised the model."""
    noise_was_fixed = fit.layout.costly_noise
    best = _highest_peaks(search, cells, band, count + _SPARE_PEAKS if noise_was_fixed else count)
    orbits = search.orbits(best)
    if noise_was_fixed or fit is not search.fit:
        orbits = [full_refit(fit, orbit, band, search.workers) for orbit, _ in orbits]
    peaks = []
    for peak in ranked_peaks(orbits, band, FalseAlarm.of(fit, band).log10)[:count]:
        at_emax = band.emax and peak.orbit.eccentricity > band.emax - _AT_EMAX
        peaks.append(replace(peak, marks=(*peak.marks, "at emax")) if at_emax else peak)
    return peaks


def keplerian_periodogram(
    fit: Fit,
    band: Band,
    workers: Workers,
    step: float | None = None,
    peaks: int = 5,
    effort: Effort = Effort(),  # noqa: B008
) -> Periodogram:
    """The Keplerian periodogram over a band, with its highest `peaks`.

    Each row is the maximum over a cell `step` cycles a day wide. The default is 1 / T, which gives
    one row for each sinusoidal peak. A fit with along-scan positions gets the periodogram of
    analysis.periods.astrometric.
    """
    if ASTROMETRY in fit.data.kinds:
        from planetpack_py.analysis.periods.astrometric import eccentric_periodogram

        return eccentric_periodogram(fit, band, workers, step, peaks)
    step = min(step or 1 / band.span, band.width) or 1 / band.span
    rows = max(1, band.grid(1 / (step * band.span), "step=").size - 1)
    search = CellSearch(linearised(fit, workers), band, effort, workers)
    screening = search.seconds_per_frequency * band.width
    orbit_count = search.orbits_per_frequency * band.width
    cost.require_finishable(
        screening + rows * cost.fit_seconds(search.layout, cost.CELL, fit.layout.costly_noise),
        f"a grid of {orbit_count:.2g} orbits in {rows:,} cells",
        "lower emax= or raise pmin=",
    )
    # A wide cell is searched in parts: few peaks compete in each, and none keeps Ctrl-C waiting.
    parts = max(1, math.ceil(max(band.width * band.span, screening / _CELL_SECONDS) / rows - WHOLE))
    edges = replace(band, span=1.0).grid(rows * parts / (band.width or 1), "emax=")
    cells = search.between(edges)
    listed = _listed_peaks(fit, search, cells, band, peaks)
    cells = _best_of_each(cells, parts)
    columns = _orbits(cells)
    alarm = FalseAlarm.of(fit, band)
    columns["converged"] = (cells[:, STATUS] == CONVERGED).astype(int)
    signal_dof = search.layout.dof - search.fit.dof
    unconverged = int(np.count_nonzero(cells[:, STATUS] != CONVERGED))
    return Periodogram(
        band,
        columns.pop("frequency"),
        search.power(cells[:, LOG_LIKELIHOOD]),
        columns,
        listed,
        alarm.level,
        alarm.bandwidth,
        alarm.effective_span,
        periodogram_warnings(fit, band, listed, signal_dof, unconverged, rows),
        fit.layout.costly_noise or bool(fit.model.interacting),
    )


def with_fine_long_end(table: Periodogram, fit: Fit, workers: Workers) -> Periodogram:
    """The periodogram for a figure, with its longest periods searched in narrower cells.

    On an axis of ln P the table's first rows are far apart.
    """
    band = table.band
    end = min(band.low + _COARSE_ROWS / band.span, band.high)
    if "a0" in table.columns:  # whose cells are narrow there already
        return table
    if not band.width or table.frequency.size > _FINE_ENOUGH * band.width * band.span:
        return table
    search = CellSearch(linearised(fit, workers), band, Effort(candidates=6), workers)
    count = math.ceil(math.log(end / band.low) / _FINE_STEP)
    cells = search.between(np.geomspace(band.low, end, min(count, _MOST_FINE_ROWS) + 1))
    beyond = table.frequency > end
    frequency = np.append(_frequencies(cells), table.frequency[beyond])
    power = np.append(search.power(cells[:, LOG_LIKELIHOOD]), table.power[beyond])
    return replace(table, frequency=frequency, power=power)
