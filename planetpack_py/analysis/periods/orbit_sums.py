"""The screen's five sums at any orbits, exactly and in double precision."""

import math

import numpy as np

from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.execution.workers import ALONE, Workers
from planetpack_py.kernels.jit.arrays import padded
from planetpack_py.kernels.periods.orbit_sums import NODE_GROUP, ROW_GROUP, Projection, node_sums
from planetpack_py.kernels.rounding import TINY

_SINGULAR = 1e-14  # a determinant this small beside the squared trace is rounding
_FIRST_NODE_POINTS = 2_000_000  # nodes times points in the first slice: a few milliseconds


class NodeSums:
    """Linear fits of one orbit's shape beside a linearised base model.

    A node is a row of a frequency in cycles a day, an eccentricity, and the mid-span mean anomaly
    in turns. Its signal is linear in u = cos(nu) + e and s = sin(nu).
    """

    def __init__(self, base: LinearBase) -> None:
        self.base = base
        self.misfit = float(base.residuals @ base.residuals)  # the base model's chi^2
        noise = base.noise
        order = noise.order
        is_velocity = base.data.is_velocity.astype(float)
        rows = noise.whiten_transposed(np.vstack((base.residuals, base.basis))) * is_velocity
        filler = np.zeros((-len(rows) % ROW_GROUP, order.size))
        weight = noise.weight if noise.correlated else noise.weight * is_velocity
        self._projection = Projection(
            time=padded(base.data.time[order] - base.centre),
            rows=padded(np.vstack((rows[:, order], filler))),
            weight=padded(weight[order]),
            is_velocity=padded(is_velocity[order]),
            innovate=noise.address(np.float64),
            factor=noise.factor,
            spare_rows=noise.spare_rows,
        )

    def __call__(self, nodes: np.ndarray, workers: Workers = ALONE) -> np.ndarray:
        """The sums (nodes, 5): uu, us, ss, yu and ys, with the base model projected out."""
        nodes = np.ascontiguousarray(nodes)
        out = np.empty((len(nodes), 5))
        # Slices are of whole groups, since a node's rounding depends on the others in its group.
        groups = math.ceil(len(nodes) / NODE_GROUP)
        first = 1 + _FIRST_NODE_POINTS // (NODE_GROUP * self.base.data.count)
        for part in workers.slices("", groups, first):
            rows = slice(part.start * NODE_GROUP, part.stop * NODE_GROUP)
            count = part.stop - part.start
            workers.launch(node_sums, count, self._projection, nodes[rows], out[rows])
        return out

    def share(self, nodes: np.ndarray, workers: Workers = ALONE) -> np.ndarray:
        """The share of chi^2 that the best amplitudes remove, at each node."""
        return self.solved(nodes, workers)[0]

    def sinusoids(self, frequency: np.ndarray, workers: Workers = ALONE) -> np.ndarray:
        """Like `solved`, for a cosine and a sine about mid-span at each frequency."""
        return self.solved(np.column_stack((frequency, 0 * frequency, 0 * frequency)), workers)

    def solved(self, nodes: np.ndarray, workers: Workers = ALONE) -> np.ndarray:
        """The rows (3, nodes): the share of chi^2 removed, and the amplitudes of u and s in m/s."""
        uu, us, ss, yu, ys = self(nodes, workers).T
        determinant = np.maximum(uu * ss - us * us, _SINGULAR * (uu + ss) ** 2 + TINY)
        along_u = (ss * yu - us * ys) / determinant
        along_s = (uu * ys - us * yu) / determinant
        share = np.clip((along_u * yu + along_s * ys) / self.misfit, 0, 1)
        return np.array((share, along_u, along_s))
