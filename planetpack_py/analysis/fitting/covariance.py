"""A noise covariance V behind one interface, whichever kernels it comes from."""

from dataclasses import dataclass, replace

import numpy as np

from planetpack_py.kernels.fitting.problem import SPARE_ROWS, Workspace
from planetpack_py.kernels.jit.arrays import aligned_zeros
from planetpack_py.kernels.noise.covariance import PANEL_COLUMNS, POINT, VALUE, Covariance
from planetpack_py.kernels.noise.residual_law import log_density
from planetpack_py.model.noise.solver import Solver, innovate_address
from planetpack_py.model.packing.layout import Layout


@dataclass(frozen=True)
class Noise:
    """The factorised covariance V = C C^T of the noise at N points.

    C is lower triangular once the points are in `order`. The methods that take `rows` take an array
    (..., N) in the data's order, and return a new one of that shape.
    """

    weight: np.ndarray  # (N,) the inverse variance of each point, given those before it
    white_variance: np.ndarray  # (N,) the white part of V's diagonal, with the jitter
    order: np.ndarray  # (N,) the order in which the solver takes the points
    factor: np.ndarray  # the solver's own form of the factor: see kernels.noise.covariance
    solver: Solver | None = None  # None for white noise
    spare_rows: int = 0  # the rows that the solver needs in a panel for its state

    @classmethod
    def white(cls, variance: np.ndarray) -> "Noise":
        """Independent noise with these variances (N,)."""
        return cls(1 / variance, variance, np.arange(variance.size), np.zeros((0, 0)))

    @classmethod
    def factored(cls, layout: Layout, work: Workspace) -> "Noise":
        """The noise as the last evaluation of the likelihood in this workspace left it.

        Under Student's t it is the Gaussian in which each white variance is divided by its weight.
        """
        problem = layout.problem
        scale, shift = work.noise.white[layout.data.index, :2].T
        white = scale * layout.points.unpack(work.noise.variance) + shift
        weight = layout.points.unpack(work.noise.weight)
        if not layout.solver:
            return replace(cls.white(white), weight=weight)
        order = layout.points.points_at(problem.chain[:, POINT])
        spare_rows = int(problem.solver[SPARE_ROWS])
        return cls(weight, white, order, work.noise.factor, layout.solver, spare_rows)

    @property
    def correlated(self) -> bool:
        """Whether the noise has a Gaussian process besides its white part."""
        return self.solver is not None

    @property
    def log_normalisation(self) -> float:
        """The log-likelihood of residuals that are all zero."""
        return float(log_density(np.log(self.weight).sum(), 0.0, self.weight.size))

    def log_likelihood(self, residuals: np.ndarray) -> float:
        """The plain log-likelihood of these residuals (N,), with gamma = 1."""
        whitened = self.whiten(residuals)
        return float(log_density(np.log(self.weight).sum(), whitened @ whitened, self.weight.size))

    def with_white(self, covariance: Covariance, layout: Layout, variance: np.ndarray) -> "Noise":
        """The same processes with other white variances (N,).

        `covariance` is this noise as its solver takes it, and is not changed.
        """
        if not self.solver:
            return Noise.white(variance)
        changed = covariance._replace(
            variance=layout.points.pack(variance, 1.0),
            white=np.tile([1.0, 0.0, 0.0, 0.0], (len(covariance.white), 1)),
            weight=np.zeros(covariance.weight.size),
            factor=aligned_zeros(*covariance.factor.shape),
            scratch=aligned_zeros(1, covariance.scratch.size)[0],
            table=covariance.table.copy(),
        )
        self.solver.kernels.factorise(changed, VALUE)
        weight = layout.points.unpack(changed.weight)
        return replace(self, weight=weight, white_variance=variance, factor=changed.factor)

    def scaled(self, factor: float) -> "Noise":
        """The same noise with every standard deviation multiplied by `factor`."""
        return replace(
            self, weight=self.weight / factor**2, white_variance=self.white_variance * factor**2
        )

    def address(self, precision: type) -> int:
        """The address of the solver's `innovate` for this float type; zero under white noise."""
        return innovate_address(self.solver, precision) if self.solver else 0

    def whiten(self, rows: np.ndarray) -> np.ndarray:
        """C^-1 rows, which turns this noise into independent noise of unit variance."""
        return self._apply_solver("innovate", rows) * np.sqrt(self.weight)

    def whiten_transposed(self, rows: np.ndarray) -> np.ndarray:
        """C^-T rows: their products with raw points equal those of `rows` with whitened ones."""
        return self._apply_solver("innovate_transposed", rows * np.sqrt(self.weight))

    def colour(self, rows: np.ndarray) -> np.ndarray:
        """C rows, which turns independent noise of unit variance into this noise."""
        return self._apply_solver("correlate", rows / np.sqrt(self.weight))

    def solve(self, rows: np.ndarray) -> np.ndarray:
        """V^-1 rows."""
        return self.whiten_transposed(self.whiten(rows))

    def inverse_diagonal(self) -> np.ndarray:
        """(N,) the diagonal of V^-1: each point's inverse variance, given all the others."""
        if not self.solver:
            return self.weight
        in_solver_order, out = np.empty((2, self.order.size))
        self.solver.kernels.inverse_diagonal(self.factor, self.weight[self.order], in_solver_order)
        out[self.order] = in_solver_order
        return out

    def _apply_solver(self, kernel: str, rows: np.ndarray) -> np.ndarray:
        """Apply the solver's kernel of this name to each row."""
        if not self.solver:
            return rows
        points = self.order.size
        flat = rows.reshape(-1, self.order.size)
        columns = -(-len(flat) // PANEL_COLUMNS) * PANEL_COLUMNS
        panel = np.zeros((points + self.spare_rows, columns))
        panel[:points, : len(flat)] = flat.T[self.order]
        getattr(self.solver.kernels, kernel)(self.factor, panel)
        out = np.empty(flat.shape)
        out.T[self.order] = panel[:points, : len(flat)]
        return out.reshape(rows.shape)
