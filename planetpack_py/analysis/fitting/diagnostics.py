"""Warnings about a fit: its convergence, its bounds, its noise and what it leaves undetermined."""

import math

import numpy as np

from planetpack_py.analysis.fitting.calibration import (
    FOR_ERRORS,
    rotation_harmonic_warnings,
    rough_orbit_warnings,
    shared_night_warnings,
)
from planetpack_py.analysis.fitting.ephemeris import orbit_count_warnings
from planetpack_py.analysis.fitting.fit import Estimate, Fit
from planetpack_py.analysis.fitting.influence import driving_point_warnings
from planetpack_py.errors import PlanetPackError, counted, quoted
from planetpack_py.model.packing.shared_jitter import FEWEST_FOR_JITTER, spare_points
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.kinds import Role

_CONSTANT_RESIDUALS = 1e-13  # residuals this small compared with the velocities are rounding
_NEARLY_CIRCULAR = 0.01  # an eccentricity under which omega is expected to be undetermined
_MISJUDGED = 0.3  # the share by which a fixed variance may be off before errors are 15% off
_FEW_DEGREES = 25  # of freedom, at which two errors are exceeded a quarter more often than normal
_DISCOUNTED = 0.25  # a weight under Student's t at which a point's error is doubled


def misjudged_noise_warnings(fit: Fit) -> list[str]:
    """Warn of each dataset whose noise is fixed at a level that its residuals contradict."""
    warnings = []
    whitened = fit.noise.whiten(fit.residuals)
    for slot, name in zip(fit.layout.slots.white, fit.data.names, strict=True):
        residuals = whitened[fit.data.part(name)]
        gamma = fit.layout.problem.gammas[fit.data.names.index(name)]
        excess = float(np.mean(residuals**2)) / gamma
        allowed = max(_MISJUDGED, 4 * math.sqrt(2 / residuals.size))
        if slot not in fit.layout.free and abs(excess - 1) > allowed:
            warnings.append(
                f"{name} scatters {math.sqrt(excess):.2g} times as much as its held noise allows; "
                "unless a signal is left in it, errors and probabilities are off by as much"
            )
    return warnings


def is_undetermined(fit: Fit, estimate: Estimate) -> bool:
    """Whether the error is so large that it says nothing, and is not even approximately right."""
    kind = estimate.parameter.kind
    error = estimate.error
    if math.isinf(error):
        # A nearly circular orbit has no omega to speak of, and nothing is wrong with it.
        return not (
            kind is kinds.OMEGA
            and fit.model.orbit(estimate.parameter.owner).eccentricity < _NEARLY_CIRCULAR
        )
    if kind is kinds.OMEGA or kind.role in (Role.LINEAR, Role.WHITE_NOISE, Role.TAILS):
        return False
    if kind.is_angle or kind.allowed.closed_above:
        return error > (360 if kind.is_angle else kind.allowed.high - kind.allowed.low) / 2
    return kind.allowed.low >= 0 and error > estimate.value


def undetermined_warnings(fit: Fit) -> list[str]:
    """Warn of the fitted parameters that the data do not determine."""
    free = fit.estimate(x for x in fit.varying if x not in fit.bounded)
    undetermined = [name for name, estimate in free.items() if is_undetermined(fit, estimate)]
    if not undetermined:
        return []
    return [
        f"the data do not determine {', '.join(undetermined)}, so their errors mean little; "
        "fix or remove some of them"
    ]


def small_dataset_warnings(fit: Fit) -> list[str]:
    """Warn of each dataset whose jitter rests on too few points, and is not shared."""
    layout = fit.layout
    spare = spare_points(fit.data, fit.model)
    warnings = [
        f"{name} has too few points for a jitter, so its quoted errors are taken as they are, "
        "and errors and probabilities may be far too small"
        for name in layout.jitterless
    ]
    if len(fit.data.names) < 2:
        return warnings
    sharing = {*layout.shared_jitters, *(x.source for x in layout.shared_jitters.values())}
    for name in fit.data.names:
        fitted_alone = layout.slots.white_of(name) in layout.free and name not in sharing
        if fitted_alone and spare[name] < FEWEST_FOR_JITTER:
            remedy = "give all datasets one noise model, and it will borrow"
            if name in fit.model.own_jitter:
                remedy = f"'noise {fit.model.noise[name]} dataset={quoted(name)}' borrows one again"
            warnings.append(
                f"{name}'s jitter rests on {counted(len(fit.data[name]), 'point')}, which can make "
                f"false planets look significant; {remedy}"
            )
    return warnings


