"""The terms that normal priors and soft bounds add to a fit's log-likelihood."""

import math

import numpy as np

from planetpack_py.kernels.fitting.problem import Problem, Workspace
from planetpack_py.kernels.jit.decorators import helper
from planetpack_py.kernels.noise.covariance import FISHER, VALUE
from planetpack_py.kernels.orbits.charts import star_mass_slot
from planetpack_py.kernels.orbits.quantities import DEPENDS_FROM

# The columns of `Problem.prior_settings`. A prior is flat within SLACK of its CENTRE, and normal
# beyond that, with the standard deviation ERROR. CYCLE is as in `evaluate_quantities`.
CENTRE, CYCLE, ERROR, SLACK = range(4)


@helper
def add_prior_terms(problem: Problem, work: Workspace, wanted: int) -> float:
    """Return the priors' log-density, less its constant, and add the wanted derivatives.

    The quantities and their derivatives are read from work.prior_slopes, and the results go to
    work.gradient and work.fisher. A prior on a parameter of the curve is weighted by 1 / gamma, as
    the points are.
    """
    result = 0.0
    value_column = work.trial.size
    fitted_slots = star_mass_slot(work.trial)  # all those before the star's mass
    for row in range(problem.prior_recipes.shape[0]):
        slopes = work.prior_slopes[row]
        prior = problem.prior_settings[row]
        deviation = slopes[value_column] - prior[CENTRE]
        if abs(deviation) < prior[SLACK]:
            continue
        deviation -= math.copysign(prior[SLACK], deviation)
        weight = prior[ERROR] ** -2
        if problem.prior_recipes[row, DEPENDS_FROM] < problem.curve_slots:
            weight /= problem.gammas[0]
        result -= 0.5 * weight * deviation * deviation
        if wanted == VALUE:
            continue
        for a in range(fitted_slots):
            if not 0 < abs(slopes[a]) < np.inf:
                continue
            work.gradient[a] -= weight * deviation * slopes[a]
            if wanted == FISHER:
                for b in range(fitted_slots):
                    finite = abs(slopes[b]) < np.inf
                    work.fisher[a, b] += weight * slopes[a] * slopes[b] if finite else 0.0
    return result
