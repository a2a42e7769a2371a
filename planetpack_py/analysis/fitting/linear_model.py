"""A fitted model in the linear approximation, with its noise fixed.

Z~ is the log-likelihood ratio, about delta ln L: see analysis.fitting.fit.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from planetpack_py.analysis.fitting.covariance import Noise
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.prediction import orbit_signal
from planetpack_py.kernels.jit.arrays import padded
from planetpack_py.kernels.orbits.kepler import true_anomalies
from planetpack_py.kernels.rounding import ALMOST_ONE, TINY
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.parameters.slots import within

_NO_WAVE = 1e-16  # of the total weight: a wave's squared length that is rounding
_DEPENDENT = 1e-10  # a singular value of unit rows below which they only repeat each other


def orthonormal_rows(rows: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the rows' span, which may be smaller than their number."""
    lengths = np.linalg.norm(rows, axis=1)
    if not lengths.any():
        return rows[:0]
    _, values, basis = np.linalg.svd(rows[lengths > 0] / lengths[lengths > 0, None], False)
    return basis[values > _DEPENDENT]


def project_out(basis: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The rows less their projections on the orthonormal rows of `basis`."""
    return rows - rows @ basis.T @ basis


@dataclass(frozen=True)
class LinearBase:
    """The base model, to which a trial signal is added, linearised about its fit.

    It is all that a fast period search, a Bayesian integral or a period set knows of that model.
    """

    data: Data
    noise: Noise
    directions: np.ndarray  # (d, N) the curve's derivatives by its free parameters
    velocity: np.ndarray  # (N,) the data less the curve

    @classmethod
    def of(cls, fit: Fit, noise: Noise | None = None) -> "LinearBase":
        """Linearise a fit, under its own noise or under the one that is given."""
        return cls(fit.data, noise or fit.noise, fit.jacobian, fit.residuals)

    @functools.cached_property
    def basis(self) -> np.ndarray:
        """(rank, N) an orthonormal basis of the whitened directions."""
        return orthonormal_rows(self.noise.whiten(self.directions))

    @functools.cached_property
    def residuals(self) -> np.ndarray:
        """(N,) the whitened residuals, with the base model projected out."""
        return self.unexplained(self.velocity)

    def unexplained(self, rows: np.ndarray) -> np.ndarray:
        """Whiten rows (..., N), and project out what the base model can absorb."""
        return project_out(self.basis, self.noise.whiten(rows))

    def log_evidence(self) -> float:
        """The log-likelihood with the directions and the noise's scale integrated out.

        A constant that is the same for every noise is left out.
        """
        whitened = self.noise.whiten(orthonormal_rows(self.directions))
        log_determinant = np.linalg.slogdet(whitened @ whitened.T)[1]
        chi_squared = max(float(self.residuals @ self.residuals), TINY)
        return (
            self.noise.log_normalisation
            - (log_determinant + (self.data.count - len(whitened)) * math.log(chi_squared)) / 2
        )

    def waves(self, frequency: np.ndarray) -> np.ndarray:
        """(2, frequencies, N) the cosine and sine about mid-span, whitened and projected.

        The frequencies are in cycles a day.
        """
        velocities = self.data.velocities
        time = padded(velocities.time - self.centre)
        waves = np.empty((2, frequency.size * time.size))
        # At e = 0 the Kepler solver is a fast vectorised cosine and sine.
        true_anomalies(np.outer(frequency, time).ravel(), 1.0, 0.0, 0.0, *waves)
        return self.unexplained(
            self.data.from_velocities(waves.reshape(2, -1, time.size)[..., : velocities.count])
        )

    def orthonormal_waves(self, frequency: np.ndarray, harmonics: int = 1) -> np.ndarray:
        """(2 harmonics, frequencies, N) the `waves` of each frequency's harmonics, orthonormal.

        A wave that adds nothing to the base model and to those before it is all zeros.
        """
        waves = np.concatenate([self.waves(k * frequency) for k in range(1, harmonics + 1)])
        floor = _NO_WAVE * self.total_weight
        for count, wave in enumerate(waves):
            for earlier in waves[:count]:
                wave -= np.einsum("ij,ij->i", earlier, wave)[:, None] * earlier
            square = np.einsum("ij,ij->i", wave, wave)
            wave *= ((square > floor) / np.sqrt(np.maximum(square, floor)))[:, None]
        return waves

    def power(self, share: np.ndarray, added: int = 2) -> np.ndarray:
        """Z~ of a signal with `added` parameters that removes this share of chi^2.

        It assumes that refitting the noise would change only its scale.
        """
        freedom = self.data.count - len(self.basis) - added
        return -freedom / 2 * np.log1p(-np.minimum(share, ALMOST_ONE))

    @property
    def total_weight(self) -> float:
        """The sum of the velocities' weights, in (m/s)^-2."""
        return float(self.noise.weight[: self.data.velocities.count].sum())

    @property
    def centre(self) -> float:
        """The time at the middle of the data's span, in days."""
        return float(self.data.time.min() + self.data.span / 2)


def planet_alone(fit: Fit, planet: str) -> LinearBase:
    """The residuals with the planet back in them, and the rest of the model taken as linear."""
    own = within(fit.layout.free[: fit.dof], fit.layout.slots.orbit(planet).span)
    curve = orbit_signal(fit.model.orbit(planet), fit.data)
    return LinearBase(fit.data, fit.noise, fit.jacobian[~own], fit.residuals + curve)
