"""A model: its planets, linear terms and noise, their values, and which of those are fixed."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from planetpack_py.errors import unknown
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.data.smoothing import smoothed_column
from planetpack_py.model.findings import Finding
from planetpack_py.model.noise.process import Process
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.distributions import Distribution
from planetpack_py.model.parameters.kinds import Kind, Role


class StartSearch(Enum):
    """A search for starting values, which a fit must make before it can maximise locally."""

    PERIOD = auto()  # of a planet whose period was typed roughly
    NOISE = auto()  # of a new Gaussian process's parameters
    OSCULATING = auto()  # of all the interacting planets' osculating elements
    NEW_INTERACTING = auto()  # of those of a planet just added to interacting ones
    PLANE = auto()  # of a planet's inclination and node, which astrometry measures


class Pending(NamedTuple):
    """A search that the next fit must make."""

    search: StartSearch
    name: str = ""  # of the planet or the process that it is for


@dataclass(frozen=True)
class Orbit:
    """A Keplerian orbit. The angles are those of the star's motion, not the planet's."""

    period: float  # days
    amplitude: float  # the semi-amplitude K, in m/s
    eccentricity: float
    omega: float  # the argument of periastron, in degrees
    longitude: float  # the mean longitude at `epoch`, in degrees
    epoch: float  # days, on the data's time scale
    plane: tuple[float, float] | None = None  # the inclination and the node in degrees, if known

    def values(self, planet: str, epoch: float) -> dict[str, float]:
        """The elements under a planet's parameter names, with the longitude at this epoch."""
        elements = [*zip(kinds.ELEMENTS, self._elements_at(epoch), strict=True)]
        if self.plane:
            elements += zip((kinds.INCLINATION, kinds.NODE), self.plane, strict=True)
        return {kind.of(planet): float(value) for kind, value in elements}

    def at(self, epoch: float) -> "Orbit":
        """The same orbit referred to another epoch, with its angles from 0 to 360 degrees."""
        period, amplitude, e, omega, longitude = map(float, self._elements_at(epoch))
        return Orbit(period, amplitude, e, omega, longitude, epoch, self.plane)

    def _elements_at(self, epoch: float) -> tuple[float, ...]:
        longitude = (self.longitude + 360 * (epoch - self.epoch) / self.period) % 360
        return self.period, self.amplitude, self.eccentricity, self.omega % 360, longitude


@dataclass(frozen=True)
class Term:
    """A part of the model's curve that is linear in its coefficients.

    `kind` is one of these words, which session files store:

    - "offset": a dataset's zero point.
    - "trend": a power of the time since the epoch.
    - "harmonic": a cosine and a sine of a given period.
    - "regression": a multiple of one of a dataset's columns, less that column's mean. The
      column may be smoothed first.
    - "direction": a multiple of a column that all the datasets have, such as a derivative of a
      linearised model. Only analyses make these, and they are never saved.
    """

    kind: str
    dataset: str = ""  # the one that it applies to; empty for all the velocities
    order: int = 0  # a trend's power, or a harmonic's number among those of its dataset
    period: float = 0.0  # a harmonic's, in days
    column: str = ""  # a regression's or a direction's
    smooth: float = 0.0  # days: the standard deviation of a Gaussian that smooths a regression

    @property
    def name(self) -> str:
        """Its name, such as keck.offset, trend2, keck.harmonic1, keck.fwhm or keck.fwhm_smooth."""
        stem = self._regressor or f"{self.kind}{self.order or ''}"
        return f"{self.dataset}.{stem}" if self.dataset else stem

    @property
    def _regressor(self) -> str:
        return f"{self.column}_smooth" if self.smooth else self.column

    @property
    def parts(self) -> list[tuple[str, Kind]]:
        """The owner and the kind of each coefficient: two for a harmonic, and otherwise one."""
        if self.kind == "harmonic":
            return [(self.name, kinds.COSINE), (self.name, kinds.SINE)]
        if self.column:
            return [(self.dataset, kinds.regression(self._regressor))]
        return [(self.dataset, kinds.trend(self.order) if self.order else kinds.OFFSET)]

    @property
    def coefficients(self) -> tuple[str, ...]:
        """The parameter names of its coefficients."""
        return tuple(kind.of(owner) for owner, kind in self.parts)

    def basis(self, time: np.ndarray, data: Data | None = None) -> list[np.ndarray]:
        """The function (N,) that each coefficient multiplies, at times in days since the epoch.

        With `data`, these are the data's times, and the rows are zero at points that the term does
        not apply to. Without, they are any times, and a regression is at its mean of zero.
        """
        if self.kind == "harmonic":
            rows = [wave(2 * np.pi / self.period * time) for wave in (np.cos, np.sin)]
        elif self.kind == "regression":
            rows = [np.zeros(time.size)]
            if data:
                values = data[self.dataset].columns[self.column]
                if self.smooth:
                    values = smoothed_column(data[self.dataset], self.column, self.smooth)
                rows[0][data.part(self.dataset)] = np.nan_to_num(values - np.nanmean(values))
        elif self.kind == "direction":
            assert data
            rows = [np.concatenate([dataset.columns[self.column] for dataset in data])]
        else:
            rows = [time**self.order]
        if data is None:
            return rows
        applies = data.index == data.names.index(self.dataset) if self.dataset else data.is_velocity
        return [row * applies for row in rows]


