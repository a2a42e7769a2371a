"""Setting, fixing and freeing parameters."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

from planetpack_py.errors import PlanetPackError
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.model import Model, StartSearch
from planetpack_py.model.packing.layout import Layout
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.kinds import Role
from planetpack_py.model.parameters.parameter import same_value

_OFF_EDGE_ON = 75.0  # degrees: an inclination from which a fit can tell which way to go
_NODE_SPACING = 2.0  # degrees: likewise, between the nodes of planets that were in one plane


def constrained(data: Data, model: Model) -> Model:
    """The model with its values moved until they obey what is fixed, and the priors' bounds."""
    if not model.fixed or not data.datasets:
        return model
    layout = Layout(data, model)
    return layout.unpack(layout.theta)


def _present_value(layout: Layout, name: str) -> float:
    """A parameter's value, without packing's rounding if it is as given or as stored."""
    model = layout.model
    packed = layout.value(name)
    if name in model.cycles:
        return model.cycles[name]
    stored = model.values.get(name, math.nan)
    return stored if same_value(stored, packed) else packed


def with_fixed(data: Data, model: Model, wanted: Mapping[str, float | None]) -> Model:
    """The model with these parameters fixed. One whose value is None stays where it is."""
    layout = Layout(data, model)
    values = {
        name: _present_value(layout, name) if value is None else value
        for name, value in wanted.items()
    }
    for name, value in values.items():
        parameter = layout.parameter(name)
        kind = parameter.kind
        if value == 0 and kind.role is Role.SIZE and kind.allowed.low == 0:
            raise PlanetPackError(
                f"{name}=0 leaves the planet's other parameters undefined; "
                f"use 'planet remove {parameter.owner}'"
            )
    model = _with_users_starts(layout, values).with_fixed(values).as_users_choice(values)
    for name, value in values.items():
        model = _meeting_passage(layout, model, name, value)
    return constrained(data, model)


def _meeting_passage(layout: Layout, model: Model, name: str, time: float) -> Model:
    """The model with a planet's period changed to give it a passage at a distant time.

    The phase at the data's mean time is kept, since changing that would spoil the fit more. Nothing
    changes if `name` is no time of passage, the time is near the data, or the period is fixed.
    """
    parameter = layout.parameter(name)
    planet = parameter.owner
    is_passage = parameter.kind.is_time and parameter.kind.role is Role.PHASE
    if not is_passage or model.fixes(planet, Role.PERIOD):
        return model
    parameter.check(time)
    orbit = model.orbit(planet)
    middle = float(layout.data.time.mean())
    predicted = float(layout.quantities([name], layout.theta[None], {name: time})[0, 0, 0])
    if abs(time - middle) < max(layout.data.span / 2, 2 * orbit.period):
        return model
    period = orbit.period * (time - middle) / (predicted - middle)
    longitude = orbit.longitude + 360 * (middle - model.epoch) * (1 / orbit.period - 1 / period)
    return model.with_values(
        {kinds.PERIOD.of(planet): period, kinds.LONGITUDE.of(planet): longitude % 360}
    )


def with_free(data: Data, model: Model, names: list[str]) -> Model:
    """The model with these parameters free. One that something else still fixes is refused.

    A small dataset whose jitter is freed fits its own from then on, and does not share another's.
    """
    before = Layout(data, model)
    parameters = [before.parameter(name) for name in names]
    was_fixed = model.fixed
    model = model.without_fixed(names).as_users_choice(names)
    after = Layout(data, model)
    small = {*after.shared_jitters, *after.jitterless}
    freed = [x.owner for x in parameters if x.kind.role is Role.WHITE_NOISE and x.owner in small]
    model = replace(model, own_jitter=tuple(dict.fromkeys((*model.own_jitter, *freed))))
    fixed_slots = Layout(data, model).constraints.fixed_slots
    for parameter in parameters:
        if parameter.name in was_fixed:
            continue
        fixed_by = fixed_slots.get(parameter.slots[0])
        if fixed_by in model.fixed:
            raise PlanetPackError(f"{parameter.name} is held by {fixed_by}; free that instead")
        if fixed_by == parameter.name:
            raise PlanetPackError(
                f"{fixed_by} is held because a turn about the line of sight cannot be seen; "
                "fix another planet's node to release it"
            )
    return model


