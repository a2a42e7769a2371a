"""A model: which terms it has, their values in users' units, and what is held fixed."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from planetpack_py.errors import unknown
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.findings import Finding
from planetpack_py.model.noise.process import Process
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.distributions import Distribution
from planetpack_py.model.parameters.kinds import Kind, Role


class Search(Enum):
    """A search for starting values, which a fit must make before it can maximise locally."""

    PERIOD = auto()  # of a planet whose period was typed roughly
    NOISE = auto()  # of a new noise process's parameters
    OSCULATING = auto()  # of all the interacting planets' osculating elements
    NEW_INTERACTING = auto()  # of those of a planet just added to interacting ones


class Pending(NamedTuple):
    """A search that the next fit must make."""

    search: Search
    name: str = ""  # of the planet or the process that it is for


@dataclass(frozen=True)
class Orbit:
    """Days, m/s and degrees. The angles are the star's, and the longitude is at `epoch`."""

    period: float
    amplitude: float
    eccentricity: float
    omega: float
    longitude: float
    epoch: float

    def values(self, planet: str, epoch: float) -> dict[str, float]:
        longitude = (self.longitude + 360 * (epoch - self.epoch) / self.period) % 360
        numbers = (self.period, self.amplitude, self.eccentricity, self.omega % 360, longitude)
        return {kind.of(planet): float(x) for kind, x in zip(kinds.ELEMENTS, numbers, strict=True)}

    def at(self, epoch: float) -> "Orbit":
        return Orbit(*self.values("", epoch).values(), epoch)  # type: ignore[call-arg]


@dataclass(frozen=True)
class Term:
    """A linear part of the curve: an offset, a power of time, a harmonic or a regression.

    A "direction" is a column across all datasets, such as a derivative of a linearised model.
    """

    kind: str
    dataset: str = ""  # empty for all the velocities
    order: int = 0  # a trend's power, or a harmonic's number
    period: float = 0.0
    column: str = ""

    @property
    def name(self) -> str:
        stem = self.column or f"{self.kind}{self.order or ''}"
        return f"{self.dataset}.{stem}" if self.dataset else stem

    @property
    def parts(self) -> list[tuple[str, Kind]]:
        """Each coefficient's owner and kind."""
        if self.kind == "harmonic":
            return [(self.name, kinds.COSINE), (self.name, kinds.SINE)]
        if self.column:
            return [(self.dataset, kinds.regression(self.column))]
        return [(self.dataset, kinds.trend(self.order) if self.order else kinds.OFFSET)]

    @property
    def coefficients(self) -> tuple[str, ...]:
        return tuple(kind.of(owner) for owner, kind in self.parts)

    def basis(self, time: np.ndarray, data: Data | None = None) -> list[np.ndarray]:
        """A row for each coefficient, at times since the epoch.

        Without data these are any times, and a regression is at its mean of zero.
        """
        if self.kind == "harmonic":
            rows = [wave(2 * np.pi / self.period * time) for wave in (np.cos, np.sin)]
        elif self.kind == "regression":
            rows = [np.zeros(time.size)]
            if data:
                values = data[self.dataset].columns[self.column]
                rows[0][data.part(self.dataset)] = np.nan_to_num(values - np.nanmean(values))
        elif self.kind == "direction":
            assert data
            rows = [np.concatenate([dataset.columns[self.column] for dataset in data])]
        else:
            rows = [time**self.order]
        if data and self.dataset:
            return [row * (data.index == data.names.index(self.dataset)) for row in rows]
        return [row * data.is_velocity for row in rows] if data else rows


