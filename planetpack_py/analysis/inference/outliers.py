"""Outliers: points that the model, fitted without them, cannot explain.

Several bad points hide each other by raising the jitter. So, as in Rosner's test (1983,
Technometrics 25, 165), the worst points are removed one by one, for a while beyond the last that is
significant. Each is then judged against the fit of all that stay.
"""

import math
from dataclasses import dataclass

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit, local_fit
from planetpack_py.analysis.fitting.influence import left_out, noise_freedom
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.rounding import ALMOST_ONE
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.editing import structure

_LEAST_MASKING_Z = 2.7  # errors: a point nearer than this to its prediction hides no other
_MOST_INSIGNIFICANT_REMOVALS = 10  # in a row, after which the search ends
_MOST_REMOVED_SHARE = 0.15  # of the points
_MOST_REMOVED_POINTS = 200
_FEWEST_SPARE_FOR_OUTLIERS = 5  # points beyond the model's parameters
_GROSS_WEIGHT = 0.1  # under Student's t with nu = 4, that of a point 7 scales out


@dataclass(frozen=True)
class Outlier:
    """One point, judged against a fit that leaves it out."""

    point: int  # its index in the fit's data
    dataset: str
    time: float  # days
    residual: float  # from the other points' prediction, in the dataset's unit
    z: float  # the same, in errors of that prediction
    chance: float  # that clean data have any point so far out


@dataclass(frozen=True)
class Outliers:
    """The result of a search for outliers."""

    found: list[Outlier]  # the worst first
    nearest_miss: Outlier | None  # the next point removed after the last significant one
    level: float  # the chance below which a point is an outlier
    clean: Fit  # the fit without the outliers
    warnings: list[str]

    def among(self, data: Data) -> np.ndarray:
        """Return whether each point of the data that were searched is an outlier."""
        return np.isin(np.arange(data.count), [outlier.point for outlier in self.found])


def _judged(data: Data, kept: np.ndarray, clean: Fit, point: int, workers: Workers) -> Outlier:
    """Judge a point against `clean`, the fit of the `kept` points, which do not include it.

    Its z is taken as Student's t, and the chance allows for there being N points to choose from.
    """
    from scipy.special import stdtr

    with_point = kept.copy()
    with_point[point] = True
    fit = Fit(data.keeping(with_point), clean.model, workers)
    index = int(kept[:point].sum())
    dataset = data.names[data.index[point]]
    leave_one_out = left_out(fit)
    z = float(leave_one_out.z[index])
    dof = noise_freedom(clean, dataset, fit.noise.white_variance[index])
    single_chance = 2 * float(stdtr(dof, -abs(z)))
    return Outlier(
        point=point,
        dataset=dataset,
        time=float(data.time[point]),
        residual=float(leave_one_out.residual[index]),
        z=z,
        chance=-math.expm1(data.count * math.log1p(-min(single_chance, ALMOST_ONE))),
    )


def _worst_points(fit: Fit, workers: Workers) -> set[int]:
    """The indices of the one or two points to try removing next; never a dataset's only point.

    One has the largest leave-one-out |z|. In a small dataset a bad point can hide by setting the
    jitter, so the other is the worst when such datasets have only the jitter that they share.
    """
    fits = [fit]
    extra_jitter_slots = [fit.layout.slots.white_of(name) for name in fit.layout.shared_jitters]
    if fit.theta[extra_jitter_slots].any():
        theta = fit.theta.copy()
        theta[extra_jitter_slots] = 0
        fits.append(Fit(fit.data, fit.layout.unpack(theta), workers))
    removable = np.diff(fit.data.starts)[fit.data.index] > 1
    return {int(np.where(removable, np.abs(left_out(x).z), -1).argmax()) for x in fits}


