"""One step of Everhart's 16th-order integrator for the N-body problem: Baluev 2013, section 8.

The eight Gauss-Legendre nodes of a step are the vector lanes. Set 0 of every array is the system;
each further set is a variation of it, and all of them share the separations that the system's last
iteration left.
"""

from typing import NamedTuple

import numpy as np

from planetpack_py.kernels.jit.decorators import Array, as_int, helper, inlined
from planetpack_py.kernels.jit.lanes import (
    Lanes,
    fill8,
    fused,
    larger,
    largest,
    load8,
    magnitude,
    root,
    store,
    total,
)
from planetpack_py.kernels.nbody.collocation import (
    LEADING,
    NODES,
    NODES_REST,
    POSITION_REST,
    POSITION_WEIGHTS,
    STAGE_REST,
    STAGE_WEIGHTS,
    VELOCITY_REST,
    VELOCITY_WEIGHTS,
)
from planetpack_py.kernels.rounding import TINY

# The rows of `System.state`.
POSITION, VELOCITY, _POSITION_CARRY, _VELOCITY_CARRY = range(4)
# The entries of `System.clock`: days since the epoch; the last and the next step, in days; the
# steps taken; the index of the next time to visit; and the two running integrals of MEGNO.
TIME, LAST_STEP, NEXT_STEP, STEPS, CURSOR, GROWTH, MEGNO_AREA = range(7)
INVERSE_CUBE = 3  # the row of `System.pairs` that holds 1/r^3
_MOST_ITERATIONS = 24  # of a step's forces; a step that needs more is too long
_ROUNDING = 1e-13  # a relative change of the forces that may be all rounding


class System(NamedTuple):
    """An N-body system and its variations, barycentric, in au and days. Body 0 is the star."""

    gravity: Array  # (sets, bodies) G m
    state: Array  # (sets, 4, 3 bodies) position, velocity, and what rounding has left of each
    forces: Array  # (sets, 3 bodies, 8) accelerations at the nodes of the last step
    scratch: Array  # (3 x 3 bodies + 8, 8) node positions, forces, predictor, small terms
    pairs: Array  # (pairs, 5, 8) separation, 1/r^3 and 3/r^2
    clock: Array  # (7,) see TIME and the names next to it


@inlined
def _combine(weights: Array, row: int, forces: Array, coordinate: int) -> Lanes:
    """One coordinate's forces times the 8 x 8 matrix that begins at this row of `weights`.

    There are two running sums, because a single one would wait on itself.
    """
    even = load8(weights, (row, 0)) * forces[coordinate, 0]
    odd = load8(weights, (row + 1, 0)) * forces[coordinate, 1]
    for j in range(2, 8, 2):
        even += load8(weights, (row + j, 0)) * forces[coordinate, j]
        odd += load8(weights, (row + j + 1, 0)) * forces[coordinate, j + 1]
    return even + odd


@inlined
def _add(scratch: Array, row: int, x: Lanes, y: Lanes, z: Lanes) -> None:
    """Add a three-dimensional vector, at all eight nodes, to three rows of the scratch."""
    store(scratch, (row, 0), load8(scratch, (row, 0)) + x)
    store(scratch, (row + 1, 0), load8(scratch, (row + 1, 0)) + y)
    store(scratch, (row + 2, 0), load8(scratch, (row + 2, 0)) + z)


@inlined
def _separation(scratch: Array, i: int, j: int) -> tuple[Lanes, Lanes, Lanes]:
    """The vector from body i to body j, at all eight nodes."""
    return (
        load8(scratch, (3 * j, 0)) - load8(scratch, (3 * i, 0)),
        load8(scratch, (3 * j + 1, 0)) - load8(scratch, (3 * i + 1, 0)),
        load8(scratch, (3 * j + 2, 0)) - load8(scratch, (3 * i + 2, 0)),
    )


@inlined
def _attract(system: System) -> None:
    """Add up Newton's accelerations at the nodes, and keep each pair's separation."""
    scratch = system.scratch
    pairs = system.pairs
    gm = system.gravity[0]
    first_force = 3 * gm.size
    pair = 0
    for i in range(gm.size):
        for j in range(i + 1, gm.size):
            x, y, z = _separation(scratch, i, j)
            square = x * x + y * y + z * z
            cube = 1.0 / (square * root(square))
            store(pairs, (pair, 0, 0), x)
            store(pairs, (pair, 1, 0), y)
            store(pairs, (pair, 2, 0), z)
            store(pairs, (pair, INVERSE_CUBE, 0), cube)
            store(pairs, (pair, 4, 0), square)
            pull, push = cube * gm[j], cube * -gm[i]
            _add(scratch, first_force + 3 * i, x * pull, y * pull, z * pull)
            _add(scratch, first_force + 3 * j, x * push, y * push, z * push)
            pair += 1


@inlined
def _attract_varied(system: System, index: int) -> None:
    """Add up the first-order change of the accelerations for one variation."""
    scratch = system.scratch
    pairs = system.pairs
    gm, d_gm = system.gravity[0], system.gravity[index]
    first_force = 3 * gm.size
    pair = 0
    for i in range(gm.size):
        for j in range(i + 1, gm.size):
            dx, dy, dz = _separation(scratch, i, j)
            x = load8(pairs, (pair, 0, 0))
            y = load8(pairs, (pair, 1, 0))
            z = load8(pairs, (pair, 2, 0))
            cube = load8(pairs, (pair, INVERSE_CUBE, 0))
            radial = (x * dx + y * dy + z * dz) * load8(pairs, (pair, 4, 0))
            dx, dy, dz = dx - x * radial, dy - y * radial, dz - z * radial
            a, b = cube * gm[j], cube * d_gm[j]
            _add(scratch, first_force + 3 * i, dx * a + x * b, dy * a + y * b, dz * a + z * b)
            a, b = cube * -gm[i], cube * -d_gm[i]
            _add(scratch, first_force + 3 * j, dx * a + x * b, dy * a + y * b, dz * a + z * b)
            pair += 1


