"""Priors as a maximum-likelihood fit takes them: as bounds, and as terms of the likelihood.

The ends of a prior bound its parameter. Only a normal prior's density counts too: it adds a term to
the log-likelihood, as one more data point would.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from planetpack_py.kernels.orbits import quantities as q
from planetpack_py.kernels.orbits.charts import LINEAR, POLAR
from planetpack_py.model.constraints.evaluation import recipe_table
from planetpack_py.model.model import Orbit
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.distributions import Prior
from planetpack_py.model.parameters.kinds import Kind
from planetpack_py.model.parameters.parameter import Parameter

# The standard deviation of a soft bound, as a fraction of the prior's range. A parameter gets soft
# bounds if it has no slot of its own.
_SOFTNESS = 1e-4
# On a narrow range of times that would be so stiff that rounding hides the maximum. So it is at
# least this fraction of the period, which a fit still passes by far less than the time's error.
_LEAST_PHASE_SOFTNESS = 1e-6
_MOST_SOFTNESS = 0.05  # of the range, however narrow that is
# The lowest jitter or sigma under a normal prior, in that prior's standard deviations. Theta has
# the square, by which the root has no finite derivative at zero itself.
_OFF_ZERO = 1e-3
_NEAR_BOUND = 0.8  # of a prior's highest e: from here the polar chart makes that bound exact
_LOOSE_BOUND = 0.98  # a highest e from which the bound need not be exact
# A negative K or e turns these angles by 180 degrees, so a prior on the angle keeps them positive.
_LENGTHS_OF_ANGLES = {
    kinds.LONGITUDE: (kinds.AMPLITUDE,),
    kinds.OMEGA: (kinds.AMPLITUDE, kinds.ECCENTRICITY),
}


class PriorTerm(NamedTuple):
    """A term -(max(|x - centre| - slack, 0) / error)^2 / 2 of the log-likelihood.

    Without slack it is a normal prior, and with slack a pair of soft bounds.
    """

    parameter: Parameter  # x
    centre: float  # in the parameter's unit, as the next two are
    error: float
    slack: float = 0.0


def chart_under_priors(chart: int, orbit: Orbit, priors: Mapping[Kind, Prior]) -> int:
    """The polar chart if a prior must bound a slot that `chart` lacks, and otherwise `chart`."""
    if kinds.OMEGA in priors:
        return POLAR
    if chart == LINEAR and priors.keys() & {kinds.AMPLITUDE, kinds.LONGITUDE}:
        return POLAR
    e_prior = priors.get(kinds.ECCENTRICITY)
    if e_prior:
        near_top = e_prior.high < _LOOSE_BOUND and orbit.eccentricity / _NEAR_BOUND > e_prior.high
        if e_prior.low > 0 or near_top:
            return POLAR
    return chart


def _narrow(
    parameter: Parameter, prior: Prior, signed: bool, theta: np.ndarray, limits: np.ndarray
) -> None:
    """Narrow the bounds of a parameter's slot to its prior's ends, and move theta inside them.

    If `signed`, a negative K or e is the same orbit turned round, so a range from zero is mirrored.
    """
    assert parameter.to_slot
    slot = parameter.slots[0]
    low = prior.low
    if prior.is_normal and parameter.recipe.code == q.SIGNED_ROOT:
        _, sigma = prior.distribution.arguments
        low = max(low, _OFF_ZERO * sigma)
    if signed and low == 0:
        low = -prior.high
    ends = sorted(map(parameter.to_slot, (low, prior.high)))
    if parameter.kind.is_angle:
        theta[slot] += 2 * math.pi * round((sum(ends) / 2 - theta[slot]) / (2 * math.pi))
    bounds = limits[:2, slot]
    overlap = max(ends[0], bounds[0]), min(ends[1], bounds[1])
    # A range that the user states outranks the one that a fit keeps to by itself.
    limits[:2, slot] = overlap if overlap[0] < overlap[1] else ends
    theta[slot] = np.clip(theta[slot], *limits[:2, slot])


def apply_priors(
    priors: Mapping[str, Prior],
    parameters: Mapping[str, Parameter],
    theta: np.ndarray,
    limits: np.ndarray,
) -> list[PriorTerm]:
    """Narrow `limits` to the priors and move `theta` inside them, both in place.

    Returns the terms for what limits cannot express: normal priors and soft bounds.
    """
    terms = []
    for name, prior in priors.items():
        parameter = parameters[name]
        kind = parameter.kind
        if prior.is_normal:
            terms.append(PriorTerm(parameter, *prior.distribution.arguments))
        if parameter.to_slot:
            has_direction = any(x.of(parameter.owner) in priors for x in _LENGTHS_OF_ANGLES)
            _narrow(parameter, prior, kind.is_length and not has_direction, theta, limits)
            for length in _LENGTHS_OF_ANGLES.get(kind, ()):
                slot = parameters[length.of(parameter.owner)].slots[0]
                limits[0, slot] = max(limits[0, slot], 0)
        elif not prior.is_normal and kind.is_time:
            width = prior.high - prior.low
            middle = prior.low + width / 2
            mean_motion = theta[parameters[kinds.MEAN_MOTION.of(parameter.owner)].slots[0]]
            least = min(_LEAST_PHASE_SOFTNESS * 2 * math.pi / mean_motion, _MOST_SOFTNESS * width)
            softness = max(_SOFTNESS * width, float(least))
            terms.append(PriorTerm(parameter, middle, softness, slack=width / 2))
        elif kind is kinds.ECCENTRICITY and prior.high < kind.allowed.high:
            terms.append(PriorTerm(parameter, 0.0, _SOFTNESS * prior.high, slack=prior.high))
    return terms


def pack_prior_terms(terms: list[PriorTerm]) -> tuple[np.ndarray, np.ndarray]:
    """`Problem.prior_recipes` (terms, 8) and `Problem.prior_settings` (terms, 4)."""
    settings = [(x.centre - x.parameter.origin, x.parameter.cycle, x.error, x.slack) for x in terms]
    return recipe_table([term.parameter for term in terms]), np.array(settings).reshape(-1, 4)
