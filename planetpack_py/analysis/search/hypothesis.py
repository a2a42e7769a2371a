"""A hypothesis on a star: its planets, and the state of the noise model beside them."""

import math
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from planetpack_py.analysis.search import priors
from planetpack_py.analysis.search.parts import YEAR, Part
from planetpack_py.analysis.search.priors import LogPrior
from planetpack_py.model.model import Orbit

_EARTH_SPEED = 29_785.0  # m/s


@dataclass(frozen=True)
class Planet:
    """An orbit in the Cartesian chart, about the series' epoch."""

    motion: float  # n, in radians a day
    amplitude: float  # K in m/s
    longitude: float  # the mean longitude in radians
    e_cos: float = 0.0
    e_sin: float = 0.0
    eccentric: bool = False  # which population's prior of e it has
    given: str = ""  # the name of a planet that the user's model had, which is not judged
    period_fixed: bool = False  # the evidence is then for each unit of ln P

    @classmethod
    def of(cls, orbit: Orbit, epoch: float, given: str = "") -> "Planet":
        """From an orbit in users' units. An e over 0.2 puts it in the eccentric population."""
        orbit = orbit.at(epoch)
        omega = math.radians(orbit.omega)
        e = orbit.eccentricity
        return cls(
            2 * math.pi / orbit.period,
            orbit.amplitude,
            math.radians(orbit.longitude),
            e * math.cos(omega),
            e * math.sin(omega),
            eccentric=e > 0.2,
            given=given,
        )

    def orbit(self, epoch: float) -> Orbit:
        """In users' units; `epoch` is that of the series."""
        omega = math.degrees(math.atan2(self.e_sin, self.e_cos)) % 360
        longitude = math.degrees(self.longitude) % 360
        return Orbit(self.period, self.amplitude, self.e, omega, longitude, epoch)

    @property
    def period(self) -> float:
        """In days."""
        return 2 * math.pi / self.motion

    @property
    def frequency(self) -> float:
        """In cycles a day."""
        return self.motion / (2 * math.pi)

    @property
    def e(self) -> float:
        """The eccentricity."""
        return math.hypot(self.e_cos, self.e_sin)

    @property
    def elements(self) -> tuple[float, ...]:
        """Its five numbers in the chart."""
        return self.motion, self.amplitude, self.longitude, self.e_cos, self.e_sin

    def at(self, elements: list[float]) -> "Planet":
        """The same planet at other elements. A negative K is the orbit turned by 180 degrees."""
        n, amplitude, longitude, e_cos, e_sin = elements
        if amplitude < 0:
            amplitude, longitude, e_cos, e_sin = -amplitude, longitude + math.pi, -e_cos, -e_sin
        return replace(
            self, motion=n, amplitude=amplitude, longitude=longitude, e_cos=e_cos, e_sin=e_sin
        )

    def circular(self) -> "Planet":
        """The start of a fit in the nearly circular population."""
        return replace(self, e_cos=0.0, e_sin=0.0, eccentric=False)


def orbits_cross(one: Orbit, other: Orbit) -> bool:
    """Whether the inner orbit's apastron is beyond the outer's periastron."""
    inner, outer = sorted((one, other), key=lambda orbit: orbit.period)
    axis_ratio = (outer.period / inner.period) ** (2 / 3)
    return 1 + inner.eccentricity > axis_ratio * (1 - outer.eccentricity)


def log_chance_to_last(one: Orbit, other: Orbit) -> float:
    """The log of the factor on the rate of a pair of orbits that are too close.

    Circular orbits last if they are 2 sqrt(3) mutual Hill radii apart: Gladman 1993, Icarus 106,
    247. A planet's mass over the star's is its K over its orbital speed, here around the Sun.
    That limit is for small masses, and beside a second star it would forbid every orbit.
    """
    masses = sum(x.amplitude / _EARTH_SPEED * (x.period / YEAR) ** (1 / 3) for x in (one, other))
    axes = one.period ** (2 / 3), other.period ** (2 / 3)
    hill_radius = (masses / 3) ** (1 / 3) * sum(axes) / 2
    is_hierarchical = max(axes) > priors.HIERARCHICAL * min(axes)
    if not is_hierarchical and max(axes) - min(axes) < 2 * math.sqrt(3) * hill_radius:
        return math.log(priors.HILL_UNSTABLE)
    return math.log(priors.CROSSING) if orbits_cross(one, other) else 0.0


def log_system_prior(planets: tuple[Planet, ...]) -> float:
    """The log of the planets' prior density in their chart, relative to having none.

    Either they are all as on any star, or one of them is the giant for which it was followed up.
    """
    if not planets:
        return 0.0
    orbits = [planet.orbit(0.0) for planet in planets]
    total = sum(log_chance_to_last(*pair) for pair in combinations(orbits, 2))
    selection = priors.FIRST_PLANET
    for planet in planets:
        log_rate = float(priors.log_planet_rate(planet.period, planet.amplitude))
        follow_up = float(priors.follow_up_rate(planet.period, planet.amplitude))
        selection += follow_up * math.exp(-log_rate)
        total += log_rate + priors.log_shape_density(planet.period, planet.e, planet.eccentric)
        total -= math.log(2 * math.pi * planet.motion * planet.amplitude)
    return total + math.log(selection)


class Rotation(NamedTuple):
    """A hypothesis on the rotation: the prior of its period, or None if it does not show."""

    period: LogPrior | None
    chance: float
    kernel: str = priors.SPOT_KERNELS[0]  # the name of the one that its spots follow

    def with_other_kernel(self) -> "Rotation":
        """The same, but for how smoothly the spots change."""
        (other,) = (x for x in priors.SPOT_KERNELS if x != self.kernel)
        return self._replace(kernel=other)


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """A point in the space that the search explores."""

    planets: tuple[Planet, ...]
    sizes: np.ndarray  # the logarithm of each part of the noise model
    inflation: np.ndarray  # (N,) the factor on each bin's white variance that its tail gives it
    rotation: Rotation
    absent: frozenset[Part] = frozenset()  # parts that are switched off

    def with_planet(self, planet: Planet) -> "Hypothesis":
        """With one more planet, which comes last."""
        return replace(self, planets=(*self.planets, planet))

    def without_planet(self, index: int) -> "Hypothesis":
        """With the same noise, and without that planet."""
        return replace(self, planets=self.planets[:index] + self.planets[index + 1 :])

    def replacing(self, index: int, planet: Planet) -> "Hypothesis":
        """With another planet in that one's place."""
        return replace(self, planets=(*self.planets[:index], planet, *self.planets[index + 1 :]))
