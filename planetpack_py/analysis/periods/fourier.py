"""Sums of w z, w y z and w z^2 over the points, with z = exp(2 pi i f t), on an even grid."""

import functools

import numpy as np

from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.periods import fourier
from planetpack_py.kernels.periods.fourier import SHARPNESS, SPREAD

_HALF = 128  # frequencies on each side of one at which the phases are worked out
_MOST_DIRECT = 600  # points; above this a non-uniform FFT is faster
_LARGEST_FFT = 1 << 19  # frequencies in one transform


@functools.lru_cache(maxsize=4)
def _correction(count: int, cells: int) -> np.ndarray:
    """Undoes the spreading kernel and its offset, at modes from -count // 2 on."""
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
    from scipy import fft

    count = out.shape[1]
    cells, half = fft.next_fast_len(2 * count + 4 * SPREAD), count // 2
    grids = np.zeros((3, 2, cells + SPREAD))
    fourier.spread(points, low + half * step, step, grids)
    grids[..., :SPREAD] += grids[..., cells:]
    values = np.empty((3, cells), complex)
    values.real, values.imag = grids[:, 0, :cells], grids[:, 1, :cells]
    values = fft.ifft(values, norm="forward", overwrite_x=True, workers=threads)
    sums = np.concatenate((values[:, cells - half :], values[:, : count - half]), axis=1)
    sums *= _correction(count, cells)
    out[::2], out[1::2] = sums.real, sums.imag


def _by_products(points: np.ndarray, low: float, step: float, out: np.ndarray) -> None:
    """A term is its value at a block's middle times a table, so the sums are matrix products."""
    time, blocks = points[0], out.shape[1] // (2 * _HALF)
    table, middles = np.empty((_HALF, 2, time.size)), np.empty((blocks, 2, time.size))
    products = np.empty((blocks, 2, _HALF, 2))
    for row, (multiple, factor) in enumerate(((1, points[1]), (1, points[2]), (2, points[1]))):
        if row != 1:
            first = low + (_HALF - 0.5) * step
            fourier.waves(time, multiple * step / 2, multiple * step, table)
            fourier.waves(time, multiple * first, multiple * 2 * _HALF * step, middles)
        terms = (middles * factor).reshape(-1, time.size)
        np.matmul(terms, table.reshape(-1, time.size).T, products.reshape(len(terms), -1))
        fourier.unfold(products, out[2 * row : 2 * row + 2])


def trigonometric_sums(points: np.ndarray, grid: np.ndarray, workers: Workers) -> np.ndarray:
    """(6, at least grid.size): the real and imaginary part of each sum.

    points is (3, padded): centred times, w and w y.
    """
    step = float(grid[-1] - grid[0]) / max(grid.size - 1, 1)
    parts = []
    for start in range(0, grid.size, _LARGEST_FFT):
        workers.progress("periodogram", start / grid.size)
        out = np.empty((6, -(-min(_LARGEST_FFT, grid.size - start) // (2 * _HALF)) * 2 * _HALF))
        low = float(grid[0]) + start * step
        if points.shape[1] > _MOST_DIRECT:
            _by_transform(points, low, step, out, workers.threads)
        else:
            _by_products(points, low, step, out)
        parts.append(out)
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
