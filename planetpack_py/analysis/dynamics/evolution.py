"""Long-term integration at a constant step: Baluev 2013, section 8."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from planetpack_py.errors import PlanetPackError, unknown
from planetpack_py.execution import cost
from planetpack_py.execution.resuming import Log
from planetpack_py.execution.spool import Spool
from planetpack_py.execution.workers import SLICE_SECONDS, Workers
from planetpack_py.kernels.nbody import runs as nbody
from planetpack_py.kernels.nbody.batches import LongRuns, evolve_each
from planetpack_py.kernels.nbody.everhart import STEPS
from planetpack_py.kernels.rounding import WHOLE
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.model import Model
from planetpack_py.model.nbody.integration import (
    energy,
    initial_state,
    invariable_axes,
    jacobi_elements,
    new_system,
    stacked,
    unstacked,
)
from planetpack_py.model.packing.interacting import edge_on
from planetpack_py.model.packing.layout import Layout

JULIAN_YEAR = 365.25  # days
CHAOTIC = 3.0  # the MEGNO above which an orbit is called chaotic; it tends to 2 on a regular one
UNRESOLVED = (
    "an orbit came to need a shorter step, so what follows is unknown; "
    "run again with a smaller step="
)
_OUTCOMES = {
    nbody.PAUSED: "survived",
    nbody.FINISHED: "survived",
    nbody.ENCOUNTER: "encounter",
    nbody.EJECTION: "ejection",
    nbody.UNRESOLVED: "unresolved",
}
_ANGLE_TERM = re.compile(r"([+-]?)(\d{0,3})\*?([A-Za-z]\w*)\.(lambda|omega|node)")
_STAR_RADIUS = 0.00465  # au for each solar mass, as on the lower main sequence
_EJECTED = 20  # the default distance of an ejection, in the largest semi-major axis
_LARGE_ENERGY_ERROR = 1e-7  # a step that resolves the orbits leaves far less
_MOST_PARTS = 1024  # into which a step is cut: enough to follow an orbit from e = 0.2 to 0.99
_USUAL_ROWS = 2000  # in the table of a whole run
_MOST_ROWS_AT_ONCE = 4096  # which bounds the memory of a run with a row at every step
_ELEMENTS = ("P", "a", "e", "omega", "lambda")
_TIME, _MEGNO, _STATE = range(3)  # a snapshot's columns; the positions and velocities come last


@dataclass(frozen=True)
class Run:
    """The settings of a long integration."""

    years: float
    step: float | None = None  # days; by default it suits the orbits, and is halved at need
    every: float | None = None  # days between the table's rows
    megno: bool = False  # whether to follow the chaos indicator MEGNO
    angles: tuple[str, ...] = ()  # resonant angles to tabulate, as 2*c.lambda-b.lambda-b.omega
    encounter: float = 1.0  # the distance of a close encounter, in mutual Hill radii
    ejection: float | None = None  # the distance of an ejection, in au


@dataclass(frozen=True)
class Fate:
    """What has become of a system so far."""

    outcome: str  # survived, encounter, ejection or unresolved
    years: float  # how far it was integrated
    energy_error: float  # the largest relative one among the rows
    megno: float  # NaN unless it was asked for
    bodies: str  # those of an encounter or an ejection, in words

    @property
    def warnings(self) -> list[str]:
        """The reasons to distrust the integration."""
        warnings = [UNRESOLVED] if self.outcome == "unresolved" else []
        if self.energy_error > _LARGE_ENERGY_ERROR:
            warnings.append("the energy error is large; run again with a smaller step=")
        return warnings


def safe_step(model: Model) -> float:
    """A step in days: a sixth of the fastest pericentre passage, with room for e to grow."""
    orbits = [model.orbit(planet) for planet in model.planets]
    grown = [(x.period, x.eccentricity + 0.15 * (1 - x.eccentricity)) for x in orbits]
    return min(period * (1 - e) ** 1.5 / math.sqrt(1 + e) for period, e in grown) / 6


def _angle_terms(text: str, planets: list[str]) -> list[tuple[int, int, str]]:
    """Read a resonant angle as terms: an integer factor, a planet's index, and an element."""
    if not text or _ANGLE_TERM.sub("", text):
        raise PlanetPackError(
            f"cannot read the angle '{text[:60]}'; write it like 2*c.lambda-b.lambda-b.omega"
        )
    terms = []
    for sign, factor, planet, element in _ANGLE_TERM.findall(text):
        if planet not in planets:
            raise unknown("planet", planet, planets)
        terms.append((int(sign + (factor or "1")), planets.index(planet), element))
    return terms