@dataclass(frozen=True)
class Model:
    epoch: float = 0.0
    automatic_epoch: bool = True
    star_mass: float | None = None
    star_mass_error: float = 0.0
    star_radius: float | None = None  # solar radii
    planets: tuple[str, ...] = ()
    terms: tuple[Term, ...] = ()
    noise: Mapping[str, str] = field(default_factory=dict)  # dataset to one of NOISE_KINDS
    processes: tuple[Process, ...] = ()
    interacting: tuple[str, ...] = ()
    coplanar: bool = True
    values: Mapping[str, float] = field(default_factory=dict)  # the primary parameters
    fixed: Mapping[str, float] = field(default_factory=dict)  # primary or derived
    priors: Mapping[str, Distribution] = field(
        default_factory=dict
    )  # by name, or as in *.e for every owner
    pending: tuple[Pending, ...] = ()
    own_jitter: tuple[str, ...] = ()  # datasets that fit their own, however small they are
    # Times of passage as the user gave them, in their own cycle, until a fit moves them.
    given_times: Mapping[str, float] = field(default_factory=dict)
    given_starts: tuple[str, ...] = ()  # processes' parameters that the user set: never guessed
    findings: Mapping[str, Finding] = field(default_factory=dict)  # by planet

    def orbit(self, planet: str) -> Orbit:
        if planet not in self.planets:
            raise unknown("planet", planet, self.planets)
        period, amplitude, e, omega, longitude = (self.values[x.of(planet)] for x in kinds.ELEMENTS)
        return Orbit(period, amplitude, e, omega, longitude, self.epoch)

    def standing_findings(self, span: float) -> dict[str, Finding]:
        """Of the planets that are still at the periods where a search found them."""
        return {x: v for x, v in self.findings.items() if v.is_of(self.orbit(x).period, span)}

    def released_from_outliers(self) -> "Model":
        """With what a search held only because they would spoil it."""
        held = [
            f"{planet}.{name}"
            for planet, found in self.findings.items()
            for name, value in found.held.items()
            if self.fixed.get(f"{planet}.{name}") == value
        ]
        return self.without_fixed(held)

    def by_period(self, planets: Iterable[str]) -> list[str]:
        return sorted(planets, key=lambda planet: self.values[f"{planet}.P"])

    @property
    def cycles(self) -> dict[str, float]:
        """Values that say in which cycle to give an angle or a time."""
        return {**self.given_times, **self.fixed}

    def fixed_of(self, planet: str) -> dict[Kind, float]:
        if not self.fixed:
            return {}
        names = ((kind, kind.of(planet)) for kind in kinds.OF_A_PLANET)
        return {kind: self.fixed[name] for kind, name in names if name in self.fixed}

    def holds(self, planet: str, role: Role) -> bool:
        return any(kind.role is role for kind in self.fixed_of(planet))

    def with_values(self, values: Mapping[str, float]) -> "Model":
        return replace(self, values={**self.values, **values})

    def with_fixed(self, fixed: Mapping[str, float]) -> "Model":
        return replace(self, fixed={**self.fixed, **fixed})

    def without_fixed(self, names: Collection[str]) -> "Model":
        if not names:
            return self
        return replace(self, fixed={x: v for x, v in self.fixed.items() if x not in names})

    def awaiting(self, search: Search) -> list[str]:
        """The planets or processes for which the next fit must make this search."""
        return [x.name for x in self.pending if x.search is search]

    def with_pending(self, search: Search, names: Iterable[str] = ("",)) -> "Model":
        """Have the next fit make this search for these planets or processes."""
        asked = (Pending(search, name) for name in names)
        return replace(self, pending=tuple(dict.fromkeys((*self.pending, *asked))))

    def without_pending(self, search: Search, names: Collection[str] = ("",)) -> "Model":
        """Spare the next fit this search for these planets or processes."""
        left = (x for x in self.pending if not (x.search is search and x.name in names))
        return replace(self, pending=tuple(left))

    def with_noise_search(self, processes: Iterable[Process]) -> "Model":
        """Have the next fit search for these processes' starting values."""
        return self.with_pending(Search.NOISE, (process.name for process in processes))

    def as_started(self) -> "Model":
        """The model with its present values as the start of a fit, and no search pending."""
        return replace(self, pending=())


def mean_anomaly(true: float, e: float) -> float:
    """Both in degrees."""
    angle = math.radians(true)
    eccentric = math.atan2(math.sqrt(1 - e * e) * math.sin(angle), e + math.cos(angle))
    return math.degrees(eccentric - e * math.sin(eccentric))
