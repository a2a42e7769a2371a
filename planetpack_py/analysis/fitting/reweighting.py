"""The Gaussian fit that stands in for one under Student's t, in methods that need one."""

from dataclasses import replace

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit, local_fit
from planetpack_py.execution.workers import Workers
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.editing import structure
from planetpack_py.model.parameters import kinds
from planetpack_py.model.priors.stated import EVERY


def is_reweighted(fit: Fit) -> bool:
    """Whether the fit gives its points weights: it is under Student's t, with heavy tails."""
    return fit.model.student and not fit.has_gaussian_tails


def gaussian_stand_in(fit: Fit, workers: Workers, refit: bool = True) -> Fit:
    """The Gaussian model whose errors include this fit's weights; a Gaussian fit is returned as is.

    Each point's error becomes s / sqrt(w), for its scale s and its weight w. A dataset whose noise
    was fitted gets a free factor on those errors, and not a jitter, which would change the weights.
    The result is at its maximum if `refit`, and otherwise keeps the fit's values.
    """
    if not fit.model.student:
        return fit
    data = fit.data
    model = structure.with_likelihood(data, fit.model, student=False)
    if is_reweighted(fit):
        layout = fit.layout
        error = np.sqrt(fit.noise.white_variance)
        data = Data(tuple(replace(x, error=error[data.part(x.name)]) for x in data))
        noise = {}
        for name, slot in zip(data.names, layout.slots.white, strict=True):
            is_fitted = slot in layout.free or name in layout.shared_jitters
            noise[name] = "multiplicative" if is_fitted else "fixed"
        scales = [kinds.SCALE.of(name) for name in (*data.names, EVERY)]
        priors = {name: prior for name, prior in model.priors.items() if name not in scales}
        model = replace(model.with_values(dict.fromkeys(scales, 1.0)), noise=noise, priors=priors)
        model = structure.completed(data, model)
    return local_fit(data, model, workers) if refit else Fit(data, model, workers)
