"""What to distrust in a fit."""

import math

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.errors import PlanetPackError
from planetpack_py.model import kinds

_CONSTANT = 1e-13  # residuals this small beside the velocities are rounding
_MISJUDGED = 0.3  # the share by which a held variance may be off before errors are 15% off


def misjudged_noise(fit: Fit) -> list[str]:
    """The datasets whose noise is held at a level that their residuals contradict."""
    found, whitened = [], fit.noise.whiten(fit.residuals)
    for slot, name in enumerate(fit.data.names, fit.layout.curve_slots):
        own = whitened[fit.data.part(name)]
        excess = float(np.mean(own**2)) / fit.layout.problem.gamma
        if slot not in fit.layout.free and abs(excess - 1) > max(
            _MISJUDGED, 4 * math.sqrt(2 / own.size)
        ):
            found.append(
                f"{name} scatters {math.sqrt(excess):.2g} times as much as its held noise allows; "
                "unless a signal is left in it, errors and probabilities are off by as much"
            )
    return found


def blind_spots(fit: Fit) -> list[str]:
    lost = [x for x in fit.varying if math.isinf(fit.estimates[x].error) and x not in fit.bounded]
    if not lost:
        return []
    return [f"the data do not determine {', '.join(lost)}; fix or remove some of them"]


def fit_warnings(fit: Fit) -> list[str]:
    """For a report of the fit itself."""
    found = []
    if not fit.converged:
        found.append(
            "the fit did not converge, so its values and errors are not a maximum; "
            "run 'fit' again, start nearer, or fix what the data cannot determine"
        )
    for name in fit.bounded:
        found.append(
            f"{name} ended on its bound, {fit.model.values[name]:.6g}; errors do not hold there"
        )
    found += blind_spots(fit) + misjudged_noise(fit)
    for name in map(kinds.PERIOD.of, fit.model.planets):
        if fit.model.values[name] > fit.data.span and not fit.estimates[name].fixed:
            found.append(
                f"{name} is longer than the data's span of {fit.data.span:.0f} d, "
                "so its errors are only local"
            )
    return found


def base_warnings(fit: Fit, name: str) -> list[str]:
    """For an analysis that rests on the fit."""
    found = []
    if not fit.converged:
        found.append(f"the fit of {name} did not converge, so what rests on it may be wrong")
    found += misjudged_noise(fit)
    if fit.bounded:
        found.append(f"the fit of {name} has {', '.join(fit.bounded)} on a bound")
    return found


def require_variation(fit: Fit, fewest: int) -> None:
    if fit.data.count < fewest:
        raise PlanetPackError(
            f"this needs at least {fewest} points, and there are {fit.data.count}; load more data"
        )
    if np.ptp(fit.residuals) <= _CONSTANT * np.abs(fit.data.velocity).max():
        raise PlanetPackError(
            "the residuals are constant, so there is no variance for a period to explain; "
            "check the velocity column"
        )
