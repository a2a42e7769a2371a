"""The modified likelihood (Baluev 2013, eq. 8), and if wanted its gradient and information."""

import math

import numpy as np

from planetpack_py.kernels.fitting.problem import FACTORISE, INNOVATE, Problem, Workspace
from planetpack_py.kernels.jit.decorators import Array, as_int, helper, inlined, summing
from planetpack_py.kernels.jit.lanes import fill8, lane, larger, load8, total
from planetpack_py.kernels.jit.pointers import call
from planetpack_py.kernels.noise.covariance import FISHER, GRADIENT, POINT, VALUE, Covariance
from planetpack_py.kernels.noise.white import shared_part, weigh_dataset, white_variance

_CACHED_POINTS = 512
_SAFE_PRODUCT = 1e100  # another lane's product cannot take this out of a double's range


@helper
def sum_of_logs(values: Array, count: int) -> float:
    """One logarithm serves many factors, as long as their product stays in range."""
    whole = count // 8 * 8
    result, product = 0.0, 1.0
    for i in range(whole, count):
        product *= values[i]
    for start in range(0, whole, 64):
        lanes = fill8(1.0)
        for i in range(start, min(start + 64, whole), 8):
            lanes *= load8(values, i)
        lanes = larger(lanes, 0.0)
        for k in range(8):
            if not 1 / _SAFE_PRODUCT < product < _SAFE_PRODUCT:
                result, product = result + math.log(product), 1.0
            product *= lane(lanes, k)
    return result + math.log(product)


@helper
def weighted_gram(rows: Array, weight: Array, gram: Array) -> None:
    """The lower triangle of rows * weight * rows^T, in 3 x 3 blocks held in registers."""
    height, length = rows.shape
    for a in range(height):
        for b in range(height):
            gram[a, b] = 0.0
    for start in range(0, length, _CACHED_POINTS):
        for a in range(0, height, 3):
            for b in range(0, a + 1, 3):
                s00 = s01 = s02 = s10 = s11 = s12 = s20 = s21 = s22 = fill8(0.0)
                for i in range(start, min(start + _CACHED_POINTS, length), 8):
                    w = load8(weight, i)
                    b0, b1 = load8(rows, (b, i)), load8(rows, (b + 1, i))
                    b2 = load8(rows, (b + 2, i))
                    x = load8(rows, (a, i)) * w
                    s00, s01, s02 = s00 + x * b0, s01 + x * b1, s02 + x * b2
                    x = load8(rows, (a + 1, i)) * w
                    s10, s11, s12 = s10 + x * b0, s11 + x * b1, s12 + x * b2
                    x = load8(rows, (a + 2, i)) * w
                    s20, s21, s22 = s20 + x * b0, s21 + x * b1, s22 + x * b2
                gram[a, b] += total(s00)
                gram[a + 1, b] += total(s10)
                gram[a + 1, b + 1] += total(s11)
                gram[a + 2, b] += total(s20)
                gram[a + 2, b + 1] += total(s21)
                gram[a + 2, b + 2] += total(s22)
                if b < a:
                    gram[a, b + 1] += total(s01)
                    gram[a, b + 2] += total(s02)
                    gram[a + 1, b + 2] += total(s12)


@summing
def _weighted_product(one: Array, other: Array, weight: Array) -> float:
    result = 0.0
    for i in range(weight.size):
        result += one[i] * other[i] * weight[i]
    return result


@inlined
def _set_white(problem: Problem, work: Workspace, dataset: int) -> float:
    """Returns the dataset's parameter, with what it borrows."""
    kind, lender, values = (
        problem.noise_kinds[dataset],
        problem.jitter_sources[dataset],
        work.trial[problem.curve_slots :],
    )
    borrowed = 0.0
    if lender >= 0:
        borrowed, _ = shared_part(values[lender], problem.corners[dataset])
    value = values[dataset] + borrowed
    form, row = (
        white_variance(kind, value, problem.harmonic_variance[dataset], work.sides[dataset]),
        work.noise.white[dataset],
    )
    row[0], row[1], row[2], row[3] = form
    return value