@dataclass(frozen=True)
class Model:
    """All that is assumed about a star's data: which parameters there are, and their values.

    Values are in the units that users see: days, m/s and degrees. The model stores only its primary
    parameters, and `Layout` gives the derived ones. The methods here change one field and check
    nothing; model/editing/ has the edits that keep a model consistent with its data.
    """

    epoch: float = 0.0  # the time in days to which longitudes, trends and harmonics refer
    automatic_epoch: bool = True  # whether the epoch follows the data's mean time
    star_mass: float | None = None  # solar masses
    star_mass_error: float = 0.0  # solar masses
    star_radius: float | None = None  # solar radii
    planets: tuple[str, ...] = ()  # their names
    terms: tuple[Term, ...] = ()
    noise: Mapping[str, str] = field(default_factory=dict)  # each dataset's one of NOISE_KINDS
    processes: tuple[Process, ...] = ()  # of correlated noise
    student: bool = False  # whether the white noise has Student's t distribution, and not Gauss's
    interacting: tuple[str, ...] = ()  # the planets under N-body dynamics
    coplanar: bool = True  # whether those share one orbital plane
    values: Mapping[str, float] = field(default_factory=dict)  # of the primary parameters
    fixed: Mapping[str, float] = field(default_factory=dict)  # primary or derived parameters
    # The priors that the user stated: by a parameter's name, or by a wildcard such as *.e.
    priors: Mapping[str, Distribution] = field(default_factory=dict)
    pending: tuple[Pending, ...] = ()  # the searches that the next fit must make
    own_jitter: tuple[str, ...] = ()  # datasets that fit their own jitter, however small they are
    # Times of passage as the user gave them, in their own cycle, until a fit moves them.
    given_times: Mapping[str, float] = field(default_factory=dict)
    given_starts: tuple[str, ...] = ()  # processes' parameters that the user set: never guessed
    findings: Mapping[str, Finding] = field(default_factory=dict)  # the search's, by planet

    def orbit(self, planet: str) -> Orbit:
        """A planet's orbit at the model's epoch. An unknown name is an error for the user."""
        if planet not in self.planets:
            raise unknown("planet", planet, self.planets)
        period, amplitude, e, omega, longitude = (self.values[x.of(planet)] for x in kinds.ELEMENTS)
        return Orbit(period, amplitude, e, omega, longitude, self.epoch)

    def orbit_on_sky(self, planet: str) -> Orbit:
        """The same with its plane, for a planet that has an inclination and a node."""
        inclination, node = (self.values[x.of(planet)] for x in (kinds.INCLINATION, kinds.NODE))
        return replace(self.orbit(planet), plane=(inclination, node))

    def standing_findings(self, span: float) -> dict[str, Finding]:
        """The search's findings on the planets that are still at the periods where it found them.

        `span` is the data's time span in days, which sets the width of a periodogram's peak.
        """
        return {
            planet: finding
            for planet, finding in self.findings.items()
            if finding.is_of(self.orbit(planet).period, span)
        }

    @property
    def fixed_by_search(self) -> list[str]:
        """The parameters that a search fixed for its last fit, and that a posterior has free."""
        names = (f"{planet}.{key}" for planet, x in self.findings.items() for key in x.fixed)
        return [name for name in names if name in self.fixed]

    def as_users_choice(self, names: Collection[str]) -> "Model":
        """The model in which these parameters no longer count as fixed by a search."""
        findings = {
            planet: replace(
                x, fixed=tuple(key for key in x.fixed if f"{planet}.{key}" not in names)
            )
            for planet, x in self.findings.items()
        }
        return replace(self, findings=findings)

    def released_from_outliers(self) -> "Model":
        """The model with the parameters freed that a search fixed only because of outliers."""
        fixed_by_search = [
            f"{planet}.{key}"
            for planet, finding in self.findings.items()
            for key, value in finding.held.items()
            if self.fixed.get(f"{planet}.{key}") == value
        ]
        return self.without_fixed(fixed_by_search)

    def by_period(self, planets: Iterable[str]) -> list[str]:
        """These planets in order of period, the shortest first."""
        return sorted(planets, key=lambda planet: self.values[kinds.PERIOD.of(planet)])

    @property
    def cycles(self) -> dict[str, float]:
        """The values that the user gave, by name. Angles and times are reported near them."""
        return {**self.given_times, **self.fixed}

    def fixed_of(self, planet: str) -> dict[Kind, float]:
        """The values of a planet's fixed parameters, primary or derived, by their kind."""
        if not self.fixed:
            return {}
        names = ((kind, kind.of(planet)) for kind in kinds.OF_A_PLANET)
        return {kind: self.fixed[name] for kind, name in names if name in self.fixed}

    def fixes(self, planet: str, role: Role) -> bool:
        """Whether any parameter of this role, such as the phase, is fixed for a planet."""
        return any(kind.role is role for kind in self.fixed_of(planet))

    def with_values(self, values: Mapping[str, float]) -> "Model":
        """The model with these primary parameters changed, and no constraint applied."""
        return replace(self, values={**self.values, **values})

    def with_orbit_reflected(self, planet: str) -> "Model":
        """The model with an orbit reflected in the plane of the sky. Only velocities change."""
        names = (kind.of(planet) for kind in (kinds.NODE, kinds.OMEGA, kinds.LONGITUDE))
        return self.with_values({name: (self.values[name] + 180) % 360 for name in names})

    def with_fixed(self, fixed: Mapping[str, float]) -> "Model":
        """The model with these parameters fixed too. Its stored values are not moved."""
        return replace(self, fixed={**self.fixed, **fixed})

    def without_fixed(self, names: Collection[str]) -> "Model":
        """The model with these parameters free, if they were fixed."""
        if not names:
            return self
        return replace(self, fixed={x: v for x, v in self.fixed.items() if x not in names})

    def awaiting(self, search: StartSearch) -> list[str]:
        """The planets or processes for which the next fit must make this search."""
        return [x.name for x in self.pending if x.search is search]

    def with_pending(self, search: StartSearch, names: Iterable[str] = ("",)) -> "Model":
        """Have the next fit make this search for these planets or processes."""
        asked = (Pending(search, name) for name in names)
        return replace(self, pending=tuple(dict.fromkeys((*self.pending, *asked))))

    def without_pending(self, search: StartSearch, names: Collection[str] = ("",)) -> "Model":
        """Spare the next fit this search for these planets or processes."""
        left = (x for x in self.pending if not (x.search is search and x.name in names))
        return replace(self, pending=tuple(left))

    def with_noise_search(self, processes: Iterable[Process]) -> "Model":
        """Have the next fit search for these processes' starting values."""
        return self.with_pending(StartSearch.NOISE, (process.name for process in processes))

    def as_started(self) -> "Model":
        """The model with its present values as the start of a fit, and no search pending."""
        return replace(self, pending=())


def mean_anomaly(true_anomaly: float, e: float) -> float:
    """The mean anomaly at a true anomaly, both in degrees, by Kepler's equation."""
    angle = math.radians(true_anomaly)
    eccentric = math.atan2(math.sqrt(1 - e * e) * math.sin(angle), e + math.cos(angle))
    return math.degrees(eccentric - e * math.sin(eccentric))