@helper
def _collocate(system: System, index: int, h: float, tolerance: float) -> bool:
    """Iterate one set's forces at the nodes of a step of h days. Returns whether they settled."""
    state = system.state[index]
    forces = system.forces[index]
    scratch = system.scratch
    size = forces.shape[0]
    previous = np.inf
    # All that is too small to change with the iteration is summed first, so that it is not lost.
    for c in range(size):
        small = (
            load8(NODES_REST, 0) * state[VELOCITY, c] + load8(NODES, 0) * state[_VELOCITY_CARRY, c]
        )
        small += _combine(STAGE_REST, 0, forces, c) * h
        store(scratch, (2 * size + 8 + c, 0), small + state[_POSITION_CARRY, c] / h)
    for _ in range(_MOST_ITERATIONS):
        for c in range(size):
            bend = _combine(STAGE_WEIGHTS, 0, forces, c) * h + load8(scratch, (2 * size + 8 + c, 0))
            drift = load8(NODES, 0) * state[VELOCITY, c] + bend
            store(scratch, (c, 0), drift * h + state[POSITION, c])
            store(scratch, (size + c, 0), fill8(0.0))
        if index:
            _attract_varied(system, index)
        else:
            _attract(system)
        change = scale = fill8(0.0)
        for c in range(size):
            force = load8(scratch, (size + c, 0))
            change = larger(change, magnitude(force - load8(forces, (c, 0))))
            scale = larger(scale, magnitude(force))
            store(forces, (c, 0), force)
        relative = largest(change) / (largest(scale) + TINY)
        # A change that has stopped falling, and is tiny, is rounding.
        if relative <= tolerance or previous <= relative < _ROUNDING:
            return True
        previous = relative
    return False


@helper
def _extrapolate(system: System, ratio: float) -> None:
    """Predict the forces of a step `ratio` times the last, from the last step's polynomial."""
    scratch = system.scratch
    size = system.forces.shape[1]
    # Far beyond a short step the polynomial is worse than its value at the step's end.
    at = load8(NODES, 0) * (ratio if 0 < ratio < 3 else 0.0) + 1.0
    for j in range(8):
        basis = fill8(LEADING[j])
        for k in range(8):
            if k != j:
                basis *= at - NODES[k]
        store(scratch, (2 * size + j, 0), basis)
    for index in range(system.forces.shape[0]):
        for c in range(size):
            forces = system.forces[index]
            store(forces, (c, 0), _combine(scratch, 2 * size, forces, c))


@helper
def roughness(system: System) -> float:
    """The force's seventh Legendre coefficient over the force, for the planet where it is most."""
    worst = 0.0
    forces = system.forces[0]
    for body in range(3, forces.shape[0], 3):
        coefficient = size = 0.0
        for c in range(body, body + 3):
            force = load8(forces, (c, 0))
            coefficient += total(force * load8(LEADING, 0)) ** 2
            size += total(force * force)
        worst = max(worst, coefficient / size) if size > 0 else np.inf
    # The shifted P7 leads with 3432, and `size` sums over eight nodes.
    return np.sqrt(8 * worst) / 3432


@helper
def attempt(system: System, h: float, tolerance: float) -> bool:
    """Solve for the forces over a step of h days, without moving. Returns whether they settled."""
    last = system.clock[LAST_STEP]
    if last:
        _extrapolate(system, h / last)
    return _collocate(system, as_int(0), h, tolerance)


@helper
def abandon(system: System) -> None:
    """Forget a failed attempt: its forces would predict the next one badly."""
    system.clock[LAST_STEP] = 0.0
    for offset in range(0, system.forces.size, 8):
        store(system.forces, offset, fill8(0.0))


@inlined
def _weighted(force: Lanes, weights: Array, rest: Array) -> Lanes:
    """The forces times weights that are given as doubles and what those leave out."""
    return fused(force, load8(weights, 0), force * load8(rest, 0))


@inlined
def _accumulate(state: Array, row: int, carry: int, c: int, increment: float) -> None:
    """Add to one coordinate of the state by Kahan's compensated sum."""
    corrected = increment + state[carry, c]
    moved = state[row, c] + corrected
    state[carry, c] = corrected - (moved - state[row, c])
    state[row, c] = moved


@helper
def commit(system: System, h: float, tolerance: float) -> None:
    """Move the system and its variations to the end of the step just attempted.

    The tolerance is for the variations.
    """
    sets = system.state.shape[0]
    if sets > 1:
        for pair in range(system.pairs.shape[0]):
            store(system.pairs, (pair, 4, 0), 3.0 / load8(system.pairs, (pair, 4, 0)))
    for index in range(sets):
        if index:
            _collocate(system, index, h, tolerance)
        state = system.state[index]
        for c in range(state.shape[1]):
            force = load8(system.forces, (index, c, 0))
            bend = (
                h * total(_weighted(force, POSITION_WEIGHTS, POSITION_REST))
                + state[_VELOCITY_CARRY, c]
            )
            _accumulate(state, POSITION, _POSITION_CARRY, c, h * state[VELOCITY, c] + h * bend)
            kick = h * total(_weighted(force, VELOCITY_WEIGHTS, VELOCITY_REST))
            _accumulate(state, VELOCITY, _VELOCITY_CARRY, c, kick)
    system.clock[LAST_STEP] = h
    system.clock[STEPS] += 1
