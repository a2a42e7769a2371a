"""Starting orbits for planets with roughly typed periods, from the periodogram peaks near those.

Z~ is the log-likelihood ratio, about delta ln L: see analysis.fitting.fit.
"""

import math
from dataclasses import replace

from planetpack_py.analysis.fitting.fit import Fit, local_fit
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.keplerian import keplerian_periodogram
from planetpack_py.analysis.periods.peaks import Peak
from planetpack_py.analysis.periods.periodogram import periodogram
from planetpack_py.execution.workers import Workers
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.editing import structure
from planetpack_py.model.editing.constraining import with_values_of
from planetpack_py.model.editing.structure import without_dynamics
from planetpack_py.model.model import Model, StartSearch
from planetpack_py.model.parameters import kinds

_TYPED_PERIOD_ERROR = 0.06  # the fraction by which a period typed by hand may be off
_ECCENTRIC_PENALTY = 6.0  # in Z~: what a Keplerian's extra freedom may gain on noise alone
_CIRCULAR_ELEMENTS = 3  # P, K and the phase


def _peaks_near(fit: Fit, period: float, workers: Workers) -> list[tuple[float, Peak]]:
    """The best circular and Keplerian peaks in a narrow and a wide band about a rough period.

    Each comes after its score, which is Z~ less penalties for the wide band and for eccentricity.
    """
    span = fit.data.span
    frequency = 1 / period
    narrow = min(0.7 / span, 0.5 * frequency)
    wide = min(max(1 / span, _TYPED_PERIOD_ERROR * frequency), 0.5 * frequency)
    scored = []
    for half_width in dict.fromkeys((narrow, wide)):
        band = Band(frequency - half_width, frequency + half_width, span)
        penalty = 0.0 if half_width == narrow else 3 + math.log(1 + 2 * half_width * span)
        peak = periodogram(fit, band, workers, peaks=1).peaks[0]
        scored.append((peak.power - penalty, peak))
        if not fit.model.interacting and fit.layout.residual_dof > len(kinds.ELEMENTS):
            # The highest eccentricities are slow to search, so only a small problem gets them.
            emax = 0.96 if band.width * span * fit.data.count < 5000 else 0.8
            peak = keplerian_periodogram(fit, replace(band, emax=emax), workers, peaks=1).peaks[0]
            scored.append((peak.power - penalty - _ECCENTRIC_PENALTY, peak))
    return scored


def with_planes_started(data: Data, model: Model, planets: list[str], workers: Workers) -> Model:
    """Return the model with starting values for these planets' inclinations and nodes."""
    if not planets:
        return model
    from planetpack_py.analysis.starting.planes import start_planes

    return start_planes(data, model, planets, workers)


def start_periods(
    data: Data, model: Model, rough: list[str], keplerian: bool, notes: list[str], workers: Workers
) -> Model:
    """Return the model with each `rough` planet in turn placed on the best peak near its period.

    If `keplerian`, the planets do not interact during the search. A period that moves by over 1/T
    in frequency adds a line to `notes`. With too few points the model comes back unchanged.
    """
    if not data.span:
        return model
    target = without_dynamics(data, model) if keplerian else model
    placed = structure.without_planets(data, target, rough)
    eccentric_alternatives = {}
    for planet in rough:
        name = kinds.PERIOD.of(planet)
        period = model.values[name]
        fit = local_fit(data, placed, workers)
        if fit.layout.residual_dof <= _CIRCULAR_ELEMENTS:
            return model
        scored = _peaks_near(fit, period, workers.quiet())
        _, best_peak = max(scored, key=lambda pair: pair[0])
        orbit = best_peak.orbit
        if abs(1 / orbit.period - 1 / period) * data.span > 1:
            notes.append(
                f"{name} moved from {period:g} d to a much higher peak at {orbit.period:.7g} d"
            )
        placed = structure.with_planet(data, fit.model, orbit, planet)
        if not orbit.eccentricity:
            # A weak planet stays circular for now, or it would bend to fit those still missing.
            placed = placed.with_fixed({kinds.ECCENTRICITY.of(planet): 0.0})
            for _, peak in scored:
                same_peak = abs(1 / peak.period - 1 / orbit.period) * data.span < 1
                if same_peak and peak.orbit.eccentricity:
                    eccentric_alternatives[planet] = peak.orbit
                    break
        placed = with_planes_started(data, placed, placed.awaiting(StartSearch.PLANE), workers)

    all_placed = local_fit(data, placed, workers)
    best = local_fit(data, with_values_of(data, target, all_placed.model), workers)
    for planet, orbit in eccentric_alternatives.items():
        start = best.model.with_values(orbit.values(planet, model.epoch))
        refit = local_fit(data, with_values_of(data, best.model, start), workers)
        if refit.converged and not refit.bounded and refit.loglik > best.loglik + 1:
            best = refit
    return with_values_of(data, model, best.model)
