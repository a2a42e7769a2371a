"""What it costs that the datasets' weights are themselves estimates.

A dataset that scatters little by chance gets too much weight. That makes an estimate worse, and its
Fisher error smaller. The corrections here are of first order in 1 / nu, where nu is the number of a
dataset's points less its share of the curve's parameters. Each fitted jitter is taken to set the
scale of its dataset's variances, so one dataset alone has nothing to correct.

Whitened, the curve's derivatives have an orthonormal basis. Let H be the part of its Gram matrix
that comes from one dataset, and a the unit vector of an estimate. All follows from the sum over the
datasets L = sum(a^T (H - H^2) a / nu).

Z~ is the log-likelihood ratio, about delta ln L: see analysis.fitting.fit.
"""

from dataclasses import dataclass

import numpy as np

from planetpack_py.kernels.rounding import TINY
from planetpack_py.model.packing.layout import Layout
from planetpack_py.model.packing.shared_jitter import spare_points


def _inverse_freedom(layout: Layout, spare: np.ndarray) -> np.ndarray:
    """(datasets,) 1 / nu from these spare points; zero for a dataset whose noise is not fitted.

    It is zero for all under correlated noise, where the jitters do not set the weights.
    """
    if layout.solver:
        return np.zeros(spare.size)
    free = {*layout.free.tolist()}
    is_fitted = [
        layout.slots.white_of(name) in free or name in layout.shared_jitters
        for name in layout.data.names
    ]
    return np.asarray(is_fitted / np.maximum(spare, 1))


@dataclass(frozen=True)
class FittedWeights:
    """The datasets' shares in a fit. Its methods take `directions` of shape (estimates, k).

    Those say how each estimate moves along the k columns of the root of the fit's covariance.
    """

    basis: np.ndarray  # (k, N) the whitened curve's change along each of those columns
    starts: np.ndarray  # (datasets + 1,) each one's first point, and the number of points
    inverse_freedom: np.ndarray  # (datasets,) 1 / nu

    @classmethod
    def of(cls, layout: Layout, basis: np.ndarray) -> "FittedWeights":
        starts = layout.data.starts
        leverage = np.add.reduceat(np.einsum("ij,ij->j", basis, basis), starts[:-1])
        return cls(basis, starts, _inverse_freedom(layout, np.diff(starts) - leverage))

    def _loss(self, directions: np.ndarray) -> np.ndarray:
        """(estimates,) L, times the squared length of each direction."""
        loss = np.zeros(len(directions))
        if self.inverse_freedom.size == 1:
            return loss
        influence = directions @ self.basis
        whole = influence @ self.basis.T
        for dataset in np.flatnonzero(self.inverse_freedom).tolist():
            part = slice(*self.starts[dataset : dataset + 2])
            own = influence[:, part] @ self.basis[:, part].T
            loss += self.inverse_freedom[dataset] * np.einsum("ij,ij->i", own, whole - own)
        return loss.clip(0)

    def added_variance(self, directions: np.ndarray) -> np.ndarray:
        """(estimates,) what to add to Fisher's variances: 4 L of each (Kenward & Roger 1997)."""
        return 4 * self._loss(directions)

    def freedom(self, directions: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """(estimates,) the degrees of freedom of these variances, by Satterthwaite's formula.

        They are infinite where no fitted jitter sets the variance.
        """
        parts = np.add.reduceat((directions @ self.basis) ** 2, self.starts[:-1], axis=1)
        shares = parts / (variances[:, None] + TINY)
        with np.errstate(divide="ignore", over="ignore"):
            return np.asarray(1 / (shares**2 @ self.inverse_freedom))

    def bartlett_factor(self, directions: np.ndarray) -> float:
        """The mean of 2 Z~ in a test of these orthonormal directions, over that of chi^2.

        It is 1 + 2 L. Z~ over this factor follows chi^2 more closely (Bartlett's correction).
        """
        return 1 + 2 * float(self._loss(directions).sum()) / max(len(directions), 1)


def sinusoid_bartlett_factor(layout: Layout, weight: np.ndarray) -> float:
    """`FittedWeights.bartlett_factor` for a signal of unknown period, given the weights (N,).

    On average over the periods, H is the dataset's share of the weight that the offsets leave.
    """
    data = layout.data
    spare = np.array([*spare_points(data, layout.model).values()]).clip(0)
    share = np.bincount(data.index, weight * data.is_velocity) * spare / np.diff(data.starts)
    share /= share.sum() + TINY
    return 1 + 2 * float(share * (1 - share) @ _inverse_freedom(layout, spare))
