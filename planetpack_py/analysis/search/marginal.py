"""The evidence at given sizes of the noise, with the linear terms and the orbits marginalised.

A linear term with a normal prior is integrated out exactly. An orbit is integrated by Laplace's
method, as five more linear terms: the derivatives of its curve.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from planetpack_py.analysis.search import priors
from planetpack_py.analysis.search.hypothesis import Hypothesis, Planet, log_system_prior
from planetpack_py.analysis.search.noise_model import NoiseModel
from planetpack_py.analysis.search.series import Series
from planetpack_py.analysis.search.tails import Tails, weigh_tails
from planetpack_py.kernels.jit.arrays import padded
from planetpack_py.kernels.noise.residual_law import log_density
from planetpack_py.kernels.observables.interface import BlockView
from planetpack_py.kernels.observables.velocity import subtract_velocities
from planetpack_py.kernels.orbits.charts import CARTESIAN, ORBIT_SLOTS, Orbits

_OFF = -8.0  # the logarithm of the amplitude, in m/s, of a part that is switched off
_FLAT = 1e6  # m/s: the width of the prior of the user's own terms
# Laplace's method must not credit an orbit with more volume than its prior has. These widths bound
# ln P, ln K and the longitude, where the data do not.
_LOG_PERIOD_WIDTH = 0.5
_LOG_AMPLITUDE_WIDTH = 1.0
_LONGITUDE_WIDTH = math.sqrt(2 * math.pi)
_FIXED_WIDTH = 1e-9  # in ln P, of a period that is fixed
_LEAST_SIGNAL_TO_NOISE = 3.0
_NOTHING = np.zeros((0, 0), np.int64)


def inverse_root(matrix: np.ndarray) -> np.ndarray:
    """L^-1, where the positive definite matrix is L L^T. It is NaN if there is no such L."""
    if not matrix.size:
        return matrix
    factor, failed = lapack.dpotrf(matrix, lower=True)
    return np.full(matrix.shape, np.nan) if failed else lapack.dtrtri(factor, lower=True)[0]


def orbit_rows(series: Series, planets: tuple[Planet, ...]) -> np.ndarray:
    """(5 planets + 1, N): the curve's derivatives by the elements, then the values less it."""
    time = padded(series.time)
    last = ORBIT_SLOTS * len(planets)
    rows = np.zeros((last + 1, time.size))
    theta = np.array([x for planet in planets for x in planet.elements], float)
    block = BlockView(0, time.size, time, rows[:0], _NOTHING, _NOTHING, theta, rows, last, True)
    charts = np.full(len(planets), CARTESIAN)
    subtract_velocities(block, Orbits(0, charts, charts[:0], True))
    rows = rows[:, : series.count]
    rows[last] += series.values
    return rows


def _orbit_prior(planets: tuple[Planet, ...]) -> tuple[np.ndarray, np.ndarray, float]:
    """The precision and the gradient of the elements' prior, and the log of its part in e."""
    precision: list[float] = []
    gradient: list[float] = []
    value = 0.0
    for planet in planets:
        exponent = priors.shape_exponent(planet.eccentric)
        room = 1 - planet.e**2
        pull = 2 * exponent / room
        width = _FIXED_WIDTH if planet.period_fixed else _LOG_PERIOD_WIDTH
        precision += (
            (width * planet.motion) ** -2,
            (_LOG_AMPLITUDE_WIDTH * planet.amplitude) ** -2,
            _LONGITUDE_WIDTH**-2,
            pull / room,
            pull / room,
        )
        gradient += 0.0, 0.0, 0.0, -pull * planet.e_cos, -pull * planet.e_sin
        value += exponent * math.log(room)
    return np.array(precision), np.array(gradient), value


class NoiseCovariance:
    """The whole covariance of a hypothesis's noise: white, processes, and linear parts.

    It is C = V + X^T X, where the rows of X are the linear parts' functions times their sizes.
    """

    def __init__(self, model: NoiseModel, hypothesis: Hypothesis) -> None:
        self.model = model
        self.sizes = hypothesis.sizes.copy()  # as they count, with the absent parts off
        self.sizes[[model.place[part] for part in hypothesis.absent]] = _OFF
        self.jitter, self.quoted = model.white_parts(self.sizes)
        self.white = (self.jitter + self.quoted) * hypothesis.inflation
        self.processes, self.process_places = model.processes(hypothesis.rotation)
        self.noise = self.processes.noise(self.sizes[self.process_places], self.white)
        scaled = model.rows * np.exp(self.sizes[model.row_parts])[:, None]
        self.rows = np.vstack((scaled, _FLAT * model.series.given))
        whitened = self.noise.whiten(self.rows)
        precision = whitened @ whitened.T
        precision.flat[:: len(precision) + 1] += 1
        self.root = inverse_root(precision)
        self.basis = self.root @ whitened  # Q, where the whitened C^-1 is 1 - Q^T Q
        self.log_weights = float(np.log(self.noise.weight).sum())
        self.log_weights += 2 * float(np.log(self.root.diagonal()).sum())  # -ln det C