def _with_random_variation(gravity: np.ndarray, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """G m and the state with a second set for MEGNO: a variation of unit length."""
    variation = np.random.default_rng(0).normal(size=state.shape)
    # Without the barycentre's own drift, which would hide slow chaos for a long time.
    variation -= np.tile(gravity[0] @ variation.reshape(2, -1, 3) / gravity.sum(), gravity.size)
    variation /= np.linalg.norm(variation)
    return np.vstack((gravity, 0 * gravity)), np.vstack((state, variation))


class Evolution:
    """One long integration of all of a model's planets. `fate` describes it so far."""

    def __init__(self, data: Data, model: Model, run: Run) -> None:
        if not model.planets or not model.star_mass:
            raise PlanetPackError(
                "this needs a planet and the star's mass; use 'planet add' and 'star mass='"
            )
        self.model = edge_on(model)
        self.run = run
        self.planets = self.model.by_period(self.model.planets)
        self._angles = {text: _angle_terms(text, self.planets) for text in run.angles}
        span = run.years * JULIAN_YEAR
        self.steps = math.ceil(span / (run.step or safe_step(model)) - WHOLE)
        cost.require_finishable(
            cost.integration_seconds(self.steps, len(self.planets) + 1),
            f"{self.steps:.3g} steps",
            "lower years=",
        )
        self.step = span / self.steps  # days
        self._parts = 1  # that each step has come to be cut into
        self._stride = max(1, round((run.every or span / _USUAL_ROWS) / self.step))

        layout = Layout(data, self.model)
        gravities, states = initial_state(layout.orbits, layout.theta, [])
        if run.megno:
            gravities, states = _with_random_variation(gravities, states)
        self._system = new_system(gravities, states)
        self._gravity = gravities[0]
        self._first_state = states[0]
        self._first_energy = energy(self._gravity, self._first_state)

        axes = np.append(0, jacobi_elements(self._gravity, self._first_state)["a"])
        i, j = np.triu_indices(axes.size, 1)
        mass_ratios = (self._gravity[i] + self._gravity[j]) / (3 * self._gravity[0])
        hill_radii = (axes[i] + axes[j]) / 2 * np.cbrt(mass_ratios)
        star_radius = _STAR_RADIUS * min(model.star_mass, 1)
        self._closest = np.where(i == 0, star_radius, run.encounter * hill_radii)
        self._farthest = run.ejection or _EJECTED * float(axes.max())
        self.fate = Fate("survived", years=0.0, energy_error=0.0, megno=math.nan, bodies="")
        self.ended = False

    @property
    def columns(self) -> list[str]:
        """The names of the columns of `rows`."""
        elements = _ELEMENTS if self.model.coplanar else (*_ELEMENTS, "inc", "node")
        orbits = [f"{planet}.{name}" for planet in self.model.planets for name in elements]
        chaos = ["megno"] if self.run.megno else []
        return ["years", "time", "energy_error", *chaos, *orbits, *self._angles]

    @property
    def shortest_step(self) -> float:
        """The step in days, after any halving."""
        return self.step / self._parts

    def rows(self, workers: Workers) -> Iterator[np.ndarray]:
        """Integrate to the end, and yield blocks of the table's rows as they are reached."""
        snapshots = np.concatenate(((0.0, 0.0), self._first_state.ravel()))[None]
        while not self.ended:
            workers.progress("integration", self._system.clock[STEPS] / self._parts / self.steps)
            snapshots = np.vstack((snapshots, *self.advance_each([self], workers)))
            if len(snapshots):
                yield self._table(snapshots)
                snapshots = snapshots[:0]

    @staticmethod
    def advance_each(evolutions: Sequence["Evolution"], workers: Workers) -> list[np.ndarray]:
        """Take each run on for about SLICE_SECONDS, as one batch, and return its new snapshots.

        They must have the same number of planets, and the same `Run`.
        """
        count = len(evolutions)
        bodies = len(evolutions[0].planets) + 1
        budget = math.ceil(SLICE_SECONDS / cost.integration_seconds(1, bodies))
        # A stride longer than the run gives the same rows, and might not fit in an integer.
        strides = np.array([min(x._stride, x.steps) for x in evolutions], np.int64)
        room = min(budget // int(strides.min()) + 2, _MOST_ROWS_AT_ONCE)
        runs = LongRuns(
            step=np.array([x.step for x in evolutions]),
            steps=np.array([x.steps for x in evolutions], np.int64),
            stride=strides,
            most_parts=np.array([1 if x.run.step else _MOST_PARTS for x in evolutions], np.int64),
            closest=np.array([x._closest for x in evolutions]),
            farthest=np.array([x._farthest for x in evolutions], float),
            parts=np.array([x._parts for x in evolutions], np.int64),
            status=np.zeros(count, np.int64),
            culprits=np.zeros((count, 2), np.int64),
            taken=np.zeros(count, np.int64),
            snapshots=np.empty((count, room, _STATE + 6 * bodies)),
        )
        stack = stacked([x._system for x in evolutions])
        workers.launch(evolve_each, count, stack, runs, budget)
        snapshots = [runs.snapshots[index, : runs.taken[index]] for index in range(count)]
        for index, evolution in enumerate(evolutions):
            evolution._system = unstacked(stack, index)
            evolution._parts = int(runs.parts[index])
            if len(snapshots[index]):
                evolution._note_fate(
                    int(runs.status[index]), runs.culprits[index], snapshots[index]
                )
        return snapshots

    def _note_fate(self, status: int, culprits: np.ndarray, snapshots: np.ndarray) -> None:
        first, second = (["the star", *self.planets][body] for body in culprits)
        bodies = {nbody.ENCOUNTER: f"{first} and {second}", nbody.EJECTION: second}
        energy_error = float(np.abs(self._energy_errors(snapshots)).max())
        self.ended = status != nbody.PAUSED
        self.fate = Fate(
            outcome=_OUTCOMES[status],
            years=float(snapshots[-1, _TIME]) / JULIAN_YEAR,
            energy_error=max(self.fate.energy_error, energy_error),
            megno=float(snapshots[-1, _MEGNO]) if self.run.megno else math.nan,
            bodies=bodies.get(status, ""),
        )

    def _energy_errors(self, snapshots: np.ndarray) -> np.ndarray:
        """The relative change of the energy since the start, at each snapshot."""
        states = snapshots[:, _STATE:].reshape(len(snapshots), 2, -1)
        return energy(self._gravity, states) / self._first_energy - 1

    def _table(self, snapshots: np.ndarray) -> np.ndarray:
        """The table's rows at these snapshots."""
        states = snapshots[:, _STATE:].reshape(len(snapshots), 2, -1)
        columns = {
            "years": snapshots[:, _TIME] / JULIAN_YEAR,
            "time": snapshots[:, _TIME] + self.model.epoch,
            "energy_error": self._energy_errors(snapshots),
            "megno": snapshots[:, _MEGNO],
        }
        elements = jacobi_elements(self._gravity, states)
        for name, values in elements.items():
            for rank, planet in enumerate(self.planets):
                columns[f"{planet}.{name}"] = values[:, rank]
        if self._angles and not self.model.coplanar:
            # Resonant angles are measured in the invariable plane.
            axes = invariable_axes(self._gravity, self._first_state)
            turned = states.reshape(len(states), -1, 3) @ axes.T
            elements = jacobi_elements(self._gravity, turned.reshape(states.shape))
        # The elements' angles start at the node, and longitudes at the x axis.
        longitudes = {name: elements[name] + elements["node"] for name in ("lambda", "omega")}
        longitudes["node"] = elements["node"]
        for text, terms in self._angles.items():
            angle = sum(factor * longitudes[name][:, rank] for factor, rank, name in terms)
            columns[text] = (angle + 180) % 360 - 180
        return np.column_stack([columns[name] for name in self.columns])


def recorded(evolution: Evolution, log: Log, workers: Workers) -> Spool:
    """Integrate to the end, writing the rows to the log as they come. Returns all the rows."""
    spool = Spool(evolution.columns)
    for rows in evolution.rows(workers):
        spool.append(rows)
        log.append(spool.listed(rows))
    return spool


def osculation_warnings(model: Model) -> list[str]:
    """A warning, if the elements to be integrated came from a Keplerian fit of several planets."""
    if model.interacting == model.planets or len(model.planets) < 2:
        return []
    return [
        "Keplerian elements were taken as osculating ones; "
        "'dynamics nbody' and 'fit' give true ones"
    ]
