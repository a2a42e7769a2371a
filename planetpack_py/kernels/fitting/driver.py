"""The whole fit of a Keplerian model, compiled so that it can run inside other kernels.

ln L~ is the modified log-likelihood: see analysis.fitting.fit.
"""

from typing import NamedTuple

import numpy as np

from planetpack_py.kernels.fitting.constraints import eliminate, solve_constraints
from planetpack_py.kernels.fitting.likelihood import log_likelihood
from planetpack_py.kernels.fitting.marquardt import BEST, REMAINING, RUNNING, advance, begin
from planetpack_py.kernels.fitting.prior_terms import add_prior_terms
from planetpack_py.kernels.fitting.problem import (
    END_DATASET,
    END_POINT,
    FIRST_DATASET,
    FIRST_POINT,
    KERNEL,
    LINEAR_SLOTS,
    STUDENT,
    Problem,
    Workspace,
    new_workspace,
)
from planetpack_py.kernels.jit.decorators import (
    Array,
    as_bool,
    as_index,
    as_int,
    helper,
    inlined,
    kernel,
)
from planetpack_py.kernels.jit.lanes import load8, store
from planetpack_py.kernels.jit.linking import by_address
from planetpack_py.kernels.jit.parallel import Items, ParallelKernel
from planetpack_py.kernels.jit.pointers import call, call_with_three, is_seldom_set
from planetpack_py.kernels.jit.records import with_field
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
    """Apply the constraints to work.trial, and put its residuals in work.rows.

    With `slopes` the Jacobian goes there too. Returns whether work.trial is possible.
    """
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
    """ln L~ of the residuals just placed, with the normal priors and the wanted derivatives."""
    if is_seldom_set(problem.solver[STUDENT]):
        value = call_with_three(problem.solver[STUDENT], problem, work, wanted)
    else:
        value = log_likelihood(problem, work, wanted)
    if problem.prior_recipes.shape[0]:
        value += add_prior_terms(problem, work, wanted)
    if wanted != VALUE:
        eliminate(problem.constraints, work.constraint_slopes, work.gradient, work.fisher)
    return value


@inlined
def _step(problem: Problem, work: Workspace, valid: bool, tolerance: float, budget: int) -> int:
    """Evaluate the trial just placed, and take a Levenberg-Marquardt step. Returns the status."""
    value = _evaluate(problem, work, as_int(FISHER)) if valid else np.nan
    return advance(problem, work, value, tolerance, budget)


@kernel
def likelihood(problem: Problem, work: Workspace, wanted: int) -> float:
    """ln L~ of a Keplerian model at work.trial: the VALUE alone, or with the GRADIENT or FISHER."""
    if not _place(problem, work, wanted != VALUE):
        return np.nan
    return _evaluate(problem, work, wanted)


@kernel
def maximise(problem: Problem, work: Workspace, theta: Array, tolerance: float, budget: int) -> int:
    """Maximise ln L~ from theta, until less than `tolerance` is left to gain.

    It stops after `budget` evaluations. Returns the status, and leaves the result in work.best.
    """
    begin(work, theta)
    status = RUNNING
    while status == RUNNING:
        valid = _place(problem, work, as_bool(True))
        status = _step(problem, work, valid, tolerance, budget)
    return status


# Other kernels call these by address, so that their code is not compiled again inside each.
call_likelihood = by_address(likelihood)
call_maximise = by_address(maximise)
call_new_workspace = by_address(new_workspace)


@ParallelKernel
def likelihood_each(problem: Problem, thetas: Array, out: Array, items: Items) -> None:
    """Write ln L~ at each row of `thetas` into `out`."""
    work = call_new_workspace(problem)
    for row in items:
        for slot in range(thetas.shape[1]):
            work.trial[slot] = thetas[row, slot]
        out[row] = call_likelihood(problem, work, as_int(VALUE))


class FitBatch(NamedTuple):
    """What differs between the fits of a batch. An array with a single row serves them all."""

    starts: Array  # (fits, slots) theta
    values: Array  # (fits, padded); this and the next two replace the problem's own
    prior_settings: Array  # (fits, prior terms, 4)
    constraint_values: Array  # (fits, constraints, 2)


@helper
def _maximise_one(
    problem: Problem, work: Workspace, batch: FitBatch, index: int, tolerance: float, budget: int
) -> int:
    """Run one fit of a batch. The problem is not written to, since the threads share it."""
    values = batch.values[index % len(batch.values)]
    prior_settings = batch.prior_settings[index % len(batch.prior_settings)]
    constraint_values = batch.constraint_values[index % len(batch.constraint_values)]
    problem = with_field(problem, "values", values)
    problem = with_field(problem, "prior_settings", prior_settings)
    problem = with_field(problem, "constraint_values", constraint_values)
    return call_maximise(problem, work, batch.starts[index % len(batch.starts)], tolerance, budget)


@ParallelKernel
def maximise_each(
    problem: Problem, batch: FitBatch, tolerance: float, budget: int, out: Array, items: Items
) -> None:
    """Run a batch of fits. A row of `out` gets theta, ln L~, the rise left, and the status."""
    work = call_new_workspace(problem)
    slots = work.best.size
    for index in items:
        status = _maximise_one(problem, work, batch, index, tolerance, budget)
        for slot in range(slots):
            out[index, slot] = work.best[slot]
        out[index, slots] = work.state[BEST]
        out[index, slots + 1] = work.state[REMAINING]
        out[index, slots + 2] = status


# The same loop in parts, for a caller that adds interacting planets to the curve.


@kernel
def start(work: Workspace, theta: Array) -> None:
    """Begin a maximisation at theta."""
    begin(work, theta)


@kernel
def place(problem: Problem, work: Workspace, slopes: bool) -> bool:
    """Put the residuals at work.trial in work.rows, and with `slopes` the Jacobian.

    Returns whether work.trial is possible.
    """
    return _place(problem, work, slopes)


@kernel
def evaluate(problem: Problem, work: Workspace, wanted: int) -> float:
    """ln L~ of the curve just placed, with only as many derivatives as are wanted."""
    return _evaluate(problem, work, wanted)


@kernel
def step(problem: Problem, work: Workspace, valid: bool, tolerance: float, budget: int) -> int:
    """Evaluate the curve just placed, and put the next trial in work.trial. Returns the status."""
    return _step(problem, work, valid, tolerance, budget)
