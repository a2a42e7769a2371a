"""Linear least-squares fits of trial orbits to a base model's residuals, in double precision."""

import math

import numpy as np

from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.execution.workers import ALONE, Workers
from planetpack_py.kernels.jit.arrays import padded
from planetpack_py.kernels.periods.orbit_sums import (
    ORBIT_GROUP,
    ROW_GROUP,
    Projection,
    sums_of_orbits,
)
from planetpack_py.kernels.rounding import TINY

_SINGULAR = 1e-14  # a determinant this small compared with the squared trace is rounding
_FIRST_ORBIT_POINTS = 2_000_000  # orbits times points in the first slice: a few milliseconds


class OrbitSums:
    """Linear fits of one orbit's shape, each made jointly with a linearised base model.

    A trial orbit is a row of a frequency in cycles a day, an eccentricity, and the mid-span mean
    anomaly in turns. Its signal is linear in u = cos(nu) + e and s = sin(nu).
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

    def __call__(self, trial_orbits: np.ndarray, workers: Workers = ALONE) -> np.ndarray:
        """The weighted sums over the points (orbits, 5): uu, us, ss, yu and ys.

        y is the base model's residuals in m/s. A sum ab is a^T V^-1 b, for the covariance V of the
        base model's noise, so under white noise each point's weight is 1/variance. The base model's
        free directions are first projected out of u and s, which are zero at indicators' points.
        """
        trial_orbits = np.ascontiguousarray(trial_orbits)
        out = np.empty((len(trial_orbits), 5))
        # Slices are of whole groups, since an orbit's rounding depends on the others in its group.
        groups = math.ceil(len(trial_orbits) / ORBIT_GROUP)
        first = 1 + _FIRST_ORBIT_POINTS // (ORBIT_GROUP * self.base.data.count)
        for part in workers.slices("", groups, first):
            rows = slice(part.start * ORBIT_GROUP, part.stop * ORBIT_GROUP)
            count = part.stop - part.start
            workers.launch(sums_of_orbits, count, self._projection, trial_orbits[rows], out[rows])
        return out

    def share(self, trial_orbits: np.ndarray, workers: Workers = ALONE) -> np.ndarray:
        """The share of chi^2 that the best amplitudes remove, at each trial orbit."""
        return self.solved(trial_orbits, workers)[0]

    def sinusoids(self, frequency: np.ndarray, workers: Workers = ALONE) -> np.ndarray:
        """Like `solved`, for a cosine and a sine about mid-span at each frequency."""
        return self.solved(np.column_stack((frequency, 0 * frequency, 0 * frequency)), workers)

    def solved(self, trial_orbits: np.ndarray, workers: Workers = ALONE) -> np.ndarray:
        """The rows (3, orbits): the share of chi^2 removed, and the amplitudes (m/s) of u and s."""
        uu, us, ss, yu, ys = self(trial_orbits, workers).T
        determinant = np.maximum(uu * ss - us * us, _SINGULAR * (uu + ss) ** 2 + TINY)
        along_u = (ss * yu - us * ys) / determinant
        along_s = (uu * ys - us * yu) / determinant
        share = np.clip((along_u * yu + along_s * ys) / self.misfit, 0, 1)
        return np.array((share, along_u, along_s))
