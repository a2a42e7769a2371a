"""What a fit looks like to the kernels: the packed problem, and scratch space to solve it in.

The problem is a list of blocks, one for each kind of measurement. A block has its own points, its
own kernel, the slots of the parameter vector theta that it depends on, and its own gamma. The
blocks' points lie one after another on one axis, each block padded to a multiple of 16 with points
of no weight. model/parameters/slots.py says what each slot of theta holds.

ln L~ is the modified log-likelihood: see analysis.fitting.fit.
"""

from typing import NamedTuple

import numpy as np

from planetpack_py.kernels.jit.arrays import aligned_zeros
from planetpack_py.kernels.jit.decorators import Array, allocating, as_int
from planetpack_py.kernels.noise.covariance import PANEL_COLUMNS, Covariance

# The entries of `Problem.solver`: two kernels' addresses, then the sizes of its scratch arrays.
FACTORISE, INNOVATE, FACTOR_COLUMNS, SCRATCH, SPARE_ROWS, TABLE_ROWS, TABLE_COLUMNS = range(7)
# Then come three addresses that are zero under Gaussian noise: of the kernel in
# kernels.fitting.student, and of two more of the solver's.
STUDENT, INNOVATE_TRANSPOSED, INVERSE_DIAGONAL = range(7, 10)
SOLVER_ENTRIES = 10
# The first rows of `Workspace.student`: each point's s^2 / w, s^2 and 1 / w, for its scale s and
# weight w. The first is also `Workspace.noise.variance`.
REWEIGHTED, SQUARED_SCALE, INFLATION = range(3)
STUDENT_ROWS = 9
CORRECTED = -1  # as `wanted` under Student's t: the value that a Markov chain uses
# The columns of `Problem.blocks`. A block has POINTS real points from FIRST_POINT, and padding up
# to END_POINT. It depends on SLOTS slots, of which the first LINEAR_SLOTS are linear terms. KERNEL
# is the address of the rest of its model, or zero if it has only linear terms.
FIRST_POINT, END_POINT, POINTS, FIRST_DATASET, END_DATASET, LINEAR_SLOTS, SLOTS, KERNEL = range(8)
LOWER_BOUND, UPPER_BOUND, LONGEST_STEP = range(3)  # the rows of `Problem.limits`
GRAM_TILE = 3  # the Gram matrix is made in tiles of this many rows


class Problem(NamedTuple):
    """All that stays the same through a fit."""

    points: int  # the real ones, in all the blocks
    time: Array  # (padded,) days since the epoch
    values: Array  # (padded,) the measurements, each in its dataset's unit
    variance: Array  # (padded,) the quoted errors, squared
    columns: Array  # (columns, padded) whatever else each block's kernel reads
    ranges: Array  # (datasets, 2) each one's first point, and one past its last
    basis: Array  # (linear slots, padded) the linear terms' functions
    blocks: Array  # (blocks, 8)
    block_rows: Array  # (blocks, k) each one's slots, rising, then the residuals' row to the end
    declared_slots: Array  # (blocks, parameters, owners) see kernels.observables.interface
    gammas: Array  # (datasets,) 1 - d/N of each one's block: Baluev 2013, eq. 8
    charts: Array  # this and the next two are as in kernels.orbits.charts.Orbits
    interacting: Array
    coplanar: bool
    curve_slots: int  # how many slots come before the noise parameters
    noise_kinds: Array  # (datasets,) each one's white-noise model: see kernels.noise.white
    harmonic_variance: Array  # (datasets,) the harmonic mean of the quoted variances
    jitter_sources: Array  # (datasets,) whose jitter each has on top of its own, or -1
    corners: Array  # (datasets,) see kernels.noise.white.shared_part
    chain: Array  # this and the next two are as in kernels.noise.covariance.Covariance
    processes: Array
    loadings: Array
    noise_slots: Array  # those whose derivatives the noise's solver must give
    solver: Array  # (10,) its addresses and sizes; zeros under white Gaussian noise
    free: Array  # the slots that the fit varies
    limits: Array  # (3, slots) lower bound, upper bound, and longest step
    constraints: Array  # (constraints, 8) a fixed quantity's recipe, then the slot it eliminates
    constraint_values: Array  # (constraints, 2) its value, and the period of a harmonic
    prior_recipes: Array  # (prior terms, 8) the quantities that have a normal prior or soft bounds
    prior_settings: Array  # (prior terms, 4) see kernels.fitting.prior_terms


