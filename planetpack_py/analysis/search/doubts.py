"""Reasons not to believe a signal that is significant, each in a phrase that a report can print."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from planetpack_py.analysis.fitting.calibration import rotation_harmonic
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.fitting.prediction import orbit_signal
from planetpack_py.analysis.periods.activity_peaks import indicators_with_period
from planetpack_py.analysis.periods.peaks import SIDEREAL_DAY, YEAR
from planetpack_py.analysis.search.candidates import Scope
from planetpack_py.analysis.search.plausibility import (
    crossed_by,
    is_resonant,
    may_be_nested,
    perturbing_pairs,
)
from planetpack_py.analysis.search.rival_periods import planet_alone
from planetpack_py.analysis.search.setting_aside import nights
from planetpack_py.analysis.search.stage import Detection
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
_ALIAS_CHANCE = 0.3
_ONE_NIGHT = 1 / 3  # of a signal's chi^2
_NEEDLE = 0.6  # an e from which two nights can make the periastron
_LENIENCE = 10.0  # times the threshold: what any marginal planet's FAP becomes with less data
_YEARLY = 8.0  # m/s: the usual size of a spectrograph's yearly error, in Baluev 2009
_NO_SYSTEMATIC = 40.0  # m/s: a K that only a wrong barycentric correction would feign
_BY_PRODUCT = 0.3  # of the K of two planets: the most that their pull on each other leaves
_FEWEST_FOR_YEARLY = 10  # points
_VAGUE = 0.15  # a relative error in P
_DISAGREES = 4.0  # errors between one instrument's amplitude and the others'
_MISSED = 0.3  # of that amplitude: the others see less, and no more than noise
_BEYOND_DOUBT = -8.0  # a log10 FAP that what a process or another orbit leaves does not reach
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
        return orbit_signal(self.orbit, self.fit.data)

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

    def _few_nights(self) -> Iterator[str]:
        seen = self.fit.data.velocities
        night = nights(seen.time)
        shares = np.bincount(night, self._signal[: seen.count]) / max(
            float(self._signal.sum()), TINY
        )
        for count in (1, 2) if self.orbit.eccentricity > _NEEDLE else (1,):
            largest = np.argsort(-shares)[:count]
            share = float(shares[largest].sum())
            if share > _ONE_NIGHT and 10 ** self._log10_fap(1 - share) > _LENIENCE * self.threshold:
                times = " and ".join(f"{seen.time[night == x].min():.4f}" for x in largest)
                unit = "point" if np.isin(night, largest).sum() == count else "night"
                yield f"it rests on the {unit}{'s' if count > 1 else ''} at {times}"
                return

    def _yearly_errors(self) -> Iterator[str]:
        """An instrument has one if that is more likely than not, at any amplitude."""
        data, left, explained = self.fit.data, self._base.residuals, 0.0
        phase = 2 * np.pi * data.time / YEAR
        for place, one in enumerate(data.velocities):
            if len(one) >= _FEWEST_FOR_YEARLY:
                waves = _YEARLY * self._base.unexplained(
                    np.array([np.cos(phase), np.sin(phase)]) * (data.index == place)
                )
                precision = waves @ waves.T + np.eye(2)
                amplitudes = np.linalg.solve(precision, waves @ left)
                gain = float(amplitudes @ waves @ left - np.linalg.slogdet(precision)[1])
                if gain > 0:
                    left, explained = left - amplitudes @ waves, explained + gain
        share = min(explained / max(float(self._signal.sum()), TINY), 1.0)
        if share > _ONE_NIGHT and 10 ** self._log10_fap(1 - share) > self.threshold:
            yield "yearly errors of the instruments explain it nearly as well"

    def _one_instrument(self) -> Iterator[str]:
        data = self.fit.data
        for place, name in enumerate(
            data.velocities.names if len(data.velocities.names) > 1 else ()
        ):
            inside = data.index == place
            parts = self._base.unexplained(np.array([self._curve * inside, self._curve * ~inside]))
            covariance = np.linalg.pinv(parts @ parts.T)
            own, others = covariance @ parts @ self._base.residuals
            apart = math.sqrt(max(covariance[0, 0] + covariance[1, 1] - 2 * covariance[0, 1], TINY))
            unseen = others < min(_MISSED * own, 2 * math.sqrt(covariance[1, 1]))
            if unseen and covariance.diagonal().all() and own - others > _DISAGREES * apart:
                yield f"only {name} shows it, though the other instruments could have"

    def _period(self, fap: float) -> Iterator[str]:
        name, span = f"{self.planet}.P", self.scope.band.span
        period = self.fit.estimate([name])[name]
        reach = np.clip(_ERRORS * period.error / period.value**2 * span, *_EXACT) / span
        if self.orbit.amplitude > _NO_SYSTEMATIC:
            reach = _EXACT[0] / span
        for words, days in _CALENDAR.items():
            if abs(1 / period.value - 1 / days) < min(reach, _EXACT_SHARE / days):
                yield f"its period is {words}, which observing itself has"
                break
        if period.fixed or period.error > _VAGUE * period.value or period.value > 1.5 * span:
            yield f"the data, which span {span:.0f} d, do not determine its period"
        elif 2 * period.value > span and fap > self.threshold / _LENIENCE:
            yield "it is marginal, and has not been seen to repeat"

    def _may_avoid(self, other: str) -> bool:
        """A resonance keeps crossing orbits apart, and so may a tilt between a round inner one and
        a far wider one. Only a signal beyond doubt may appeal to those."""
        inner, outer = sorted((self.orbit, self.fit.model.orbit(other)), key=lambda x: x.period)
        nested = inner.period == self.orbit.period and may_be_nested(inner, outer)
        return (
            nested or is_resonant(inner.period, outer.period)
        ) and self._log10_fap() < _BEYOND_DOUBT

    def _place(self, believed: Collection[str]) -> Iterator[str]:
        model, orbit = self.fit.model, self.orbit
        crossed = [
            x for x in crossed_by(model, self.planet) if x in believed and not self._may_avoid(x)
        ]
        if crossed:
            yield f"its orbit crosses that of {', '.join(crossed)}"
        if model.star_radius:
            axis = ((model.star_mass or 1.0) * (orbit.period / YEAR) ** 2) ** (1 / 3)
            if axis * (1 - orbit.eccentricity) < model.star_radius * _SUN_IN_AU:
                yield "its orbit enters the star"

    def _perturbations(self) -> Iterator[str]:
        model, own = self.fit.model, self.orbit
        for names in perturbing_pairs(model):
            inner, outer = map(model.orbit, names)
            small = own.amplitude < _BY_PRODUCT * min(inner.amplitude, outer.amplitude)
            if small and inner.period / 4 < own.period < 2 * outer.period:
                yield (
                    f"{' and '.join(names)} pull on each other, which leaves such signals; try "
                    "'dynamics nbody'"
                )
                return

    def _activity(self) -> Iterator[str]:
        period, model = self.orbit.period, self.fit.model
        for column in indicators_with_period(self.fit, period, self.scope.circular):
            yield f"{column} varies with the same period"
        harmonic = rotation_harmonic(model, period)
        if harmonic and self._log10_fap() > _BEYOND_DOUBT:
            yield f"its period is near {harmonic}, where activity leaves peaks"

    def doubts(self, found: Detection, believed: Collection[str]) -> list[str]:
        """`believed` are the planets whose orbits it must not cross."""
        doubts, rivals = (
            [*self._period(found.fap), *self._activity(), *self._few_nights()],
            found.rivals,
        )
        doubts += (
            *self._one_instrument(),
            *self._yearly_errors(),
            *self._perturbations(),
            *self._place(believed),
        )
        if (chance := sum(x.probability for x in rivals)) > _ALIAS_CHANCE:
            doubts.append(
                f"it has another period, such as {rivals[0].orbit.period:.6g} d, with a chance of "
                f"{chance:.0%}"
            )
        return doubts
