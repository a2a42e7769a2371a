"""The evidence by bridge sampling: Meng & Wong 1996, Statistica Sinica 6, 831.

The posterior is compared with a reference distribution, made of the mixtures that were fitted to
it, by draws from both. The chains then say how much of the mass those mixtures cover, so that a
poor fit makes the evidence less precise but does not bias it.

Points are (draws, dimensions), in the coordinates in which the prior is a standard normal.
"""

import math

import numpy as np

from planetpack_py.analysis.sampling.diagnostics import effective_sample_size
from planetpack_py.analysis.sampling.tuning import Proposals
from planetpack_py.analysis.sampling.walker import Segment, Walker
from planetpack_py.execution.budget import Stopwatch
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.sampling.chain import relabel_each

_LOG_EVIDENCE_TOLERANCE = 1e-6  # to which the bridge equation is solved for ln Z


def _log_labellings(proposals: Proposals) -> float:
    """Return ln of the number of copies of each mode that permuting identical planets gives."""
    return math.lgamma(len(proposals.space.exchangeable) + 1)


def log_reference(proposals: Proposals, points: np.ndarray) -> np.ndarray:
    """Return ln of the reference's density over the prior's, at each point.

    Half of the reference is the mixture over all the coordinates. Half is the product of the
    blocks' own mixtures, of which every labelling counts. The points must have their planets in the
    order of their labels.
    """
    log_product = np.zeros(len(points))
    for block in proposals.space.groups:
        log_product += proposals.mixtures[proposals.key(block)].log_density(points[:, block.part])
    log_joint = proposals.whole.log_density(points)
    log_density = np.logaddexp(log_joint, log_product + _log_labellings(proposals)) + math.log(0.5)
    log_prior = -0.5 * ((points**2).sum(1) + points.shape[1] * math.log(2 * math.pi))
    return log_density - log_prior


def _reference_job(
    shared: tuple[Segment, Proposals], chain: int, workers: Workers
) -> tuple[np.ndarray, float]:
    """Return one chain's row of `log_ratios_at_reference_draws`, and the seconds that it took."""
    stopwatch = Stopwatch()
    leg, proposals = shared
    random = leg.random(chain)
    count = leg.draws
    by_block = [proposals.mixtures[proposals.key(x)].draw(count, random) for x in leg.space.groups]
    from_product = np.hstack([np.empty((count, 0)), *by_block])
    points = np.vstack((from_product, proposals.whole.draw(count, random)))

    # The product's draws are put in the order of their labels. The joint mixture's count only if
    # they are in that order already.
    counted = np.ones(2 * count, bool)
    if len(leg.space.exchangeable) > 1:
        relabel_each(proposals.exchangeable, points, counted)
        counted[:count] = True
    log_posterior = Walker(leg.space, workers).weights(points[counted], random)
    log_ratios = np.full(2 * count, -np.inf)
    log_ratios[counted] = log_posterior - log_reference(proposals, points[counted])
    return log_ratios, stopwatch.seconds


def log_ratios_at_reference_draws(
    leg: Segment, proposals: Proposals, chains: int, workers: Workers
) -> tuple[np.ndarray, float]:
    """Draw from the reference, and return ln of the unnormalised posterior over it at each draw.

    The result is (chains, 2 * leg.draws), since each half of the reference gives `leg.draws`.
    The processor's seconds are returned with it.
    """
    results = workers.quiet().map("", _reference_job, (leg, proposals), range(chains), chains)
    rows, seconds = zip(*results, strict=True)
    return np.array(rows), sum(seconds)


def _solve_bridge(posterior: np.ndarray, reference: np.ndarray, size_ratio: float) -> float:
    """Return the ln Z that solves the optimal bridge's equation, or NaN if no draw is possible.

    `size_ratio` is the posterior's effective number of draws over the reference's number.
    """
    from scipy.optimize import brentq
    from scipy.special import expit

    if not reference.max() > -np.inf:
        return math.nan
    log_size_ratio = math.log(size_ratio)

    def imbalance(log_z: float) -> float:
        from_reference = expit(reference - log_z + log_size_ratio).mean()
        from_posterior = expit(log_z - posterior - log_size_ratio).mean()
        return from_reference - size_ratio * from_posterior

    low = min(posterior.min(), reference.max()) - 50
    high = max(posterior.max(), reference.max()) + 50
    return brentq(imbalance, low, high, xtol=_LOG_EVIDENCE_TOLERANCE)


def log_evidence(
    proposals: Proposals, posterior: np.ndarray, reference: np.ndarray
) -> tuple[float, float]:
    """Return ln Z, and its standard error by a jackknife over the chains.

    Both arrays are (chains, draws), and hold ln of the unnormalised posterior over the reference:
    `posterior` at the chains' draws, and `reference` at the reference's.
    """
    effective = min(float(effective_sample_size(posterior[None])[0]), posterior.size)
    size_ratio = effective / reference.size
    chains = len(posterior)
    leaving_one_out = [
        _solve_bridge(np.delete(posterior, chain, 0), np.delete(reference, chain, 0), size_ratio)
        for chain in range(chains)
    ]
    log_z = _solve_bridge(posterior, reference, size_ratio) + _log_labellings(proposals)
    return log_z, float(math.sqrt(chains - 1) * np.std(leaving_one_out))
