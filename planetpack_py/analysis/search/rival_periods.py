"""Choosing a planet's period among its aliases, by the posterior mass of a whole fit at each."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.fitting.prediction import orbit_signal
from planetpack_py.analysis.inference.comparison import vuong
from planetpack_py.analysis.search.candidates import Candidate, Scope, linear_candidates
from planetpack_py.analysis.search.plausibility import (
    CROSSING,
    Plausibility,
    cuts_across,
    is_known,
    search_fit,
)
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.rounding import TINY
from planetpack_py.model.editing import structure
from planetpack_py.model.editing.constraining import constrained
from planetpack_py.model.model import Model, Orbit

_WITHIN, _SHARE_WITHIN = 7.0, 0.15  # of the best mass and its Z~: what a whole fit may make up
_MOST_FITS = 6
_LISTED, _AS_HIGH = 0.02, 2.0  # a rival is listed with this probability, or this near in ln L~
_MAYBE_ROUND = 0.5  # a larger e has had to prove itself
_SAME_PEAK = 0.7  # in units of 1/T


@dataclass(frozen=True)
class Rival:
    orbit: Orbit
    loglik: float
    vuong: float  # NaN where only the linear model was fitted
    probability: float


@dataclass(frozen=True)
class Choice:
    fit: Fit
    rivals: list[Rival]  # the most probable first
    outside: float | None = None  # a period below the band that is clearly better


def _worth_listing(fit: Fit, rivals: list[Rival]) -> list[Rival]:
    listed = (x for x in rivals if x.probability > _LISTED or x.loglik > fit.likelihood - _AS_HIGH)
    return sorted(listed, key=lambda x: -x.probability)


def _with_unfitted(choice: Choice, unfitted: list[Rival]) -> Choice:
    """Rivals of the linear model alone, whose `probability` is their odds against the choice."""
    own = 1 - sum(x.probability for x in choice.rivals)
    total = 1 + own * sum(x.probability for x in unfitted)
    rivals = [replace(x, probability=x.probability / total) for x in choice.rivals]
    rivals += [replace(x, probability=x.probability * own / total) for x in unfitted]
    return replace(choice, rivals=_worth_listing(choice.fit, rivals))


def shortlist(found: list[Candidate]) -> list[Orbit]:
    """Of candidates in order. Each periodogram's best is in it, since only a fit can rank those."""
    floor = found[0].mass - _WITHIN - _SHARE_WITHIN * found[0].power
    leaders = {bool(x.orbit.eccentricity): x for x in found[::-1] if x.power > found[0].power / 2}
    chosen = [x for x in found if x.mass > floor][:_MOST_FITS]
    return [x.orbit for x in dict.fromkeys((*chosen, *leaders.values()))]


def planet_alone(fit: Fit, planet: str) -> LinearBase:
    """The residuals with the planet back in them, and the rest of the model taken as linear."""
    slots = fit.layout.free[: fit.dof] - fit.layout.slots.orbit(planet).mean_motion
    curve = orbit_signal(fit.model.orbit(planet), fit.data)
    others = fit.jacobian[(slots < 0) | (slots >= 5)]
    return LinearBase(fit.data, fit.noise, others, fit.residuals + curve)


def planet_power(fit: Fit, planet: str) -> float:
    """Its Z~ on the scale of `linear_candidates`."""
    base, left = planet_alone(fit, planet), fit.noise.whiten(fit.residuals)
    share = 1 - float(left @ left) / max(float(base.residuals @ base.residuals), TINY)
    return float(base.power(np.array(share), 4))


