"""Priors as a fit takes them: a normal law as a measurement, and any law's ends as bounds."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from planetpack_py.kernels.orbits import quantities as q
from planetpack_py.kernels.orbits.charts import LINEAR, POLAR
from planetpack_py.model.model import Orbit
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.distributions import Prior
from planetpack_py.model.parameters.kinds import Kind
from planetpack_py.model.parameters.parameter import Parameter

# Of a range: how soft the wall is that bounds a parameter with no slot of its own.
_SOFTNESS = 1e-4
_OFF_ZERO = 1e-3  # of a normal prior's width: a root has no finite slope at zero itself
_NEAR = 0.8  # of the highest e allowed, from where the polar chart makes that bound exact
_ANY_ORBIT = 0.98  # a highest e that need not be exact


class PriorTerm(NamedTuple):
    parameter: Parameter
    centre: float
    error: float
    slack: float = 0.0  # on either side of the centre, within which it says nothing


def chart_under_priors(chart: int, orbit: Orbit, priors: Mapping[Kind, Prior]) -> int:
    """One in which whatever is bounded has a slot."""
    shape = priors.get(kinds.ECCENTRICITY)
    pressed = shape and (shape.low > 0 or orbit.eccentricity / _NEAR > shape.high < _ANY_ORBIT)
    if (
        pressed
        or kinds.OMEGA in priors
        or (chart == LINEAR and priors.keys() & {kinds.AMPLITUDE, kinds.LONGITUDE})
    ):
        return POLAR
    return chart


def _narrow(
    parameter: Parameter, prior: Prior, signed: bool, theta: np.ndarray, limits: np.ndarray
) -> None:
    """If `signed`, a negative length is the same orbit turned round, and may stay allowed."""
    assert parameter.to_slot
    slot, low = parameter.slots[0], prior.low
    if prior.is_normal and parameter.recipe[0] == q.SIGNED_ROOT:
        low = max(low, _OFF_ZERO * prior.law.arguments[1])
    ends = sorted(map(parameter.to_slot, (-prior.high if signed and not low else low, prior.high)))
    if parameter.kind.is_angle:
        theta[slot] += 2 * math.pi * round((sum(ends) / 2 - theta[slot]) / (2 * math.pi))
    own = limits[:2, slot]
    overlap = max(ends[0], own[0]), min(ends[1], own[1])
    # A range that the user states outranks the one that a fit keeps to by itself.
    limits[:2, slot] = overlap if overlap[0] < overlap[1] else ends
    theta[slot] = np.clip(theta[slot], *limits[:2, slot])


def apply_priors(
    priors: Mapping[str, Prior],
    parameters: Mapping[str, Parameter],
    theta: np.ndarray,
    limits: np.ndarray,
) -> list[PriorTerm]:
    """Narrow the limits, and move theta inside them. Returns what limits cannot express."""
    measured = []
    for name, prior in priors.items():
        parameter = parameters[name]
        kind, width = parameter.kind, prior.high - prior.low
        if prior.is_normal:
            measured.append(PriorTerm(parameter, *prior.law.arguments))
        if parameter.to_slot:
            turning = (kinds.LONGITUDE, kinds.OMEGA)
            directed = any(x.of(parameter.owner) in priors for x in turning)
            _narrow(parameter, prior, kind.radial and not directed, theta, limits)
            if kind in turning:
                size = kinds.AMPLITUDE if kind is kinds.LONGITUDE else kinds.ECCENTRICITY
                for slot in {
                    parameters[x.of(parameter.owner)].slots[0] for x in (size, kinds.AMPLITUDE)
                }:
                    limits[0, slot] = max(limits[0, slot], 0)
        elif not prior.is_normal and kind.is_time:
            measured.append(
                PriorTerm(parameter, prior.low + width / 2, _SOFTNESS * width, width / 2)
            )
        elif kind is kinds.ECCENTRICITY and prior.high < kind.allowed.high:
            measured.append(PriorTerm(parameter, 0.0, _SOFTNESS * prior.high, prior.high))
    return measured


def packed(measured: list[PriorTerm]) -> tuple[np.ndarray, np.ndarray]:
    """As kernels.fitting.prior_terms takes them."""
    recipes = np.array([(*x.parameter.recipe, 0) for x in measured], np.int64).reshape(-1, 6)
    values = [
        (x.centre - x.parameter.origin, x.parameter.cycle, x.error, x.slack) for x in measured
    ]
    return recipes, np.array(values).reshape(-1, 4)
