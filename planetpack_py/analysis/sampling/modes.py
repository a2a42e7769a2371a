"""The search for the posterior's modes, from whose Laplace approximations chains first propose.

Z~ is the log-likelihood ratio, about delta ln L: see analysis.fitting.fit.
"""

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
from planetpack_py.kernels.sampling.linear_terms import DRAW_CURVATURE
from planetpack_py.model.editing import structure
from planetpack_py.model.editing.activity import activity_of, rotation_of
from planetpack_py.model.editing.constraining import with_values_of
from planetpack_py.model.model import Model, Orbit
from planetpack_py.model.packing.layout import Layout
from planetpack_py.model.parameters import kinds

_DIFFERENCE_STEP = 1e-7  # in a coordinate, for a central difference
_MODE_OVERSAMPLING = 4  # frequencies in each 1/T, where T is the data's span
_LARGEST_GRID = 400_000  # frequencies
_SINUSOID_PEAKS = 60  # the highest peaks of a periodogram that are looked at
_REFITTED_PEAKS = 4  # the highest of those, at which the whole model is refitted
_ECCENTRIC_PEAKS = 4  # the peaks that are taken from a Keplerian periodogram
_HIDDEN_PEAKS = 3  # the peaks at which a new planet is tried with the activity searched again
_NEGLIGIBLE_DEFICIT = 14.0  # in Z~: a peak this far below the highest is not worth a component
_VERY_ECCENTRIC = 0.45  # an e from which an orbit's aliases are not among the sinusoids' peaks
_PERIODOGRAM_SECONDS = 2.0  # the time allowed for a Keplerian periodogram
_FEW_POINTS = 100  # with fewer, the exact scan is as quick as the fast one
_HIGHEST_FREQUENCY = 100.0  # cycles a day; no mode is looked for above it
_LEAST_EIGENVALUE = 1e-12  # the floor for a precision matrix whose diagonal is scaled to one
# A start nearer zero than these shows nothing of the posterior's shape.
_LEAST_JITTER = 0.3  # in median errors
_LEAST_E = 0.03


class LaplaceMode(NamedTuple):
    """A place where the posterior may have mass, with its normal approximation there."""

    theta: np.ndarray  # (slots,)
    point: np.ndarray  # (coordinates,) the same in the chains' coordinates
    covariance: np.ndarray  # (coordinates, coordinates) by Laplace's approximation
    log_mass: float  # the log of its probability, but for a constant that all modes share


def _off_the_edges(space: Space, theta: np.ndarray) -> np.ndarray:
    """A copy of theta with its jitters and eccentricities moved away from zero."""
    theta = theta.copy()
    for name in space.priors:
        owner, kind, _, slots = space.parameters[name][:4]
        if kind is kinds.JITTER:
            least = (_LEAST_JITTER * np.median(space.data[owner].error)) ** 2
            theta[slots[0]] = max(theta[slots[0]], least)
        elif kind is kinds.ECCENTRICITY:
            theta[slots[0]] = max(theta[slots[0]], min(_LEAST_E, space.priors[name].high / 2))
    return theta


def _slopes(space: Space, walker: Walker, point: np.ndarray) -> np.ndarray | None:
    """(slots, coordinates) the derivatives of theta at a point; None next to impossible orbits."""
    sides = [
        walker.theta_at(point + x)
        for sign in (1, -1)
        for x in sign * _DIFFERENCE_STEP * np.eye(point.size)
    ]
    if any(x is None for x in sides):
        return None
    after, before = np.array(sides).reshape(2, point.size, space.plain.theta.size)
    change = after - before
    # An angle may have wrapped round between the two sides.
    change -= 2 * np.pi * np.where(np.abs(np.abs(change) - 2 * np.pi) < 0.1, np.sign(change), 0)
    return change.T / (2 * _DIFFERENCE_STEP)


