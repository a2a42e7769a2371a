"""One orbit's likelihood, integrated over its amplitude and omega: Cumming & Dragomir 2010."""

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
_STRATA = np.arange(8) / 8


class Marginal(NamedTuple):
    misfit: float  # chi^2 of the base model
    freedom: float  # N less the base model's parameters, or zero if the noise scale is known
    low: float  # the prior's range of K
    high: float


@inlined
def _log_ratio(marginal: Marginal, gain: float) -> float:
    """The likelihood over the base model's, for a fall in chi^2: eq. 19, or eq. B2."""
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
def _best(
    sums: Array, marginal: Marginal
) -> tuple[float, float, float, float, float, float, float]:
    """The best amplitudes, kept within reach of the prior by a weak ridge; their gain; the noise
    variance there; and the normal matrix's diagonal and determinant."""
    unit = marginal.misfit / marginal.freedom if marginal.freedom else 1.0
    ridge = unit / (marginal.high * marginal.high) + RIDGE * (sums[0] + sums[2])
    uu, us, ss, yu, ys = sums[0] + ridge, sums[1], sums[2] + ridge, sums[3], sums[4]
    determinant = max(uu * ss - us * us, ridge * ridge)
    a, b = (ss * yu - us * ys) / determinant, (uu * ys - us * yu) / determinant
    size = math.hypot(a, b)
    if size > marginal.high:
        a, b = a * marginal.high / size, b * marginal.high / size
    gain = _gain_at(sums, a, b)
    if marginal.freedom:
        unit = max(marginal.misfit - gain, LEAST_MISFIT * marginal.misfit) / marginal.freedom
    return a, b, gain, unit, uu, ss, determinant


@kernel
def rough_odds(sums: Array, marginal: Marginal, out: Array) -> None:
    """A smooth guess at each node's ln odds, to decide where to look: the best fit, less Occam."""
    for index in range(out.size):
        a, b, gain, unit, _, _, determinant = _best(sums[index], marginal)
        area = unit / math.sqrt(determinant)
        out[index] = _log_ratio(marginal, gain) + math.log(area / (a * a + b * b + area))


@kernel
def integrate_amplitudes(sums: Array, shifts: Array, marginal: Marginal, out: Array) -> None:
    """out[node] = ln odds under the log-uniform prior, then K and omega of a posterior draw.

    Eight lattice points cover the prior and eight the likelihood's peak. Weighted by the sum of
    both densities, they hold for a signal of any strength, and the random shifts leave no bias.
    """
    reach = math.log(marginal.high / marginal.low)
    for index in range(out.shape[0]):
        row, shift = sums[index], shifts[index]
        a0, b0, best_gain, unit, uu, ss, determinant = _best(row, marginal)
        # The Cholesky factor of the amplitudes' covariance.
        first, second = math.sqrt(unit * ss / determinant), math.sqrt(unit / ss)
        shear = -row[1] / ss * first
        cosines, sines = cos_sin(load8(_STRATA, 0) * 3.0 + shift[0])
        top, running = _log_ratio(marginal, best_gain), 0.0
        drawn_a, drawn_b, luck = a0, b0, shift[2]
        for point in range(16):
            c, s = lane(cosines, point % 8), lane(sines, point % 8)
            depth = (point % 8 + shift[1]) / 8
            if point < 8:
                size = marginal.low * math.exp(reach * depth)
                a, b = size * c, size * s
            else:
                size = math.sqrt(_TAIL / math.sqrt(1 - depth) - _TAIL)
                a, b = a0 + size * first * c, b0 + size * (shear * c + second * s)
            square = a * a + b * b
            if not marginal.low**2 <= square <= marginal.high**2:
                continue
            x = (a - a0) / first
            y = (b - b0 - shear * x) / second
            peak = 1 / ((1 + (x * x + y * y) / _TAIL) ** 3 * first * second)
            height = _log_ratio(marginal, _gain_at(row, a, b))
            if running == 0 or height > top:
                running, top = running * math.exp(min(top - height, 0.0)), height
            weight = math.exp(height - top) / (8 * (1 + peak * square * reach))
            running += weight
            # One uniform number, rescaled as it is used, picks a point in proportion to its weight.
            chance = weight / running
            if luck < chance:
                drawn_a, drawn_b, luck = a, b, luck / chance
            else:
                luck = (luck - chance) / (1 - chance)
        out[index, 0] = top + math.log(running)
        out[index, 1], out[index, 2] = (
            math.hypot(drawn_a, drawn_b),
            math.atan2(-drawn_b, drawn_a) * 360 / TURN,
        )
