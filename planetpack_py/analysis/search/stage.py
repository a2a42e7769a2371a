"""A step of a search: its planets under plain noise and under the best, and tests between two."""

import math
from dataclasses import dataclass, field, replace

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.search.candidates import Scope
from planetpack_py.analysis.search.plausibility import (
    CROSSING,
    cuts_across,
    perturbing_pairs,
    search_fit,
)
from planetpack_py.analysis.search.rival_noise import (
    RED,
    ROTATION,
    Explanation,
    RivalNoise,
    best_of,
)
from planetpack_py.analysis.search.rival_periods import Rival
from planetpack_py.execution.workers import Workers
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.editing import structure
from planetpack_py.model.editing.constraining import constrained

# A lead over red noise, in Z~, that rotation does not make up.
OVERWHELMING = 50.0
_PROOF = {RED: 1.5, ROTATION: 3.5}  # with the costs, a Z~ that about one white star in 100 reaches


@dataclass(frozen=True)
class Detection:
    log10_fap: float  # when it was found
    rivals: list[Rival]
    lead: float = 0.0  # in Z~, over the best noise without it
    outside: float | None = None

    @property
    def fap(self) -> float:
        return 10**self.log10_fap


@dataclass(frozen=True)
class Stage:
    plain: Explanation
    best: Explanation
    planets: dict[str, Detection] = field(default_factory=dict)  # those that the search added
    spots_tried: bool = False


@dataclass(frozen=True)
class Contest:
    noise: RivalNoise
    scope: Scope
    data: Data
    workers: Workers

    def staged(
        self, fit: Fit, planets: dict[str, Detection], like: Explanation | None = None
    ) -> Stage:
        """Under the kinds of noise that are quick to fit, and the one that won before."""
        plain = self.noise.plain(fit)
        spots = self.noise.like(like, plain) if like and like.noise == ROTATION else None
        own = (
            replace(like, fit=fit)
            if like and like.fit.model.processes == fit.model.processes
            else None
        )
        found = own if own and own.noise in (RED, ROTATION) else None
        return Stage(plain, best_of(plain, self.noise.red(plain), spots, found), planets)

    def kept(self, stage: Stage, unfinished: bool) -> Explanation:
        """The noise to leave in the user's model, which needs more proof than to cast a doubt.

        Noise would only be standing in for planets that are left unfound, or for their pull.
        """
        if stage.best is stage.plain or perturbing_pairs(stage.best.fit.model):
            return stage.plain
        if unfinished and not stage.best.fit.data.has_indicators:
            return stage.plain
        red = stage.best if stage.best.noise == RED else self.noise.red(stage.plain)
        kinds = (
            stage.plain,
            red,
            None if stage.best is red else stage.best,
        )
        return max(filter(None, kinds), key=lambda x: x.score - _PROOF.get(x.noise, 0.0))

    def without(self, stage: Stage, planet: str) -> Stage:
        model = structure.without_planets(self.data, stage.best.fit.model, [planet])
        others = {x: v for x, v in stage.planets.items() if x != planet}
        return self.staged(search_fit(self.data, model, self.workers), others, stage.best)

    def with_spots(self, stage: Stage, *periods: float) -> Stage:
        """`periods` are those of signals that the stage lacks, and that rotation may explain."""
        if stage.spots_tried and not periods:
            return stage
        spots = self.noise.rotation(stage.plain, list(periods))
        return replace(stage, best=best_of(stage.best, spots), spots_tried=True)

    def log10_fap(self, one: Explanation, planet: str, without: Explanation) -> float:
        """Of a planet against the noise that would stand in for it, as a circle or as it is.

        It has paid for there being two periodograms already, when it was found.
        """
        orbit, shapes = one.fit.model.orbit(planet), [one]
        if orbit.eccentricity:
            circle = constrained(self.data, one.fit.model.with_fixed({f"{planet}.e": 0.0}))
            shapes.append(self.noise.refitted(one, circle))
        found = []
        for x in shapes:
            # A periodogram does not count the frequency among its parameters.
            power = x.gain_over(without) * (1 + 1 / x.fit.layout.residual_dof)
            found.append(self.scope.log10_fap(without.fit, x.fit.model.orbit(planet), power))
        return min(found) - math.log10(self.scope.periodograms)

    def price(self, stage: Stage, planet: str, fap: float) -> float:
        """The Z~ that a fitted planet needs for this FAP."""
        fit = stage.best.fit
        orbit = fit.model.orbit(planet)
        shape = (
            0.0
            if fit.model.fixed.get(f"{planet}.e") == 0
            else 1 - 2 * math.log1p(-orbit.eccentricity)
        )
        shape += CROSSING if cuts_across(fit.model, planet) else 0.0
        return self.scope.alarm(fit, orbit.period, self.scope.circular).level(fap) + shape
