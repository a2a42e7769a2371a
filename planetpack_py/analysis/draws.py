"""Summaries of draws from a distribution: quantiles, intervals, angles, histograms and modes.

The draws of a Markov chain all count the same. Those of importance sampling carry weights.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

# The probabilities below the -1 sigma and the +1 sigma points of a normal distribution.
ONE_SIGMA = (0.158655, 0.841345)
_VALLEY_DEPTH = 12.0  # the factor by which the density between two modes is below that in each
_EMPTY_GAP = 3.0  # a gap with no draw at all counts as this many times wider
_FEWEST_FOR_DENSITY = 15  # draws, whose range does not then vary by nearly that factor by chance


class CredibleInterval(NamedTuple):
    """A median, and the ends of an equal-tailed interval about it, in the values' own unit."""

    median: float
    low: float
    high: float


class DrawnMode(NamedTuple):
    """The draws that belong to one peak of a distribution."""

    probability: float  # of the whole mode
    members: np.ndarray  # their indices


@dataclass(frozen=True)
class WeightedDraws:
    """Draws of one quantity, with their weights if they have any.

    A weight is a probability, so those of all the draws sum to 1. A subset keeps its weights, and
    its quantiles are those of the conditional distribution.
    """

    values: np.ndarray  # (draws,)
    weights: np.ndarray | None = None  # (draws,) or None if all count the same

    def subset(self, chosen: np.ndarray) -> "WeightedDraws":
        """Return the draws that an array of indices, or a mask, picks out."""
        weights = None if self.weights is None else self.weights[chosen]
        return WeightedDraws(self.values[chosen], weights)

    def quantiles(self, probabilities: ArrayLike) -> np.ndarray:
        """Return the values below which these shares of the weight lie.

        Each weighted draw sits at the middle of its own weight, and the values between are
        interpolated linearly. Draws without weights follow NumPy's default convention, which
        differs from that by less than one draw.
        """
        probabilities = np.asarray(probabilities, float)
        if self.weights is None:
            return np.asarray(np.quantile(self.values, probabilities))
        order = np.argsort(self.values)
        cumulative = np.cumsum(self.weights[order])
        middles = cumulative - self.weights[order] / 2
        return np.asarray(np.interp(probabilities * cumulative[-1], middles, self.values[order]))

    def quantile(self, probability: float) -> float:
        """Return the value below which this share of the weight lies, as for an upper limit."""
        return float(self.quantiles(probability))

    def interval(self, level: float | None = None) -> CredibleInterval:
        """Return the median and the equal-tailed interval that holds `level` of the weight.

        The default is the 68.27% that lies within one sigma of a normal distribution's mean.
        """
        below, above = ONE_SIGMA if level is None else (0.5 - level / 2, 0.5 + level / 2)
        return CredibleInterval(*self.quantiles((0.5, below, above)).tolist())

    def unwrapped(self) -> "WeightedDraws":
        """Return angles in degrees, moved by whole turns so that their quantiles make sense.

        They then lie within half a turn of their circular mean, with a median from 0 to 360.
        """
        degrees = unwrapped(self.values, self.weights)
        median = WeightedDraws(degrees, self.weights).quantile(0.5)
        return WeightedDraws(degrees - 360 * (median // 360), self.weights)

    def modes_between_valleys(self, cells_per_unit: float, most: int) -> list[DrawnMode]:
        """Return the `most` largest modes, which end at the local minima of a smoothed histogram.

        The histogram has `cells_per_unit` cells in each unit of the values. This suits importance
        sampling, whose draws cover the whole range, however little weight they have.
        """
        cell = ((self.values - self.values.min()) * cells_per_unit).astype(int)
        smoothed = np.convolve(np.bincount(cell, self.weights), [0.25, 0.5, 0.25])[1:-1]
        rising = np.diff(smoothed, prepend=-1) > 0
        starts_a_mode = rising & ~np.roll(rising, 1)
        starts_a_mode[0] = True
        mode_of_draw = (np.cumsum(starts_a_mode) - 1)[cell]
        probability = np.bincount(mode_of_draw, self.weights) / self._total_weight
        return [
            DrawnMode(float(probability[mode]), np.flatnonzero(mode_of_draw == mode))
            for mode in np.argsort(-probability)[:most]
        ]

    def modes_between_gaps(self, width: float, neighbours: int, least: float) -> list[DrawnMode]:
        """Return the dense runs of draws that have a probability of `least` or more, largest first.

        A run goes on for as long as each draw's `neighbours` next ones span less than `width`. It
        is cut again at any deep valley, however narrow, unless most of it is then in pieces too
        small to list. This suits a Markov chain, whose draws are dense only where the
        distribution is.
        """
        order = np.argsort(self.values)
        ordered = self.values[order]
        dense = ordered[neighbours:] - ordered[:-neighbours] < width
        joined_to_next = np.convolve(dense, np.ones(neighbours)) > 0
        modes = []
        for run in np.split(order, np.flatnonzero(~joined_to_next) + 1):
            if self._probability(run) < least:
                continue
            pieces = np.split(run, _deep_valleys(self.values[run], neighbours))
            pieces = [piece for piece in pieces if self._probability(piece) >= least]
            if sum(map(self._probability, pieces)) < self._probability(run) / 2:
                pieces = [run]
            modes += [DrawnMode(self._probability(piece), piece) for piece in pieces]
        return sorted(modes, key=lambda mode: -mode.probability)

    def _probability(self, members: np.ndarray) -> float:
        weight = members.size if self.weights is None else float(self.weights[members].sum())
        return weight / self._total_weight

    @property
    def _total_weight(self) -> float:
        """The weight that has a probability of 1, where each draw without a weight counts as 1."""
        return self.values.size if self.weights is None else 1.0


def _deep_valleys(ordered: np.ndarray, neighbours: int) -> np.ndarray:
    """Return the indices at which to cut sorted draws, where they are far denser on both sides.

    The density goes inversely as the range of so many neighbours. A repeated draw counts once.
    """
    neighbours = max(neighbours, _FEWEST_FOR_DENSITY)
    cuts = []
    pieces = [np.unique(ordered)]
    while pieces:
        values = pieces.pop()
        if values.size <= 2 * neighbours:
            continue
        ranges = values[neighbours:] - values[:-neighbours]
        least_before = np.minimum.accumulate(ranges)
        least_after = np.minimum.accumulate(ranges[::-1])[::-1]
        first_gaps = np.diff(values)[: ranges.size]
        depth = np.maximum(ranges, _EMPTY_GAP * first_gaps) / np.maximum(least_before, least_after)
        start = int(depth.argmax())
        if depth[start] > _VALLEY_DEPTH:
            cut = start + 1 + int(np.diff(values[start : start + neighbours + 1]).argmax())
            cuts.append(values[cut])
            pieces += [values[:cut], values[cut:]]
    return np.searchsorted(ordered, sorted(cuts))


def wrapped_about(degrees: np.ndarray, centre: float) -> np.ndarray:
    """Return angles in degrees, moved by whole turns to within half a turn of `centre`."""
    return centre + (degrees - centre + 180) % 360 - 180


def unwrapped(degrees: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """Return angles in degrees, of any shape, within half a turn of their circular mean."""
    resultant = np.average(np.exp(1j * np.radians(degrees)), weights=weights)
    return wrapped_about(degrees, np.degrees(np.angle(resultant)) % 360)


def histogram(quantities: Sequence[WeightedDraws], edges: Sequence[np.ndarray]) -> np.ndarray:
    """Return the weight in each bin, or the count if there are no weights.

    The quantities are of the same draws. Each has its own edges, and one axis of the result.
    """
    return np.histogramdd([x.values for x in quantities], edges, weights=quantities[0].weights)[0]


def bin_centres(edges: np.ndarray) -> np.ndarray:
    """Return the arithmetic mean of each bin's two edges."""
    return (edges[1:] + edges[:-1]) / 2


def credible_levels(
    density: np.ndarray, weight: np.ndarray, levels: Iterable[float], total: float = 1.0
) -> dict[float, float]:
    """Return, for each credible level, the density whose contour encloses that much probability.

    Both arrays have a value for each bin. `density` may be smoothed, but `weight` should not be,
    since smoothing spreads it and would make the regions too wide. `total` is the weight that has a
    probability of 1.
    """
    densest_first = np.argsort(-density, axis=None)
    enclosed = np.cumsum(weight.ravel()[densest_first])[:-1] / total
    return {
        level: float(density.ravel()[densest_first[np.searchsorted(enclosed, level)]])
        for level in levels
    }
