"""Simulated stars as they really come."""

from dataclasses import dataclass, replace

import numpy as np

from planetpack_py import Session
from planetpack_py.analysis.fitting.prediction import keplerian_velocity
from planetpack_py.model.data.datasets import Data, Dataset
from planetpack_py.model.editing import structure
from planetpack_py.model.model import Model, Orbit
from planetpack_py.model.state import State

START = 2458000.0


def nights(
    random: np.random.Generator, count: int, first: float, last: float, most: int
) -> np.ndarray:
    """Times in an eight-month season, with up to `most` exposures a night."""
    days = np.arange(int(first), int(last))
    days = random.permutation(days[days % 365.25 < 245])
    night = np.repeat(days, random.integers(1, most + 1, days.size))[:count]
    return np.sort(START + night + random.uniform(0.6, 0.85, night.size))


def instrument(
    random: np.random.Generator, name: str, time: np.ndarray, jitter: float, nightly: float = 0.0
) -> Dataset:
    """Its error bars are wrong by up to a half, and it adds a jitter to the star's."""
    error = random.uniform(0.8, 3) * random.lognormal(0, 0.25, time.size)
    noise = np.sqrt((random.uniform(0.7, 1.5) * error) ** 2 + jitter**2 + random.uniform(0, 2) ** 2)
    night = np.unique(np.floor(time), return_inverse=True)[1]
    shared = nightly * random.normal(size=night.max() + 1)[night]
    return Dataset(name, time, random.normal(random.uniform(-30, 30), noise) + shared, error)


@dataclass(frozen=True)
class Star:
    data: Data
    random: np.random.Generator

    @classmethod
    def drawn(cls, seed: int, nightly: float = 0.0) -> "Star":
        """15 to 300 points from one to five instruments of uneven size."""
        random = np.random.default_rng(seed)
        count, span = round(15 * 20 ** random.random()), random.uniform(700, 1500)
        sizes = random.multinomial(count, random.dirichlet(np.full(random.integers(1, 6), 0.7)))
        jitter, most, datasets = (
            random.uniform(0, 5),
            4 if nightly else random.choice([1, 1, 2, 4]),
            [],
        )
        for index, size in enumerate(sizes[sizes > 0]):
            first = random.uniform(0, span - 600)
            time = nights(random, size, first, random.uniform(first + 600, span), most)
            datasets.append(instrument(random, f"i{index}", time, jitter, nightly))
        return cls(Data(tuple(datasets)), random)

    @property
    def noise(self) -> float:
        return float(np.concatenate([x.values - x.values.mean() for x in self.data]).std())

    def orbit(self, e: float, significance: float | None = None) -> Orbit:
        """By default its K is 6 to 40 times the error that a circular orbit's would have."""
        significance = significance or 6 * (40 / 6) ** self.random.random()
        amplitude = significance * self.noise * np.sqrt(2 / self.data.count)
        return Orbit(
            3 * 100 ** self.random.random(), amplitude, e, *self.random.uniform(0, 360, 2), START
        )

    def plus(self, signal: np.ndarray) -> "Star":
        return replace(self, data=self.data.with_values(self.data.values + signal))

    def session(self, orbit: Orbit | None = None, modelled: bool = True) -> Session:
        """With the planet in the data, and if `modelled`, in the model at its true values."""
        data = self.plus(keplerian_velocity(orbit, self.data.time)).data if orbit else self.data
        session, model = Session(threads=1), structure.for_data(data, Model())
        session.state = State(
            data, structure.with_planet(data, model, orbit) if orbit and modelled else model
        )
        return session


def active(seed: int) -> tuple[Star, float]:
    """A spotted star with a column fwhm, and its rotation period.

    One instrument has 60 to 200 nights. The process has the exact quasi-periodic kernel.
    """
    random = np.random.default_rng([1, seed])
    time = nights(random, round(60 * (200 / 60) ** random.random()), 0, random.uniform(330, 800), 1)
    period, w = 5 * 8 ** random.random(), random.uniform(0.35, 0.8)
    tau, step = period * random.uniform(1.5, 5), period / 2000
    both = np.append(time - step / 2, time + step / 2)
    lag = both - both[:, None]
    values, vectors = np.linalg.eigh(
        np.exp(-((lag / tau) ** 2 + (np.sin(np.pi * lag / period) / w) ** 2) / 2)
    )
    draw = vectors @ (np.sqrt(values.clip(0)) * (vectors.T @ random.normal(size=both.size)))
    before, after = draw.reshape(2, -1)
    level, slope = (before + after) / 2, (after - before) / step * period * w / np.pi
    one, angle = instrument(random, "star", time, 0.5), random.uniform(0, np.pi / 2)
    activity = random.uniform(3, 10) * (np.cos(angle) * level + np.sin(angle) * slope)
    fwhm = 7000 + random.uniform(6, 20) * level + random.normal(0, 2.5, time.size)
    fwhm[random.random(time.size) < 0.05] = np.nan
    one = replace(
        one,
        values=one.values + activity,
        columns={"fwhm": fwhm, "fwhm_err": np.full(time.size, 2.0)},
    )
    return Star(Data((one,)), random), period


def spotted(seed: int) -> Star:
    """A star with separate spots, whose velocities follow no kernel of the program's.

    Each spot grows and fades over a few turns. It hides a part of the rotating disc, and stops the
    convective blueshift there, in proportion to its projected area.
    """
    random = np.random.default_rng([2, seed])
    time = nights(random, round(60 * (200 / 60) ** random.random()), 0, random.uniform(330, 800), 1)
    period = 5 * 8 ** random.random()
    lifetime = period * random.uniform(1, 3.5)
    first, last = time[0] - 3 * lifetime, time[-1] + 3 * lifetime
    shape = round(random.uniform(2, 6) * (last - first) / lifetime), 1
    age = (time - random.uniform(first, last, shape)) / lifetime
    area = random.lognormal(0, 0.5, shape) * np.exp(-(age**2) / 2)
    latitude = random.uniform(-0.7, 0.7, shape)
    inclination = np.arccos(random.uniform(0, 0.85))
    longitude = 2 * np.pi * ((time - START) / period + random.random(shape))
    facing = np.sin(inclination) * np.cos(latitude) * np.cos(longitude)
    facing = (facing + np.cos(inclination) * np.sin(latitude)).clip(0)
    rotation = -(area * facing * np.cos(latitude) * np.sin(longitude)).sum(0)
    convection = (area * facing**2).sum(0)
    angle = random.uniform(0, np.pi / 2)
    activity = np.cos(angle) * convection + np.sin(angle) * rotation
    activity *= random.uniform(3, 10) / activity.std()
    return Star(Data((instrument(random, "star", time, 0.5),)), random).plus(activity)
