"""The screen's five sums at any orbits, exactly and in double precision."""

import numpy as np

from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.execution.workers import ALONE, Workers
from planetpack_py.kernels.jit.arrays import padded
from planetpack_py.kernels.periods.orbit_sums import ROW_GROUP, Projection, node_sums_share
from planetpack_py.kernels.rounding import TINY

_SINGULAR = 1e-14  # a determinant this small beside the squared trace is rounding


class NodeSums:
    """A node is a frequency, an eccentricity, and the mid-span mean anomaly in turns."""

    def __init__(self, base: LinearBase) -> None:
        self.base, self.misfit = base, float(base.residuals @ base.residuals)
        noise, order, seen = base.noise, base.noise.order, base.data.is_velocity.astype(float)
        rows = (noise.whiten_transposed(np.vstack((base.residuals, base.basis))) * seen)[:, order]
        self._projection = Projection(
            padded(base.data.time[order] - base.centre),
            padded(np.vstack((rows, np.zeros((-len(rows) % ROW_GROUP, order.size))))),
            padded((noise.weight if noise.correlated else noise.weight * seen)[order]),
            padded(seen[order]),
            noise.address(np.float64),
            noise.factor,
            noise.spare_rows,
        )

    def __call__(self, nodes: np.ndarray, workers: Workers = ALONE) -> np.ndarray:
        """(nodes, 5): uu, us, ss, yu and ys, with the base model projected out."""
        nodes, out = np.ascontiguousarray(nodes), np.empty((len(nodes), 5))
        for part in workers.slices("", len(nodes), 1 + 2_000_000 // self.base.data.count):
            workers.launch(node_sums_share, self._projection, nodes[part], out[part])
        return out

    def share(self, nodes: np.ndarray, workers: Workers = ALONE) -> np.ndarray:
        """The share of chi^2 that the best amplitudes remove."""
        return self.solved(nodes, workers)[0]

    def sinusoids(self, frequency: np.ndarray, workers: Workers = ALONE) -> np.ndarray:
        """As `solved`, for a cosine and a sine about mid-span."""
        return self.solved(np.column_stack((frequency, 0 * frequency, 0 * frequency)), workers)

    def solved(self, nodes: np.ndarray, workers: Workers = ALONE) -> np.ndarray:
        """(3, nodes): that share, and the amplitudes of u and s."""
        uu, us, ss, yu, ys = self(nodes, workers).T
        determinant = np.maximum(uu * ss - us * us, _SINGULAR * (uu + ss) ** 2 + TINY)
        along_u, along_s = (ss * yu - us * ys) / determinant, (uu * ys - us * yu) / determinant
        return np.array(
            (np.clip((along_u * yu + along_s * ys) / self.misfit, 0, 1), along_u, along_s)
        )
