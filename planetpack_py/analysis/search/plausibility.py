"""Keeping an automatic search's orbits believable, by holding what the data do not determine."""

import math
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit, local_fit
from planetpack_py.analysis.fitting.local_maximum import BUDGET
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.starting.best_fit import best_fit
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.rounding import TINY
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.editing.activity import activity_of
from planetpack_py.model.editing.constraining import constrained
from planetpack_py.model.model import Model, Orbit
from planetpack_py.model.packing.layout import Layout

_CLEARLY_ECCENTRIC = 7.0  # Z~ against a circular orbit, for a p-value of 1e-3
_RESONANT = 0.04  # in a ratio of periods
_GIANT = 25.0  # m/s: the K of a planet whose pull on a neighbour shows
_FAR_WIDER, _ROUND = 3.0, 0.2  # a ratio of periods, and an eccentricity
_MODEST = (0.2, 0.4, 0.6, 0.8)  # eccentricities at which one may be held
CROSSING = 6.0  # what a crossing orbit loses in ln prior: few such systems last
_PATIENCE = 40  # evaluations
FEWEST_SPARE = 3  # points that a model must leave over, to show how large the noise is
_FEWEST_FOR_SHAPE = 8  # spare points, below which an orbit is circular unless it clearly is not


def search_fit(data: Data, model: Model, workers: Workers) -> Fit:
    """Under a process, a fit that wanders is given up early: it would not be believed."""
    return local_fit(data, model, workers, _PATIENCE if activity_of(model) else BUDGET)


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


def is_resonant(inner: float, outer: float) -> bool:
    return any(abs(outer / inner / x - 1) < _RESONANT for x in (2.0, 1.5))


def perturbing_pairs(model: Model) -> list[tuple[str, str]]:
    """Giants near a resonance, which the model takes to ignore each other. The inner is first."""
    apart = (x for x in model.by_period(model.planets) if x not in model.interacting)
    periods = {x: model.orbit(x).period for x in apart if model.orbit(x).amplitude > _GIANT}
    return [(a, b) for a, b in combinations(periods, 2) if is_resonant(periods[a], periods[b])]


def crossed_by(model: Model, planet: str) -> list[str]:
    """The planets whose range of distances from the star overlaps this one's."""

    def reach(name: str) -> tuple[float, float]:
        orbit = model.orbit(name)
        axis = orbit.period ** (2 / 3)
        return axis * (1 - orbit.eccentricity), axis * (1 + orbit.eccentricity)

    near, far = reach(planet)
    return [x for x in model.planets if x != planet and reach(x)[0] < far and near < reach(x)[1]]


def may_be_nested(one: Orbit, other: Orbit) -> bool:
    """A round orbit, and a far wider one: if they are tilted, they need never meet."""
    inner, outer = sorted((one, other), key=lambda x: x.period)
    return outer.period > _FAR_WIDER * inner.period and inner.eccentricity < _ROUND


def cuts_across(model: Model, planet: str) -> bool:
    """Whether its orbit crosses another's, and is not just a round one within a far wider."""
    own, others = model.orbit(planet), map(model.orbit, crossed_by(model, planet))
    return any(not (own.period < x.period and may_be_nested(own, x)) for x in others)


@dataclass(frozen=True)
class Plausibility:
    data: Data
    planets: list[str]  # those that the search added; the user's own are left as they are
    band: Band
    workers: Workers
    _losses: dict[tuple[Fit, str, float], float] = field(default_factory=dict)

    def implausible(self, fit: Fit) -> list[str]:
        """The added planets whose orbits no one should believe, the worst first."""
        doubts, spread = {}, float(np.ptp(self.data.velocities.values))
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

    def plausible_fit(self, model: Model, only: str = "") -> Fit | None:
        """Free the added orbits, or only one; then hold one thing after another until sound."""
        loose = {
            f"{planet}.{name}" for planet in ([only] if only else self.planets) for name in "eP"
        }
        start = replace(model, fixed={x: v for x, v in model.fixed.items() if x not in loose})
        for name in self.planets[::-1]:
            if Layout(self.data, start).residual_dof < _FEWEST_FOR_SHAPE / 2:
                start = self._held(start, name, 0.0)
        if start.pending:
            start = best_fit(self.data, start, self.workers).model
        while True:
            fit = search_fit(self.data, start, self.workers)
            shaped = [x for x in self.planets if f"{x}.e" not in start.fixed]
            implausible = self.implausible(fit) or [
                x
                for x in sorted(shaped, key=lambda x: -fit.model.orbit(x).eccentricity)
                if f"{x}.e" in loose
                and self._needs_proof(fit, x)
                and not self._eccentric(fit, start, x)
            ]
            if not implausible and (apart := self._uncrossed(fit, start, shaped)):
                start = apart
                continue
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

    def _uncrossed(self, fit: Fit, start: Model, shaped: list[str]) -> Model | None:
        """With an orbit that crosses another held rounder, if the data allow that."""
        for planet in (x for x in shaped if crossed_by(fit.model, x)):
            lower = (e for e in _MODEST[::-1] if e < fit.model.orbit(planet).eccentricity)
            for e in lower:
                if not crossed_by(fit.model.with_values({f"{planet}.e": e}), planet):
                    if self._loss(fit, start, planet, e) < _CLEARLY_ECCENTRIC:
                        return self._held(start, planet, e)
                    break
        return None

    def _needs_proof(self, fit: Fit, planet: str) -> bool:
        """Whether its eccentricity is believed only if the data clearly ask for it."""
        return (
            fit.model.orbit(planet).eccentricity > 0.5
            or fit.layout.residual_dof < _FEWEST_FOR_SHAPE
            or bool(crossed_by(fit.model, planet))
        )

    def _held(self, start: Model, planet: str, e: float) -> Model:
        return constrained(self.data, start.with_fixed({f"{planet}.e": e}))

    def _loss(self, fit: Fit, start: Model, planet: str, e: float) -> float:
        if (fit, planet, e) not in self._losses:
            turned = start.with_values({f"{planet}.omega": fit.model.orbit(planet).omega})
            held = search_fit(self.data, self._held(turned, planet, e), self.workers)
            self._losses[fit, planet, e] = ratio(held, fit)
        return self._losses[fit, planet, e]

    def _eccentric(self, fit: Fit, start: Model, planet: str) -> bool:
        return self._loss(fit, start, planet, 0.0) > _CLEARLY_ECCENTRIC

    def _modest_eccentricity(self, fit: Fit, start: Model, planet: str) -> float:
        """Zero, or the lowest of a few eccentricities that fits about as well as the free one."""
        if not self._eccentric(fit, start, planet):
            return 0.0
        highest = min(round(fit.model.orbit(planet).eccentricity, 2), 0.9)
        lower = (e for e in _MODEST if e < highest)
        return next((e for e in lower if self._loss(fit, start, planet, e) < 2), highest)
