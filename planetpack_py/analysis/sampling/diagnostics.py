"""Whether chains have converged: Vehtari et al. 2021, Bayesian Analysis 16, 667.

Draws are (parameters, chains, draws), and each result has a value for each parameter.
"""

import math
from typing import NamedTuple

import numpy as np

from planetpack_py.kernels.rounding import TINY

_TAIL_QUANTILES = (0.05, 0.95)  # the tail's effective sample size is the lesser of theirs


def _split_chains(draws: np.ndarray) -> np.ndarray:
    """Return the two halves of each chain as chains of their own, so that a drift shows."""
    length = draws.shape[-1]
    half = length // 2
    return np.concatenate((draws[..., :half], draws[..., length - half :]), axis=1)


def _rank_normalised(draws: np.ndarray) -> np.ndarray:
    """Return the normal scores of the draws' ranks: eq. 14. Equal values share their mean rank."""
    from scipy.special import ndtri

    pooled = draws.reshape(len(draws), -1)
    count = pooled.shape[1]
    # A mean rank is a whole number or a half, so the table has both.
    score_of_rank = ndtri((np.arange(2 * count) / 2 + 1 - 3 / 8) / (count + 1 / 4))
    scores = np.empty(pooled.shape)
    for values, order, row in zip(pooled, np.argsort(pooled), scores, strict=True):
        # Each run of equal values lies between two successive edges.
        edges = np.flatnonzero(np.diff(values[order], prepend=-np.inf, append=np.inf) != 0)
        row[order] = score_of_rank[edges[:-1] + edges[1:] - 1].repeat(np.diff(edges))
    return scores.reshape(draws.shape)


def _variances(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the variance within the chains, and the estimate of the total variance: eq. 3."""
    length = draws.shape[-1]
    within = draws.var(-1, ddof=1).mean(-1)
    between = draws.mean(-1).var(-1, ddof=1)
    return within, within * (length - 1) / length + between


def _rhat(draws: np.ndarray) -> np.ndarray:
    within, total = _variances(draws)
    return np.sqrt((total + TINY) / (within + TINY))


def _autocorrelation(draws: np.ndarray, within: np.ndarray, total: np.ndarray) -> np.ndarray:
    """Return (parameters, lags): the autocorrelation of all the chains together, by FFT."""
    length = draws.shape[-1]
    padded_length = 1 << (2 * length - 1).bit_length()
    spectrum = np.fft.rfft(draws - draws.mean(-1, keepdims=True), padded_length)
    covariance = np.fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(1))[:, :length] / length
    correlation = 1 - (within[:, None] - covariance) / (total[:, None] + TINY)
    correlation[:, 0] = 1
    return correlation


def effective_sample_size(draws: np.ndarray) -> np.ndarray:
    """Return the effective sample size for each parameter's mean: eqs. 10 to 13.

    The autocorrelation is summed by Geyer's initial monotone sequence: in pairs of lags, which are
    made to decrease, up to the first pair that is not positive.
    """
    parameters, chains, length = draws.shape
    within, total = _variances(draws)
    correlation = _autocorrelation(draws, within, total)

    last = max((length - 3) // 2, 0)
    pairs = correlation[:, : 2 * last + 1 : 2] + correlation[:, 1 : 2 * last + 2 : 2]
    stop = np.where((pairs <= 0).any(1), (pairs <= 0).argmax(1), last)
    before_stop = np.arange(last + 1) < stop[:, None]
    summed = (np.minimum.accumulate(pairs, 1) * before_stop).sum(1)
    # The next even lag is added too, which steadies the estimate for anticorrelated chains.
    rows = np.arange(parameters)
    next_even = correlation[rows, 2 * stop]
    next_even = np.where(pairs[rows, stop] >= 0, next_even, np.maximum(next_even, 0))

    count = chains * length
    autocorrelation_time = np.maximum(2 * summed - 1 + next_even, 1 / math.log10(count))
    return np.where(total > 0, count / autocorrelation_time, count)


class Convergence(NamedTuple):
    """The diagnostics of a set of chains. Each array is (parameters,)."""

    rhat: np.ndarray  # the rank-normalised split R-hat: the worse of the bulk's and the tails'
    bulk: np.ndarray  # the effective sample size of the ranks
    tail: np.ndarray  # the lesser effective sample size of the 5% and 95% quantiles

    @property
    def ess(self) -> np.ndarray:
        """The effective sample size: the lesser of the bulk's and the tails'."""
        return np.minimum(self.bulk, self.tail)


def convergence(draws: np.ndarray) -> Convergence:
    """Return R-hat and the effective sample sizes of draws (parameters, chains, draws)."""
    halves = _split_chains(draws)
    scores = _rank_normalised(halves)
    folded_scores = _rank_normalised(np.abs(halves - np.median(halves, (1, 2), keepdims=True)))
    lower_tail, upper_tail = (
        effective_sample_size((halves <= quantile[:, None, None]).astype(float))
        for quantile in np.quantile(draws.reshape(len(draws), -1), _TAIL_QUANTILES, 1)
    )
    return Convergence(
        rhat=np.maximum(_rhat(scores), _rhat(folded_scores)),
        bulk=effective_sample_size(scores),
        tail=np.minimum(lower_tail, upper_tail),
    )
