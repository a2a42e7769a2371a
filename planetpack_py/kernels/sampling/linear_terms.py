"""The plain likelihood, with the linear terms drawn from their conditional distribution.

A draw's weight is the likelihood times the terms' prior, over the density from which they were
drawn. It is an unbiased estimate of the likelihood with them integrated out. Under a normal or a
wide uniform prior it is all but exact, and a chain that uses it is exact in any case: this is the
pseudo-marginal method of Andrieu & Roberts 2009, Ann. Statist. 37, 697.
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
from planetpack_py.kernels.fitting.problem import CORRECTED, FACTORISE, STUDENT, Problem, Workspace
from planetpack_py.kernels.jit.decorators import Array, as_int, inlined, kernel
from planetpack_py.kernels.jit.elementary import TURN
from planetpack_py.kernels.jit.lanes import load8, store
from planetpack_py.kernels.jit.pointers import call, call_with_three, is_seldom_set
from planetpack_py.kernels.noise.covariance import VALUE
from planetpack_py.kernels.noise.residual_law import compiled_log_density
from planetpack_py.kernels.noise.white import weigh_dataset

# The columns of `LinearTerms.priors`: a prior's ends, the log of its density at its centre, and
# its CURVATURE 1 / sigma^2, which is zero if it is uniform. DRAW_CURVATURE is the curvature that
# the draws assume, and is never zero.
PRIOR_LOW, PRIOR_HIGH, LOG_DENSITY, PRIOR_CENTRE, CURVATURE, DRAW_CURVATURE = range(6)


class LinearTerms(NamedTuple):
    """The linear terms that are drawn afresh at each step, with their priors."""

    slots: Array  # (terms,) their places in theta
    priors: Array  # (terms, 6)
    scratch: Array  # (terms + 2, terms + 1); its last entry gets the likelihood of the draw
    gram_rows: Array  # 0, 1, 2...: the linear basis and one row more, up to a whole Gram tile


@inlined
def _normal_equations(problem: Problem, work: Workspace, gram_rows: Array) -> bool:
    """Put in work.gram the products x^T V^-1 y of the linear basis and, after it, the residuals.

    Returns whether V is positive definite.
    """
    noise = work.noise
    rows = work.rows
    count = problem.basis.shape[0]
    changed = set_noise(problem, work)
    for i in range(0, rows.shape[1], 8):
        store(rows, (count, i), load8(rows, (problem.curve_slots, i)))
    if not problem.chain.size:
        if changed:
            for dataset in range(problem.noise_kinds.size):
                weigh_dataset(noise, dataset)
    else:
        if changed and not call(problem.solver[FACTORISE], noise, as_int(VALUE)) >= 0:
            noise.theta[problem.curve_slots] = np.nan  # so that the next call factorises again
            return False
        innovate_rows(problem, rows[: count + 1], noise, work.panel, work.whitened)
        rows = work.whitened
    weighted_gram(rows, gram_rows, noise.weight, as_int(0), rows.shape[1], work.gram)
    return True


@inlined
def _factor(terms: LinearTerms, gram: Array, residual_row: int, theta: Array) -> None:
    """Put in terms.scratch the Cholesky factor L of the terms' conditional precision matrix.

    The row after it gets L^-1 times the right side of the normal equations.
    """
    slots = terms.slots
    factor = terms.scratch
    size = terms.slots.size
    for a in range(size + 1):
        for b in range(min(a + 1, size)):
            if a == size:
                value = gram[residual_row, slots[b]] + terms.priors[b, DRAW_CURVATURE] * (
                    terms.priors[b, PRIOR_CENTRE] - theta[slots[b]]
                )
            else:
                value = gram[slots[a], slots[b]] + (
                    terms.priors[a, DRAW_CURVATURE] if a == b else 0.0
                )
            for k in range(b):
                value -= factor[a, k] * factor[b, k]
            factor[a, b] = math.sqrt(value) if a == b else value / factor[b, b]


@kernel
def weigh(
    problem: Problem, work: Workspace, terms: LinearTerms, normals: Array, given: Array
) -> float:
    """Draw the linear terms into work.trial, and return the log-weight, or -inf if it is zero.

    work.rows must hold the residuals at work.trial. The terms are made from the standard normal
    draws `normals`, unless `given` is not empty: it is then a theta whose terms are used instead.
    The log-likelihood is left in terms.scratch[-1, -1]. Under Student's t no terms are drawn.
    """
    if is_seldom_set(problem.solver[STUDENT]):
        loglik = call_with_three(problem.solver[STUDENT], problem, work, as_int(CORRECTED))
        terms.scratch[-1, -1] = loglik
        return loglik if abs(loglik) < np.inf else -np.inf
    if not _normal_equations(problem, work, terms.gram_rows):
        return -np.inf
    slots = terms.slots
    factor = terms.scratch
    size = terms.slots.size
    gram = work.gram
    residual_row = problem.basis.shape[0]
    step = factor[size + 1]
    log_weight = 0.0
    _factor(terms, gram, residual_row, work.trial)
    chi_squared = gram[residual_row, residual_row]
    # Back substitution in L^T step = L^-1 right side + normals, with chi^2 updated on the way.
    for a in range(size - 1, -1, -1):
        known = -factor[size, a]
        prior = terms.priors[a]
        for b in range(a + 1, size):
            known += factor[b, a] * step[b]
        if given.size:
            step[a] = given[slots[a]] - work.trial[slots[a]]
        else:
            step[a] = (normals[a] - known) / factor[a, a]
        chi_squared += step[a] * (
            gram[slots[a], slots[a]] * step[a] - 2 * gram[residual_row, slots[a]]
        )
        for b in range(a + 1, size):
            chi_squared += 2 * step[a] * step[b] * gram[slots[b], slots[a]]
        work.trial[slots[a]] += step[a]
        if not prior[PRIOR_LOW] <= work.trial[slots[a]] <= prior[PRIOR_HIGH]:
            return -np.inf
        log_weight += (
            prior[LOG_DENSITY]
            - 0.5 * prior[CURVATURE] * (work.trial[slots[a]] - prior[PRIOR_CENTRE]) ** 2
        )
        log_weight += 0.5 * (known + factor[a, a] * step[a]) ** 2 - math.log(factor[a, a])
    log_weights = sum_of_log_weights(problem, work.noise.weight)
    step[size] = compiled_log_density(log_weights, chi_squared, problem.points)
    log_weight += step[size] + 0.5 * size * math.log(TURN)
    return log_weight if abs(log_weight) < np.inf else -np.inf
