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
_WELL_POSED = 2e-3  # the normal matrix's determinant over its trace
_LEAST_DETERMINANT = 1e-9
_LANES = np.arange(16.0)


@kernel
def waves(time: Array, low: float, step: float, out: Array) -> None:
    """Fill out (frequencies, 2, padded) with cos and sin of 2 pi f t, at f = low + k step."""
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
        real, imaginary = products[block, 0], products[block, 1]
        middle = (2 * block + 1) * half
        for j in range(half):
            real_cos, real_sin = real[j, 0], real[j, 1]
            imag_cos, imag_sin = imaginary[j, 0], imaginary[j, 1]
            above, below = as_index(middle + j), as_index(middle - 1 - j)
            out[0, above], out[1, above] = real_cos - imag_sin, imag_cos + real_sin
            out[0, below], out[1, below] = real_cos + imag_sin, imag_cos - real_sin


@kernel
def sums_at(points: Array, frequencies: Array, out: Array) -> None:
    """Fill out (6, frequencies) with the real and imaginary parts of three sums, taken directly.

    They are the sums of w z, w y z and w z^2, where z is exp(2 pi i f t). `points` is (3, padded):
    the time t, the weight w, and w y.
    """
    for k in range(frequencies.size):
        wc = ws = yc = ys = cc = cs = fill8(0.0)
        for i in range(0, points.shape[1], 8):
            c, s = cos_sin(load8(points, (0, i)) * frequencies[k])
            w = load8(points, (1, i))
            y = load8(points, (2, i))
            wc, ws = wc + c * w, ws + s * w
            yc, ys = yc + c * y, ys + s * y
            cc, cs = cc + (c * c - s * s) * w, cs + c * s * w
        out[0, k], out[1, k] = total(wc), total(ws)
        out[2, k], out[3, k] = total(yc), total(ys)
        out[4, k], out[5, k] = total(cc), 2 * total(cs)


@kernel
def spread(points: Array, middle: float, step: float, grids: Array) -> None:
    """Spread the terms of the sums of `sums_at` onto grids (3, 2, cells + SPREAD) for an FFT.

    The FFT then gives the sums at frequencies `step` apart, around the frequency `middle`.
    """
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
                # Rows 0 and 1 are at the frequency, and row 2 at twice the frequency.
                for row in range(2 * multiple - 2, multiple + 1):
                    weighted = shape * points[2 if row == 1 else 1, i]
                    store(grids, (row, 0, cell), load16(grids, (row, 0, cell)) + weighted * c)
                    store(grids, (row, 1, cell), load16(grids, (row, 1, cell)) + weighted * s)
                c, s = c * c - s * s, 2 * c * s


@kernel
def explained(sums: Array, floating: bool, scale: float, out: Array) -> None:
    """Write the generalised Lomb-Scargle power into `out`: Zechmeister & Kuerster 2009, eq. 5.

    `sums` is as `sums_at` gives it, for weights that sum to one and data of zero mean, and `scale`
    is 1 / YY. Without `floating`, the mean is not fitted. The power is NaN where rounding spoils
    it.
    """
    for k in range(out.size):
        c, s = sums[0, k] * floating, sums[1, k] * floating
        yc, ys = sums[2, k], sums[3, k]
        cc, ss = 0.5 + 0.5 * sums[4, k] - c * c, 0.5 - 0.5 * sums[4, k] - s * s
        cs = 0.5 * sums[5, k] - c * s
        determinant = cc * ss - cs * cs
        gain = (ss * yc * yc + cc * ys * ys - 2 * cs * yc * ys) / determinant
        gain = min(max(gain * scale, 0.0), 1.0)
        out[k] = gain if determinant > _WELL_POSED * (cc + ss) + _LEAST_DETERMINANT else math.nan
