"""From periods typed by hand to the peaks that they mean."""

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
from planetpack_py.model.editing.constraining import adopting
from planetpack_py.model.editing.structure import without_dynamics
from planetpack_py.model.model import Model

_ROUGHNESS = 0.06  # how far off a period typed by hand may be
_ECCENTRIC_PENALTY = 6.0  # in Z~: what a Keplerian's extra freedom may gain on noise alone


def _window_peaks(fit: Fit, period: float, workers: Workers) -> list[tuple[float, Peak]]:
    """Peaks around a rough period. One far from it, or eccentric, must earn its place."""
    span, f = fit.data.span, 1 / period
    near, reach = min(0.7 / span, 0.5 * f), min(max(1 / span, _ROUGHNESS * f), 0.5 * f)
    found = []
    for half_width in dict.fromkeys((near, reach)):
        band = Band(f - half_width, f + half_width, span)
        penalty = 0.0 if half_width == near else 3 + math.log(1 + 2 * half_width * span)
        peak = periodogram(fit, band, workers, peaks=1).peaks[0]
        found.append((peak.power - penalty, peak))
        if not fit.model.interacting:
            emax = 0.96 if band.width * span * fit.data.count < 5000 else 0.8
            peak = keplerian_periodogram(fit, replace(band, emax=emax), workers, peaks=1).peaks[0]
            found.append((peak.power - penalty - _ECCENTRIC_PENALTY, peak))
    return found


def start_periods(
    data: Data, model: Model, rough: list[str], keplerian: bool, notes: list[str], workers: Workers
) -> Model:
    """Place the planets one at a time, each on the best peak near the period it was given."""
    if not data.span:
        return model
    target = without_dynamics(data, model) if keplerian else model
    placed, rivals = structure.without_planets(data, target, rough), {}
    for planet in rough:
        period = model.values[f"{planet}.P"]
        fit = local_fit(data, placed, workers)
        if fit.layout.spare <= 5:
            return model
        found = _window_peaks(fit, period, workers.quiet())
        orbit = max(found, key=lambda item: item[0])[1].orbit
        if abs(1 / orbit.period - 1 / period) * data.span > 1:
            notes.append(
                f"{planet}.P moved from {period:g} d to a much higher peak at {orbit.period:.7g} d"
            )
        # A weak planet stays circular for now, or it would bend to fit those still missing.
        placed = structure.with_planet(data, fit.model, orbit, planet)
        if not orbit.eccentricity:
            placed = placed.with_fixed({f"{planet}.e": 0.0})
            near = [
                x.orbit for _, x in found if abs(1 / x.period - 1 / orbit.period) * data.span < 1
            ]
            rivals[planet] = [x for x in near if x.eccentricity]
    best = local_fit(data, adopting(data, target, local_fit(data, placed, workers).model), workers)
    for planet, orbits in rivals.items():
        for orbit in orbits[:1]:
            start = best.model.with_values(orbit.values(planet, model.epoch))
            rival = local_fit(data, adopting(data, best.model, start), workers)
            if rival.converged and not rival.bounded and rival.loglik > best.loglik + 1:
                best = rival
    return adopting(data, model, best.model)
