"""The table of parameters: every name a model has, and how each follows from theta."""

import math
from collections.abc import Callable
from itertools import permutations
from typing import NamedTuple

from planetpack_py.errors import PlanetPackError
from planetpack_py.kernels.fitting.problem import CARTESIAN, HIGHEST_ECCENTRICITY, POLAR
from planetpack_py.kernels.orbits import quantities as q
from planetpack_py.model.model import Model


class Range(NamedTuple):
    low: float = -1e15
    high: float = 1e15
    words: str = "a number under 1e15 in size"


POSITIVE = Range(1e-12, 1e12, "above 0 (and under 1e12)")
NOT_NEGATIVE = Range(0, 1e12, "0 or more (and under 1e12)")
_ECCENTRIC = Range(0, HIGHEST_ECCENTRICITY, f"from 0 to {HIGHEST_ECCENTRICITY}")
_COMPONENT = Range(-HIGHEST_ECCENTRICITY, HIGHEST_ECCENTRICITY, "between -1 and 1")


def check_time(name: str, value: float, epoch: float) -> None:
    """A truncated Julian date would otherwise pass for one thousands of years ago."""
    if abs(value - epoch) > 1e6:
        raise PlanetPackError(
            f"{name}={value:.10g} is far from the data, which are near {epoch:.0f}; "
            "give it on their scale"
        )


class Parameter(NamedTuple):
    recipe: tuple[int, int, int, int, int]  # see kernels.quantities
    unit: str = ""
    allowed: Range = Range()
    # One that is a function of a single slot is fixed by holding that slot, at to_slot(value).
    to_slot: Callable[[float], float] | None = None
    slots: tuple[int, ...] = ()  # that slot, or those that a tie may eliminate, the best first
    origin: float = 0.0  # the epoch, for a time
    cycle: float = 0.0  # a harmonic's period

    @property
    def is_time(self) -> bool:
        return self.unit == "d" and self.allowed == Range()

    @property
    def is_angle(self) -> bool:
        return self.unit == "deg" and self.allowed == Range()

    def check(self, name: str, value: float) -> None:
        if self.is_time:
            check_time(name, value, self.origin)
        if not self.allowed.low <= value <= self.allowed.high:
            raise PlanetPackError(f"{name}={value:g} is impossible; make it {self.allowed.words}")


def _direct(
    slot: int,
    unit: str,
    allowed: Range = Range(),  # noqa: B008
    code: int = q.PLAIN,
    to_slot: Callable[[float], float] = float,
) -> Parameter:
    return Parameter((code, slot, 0, slot, slot + 1), unit, allowed, to_slot, (slot,))


def _linear(model: Model) -> dict[str, Parameter]:
    table, slot = {}, 0
    for term in model.terms:
        unit = {"trend": f"m/s/d^{term.order}".removesuffix("^1"), "regression": "m/s per unit"}
        for name in term.coefficients:
            table[name] = _direct(slot, unit.get(term.kind, "m/s"))
            slot += 1
        if term.kind == "harmonic":
            pair, reach = (slot - 2, slot - 1), (slot - 2, slot - 1, slot - 2, slot)
            table[f"{term.name}.A"] = Parameter(
                (q.MODULUS, *reach), "m/s", NOT_NEGATIVE, None, pair
            )
            table[f"{term.name}.tau"] = Parameter(
                (q.CREST, *reach), "d", slots=pair, origin=model.epoch, cycle=term.period
            )
    return table


def _planet(
    model: Model, index: int, first: int, chart: int, curve_slots: int
) -> dict[str, Parameter]:
    planet, slot = model.planets[index], first + 5 * index
    n, amplitude, longitude, third, fourth = range(slot, slot + 5)
    interacts = planet in model.interacting

    def entry(
        code: int,
        unit: str,
        allowed: Range,
        *slots: int,
        to_slot: Callable[[float], float] | None = None,
        origin: float = 0.0,
    ) -> Parameter:
        reach = (first, curve_slots) if interacts and code >= q.AXIS else (slot, slot + 5)
        return Parameter((code, index, 0, *reach), unit, allowed, to_slot, slots, origin)

    polar, any_value = chart == POLAR, Range()
    component = float if chart == CARTESIAN else None
    sizes, phases = (amplitude, third, n), (longitude, fourth, third, n)
    table = {
        "P": entry(q.PERIOD, "d", POSITIVE, n, to_slot=lambda period: 2 * math.pi / period),
        "n": _direct(n, "rad/d", POSITIVE),
        "K": entry(q.AMPLITUDE, "m/s", NOT_NEGATIVE, amplitude, to_slot=float),
        "Kt": entry(q.REDUCED_AMPLITUDE, "m/s", NOT_NEGATIVE, *sizes),
        "e": entry(q.ECCENTRICITY, "", _ECCENTRIC, third, to_slot=float if polar else None),
        "omega": entry(
            q.PERIASTRON, "deg", any_value, fourth, to_slot=math.radians if polar else None
        ),
        "lambda": entry(q.LONGITUDE, "deg", any_value, longitude, to_slot=math.radians),
        "tp": entry(q.PERIASTRON_TIME, "d", any_value, *phases, origin=model.epoch),
        "tc": entry(q.CONJUNCTION_TIME, "d", any_value, *phases, origin=model.epoch),
        "ecosw": entry(q.E_COS, "", _COMPONENT, third, fourth, to_slot=component),
        "esinw": entry(q.E_SIN, "", _COMPONENT, fourth, third, to_slot=component),
    }
    if model.star_mass:
        table["msini"] = entry(q.M_SIN_I, "M_J", NOT_NEGATIVE, *sizes)
        table["mmin"] = entry(q.LEAST_MASS, "M_J", NOT_NEGATIVE, *sizes)
        table["a"] = entry(q.AXIS, "au", POSITIVE, n)
    if interacts:
        tilt = first + 5 * len(model.planets)
        if not model.coplanar:
            tilt += 2 * model.by_period(model.interacting).index(planet)
            allowed = Range(1, 179, "from 1 to 179")
            table["inc"] = _direct(tilt, "deg", allowed, q.DEGREES, math.radians)
            table["node"] = _direct(tilt + 1, "deg", any_value, q.DEGREES, math.radians)
        table["mass"] = entry(q.MASS, "M_J", POSITIVE, amplitude, tilt)
    return {f"{planet}.{name}": parameter for name, parameter in table.items()}


