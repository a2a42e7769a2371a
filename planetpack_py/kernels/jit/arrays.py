"""Arrays that whole vectors can be loaded from."""

import numpy as np

from planetpack_py.kernels.jit.decorators import Array, allocating, as_int

PADDING = 16  # values in the widest vector


@allocating
def aligned_zeros(rows: int, columns: int) -> Array:
    """A (rows, columns) array of zeros that starts on a 64-byte cache line.

    A vector load that straddles two cache lines costs two.
    """
    memory = np.zeros(rows * columns + 8)
    skip = (8 - as_int(memory.ctypes.data) // 8 % 8) % 8
    return memory[skip : skip + rows * columns].reshape(rows, columns)


def padded(rows: np.ndarray, fill: float = 0.0) -> np.ndarray:
    """A copy whose last axis is lengthened with `fill` to a whole number of vectors."""
    length = rows.shape[-1]
    out = np.full((*rows.shape[:-1], -(-length // PADDING) * PADDING), fill)
    out[..., :length] = rows
    return out