class Marginal:
    """A hypothesis with its orbits linearised about their elements, under its noise covariance."""

    def __init__(self, covariance: NoiseCovariance, hypothesis: Hypothesis) -> None:
        self.covariance = covariance
        self.hypothesis = hypothesis
        self.rows = orbit_rows(covariance.model.series, hypothesis.planets)
        self._whitened = covariance.noise.whiten(self.rows)
        self.overlaps = self._whitened @ covariance.basis.T
        # The products under C^-1, written so that nothing large cancels.
        self._projected = self._whitened - self.overlaps @ covariance.basis
        self.coefficients = self.overlaps @ covariance.root  # of the linear terms, for each row
        products = self._projected @ self._projected.T + self.coefficients @ self.coefficients.T
        precision, pull, log_prior = _orbit_prior(hypothesis.planets)
        self.chi_squared = float(products[-1, -1])
        self.information = products[:-1, :-1] + np.diag(precision)
        self.gradient = products[-1, :-1] + pull
        self.objective = log_prior - self.chi_squared / 2  # what the orbits maximise

    @cached_property
    def root(self) -> np.ndarray:
        """R, where R^T R is the covariance of the elements."""
        return inverse_root(self.information)

    @cached_property
    def log_likelihood(self) -> float:
        """At these elements, with the linear terms marginalised."""
        count = self.covariance.model.series.count
        return log_density(self.covariance.log_weights, self.chi_squared, count)

    @cached_property
    def log_evidence(self) -> float:
        """With the orbits marginalised too, but with Gaussian tails and the noise's sizes fixed."""
        planets = self.hypothesis.planets
        volume = float(np.log(self.root.diagonal()).sum())
        volume += ORBIT_SLOTS * len(planets) * math.log(2 * math.pi) / 2
        fixed = sum(planet.period_fixed for planet in planets)
        volume -= fixed * math.log(_FIXED_WIDTH * math.sqrt(2 * math.pi))
        return self.log_likelihood + volume + log_system_prior(planets)

    def is_signal(self, index: int) -> bool:
        """Whether that planet stands out of the noise. Any star may have ones that do not."""
        planets = self.hypothesis.planets
        amplitude = ORBIT_SLOTS * (index % len(planets)) + 1
        squared = planets[index].amplitude ** 2 * self.information[amplitude, amplitude]
        return bool(squared > _LEAST_SIGNAL_TO_NOISE**2)

    def with_planets(self, planets: tuple[Planet, ...]) -> "Marginal":
        """The same noise, with other planets."""
        return Marginal(self.covariance, replace(self.hypothesis, planets=planets))

    @cached_property
    def basis(self) -> np.ndarray:
        """(k, N) Q, where 1 - Q^T Q is the whitened inverse covariance with the orbits in it."""
        return np.vstack((self.covariance.basis, self.root @ self._projected[:-1]))

    @property
    def whitened_residuals(self) -> np.ndarray:
        """(N,) the values less the orbits and the linear terms' posterior means, whitened."""
        return self._projected[-1]

    @cached_property
    def residuals(self) -> np.ndarray:
        """(N,) the same in m/s, not whitened. They hold the processes and the white noise."""
        return self.rows[-1] - self.coefficients[-1] @ self.covariance.rows

    @cached_property
    def pulls(self) -> tuple[np.ndarray, np.ndarray]:
        """C^-1 times the values less the orbits (N,), and the diagonal of the inverse covariance.

        Their ratio is each bin's residual from what all the others predict for it.
        """
        noise = self.covariance.noise
        solved = noise.whiten_transposed(np.vstack((self.whitened_residuals, self.basis)))
        whole = noise.inverse_diagonal()
        # An instrument's only bin is predicted by nothing, and would leave zero to rounding.
        diagonal = np.maximum(whole - np.einsum("ij,ij->j", solved[1:], solved[1:]), 1e-8 * whole)
        return solved[0], diagonal

    @cached_property
    def tails(self) -> Tails:
        """What heavy tails make of each bin's residual from the prediction of the others."""
        pull, diagonal = self.pulls
        covariance = self.covariance
        model_variance = np.maximum(1 / diagonal - covariance.white, 0)
        own = covariance.jitter + covariance.quoted
        return weigh_tails(pull / diagonal, model_variance, own, self.hypothesis.inflation)
