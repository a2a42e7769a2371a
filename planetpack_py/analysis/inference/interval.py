"""Profile-likelihood confidence intervals: Baluev 2013, section 6.

Z~ at a value is the log-likelihood ratio of the best fit over the best with the parameter fixed at
that value. The interval holds the values at which Z~ is below a threshold.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from statistics import NormalDist

import numpy as np

from planetpack_py.analysis.fitting.fit import Estimate, Fit
from planetpack_py.analysis.inference.profile import (
    BETTER_FIT,
    Profile,
    bartlett_factor,
    better_fit_warning,
    star_mass_warning,
)
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.rounding import TINY
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.kinds import Range, Role
from planetpack_py.model.parameters.parameter import Parameter

# The relative tolerance on sqrt(Z~) at an end, and so about that on the interval's half-width.
_END_TOLERANCE = 1e-5
_NBODY_TOLERANCE_FACTOR = 100  # an integration's rounding is this much rougher
_FAR_FROM_ZERO = 6.0  # errors, beyond which a length is as normal as any other parameter
_LONGEST_PERIOD_TRIED = 1e3  # time spans: the data see the same arc of every longer orbit
_WELL_INSIDE = 0.99  # of the threshold: a Z~ below this is inside even if its fit stopped short
_NARROWEST_BRACKET = 1e-6  # of the half-width: one this narrow without a solution holds a jump
_MOST_FITS_PER_END = 80
_MOST_FAILED_FITS_PER_END = 8


@dataclass(frozen=True)
class Interval:
    """A confidence interval for one parameter, in that parameter's unit."""

    value: float  # at the best fit
    low: float  # NaN if this end is open or unknown
    high: float  # likewise
    remarks: tuple[str, ...]  # for the user
    trace: np.ndarray  # (fits, 2) each value tried, in rising order, and Z~ there
    unit: str
    target: float  # the threshold on Z~ for one degree of freedom


class _Stop(Enum):
    """Why the search for one end of an interval stopped."""

    CROSSED = auto()  # Z~ met its threshold
    JUMPED = auto()  # Z~ jumps over its threshold
    AT_LIMIT = auto()  # the last allowed value is still inside
    NOT_REACHED = auto()  # the fits ran out
    FITS_FAILED = auto()


def _find_end(
    profile: Profile,
    fit: Fit,
    best: float,
    step: float,
    limit: float,
    threshold: Callable[[float], float],
    trace: list[tuple[float, float]],
    workers: Workers,
) -> tuple[float, _Stop]:
    """Find where Z~ meets its threshold, going from `best` towards `limit` by a signed `step`.

    Returns that value, or the farthest known to be inside, and why the search stopped. Each value
    tried is added to `trace`. The steps grow until they bracket the end. Then the search
    interpolates in the ratio sqrt(Z~ / threshold), which is nearly linear and is 1 at the end.
    """
    tolerance = _END_TOLERANCE * (_NBODY_TOLERANCE_FACTOR if fit.model.interacting else 1)
    start = profile.layout.theta
    inner, inner_ratio = best, 0.0
    outer: float | None = None
    outer_ratio = math.nan
    failures = 0
    for attempt in range(_MOST_FITS_PER_END):
        workers.pulse()
        if outer is None:
            value = min(inner + step, limit) if step > 0 else max(inner + step, limit)
        elif attempt % 4 == 3:  # a bisection now and then, since interpolation can stall
            value = inner + (outer - inner) * 0.5
        else:
            value = inner + (outer - inner) * ((1 - inner_ratio) / (outer_ratio - inner_ratio))
        solution, converged = profile.attempt((value,), start, workers)
        z = float(profile.ratio(fit, solution[-1]))
        # A fit that stops short only overstates Z~, so it can still show that a value is inside.
        if not (converged or z < _WELL_INSIDE * threshold(value)):
            failures += 1
            if failures > _MOST_FAILED_FITS_PER_END:
                return inner, _Stop.FITS_FAILED
            step = (value - inner) / 3
            outer = None
            continue
        trace.append((value, z))
        ratio = math.sqrt(max(z, 0) / threshold(value))
        if abs(ratio - 1) < tolerance:
            return value, _Stop.CROSSED
        if ratio > 1:
            outer, outer_ratio = value, ratio
        elif value == limit:
            return limit, _Stop.AT_LIMIT
        else:
            inner, inner_ratio = value, ratio
            start = solution
            step *= 1.5
        if outer is not None and abs(outer - inner) < _NARROWEST_BRACKET * abs(outer - best):
            return value, _Stop.JUMPED
    return inner, _Stop.NOT_REACHED


def _reported_end(value: float, stop: _Stop, side: str, is_bound: bool) -> tuple[float, list[str]]:
    """The "low" or "high" end that a search's result stands for, and any remark on it.

    `is_bound` is whether the search's limit is a bound that the parameter can really take.
    """
    if stop is _Stop.CROSSED:
        return value, []
    if stop is _Stop.JUMPED:
        return value, [f"the likelihood jumps at {value:.6g}, so this end is approximate"]
    if stop is _Stop.FITS_FAILED:
        return math.nan, [f"the fits fail beyond {value:.6g}, so this end is unknown"]
    if stop is _Stop.AT_LIMIT and is_bound:
        direction = "down" if side == "low" else "up"
        return value, [f"the interval is open {direction} to the bound {value:.6g}"]
    return math.nan, [f"the interval is open at its {side} end"]


