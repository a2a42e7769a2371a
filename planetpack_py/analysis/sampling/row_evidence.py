"""The Bayes factor of a Hipparcos-Gaia row: for the model's companions, against a single star.

It is p(row | velocities, companions) / p(row | no companion). The first is the evidence of all the
data over that of the velocities alone, under the same priors.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.sampling.evidence import evidence
from planetpack_py.analysis.sampling.free_parameters import all_priors
from planetpack_py.analysis.sampling.inclusion import Count, EvidenceSettings
from planetpack_py.execution.budget import Budget
from planetpack_py.execution.workers import Workers
from planetpack_py.model.data.datasets import ACCELERATION, VELOCITY, Data
from planetpack_py.model.editing import structure
from planetpack_py.model.model import Model
from planetpack_py.model.parameters.distributions import Prior


class RowEvidence(NamedTuple):
    """The natural logarithm of the Bayes factor, and its error. The names are JSON keys."""

    ln_bayes_factor: float
    ln_bayes_error: float


def _measured(
    data: Data, model: Model, settings: EvidenceSettings, budget: Budget, workers: Workers
) -> Count:
    found = evidence(Fit(data, model.as_started(), workers), settings, budget, workers)
    if found.interrupted:
        raise KeyboardInterrupt
    return found.counts[0]


def _with_priors(model: Model, priors: Mapping[str, Prior]) -> Model:
    """The model with these defaults stated, so that they stay the same for a part of the data."""
    defaults = {name: prior.distribution for name, prior in priors.items() if prior.default}
    return replace(model, priors={**defaults, **model.priors})


def row_evidence(
    fit: Fit, settings: EvidenceSettings, budget: Budget, workers: Workers
) -> RowEvidence:
    """The Bayes factor of the row in a fit that has planets, velocities and no other astrometry."""
    settings = replace(settings, most=0, pmin=None, pmax=None)
    data = fit.data.loaded
    model = _with_priors(fit.model, all_priors(data, fit.model))
    single = structure.without_planets(data, replace(model, student=False), model.planets)
    together, velocities, row = (
        _measured(*part, settings, budget, workers)
        for part in (
            (data, model),
            structure.for_kinds(data, model, [VELOCITY]),
            structure.for_kinds(data, replace(single, processes=()), [ACCELERATION]),
        )
    )
    log10_factor = together.log10_evidence - velocities.log10_evidence - row.log10_evidence
    log10_error = math.hypot(together.log10_error, velocities.log10_error, row.log10_error)
    return RowEvidence(log10_factor * math.log(10), log10_error * math.log(10))
