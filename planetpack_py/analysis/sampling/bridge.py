"""The evidence by bridge sampling: Meng & Wong 1996, Statistica Sinica 6, 831.

The posterior is compared with the mixtures that were fitted to it, by draws from both. The chains
then say how much of the mass those mixtures cover, so that a poor fit costs precision, not truth.
"""

import math

import numpy as np

from planetpack_py.analysis.sampling.diagnostics import effective_draws
from planetpack_py.analysis.sampling.tuning import Proposals
from planetpack_py.analysis.sampling.walker import Leg, Walker
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.sampling.chain import relabel_each

_SETTLED = 1e-6  # in ln Z
_HALF = math.log(0.5)


def _labellings(proposals: Proposals) -> float:
    """The log of the number of equal copies of each mode."""
    return math.lgamma(len(proposals.space.pool) + 1)


def log_reference(proposals: Proposals, points: np.ndarray) -> np.ndarray:
    """Over the prior, at points whose planets are in the order of their labels.

    Half of it is the whole mixture. Half is the blocks' product, of which every labelling counts.
    """
    blocks = proposals.space.blocks
    apart = sum(
        (proposals.mixtures[proposals.key(x)].log_density(points[:, x.part]) for x in blocks),
        np.zeros(len(points)),
    )
    reference = (
        np.logaddexp(proposals.whole.log_density(points), apart + _labellings(proposals)) + _HALF
    )
    return reference + 0.5 * ((points**2).sum(1) + points.shape[1] * math.log(2 * math.pi))


def _reference_job(shared: tuple[Leg, Proposals], chain: int, workers: Workers) -> np.ndarray:
    leg, proposals = shared
    random, count, blocks = leg.random(chain), leg.draws, leg.space.blocks
    apart = np.hstack(
        [
            np.empty((count, 0)),
            *(proposals.mixtures[proposals.key(x)].draw(count, random) for x in blocks),
        ]
    )
    points, inside = (
        np.vstack((apart, proposals.whole.draw(count, random))),
        np.ones(2 * count, bool),
    )
    if len(leg.space.pool) > 1:
        relabel_each(proposals.pool, points, inside)
        inside[:count] = True
    ratios = np.full(2 * count, -np.inf)
    ratios[inside] = Walker(leg.space, workers).weights(points[inside], random) - log_reference(
        proposals, points[inside]
    )
    return ratios


def reference_ratios(leg: Leg, proposals: Proposals, chains: int, workers: Workers) -> np.ndarray:
    """(chains, 2 draws): the log of the posterior over the reference, at draws from the latter."""
    return np.array(
        list(workers.quiet().map("", _reference_job, (leg, proposals), range(chains), chains))
    )


def _bridged(posterior: np.ndarray, reference: np.ndarray, worth: float) -> float:
    """`worth` is that of the posterior's draws beside the reference's."""
    from scipy.optimize import brentq
    from scipy.special import expit

    tilt = math.log(worth)

    def imbalance(log_z: float) -> float:
        return (
            expit(reference - log_z + tilt).mean() - worth * expit(log_z - posterior - tilt).mean()
        )

    low, high = (
        min(posterior.min(), reference.max()) - 50,
        max(posterior.max(), reference.max()) + 50,
    )
    return brentq(imbalance, low, high, xtol=_SETTLED) if reference.max() > -np.inf else math.nan


def log_evidence(
    proposals: Proposals, posterior: np.ndarray, reference: np.ndarray
) -> tuple[float, float]:
    """ln Z, and its error from the scatter between the chains. The ratios are (chains, draws)."""
    worth = min(float(effective_draws(posterior[None])[0]), posterior.size) / reference.size
    chains = len(posterior)
    without = np.array(
        [
            _bridged(np.delete(posterior, k, 0), np.delete(reference, k, 0), worth)
            for k in range(chains)
        ]
    )
    return _bridged(posterior, reference, worth) + _labellings(proposals), float(
        math.sqrt(chains - 1) * without.std()
    )
