"""Measurements of parameters, which a fit takes beside the velocities: its normal priors."""

import math

import numpy as np

from planetpack_py.kernels.fitting.problem import Problem, Workspace
from planetpack_py.kernels.jit.decorators import helper
from planetpack_py.kernels.noise.covariance import FISHER, VALUE

CENTRE, CYCLE, ERROR, SLACK = range(4)  # the columns of problem.prior_settings
_FIRST_SLOT = 3  # of a recipe


@helper
def add_prior_terms(problem: Problem, work: Workspace, wanted: int) -> float:
    """Their log-likelihood, from work.prior_slopes. They add to the gradient and the Fisher matrix.

    One of the curve is weighted by 1 / gamma, as the points are.
    """
    result, last = 0.0, work.trial.size
    for row in range(problem.prior_recipes.shape[0]):
        slopes, given = work.prior_slopes[row], problem.prior_settings[row]
        miss = slopes[last] - given[CENTRE]
        if abs(miss) < given[SLACK]:
            continue
        miss, weight = miss - math.copysign(given[SLACK], miss), given[ERROR] ** -2
        if problem.prior_recipes[row, _FIRST_SLOT] < problem.curve_slots:
            weight /= problem.gammas[0]
        result -= 0.5 * weight * miss * miss
        for a in range(last - 1 if wanted != VALUE else 0):
            if 0 < abs(slopes[a]) < np.inf:
                work.gradient[a] -= weight * miss * slopes[a]
                for b in range(last - 1 if wanted == FISHER else 0):
                    work.fisher[a, b] += (
                        weight * slopes[a] * slopes[b] if abs(slopes[b]) < np.inf else 0.0
                    )
    return result
