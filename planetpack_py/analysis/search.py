"""The automatic search: add the best peak, refit, and repeat while a significant one is left."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from planetpack_py.analysis.band import SIDEREAL_DAY, YEAR, Band, Peak, aliases
from planetpack_py.analysis.comparison import criteria, vuong
from planetpack_py.analysis.fit import Fit, local_fit
from planetpack_py.analysis.keplerian import keplerian_periodogram
from planetpack_py.analysis.periodogram import OVERSAMPLE, periodogram
from planetpack_py.analysis.significance import chi2_tail, likelihood_ratio
from planetpack_py.analysis.workers import Workers
from planetpack_py.model import editing
from planetpack_py.model.model import Model, Orbit

_SPARE_POINTS = 5  # degrees of freedom that must be left: the FAP is asymptotic
_CLEARLY_ECCENTRIC = 7.0  # Z~ against a circular orbit, for a p-value of 1e-3
_HIGHEST_TREND = 2
_VUONG_LIMIT = 1.96


@dataclass(frozen=True)
class Rival:
    """An alias that fits about as well as the period kept."""

    planet: str
    period: float
    loglik: float
    vuong: float


@dataclass
class Search:
    fit: Fit
    band: Band
    workers: Workers
    say: Callable[[str], None]
    emax: float | None = None  # None for sinusoids
    threshold: float = 0.01
    oversample: float = OVERSAMPLE
    found: dict[str, Peak] = field(default_factory=dict)
    rivals: list[Rival] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def run(self, most: int) -> str:
        """Returns why it stopped."""
        own_trend = self._degree()
        reason = self._grow(most)
        self._drop_trend(own_trend)
        for planet in self.found:
            self._try_aliases(planet, report=True)
        self._warn()
        return reason

    def _grow(self, most: int) -> str:
        while len(self.found) < most:
            room = self.fit.data.count - self.fit.dof - _SPARE_POINTS
            if room < 5:
                return f"{self.fit.data.count} points leave too few degrees of freedom for another planet"
            peak, repeated = self._best_peak()
            if self._add_trend(peak):
                continue
            if (
                repeated
                and repeated.fap < self.threshold
                and (not peak or peak.fap >= self.threshold)
            ):
                self.warnings.append(
                    f"power is left at {repeated.period:.6g} d, beside a known planet; its orbit may not be Keplerian"
                )
            if not peak:
                return "every peak left belongs to a known planet"
            if peak.fap >= self.threshold:
                return f"the best peak left, at {peak.period:.6g} d, has FAP {peak.fap:.2g}, above {self.threshold:g}"
            planet = editing.next_planet(self.fit.model)
            self.found[planet] = peak
            fit = self._tamed(editing.with_planet(self.fit.data, self.fit.model, peak.orbit))
            if not fit:
                del self.found[planet]
                return f"no stable fit exists with the peak at {peak.period:.6g} d (FAP {peak.fap:.2g})"
            self.fit = fit
            self.say(
                f"added {planet} at {peak.period:.7g} d: log10 FAP {peak.log10_fap:.1f}, ln L~ {fit.loglik:.3f}"
            )
            self._try_aliases(planet)
        return f"it has added max={most} planets"

    def _is_known(self, period: float, model: Model, besides: str = "") -> bool:
        others = (model.orbit(planet).period for planet in model.planets if planet != besides)
        # At periods like the span, neighbours in frequency are far apart in period.
        return any(
            abs(1 / period - 1 / x) * self.band.span < 1 and abs(math.log(period / x)) < 0.3
            for x in others
        )

    def _best_peak(self) -> tuple[Peak | None, Peak | None]:
        """The best new peak, and the best that only repeats a planet."""
        if self.emax is None:
            peaks = periodogram(self.fit, self.band, self.workers, 1, self.oversample, 6).peaks
        else:
            peaks = keplerian_periodogram(
                self.fit, self.band, self.workers, self.emax, peaks=6
            ).peaks
        known = [peak for peak in peaks if self._is_known(peak.period, self.fit.model)]
        new = [peak for peak in peaks if peak not in known]
        # Unfitted power at a planet's own period has aliases too, and they are no new planets.
        for ghost in known:
            new = [
                x
                for x in new
                if x.power > ghost.power or not self._are_aliases(x.period, ghost.period)
            ]
        return next(iter(new), None), next(iter(known), None)

    def _are_aliases(self, one: float, other: float) -> bool:
        return any(abs(alias - 1 / other) * self.band.span < 1 for alias in aliases(1 / one))

    def _degree(self) -> int:
        return sum(term.kind == "trend" and not term.dataset for term in self.fit.model.terms)

    def _ratio(self, small: Fit, large: Fit) -> float:
        return likelihood_ratio(large.loglik - small.loglik, small.data.count, small.dof, large.dof)

    def _add_trend(self, peak: Peak | None) -> bool:
        """A trend wins if it is significant and beats the peak, or if the peak is only a long arc."""
        data, arc = self.fit.data, bool(peak and peak.period > 1.5 * self.band.span)
        for degree in range(self._degree() + 1, _HIGHEST_TREND + 1):
            fit = local_fit(data, editing.with_trend(data, self.fit.model, degree), self.workers)
            chance = max(
                float(chi2_tail(self._ratio(self.fit, fit), fit.dof - self.fit.dof)), 1e-300
            )
            # A searched period pays for its search; a trend that is to outrank it pays something too.
            wins = arc or not peak or math.log10(chance) + 2 < peak.log10_fap
            if chance < self.threshold / 10 and wins and not self._wild(fit):
                self.say(f"added a trend of degree {degree}: p = {chance:.2g}")
                self.fit = fit
                return True
        return False

    def _drop_trend(self, own: int) -> None:
        data = self.fit.data
        while self._degree() > own:
            fit = local_fit(
                data, editing.with_trend(data, self.fit.model, self._degree() - 1), self.workers
            )
            if chi2_tail(self._ratio(fit, self.fit), 1) < self.threshold or self._wild(fit):
                return
            self.say(
                f"removed the trend's term of degree {self._degree()}, which the planets explain"
            )
            self.fit = self._tamed(fit.model) or fit

    def _wild(self, fit: Fit) -> list[str]:
        """The added planets whose orbits no one should believe, the worst first."""
        doubts = {}
        for planet in self.found:
            orbit, amplitude = fit.model.orbit(planet), fit.estimate([f"{planet}.K"])[f"{planet}.K"]
            doubt = amplitude.error / max(amplitude.value, 1e-9) + 10 * (
                f"{planet}.e" in fit.bounded
            )
            doubt += 10 * (
                orbit.period > 2 / self.band.low or self._is_known(orbit.period, fit.model, planet)
            )
            doubt += (
                orbit.amplitude > 3 * float(np.ptp(fit.data.velocity)) or orbit.eccentricity > 0.98
            )
            if doubt > 0.5:
                doubts[planet] = doubt
        ranked = sorted(doubts, key=lambda planet: -doubts[planet])
        if not ranked and not fit.converged:
            return sorted(self.found, key=lambda planet: -fit.model.orbit(planet).eccentricity) or [
                "the base model"
            ]
        return ranked

    def _held(self, start: Model, planet: str, e: float) -> Model:
        return editing.constrained(self.fit.data, start.with_fixed({f"{planet}.e": e}))

    def _tamed(self, model: Model) -> Fit | None:
        """Fit with every added orbit free; then hold what the data turn out not to determine."""
        data, loose = self.fit.data, {f"{planet}.{name}" for planet in self.found for name in "eP"}
        start = replace(model, fixed={x: v for x, v in model.fixed.items() if x not in loose})
        while True:
            fit = local_fit(data, start, self.workers)
            wild = self._wild(fit)
            if not wild:
                wild = [
                    x
                    for x in self.found
                    if fit.model.orbit(x).eccentricity > 0.5
                    and not self._needs_eccentricity(fit, start, x)
                ]
                if not wild:
                    return fit
            shaped = [x for x in wild if f"{x}.e" not in start.fixed]
            long = [
                x
                for x in wild
                if f"{x}.P" not in start.fixed and start.orbit(x).period > self.band.span / 2
            ]
            if shaped:
                planet = shaped[0]
                eccentric = self._needs_eccentricity(fit, start, planet)
                e = min(round(fit.model.orbit(planet).eccentricity, 2), 0.9) if eccentric else 0.0
                start = self._held(start, planet, self._least_eccentricity(fit, start, planet, e))
            elif long:
                start = start.with_fixed({f"{long[0]}.P": start.orbit(long[0]).period})
            elif shaped := [x for x in self.found if f"{x}.e" not in start.fixed]:
                start = self._held(start, shaped[-1], start.orbit(shaped[-1]).eccentricity)
            else:
                return None

    def _least_eccentricity(self, fit: Fit, start: Model, planet: str, highest: float) -> float:
        """The lowest of a few eccentricities that fits about as well as the runaway one."""
        for e in (x for x in (0.2, 0.4, 0.6, 0.8) if x < highest):
            turned = start.with_values({f"{planet}.omega": fit.model.orbit(planet).omega})
            if (
                self._ratio(local_fit(fit.data, self._held(turned, planet, e), self.workers), fit)
                < 2
            ):
                return e
        return highest

    def _needs_eccentricity(self, fit: Fit, start: Model, planet: str) -> bool:
        if f"{planet}.e" in start.fixed:
            return True
        return (
            self._ratio(local_fit(fit.data, self._held(start, planet, 0.0), self.workers), fit)
            > _CLEARLY_ECCENTRIC
        )

    def _alias_orbits(self, planet: str) -> list[Orbit]:
        """The planet's aliases that come near it in a periodogram of the model without it."""
        fit, span = self.fit, self.band.span
        without = local_fit(
            fit.data, editing.without_planets(fit.data, fit.model, [planet]), self.workers
        )
        own, peaks = 1 / fit.model.orbit(planet).period, []
        for f in (own, *aliases(own)):
            low, high = max(f - 0.7 / span, self.band.low), min(f + 0.7 / span, self.band.high)
            if low < high:
                peaks += periodogram(
                    without, Band(low, high, span), self.workers.quiet(), peaks=1
                ).peaks
        kept: list[Orbit] = []
        for peak in sorted(peaks, key=lambda x: -x.power):
            taken = [fit.model.orbit(x) for x in fit.model.planets] + kept
            apart = all(abs(1 / peak.period - 1 / x.period) * span > 1 for x in taken)
            if apart and peak.power > 0.7 * max(x.power for x in peaks) - 3:
                kept.append(peak.orbit)
        return kept[:4]

    def _try_aliases(self, planet: str, report: bool = False) -> None:
        model, period = self.fit.model, self.fit.model.orbit(planet).period
        starts = (
            model.with_values(orbit.values(planet, model.epoch))
            for orbit in self._alias_orbits(planet)
        )
        fits = [self.fit, *filter(None, map(self._tamed, starts))]
        # Fits that hold different things are ranked as Akaike would.
        fits.sort(key=lambda fit: criteria(fit)[0])
        if fits[0] is not self.fit:
            self.fit = fits[0]
            self.say(
                f"moved {planet} from {period:.7g} d to its alias at {self.fit.model.orbit(planet).period:.7g} d, which fits better"
            )
        for fit in fits[1:] if report else ():
            if abs(statistic := vuong(self.fit, fit)) < _VUONG_LIMIT:
                self.rivals.append(
                    Rival(planet, fit.model.orbit(planet).period, fit.loglik, statistic)
                )

    def _warn(self) -> None:
        model, span = self.fit.model, self.band.span
        suspects = {
            "a day": (1.0, 0.02),
            "half a day": (SIDEREAL_DAY / 2, 0.01),
            "a year": (YEAR, 0.06),
            "half a year": (YEAR / 2, 0.03),
        }
        for planet in self.found:
            period = model.orbit(planet).period
            near = [
                name for name, (value, width) in suspects.items() if abs(period / value - 1) < width
            ]
            near += ["the time span"] * (0.75 * span < period)
            self.warnings += [
                f"{planet}.P = {period:.6g} d is near {name}, so it may come from the sampling"
                for name in near
            ]
            for name in (f"{planet}.e", f"{planet}.P"):
                if name in model.fixed:
                    self.warnings.append(
                        f"{name} is held at {model.fixed[name]:.6g}, since the data do not determine it; 'free {name}' releases it"
                    )
