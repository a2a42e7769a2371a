"""The integral over period, eccentricity and phase behind the Bayesian odds.

A fixed grid misses a strong peak, and wastes nearly all its nodes on a weak one. So:

1. The Keplerian screen scores each row of the grid, which is one frequency at one eccentricity.
2. The best rows are kept, and the others are sampled in proportion to their score.
3. Cells across which the likelihood changes much, and which could hold real mass, are halved.
4. Points are spread over the cells in proportion to their mass, and evaluated exactly.

Steps 1 to 3 only decide where the points go. Each point's weight undoes the chance of choosing it,
so the sum is unbiased, and its scatter gives the error.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from planetpack_py.analysis.periods.band import MOST_FREQUENCIES, Band
from planetpack_py.analysis.periods.orbit_sums import NodeSums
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
    LEAST_MISFIT,
    RIDGE,
    Marginal,
    integrate_amplitudes,
    rough_odds,
)
from planetpack_py.kernels.rounding import TINY

_FREQUENCY, _ECCENTRICITY, _PHASE = range(3)
_MOST_ROUNDS = 6
_FULLEST_GAIN = 1 - 1e-6  # the screen's single precision cannot tell more from all
_NO_AMPLITUDE = 1e-30  # m/s; its square and its inverse's are in range
_FIRST_ERROR = 0.0245  # the relative error of the smallest round, which effort lowers as its root


# From nodes, their sums and the drawn linear amplitudes, to a change of their ln weights.
Reweighting = Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Draws:
    """Weighted points of the posterior. The weights sum to the odds."""

    frequency: np.ndarray
    eccentricity: np.ndarray
    phase: np.ndarray  # the mean anomaly at the span's centre, in turns
    amplitude: np.ndarray
    omega: np.ndarray
    log_weight: np.ndarray
    error: float = math.inf  # of the odds, relative

    @property
    def log_odds(self) -> float:
        return log_sum(self.log_weight)

    @property
    def weight(self) -> np.ndarray:
        return np.exp(self.log_weight - self.log_odds)


def log_sum(logs: np.ndarray) -> float:
    top = logs.max(initial=-np.inf)
    return float(top + np.log(np.exp(logs - top).sum())) if np.isfinite(top) else -math.inf


def _shares(logs: np.ndarray) -> np.ndarray:
    return np.exp(logs - log_sum(logs))


def _systematic(chances: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Indices, each drawn as many times as its chance on average, with the least scatter."""
    running = np.cumsum(chances)
    return np.searchsorted(running, np.arange(random.random(), running[-1]), "right")


