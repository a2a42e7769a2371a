"""Starting values for the osculating elements of interacting planets, from Keplerian ones.

ln L~ is the modified log-likelihood: see analysis.fitting.fit.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit, local_fit, nearest_maximum
from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.fitting.local_maximum import ROUGH, Likelihood, maximise
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.workers import Workers
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.editing import structure
from planetpack_py.model.editing.constraining import with_values_of
from planetpack_py.model.editing.epoch import at_epoch
from planetpack_py.model.editing.structure import without_dynamics
from planetpack_py.model.model import Model, Orbit
from planetpack_py.model.packing.layout import Layout
from planetpack_py.model.parameters import kinds

_RANDOM_OSCULATING_STARTS = 200  # that are each integrated once
_FITTED_OSCULATING_STARTS = 4  # the best of those
_DECOUPLED_PERIOD_RATIO = 6.0  # beyond which an inner planet hardly feels or disturbs the next
_IGNORED_POINT_VARIANCE = 1e14  # m^2/s^2, which takes a point out of a fit
_ACCEPTABLE_LOSS = 2  # in ln L~: what a good start may lose when more planets begin to interact


def _fit_outward_from_epoch(data: Data, model: Model, workers: Workers) -> Model:
    """Fit the orbits and linear terms to the points nearest the epoch, then to ever more of them.

    Over a short span the planets have not yet drifted from their Keplerian orbits, so each fit
    starts close to its own maximum. The last fit, to all the points, is left to the caller.
    """
    layout = Layout(data.velocities, structure.for_velocities(data, model, processes=()))
    problem = layout.problem
    theta = layout.theta
    free = layout.free_in(layout.slots.linear, layout.slots.orbits)
    from_epoch = np.abs(problem.time)
    longest_period = max(model.values[kinds.PERIOD.of(planet)] for planet in model.interacting)
    enough_points = min(3 * layout.dof, problem.points - 1)
    half_width = max(1.5 * longest_period, np.sort(from_epoch[: problem.points])[enough_points])
    while half_width < from_epoch.max():
        outside = from_epoch > half_width
        window = problem._replace(
            time=np.where(outside, 0.0, problem.time),
            variance=np.where(outside, _IGNORED_POINT_VARIANCE, problem.variance),
            free=free,
        )
        theta = maximise(layout, workers, window, theta, budget=15, slack=10 * ROUGH).theta
        half_width = max(1.5 * half_width, from_epoch[outside].min())
    return with_values_of(data, model, layout.unpack(theta))


def _start_from_time(
    data: Data, model: Model, keplerian: Model, time: float, workers: Workers
) -> Model:
    """Take Keplerian elements as osculating at this time, fit outward, and return to the epoch."""
    moved = at_epoch(data, keplerian, time)
    longitudes = {kinds.LONGITUDE.of(planet) for planet in model.planets}
    fixed = {name: value for name, value in model.fixed.items() if name not in longitudes}
    start = with_values_of(data, replace(model, epoch=time, fixed={**fixed, **moved.fixed}), moved)
    fitted = _fit_outward_from_epoch(data, start, workers)
    return with_values_of(data, model, at_epoch(data, fitted, model.epoch))


def _rough_maximum(
    data: Data, make_start: Callable[[Workers], Model], workers: Workers
) -> tuple[float, Model | None]:
    """ln L~ and the model after a rough fit from one start, or -inf and None if that fails."""
    try:
        model, maximum = nearest_maximum(Layout(data, make_start(workers)), workers, 40, ROUGH)
    except PlanetPackError:
        return -math.inf, None  # the planets meet from this start; the last fit says so if all do
    return maximum.loglik, model


def _decoupled_inner_planets(model: Model) -> list[str]:
    """The inner planets that are far inside all the others, if two are left beyond them.

    They would set the step of every integration, and hardly feel or disturb the rest.
    """
    planets = model.by_period(model.interacting)
    periods = [model.orbit(planet).period for planet in planets]
    count = 0
    while (
        count < len(planets) - 2 and periods[count + 1] > _DECOUPLED_PERIOD_RATIO * periods[count]
    ):
        count += 1
    return planets[:count]


def _with_keplerian(data: Data, model: Model, planets: list[str]) -> Model:
    """The model with these planets taken out of the N-body system."""
    interacting = tuple(planet for planet in model.interacting if planet not in planets)
    return structure.completed(data, replace(model, interacting=interacting))


def start_osculating(data: Data, model: Model, workers: Workers) -> Model:
    """Return the model with rough osculating elements, for planets that were all Keplerian.

    It keeps the best of up to five starts: the elements as they stand, the Keplerian fit, and fits
    that widen outward from the epoch, from the densest run of points and from the median time.
    """
    if inner := _decoupled_inner_planets(model):
        outer = start_osculating(data, _with_keplerian(data, model, inner), workers)
        return start_newcomers(data, with_values_of(data, model, outer), inner, workers)
    workers.progress("osculating elements", 0.0)
    keplerian = local_fit(data, without_dynamics(data, model), workers).model
    time = np.sort(data.time)
    run = min(time.size - 1, 3 * Layout(data, model).dof)
    densest = int(np.argmin(time[run:] - time[: time.size - run]))
    origins = dict.fromkeys((model.epoch, float(time[densest + run // 2]), float(np.median(time))))
    starts: list[Callable[[Workers], Model]] = [
        partial(_start_from_time, data, model, keplerian, origin) for origin in origins
    ]
    starts.append(lambda _: with_values_of(data, model, keplerian))
    # The elements as they stand may be osculating ones already, typed in from a paper.
    starts.append(lambda _: model)
    tasks = [partial(_rough_maximum, data, start) for start in starts]
    maxima = workers.together(tasks, "osculating elements")
    _, best = max(reversed(maxima), key=lambda maximum: maximum[0])  # the later of equals
    return best or model


def start_newcomers(data: Data, model: Model, joining: list[str], workers: Workers) -> Model:
    """Return the model with rough osculating elements, after `joining` enter its N-body system.

    A new planet's pull shifts the others' mean motions, which over years loses their phases. So
    if a direct fit is clearly worse than with the newcomers Keplerian, nearby orbits are tried.
    """
    layout = Layout(data, _with_keplerian(data, model, joining))
    keplerian, before = nearest_maximum(layout, workers, budget=20, slack=ROUGH)
    good_enough = before.loglik - _ACCEPTABLE_LOSS
    start = with_values_of(data, model, keplerian)
    best, maximum = nearest_maximum(Layout(data, start), workers, budget=15, slack=ROUGH)
    best_loglik = maximum.loglik
    if best_loglik > good_enough:
        return best
    for trial in _random_starts(Fit(data, keplerian, workers), start, joining, workers):
        fitted, maximum = nearest_maximum(Layout(data, trial), workers, budget=15, slack=ROUGH)
        if maximum.loglik > best_loglik:
            best, best_loglik = fitted, maximum.loglik
        if best_loglik > good_enough:
            break
    return best


def _random_starts(
    keplerian: Fit, model: Model, joining: list[str], workers: Workers
) -> list[Model]:
    """A few models with the newcomers on orbits near their apparent ones, the best first.

    Near a resonance the osculating period can be percents off. Each try is one integration, and
    is judged by chi^2 after a linear refit of all that is free in the `keplerian` fit.
    """
    data = keplerian.data
    base = LinearBase.of(keplerian)
    random = np.random.default_rng(0)
    scored = []
    for attempt in range(_RANDOM_OSCULATING_STARTS):
        workers.progress("osculating elements", attempt / _RANDOM_OSCULATING_STARTS)
        values: dict[str, float] = {}
        for planet in joining:
            apparent = model.orbit(planet)
            deviates = random.normal(size=3)
            orbit = Orbit(
                period=apparent.period * (1 + 0.012 * deviates[0]),
                amplitude=apparent.amplitude,
                eccentricity=abs(0.05 * deviates[2]),
                omega=random.uniform(0, 360),
                longitude=apparent.longitude + 20 * deviates[1],
                epoch=model.epoch,
            )
            values |= orbit.values(planet, model.epoch)
        trial = with_values_of(data, model, model.with_values(values))
        layout = Layout(data, trial)
        likelihood = Likelihood(layout, workers)
        if math.isfinite(likelihood.value(layout.theta)):
            residuals = base.unexplained(layout.points.unpack(likelihood.work.noise.residual))
            scored.append((float(residuals @ residuals), attempt, trial))
    return [trial for _, _, trial in sorted(scored)[:_FITTED_OSCULATING_STARTS]]
