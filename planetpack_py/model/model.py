"""A model: which terms it has, their values in users' units, and what is held fixed."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from planetpack_py.errors import unknown
from planetpack_py.model.data import Data

NOISE_KINDS = ("additive", "regularized", "multiplicative", "fixed")
ELEMENTS = ("P", "K", "e", "omega", "lambda")
SHARED_RED = "red"
# What the next fit must search for, besides the periods of planets, before it can climb.
UNSETTLED_DYNAMICS, UNSETTLED_RED = "dynamics", "rednoise"
JOINING = "joining "  # before the name of a planet that has just been added to interacting ones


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
        return {f"{planet}.{name}": float(x) for name, x in zip(ELEMENTS, numbers, strict=True)}


@dataclass(frozen=True)
class Term:
    """A linear part of the curve: an offset, a power of time, a harmonic or a regression.

    A "direction" is a column across all datasets, such as a derivative of a linearised model.
    """

    kind: str
    dataset: str = ""  # empty for all of them
    order: int = 0  # a trend's power, or a harmonic's number
    period: float = 0.0
    column: str = ""

    @property
    def name(self) -> str:
        stem = self.column or f"{self.kind}{self.order or ''}"
        return f"{self.dataset}.{stem}" if self.dataset else stem

    @property
    def coefficients(self) -> tuple[str, ...]:
        return (f"{self.name}.cos", f"{self.name}.sin") if self.kind == "harmonic" else (self.name,)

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
        return rows


@dataclass(frozen=True)
class Model:
    epoch: float = 0.0
    automatic_epoch: bool = True
    star_mass: float | None = None
    star_mass_error: float = 0.0
    planets: tuple[str, ...] = ()
    terms: tuple[Term, ...] = ()
    noise: Mapping[str, str] = field(default_factory=dict)  # dataset to one of NOISE_KINDS
    red: tuple[str, ...] = ()  # SHARED_RED, or "DATASET.red" for each separate process
    interacting: tuple[str, ...] = ()
    coplanar: bool = True
    values: Mapping[str, float] = field(default_factory=dict)  # the primary parameters
    fixed: Mapping[str, float] = field(default_factory=dict)  # primary or derived
    unsettled: tuple[str, ...] = ()

    def orbit(self, planet: str) -> Orbit:
        if planet not in self.planets:
            raise unknown("planet", planet, self.planets)
        period, amplitude, e, omega, longitude = (self.values[f"{planet}.{x}"] for x in ELEMENTS)
        return Orbit(period, amplitude, e, omega, longitude, self.epoch)

    def by_period(self, planets: Iterable[str]) -> list[str]:
        return sorted(planets, key=lambda planet: self.values[f"{planet}.P"])

    def red_process(self, dataset: str) -> int:
        for index, process in enumerate(self.red):
            if process in (SHARED_RED, f"{dataset}.red"):
                return index
        return -1

    def with_values(self, values: Mapping[str, float]) -> "Model":
        return replace(self, values={**self.values, **values})

    def with_fixed(self, fixed: Mapping[str, float]) -> "Model":
        return replace(self, fixed={**self.fixed, **fixed})

    def settled(self, *what: str) -> "Model":
        return replace(self, unsettled=tuple(x for x in self.unsettled if x not in what))
