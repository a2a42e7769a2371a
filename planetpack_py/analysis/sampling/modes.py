"""Where the posterior may have mass, and its shape there: what the first proposals are made of."""

import contextlib
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit, nearest_maximum
from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.fitting.local_maximum import CRUDE, maximise
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.keplerian import HIGHEST_ONLY, keplerian_periodogram
from planetpack_py.analysis.periods.lomb_scargle import WeightedSeries
from planetpack_py.analysis.periods.peaks import local_maxima, sinusoid_orbit
from planetpack_py.analysis.periods.periodogram import highest_peaks
from planetpack_py.analysis.periods.scanner import linear_rows
from planetpack_py.analysis.periods.trial_signal import linearised
from planetpack_py.analysis.sampling.space import Space, plain_layout
from planetpack_py.analysis.sampling.walker import Walker
from planetpack_py.analysis.starting.activity import activity_fits
from planetpack_py.analysis.starting.best_fit import best_fit
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution import cost
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.fitting.problem import with_gamma
from planetpack_py.model.editing import structure
from planetpack_py.model.editing.activity import activity_of
from planetpack_py.model.editing.constraining import adopting
from planetpack_py.model.model import Model, Orbit
from planetpack_py.model.packing.layout import Layout
from planetpack_py.model.parameters import kinds

_NUDGE = 1e-7  # in a coordinate, for a central difference
_OVERSAMPLE, _MOST_FREQUENCIES = 4, 400_000
_PEAKS, _POLISHED, _ECCENTRIC_PEAKS = 60, 4, 4
_HIDDEN_PEAKS = 3
_RIVAL = 14.0  # in Z~: a peak further below the planet's own has no mass worth a component
_ECCENTRIC = 0.45  # an e from which an orbit's rivals are not among the sinusoids' peaks
_AFFORDABLE = 2.0  # seconds, for a Keplerian periodogram
_FEW = 100  # points, for which the exact scan is as quick as the fast one
_HIGHEST_FREQUENCY = 100.0
_SINGULAR = 1e-12
_LEAST_JITTER, _LEAST_E = 0.3, 0.03  # of a median error; a start nearer zero shows no shape


class Mode(NamedTuple):
    theta: np.ndarray
    point: np.ndarray
    covariance: np.ndarray  # of the point, by Laplace's approximation
    log_mass: float


def _off_the_edges(space: Space, theta: np.ndarray) -> np.ndarray:
    theta = theta.copy()
    for name in space.priors:
        owner, kind, _, slots = space.parameters[name][:4]
        if kind is kinds.JITTER:
            theta[slots[0]] = max(
                theta[slots[0]], (_LEAST_JITTER * np.median(space.data[owner].error)) ** 2
            )
        elif kind is kinds.ECCENTRICITY:
            theta[slots[0]] = max(theta[slots[0]], min(_LEAST_E, space.priors[name].high / 2))
    return theta


def _slopes(space: Space, walker: Walker, point: np.ndarray) -> np.ndarray | None:
    """(slots, coordinates)"""
    sides = [
        walker.theta_at(point + x) for sign in (1, -1) for x in sign * _NUDGE * np.eye(point.size)
    ]
    if any(x is None for x in sides):
        return None
    after, before = np.array(sides).reshape(2, point.size, space.plain.theta.size)
    change = after - before
    change -= 2 * np.pi * np.where(np.abs(np.abs(change) - 2 * np.pi) < 0.1, np.sign(change), 0)
    return change.T / (2 * _NUDGE)


def mode_at(space: Space, walker: Walker, theta: np.ndarray, workers: Workers) -> Mode | None:
    """None if there is no such orbit. Theta need not be a maximum."""
    point, terms = space.start(_off_the_edges(space, theta)), space.terms()
    inside, slopes = walker.theta_at(point), _slopes(space, walker, point)
    if inside is None or slopes is None:
        return None
    inside[terms.slots] = theta[terms.slots]
    here = maximise(space.plain, workers, with_gamma(space.plain.problem, 1.0), inside, 1)
    free = space.plain.free
    moves = np.hstack((slopes, np.eye(theta.size)[:, terms.slots]))[free]
    precision = moves.T @ here.work.fisher[np.ix_(free, free)] @ moves
    precision += np.diag(np.append(np.ones(point.size), terms.priors[:, -1]))
    if not (math.isfinite(here.loglik) and np.isfinite(precision).all()):
        return None
    scale = np.sqrt(np.diag(precision))
    values, vectors = np.linalg.eigh(precision / np.outer(scale, scale))
    root = (vectors / scale[:, None] / np.sqrt(values.clip(_SINGULAR)))[: point.size]
    volume = -np.log(scale).sum() - np.log(values.clip(_SINGULAR)).sum() / 2
    return Mode(inside, point, root @ root.T, here.loglik - point @ point / 2 + volume)


def theta_of(space: Space, model: Model) -> np.ndarray:
    return plain_layout(space.data, model).theta


def model_of(space: Space, theta: np.ndarray) -> Model:
    return space.model.with_values(space.plain.unpack(theta).values)


