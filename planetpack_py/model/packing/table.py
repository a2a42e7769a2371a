"""The table of parameters: every name a model has, and how each follows from theta."""

import functools
import math
from collections.abc import Callable, Iterator
from itertools import permutations
from typing import NamedTuple

from planetpack_py.kernels.noise.covariance import VARIANCE
from planetpack_py.kernels.orbits import quantities as q
from planetpack_py.kernels.orbits.charts import CARTESIAN, POLAR
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.model import Model
from planetpack_py.model.noise.process import Slot
from planetpack_py.model.noise.white import WHITE_PARAMETERS
from planetpack_py.model.observables.indicator import with_indicators
from planetpack_py.model.packing.shared_jitter import shared_jitters
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.kinds import Kind
from planetpack_py.model.parameters.parameter import Parameter


def cosecant(degrees: float) -> float:
    return 1 / math.sin(math.radians(degrees))


def _signed_square(value: float) -> float:
    return value * abs(value)


def slot_counts(model: Model) -> tuple[int, int]:
    """The linear slots, and all the slots of the curve."""
    linear = sum(len(term.coefficients) for term in model.terms)
    geometry = min(len(model.interacting), 1) if model.coplanar else 2 * len(model.interacting)
    return linear, linear + 5 * len(model.planets) + geometry


def _direct(
    owner: str,
    kind: Kind,
    slot: int,
    code: int = q.PLAIN,
    to_slot: Callable[[float], float] = float,
) -> Parameter:
    return Parameter(owner, kind, (code, slot, 0, slot, slot + 1), (slot,), to_slot)


def _linear(model: Model) -> Iterator[Parameter]:
    slot = 0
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


class _Place(NamedTuple):
    """All that the parameters of an orbit depend on."""

    number: int
    chart: int
    first: int
    curve_slots: int
    epoch: float
    weighed: bool
    perturbed: bool


def _orbit(planet: str, place: _Place) -> Iterator[Parameter]:
    index, chart, first, curve_slots, epoch, weighed, perturbed = place
    slot = first + 5 * index
    n, amplitude, longitude, third, fourth = range(slot, slot + 5)

    def entry(
        kind: Kind,
        code: int,
        slots: tuple[int, ...],
        to_slot: Callable[[float], float] | None = None,
    ) -> Parameter:
        integrated = kind.is_time and perturbed
        reach = (first, curve_slots) if integrated or code >= q.LEAST_MASS else (slot, slot + 5)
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
    if weighed:
        yield entry(kinds.M_SIN_I, q.M_SIN_I, sizes)
        yield entry(kinds.LEAST_MASS, q.LEAST_MASS, sizes)
        yield entry(kinds.AXIS, q.AXIS, (n,))
        yield entry(kinds.IN_EARTHS, q.IN_EARTHS, sizes)


@functools.lru_cache(maxsize=1000)
def _orbit_table(planet: str, place: _Place) -> dict[str, Parameter]:
    """Kept, since making these again is much of the cost of a quick fit."""
    return {parameter.name: parameter for parameter in _orbit(planet, place)}


def _plane(
    model: Model, planet: str, orbit: dict[str, Parameter], tilt: int
) -> Iterator[Parameter]:
    if not model.coplanar:
        tilt += 2 * model.by_period(model.interacting).index(planet)
        yield _direct(planet, kinds.INCLINATION, tilt, q.DEGREES, math.radians)
        yield _direct(planet, kinds.NODE, tilt + 1, q.DEGREES, math.radians)
    least = orbit[kinds.LEAST_MASS.of(planet)]
    yield Parameter(planet, kinds.MASS, (q.MASS, *least.recipe[1:]), (least.slots[0], tilt))


