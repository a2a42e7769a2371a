"""N-body runs: from Jacobi elements to a state, then to observation times or far ahead."""

import math

import numpy as np

from planetpack_py.kernels.jit import dual
from planetpack_py.kernels.jit.decorators import Array, helper, kernel
from planetpack_py.kernels.jit.elementary import TURN
from planetpack_py.kernels.jit.lanes import fill8, lane, largest, load8, store
from planetpack_py.kernels.nbody.everhart import (
    CURSOR,
    GROWTH,
    INVERSE_CUBE,
    MEGNO_AREA,
    NEXT_STEP,
    POSITION,
    STEPS,
    TIME,
    VELOCITY,
    System,
    abandon,
    attempt,
    commit,
    roughness,
)
from planetpack_py.kernels.orbits.charts import Orbits, plane_slot
from planetpack_py.kernels.orbits.kepler import true_anomaly
from planetpack_py.kernels.orbits.quantities import GRAVITY, elements, jacobi_masses
from planetpack_py.kernels.rounding import TINY

FINISHED, PAUSED, ENCOUNTER, EJECTION, UNRESOLVED = range(5)
# At a constant step, a force this rough means an error of about 1e-8 a step.
_ROUGHEST = 2e-3
_VARIATION_TOLERANCE = 1e-8  # a Jacobian only steers the fit and gives its errors


@helper
def _in_plane(
    longitude: complex, k: complex, h: complex
) -> tuple[complex, complex, complex, complex]:
    """Position and velocity for a = n = 1, through the eccentric longitude: regular at e = 0."""
    e, omega = math.hypot(k.real, h.real), math.atan2(h.real, k.real)
    cosines, sines = true_anomaly(fill8((longitude.real - omega) / TURN), e)
    angle = omega + math.atan2(math.sqrt(1 - e * e) * lane(sines, 0), lane(cosines, 0) + e)
    # Kepler's equation already holds in the real part, so a Newton step is exact in the other.
    c0, s0 = math.cos(angle), math.sin(angle)
    change = (longitude.imag + k.imag * s0 - h.imag * c0) / (1 - k.real * c0 - h.real * s0)
    c, s = complex(c0, -s0 * change), complex(s0, c0 * change)
    beta, speed = dual.inverse(1 + dual.sqrt(1 - k * k - h * h)), dual.inverse(1 - k * c - h * s)
    xx, xy, yy = 1 - h * h * beta, h * k * beta, 1 - k * k * beta
    return (
        xx * c + xy * s - k,
        yy * s + xy * c - h,
        (xy * c - xx * s) * speed,
        (yy * c - xy * s) * speed,
    )


@kernel
def barycentric(theta: Array, orbits: Orbits, gravity: Array, state: Array) -> None:
    """G m (bodies,) and the state (2, 3 bodies) from Jacobi elements. All are complex.

    z points away from the observer. A coplanar system is laid out edge-on.
    """
    gravity[0] = GRAVITY * theta[theta.size - 1]
    for rank in range(orbits.interacting.size):
        planet = orbits.interacting[rank]
        n, _, longitude, _, _, k, h = elements(theta, orbits, planet)
        mass, central = jacobi_masses(theta, orbits, planet)
        gravity[rank + 1] = GRAVITY * mass
        # The elements are the star's, so the planet is on the other side.
        size = -dual.power(GRAVITY * central * dual.inverse(n * n), 1 / 3)
        plane, share = _in_plane(longitude, k, h), mass * dual.inverse(central)
        cos_i, sin_i, node = 0j, 1 + 0j, 0j
        if not orbits.coplanar:
            slot = plane_slot(orbits, rank)
            inclination, node = theta[slot], theta[slot + 1]
            cos_i, sin_i = dual.cos(inclination), dual.sin(inclination)
        for row in range(2):
            x, y = plane[2 * row] * size, plane[2 * row + 1] * size
            turned = (
                x * dual.cos(node) - y * cos_i * dual.sin(node),
                x * dual.sin(node) + y * cos_i * dual.cos(node),
                y * sin_i,
            )
            for axis in range(3):
                state[row, 3 * rank + 3 + axis] = turned[axis]
                for body in range(rank + 2):
                    state[row, 3 * body + axis] -= share * turned[axis]
            size *= n


