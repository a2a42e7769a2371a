"""The plain likelihood, with the linear terms drawn from their law given all else.

A draw's weight, the likelihood times their prior over that law, is an unbiased estimate of the
likelihood with them integrated out. Under a normal or a wide uniform prior it is all but exact, and
a chain that uses it is exact in any case: Andrieu & Roberts 2009, Ann. Statist. 37, 697.
"""

import math
from typing import NamedTuple

import numpy as np

from planetpack_py.kernels.fitting.likelihood import (
    innovate_rows,
    set_noise,
    sum_of_log_weights,
    weighted_gram,
)
from planetpack_py.kernels.fitting.problem import FACTORISE, Problem, Workspace
from planetpack_py.kernels.jit.decorators import Array, as_int, inlined, kernel
from planetpack_py.kernels.jit.elementary import TURN
from planetpack_py.kernels.jit.lanes import load8, store
from planetpack_py.kernels.jit.pointers import call
from planetpack_py.kernels.noise.covariance import VALUE
from planetpack_py.kernels.noise.residual_law import compiled_log_density
from planetpack_py.kernels.noise.white import weigh_dataset

# A term's prior: its ends, the log of its density at the CENTRE, and its curvature, which is zero
# if it is uniform. GUIDE is the curvature that the draws assume, and is never zero.
LOW, HIGH, LOG_DENSITY, CENTRE, CURVATURE, GUIDE = range(6)


class LinearTerms(NamedTuple):
    slots: Array  # (terms,)
    priors: Array  # (terms, 6)
    scratch: Array  # (terms + 2, terms + 1); its last entry gets the likelihood of the draw
    gram_rows: Array  # 0, 1, 2...: the linear basis and one row more, up to a whole Gram tile


@inlined
def _normal_equations(problem: Problem, work: Workspace, gram_rows: Array) -> bool:
    """work.gram gets the products of the linear basis and, in the next row, of the residuals."""
    noise, rows, count = work.noise, work.rows, problem.basis.shape[0]
    changed = set_noise(problem, work)
    for i in range(0, rows.shape[1], 8):
        store(rows, (count, i), load8(rows, (problem.curve_slots, i)))
    if not problem.chain.size:
        for dataset in range(problem.noise_kinds.size if changed else 0):
            weigh_dataset(noise, dataset)
    else:
        if changed and not call(problem.solver[FACTORISE], noise, as_int(VALUE)) >= 0:
            noise.theta[problem.curve_slots] = np.nan
            return False
        innovate_rows(problem, rows[: count + 1], noise, work.block, work.whitened)
        rows = work.whitened
    weighted_gram(rows, gram_rows, noise.weight, as_int(0), rows.shape[1], work.gram)
    return True


@inlined
def _factor(terms: LinearTerms, gram: Array, last: int, theta: Array) -> None:
    """Cholesky's L of the terms' precision, with L^-1 of its right side in the next row."""
    slots, factor, size = terms.slots, terms.scratch, terms.slots.size
    for a in range(size + 1):
        for b in range(min(a + 1, size)):
            if a == size:
                value = gram[last, slots[b]] + terms.priors[b, GUIDE] * (
                    terms.priors[b, CENTRE] - theta[slots[b]]
                )
            else:
                value = gram[slots[a], slots[b]] + (terms.priors[a, GUIDE] if a == b else 0.0)
            for k in range(b):
                value -= factor[a, k] * factor[b, k]
            factor[a, b] = math.sqrt(value) if a == b else value / factor[b, b]


@kernel
def weigh(
    problem: Problem, work: Workspace, terms: LinearTerms, normals: Array, given: Array
) -> float:
    """The log-weight at work.trial, whose curve is placed. The terms are put in work.trial.

    They are made from `normals`, unless `given` is a theta whose terms are to be weighed instead.
    """
    if not _normal_equations(problem, work, terms.gram_rows):
        return -np.inf
    slots, factor, size, gram = terms.slots, terms.scratch, terms.slots.size, work.gram
    last, step, weight = problem.basis.shape[0], factor[size + 1], 0.0
    _factor(terms, gram, last, work.trial)
    misfit = gram[last, last]
    for a in range(size - 1, -1, -1):
        known, prior = -factor[size, a], terms.priors[a]
        for b in range(a + 1, size):
            known += factor[b, a] * step[b]
        if given.size:
            step[a] = given[slots[a]] - work.trial[slots[a]]
        else:
            step[a] = (normals[a] - known) / factor[a, a]
        misfit += step[a] * (gram[slots[a], slots[a]] * step[a] - 2 * gram[last, slots[a]])
        for b in range(a + 1, size):
            misfit += 2 * step[a] * step[b] * gram[slots[b], slots[a]]
        work.trial[slots[a]] += step[a]
        if not prior[LOW] <= work.trial[slots[a]] <= prior[HIGH]:
            return -np.inf
        weight += (
            prior[LOG_DENSITY]
            - 0.5 * prior[CURVATURE] * (work.trial[slots[a]] - prior[CENTRE]) ** 2
        )
        weight += 0.5 * (known + factor[a, a] * step[a]) ** 2 - math.log(factor[a, a])
    log_weights = sum_of_log_weights(problem, work.noise.weight)
    step[size] = compiled_log_density(log_weights, misfit, problem.points)
    weight += step[size] + 0.5 * size * math.log(TURN)
    return weight if abs(weight) < np.inf else -np.inf
