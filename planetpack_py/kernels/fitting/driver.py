"""The whole fit of a Keplerian model, compiled so that it can run inside other kernels."""

import numpy as np

from planetpack_py.kernels.fitting.constraints import eliminate, solve_constraints
from planetpack_py.kernels.fitting.likelihood import log_likelihood
from planetpack_py.kernels.fitting.marquardt import BEST, REMAINING, RUNNING, advance, begin
from planetpack_py.kernels.fitting.prior_terms import CENTRE, add_prior_terms
from planetpack_py.kernels.fitting.problem import (
    END_DATASET,
    END_POINT,
    FIRST_DATASET,
    FIRST_POINT,
    KERNEL,
    LINEAR_SLOTS,
    Problem,
    Workspace,
    new_workspace,
)
from planetpack_py.kernels.jit.decorators import (
    Array,
    allocating,
    as_bool,
    as_index,
    as_int,
    inlined,
    kernel,
)
from planetpack_py.kernels.jit.lanes import load8, store
from planetpack_py.kernels.jit.linking import by_address
from planetpack_py.kernels.jit.pointers import call
from planetpack_py.kernels.noise.covariance import FISHER, VALUE
from planetpack_py.kernels.observables.interface import VALID, BlockView
from planetpack_py.kernels.orbits.charts import Orbits
from planetpack_py.kernels.orbits.quantities import evaluate_quantities


@inlined
def _subtract_model(
    problem: Problem, work: Workspace, orbits: Orbits, index: int, derivatives: bool
) -> bool:
    """Put one block's residuals, and if wanted its Jacobian, in work.rows.

    Returns whether its kernel found work.trial possible.
    """
    block = problem.blocks[index]
    linear_slots = problem.block_rows[index][: block[LINEAR_SLOTS]]
    for i in range(block[FIRST_POINT], block[END_POINT], 8):
        residual = load8(problem.values, i)
        for slot in linear_slots:
            residual -= load8(work.rows, (slot, i)) * work.trial[as_index(slot)]
        store(work.rows, (problem.curve_slots, i), residual)
    if not block[KERNEL]:
        return True
    view = BlockView(
        first=block[FIRST_POINT],
        end=block[END_POINT],
        time=problem.time,
        columns=problem.columns,
        ranges=problem.ranges[block[FIRST_DATASET] : block[END_DATASET]],
        slots=problem.declared_slots[index],
        theta=work.trial,
        rows=work.rows,
        residual_row=problem.curve_slots,
        derivatives=derivatives,
    )
    return call(block[KERNEL], view, orbits) == VALID


@inlined
def _place(problem: Problem, work: Workspace, slopes: bool) -> bool:
    orbits = Orbits(problem.basis.shape[0], work.charts, problem.interacting, problem.coplanar)
    if problem.constraints.shape[0] and not solve_constraints(
        problem.constraints,
        problem.constraint_values,
        work.limits,
        orbits,
        work.trial,
        work.dual,
        work.constraint_slopes,
    ):
        return False
    if problem.prior_recipes.shape[0]:
        evaluate_quantities(
            problem.prior_recipes,
            problem.prior_settings,
            work.trial[None],
            orbits,
            work.dual,
            work.prior_slopes[None],
        )
    valid = True
    for block in range(problem.blocks.shape[0]):
        valid &= _subtract_model(problem, work, orbits, block, slopes)
    return valid


@inlined
def _evaluate(problem: Problem, work: Workspace, wanted: int) -> float:
    value = log_likelihood(problem, work, wanted)
    if problem.prior_recipes.shape[0]:
        value += add_prior_terms(problem, work, wanted)
    if wanted != VALUE:
        eliminate(problem.constraints, work.constraint_slopes, work.gradient, work.fisher)
    return value


@inlined
def _judge(problem: Problem, work: Workspace, valid: bool, tolerance: float, budget: int) -> int:
    value = _evaluate(problem, work, as_int(FISHER)) if valid else np.nan
    return advance(problem, work, value, tolerance, budget)


@kernel
def likelihood(problem: Problem, work: Workspace, wanted: int) -> float:
    """ln L~ of a Keplerian model at work.trial: the VALUE alone, or with the GRADIENT or FISHER."""
    return _evaluate(problem, work, wanted) if _place(problem, work, wanted != VALUE) else np.nan


@kernel
def maximise(problem: Problem, work: Workspace, theta: Array, tolerance: float, budget: int) -> int:
    """Climb from theta until less than `tolerance` is left to gain, or `budget` evaluations."""
    begin(work, theta)
    status = RUNNING
    while status == RUNNING:
        status = _judge(problem, work, _place(problem, work, as_bool(True)), tolerance, budget)
    return status


_likelihood, _maximise = by_address(likelihood), by_address(maximise)


@allocating
def likelihoods_share(problem: Problem, thetas: Array, out: Array, share: int, shares: int) -> None:
    """ln L~ at each row of thetas."""
    work = new_workspace(problem)
    for row in range(share, out.size, shares):
        for slot in range(thetas.shape[1]):
            work.trial[slot] = thetas[row, slot]
        out[row] = _likelihood(problem, work, as_int(VALUE))


@allocating
def maximise_each(
    problem: Problem, theta: Array, velocities: Array, tolerance: float, budget: int, out: Array
) -> None:
    """Refit for each row of velocities. Each ends with the centres of the measurements.

    A row of out: theta, ln L~, its remainder, the status.
    """
    work = new_workspace(problem)
    for row in range(velocities.shape[0]):
        for i in range(problem.values.size):
            problem.values[i] = velocities[row, i]
        for k in range(problem.prior_recipes.shape[0]):
            problem.prior_settings[k, CENTRE] = velocities[row, problem.values.size + k]
        out[row, theta.size + 2] = _maximise(problem, work, theta, tolerance, budget)
        out[row, theta.size], out[row, theta.size + 1] = work.state[BEST], work.state[REMAINING]
        for slot in range(theta.size):
            out[row, slot] = work.best[slot]


# The same loop in parts, for a caller that adds interacting planets to the curve.


@kernel
def start(work: Workspace, theta: Array) -> None:
    begin(work, theta)


@kernel
def place(problem: Problem, work: Workspace, slopes: bool) -> bool:
    return _place(problem, work, slopes)


@kernel
def evaluate(problem: Problem, work: Workspace, wanted: int) -> float:
    """ln L~ of the curve just placed, with only as many derivatives as are wanted."""
    return _evaluate(problem, work, wanted)


@kernel
def judge(problem: Problem, work: Workspace, valid: bool, tolerance: float, budget: int) -> int:
    return _judge(problem, work, valid, tolerance, budget)
