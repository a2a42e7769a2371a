"""Times of conjunction and of periastron of interacting planets, from the integration itself.

The osculating orbit at the epoch is no guide to them: its period differs from the mean one, and the
difference gathers with every turn. Both are of the planet as seen from the star.
"""

import math
from collections.abc import Callable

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

Sample = tuple[float, float]  # a time, and the measure then
_MOST_TRIES = 200
_MARCH = 48  # steps in an orbit, in search of the change of sign
_FOUND = 1e-11  # of a period: about the rounding of a time a hundred thousand orbits away
_RATE_STEP = 1e-6  # of a period: a central difference good to 1e-9 up to e = 0.9


def _relative(state: np.ndarray, rank: int) -> tuple[np.ndarray, np.ndarray]:
    vectors = state.reshape(*state.shape[:-1], -1, 3)
    apart = vectors[..., rank + 1, :] - vectors[..., 0, :]
    return apart[..., 0, :], apart[..., 1, :]


def _past_conjunction(state: np.ndarray, rank: int) -> np.ndarray:
    """The distance along the line of nodes, which rises through zero in front of the star."""
    r, v = _relative(state, rank)
    momentum = np.cross(r, v)
    return r[..., 1] * momentum[..., 0] - r[..., 0] * momentum[..., 1]


def _past_periastron(state: np.ndarray, rank: int) -> np.ndarray:
    r, v = _relative(state, rank)
    return (r * v).sum(-1)


class _Tracker:
    """One planet of a system that can be moved to any time."""

    def __init__(
        self, orbits: Orbits, theta: np.ndarray, varied: list[int], planet: int, conjunction: bool
    ) -> None:
        self.system = new_system(*initial_state(orbits, theta, varied))
        self._rank, self._conjunction = orbits.interacting.tolist().index(planet), conjunction
        self._shortest = shortest_period(orbits, theta)
        self._measure = _past_conjunction if conjunction else _past_periastron

    def at(self, time: float) -> float:
        self.system.clock[CURSOR] = 0
        if not math.isfinite(time) or follow(self.system, np.array([time]), self._shortest) is None:
            raise FloatingPointError
        return float(self._measure(self.system.state[0, :2], self._rank))

    def changes(self) -> np.ndarray:
        """The measure's derivatives by the varied slots, where the system now is."""
        state = self.system.state[:, :2]
        return self._measure(state[0] + 1j * dual.STEP * state[1:], self._rank).imag / dual.STEP

    def forecast(self, time: float) -> tuple[float, float]:
        """The nearest passage of the orbit that osculates at this time, and its period."""
        self.at(time)
        found = jacobi_elements(self.system.gravity[0], self.system.state[0, :2])
        period, e, omega, longitude = (
            float(found[x][self._rank]) for x in ("P", "e", "omega", "lambda")
        )
        if not e < 1:
            raise FloatingPointError
        passage = omega + (mean_anomaly(90 - omega, e) if self._conjunction else 0.0)
        return time + ((passage - longitude + 180) % 360 - 180) / 360 * period, period


def _closed_in(
    measure: Callable[[float], float], one: Sample, other: Sample, close: float
) -> float:
    """By the Illinois rule. Importing SciPy's solver would take longer than a whole fit."""
    for _ in range(_MOST_TRIES):
        time = other[0] - other[1] * (other[0] - one[0]) / (other[1] - one[1])
        if abs(time - other[0]) < close:
            return time
        value = measure(time)
        one = (one[0], one[1] / 2) if (value < 0) == (other[1] < 0) else other
        other = time, value
    raise FloatingPointError


def _crossing(tracker: _Tracker, guess: float, period: float) -> float:
    last = guess, tracker.at(guess)
    step = period / _MARCH * (1 if last[1] < 0 else -1)
    for count in range(1, _MARCH + 1):
        now = guess + count * step, tracker.at(guess + count * step)
        if (now[1] < 0) != (last[1] < 0):
            return _closed_in(tracker.at, last, now, _FOUND * period)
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
    """The passage nearest a time since the epoch, and its derivatives by the varied slots.

    They are NaN if the system does not last until then.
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
        return time, -tracker.changes() / rate
    except FloatingPointError:
        return math.nan, np.full(len(varied), math.nan)
