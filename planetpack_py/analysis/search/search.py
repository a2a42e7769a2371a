"""The automatic search: add the most probable planet, while it does better than any noise.

Correlated noise can hide several planets at once. So the search goes on under plain noise for a few
planets beyond the last that won, and only then takes up the noise that beat them.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from planetpack_py.analysis.fitting.diagnostics import is_constant
from planetpack_py.analysis.fitting.fit import Fit, local_fit
from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.fitting.prediction import orbit_signal
from planetpack_py.analysis.inference.outliers import Outlier
from planetpack_py.analysis.periods.peaks import aliases
from planetpack_py.analysis.search.candidates import (
    Candidate,
    Scope,
    candidates,
    eccentric_candidates,
)
from planetpack_py.analysis.search.plausibility import FEWEST_SPARE, Plausibility, is_known
from planetpack_py.analysis.search.rival_noise import (
    GIVEN,
    ROTATION,
    WHITE,
    Explanation,
    RivalNoise,
    best_of,
)
from planetpack_py.analysis.search.rival_periods import Chooser, shortlist
from planetpack_py.analysis.search.setting_aside import bad_points, night_count, without
from planetpack_py.analysis.search.stage import OVERWHELMING, Contest, Detection, Stage
from planetpack_py.analysis.search.trends import degree_of, with_higher_trend, with_lower_trend
from planetpack_py.execution.workers import Workers
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.editing import structure
from planetpack_py.model.editing.naming import renamed

_PATIENCE = 3  # planets in a row that may lose to noise
EVEN_ODDS = 0.3  # a FAP at which a planet and the noise in its place are about equally probable
_LEFT_OVER = 4.0  # in ln L~: more than a noise that is merely unproven gains
_SUPPORT = 4.0  # errors at which the other points must show an orbit that passes through outliers


@dataclass(frozen=True)
class Settings:
    scope: Scope
    threshold: float = 0.01
    most: int = 10


class Search:
    """`leader` is the best account of the data so far, and is whole at every moment."""

    def __init__(
        self, fit: Fit, settings: Settings, workers: Workers, announce: Callable[[str], None]
    ) -> None:
        self.scope, self.threshold, self._announce = settings.scope, settings.threshold, announce
        self._most = min(settings.most, structure.MOST_PLANETS - len(fit.model.planets))
        self._watched, self.workers = workers, workers.quiet()
        self._all, self._given = fit.data.velocities, bool(fit.model.processes)
        self._own_trend = degree_of(fit.model)
        self.bad: list[Outlier] = []
        self.unmodelled = False  # the noise that is kept leaves the residuals correlated
        self.steps: list[str] = []
        self.stopped, self.beside = "", 0.0
        start = Explanation(fit, GIVEN if self._given else WHITE)
        self.leader = Stage(start, start)
        self._use(self._all)

    def _use(self, data: Data) -> None:
        noise = RivalNoise(data, self._given, self.workers)
        self.data, self.contest = data, Contest(noise, self.scope, data, self.workers)

    def _orbits(self, planets: Iterable[str]) -> Plausibility:
        return Plausibility(self.data, list(planets), self.scope.band, self.workers)

    def _step(self, text: str) -> None:
        self.steps.append(text)
        self._announce(text)

    def run(self) -> None:
        self.leader = self.contest.staged(self.leader.plain.fit, {})
        self._grow(plainly=True)
        self.leader = self.contest.with_spots(self.leader)
        if self.leader.best is not self.leader.plain and len(self.leader.planets) < self._most:
            self._grow(plainly=False)
        if self._review():
            self._grow(plainly=False)
            self._review()
        orbits = self._orbits(self.leader.planets)
        if lower := with_lower_trend(self.leader.best.fit, self._own_trend, orbits):
            self._step(
                f"lowered the trend to degree {degree_of(lower.model)}, as the rest explains it"
            )
            self.leader = self.contest.staged(lower, self.leader.planets, self.leader.best)

    def retreat(self, stage: Stage, reason: str, resume: bool) -> None:
        """To an account with a planet less, under whose noise another may show."""
        self._step(reason)
        self.leader = stage
        if resume:
            self._grow(plainly=False)
        if stage.planets or resume:
            self._review()

    def finish(self) -> dict[str, str]:
        """Settle the noise, and give the planets the first free letters, which it returns."""
        stage, names = self.leader, dict[str, str]()
        best = self.contest.kept(stage, len(stage.planets) == self._most)
        self.unmodelled = stage.best.score - best.score > _LEFT_OVER
        model = best.fit.model
        for planet in stage.planets:
            free = structure.next_planet(structure.without_planets(self.data, model, [planet]))
            names[planet] = min(planet, free)
            if names[planet] != planet:
                self._step(f"renamed {planet} to {names[planet]}")
                model = renamed(self.data, model, planet, names[planet])
        if model is not best.fit.model:
            best = replace(best, fit=Fit(self.data, model, self.workers))
        self.leader = Stage(best, best, {names[x]: found for x, found in stage.planets.items()})
        return names

    def _grow(self, plainly: bool) -> None:
        runner, losses = self.leader, 0
        while losses < (_PATIENCE if plainly else 1):
            self._watched.progress("search", 1 - 0.7 ** len(runner.planets))
            runner = self._cleaned(runner, plainly)
            if not (grown := self._grown(runner, runner.plain if plainly else runner.best)):
                return
            if grown.planets.keys() == self.leader.planets.keys():
                self.leader = runner = grown
                continue
            runner = self._challenge(grown)
            losses = 0 if runner is self.leader else len(runner.planets) - len(self.leader.planets)
        self.stopped = f"{self.leader.best.words} explains the peaks that are left"

    def _rebased(self, stage: Stage) -> Stage:
        fit = local_fit(self.data, stage.best.fit.model, self.workers)
        # An indicator's own likelihood has changed with the points, so its process is sought again.
        return self.contest.staged(
            fit, stage.planets, None if fit.data.has_indicators else stage.best
        )

    def _set_aside(self, bad: list[Outlier], runner: Stage) -> Stage:
        changed, self.bad = {x.point for x in bad} != {x.point for x in self.bad}, bad
        if not changed:
            return runner
        self._use(without(self._all, bad))
        leading, self.leader = runner is self.leader, self._rebased(self.leader)
        return self.leader if leading else self._rebased(runner)

    def _cleaned(self, runner: Stage, plainly: bool) -> Stage:
        fit = (runner.plain if plainly else runner.best).fit
        bad, bent = bad_points(fit, replace(self._orbits(runner.planets), data=self._all))
        if bent is not fit:
            leading = runner is self.leader
            start = replace(runner.plain if plainly else runner.best, fit=bent)
            runner = replace(runner, plain=start, best=start)
            self.leader = runner if leading else self.leader
        runner = self._set_aside(bad, runner)
        if not plainly:
            self.leader = runner = self.contest.with_spots(runner)
        return runner

    def _new(self, fit: Fit, found: list[Candidate]) -> list[Candidate]:
        """Unfitted power at a planet's own period, and its aliases, are no new planets."""
        band = self.scope.band
        known = [x for x in found if is_known(x.period, fit.model, band)]
        self.beside = next((x.period for x in known if x.fap < self.threshold), 0.0)

        def is_ghost(one: Candidate, of: Candidate) -> bool:
            near = (abs(f - 1 / of.period) * band.span < 1 for f in aliases(1 / one.period))
            return one is of or (one.power <= of.power and any(near))

        return [x for x in found if not any(is_ghost(x, of) for of in known)]

    def _through_outliers(self, base: Fit) -> list[Candidate]:
        """An orbit whose periastra were taken for bad points, if the other points show it too."""
        if night_count(self.bad) < 2:
            return []
        whole, linear = local_fit(self._all, base.model, self.workers), LinearBase.of(base)
        found = []
        for x in eccentric_candidates(whole, self.scope, self.workers):
            curve = orbit_signal(x.orbit, base.data)
            template = linear.unexplained(curve)
            supported = template @ linear.residuals > _SUPPORT * np.linalg.norm(template)
            if (
                supported
                and x.fap < self.threshold
                and not is_known(x.period, base.model, self.scope.band)
            ):
                found.append(x)
        return found

    def _with_trend(self, runner: Stage, base: Explanation, peak: Candidate | None) -> Stage | None:
        if not (
            trend := with_higher_trend(base.fit, peak, self.threshold, self._orbits(runner.planets))
        ):
            return None
        self._step(f"added a trend of degree {degree_of(trend[0].model)}: p = {trend[1]:.2g}")
        return self.contest.staged(trend[0], runner.planets, base)

    def _grown(self, runner: Stage, base: Explanation) -> Stage | None:
        """With one more planet, or a higher trend."""
        fit = base.fit
        if len(runner.planets) == self._most:
            self.stopped = f"it has added max={self._most} planets"
            return self._with_trend(runner, base, None)
        if fit.layout.residual_dof < 3 + FEWEST_SPARE:
            self.stopped = (
                f"{self.data.count} points leave too few degrees of freedom for another planet"
            )
            return None
        if is_constant(fit):
            self.stopped = "the model leaves no residuals"
            return None
        found = self._new(fit, candidates(fit, self.scope, self.workers))
        peak = min(found, key=lambda x: x.log10_fap, default=None)
        if sloped := self._with_trend(runner, base, peak):
            return sloped
        if not (peak and peak.fap < self.threshold):
            self.stopped = "every peak left belongs to a known planet"
            if peak:
                self.stopped = (
                    f"the best peak left, at {peak.period:.6g} d, has FAP {peak.fap:.2g}, above "
                    f"{self.threshold:g}"
                )
            peak = None
        through = self._through_outliers(fit)
        if through and not (peak and peak.log10_fap < through[0].log10_fap):
            found, peak, runner = through, through[0], self._set_aside([], runner)
            fit = local_fit(self.data, fit.model, self.workers)
        if not peak:
            return None
        planet = structure.next_planet(fit.model)
        chooser = Chooser(self.scope, self._orbits([*runner.planets, planet]))
        if not (choice := chooser.added(fit, planet, shortlist(found))):
            self.stopped = (
                f"no stable fit exists with the peak at {peak.period:.6g} d (FAP {peak.fap:.2g})"
            )
            return None
        planets = {**runner.planets, planet: Detection(peak.log10_fap, choice.rivals)}
        return self.contest.staged(choice.fit, planets, base)

    def _review(self) -> bool:
        """Put each planet at its most probable period. Returns whether one has moved."""
        stage = self.leader
        fit, planets = stage.best.fit, dict(stage.planets)
        chooser = Chooser(self.scope, self._orbits(planets))
        for planet, found in stage.planets.items():
            choice = chooser.reviewed(fit, planet, found.rivals)
            planets[planet] = replace(found, rivals=choice.rivals, outside=choice.outside)
            if choice.fit is not fit:
                before, after = (x.model.orbit(planet).period for x in (fit, choice.fit))
                self._step(
                    f"moved {planet} from {before:.7g} d to {after:.7g} d, which is more probable"
                )
            fit = choice.fit
        moved = fit is not stage.best.fit
        self.leader = (
            self.contest.staged(fit, planets, stage.best)
            if moved
            else replace(stage, planets=planets)
        )
        return moved

    def _challenge(self, runner: Stage) -> Stage:
        """The runner, which has become the leader if its further planets do better than noise."""
        new = [x for x in runner.planets if x not in self.leader.planets]

        def lead() -> float:
            price = sum(self.contest.price(runner, x, EVEN_ODDS) for x in new)
            return runner.best.gain_over(self.leader.best) - price

        def pays(planet: str) -> bool:
            """One true planet must not carry false ones in with it."""
            rest = self.contest.without(runner, planet).best
            return runner.best.gain_over(rest) > self.contest.price(runner, planet, EVEN_ODDS)

        if lead() < OVERWHELMING:
            period = runner.best.fit.model.orbit(new[0]).period
            self.leader = self.contest.with_spots(self.leader, *([period] if len(new) == 1 else []))
            if self.leader.best.noise == ROTATION:
                spots = self.contest.noise.like(self.leader.best, runner.plain)
                runner = replace(runner, best=best_of(runner.best, spots))
        if (margin := lead()) <= 0 or (len(new) > 1 and not all(map(pays, new))):
            return runner
        leads = {x: replace(runner.planets[x], lead=margin / len(new) ** 2) for x in new}
        self.leader = replace(runner, planets={**runner.planets, **leads})
        for planet in new:
            period = runner.best.fit.model.orbit(planet).period
            self._step(f"added {planet} at {period:.7g} d: log10 FAP {leads[planet].log10_fap:.1f}")
        return self.leader
