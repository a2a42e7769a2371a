"""The model at other times: curves, their errors, and phase folds."""

import math

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.jit.arrays import padded
from planetpack_py.kernels.observables.interface import BlockView
from planetpack_py.kernels.observables.velocity import subtract_velocities
from planetpack_py.kernels.orbits.kepler import true_anomalies
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.model import Orbit
from planetpack_py.model.packing.layout import Layout
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.parameter import check_time

_LONGEST_GRID = 2_000_000  # the most times that a user's step may give
_REACHED = 1e-6  # of a step: an end that rounding puts this near is included


def anomalies(orbit: Orbit, time: np.ndarray) -> np.ndarray:
    """(2, times): the cosine and sine of the true anomaly."""
    elapsed = padded(time - orbit.epoch)
    phase = (orbit.longitude - orbit.omega) / 360
    out = np.empty((2, elapsed.size))
    true_anomalies(elapsed, 1 / orbit.period, phase, float(orbit.eccentricity), *out)
    return out[:, : time.size]


def keplerian_velocity(orbit: Orbit, time: np.ndarray) -> np.ndarray:
    """The star's velocity due to one orbit at these times, in m/s: Baluev 2013, eq. 4."""
    cosine, sine = anomalies(orbit, time)
    omega = math.radians(orbit.omega)
    return orbit.amplitude * (
        (cosine + orbit.eccentricity) * math.cos(omega) - sine * math.sin(omega)
    )


def orbit_signal(orbit: Orbit, data: Data) -> np.ndarray:
    """(N,) what an orbit adds to the velocities, in m/s, with zeros at points of other kinds."""
    if not data.velocities.datasets:
        return np.zeros(data.count)
    return data.from_velocities(keplerian_velocity(orbit, data.velocities.time))


def time_grid(
    fit: Fit,
    start: float | None,
    stop: float | None,
    step: float | None,
    most: int = 20_000,
    processes: bool = False,
) -> np.ndarray:
    """Equally spaced times from `start` to `stop`, in days; by default over the data's span.

    Without a `step` there are up to `most` times, enough to resolve the fastest periastron passage,
    and if `processes` is true the correlated noise too.
    """
    start = float(fit.data.timekeepers.time.min()) if start is None else start
    stop = float(fit.data.timekeepers.time.max()) if stop is None else stop
    check_time("from", start, fit.model.epoch)
    check_time("to", stop, fit.model.epoch)
    if stop < start:
        raise PlanetPackError(
            f"the range from {start:.10g} to {stop:.10g} is empty; make to= later than from="
        )
    if step is None:
        orbits = map(fit.model.orbit, fit.model.planets)
        scales = [x.period * (1 - x.eccentricity) ** 1.5 for x in orbits]
        if processes:
            scales += (x.time_scale(fit.model.values) for x in fit.model.processes)
        shortest = min(scales, default=math.inf)
        count = int(np.clip(30 * (stop - start) / shortest, 500, most)) if stop > start else 1
        return np.linspace(start, stop, count)
    if (stop - start) / step > _LONGEST_GRID:
        raise PlanetPackError(
            f"that is {(stop - start) / step:.3g} times, and the limit is {_LONGEST_GRID:,}; "
            "raise step="
        )
    return start + step * np.arange(math.floor((stop - start) / step + _REACHED) + 1)


def curve_rows(
    layout: Layout,
    theta: np.ndarray,
    time: np.ndarray,
    dataset: str,
    slopes: bool,
    workers: Workers,
) -> np.ndarray:
    """The velocity curve of any theta at these times, in m/s, as (curve slots + 1, times).

    The last row is the curve. If `slopes` is true, the others are its derivatives by each slot. It
    includes the offset and other terms of `dataset`, or only the star's if that is empty.
    """
    model = layout.model
    slots = layout.slots.curve.stop
    elapsed = padded(time - model.epoch)
    if dataset:
        layout.data.velocities[dataset]  # which refuses a name that is not of velocities
    rows = np.zeros((slots + 1, elapsed.size))
    terms = layout.slots.terms
    rows[terms] = [
        row * (term.dataset in ("", dataset)) for term in model.terms for row in term.basis(elapsed)
    ]
    rows[slots] = -theta[terms] @ rows[terms]
    nothing = np.zeros((0, 0), np.int64)
    block = BlockView(
        first=0,
        end=elapsed.size,
        time=elapsed,
        columns=rows[:0],
        ranges=nothing,
        slots=nothing,
        theta=theta,
        rows=rows,
        residual_row=slots,
        derivatives=slopes,
    )
    subtract_velocities(block, layout.orbits)
    if model.interacting:
        from planetpack_py.model.packing.interacting import subtract_interacting

        if not subtract_interacting(layout, theta, elapsed[: time.size], rows, workers, slopes):
            raise PlanetPackError(
                "the planets meet before the end of that range; choose a shorter one"
            )
    rows[slots] *= -1
    return rows[:, : time.size]


def predict(
    fit: Fit, time: np.ndarray, workers: Workers, dataset: str = ""
) -> tuple[np.ndarray, np.ndarray]:
    """The star's velocity, or one dataset's, and a root (times, k) of its covariance."""
    rows = curve_rows(fit.layout, fit.theta, time, dataset, True, workers)
    return rows[-1], rows[:-1].T @ fit.covariance_root[: fit.layout.slots.curve.stop]


def instrumental(fit: Fit) -> np.ndarray:
    """At each velocity, the sum of the terms that belong to its dataset and not to the star."""
    of_a_dataset = np.array(
        [bool(term.dataset) for term in fit.model.terms for _ in term.coefficients]
    )
    terms = fit.layout.slots.terms
    return (fit.theta[terms] * of_a_dataset) @ fit.layout.problem.basis[
        terms, : fit.data.velocities.count
    ]


def folded(fit: Fit, planet: str) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Fold the velocities on one planet's period, with phases from 0 to 1 from conjunction.

    Returns the points' phases, their velocities less the rest of the curve, and then the phases and
    velocities of the planet's own smooth curve. Velocities are in m/s.
    """
    orbit = fit.model.orbit(planet)
    conjunction = fit.layout.value(kinds.CONJUNCTION.of(planet))
    time = fit.data.velocities.time
    phase = (time - conjunction) / orbit.period % 1
    curve_phase = np.linspace(
        0, 1, int(np.clip(40 * (1 - orbit.eccentricity) ** -1.5, 400, 20_000))
    )
    curve = keplerian_velocity(orbit, conjunction + curve_phase * orbit.period)
    return phase, fit.velocity_residuals + keplerian_velocity(orbit, time), curve_phase, curve
