"""When one more observation would tell the most."""

import math
from dataclasses import dataclass

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.smoothing import forecast
from planetpack_py.analysis.fitting.spread import Spread
from planetpack_py.analysis.periods.peaks import local_maxima
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.workers import Workers


@dataclass(frozen=True)
class Schedule:
    time: np.ndarray
    merit: np.ndarray
    meaning: str
    best: np.ndarray  # indices, the best first
    dataset: str
    error: float


def schedule(
    spread: Spread,
    time: np.ndarray,
    workers: Workers,
    count: int,
    parameter: str | None = None,
    rival: Fit | None = None,
    dataset: str | None = None,
    error: float | None = None,
) -> Schedule:
    """Rank times by what one more observation would tell, in the linear approximation.

    Near the data, correlated noise is partly known, and so is part of what a point would tell.
    """
    fit = spread.fit
    dataset = dataset or max(fit.data.velocities, key=lambda one: one.time[-1]).name
    velocity, root, unknown = forecast(spread, time, dataset, workers)
    white = float(np.median(fit.noise.white_variance[fit.data.part(dataset)]))
    noise = np.full(time.size, error**2) if error else white + unknown
    variance = (root**2).sum(1)
    if rival:
        other, other_root, _ = forecast(Spread(rival), time, dataset, workers)
        merit = np.abs(velocity - other) / np.sqrt(noise + variance + (other_root**2).sum(1))
        meaning = "separation of the models, in sigma"
    elif parameter:
        own = spread.parameter_root(parameter)
        if not 0 < own @ own < np.inf:
            raise PlanetPackError(
                f"{parameter} is fixed or has no error to shrink; choose another for="
            )
        merit = (1 - (root @ own) ** 2 / ((noise + variance) * (own @ own))) ** -0.5
        meaning = f"factor by which the error of {parameter} shrinks"
    else:
        merit, meaning = (
            np.sqrt(1 + variance / noise),
            "factor by which the error ellipsoid shrinks",
        )
    return Schedule(
        time, merit, meaning, local_maxima(merit)[:count], dataset, math.sqrt(np.median(noise))
    )
