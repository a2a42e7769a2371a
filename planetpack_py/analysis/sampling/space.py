"""A model's posterior in the coordinates that chains move in: see kernels.sampling.coordinates.

A "passage" is a time of periastron or of conjunction. With a prior it replaces the longitude.
"""

import functools
import math
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from planetpack_py.analysis.fitting.ephemeris import middle_time
from planetpack_py.analysis.sampling.free_parameters import plain_layout
from planetpack_py.analysis.sampling.shape_priors import shape_priors
from planetpack_py.kernels.fitting.problem import GRAM_TILE
from planetpack_py.kernels.orbits import quantities as q
from planetpack_py.kernels.sampling.coordinates import (
    ANGLE,
    APSIS,
    CONSTRAINED,
    FORM,
    NODES,
    PLANE,
    RADIUS,
    RECIPE_COLUMNS,
    SENSE,
    SINGLE,
    SLOT,
    TABLE_END,
    Coordinates,
    decode,
    encode,
)
from planetpack_py.kernels.sampling.linear_terms import LinearTerms
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.model import Model
from planetpack_py.model.packing.charts import has_cartesian_shape
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.distributions import Distribution, Prior
from planetpack_py.model.parameters.kinds import Role
from planetpack_py.model.parameters.parameter import Parameter
from planetpack_py.model.priors.stated import PASSAGES

STAR_MASS = "star.mass"  # the name of its coordinate, and of its column in a table of draws
_EDGE_RADIUS = 6.0  # a start this many standard deviations out is on an end of its prior
_INNER_RADIUS = 2.5  # and is moved in to this many


class CoordinateGroup(NamedTuple):
    """Consecutive coordinates that a chain can move together."""

    first: int
    size: int
    planet: str  # whose orbit they are; empty for any other group
    white_noise: str = ""  # the name of a dataset's jitter or scale, if that is all the group

    @property
    def part(self) -> slice:
        """The group's place in a point."""
        return slice(self.first, self.first + self.size)


@functools.lru_cache(maxsize=200)
def _quantiles(prior: Prior, radial: bool, falling: bool) -> np.ndarray:
    """(NODES,) the prior's quantiles at the grid nodes of a coordinate's table.

    The coordinate is standard normal, or if `radial` the radius of two that are. The table is
    reversed if `falling`, for a parameter that falls as its slot rises.
    """
    from scipy.special import ndtr

    x = np.linspace(-TABLE_END, TABLE_END, NODES)
    shares = (-np.expm1(-x * x / 2), np.exp(-x * x / 2)) if radial else (ndtr(x), ndtr(-x))
    return prior.quantiles(*(shares[::-1] if falling else shares))


def in_slot(parameter: Parameter, values: np.ndarray) -> np.ndarray:
    """Convert a parameter's values to those of its slot, as `to_slot` does for one value.

    A passage has no slot, and gives the days since the epoch that its constraint takes.
    """
    match parameter.recipe[q.CODE]:
        case q.EXPONENTIAL:
            return np.log(values)
        case q.ARCCOSECANT:
            return 1 / np.sin(np.radians(values))
        case q.DEGREES | q.PERIASTRON | q.LONGITUDE:
            return np.radians(values)
    to_slot: Any = parameter.to_slot
    return values - parameter.origin if to_slot in (None, float) else to_slot(values)


def _is_uniform_angle(prior: Prior | None) -> bool:
    """Whether a prior is uniform over a whole turn."""
    return bool(prior and prior.distribution.name == "uniform" and prior.high - prior.low == 360)


