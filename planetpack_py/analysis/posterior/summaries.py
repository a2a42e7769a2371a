"""What weighted draws of one orbit say: quantiles, histograms and modes."""

import math
from dataclasses import dataclass

import numpy as np

from planetpack_py.analysis.fitting.statistics import quantile
from planetpack_py.analysis.periods.peaks import Peak
from planetpack_py.analysis.posterior.orbit_integral import Draws
from planetpack_py.errors import PlanetPackError
from planetpack_py.kernels.rounding import TINY, WHOLE
from planetpack_py.model.model import Orbit

_NO_SHARE = 1e-12  # a mode with less of the posterior is not worth listing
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
