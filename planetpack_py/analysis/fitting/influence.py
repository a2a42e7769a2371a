"""Each point against the fit of all the others, in the linear approximation."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.kernels.rounding import TINY
from planetpack_py.model.parameters import kinds

_ALONE = 1e-6  # of a point's precision: with less left, it only determines a parameter of its own
_SURPRISING = 1e-3  # the chance that clean data have a point so far out
_DRIVEN = 1.5  # errors by which one point may move a planet's element
_FEWEST_TO_AGREE = 3
_KNOWN = 1e9  # degrees of freedom of a variance that is not fitted


@dataclass(frozen=True)
class LeftOut:
    residual: np.ndarray  # from what the others predict; zero for a point that they cannot
    z: np.ndarray  # in errors of that prediction
    pull: np.ndarray  # (k, N) on each column of the covariance's root, for a unit residual


def left_out(fit: Fit) -> LeftOut:
    """The noise is held, and the curve is refitted."""
    solved, held = (
        fit.noise.solve(np.vstack((fit.residuals, fit.curve_root))),
        fit.noise.inverse_diagonal(),
    )
    pull = solved[1:]
    precision = held - np.einsum("ij,ij->j", pull, pull)
    precision[~(precision > _ALONE * held)] = np.inf
    z = (solved[0] - fit.next_step @ pull) / np.sqrt(precision)
    return LeftOut(z / np.sqrt(precision), z, pull)


def _agrees_with_lender(fit: Fit, dataset: str) -> bool:
    """Whether a small dataset's chi^2, with only what it borrows, is within three of its errors."""
    part, count = fit.data.part(dataset), len(fit.data[dataset])
    excess = fit.theta[fit.layout.slots.white_of(dataset)]
    if fit.model.noise[dataset] == "multiplicative":
        excess = excess * fit.data.error[part] ** 2
    left = (fit.residuals - fit.correlated_part)[part]
    misfit = float((left**2 / (fit.noise.white_variance[part] - excess)).sum())
    return count >= _FEWEST_TO_AGREE and misfit < count - 1 + 3 * math.sqrt(2 * (count - 1))


def noise_freedom(fit: Fit, dataset: str, variance: float) -> float:
    """The degrees of freedom behind the variance of a dataset's point, whose white part this is."""
    layout, data = fit.layout, fit.data
    loan = layout.shared_jitters.get(dataset)
    source = loan.lender if loan and _agrees_with_lender(fit, dataset) else dataset
    shared = layout.free.size - 2 * len(data.names) + 1
    left = 1 - max(shared - 1, 0) / data.count
    if layout.slots.white_of(source) not in layout.free and source not in layout.shared_jitters:
        return (
            max(data.count * left, 1.0) if layout.free_in(layout.slots.processes).size else _KNOWN
        )
    pooled = [name for name, x in layout.shared_jitters.items() if x.pooled and x.lender == source]
    count = sum(len(data[name]) - 1 for name in (source, *pooled))
    if fit.noise.correlated:
        # A process takes up part of each point, and leaves less to show the white noise.
        shares = (fit.noise.white_variance * fit.noise.inverse_diagonal())[data.part(source)]
        left *= float(np.mean(shares**2))
    if fit.model.noise[source] != "multiplicative":
        # A jitter is least well known beside the smallest errors: Satterthwaite 1946.
        left *= min(
            1.0, float(np.mean((variance / fit.noise.white_variance[data.part(source)]) ** 2))
        )
    return max(count * left, 1.0)


def _is_surprising(fit: Fit, point: int, z: float) -> bool:
    """The fitted noise has the point in it, so z^2 follows a beta law, here made nearly normal."""
    limit = NormalDist().inv_cdf(0.5 * _SURPRISING / fit.data.count) ** 2
    if z * z < 0.5 * limit:
        return False
    freedom = noise_freedom(
        fit, fit.data.names[fit.data.index[point]], fit.noise.white_variance[point]
    )
    return -(freedom - 1.5) * math.log(max(1 - z * z / freedom, TINY)) > limit


def _named(fit: Fit, point: int) -> str:
    return f"the point of {fit.data.names[fit.data.index[point]]} at {fit.data.time[point]:.4f}"


def driving_point(fit: Fit) -> list[str]:
    """A warning if one point moves an orbit, or lies so far out that it sets the noise."""
    found = left_out(fit)
    reach = np.abs(found.residual) * np.linalg.norm(found.pull, axis=0)
    if fit.model.planets and reach.max() > _DRIVEN:
        elements = kinds.PERIOD, kinds.AMPLITUDE, kinds.ECCENTRICITY
        names = [
            x
            for planet in fit.model.planets
            for kind in elements
            if (x := kind.of(planet)) in fit.varying
        ]
        shifts = np.abs(fit.error_directions(names) @ found.pull * found.residual)
        if names and shifts.max() > _DRIVEN:
            row, point = np.unravel_index(shifts.argmax(), shifts.shape)
            return [
                f"{_named(fit, int(point))} drives the result: without it {names[row]} moves by "
                f"about {shifts.max():.2g} errors; 'outliers' says whether it is bad"
            ]
    worst = int(np.abs(found.z).argmax())
    if _is_surprising(fit, worst, float(found.z[worst])):
        return [
            f"{_named(fit, worst)} lies {abs(found.z[worst]):.2g} errors from the fit of the "
            "others, and drives the noise; 'outliers' says whether it is bad"
        ]
    return []
