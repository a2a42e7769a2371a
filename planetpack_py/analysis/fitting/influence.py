"""Leave-one-out residuals, and the warning about a point that drives the fit.

Each point is compared with the fit of all the others, in the linear approximation.
"""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.reweighting import is_reweighted
from planetpack_py.kernels.rounding import TINY
from planetpack_py.model.parameters import kinds

# With less than this fraction of its precision left, a point only sets a parameter of its own.
_LEAST_PRECISION_LEFT = 1e-6
_SURPRISING = 1e-3  # the chance that clean data have a point so far out
_DRIVEN = 1.5  # errors by which one point may move a planet's element
_FEWEST_TO_AGREE = 3  # the points that a dataset needs to show that a shared jitter suits it
_UNLIMITED_FREEDOM = 1e9  # degrees of freedom of a variance that is not fitted


@dataclass(frozen=True)
class LeftOut:
    """Each point against the fit that leaves it out."""

    residual: np.ndarray  # (N,) from what the others predict; zero for a point that they cannot
    z: np.ndarray  # (N,) the same in its standard deviations
    pull: np.ndarray  # (k, N) the fit's shift along `Fit.covariance_root`, for a unit residual


def left_out(fit: Fit) -> LeftOut:
    """Leave out each point in turn, with the curve refitted and the noise parameters fixed."""
    solved = fit.noise.solve(np.vstack((fit.residuals, fit.curve_root)))
    fixed_curve_precision = fit.noise.inverse_diagonal()
    pull = solved[1:]
    precision = fixed_curve_precision - np.einsum("ij,ij->j", pull, pull)
    precision[~(precision > _LEAST_PRECISION_LEFT * fixed_curve_precision)] = np.inf
    precision[~fit.layout.is_series] = np.inf  # no part of a catalogue's row can be left out
    z = (solved[0] - fit.next_step @ pull) / np.sqrt(precision)
    return LeftOut(z / np.sqrt(precision), z, pull)


def _agrees_with_shared_jitter(fit: Fit, dataset: str) -> bool:
    """Whether a small dataset's chi^2, with the shared jitter alone, is within 3 of its errors."""
    part = fit.data.part(dataset)
    count = len(fit.data[dataset])
    excess = fit.theta[fit.layout.slots.white_of(dataset)]
    if fit.model.noise[dataset] == "multiplicative":
        excess = excess * fit.data.error[part] ** 2
    white_residuals = (fit.residuals - fit.correlated_part)[part]
    chi_squared = float((white_residuals**2 / (fit.noise.white_variance[part] - excess)).sum())
    return count >= _FEWEST_TO_AGREE and chi_squared < count - 1 + 3 * math.sqrt(2 * (count - 1))


def noise_freedom(fit: Fit, dataset: str, variance: float) -> float:
    """The effective degrees of freedom with which the fit knows the variance of one point.

    The point belongs to `dataset`, and `variance` is its white variance.
    """
    layout = fit.layout
    data = fit.data
    shared = layout.shared_jitters.get(dataset)
    source = shared.source if shared and _agrees_with_shared_jitter(fit, dataset) else dataset
    # The free parameters beyond each dataset's own offset and jitter use up a share of all points.
    common_parameters = max(layout.free.size - 2 * len(data.names), 0)
    share_left = 1 - common_parameters / data.count
    if layout.slots.white_of(source) not in layout.free and source not in layout.shared_jitters:
        if layout.free_in(layout.slots.processes).size:
            return max(data.count * share_left, 1.0)
        return _UNLIMITED_FREEDOM
    pooled = [name for name, x in layout.shared_jitters.items() if x.pooled and x.source == source]
    count = sum(len(data[name]) - 1 for name in (source, *pooled))
    if fit.noise.correlated:
        # A Gaussian process takes up part of each point, and leaves less to show the white noise.
        shares = (fit.noise.white_variance * fit.noise.inverse_diagonal())[data.part(source)]
        share_left *= float(np.mean(shares**2))
    if fit.model.noise[source] != "multiplicative":
        # A jitter is least well known compared with the smallest errors: Satterthwaite 1946.
        ratios = variance / fit.noise.white_variance[data.part(source)]
        share_left *= min(1.0, float(np.mean(ratios**2)))
    return max(count * share_left, 1.0)


def _is_surprising(fit: Fit, point: int, z: float) -> bool:
    """Whether clean data would rarely have any point with so large a leave-one-out z.

    The noise was fitted with the point in it, so z^2 has a beta distribution, which is here
    transformed to be nearly the square of a normal variable.
    """
    limit = NormalDist().inv_cdf(0.5 * _SURPRISING / fit.data.count) ** 2
    if z * z < 0.5 * limit:
        return False
    dataset = fit.data.names[fit.data.index[point]]
    freedom = noise_freedom(fit, dataset, fit.noise.white_variance[point])
    return -(freedom - 1.5) * math.log(max(1 - z * z / freedom, TINY)) > limit


def _named(fit: Fit, point: int) -> str:
    return f"the point of {fit.data.names[fit.data.index[point]]} at {fit.data.time[point]:.4f}"


def driving_point_warnings(fit: Fit) -> list[str]:
    """A warning if one point moves an orbit, or lies so far out that it sets the noise.

    Student's t limits each point's pull by itself, and gets none.
    """
    if is_reweighted(fit):
        return []
    omitted = left_out(fit)
    largest_shift = np.abs(omitted.residual) * np.linalg.norm(omitted.pull, axis=0)
    if fit.model.planets and largest_shift.max() > _DRIVEN:
        elements = kinds.PERIOD, kinds.AMPLITUDE, kinds.ECCENTRICITY
        names = [kind.of(planet) for planet in fit.model.planets for kind in elements]
        names = [name for name in names if name in fit.varying]
        shifts = np.abs(fit.error_directions(names) @ omitted.pull * omitted.residual)
        if names and shifts.max() > _DRIVEN:
            row, point = np.unravel_index(shifts.argmax(), shifts.shape)
            return [
                f"{_named(fit, int(point))} drives the result: without it {names[row]} moves by "
                f"about {shifts.max():.2g} errors; 'outliers' says whether it is bad"
            ]
    worst = int(np.abs(omitted.z).argmax())
    if _is_surprising(fit, worst, float(omitted.z[worst])):
        return [
            f"{_named(fit, worst)} lies {abs(omitted.z[worst]):.2g} errors from the fit of the "
            "others, and drives the noise; 'outliers' says whether it is bad"
        ]
    return []
