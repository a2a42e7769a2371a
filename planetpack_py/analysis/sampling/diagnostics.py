"""Whether chains have converged: Vehtari et al. 2021, Bayesian Analysis 16, 667.

Draws are (parameters, chains, draws), and each result has a value for each parameter.
"""

import math
from typing import NamedTuple

import numpy as np

from planetpack_py.kernels.rounding import TINY

_TAILS = (0.05, 0.95)


def _split(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[-1] // 2
    return np.concatenate((draws[..., :half], draws[..., draws.shape[-1] - half :]), axis=1)


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    """Eq. 14. Equal values share their mean rank."""
    from scipy.special import ndtri

    flat = draws.reshape(len(draws), -1)
    count, out = flat.shape[1], np.empty(flat.shape)
    scores = ndtri((np.arange(2 * count) / 2 + 1 - 3 / 8) / (count + 1 / 4))
    for values, order, row in zip(flat, np.argsort(flat), out, strict=True):
        edges = np.flatnonzero(np.diff(values[order], prepend=-np.inf, append=np.inf) != 0)
        row[order] = scores[edges[:-1] + edges[1:] - 1].repeat(np.diff(edges))
    return out.reshape(draws.shape)


def _variances(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Within the chains, and in all: eq. 3."""
    length, within = draws.shape[-1], draws.var(-1, ddof=1).mean(-1)
    return within, within * (length - 1) / length + draws.mean(-1).var(-1, ddof=1)


def _rhat(draws: np.ndarray) -> np.ndarray:
    within, whole = _variances(draws)
    return np.sqrt((whole + TINY) / (within + TINY))


def effective_draws(draws: np.ndarray) -> np.ndarray:
    """For the mean, by Geyer's initial monotone sequence: eqs. 10 to 13."""
    _, chains, length = draws.shape
    spectrum = np.fft.rfft(
        draws - draws.mean(-1, keepdims=True), 1 << (2 * length - 1).bit_length()
    )
    covariance = np.fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(1))[:, :length] / length
    within, whole = _variances(draws)
    rho = 1 - (within[:, None] - covariance) / (whole[:, None] + TINY)
    rho[:, 0], last = 1, max((length - 3) // 2, 0)
    pairs = rho[:, : 2 * last + 1 : 2] + rho[:, 1 : 2 * last + 2 : 2]
    stop = np.where((pairs <= 0).any(1), (pairs <= 0).argmax(1), last)
    summed = (np.minimum.accumulate(pairs, 1) * (np.arange(last + 1) < stop[:, None])).sum(1)
    rows = np.arange(len(rho))
    tail = np.where(pairs[rows, stop] >= 0, rho[rows, 2 * stop], np.maximum(rho[rows, 2 * stop], 0))
    count = chains * length
    return np.where(
        whole > 0, count / np.maximum(2 * summed - 1 + tail, 1 / math.log10(count)), count
    )


class Convergence(NamedTuple):
    rhat: np.ndarray  # the worse of the bulk's and the tails'
    bulk: np.ndarray
    tail: np.ndarray

    @property
    def ess(self) -> np.ndarray:
        return np.minimum(self.bulk, self.tail)


def convergence(draws: np.ndarray) -> Convergence:
    halves, flat = _split(draws), draws.reshape(len(draws), -1)
    scores = _normal_scores(halves)
    folded = _normal_scores(np.abs(halves - np.median(halves, (1, 2), keepdims=True)))
    tails = [
        effective_draws((halves <= x[:, None, None]).astype(float))
        for x in np.quantile(flat, _TAILS, 1)
    ]
    return Convergence(
        np.maximum(_rhat(scores), _rhat(folded)), effective_draws(scores), np.minimum(*tails)
    )
