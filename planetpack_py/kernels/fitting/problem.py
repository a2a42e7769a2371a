"""What a fit looks like to the kernels: the packed problem, and scratch space to solve it in.

The parameter vector `theta` holds, in order: the linear coefficients; five numbers for each planet;
the inclinations and nodes of interacting planets; one white-noise parameter for each dataset; the
amplitudes and kernel parameters of each noise process; and the star's mass, which is never free.
"""

from typing import NamedTuple

import numpy as np

from planetpack_py.kernels.jit.arrays import aligned_zeros
from planetpack_py.kernels.jit.decorators import Array, allocating, as_int
from planetpack_py.kernels.noise.covariance import BLOCK_COLUMNS, Covariance

FACTORISE, INNOVATE, FACTOR_COLUMNS, SCRATCH, SPARE_ROWS, TABLE_ROWS, TABLE_COLUMNS = range(7)


class Problem(NamedTuple):
    """All that stays the same through a fit."""

    points: int
    velocities: int  # the points before any indicator's, which alone see the planets
    time: Array  # (padded,) days since the epoch, dataset after dataset
    values: Array  # (padded,)
    variance: Array  # (padded,) the quoted errors, squared
    starts: Array  # (datasets + 1,) where each dataset begins
    basis: Array  # (linear coefficients, padded)
    charts: Array
    interacting: Array
    coplanar: bool
    curve_slots: int  # the slots before the noise parameters
    noise_kinds: Array  # (datasets,)
    harmonic_variance: Array  # (datasets,) the harmonic mean of the quoted variances
    jitter_sources: Array  # (datasets,) whose jitter each has on top of its own, or -1
    corners: Array  # (datasets,) see `shared_part`
    chain: Array  # this and the next three are as in kernels.noise.covariance
    processes: Array
    loadings: Array
    noise_slots: Array
    solver: Array  # (7,) its addresses and sizes; zeros under white noise
    free: Array  # the slots that the fit varies
    limits: Array  # (3, slots) lower bound, upper bound, and longest step
    constraints: Array  # (ties, 6) a quantity's recipe, then the slot that it eliminates
    constraint_values: Array  # (ties, 2) the target, and the cycle of a harmonic
    prior_recipes: Array  # (measurements, 6) the recipes of quantities that have a normal prior
    prior_settings: Array  # (measurements, 4) see kernels.fitting.prior_terms
    gamma: float  # 1 - d/N


class Workspace(NamedTuple):
    rows: Array  # (curve slots + 1, padded) the curve's Jacobian, then the residuals
    whitened: Array  # the same as innovations, under correlated noise
    block: Array  # the same again, as the solver takes it
    noise: Covariance
    gram: Array
    trial: Array  # (slots,) the point being evaluated
    gradient: Array  # (slots,) at the trial
    fisher: Array  # (slots, slots) at the trial
    dual: Array  # (slots,) complex
    constraint_slopes: Array  # (ties, slots + 1) minus each eliminated slot's derivatives
    prior_slopes: Array  # (measurements, slots + 1) their derivatives, and then their values
    best: Array  # (slots,)
    vectors: Array  # (9, free) the optimiser's
    matrices: Array  # (3, free, free) the optimiser's
    sides: Array  # (datasets,) the side of a regularized jitter's kink at zero being explored
    state: Array  # the optimiser's scalars
    charts: Array  # the problem's, for a periodogram to change
    limits: Array  # likewise
    abandon_below: (
        Array  # (2,) a fit gives up on a height that it cannot reach: undamped, and damped
    )


@allocating
def new_workspace(problem: Problem) -> Workspace:
    slots, free, padded = problem.limits.shape[1], problem.free.size, problem.time.size
    # The Gram matrix is made in blocks of three rows.
    height = (problem.curve_slots + 3) // 3 * 3
    rows = aligned_zeros(height, padded)
    for row in range(problem.basis.shape[0]):
        for i in range(padded):
            rows[row, i] = problem.basis[row, i]
    rival, gradient, fisher = np.zeros(2), np.zeros(slots), np.zeros((slots, slots))
    rival[0] = rival[1] = -np.inf
    links, sizes = problem.chain.shape[0], problem.solver
    # No factorisation is of these values, so the first evaluation makes one.
    noise_theta = np.zeros(slots)
    noise_theta[problem.curve_slots] = np.nan
    noise = Covariance(
        problem.time,
        problem.variance,
        problem.starts,
        problem.chain,
        problem.processes,
        problem.loadings,
        problem.noise_slots,
        problem.curve_slots,
        problem.gamma,
        noise_theta,
        np.zeros((problem.noise_kinds.size, 4)),
        rows[problem.curve_slots],
        aligned_zeros(as_int(1), padded)[0],
        aligned_zeros(links, sizes[FACTOR_COLUMNS]),
        aligned_zeros(as_int(1), sizes[SCRATCH])[0],
        np.zeros((sizes[TABLE_ROWS], sizes[TABLE_COLUMNS]), np.complex128),
        gradient,
        fisher,
    )
    return Workspace(
        rows,
        aligned_zeros(height, padded if links else 0),
        aligned_zeros(
            links + sizes[SPARE_ROWS], (problem.curve_slots // BLOCK_COLUMNS + 1) * BLOCK_COLUMNS
        ),
        noise,
        np.zeros((height, height)),
        np.zeros(slots),
        gradient,
        fisher,
        np.empty(slots, np.complex128),
        np.zeros((problem.constraints.shape[0], slots + 1)),
        np.zeros((problem.prior_recipes.shape[0], slots + 1)),
        np.zeros(slots),
        np.zeros((9, free)),
        np.zeros(3 * free * free).reshape(3, free, free),
        np.zeros(problem.noise_kinds.size),
        np.zeros(8),
        problem.charts.copy(),
        problem.limits.copy(),
        rival,
    )
