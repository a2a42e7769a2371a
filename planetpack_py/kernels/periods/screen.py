"""The Keplerian screen: the linear fit's gain at every phase of one frequency and eccentricity.

At fixed (f, e, phase) the signal is linear in u = cos(nu) + e and s = sin(nu) (Zechmeister &
Kuerster 2009, section 5). Both are tabulated so that all phases of one observation are contiguous,
and the loop over phases is float32 multiply-adds in registers.

A layer is one eccentricity. A name such as `us` is the weighted sum of u s over the points, `su`
and `sv` are those of u and of s alone, and y is the residual.
"""

from typing import NamedTuple

import numpy as np

from planetpack_py.kernels.jit.arrays import aligned_zeros
from planetpack_py.kernels.jit.decorators import Array, allocating, as_int, helper, inlined, kernel
from planetpack_py.kernels.jit.lanes import (
    WIDE_REGISTERS,
    Lanes,
    fill16,
    larger,
    largest,
    load16,
    store,
)
from planetpack_py.kernels.jit.linking import by_address
from planetpack_py.kernels.jit.parallel import Items, ParallelKernel
from planetpack_py.kernels.jit.pointers import call

FINE = 8  # table rows within one phase step
BLOCK = 32  # phases summed at once
COLUMN_GROUP = 4  # base terms projected out in one pass over the points
# Float32 sums are good to about this, so a weaker direction of the normal matrix is noise.
_GUARD = 1e-6


class Screen(NamedTuple):
    """The residuals, scaled to unit chi^2, with the base model and the tables of orbits.

    The real arrays of the points and the tables are float32, apart from the times.
    """

    time: Array  # (points,) days from the middle of the data
    points: Array  # (points, 4) weight, V^-1 residual, whether it is a velocity, and padding
    starts: Array  # (segments + 1,) where each segment, which is a dataset, begins
    segments: Array  # (segments, 2) total weight, and its inverse if the segment has a free offset
    columns: Array  # (groups, points, 4) the other base terms, orthonormal, times V^-1/2
    innovate: int  # the address of the noise solver's, for singles; zero under white noise
    factor: Array  # the solver's factorisation of the noise covariance V
    spare_rows: int  # the rows of scratch that the solver needs after the points
    ridge: float  # the inverse square of the largest amplitude wanted, or zero
    eccentricities: Array  # (layers,)
    phases: Array  # (layers,) the number of phases in each: a multiple of BLOCK
    table_starts: Array  # (layers,) where each begins in `tables`
    tables: Array  # for each layer, (FINE, 2 templates, 2 x phases)


class Scratch(NamedTuple):
    """The arrays that screening one frequency writes. Each thread needs its own."""

    offsets: Array  # (points,) each point's place in the tables
    gains: Array  # (phases,) the share of chi^2 removed at each
    block: Array  # see kernels.noise.covariance


@allocating
def new_scratch(screen: Screen) -> Scratch:
    """Scratch space that is large enough for any layer of this screen."""
    rows = screen.time.size + screen.spare_rows if screen.innovate else 0
    return Scratch(
        offsets=np.empty(screen.time.size, np.int32),
        gains=np.empty(screen.phases[screen.phases.size - 1], np.float32),
        block=aligned_zeros(rows, as_int(BLOCK)).view(np.float32),
    )


Sums = tuple[Lanes, Lanes, Lanes, Lanes, Lanes]  # uu, us, ss, yu and ys, at 16 phases


@helper
def _locate(time: Array, frequency: float, phases: int, start: int, offsets: Array) -> None:
    """Write into `offsets` where each point's mean anomaly lies in a layer's table."""
    cells = np.float64(phases * FINE)
    row_length = np.int32(4 * phases)
    for i in range(time.size):
        turns = time[i] * frequency
        cell = np.int32((turns - np.floor(turns)) * cells + 0.5)
        offsets[i] = start + (cell & (FINE - 1)) * row_length + (cell >> 3)


