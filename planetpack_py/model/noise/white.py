"""The white-noise models: their names, their parameters, and the lower bounds of those.

With the quoted error sigma and a dataset's parameter p, a point's variance is:

- additive: sigma^2 + p, where p is the squared jitter.
- regularized: the same for p >= 0, and sigma^2 (1 + p / s^2) below, where s^2 is the harmonic mean
  of sigma^2.
- multiplicative: p sigma^2, where p is the squared scale factor.
- fixed: sigma^2.
"""

import numpy as np

from planetpack_py.model.data.datasets import Dataset
from planetpack_py.model.parameters import kinds

# In the order of their codes in kernels.noise.white.
NOISE_KINDS = ("additive", "regularized", "multiplicative", "fixed")
# Each one's parameters. A model stores the first, and any other is derived from it.
WHITE_PARAMETERS = {
    "additive": (kinds.JITTER_SQUARED, kinds.JITTER),
    "regularized": (kinds.JITTER_SQUARED, kinds.JITTER),
    "multiplicative": (kinds.SCALE,),
    "fixed": (),
}
# The likelihood is unbounded as one point's variance goes to zero, so a negative additive jitter
# may remove only this fraction of the smallest variance.
_MOST_REMOVED = 0.9
# The other models shrink all the variances alike, so their factor need only stay positive.
_LEAST_FACTOR = 1e-6


def harmonic_variance(dataset: Dataset) -> float:
    """The harmonic mean of a dataset's squared errors; 1 if it has no points."""
    return 1 / float(np.mean(dataset.error**-2.0)) if len(dataset) else 1.0


def noise_floor(dataset: Dataset, kind: str) -> float:
    """The lowest squared jitter, or squared scale factor, that a fit allows a dataset."""
    if kind == "additive":
        return -_MOST_REMOVED * float(dataset.error.min(initial=1e6)) ** 2
    if kind == "regularized":
        return -(1 - _LEAST_FACTOR) * harmonic_variance(dataset)
    return _LEAST_FACTOR**2