@dataclass(frozen=True)
class Chooser:
    scope: Scope
    orbits: Plausibility

    def _mass(self, fit: Fit, planet: str, reference: Fit) -> float:
        model, planets = fit.model, self.orbits.planets
        # What the search holds it has fitted first, but for an eccentricity of zero.
        held = sum(bool(model.fixed.get(f"{x}.{name}")) for x in planets for name in "Pe")
        prior = sum(self.scope.log_prior(model.orbit(x)) for x in planets)
        prior -= CROSSING if cuts_across(model, planet) else 0.0
        return float(reference.gain(fit.loglik, fit.dof)) + prior - held

    def _mass_if_round(self, fit: Fit, planet: str, reference: Fit) -> float:
        """An eccentricity that is only noise must not count against a period."""
        if not 0 < fit.model.orbit(planet).eccentricity < _MAYBE_ROUND:
            return -math.inf
        data = self.orbits.data
        circle = constrained(data, fit.model.with_fixed({f"{planet}.e": 0.0}))
        return self._mass(search_fit(data, circle, self.orbits.workers), planet, reference)

    def _same_peak(self, one: float, other: float) -> bool:
        return abs(1 / one - 1 / other) * self.scope.band.span < _SAME_PEAK

    def best(self, planet: str, fits: list[Fit], reference: Fit) -> Choice | None:
        def period(fit: Fit) -> float:
            return fit.model.orbit(planet).period

        needs_star_mass = {x: self._mass(x, planet, reference) for x in fits}
        for fit in [
            x for x in fits if needs_star_mass[x] > max(needs_star_mass.values()) - 2 * _WITHIN
        ]:
            if any(not self._same_peak(period(fit), period(x)) for x in fits):
                needs_star_mass[fit] = max(
                    needs_star_mass[fit], self._mass_if_round(fit, planet, reference)
                )
        masses, outside = dict[Fit, float](), None
        for fit in sorted(fits, key=lambda x: -needs_star_mass[x]):
            if not (self.scope.allows(period(fit) * (1 + 1e-3)) or fit is reference):
                outside = outside or (None if masses else period(fit))
            elif not any(self._same_peak(period(fit), period(x)) for x in masses):
                masses[fit] = needs_star_mass[fit]
        if not masses:
            return None
        best, *others = masses
        total = float(np.logaddexp.reduce([*masses.values()]))
        rivals = [
            Rival(x.model.orbit(planet), x.likelihood, vuong(best, x), math.exp(masses[x] - total))
            for x in others
        ]
        return Choice(best, _worth_listing(best, rivals), outside)

    def added(self, base: Fit, planet: str, orbits: list[Orbit]) -> Choice | None:
        starts = (structure.with_planet(self.orbits.data, base.model, x, planet) for x in orbits)
        choice = self.best(planet, self._fits(planet, starts), base)
        if choice and len(self.orbits.planets) > 1:
            # With the new planet, the data may determine more of the others.
            return replace(choice, fit=self.orbits.plausible_fit(choice.fit.model) or choice.fit)
        return choice

    def _fits(self, planet: str, starts: Iterable[Model]) -> list[Fit]:
        def fitted(start: Model, workers: Workers) -> Fit | None:
            return replace(self.orbits, workers=workers).plausible_fit(start, planet)

        tasks = [partial(fitted, x) for x in starts]
        return [*filter(None, self.orbits.workers.together(tasks))]

    def reviewed(self, fit: Fit, planet: str, earlier: list[Rival]) -> Choice:
        """Again, now that the model has more in it."""
        model, own, scope = fit.model, fit.model.orbit(planet).period, self.scope
        found = linear_candidates(planet_alone(fit, planet), scope, self.orbits.workers, (1 / own,))
        powers = {x: z for x, z in found if not is_known(x.period, model, scope.band, planet)}
        masses = {x: power + scope.log_prior(x) for x, power in powers.items()}
        if not masses:
            return Choice(fit, [])
        floor = max(masses.values()) - _WITHIN - _SHARE_WITHIN / 3 * found[0][1]
        highest = max(powers.values()) - _AS_HIGH
        near = [x for x in powers if masses[x] > floor or powers[x] > highest]
        orbits = near[:_MOST_FITS]
        orbits += [
            x.orbit
            for x in earlier[:_MOST_FITS]
            if not any(self._same_peak(x.orbit.period, y.period) for y in orbits)
        ]
        starts = (
            model.with_values(x.values(planet, model.epoch))
            for x in orbits
            if not self._same_peak(x.period, own)
        )
        # A fit in which another planet has taken this one's place is no rival.
        fits = [
            x for x in self._fits(planet, starts) if not is_known(own, x.model, scope.band, planet)
        ]
        choice = self.best(planet, [fit, *fits], fit) or Choice(fit, [])
        chosen = choice.fit.model.orbit(planet).period
        here = min(powers, key=lambda x: abs(1 / x.period - 1 / chosen))
        # An eccentric orbit does far better than the sinusoid at its period.
        whole = planet_power(choice.fit, planet)
        power = max(powers[here], whole)
        mass = max(masses[here], whole + scope.log_prior(choice.fit.model.orbit(planet)))
        unfitted = [
            Rival(
                x,
                choice.fit.likelihood + powers[x] - power,
                math.nan,
                math.exp(min(masses[x] - mass, 0)),
            )
            for x in near
            if scope.allows(x.period)
            and not any(self._same_peak(x.period, y.period) for y in (here, *orbits))
        ]
        return _with_unfitted(choice, unfitted)
