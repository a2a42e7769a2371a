"""A model taken as linear, with its noise held."""

import functools
from dataclasses import dataclass

import numpy as np

from planetpack_py.analysis.fitting.covariance import Noise
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.model.data import Data

_DEPENDENT = 1e-10  # a singular value of unit rows below which they only repeat each other


def orthonormal_rows(rows: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the rows' span, which may be smaller than their number."""
    lengths = np.linalg.norm(rows, axis=1)
    if not lengths.any():
        return rows[:0]
    _, values, basis = np.linalg.svd(rows[lengths > 0] / lengths[lengths > 0, None], False)
    return basis[values > _DEPENDENT]


def project_out(basis: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return rows - rows @ basis.T @ basis


@dataclass(frozen=True)
class LinearBase:
    """All that a screen, a Bayesian integral or a period set knows of the base model."""

    data: Data
    noise: Noise
    directions: np.ndarray  # (d, N) the curve's derivatives by its free parameters
    velocity: np.ndarray  # (N,) the data less the curve

    @classmethod
    def of(cls, fit: Fit, noise: Noise | None = None) -> "LinearBase":
        return cls(fit.data, noise or fit.noise, fit.jacobian, fit.residuals)

    @functools.cached_property
    def basis(self) -> np.ndarray:
        return orthonormal_rows(self.noise.whiten(self.directions))

    @functools.cached_property
    def residuals(self) -> np.ndarray:
        """Whitened, with the base model projected out."""
        return self.unexplained(self.velocity)

    def unexplained(self, rows: np.ndarray) -> np.ndarray:
        return project_out(self.basis, self.noise.whiten(rows))

    @property
    def centre(self) -> float:
        return float(self.data.time.min() + self.data.span / 2)
