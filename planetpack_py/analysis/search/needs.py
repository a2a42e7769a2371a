"""Which parts of the noise model a star's data need, and which points are outliers."""

from dataclasses import replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from planetpack_py.analysis.search.evidence import Solution
from planetpack_py.analysis.search.exploration import Explanation, Explorer
from planetpack_py.analysis.search.parts import Part, Source
from planetpack_py.model.data.datasets import Data

_NEEDED = 3.0  # the log of a Bayes factor of 20
_IDLE = 0.7  # a loss of log-evidence so small that the rest need not be refitted to judge it
_OUTLIER_LEVEL = 0.01  # the chance that Gaussian noise has any point so far out
# Where two parts can do the same, the one that comes first here goes.
_ORDER = (
    Source.DAILY,
    Source.HALF_YEARLY,
    Source.SHARED_HALF_YEARLY,
    Source.SEASONAL,
    Source.SHARED_SEASONAL,
    Source.DRIFT,
    Source.YEARLY,
    Source.NIGHTLY,
    Source.CYCLE,
    Source.CURVATURE,
    Source.SLOW_INDICATOR,
    Source.INDICATOR,
    Source.RED,
    Source.SLOPE,
)


class Needs(NamedTuple):
    """The simplest noise that does about as well as the whole model."""

    solution: Solution  # with only these parts
    parts: list[Part]
    heavy_tails: bool
    is_plain: bool = False  # no noise is to be added, since it would stand in for something else


class Outlier(NamedTuple):
    """A point that the others and Gaussian noise cannot explain."""

    dataset: str
    time: float  # days
    residual: float  # m/s, from what the other points predict
    z: float  # the same, in standard deviations of that prediction


def needs_of(explorer: Explorer, explanation: Explanation) -> Needs:
    """Switch the parts off in turn, and leave each off unless that loses a Bayes factor of 20."""
    maximiser = explorer.maximiser
    plain = next((x for x in explanation.solutions if not x.hypothesis.rotation.period), None)
    solution = explanation.best
    if plain and plain.log_evidence > explanation.log_evidence - _NEEDED:
        solution = plain
    parts = [x for x in explorer.model.switchable(solution.hypothesis) if x.source in _ORDER]
    marginal = solution.marginal
    for part in sorted(parts, key=lambda x: _ORDER.index(x.source)):
        without = replace(marginal.hypothesis, absent=marginal.hypothesis.absent | {part})
        trial = maximiser.marginal(without)
        if maximiser.height(trial) > maximiser.height(marginal) - _IDLE:
            marginal = trial
            continue
        if solution.marginal is not marginal:
            solution = maximiser.solve(marginal.hypothesis)
        floor = solution.log_evidence - _NEEDED
        refitted = maximiser.solve(without, floor=floor)
        if refitted.log_evidence > floor:
            solution = refitted
        marginal = solution.marginal
    if solution.marginal is not marginal:
        solution = maximiser.solve(marginal.hypothesis)
    kept = explorer.model.switchable(solution.hypothesis)
    return Needs(solution, kept, solution.marginal.tails.over_gaussian > _NEEDED)


def outliers_of(solution: Solution, data: Data, values: np.ndarray) -> list[Outlier]:
    """The worst point of each outlying bin, the worst first. The series was binned from these."""
    covariance = solution.marginal.covariance
    series = covariance.model.series
    pull, diagonal = solution.marginal.pulls
    residual = pull / diagonal
    deviation = np.sqrt(
        np.maximum(1 / diagonal - covariance.white, 0) + covariance.jitter + covariance.quoted
    )
    # The noise's size is the scale of Student's t, which is less than its scatter.
    deviation *= max(1.0, 1.4826 * float(np.median(np.abs(residual / deviation))))
    limit = -NormalDist().inv_cdf(_OUTLIER_LEVEL / 2 / series.count)
    found = []
    for place in np.flatnonzero(np.abs(residual) > limit * deviation).tolist():
        points = np.flatnonzero(series.bins == place)
        own = values[points] - series.values[place] + residual[place]
        worst = int(np.abs(own).argmax())
        name = series.names[series.instrument[place]]
        z = float(own[worst] / deviation[place])
        found.append(Outlier(name, float(data.time[points[worst]]), float(own[worst]), z))
    return sorted(found, key=lambda x: -abs(x.z))