def mode_at(
    space: Space, walker: Walker, theta: np.ndarray, workers: Workers
) -> LaplaceMode | None:
    """Laplace's approximation about theta, which need not be a maximum; None if impossible.

    The precision is the Fisher matrix in the chains' coordinates, plus that of the priors.
    """
    point = space.start(_off_the_edges(space, theta))
    terms = space.terms()
    inside = walker.theta_at(point)
    slopes = _slopes(space, walker, point)
    if inside is None or slopes is None:
        return None
    inside[terms.slots] = theta[terms.slots]
    evaluation = maximise(space.plain, workers, with_gamma(space.plain.problem, 1.0), inside, 1)
    free = space.plain.free
    jacobian = np.hstack((slopes, np.eye(theta.size)[:, terms.slots]))[free]
    precision = jacobian.T @ evaluation.work.fisher[np.ix_(free, free)] @ jacobian
    precision += np.diag(np.append(np.ones(point.size), terms.priors[:, DRAW_CURVATURE]))
    if not (math.isfinite(evaluation.loglik) and np.isfinite(precision).all()):
        return None
    scale = np.sqrt(np.diag(precision))
    values, vectors = np.linalg.eigh(precision / np.outer(scale, scale))
    root = (vectors / scale[:, None] / np.sqrt(values.clip(_LEAST_EIGENVALUE)))[: point.size]
    log_volume = -np.log(scale).sum() - np.log(values.clip(_LEAST_EIGENVALUE)).sum() / 2
    log_mass = evaluation.loglik - point @ point / 2 + log_volume
    return LaplaceMode(theta=inside, point=point, covariance=root @ root.T, log_mass=log_mass)


def theta_of(space: Space, model: Model) -> np.ndarray:
    """A model's values as a theta of the space's plain layout."""
    return plain_layout(space.data, model).theta


def model_of(space: Space, theta: np.ndarray) -> Model:
    """The space's model with the values of this theta."""
    return space.model.with_values(space.plain.unpack(theta).values)


def _refitted(space: Space, model: Model, workers: Workers) -> np.ndarray:
    """The theta of a rough local fit, or of the model as it is if no points are spare."""
    layout = Layout(space.data, model)
    if layout.residual_dof > 0:
        model, _ = nearest_maximum(layout, workers, 60, CRUDE)
    return theta_of(space, model)


def _sinusoids(without: Fit, band: Band, current: Orbit | None, workers: Workers) -> list[Orbit]:
    """Circular orbits at the competing peaks of the fit `without` a planet, the highest first.

    The peak of the planet's `current` orbit is left out, and so are peaks far below the highest.
    """
    velocities = without.data.velocities
    base = LinearBase.of(without)
    count = int(min(_MODE_OVERSAMPLING * band.width * band.span, _LARGEST_GRID)) + 2
    grid = np.linspace(band.low, band.high, count)
    if without.noise.correlated or velocities.count < _FEW_POINTS:
        rough = linear_rows(without, base, grid, workers)[:, 0]
    else:
        error = np.sqrt(without.noise.white_variance)
        rough = WeightedSeries(velocities.time, without.residuals, error, True).power(grid, workers)
    # Each peak is located more finely, among five frequencies across one step of the grid.
    offsets = (grid[1] - grid[0]) * np.linspace(-0.5, 0.5, 5)
    fine = (grid[local_maxima(rough)[:_SINUSOID_PEAKS], None] + offsets).clip(band.low, band.high)
    rows = linear_rows(without, base, fine.ravel(), workers).reshape(*fine.shape, -1)
    best = np.arange(len(fine)), rows[..., 0].argmax(1)
    frequency = fine[best]
    rows = rows[best]
    orbits = []
    for k in np.argsort(-rows[:, 0], kind="stable"):
        apart = not current or abs(frequency[k] - 1 / current.period) * band.span > 0.5
        if apart and rows[k, 0] > 0.9 * rows[:, 0].max() - _NEGLIGIBLE_DEFICIT:
            orbits.append(sinusoid_orbit(frequency[k], rows[k, 2], rows[k, 3], base.centre))
    return orbits


