"""The table of parameters: every name a model has, and how each follows from theta."""

import functools
import math
from collections.abc import Callable, Iterator
from itertools import permutations
from typing import NamedTuple

from planetpack_py.kernels.noise.covariance import VARIANCE
from planetpack_py.kernels.orbits import quantities as q
from planetpack_py.kernels.orbits.charts import CARTESIAN, POLAR
from planetpack_py.model.data.datasets import VELOCITY, Data
from planetpack_py.model.model import Model
from planetpack_py.model.noise.process import Slot
from planetpack_py.model.noise.white import WHITE_PARAMETERS
from planetpack_py.model.observables.indicator import with_indicators
from planetpack_py.model.observables.registry import declared_parameters
from planetpack_py.model.packing.shared_jitter import shared_jitters
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.kinds import Kind
from planetpack_py.model.parameters.parameter import Parameter
from planetpack_py.model.parameters.slots import OrbitSlots, SlotMap


def cosecant(degrees: float) -> float:
    return 1 / math.sin(math.radians(degrees))


def _signed_square(value: float) -> float:
    return value * abs(value)


def slot_map(model: Model, data: Data) -> SlotMap:
    """Where each of the model's parameters is in theta."""
    data = with_indicators(data, model.processes)
    declared = declared_parameters(data, model.planets)
    linear = sum(x.declaration.basis is not None for x in declared)
    return SlotMap(
        declared_linear=linear,
        terms=sum(len(term.parts) for term in model.terms),
        planets=model.planets,
        interacting=model.by_period(model.interacting),
        coplanar=model.coplanar,
        declared=len(declared) - linear,
        datasets=data.names,
        processes=len(process_slots(model, data)),
    )


def _direct(
    owner: str,
    kind: Kind,
    slot: int,
    code: int = q.PLAIN,
    to_slot: Callable[[float], float] = float,
) -> Parameter:
    return Parameter(owner, kind, (code, slot, 0, slot, slot + 1), (slot,), to_slot)


def _linear(model: Model, slots: SlotMap) -> Iterator[Parameter]:
    slot = slots.terms.start
    for term in model.terms:
        for owner, kind in term.parts:
            yield _direct(owner, kind, slot)
            slot += 1
        if term.kind == "harmonic":
            pair, reach = (slot - 2, slot - 1), (slot - 2, slot - 1, slot - 2, slot)
            yield Parameter(term.name, kinds.HARMONIC_AMPLITUDE, (q.MODULUS, *reach), pair)
            yield Parameter(
                term.name,
                kinds.HARMONIC_CREST,
                (q.CREST, *reach),
                pair,
                None,
                model.epoch,
                term.period,
            )


class _OrbitContext(NamedTuple):
    """All that the parameters of an orbit depend on."""

    number: int  # the planet's place among the planets
    chart: int
    slots: OrbitSlots
    system: tuple[int, int]  # the range of all the planets' slots, with their planes
    epoch: float
    has_star_mass: bool
    perturbed: bool  # whether other planets pull on it


def _orbit(planet: str, context: _OrbitContext) -> Iterator[Parameter]:
    index, chart, own, system, epoch, has_star_mass, perturbed = context
    n, amplitude, longitude, third, fourth = own

    def entry(
        kind: Kind,
        code: int,
        slots: tuple[int, ...],
        to_slot: Callable[[float], float] | None = None,
    ) -> Parameter:
        integrated = kind.is_time and perturbed
        reach = system if integrated or code >= q.LEAST_MASS else (n, own.span.stop)
        origin = epoch if kind.is_time else 0.0
        return Parameter(
            planet, kind, (code, index, 0, *reach), slots, to_slot, origin, integrated=integrated
        )

    polar, component = chart == POLAR, float if chart == CARTESIAN else None
    sizes, phases = (amplitude, third, n), (longitude, fourth, third, n)
    yield entry(kinds.PERIOD, q.PERIOD, (n,), lambda period: 2 * math.pi / period)
    yield _direct(planet, kinds.MEAN_MOTION, n)
    yield entry(kinds.AMPLITUDE, q.AMPLITUDE, (amplitude,), float)
    yield entry(kinds.REDUCED_AMPLITUDE, q.REDUCED_AMPLITUDE, sizes)
    yield entry(kinds.ECCENTRICITY, q.ECCENTRICITY, (third,), float if polar else None)
    yield entry(kinds.OMEGA, q.PERIASTRON, (fourth,), math.radians if polar else None)
    yield entry(kinds.LONGITUDE, q.LONGITUDE, (longitude,), math.radians)
    yield entry(kinds.PERIASTRON, q.PERIASTRON_TIME, phases)
    yield entry(kinds.CONJUNCTION, q.CONJUNCTION_TIME, phases)
    yield entry(kinds.E_COS, q.E_COS, (third, fourth), component)
    yield entry(kinds.E_SIN, q.E_SIN, (fourth, third), component)
    if has_star_mass:
        yield entry(kinds.M_SIN_I, q.M_SIN_I, sizes)
        yield entry(kinds.LEAST_MASS, q.LEAST_MASS, sizes)
        yield entry(kinds.AXIS, q.AXIS, (n,))
        yield entry(kinds.IN_EARTHS, q.IN_EARTHS, sizes)


@functools.lru_cache(maxsize=1000)
def _orbit_table(planet: str, context: _OrbitContext) -> dict[str, Parameter]:
    """Kept, since making these again is much of the cost of a quick fit."""
    return {parameter.name: parameter for parameter in _orbit(planet, context)}


