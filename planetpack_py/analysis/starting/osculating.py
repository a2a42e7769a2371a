"""From Keplerian elements to the osculating ones of interacting planets."""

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
from planetpack_py.model.editing.constraining import adopting
from planetpack_py.model.editing.epoch import at_epoch
from planetpack_py.model.editing.structure import without_dynamics
from planetpack_py.model.model import Model, Orbit
from planetpack_py.model.packing.layout import Layout
from planetpack_py.model.parameters import kinds

_OSCULATING_TRIES = 200
_ALOOF = 6.0  # a ratio of periods
_IGNORED = 1e14  # a variance in m^2/s^2 that takes a point out of a fit


def _widened(data: Data, model: Model, workers: Workers) -> Model:
    """Fit the points nearest the epoch, then ever more of them.

    Over a short span the planets have not yet drifted from their Keplerian orbits, so each fit
    starts close to its own maximum.
    """
    layout = Layout(data.velocities, structure.for_velocities(data, model, processes=()))
    problem, theta = layout.problem, layout.theta
    orbital = layout.free_in(layout.slots.linear, layout.slots.orbits)
    distance = np.abs(problem.time)
    longest = max(model.values[f"{planet}.P"] for planet in model.interacting)
    count = problem.points
    reach = max(1.5 * longest, np.sort(distance[:count])[min(3 * layout.dof, count - 1)])
    while reach < distance.max():
        outside = distance > reach
        window = problem._replace(
            time=np.where(outside, 0.0, problem.time),
            variance=np.where(outside, _IGNORED, problem.variance),
            free=orbital,
        )
        theta = maximise(layout, workers, window, theta, budget=15, slack=10 * ROUGH).theta
        reach = max(1.5 * reach, distance[outside].min())
    return adopting(data, model, layout.unpack(theta))


def _from_anchor(data: Data, model: Model, start: Model, anchor: float, workers: Workers) -> Model:
    """Keplerian elements, taken as osculating at this time and carried to the epoch."""
    moved, longitudes = at_epoch(data, start, anchor), {*map(kinds.LONGITUDE.of, model.planets)}
    loose = {x: v for x, v in model.fixed.items() if x not in longitudes}
    there = adopting(data, replace(model, epoch=anchor, fixed={**loose, **moved.fixed}), moved)
    return adopting(data, model, at_epoch(data, _widened(data, there, workers), model.epoch))


def _climbed(
    data: Data, start: Callable[[Workers], Model], workers: Workers
) -> tuple[float, Model | None]:
    try:
        found, maximum = nearest_maximum(Layout(data, start(workers)), workers, 40, ROUGH)
    except PlanetPackError:
        return -math.inf, None  # the planets meet from this start; the last fit says so if all do
    return maximum.loglik, found


def _aloof(model: Model) -> list[str]:
    """The inner planets that are far inside all the others, if two are left beyond them.

    They would set the step of every integration, and hardly feel or disturb the rest.
    """
    planets = model.by_period(model.interacting)
    periods = [model.orbit(x).period for x in planets]
    count = 0
    while count < len(planets) - 2 and periods[count + 1] > _ALOOF * periods[count]:
        count += 1
    return planets[:count]


def _apart(data: Data, model: Model, planets: list[str]) -> Model:
    """With these planets Keplerian."""
    others = tuple(x for x in model.interacting if x not in planets)
    return structure.completed(data, replace(model, interacting=others))


def start_osculating(data: Data, model: Model, workers: Workers) -> Model:
    """From Keplerian elements to osculating ones: directly, and outward from several epochs."""
    if aloof := _aloof(model):
        outer = start_osculating(data, _apart(data, model, aloof), workers)
        return start_newcomers(data, adopting(data, model, outer), aloof, workers)
    workers.progress("osculating elements", 0.0)
    start = local_fit(data, without_dynamics(data, model), workers).model
    time = np.sort(data.time)
    group = min(time.size - 1, 3 * Layout(data, model).dof)
    densest = int(np.argmin(time[group:] - time[: time.size - group]))
    anchors = dict.fromkeys(
        (model.epoch, float(time[densest + group // 2]), float(np.median(time)))
    )
    starts: list[Callable[[Workers], Model]] = [
        partial(_from_anchor, data, model, start, x) for x in anchors
    ]
    # The elements as they stand may be osculating ones already, typed in from a paper.
    starts += [lambda _: adopting(data, model, start), lambda _: model]
    tops = workers.together([partial(_climbed, data, x) for x in starts], "osculating elements")
    return max(reversed(tops), key=lambda x: x[0])[1] or model


def start_newcomers(data: Data, model: Model, joining: list[str], workers: Workers) -> Model:
    """A new planet's pull shifts the others' mean motions, which over years loses their phases."""
    apart = _apart(data, model, joining)
    without, before = nearest_maximum(Layout(data, apart), workers, budget=20, slack=ROUGH)
    start = adopting(data, model, without)
    direct, first = nearest_maximum(Layout(data, start), workers, budget=15, slack=ROUGH)
    if first.loglik > before.loglik - 2:
        return direct
    best, height = direct, first.loglik
    for trial in _osculating_starts(Fit(data, without, workers), start, joining, workers):
        found, maximum = nearest_maximum(Layout(data, trial), workers, budget=15, slack=ROUGH)
        if maximum.loglik > height:
            best, height = found, maximum.loglik
        if height > before.loglik - 2:
            break
    return best


def _osculating_starts(
    apart: Fit, model: Model, joining: list[str], workers: Workers
) -> list[Model]:
    """Orbits for the newcomers near their apparent ones, the most promising first.

    Near a resonance the osculating period can be percents off. Each try is one integration, and
    is judged after a linear refit of all that was free before the newcomers interacted.
    """
    data, random, scored = apart.data, np.random.default_rng(0), []
    linear = LinearBase.of(apart)
    for count in range(_OSCULATING_TRIES):
        workers.progress("osculating elements", count / _OSCULATING_TRIES)
        values: dict[str, float] = {}
        for planet in joining:
            orbit, z = model.orbit(planet), random.normal(size=3)
            period, longitude = orbit.period * (1 + 0.012 * z[0]), orbit.longitude + 20 * z[1]
            tried = Orbit(
                period,
                orbit.amplitude,
                abs(0.05 * z[2]),
                random.uniform(0, 360),
                longitude,
                model.epoch,
            )
            values |= tried.values(planet, model.epoch)
        trial = adopting(data, model, model.with_values(values))
        layout = Layout(data, trial)
        likelihood = Likelihood(layout, workers)
        if math.isfinite(likelihood.value(layout.theta)):
            left = linear.unexplained(layout.points.unpack(likelihood.work.noise.residual))
            scored.append((float(left @ left), count, trial))
    return [trial for _, _, trial in sorted(scored)[:4]]
