"""The likelihood ratio and its distribution (Baluev 2013, section 9), and small statistics.

ln L~ is the modified log-likelihood, and Z~ its ratio statistic: see analysis.fitting.fit.
"""

import math
from typing import Any, TypeVar

import numpy as np

from planetpack_py.kernels.rounding import TINY

Numbers = TypeVar("Numbers", float, np.ndarray)


def likelihood_ratio(gain: Numbers, count: int, base_dof: float, full_dof: float) -> Numbers:
    """The statistic Z~ from the rise `gain` in ln L~: Baluev 2013, eq. 14.

    `count` is the number of points. The two dofs count the free parameters of the smaller and the
    larger model's curve.
    """
    freedom = count - full_dof
    return freedom / count * gain + freedom / 2 * math.log((count - base_dof) / freedom)


def chi2_tail(z: np.ndarray | float, dof: int) -> np.ndarray:
    """The probability that chi^2 with `dof` degrees of freedom exceeds 2 z."""
    from scipy.special import gammaincc

    return np.asarray(gammaincc(dof / 2, np.maximum(z, 0)))


def binomial_error(share: Any, trials: Any) -> Any:
    """The standard error of a share of successes in this many trials.

    It is never zero: a share of none or of all is still uncertain by about one trial.
    """
    return np.sqrt(np.maximum(share * (1 - share), 1 / trials) / trials)


def log10_chi2_tail(z: float, dof: int) -> float:
    """The base-10 logarithm of `chi2_tail`, which is never taken below -300."""
    return math.log10(max(float(chi2_tail(z, dof)), TINY))
