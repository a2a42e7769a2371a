"""Setting, fixing and freeing parameters."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

from planetpack_py.errors import PlanetPackError
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.model import (
    Model,
    Search,
)
from planetpack_py.model.packing.layout import Layout
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.kinds import Role
from planetpack_py.model.parameters.parameter import same_value


def constrained(data: Data, model: Model) -> Model:
    """Move the values until they obey the constraints."""
    if not model.fixed or not data.datasets:
        return model
    layout = Layout(data, model)
    return layout.unpack(layout.theta)


def _standing_value(layout: Layout, name: str) -> float:
    """As the user gave it or the model stores it, unless the model has had to move it."""
    model, now = layout.model, layout.value(name)
    if name in model.cycles:
        return model.cycles[name]
    return model.values[name] if same_value(model.values.get(name, math.nan), now) else now


def with_fixed(data: Data, model: Model, wanted: Mapping[str, float | None]) -> Model:
    """Fix parameters; one without a value stays where it is."""
    layout = Layout(data, model)
    values = {
        name: _standing_value(layout, name) if value is None else value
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
    """A jitter that is freed is the dataset's own, and is no longer borrowed."""
    layout = Layout(data, model)
    chosen = [layout.parameter(name) for name in names]
    model = replace(model, fixed={x: v for x, v in model.fixed.items() if x not in names})
    loose = Layout(data, model)
    small = {*loose.shared_jitters, *loose.jitterless}
    own = [x.owner for x in chosen if x.kind.role is Role.WHITE_NOISE and x.owner in small]
    model = replace(model, own_jitter=tuple(dict.fromkeys((*model.own_jitter, *own))))
    held = Layout(data, model).constraints.held
    for parameter in chosen:
        holder = held.get(parameter.slots[0])
        if holder in model.fixed and parameter.name not in layout.model.fixed:
            raise PlanetPackError(f"{parameter.name} is held by {holder}; free that instead")
        if holder == parameter.name and holder not in layout.model.fixed:
            raise PlanetPackError(
                f"{holder} is held because a turn about the line of sight cannot be seen; "
                "fix another planet's node to release it"
            )
    return model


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
    times = {x: v for x, v in values.items() if layout.parameters[x].kind.is_time}
    return replace(
        constrained(data, model.with_fixed(held)),
        fixed=fixed,
        given_times={**model.given_times, **times},
    )


def _acknowledged(layout: Layout, names: Iterable[str]) -> Model:
    """Starting values that the user chose are not searched for again."""
    chosen, model = [layout.parameter(name) for name in names], layout.model
    settled = [x.owner for x in chosen if x.kind.role is Role.PHASE]
    model = model.without_pending(Search.PERIOD, settled)
    if {*settled} & {*model.interacting}:
        model = model.without_pending(Search.OSCULATING)
    given = {*model.given_starts, *(x.name for x in chosen if x.kind.role is Role.PROCESS)}
    for process in model.processes:
        if any(x.name == process.period for x in chosen):
            model = model.with_noise_search([process])
        if all(x.name in given or x.name in model.fixed for x in process.slots(layout.data)):
            model = model.without_pending(Search.NOISE, [process.name])
    # A new phase outdates the passage that was named before.
    rephased = {x.owner for x in chosen if x.kind.role in (Role.PHASE, Role.LINEAR)}
    named = {
        x: v for x, v in model.given_times.items() if layout.parameter(x).owner not in rephased
    }
    return replace(model, given_times=named, given_starts=tuple(sorted(given)))


def adopting(data: Data, model: Model, source: Model) -> Model:
    """The model with another's values, wherever it has the same parameter and leaves it free."""
    values = {x: v for x, v in source.values.items() if x in model.values and x not in model.fixed}
    return constrained(data, model.with_values(values))


def off_saddles(data: Data, model: Model) -> Model:
    """In three dimensions the gradient vanishes edge-on and at zero mutual inclination.

    Returns the model itself if it is on no saddle that its constraints let it leave.
    """
    if model.coplanar:
        return model
    moves, nodes = {}, {model.values[kinds.NODE.of(planet)] for planet in model.interacting}
    for rank, planet in enumerate(model.interacting):
        tilt, node = kinds.INCLINATION.of(planet), kinds.NODE.of(planet)
        if model.values[tilt] == 90:
            moves[tilt] = 75.0
        if len(nodes) == 1 and rank:
            moves[node] = model.values[node] + 2.0 * rank
    if not moves:
        return model
    moved = constrained(
        data, model.with_values({x: v for x, v in moves.items() if x not in model.fixed})
    )
    tilts = [moved.values[kinds.INCLINATION.of(x)] for x in model.interacting]
    turns = [
        (moved.values[kinds.NODE.of(x)] - min(nodes) + 180) % 360 - 180 for x in model.interacting
    ]
    left_edge_on = any(
        name in moves and not same_value(tilt, 90)
        for name, tilt in zip(map(kinds.INCLINATION.of, model.interacting), tilts, strict=True)
    )
    left_plane = len(nodes) == 1 and not same_value(min(turns), max(turns))
    return moved if left_edge_on or left_plane else model
