"""The table of parameters: every name a model has, and how each follows from theta."""

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import permutations
from typing import NamedTuple

from planetpack_py.errors import PlanetPackError, unknown
from planetpack_py.kernels.noise.covariance import VARIANCE
from planetpack_py.kernels.orbits import quantities as q
from planetpack_py.kernels.orbits.charts import CARTESIAN, POLAR
from planetpack_py.model.data.datasets import VELOCITY, Data
from planetpack_py.model.model import Model
from planetpack_py.model.noise.process import ProcessParameter
from planetpack_py.model.noise.white import WHITE_PARAMETERS
from planetpack_py.model.observables.indicator import with_indicators
from planetpack_py.model.observables.observable import STAR
from planetpack_py.model.observables.registry import declared_parameters
from planetpack_py.model.packing.shared_jitter import shared_jitters
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.kinds import Kind
from planetpack_py.model.parameters.parameter import Parameter, Recipe
from planetpack_py.model.parameters.slots import OrbitSlots, SlotMap


def cosecant(degrees: float) -> float:
    """1 / sin(i) for an inclination in degrees. A coplanar system's slot in theta has this."""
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
        processes=len(process_parameters(model, data)),
        student=model.student,
    )


def _direct(
    owner: str,
    kind: Kind,
    slot: int,
    code: int = q.PLAIN,
    to_slot: Callable[[float], float] = float,
) -> Parameter:
    """A parameter that is a function of one slot: `code` names that, and `to_slot` inverts it."""
    return Parameter(owner, kind, Recipe(code, slot, 0, slot, slot + 1), (slot,), to_slot)


