"""One orbit's likelihood, integrated over its amplitude and omega: Cumming & Dragomir 2010.

The signal is a u + b s, with a = K cos(omega) and b = -K sin(omega). A row of `sums` is a trial
orbit's uu, us, ss, yu and ys, as kernels.periods.orbit_sums gives them.
"""

import math
from typing import NamedTuple

import numpy as np

from planetpack_py.kernels.jit.decorators import (
    Array,
    inlined,
    kernel,
)
from planetpack_py.kernels.jit.elementary import TURN, cos_sin
from planetpack_py.kernels.jit.lanes import lane, load8

_TAIL = 4.0  # degrees of freedom of the Student distribution laid over the best amplitudes
RIDGE = 1e-13  # of the normal matrix's trace: its weaker direction is rounding below this
LEAST_MISFIT = 1e-15  # the share of chi^2 that rounding leaves even of a perfect fit
_STRATA = np.arange(8) / 8  # the lattice's steps, in turns


class AmplitudeProblem(NamedTuple):
    """What the integral over the amplitudes needs besides a trial orbit's sums."""

    misfit: float  # chi^2 of the base model
    freedom: float  # N less the base model's parameters, or zero if the noise scale is known
    low: float  # the prior's least K, in m/s
    high: float  # its greatest


@inlined
def _log_ratio(marginal: AmplitudeProblem, gain: float) -> float:
    """ln of the likelihood over the base model's, for a fall in chi^2: eq. 19, or eq. B2."""
    if marginal.freedom:
        return -0.5 * marginal.freedom * math.log(max(1 - gain / marginal.misfit, LEAST_MISFIT))
    return 0.5 * gain


@inlined
def _gain_at(sums: Array, a: float, b: float) -> float:
    """The fall in chi^2 at these amplitudes."""
    return 2 * (a * sums[3] + b * sums[4]) - (
        a * a * sums[0] + 2 * a * b * sums[1] + b * b * sums[2]
    )


@inlined
def _best_amplitudes(
    sums: Array, marginal: AmplitudeProblem
) -> tuple[float, float, float, float, float, float, float]:
    """The least-squares a and b, kept within reach of the prior by a weak ridge.

    Returns a, b, their fall in chi^2, the noise's variance factor there, and the normal matrix's
    uu, ss and determinant.
    """
    variance = marginal.misfit / marginal.freedom if marginal.freedom else 1.0
    ridge = variance / (marginal.high * marginal.high) + RIDGE * (sums[0] + sums[2])
    uu, us, ss = sums[0] + ridge, sums[1], sums[2] + ridge
    yu, ys = sums[3], sums[4]
    determinant = max(uu * ss - us * us, ridge * ridge)
    a = (ss * yu - us * ys) / determinant
    b = (uu * ys - us * yu) / determinant
    size = math.hypot(a, b)
    if size > marginal.high:
        a, b = a * marginal.high / size, b * marginal.high / size
    gain = _gain_at(sums, a, b)
    if marginal.freedom:
        variance = max(marginal.misfit - gain, LEAST_MISFIT * marginal.misfit) / marginal.freedom
    return a, b, gain, variance, uu, ss, determinant


@kernel
def rough_odds(sums: Array, marginal: AmplitudeProblem, out: Array) -> None:
    """Write a smooth guess at each trial orbit's ln odds into `out`, to decide where to look.

    It is the likelihood ratio of the best fit, times a rough Occam factor.
    """
    for index in range(out.size):
        a, b, gain, variance, _, _, determinant = _best_amplitudes(sums[index], marginal)
        area = variance / math.sqrt(determinant)
        out[index] = _log_ratio(marginal, gain) + math.log(area / (a * a + b * b + area))


@kernel
def integrate_amplitudes(
    sums: Array, shifts: Array, marginal: AmplitudeProblem, out: Array
) -> None:
    """Fill out (orbits, 3) with ln odds, and K (m/s) and omega (degrees) of a posterior draw.

    The prior is log-uniform in K. Eight lattice points cover the prior and eight the likelihood's
    peak. Weighted by the sum of both densities, they hold for a signal of any strength. `shifts`
    (orbits, 3) are uniform random numbers, which shift the lattice so that it leaves no bias.
    """
    log_range = math.log(marginal.high / marginal.low)
    for index in range(out.shape[0]):
        row = sums[index]
        shift = shifts[index]
        a0, b0, best_gain, variance, uu, ss, determinant = _best_amplitudes(row, marginal)
        # The Cholesky factor of the amplitudes' covariance.
        sigma_a = math.sqrt(variance * ss / determinant)
        sigma_b = math.sqrt(variance / ss)
        shear = -row[1] / ss * sigma_a
        cosines, sines = cos_sin(load8(_STRATA, 0) * 3.0 + shift[0])
        log_scale = _log_ratio(marginal, best_gain)
        weight_sum = 0.0
        drawn_a, drawn_b = a0, b0
        uniform = shift[2]
        for point in range(16):
            c, s = lane(cosines, point % 8), lane(sines, point % 8)
            quantile = (point % 8 + shift[1]) / 8
            if point < 8:
                size = marginal.low * math.exp(log_range * quantile)
                a, b = size * c, size * s
            else:
                size = math.sqrt(_TAIL / math.sqrt(1 - quantile) - _TAIL)
                a, b = a0 + size * sigma_a * c, b0 + size * (shear * c + sigma_b * s)
            square = a * a + b * b
            if not marginal.low**2 <= square <= marginal.high**2:
                continue
            x = (a - a0) / sigma_a
            y = (b - b0 - shear * x) / sigma_b
            peak_density = 1 / ((1 + (x * x + y * y) / _TAIL) ** 3 * sigma_a * sigma_b)
            log_ratio = _log_ratio(marginal, _gain_at(row, a, b))
            if weight_sum == 0 or log_ratio > log_scale:
                weight_sum = weight_sum * math.exp(min(log_scale - log_ratio, 0.0))
                log_scale = log_ratio
            weight = math.exp(log_ratio - log_scale) / (8 * (1 + peak_density * square * log_range))
            weight_sum += weight
            # One uniform number, rescaled as it is used, picks a point in proportion to its weight.
            chance = weight / weight_sum
            if uniform < chance:
                drawn_a, drawn_b = a, b
                uniform = uniform / chance
            else:
                uniform = (uniform - chance) / (1 - chance)
        out[index, 0] = log_scale + math.log(weight_sum)
        out[index, 1] = math.hypot(drawn_a, drawn_b)
        out[index, 2] = math.atan2(-drawn_b, drawn_a) * 360 / TURN
