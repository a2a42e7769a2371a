"""Where else the posterior of a model with astrometry may have mass: other planes, other periods.

Z~ is the log-likelihood ratio, about delta ln L: see analysis.fitting.fit.
"""

import contextlib
from dataclasses import replace

import numpy as np

from planetpack_py.analysis.fitting.fit import local_fit
from planetpack_py.analysis.fitting.plane_maxima import (
    SAME_PLANE,
    plane_maxima,
    plane_slots,
    pole,
)
from planetpack_py.analysis.periods.band import EMAX, Band
from planetpack_py.analysis.periods.keplerian import keplerian_periodogram
from planetpack_py.analysis.periods.peaks import Peak
from planetpack_py.analysis.periods.periodogram import highest_peaks
from planetpack_py.analysis.sampling.space import Space, theta_of
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.workers import Workers
from planetpack_py.model.data.datasets import ASTROMETRY, VELOCITY
from planetpack_py.model.editing import structure
from planetpack_py.model.editing.constraining import with_values_of
from planetpack_py.model.model import Model
from planetpack_py.model.packing.layout import Layout
from planetpack_py.model.parameters import kinds

_NEGLIGIBLE_DEFICIT = 14.0  # in Z~: a maximum this far below the highest is not worth a component
_OVERSAMPLING = 4  # frequencies in each 1/T, where T is the data's span
_MOST_CELLS = 20_000  # of 1/T, that are searched from the longest period on
_PEAKS = 12  # that are taken from a periodogram
_VERY_ECCENTRIC = 0.45  # an e from which an orbit's aliases are not among the circular peaks


def _in_prior(space: Space, model: Model) -> Model:
    """The model with each orbit reflected in the sky's plane if its prior has only that one."""
    for planet in filter(space.plain.has_ambiguous_node, model.planets):
        node = kinds.NODE.of(planet)
        prior = space.priors.get(node)
        if prior and (model.values[node] - prior.low) % 360 > prior.high - prior.low:
            model = model.with_orbit_reflected(planet)
    return model


def _plane_modes(space: Space, model: Model, planet: str, workers: Workers) -> list[Model]:
    """The models at the distinct maxima over a planet's plane, the highest first."""
    layout = Layout(space.data, model)
    maxima = plane_maxima(layout, layout.theta, planet, workers, most=4)
    slots = plane_slots(layout, planet)
    models = []
    poles: list[np.ndarray] = []
    for theta, loglik in zip(maxima.thetas, maxima.logliks, strict=True):
        if not loglik > maxima.logliks[0] - _NEGLIGIBLE_DEFICIT:
            break
        found = _in_prior(space, layout.unpack(theta))
        normal = pole(Layout(space.data, found).theta, slots)
        if all(np.linalg.norm(normal - other) > SAME_PLANE for other in poles):
            poles.append(normal)
            models.append(found)
    return models


def other_planes(space: Space, model: Model, workers: Workers) -> list[Model]:
    """The models in which one planet has another plane, such as that of the other rotation."""
    layout = Layout(space.data, model)
    others = []
    for planet in model.planets:
        slots = plane_slots(layout, planet)
        own = pole(layout.theta, slots)
        for other in _plane_modes(space, model, planet, workers.quiet()):
            if np.linalg.norm(pole(Layout(space.data, other).theta, slots) - own) > SAME_PLANE:
                others.append(other)
    return others


def _competing_peaks(
    space: Space, model: Model, planet: str, new: bool, workers: Workers
) -> list[Peak]:
    """The peaks in a planet's place that are nearly as high as the highest, within its prior."""
    prior = space.priors[kinds.PERIOD.of(planet)]
    others = structure.without_planets(space.data, replace(model, priors={}), [planet])
    data, others = structure.for_kinds(space.data, others, (VELOCITY, ASTROMETRY))
    without = local_fit(data, others.as_started(), workers)
    low = 1 / prior.high
    band = Band(low, min(1 / prior.low, low + _MOST_CELLS / data.span), data.span)
    peaks = highest_peaks(without, band, workers, _OVERSAMPLING, _PEAKS)
    e_prior = space.priors.get(kinds.ECCENTRICITY.of(planet))
    is_eccentric = new or model.orbit(planet).eccentricity > _VERY_ECCENTRIC
    # A circular orbit takes much of any orbit's power, so a clear winner among them has no rival.
    has_rival = len(peaks) > 1 and peaks[1].power > 0.5 * peaks[0].power - _NEGLIGIBLE_DEFICIT
    if e_prior and is_eccentric and (new or has_rival):
        eccentric = replace(band, emax=min(e_prior.high, EMAX))
        peaks += keplerian_periodogram(without, eccentric, workers, peaks=_PEAKS).peaks
    highest = max((peak.power for peak in peaks), default=0.0)
    return [peak for peak in peaks if peak.power > 0.9 * highest - _NEGLIGIBLE_DEFICIT]


def periods_on_the_sky(
    space: Space, model: Model, planet: str, new: bool, workers: Workers
) -> list[np.ndarray]:
    """Thetas with this planet refitted at other peaks of the periodogram of the positions.

    A `new` planet has no peak of its own yet.
    """
    quiet = workers.quiet()
    frequency = 1 / model.orbit(planet).period
    try:
        peaks = _competing_peaks(space, model, planet, new, quiet)
    except PlanetPackError:  # there are too few positions for a periodogram
        return []
    thetas = []
    for peak in peaks:
        if not new and abs(1 / peak.period - frequency) * space.data.span < 0.5:
            continue
        with contextlib.suppress(PlanetPackError):  # its constraints may not reach that peak
            moved = model.with_values(peak.orbit.values(planet, model.epoch))
            start = with_values_of(space.data, model, moved)
            thetas += [theta_of(space, x) for x in _plane_modes(space, start, planet, quiet)[:2]]
    return thetas