def _eccentric_orbits(without: Fit, band: Band, workers: Workers) -> list[Orbit]:
    """The best orbits of a Keplerian periodogram, over as much of the band as time allows."""
    cells = band.width * band.span
    seconds = cells * cost.fit_seconds(without.layout, cost.CELL / 3, True)
    if without.layout.residual_dof < 8 or not cells > 1:
        return []
    band = band.between(band.low, band.low + band.width * min(1, _PERIODOGRAM_SECONDS / seconds))
    periodogram = keplerian_periodogram(
        without, band, workers, peaks=_ECCENTRIC_PEAKS, effort=HIGHEST_ONLY
    )
    return [peak.orbit for peak in periodogram.peaks]


def competing_periods(
    space: Space, model: Model, planet: str, new: bool, workers: Workers
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Thetas with this planet moved to other peaks of the periodogram, such as its aliases.

    Returns a few at which the whole model is refitted, and more at which it is not. A `new` planet
    has no peak of its own yet.
    """
    prior = space.priors.get(kinds.PERIOD.of(planet))
    data = space.data
    current = model.orbit(planet)
    if not (prior and data.span) or planet in model.interacting:
        return [], []
    band = Band(1 / prior.high, min(1 / prior.low, _HIGHEST_FREQUENCY), data.span)
    quiet = workers.quiet()
    others = structure.without_planets(data, replace(model, priors={}), [planet])
    if Layout(data, others).residual_dof < 4 or not band.width > 0:
        return [], []
    without = linearised(Fit(data, others, quiet), quiet)
    orbits = _sinusoids(without, band, None if new else current, quiet)
    e_prior = space.priors.get(kinds.ECCENTRICITY.of(planet))
    best = orbits[:_REFITTED_PEAKS]
    if (
        e_prior
        and e_prior.high > _VERY_ECCENTRIC
        and (new or current.eccentricity > _VERY_ECCENTRIC)
    ):
        emax = min(e_prior.high, max(0.8, min(current.eccentricity, 0.9)))
        best += _eccentric_orbits(without, replace(band, emax=emax), quiet)

    def with_orbit(orbit: Orbit) -> Model:
        return with_values_of(data, model, model.with_values(orbit.values(planet, model.epoch)))

    refitted = list[np.ndarray]()
    unfitted = list[np.ndarray]()
    for orbit in (*best, *orbits):
        with contextlib.suppress(PlanetPackError):  # its constraints may not reach that peak
            if len(refitted) < len(best):
                refitted.append(_refitted(space, with_orbit(orbit), quiet))
            else:
                unfitted.append(theta_of(space, with_orbit(orbit)))
    active = [x for x in rotation_of(model) if x.period in space.priors] if new else []
    if active:
        # A Gaussian process that has taken a planet for the rotation lets go only if it is searched
        # again.
        for peak in highest_peaks(without, band, quiet, _MODE_OVERSAMPLING, _HIDDEN_PEAKS):
            with contextlib.suppress(PlanetPackError):
                start = replace(with_orbit(peak.orbit), given_starts=()).with_noise_search(active)
                refitted.append(theta_of(space, best_fit(data, start, quiet).model))
    return refitted, unfitted


def other_activity(space: Space, model: Model, workers: Workers) -> list[np.ndarray]:
    """Thetas at other rotation periods, and with a process's sign reversed in its indicators."""
    models = []
    for process in activity_of(model):
        prior = space.priors.get(process.period or "")
        if prior and not prior.is_normal and Layout(space.data, model).residual_dof > 0:
            start = replace(model, given_starts=())
            models += [x.model for x in activity_fits(space.data, start, process, workers.quiet())]
        flipped = [x.name for x in process.amplitudes(space.data)][1:] if process.indicators else []
        if flipped:
            models.append(model.with_values({x: -model.values[x] for x in flipped}))
    return [theta_of(space, with_values_of(space.data, model, x)) for x in models]
