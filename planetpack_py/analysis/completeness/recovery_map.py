"""The chance of recovery at each period and K, estimated from the outcomes of injections.

At one period the logit of the chance rises with ln K along two straight lines: steeply up to a
knee, and then more slowly, as unlucky phases and eccentricities remain. From one narrow cell of
period to the next, the knee's K and the curve's shape change a little, and now and then a lot,
which makes them a hidden Markov chain. Its posterior pools many cells where the trials agree, and
few where recovery collapses, as it does at periods longer than the data. Every curve rises with K,
so no contour of their mean has an island.
"""

import math
from dataclasses import dataclass

import numpy as np

_LOG_K_STEP = 0.04  # of the grids of K and of the knees, unless they would be too long
_MOST_K_CELLS = 160
_KNEE_MARGIN = 1.0  # in ln K: how far beyond the injected range a knee may be
# Each shape is the logit at its knee, and the change of ln K for a unit of logit below and above.
_SHAPES = np.array(
    [
        (knee, below, above)
        for knee in (-1.5, 0.0, 1.5)
        for below in (0.05, 0.11, 0.17, 0.3)
        for above in (0.06, 0.12, 0.18, 0.25, 0.33, 0.43, 0.6, 1.0, 3.0)
        if above > below
    ]
)
_STRAY_CHANCE = 1e-3  # of an outcome that is against any curve, such as a lucky peak
# The scale in ln K of the knee's step to the next cell, which has Cauchy's distribution, and the
# chance of a new shape there. Both are greater where the data cover under one orbit.
_WELL_COVERED = 0.02, 0.03
_PARTLY_COVERED = 0.3, 0.2
_FORM_ERROR = 0.02  # in the chance: how far the nearest curve may be from the true one
_LEAST_LOG_LIKELIHOOD = -40.0  # below the best, which keeps products within single precision
_DRAWS = 100  # of the posterior


@dataclass(frozen=True)
class RecoveryMap:
    """The posterior of the chance of recovery, on a logarithmic grid of period and K."""

    period: np.ndarray  # (cells,) their centres, in days
    amplitude: np.ndarray  # (sizes,) K in m/s, from the least injected to the greatest
    chance: np.ndarray  # (cells, sizes) the posterior's mean
    curves: np.ndarray  # (curves, sizes) every curve that a cell may have
    draws: np.ndarray  # (cells, draws) the index of each cell's curve in each draw

    def limit(self, cells: slice, share: float) -> tuple[float, float]:
        """Return the K at which this share of these cells' planets is recovered, and its error.

        Both are in m/s, and are NaN if that K is outside the injected range.
        """
        mean = self.chance[cells].mean(0)
        if not mean[0] < share < mean[-1]:
            return math.nan, math.nan
        log_k = np.log(self.amplitude)
        limit = math.exp(np.interp(share, mean, log_k))
        drawn = [np.interp(share, x, log_k) for x in self.curves[self.draws[cells]].mean(0)]
        low, high = np.interp([share - _FORM_ERROR, share + _FORM_ERROR], mean, log_k)
        return limit, limit * math.hypot(np.std(drawn), (high - low) / 2)


def _curves(sizes: int, margin: int, step: float) -> np.ndarray:
    """Return (knees, shapes, sizes): the chance of recovery on each possible curve.

    K's grid has `sizes` values `step` apart in ln K, and the knees' has `margin` more each side.
    """
    reach = sizes + margin - 1
    offset = step * np.arange(-reach, reach + 1)
    knee_logit, below, above = _SHAPES.T[..., None]
    logit = knee_logit + offset / np.where(offset < 0, below, above)
    chance = 0.5 + (0.5 - _STRAY_CHANCE) * np.tanh(logit / 2)
    windows = np.lib.stride_tricks.sliding_window_view(chance.astype(np.float32), sizes, axis=1)
    return np.ascontiguousarray(windows[:, ::-1].transpose(1, 0, 2))


@dataclass(frozen=True)
class _Transition:
    """The chance of each change from one cell to the next. Both matrices are symmetric."""

    knee: np.ndarray  # (knees, knees)
    shape: np.ndarray  # (shapes, shapes)

    @classmethod
    def of(cls, log_k: np.ndarray, scale: float, new_shape: float) -> "_Transition":
        """That between knees at these ln K, for a step of this scale and this chance of a shape."""
        knee = 1 / (1 + (np.subtract.outer(log_k, log_k) / scale) ** 2)
        knee /= knee.sum(1).max()
        knee += np.diag(1 - knee.sum(1))  # a step beyond the grid is not taken
        shape = (1 - new_shape) * np.eye(len(_SHAPES)) + new_shape / len(_SHAPES)
        return cls(knee.astype(np.float32), shape.astype(np.float32))

    def carry(self, weights: np.ndarray) -> np.ndarray:
        """Carry weights (knees, shapes) to the neighbouring cell."""
        return np.asarray(self.knee @ weights @ self.shape)