class Space:
    """The map between a model's parameters and the coordinates of its chains.

    `priors` has one prior for each free parameter. The phase of each planet in `sharp` is measured
    from its periastron, which suits a very eccentric orbit.

    - `plain`: the `plain_layout` of the model.
    - `layout`: the same, with a constraint for each passage that has a prior.
    - `size`, `names`: the number of coordinates, and the name of each one's parameter.
    - `groups`: of coordinates: each planet's, and then all the others.
    - `linear`: the linear terms that have no coordinate, since each step draws them afresh.
    """

    def __init__(
        self, data: Data, model: Model, priors: Mapping[str, Prior], sharp: Collection[str] = ()
    ) -> None:
        self._arguments = (data, model, priors, sharp)
        self.model = model
        self.priors = priors
        self.plain = plain_layout(data, model)
        self.parameters = self.plain.parameters
        self.data = self.plain.data
        # A passage with a prior is a constraint whose value moves.
        passages = {x: self.plain.value(x) for x in priors if self.parameters[x].kind.is_time}
        self.layout = plain_layout(data, model.with_fixed(passages)) if passages else self.plain
        self._constrained = [name for name, _, _ in self.layout.constraints.derived]
        self.names: list[str] = []  # of each coordinate's parameter, or empty
        self._recipes: list[list[int]] = []
        self._tables: list[np.ndarray] = []
        self.groups: list[CoordinateGroup] = []
        for planet in model.planets:
            self._add_planet(planet, planet in sharp)
            self._end_group(planet)
        if self.plain.measures_planes:
            self._shear()
        self.linear = [x for x in priors if self._is_drawn(x)]
        self._add_the_rest()
        self._end_group("")
        self.coordinates = Coordinates(
            recipes=np.array(self._recipes, np.int64).reshape(-1, RECIPE_COLUMNS),
            tables=np.array(self._tables).reshape(-1, NODES),
            reference=self.layout.theta,
            middle=middle_time(self.data) - model.epoch,
            shape_priors=shape_priors(model, self.plain, priors),
        )
        self.size = len(self._recipes)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the arguments alone, since a layout's addresses are good in only one process."""
        return Space, self._arguments

    def _end_group(self, planet: str) -> None:
        """Make a group of the coordinates that were added since the last one, if there are any."""
        first = self.groups[-1].part.stop if self.groups else 0
        if len(self._recipes) > first:
            self.groups.append(CoordinateGroup(first, len(self._recipes) - first, planet))

    def _add(self, name: str, form: int, shifts: tuple[int, int] = (-1, -1)) -> None:
        """Add one coordinate. The name is empty for a radius that stands for no parameter.

        `shifts` are an angle's MOTION and APSIS: see kernels.sampling.coordinates.
        """
        slot = -1
        table = np.zeros(NODES)
        if name:
            parameter = self.parameters[name]
            form = CONSTRAINED if parameter.kind.is_time else form
            slot = self._constrained.index(name) if form == CONSTRAINED else parameter.slots[0]
            if form != ANGLE:
                falling = parameter.kind in (kinds.PERIOD, kinds.COMMON_INCLINATION)
                table = in_slot(parameter, _quantiles(self.priors[name], form == RADIUS, falling))
        self.names.append(name)
        self._recipes.append([form, slot, *shifts, -1, 0])
        self._tables.append(table)

    def _add_pair(self, length: str, angle: str, shifts: tuple[int, int] = (-1, -1)) -> None:
        """Add a length and its angle: as a pair in the plane if the angle's prior allows it."""
        if _is_uniform_angle(self.priors.get(angle)):
            self._add(length if length in self.priors else "", RADIUS)
            self._add(angle, ANGLE, shifts)
        else:
            self._add_single(length, angle)

    def _add_single(self, *names: str) -> None:
        """Add a coordinate for each of these parameters that is free."""
        for name in names:
            if name in self.priors:
                self._add(name, SINGLE)

    def _add_planet(self, planet: str, sharp: bool) -> None:
        period, amplitude, e, omega, longitude = (x.of(planet) for x in kinds.ELEMENTS)
        orbit = self.plain.slots.orbit(planet)
        apsis = orbit.omega if sharp and omega in self.priors else -1
        self._add_single(period)
        self._add_pair(amplitude, longitude, (orbit.mean_motion, apsis))
        self._add_single(*(x.of(planet) for x in (*PASSAGES, kinds.E_COS, kinds.E_SIN)))
        if not has_cartesian_shape(self.model, planet):
            self._add_pair(e, omega)
        if self.plain.measures_planes:
            self._add_pair(kinds.INCLINATION.of(planet), kinds.NODE.of(planet))
            self._add_single(kinds.FLUX_RATIO.of(planet))

    def _shear(self) -> None:
        """Make the coordinates of the orbits that are seen on the sky follow their planes."""
        from planetpack_py.analysis.sampling.sky_shears import shears

        for planet, shear in shears(self.plain, self.priors).items():
            for kind in (kinds.LONGITUDE, kinds.OMEGA):
                if not _is_uniform_angle(self.priors.get(kind.of(planet))):
                    continue
                if kind.of(planet) not in self.names:  # it is one of the `shape_priors`
                    continue
                k = self.names.index(kind.of(planet))
                if self._recipes[k][APSIS] < 0:  # or omega brings the node with it
                    self._recipes[k][PLANE] = shear.node_slot
                    self._recipes[k][SENSE] = shear.sense
                if kind is kinds.LONGITUDE and self.names[k - 1]:
                    self._recipes[k - 1][PLANE] = shear.inclination_slot
                    self._tables[k] = shear.shifts

    def _is_drawn(self, name: str) -> bool:
        """Whether it is a linear term that is drawn afresh at each step, which needs a Gaussian."""
        if self.model.student:
            return False
        parameter = self.parameters[name]
        constrained = any(
            parameter.slots[0] in x.slots for _, x, _ in self.layout.constraints.derived
        )
        return (
            parameter.kind.role is Role.LINEAR
            and self.priors[name].distribution.name in ("uniform", "normal")
            and not constrained
        )

    def _add_the_rest(self) -> None:
        """Add the free parameters that are left, and the star's mass if the curve depends on it."""
        for name in [x for x in self.priors if x not in (*self.names, *self.linear)]:
            if self.parameters[name].kind in (kinds.ECCENTRICITY, kinds.OMEGA):
                continue  # it is one of the `shape_priors`
            if self.parameters[name].kind.is_angle:
                self._add_pair("", name)
            else:
                self._add(name, SINGLE)
        needs_mass = any(x.kind.needs_star_mass for _, x, _ in self.layout.constraints.derived)
        if self.star_mass and (self.model.interacting or needs_mass or self.plain.luminous):
            self.names.append(STAR_MASS)
            self._recipes.append([SINGLE, self.layout.slots.star_mass, -1, -1, -1, 0])
            self._tables.append(_quantiles(self.star_mass, False, False))

    @property
    def star_mass(self) -> Prior | None:
        """The normal prior of the star's mass; None unless it has both a value and an error."""
        mass, error = self.model.star_mass, self.model.star_mass_error
        if not (mass and error):
            return None
        return Prior(Distribution("normal", (mass, error)), *kinds.STAR_MASSES[:2])

    @cached_property
    def moving_groups(self) -> list[CoordinateGroup]:
        """The `groups`, and each dataset's white noise by itself too.

        A small dataset's jitter is far from normal, and many at once are hard to propose.
        """
        alone = (
            CoordinateGroup(k, 1, "", name)
            for k, name in enumerate(self.names)
            if name in self.parameters and self.parameters[name].kind.role is Role.WHITE_NOISE
        )
        is_shared = self.groups and self.groups[-1].size > 1
        return [*self.groups, *(alone if is_shared else ())]

    @cached_property
    def movable(self) -> list[CoordinateGroup]:
        """The planets that could take each other's orbits, as far as their priors allow."""
        return [
            x
            for x in self.groups
            if x.planet and x.planet not in self.model.interacting
            if self.coordinates.recipes[x.part][:3, FORM].tolist() == [SINGLE, RADIUS, ANGLE]
            if self.model.fixed_of(x.planet) in ({}, {kinds.ECCENTRICITY: 0})
            if not has_cartesian_shape(self.model, x.planet)
            if not any(p.declared and p.owner == x.planet for p in self.parameters.values())
        ]

    @cached_property
    def exchangeable(self) -> list[CoordinateGroup]:
        """The groups of one set of exchangeable planets, which have identical priors.

        It is the last planet's set if that has more than one member, and otherwise the largest.
        """
        alike: dict[tuple[Any, ...], list[CoordinateGroup]] = {}
        for group in self.movable:
            priors = (self.priors[x] for x in self.names[group.part] if x)
            sharp = self.coordinates.recipes[group.first + 2, APSIS] >= 0
            alike.setdefault(
                (*((x.distribution, x.low, x.high) for x in priors), sharp), []
            ).append(group)
        sets = sorted(alike.values(), key=lambda x: x[-1].first, reverse=True)
        if sets and len(sets[0]) > 1:
            return sets[0]
        return max(sets, key=len, default=[])

    def terms(self) -> LinearTerms:
        """The `linear` terms and their priors as the kernels take them, with new scratch space."""
        rows = []
        for name in self.linear:
            prior = self.priors[name]
            if prior.is_normal:
                centre, sigma = prior.distribution.arguments
                log_density = -math.log(sigma * math.sqrt(2 * math.pi) * prior.normal_mass)
                curvature = draw_curvature = sigma**-2
            else:
                width = prior.high - prior.low
                centre = prior.low + width / 2
                log_density = -math.log(width)
                curvature = 0.0
                draw_curvature = 4 / width**2
            rows.append((prior.low, prior.high, log_density, centre, curvature, draw_curvature))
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
        """The point that stands for theta, with these times for the passages that have priors.

        `radii` (size,) gives the value of each radius that stands for no parameter.
        """
        values = self.layout.problem.constraint_values.copy()
        point = radii.copy()
        theta = theta.copy()
        for name, time in passages.items():
            values[self._constrained.index(name), 0] = time - self.model.epoch
        for name, (form, slot, *_), table in zip(
            self.names, self._recipes, self._tables, strict=True
        ):
            if form == SINGLE and name in self.parameters and self.parameters[name].kind.is_angle:
                # The angle is put in the turn that is nearest its prior's median.
                turns = round((table[NODES // 2] - theta[slot]) / (2 * math.pi))
                theta[slot] += 2 * math.pi * turns
        encode(self.coordinates, theta, values, point)
        return point

    @cached_property
    def passages(self) -> dict[str, float]:
        """Each passage that has a prior, with the time at the middle of that prior."""
        return {
            x: (p.low + p.high) / 2
            for x, p in self.priors.items()
            if self.parameters[x].kind.is_time
        }

    def passage(self, coordinate: int, values: np.ndarray) -> np.ndarray:
        """The times that values of a passage's coordinate stand for."""
        point = np.zeros(self.size)
        theta = self.layout.theta.copy()
        constraint_values = self.layout.problem.constraint_values.copy()
        times = np.empty(values.size)
        for k, value in enumerate(values):
            point[coordinate] = value
            decode(self.coordinates, point, theta, constraint_values)
            times[k] = constraint_values[self._recipes[coordinate][SLOT], 0]
        return times + self.model.epoch

    def log_slope(self, coordinate: int, value: float) -> float:
        """The derivative of the logarithm of a positive slot by its coordinate, at this value."""
        step = 2 * TABLE_END / (NODES - 1)
        entry = int(np.clip((value + TABLE_END) / step, 0, NODES - 2))
        before, after = self._tables[coordinate][entry : entry + 2]
        return math.log(after / before) / step

    def start(self, theta: np.ndarray) -> np.ndarray:
        """The point at theta, or a little inside the prior if theta is on its edge or beyond."""
        passages = {}
        if self.passages:
            times = self.plain.quantities(self.passages, theta[None], self.passages)[0, :, 0]
            passages = dict(zip(self.passages, times, strict=True))
        point = self.point(theta, passages, np.ones(self.size))
        for k, form in enumerate(self.coordinates.recipes[:, FORM]):
            if form == ANGLE:
                continue
            part = point[k : k + (2 if form == RADIUS else 1)]
            radius = float(np.linalg.norm(part))
            if radius > _EDGE_RADIUS:
                part *= _INNER_RADIUS / radius
        return point


def theta_of(space: Space, model: Model) -> np.ndarray:
    """A model's values as a theta of the space's plain layout."""
    return plain_layout(space.data, model).theta


def model_of(space: Space, theta: np.ndarray) -> Model:
    """The space's model with the values of this theta."""
    return space.model.with_values(space.plain.unpack(theta).values)
