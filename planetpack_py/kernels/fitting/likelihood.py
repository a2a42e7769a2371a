"""The modified likelihood (Baluev 2013, eq. 8), and if wanted its gradient and information.

ln L~ is the modified log-likelihood: see analysis.fitting.fit.
"""

import math

import numpy as np

from planetpack_py.kernels.fitting.problem import (
    END_POINT,
    FACTORISE,
    FIRST_DATASET,
    FIRST_POINT,
    GRAM_TILE,
    INNOVATE,
    POINTS,
    SLOTS,
    Problem,
    Workspace,
)
from planetpack_py.kernels.jit.decorators import Array, as_index, as_int, helper, inlined, summing
from planetpack_py.kernels.jit.lanes import fill8, lane, larger, load8, total
from planetpack_py.kernels.jit.pointers import call
from planetpack_py.kernels.noise.covariance import FISHER, GRADIENT, POINT, VALUE, Covariance
from planetpack_py.kernels.noise.residual_law import compiled_log_density
from planetpack_py.kernels.noise.white import (
    D_SCALE,
    D_SHIFT,
    WHITE_SCALE,
    WHITE_SHIFT,
    shared_part,
    weigh_dataset,
    white_variance,
)

_CACHED_POINTS = 512  # the Gram matrix takes this many points at a time, which stay in the cache
_SAFE_PRODUCT = 1e100  # another lane's product cannot take this out of a double's range


@helper
def sum_of_logs(values: Array, count: int) -> float:
    """The sum of the logarithms of the first `count` values.

    Logarithms are slow, so the values are multiplied for as long as their product stays in range.
    """
    whole = count // 8 * 8
    result = 0.0
    product = 1.0
    for i in range(whole, count):
        product *= values[i]
    for start in range(0, whole, 64):
        lanes = fill8(1.0)
        for i in range(start, min(start + 64, whole), 8):
            lanes *= load8(values, i)
        lanes = larger(lanes, 0.0)
        for k in range(8):
            if not 1 / _SAFE_PRODUCT < product < _SAFE_PRODUCT:
                result = result + math.log(product)
                product = 1.0
            product *= lane(lanes, k)
    return result + math.log(product)


@helper
def weighted_gram(
    rows: Array, chosen: Array, weight: Array, first: int, end: int, gram: Array
) -> None:
    """Fill the lower triangle of gram[a, b] = sum of rows[chosen[a]] * weight * rows[chosen[b]].

    The sum runs over the points from `first` to `end`. It is made in 3 x 3 tiles that stay in
    registers, so the number of chosen rows must be a multiple of 3.
    """
    size = chosen.size
    for a in range(size):
        for b in range(size):
            gram[a, b] = 0.0
    for start in range(first, end, _CACHED_POINTS):
        for a in range(0, size, GRAM_TILE):
            a0, a1, a2 = rows[chosen[a]], rows[chosen[a + 1]], rows[chosen[a + 2]]
            for b in range(0, a + 1, GRAM_TILE):
                b0, b1, b2 = rows[chosen[b]], rows[chosen[b + 1]], rows[chosen[b + 2]]
                s00 = s01 = s02 = s10 = s11 = s12 = s20 = s21 = s22 = fill8(0.0)
                for i in range(start, min(start + _CACHED_POINTS, end), 8):
                    w = load8(weight, i)
                    y0, y1, y2 = load8(b0, i), load8(b1, i), load8(b2, i)
                    x = load8(a0, i) * w
                    s00, s01, s02 = s00 + x * y0, s01 + x * y1, s02 + x * y2
                    x = load8(a1, i) * w
                    s10, s11, s12 = s10 + x * y0, s11 + x * y1, s12 + x * y2
                    x = load8(a2, i) * w
                    s20, s21, s22 = s20 + x * y0, s21 + x * y1, s22 + x * y2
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
def _weighted_product(left: Array, right: Array, weight: Array) -> float:
    result = 0.0
    for i in range(weight.size):
        result += left[i] * right[i] * weight[i]
    return result


@inlined
def _set_white(problem: Problem, work: Workspace, dataset: int) -> float:
    """Fill in a dataset's row of `noise.white`. Returns its parameter, with any shared part."""
    parameters = work.trial[problem.curve_slots :]
    source = problem.jitter_sources[dataset]
    shared = 0.0
    if source >= 0:
        shared, _ = shared_part(parameters[source], problem.corners[dataset])
    value = parameters[dataset] + shared
    row = work.noise.white[dataset]
    row[WHITE_SCALE], row[WHITE_SHIFT], row[D_SCALE], row[D_SHIFT] = white_variance(
        problem.noise_kinds[dataset], value, problem.harmonic_variance[dataset], work.sides[dataset]
    )
    return value


@inlined
def set_noise(problem: Problem, work: Workspace) -> bool:
    """Give the solver the trial's noise parameters. Returns whether any has changed.

    Their gradient and their rows of the Fisher matrix are set to zero.
    """
    theta = work.noise.theta
    changed = False
    for slot in range(problem.curve_slots, work.trial.size):
        dataset = slot - problem.curve_slots
        if dataset < problem.jitter_sources.size:
            value = _set_white(problem, work, dataset)
        else:  # a parameter of a Gaussian process
            value = work.trial[slot]
        changed |= theta[slot] != value
        theta[slot] = value
        work.gradient[slot] = 0.0
        for column in range(work.trial.size):
            work.fisher[slot, column] = 0.0
    return changed