def _polished(space: Space, model: Model, workers: Workers) -> np.ndarray:
    layout = Layout(space.data, model)
    return theta_of(
        space, nearest_maximum(layout, workers, 60, CRUDE)[0] if layout.spare > 0 else model
    )


def _sinusoids(without: Fit, band: Band, own: Orbit | None, workers: Workers) -> list[Orbit]:
    """The highest peaks that come near the planet's own, or near the highest, the best first."""
    seen, base = without.data.velocities, LinearBase.of(without)
    grid = np.linspace(
        band.low, band.high, int(min(_OVERSAMPLE * band.width * band.span, _MOST_FREQUENCIES)) + 2
    )
    if without.noise.correlated or seen.count < _FEW:
        rough = linear_rows(without, base, grid, workers)[:, 0]
    else:
        error = np.sqrt(without.noise.white_variance)
        rough = WeightedSeries(seen.time, without.residuals, error, True).power(grid, workers)
    hills = grid[local_maxima(rough)[:_PEAKS], None] + (grid[1] - grid[0]) * np.linspace(
        -0.5, 0.5, 5
    )
    hills = hills.clip(band.low, band.high)
    rows = linear_rows(without, base, hills.ravel(), workers).reshape(*hills.shape, -1)
    best = np.arange(len(hills)), rows[..., 0].argmax(1)
    frequency, rows, found = hills[best], rows[best], []
    for k in np.argsort(-rows[:, 0], kind="stable"):
        apart = not own or abs(frequency[k] - 1 / own.period) * band.span > 0.5
        if apart and rows[k, 0] > 0.9 * rows[:, 0].max() - _RIVAL:
            found.append(sinusoid_orbit(frequency[k], rows[k, 2], rows[k, 3], base.centre))
    return found


def _eccentric_orbits(without: Fit, band: Band, workers: Workers) -> list[Orbit]:
    cells = band.width * band.span
    seconds = cells * cost.fit_seconds(without.layout, cost.CELL / 3, True)
    if without.layout.spare < 8 or not cells > 1:
        return []
    band = band.between(band.low, band.low + band.width * min(1, _AFFORDABLE / seconds))
    found = keplerian_periodogram(
        without, band, workers, peaks=_ECCENTRIC_PEAKS, effort=HIGHEST_ONLY
    )
    return [peak.orbit for peak in found.peaks]


def rivals(
    space: Space, model: Model, planet: str, new: bool, workers: Workers
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Thetas with this planet on other peaks: some that are refitted, and more that are not.

    A `new` planet has no peak of its own yet.
    """
    prior, data, own = space.priors.get(kinds.PERIOD.of(planet)), space.data, model.orbit(planet)
    if not (prior and data.span) or planet in model.interacting:
        return [], []
    band, quiet = (
        Band(1 / prior.high, min(1 / prior.low, _HIGHEST_FREQUENCY), data.span),
        workers.quiet(),
    )
    others = structure.without_planets(data, replace(model, priors={}), [planet])
    if Layout(data, others).spare < 4 or not band.width > 0:
        return [], []
    without = linearised(Fit(data, others, quiet), quiet)
    orbits = _sinusoids(without, band, None if new else own, quiet)
    shape = space.priors.get(kinds.ECCENTRICITY.of(planet))
    best = orbits[:_POLISHED]
    if shape and shape.high > _ECCENTRIC and (new or own.eccentricity > _ECCENTRIC):
        best += _eccentric_orbits(
            without,
            replace(band, emax=min(shape.high, max(0.8, min(own.eccentricity, 0.9)))),
            quiet,
        )

    def with_orbit(orbit: Orbit) -> Model:
        return adopting(data, model, model.with_values(orbit.values(planet, model.epoch)))

    polished, plain = list[np.ndarray](), list[np.ndarray]()
    for orbit in (*best, *orbits):
        with contextlib.suppress(PlanetPackError):  # its constraints may not reach that peak
            if len(polished) < len(best):
                polished.append(_polished(space, with_orbit(orbit), quiet))
            else:
                plain.append(theta_of(space, with_orbit(orbit)))
    if new and (active := [x for x in activity_of(model) if x.period in space.priors]):
        # A process that has taken a planet for the rotation lets go only if it is searched again.
        for peak in highest_peaks(without, band, quiet, _OVERSAMPLE, _HIDDEN_PEAKS):
            with contextlib.suppress(PlanetPackError):
                start = replace(with_orbit(peak.orbit), given_starts=()).with_noise_search(active)
                polished.append(theta_of(space, best_fit(data, start, quiet).model))
    return polished, plain


def other_activity(space: Space, model: Model, workers: Workers) -> list[np.ndarray]:
    """Thetas at other rotation periods, and with an indicator's sign turned."""
    found = []
    for process in activity_of(model):
        prior = space.priors.get(process.period or "")
        if prior and not prior.is_normal and Layout(space.data, model).spare > 0:
            found += [
                x.model
                for x in activity_fits(
                    space.data, replace(model, given_starts=()), process, workers.quiet()
                )
            ]
        turned = [x.name for x in process.amplitudes(space.data)][1:] if process.indicators else []
        if turned:
            found.append(model.with_values({x: -model.values[x] for x in turned}))
    return [theta_of(space, adopting(space.data, model, x)) for x in found]
