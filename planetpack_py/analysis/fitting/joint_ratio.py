"""The likelihood-ratio statistic Z~ where several kinds of data each have their own gamma.

Baluev 2013, eq. 14, is for one sample. Here it is applied to each, or to a mean of them.
"""

import numpy as np

from planetpack_py.analysis.fitting.by_kind import OneKind
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.statistics import likelihood_ratio
from planetpack_py.kernels.noise.residual_law import log_density
from planetpack_py.model.parameters.kinds import Role


def _ratio_of_kind(small: OneKind, large: OneKind) -> float:
    """Z~ in the points of one kind, which are the same in both fits."""
    count = int(small.points.sum())
    gammas = [
        float(x.fit.layout.problem.gammas[x.fit.data.index[x.points][0]]) for x in (small, large)
    ]
    logliks = [float(x.fit.point_logliks[x.points].sum()) for x in (small, large)]
    if large.noise_is_fitted:
        dofs = [count * (1 - gamma) for gamma in gammas]
        return likelihood_ratio(logliks[1] - logliks[0], count, *dofs)
    perfect = float(log_density(np.log(large.fit.noise.weight[large.points]).sum(), 0.0, count))
    return gammas[1] * (logliks[1] - perfect) - gammas[0] * (logliks[0] - perfect)


def joint_ratio(small: Fit, large: Fit) -> float:
    """Z~ of the larger of two nested fits over the smaller: the sum of that in each kind."""
    of_priors = (large.loglik - large.likelihood) - (small.loglik - small.likelihood)
    kinds = small.data.loaded.kinds
    return of_priors + sum(_ratio_of_kind(OneKind(small, x), OneKind(large, x)) for x in kinds)


def profile_factor(fit: Fit, names: list[str]) -> float:
    """What turns a fall in ln L~ into Z~ along a profile in which the gammas stay the same.

    It is the mean gamma of the data that determine these parameters: their variances by the
    curvature of ln L~, over those by the plain Fisher matrix.
    """
    layout = fit.layout
    gammas = layout.problem.gammas[fit.data.index]
    basis = fit.noise.whiten(fit.curve_root)
    curvature = np.eye(len(basis)) + basis * (1 / gammas - 1) @ basis.T
    factors = []
    for name, direction in zip(names, fit.error_directions(names), strict=True):
        parameter = layout.parameters[name]
        if parameter.kind.role is Role.WHITE_NOISE:
            factors.append(layout.problem.gammas[fit.data.names.index(parameter.owner)])
        elif parameter.slots[0] in layout.slots.curve and direction.any():
            factors.append(direction @ np.linalg.solve(curvature, direction))
        else:
            factors.append(layout.gamma)
    return float(np.mean(factors))


def ratio_over_truth(truth: Fit, plain_logliks: np.ndarray, logliks: np.ndarray) -> np.ndarray:
    """Z~ of fits that reached these ln L~, over true values that have these plain likelihoods."""
    gammas = truth.layout.problem.gammas[truth.data.index]
    shares = (truth.noise.whiten(truth.curve_root) ** 2).sum(0)  # each point's of the parameters
    mean_gamma = float(np.average(gammas, weights=shares)) if shares.any() else 1.0
    return mean_gamma * (logliks - plain_logliks - np.log(gammas).sum() / 2)
