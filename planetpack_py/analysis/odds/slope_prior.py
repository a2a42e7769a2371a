"""A trend whose slope is uniform within limits: Cumming & Dragomir 2010, Appendix A."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.odds.orbit_integral import Reweighting
from planetpack_py.analysis.periods.orbit_sums import NodeSums
from planetpack_py.kernels.periods.amplitude_integral import LEAST_MISFIT
from planetpack_py.kernels.rounding import TINY

_NARROW = 1e-5  # errors: across less, the difference of two cumulative values loses its digits
_SPANNED = 1e-16  # of a slope's squared length: what rounding leaves outside the base model


def _log_between(low: np.ndarray, high: np.ndarray, freedom: float) -> np.ndarray:
    """ln of the mass between two points of Student's law; of the normal law for no freedom."""
    from scipy.special import ndtr, stdtr

    low, high = np.where(low + high > 0, (-high, -low), (low, high))
    mass = stdtr(freedom, high) - stdtr(freedom, low) if freedom else ndtr(high) - ndtr(low)
    # Where the tail underflows, the density falls exponentially from the nearer end.
    if freedom:
        crest = (
            math.lgamma((freedom + 1) / 2)
            - math.lgamma(freedom / 2)
            - math.log(math.pi * freedom) / 2
        )
        density = crest - (freedom + 1) / 2 * np.log1p(high**2 / freedom)
        rate = (freedom + 1) * np.abs(high) / (freedom + high**2)
    else:
        density, rate = -(high**2 + math.log(2 * math.pi)) / 2, np.abs(high)
    rate = np.maximum(rate, math.sqrt(TINY))
    tail = density + np.log(-np.expm1(-rate * (high - low)) / rate)
    exact = (mass > TINY) & (high - low > _NARROW)
    return np.where(exact, np.log(np.maximum(mass, TINY)), tail)


@dataclass(frozen=True)
class SlopePrior:
    """The base model has no slope. With `known_scale`, the noise's scale is not marginalised."""

    base: LinearBase
    limit: float
    known_scale: bool

    @cached_property
    def _direction(self) -> np.ndarray:
        return self.base.data.from_velocities(self.base.data.velocities.time - self.base.centre)

    @cached_property
    def _sums(self) -> NodeSums:
        return NodeSums(replace(self.base, velocity=self._direction))

    @property
    def is_new(self) -> bool:
        whitened = self.base.noise.whiten(self._direction)
        return self._sums.misfit > _SPANNED * float(whitened @ whitened)

    @property
    def _freedom(self) -> float:
        return 0.0 if self.known_scale else float(self.base.data.count - len(self.base.basis))

    @cached_property
    def best(self) -> float:
        return float(self._sums.base.residuals @ self.base.residuals) / self._sums.misfit

    def _least_misfit(self) -> float:
        return max(
            float(self.base.residuals @ self.base.residuals) - self.best**2 * self._sums.misfit,
            TINY,
        )

    def _error(self, misfit: Any) -> Any:
        return np.sqrt((misfit / (self._freedom - 1) if self._freedom else 1.0) / self._sums.misfit)

    def _log_likelihood(self, misfit: Any) -> Any:
        return -self._freedom / 2 * np.log(misfit) if self._freedom else -misfit / 2

    def _log_unbounded(self, misfit: Any) -> Any:
        """The likelihood's integral over every slope, times the prior's density: eq. A8."""
        free, width = self._freedom, -math.log(2 * self.limit) - math.log(self._sums.misfit) / 2
        if not free:
            return width + math.log(2 * math.pi) / 2 - misfit / 2
        gammas = math.lgamma((free - 1) / 2) - math.lgamma(free / 2)
        return width + gammas + math.log(math.pi) / 2 - (free - 1) / 2 * np.log(misfit)

    def _log_inside(self, best: Any, misfit: Any) -> np.ndarray:
        """The share of that integral which lies within the limits."""
        error = self._error(misfit)
        return _log_between(
            (-self.limit - best) / error, (self.limit - best) / error, max(self._freedom - 1, 0)
        )

    @property
    def log_odds(self) -> float:
        least, flat = self._least_misfit(), float(self.base.residuals @ self.base.residuals)
        return float(
            self._log_unbounded(least)
            + self._log_inside(self.best, least)
            - self._log_likelihood(flat)
        )

    @property
    def is_narrow(self) -> bool:
        """Whether the limits bind the slope more tightly than the data do."""
        return bool(self.limit < self._error(self._least_misfit()))

    @property
    def presses(self) -> bool:
        return not self.is_narrow and bool(
            self._log_inside(self.best, self._least_misfit()) < math.log(0.8)
        )

    def beside_a_planet(self, held: bool) -> tuple[LinearBase, Reweighting]:
        """A base model to draw orbits on, and what turns their weights into this prior's.

        The slope is free of its limits, or else `held` at its best value within them. Each draw's
        chi^2 is a parabola in the slope, so the true integral over it is known either way. The
        weights come out relative to the base model without a slope.
        """
        slope = float(np.clip(self.best, -self.limit, self.limit))
        if held:
            linear = replace(self.base, velocity=self.base.velocity - slope * self._direction)
        else:
            linear = replace(
                self.base, directions=np.vstack((self.base.directions, self._direction))
            )
        start, flat = (
            float(linear.residuals @ linear.residuals),
            float(self.base.residuals @ self.base.residuals),
        )
        shift = (self._log_likelihood if held else self._log_unbounded)(
            start
        ) - self._log_likelihood(flat)

        def reweigh(
            nodes: np.ndarray, sums: np.ndarray, a: np.ndarray, b: np.ndarray
        ) -> np.ndarray:
            (uu, us, ss, yu, ys), (tu, ts) = sums.T, self._sums(nodes)[:, 3:].T
            best = self.best - (a * tu + b * ts) / self._sums.misfit
            misfit = start - 2 * (a * yu + b * ys) + a * a * uu + 2 * a * b * us + b * b * ss
            misfit = np.maximum(misfit, LEAST_MISFIT * start)
            if not held:
                return shift + self._log_inside(best, misfit)
            least = np.maximum(
                misfit - (best - slope) ** 2 * self._sums.misfit, LEAST_MISFIT * start
            )
            return (
                shift
                + self._log_unbounded(least)
                + self._log_inside(best, least)
                - self._log_likelihood(misfit)
            )

        return linear, reweigh
