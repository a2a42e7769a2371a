"""Keeping an automatic search's orbits believable, by holding what the data do not determine."""

import math
from dataclasses import dataclass, replace

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit, local_fit
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.starting.best_fit import best_fit
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.rounding import TINY
from planetpack_py.model.constraining import constrained
from planetpack_py.model.data import Data
from planetpack_py.model.model import Model

_CLEARLY_ECCENTRIC = 7.0  # Z~ against a circular orbit, for a p-value of 1e-3


def ratio(small: Fit, large: Fit) -> float:
    return large.loss(small.loglik, small.dof)


def is_known(period: float, model: Model, band: Band, besides: str = "") -> bool:
    """Whether the model has a planet on this peak."""
    others = (model.orbit(planet).period for planet in model.planets if planet != besides)
    # Near the span, one peak covers a wide range of periods, and can hold two true planets.
    return any(
        abs(1 / period - 1 / x) * band.span < 1.5 and abs(math.log(period / x)) < 0.3
        for x in others
    )


@dataclass(frozen=True)
class Plausibility:
    data: Data
    planets: list[str]  # those that the search added; the user's own are left as they are
    band: Band
    workers: Workers

    def implausible(self, fit: Fit) -> list[str]:
        """The added planets whose orbits no one should believe, the worst first."""
        doubts, spread = {}, float(np.ptp(self.data.observed.velocity))
        for planet in self.planets:
            orbit, amplitude = fit.model.orbit(planet), fit.estimate([f"{planet}.K"])[f"{planet}.K"]
            absurd = (
                orbit.eccentricity > 0.98
                or orbit.amplitude > 3 * spread
                or orbit.period > 2 / self.band.low
                or is_known(orbit.period, fit.model, self.band, planet)
            )
            doubts[planet] = amplitude.error / max(amplitude.value, TINY) + 10 * absurd
        ranked = sorted((x for x in doubts if doubts[x] > 0.5), key=lambda x: -doubts[x])
        if ranked or fit.converged:
            return ranked
        return sorted(self.planets, key=lambda x: -fit.model.orbit(x).eccentricity) or ["?"]

    def plausible_fit(self, model: Model) -> Fit | None:
        """Fit with every added orbit free, then hold one thing after another until it is sound."""
        loose = {f"{planet}.{name}" for planet in self.planets for name in "eP"}
        start = replace(model, fixed={x: v for x, v in model.fixed.items() if x not in loose})
        if start.unsettled:
            start = best_fit(self.data, start, self.workers).model
        while True:
            fit = local_fit(self.data, start, self.workers)
            shaped = [x for x in self.planets if f"{x}.e" not in start.fixed]
            implausible = self.implausible(fit) or [
                x
                for x in shaped
                if fit.model.orbit(x).eccentricity > 0.5 and not self._eccentric(fit, start, x)
            ]
            if not implausible:
                return fit
            periods = {
                x: start.orbit(x).period
                for x in implausible
                if x in self.planets and f"{x}.P" not in start.fixed
            }
            if planet := next((x for x in implausible if x in shaped), None):
                start = self._held(start, planet, self._modest_eccentricity(fit, start, planet))
            elif planet := next((x for x in periods if periods[x] > self.band.span / 2), None):
                start = start.with_fixed({f"{planet}.P": periods[planet]})
            elif shaped:
                start = self._held(start, shaped[-1], start.orbit(shaped[-1]).eccentricity)
            else:
                return None

    def _held(self, start: Model, planet: str, e: float) -> Model:
        return constrained(self.data, start.with_fixed({f"{planet}.e": e}))

    def _loss(self, fit: Fit, start: Model, planet: str, e: float) -> float:
        turned = start.with_values({f"{planet}.omega": fit.model.orbit(planet).omega})
        return ratio(local_fit(self.data, self._held(turned, planet, e), self.workers), fit)

    def _eccentric(self, fit: Fit, start: Model, planet: str) -> bool:
        return self._loss(fit, start, planet, 0.0) > _CLEARLY_ECCENTRIC

    def _modest_eccentricity(self, fit: Fit, start: Model, planet: str) -> float:
        """Zero, or the lowest of a few eccentricities that fits about as well as the free one."""
        if not self._eccentric(fit, start, planet):
            return 0.0
        highest = min(round(fit.model.orbit(planet).eccentricity, 2), 0.9)
        lower = (e for e in (0.2, 0.4, 0.6, 0.8) if e < highest)
        return next((e for e in lower if self._loss(fit, start, planet, e) < 2), highest)
