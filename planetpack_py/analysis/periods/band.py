"""The frequency band and grid of every period search."""

import math
from dataclasses import dataclass, replace

import numpy as np

from planetpack_py.errors import PlanetPackError
from planetpack_py.kernels.rounding import WHOLE
from planetpack_py.model.data.datasets import ASTROMETRY, Data

MOST_FREQUENCIES = 20_000_000  # in one grid, which bounds the memory
EMAX = 0.9  # the highest eccentricity of a Keplerian search, by default
_LONGEST_ON_THE_SKY = 10  # time spans
SHORTEST_PERIOD = 0.3  # days, of a planet that is looked for unasked


@dataclass(frozen=True)
class Band:
    """The frequencies that a period search covers. A band of no width is a single period."""

    low: float  # cycles a day
    high: float  # cycles a day
    span: float  # T, the time span of the data in days
    emax: float | None = None  # the highest eccentricity; None for sinusoids

    @classmethod
    def of(
        cls,
        data: Data,
        pmin: float | None = None,
        pmax: float | None = None,
        fmin: float | None = None,
        fmax: float | None = None,
        period: float | None = None,
        emax: float | None = None,
    ) -> "Band":
        """Make the band from a user's limits, as periods in days or frequencies in cycles a day.

        By default it covers the periods from one day to twice the time span. Positions measure an
        eccentric orbit from a small part of it, so their Keplerian band reaches ten spans.
        """
        data.require()
        if not data.span > 0:
            raise PlanetPackError("all the points have the same time; a period search needs a span")
        if period and (pmin or pmax or fmin or fmax):
            raise PlanetPackError("period= is one period, not a band; drop it or the band's limits")
        if (pmin and fmax) or (pmax and fmin):
            raise PlanetPackError("one end of the band is given twice; use periods or frequencies")
        if period:
            return cls(1 / period, 1 / period, data.span, emax)
        spans = _LONGEST_ON_THE_SKY if emax and ASTROMETRY in data.kinds else 2
        low = fmin or 1 / (pmax or spans * data.span)
        high = fmax or 1 / (pmin or 1.0)
        if low >= high:
            raise PlanetPackError(
                f"the band from {1 / high:g} d to {1 / low:g} d is empty; "
                "make pmin= less than pmax="
            )
        return cls(low, high, data.span, emax)

    @property
    def width(self) -> float:
        """The width in cycles a day."""
        return self.high - self.low

    @property
    def widened(self) -> "Band":
        """The narrowest band that contains both this one and the default one."""
        return self.between(min(self.low, 1 / (2 * self.span)), max(self.high, 1.0))

    @property
    def narrowed(self) -> bool:
        """Whether this band leaves out part of the default one."""
        return self != self.widened

    def between(self, low: float, high: float) -> "Band":
        """Return a band between these frequencies, with the same span and eccentricities."""
        return replace(self, low=low, high=high)

    def grid(self, oversample: float, remedy: str = "oversample=") -> np.ndarray:
        """Return evenly spaced frequencies, in cycles a day, that include both ends of the band.

        They are at most 1 / (oversample x span) apart. `remedy` is the option that the error names
        if there would be too many.
        """
        count = self.width * self.span * oversample
        if count > MOST_FREQUENCIES:
            raise PlanetPackError(
                f"the grid would have {count:.3g} frequencies, and the limit is "
                f"{MOST_FREQUENCIES:,}; raise pmin= or change {remedy}"
            )
        return np.linspace(self.low, self.high, max(0, math.ceil(count - WHOLE)) + 1)