def _plane(
    model: Model, planet: str, orbit: dict[str, Parameter], slots: SlotMap
) -> Iterator[Parameter]:
    tilt = slots.inclination(planet)
    if not model.coplanar:
        yield _direct(planet, kinds.INCLINATION, tilt, q.DEGREES, math.radians)
        yield _direct(planet, kinds.NODE, slots.node(planet), q.DEGREES, math.radians)
    least = orbit[kinds.LEAST_MASS.of(planet)]
    yield Parameter(planet, kinds.MASS, (q.MASS, *least.recipe[1:]), (least.slots[0], tilt))


def _geometry(model: Model, slots: SlotMap) -> Iterator[Parameter]:
    if model.coplanar:
        yield _direct("", kinds.COMMON_INCLINATION, slots.planes.start, q.ARCCOSECANT, cosecant)
        return
    for one, other in permutations(model.interacting, 2):
        a, b = slots.inclination(one), slots.inclination(other)
        reach = (a, b, slots.planes.start, slots.planes.stop)
        eliminable = (slots.node(other), b, slots.node(one), a)
        for kind, code in (
            (kinds.MUTUAL_INCLINATION, q.MUTUAL_INCLINATION),
            (kinds.MUTUAL_NODE, q.MUTUAL_NODE),
        ):
            yield Parameter(f"{one}-{other}", kind, (code, *reach), eliminable, listed=one < other)


def _noise(model: Model, data: Data, slots: SlotMap) -> Iterator[Parameter]:
    borrowed = shared_jitters(data, model)
    for slot, name in zip(slots.white, data.names, strict=True):
        for kind in WHITE_PARAMETERS[model.noise[name]]:
            if name in borrowed:
                code = q.BORROWED if kind is kinds.JITTER_SQUARED else q.BORROWED_ROOT
                lender = slots.white_of(borrowed[name].lender)
                recipe = code, slot, lender, min(slot, lender), max(slot, lender) + 1
                yield Parameter(name, kind, recipe, (slot,), cycle=borrowed[name].corner)
            elif kind is kinds.JITTER_SQUARED:
                yield _direct(name, kind, slot)
            else:
                yield _direct(name, kind, slot, q.SIGNED_ROOT, _signed_square)
    for slot, one in zip(slots.processes, process_slots(model, data), strict=True):
        if one.use == VARIANCE:
            yield _direct(one.owner, one.kind, slot, q.SIGNED_ROOT, _signed_square)
        elif one.hyperparameter and one.hyperparameter.logarithmic:
            yield _direct(one.owner, one.kind, slot, q.EXPONENTIAL, math.log)
        else:
            yield _direct(one.owner, one.kind, slot)


def process_slots(model: Model, data: Data) -> list[Slot]:
    data = with_indicators(data, model.processes)
    return [slot for process in model.processes for slot in process.slots(data)]


def _declared(model: Model, data: Data, slots: SlotMap) -> Iterator[Parameter]:
    places = (*slots.declared_linear, *slots.declared)
    for slot, declared in zip(places, declared_parameters(data, model.planets), strict=True):
        parameter = _direct(declared.owner, declared.declaration.kind, slot)
        yield parameter._replace(quantity=declared.observable.name, declared=True)


def _in_own_units(parameters: list[Parameter], data: Data) -> list[Parameter]:
    """Give the parameters of datasets that are not velocities their quantity and unit."""
    owners = {
        name: dataset
        for dataset in data
        if dataset.kind != VELOCITY
        for name in (dataset.name, dataset.indicator or dataset.name)
    }
    return [
        x._replace(quantity=owners[x.owner].quantity, data_unit=owners[x.owner].unit)
        if x.owner in owners
        else x
        for x in parameters
    ]


def parameter_table(
    model: Model, data: Data, charts: list[int] | None = None, slots: SlotMap | None = None
) -> dict[str, Parameter]:
    """Every parameter by its name, in the order of a report: planets, geometry, terms, noise.

    `charts` has one for each planet, and is polar by default. `slots` saves making the map again.
    """
    data = with_indicators(data, model.processes)
    slots = slots or slot_map(model, data)
    declared = list(_declared(model, data, slots))
    table: dict[str, Parameter] = {}
    for index, planet in enumerate(model.planets):
        context = _OrbitContext(
            number=index,
            chart=charts[index] if charts else POLAR,
            slots=slots.orbit(planet),
            system=(slots.orbits.start, slots.planes.stop),
            epoch=model.epoch,
            has_star_mass=bool(model.star_mass),
            perturbed=planet in model.interacting and len(model.interacting) > 1,
        )
        table |= _orbit_table(planet, context)
        if planet in model.interacting:
            table |= {x.name: x for x in _plane(model, planet, table, slots)}
        table |= {x.name: x for x in declared if x.owner == planet}
    others = list(_geometry(model, slots)) if model.interacting else []
    others += declared
    others += _in_own_units([*_linear(model, slots), *_noise(model, data, slots)], data)
    return table | {parameter.name: parameter for parameter in others}


def primary_starts(model: Model, data: Data) -> list[tuple[str, float]]:
    """The parameters that a model stores, with their first values. All others are derived."""
    data = with_indicators(data, model.processes)
    parts = [(planet, kind) for planet in model.planets for kind in kinds.ELEMENTS]
    if model.interacting and model.coplanar:
        parts.append(("", kinds.COMMON_INCLINATION))
    else:
        parts += [(x, kind) for x in model.interacting for kind in (kinds.INCLINATION, kinds.NODE)]
    parts += [(x.owner, x.declaration.kind) for x in declared_parameters(data, model.planets)]
    parts += [part for term in model.terms for part in term.parts]
    parts += [(x, kind) for x in data.names for kind in WHITE_PARAMETERS[model.noise[x]][:1]]
    starts = [(kind.of(owner), kind.neutral) for owner, kind in parts]
    return starts + [(slot.name, slot.start) for slot in process_slots(model, data)]
