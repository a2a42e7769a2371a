"""A trend in a search: for a companion whose orbit is too long to see."""

import math
from dataclasses import replace

from planetpack_py.analysis.fitting.fit import Fit, local_fit
from planetpack_py.analysis.fitting.statistics import log10_chi2_tail
from planetpack_py.analysis.inference.comparison import information_criteria
from planetpack_py.analysis.periods.keplerian import keplerian_periodogram
from planetpack_py.analysis.search.candidates import Candidate
from planetpack_py.analysis.search.plausibility import FEWEST_SPARE, Plausibility, ratio
from planetpack_py.analysis.search.setting_aside import nights
from planetpack_py.model.editing import structure
from planetpack_py.model.model import Model

_HIGHEST = 2
_ARC = 1.5  # spans: a period this long is no more than a trend


def degree_of(model: Model) -> int:
    return sum(term.kind == "trend" and not term.dataset for term in model.terms)


def with_higher_trend(
    fit: Fit, peak: Candidate | None, threshold: float, orbits: Plausibility
) -> tuple[Fit, float] | None:
    """A significant trend, with its p-value, if it beats the peak or that is only a long arc."""
    data, arc = orbits.data, bool(peak and peak.period > _ARC * orbits.band.span)
    lowest = degree_of(fit.model) + 1
    # A trend through each night's mean would only say that the nights differ.
    room = min(fit.layout.residual_dof - FEWEST_SPARE, int(nights(data.time).max()) - lowest)
    for degree in range(lowest, min(_HIGHEST + 1, lowest + room)):
        sloped = structure.with_trend(data, fit.model, degree)
        fits = [local_fit(data, sloped, orbits.workers)]
        if any(f"{x}.e" in sloped.fixed for x in orbits.planets):
            # It may be the lack of a trend that has left a shape undetermined.
            fits += filter(None, [orbits.plausible_fit(fits[0].model)])
        larger = (x for x in fits if x.dof > fit.dof)
        chances = {x: 10 ** log10_chi2_tail(ratio(fit, x), x.dof - fit.dof) for x in larger}
        trend, chance = min(chances.items(), key=lambda x: x[1])
        # A searched period pays for its search; a trend that is to outrank it pays something too.
        wins = arc or not peak or math.log10(chance) + 2 < peak.log10_fap
        if chance < threshold / 10 and wins and not orbits.implausible(trend):
            return trend, chance
    return None


def _schwarz(fit: Fit, planets: list[str]) -> float:
    """BIC, with a period that the search has held counted as fitted, which it was."""
    held = sum(f"{planet}.P" in fit.model.fixed for planet in planets)
    return information_criteria(fit)[1] + held * math.log(fit.data.count)


def with_lower_trend(fit: Fit, own: int, orbits: Plausibility) -> Fit | None:
    """A trend may have stood in for a long orbit, and the two together trade off wildly."""
    data, band, workers = orbits.data, orbits.band, orbits.workers
    for degree in range(own, degree_of(fit.model)):
        starts = [structure.with_trend(data, fit.model, degree)]
        longest = fit.model.by_period(orbits.planets)[-1:]
        if longest and fit.model.orbit(longest[0]).period > band.span / 3:
            rest = local_fit(data, structure.without_planets(data, starts[0], longest), workers)
            arcs = band.between(band.low, 3 / band.span) if band.low < 3 / band.span else band
            if rest.layout.residual_dof > 5:
                peak = keplerian_periodogram(rest, replace(arcs, emax=0.7), workers, peaks=1).peaks[
                    0
                ]
                starts.append(structure.with_planet(data, rest.model, peak.orbit, longest[0]))
        fits = filter(None, map(orbits.plausible_fit, starts))
        best = min(fits, key=lambda x: _schwarz(x, orbits.planets), default=None)
        if best and _schwarz(best, orbits.planets) < _schwarz(fit, orbits.planets) + 2:
            return best
    return None
