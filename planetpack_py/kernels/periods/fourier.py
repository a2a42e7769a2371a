"""Trigonometric sums on an even frequency grid, for the classical periodograms."""

import math

import numpy as np

from planetpack_py.kernels.jit.decorators import Array, as_index, kernel
from planetpack_py.kernels.jit.elementary import cos_sin
from planetpack_py.kernels.jit.lanes import (
    fill8,
    fill16,
    lane,
    larger,
    load8,
    load16,
    root,
    store,
    total,
)

SPREAD = 16  # cells that a point is spread over
# The kernel exp(beta (sqrt(1 - z^2) - 1)) of Barnett, Magland & af Klinteberg (2019) is good to
# 1e-14 at this width, on a grid twice as fine as the frequencies need.
SHARPNESS = 2.30 * SPREAD
# Past these the sums' error of 1e-14 would be magnified beyond 1e-10 in the power.
_WELL_POSED, _LEAST_DETERMINANT = 2e-3, 1e-9
_LANES = np.arange(16.0)


@kernel
def waves(time: Array, low: float, step: float, out: Array) -> None:
    """out (frequencies, 2, padded): the cosine and the sine at even steps of frequency."""
    for k in range(out.shape[0]):
        for i in range(0, time.size, 8):
            c, s = cos_sin(load8(time, i) * (low + k * step))
            store(out, (k, 0, i), c)
            store(out, (k, 1, i), s)


@kernel
def unfold(products: Array, out: Array) -> None:
    """The sums on both sides of each block's middle, from one side's: z at -f is the conjugate.

    products is (blocks, 2, half, 2): the terms' real and imaginary parts at the middle, times the
    cosine and the sine of each step from it. out is (2, blocks x 2 x half).
    """
    half = products.shape[2]
    for block in range(products.shape[0]):
        real, imaginary, middle = products[block, 0], products[block, 1], (2 * block + 1) * half
        for j in range(half):
            rc, rs, ic, into = real[j, 0], real[j, 1], imaginary[j, 0], imaginary[j, 1]
            above, below = as_index(middle + j), as_index(middle - 1 - j)
            out[0, above], out[1, above] = rc - into, ic + rs
            out[0, below], out[1, below] = rc + into, ic - rs


@kernel
def sums_at(points: Array, frequencies: Array, out: Array) -> None:
    """out (6, frequencies): the real and imaginary parts of the sums of w z, w y z and w z^2.

    z is exp(2 pi i f t), and points is (3, padded): t, w and w y.
    """
    for k in range(frequencies.size):
        wc = ws = yc = ys = cc = cs = fill8(0.0)
        for i in range(0, points.shape[1], 8):
            c, s = cos_sin(load8(points, (0, i)) * frequencies[k])
            w, y = load8(points, (1, i)), load8(points, (2, i))
            wc, ws, yc, ys = wc + c * w, ws + s * w, yc + c * y, ys + s * y
            cc, cs = cc + (c * c - s * s) * w, cs + c * s * w
        out[0, k], out[1, k], out[2, k], out[3, k] = total(wc), total(ws), total(yc), total(ys)
        out[4, k], out[5, k] = total(cc), 2 * total(cs)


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
def explained(sums: Array, floating: bool, scale: float, out: Array) -> None:
    """Zechmeister & Kuerster 2009, eq. 5, with a scale of 1 / YY; NaN where rounding spoils it.

    The weights sum to one and the data have zero mean. Without `floating`, the mean is not fitted.
    """
    for k in range(out.size):
        c, s, yc, ys = sums[0, k] * floating, sums[1, k] * floating, sums[2, k], sums[3, k]
        cc, ss = 0.5 + 0.5 * sums[4, k] - c * c, 0.5 - 0.5 * sums[4, k] - s * s
        cs = 0.5 * sums[5, k] - c * s
        determinant = cc * ss - cs * cs
        gain = (ss * yc * yc + cc * ys * ys - 2 * cs * yc * ys) / determinant
        gain = min(max(gain * scale, 0.0), 1.0)
        out[k] = gain if determinant > _WELL_POSED * (cc + ss) + _LEAST_DETERMINANT else math.nan
