"""Points that the model, fitted without them, cannot explain.

Several bad points hide each other by raising the jitter. So, as in Rosner's test (1983,
Technometrics 25, 165), the worst points leave one by one, for a while beyond the last that is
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

_SUSPECT = 2.7  # errors: a point nearer than this to its prediction hides no other
_PATIENCE = 10  # points that leave in a row without being significant
_MOST_SHARE, _MOST = 0.15, 200
_FEWEST_SPARE = 5


@dataclass(frozen=True)
class Outlier:
    point: int  # its place in the fit's data
    dataset: str
    time: float
    residual: float
    z: float
    chance: float  # that clean data have a point so far out


@dataclass(frozen=True)
class Outliers:
    found: list[Outlier]  # the worst first
    nearest_miss: Outlier | None
    level: float
    clean: Fit  # without them
    warnings: list[str]

    def among(self, data: Data) -> np.ndarray:
        return np.isin(np.arange(data.count), [x.point for x in self.found])


def _judged(data: Data, kept: np.ndarray, clean: Fit, point: int, workers: Workers) -> Outlier:
    """A point that is not among those kept, against their fit."""
    from scipy.special import stdtr

    with_it = kept.copy()
    with_it[point] = True
    fit, place = Fit(data.keeping(with_it), clean.model, workers), int(kept[:point].sum())
    found, name = left_out(fit), data.names[data.index[point]]
    z = float(found.z[place])
    single = 2 * float(stdtr(noise_freedom(clean, name, fit.noise.white_variance[place]), -abs(z)))
    chance = -math.expm1(data.count * math.log1p(-min(single, ALMOST_ONE)))
    return Outlier(point, name, float(data.time[point]), float(found.residual[place]), z, chance)


def _suspects(fit: Fit, workers: Workers) -> set[int]:
    """The worst point; and the worst if small datasets, in which one point can set the jitter, had
    only what they borrow. A dataset's last point stays."""
    fits, small = [fit], [fit.layout.slots.white_of(name) for name in fit.layout.shared_jitters]
    if fit.theta[small].any():
        theta = fit.theta.copy()
        theta[small] = 0
        fits.append(Fit(fit.data, fit.layout.unpack(theta), workers))
    sizes = np.diff(fit.data.starts)[fit.data.index]
    return {int(np.where(sizes > 1, np.abs(left_out(x).z), -1).argmax()) for x in fits}


def _next(data: Data, kept: np.ndarray, fit: Fit, workers: Workers) -> tuple[Outlier, Fit]:
    """The least likely of the points that are kept, and the fit without it too."""
    found = []
    for point in np.flatnonzero(kept)[sorted(_suspects(fit, workers))].tolist():
        others = kept & (np.arange(kept.size) != point)
        without = local_fit(data.keeping(others), fit.model, workers)
        found.append((_judged(data, others, without, point, workers), without))
    return min(found, key=lambda x: x[0].chance)


def outliers(fit: Fit, level: float, workers: Workers) -> Outliers:
    if fit.layout.spare < _FEWEST_SPARE or max(map(len, fit.data)) < 2:
        raise PlanetPackError(
            f"the model leaves {fit.layout.spare} points to spare, too few to judge one by the "
            "others; load more data, or simplify the model"
        )
    data, kept = fit.data, np.ones(fit.data.count, bool)
    most = min(math.ceil(_MOST_SHARE * data.velocities.count), _MOST, fit.layout.spare - 3)
    gone, significant, clean, current = list[Outlier](), 0, fit, fit
    while len(gone) < min(most, significant + _PATIENCE):
        workers.progress("outliers", len(gone) / most)
        worst, current = _next(data, kept, current, workers)
        kept[worst.point] = False
        gone.append(worst)
        if gone[-1].chance < level:
            significant, clean = len(gone), current
        elif abs(gone[-1].z) < _SUSPECT:
            break
    kept[[x.point for x in gone[significant:]]] = True
    judged = [_judged(data, kept, clean, x.point, workers) for x in gone[:significant]]
    found = sorted((x for x in judged if x.chance < level), key=lambda x: x.chance)
    if len(found) < significant:
        kept[[x.point for x in judged if x not in found]] = True
        clean = local_fit(data.keeping(kept), clean.model, workers)
    warnings = []
    if significant == most > 1:
        warnings.append(
            f"the search stopped at {most} outliers, and there may be more; so many mean that the "
            "model or the errors are wrong"
        )
    if not clean.converged:
        warnings.append("the fit without these points did not converge, so their z is approximate")
    return Outliers(found, next(iter(gone[significant:]), None), level, clean, warnings)