@kernel
def visit(
    system: System, times: Array, tolerance: float, shortest: float, pause: int, out: Array
) -> int:
    """Land on each time in turn, with a variable step. out[set, time] is the star's z velocity.

    The step's error goes as the 16th power of what the force's 7th coefficient measures, and
    `tolerance` bounds it relative to the orbit's size. Call again after PAUSED.
    """
    clock, allowed = system.clock, 4 * tolerance ** (7 / 16)
    for _ in range(pause):
        cursor = int(clock[CURSOR])
        if cursor == times.size:
            return FINISHED
        gap = times[cursor] - clock[TIME]
        if gap == 0:
            for index in range(out.shape[0]):
                out[index, cursor] = system.state[index, VELOCITY, 2]
            clock[CURSOR] += 1
            continue
        if not clock[NEXT_STEP] > shortest:
            return ENCOUNTER
        # A step that the clock can hold exactly, so that time gathers no rounding error.
        target = times[cursor]
        if abs(gap) > clock[NEXT_STEP]:
            target = clock[TIME] + gap / np.ceil(abs(gap) / clock[NEXT_STEP])
        h, ratio = target - clock[TIME], 0.4
        if attempt(system, h, 30 * tolerance):
            ratio = (allowed / (roughness(system) + TINY)) ** (1 / 7)
        if ratio >= 0.75:
            commit(system, h, max(_VARIATION_TOLERANCE, math.sqrt(tolerance)))
            clock[TIME] = target
            if abs(h) > 0.3 * clock[NEXT_STEP]:
                clock[NEXT_STEP] = min(abs(h) * ratio, 1.5 * clock[NEXT_STEP])
        else:
            abandon(system)
            clock[NEXT_STEP] = abs(h) * (ratio if ratio > 0.1 else 0.1)
    return PAUSED


@helper
def _track_chaos(system: System, h: float) -> None:
    """MEGNO (Cincotta, Giordano & Simo 2003), from a variation that is kept at unit length."""
    state, clock, square = system.state[1], system.clock, 0.0
    for c in range(state.shape[1]):
        square += state[POSITION, c] ** 2 + state[VELOCITY, c] ** 2
    shrink = 1 / math.sqrt(square)
    for c in range(state.shape[1]):
        for row in range(4):
            state[row, c] *= shrink
        store(system.forces, (1, c, 0), load8(system.forces, (1, c, 0)) * shrink)
    clock[GROWTH] += (clock[TIME] - h / 2) * math.log(square)
    clock[MEGNO_AREA] += clock[GROWTH] / clock[TIME] * h


@kernel
def run(
    system: System, h: float, steps: int, closest: Array, farthest: float, culprit: Array
) -> int:
    """Take constant steps, iterated to rounding, which keeps the method symplectic.

    closest is the least distance allowed for each pair. culprit gets the two bodies at fault.
    """
    bodies = system.gravity.shape[1]
    for _ in range(steps):
        converged, pair = attempt(system, h, 0.0), 0
        for i in range(bodies):
            for j in range(i + 1, bodies):
                nearness = largest(load8(system.pairs, (pair, INVERSE_CUBE, 0)))
                near = nearness * closest[pair] ** 3 > 1
                if converged and (near or (i == 0 and nearness * farthest**3 < 1)):
                    culprit[0], culprit[1] = i, j
                    return ENCOUNTER if near else EJECTION
                pair += 1
        if not (converged and roughness(system) < _ROUGHEST):
            abandon(system)
            return UNRESOLVED
        commit(system, h, _VARIATION_TOLERANCE)
        system.clock[TIME] = system.clock[STEPS] * h
        if system.state.shape[0] > 1:
            _track_chaos(system, h)
    return FINISHED
