"""One orbit's likelihood, integrated over its amplitude and omega: Cumming & Dragomir 2010."""

import math
from typing import NamedTuple

import numpy as np

from planetpack_py.kernels.fitting.problem import aligned_zeros
from planetpack_py.kernels.jit.decorators import (
    Array,
    allocating,
    as_int,
    inlined,
    kernel,
    parallel,
    prange,
)
from planetpack_py.kernels.jit.lanes import fill8, lane, load8, store, total
from planetpack_py.kernels.jit.linking import by_address
from planetpack_py.kernels.noise.exponential import WEIGHT, innovate
from planetpack_py.kernels.orbits.kepler import TURN, cos_sin, true_anomalies

_TAIL = 4.0  # degrees of freedom of the Student distribution laid over the best amplitudes
_STRATA = np.arange(8) / 8


class Projection(NamedTuple):
    time: Array  # (padded,)
    rows: Array  # (1 + d, padded) the residuals and the base's orthonormal basis, times V^-1/2
    chain: Array
    coefficients: Array  # (3, padded)


class Marginal(NamedTuple):
    misfit: float  # chi^2 of the base model
    freedom: float  # N less the base model's parameters, or zero if the noise scale is known
    low: float  # the prior's range of K
    high: float


@allocating
def node_sums_share(
    projection: Projection, nodes: Array, out: Array, share: int, shares: int
) -> None:
    """Eqs. 20 and 43, with the base model projected out in place of the mean (Appendix A)."""
    size, rows = projection.time.size, projection.rows
    wave = aligned_zeros(as_int(2), size)
    for index in range(nodes.shape[0] * share // shares, nodes.shape[0] * (share + 1) // shares):
        e = nodes[index, 1]
        true_anomalies(projection.time, nodes[index, 0], nodes[index, 2], e, wave[0], wave[1])
        uu = us = ss = 0.0
        for row in range(rows.shape[0]):
            along_u = along_s = fill8(0.0)
            for i in range(0, size, 8):
                along_u += (load8(wave, (0, i)) + e) * load8(rows, (row, i))
                along_s += load8(wave, (1, i)) * load8(rows, (row, i))
            a, b = total(along_u), total(along_s)
            if row:
                uu, us, ss = uu - a * a, us - a * b, ss - b * b
            else:
                out[index, 3], out[index, 4] = a, b
        for i in range(0, size, 8):
            store(wave, (0, i), load8(wave, (0, i)) + e)
        innovate(projection.chain, projection.coefficients, wave)
        cross = square_u = square_s = fill8(0.0)
        for i in range(0, size, 8):
            u, s, w = (
                load8(wave, (0, i)),
                load8(wave, (1, i)),
                load8(projection.coefficients, (WEIGHT, i)),
            )
            square_u, cross, square_s = (
                square_u + u * w * u,
                cross + u * w * s,
                square_s + s * w * s,
            )
        out[index, 0], out[index, 2] = (
            max(uu + total(square_u), 0.0),
            max(ss + total(square_s), 0.0),
        )
        out[index, 1] = us + total(cross)


_node_sums_share = by_address(node_sums_share)


@parallel
def node_sums(projection: Projection, nodes: Array, out: Array, shares: int) -> None:
    for share in prange(shares):
        _node_sums_share(projection, nodes, out, as_int(share), shares)


@inlined
def _log_ratio(marginal: Marginal, gain: float) -> float:
    """The likelihood over the base model's, for a fall in chi^2: eq. 19, or eq. B2."""
    if marginal.freedom:
        return -0.5 * marginal.freedom * math.log(max(1 - gain / marginal.misfit, 1e-15))
    return 0.5 * gain


@inlined
def _best(
    sums: Array, marginal: Marginal
) -> tuple[float, float, float, float, float, float, float]:
    """The best amplitudes, kept within reach of the prior by a weak ridge; their gain; the noise
    variance there; and the normal matrix's diagonal and determinant."""
    unit = marginal.misfit / marginal.freedom if marginal.freedom else 1.0
    ridge = unit / (marginal.high * marginal.high) + 1e-13 * (sums[0] + sums[2])
    uu, us, ss, yu, ys = sums[0] + ridge, sums[1], sums[2] + ridge, sums[3], sums[4]
    determinant = max(uu * ss - us * us, ridge * ridge)
    a, b = (ss * yu - us * ys) / determinant, (uu * ys - us * yu) / determinant
    size = math.hypot(a, b)
    if size > marginal.high:
        a, b = a * marginal.high / size, b * marginal.high / size
    gain = 2 * (a * yu + b * ys) - (a * a * sums[0] + 2 * a * b * us + b * b * sums[2])
    if marginal.freedom:
        unit = max(marginal.misfit - gain, 1e-15 * marginal.misfit) / marginal.freedom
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
        top, running, drawn_a, drawn_b, luck = (
            _log_ratio(marginal, best_gain),
            0.0,
            a0,
            b0,
            shift[2],
        )
        for point in range(16):
            c, s, depth = (
                lane(cosines, point % 8),
                lane(sines, point % 8),
                (point % 8 + shift[1]) / 8,
            )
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
            gain = 2 * (a * row[3] + b * row[4]) - (
                a * a * row[0] + 2 * a * b * row[1] + b * b * row[2]
            )
            height = _log_ratio(marginal, gain)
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
