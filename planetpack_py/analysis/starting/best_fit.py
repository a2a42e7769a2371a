"""The fit that users get: first the searches that a local climb cannot do, then the climb."""

import math
from dataclasses import replace

import numpy as np

from planetpack_py.analysis.fitting.covariance import project_out
from planetpack_py.analysis.fitting.fit import Fit, local_fit, summit_of
from planetpack_py.analysis.fitting.local_maximum import climb
from planetpack_py.analysis.periods import trial_signal as base
from planetpack_py.analysis.periods.band import Band, Peak
from planetpack_py.analysis.periods.keplerian import keplerian_periodogram
from planetpack_py.analysis.periods.periodogram import periodogram
from planetpack_py.analysis.periods.screening import LinearBase
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.workers import ALONE, Workers
from planetpack_py.kernels.fitting.problem import new_workspace
from planetpack_py.kernels.orbits.curve import subtract_curve
from planetpack_py.model import editing
from planetpack_py.model.data import Data
from planetpack_py.model.layout import Layout
from planetpack_py.model.model import JOINING, UNSETTLED_DYNAMICS, UNSETTLED_RED, Model, Orbit

_OSCULATING_TRIES = 200
_ROUGHNESS = 0.06  # how far off a period typed by hand may be
_ECCENTRIC_PENALTY = 6.0  # in Z~: what a Keplerian's extra freedom may gain on noise alone


def best_fit(data: Data, model: Model, workers: Workers = ALONE) -> Fit:
    """A model that is already at its maximum comes back unchanged, to the last bit."""
    Layout(data, model).require_freedom()
    unsettled, notes = model.unsettled, list[str]()
    if not unsettled and not model.interacting and (here := Fit(data, model, workers)).at_top:
        return here
    model = _off_saddles(model.settled(*unsettled))
    rough = [
        x
        for x in model.planets
        if x in unsettled and not {f"{x}.P", f"{x}.n", f"{x}.a"} & {*model.fixed}
    ]
    if rough:
        model = _settle_periods(data, model, rough, UNSETTLED_DYNAMICS in unsettled, notes, workers)
    if UNSETTLED_DYNAMICS in unsettled:
        model = _settle_dynamics(data, model, workers)
    elif joining := [x for x in model.interacting if JOINING + x in unsettled]:
        model = _settle_newcomers(data, model, joining, workers)
    if UNSETTLED_RED in unsettled:
        model = _settle_red_noise(data, model, workers)
    if model.interacting and (here := Fit(data, model, workers)).at_top:
        return here
    fit = local_fit(data, model, workers)
    fit.notes = tuple(notes)
    return fit


def _adopting(data: Data, model: Model, source: Model) -> Model:
    """The model with another's values, wherever it has the same parameter and leaves it free."""
    values = {x: v for x, v in source.values.items() if x in model.values and x not in model.fixed}
    return editing.constrained(data, model.with_values(values))


def _keplerian(data: Data, model: Model) -> Model:
    return editing.completed(data, replace(model, interacting=(), coplanar=True))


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
            peak = keplerian_periodogram(fit, band, workers, emax, peaks=1).peaks[0]
            found.append((peak.power - penalty - _ECCENTRIC_PENALTY, peak))
    return found


def _settle_periods(
    data: Data, model: Model, rough: list[str], keplerian: bool, notes: list[str], workers: Workers
) -> Model:
    """Place the planets one at a time, each on the best peak near the period it was given."""
    if not data.span:
        return model
    target = _keplerian(data, model) if keplerian else model
    placed, rivals = editing.without_planets(data, target, rough), {}
    for planet in rough:
        period = model.values[f"{planet}.P"]
        fit = local_fit(data, placed, workers)
        if fit.dof + 5 >= data.count:
            return model
        found = _window_peaks(fit, period, workers.quiet())
        orbit = max(found, key=lambda item: item[0])[1].orbit
        if abs(1 / orbit.period - 1 / period) * data.span > 1:
            notes.append(
                f"{planet}.P moved from {period:g} d to a much higher peak at {orbit.period:.7g} d"
            )
        # A weak planet stays circular for now, or it would bend to fit those still missing.
        placed = editing.with_planet(data, fit.model, orbit, planet)
        if not orbit.eccentricity:
            placed = placed.with_fixed({f"{planet}.e": 0.0})
            near = [
                x.orbit for _, x in found if abs(1 / x.period - 1 / orbit.period) * data.span < 1
            ]
            rivals[planet] = [x for x in near if x.eccentricity]
    best = local_fit(data, _adopting(data, target, local_fit(data, placed, workers).model), workers)
    for planet, orbits in rivals.items():
        for orbit in orbits[:1]:
            start = best.model.with_values(orbit.values(planet, model.epoch))
            rival = local_fit(data, _adopting(data, best.model, start), workers)
            if rival.converged and not rival.bounded and rival.loglik > best.loglik + 1:
                best = rival
    return _adopting(data, model, best.model)


def _settle_red_noise(data: Data, model: Model, workers: Workers) -> Model:
    """The likelihood can have several maxima in tau, so each process has several starts."""
    fit = base.linearised(Fit(data, model, workers), workers)
    white = local_fit(fit.data, editing.completed(fit.data, replace(fit.model, red=())), workers)
    best, height = _adopting(fit.data, fit.model, white.model), -math.inf
    for process in model.red:
        members = [
            x
            for x in data.names
            if model.red[model.red_process(x)] == process and model.red_process(x) >= 0
        ]
        inside = np.isin(data.index, [data.names.index(name) for name in members])
        start = {f"{process}.sigma": math.sqrt(0.5 * np.median(white.white_variance[inside]))}
        start |= {
            x: v / 2
            for name in members
            if (v := white.model.values.get(x := f"{name}.jitter2", 0)) > 0
        }
        before, height = best, -math.inf
        for tau in np.geomspace(0.03, max(data.span / 2, 1), 8).tolist():
            trial = _adopting(
                fit.data, before, before.with_values({**start, f"{process}.tau": tau})
            )
            found, summit = summit_of(Layout(fit.data, trial), workers, budget=40, slack=1e6)
            if summit.loglik > height:
                best, height = found, summit.loglik
    return _adopting(data, model, best)


