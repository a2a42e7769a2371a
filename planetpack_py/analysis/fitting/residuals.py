"""Residuals to publish: plain ones, and ones less the correlated noise that other points predict.

The noise's conditional mean given all the points follows each point's own error, and subtracting it
leaves a scatter that can be as near zero as the white noise is. Leaving the point out does not.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit

_POINTS_PER_PHASE_BIN = 6  # on average, at least
_FEWEST_IN_PHASE_BIN = 3  # a bin with fewer points is left out
_FEWEST_PHASE_BINS = 8  # fewer would not show the curve's shape
_MOST_PHASE_BINS = 16


class Residuals(NamedTuple):
    """A residual for each of a fit's N points, in its dataset's unit."""

    values: np.ndarray  # (N,)
    error: np.ndarray  # (N,) with the jitter


def plain_residuals(fit: Fit) -> Residuals:
    """The data less the curve, with the errors of the white noise."""
    return Residuals(fit.residuals, fit.white_scale)


def leave_one_out_residuals(fit: Fit) -> Residuals:
    """Each residual less the correlated noise that all the other points predict for it.

    For residuals r of covariance V it is (V^-1 r)_i / (V^-1)_ii, with the variance 1 / (V^-1)_ii:
    Rasmussen & Williams 2006, eq. 5.12. All parameters are held. Under white noise it is r.
    """
    noise = fit.noise
    if not noise.correlated:
        return plain_residuals(fit)
    variance = 1 / noise.inverse_diagonal()
    # Under Student's t a point's white variance is divided by its weight, and its error bar is not.
    of_prediction = np.maximum(variance - noise.white_variance, 0)
    error = np.sqrt(fit.white_scale**2 + of_prediction)
    return Residuals(noise.solve(fit.residuals) * variance, error)


@dataclass(frozen=True)
class Scatter:
    """One dataset's unweighted scatter, in its own unit. The fields' names are JSON keys."""

    n: int  # points
    rms: float  # of the data less the curve, with any correlated noise left in
    loo_rms: float | None  # of the leave-one-out residuals; None under white noise


def dataset_scatter(fit: Fit) -> dict[str, Scatter]:
    """The root mean square of each dataset's residuals, by its name."""
    left_out = leave_one_out_residuals(fit).values
    scatter = {}
    for dataset in fit.data:
        part = fit.data.part(dataset.name)
        rms, loo_rms = (float(np.sqrt(np.mean(x[part] ** 2))) for x in (fit.residuals, left_out))
        scatter[dataset.name] = Scatter(
            len(dataset), rms, loo_rms if fit.noise.correlated else None
        )
    return scatter


def phase_bins(fit: Fit, phase: np.ndarray) -> np.ndarray:
    """Return (3, bins): each bin's mean phase, its mean residual in m/s, and the error of that.

    `phase` has that of each velocity, from 0 to 1. With too few points there are no bins.

    A mean is the generalised least-squares shift of the bin's points, b^T V^-1 r / b^T V^-1 b, for
    b that is 1 in the bin. So only points outside a bin say what its correlated noise is, and the
    error allows for that noise. Under white noise it is the weighted mean.
    """
    count = min(phase.size // _POINTS_PER_PHASE_BIN, _MOST_PHASE_BINS)
    if count < _FEWEST_PHASE_BINS:
        return np.empty((3, 0))
    inside = np.zeros((count, fit.data.count))
    inside[np.minimum(phase * count, count - 1).astype(int), np.arange(phase.size)] = 1
    inside = inside[inside.sum(1) >= _FEWEST_IN_PHASE_BIN]
    whitened = fit.noise.whiten(inside)
    precision = (whitened**2).sum(1)
    mean = whitened @ fit.noise.whiten(fit.residuals) / precision
    weights = (inside * fit.noise.inverse_diagonal())[:, : phase.size]
    return np.array([weights @ phase / weights.sum(1), mean, precision**-0.5])
