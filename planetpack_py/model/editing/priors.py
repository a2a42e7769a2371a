"""Setting priors, and refusing those that cannot hold."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from planetpack_py.errors import PlanetPackError, quoted, unknown
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.editing.constraining import with_set
from planetpack_py.model.model import Model, Search
from planetpack_py.model.packing.layout import Layout
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.distributions import Distribution, Prior
from planetpack_py.model.parameters.kinds import Kind, Role
from planetpack_py.model.parameters.parameter import Parameter, check_time, same_value
from planetpack_py.model.priors.stated import (
    EVERY,
    PASSAGES,
    WILDCARDS,
    cut,
    stated_priors,
    takes_prior,
)


def _kind_of(layout: Layout, name: str) -> Kind:
    if name.startswith(EVERY + "."):
        if name not in WILDCARDS:
            raise unknown("set of parameters", name, WILDCARDS)
        return WILDCARDS[name]
    parameter = layout.parameter(name)
    if not takes_prior(parameter):
        others = [
            x.name
            for x in layout.parameters.values()
            if x.owner == parameter.owner and takes_prior(x)
        ]
        raise PlanetPackError(
            f"{name} follows from other parameters, and takes no prior of its own; "
            f"put one on {', '.join(others) or 'those'}"
        )
    return parameter.kind


def _check_law(name: str, kind: Kind, law: Distribution, epoch: float) -> None:
    prior = cut(law, kind)
    if not prior.low < prior.high:
        words = "0 or more" if kind is kinds.JITTER else kind.allowed.words
        raise PlanetPackError(
            f"{name}={law} has no mass where {name} can be, which is {words}; change it"
        )
    if law.name == "isotropic" and kind.role is not Role.PLANE:
        raise PlanetPackError(f"{law} is for inclinations; give {name} another law")
    if kind.is_time:
        check_time(name, (prior.low + prior.high) / 2, epoch)


def _is_only_a_start(layout: Layout, parameter: Parameter, value: float) -> bool:
    """Whether neither the user nor a fit chose this value, or it only says that there is none."""
    model = layout.model
    if parameter.kind.role is Role.WHITE_NOISE:
        return value <= parameter.kind.neutral
    new = (x for x in model.processes if x.name in model.awaiting(Search.NOISE))
    return parameter.name not in model.given_starts and any(
        parameter.name == slot.name for x in new for slot in x.slots(layout.data)
    )


def _excludes(value: float, prior: Prior, kind: Kind) -> bool:
    if kind.is_angle:
        value = prior.low + (value - prior.low) % 360
    inside = prior.low <= value <= prior.high or any(
        same_value(value, x) for x in (prior.low, prior.high)
    )
    # A fit can move to a measurement, however far off it is.
    return not inside and not prior.is_normal


def _check_values(before: Layout, model: Model) -> None:
    for name, prior in stated_priors(model, before.parameters).items():
        if before.priors.get(name) == prior:
            continue
        parameter, middle = (
            before.parameters[name],
            float(prior.quantiles(*np.full((2, 1), 0.5))[0]),
        )
        value = float(before.quantities([name], before.theta[None], {name: middle})[0, 0, 0])
        if _excludes(value, prior, parameter.kind) and not _is_only_a_start(
            before, parameter, value
        ):
            raise PlanetPackError(
                f"{prior.law} excludes the present {name} of {value:.10g}; widen it, or first use: "
                f"set {quoted(f'{name}={middle:.10g}')}"
            )


def check_priors(layout: Layout, laws: Mapping[str, Distribution | None]) -> None:
    for name, law in laws.items():
        kind = _kind_of(layout, name)
        if law:
            _check_law(name, kind, law, layout.model.epoch)


def with_priors(data: Data, model: Model, laws: Mapping[str, Distribution | None]) -> Model:
    """None takes a prior back."""
    layout = Layout(data, model)
    check_priors(layout, laws)
    model = replace(model, priors={x: law for x, law in {**model.priors, **laws}.items() if law})
    for planet in model.planets:
        phases = [
            x.of(planet) for x in (kinds.LONGITUDE, *PASSAGES) if x.of(planet) in model.priors
        ]
        if len(phases) > 1:
            raise PlanetPackError(
                f"{phases[0]} and {phases[1]} both set the phase; add {phases[0]}=default"
            )
    _check_values(layout, model)
    inside = Layout(data, model)
    moved = [x for x in inside.primary if not same_value(inside.value(x), layout.value(x))]
    return model.with_values(
        {x: inside.value(x) for x in moved if not layout.parameters[x].kind.is_angle}
    )


def require_within_priors(layout: Layout, values: Mapping[str, float]) -> None:
    for name, value in values.items():
        prior = layout.priors.get(name)
        if prior and _excludes(value, prior, layout.parameters[name].kind):
            raise PlanetPackError(
                f"{name}={value:.10g} is outside its prior, {prior.law}; "
                "change that with 'prior' first"
            )


def require_settable(data: Data, model: Model, values: Mapping[str, float]) -> None:
    """Setting a derived parameter moves others, which must stay within their priors too."""
    if model.priors:
        before, after = (
            Layout(data, model),
            Layout(data, with_set(data, replace(model, priors={}), values)),
        )
        middles = {name: (x.low + x.high) / 2 for name, x in before.priors.items()}
        found = after.quantities(middles, after.theta[None], middles)[0, :, 0].tolist()
        owners = {after.parameters[name].owner for name in values}
        moved = {
            name: x
            for name, x in zip(middles, found, strict=True)
            if after.parameters[name].owner in owners
        }
        require_within_priors(before, moved)
