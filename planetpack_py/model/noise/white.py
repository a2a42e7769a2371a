"""The white-noise models."""

import numpy as np

from planetpack_py.model.data.datasets import Dataset
from planetpack_py.model.parameters import kinds

NOISE_KINDS = (
    "additive",
    "regularized",
    "multiplicative",
    "fixed",
)  # as kernels.noise.white counts
# What each model stores, and what follows from that.
WHITE_PARAMETERS = {
    "additive": (kinds.JITTER_SQUARED, kinds.JITTER),
    "regularized": (kinds.JITTER_SQUARED, kinds.JITTER),
    "multiplicative": (kinds.SCALE,),
    "fixed": (),
}
# The likelihood has no upper bound as one point's variance goes to zero, so a jitter may take only
# this share of the smallest one. The other models shrink all alike, and need only stay positive.
_MOST_TAKEN, _LEAST_LEFT = 0.9, 1e-6


def harmonic_variance(dataset: Dataset) -> float:
    return 1 / float(np.mean(dataset.error**-2.0)) if len(dataset) else 1.0


def noise_floor(dataset: Dataset, kind: str) -> float:
    """The lowest value of a dataset's slot."""
    if kind == "additive":
        return -_MOST_TAKEN * float(dataset.error.min(initial=1e6)) ** 2
    if kind == "regularized":
        return -(1 - _LEAST_LEFT) * harmonic_variance(dataset)
    return _LEAST_LEFT**2
