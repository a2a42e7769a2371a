"""What a fit looks like to the kernels: the packed problem, and scratch space to solve it in.

The parameter vector `theta` holds, in order: the linear coefficients; five numbers for each planet;
the inclinations and nodes of interacting planets; one white-noise parameter for each dataset; the
variance and ln(tau) of each red-noise process; and the star's mass, which is never free.
"""

from typing import NamedTuple

import numpy as np

from planetpack_py.kernels.jit.decorators import Array, allocating, as_int

PADDING = 16
HIGHEST_ECCENTRICITY = 0.999

# A planet's five numbers, in one of three charts. No single chart is good everywhere.
CARTESIAN = 0  # n, K, lambda, e cos(omega), e sin(omega): regular at e = 0
POLAR = 1  # n, K, lambda, e, omega: e and omega can be held or bounded
LINEAR = 2  # n, K cos(omega), mean anomaly, e, K sin(omega): straight valleys at high e

ADDITIVE, REGULARIZED, MULTIPLICATIVE, FIXED = range(4)


class Orbits(NamedTuple):
    """Where the planets are in theta."""

    first: int  # the first planet's slot, and so the number of linear coefficients
    charts: Array  # (planets,)
    interacting: Array  # the planets under N-body dynamics, innermost first
    coplanar: bool  # one slot holds 1/sin(i); otherwise each has an inclination and a node


class Problem(NamedTuple):
    """Flat, because a `prange` loop cannot take nested tuples."""

    points: int
    time: Array  # (padded,) days since the epoch, dataset after dataset
    velocity: Array  # (padded,)
    variance: Array  # (padded,) the quoted errors, squared
    starts: Array  # (datasets + 1,) where each dataset begins
    basis: Array  # (linear coefficients, padded)
    charts: Array
    interacting: Array
    coplanar: bool
    curve_slots: int  # the slots before the noise parameters
    noise_kinds: Array  # (datasets,)
    harmonic_variance: Array  # (datasets,) the harmonic mean of the quoted variances
    red_process: Array  # (datasets,) which red-noise process each has, or -1
    chain: Array  # (red points, 2) point and dataset, process after process, in time order
    chain_starts: Array  # (processes + 1,)
    free: Array  # the slots that the fit varies
    limits: Array  # (3, slots) lower bound, upper bound, and longest step
    ties: Array  # (ties, 6) a quantity's recipe, then the slot that it eliminates
    tie_values: Array  # (ties, 2) the target, and the cycle of a harmonic
    gamma: float  # 1 - d/N


class Workspace(NamedTuple):
    rows: Array  # (curve slots + 1, padded) the curve's Jacobian, then the residuals
    whitened: Array  # the same as innovations, under red noise
    filter: Array  # (3, padded) weight, decay and gain of each point
    tangents: Array  # (7 + noise slots, noise slots) the red-noise recursion's derivatives
    members: Array  # (noise slots,)
    gram: Array
    trial: Array  # (slots,) the point being evaluated
    gradient: Array  # (slots,) at the trial
    fisher: Array  # (slots, slots) at the trial
    dual: Array  # (slots,) complex
    slopes: Array  # (ties, slots + 1) minus each eliminated slot's derivatives
    best: Array  # (slots,)
    vectors: Array  # (9, free) the optimiser's
    matrices: Array  # (3, free, free) the optimiser's
    sides: Array  # (datasets,) the side of a regularized jitter's kink at zero being explored
    state: Array  # the optimiser's scalars
    charts: Array  # the problem's, for a periodogram to change
    limits: Array  # likewise
    rival: Array  # (2,) a fit gives up on a height that it cannot reach: undamped, and damped


@allocating
def aligned_zeros(rows: int, columns: int) -> Array:
    """A vector load that straddles two cache lines costs two."""
    memory = np.zeros(rows * columns + 8)
    skip = (8 - as_int(memory.ctypes.data) // 8 % 8) % 8
    return memory[skip : skip + rows * columns].reshape(rows, columns)


@allocating
def new_workspace(problem: Problem) -> Workspace:
    slots, free, padded = problem.limits.shape[1], problem.free.size, problem.time.size
    # The Gram matrix is made in blocks of three rows.
    height = (problem.curve_slots + 3) // 3 * 3
    rows = aligned_zeros(height, padded)
    for row in range(problem.basis.shape[0]):
        for i in range(padded):
            rows[row, i] = problem.basis[row, i]
    noise_slots, rival = slots - problem.curve_slots, np.zeros(2)
    rival[0] = rival[1] = -np.inf
    return Workspace(
        rows,
        aligned_zeros(height, padded if problem.chain.size else 0),
        aligned_zeros(as_int(3), padded),
        np.zeros((7 + noise_slots, noise_slots)),
        np.empty(noise_slots, np.int64),
        np.zeros((height, height)),
        np.zeros(slots),
        np.zeros(slots),
        np.zeros((slots, slots)),
        np.empty(slots, np.complex128),
        np.zeros((problem.ties.shape[0], slots + 1)),
        np.zeros(slots),
        np.zeros((9, free)),
        np.zeros(3 * free * free).reshape(3, free, free),
        np.zeros(problem.noise_kinds.size),
        np.zeros(8),
        problem.charts.copy(),
        problem.limits.copy(),
        rival,
    )
