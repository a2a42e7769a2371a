"""The search's walk: add the most probable planet while it is probable, then weigh each again."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from planetpack_py.analysis.search.exploration import Explanation, Explorer, Weighing
from planetpack_py.analysis.search.hypothesis import Planet
from planetpack_py.analysis.search.rotation import first_hypothesis
from planetpack_py.analysis.search.significance import log10_false_alarm

_ORBIT_FREEDOM = 3  # the fewest parameters that a planet takes: those of a circular orbit
_FEWEST_SPARE = 2  # bins that must be left over for the noise
_EXPLAINED = -4.0  # log-odds below which noise explains a peak, however low its FAP
_MOST_REVISIONS = 12  # of the set of planets, after which the last weighing stands


class Walk:
    """The state of a search of one series. It is whole after every step, so Ctrl-C can use it."""

    def __init__(
        self,
        explorer: Explorer,
        given: tuple[Planet, ...],
        most: int,
        fap: float | None,
        announce: Callable[[str], None],
    ) -> None:
        """At most `most` planets join the `given` ones. With `fap`, that admits them, not odds."""
        self.explorer = explorer
        self._most = most
        self._fap = fap
        self._announce = announce
        self.steps: list[str] = []
        self.stopped = ""  # why no more planets were added
        self.more = False  # whether a further planet is probable, beyond the most allowed
        self.weighings: dict[int, Weighing] = {}  # by each added planet's place
        start = first_hypothesis(explorer.model, explorer.rotations[0])
        self.explanation = explorer.explained(explorer.solve_anew(replace(start, planets=given)))

    @property
    def added(self) -> list[int]:
        """The places of the planets that the search has added."""
        return [k for k, planet in enumerate(self.explanation.best.planets) if not planet.given]

    def _adopt(self, explanation: Explanation, step: str) -> None:
        self.explanation = explanation
        self.weighings = {}
        self.steps.append(step)
        self._announce(step)

    def _has_room(self, explanation: Explanation) -> bool:
        planets = len(explanation.best.planets) + 1
        return self.explorer.model.series.spare - _ORBIT_FREEDOM * planets >= _FEWEST_SPARE

    def _extended(self, explanation: Explanation) -> tuple[Explanation, float] | None:
        """With the best further planet, and the log-evidence that there is one at any period."""
        found = self.explorer.with_next_planet(explanation) if self._has_room(explanation) else None
        if found is None:
            return None
        solution, anywhere = found
        if anywhere < explanation.log_evidence + _EXPLAINED:
            return Explanation([solution]), anywhere
        extended = self.explorer.explained(solution)
        return extended, anywhere + extended.log_evidence - solution.log_evidence

    def _is_admitted(self, present: Explanation, index: int, odds: float) -> bool:
        if self._fap is None:
            return odds > 0
        band = self.explorer.scope.band
        is_significant = log10_false_alarm(present.best, index, band) < math.log10(self._fap)
        return is_significant and odds > _EXPLAINED

    def add_one(self) -> bool:
        """Add the best planet if it is probable. Returns whether it did."""
        current = self.explanation
        found = self._extended(current)
        if found is None:
            self.stopped = "no peak is left that stands out of the noise"
            if not self._has_room(current):
                self.stopped = "too few degrees of freedom are left for another planet"
            return False
        extended, anywhere = found
        odds = anywhere - current.log_evidence
        period = extended.best.planets[-1].period
        admitted = self._is_admitted(extended, -1, odds)
        if len(self.added) == self._most:
            self.stopped, self.more = f"it has added max={self._most} planets", admitted
            return False
        if admitted:
            self._adopt(
                extended, f"added a planet at {period:.7g} d: log10 odds {odds / math.log(10):.1f}"
            )
            return True
        probability = 1 / (1 + math.exp(min(-odds, 700)))
        self.stopped = f"the best peak left, at {period:.6g} d, has probability {probability:.2g}"
        if self._fap is not None:
            log10_fap = log10_false_alarm(extended.best, -1, self.explorer.scope.band)
            self.stopped += f" and FAP {10**log10_fap:.2g}"
        return False

    def _revise(self, may_change: bool) -> bool:
        """Weigh each planet beside all the others, the last first. Returns whether that changed
        the set: a planet may have a better period or shape by now, or be needed no more."""
        current = self.explanation
        for index in reversed(self.added):
            weighing = self.explorer.weigh(current, index)
            period = current.best.planets[index].period
            elsewhere = [
                x.log_evidence + current.log_evidence - current.best.log_evidence
                for x in weighing.aliases
            ]
            odds = (
                float(np.logaddexp.reduce([weighing.present, *elsewhere]))
                - weighing.absent.log_evidence
            )
            if may_change and not self._is_admitted(current, index, odds):
                self._adopt(
                    weighing.absent, f"removed the planet at {period:.7g} d: noise does as well"
                )
                return True
            if may_change and weighing.better:
                self.explanation = self.explorer.explained(weighing.better, scan=False)
                self.weighings = {}
                moved = weighing.better.planets[-1]
                if weighing.better in weighing.aliases:
                    self._adopt(
                        self.explanation,
                        f"moved the planet at {period:.7g} d to {moved.period:.7g} d",
                    )
                return True
            self.weighings[index] = weighing
        return False

    def run(self) -> None:
        """Walk until no planet is to be added, moved or removed."""
        seen: list[list[Planet]] = []
        for revisions_left in range(_MOST_REVISIONS, -1, -1):
            planets = sorted(self.explanation.best.planets, key=lambda x: x.period)
            # Adding again to a set that has been tried would go round in a circle.
            if not any(self._same_planets(planets, other) for other in seen):
                seen.append(planets)
                while self.add_one():
                    seen.append(sorted(self.explanation.best.planets, key=lambda x: x.period))
            if not self._revise(revisions_left > 0):
                return

    def _same_planets(self, these: list[Planet], those: list[Planet]) -> bool:
        return len(these) == len(those) and all(map(self.explorer.same_peak, these, those))