def _geometry(model: Model, first: int, curve_slots: int) -> Iterator[Parameter]:
    if model.coplanar:
        yield _direct("", kinds.COMMON_INCLINATION, first, q.ARCCOSECANT, cosecant)
        return
    tilts = {name: first + 2 * k for k, name in enumerate(model.by_period(model.interacting))}
    for one, other in permutations(model.interacting, 2):
        a, b = tilts[one], tilts[other]
        reach, slots = (a, b, first, curve_slots), (b + 1, b, a + 1, a)
        for kind, code in (
            (kinds.MUTUAL_INCLINATION, q.MUTUAL_INCLINATION),
            (kinds.MUTUAL_NODE, q.MUTUAL_NODE),
        ):
            yield Parameter(f"{one}-{other}", kind, (code, *reach), slots, listed=one < other)


def _noise(model: Model, data: Data, first: int) -> Iterator[Parameter]:
    borrowed = shared_jitters(data, model)
    for slot, name in enumerate(data.names, first):
        for kind in WHITE_PARAMETERS[model.noise[name]]:
            if name in borrowed:
                code = q.BORROWED if kind is kinds.JITTER_SQUARED else q.BORROWED_ROOT
                lender = first + data.names.index(borrowed[name].lender)
                recipe = code, slot, lender, min(slot, lender), max(slot, lender) + 1
                yield Parameter(name, kind, recipe, (slot,), cycle=borrowed[name].corner)
            elif kind is kinds.JITTER_SQUARED:
                yield _direct(name, kind, slot)
            else:
                yield _direct(name, kind, slot, q.SIGNED_ROOT, _signed_square)
    for slot, one in enumerate(process_slots(model, data), first + len(data.names)):
        if one.use == VARIANCE:
            yield _direct(one.owner, one.kind, slot, q.SIGNED_ROOT, _signed_square)
        elif one.hyperparameter and one.hyperparameter.logarithmic:
            yield _direct(one.owner, one.kind, slot, q.EXPONENTIAL, math.log)
        else:
            yield _direct(one.owner, one.kind, slot)


def process_slots(model: Model, data: Data) -> list[Slot]:
    data = with_indicators(data, model.processes)
    return [slot for process in model.processes for slot in process.slots(data)]


def parameter_table(
    model: Model, data: Data, charts: list[int] | None = None
) -> dict[str, Parameter]:
    """In the order of a report: planets, geometry, linear terms, noise."""
    data, (linear, curve_slots) = with_indicators(data, model.processes), slot_counts(model)
    table, tilt = dict[str, Parameter](), linear + 5 * len(model.planets)
    for index, planet in enumerate(model.planets):
        perturbed = planet in model.interacting and len(model.interacting) > 1
        chart, weighed = charts[index] if charts else POLAR, bool(model.star_mass)
        table |= _orbit_table(
            planet, _Place(index, chart, linear, curve_slots, model.epoch, weighed, perturbed)
        )
        if planet in model.interacting:
            table |= {x.name: x for x in _plane(model, planet, table, tilt)}
    others = [*_geometry(model, tilt, curve_slots)] if model.interacting else []
    others += (*_linear(model), *_noise(model, data, curve_slots))
    if indicators := {name for x in data if x.indicator for name in (x.name, x.indicator)}:
        others = [x._replace(of_indicator=x.owner in indicators) for x in others]
    return table | {parameter.name: parameter for parameter in others}


def primary_starts(model: Model, data: Data) -> list[tuple[str, float]]:
    """The parameters that a model stores, with their first values. All others are derived."""
    data = with_indicators(data, model.processes)
    parts = [(planet, kind) for planet in model.planets for kind in kinds.ELEMENTS]
    if model.interacting and model.coplanar:
        parts.append(("", kinds.COMMON_INCLINATION))
    else:
        parts += [(x, kind) for x in model.interacting for kind in (kinds.INCLINATION, kinds.NODE)]
    parts += [part for term in model.terms for part in term.parts]
    parts += [(x, kind) for x in data.names for kind in WHITE_PARAMETERS[model.noise[x]][:1]]
    starts = [(kind.of(owner), kind.neutral) for owner, kind in parts]
    return starts + [(slot.name, slot.start) for slot in process_slots(model, data)]
