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

# How a run ended. PAUSED means that it can go on, and UNRESOLVED that its step is too long.
FINISHED, PAUSED, ENCOUNTER, EJECTION, UNRESOLVED = range(5)
# At a constant step, a force this rough means an error of about 1e-8 a step.
_ROUGHEST = 2e-3
_VARIATION_TOLERANCE = 1e-8  # a Jacobian only steers the fit and gives its errors


@helper
def _in_plane(
    longitude: complex, k: complex, h: complex
) -> tuple[complex, complex, complex, complex]:
    """x, y, vx and vy in an orbit's plane, for a = n = 1.

    The arguments are the mean longitude, e cos(omega) and e sin(omega). It goes through the
    eccentric longitude, which is regular at e = 0.
    """
    e, omega = math.hypot(k.real, h.real), math.atan2(h.real, k.real)
    cosines, sines = true_anomaly(fill8((longitude.real - omega) / TURN), e)
    angle = omega + math.atan2(math.sqrt(1 - e * e) * lane(sines, 0), lane(cosines, 0) + e)
    # Kepler's equation already holds in the real part, so a Newton step is exact in the other.
    c0, s0 = math.cos(angle), math.sin(angle)
    change = (longitude.imag + k.imag * s0 - h.imag * c0) / (1 - k.real * c0 - h.real * s0)
    c, s = complex(c0, -s0 * change), complex(s0, c0 * change)
    beta = dual.inverse(1 + dual.sqrt(1 - k * k - h * h))
    speed = dual.inverse(1 - k * c - h * s)
    xx, xy, yy = 1 - h * h * beta, h * k * beta, 1 - k * k * beta
    return (
        xx * c + xy * s - k,
        yy * s + xy * c - h,
        (xy * c - xx * s) * speed,
        (yy * c - xy * s) * speed,
    )


@kernel
def barycentric(theta: Array, orbits: Orbits, gravity: Array, state: Array) -> None:
    """Write G m (bodies,) and the barycentric state (2, 3 bodies) of theta's Jacobi elements.

    All are complex, to carry a derivative, and `state` must come as zeros. z points away from the
    observer. A coplanar system is laid out edge-on.
    """
    gravity[0] = GRAVITY * theta[theta.size - 1]
    for rank in range(orbits.interacting.size):
        planet = orbits.interacting[rank]
        n, _, longitude, _, _, k, h = elements(theta, orbits, planet)
        mass, central = jacobi_masses(theta, orbits, planet)
        gravity[rank + 1] = GRAVITY * mass
        # The elements are the star's, so the planet is on the other side.
        size = -dual.power(GRAVITY * central * dual.inverse(n * n), 1 / 3)
        plane = _in_plane(longitude, k, h)
        share = mass * dual.inverse(central)
        cos_i, sin_i = 0j, 1 + 0j
        node = 0j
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
    """Integrate to each time in turn, with a variable step, and return the status.

    out[set, time] gets the star's z velocity in au a day. The step's error goes as the 16th power
    of what the force's 7th coefficient measures, and `tolerance` bounds it relative to the orbit's
    size. The need for a step under `shortest` days is an ENCOUNTER. After `pause` steps it returns
    PAUSED, and can be called again.
    """
    clock = system.clock
    allowed = 4 * tolerance ** (7 / 16)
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
        h = target - clock[TIME]
        ratio = 0.4  # of the ideal step to this one, if its forces do not settle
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
    """Update MEGNO (Cincotta, Giordano & Simo 2003), and rescale the variation to unit length."""
    state = system.state[1]
    clock = system.clock
    square = 0.0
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
    """Take constant steps of h days, and return the status.

    Each is iterated to rounding, which keeps the method symplectic. `closest` is the least distance
    allowed for each pair, and `farthest` the greatest from the star, in au. `culprit` gets the two
    bodies that break either limit.
    """
    bodies = system.gravity.shape[1]
    for _ in range(steps):
        converged = attempt(system, h, 0.0)
        pair = 0
        for i in range(bodies):
            for j in range(i + 1, bodies):
                nearness = largest(load8(system.pairs, (pair, INVERSE_CUBE, 0)))
                near = nearness * closest[pair] ** 3 > 1
                far = i == 0 and nearness * farthest**3 < 1
                if converged and (near or far):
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
