"""A trend whose slope is uniform within limits: Cumming & Dragomir 2010, Appendix A."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.odds.orbit_integral import Reweighting
from planetpack_py.analysis.periods.orbit_sums import OrbitSums
from planetpack_py.kernels.periods.amplitude_integral import LEAST_MISFIT
from planetpack_py.kernels.rounding import TINY

# In standard errors: across less, the difference of two cumulative values loses its digits.
_NARROWEST_INTERVAL = 1e-5
# The share of a trend's squared length that rounding leaves outside a base model which has it.
_ALREADY_SPANNED = 1e-16


def _log_probability_between(low: np.ndarray, high: np.ndarray, freedom: float) -> np.ndarray:
    """Return ln of the probability between two points of Student's t distribution.

    With `freedom` zero, the distribution is the standard normal one.
    """
    from scipy.special import ndtr, stdtr

    # Reflected into the lower tail, where the cumulative distribution keeps its digits.
    low, high = np.where(low + high > 0, (-high, -low), (low, high))
    if freedom:
        probability = stdtr(freedom, high) - stdtr(freedom, low)
        log_normalisation = (
            math.lgamma((freedom + 1) / 2)
            - math.lgamma(freedom / 2)
            - math.log(math.pi * freedom) / 2
        )
        log_density = log_normalisation - (freedom + 1) / 2 * np.log1p(high**2 / freedom)
        decay_rate = (freedom + 1) * np.abs(high) / (freedom + high**2)
    else:
        probability = ndtr(high) - ndtr(low)
        log_density = -(high**2 + math.log(2 * math.pi)) / 2
        decay_rate = np.abs(high)
    # Where that difference is lost, let the density fall exponentially from the nearer end.
    decay_rate = np.maximum(decay_rate, math.sqrt(TINY))
    approximate = log_density + np.log(-np.expm1(-decay_rate * (high - low)) / decay_rate)
    is_exact = (probability > TINY) & (high - low > _NARROWEST_INTERVAL)
    return np.where(is_exact, np.log(np.maximum(probability, TINY)), approximate)


@dataclass(frozen=True)
class SlopePrior:
    """A linear trend that is added to a base model, and integrated over its slope.

    The private methods take chi^2 and slopes as numbers, or as arrays with one for each orbit.
    """

    base: LinearBase  # the model without the trend
    limit: float  # m/s a day: the slope is uniform from -limit to +limit
    known_scale: bool  # if not, the factor on the errors is marginalised

    @cached_property
    def _direction(self) -> np.ndarray:
        """(N,) the model's derivative by the slope, in days."""
        return self.base.data.from_velocities(self.base.data.velocities.time - self.base.centre)

    @cached_property
    def _sums(self) -> OrbitSums:
        """The products of orbits with the trend, which takes the place of the data."""
        return OrbitSums(replace(self.base, velocity=self._direction))

    @property
    def _curvature(self) -> float:
        """The factor by which chi^2 rises with the square of a change in the slope."""
        return self._sums.misfit

    @property
    def _freedom(self) -> float:
        """The base model's degrees of freedom, or zero if the noise's scale is known."""
        return 0.0 if self.known_scale else float(self.base.data.count - len(self.base.basis))

    @property
    def _base_chi2(self) -> float:
        return float(self.base.residuals @ self.base.residuals)

    @cached_property
    def _best_slope(self) -> float:
        """The least-squares slope in m/s a day, whatever the limits."""
        return float(self._sums.base.residuals @ self.base.residuals) / self._curvature

    @property
    def _best_chi2(self) -> float:
        return max(self._base_chi2 - self._best_slope**2 * self._curvature, TINY)

    def _slope_error(self, chi2: Any) -> Any:
        variance_factor = chi2 / (self._freedom - 1) if self._freedom else 1.0
        return np.sqrt(variance_factor / self._curvature)

    def _log_likelihood(self, chi2: Any) -> Any:
        """Return ln L but for a constant, with the noise's scale marginalised if it is unknown."""
        return -self._freedom / 2 * np.log(chi2) if self._freedom else -chi2 / 2

    def _log_unbounded_integral(self, chi2: Any) -> Any:
        """Return ln of the likelihood's integral over every slope, times the prior's density.

        This is eq. A8, and `chi2` is that at the best slope.
        """
        freedom = self._freedom
        log_width = -math.log(2 * self.limit) - math.log(self._curvature) / 2
        if not freedom:
            return log_width + math.log(2 * math.pi) / 2 - chi2 / 2
        log_gammas = math.lgamma((freedom - 1) / 2) - math.lgamma(freedom / 2)
        return log_width + log_gammas + math.log(math.pi) / 2 - (freedom - 1) / 2 * np.log(chi2)

    def _log_share_within_limits(self, best_slope: Any, chi2: Any) -> np.ndarray:
        """Return ln of the share of the unbounded integral that lies within the limits."""
        error = self._slope_error(chi2)
        low = (-self.limit - best_slope) / error
        high = (self.limit - best_slope) / error
        return _log_probability_between(low, high, max(self._freedom - 1, 0))

    @property
    def is_new(self) -> bool:
        """Whether a trend adds anything: it does not if the base model can already imitate one."""
        whitened = self.base.noise.whiten(self._direction)
        return self._curvature > _ALREADY_SPANNED * float(whitened @ whitened)

    @property
    def log_odds(self) -> float:
        """The natural logarithm of the odds of the trend alone, against the base model."""
        return float(
            self._log_unbounded_integral(self._best_chi2)
            + self._log_share_within_limits(self._best_slope, self._best_chi2)
            - self._log_likelihood(self._base_chi2)
        )

    @property
    def is_narrow(self) -> bool:
        """Whether the limits bind the slope more tightly than the data do."""
        return bool(self.limit < self._slope_error(self._best_chi2))

    @property
    def cuts_posterior(self) -> bool:
        """Whether limits that are not narrow still cut off over a fifth of the likelihood."""
        if self.is_narrow:
            return False
        log_share = self._log_share_within_limits(self._best_slope, self._best_chi2)
        return bool(log_share < math.log(0.8))

    def proposal(self, fix_slope: bool) -> tuple[LinearBase, Reweighting]:
        """Return a base model to draw a planet's orbits on, and the correction to their weights.

        In that model the slope is free of its limits or, with `fix_slope`, fixed at its best value
        within them. Each draw's chi^2 is a parabola in the slope, so the true integral over this
        prior is known either way. The corrected weights sum to the odds of a planet and a trend
        against the base model without either.
        """
        fixed_slope = float(np.clip(self._best_slope, -self.limit, self.limit))
        if fix_slope:
            base = replace(self.base, velocity=self.base.velocity - fixed_slope * self._direction)
        else:
            base = replace(self.base, directions=np.vstack((self.base.directions, self._direction)))
        start_chi2 = float(base.residuals @ base.residuals)
        log_evidence = self._log_likelihood if fix_slope else self._log_unbounded_integral
        log_base_odds = log_evidence(start_chi2) - self._log_likelihood(self._base_chi2)

        def reweighting(
            trial_orbits: np.ndarray, sums: np.ndarray, a: np.ndarray, b: np.ndarray
        ) -> np.ndarray:
            uu, us, ss, yu, ys = sums.T
            trend_u, trend_s = self._sums(trial_orbits)[:, 3:].T
            best_slope = self._best_slope - (a * trend_u + b * trend_s) / self._curvature
            chi2 = start_chi2 - 2 * (a * yu + b * ys) + a * a * uu + 2 * a * b * us + b * b * ss
            chi2 = np.maximum(chi2, LEAST_MISFIT * start_chi2)
            if not fix_slope:
                return log_base_odds + self._log_share_within_limits(best_slope, chi2)
            best_chi2 = chi2 - (best_slope - fixed_slope) ** 2 * self._curvature
            best_chi2 = np.maximum(best_chi2, LEAST_MISFIT * start_chi2)
            return (
                log_base_odds
                + self._log_unbounded_integral(best_chi2)
                + self._log_share_within_limits(best_slope, best_chi2)
                - self._log_likelihood(chi2)
            )

        return base, reweighting
