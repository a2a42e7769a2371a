"""What to distrust in a fit."""

import math

import numpy as np

from planetpack_py.analysis.fitting.calibration import (
    FOR_ERRORS,
    planets_on_harmonics,
    rough_orbits,
    shared_nights,
)
from planetpack_py.analysis.fitting.fit import Estimate, Fit
from planetpack_py.analysis.fitting.influence import driving_point
from planetpack_py.errors import PlanetPackError, counted, quoted
from planetpack_py.model.packing.shared_jitter import FEWEST_FOR_JITTER, spare_points
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.kinds import Role

_CONSTANT = 1e-13  # residuals this small beside the velocities are rounding
_ROUND = 0.01  # an eccentricity
_MISJUDGED = 0.3  # the share by which a held variance may be off before errors are 15% off


def misjudged_noise(fit: Fit) -> list[str]:
    """The datasets whose noise is held at a level that their residuals contradict."""
    found, whitened = [], fit.noise.whiten(fit.residuals)
    for slot, name in zip(fit.layout.slots.white, fit.data.names, strict=True):
        own = whitened[fit.data.part(name)]
        excess = float(np.mean(own**2)) / fit.layout.problem.gammas[fit.data.names.index(name)]
        if slot not in fit.layout.free and abs(excess - 1) > max(
            _MISJUDGED, 4 * math.sqrt(2 / own.size)
        ):
            found.append(
                f"{name} scatters {math.sqrt(excess):.2g} times as much as its held noise allows; "
                "unless a signal is left in it, errors and probabilities are off by as much"
            )
    return found


def is_undetermined(fit: Fit, estimate: Estimate) -> bool:
    """Whether the error is so large that it says nothing, and is not even approximately right."""
    kind, error = estimate.parameter.kind, estimate.error
    if math.isinf(error):
        # A nearly circular orbit has no omega to speak of, and nothing is wrong with it.
        return not (
            kind is kinds.OMEGA and fit.model.orbit(estimate.parameter.owner).eccentricity < _ROUND
        )
    if kind is kinds.OMEGA or kind.role in (Role.LINEAR, Role.WHITE_NOISE):
        return False
    if kind.is_angle or kind.allowed.closed_above:
        return error > (360 if kind.is_angle else kind.allowed.high - kind.allowed.low) / 2
    return kind.allowed.low >= 0 and error > estimate.value


def blind_spots(fit: Fit) -> list[str]:
    free = fit.estimate(x for x in fit.varying if x not in fit.bounded)
    lost = [name for name, estimate in free.items() if is_undetermined(fit, estimate)]
    if not lost:
        return []
    return [
        f"the data do not determine {', '.join(lost)}, so their errors mean little; "
        "fix or remove some of them"
    ]


def small_datasets(fit: Fit) -> list[str]:
    """Those whose jitter rests on too few points, since they have none to borrow or may not."""
    layout, spare = fit.layout, spare_points(fit.data, fit.model)
    found = [
        f"{name} has too few points for a jitter, so its quoted errors are taken as they are, "
        "and errors and probabilities may be far too small"
        for name in layout.jitterless
    ]
    lenders = {loan.lender for loan in layout.shared_jitters.values()}
    for name in fit.data.names if len(fit.data.names) > 1 else ():
        own = layout.slots.white_of(name) in layout.free and name not in {
            *layout.shared_jitters,
            *lenders,
        }
        if own and spare[name] < FEWEST_FOR_JITTER:
            remedy = "give all datasets one noise model, and it will borrow"
            if name in fit.model.own_jitter:
                remedy = f"'noise {fit.model.noise[name]} dataset={quoted(name)}' borrows one again"
            found.append(
                f"{name}'s jitter rests on {counted(len(fit.data[name]), 'point')}, which can make "
                f"false planets look significant; {remedy}"
            )
    return found


def shared_jitter_notes(fit: Fit) -> list[str]:
    by_lender: dict[tuple[str, bool], list[str]] = {}
    for name, loan in fit.layout.shared_jitters.items():
        by_lender.setdefault((loan.lender, loan.pooled), []).append(name)
    return [
        f"too few points determine the jitter of {', '.join(names)}, so it is "
        f"{'the same as' if pooled else 'at least'} that of {lender}"
        for (lender, pooled), names in by_lender.items()
    ]


def fit_warnings(fit: Fit) -> list[str]:
    """For a report of the fit itself."""
    found = []
    if not fit.converged:
        found.append(
            "the fit did not converge, so its values and errors are not a maximum; "
            "run 'fit' again, start nearer, or fix what the data cannot determine"
        )
    for name, value in ((x, fit.estimates[x].value) for x in fit.bounded):
        found.append(
            f"{name} ended on its bound, {value:.{10 if abs(value) > 1e5 else 6}g}; "
            "errors do not hold there"
        )
    lost = blind_spots(fit)
    found += lost + misjudged_noise(fit) + small_datasets(fit)
    if fit.model.planets:
        found += shared_nights(fit) + planets_on_harmonics(fit)
    if fit.converged:
        found += driving_point(fit)
    if fit.converged and not lost:
        found += rough_orbits(fit, FOR_ERRORS, "the errors are only rough; 'interval' is safer")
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
    found += misjudged_noise(fit) + small_datasets(fit)
    if fit.bounded:
        found.append(f"the fit of {name} has {', '.join(fit.bounded)} on a bound")
    return found


def is_constant(fit: Fit) -> bool:
    largest = np.abs(fit.data.velocities.values).max()
    return bool(np.ptp(fit.velocity_residuals) <= _CONSTANT * largest)


def require_variation(fit: Fit, fewest: int) -> None:
    if fit.data.velocities.count < fewest:
        raise PlanetPackError(
            f"this needs at least {fewest} points, and there are {fit.data.velocities.count}; "
            "load more data"
        )
    if is_constant(fit):
        raise PlanetPackError(
            "the residuals are constant, so there is no variance for a period to explain; "
            "check the velocity column"
        )
