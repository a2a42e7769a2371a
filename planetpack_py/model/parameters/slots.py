"""The slot map: what each place in the parameter vector theta holds. No other code counts slots."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from planetpack_py.kernels.orbits.charts import ORBIT_SLOTS, PLANE_SLOTS, Orbits


class OrbitSlots(NamedTuple):
    """One planet's five slots, named for the polar chart; kernels.orbits.charts has the others."""

    mean_motion: int
    amplitude: int  # K cos(omega) in the linear chart
    longitude: int  # the mean anomaly in the linear chart
    eccentricity: int  # e cos(omega) in the Cartesian chart
    omega: int  # e sin(omega) in the Cartesian chart, and K sin(omega) in the linear one

    @classmethod
    def starting_at(cls, first: int) -> "OrbitSlots":
        """The five consecutive slots from `first`."""
        return cls(*range(first, first + ORBIT_SLOTS))

    @property
    def span(self) -> range:
        """The same slots as a range."""
        return range(self.mean_motion, self.omega + 1)


class SlotMap:
    """The parts of theta, in their order, each as a range of slots.

    - `declared_linear`: the linear terms that the observables declare.
    - `terms`: the model's offsets, trends, harmonics and regressions.
    - `orbits`: five numbers for each planet.
    - `planes`: 1/sin(i) of a coplanar N-body system, or each interacting planet's i and node.
    - `declared`: the observables' other parameters.
    - `white`: one white-noise parameter for each dataset.
    - `processes`: each Gaussian process's amplitudes, and then its kernel's parameters.
    - `tails`: ln nu under Student's t, and nothing under Gaussian noise.
    - `star_mass`: the last slot, which a fit never varies.

    `linear` joins the first two parts, `curve` the first five, and `noise` the next three.
    """

    def __init__(
        self,
        *,
        declared_linear: int,
        terms: int,
        planets: Sequence[str],
        interacting: Sequence[str],
        coplanar: bool,
        declared: int,
        datasets: Sequence[str],
        processes: int,
        student: bool,
    ) -> None:
        """The integers count slots. `interacting` has the innermost planet first."""
        self._planets = planets
        self._interacting = interacting
        self._coplanar = coplanar
        self._datasets = datasets
        planes = min(len(interacting), 1) if coplanar else PLANE_SLOTS * len(interacting)
        self.declared_linear = range(declared_linear)
        self.terms = _after(self.declared_linear, terms)
        self.orbits = _after(self.terms, ORBIT_SLOTS * len(planets))
        self.planes = _after(self.orbits, planes)
        self.declared = _after(self.planes, declared)
        self.white = _after(self.declared, len(datasets))
        self.processes = _after(self.white, processes)
        self.tails = _after(self.processes, int(student))
        self.star_mass = self.tails.stop
        self.size = self.star_mass + 1
        self.linear = range(self.terms.stop)
        self.curve = range(self.declared.stop)
        self.noise = range(self.white.start, self.tails.stop)

    def orbit(self, planet: str) -> OrbitSlots:
        """The slots of a planet's orbit."""
        return OrbitSlots.starting_at(self.orbits.start + ORBIT_SLOTS * self._planets.index(planet))

    def inclination(self, planet: str) -> int:
        """The slot of an interacting planet's inclination, or of the common 1/sin(i)."""
        if self._coplanar:
            return self.planes.start
        return self.planes.start + PLANE_SLOTS * self._interacting.index(planet)

    def node(self, planet: str) -> int:
        """The slot of the ascending node of an interacting planet that has its own plane."""
        return self.inclination(planet) + 1

    def white_of(self, dataset: str) -> int:
        """The slot of a dataset's squared jitter, or of its squared scale factor."""
        return self.white.start + self._datasets.index(dataset)

    def for_kernels(self, charts: Sequence[int]) -> Orbits:
        """The planets' part of this map, with the chart of each, as compiled code takes it."""
        inner_first = [self._planets.index(name) for name in self._interacting]
        return Orbits(
            first=self.orbits.start,
            charts=np.array(charts, np.int64),
            interacting=np.array(inner_first, np.int64),
            coplanar=self._coplanar,
        )


def _after(previous: range, count: int) -> range:
    return range(previous.stop, previous.stop + count)


def within(slots: np.ndarray, *parts: range) -> np.ndarray:
    """Whether each of these slots lies in any of these parts of theta."""
    inside = np.zeros(slots.shape, bool)
    for part in parts:
        inside |= (slots >= part.start) & (slots < part.stop)
    return inside


def mean_motion_slots(orbits: Orbits) -> np.ndarray:
    """(planets,) the slot of each planet's mean motion."""
    return orbits.first + ORBIT_SLOTS * np.arange(orbits.charts.size)
