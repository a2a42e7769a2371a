"""Which parameters take priors, and the priors that a model states for them."""

from collections.abc import Mapping

from planetpack_py.model.data.datasets import VELOCITY
from planetpack_py.model.model import Model
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.distributions import Distribution, Prior
from planetpack_py.model.parameters.kinds import Kind, Role
from planetpack_py.model.parameters.parameter import Parameter

EVERY = "*"  # the owner in a wildcard such as *.e
# The kinds that a wildcard can give a prior: to every planet, or to every dataset of velocities.
OF_EVERY_PLANET = (kinds.PERIOD, kinds.AMPLITUDE, kinds.ECCENTRICITY, kinds.OMEGA, kinds.LONGITUDE)
OF_EVERY_DATASET = (kinds.JITTER, kinds.SCALE, kinds.OFFSET)
WILDCARDS = {kind.of(EVERY): kind for kind in (*OF_EVERY_PLANET, *OF_EVERY_DATASET)}
PASSAGES = (kinds.CONJUNCTION, kinds.PERIASTRON)  # a prior on one replaces the longitude's
_PLANES = (kinds.COMMON_INCLINATION, kinds.INCLINATION, kinds.NODE)
_COMPONENTS = (kinds.E_COS, kinds.E_SIN)
_WITH_PRIORS = {*OF_EVERY_PLANET, *OF_EVERY_DATASET, *PASSAGES, *_PLANES, *_COMPONENTS, kinds.NU}


def takes_prior(parameter: Parameter) -> bool:
    """Whether a parameter may have a prior. Most derived ones may not: theirs is implied."""
    direct = parameter.kind.role in (Role.LINEAR, Role.PROCESS) and parameter.to_slot is not None
    return direct or parameter.declared or parameter.kind in _WITH_PRIORS


def truncated(distribution: Distribution, kind: Kind, default: bool = False) -> Prior:
    """The prior that is this distribution truncated to the values that this kind can take.

    An angle keeps at most one turn, about the distribution's middle. A jitter with a prior is not
    negative.
    """
    low, high = distribution.support
    if kind.is_angle and (distribution.name == "normal" or high - low > 360):
        middle = (low + high) / 2
        low, high = max(low, middle - 180), min(high, middle + 180)
    floor = 0.0 if kind is kinds.JITTER else kind.allowed.low
    return Prior(distribution, max(low, floor), min(high, kind.allowed.high), default)


def _stated_distribution(model: Model, parameter: Parameter) -> Distribution | None:
    """The distribution that the user gave a parameter, by its name or else by a wildcard."""
    if parameter.name in model.priors:
        return model.priors[parameter.name]
    kind = parameter.kind
    if kind is kinds.LONGITUDE and any(x.of(parameter.owner) in model.priors for x in PASSAGES):
        return None
    if kind in OF_EVERY_PLANET or (kind in OF_EVERY_DATASET and parameter.quantity == VELOCITY):
        return model.priors.get(kind.of(EVERY))
    return None


def _is_fixed(model: Model, parameter: Parameter) -> bool:
    """Whether a parameter is fixed, under its own name or another, or has no meaning (e = 0)."""
    kind = parameter.kind
    owner = parameter.owner
    if kind.role is Role.PHASE and model.fixes(owner, Role.PHASE):
        return True
    if kind in (kinds.OMEGA, *_COMPONENTS) and model.fixed.get(kinds.ECCENTRICITY.of(owner)) == 0:
        return True
    if kind is kinds.JITTER and kinds.JITTER_SQUARED.of(owner) in model.fixed:
        return True
    return parameter.name in model.fixed


def stated_priors(model: Model, parameters: Mapping[str, Parameter]) -> dict[str, Prior]:
    """The user's priors on these parameters, by name. Fixing a parameter sets its prior aside."""
    if not model.priors:
        return {}
    priors = {}
    for name, parameter in parameters.items():
        distribution = _stated_distribution(model, parameter)
        if distribution and not _is_fixed(model, parameter):
            priors[name] = truncated(distribution, parameter.kind)
    return priors


def epoch_priors(model: Model) -> list[str]:
    """The names of the priors that would mean something else at another epoch."""
    if not model.priors:
        return []
    highest = max((x.order for x in model.terms if x.kind == "trend"), default=0)
    # A harmonic's coefficients turn with the epoch, and each power of time feeds those below it.
    moving = (
        x
        for x in model.terms
        if x.kind == "harmonic" or (x.kind != "regression" and x.order < highest)
    )
    names = [name for term in moving for name in term.coefficients]
    names += map(kinds.LONGITUDE.of, (EVERY, *model.planets))
    if highest:
        names.append(kinds.OFFSET.of(EVERY))
    return [name for name in names if name in model.priors]
