"""The times at which one more observation would tell the most."""

import math
from dataclasses import dataclass

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.smoothing import forecast
from planetpack_py.analysis.fitting.spread import Spread
from planetpack_py.analysis.periods.peaks import local_maxima
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.workers import Workers
from planetpack_py.model.parameters import kinds


@dataclass(frozen=True)
class Schedule:
    """The merit of one more observation at each of a grid of times."""

    time: np.ndarray  # (times,) days
    merit: np.ndarray  # (times,) higher is better
    meaning: str  # what the merit measures, in words
    best: np.ndarray  # the indices of its highest local maxima, the highest first
    dataset: str  # that would get the observation
    error: float  # the median noise assumed for it, in m/s


def schedule(
    spread: Spread,
    time: np.ndarray,
    workers: Workers,
    count: int,
    parameter: str | None = None,
    competing: Fit | None = None,
    dataset: str | None = None,
    error: float | None = None,
) -> Schedule:
    """Rank times by what one more observation would tell, in the linear approximation.

    The merit is the separation from the `competing` fit's prediction, in sigma; or else the factor
    by which the error of `parameter` shrinks; or else that by which the error ellipsoid's volume
    does. `count` times are listed. The observation goes to the latest dataset, and has that
    dataset's noise, unless `dataset` or `error` (m/s) says otherwise.

    Near the data, correlated noise is partly known, and so is part of what a point would tell.
    """
    fit = spread.fit
    dataset = dataset or max(fit.data.velocities, key=lambda x: x.time[-1]).name
    # A root R is a factor of a covariance R R^T, with the same columns for all of a fit's roots.
    velocity, root, process_variance = forecast(spread, time, dataset, workers)
    white_variance = float(np.median(fit.noise.white_variance[fit.data.part(dataset)]))
    if fit.model.student:  # the variance of a Gaussian point that tells as much
        nu = fit.model.values[kinds.NU.key]
        scale = float(np.median(fit.white_scale[fit.data.part(dataset)]))
        white_variance = scale**2 * (nu + 3) / (nu + 1)
    noise_variance = np.full(time.size, error**2) if error else white_variance + process_variance
    curve_variance = (root**2).sum(1)
    total_variance = noise_variance + curve_variance
    if competing:
        competing_velocity, competing_root, _ = forecast(Spread(competing), time, dataset, workers)
        joint_error = np.sqrt(total_variance + (competing_root**2).sum(1))
        merit = np.abs(velocity - competing_velocity) / joint_error
        meaning = "separation of the models, in sigma"
    elif parameter:
        parameter_root = spread.parameter_root(parameter)
        parameter_variance = parameter_root @ parameter_root
        if not 0 < parameter_variance < np.inf:
            raise PlanetPackError(
                f"{parameter} is fixed or has no error to shrink; choose another for="
            )
        squared_correlation = (root @ parameter_root) ** 2 / (total_variance * parameter_variance)
        merit = (1 - squared_correlation) ** -0.5
        meaning = f"factor by which the error of {parameter} shrinks"
    else:
        merit = np.sqrt(1 + curve_variance / noise_variance)
        meaning = "factor by which the error ellipsoid shrinks"
    return Schedule(
        time=time,
        merit=merit,
        meaning=meaning,
        best=local_maxima(merit)[:count],
        dataset=dataset,
        error=math.sqrt(np.median(noise_variance)),
    )
