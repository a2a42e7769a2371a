"""The posterior of one more planet's orbit: its modes, marginal distributions and contours."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from planetpack_py.analysis.draws import (
    CredibleInterval,
    WeightedDraws,
    bin_centres,
    credible_levels,
    histogram,
)
from planetpack_py.analysis.odds.orbit_integral import OrbitDraws
from planetpack_py.analysis.periods.peaks import Peak
from planetpack_py.errors import PlanetPackError
from planetpack_py.kernels.rounding import TINY, WHOLE
from planetpack_py.model.model import Orbit

_NEGLIGIBLE_MODE = 1e-12  # a mode of this probability or less is not worth listing
_CELLS_PER_PEAK = 4  # of the histogram in which modes are found, in each 1/T of frequency
_OUTSIDE_HISTOGRAM = 0.0005  # the probability that a histogram leaves out at each end
_BINS_1D = 50
_BINS_2D = 24  # along each axis
_MOST_EDGES = 400  # a joint density's bins are no longer halved once an axis has this many


@dataclass(frozen=True)
class OrbitMode:
    """One peak of the posterior in period."""

    peak: Peak  # a typical orbit; its power is log10 of the mode's own odds, and it has no FAP
    probability: float  # given that there is a planet


def _typical_draw(draws: OrbitDraws, weight: np.ndarray, members: np.ndarray) -> int:
    """Return the index of the member nearest to their medians of frequency, e and K.

    That draw is an orbit which really fits the data, whereas the medians together need not be.
    Draws of unusually low weight are passed over.
    """
    weight = weight[members]
    distance = np.zeros(members.size)
    for column in (draws.frequency, draws.eccentricity, draws.amplitude):
        values = column[members]
        low, median, high = WeightedDraws(values, weight).quantiles((0.16, 0.5, 0.84))
        distance += ((values - median) / (high - low + math.sqrt(TINY))) ** 2
    heavy_enough = weight >= 0.3 * WeightedDraws(weight, weight).quantile(0.5)
    return int(members[np.argmin(np.where(heavy_enough, distance, np.inf))])


def _drawn_orbit(draws: OrbitDraws, index: int, epoch: float) -> Orbit:
    """Return one draw as an orbit, with `epoch` the mid-span time at which its phase is given.

    The draw's omega is in degrees but its phase, the mean anomaly, is in turns. The orbit's angles
    are all in degrees, and a circular one keeps its omega only as part of its mean longitude.
    """
    omega = float(draws.omega[index])
    eccentricity = float(draws.eccentricity[index])
    return Orbit(
        period=1 / float(draws.frequency[index]),
        amplitude=float(draws.amplitude[index]),
        eccentricity=eccentricity,
        omega=omega if eccentricity else 0.0,
        longitude=omega + 360 * float(draws.phase[index]),
        epoch=epoch,
    )


def orbit_modes(
    draws: OrbitDraws, log_odds: float, centre: float, span: float, most: int
) -> list[OrbitMode]:
    """Return the `most` largest peaks of the posterior in frequency, each down to its valleys.

    `log_odds` is ln of the whole model's odds, which the modes share out. `centre` and `span` are
    the middle and the length of the data's time span, in days.
    """
    weight = draws.weight
    frequency = WeightedDraws(draws.frequency, weight)
    modes = []
    for probability, members in frequency.modes_between_valleys(span * _CELLS_PER_PEAK, most):
        if probability > _NEGLIGIBLE_MODE:
            orbit = _drawn_orbit(draws, _typical_draw(draws, weight, members), centre)
            log10_odds = (log_odds + math.log(probability)) / math.log(10)
            modes.append(OrbitMode(Peak(orbit, log10_odds, math.nan), probability))
    return modes


class OrbitPosterior:
    """The marginal distributions of P in days, K in m/s and, for Keplerian orbits, e."""

    def __init__(self, draws: OrbitDraws, eccentric: bool) -> None:
        weight = draws.weight
        self.marginals = {
            "P": WeightedDraws(1 / draws.frequency, weight),
            "e": WeightedDraws(draws.eccentricity, weight),
            "K": WeightedDraws(draws.amplitude, weight),
        }
        if not eccentric:
            del self.marginals["e"]

    def intervals(self, level: float) -> dict[str, CredibleInterval]:
        """Return each parameter's median, and its equal-tailed interval of this probability."""
        return {name: draws.interval(level) for name, draws in self.marginals.items()}

    def _range(self, name: str) -> np.ndarray:
        """Return the two values between which nearly all the probability lies."""
        return self.marginals[name].quantiles((_OUTSIDE_HISTOGRAM, 1 - _OUTSIDE_HISTOGRAM))

    def is_logarithmic(self, name: str) -> bool:
        """Return whether a parameter is binned evenly in its logarithm.

        That is true of P or K if it ranges over more than a factor of 5, and never of e.
        """
        low, high = self._range(name)
        return bool(name != "e" and high > 5 * low)

    def _edges(self, name: str, bins: int) -> np.ndarray:
        """Return the edges of bins that are even in a parameter, or in its logarithm.

        There are `bins` of them, but 10 times as many for a logarithmic histogram of P alone.
        """
        low, high = self._range(name)
        high = max(high, low * (1 + WHOLE))
        if not self.is_logarithmic(name):
            return np.linspace(low, high, bins + 1)
        if name == "P" and bins == _BINS_1D:
            bins *= 10  # the peaks in period are narrow
        return np.geomspace(low, high, bins + 1)

    def histogram(self, names: list[str]) -> tuple[list[np.ndarray], np.ndarray]:
        """Return the bins' centres for one parameter or two, and the probability in each bin."""
        if any(name not in self.marginals for name in names):
            raise PlanetPackError("circular orbits have no posterior of e; choose another table=")
        bins = _BINS_1D if len(names) == 1 else _BINS_2D
        edges = [self._edges(name, bins) for name in names]
        probability = histogram([self.marginals[name] for name in names], edges)
        return [bin_centres(x) for x in edges], probability