@inlined
def _white_sums(
    screen: Screen, offsets: Array, phase: int, gap: int, e: float
) -> tuple[Sums, Sums, Lanes, Lanes]:
    """The sums under white noise at 32 phases, with each segment's free offset projected out.

    Returns those of the first 16 phases and of the second, and then the sum of u^2 before the
    projection for each, which sets the scale of the rounding.
    """
    zero = fill16(np.float32(0))
    uu0 = us0 = ss0 = yu0 = ys0 = uu1 = us1 = ss1 = yu1 = ys1 = raw0 = raw1 = zero
    cosines, sines = screen.tables[phase:], screen.tables[phase + gap :]
    points = screen.points
    for segment in range(screen.segments.shape[0]):
        su0 = sv0 = qq0 = su1 = sv1 = qq1 = zero
        for i in range(np.uint64(screen.starts[segment]), np.uint64(screen.starts[segment + 1])):
            at = as_int(offsets[i])
            w = points[i, 0]
            y = points[i, 1]
            u, s = load16(cosines, at), load16(sines, at)
            wu = u * w
            su0, sv0, qq0, us0 = su0 + u * w, sv0 + s * w, qq0 + wu * u, us0 + wu * s
            yu0, ys0 = yu0 + u * y, ys0 + s * y
            u, s = load16(cosines, at + 16), load16(sines, at + 16)
            wu = u * w
            su1, sv1, qq1, us1 = su1 + u * w, sv1 + s * w, qq1 + wu * u, us1 + wu * s
            yu1, ys1 = yu1 + u * y, ys1 + s * y
        # s^2 = 1 - e^2 + 2 e u - u^2, which saves a sum.
        level = screen.segments[segment, 0] * (1 - e * e)
        inverse = screen.segments[segment, 1]
        uu0, us0 = uu0 + (qq0 - su0 * su0 * inverse), us0 - su0 * sv0 * inverse
        uu1, us1 = uu1 + (qq1 - su1 * su1 * inverse), us1 - su1 * sv1 * inverse
        ss0 += su0 * (2 * e) + level - qq0 - sv0 * sv0 * inverse
        ss1 += su1 * (2 * e) + level - qq1 - sv1 * sv1 * inverse
        raw0, raw1 = raw0 + qq0, raw1 + qq1
    return (uu0, us0, ss0, yu0, ys0), (uu1, us1, ss1, yu1, ys1), raw0, raw1


@inlined
def _half_sums(
    screen: Screen, offsets: Array, phase: int, gap: int, e: float
) -> tuple[Sums, Lanes]:
    """Like `_white_sums`, for the 16 phases that are all that narrow registers hold."""
    uu = us = ss = yu = ys = raw = zero = fill16(np.float32(0))
    cosines, sines = screen.tables[phase:], screen.tables[phase + gap :]
    points = screen.points
    for segment in range(screen.segments.shape[0]):
        su = sv = qq = zero
        for i in range(np.uint64(screen.starts[segment]), np.uint64(screen.starts[segment + 1])):
            at = as_int(offsets[i])
            w = points[i, 0]
            y = points[i, 1]
            u, s = load16(cosines, at), load16(sines, at)
            wu = u * w
            su, sv, qq, us = su + u * w, sv + s * w, qq + wu * u, us + wu * s
            yu, ys = yu + u * y, ys + s * y
        level = screen.segments[segment, 0] * (1 - e * e)
        inverse = screen.segments[segment, 1]
        uu, us = uu + (qq - su * su * inverse), us - su * sv * inverse
        ss += su * (2 * e) + level - qq - sv * sv * inverse
        raw += qq
    return (uu, us, ss, yu, ys), raw


