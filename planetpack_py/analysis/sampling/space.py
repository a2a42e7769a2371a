"""A model's posterior as the chains see it: see kernels.sampling.coordinates."""

import functools
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from planetpack_py.analysis.sampling.default_priors import Defaults
from planetpack_py.kernels.fitting.problem import GRAM_TILE
from planetpack_py.kernels.orbits import quantities as q
from planetpack_py.kernels.orbits.charts import CARTESIAN, POLAR
from planetpack_py.kernels.sampling.coordinates import (
    ANGLE,
    APSIS,
    FORM,
    LONE,
    NODES,
    RADIUS,
    REACH,
    SLOT,
    TIE,
    Coordinates,
    decode,
    encode,
)
from planetpack_py.kernels.sampling.linear_terms import LinearTerms
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.model import Model
from planetpack_py.model.observables.indicator import with_indicators
from planetpack_py.model.packing.charts import COMPONENTS
from planetpack_py.model.packing.layout import Layout
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.distributions import Distribution, Prior
from planetpack_py.model.parameters.kinds import Role
from planetpack_py.model.parameters.parameter import Parameter
from planetpack_py.model.priors.stated import PASSAGES, stated_priors, takes_prior

STAR_MASS = "star.mass"
_BURIED, _RAISED = 6.0, 2.5  # a start this far out in its prior is on an end, and is moved in


class Block(NamedTuple):
    first: int
    size: int
    planet: str  # empty for the block of all else

    @property
    def part(self) -> slice:
        return slice(self.first, self.first + self.size)


def plain_layout(data: Data, model: Model) -> Layout:
    """With every jitter its own, and no priors; each free slot is then one parameter."""
    names = with_indicators(data, model.processes).names
    charts = {
        x: CARTESIAN if model.fixed_of(x).keys() & COMPONENTS else POLAR for x in model.planets
    }
    return Layout(data, replace(model, own_jitter=names, priors={}, pending=()), charts)


def all_priors(data: Data, model: Model, defaults: Defaults | None = None) -> dict[str, Prior]:
    """One for each free parameter, in the order of a report."""
    layout = plain_layout(data, model)
    stated, free, found = stated_priors(model, layout.parameters), {*layout.free.tolist()}, {}
    defaults = defaults or Defaults(layout)
    for name, parameter in layout.parameters.items():
        if (
            parameter.to_slot
            and parameter.slots[0] in free
            and (takes_prior(parameter) or parameter.kind in COMPONENTS)
        ):
            passages = (
                x.of(parameter.owner) for x in PASSAGES if parameter.kind is kinds.LONGITUDE
            )
            name = next((x for x in passages if x in stated), name)
            found[name] = stated.get(name) or defaults.of(parameter)
    return found


@functools.lru_cache(maxsize=200)
def _quantiles(prior: Prior, radial: bool, falling: bool) -> np.ndarray:
    from scipy.special import ndtr

    x = np.linspace(-REACH, REACH, NODES)
    shares = (-np.expm1(-x * x / 2), np.exp(-x * x / 2)) if radial else (ndtr(x), ndtr(-x))
    return prior.quantiles(*(shares[::-1] if falling else shares))


def in_slot(parameter: Parameter, values: np.ndarray) -> np.ndarray:
    """`to_slot` for many values; and for a passage, what its tie is given."""
    match parameter.recipe[0]:
        case q.EXPONENTIAL:
            return np.log(values)
        case q.ARCCOSECANT:
            return 1 / np.sin(np.radians(values))
        case q.DEGREES | q.PERIASTRON | q.LONGITUDE:
            return np.radians(values)
    to_slot: Any = parameter.to_slot
    return values - parameter.origin if to_slot in (None, float) else to_slot(values)


def _is_round(prior: Prior | None) -> bool:
    return bool(prior and prior.law.name == "uniform" and prior.high - prior.low == 360)


