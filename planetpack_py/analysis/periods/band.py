"""The frequency band and grid of every period search, and the picking of its peaks."""

import math
from dataclasses import dataclass

import numpy as np

from planetpack_py.errors import PlanetPackError
from planetpack_py.model.data import Data
from planetpack_py.model.model import Orbit

MOST_FREQUENCIES = 20_000_000
SIDEREAL_DAY, YEAR = 0.99726957, 365.25636


@dataclass(frozen=True)
class Band:
    """Cycles a day. A band of no width is a single period."""

    low: float
    high: float
    span: float

    @classmethod
    def of(
        cls,
        data: Data,
        pmin: float | None = None,
        pmax: float | None = None,
        fmin: float | None = None,
        fmax: float | None = None,
        period: float | None = None,
    ) -> "Band":
        """From one day to twice the time span, unless told otherwise."""
        data.require()
        if not data.span > 0:
            raise PlanetPackError("all the points have the same time; a period search needs a span")
        if period and (pmin or pmax or fmin or fmax):
            raise PlanetPackError("period= is one period, not a band; drop it or the band's limits")
        if (pmin and fmax) or (pmax and fmin):
            raise PlanetPackError("one end of the band is given twice; use periods or frequencies")
        if period:
            return cls(1 / period, 1 / period, data.span)
        low, high = fmin or 1 / (pmax or 2 * data.span), fmax or 1 / (pmin or 1.0)
        if low >= high:
            raise PlanetPackError(
                f"the band from {1 / high:g} d to {1 / low:g} d is empty; "
                "make pmin= less than pmax="
            )
        return cls(low, high, data.span)

    @property
    def width(self) -> float:
        return self.high - self.low

    def grid(self, oversample: float, remedy: str = "oversample=") -> np.ndarray:
        """Even steps of at most 1 / (oversample x span), with both ends."""
        count = self.width * self.span * oversample
        if count > MOST_FREQUENCIES:
            raise PlanetPackError(
                f"the grid would have {count:.3g} frequencies, and the limit is "
                f"{MOST_FREQUENCIES:,}; raise pmin= or change {remedy}"
            )
        return np.linspace(self.low, self.high, math.ceil(count - 1e-9 * bool(count)) + 1)


def require_finishable(seconds: float, size: str, remedy: str) -> None:
    """Refuse work whose rough cost on one core is over two days."""
    if seconds > 48 * 3600:
        raise PlanetPackError(
            f"{size} would take about {seconds / 86400:.2g} days a core; {remedy}"
        )


@dataclass(frozen=True)
class Peak:
    orbit: Orbit
    power: float
    log10_fap: float
    marks: tuple[str, ...] = ()

    @property
    def period(self) -> float:
        return self.orbit.period

    @property
    def fap(self) -> float:
        return 10**self.log10_fap


def local_maxima(power: np.ndarray) -> np.ndarray:
    """Indices of the maxima, the band's ends included, highest first."""
    walled = np.concatenate(([-np.inf], np.nan_to_num(power, nan=-np.inf), [-np.inf]))
    found = np.flatnonzero((walled[1:-1] > walled[:-2]) & (walled[1:-1] >= walled[2:]))
    return found[np.argsort(-power[found], kind="stable")]


def distinct(frequency: np.ndarray, order: np.ndarray, span: float, count: int) -> list[int]:
    """The first `count` of `order` that lie over half a resolution element from a higher one."""
    kept: list[int] = []
    for index in order.tolist():
        if len(kept) == count:
            break
        if not kept or np.abs(frequency[kept] - frequency[index]).min() * span > 0.5:
            kept.append(index)
    return kept


def aliases(frequency: float) -> dict[float, str]:
    daily = [
        abs(k / day + sign * frequency)
        for day in (1, SIDEREAL_DAY)
        for k in (1, 2)
        for sign in (1, -1)
    ]
    yearly = [abs(frequency + sign / YEAR) for sign in (1, -1)]
    return dict.fromkeys(yearly, "yearly") | dict.fromkeys(daily, "daily")


def marks_of(frequencies: list[float], band: Band) -> list[tuple[str, ...]]:
    """What to distrust in each of a list of peaks, the highest first."""
    found = []
    for rank, frequency in enumerate(frequencies):
        marks = [
            f"{kind} alias of {higher + 1}"
            for higher in range(min(rank, 20))
            for alias, kind in aliases(frequencies[higher]).items()
            if abs(alias - frequency) * band.span < 0.5 and (kind == "daily" or band.span > YEAR)
        ][:1]
        if frequency * band.span < 1:
            marks.append("longer than the time span")
        if band.width and min(frequency - band.low, band.high - frequency) * band.span < 1e-4:
            marks.append("at the band's edge")
        found.append(tuple(marks))
    return found
