"""Profile-likelihood intervals: Baluev 2013, section 6."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from planetpack_py.analysis.fitting.fit import Estimate, Fit
from planetpack_py.analysis.inference.profile import BEATEN, Profile, beaten, star_remark
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.rounding import TINY
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.kinds import Range, Role
from planetpack_py.model.parameters.parameter import Parameter

# In sqrt(Z~), which is about the share of an error. An integration is 100 times rougher.
_MET = 1e-5
_FAR_FROM_ZERO = 6.0  # errors, beyond which a length is as normal as any other parameter
_ENDLESS = 1e3  # spans: the data see the same arc of every longer orbit
_WELL_INSIDE = 0.99  # of the threshold
_JUMP = 1e-6  # of the half-width: a bracket this narrow that has not met its goal holds a jump


@dataclass(frozen=True)
class Interval:
    value: float
    low: float  # NaN where it is open
    high: float
    remarks: tuple[str, ...]
    trace: np.ndarray  # (fits, 2) each value tried, and Z~ there
    unit: str
    target: float  # Z~ at the ends


def _one_side(
    profile: Profile,
    fit: Fit,
    best: float,
    step: float,
    limit: float,
    threshold: Callable[[float], float],
    trace: list[tuple[float, float]],
    workers: Workers,
) -> tuple[float, str]:
    """Step outward until Z~ passes its threshold, then close in. sqrt(Z~) is nearly linear."""
    inner, inner_root, start = best, 0.0, profile.layout.theta
    outer: tuple[float, float] | None = None
    failures, goal = 0, 1.0
    for attempt in range(80):
        workers.pulse()
        if outer is None:
            value = min(inner + step, limit) if step > 0 else max(inner + step, limit)
        else:
            share = (goal - inner_root) / (outer[1] - inner_root)
            value = inner + (outer[0] - inner) * (0.5 if attempt % 4 == 3 else share)
        node, converged = profile.attempt((value,), start, workers)
        z = float(profile.ratio(fit, node[-1]))
        # A fit that stops short only overstates Z~, so it can still show that a value is inside.
        if not (converged or z < _WELL_INSIDE * threshold(value)):
            failures, step, outer = failures + 1, (value - inner) / 3, None
            if failures > 8:
                return math.nan, f"the fits fail beyond {inner:.6g}, so this end is unknown"
            continue
        trace.append((value, z))
        root = math.sqrt(max(z, 0) / threshold(value))
        if abs(root - goal) < _MET * (100 if fit.model.interacting else 1):
            return value, ""
        if root > goal:
            outer = value, root
        elif value == limit:
            return limit, "bound"
        else:
            inner, inner_root, start, step = value, root, node, step * 1.5
        if outer and abs(outer[0] - inner) < _JUMP * abs(outer[0] - best):
            return value, f"the likelihood jumps at {value:.6g}, so this end is approximate"
    return math.nan, "open"


def _domain(fit: Fit, estimate: Estimate) -> tuple[float, float, float]:
    """The lowest and highest values to try, and the cycle of an angle or a time."""
    parameter, kind = estimate.parameter, estimate.parameter.kind
    cycle = 360.0 if kind.is_angle else parameter.cycle
    if kind.is_time and not cycle:
        cycle = fit.model.orbit(parameter.owner).period
    prior = fit.layout.priors.get(parameter.name)
    if cycle and not (prior and prior.high - prior.low < cycle):
        return estimate.value - cycle / 2, estimate.value + cycle / 2, cycle
    low, high, _ = fit.layout.allowed(parameter.name)
    if kind in (kinds.JITTER, kinds.JITTER_SQUARED):
        floor = fit.layout.limits[0, parameter.slots[0]]
        low = floor if kind is kinds.JITTER_SQUARED else math.copysign(abs(floor) ** 0.5, floor)
    if kind is kinds.PERIOD:
        high = min(high, max(_ENDLESS * fit.data.span, 2 * estimate.value))
    return low, high, 0.0


def _has_free_direction(fit: Fit, parameter: Parameter) -> bool:
    """Whether a length's vector can point anywhere, so that zero is a point within a plane."""
    owner, fixed = parameter.owner, fit.model.fixed
    if parameter.kind is kinds.ECCENTRICITY:
        return not any(x.of(owner) in fixed for x in (kinds.OMEGA, kinds.E_COS, kinds.E_SIN))
    if parameter.kind.role is Role.SIZE:
        return not fit.model.holds(owner, Role.PHASE)
    return not any(
        x.of(owner) in fixed
        for x in (kinds.HARMONIC_CREST, kinds.COSINE, kinds.SINE, kinds.MUTUAL_NODE)
    )


