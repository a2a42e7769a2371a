"""The integral over period, eccentricity and phase behind the Bayesian odds.

A fixed grid misses a strong peak, and wastes nearly all its points on a weak one. So the integral
is by adaptive importance sampling:

1. The Keplerian screen scores each row of the grid, which is one frequency at one eccentricity.
2. The best rows are kept, and the others are sampled in proportion to their score. Each chosen row
   is cut into cells along the phase.
3. Cells across which the likelihood changes much, and which could hold real mass, are halved.
4. Points are spread over the cells in proportion to their mass, and evaluated exactly.

Steps 1 to 3 only decide where the points go. Each point's weight undoes the chance of choosing it,
so the sum is unbiased, and its scatter gives the error.

A trial orbit is a frequency in cycles a day, an eccentricity, and the mean anomaly at mid-span in
turns.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from planetpack_py.analysis.odds.analytic_amplitudes import analytic_amplitudes
from planetpack_py.analysis.periods.band import MOST_FREQUENCIES, Band
from planetpack_py.analysis.periods.orbit_sums import OrbitSums
from planetpack_py.analysis.periods.screening import (
    layers,
    new_screen,
    phase_counts,
    screened_gains,
    sharpness,
)
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution import cost
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.periods.amplitude_integral import (
    AmplitudeProblem,
    integrate_amplitudes,
    rough_odds,
)
from planetpack_py.kernels.rounding import TINY

_FREQUENCY, _ECCENTRICITY, _PHASE = range(3)  # the columns of a trial orbit
_FULLEST_GAIN = 1 - 1e-6  # a share of chi^2: the screen's single precision cannot tell more from 1
_MOST_HALVINGS = 89  # of one cell
_MOST_ESTIMATES = 6  # of the integral, each with twice the effort of the last
_ERROR_AT_UNIT_EFFORT = 0.0245  # relative; it falls as the square root of the effort

# A function that returns what to add to the ln weights of draws. It takes their trial orbits
# (draws, 3), their `OrbitSums` (draws, 5), and their linear amplitudes K cos(omega) and -K
# sin(omega) in m/s.
Reweighting = Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class OrbitDraws:
    """Weighted draws from the posterior of one orbit. Each array is (draws,)."""

    frequency: np.ndarray  # cycles a day
    eccentricity: np.ndarray
    phase: np.ndarray  # the mean anomaly at the span's centre, in turns
    amplitude: np.ndarray  # K, in m/s
    omega: np.ndarray  # degrees
    log_weight: np.ndarray  # ln of weights that sum to the odds
    error: float = math.inf  # the relative error of the odds

    @property
    def log_odds(self) -> float:
        """The natural logarithm of the odds against the base model."""
        return log_sum(self.log_weight)

    @property
    def weight(self) -> np.ndarray:
        """The weights, normalised to sum to 1."""
        return _normalised(self.log_weight)


class _Cells(NamedTuple):
    """Boxes in frequency, eccentricity and phase."""

    centres: np.ndarray  # (cells, 3) trial orbits
    sizes: np.ndarray  # (cells, 3) full widths
    log_multiplicity: np.ndarray  # (cells,) -ln of the chance with which each one's row was chosen

    def subset(self, chosen: np.ndarray) -> "_Cells":
        return _Cells(self.centres[chosen], self.sizes[chosen], self.log_multiplicity[chosen])

    def halved(self, axes: np.ndarray) -> "_Cells":
        """Return the lower halves and then the upper ones, each cell cut across its own axis."""
        half = np.eye(3)[axes] * self.sizes / 2
        return _Cells(
            centres=np.concatenate((self.centres - half / 2, self.centres + half / 2)),
            sizes=np.tile(self.sizes - half, (2, 1)),
            log_multiplicity=np.tile(self.log_multiplicity, 2),
        )


def log_sum(logs: np.ndarray) -> float:
    """Return ln of the sum of exp(logs) without overflow, or -inf if the largest is not finite."""
    largest = logs.max(initial=-np.inf)
    if not np.isfinite(largest):
        return -math.inf
    return float(largest + np.log(np.exp(logs - largest).sum()))


def _normalised(logs: np.ndarray) -> np.ndarray:
    """Return exp(logs), scaled to sum to 1."""
    return np.exp(logs - log_sum(logs))


def _systematic_sample(expected: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Return indices, each drawn its `expected` number of times on average, with least scatter."""
    cumulative = np.cumsum(expected)
    return np.searchsorted(cumulative, np.arange(random.random(), cumulative[-1]), "right")


