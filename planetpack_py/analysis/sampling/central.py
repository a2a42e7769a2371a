"""The one model that stands for a posterior in figures and residuals."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planetpack_py.analysis.draws import ONE_SIGMA, unwrapped
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.local_maximum import Likelihood
from planetpack_py.analysis.sampling.space import STAR_MASS
from planetpack_py.analysis.sampling.summary import Summary
from planetpack_py.execution.workers import ALONE
from planetpack_py.kernels.fitting.problem import with_gamma

_POOR_FITS = 0.25  # the share of the draws, those of lowest likelihood, that are not typical


class CentralModel(NamedTuple):
    """A model from the middle of a posterior, evaluated on its data."""

    fit: Fit  # which is not at a maximum, so its errors mean nothing
    is_medians: bool  # whether it has each parameter at its median, and is not one of the draws


def central_model(summary: Summary) -> CentralModel:
    """Return the model at the medians of the quoted modes, or else the typical draw nearest them.

    The medians of a curved or many-peaked posterior need not make a model that fits the data. They
    are taken only if their likelihood is that of a typical draw.
    """
    sample = summary.sample
    sampler = sample.sampler
    space = sampler.space
    rows = sample.rows[summary.in_all_quoted_modes]
    for name in sampler.names:
        if space.parameters[name].kind.is_angle:
            column = sampler.columns.index(name)
            rows[:, column] = unwrapped(rows[:, column])
    medians = np.median(rows, axis=0)
    logliks = rows[:, sampler.columns.index("loglik")]
    typical = float(np.quantile(logliks, _POOR_FITS))

    likelihood = Likelihood(space.plain, ALONE, with_gamma(space.plain.problem, 1.0))
    is_medians = likelihood.value(sampler.thetas(medians[None])[0]) >= typical
    if not is_medians:
        free = [sampler.columns.index(name) for name in space.priors]
        widths = np.ptp(np.quantile(rows[:, free], ONE_SIGMA, axis=0), axis=0)
        offsets = (rows - medians)[:, free] / np.where(widths > 0, widths, np.inf)
        distance = np.where(logliks >= typical, (offsets**2).sum(1), np.inf)
        likelihood.value(sampler.thetas(rows[[distance.argmin()]])[0])
    theta = likelihood.work.trial  # which obeys the constraints
    model = space.plain.unpack(theta)
    if STAR_MASS in space.names:  # the curve depends on it
        model = replace(model, star_mass=float(theta[space.plain.slots.star_mass]))
    return CentralModel(Fit(space.data.loaded, model), is_medians)
