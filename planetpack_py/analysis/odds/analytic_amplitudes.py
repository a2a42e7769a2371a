"""An orbit's likelihood, integrated over K and omega in closed form: Cumming & Dragomir 2010."""

import math

import numpy as np

from planetpack_py.kernels.periods.amplitude_integral import LEAST_MISFIT, RIDGE, AmplitudeProblem
from planetpack_py.kernels.rounding import TINY

_NO_AMPLITUDE = 1e-30  # m/s: stands in for zero, since its square and its inverse's are in range
_AMPLITUDE_NODES = 32  # of the grid from which K is drawn
_AMPLITUDE_REACH = 7  # standard errors that this grid covers, on each side of the best K


def _drawn_amplitudes(
    best: np.ndarray, error: np.ndarray, marginal: AmplitudeProblem, random: np.random.Generator
) -> np.ndarray:
    """Draw one K in m/s for each orbit from eq. 38, given its best K and the error of that."""
    from scipy.special import i0e

    best, error = best[:, None], error[:, None]
    low = np.clip(best - _AMPLITUDE_REACH * error, marginal.low, marginal.high)
    high = np.clip(best + _AMPLITUDE_REACH * error, low, marginal.high)
    # The grid is even in ln K, as the prior is, and has a random offset.
    steps = np.arange(_AMPLITUDE_NODES) + random.random(best.shape)
    grid = low * (high / low) ** (steps / _AMPLITUDE_NODES)
    log_density = np.log(i0e(grid * best / error**2)) - 0.5 * ((grid - best) / error) ** 2
    # The Gumbel-max trick picks a grid node in proportion to its density.
    drawn = (log_density + random.gumbel(size=grid.shape)).argmax(1)
    return grid[np.arange(best.size), drawn]


def analytic_amplitudes(
    sums: np.ndarray, marginal: AmplitudeProblem, random: np.random.Generator
) -> np.ndarray:
    """Return (orbits, 3): ln of each orbit's odds, a drawn K in m/s, and the best omega in degrees.

    `sums` is (orbits, 5), from `OrbitSums`. The odds follow eq. 27, or eq. B3 if the noise's scale
    is known, and take the prior's density to be everywhere what it is at the best fit.
    """
    uu, us, ss, yu, ys = sums.T
    determinant = np.maximum(uu * ss - us * us, RIDGE * (uu + ss) ** 2 + TINY)
    a = (ss * yu - us * ys) / determinant
    b = (uu * ys - us * yu) / determinant
    best = np.maximum(np.hypot(a, b), _NO_AMPLITUDE)

    # A best fit outside the prior counts only as much as the prior's nearest amplitude fits.
    allowed = best.clip(marginal.low, marginal.high)
    fall_in_chi2 = (a * yu + b * ys) * (1 - (1 - allowed / best) ** 2)
    chi2 = np.maximum(marginal.misfit - fall_in_chi2, LEAST_MISFIT * marginal.misfit)
    if marginal.freedom:
        variance_factor = chi2 / (marginal.freedom - 2)
        log_likelihood_ratio = -marginal.freedom / 2 * np.log(chi2 / marginal.misfit)
    else:
        variance_factor = np.ones(chi2.size)
        log_likelihood_ratio = (marginal.misfit - chi2) / 2

    prior_area = allowed**2 * math.log(marginal.high / marginal.low)
    occam_factor = variance_factor / np.sqrt(determinant) / prior_area
    # A nearly singular fit far above the prior would bring an area larger than all of it.
    occam_factor = np.where(best > marginal.high, np.minimum(occam_factor, 1.0), occam_factor)
    log_odds = log_likelihood_ratio + np.log(occam_factor)

    error = np.sqrt(2 * variance_factor / (uu + ss + TINY))  # sigma_K, which is sqrt(2 s^2 / N)
    amplitude = _drawn_amplitudes(best, error, marginal, random)
    return np.column_stack((log_odds, amplitude, np.degrees(np.arctan2(-b, a))))
