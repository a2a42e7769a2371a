"""The maxima of the likelihood over a planet's inclination and node, found from many starts.

ln L~ is the modified log-likelihood: see analysis.fitting.fit.
"""

import copy
import math
from collections.abc import Sequence

import numpy as np

from planetpack_py.analysis.fitting.local_maximum import CRUDE, ROUGH, Maxima, maximise_each
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.orbits.charts import LINEAR
from planetpack_py.model.observables.observable import STAR
from planetpack_py.model.packing.layout import Layout
from planetpack_py.model.parameters import kinds

INCLINATIONS = (10.0, 45.0, 135.0, 170.0)  # degrees, from which the fits start
_NODES = (0.0, 90.0, 180.0, 270.0)  # degrees, added to the present one
_PLANE_BUDGET = 15  # evaluations of the likelihood in a fit of the plane
_WHOLE_BUDGET = 150  # and in one of the whole model
SAME_PLANE = 0.1  # radians between the poles of two orbits


def _size_slots(layout: Layout, planet: str) -> list[int]:
    """The slots that are proportional to a planet's K."""
    orbit = layout.slots.orbit(planet)
    is_linear = layout.charts[layout.model.planets.index(planet)] == LINEAR
    return [orbit.amplitude, orbit.omega] if is_linear else [orbit.amplitude]


def plane_slots(layout: Layout, planet: str) -> list[int]:
    """The slots of a planet's inclination and node."""
    return [layout.parameters[x.of(planet)].slots[0] for x in (kinds.INCLINATION, kinds.NODE)]


def _starts(
    layout: Layout, theta: np.ndarray, planet: str, inclinations: Sequence[float]
) -> np.ndarray:
    """(starts, slots) theta, and theta with the planet in other planes, as far as that is free."""
    inclination, node = plane_slots(layout, planet)
    planes = [(math.radians(x), math.radians(y)) for x in inclinations for y in _NODES]
    starts = np.tile(theta, (len(planes) + 2, 1))
    starts[2:, inclination] = [x for x, _ in planes]
    starts[2:, node] += [y for _, y in planes]
    # The orbit that the positions cannot tell from this one, and the velocities can.
    starts[1, _size_slots(layout, planet)] *= -1
    starts[1, node] += math.pi
    # An orbit that the model lacked may have hidden the parallax.
    parallax = layout.parameters[kinds.PARALLAX.of(STAR)].slots[0]
    starts[1:, parallax] = abs(theta[parallax])
    moved = np.tile(theta, (len(starts), 1))
    moved[:, layout.free] = starts.clip(*layout.limits[:2])[:, layout.free]
    return moved[np.sort(np.unique(moved, axis=0, return_index=True)[1])]


def pole(theta: np.ndarray, slots: Sequence[int]) -> np.ndarray:
    """(3,) the unit vector normal to the orbit whose inclination and node are in these slots."""
    inclination, node = theta[slots]
    sine = math.sin(inclination)
    return np.array([sine * math.cos(node), sine * math.sin(node), math.cos(inclination)])


def plane_maxima(
    layout: Layout,
    theta: np.ndarray,
    planet: str,
    workers: Workers,
    inclinations: Sequence[float] = INCLINATIONS,
    most: int = 3,
) -> Maxima:
    """Fits of the whole model from theta, and from the `most` best other planes, the best first.

    The planes are found with the orbits' periods, phases and shapes held, so that a wrong plane
    cannot drag an orbit away.
    """
    slots = layout.slots
    cheap_noise = range(0) if layout.costly_noise else slots.white
    sizes = (range(x, x + 1) for x in _size_slots(layout, planet))
    held = copy.copy(layout)
    free = layout.free_in(slots.linear, slots.declared, cheap_noise, *sizes)
    held.problem = layout.problem._replace(free=free)
    starts = _starts(layout, theta, planet, inclinations)
    rough = maximise_each(held, workers, starts, _PLANE_BUDGET, CRUDE)

    plane = plane_slots(layout, planet)
    chosen: list[np.ndarray] = []
    for other in rough.thetas[np.argsort(-rough.logliks, kind="stable")]:
        distances = (np.linalg.norm(pole(other, plane) - pole(x, plane)) for x in chosen)
        if len(chosen) < most and all(distance > SAME_PLANE for distance in distances):
            chosen.append(other)
    whole = maximise_each(layout, workers, np.array([theta, *chosen]), _WHOLE_BUDGET, ROUGH)
    order = np.argsort(-whole.logliks, kind="stable")
    return Maxima(whole.thetas[order], whole.logliks[order], whole.converged[order])