def _linear(model: Model, slots: SlotMap) -> Iterator[Parameter]:
    """The linear terms' coefficients, and each harmonic's amplitude and time of maximum."""
    slot = slots.terms.start
    for term in model.terms:
        for owner, kind in term.parts:
            yield _direct(owner, kind, slot)
            slot += 1
        if term.kind == "harmonic":
            cosine, sine = slot - 2, slot - 1
            modulus = Recipe(q.MODULUS, first=cosine, second=sine, start=cosine, stop=sine + 1)
            yield Parameter(term.name, kinds.HARMONIC_AMPLITUDE, modulus, (cosine, sine))
            yield Parameter(
                owner=term.name,
                kind=kinds.HARMONIC_MAXIMUM,
                recipe=modulus._replace(code=q.CREST),
                slots=(cosine, sine),
                origin=model.epoch,
                cycle=term.period,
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
    """A planet's elements, and all that is derived from them but for its plane and true mass."""
    # In the other charts these slots hold what `OrbitSlots` says.
    n, amplitude, longitude, e, omega = context.slots

    def entry(
        kind: Kind,
        code: int,
        slots: tuple[int, ...],
        to_slot: Callable[[float], float] | None = None,
    ) -> Parameter:
        integrated = kind.is_time and context.perturbed
        if integrated or code >= q.LEAST_MASS:  # it depends on the other planets too
            start, stop = context.system
        else:
            start, stop = n, context.slots.span.stop
        return Parameter(
            owner=planet,
            kind=kind,
            recipe=Recipe(code, first=context.number, second=0, start=start, stop=stop),
            slots=slots,
            to_slot=to_slot,
            origin=context.epoch if kind.is_time else 0.0,
            integrated=integrated,
        )

    polar = context.chart == POLAR
    cartesian = context.chart == CARTESIAN
    # The slots that fixing a size or a phase may eliminate, the best first.
    sizes = (amplitude, e, n)
    phases = (longitude, omega, e, n)
    yield entry(kinds.PERIOD, q.PERIOD, (n,), lambda period: 2 * math.pi / period)
    yield _direct(planet, kinds.MEAN_MOTION, n)
    yield entry(kinds.AMPLITUDE, q.AMPLITUDE, (amplitude,), float)
    yield entry(kinds.REDUCED_AMPLITUDE, q.REDUCED_AMPLITUDE, sizes)
    yield entry(kinds.ECCENTRICITY, q.ECCENTRICITY, (e,), float if polar else None)
    yield entry(kinds.OMEGA, q.PERIASTRON, (omega,), math.radians if polar else None)
    yield entry(kinds.LONGITUDE, q.LONGITUDE, (longitude,), math.radians)
    yield entry(kinds.PERIASTRON, q.PERIASTRON_TIME, phases)
    yield entry(kinds.CONJUNCTION, q.CONJUNCTION_TIME, phases)
    yield entry(kinds.E_COS, q.E_COS, (e, omega), float if cartesian else None)
    yield entry(kinds.E_SIN, q.E_SIN, (omega, e), float if cartesian else None)
    if context.has_star_mass:
        yield entry(kinds.M_SIN_I, q.M_SIN_I, sizes)
        yield entry(kinds.LEAST_MASS, q.LEAST_MASS, sizes)
        yield entry(kinds.AXIS, q.AXIS, (n,))
        yield entry(kinds.IN_EARTHS, q.IN_EARTHS, sizes)


@functools.lru_cache(maxsize=1000)
def _orbit_table(planet: str, context: _OrbitContext) -> dict[str, Parameter]:
    """A planet's parameters by name. Uncached, these are much of the cost of a quick fit."""
    return {parameter.name: parameter for parameter in _orbit(planet, context)}


def _plane(
    model: Model, planet: str, orbit: dict[str, Parameter], slots: SlotMap
) -> Iterator[Parameter]:
    """An interacting planet's true mass, and its inclination and node if it has its own plane."""
    inclination = slots.inclination(planet)
    if not model.coplanar:
        yield _direct(planet, kinds.INCLINATION, inclination, q.DEGREES, math.radians)
        yield _direct(planet, kinds.NODE, slots.node(planet), q.DEGREES, math.radians)
    least_mass = orbit[kinds.LEAST_MASS.of(planet)]
    recipe = least_mass.recipe._replace(code=q.MASS)
    yield Parameter(planet, kinds.MASS, recipe, (least_mass.slots[0], inclination))


def _geometry(model: Model, slots: SlotMap) -> Iterator[Parameter]:
    """The common inclination of a coplanar system, or else the mutual angles of each pair."""
    if model.coplanar:
        yield _direct("", kinds.COMMON_INCLINATION, slots.planes.start, q.ARCCOSECANT, cosecant)
        return
    for planet, partner in permutations(model.interacting, 2):
        first, second = slots.inclination(planet), slots.inclination(partner)
        eliminable = (slots.node(partner), second, slots.node(planet), first)
        for kind, code in (
            (kinds.MUTUAL_INCLINATION, q.MUTUAL_INCLINATION),
            (kinds.MUTUAL_NODE, q.MUTUAL_NODE),
        ):
            recipe = Recipe(code, first, second, slots.planes.start, slots.planes.stop)
            yield Parameter(
                f"{planet}-{partner}", kind, recipe, eliminable, listed=planet < partner
            )


def _noise(model: Model, data: Data, slots: SlotMap) -> Iterator[Parameter]:
    """Each dataset's white-noise parameters, then those of the Gaussian processes, and then nu."""
    sharing = shared_jitters(data, model)
    for slot, name in zip(slots.white, data.names, strict=True):
        for kind in WHITE_PARAMETERS[model.noise[name]]:
            if name in sharing:
                # Its own slot has only the excess over the jitter that it shares.
                code = q.WITH_SHARED if kind is kinds.JITTER_SQUARED else q.WITH_SHARED_ROOT
                source = slots.white_of(sharing[name].source)
                recipe = Recipe(code, slot, source, min(slot, source), max(slot, source) + 1)
                yield Parameter(name, kind, recipe, (slot,), cycle=sharing[name].corner)
            elif kind is kinds.JITTER_SQUARED:
                yield _direct(name, kind, slot)
            else:
                yield _direct(name, kind, slot, q.SIGNED_ROOT, _signed_square)
    for slot, parameter in zip(slots.processes, process_parameters(model, data), strict=True):
        if parameter.use == VARIANCE:
            yield _direct(parameter.owner, parameter.kind, slot, q.SIGNED_ROOT, _signed_square)
        elif parameter.hyperparameter and parameter.hyperparameter.logarithmic:
            yield _direct(parameter.owner, parameter.kind, slot, q.EXPONENTIAL, math.log)
        else:
            yield _direct(parameter.owner, parameter.kind, slot)
    for slot in slots.tails:
        yield _direct("", kinds.NU, slot, q.EXPONENTIAL, math.log)


def process_parameters(model: Model, data: Data) -> list[ProcessParameter]:
    """The parameters of all the model's noise processes, in their order in theta."""
    data = with_indicators(data, model.processes)
    return [parameter for process in model.processes for parameter in process.parameters(data)]


def _declared(model: Model, data: Data, slots: SlotMap) -> Iterator[Parameter]:
    """The parameters that the data's observables declare."""
    places = (*slots.declared_linear, *slots.declared)
    for slot, declared in zip(places, declared_parameters(data, model.planets), strict=True):
        kind = declared.declaration.kind
        if kind.unit == "deg":
            parameter = _direct(declared.owner, kind, slot, q.DEGREES, math.radians)
        else:
            parameter = _direct(declared.owner, kind, slot)
        yield parameter._replace(quantity=declared.kinds[0], declared=True)


def _on_the_sky(
    model: Model, planet: str, known: Mapping[str, Parameter], slots: SlotMap
) -> Iterator[Parameter]:
    """What follows from a Keplerian orbit's inclination and the parallax, if both are `known`.

    That is the photocentre's orbit, the true mass, and the semi-major axis for that mass.
    """
    names = (kinds.INCLINATION.of(planet), kinds.PARALLAX.of(STAR), kinds.FLUX_RATIO.of(planet))
    if not all(name in known for name in names):
        return
    inclination, parallax, flux_ratio = (known[name].slots[0] for name in names)
    orbit = slots.orbit(planet)
    recipe = Recipe(
        code=q.PHOTOCENTRE,
        first=model.planets.index(planet),
        second=known[kinds.INCLINATION.of(model.planets[0])].slots[0],
        start=slots.orbits.start,
        stop=slots.declared.stop,
        third=parallax,
        fourth=flux_ratio,
    )
    sizes = (orbit.amplitude, inclination)
    yield Parameter(planet, kinds.PHOTOCENTRE, recipe, sizes)
    if model.star_mass:
        yield Parameter(planet, kinds.MASS, recipe._replace(code=q.MASS), sizes)
        yield Parameter(planet, kinds.AXIS, recipe._replace(code=q.AXIS), (orbit.mean_motion,))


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
    declared = {x.name: x for x in _declared(model, data, slots)}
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
        if declared:
            table |= {name: x for name, x in declared.items() if x.owner == planet}
            table |= {x.name: x for x in _on_the_sky(model, planet, declared, slots)}
    others = list(_geometry(model, slots)) if model.interacting else []
    others += sorted(declared.values(), key=lambda x: x.slots[0] in slots.linear)
    others += _in_own_units([*_linear(model, slots), *_noise(model, data, slots)], data)
    return table | {parameter.name: parameter for parameter in others}


def primary_starts(model: Model, data: Data) -> list[tuple[str, float]]:
    """The name and the default value of each parameter that a model stores.

    These are the primary parameters. All the others are derived from them.
    """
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
    starts += [(x.name, x.start) for x in process_parameters(model, data)]
    if model.student:
        starts.append((kinds.NU.key, kinds.NU.neutral))
    return starts


def missing_parameter(model: Model, name: str, known: Iterable[str]) -> PlanetPackError:
    """The error for a name that a model lacks, which says what would add it if anything would."""
    if name == kinds.NU.key:
        return PlanetPackError("Gaussian noise has no nu; use 'likelihood student'")
    possible = {kind.of(planet): kind for planet in model.planets for kind in kinds.OF_A_PLANET}
    for planet, partner in permutations(model.planets, 2):
        for kind in (kinds.MUTUAL_INCLINATION, kinds.MUTUAL_NODE):
            possible[kind.of(f"{planet}-{partner}")] = kind
    possible[kinds.COMMON_INCLINATION.key] = kinds.COMMON_INCLINATION
    if name not in possible:
        return unknown("parameter", name, known, "'show' lists them")
    kind = possible[name]
    if kind.needs_star_mass and not model.star_mass:
        return PlanetPackError(f"{name} needs the star's mass; give it with 'star mass='")
    if kind is kinds.PHOTOCENTRE:
        return PlanetPackError(f"{name} needs astrometry; 'load' some")
    coplanar = "yes" if kind in (kinds.COMMON_INCLINATION, kinds.MASS) else "no"
    return PlanetPackError(
        f"this model has no {name}; load astrometry, or use 'dynamics nbody coplanar={coplanar}'"
    )
