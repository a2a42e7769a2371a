"""Setting, fixing and freeing parameters."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from planetpack_py.errors import PlanetPackError
from planetpack_py.model import kinds
from planetpack_py.model.data import Data
from planetpack_py.model.kinds import Role
from planetpack_py.model.layout import Layout
from planetpack_py.model.model import (
    UNSETTLED_DYNAMICS,
    UNSETTLED_NOISE,
    Model,
)


def constrained(data: Data, model: Model) -> Model:
    """Move the values until they obey the constraints."""
    if not model.fixed or not data.datasets:
        return model
    layout = Layout(data, model)
    return layout.unpack(layout.theta)


def with_fixed(data: Data, model: Model, wanted: Mapping[str, float | None]) -> Model:
    """Fix parameters; one without a value stays where it is."""
    layout = Layout(data, model)
    values = {
        name: model.fixed.get(name, model.values.get(name, layout.value(name)))
        if value is None
        else value
        for name, value in wanted.items()
    }
    for name, value in values.items():
        planet, kind = layout.parameter(name)[:2]
        if value == 0 and kind.role is Role.SIZE and kind.allowed.low == 0:
            raise PlanetPackError(
                f"{name}=0 leaves the planet's other parameters undefined; "
                f"use 'planet remove {planet}'"
            )
    model = _acknowledged(layout, values).with_fixed(values)
    for name, value in values.items():
        model = _meeting_passage(layout, model, name, value)
    return constrained(data, model)


def _meeting_passage(layout: Layout, model: Model, name: str, time: float) -> Model:
    """Meet a passage outside the data by the period, which spoils the fit less than the phase."""
    parameter = layout.parameter(name)
    planet = parameter.owner
    if (
        not parameter.kind.is_time
        or parameter.kind.role is not Role.PHASE
        or model.holds(planet, Role.PERIOD)
    ):
        return model
    parameter.check(time)
    period, middle = model.orbit(planet).period, float(layout.data.time.mean())
    now = float(layout.quantities([name], layout.theta[None], {name: time})[0, 0, 0])
    if abs(time - middle) < max(layout.data.span / 2, 2 * period):
        return model
    new = period * (time - middle) / (now - middle)
    longitude = model.orbit(planet).longitude + 360 * (middle - model.epoch) * (
        1 / period - 1 / new
    )
    return model.with_values({f"{planet}.P": new, f"{planet}.lambda": longitude % 360})


def with_free(data: Data, model: Model, names: list[str]) -> Model:
    layout = Layout(data, model)
    for name in names:
        slots = layout.parameter(name).slots
        holder = layout.constraints.held.get(slots[0], name)
        if name not in model.fixed and holder in model.fixed and holder not in names:
            raise PlanetPackError(f"{name} is held by {holder}; free that instead")
    return replace(model, fixed={x: v for x, v in model.fixed.items() if x not in names})


def with_set(data: Data, model: Model, values: Mapping[str, float]) -> Model:
    """Change parameters without fixing them. One that is fixed stays so, at its new value."""
    layout = Layout(data, model)
    for name, value in values.items():
        layout.parameter(name).check(value)
    fixed = {name: values.get(name, value) for name, value in model.fixed.items()}
    primary = {name: value for name, value in values.items() if name in model.values}
    model = _acknowledged(layout, values).with_values(primary)
    # At e = 0, omega is only remembered: there is no direction to hold.
    circular = {f"{x}.omega" for x in model.planets if {**fixed, **values}.get(f"{x}.e") == 0}
    held = {name: value for name, value in values.items() if name not in circular}
    of_kind = {name: layout.parameters[name].kind for name in held}
    if kinds.PERIASTRON in of_kind.values():
        round_orbits = {x for x, v in held.items() if of_kind[x] is kinds.ECCENTRICITY and v == 0}
        held = {x: v for x, v in held.items() if x in fixed or x not in round_orbits}
    return replace(constrained(data, model.with_fixed(held)), fixed=fixed)


def _acknowledged(layout: Layout, names: Iterable[str]) -> Model:
    """Starting values that the user chose are not searched for again."""
    chosen, model = [layout.parameter(name) for name in names], layout.model
    settled = [x.owner for x in chosen if x.kind.role is Role.PHASE]
    if {*settled} & {*model.interacting}:
        settled.append(UNSETTLED_DYNAMICS)
    settled += [UNSETTLED_NOISE + x.owner for x in chosen if x.kind.role is Role.PROCESS]
    return model.settled(*settled)


def adopting(data: Data, model: Model, source: Model) -> Model:
    """The model with another's values, wherever it has the same parameter and leaves it free."""
    values = {x: v for x, v in source.values.items() if x in model.values and x not in model.fixed}
    return constrained(data, model.with_values(values))