@inlined
def _correlated_sums(
    screen: Screen, offsets: Array, phase: int, gap: int, block: Array
) -> tuple[Sums, Sums]:
    """The sums under correlated noise, at the first and the second 16 of 32 phases.

    The solver whitens `block`, whose columns are u and s at 16 phases, and again at the next 16.
    """
    uu0 = us0 = ss0 = yu0 = ys0 = uu1 = us1 = ss1 = yu1 = ys1 = fill16(np.float32(0))
    for i in range(offsets.size):
        at = offsets[i] + phase
        y = screen.points[i, 1]
        is_velocity = screen.points[i, 2]
        u, s = load16(screen.tables, at), load16(screen.tables, at + gap)
        yu0, ys0 = yu0 + u * y, ys0 + s * y
        store(block, (i, 0), u * is_velocity)
        store(block, (i, 16), s * is_velocity)
        u, s = load16(screen.tables, at + 16), load16(screen.tables, at + gap + 16)
        yu1, ys1 = yu1 + u * y, ys1 + s * y
        store(block, (i, 32), u * is_velocity)
        store(block, (i, 48), s * is_velocity)
    call(screen.innovate, screen.factor, block)
    for i in range(offsets.size):
        u, s = load16(block, (i, 0)), load16(block, (i, 16))
        w = screen.points[i, 0]
        uu0, us0, ss0 = uu0 + u * w * u, us0 + u * w * s, ss0 + s * w * s
        u, s = load16(block, (i, 32)), load16(block, (i, 48))
        uu1, us1, ss1 = uu1 + u * w * u, us1 + u * w * s, ss1 + s * w * s
    return (uu0, us0, ss0, yu0, ys0), (uu1, us1, ss1, yu1, ys1)


@inlined
def _gain(screen: Screen, offsets: Array, phase: int, gap: int, sums: Sums, scale: Lanes) -> Lanes:
    """The share of chi^2 removed at 16 phases, once the other base terms are projected out."""
    uu, us, ss, yu, ys = sums
    for group in range(screen.columns.shape[0]):
        u0 = u1 = u2 = u3 = s0 = s1 = s2 = s3 = fill16(np.float32(0))
        q = screen.columns[group]
        for i in range(offsets.size):
            at = offsets[i] + phase
            u, s = load16(screen.tables, at), load16(screen.tables, at + gap)
            u0, u1, u2, u3 = u0 + u * q[i, 0], u1 + u * q[i, 1], u2 + u * q[i, 2], u3 + u * q[i, 3]
            s0, s1, s2, s3 = s0 + s * q[i, 0], s1 + s * q[i, 1], s2 + s * q[i, 2], s3 + s * q[i, 3]
        uu -= u0 * u0 + u1 * u1 + u2 * u2 + u3 * u3
        us -= u0 * s0 + u1 * s1 + u2 * s2 + u3 * s3
        ss -= s0 * s0 + s1 * s1 + s2 * s2 + s3 * s3
    guard = scale * _GUARD + screen.ridge
    uu = larger(uu, 0.0) + guard
    ss = larger(ss, 0.0) + guard
    determinant = larger(uu * ss - us * us, guard * (uu + ss) * 0.5)
    return (yu * (ss * yu - 2.0 * us * ys) + uu * ys * ys) / determinant


@kernel
def screen_row(screen: Screen, layer: int, frequency: float, scratch: Scratch) -> float:
    """Write the share of chi^2 removed at each phase into scratch.gains; return the largest."""
    offsets, gains, block = scratch
    phases = screen.phases[layer]
    e = screen.eccentricities[layer]
    _locate(screen.time, frequency, phases, screen.table_starts[layer], offsets)
    best = fill16(np.float32(0))
    gap = 2 * phases  # in the tables, from u to s
    for phase in range(0, phases, BLOCK):
        if screen.innovate:
            low, high = _correlated_sums(screen, offsets, phase, gap, block)
            low_scale, high_scale = low[0] + low[2], high[0] + high[2]
        else:
            if WIDE_REGISTERS:
                low, high, low_scale, high_scale = _white_sums(screen, offsets, phase, gap, e)
            else:
                low, low_scale = _half_sums(screen, offsets, phase, gap, e)
                high, high_scale = _half_sums(screen, offsets, phase + 16, gap, e)
            low_scale, high_scale = low_scale + (1 - e * e), high_scale + (1 - e * e)
        first = _gain(screen, offsets, phase, gap, low, low_scale)
        second = _gain(screen, offsets, phase + 16, gap, high, high_scale)
        store(gains, phase, first)
        store(gains, phase + 16, second)
        best = larger(first, larger(second, best))
    return largest(best)


call_screen_row = by_address(screen_row)


@ParallelKernel
def best_gains(screen: Screen, layer: int, frequencies: Array, out: Array, items: Items) -> None:
    """At each frequency, the largest share of chi^2 that any phase of the layer removes."""
    scratch = new_scratch(screen)
    for index in items:
        out[index] = call_screen_row(screen, layer, frequencies[index], scratch)
