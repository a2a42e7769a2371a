"""Sums of w z, w y z and w z^2 over the points, with z = exp(2 pi i f t), on an even grid."""

import functools
import math

import numpy as np

from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.periods import fourier
from planetpack_py.kernels.periods.fourier import SHARPNESS, SPREAD

_HALF_BLOCK = 128  # frequencies on each side of one at which the phases are computed
_FREQUENCY_BLOCK = 2 * _HALF_BLOCK
_MOST_POINTS_FOR_PRODUCTS = 600  # above this a non-uniform FFT is faster than matrix products
_LARGEST_FFT = 1 << 19  # frequencies in one transform


@functools.lru_cache(maxsize=4)
def _deconvolution(count: int, cells: int) -> np.ndarray:
    """The factors that undo the spreading kernel and its offset, at `count` modes about zero."""
    # The kernel's own transform, by the trapezoid rule on a grid fine enough to alias nothing.
    offsets = np.arange(-SPREAD, SPREAD + 1)
    samples = np.zeros(2 * cells)
    samples[offsets] = np.exp(SHARPNESS * (np.sqrt(1 - (offsets / SPREAD) ** 2) - 1)) / 2
    modes = np.arange(count) - count // 2
    shift = np.exp(2j * np.pi * modes * (1 - SPREAD // 2) / cells)
    return shift / np.fft.rfft(samples).real[np.abs(modes)]


def _by_transform(
    points: np.ndarray, low: float, step: float, out: np.ndarray, threads: int
) -> None:
    """Fill `out` with the sums at the frequencies low + k step, by a non-uniform FFT."""
    from scipy import fft

    count = out.shape[1]
    half = count // 2
    cells = fft.next_fast_len(2 * count + 4 * SPREAD)
    grids = np.zeros((3, 2, cells + SPREAD))
    fourier.spread(points, low + half * step, step, grids)
    grids[..., :SPREAD] += grids[..., cells:]
    values = np.empty((3, cells), complex)
    values.real, values.imag = grids[:, 0, :cells], grids[:, 1, :cells]
    values = fft.ifft(values, norm="forward", overwrite_x=True, workers=threads)
    sums = np.concatenate((values[:, cells - half :], values[:, : count - half]), axis=1)
    sums *= _deconvolution(count, cells)
    out[::2], out[1::2] = sums.real, sums.imag


def _by_products(points: np.ndarray, low: float, step: float, out: np.ndarray) -> None:
    """Fill `out` with the sums at the frequencies low + k step, by matrix products.

    In a block of frequencies, z is its value at the block's middle times a factor that depends
    only on the offset from there. So one table of those factors serves every block.
    """
    time, weight, weighted_values = points
    blocks = out.shape[1] // _FREQUENCY_BLOCK
    first_middle = low + (_HALF_BLOCK - 0.5) * step
    at_offsets = np.empty((_HALF_BLOCK, 2, time.size))
    at_middles = np.empty((blocks, 2, time.size))
    products = np.empty((blocks, 2, _HALF_BLOCK, 2))

    def tabulate(exponent: int) -> None:
        fourier.waves(time, exponent * step / 2, exponent * step, at_offsets)
        fourier.waves(time, exponent * first_middle, exponent * _FREQUENCY_BLOCK * step, at_middles)

    def sum_into(rows: np.ndarray, factor: np.ndarray) -> None:
        terms = (at_middles * factor).reshape(-1, time.size)
        np.matmul(terms, at_offsets.reshape(-1, time.size).T, products.reshape(len(terms), -1))
        fourier.unfold(products, rows)

    tabulate(exponent=1)
    sum_into(out[0:2], weight)
    sum_into(out[2:4], weighted_values)
    tabulate(exponent=2)
    sum_into(out[4:6], weight)


def trigonometric_sums(points: np.ndarray, grid: np.ndarray, workers: Workers) -> np.ndarray:
    """Return the real and imaginary parts of the three sums, with shape (6, at least grid.size).

    `points` has shape (3, padded points), and holds the centred times, w and w y.
    """
    step = float(grid[-1] - grid[0]) / max(grid.size - 1, 1)
    parts = []
    for start in range(0, grid.size, _LARGEST_FFT):
        workers.progress("periodogram", start / grid.size)
        blocks = math.ceil(min(_LARGEST_FFT, grid.size - start) / _FREQUENCY_BLOCK)
        out = np.empty((6, blocks * _FREQUENCY_BLOCK))
        low = float(grid[0]) + start * step
        if points.shape[1] > _MOST_POINTS_FOR_PRODUCTS:
            _by_transform(points, low, step, out, workers.threads)
        else:
            _by_products(points, low, step, out)
        parts.append(out)
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
