"""What weighted draws of one orbit say: quantiles, histograms and modes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from planetpack_py.analysis.fitting.statistics import quantile
from planetpack_py.analysis.odds.orbit_integral import Draws
from planetpack_py.analysis.periods.peaks import Peak
from planetpack_py.errors import PlanetPackError
from planetpack_py.kernels.rounding import TINY, WHOLE
from planetpack_py.model.model import Orbit

_NO_SHARE = 1e-12  # a mode with less of the posterior is not worth listing
_MOST_EDGES = 400
_TAIL = 0.0005  # of the weight, left outside a histogram at each end


@dataclass(frozen=True)
class Mode:
    peak: Peak  # its power is log10 of its odds
    share: float


def modes_of(draws: Draws, log_odds: float, centre: float, span: float, count: int) -> list[Mode]:
    """A mode is a hill of the posterior in frequency, down to its valleys."""
    cell = ((draws.frequency - draws.frequency.min()) * span * 4).astype(int)
    weight = draws.weight
    height = np.convolve(np.bincount(cell, weight), [0.25, 0.5, 0.25])[1:-1]
    rising = np.diff(height, prepend=-1) > 0
    hill = (np.cumsum(rising & ~np.roll(rising, 1) | (np.arange(rising.size) == 0)) - 1)[cell]
    shares, modes = np.bincount(hill, weight), []
    for index in np.argsort(-shares)[:count]:
        if shares[index] > _NO_SHARE:
            inside = np.flatnonzero(hill == index)
            # The draw nearest the mode's medians is an orbit that really fits; the medians need not
            # be.
            columns = np.stack((draws.frequency, draws.eccentricity, draws.amplitude))[:, inside]
            levels = np.array(
                [quantile(x, weight[inside], np.array([0.16, 0.5, 0.84])) for x in columns]
            )
            distance = (
                ((columns - levels[:, 1:2]) / (levels[:, 2:] - levels[:, :1] + math.sqrt(TINY)))
                ** 2
            ).sum(0)
            typical = weight[inside] >= 0.3 * quantile(weight[inside], weight[inside], 0.5)
            k = inside[np.argmin(np.where(typical, distance, np.inf))]
            omega, e = float(draws.omega[k]), float(draws.eccentricity[k])
            orbit = Orbit(
                1 / float(draws.frequency[k]),
                float(draws.amplitude[k]),
                e,
                omega if e else 0.0,
                omega + 360 * float(draws.phase[k]),
                centre,
            )
            modes.append(
                Mode(
                    Peak(orbit, (log_odds + math.log(shares[index])) / math.log(10), math.nan),
                    float(shares[index]),
                )
            )
    return modes


class Posterior:
    """The marginal distributions of P, K and, for Keplerian orbits, e."""

    def __init__(self, draws: Draws, eccentric: bool) -> None:
        self.weight = draws.weight
        self.values = {"P": 1 / draws.frequency, "e": draws.eccentricity, "K": draws.amplitude}
        if not eccentric:
            del self.values["e"]

    def intervals(self, level: float) -> dict[str, dict[str, float]]:
        levels, keys = 0.5 + np.array([0, -0.5, 0.5]) * level, ("median", "low", "high")
        return {
            name: dict(zip(keys, quantile(x, self.weight, levels).tolist(), strict=True))
            for name, x in self.values.items()
        }

    def edges(self, name: str, bins: int) -> tuple[np.ndarray, bool]:
        """Bins over nearly all the weight, and whether they are even in the logarithm."""
        low, high = quantile(self.values[name], self.weight, np.array([_TAIL, 1 - _TAIL]))
        wide = name != "e" and high > 5 * low
        if wide and name == "P" and bins > 40:
            bins *= 10
        return (np.geomspace if wide else np.linspace)(
            low, max(high, low * (1 + WHOLE)), bins + 1
        ), wide

    def histogram(self, names: list[str]) -> tuple[list[np.ndarray], np.ndarray]:
        """The bins' centres along each axis, and their shares."""
        if not self.values.keys() >= {*names}:
            raise PlanetPackError("circular orbits have no posterior of e; choose another table=")
        edges = [self.edges(name, 50 if len(names) == 1 else 24)[0] for name in names]
        shares, _ = np.histogramdd(
            [self.values[name] for name in names], edges, weights=self.weight
        )
        return [(x[1:] + x[:-1]) / 2 for x in edges], shares


@dataclass(frozen=True)
class Density:
    """A joint density on nodes that crowd where the weight is, and its credible levels."""

    x: np.ndarray
    y: np.ndarray
    values: np.ndarray
    levels: dict[float, float]  # a share of the weight, and the density whose contour encloses it


def _graded_edges(values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Bins of equal weight, cut until none is much wider than a neighbour: beside a narrow mode,
    a wide bin would draw the contour far out into a gap."""
    shares = np.concatenate(
        ([_TAIL, 0.005, 0.02], np.linspace(0.05, 0.95, 19), [0.98, 0.995, 1 - _TAIL])
    )
    edges = np.unique(quantile(values, weight, shares))
    edges = np.concatenate(([2 * edges[0] - edges[1]], edges, [2 * edges[-1] - edges[-2]]))
    while edges.size < _MOST_EDGES:
        width = np.diff(edges, prepend=-np.inf, append=np.inf)
        wide = np.flatnonzero(width[1:-1] > 3 * np.minimum(width[:-2], width[2:]))
        if not wide.size:
            break
        edges = np.union1d(edges, edges[wide] + width[wide + 1] / 2)
    return edges


def joint_density(posterior: Posterior, x: str, y: str, shares: Sequence[float]) -> Density:
    """Per unit of each axis as it is drawn, over the part that the widest region needs."""
    from scipy.ndimage import gaussian_filter

    logs = [posterior.edges(name, 1)[1] for name in (x, y)]
    points = [
        np.log(posterior.values[name]) if log else posterior.values[name]
        for name, log in zip((x, y), logs, strict=True)
    ]
    edges = [_graded_edges(values, posterior.weight) for values in points]
    weight, _ = np.histogramdd(points, edges, weights=posterior.weight)
    # Over about a bin, so that the contours do not follow the sampling noise.
    density = gaussian_filter(weight / np.outer(*map(np.diff, edges)), 1.0)
    order = np.argsort(-density, axis=None)
    enclosed = np.cumsum(weight.ravel()[order])[:-1]
    levels = {
        share: float(density.ravel()[order[np.searchsorted(enclosed, share)]]) for share in shares
    }
    inside = np.argwhere(density >= min(levels.values()))
    view = [
        slice(max(low - 3, 0), high + 4)
        for low, high in zip(inside.min(0), inside.max(0), strict=True)
    ]
    centres = [((edge[1:] + edge[:-1]) / 2)[part] for edge, part in zip(edges, view, strict=True)]
    across, up = (
        np.exp(centre) if log else centre for centre, log in zip(centres, logs, strict=True)
    )
    return Density(across, up, density[*view], levels)