def with_set(data: Data, model: Model, values: Mapping[str, float]) -> Model:
    """The model with these parameters at these values, and none newly fixed.

    One that was fixed stays so, at its new value. A derived one is set by fixing it for a moment,
    which moves the primary parameters.
    """
    layout = Layout(data, model)
    for name, value in values.items():
        layout.parameter(name).check(value)
    fixed = {name: values.get(name, value) for name, value in model.fixed.items()}
    primary = {name: value for name, value in values.items() if name in model.values}
    model = _with_users_starts(layout, values).with_values(primary)
    # At e = 0, omega is only remembered: there is no direction to fix.
    wanted = {**fixed, **values}
    circular = [x for x in model.planets if wanted.get(kinds.ECCENTRICITY.of(x)) == 0]
    undefined = {kinds.OMEGA.of(planet) for planet in circular}
    imposed = {name: value for name, value in values.items() if name not in undefined}
    # A time of periastron cannot be fixed together with e = 0, which is stored already.
    if any(layout.parameters[name].kind is kinds.PERIASTRON for name in imposed):
        zeros = {kinds.ECCENTRICITY.of(planet) for planet in circular}
        imposed = {x: value for x, value in imposed.items() if x in fixed or x not in zeros}
    times = {x: value for x, value in values.items() if layout.parameters[x].kind.is_time}
    return replace(
        constrained(data, model.with_fixed(imposed)),
        fixed=fixed,
        given_times={**model.given_times, **times},
    )


def _with_users_starts(layout: Layout, names: Iterable[str]) -> Model:
    """The layout's model, marked so that no search replaces these values, which the user chose."""
    model = layout.model
    chosen = [layout.parameter(name) for name in names]
    with_phase = [x.owner for x in chosen if x.kind.role is Role.PHASE]
    model = model.without_pending(StartSearch.PERIOD, with_phase)
    if any(planet in model.interacting for planet in with_phase):
        model = model.without_pending(StartSearch.OSCULATING)
    with_plane = [x.owner for x in chosen if x.kind is kinds.INCLINATION]
    with_node = {x.owner for x in chosen if x.kind is kinds.NODE}
    model = model.without_pending(StartSearch.PLANE, with_node.intersection(with_plane))
    given = {*model.given_starts, *(x.name for x in chosen if x.kind.role is Role.PROCESS)}
    for process in model.processes:
        # A new rotation period needs new starts for the rest, unless the user gave them all.
        if any(x.name == process.period for x in chosen):
            model = model.with_noise_search([process])
        if all(x.name in given or x.name in model.fixed for x in process.parameters(layout.data)):
            model = model.without_pending(StartSearch.NOISE, [process.name])
    # A new phase outdates the time of passage that was given before.
    rephased = {x.owner for x in chosen if x.kind.role in (Role.PHASE, Role.LINEAR)}
    given_times = {
        name: time
        for name, time in model.given_times.items()
        if layout.parameter(name).owner not in rephased
    }
    return replace(model, given_times=given_times, given_starts=tuple(sorted(given)))


def with_values_of(data: Data, model: Model, source: Model) -> Model:
    """The model with another's values, wherever it has the same parameter and leaves it free."""
    values = {x: v for x, v in source.values.items() if x in model.values and x not in model.fixed}
    return constrained(data, model.with_values(values))


def off_saddles(data: Data, model: Model) -> Model:
    """The model moved off the saddle points of a three-dimensional N-body likelihood.

    By symmetry the gradient vanishes edge-on and where all the nodes are equal, so a fit would
    never leave. The result is the same object if it is on no saddle that its constraints let it
    leave.
    """
    if model.coplanar:
        return model
    inclinations = [kinds.INCLINATION.of(planet) for planet in model.interacting]
    nodes = [kinds.NODE.of(planet) for planet in model.interacting]
    nodes_are_equal = len({model.values[name] for name in nodes}) == 1
    moves = {name: _OFF_EDGE_ON for name in inclinations if model.values[name] == 90}
    if nodes_are_equal:
        for rank, name in enumerate(nodes[1:], 1):
            moves[name] = model.values[name] + _NODE_SPACING * rank
    if not moves:
        return model
    allowed = {name: value for name, value in moves.items() if name not in model.fixed}
    moved = constrained(data, model.with_values(allowed))
    if any(name in moves and not same_value(moved.values[name], 90) for name in inclinations):
        return moved
    if nodes_are_equal:
        turns = [(moved.values[name] - model.values[name] + 180) % 360 - 180 for name in nodes]
        if not same_value(min(turns), max(turns)):
            return moved
    return model
