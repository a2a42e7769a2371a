"""The modified likelihood (Baluev 2013, eq. 8), its gradient and its Fisher matrix."""

import math

from planetpack_py.kernels.fitting.problem import Problem, Workspace
from planetpack_py.kernels.jit.decorators import Array, helper, inlined, summing
from planetpack_py.kernels.jit.lanes import fill8, lane, larger, load8, store, total
from planetpack_py.kernels.noise.exponential import WEIGHT, filter_process, innovate, white_variance

_CACHED_POINTS = 512


@summing
def _weigh(
    variance: Array,
    residual: Array,
    weight: Array,
    form: tuple[float, float, float, float],
    gamma: float,
) -> tuple[float, float]:
    """Fill in one white dataset's weights. Returns its noise parameter's score and information."""
    scale, shift, d_scale, d_shift = form
    misfit = trace = information = 0.0
    for i in range(variance.size):
        w = 1 / (scale * variance[i] + shift)
        weight[i] = w
        change = (d_scale * variance[i] + d_shift) * w
        misfit += change * w * residual[i] * residual[i]
        trace += change
        information += change * change
    return 0.5 * (misfit / gamma - trace), 0.5 * information


@helper
def _sum_of_logs(values: Array, count: int) -> float:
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
            if not 1e-100 < product < 1e100:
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


@inlined
def log_likelihood(problem: Problem, work: Workspace) -> float:
    """ln L~ at work.trial, whose curve is in work.rows. Fills in work.gradient and work.fisher."""
    first, slots = problem.curve_slots, work.trial.size
    gradient, fisher, weight = work.gradient, work.fisher, work.filter[WEIGHT]
    for a in range(first, slots):
        gradient[a] = 0.0
        for b in range(slots):
            fisher[a, b] = 0.0
    for dataset in range(problem.noise_kinds.size):
        if problem.red_process[dataset] < 0:
            slot, low, high = first + dataset, problem.starts[dataset], problem.starts[dataset + 1]
            form = white_variance(
                problem.noise_kinds[dataset],
                work.trial[slot],
                problem.harmonic_variance[dataset],
                work.sides[dataset],
            )
            gradient[slot], fisher[slot, slot] = _weigh(
                problem.variance[low:high],
                work.rows[first][low:high],
                weight[low:high],
                form,
                problem.gamma,
            )
    rows = work.rows
    if problem.chain.size:
        for process in range(problem.chain_starts.size - 1):
            filter_process(problem, work, process)
        rows = work.whitened
        for i in range(0, rows.size, 8):
            store(rows, i, load8(work.rows, i))
        innovate(problem.chain, work.filter, rows)
    weighted_gram(rows, weight, work.gram)

    inverse_gamma = 1 / problem.gamma
    for a in range(first):
        gradient[a] = work.gram[first, a] * inverse_gamma
        for b in range(a + 1):
            fisher[a, b] = work.gram[a, b] * inverse_gamma
    for a in range(slots):
        for b in range(a):
            fisher[b, a] = fisher[a, b]
    return 0.5 * (
        _sum_of_logs(weight, problem.points)
        - work.gram[first, first] * inverse_gamma
        - problem.points * math.log(2 * math.pi)
    )
