"""The points that a search does not look at: spectra that were published twice, and outliers.

They stay in the user's data, and in the fit that the search ends with.
"""

from dataclasses import dataclass

import numpy as np

from planetpack_py.analysis.fitting.calibration import NIGHT
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.inference.outliers import Outlier, outliers
from planetpack_py.analysis.search.plausibility import Plausibility
from planetpack_py.errors import quoted
from planetpack_py.execution.workers import Workers
from planetpack_py.model.data.datasets import Data, Dataset
from planetpack_py.model.data.overlaps import count_shared_spectra, remedy_for_shared, shared_mask

_SHARP = 0.45  # an eccentricity
_BENT = 8.0  # in ln L~
_LEVEL = 0.01
_FEWEST_SPARE = 10  # with fewer, a planet's own extremes look like outliers


@dataclass(frozen=True)
class Repeat:
    dataset: str
    of: str  # the dataset that has these spectra too; its own name for repeated rows
    count: int
    remedy: str


def without_repeats(data: Data) -> tuple[Data, list[Repeat]]:
    """Of two datasets with the same spectra the larger keeps them, or else the one that is nearer
    in time to all the others."""
    middle, kept, repeats = float(np.median(data.time)), dict[str, Dataset](), []
    for one in sorted(data, key=lambda x: (-len(x), round(abs(x.time[0] - middle), -3))):
        again = np.append(False, (np.diff(one.time) == 0) & (np.diff(one.values) == 0))
        if again.any():
            merge = f"bin {quoted(one.name)} width=0.00001"
            repeats.append(Repeat(one.name, one.name, int(again.sum()), merge))
        for other in kept.values():
            count, shift = count_shared_spectra(one, other)
            if count:
                # Times that are shifted are all wrong, those of its other spectra too.
                again |= shared_mask(one, other, shift) | bool(shift)
                repeats.append(Repeat(one.name, other.name, count, remedy_for_shared(one, other)))
        if not again.all():
            kept[one.name] = one.rows(~again) if again.any() else one
    return (Data(tuple(kept[x] for x in data.names if x in kept)) if repeats else data), repeats


def nights(time: np.ndarray) -> np.ndarray:
    """The number of each point's night."""
    order = np.argsort(time, kind="stable")
    numbers = np.empty(time.size, np.int64)
    numbers[order] = np.cumsum(np.append(0, np.diff(time[order]) > NIGHT))
    return numbers


def night_count(points: list[Outlier]) -> int:
    return len({*nights(np.array([x.time for x in points])).tolist()}) if points else 0


def _bad_velocities(fit: Fit, workers: Workers) -> list[Outlier]:
    if fit.layout.residual_dof < _FEWEST_SPARE or max(map(len, fit.data)) < 2:
        return []
    return [x for x in outliers(fit, _LEVEL, workers).found if x.point < fit.data.velocities.count]


def bad_points(fit: Fit, orbits: Plausibility) -> tuple[list[Outlier], Fit]:
    """Among all the data of `orbits`, under a fit that may have been made without some of them.

    An orbit may bend to take in several nights, as at a periastron; or one, if it is eccentric
    without it. The fit that is returned has done so.
    """
    data, workers = orbits.data, orbits.workers
    if fit.data.velocities.count == data.count:
        return _bad_velocities(fit, workers), fit
    bad = _bad_velocities(Fit(data, fit.model, workers), workers)
    sharp = any(fit.model.orbit(x).eccentricity > _SHARP for x in orbits.planets)
    fewest = 1 if sharp else 2
    if orbits.planets and night_count(bad) >= fewest and (bent := orbits.plausible_fit(fit.model)):
        left = _bad_velocities(bent, workers)
        others = Fit(fit.data.velocities, bent.model, workers)
        # The other points must be about as well off as before.
        if night_count(left) <= night_count(bad) - fewest and others.loglik > fit.loglik - _BENT:
            return left, bent
    return bad, fit


def without(data: Data, bad: list[Outlier]) -> Data:
    if not bad:
        return data
    return data.keeping(~np.isin(np.arange(data.count), [x.point for x in bad]))