def _domain(fit: Fit, estimate: Estimate) -> tuple[float, float, float]:
    """The lowest and highest values to try, and the cycle that they cover, or 0 if not cyclic."""
    parameter = estimate.parameter
    kind = parameter.kind
    cycle = 360.0 if kind.is_angle else parameter.cycle
    if kind.is_time and not cycle:
        cycle = fit.model.orbit(parameter.owner).period
    prior = fit.layout.priors.get(parameter.name)
    if cycle and not (prior and prior.high - prior.low < cycle):
        return estimate.value - cycle / 2, estimate.value + cycle / 2, cycle
    low, high, _ = fit.layout.allowed(parameter.name)
    if kind in (kinds.JITTER, kinds.JITTER_SQUARED):
        low = fit.layout.limits[0, parameter.slots[0]]
        if kind is kinds.JITTER:  # the slot holds its signed square
            low = math.copysign(abs(low) ** 0.5, low)
    if kind is kinds.PERIOD:
        high = min(high, max(_LONGEST_PERIOD_TRIED * fit.data.span, 2 * estimate.value))
    return low, high, 0.0


def _has_free_direction(fit: Fit, parameter: Parameter) -> bool:
    """Whether the vector whose length this parameter is, such as e, can point anywhere."""
    if parameter.kind.role is Role.SIZE:
        return not fit.model.fixes(parameter.owner, Role.PHASE)
    directions: tuple[kinds.Kind, ...]
    if parameter.kind is kinds.ECCENTRICITY:
        directions = (kinds.OMEGA, kinds.E_COS, kinds.E_SIN)
    else:
        directions = (kinds.HARMONIC_MAXIMUM, kinds.COSINE, kinds.SINE, kinds.MUTUAL_NODE)
    return not any(kind.of(parameter.owner) in fit.model.fixed for kind in directions)


def _threshold(
    fit: Fit, estimate: Estimate, level: float, usual: float, factor: float
) -> Callable[[float], float]:
    """The function that gives, for a value, the Z~ above which that value is excluded.

    For most parameters that is `usual`. But a length such as e is that of a noisy vector, and so
    has the Rice distribution. At zero, 2 Z~ is chi^2 with two degrees of freedom, not one; within
    about an error of zero it is between the two. `factor` is Bartlett's, which `usual` includes.
    """
    parameter = estimate.parameter
    if not (parameter.kind.is_length and _has_free_direction(fit, parameter)):
        return lambda value: usual

    def threshold(value: float) -> float:
        distance = value / max(estimate.error, TINY)
        if distance > _FAR_FROM_ZERO:
            return usual
        from scipy.optimize import brentq
        from scipy.special import chndtr

        def excess_coverage(radius: float) -> float:
            ends = np.maximum(distance + np.array([-radius, radius]), 0) ** 2
            return float(np.diff(chndtr(ends, 2, distance**2))[0]) - level

        return max(usual, factor * brentq(excess_coverage, 0, 2 * _FAR_FROM_ZERO) ** 2 / 2)

    return threshold


def interval(fit: Fit, name: str, level: float, workers: Workers) -> Interval:
    """Return the named parameter's interval at this confidence level, such as 0.95.

    All the other free parameters are refitted at each value that is tried.
    """
    profile = Profile.about(fit, [name])
    estimate = fit.estimate([name])[name]
    best = estimate.value
    kind = estimate.parameter.kind
    factor = bartlett_factor(fit, [name])
    target = factor * NormalDist().inv_cdf(0.5 + level / 2) ** 2 / 2
    threshold = _threshold(fit, estimate, level, target, factor)
    lowest, highest, cycle = _domain(fit, estimate)
    # A linear error can be huge or infinite where the profile is not, so the first step is capped.
    longest_step = cycle / 12 if cycle else 0.3 * abs(best) + 0.1
    step = min(0.7 * estimate.error * math.sqrt(2 * target), longest_step)
    z_at_best = float(profile.ratio(fit, profile.at_best(workers)))
    trace = [(best, z_at_best)]

    domain = Range(lowest, highest)
    period_capped = kind is kinds.PERIOD and highest < fit.layout.allowed(name).high
    bounded_below = domain.closed_below and not cycle
    bounded_above = domain.closed_above and not cycle and not period_capped
    value, stop = _find_end(profile, fit, best, -step, lowest, threshold, trace, workers)
    low, low_remarks = _reported_end(value, stop, "low", bounded_below)
    value, stop = _find_end(profile, fit, best, step, highest, threshold, trace, workers)
    high, high_remarks = _reported_end(value, stop, "high", bounded_above)

    remarks = low_remarks + high_remarks
    if kind.is_angle and (low < 0 or high > 360):
        remarks.append(
            f"the interval crosses 0/360: it runs from {low % 360:.5g} up through 0 to "
            f"{high % 360:.5g}"
        )
    remarks += star_mass_warning(fit, [name])
    best_tried, least_z = min(trace, key=lambda point: point[1])
    if least_z < min(z_at_best, 0) - BETTER_FIT:
        remarks.append(better_fit_warning(f"{name}={best_tried:.8g}"))
    return Interval(
        value=best,
        low=low,
        high=high,
        remarks=tuple(remarks),
        trace=np.array(sorted(trace)),
        unit=estimate.unit,
        target=target,
    )