class Workspace(NamedTuple):
    """All that changes during a fit. Each thread needs its own."""

    rows: Array  # (curve slots + 1, padded) the curve's Jacobian, then the residuals
    whitened: Array  # the same as innovations, under correlated noise
    panel: Array  # the same again, transposed for the solver: see kernels.noise.covariance
    noise: Covariance
    student: Array  # (9, padded) see kernels.fitting.student; empty under Gaussian noise
    saved_fisher: Array  # (slots, slots) scratch, likewise
    gram: Array  # the weighted products of one block's rows
    trial: Array  # (slots,) the point being evaluated
    gradient: Array  # (slots,) at the trial
    fisher: Array  # (slots, slots) at the trial
    dual: Array  # (slots,) complex scratch, for derivatives by a complex step
    constraint_slopes: Array  # (constraints, slots + 1) minus each eliminated slot's derivatives
    prior_slopes: Array  # (prior terms, slots + 1) their quantities' derivatives, then values
    best: Array  # (slots,) the best point so far
    vectors: Array  # (9, free) the optimiser's
    matrices: Array  # (3, free, free) the optimiser's
    sides: Array  # (datasets,) the side of a regularized jitter's kink at zero being explored
    state: Array  # the optimiser's scalars
    charts: Array  # a copy of the problem's, for a periodogram to change
    limits: Array  # likewise
    # (2,) a fit gives up once it cannot reach this ln L~: after an undamped step, and a damped one
    abandon_below: Array


def with_gamma(problem: Problem, gamma: float) -> Problem:
    """The problem with one gamma for all its points. A gamma of 1 gives the plain likelihood."""
    return problem._replace(gammas=np.full(problem.gammas.size, gamma))


@allocating
def new_workspace(problem: Problem) -> Workspace:
    """Scratch space for evaluating or maximising this problem's likelihood."""
    slots = problem.limits.shape[1]
    free = problem.free.size
    padded = problem.time.size
    datasets = problem.noise_kinds.size
    links = problem.chain.shape[0]
    sizes = problem.solver
    row_count = (problem.curve_slots + GRAM_TILE) // GRAM_TILE * GRAM_TILE
    rows = aligned_zeros(row_count, padded)
    for row in range(problem.basis.shape[0]):
        for i in range(padded):
            rows[row, i] = problem.basis[row, i]
    gradient = np.zeros(slots)
    fisher = np.zeros((slots, slots))
    abandon_below = np.zeros(2)
    abandon_below[0] = abandon_below[1] = -np.inf
    # No factorisation is of these values, so the first evaluation makes one.
    noise_theta = np.zeros(slots)
    noise_theta[problem.curve_slots] = np.nan
    variance = problem.variance
    student = rows[:0]
    saved_fisher = fisher[:0]
    if problem.solver[STUDENT]:
        student = aligned_zeros(as_int(STUDENT_ROWS), padded)
        variance = student[REWEIGHTED]
        saved_fisher = np.zeros((slots, slots))
    noise = Covariance(
        time=problem.time,
        variance=variance,
        ranges=problem.ranges,
        chain=problem.chain,
        processes=problem.processes,
        loadings=problem.loadings,
        varied=problem.noise_slots,
        first=problem.curve_slots,
        gammas=problem.gammas,
        theta=noise_theta,
        white=np.zeros((datasets, 4)),
        residual=rows[problem.curve_slots],
        weight=aligned_zeros(as_int(1), padded)[0],
        factor=aligned_zeros(links, sizes[FACTOR_COLUMNS]),
        scratch=aligned_zeros(as_int(1), sizes[SCRATCH])[0],
        table=np.zeros((sizes[TABLE_ROWS], sizes[TABLE_COLUMNS]), np.complex128),
        gradient=gradient,
        fisher=fisher,
    )
    panel_columns = (problem.curve_slots // PANEL_COLUMNS + 1) * PANEL_COLUMNS
    whitened = aligned_zeros(row_count, padded if links else 0)
    return Workspace(
        rows=rows,
        whitened=whitened,
        panel=aligned_zeros(links + sizes[SPARE_ROWS], panel_columns),
        noise=noise,
        student=student,
        saved_fisher=saved_fisher,
        gram=np.zeros((row_count, row_count)),
        trial=np.zeros(slots),
        gradient=gradient,
        fisher=fisher,
        dual=np.empty(slots, np.complex128),
        constraint_slopes=np.zeros((problem.constraints.shape[0], slots + 1)),
        prior_slopes=np.zeros((problem.prior_recipes.shape[0], slots + 1)),
        best=np.zeros(slots),
        vectors=np.zeros((9, free)),
        matrices=np.zeros(3 * free * free).reshape(3, free, free),
        sides=np.zeros(datasets),
        state=np.zeros(8),
        charts=problem.charts.copy(),
        limits=problem.limits.copy(),
        abandon_below=abandon_below,
    )