def _remove_worst(data: Data, kept: np.ndarray, fit: Fit, workers: Workers) -> tuple[Outlier, Fit]:
    """The least likely of the kept points, whose fit is given, and the fit without it too."""
    candidates = []
    for point in np.flatnonzero(kept)[sorted(_worst_points(fit, workers))].tolist():
        remaining = kept & (np.arange(kept.size) != point)
        refit = local_fit(data.keeping(remaining), fit.model, workers)
        candidates.append((_judged(data, remaining, refit, point, workers), refit))
    return min(candidates, key=lambda candidate: candidate[0].chance)


def _gross_outliers(
    fit: Fit, level: float, most: int, workers: Workers
) -> tuple[list[Outlier], Fit]:
    """Up to `most` outliers that a fit under Student's t shows, and the Gaussian fit without them.

    They go at once, since a Gaussian fit with any of them might bend an orbit to pass through it.
    """
    data = fit.data
    gaussian = structure.with_likelihood(data, fit.model, student=False)
    lightest = np.argsort(fit.weights, kind="stable")[: max(most, 0)]
    suspects = lightest[fit.weights[lightest] < _GROSS_WEIGHT]
    kept = ~np.isin(np.arange(data.count), suspects)
    for name in data.names:
        kept[data.part(name)] |= not kept[data.part(name)].any()  # never a whole dataset
    clean = local_fit(data.keeping(kept), gaussian, workers)
    judged = [_judged(data, kept, clean, x, workers) for x in np.flatnonzero(~kept).tolist()]
    kept[[x.point for x in judged if x.chance >= level]] = True
    gross = [x for x in judged if x.chance < level]
    return gross, local_fit(data.keeping(kept), clean.model, workers)


def outliers(fit: Fit, level: float, workers: Workers) -> Outliers:
    """Find the points so far out that clean data would have one with a chance below `level`.

    They are judged under Gaussian noise, whatever the fit's likelihood.
    """
    if fit.layout.residual_dof < _FEWEST_SPARE_FOR_OUTLIERS or max(map(len, fit.data)) < 2:
        raise PlanetPackError(
            f"the model leaves {fit.layout.residual_dof} points to spare, too few to judge "
            "one by the "
            "others; load more data, or simplify the model"
        )
    data = fit.data
    most = min(
        math.ceil(_MOST_REMOVED_SHARE * data.loaded.count),
        _MOST_REMOVED_POINTS,
        fit.layout.residual_dof - 3,
    )
    kept = np.ones(data.count, bool)
    removed: list[Outlier] = []
    if fit.model.student:
        removed, fit = _gross_outliers(fit, level, most, workers)
        kept[[x.point for x in removed]] = False
    current = fit  # without all the removed points
    significant = len(removed)  # the number removed up to the last significant one
    clean = fit  # without that many
    while len(removed) < min(most, significant + _MOST_INSIGNIFICANT_REMOVALS):
        workers.progress("outliers", len(removed) / most)
        worst, current = _remove_worst(data, kept, current, workers)
        kept[worst.point] = False
        removed.append(worst)
        if worst.chance < level:
            significant = len(removed)
            clean = current
        elif abs(worst.z) < _LEAST_MASKING_Z:
            break

    restored = removed[significant:]
    kept[[x.point for x in restored]] = True
    judged = [_judged(data, kept, clean, x.point, workers) for x in removed[:significant]]
    confirmed = sorted((x for x in judged if x.chance < level), key=lambda x: x.chance)
    if len(confirmed) < significant:
        kept[[x.point for x in judged if x not in confirmed]] = True
        clean = local_fit(data.keeping(kept), clean.model, workers)
    warnings = []
    if significant == most and most > 1:
        warnings.append(
            f"the search stopped at {most} outliers, and there may be more; so many mean that the "
            "model or the errors are wrong"
        )
    if not clean.converged:
        warnings.append("the fit without these points did not converge, so their z is approximate")
    return Outliers(
        found=confirmed,
        nearest_miss=restored[0] if restored else None,
        level=level,
        clean=clean,
        warnings=warnings,
    )