def _off_saddles(model: Model) -> Model:
    """In three dimensions the gradient vanishes edge-on and at zero mutual inclination."""
    if model.coplanar:
        return model
    values, nodes = {}, {model.values[f"{planet}.node"] for planet in model.interacting}
    for rank, planet in enumerate(model.interacting):
        if model.values[f"{planet}.inc"] == 90:
            values[f"{planet}.inc"] = 75.0
        if len(nodes) == 1 and rank:
            values[f"{planet}.node"] = model.values[f"{planet}.node"] + 2.0 * rank
    return model.with_values({x: v for x, v in values.items() if x not in model.fixed})


def _widened(data: Data, model: Model, workers: Workers) -> Model:
    """Fit the points nearest the epoch, then ever more of them.

    Over a short span the planets have not yet drifted from their Keplerian orbits, so each fit
    starts close to its own maximum.
    """
    layout = Layout(data, editing.completed(data, replace(model, red=())))
    problem, theta = layout.problem, layout.theta
    orbital = layout.free[layout.free < layout.linear_slots + 5 * len(model.planets)]
    distance = np.abs(problem.time)
    longest = max(model.values[f"{planet}.P"] for planet in model.interacting)
    reach = max(1.5 * longest, np.sort(distance[: data.count])[min(3 * layout.dof, data.count - 1)])
    while reach < distance.max():
        outside = distance > reach
        window = problem._replace(
            time=np.where(outside, 0.0, problem.time),
            variance=np.where(outside, 1e14, problem.variance),
            free=orbital,
        )
        theta = climb(layout, workers, window, theta, budget=15, slack=1e4).theta
        reach = max(1.5 * reach, distance[outside].min())
    return _adopting(data, model, layout.unpack(theta))


def _settle_dynamics(data: Data, model: Model, workers: Workers) -> Model:
    """From Keplerian elements to osculating ones: directly, and outward from several epochs."""
    start = local_fit(data, _keplerian(data, model), workers).model
    time = np.sort(data.time)
    group = min(time.size - 1, 3 * Layout(data, model).dof)
    densest = int(np.argmin(time[group:] - time[: time.size - group]))
    anchors = dict.fromkeys(
        (model.epoch, float(time[densest + group // 2]), float(np.median(time)))
    )
    # The elements as they stand may be osculating ones already, typed in from a paper.
    best, summit = summit_of(Layout(data, model), workers.quiet(), budget=40, slack=1e3)
    height = summit.loglik
    for count, anchor in enumerate((None, *anchors)):
        workers.progress("osculating elements", count / (len(anchors) + 1))
        try:
            trial = _adopting(data, model, start)
            if anchor is not None:
                moved = editing.at_epoch(data, start, anchor)
                loose = {x: v for x, v in model.fixed.items() if not x.endswith(".lambda")}
                there = _adopting(
                    data, replace(model, epoch=anchor, fixed={**loose, **moved.fixed}), moved
                )
                trial = _adopting(
                    data,
                    model,
                    editing.at_epoch(data, _widened(data, there, workers.quiet()), model.epoch),
                )
            found, summit = summit_of(Layout(data, trial), workers.quiet(), budget=40, slack=1e3)
        except PlanetPackError:
            continue  # the planets meet from this start; the final fit reports it if all do
        if summit.loglik > height:
            best, height = found, summit.loglik
    return best


def _settle_newcomers(data: Data, model: Model, joining: list[str], workers: Workers) -> Model:
    """A new planet's pull shifts the others' mean motions, which over years loses their phases."""
    others = tuple(planet for planet in model.interacting if planet not in joining)
    apart = editing.completed(data, replace(model, interacting=others))
    without, before = summit_of(Layout(data, apart), workers, budget=20, slack=1e3)
    start = _adopting(data, model, without)
    direct, first = summit_of(Layout(data, start), workers, budget=15, slack=1e3)
    if first.loglik > before.loglik - 2:
        return direct
    best, height = direct, first.loglik
    for trial in _osculating_starts(Fit(data, without, workers), start, joining, workers):
        found, summit = summit_of(Layout(data, trial), workers, budget=15, slack=1e3)
        if summit.loglik > height:
            best, height = found, summit.loglik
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
    from planetpack_py.model.dynamics import subtract_interacting

    data, random, scored = apart.data, np.random.default_rng(0), []
    linear = LinearBase(data, apart.noise, apart.jacobian, apart.residuals)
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
        trial = _adopting(data, model, model.with_values(values))
        layout = Layout(data, trial)
        problem, work = layout.problem, new_workspace(layout.problem)
        subtract_curve(
            problem.time,
            problem.velocity,
            layout.theta,
            layout.orbits,
            work.rows,
            layout.curve_slots,
        )
        if subtract_interacting(
            layout, layout.theta, problem.time[: data.count], work.rows, workers.pulse, False
        ):
            left = project_out(
                linear.basis, apart.noise.whiten(work.rows[layout.curve_slots, : data.count])
            )
            scored.append((float(left @ left), count, trial))
    return [trial for _, _, trial in sorted(scored)[:4]]