@inlined
def set_noise(problem: Problem, work: Workspace) -> bool:
    """Give the solver the trial's noise parameters. Returns whether any has changed."""
    theta, changed = work.noise.theta, False
    for slot in range(problem.curve_slots, work.trial.size):
        dataset = slot - problem.curve_slots
        value = (
            _set_white(problem, work, dataset)
            if dataset < problem.jitter_sources.size
            else work.trial[slot]
        )
        changed |= theta[slot] != value
        theta[slot], work.gradient[slot] = value, 0.0
        for other in range(work.trial.size):
            work.fisher[slot, other] = 0.0
    return changed


@inlined
def _repay_lenders(problem: Problem, work: Workspace) -> None:
    """A lender's parameter also moves the jitters that borrow from it."""
    first, fisher = problem.curve_slots, work.fisher
    for dataset in range(problem.jitter_sources.size):
        lender = problem.jitter_sources[dataset]
        if lender >= 0:
            own, theirs = first + dataset, first + lender
            _, slope = shared_part(work.trial[theirs], problem.corners[dataset])
            work.gradient[theirs] += slope * work.gradient[own]
            for other in range(first, work.trial.size):
                fisher[theirs, other] += slope * fisher[own, other]
            for other in range(first, work.trial.size):
                fisher[other, theirs] += slope * fisher[other, own]


@helper
def innovate_rows(
    problem: Problem, rows: Array, noise: Covariance, block: Array, out: Array
) -> None:
    for link in range(problem.points):
        point = np.uint64(problem.chain[link, POINT])
        for row in range(rows.shape[0]):
            block[link, row] = rows[row, point]
    call(problem.solver[INNOVATE], noise.factor, block)
    for link in range(problem.points):
        point = np.uint64(problem.chain[link, POINT])
        for row in range(rows.shape[0]):
            out[row, point] = block[link, row]


@inlined
def _curve_terms(problem: Problem, work: Workspace, rows: Array, wanted: int) -> float:
    """The curve's part of the gradient and of the Fisher matrix. Returns r^T V^-1 r."""
    last, weight, inverse_gamma = problem.curve_slots, work.noise.weight, 1 / problem.gamma
    if wanted == FISHER:
        weighted_gram(rows, weight, work.gram)
        for a in range(last):
            work.gradient[a] = work.gram[last, a] * inverse_gamma
            for b in range(a + 1):
                work.fisher[a, b] = work.gram[a, b] * inverse_gamma
        return work.gram[last, last]
    for a in range(last if wanted == GRADIENT else 0):
        work.gradient[a] = _weighted_product(rows[a], rows[last], weight) * inverse_gamma
    return _weighted_product(rows[last], rows[last], weight)


@inlined
def log_likelihood(problem: Problem, work: Workspace, wanted: int) -> float:
    """ln L~ at work.trial, whose curve is in work.rows. Fills in work.gradient and work.fisher."""
    noise, rows, last, misfit = work.noise, work.rows, problem.curve_slots, -1.0
    changed = set_noise(problem, work)
    if not problem.chain.size:
        for dataset in range(problem.noise_kinds.size):
            weigh_dataset(noise, dataset)
    else:
        # While the noise is held, one factorisation serves every evaluation.
        varies = wanted != VALUE and problem.free.size > 0 and problem.free[-1] >= last
        if changed or varies:
            misfit = call(problem.solver[FACTORISE], noise, as_int(wanted if varies else VALUE))
            if not misfit >= 0:
                noise.theta[last] = np.nan
                return np.nan
        if wanted != VALUE or misfit < 0:
            rows, misfit = work.whitened, -1.0
            innovate_rows(problem, work.rows[: last + 1], noise, work.block, rows)
    if misfit < 0:
        misfit = _curve_terms(problem, work, rows, wanted)
    for a in range(work.trial.size if wanted == FISHER else 0):
        for b in range(a):
            work.fisher[b, a] = work.fisher[a, b]
    _repay_lenders(problem, work)
    return 0.5 * (
        sum_of_logs(noise.weight, problem.points)
        - misfit / problem.gamma
        - problem.points * math.log(2 * math.pi)
    )
