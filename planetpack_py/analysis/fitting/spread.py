"""The curve's uncertainty, from a fit or from draws of the posterior."""

import math
from dataclasses import dataclass

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.local_maximum import Likelihood
from planetpack_py.analysis.fitting.prediction import curve_rows, predict
from planetpack_py.execution.workers import Workers
from planetpack_py.model.packing.layout import Layout


@dataclass(frozen=True)
class Spread:
    """The uncertainty of the parameters, as the fit's covariance gives it.

    A root R has k columns, one for each independent way in which the parameters may differ from
    their mean, and R R^T is a covariance. All the roots of one object share those columns.
    """

    fit: Fit
    source = "the fit's covariance"  # as reports name it

    def curve(
        self, time: np.ndarray, dataset: str, workers: Workers
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean velocity (times,) and its root (times, k), in m/s, at times in days.

        An empty `dataset` means the star. A dataset's name adds its offset and its other terms.
        """
        return predict(self.fit, time, workers, dataset)

    def residual_rows(self, workers: Workers) -> np.ndarray:
        """(1 + k, N): the residuals from the mean curve, and that curve's root at the points.

        They are in m/s, or at an indicator's points in that indicator's unit.
        """
        return np.vstack((self.fit.residuals, self.fit.curve_root))

    def parameter_root(self, name: str) -> np.ndarray:
        """(k,) how far a parameter moves along each column, in its own unit."""
        fit = self.fit
        slopes = fit.layout.quantities([name], fit.theta[None], fit.model.fixed, True)[0, 0, :-1]
        return slopes @ fit.covariance_root


@dataclass(frozen=True)
class DrawnSpread(Spread):
    """The uncertainty of the parameters, from k draws of the posterior.

    The noise's own parameters stay at those of `fit`, which is the posterior's central model.
    """

    layout: Layout  # the one that the draws are written in
    thetas: np.ndarray  # (k, slots)
    source = "the posterior's draws"

    def _about_mean(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean of a row for each draw, and a root of the rows' sample covariance."""
        mean = rows.mean(0)
        return mean, (rows - mean).T / math.sqrt(len(rows) - 1)

    def curve(
        self, time: np.ndarray, dataset: str, workers: Workers
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean of the draws' curves and their root, in m/s, as in `Spread.curve`."""
        rows = np.empty((len(self.thetas), time.size))
        for k, theta in enumerate(self.thetas):
            workers.progress("draws", k / len(rows))
            rows[k] = curve_rows(self.layout, theta, time, dataset, False, workers)[-1]
        return self._about_mean(rows)

    def residual_rows(self, workers: Workers) -> np.ndarray:
        """(1 + k, N): the draws' mean residuals, and their curves' root at the points."""
        likelihood = Likelihood(self.layout, workers)
        rows = []
        for theta in self.thetas:
            likelihood.value(theta)
            rows.append(likelihood.residuals.copy())
        mean, root = self._about_mean(np.array(rows))
        return np.vstack((mean, -root.T))

    def parameter_root(self, name: str) -> np.ndarray:
        """(k,) each draw of a parameter less their mean, over sqrt(k - 1), in its own unit."""
        near = {name: self.fit.estimate([name])[name].value}
        return self._about_mean(self.layout.quantities([name], self.thetas, near)[:, 0, 0])[1]
