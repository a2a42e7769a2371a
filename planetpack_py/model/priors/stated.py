"""Which parameters take priors, and the priors that a model states for them."""

from collections.abc import Mapping

from planetpack_py.model.data.datasets import VELOCITY
from planetpack_py.model.model import Model
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.distributions import Distribution, Prior
from planetpack_py.model.parameters.kinds import Kind, Role
from planetpack_py.model.parameters.parameter import Parameter

EVERY = "*"
OF_EVERY_PLANET = (kinds.PERIOD, kinds.AMPLITUDE, kinds.ECCENTRICITY, kinds.OMEGA, kinds.LONGITUDE)
OF_EVERY_DATASET = (kinds.JITTER, kinds.SCALE, kinds.OFFSET)
WILDCARDS = {x.of(EVERY): x for x in (*OF_EVERY_PLANET, *OF_EVERY_DATASET)}
PASSAGES = (kinds.CONJUNCTION, kinds.PERIASTRON)
_PLANES = (kinds.COMMON_INCLINATION, kinds.INCLINATION, kinds.NODE)
_WITH_PRIORS = {*OF_EVERY_PLANET, *OF_EVERY_DATASET, *PASSAGES, *_PLANES}


def takes_prior(parameter: Parameter) -> bool:
    """Any more would say the same thing twice."""
    direct = parameter.kind.role in (Role.LINEAR, Role.PROCESS) and parameter.to_slot is not None
    return direct or parameter.declared or parameter.kind in _WITH_PRIORS


def cut(law: Distribution, kind: Kind, default: bool = False) -> Prior:
    low, high = law.support
    if kind.is_angle and (law.name == "normal" or high - low > 360):
        middle = (low + high) / 2
        low, high = max(low, middle - 180), min(high, middle + 180)
    floor = 0.0 if kind is kinds.JITTER else kind.allowed.low
    return Prior(law, max(low, floor), min(high, kind.allowed.high), default)


def stated_law(model: Model, parameter: Parameter) -> Distribution | None:
    if law := model.priors.get(parameter.name):
        return law
    kind = parameter.kind
    if kind is kinds.LONGITUDE and any(x.of(parameter.owner) in model.priors for x in PASSAGES):
        return None
    shared = kind in OF_EVERY_PLANET or (
        kind in OF_EVERY_DATASET and parameter.quantity == VELOCITY
    )
    return model.priors.get(kind.of(EVERY)) if shared else None


def stated_priors(model: Model, parameters: Mapping[str, Parameter]) -> dict[str, Prior]:
    """Fixing a parameter sets its prior aside. The phase is one parameter, under any name."""
    found = {}
    for name, parameter in parameters.items() if model.priors else ():
        kind, owner = parameter.kind, parameter.owner
        held = name in model.fixed or (kind.role is Role.PHASE and model.holds(owner, Role.PHASE))
        held |= kind is kinds.OMEGA and model.fixed.get(kinds.ECCENTRICITY.of(owner)) == 0
        held |= kind is kinds.JITTER and kinds.JITTER_SQUARED.of(owner) in model.fixed
        if not held and (law := stated_law(model, parameter)):
            found[name] = cut(law, kind)
    return found


def epoch_priors(model: Model) -> list[str]:
    """The names of the priors that would mean something else at another epoch."""
    if not model.priors:
        return []
    highest = max((x.order for x in model.terms if x.kind == "trend"), default=0)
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