@dataclass(frozen=True)
class JointDensity:
    """The posterior density of two parameters, on a grid that is finest where the weight is."""

    x: np.ndarray  # (nx,) in the first parameter's unit
    y: np.ndarray  # (ny,) in the second's
    values: np.ndarray  # (nx, ny) per unit of each parameter, or of its ln on a logarithmic axis
    levels: dict[float, float]  # a probability, and the density whose contour encloses it


def _graded_edges(draws: WeightedDraws) -> np.ndarray:
    """Return the edges of bins that are narrow where the draws' weight is dense.

    The bins start with 5% of the weight each, but less in the three of each tail. A padding bin, as
    wide as its neighbour, is added at each end. Any bin over 3 times as wide as a neighbour is then
    halved, until none is or there are `_MOST_EDGES` edges: next to a narrow mode, a wide bin would
    draw the contour far out into a gap.
    """
    lower_tail = [_OUTSIDE_HISTOGRAM, 0.005, 0.02]
    upper_tail = [0.98, 0.995, 1 - _OUTSIDE_HISTOGRAM]
    edges = np.unique(draws.quantiles([*lower_tail, *np.linspace(0.05, 0.95, 19), *upper_tail]))
    edges = np.concatenate(([2 * edges[0] - edges[1]], edges, [2 * edges[-1] - edges[-2]]))
    while edges.size < _MOST_EDGES:
        width = np.diff(edges, prepend=-np.inf, append=np.inf)
        too_wide = np.flatnonzero(width[1:-1] > 3 * np.minimum(width[:-2], width[2:]))
        if not too_wide.size:
            break
        edges = np.union1d(edges, edges[too_wide] + width[too_wide + 1] / 2)
    return edges


def joint_density(
    posterior: OrbitPosterior, x: str, y: str, levels: Sequence[float]
) -> JointDensity:
    """Return the smoothed density of two named parameters, with contours at credible `levels`.

    The grid is cropped to the widest of those regions, with a margin of three bins.
    """
    from scipy.ndimage import gaussian_filter

    def on_its_axis(name: str) -> WeightedDraws:
        draws = posterior.marginals[name]
        if posterior.is_logarithmic(name):
            return WeightedDraws(np.log(draws.values), draws.weights)
        return draws

    quantities = [on_its_axis(x), on_its_axis(y)]
    edges = [_graded_edges(draws) for draws in quantities]
    probability = histogram(quantities, edges)
    # Smoothed over about a bin, so that the contours do not follow the sampling noise.
    density = gaussian_filter(probability / np.outer(*map(np.diff, edges)), 1.0)
    contours = credible_levels(density, probability, levels)

    inside = np.argwhere(density >= min(contours.values()))
    crop, grid_nodes = [], []
    for axis, name in enumerate((x, y)):
        part = slice(max(inside[:, axis].min() - 3, 0), inside[:, axis].max() + 4)
        centres = bin_centres(edges[axis])[part]
        crop.append(part)
        grid_nodes.append(np.exp(centres) if posterior.is_logarithmic(name) else centres)
    return JointDensity(grid_nodes[0], grid_nodes[1], density[*crop], contours)