def _relative_error(weight: np.ndarray, log_multiplicity: np.ndarray) -> float:
    """Estimate the error of a systematic sample's sum, from the differences of successive weights.

    Rows that were chosen by chance scatter as wholes, so the points of each are summed first. They
    are recognised by the multiplicity that they share.
    """
    by_chance = log_multiplicity > 0
    _, row = np.unique(np.round(log_multiplicity[by_chance], 12), return_inverse=True)
    row_weight = np.bincount(row, weight[by_chance])
    variance = (np.diff(weight[~by_chance]) ** 2).sum() / 2 + (np.diff(row_weight) ** 2).sum() / 2
    return math.sqrt(variance)


class OrbitIntegral:
    """The likelihood ratio of one more planet, integrated over its prior within a band.

    Making one screens the whole grid, which is the slow step. `converge` then does the integral.
    `marginal` has the prior on K, and `analytic` integrates K and omega in closed form.
    """

    def __init__(
        self,
        sums: OrbitSums,
        marginal: AmplitudeProblem,
        band: Band,
        emin: float,
        analytic: bool,
        workers: Workers,
        reweighting: Reweighting | None = None,
    ) -> None:
        self.sums = sums
        self._marginal = marginal
        self._emin = emin
        self._analytic = analytic
        self._workers = workers.quiet()
        self._reweighting = reweighting

        # The grid has layers of eccentricity, each resolved as finely as its upper edge needs.
        emax = band.emax or 0.0
        if emax:
            self._dimensions = 3
            edges = np.unique(np.clip([emin, *layers(emax), emax], emin, emax))
            self._phase_counts = phase_counts(edges[1:], 0.75)
            oversampling = 2.5
        else:
            self._dimensions = 1  # a circular orbit's phase is integrated as its omega
            edges = np.zeros(2)
            self._phase_counts = np.ones(1, int)
            oversampling = 6
        row_counts = np.ceil(band.width * band.span * oversampling * sharpness(edges[1:]))
        row_counts = row_counts.astype(int) + 3
        self._require_affordable(row_counts)

        # Per unit of ln frequency, of eccentricity and of phase.
        self._prior_density = 1 / math.log(band.high / band.low) / ((emax - emin) or 1)
        self._layer_eccentricity = (edges[1:] + edges[:-1]) / 2
        self._layer_cell_sizes = np.column_stack(
            (band.width / row_counts, np.diff(edges), 1 / self._phase_counts)
        )
        self._row_layer = np.repeat(np.arange(row_counts.size), row_counts)
        self._row_frequency = np.concatenate(
            [band.low + band.width * (np.arange(count) + 0.5) / count for count in row_counts]
        )
        log_ratio = self._screen(edges, row_counts, workers)
        layer_area = self._layer_cell_sizes[:, _FREQUENCY] * (np.diff(edges) if emax else 1)
        prior_mass = layer_area[self._row_layer] / self._row_frequency
        # A row's score guesses ln of its mass. A high peak covers fewer phases and amplitudes.
        self._row_score = log_ratio + np.log(prior_mass) - 1.2 * np.log1p(log_ratio)

    def over(self, band: Band) -> "OrbitIntegral":
        """Return the same integral over another band, with the prior normalised over that band."""
        return OrbitIntegral(
            sums=self.sums,
            marginal=self._marginal,
            band=band,
            emin=self._emin,
            analytic=self._analytic,
            workers=self._workers,
            reweighting=self._reweighting,
        )

    def converge(self, tolerance: float, random: np.random.Generator) -> OrbitDraws:
        """Return draws whose odds have a relative error within `tolerance`, if that is affordable.

        The effort is doubled until both the estimated error and the change since the last estimate
        are small. The draws say what error was reached.
        """
        effort = max(1, min(8, round((_ERROR_AT_UNIT_EFFORT / tolerance) ** 2)))
        earlier = self._estimate(effort, random)
        for _ in range(_MOST_ESTIMATES - 1):
            effort *= 2
            draws = self._estimate(effort, random)
            change = math.inf
            if np.isfinite(draws.log_odds):
                change = abs(draws.log_odds - earlier.log_odds)
            # The change holds the error of both estimates, and the earlier has twice the variance.
            draws = replace(draws, error=max(draws.error, change / math.sqrt(3)))
            if draws.error <= tolerance or effort > 100:
                break
            earlier = draws
        return draws

    def _require_affordable(self, row_counts: np.ndarray) -> None:
        """Refuse a grid that would take too much memory or time, given each layer's rows."""
        if row_counts.sum() > MOST_FREQUENCIES:
            raise PlanetPackError(
                f"the grid would have {row_counts.sum():.3g} rows, too many to hold; "
                "lower emax= or raise pmin="
            )
        orbit_count = float(row_counts @ self._phase_counts)
        cost.require_finishable(
            cost.screen_seconds(orbit_count, self.sums.base.data.count),
            f"a grid of {orbit_count:.2g} orbits",
            "lower emax= or raise pmin=",
        )

    def _screen(self, edges: np.ndarray, row_counts: np.ndarray, workers: Workers) -> np.ndarray:
        """Return each row's log-likelihood ratio at its best phase and amplitudes: step 1."""
        marginal = self._marginal
        screen = new_screen(
            self.sums.base, self._layer_eccentricity, phase_counts(edges[1:], 0.75), marginal.high
        )
        orbit_counts = row_counts * self._phase_counts
        gains = []
        for layer in range(row_counts.size):
            workers.progress(
                "Bayesian grid", float(orbit_counts[:layer].sum() / orbit_counts.sum())
            )
            frequency = self._row_frequency[self._row_layer == layer]
            gains.append(screened_gains(screen, layer, frequency, self._workers))
        gain = np.minimum(np.concatenate(gains), _FULLEST_GAIN)
        if marginal.freedom:
            return -marginal.freedom / 2 * np.log1p(-gain)
        return gain * marginal.misfit / 2

    def _rough_log_odds(self, trial_orbits: np.ndarray) -> np.ndarray:
        """Return a smooth guess at each trial orbit's ln odds, used only to place the points."""
        log_odds = np.empty(len(trial_orbits))
        rough_odds(self.sums(trial_orbits, self._workers), self._marginal, log_odds)
        return log_odds

    def _log_prior_mass(self, trial_orbits: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Return ln of the prior's density at each trial orbit, times the volume of a cell."""
        volume = sizes[:, : self._dimensions].prod(1)
        return np.log(volume * self._prior_density / trial_orbits[:, _FREQUENCY])

    def _log_mass(self, cells: _Cells, log_odds: np.ndarray) -> np.ndarray:
        """Return ln of each cell's part of the integral, given the ln odds at its centre."""
        return log_odds + self._log_prior_mass(cells.centres, cells.sizes) + cells.log_multiplicity

    def _sampled_cells(self, rows: int, random: np.random.Generator) -> _Cells:
        """Choose about this many rows, and return all their cells: step 2."""
        score = self._row_score
        chance = np.minimum(1, rows * (0.7 * _normalised(score) + 0.3 * _normalised(score / 2)))
        best_rows = np.argpartition(-score, min(rows // 8, score.size - 1))[: rows // 8 + 1]
        chance[best_rows] = 1
        chosen = _systematic_sample(chance, random)

        # From here on, each array has an item for each cell.
        place = np.repeat(np.arange(chosen.size), self._phase_counts[self._row_layer[chosen]])
        row = chosen[place]
        layer = self._row_layer[row]
        sizes = self._layer_cell_sizes[layer]
        phase = (np.arange(place.size) - np.searchsorted(place, place)) * sizes[:, _PHASE]
        centres = np.column_stack(
            (self._row_frequency[row], self._layer_eccentricity[layer], phase)
        )
        return _Cells(centres, sizes, -np.log(chance[row]))

    def _variation(self, cells: _Cells, log_odds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return how far the ln odds rise above the centre's in each cell, and their whole range.

        Both are (dimensions, cells), along each axis in turn.
        """
        steps = np.eye(3)[: self._dimensions, None] * cells.sizes / 2
        faces = np.concatenate((cells.centres - steps, cells.centres + steps)).reshape(-1, 3)
        below, above = self._rough_log_odds(faces).reshape(2, self._dimensions, -1) - log_odds
        # A parabola along each axis shows a peak that lies between the centre and a face.
        slope = np.abs(above - below) / 2
        curvature = np.maximum(-(above + below), TINY)
        vertex = slope * np.minimum(slope, curvature) / (2 * curvature)
        rise = np.maximum(np.where(slope < curvature, vertex, np.maximum(above, below)), 0)
        return rise, rise - np.minimum(0, np.minimum(above, below))

    def _refined(self, cells: _Cells, budget: int) -> tuple[_Cells, np.ndarray]:
        """Halve the cells that need it, at most `budget` of them at a time: step 3.

        Returns the final cells, and ln of the mass by which to share out the points among them.
        """
        log_odds = self._rough_log_odds(cells.centres)
        log_mass = self._log_mass(cells, log_odds)
        heaviest = np.zeros(len(log_mass), bool)
        heaviest[np.argsort(-log_mass)[:budget]] = True
        finished = [cells.subset(~heaviest)]
        log_targets = [log_mass[~heaviest]]
        log_finished_mass = log_sum(log_mass[~heaviest])
        cells = cells.subset(heaviest)
        log_odds = log_odds[heaviest]

        for halvings in range(_MOST_HALVINGS + 1):
            rise, variation = self._variation(cells, log_odds)
            log_mass = self._log_mass(cells, log_odds)
            log_most_mass = log_mass + rise.sum(0)
            log_total = np.logaddexp(log_finished_mass, log_sum(log_mass))
            split = (variation.sum(0) > 4) & (log_most_mass > log_total - math.log(budget))
            if halvings == _MOST_HALVINGS:
                split[:] = False
            beyond_budget = np.argsort(-np.where(split, log_most_mass, -np.inf))[budget:]
            split[beyond_budget] = False

            # A cell that may hide a peak gets more points than its centre alone would earn.
            log_target = np.logaddexp(log_mass, np.minimum(log_most_mass - 2, log_mass + 3))
            finished.append(cells.subset(~split))
            log_targets.append(log_target[~split])
            log_finished_mass = np.logaddexp(log_finished_mass, log_sum(log_mass[~split]))
            if not split.any():
                break
            cells = cells.subset(split).halved(variation[:, split].argmax(0))
            log_odds = self._rough_log_odds(cells.centres)
        all_cells = _Cells(*map(np.concatenate, zip(*finished, strict=True)))
        return all_cells, np.concatenate(log_targets)

    def _integrated_amplitudes(self, sums: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Return (orbits, 3): ln odds integrated over K and omega, and a draw of those two."""
        if self._analytic:
            return analytic_amplitudes(sums, self._marginal, random)
        results = np.empty((len(sums), 3))
        integrate_amplitudes(sums, random.random((len(sums), 3)), self._marginal, results)
        return results

    def _estimate(self, effort: int, random: np.random.Generator) -> OrbitDraws:
        """Estimate the integral once, by steps 2 to 4, with 3000 points for each unit of effort."""
        cells = self._sampled_cells(100 * effort, random)
        cells, log_target = self._refined(cells, 400 * effort)
        # The flatter part keeps points in the tails, which upper limits rest on.
        shares = 0.85 * _normalised(log_target) + 0.15 * _normalised(log_target / 2)
        expected = 3000 * effort * shares
        chosen = _systematic_sample(expected, random)
        cells = cells.subset(chosen)
        is_integrated = np.arange(3) < self._dimensions
        trial_orbits = (
            cells.centres + (random.random((chosen.size, 3)) - 0.5) * cells.sizes * is_integrated
        )

        sums = self.sums(trial_orbits, self._workers)
        log_odds, amplitude, omega = self._integrated_amplitudes(sums, random).T
        log_weight = (
            log_odds
            + self._log_prior_mass(trial_orbits, cells.sizes)
            + cells.log_multiplicity
            - np.log(expected[chosen])
        )
        if self._reweighting:
            linear = amplitude * np.exp(-1j * np.radians(omega))
            log_weight += self._reweighting(trial_orbits, sums, linear.real, linear.imag)
        draws = OrbitDraws(
            frequency=trial_orbits[:, _FREQUENCY],
            eccentricity=trial_orbits[:, _ECCENTRICITY],
            phase=trial_orbits[:, _PHASE],
            amplitude=amplitude,
            omega=omega,
            log_weight=log_weight,
        )
        if not np.isfinite(draws.log_odds):
            return draws
        return replace(draws, error=_relative_error(draws.weight, cells.log_multiplicity))