@inlined
def add_shared_jitter_slopes(problem: Problem, work: Workspace) -> None:
    """Apply the chain rule for jitters that are shared.

    A small dataset's jitter includes that of its source, so its gradient and information also count
    for the source's parameter.
    """
    first = problem.curve_slots
    fisher = work.fisher
    for dataset in range(problem.jitter_sources.size):
        source = problem.jitter_sources[dataset]
        if source >= 0:
            slot = first + dataset
            source_slot = first + source
            _, slope = shared_part(work.trial[source_slot], problem.corners[dataset])
            work.gradient[source_slot] += slope * work.gradient[slot]
            for k in range(first, work.trial.size):
                fisher[source_slot, k] += slope * fisher[slot, k]
            for k in range(first, work.trial.size):
                fisher[k, source_slot] += slope * fisher[k, slot]


@helper
def innovate_rows(
    problem: Problem, rows: Array, noise: Covariance, panel: Array, out: Array
) -> None:
    """Put the innovations L^-1 x of each row x of `rows` (k, padded) into `out`.

    `panel` is scratch space, into which the rows are transposed for the solver.
    """
    for link in range(problem.points):
        point = np.uint64(problem.chain[link, POINT])
        for row in range(rows.shape[0]):
            panel[link, row] = rows[row, point]
    call(problem.solver[INNOVATE], noise.factor, panel)
    for link in range(problem.points):
        point = np.uint64(problem.chain[link, POINT])
        for row in range(rows.shape[0]):
            out[row, point] = panel[link, row]


@inlined
def sum_of_log_weights(problem: Problem, weight: Array) -> float:
    """-ln det V: the sum of the logarithms of the weights of every block's real points."""
    result = 0.0
    for block in range(problem.blocks.shape[0]):
        first = problem.blocks[block, FIRST_POINT]
        result += sum_of_logs(weight[first:], problem.blocks[block, POINTS])
    return result


@inlined
def _add_block(problem: Problem, work: Workspace, rows: Array, block: int, wanted: int) -> float:
    """Add one block's part of the curve's gradient and Fisher matrix, as far as they are wanted.

    Returns its r^T V^-1 r / gamma. Only its own points and slots are visited.
    """
    first, end = problem.blocks[block, FIRST_POINT], problem.blocks[block, END_POINT]
    count = problem.blocks[block, SLOTS]
    slots = problem.block_rows[block][: (count + GRAM_TILE) // GRAM_TILE * GRAM_TILE]
    inverse_gamma = 1 / problem.gammas[problem.blocks[block, FIRST_DATASET]]
    if wanted == FISHER:
        weighted_gram(rows, slots, work.noise.weight, first, end, work.gram)
        for a in range(count):
            work.gradient[as_index(slots[a])] += work.gram[count, a] * inverse_gamma
            information = work.fisher[as_index(slots[a])]
            for b in range(a + 1):
                information[as_index(slots[b])] += work.gram[a, b] * inverse_gamma
        return work.gram[count, count] * inverse_gamma
    residual = rows[problem.curve_slots][first:end]
    weight = work.noise.weight[first:end]
    if wanted == GRADIENT:
        for slot in slots[:count]:
            overlap = _weighted_product(rows[slot][first:end], residual, weight)
            work.gradient[slot] += overlap * inverse_gamma
    return _weighted_product(residual, residual, weight) * inverse_gamma


@inlined
def add_blocks(problem: Problem, work: Workspace, rows: Array, wanted: int) -> float:
    """Fill in the curve's gradient and Fisher matrix. Returns the sum of r^T V^-1 r / gamma."""
    if wanted != VALUE:
        for a in range(problem.curve_slots):
            work.gradient[a] = 0.0
            for b in range(a + 1):
                work.fisher[a, b] = 0.0
    chi_squared = 0.0
    for block in range(problem.blocks.shape[0]):
        chi_squared += _add_block(problem, work, rows, block, wanted)
    return chi_squared


@inlined
def _has_one_gamma(problem: Problem) -> bool:
    same = True
    for gamma in problem.gammas:
        same &= gamma == problem.gammas[0]
    return same


@inlined
def log_likelihood(problem: Problem, work: Workspace, wanted: int) -> float:
    """ln L~ at work.trial, whose curve is in work.rows; NaN if V is not positive definite.

    It also fills in work.gradient and work.fisher, as far as they are wanted.
    """
    noise = work.noise
    rows = work.rows
    first_noise_slot = problem.curve_slots
    chi_squared = np.nan  # until it is known
    changed = set_noise(problem, work)
    if not problem.chain.size:
        for dataset in range(problem.noise_kinds.size):
            weigh_dataset(noise, dataset)
    else:
        # While the noise is fixed, one factorisation serves every evaluation.
        noise_varies = (
            wanted != VALUE and problem.free.size > 0 and problem.free[-1] >= first_noise_slot
        )
        if changed or noise_varies:
            plain_chi_squared = call(
                problem.solver[FACTORISE], noise, as_int(wanted if noise_varies else VALUE)
            )
            if not plain_chi_squared >= 0:
                noise.theta[first_noise_slot] = np.nan  # so that the next call factorises again
                return np.nan
            if wanted == VALUE and _has_one_gamma(problem):
                chi_squared = plain_chi_squared / problem.gammas[0]
        if math.isnan(chi_squared):
            rows = work.whitened
            innovate_rows(problem, work.rows[: first_noise_slot + 1], noise, work.panel, rows)
    if math.isnan(chi_squared):
        chi_squared = add_blocks(problem, work, rows, wanted)
    if wanted == FISHER:
        for a in range(work.trial.size):
            for b in range(a):
                work.fisher[b, a] = work.fisher[a, b]
    add_shared_jitter_slopes(problem, work)
    log_weights = sum_of_log_weights(problem, noise.weight)
    return compiled_log_density(log_weights, chi_squared, problem.points)
