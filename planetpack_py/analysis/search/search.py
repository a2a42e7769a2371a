"""The automatic search: add the best peak, refit, and repeat while a significant one is left."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from planetpack_py.analysis.fitting.calibration import NIGHT
from planetpack_py.analysis.fitting.fit import Fit, local_fit
from planetpack_py.analysis.fitting.statistics import log10_chi2_tail
from planetpack_py.analysis.inference.comparison import criteria, vuong
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.keplerian import keplerian_periodogram
from planetpack_py.analysis.periods.peaks import SIDEREAL_DAY, YEAR, Peak, aliases
from planetpack_py.analysis.periods.periodogram import OVERSAMPLE, highest_peaks, periodogram
from planetpack_py.analysis.search.plausibility import Plausibility, is_known, ratio
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.workers import Workers
from planetpack_py.model import editing, kinds
from planetpack_py.model.model import UNSETTLED_NOISE, Model, Orbit
from planetpack_py.model.noise.process import red_noise
from planetpack_py.model.priors import EVERY, cut

_SPARE_POINTS = 5  # degrees of freedom that must be left: the FAP is asymptotic
_CORRELATED = 5.0  # Z~ of nightly noise against none, for a p-value of 1e-3
_HIGHEST_TREND = 2
_VUONG_LIMIT = 1.96
_BEYOND_DOUBT = 1e-4  # a FAP that stays significant even if it is a hundred times too low


@dataclass(frozen=True)
class Rival:
    """An alias that fits about as well as the period kept."""

    planet: str
    period: float
    loglik: float
    vuong: float


def _within_prior(band: Band, model: Model) -> Band:
    law = model.priors.get(kinds.PERIOD.of(EVERY))
    if not law:
        return band
    prior = cut(law, kinds.PERIOD)
    band = band.between(max(band.low, 1 / prior.high), min(band.high, 1 / prior.low))
    if not band.width > 0:
        raise PlanetPackError(
            f"the prior *.P={law} has no period in the band; change pmin= or pmax="
        )
    return band


@dataclass
class Search:
    fit: Fit
    band: Band
    workers: Workers
    threshold: float = 0.01
    oversample: float = OVERSAMPLE
    found: dict[str, Peak] = field(default_factory=dict)
    rivals: list[Rival] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    steps: list[str] = field(default_factory=list)
    stopped: str = ""
    nightly: bool = False

    def run(self, most: int) -> "Search":
        own_trend, self.band = self._degree(), _within_prior(self.band, self.fit.model)
        self.stopped = self._grow(min(most, editing.MOST_PLANETS - len(self.fit.model.planets)))
        self._weigh_nightly_noise()
        self._drop_trend(own_trend)
        for planet in self.found:
            self._try_aliases(planet, report=True)
        self._warn()
        return self

    def _grow(self, most: int) -> str:
        while len(self.found) < most:
            room = self.fit.layout.spare - _SPARE_POINTS
            if room < 5:
                return (
                    f"{self.fit.data.observed.count} points leave too few degrees of freedom "
                    "for another planet"
                )
            self.workers.progress("search", len(self.found) / most)
            self._weigh_nightly_noise()
            peak, repeated = self._best_peak()
            if self._add_trend(peak):
                continue
            if (
                repeated
                and repeated.fap < self.threshold
                and (not peak or peak.fap >= self.threshold)
            ):
                self.warnings.append(
                    f"power is left at {repeated.period:.6g} d, beside a known planet; "
                    "its orbit may not be Keplerian"
                )
            if not peak:
                return "every peak left belongs to a known planet"
            if peak.fap >= self.threshold:
                return (
                    f"the best peak left, at {peak.period:.6g} d, has FAP {peak.fap:.2g}, "
                    f"above {self.threshold:g}"
                )
            planet = editing.next_planet(self.fit.model)
            self.found[planet] = peak
            fit = self._plausible_fit(
                editing.with_planet(self.fit.data, self.fit.model, peak.orbit)
            )
            if not fit:
                del self.found[planet]
                return (
                    f"no stable fit exists with the peak at {peak.period:.6g} d (FAP "
                    f"{peak.fap:.2g})"
                )
            self.fit = fit
            self.steps.append(
                f"added {planet} at {peak.period:.7g} d: log10 FAP {peak.log10_fap:.1f}, "
                f"ln L~ {fit.loglik:.3f}"
            )
            self._try_aliases(planet)
        return f"it has added max={most} planets"

    def _best_peak(self) -> tuple[Peak | None, Peak | None]:
        """The best new peak, and the best that only repeats a planet."""
        if self.band.emax is None:
            peaks = highest_peaks(self.fit, self.band, self.workers, self.oversample, 6)
        else:
            peaks = keplerian_periodogram(self.fit, self.band, self.workers, peaks=6).peaks
        known = [peak for peak in peaks if is_known(peak.period, self.fit.model, self.band)]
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

    def _add_trend(self, peak: Peak | None) -> bool:
        """A significant trend wins if it beats the peak, or if the peak is only a long arc."""
        data, arc = self.fit.data, bool(peak and peak.period > 1.5 * self.band.span)
        for degree in range(self._degree() + 1, _HIGHEST_TREND + 1):
            fit = local_fit(data, editing.with_trend(data, self.fit.model, degree), self.workers)
            chance = 10 ** log10_chi2_tail(ratio(self.fit, fit), fit.dof - self.fit.dof)
            # A searched period pays for its search; a trend that is to outrank it pays something
            # too.
            wins = arc or not peak or math.log10(chance) + 2 < peak.log10_fap
            if chance < self.threshold / 10 and wins and not self._plausibility.implausible(fit):
                self.steps.append(f"added a trend of degree {degree}: p = {chance:.2g}")
                self.fit = fit
                return True
        return False

    def _drop_trend(self, own: int) -> None:
        """A trend may have stood in for a long orbit, and the two together trade off wildly."""
        data, span = self.fit.data, self.band.span
        for degree in range(own, self._degree()):
            starts = [editing.with_trend(data, self.fit.model, degree)]
            longest = self.fit.model.by_period(self.found)[-1:]
            if longest and self.fit.model.orbit(longest[0]).period > span / 3:
                rest = local_fit(
                    data, editing.without_planets(data, starts[0], longest), self.workers
                )
                arcs = (
                    Band(self.band.low, 3 / span, span) if self.band.low < 3 / span else self.band
                )
                orbit = (
                    keplerian_periodogram(rest, replace(arcs, emax=0.7), self.workers, peaks=1)
                    .peaks[0]
                    .orbit
                )
                starts.append(editing.with_planet(data, rest.model, orbit, longest[0]))
            best = min(
                filter(None, map(self._plausible_fit, starts)), key=self._schwarz, default=None
            )
            if best and self._schwarz(best) < self._schwarz(self.fit) + 2:
                self.steps.append(
                    f"lowered the trend to degree {degree}, since the planets explain it"
                )
                self.fit = best
                return

    def _schwarz(self, fit: Fit) -> float:
        """BIC, with a period that the search has held counted as fitted, which it was."""
        held = sum(f"{planet}.P" in fit.model.fixed for planet in self.found)
        return criteria(fit)[1] + held * math.log(fit.data.count)

    def _rival_orbits(self, planet: str, beyond: bool) -> list[Orbit]:
        """The planet's aliases, and other peaks, that come near it in the model without it.

        With `beyond`, aliases at periods shorter than the band's count too.
        """
        fit, span, quiet = self.fit, self.band.span, self.workers.quiet()
        without = local_fit(fit.data, editing.without_planets(fit.data, fit.model, [planet]), quiet)
        own = 1 / fit.model.orbit(planet).period
        peaks = highest_peaks(without, replace(self.band, emax=None), quiet, OVERSAMPLE / 2, 4)
        for f in (own, *aliases(own)):
            low, high = max(f - 0.7 / span, self.band.low), f + 0.7 / span
            if low < (high := high if beyond else min(high, self.band.high)):
                peaks += periodogram(without, Band(low, high, span), quiet, peaks=1).peaks
        kept: list[Orbit] = []
        for peak in sorted(peaks, key=lambda x: -x.power):
            taken = [fit.model.orbit(x) for x in fit.model.planets] + kept
            apart = all(abs(1 / peak.period - 1 / x.period) * span > 1 for x in taken)
            if apart and peak.power > 0.6 * max(x.power for x in peaks) - 3:
                kept.append(peak.orbit)
        return kept[:6]

    def _try_aliases(self, planet: str, report: bool = False) -> None:
        model, period = self.fit.model, self.fit.model.orbit(planet).period
        orbits = self._rival_orbits(planet, report)
        starts = (model.with_values(orbit.values(planet, model.epoch)) for orbit in orbits)
        # Fits that hold different things are ranked as Akaike would.
        fits = sorted(
            [self.fit, *filter(None, map(self._plausible_fit, starts))],
            key=lambda x: criteria(x)[0],
        )
        outside = [
            x
            for x in fits
            if x is not self.fit and x.model.orbit(planet).period * self.band.high < 1
        ]
        best, *others = (fit for fit in fits if fit not in outside)
        if best is not self.fit:
            self.fit, moved = best, best.model.orbit(planet).period
            self.steps.append(
                f"moved {planet} from {period:.7g} d to {moved:.7g} d, which fits better"
            )
        for fit in (*others, *outside) if report else ():
            other, statistic = fit.model.orbit(planet).period, vuong(best, fit)
            if statistic < -_VUONG_LIMIT or (fit in outside and fit.loglik > best.loglik + 3):
                self.warnings.append(
                    f"{planet} fits better at {other:.7g} d, outside the band; "
                    "search again with a lower pmin="
                )
            elif statistic < _VUONG_LIMIT and fit not in outside:
                self.rivals.append(Rival(planet, other, fit.loglik, statistic))

    def _plausible_fit(self, model: Model) -> Fit | None:
        return self._plausibility.plausible_fit(model)

    @property
    def _plausibility(self) -> Plausibility:
        return Plausibility(self.fit.data, list(self.found), self.band, self.workers)

    def _weigh_nightly_noise(self) -> None:
        """Exposures of one night share their errors, and counted apart they feign planets.

        So while the data call for it, the model has red noise with a timescale of hours.
        """
        data, model = self.fit.data, self.fit.model
        if (model.processes and not self.nightly) or np.mean(
            np.diff(np.sort(data.time)) < NIGHT
        ) < 0.05:
            return
        other = editing.with_red_noise(data, model, ["off" if self.nightly else "shared"])
        if not self.nightly:
            sigma = math.sqrt(np.median(self.fit.noise.white_variance))
            other = other.settled(UNSETTLED_NOISE + red_noise().name).with_values(
                {"red.sigma": sigma, "red.tau": NIGHT}
            )
            other = other.with_fixed({"red.tau": NIGHT})
        fit = local_fit(data, other, self.workers)
        white, red = (fit, self.fit) if self.nightly else (self.fit, fit)
        if (ratio(white, red) > _CORRELATED) != self.nightly and not self._plausibility.implausible(
            fit
        ):
            self.fit, self.nightly = fit, not self.nightly
            self.steps.append(
                f"{'added' if self.nightly else 'removed'} noise that is correlated within a night"
            )

    def _warn(self) -> None:
        self.warnings += [f"{x.planet} fits about as well at {x.period:.7g} d" for x in self.rivals]
        if self.fit.noise.correlated:
            self.warnings.append("under correlated noise the FAPs are approximate")
        model, span = self.fit.model, self.band.span
        suspects = {
            "a day": (1.0, 0.02),
            "half a day": (SIDEREAL_DAY / 2, 0.01),
            "a year": (YEAR, 0.06),
            "half a year": (YEAR / 2, 0.03),
        }
        if (
            self.found
            and 3 * self.fit.dof > self.fit.data.count
            and self.found[[*self.found][-1]].fap > _BEYOND_DOUBT
        ):
            self.warnings.append(
                f"with {self.fit.dof} parameters for {self.fit.data.count} points the last FAP "
                "is optimistic; "
                "check it with 'montecarlo periodogram' on the model without that planet"
            )
        if self.nightly:
            self.warnings.append(
                "points of one night are correlated, "
                "so the model has red noise with red.tau fixed; "
                "'free red.tau' or 'bin' are the next things to try"
            )
        for planet in self.found:
            period = model.orbit(planet).period
            near = [
                name for name, (value, width) in suspects.items() if abs(period / value - 1) < width
            ]
            if period > 0.85 * span:
                near.append("or beyond the time span")
            self.warnings += [
                f"{planet}.P = {period:.6g} d is near {name}, so it may come from the sampling"
                for name in near
            ]
            for name in (f"{planet}.e", f"{planet}.P"):
                if name in model.fixed:
                    self.warnings.append(
                        f"{name} is held at {model.fixed[name]:.6g}, "
                        f"since the data do not determine it; 'free {name}' releases it"
                    )