def _threshold(
    fit: Fit, estimate: Estimate, level: float, usual: float
) -> Callable[[float], float]:
    """The Z~ above which a value is excluded.

    A length such as e is that of a noisy vector, and so follows Rice's law. At zero, 2 Z~ is chi^2
    with two degrees of freedom, not one; within about an error of zero it is between the two.
    """
    parameter = estimate.parameter
    if not (parameter.kind.radial and _has_free_direction(fit, parameter)):
        return lambda value: usual

    def threshold(value: float) -> float:
        distance = value / max(estimate.error, TINY)
        if distance > _FAR_FROM_ZERO:
            return usual
        from scipy.optimize import brentq
        from scipy.special import chndtr

        def covered(radius: float) -> float:
            ends = np.maximum(distance + np.array([-radius, radius]), 0) ** 2
            return float(np.diff(chndtr(ends, 2, distance**2))[0]) - level

        return max(usual, brentq(covered, 0, 2 * _FAR_FROM_ZERO) ** 2 / 2)

    return threshold


def interval(fit: Fit, name: str, level: float, workers: Workers) -> Interval:
    profile, estimate = Profile.about(fit, [name]), fit.estimate([name])[name]
    best, kind, target = (
        estimate.value,
        estimate.parameter.kind,
        NormalDist().inv_cdf(0.5 + level / 2) ** 2 / 2,
    )
    low, high, cycle = _domain(fit, estimate)
    threshold = _threshold(fit, estimate, level, target)
    # A linear error can be huge or infinite where the profile is not, so the first step is capped.
    step = min(0.7 * estimate.error * math.sqrt(2 * target), cycle / 12 or 0.3 * abs(best) + 0.1)
    trace = [(best, float(profile.ratio(fit, profile.at_best(workers))))]
    ends, remarks, reach = [], [], Range(low, high)
    endless = kind is kinds.PERIOD and high < fit.layout.allowed(name).high
    for side, sign, limit, closed in (
        ("low", -1, low, reach.closed_below),
        ("high", 1, high, reach.closed_above and not endless),
    ):
        end, remark = _one_side(profile, fit, best, sign * step, limit, threshold, trace, workers)
        if remark == "open" or (remark == "bound" and (cycle or not closed)):
            end, remark = math.nan, f"the interval is open at its {side} end"
        elif remark == "bound":
            remark = f"the interval is open {'down' if sign < 0 else 'up'} to the bound {limit:.6g}"
        ends.append(end)
        if remark:
            remarks.append(remark)
    if kind.is_angle and (ends[0] < 0 or ends[1] > 360):
        remarks.append(
            f"the interval crosses 0/360: it runs from {ends[0] % 360:.5g} up through 0 to "
            f"{ends[1] % 360:.5g}"
        )
    remarks += star_remark(fit, [name])
    where, lowest = min(trace, key=lambda point: point[1])
    if lowest < min(trace[0][1], 0) - BEATEN:
        remarks.append(beaten(f"{name}={where:.8g}"))
    return Interval(
        best, ends[0], ends[1], tuple(remarks), np.array(sorted(trace)), estimate.unit, target
    )
