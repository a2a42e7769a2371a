"""Heavy tails: each bin's own noise is Student's t, whose degrees of freedom are marginalised.

Student's t is a Gaussian whose variance is multiplied by a factor drawn for each point. The search
works with one Gaussian, in which each point has the factor that gives it the right pull on the
model. The evidence is then corrected point by point, as in expectation propagation (Minka 2001):
by the ratio of the true density of the point, given all the others, to the Gaussian one. That is
exact where the rest of the model is known.
"""

import math
from typing import NamedTuple

import numpy as np

from planetpack_py.analysis.search import priors

# The factors' grid is even in asinh(ln factor / 0.6): fine near 1, and out to 3,000 sigma.
_GRID = np.linspace(-2.3, 4.0, 20)
_FACTORS = np.exp(0.6 * np.sinh(_GRID))


def _factor_chances(freedom: float) -> np.ndarray:
    """The inverse-gamma distribution of the factor, on the grid."""
    density = np.cosh(_GRID) * np.exp(-freedom / 2 * (np.log(_FACTORS) + 1 / _FACTORS - 1))
    return density / density.sum()


_CHANCES = np.array([_factor_chances(freedom) for freedom in priors.TAIL_FREEDOMS])
_LOG_FREEDOM_CHANCES = np.log(priors.TAIL_CHANCES)


class Tails(NamedTuple):
    """What Student's t says of the points, each given all the others."""

    correction: float  # to the Gaussian model's log-evidence
    inflation: np.ndarray  # (N,) the factors on the white variances for the next Gaussian model
    freedom_chances: np.ndarray  # the posterior of priors.TAIL_FREEDOMS
    over_gaussian: float  # the log of the Bayes factor against the lightest tails


def weigh_tails(
    residual: np.ndarray, model_variance: np.ndarray, white: np.ndarray, inflation: np.ndarray
) -> Tails:
    """All are (N,). A residual is from the prediction of the other points, which has this variance.

    `white` is each point's own variance, and `inflation` the factors of the present Gaussian model.
    """
    inverse = 1 / (model_variance + np.multiply.outer(_FACTORS, white))
    squared = residual**2
    log_density = 0.5 * (np.log(inverse) - squared * inverse)
    peak = log_density.max(0)
    density = np.exp(log_density - peak)
    by_freedom = _CHANCES @ density + 1e-300
    logs = np.log(by_freedom).sum(1) + _LOG_FREEDOM_CHANCES
    total = float(np.logaddexp.reduce(logs))
    chances = np.exp(logs - total)
    mean_inverse = chances @ (_CHANCES @ (density * inverse) / by_freedom) + 1e-300
    matched = np.clip((1 / mean_inverse - model_variance) / white, _FACTORS[0], _FACTORS[-1])
    # Far from matching, the other points' predictions are spoilt too, and so a point is credited
    # with no more than it would have once its factor matched.
    variances = model_variance + white * np.array([inflation, matched])
    gaussian = -0.5 * float((np.log(variances) + squared / variances).min(0).sum())
    return Tails(
        correction=total + float(peak.sum()) - gaussian,
        inflation=matched,
        freedom_chances=chances,
        over_gaussian=total - float(logs[-1]) + math.log(priors.TAIL_CHANCES[-1]),
    )