def _filtered(likelihood: np.ndarray, onward: list[_Transition]) -> np.ndarray:
    """Return each cell's posterior given its trials and those before: the forward algorithm.

    That and `likelihood` are (cells, knees, shapes). `onward` leads from each cell to the next.
    """
    posterior = np.empty_like(likelihood)
    prior = np.ones_like(likelihood[0])
    for cell, transition in enumerate(onward):
        joint = prior * likelihood[cell]
        posterior[cell] = joint / joint.sum()
        prior = transition.carry(posterior[cell])
    return posterior


def _smoothed(filtered: np.ndarray, onward: list[_Transition]) -> np.ndarray:
    """Return each cell's posterior given all the trials, from the `filtered` ones."""
    posterior = filtered.copy()
    for cell in reversed(range(len(filtered) - 1)):
        carry = onward[cell].carry
        posterior[cell] *= carry(posterior[cell + 1] / carry(filtered[cell]))
    return posterior


def _draws(filtered: np.ndarray, onward: list[_Transition]) -> np.ndarray:
    """Return (cells, draws): the curves' flat indices, drawn from the last cell to the first."""
    random = np.random.default_rng(0)

    def choose(weights: np.ndarray) -> np.ndarray:
        cumulative = weights.cumsum(1)
        return np.asarray((cumulative < random.random((_DRAWS, 1)) * cumulative[:, -1:]).sum(1))

    cells, knees, shapes = filtered.shape
    indices = np.empty((cells, _DRAWS), int)
    to_knee = np.ones((_DRAWS, knees), np.float32)  # the chance of a step to the later cell's
    to_shape = np.ones((_DRAWS, shapes), np.float32)
    for cell in reversed(range(cells)):
        knee = choose(to_knee * (to_shape @ filtered[cell].T))
        shape = choose(to_shape * filtered[cell, knee])
        indices[cell] = knee * shapes + shape
        to_knee = onward[cell - 1].knee[knee]
        to_shape = onward[cell - 1].shape[shape]
    return indices


def recovery_map(
    edges: np.ndarray, span: float, period: np.ndarray, amplitude: np.ndarray, recovered: np.ndarray
) -> RecoveryMap:
    """Estimate the map from each trial's period in days, its K in m/s, and its outcome, 0 or 1.

    `edges` are those of the cells of period, which are even in the logarithm, and `span` is the
    data's. Both are in days.
    """
    log_k = np.log(amplitude / amplitude.min())
    extent = max(float(log_k.max()), 1e-3)  # every K may be the same
    sizes = min(math.ceil(extent / _LOG_K_STEP) + 1, _MOST_K_CELLS)
    grid = np.linspace(0, extent, sizes)
    step = max(grid[1], _LOG_K_STEP / 2)  # which differs only if the grid is its two ends
    curves = _curves(sizes, math.ceil(_KNEE_MARGIN / step), step)
    flat_curves = curves.reshape(-1, sizes)

    counts = np.zeros((2, edges.size - 1, sizes), np.float32)
    places = recovered.astype(int), np.searchsorted(edges[1:-1], period), np.rint(log_k / grid[1])
    np.add.at(counts, tuple(x.astype(int) for x in places), 1)
    missed, found = counts
    log_likelihood = found @ np.log(flat_curves).T + missed @ np.log(1 - flat_curves).T
    log_likelihood -= log_likelihood.max(1, keepdims=True)
    likelihood = np.exp(np.maximum(log_likelihood, _LEAST_LOG_LIKELIHOOD))
    likelihood = likelihood.reshape(-1, *curves.shape[:2])

    knees = step * np.arange(len(curves))
    well_covered, partly_covered = (
        _Transition.of(knees, *x) for x in (_WELL_COVERED, _PARTLY_COVERED)
    )
    onward = [well_covered if edge < span else partly_covered for edge in edges[1:]]
    filtered = _filtered(likelihood, onward)
    return RecoveryMap(
        period=np.sqrt(edges[1:] * edges[:-1]),
        amplitude=amplitude.min() * np.exp(grid),
        chance=_smoothed(filtered, onward).reshape(len(filtered), -1) @ flat_curves,
        curves=flat_curves,
        draws=_draws(filtered, onward),
    )
