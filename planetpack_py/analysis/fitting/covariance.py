"""A noise covariance V behind one interface, whichever kernel it comes from."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from planetpack_py.kernels.noise import exponential as red_noise


@dataclass(frozen=True)
class Noise:
    """Each method takes rows of points, (..., N), and returns new ones, in O(N) a row."""

    chain: np.ndarray  # see kernels.problem; empty for white noise
    coefficients: np.ndarray  # (3, N) see kernels.red_noise

    @classmethod
    def white(cls, variance: np.ndarray) -> "Noise":
        return cls(np.empty((0, 2), np.int64), np.stack((1 / variance, 0 * variance, 0 * variance)))

    @property
    def correlated(self) -> bool:
        return bool(self.chain.size)

    @property
    def weight(self) -> np.ndarray:
        """The inverse variance of each point, given those before it."""
        return self.coefficients[red_noise.WEIGHT]

    def whiten(self, rows: np.ndarray) -> np.ndarray:
        """L^-1 rows, where V = L L^T."""
        return self._filtered(red_noise.innovate, rows) * np.sqrt(self.weight)

    def whiten_transposed(self, rows: np.ndarray) -> np.ndarray:
        """L^-T rows: their products with raw points equal those of `rows` with whitened ones."""
        return self._filtered(red_noise.innovate_transposed, rows * np.sqrt(self.weight))

    def colour(self, rows: np.ndarray) -> np.ndarray:
        """L rows: unit white noise becomes this noise."""
        return self._filtered(red_noise.correlate, rows / np.sqrt(self.weight))

    def _filtered(self, recursion: Callable[..., None], rows: np.ndarray) -> np.ndarray:
        if not self.correlated:
            return rows
        out = np.array(rows, float, order="C")
        recursion(self.chain, self.coefficients, out.reshape(-1, out.shape[-1]))
        return out


def orthonormal_rows(rows: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the rows' span, which may be smaller than their number."""
    lengths = np.linalg.norm(rows, axis=1)
    if not lengths.any():
        return rows[:0]
    _, values, basis = np.linalg.svd(rows[lengths > 0] / lengths[lengths > 0, None], False)
    return basis[values > 1e-10]


def project_out(basis: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return rows - rows @ basis.T @ basis
