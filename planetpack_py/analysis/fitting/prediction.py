"""The model at other times: curves, their errors, phase folds, and when best to observe."""

import math
from dataclasses import dataclass

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.periods.band import local_maxima
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.orbits.curve import subtract_curve
from planetpack_py.kernels.orbits.kepler import true_anomalies
from planetpack_py.model.layout import padded
from planetpack_py.model.model import Orbit
from planetpack_py.model.parameters import check_time

MOST_TIMES = 2_000_000


def keplerian_velocity(orbit: Orbit, time: np.ndarray) -> np.ndarray:
    """Baluev 2013, eq. 4."""
    elapsed, e, omega = (
        padded(time - orbit.epoch),
        float(orbit.eccentricity),
        math.radians(orbit.omega),
    )
    cosine, sine = np.empty((2, elapsed.size))
    true_anomalies(
        elapsed, 1 / orbit.period, (orbit.longitude - orbit.omega) / 360, e, cosine, sine
    )
    return (orbit.amplitude * ((cosine + e) * math.cos(omega) - sine * math.sin(omega)))[
        : time.size
    ]


def time_grid(
    fit: Fit, start: float | None, stop: float | None, step: float | None, most: int = 20_000
) -> np.ndarray:
    """By default the data's span, in steps that resolve the fastest periastron passage."""
    start = float(fit.data.time.min()) if start is None else start
    stop = float(fit.data.time.max()) if stop is None else stop
    check_time("from", start, fit.model.epoch)
    check_time("to", stop, fit.model.epoch)
    if stop < start:
        raise PlanetPackError(
            f"the range from {start:.10g} to {stop:.10g} is empty; make to= later than from="
        )
    if step is None:
        orbits = map(fit.model.orbit, fit.model.planets)
        passage = min((x.period * (1 - x.eccentricity) ** 1.5 for x in orbits), default=math.inf)
        return np.linspace(
            start,
            stop,
            int(np.clip(30 * (stop - start) / passage, 500, most)) if stop > start else 1,
        )
    if (stop - start) / step > MOST_TIMES:
        raise PlanetPackError(
            f"that is {(stop - start) / step:.3g} times, and the limit is {MOST_TIMES:,}; "
            "raise step="
        )
    return start + step * np.arange(math.floor((stop - start) / step + 1e-6) + 1)


def predict(
    fit: Fit, time: np.ndarray, workers: Workers, dataset: str = ""
) -> tuple[np.ndarray, np.ndarray]:
    """The star's velocity, or one dataset's, and a root (times, k) of its covariance."""
    layout, model, slots = fit.layout, fit.model, fit.layout.curve_slots
    if dataset:
        fit.data[dataset]
    elapsed = padded(time - model.epoch)
    rows = np.zeros((slots + 1, elapsed.size))
    basis = [
        row * (term.dataset in ("", dataset)) for term in model.terms for row in term.basis(elapsed)
    ]
    rows[: layout.linear_slots] = basis
    subtract_curve(elapsed, np.zeros_like(elapsed), fit.theta, layout.orbits, rows, slots)
    if model.interacting:
        from planetpack_py.model.dynamics import subtract_interacting

        if not subtract_interacting(layout, fit.theta, elapsed[: time.size], rows, workers.pulse):
            raise PlanetPackError(
                "the planets meet before the end of that range; choose a shorter one"
            )
    return -rows[slots, : time.size], rows[:slots, : time.size].T @ fit.covariance_root[:slots]


def instrumental(fit: Fit) -> np.ndarray:
    """At each point, the terms that belong to its dataset and not to the star."""
    own = np.array([bool(term.dataset) for term in fit.model.terms for _ in term.coefficients])
    return (fit.theta[: own.size] * own) @ fit.layout.problem.basis[:, : fit.data.count]


def folded(fit: Fit, planet: str) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The points' phases from conjunction and velocities less all else; the same of the curve."""
    orbit = fit.model.orbit(planet)
    conjunction = fit.layout.value(f"{planet}.tc")
    phase = (fit.data.time - conjunction) / orbit.period % 1
    smooth = np.linspace(0, 1, int(np.clip(40 * (1 - orbit.eccentricity) ** -1.5, 400, 20_000)))
    curve = keplerian_velocity(orbit, conjunction + smooth * orbit.period)
    return phase, fit.residuals + keplerian_velocity(orbit, fit.data.time), smooth, curve


@dataclass(frozen=True)
class Schedule:
    time: np.ndarray
    merit: np.ndarray
    meaning: str
    best: np.ndarray  # indices, the best first
    dataset: str
    error: float


def schedule(
    fit: Fit,
    time: np.ndarray,
    workers: Workers,
    count: int,
    parameter: str | None = None,
    rival: Fit | None = None,
    dataset: str | None = None,
    error: float | None = None,
) -> Schedule:
    """Rank times by what one more observation would tell, in the linear approximation."""
    dataset = dataset or max(fit.data, key=lambda one: one.time[-1]).name
    velocity, root = predict(fit, time, workers, dataset)
    process = fit.model.red_process(dataset)
    red = fit.model.values[f"{fit.model.red[process]}.sigma"] if process >= 0 else 0.0
    noise = (
        error**2 if error else float(np.median(fit.white_variance[fit.data.part(dataset)])) + red**2
    )
    variance = (root**2).sum(1)
    if rival:
        other, other_root = predict(rival, time, workers, dataset)
        merit = np.abs(velocity - other) / np.sqrt(noise + variance + (other_root**2).sum(1))
        meaning = "separation of the models, in sigma"
    elif parameter:
        slopes = fit.layout.quantities([parameter], fit.theta[None], fit.model.fixed, True)[
            0, 0, :-1
        ]
        own = slopes @ fit.covariance_root
        if not 0 < own @ own < np.inf:
            raise PlanetPackError(
                f"{parameter} is fixed or has no error to shrink; choose another for="
            )
        merit = (1 - (root @ own) ** 2 / ((noise + variance) * (own @ own))) ** -0.5
        meaning = f"factor by which the error of {parameter} shrinks"
    else:
        merit, meaning = (
            np.sqrt(1 + variance / noise),
            "factor by which the error ellipsoid shrinks",
        )
    return Schedule(time, merit, meaning, local_maxima(merit)[:count], dataset, math.sqrt(noise))