class Space:
    """The phase of a planet that is `sharp` is measured from its periastron."""

    def __init__(
        self, data: Data, model: Model, priors: Mapping[str, Prior], sharp: Collection[str] = ()
    ) -> None:
        self._arguments = data, model, priors, sharp
        self.model, self.priors, self.plain = model, priors, plain_layout(data, model)
        self.parameters, self.data = self.plain.parameters, self.plain.data
        # A passage with a prior is a constraint whose value moves.
        passages = {x: self.plain.value(x) for x in priors if self.parameters[x].kind.is_time}
        self.layout = plain_layout(data, model.with_fixed(passages)) if passages else self.plain
        self.ties = [name for name, _, _ in self.layout.constraints.derived]
        self.names: list[str] = []  # of each coordinate's parameter, or empty
        self._plan: list[tuple[int, int, int, int]] = []
        self._tables: list[np.ndarray] = []
        self.blocks: list[Block] = []
        for planet in model.planets:
            self._add_block(planet, lambda x=planet: self._add_planet(x, x in sharp))  # type: ignore[misc]
        self.linear = [x for x in priors if self._is_drawn(x)]
        self._add_block("", self._add_the_rest)
        weight, time = self.data.velocities.error**-2.0, self.data.velocities.time - model.epoch
        self.coordinates = Coordinates(
            np.array(self._plan, np.int64).reshape(-1, 4),
            np.array(self._tables).reshape(-1, NODES),
            self.layout.theta,
            float(np.average(time, weights=weight**0.5)),
        )
        self.size = len(self._plan)

    def __reduce__(self) -> tuple[Any, ...]:
        """A layout holds addresses that are good in one process alone."""
        return Space, self._arguments

    def _add_block(self, planet: str, add: Callable[[], None]) -> None:
        first = len(self._plan)
        add()
        if len(self._plan) > first:
            self.blocks.append(Block(first, len(self._plan) - first, planet))

    def _add(self, name: str, form: int, shifts: tuple[int, int] = (-1, -1)) -> None:
        slot, table = -1, np.zeros(NODES)
        if name:
            parameter = self.parameters[name]
            form = TIE if parameter.kind.is_time else form
            slot = self.ties.index(name) if form == TIE else parameter.slots[0]
            if form != ANGLE:
                falling = parameter.kind in (kinds.PERIOD, kinds.COMMON_INCLINATION)
                table = in_slot(parameter, _quantiles(self.priors[name], form == RADIUS, falling))
        self.names.append(name)
        self._plan.append((form, slot, *shifts))
        self._tables.append(table)

    def _add_pair(self, length: str, angle: str, shifts: tuple[int, int] = (-1, -1)) -> None:
        if _is_round(self.priors.get(angle)):
            self._add(length if length in self.priors else "", RADIUS)
            self._add(angle, ANGLE, shifts)
        else:
            self._add_lone(length, angle)

    def _add_lone(self, *names: str) -> None:
        for name in names:
            if name in self.priors:
                self._add(name, LONE)

    def _add_planet(self, planet: str, sharp: bool) -> None:
        period, amplitude, e, omega, longitude = (x.of(planet) for x in kinds.ELEMENTS)
        orbit = self.plain.slots.orbit(planet)
        self._add_lone(period)
        self._add_pair(
            amplitude,
            longitude,
            (orbit.mean_motion, orbit.omega if sharp and omega in self.priors else -1),
        )
        self._add_lone(*(x.of(planet) for x in (*PASSAGES, kinds.E_COS, kinds.E_SIN)))
        self._add_pair(e, omega)

    def _is_drawn(self, name: str) -> bool:
        """Whether it is a linear term that is drawn afresh at each step."""
        parameter = self.parameters[name]
        tied = any(parameter.slots[0] in x.slots for _, x, _ in self.layout.constraints.derived)
        return (
            parameter.kind.role is Role.LINEAR
            and self.priors[name].law.name in ("uniform", "normal")
            and not tied
        )

    def _add_the_rest(self) -> None:
        for name in [x for x in self.priors if x not in (*self.names, *self.linear)]:
            if self.parameters[name].kind.is_angle:
                self._add_pair("", name)
            else:
                self._add(name, LONE)
        weighed = any(x.kind.weighed for _, x, _ in self.layout.constraints.derived)
        if self.star_mass and (self.model.interacting or weighed):
            self.names.append(STAR_MASS)
            self._plan.append((LONE, self.layout.slots.star_mass, -1, -1))
            self._tables.append(_quantiles(self.star_mass, False, False))

    @property
    def star_mass(self) -> Prior | None:
        mass, error = self.model.star_mass, self.model.star_mass_error
        return (
            Prior(Distribution("normal", (mass, error)), *kinds.STAR_MASSES[:2])
            if mass and error
            else None
        )

    @cached_property
    def movable(self) -> list[Block]:
        """The planets that could take each other's orbits, as far as their priors allow."""
        return [
            x
            for x in self.blocks
            if x.planet and x.planet not in self.model.interacting
            if self.coordinates.plan[x.part][:3, FORM].tolist() == [LONE, RADIUS, ANGLE]
            if self.model.fixed_of(x.planet) in ({}, {kinds.ECCENTRICITY: 0})
            if not any(p.declared and p.owner == x.planet for p in self.parameters.values())
        ]

    @cached_property
    def pool(self) -> list[Block]:
        """A set of planets that nothing but their values tells apart: the last planet's, if it has
        any fellow, and else the largest."""
        alike: dict[tuple[Any, ...], list[Block]] = {}
        for block in self.movable:
            priors = (self.priors[x] for x in self.names[block.part] if x)
            sharp = self.coordinates.plan[block.first + 2, APSIS] >= 0
            alike.setdefault((*((x.law, x.low, x.high) for x in priors), sharp), []).append(block)
        sets = sorted(alike.values(), key=lambda x: x[-1].first, reverse=True)
        return sets[0] if sets and len(sets[0]) > 1 else max(sets, key=len, default=[])

    def terms(self) -> LinearTerms:
        rows = []
        for prior in map(self.priors.__getitem__, self.linear):
            width = prior.high - prior.low
            if prior.is_normal:
                centre, spread = prior.law.arguments
                height = -math.log(spread * math.sqrt(2 * math.pi) * prior.normal_mass)
                rows.append((prior.low, prior.high, height, centre, spread**-2, spread**-2))
            else:
                rows.append(
                    (
                        prior.low,
                        prior.high,
                        -math.log(width),
                        prior.low + width / 2,
                        0,
                        4 / width**2,
                    )
                )
        slots = np.array([self.parameters[x].slots[0] for x in self.linear], np.int64)
        return LinearTerms(
            slots=slots,
            priors=np.array(rows, float).reshape(-1, 6),
            scratch=np.zeros((slots.size + 2, slots.size + 1)),
            gram_rows=np.arange((len(self.layout.slots.linear) // GRAM_TILE + 1) * GRAM_TILE),
        )

    def point(
        self, theta: np.ndarray, passages: Mapping[str, float], radii: np.ndarray
    ) -> np.ndarray:
        """`radii` has a value for each coordinate, which those that have no parameter take."""
        values, point, theta = (
            self.layout.problem.constraint_values.copy(),
            radii.copy(),
            theta.copy(),
        )
        for name, time in passages.items():
            values[self.ties.index(name), 0] = time - self.model.epoch
        for name, (form, slot, _, _), table in zip(
            self.names, self._plan, self._tables, strict=True
        ):
            if form == LONE and name in self.parameters and self.parameters[name].kind.is_angle:
                theta[slot] += (
                    2 * math.pi * round((table[NODES // 2] - theta[slot]) / (2 * math.pi))
                )
        encode(self.coordinates, theta, values, point)
        return point

    @cached_property
    def passages(self) -> dict[str, float]:
        """Those that have priors, with a time in the cycle that each names."""
        return {
            x: (p.low + p.high) / 2
            for x, p in self.priors.items()
            if self.parameters[x].kind.is_time
        }

    def passage(self, coordinate: int, values: np.ndarray) -> np.ndarray:
        """The times that values of a passage's coordinate stand for."""
        point, theta, ties = (
            np.zeros(self.size),
            self.layout.theta.copy(),
            self.layout.problem.constraint_values.copy(),
        )
        times = np.empty(values.size)
        for k, point[coordinate] in enumerate(values):
            decode(self.coordinates, point, theta, ties)
            times[k] = ties[self._plan[coordinate][SLOT], 0]
        return times + self.model.epoch

    def start(self, theta: np.ndarray) -> np.ndarray:
        """The point at theta, or a little inside the prior if theta is on its edge or beyond."""
        times = (
            self.plain.quantities(self.passages, theta[None], self.passages)[0, :, 0]
            if self.passages
            else ()
        )
        point = self.point(theta, dict(zip(self.passages, times, strict=True)), np.ones(self.size))
        for k, form in enumerate(self.coordinates.plan[:, FORM]):
            own = point[k : k + (2 if form == RADIUS else 1)]
            if form != ANGLE and (size := float(np.linalg.norm(own))) > _BURIED:
                own *= _RAISED / size
        return point
