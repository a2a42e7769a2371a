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
    """What is known of the parameters: the fit with its covariance.

    Each root has a column for each independent way in which they may differ from their mean.
    """

    fit: Fit
    source = "the fit's covariance"

    def curve(
        self, time: np.ndarray, dataset: str, workers: Workers
    ) -> tuple[np.ndarray, np.ndarray]:
        """Its mean, and its root (times, k)."""
        return predict(self.fit, time, workers, dataset)

    def residual_rows(self, workers: Workers) -> np.ndarray:
        """(1 + k, N): the residuals from the mean curve, and that curve's root at the points."""
        return np.vstack((self.fit.residuals, self.fit.curve_root))

    def parameter_root(self, name: str) -> np.ndarray:
        fit = self.fit
        return (
            fit.layout.quantities([name], fit.theta[None], fit.model.fixed, True)[0, 0, :-1]
            @ fit.covariance_root
        )


@dataclass(frozen=True)
class DrawnSpread(Spread):
    """The same from draws of the posterior. The noise's own parameters stay at the fit."""

    layout: Layout
    thetas: np.ndarray
    source = "the posterior's draws"

    def _about_mean(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean = rows.mean(0)
        return mean, (rows - mean).T / math.sqrt(len(rows) - 1)

    def curve(
        self, time: np.ndarray, dataset: str, workers: Workers
    ) -> tuple[np.ndarray, np.ndarray]:
        rows = np.empty((len(self.thetas), time.size))
        for k, theta in enumerate(self.thetas):
            workers.progress("draws", k / len(rows))
            rows[k] = curve_rows(self.layout, theta, time, dataset, False, workers)[-1]
        return self._about_mean(rows)

    def residual_rows(self, workers: Workers) -> np.ndarray:
        likelihood, rows = Likelihood(self.layout, workers), []
        for theta in self.thetas:
            likelihood.value(theta)
            rows.append(likelihood.residuals.copy())
        mean, root = self._about_mean(np.array(rows))
        return np.vstack((mean, -root.T))

    def parameter_root(self, name: str) -> np.ndarray:
        near = {name: self.fit.estimate([name])[name].value}
        return self._about_mean(self.layout.quantities([name], self.thetas, near)[:, 0, 0])[1]
