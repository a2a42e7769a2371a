"""Trigonometric sums on an even frequency grid, for the classical periodograms."""

import math

import numpy as np

from planetpack_py.kernels.jit.arrays import aligned_zeros
from planetpack_py.kernels.jit.decorators import Array, allocating, as_int, kernel
from planetpack_py.kernels.jit.elementary import cos_sin
from planetpack_py.kernels.jit.lanes import fill16, lane, larger, load16, root, store

BLOCK = 64  # frequencies that share one evaluation of each point's phase
SPREAD = 16  # cells that a point is spread over
# The kernel exp(beta (sqrt(1 - z^2) - 1)) of Barnett, Magland & af Klinteberg (2019) is good to
# 1e-14 at this width, on a grid twice as fine as the frequencies need.
SHARPNESS = 2.30 * SPREAD
# Past these the sums' error of 1e-14 would be magnified beyond 1e-10 in the power.
_WELL_POSED, _LEAST_DETERMINANT = 2e-3, 1e-9
_LANES = np.arange(16.0)


@allocating
def sum_share(points: Array, low: float, step: float, out: Array, share: int, shares: int) -> None:
    """out (6, frequencies): the real and imaginary parts of the sums of w z, w y z and w z^2.

    z is exp(2 pi i f t), and points is (3, padded): t, w and w y. Within a block, z is the
    block's first value times a table, so that a term costs a few multiply-adds.
    """
    size = points.shape[1]
    table, first = aligned_zeros(size, as_int(2 * BLOCK)), aligned_zeros(as_int(2), size)
    for i in range(size):
        for j in range(0, BLOCK, 16):
            c, s = cos_sin((load16(_LANES, 0) + j) * (step * points[0, i]))
            store(table, (i, 2 * j), c)
            store(table, (i, 2 * j + 16), s)
    for start in range(share * BLOCK, out.shape[1], shares * BLOCK):
        for i in range(0, size, 16):
            c, s = cos_sin(load16(points, (0, i)) * (low + start * step))
            store(first, (0, i), c)
            store(first, (1, i), s)
        for j in range(0, BLOCK, 16):
            wc = ws = yc = ys = cc = cs = fill16(0.0)
            weight = 0.0
            for i in range(size):
                tc, ts, w = load16(table, (i, 2 * j)), load16(table, (i, 2 * j + 16)), points[1, i]
                c, s = tc * first[0, i] - ts * first[1, i], ts * first[0, i] + tc * first[1, i]
                weighted = c * w
                wc, ws, cc, cs = wc + c * w, ws + s * w, cc + weighted * c, cs + weighted * s
                yc, ys, weight = yc + c * points[2, i], ys + s * points[2, i], weight + w
            store(out, (0, start + j), wc)
            store(out, (1, start + j), ws)
            store(out, (2, start + j), yc)
            store(out, (3, start + j), ys)
            store(out, (4, start + j), 2.0 * cc - weight)
            store(out, (5, start + j), 2.0 * cs)


@kernel
def spread(points: Array, middle: float, step: float, grids: Array) -> None:
    """Spread the three sums' terms onto grids (3, 2, cells + SPREAD), ready for an FFT."""
    cells = grids.shape[2] - SPREAD
    for start in range(0, points.shape[1], 16):
        cosines, sines = cos_sin(load16(points, (0, start)) * middle)
        for i in range(start, start + 16):
            c, s = lane(cosines, i - start), lane(sines, i - start)
            for multiple in range(1, 3):
                turns = multiple * step * points[0, i]
                place = (turns - np.floor(turns)) * cells
                cell = min(int(place), cells - 1)
                z = (load16(_LANES, 0) + (cell + 1 - SPREAD // 2 - place)) * (2 / SPREAD)
                # exp(x) as the 64th power of a short Taylor series.
                x = (root(larger(1.0 - z * z, 0.0)) - 1.0) * (SHARPNESS / 64)
                shape = fill16(1.0)
                for k in range(15, 0, -1):
                    shape = shape * (x * (1 / k)) + 1.0
                for _ in range(6):
                    shape *= shape
                for row in range(2 * multiple - 2, multiple + 1):
                    weighted = shape * points[2 if row == 1 else 1, i]
                    store(grids, (row, 0, cell), load16(grids, (row, 0, cell)) + weighted * c)
                    store(grids, (row, 1, cell), load16(grids, (row, 1, cell)) + weighted * s)
                c, s = c * c - s * s, 2 * c * s


@kernel
def explained(sums: Array, floating: bool, out: Array) -> None:
    """Zechmeister & Kuerster 2009, eq. 5, times YY; NaN where rounding would spoil it.

    The weights sum to one and the data have zero mean. Without `floating`, the mean is not fitted.
    """
    for k in range(out.size):
        c, s, yc, ys = sums[0, k] * floating, sums[1, k] * floating, sums[2, k], sums[3, k]
        cc, ss = 0.5 + 0.5 * sums[4, k] - c * c, 0.5 - 0.5 * sums[4, k] - s * s
        cs = 0.5 * sums[5, k] - c * s
        determinant = cc * ss - cs * cs
        gain = (ss * yc * yc + cc * ys * ys - 2 * cs * yc * ys) / determinant
        out[k] = gain if determinant > _WELL_POSED * (cc + ss) + _LEAST_DETERMINANT else math.nan