class Integral:
    def __init__(
        self,
        sums: NodeSums,
        marginal: Marginal,
        band: Band,
        emin: float,
        analytic: bool,
        workers: Workers,
        reweigh: Reweighting | None = None,
    ) -> None:
        self._reweigh = reweigh
        self.sums, self.marginal, self.analytic = sums, marginal, analytic
        self.workers, self._emin = workers.quiet(), emin
        low, high = emin, band.emax or 0.0
        self._axes = 3 if high else 1
        self._density = 1 / math.log(band.high / band.low) / ((high - low) or 1)
        walls = np.unique(np.clip([low, *layers(high), high], low, high)) if high else np.zeros(2)
        e = (walls[1:] + walls[:-1]) / 2
        # A layer is resolved as finely as its upper wall needs.
        self._phases = phase_counts(walls[1:], 0.75) if high else np.ones(1, int)
        counts = (
            np.ceil(band.width * band.span * (2.5 if high else 6) * sharpness(walls[1:])).astype(
                int
            )
            + 3
        )
        if counts.sum() > MOST_FREQUENCIES:
            raise PlanetPackError(
                f"the grid would have {counts.sum():.3g} rows, too many to hold; "
                "lower emax= or raise pmin="
            )
        nodes = float(counts @ self._phases)
        cost.require_finishable(
            cost.screen_seconds(nodes, sums.base.data.count),
            f"a grid of {nodes:.2g} orbits",
            "lower emax= or raise pmin=",
        )
        screen = new_screen(sums.base, e, phase_counts(walls[1:], 0.75), marginal.high)
        self._layer = np.repeat(np.arange(e.size), counts)
        self._e, self._sizes = (
            e,
            np.column_stack((band.width / counts, np.diff(walls), 1 / self._phases)),
        )
        self.frequency = np.concatenate(
            [band.low + band.width * (np.arange(n) + 0.5) / n for n in counts]
        )
        gains = []
        for layer in range(e.size):
            workers.progress(
                "Bayesian grid",
                float(counts[:layer] @ self._phases[:layer] / (counts @ self._phases)),
            )
            gains.append(
                screened_gains(screen, layer, self.frequency[self._layer == layer], self.workers)
            )
        gain = np.minimum(np.concatenate(gains), _FULLEST_GAIN)
        self._height = (
            -marginal.freedom / 2 * np.log1p(-gain)
            if marginal.freedom
            else gain * marginal.misfit / 2
        )
        volume = (self._sizes[:, _FREQUENCY] * (np.diff(walls) if high else 1))[
            self._layer
        ] / self.frequency
        # A high row is high over fewer phases and amplitudes.
        self._score = self._height + np.log(volume) - 1.2 * np.log1p(self._height)

    def over(self, band: Band) -> "Integral":
        return Integral(
            self.sums, self.marginal, band, self._emin, self.analytic, self.workers, self._reweigh
        )

    def _rough(self, nodes: np.ndarray) -> np.ndarray:
        out = np.empty(len(nodes))
        rough_odds(self.sums(nodes, self.workers), self.marginal, out)
        return out

    def _log_volume(self, centres: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """The prior's mass in each cell."""
        return np.log(sizes[:, : self._axes].prod(1) * self._density / centres[:, _FREQUENCY])

    def _cells(
        self, count: int, random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The centres, sizes and ln multiplicities of the cells in a sample of the rows."""
        score = self._score
        chance = np.minimum(1, count * (0.7 * _shares(score) + 0.3 * _shares(score / 2)))
        chance[np.argpartition(-score, min(count // 8, score.size - 1))[: count // 8 + 1]] = 1
        chosen = _systematic(chance, random)
        layer = self._layer[chosen]
        row = np.repeat(np.arange(chosen.size), self._phases[layer])
        sizes = self._sizes[layer[row]]
        phase = (np.arange(row.size) - np.searchsorted(row, row)) * sizes[:, _PHASE]
        centres = np.column_stack((self.frequency[chosen][row], self._e[layer[row]], phase))
        return centres, sizes, -np.log(chance[chosen])[row]

    def _refined(
        self, centres: np.ndarray, sizes: np.ndarray, copies: np.ndarray, budget: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Halve the cells that need it. Returns the leaves, and the ln mass to aim at in each."""
        height = self._rough(centres)
        mass = height + self._log_volume(centres, sizes) + copies
        active = np.zeros(len(mass), bool)
        active[np.argsort(-mass)[:budget]] = True
        leaves = [(centres[~active], sizes[~active], copies[~active], mass[~active])]
        settled = log_sum(mass[~active])
        centres, sizes, copies, height = (
            centres[active],
            sizes[active],
            copies[active],
            height[active],
        )
        for depth in range(90):
            steps = np.eye(3)[: self._axes, None] * sizes / 2
            below, above = (
                self._rough(
                    np.concatenate((centres - steps, centres + steps)).reshape(-1, 3)
                ).reshape(2, self._axes, -1)
                - height
            )
            # A parabola along each axis shows a peak that lies between the centre and a wall.
            slope, bend = np.abs(above - below) / 2, np.maximum(-(above + below), TINY)
            rise = np.where(
                slope < bend, slope * np.minimum(slope, bend) / (2 * bend), np.maximum(above, below)
            )
            change = np.maximum(rise, 0) - np.minimum(0, np.minimum(above, below))
            mass = height + self._log_volume(centres, sizes) + copies
            bound = mass + np.maximum(rise, 0).sum(0)
            split = (
                (change.sum(0) > 4)
                & (bound > np.logaddexp(settled, log_sum(mass)) - math.log(budget))
                & (depth < 89)
            )
            split[np.argsort(-np.where(split, bound, -np.inf))[budget:]] = False
            aim = np.logaddexp(mass, np.minimum(bound - 2, mass + 3))
            leaves.append((centres[~split], sizes[~split], copies[~split], aim[~split]))
            settled = np.logaddexp(settled, log_sum(mass[~split]))
            if not split.any():
                break
            cut = np.eye(3)[change[:, split].argmax(0)] * sizes[split] / 2
            centres = np.concatenate((centres[split] - cut / 2, centres[split] + cut / 2))
            sizes, copies = np.tile(sizes[split] - cut, (2, 1)), np.tile(copies[split], 2)
            height = self._rough(centres)
        return tuple(np.concatenate(parts) for parts in zip(*leaves, strict=True))  # type: ignore[return-value]

    def _analytic(self, sums: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Eq. 27 or B3, with the prior density at the best fit; K is then drawn from eq. 38."""
        from scipy.special import i0e

        marginal, (uu, us, ss, yu, ys) = self.marginal, sums.T
        determinant = np.maximum(uu * ss - us * us, RIDGE * (uu + ss) ** 2 + TINY)
        a, b = (ss * yu - us * ys) / determinant, (uu * ys - us * yu) / determinant
        # A best fit outside the prior counts only as much as the prior's nearest amplitude fits.
        best = np.maximum(np.hypot(a, b), _NO_AMPLITUDE)
        allowed = best.clip(marginal.low, marginal.high)
        gain = (a * yu + b * ys) * (1 - (1 - allowed / best) ** 2)
        left = np.maximum(marginal.misfit - gain, LEAST_MISFIT * marginal.misfit)
        if marginal.freedom:
            unit, height = (
                left / (marginal.freedom - 2),
                -marginal.freedom / 2 * np.log(left / marginal.misfit),
            )
        else:
            unit, height = np.ones(left.size), (marginal.misfit - left) / 2
        area = allowed**2 * math.log(marginal.high / marginal.low)
        share = unit / np.sqrt(determinant) / area
        # A nearly singular fit far above the prior would bring an area larger than all of it.
        odds = height + np.log(np.where(best > marginal.high, np.minimum(share, 1.0), share))
        spread = np.sqrt(2 * unit / (uu + ss + TINY))[:, None]  # sigma_K, which is sqrt(2 s^2 / N)
        low = np.clip(best[:, None] - 7 * spread, marginal.low, marginal.high)
        high = np.clip(best[:, None] + 7 * spread, low, marginal.high)
        grid = low * (high / low) ** ((np.arange(32) + random.random((best.size, 1))) / 32)
        log_density = (
            np.log(i0e(grid * best[:, None] / spread**2))
            - 0.5 * ((grid - best[:, None]) / spread) ** 2
        )
        drawn = (log_density + random.gumbel(size=grid.shape)).argmax(1)
        return np.column_stack(
            (odds, grid[np.arange(best.size), drawn], np.degrees(np.arctan2(-b, a)))
        )

    def _round(self, scale: int, random: np.random.Generator) -> Draws:
        centres, sizes, copies = self._cells(100 * scale, random)
        centres, sizes, copies, aim = self._refined(centres, sizes, copies, 400 * scale)
        # A flatter share keeps points in the tails, which upper limits rest on.
        expected = 3000 * scale * (0.85 * _shares(aim) + 0.15 * _shares(aim / 2))
        leaf = _systematic(expected, random)
        nodes = centres[leaf] + (random.random((leaf.size, 3)) - 0.5) * sizes[leaf] * (
            np.arange(3) < self._axes
        )
        sums = self.sums(nodes, self.workers)
        if self.analytic:
            found = self._analytic(sums, random)
        else:
            found = np.empty((leaf.size, 3))
            integrate_amplitudes(sums, random.random((leaf.size, 3)), self.marginal, found)
        log_weight = (
            found[:, 0]
            + self._log_volume(nodes, sizes[leaf])
            + copies[leaf]
            - np.log(expected[leaf])
        )
        if self._reweigh:
            signal = found[:, 1] * np.exp(-1j * np.radians(found[:, 2]))
            log_weight += self._reweigh(nodes, sums, signal.real, signal.imag)
        draws = Draws(nodes[:, 0], nodes[:, 1], nodes[:, 2], found[:, 1], found[:, 2], log_weight)
        if not np.isfinite(draws.log_odds):
            return draws
        # Sampled rows scatter as wholes, so the points of one row are summed before differencing.
        weight, sampled = _shares(log_weight), copies[leaf] > 0
        _, row = np.unique(np.round(copies[leaf][sampled], 12), return_inverse=True)
        by_row = np.bincount(row, weight[sampled])
        variance = (np.diff(weight[~sampled]) ** 2).sum() / 2 + (np.diff(by_row) ** 2).sum() / 2
        return replace(draws, error=math.sqrt(variance))

    def converge(self, tolerance: float, random: np.random.Generator) -> Draws:
        """Raise the effort until the error, and the change since the last round, are small."""
        scale = max(1, min(8, round((_FIRST_ERROR / tolerance) ** 2)))
        earlier = self._round(scale, random)
        for _ in range(_MOST_ROUNDS - 1):
            scale *= 2
            draws = self._round(scale, random)
            change = (
                abs(draws.log_odds - earlier.log_odds) if np.isfinite(draws.log_odds) else math.inf
            )
            # The change holds the error of both rounds, and the earlier has twice the variance.
            draws = replace(draws, error=max(draws.error, change / math.sqrt(3)))
            if draws.error <= tolerance or scale > 100:
                break
            earlier = draws
        return draws
