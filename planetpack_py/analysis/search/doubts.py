"""Reasons not to believe a signal that is significant, each in a phrase that a report can print."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from planetpack_py.analysis.fitting.calibration import rotation_harmonic
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.fitting.prediction import keplerian_velocity
from planetpack_py.analysis.periods.activity_peaks import indicators_with_period
from planetpack_py.analysis.periods.peaks import SIDEREAL_DAY, YEAR
from planetpack_py.analysis.search.candidates import Scope
from planetpack_py.analysis.search.plausibility import crossed_by
from planetpack_py.analysis.search.rival_periods import Rival, planet_alone
from planetpack_py.analysis.search.setting_aside import nights
from planetpack_py.kernels.rounding import TINY
from planetpack_py.model.model import Orbit

_CALENDAR = {
    "a day": 1.0,
    "a sidereal day": SIDEREAL_DAY,
    "half a day": 0.5,
    "half a sidereal day": SIDEREAL_DAY / 2,
    "a year": YEAR,
    "half a year": YEAR / 2,
}
_ERRORS = 2.5  # within which a period is the calendar's
_EXACT = 0.1, 0.5  # the least and the most that this comes to, in units of 1/T
_EXACT_SHARE = 0.03  # and the most as a share of the period
_ALIAS_CHANCE = 0.25
_ONE_NIGHT = 1 / 3  # of a signal's chi^2
_VAGUE = 0.15  # a relative error in P
_DISAGREES = 4.0  # errors between one instrument's amplitude and the others'
_MISSED = 0.3  # of that amplitude: the others see less, and no more than noise
_BEYOND_DOUBT = -8.0  # a log10 FAP that what a process or another orbit leaves does not reach
_RESONANT = 0.04  # in a ratio of periods
_SUN_IN_AU = 0.00465047


@dataclass(frozen=True)
class Suspect:
    """One planet of a search's last fit."""

    fit: Fit
    planet: str
    scope: Scope
    threshold: float

    @property
    def orbit(self) -> Orbit:
        return self.fit.model.orbit(self.planet)

    @cached_property
    def _base(self) -> LinearBase:
        return planet_alone(self.fit, self.planet)

    @cached_property
    def _curve(self) -> np.ndarray:
        return self.fit.data.of_the_star(keplerian_velocity(self.orbit, self.fit.data.time))

    @cached_property
    def _signal(self) -> np.ndarray:
        """Each point's part in the chi^2 that the planet removes."""
        return self._base.unexplained(self._curve) ** 2

    def power(self, share: float = 1.0) -> float:
        """Z~ in the linear approximation, of this share of the signal."""
        left = max(float((self.fit.noise.whiten(self.fit.residuals) ** 2).sum()), TINY)
        freedom = self.fit.data.count - self.fit.dof + 1
        return freedom / 2 * math.log1p(share * float(self._signal.sum()) / left)

    def _log10_fap(self, share: float = 1.0) -> float:
        # A round orbit would do nearly as well as one that is only a little eccentric.
        orbit = (
            self.orbit if self.orbit.eccentricity > 0.4 else replace(self.orbit, eccentricity=0.0)
        )
        return self.scope.log10_fap(self.fit, orbit, self.power(share))

    def _one_night(self) -> Iterator[str]:
        time = self.fit.data.time
        night = nights(time)
        shares = np.bincount(night, self._signal) / max(float(self._signal.sum()), TINY)
        if shares.max() > _ONE_NIGHT and 10 ** self._log10_fap(1 - shares.max()) > self.threshold:
            own = self.fit.data.observed.time[
                (night == shares.argmax())[: self.fit.data.observed.count]
            ]
            if own.size:
                yield f"it rests on the {'night of' if own.size > 1 else 'point at'} {own[0]:.4f}"

    def _one_instrument(self) -> Iterator[str]:
        data = self.fit.data
        for place, name in enumerate(data.observed.names if len(data.observed.names) > 1 else ()):
            inside = data.index == place
            parts = self._base.unexplained(np.array([self._curve * inside, self._curve * ~inside]))
            covariance = np.linalg.pinv(parts @ parts.T)
            own, others = covariance @ parts @ self._base.residuals
            apart = math.sqrt(max(covariance[0, 0] + covariance[1, 1] - 2 * covariance[0, 1], TINY))
            unseen = others < min(_MISSED * own, 2 * math.sqrt(covariance[1, 1]))
            if unseen and covariance.diagonal().all() and own - others > _DISAGREES * apart:
                yield f"only {name} shows it, though the other instruments could have"

    def _period(self) -> Iterator[str]:
        name, span = f"{self.planet}.P", self.scope.band.span
        period = self.fit.estimate([name])[name]
        reach = np.clip(_ERRORS * period.error / period.value**2 * span, *_EXACT) / span
        for words, days in _CALENDAR.items():
            if abs(1 / period.value - 1 / days) < min(reach, _EXACT_SHARE / days):
                yield f"its period is {words}, which observing itself has"
                break
        if period.fixed or period.error > _VAGUE * period.value or period.value > 1.5 * span:
            yield f"the data, which span {span:.0f} d, do not determine its period"

    def _resonant_with(self, other: str) -> bool:
        """A resonance keeps crossing orbits apart. Only a signal beyond doubt may appeal to one."""
        inner, outer = sorted((self.orbit.period, self.fit.model.orbit(other).period))
        near = any(abs(outer / inner / x - 1) < _RESONANT for x in (2.0, 1.5))
        return near and self._log10_fap() < _BEYOND_DOUBT

    def _place(self) -> Iterator[str]:
        model, orbit = self.fit.model, self.orbit
        for other in crossed_by(model, self.planet):
            stronger = replace(self, planet=other).power() > self.power()
            if stronger and not self._resonant_with(other):
                yield f"its orbit crosses that of {other}"
        if model.star_radius:
            axis = ((model.star_mass or 1.0) * (orbit.period / YEAR) ** 2) ** (1 / 3)
            if axis * (1 - orbit.eccentricity) < model.star_radius * _SUN_IN_AU:
                yield "its orbit enters the star"

    def _activity(self) -> Iterator[str]:
        period, model = self.orbit.period, self.fit.model
        for column in indicators_with_period(self.fit, period, self.scope.circular):
            yield f"{column} varies with the same period"
        harmonic = rotation_harmonic(model, period)
        if harmonic and self._log10_fap() > _BEYOND_DOUBT:
            yield f"its period is near {harmonic}, where activity leaves peaks"

    def doubts(self, rivals: list[Rival]) -> list[str]:
        found = [*self._period(), *self._activity(), *self._one_night()]
        found += (*self._one_instrument(), *self._place())
        if (chance := sum(x.probability for x in rivals)) > _ALIAS_CHANCE:
            found.append(
                f"it has another period, such as {rivals[0].orbit.period:.6g} d, with a chance of "
                f"{chance:.0%}"
            )
        return found
