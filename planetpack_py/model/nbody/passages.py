"""Times of conjunction and of periastron of interacting planets, from the integration itself.

The osculating orbit at the epoch is no guide to them: its period differs from the mean one, and the
difference gathers with every turn. Both are of the planet as seen from the star.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from planetpack_py.kernels.jit import dual
from planetpack_py.kernels.nbody.everhart import CURSOR
from planetpack_py.kernels.orbits.charts import Orbits
from planetpack_py.model.model import mean_anomaly
from planetpack_py.model.nbody.integration import (
    follow,
    initial_state,
    jacobi_elements,
    new_system,
    shortest_period,
)

_MOST_TRIES = 200  # of the root finder
_SEARCH_STEPS = 48  # in an orbit, in search of the change of sign
_PRECISION = 1e-11  # of a period: about the rounding of a time a hundred thousand orbits away
_RATE_STEP = 1e-6  # of a period: a central difference good to 1e-9 up to e = 0.9


class _Point(NamedTuple):
    time: float  # days since the epoch
    value: float  # of the function that is zero at the passage


def _relative(state: np.ndarray, rank: int) -> tuple[np.ndarray, np.ndarray]:
    """A planet's position and velocity relative to the star, from states (..., 2, 3 bodies)."""
    vectors = state.reshape(*state.shape[:-1], -1, 3)
    apart = vectors[..., rank + 1, :] - vectors[..., 0, :]
    return apart[..., 0, :], apart[..., 1, :]


def _past_conjunction(state: np.ndarray, rank: int) -> np.ndarray:
    """The distance along the line of nodes, which rises through zero in front of the star."""
    r, v = _relative(state, rank)
    momentum = np.cross(r, v)
    return r[..., 1] * momentum[..., 0] - r[..., 0] * momentum[..., 1]


def _past_periastron(state: np.ndarray, rank: int) -> np.ndarray:
    """r . v, which rises through zero at periastron."""
    r, v = _relative(state, rank)
    return (r * v).sum(-1)


class _Tracker:
    """A system that can be moved to any time, and a function that is zero at one passage.

    Its methods raise FloatingPointError if the system does not last.
    """

    def __init__(
        self, orbits: Orbits, theta: np.ndarray, varied: list[int], planet: int, conjunction: bool
    ) -> None:
        self.system = new_system(*initial_state(orbits, theta, varied))
        self._rank = orbits.interacting.tolist().index(planet)
        self._conjunction = conjunction
        self._shortest = shortest_period(orbits, theta)
        self._function = _past_conjunction if conjunction else _past_periastron

    def at(self, time: float) -> float:
        """Move the system to a time, in days since the epoch, and return the function there."""
        self.system.clock[CURSOR] = 0
        if not math.isfinite(time) or follow(self.system, np.array([time]), self._shortest) is None:
            raise FloatingPointError
        return float(self._function(self.system.state[0, :2], self._rank))

    def derivatives(self) -> np.ndarray:
        """The function's derivatives by the varied slots, where the system now is."""
        state = self.system.state[:, :2]
        return self._function(state[0] + 1j * dual.STEP * state[1:], self._rank).imag / dual.STEP

    def forecast(self, time: float) -> tuple[float, float]:
        """The nearest passage of the orbit that osculates at this time, and its period."""
        self.at(time)
        elements = jacobi_elements(self.system.gravity[0], self.system.state[0, :2])
        period, e, omega, longitude = (
            float(elements[x][self._rank]) for x in ("P", "e", "omega", "lambda")
        )
        if not e < 1:
            raise FloatingPointError
        passage = omega + (mean_anomaly(90 - omega, e) if self._conjunction else 0.0)
        return time + ((passage - longitude + 180) % 360 - 180) / 360 * period, period


def _root(function: Callable[[float], float], kept: _Point, latest: _Point, close: float) -> float:
    """The zero between two points of opposite sign, to `close` days, by the Illinois rule.

    Importing SciPy's solver would take longer than a whole fit.
    """
    for _ in range(_MOST_TRIES):
        time = latest.time - latest.value * (latest.time - kept.time) / (latest.value - kept.value)
        if abs(time - latest.time) < close:
            return time
        value = function(time)
        same_side = (value < 0) == (latest.value < 0)
        kept = _Point(kept.time, kept.value / 2) if same_side else latest
        latest = _Point(time, value)
    raise FloatingPointError


def _crossing(tracker: _Tracker, guess: float, period: float) -> float:
    """The time near a guess at which the tracker's function rises through zero."""
    last = _Point(guess, tracker.at(guess))
    step = period / _SEARCH_STEPS * (1 if last.value < 0 else -1)
    for count in range(1, _SEARCH_STEPS + 1):
        time = guess + count * step
        now = _Point(time, tracker.at(time))
        if (now.value < 0) != (last.value < 0):
            return _root(tracker.at, last, now, _PRECISION * period)
        last = now
    raise FloatingPointError


def passage(
    orbits: Orbits,
    theta: np.ndarray,
    planet: int,
    conjunction: bool,
    near: float,
    varied: list[int],
) -> tuple[float, np.ndarray]:
    """A planet's conjunction or periastron nearest a time, and its derivatives by some slots.

    Times are in days since the epoch. All is NaN if the system does not last until then.
    """
    try:
        tracker = _Tracker(orbits, theta, varied, planet, conjunction)
        guess, period = tracker.forecast(near)
        time = _crossing(tracker, guess, period)
        if not varied:
            return time, np.empty(0)
        step = _RATE_STEP * period
        rate = (tracker.at(time + step) - tracker.at(time - step)) / (2 * step)
        tracker.at(time)
        return time, -tracker.derivatives() / rate
    except FloatingPointError:
        return math.nan, np.full(len(varied), math.nan)
