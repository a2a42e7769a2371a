"""The walk through sets of planets: adding the most probable orbit, and weighing each one again."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from planetpack_py.analysis.periods.band import SHORTEST_PERIOD, Band
from planetpack_py.analysis.search import priors
from planetpack_py.analysis.search.candidates import (
    Candidate,
    circular_candidates,
    eccentric_candidates,
    sinusoid_gains,
)
from planetpack_py.analysis.search.evidence import Limits, Maximiser, Solution, fit_orbits
from planetpack_py.analysis.search.hypothesis import Hypothesis, Planet, Rotation
from planetpack_py.analysis.search.marginal import Marginal
from planetpack_py.analysis.search.parts import Source
from planetpack_py.analysis.search.rotation import over_rotations

LONGEST_SPANS = 20  # an orbit may grow to this many times the data's span
_HIGHEST_USUAL = 1 / SHORTEST_PERIOD
_STARTS = 3  # candidates of each kind that are fitted with the noise
_BEHIND = 8.0  # in rough log-odds: a candidate this far behind the best of its kind is not fitted
_NEGLIGIBLE = 7.0  # in the log-evidence: an explanation this far behind has under a thousandth
_ALIASES = 6  # other periods that are fitted for each planet
_MOST_ALIASES = 40  # further ones, if all of those compete, as when the times are evenly spaced
_QUIET = 3.0  # in their logarithms: how far the correlated parts are turned down for a plain look
_SAME_PEAK_WIDTHS = 0.5  # in 1 / T: closer frequencies are one peak


@dataclass(frozen=True)
class Scope:
    """Where orbits are looked for."""

    band: Band
    oversample: float
    eccentric_everywhere: bool = False


class Explanation(NamedTuple):
    """One set of planets, under each hypothesis on the rotation; the most probable comes first."""

    solutions: list[Solution]

    @property
    def best(self) -> Solution:
        """The most probable."""
        return self.solutions[0]

    @property
    def log_evidence(self) -> float:
        """With the rotation marginalised."""
        return float(np.logaddexp.reduce([x.log_evidence for x in self.solutions]))


class Weighing(NamedTuple):
    """The evidence for one planet, and for what competes with it. The other planets are there."""

    present: float  # the log-evidence with it, both populations of e and the rotation marginalised
    absent: Explanation
    aliases: list[Solution]  # with it at other periods, as their last planet
    better: Solution | None  # a more probable solution, with another shape or at an alias


class Explorer:
    """Finds and compares solutions of one star."""

    def __init__(self, maximiser: Maximiser, scope: Scope, rotations: list[Rotation]) -> None:
        self.maximiser = maximiser
        self.model = maximiser.model
        self.scope = scope
        self.rotations = rotations

    def explained(
        self, solution: Solution, periods: tuple[float, ...] = (), scan: bool = True
    ) -> Explanation:
        """The solution's planets under each hypothesis on the rotation."""
        return Explanation(over_rotations(self.maximiser, solution, self.rotations, periods, scan))

    def same_peak(self, one: Planet, other: Planet) -> bool:
        """Whether two orbits' frequencies are within a peak's half-width."""
        return abs(one.frequency - other.frequency) * self.scope.band.span < _SAME_PEAK_WIDTHS

    def _quiet(self, solution: Solution) -> Marginal:
        """The residuals under nearly white noise, since correlated noise may hide a planet."""
        model, hypothesis = self.model, solution.hypothesis
        series = model.series
        trends = model.places_of(Source.SLOPE, Source.CURVATURE)
        left = solution.marginal.rows[-1]
        kept = np.append(np.isin(model.row_parts, trends), np.ones(len(series.given), bool))
        left = (
            left - (solution.marginal.coefficients[-1] * kept) @ solution.marginal.covariance.rows
        )
        scatter = max(1.4826 * float(np.median(np.abs(left))), 0.5 * float(left.std()), 1e-6)
        sizes = model.typical(min(scatter, priors.LEVEL.median * series.metre_per_second))
        correlated = np.setdiff1d(model.row_parts, trends)
        sizes[correlated] -= _QUIET
        sizes[model.places_of(Source.RED, Source.CYCLE, Source.NIGHTLY)] -= _QUIET
        sizes[model.jitters] = np.maximum(math.log(scatter), hypothesis.sizes[model.jitters])
        for own in (trends, model.error_scales):
            sizes[own] = hypothesis.sizes[own]
        quiet = replace(hypothesis, sizes=sizes, rotation=self.rotations[0])
        return self.maximiser.marginal(quiet)

    def _restarted(self, marginal: Marginal) -> Hypothesis:
        """The planets, with noise that is typical of a star that has their residuals."""
        model, hypothesis = self.model, marginal.hypothesis
        scatter = max(1.4826 * float(np.median(np.abs(marginal.residuals))), 1e-3)
        sizes = model.typical(scatter)
        trends = model.places_of(Source.SLOPE, Source.CURVATURE)
        sizes[trends] = hypothesis.sizes[trends]
        return replace(hypothesis, sizes=sizes, inflation=marginal.tails.inflation)

    def _circular(self, marginal: Marginal, band: Band, count: int) -> list[Candidate]:
        workers = self.maximiser.workers
        return circular_candidates(marginal, band, self.scope.oversample, count, workers)

    def solve_anew(self, start: Hypothesis) -> Solution:
        """Solve from a start's own noise, and from noise typical of its residuals; the better."""
        first = self.maximiser.solve(start)
        restarted = self._restarted(self.maximiser.marginal(start))
        again = self.maximiser.solve(restarted, floor=first.log_evidence)
        return max(first, again, key=lambda x: x.log_evidence)

    def period_outside(self, solution: Solution) -> float:
        """The period of a signal outside the band that beats all inside it; zero if there is none.

        It is looked for in the residuals, and in each added planet's place.
        """
        band = self.scope.band
        widest = band.between(min(band.low, 1 / (2 * band.span)), max(band.high, _HIGHEST_USUAL))
        if widest.width < band.width + 1 / band.span:
            return 0.0
        marginals = [self._quiet(solution)]
        for index, planet in enumerate(solution.planets):
            if not planet.given:
                rest = solution.hypothesis.without_planet(index)
                marginals.append(solution.marginal.with_planets(rest.planets))
        for marginal in marginals:
            for best in self._circular(marginal, widest, 1):
                if (
                    best.log_odds > _NEGLIGIBLE
                    and not band.low <= best.planet.frequency <= band.high
                ):
                    return best.planet.period
        return 0.0

    @property
    def widest_limits(self) -> Limits:
        """The limits of the orbits, out to the longest period whatever the user's band."""
        limits = self.maximiser.limits
        return replace(
            limits, lowest=min(limits.lowest, 1 / (LONGEST_SPANS * self.scope.band.span))
        )

    def _candidates(self, marginal: Marginal, count: int = _STARTS) -> list[Candidate]:
        band, workers = self.scope.band, self.maximiser.workers
        found = self._circular(marginal, band, count)
        if band.emax:
            everywhere = self.scope.eccentric_everywhere
            found += eccentric_candidates(marginal, band, everywhere, count, workers)
        found.sort(key=lambda x: -x.log_odds)
        return [x for x in found if x.log_odds > found[0].log_odds - _BEHIND]

    def _starts(self, explanation: Explanation) -> Iterator[Hypothesis]:
        """Hypotheses with one more planet, the most promising of each kind first."""
        solution = explanation.best
        hypothesis, limits = solution.hypothesis, self.maximiser.limits
        for candidate in self._candidates(solution.marginal)[:_STARTS]:
            yield hypothesis.with_planet(candidate.planet)
        # The best rotation may hide a planet, which the others leave in their residuals. It may be
        # there in the rotation's place, or as well as it.
        for other in explanation.solutions[1:]:
            for candidate in self._circular(other.marginal, self.scope.band, 1):
                yield other.hypothesis.with_planet(candidate.planet)
                if hypothesis.rotation.period:
                    yield hypothesis.with_planet(candidate.planet)
        quiet = self._quiet(solution)
        for candidate in self._candidates(quiet)[:_STARTS]:
            planets = *hypothesis.planets, limits.nearest(replace(candidate.planet, eccentric=True))
            yield self._restarted(fit_orbits(quiet.with_planets(planets), limits))

    def other_shape(self, solution: Solution, index: int) -> Solution:
        """With one planet in the other population of eccentricities."""
        planet = solution.planets[index]
        other = planet.circular() if planet.eccentric else replace(planet, eccentric=True)
        floor = solution.log_evidence - _NEGLIGIBLE
        return self.maximiser.solve(solution.hypothesis.replacing(index, other), floor=floor)

    def with_next_planet(self, explanation: Explanation) -> tuple[Solution, float] | None:
        """The most probable solution that has one more planet, and the log-evidence of all those
        that were found, since the planet may be at any of their periods."""
        found: list[Solution] = []
        for start in self._starts(explanation):
            floor = max([explanation.log_evidence, *(x.log_evidence for x in found)]) - _NEGLIGIBLE
            trial = self.maximiser.solve(start, floor=floor)
            if math.isfinite(trial.log_evidence) and trial.marginal.is_signal(-1):
                found.append(trial)
        if not found:
            return None
        best = max(found, key=lambda x: x.log_evidence)
        other = self.other_shape(best, len(best.planets) - 1)
        if other.marginal.is_signal(-1):
            found.append(other)
        modes = self._distinct_modes(found)
        return modes[0], float(np.logaddexp.reduce([x.log_evidence for x in modes]))

    def _distinct_modes(self, solutions: list[Solution]) -> list[Solution]:
        """The best of those whose last planet is at one peak and in one population, in order."""
        modes: list[Solution] = []
        for solution in sorted(solutions, key=lambda x: -x.log_evidence):
            last = solution.planets[-1]
            others = (x.planets[-1] for x in modes)
            if not any(x.eccentric == last.eccentric and self.same_peak(x, last) for x in others):
                modes.append(solution)
        return modes

    def _alias_candidates(self, solution: Solution, index: int, count: int) -> list[Candidate]:
        """Of so many peaks without a planet, those elsewhere that would explain the same signal."""
        planet = solution.planets[index]
        without = solution.marginal.with_planets(solution.hypothesis.without_planet(index).planets)
        candidates = self._circular(without, self.scope.band, count + 1)
        frequency = np.array([x.planet.frequency for x in candidates])
        beside = sinusoid_gains(solution.marginal, frequency)
        # A peak that stays when the planet is in the model is another signal.
        return [
            x
            for x, left in zip(candidates, beside, strict=True)
            if not self.same_peak(x.planet, planet) and left <= x.gain / 2
            if x.log_odds >= candidates[0].log_odds - max(_BEHIND, 0.2 * x.gain)
        ]

    def _moved(self, solution: Solution, index: int, candidates: list[Candidate]) -> list[Solution]:
        """Solutions with a planet moved to each of these candidates."""
        planet = solution.planets[index]
        rest = solution.hypothesis.without_planet(index)
        found = []
        for candidate in candidates:
            start = rest.with_planet(replace(candidate.planet, eccentric=planet.eccentric))
            trial = self.maximiser.solve(start, floor=solution.log_evidence - _NEGLIGIBLE)
            # If any planet ends at the old period, the same orbits have only changed places.
            is_elsewhere = not any(self.same_peak(x, planet) for x in trial.planets)
            if is_elsewhere and trial.marginal.is_signal(-1):
                found.append(trial)
        return found

    def _aliases(self, solution: Solution, index: int) -> list[Solution]:
        """Solutions with the planet at another period, where it would explain the same signal."""
        found = self._moved(solution, index, self._alias_candidates(solution, index, _ALIASES))
        if sum(x.log_evidence > solution.log_evidence - _NEGLIGIBLE for x in found) >= _ALIASES:
            # Many fit alike, so the grid's rough gains rank them less well than their priors do.
            many = self._alias_candidates(solution, index, 10 * _MOST_ALIASES)
            many.sort(key=lambda x: x.gain - x.log_odds)
            found += self._moved(solution, index, many[:_MOST_ALIASES])
        return self._distinct_modes(found)

    def _without(self, solution: Solution, index: int) -> Solution:
        """The best solution with no planet at this one's period.

        Another planet that slides into its place is only this one under another name, so that one
        is taken out too.
        """
        gone = solution.planets[index].frequency
        start = solution.hypothesis.without_planet(index)
        without = self.solve_anew(start)
        for place, (before, after) in enumerate(zip(start.planets, without.planets, strict=True)):
            nearer = abs(after.frequency - gone) < abs(after.frequency - before.frequency)
            if nearer and not before.given:
                return self.solve_anew(start.without_planet(place))
        return without

    def weigh(self, explanation: Explanation, index: int) -> Weighing:
        """Fit the star without this planet, and with it at other periods."""
        solution = explanation.best
        planet = solution.planets[index]
        other = self.other_shape(solution, index)
        shapes = [solution.log_evidence]
        if self.same_peak(other.planets[index], planet):
            shapes.append(other.log_evidence)
        aliases = self._aliases(solution, index)
        best = max((other, *aliases), key=lambda x: x.log_evidence)
        present = explanation.log_evidence + float(np.logaddexp.reduce(shapes)) - shapes[0]
        without = self._without(solution, index)
        if without.log_evidence > present - 10 * _NEGLIGIBLE:
            shortest, longest = priors.ROTATION_RANGE
            harmonics = (k * planet.period for k in (1, 2, 3))
            periods = tuple(x for x in harmonics if shortest < x < longest)
            absent = self.explained(without, periods)
        else:
            absent = Explanation([without])
        better = best if best.log_evidence > solution.log_evidence + 0.1 else None
        return Weighing(present, absent, aliases, better)