def shared_jitter_notes(fit: Fit) -> list[str]:
    """Notes that say which small datasets share the jitter of which larger one."""
    by_source: dict[tuple[str, bool], list[str]] = {}
    for name, shared in fit.layout.shared_jitters.items():
        by_source.setdefault((shared.source, shared.pooled), []).append(name)
    return [
        f"too few points determine the jitter of {', '.join(names)}, so it is "
        f"{'the same as' if pooled else 'at least'} that of {source}"
        for (source, pooled), names in by_source.items()
    ]


def small_sample_notes(fit: Fit) -> list[str]:
    """A note if a planet's errors rest on so few points that normal tails would mislead."""
    elements = (x for x in fit.estimates.values() if x.parameter.kind in kinds.OF_A_PLANET)
    fewest = min((x.error_dof for x in elements if math.isfinite(x.error)), default=math.inf)
    if fewest > _FEW_DEGREES:
        return []
    return [
        f"the errors have as few as {counted(round(fewest), 'degree')} of freedom, "
        "so take confidence levels from Student's t, or from 'interval'"
    ]


def student_notes(fit: Fit) -> list[str]:
    """Notes on a fit under Student's t: which points it discounts, and if it is approximate."""
    if not fit.model.student:
        return []
    if fit.has_gaussian_tails:
        verb = "look" if fit.noise.correlated else "are"
        notes = [f"the tails {verb} Gaussian: nu is at the top of its range"]
    else:
        discounted = counted(int(np.count_nonzero(fit.weights < _DISCOUNTED)), "point")
        notes = [f"Student's t gives {discounted} a weight under {_DISCOUNTED:g}"]
    if fit.noise.correlated:
        notes.append(
            "under correlated noise this likelihood is an approximation from below, which favours "
            "a high nu and a weak process; 'sample' corrects for that"
        )
    return notes


def fit_warnings(fit: Fit) -> list[str]:
    """All the warnings that a report of the fit itself gives."""
    warnings = []
    if not fit.converged:
        warnings.append(
            "the fit did not converge, so its values and errors are not a maximum; "
            "run 'fit' again, start nearer, or fix what the data cannot determine"
        )
    for name in fit.bounded:
        value = fit.estimates[name].value
        warnings.append(
            f"{name} ended on its bound, {value:.{10 if abs(value) > 1e5 else 6}g}; "
            "errors do not hold there"
        )
    undetermined = undetermined_warnings(fit)
    warnings += undetermined + misjudged_noise_warnings(fit) + small_dataset_warnings(fit)
    if fit.model.planets:
        warnings += shared_night_warnings(fit) + rotation_harmonic_warnings(fit)
    if fit.converged:
        warnings += driving_point_warnings(fit) + orbit_count_warnings(fit)
    if fit.converged and not undetermined:
        warnings += rough_orbit_warnings(
            fit, FOR_ERRORS, "the errors are only rough; 'interval' is safer"
        )
    for name in map(kinds.PERIOD.of, fit.model.planets):
        if fit.model.values[name] > fit.data.span and not fit.estimates[name].fixed:
            warnings.append(
                f"{name} is longer than the data's span of {fit.data.span:.0f} d, "
                "so its errors are only local"
            )
    if fit.layout.measures_planes:
        from planetpack_py.analysis.fitting.astrometric_checks import astrometric_warnings

        warnings += astrometric_warnings(fit)
    return warnings


def assumption_warnings(fit: Fit) -> list[str]:
    """The warnings about what any astrometry assumes, which hold for a posterior as for a fit."""
    if not fit.layout.measures_planes:
        return []
    from planetpack_py.analysis.fitting.astrometric_checks import model_warnings

    return model_warnings(fit)


def base_warnings(fit: Fit, name: str) -> list[str]:
    """The warnings for an analysis that rests on this fit, which they call by `name`."""
    warnings = []
    if not fit.converged:
        warnings.append(f"the fit of {name} did not converge, so what rests on it may be wrong")
    warnings += misjudged_noise_warnings(fit) + small_dataset_warnings(fit)
    if fit.bounded:
        warnings.append(f"the fit of {name} has {', '.join(fit.bounded)} on a bound")
    return warnings


def is_constant(fit: Fit) -> bool:
    """Whether the velocities' residuals are all equal, but for rounding."""
    largest = np.abs(fit.data.velocities.values).max()
    return bool(np.ptp(fit.velocity_residuals) <= _CONSTANT_RESIDUALS * largest)


def require_variation(fit: Fit, fewest: int) -> None:
    """Raise an error unless there are at least `fewest` velocities, and their residuals vary."""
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
