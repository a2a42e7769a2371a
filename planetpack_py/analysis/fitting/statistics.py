"""The likelihood ratio and its law: Baluev 2013, section 9."""

import math
from typing import Any, TypeVar

import numpy as np

from planetpack_py.kernels.rounding import TINY

Numbers = TypeVar("Numbers", float, np.ndarray)


def likelihood_ratio(gain: Numbers, count: int, base_dof: int, full_dof: int) -> Numbers:
    """Z~ from the rise in ln L~: Baluev 2013, eq. 14."""
    left = count - full_dof
    return left / count * gain + left / 2 * math.log((count - base_dof) / left)


def chi2_tail(z: np.ndarray | float, dof: int) -> np.ndarray:
    """The chance that chi^2 exceeds 2 z."""
    from scipy.special import gammaincc

    return np.asarray(gammaincc(dof / 2, np.maximum(z, 0)))


def binomial_error(share: Any, trials: Any) -> Any:
    """Never zero: a share of none or of all is still uncertain by about one trial."""
    return np.sqrt(np.maximum(share * (1 - share), 1 / trials) / trials)


def log10_chi2_tail(z: float, dof: int) -> float:
    return math.log10(max(float(chi2_tail(z, dof)), TINY))


def quantile(values: np.ndarray, weight: np.ndarray, levels: np.ndarray | float) -> np.ndarray:
    order = np.argsort(values)
    running = np.cumsum(weight[order])
    return np.asarray(
        np.interp(np.asarray(levels) * running[-1], running - weight[order] / 2, values[order])
    )
