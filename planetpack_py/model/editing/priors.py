"""Setting priors, and refusing those that cannot hold."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from planetpack_py.errors import PlanetPackError, quoted, unknown
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.editing.constraining import with_set
from planetpack_py.model.model import Model, StartSearch
from planetpack_py.model.packing.layout import Layout
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.distributions import Distribution, Prior
from planetpack_py.model.parameters.kinds import Kind, Role
from planetpack_py.model.parameters.parameter import Parameter, check_time, same_value
from planetpack_py.model.priors.stated import (
    EVERY,
    PASSAGES,
    WILDCARDS,
    stated_priors,
    takes_prior,
    truncated,
)


def _kind_of(layout: Layout, name: str) -> Kind:
    """The kind of a parameter or a wildcard. A name that can have no prior is refused."""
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


def _check_distribution(name: str, kind: Kind, distribution: Distribution, epoch: float) -> None:
    """Refuse a distribution that does not suit this kind of parameter."""
    prior = truncated(distribution, kind)
    if not prior.low < prior.high:
        words = "0 or more" if kind is kinds.JITTER else kind.allowed.words
        raise PlanetPackError(
            f"{name}={distribution} has no mass where {name} can be, which is {words}; change it"
        )
    if distribution.name == "isotropic" and kind.role is not Role.PLANE:
        raise PlanetPackError(f"{distribution} is for inclinations; give {name} another law")
    if kind.is_time:
        check_time(name, (prior.low + prior.high) / 2, epoch)


def _is_only_a_start(layout: Layout, parameter: Parameter, value: float) -> bool:
    """Whether a value is only a placeholder, which a new prior may move without complaint.

    Such are a jitter that adds no noise, and the default of a Gaussian process that is yet to be
    fitted. So is a free nu, which is often at an end of its range.
    """
    model = layout.model
    if parameter.kind is kinds.NU:
        return parameter.name not in model.fixed
    if parameter.kind.role is Role.WHITE_NOISE:
        return value <= parameter.kind.neutral
    unfitted = (x for x in model.processes if x.name in model.awaiting(StartSearch.NOISE))
    defaults = {x.name for process in unfitted for x in process.parameters(layout.data)}
    return parameter.name in defaults and parameter.name not in model.given_starts


def _excludes(value: float, prior: Prior, kind: Kind) -> bool:
    """Whether a value is outside a prior's range. A normal prior excludes none."""
    if kind.is_angle:
        value = prior.low + (value - prior.low) % 360
    inside = prior.low <= value <= prior.high or any(
        same_value(value, x) for x in (prior.low, prior.high)
    )
    # A fit can move to the mean of a normal prior, however far off it is.
    return not inside and not prior.is_normal


def _check_values(before: Layout, model: Model) -> None:
    """Refuse any new prior of `model` that excludes its parameter's value in `before`."""
    for name, prior in stated_priors(model, before.parameters).items():
        if before.priors.get(name) == prior:
            continue
        parameter = before.parameters[name]
        half = np.array([0.5])
        median = float(prior.quantiles(half, half)[0])
        value = float(before.quantities([name], before.theta[None], {name: median})[0, 0, 0])
        if not _excludes(value, prior, parameter.kind):
            continue
        if not _is_only_a_start(before, parameter, value):
            raise PlanetPackError(
                f"{prior.distribution} excludes the present {name} of {value:.10g}; "
                "widen it, or first use: "
                f"set {quoted(f'{name}={median:.10g}')}"
            )


def check_priors(layout: Layout, priors: Mapping[str, Distribution | None]) -> None:
    """Refuse a name that can have no prior, or a distribution that does not suit its parameter."""
    for name, distribution in priors.items():
        kind = _kind_of(layout, name)
        if distribution:
            _check_distribution(name, kind, distribution, layout.model.epoch)


def with_priors(data: Data, model: Model, priors: Mapping[str, Distribution | None]) -> Model:
    """The model with these priors, and with its values inside them. None removes a prior."""
    before = Layout(data, model)
    check_priors(before, priors)
    merged = {**model.priors, **priors}
    model = replace(model, priors={name: prior for name, prior in merged.items() if prior})
    for planet in model.planets:
        phases = [
            x.of(planet) for x in (kinds.LONGITUDE, *PASSAGES) if x.of(planet) in model.priors
        ]
        if len(phases) > 1:
            raise PlanetPackError(
                f"{phases[0]} and {phases[1]} both set the phase; add {phases[0]}=default"
            )
    _check_values(before, model)
    after = Layout(data, model)
    moved = [x for x in after.primary if not same_value(after.value(x), before.value(x))]
    return model.with_values(
        {name: after.value(name) for name in moved if not before.parameters[name].kind.is_angle}
    )


def require_within_priors(layout: Layout, values: Mapping[str, float]) -> None:
    """Refuse any of these values that its parameter's prior excludes."""
    for name, value in values.items():
        prior = layout.priors.get(name)
        if prior and _excludes(value, prior, layout.parameters[name].kind):
            raise PlanetPackError(
                f"{name}={value:.10g} is outside its prior, {prior.distribution}; "
                "change that with 'prior' first"
            )


def require_settable(data: Data, model: Model, values: Mapping[str, float]) -> None:
    """Refuse to set these values if that takes any parameter of their owners outside its prior.

    Setting a derived parameter moves others, so checking the named ones is not enough.
    """
    if not model.priors:
        return
    before = Layout(data, model)
    after = Layout(data, with_set(data, replace(model, priors={}), values))
    middles = {name: (prior.low + prior.high) / 2 for name, prior in before.priors.items()}
    new_values = after.quantities(middles, after.theta[None], middles)[0, :, 0].tolist()
    owners = {after.parameters[name].owner for name in values}
    moved = {
        name: value
        for name, value in zip(middles, new_values, strict=True)
        if after.parameters[name].owner in owners
    }
    require_within_priors(before, moved)