def _geometry(model: Model, first: int, curve_slots: int) -> dict[str, Parameter]:
    if model.coplanar:
        allowed = Range(1, 90, "from 1 to 90")
        return {"inc": _direct(first, "deg", allowed, q.ARCCOSECANT, cosecant)}
    table = {}
    tilts = {name: first + 2 * k for k, name in enumerate(model.by_period(model.interacting))}
    for one, other in permutations(model.interacting, 2):
        a, b = tilts[one], tilts[other]
        reach, slots = (a, b, first, curve_slots), (b + 1, b, a + 1, a)
        allowed = Range(0, 179, "from 0 to 179")
        table[f"{one}-{other}.inc"] = Parameter(
            (q.MUTUAL_INCLINATION, *reach), "deg", allowed, None, slots
        )
        table[f"{one}-{other}.node"] = Parameter((q.MUTUAL_NODE, *reach), "deg", slots=slots)
    return table


def cosecant(degrees: float) -> float:
    return 1 / math.sin(math.radians(degrees))


def _signed_square(value: float) -> float:
    return value * abs(value)


def _noise(model: Model, datasets: tuple[str, ...], first: int) -> dict[str, Parameter]:
    table = {}
    for slot, name in enumerate(datasets, first):
        if model.noise[name] == "multiplicative":
            table[f"{name}.scale"] = _direct(slot, "", POSITIVE, q.SIGNED_ROOT, _signed_square)
        elif model.noise[name] != "fixed":
            table[f"{name}.jitter2"] = _direct(slot, "m^2/s^2")
            table[f"{name}.jitter"] = _direct(slot, "m/s", Range(), q.SIGNED_ROOT, _signed_square)
    for index, name in enumerate(model.red):
        slot = first + len(datasets) + 2 * index
        table[f"{name}.sigma"] = _direct(slot, "m/s", NOT_NEGATIVE, q.SIGNED_ROOT, _signed_square)
        table[f"{name}.tau"] = _direct(slot + 1, "d", POSITIVE, q.EXPONENTIAL, math.log)
    return table


def slot_counts(model: Model) -> tuple[int, int]:
    """The linear slots, and all the slots of the curve."""
    linear = sum(len(term.coefficients) for term in model.terms)
    geometry = min(len(model.interacting), 1) if model.coplanar else 2 * len(model.interacting)
    return linear, linear + 5 * len(model.planets) + geometry


def parameter_table(
    model: Model, datasets: tuple[str, ...], charts: list[int] | None = None
) -> dict[str, Parameter]:
    """In the order of a report: planets, geometry, linear terms, noise."""
    linear, curve_slots = slot_counts(model)
    table: dict[str, Parameter] = {}
    for index in range(len(model.planets)):
        table |= _planet(model, index, linear, charts[index] if charts else POLAR, curve_slots)
    if model.interacting:
        table |= _geometry(model, linear + 5 * len(model.planets), curve_slots)
    return table | _linear(model) | _noise(model, datasets, curve_slots)


def primary_names(model: Model, datasets: tuple[str, ...]) -> list[str]:
    """The parameters that a model stores. All others are derived from them."""
    names = [
        f"{planet}.{x}" for planet in model.planets for x in ("P", "K", "e", "omega", "lambda")
    ]
    if model.interacting and model.coplanar:
        names.append("inc")
    else:
        names += [f"{planet}.{x}" for planet in model.interacting for x in ("inc", "node")]
    names += [name for term in model.terms for name in term.coefficients]
    stored = {"additive": "jitter2", "regularized": "jitter2", "multiplicative": "scale"}
    names += [f"{x}.{stored[model.noise[x]]}" for x in datasets if model.noise[x] in stored]
    return names + [f"{process}.{x}" for process in model.red for x in ("sigma", "tau")]
