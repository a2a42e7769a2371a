"""A noise covariance V behind one interface, whichever kernels it comes from."""

from dataclasses import dataclass, replace

import numpy as np

from planetpack_py.kernels.fitting.problem import SPARE_ROWS, Workspace
from planetpack_py.kernels.noise.covariance import BLOCK_COLUMNS, POINT
from planetpack_py.kernels.noise.residual_law import log_density
from planetpack_py.model.noise.solver import Solver, innovate_address
from planetpack_py.model.packing.layout import Layout


@dataclass(frozen=True)
class Noise:
    """Each method takes rows of points, (..., N), and returns new ones."""

    weight: np.ndarray  # the inverse variance of each point, given those before it
    white_variance: np.ndarray
    order: np.ndarray  # in which the solver takes the points
    factor: np.ndarray
    solver: Solver | None = None
    spare_rows: int = 0

    @classmethod
    def white(cls, variance: np.ndarray) -> "Noise":
        return cls(1 / variance, variance, np.arange(variance.size), np.zeros((0, 0)))

    @classmethod
    def factored(cls, layout: Layout, work: Workspace) -> "Noise":
        """As the last evaluation in this workspace left it."""
        problem = layout.problem
        scale, shift = work.noise.white[layout.data.index, :2].T
        white = scale * layout.points.unpack(problem.variance) + shift
        weight = layout.points.unpack(work.noise.weight)
        if not layout.solver:
            return replace(cls.white(white), weight=weight)
        order = layout.points.points_at(problem.chain[:, POINT])
        spare_rows = int(problem.solver[SPARE_ROWS])
        return cls(weight, white, order, work.noise.factor, layout.solver, spare_rows)

    @property
    def correlated(self) -> bool:
        return self.solver is not None

    @property
    def log_normalisation(self) -> float:
        """The log-likelihood of residuals that are all zero."""
        return float(log_density(np.log(self.weight).sum(), 0.0, self.weight.size))

    def log_likelihood(self, residuals: np.ndarray) -> float:
        """The plain log-likelihood of these residuals (N,), with gamma = 1."""
        whitened = self.whiten(residuals)
        return float(log_density(np.log(self.weight).sum(), whitened @ whitened, self.weight.size))

    def scaled(self, factor: float) -> "Noise":
        """With every error this many times as large."""
        return replace(
            self, weight=self.weight / factor**2, white_variance=self.white_variance * factor**2
        )

    def address(self, precision: type) -> int:
        """For compiled code that whitens blocks of this precision; zero under white noise."""
        return innovate_address(self.solver, precision) if self.solver else 0

    def whiten(self, rows: np.ndarray) -> np.ndarray:
        """L^-1 rows, where V = L L^T."""
        return self._filtered("innovate", rows) * np.sqrt(self.weight)

    def whiten_transposed(self, rows: np.ndarray) -> np.ndarray:
        """L^-T rows: their products with raw points equal those of `rows` with whitened ones."""
        return self._filtered("innovate_transposed", rows * np.sqrt(self.weight))

    def colour(self, rows: np.ndarray) -> np.ndarray:
        """L rows: unit white noise becomes this noise."""
        return self._filtered("correlate", rows / np.sqrt(self.weight))

    def solve(self, rows: np.ndarray) -> np.ndarray:
        """V^-1 rows."""
        return self.whiten_transposed(self.whiten(rows))

    def inverse_diagonal(self) -> np.ndarray:
        """The inverse variance of each point, given all the others."""
        if not self.solver:
            return self.weight
        chained, out = np.empty((2, self.order.size))
        self.solver.kernels.inverse_diagonal(self.factor, self.weight[self.order], chained)
        out[self.order] = chained
        return out

    def _filtered(self, recursion: str, rows: np.ndarray) -> np.ndarray:
        if not self.solver:
            return rows
        links, flat = self.order.size, rows.reshape(-1, self.order.size)
        block = np.zeros((links + self.spare_rows, -(-len(flat) // BLOCK_COLUMNS) * BLOCK_COLUMNS))
        block[:links, : len(flat)] = flat.T[self.order]
        getattr(self.solver.kernels, recursion)(self.factor, block)
        out = np.empty(flat.shape)
        out.T[self.order] = block[:links, : len(flat)]
        return out.reshape(rows.shape)
