"""Long-term integration at a constant step: Baluev 2013, section 8."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from planetpack_py.errors import PlanetPackError, unknown
from planetpack_py.execution import cost
from planetpack_py.execution.resuming import Log
from planetpack_py.execution.spool import Spool
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.nbody import runs as nbody
from planetpack_py.kernels.nbody.everhart import MEGNO_AREA, STEPS, TIME
from planetpack_py.kernels.rounding import WHOLE
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.model import Model
from planetpack_py.model.nbody.integration import (
    energy,
    initial_state,
    invariable_axes,
    jacobi_elements,
    new_system,
)
from planetpack_py.model.packing.interacting import edge_on
from planetpack_py.model.packing.layout import Layout

JULIAN_YEAR = 365.25
_OUTCOMES = {
    nbody.FINISHED: "survived",
    nbody.ENCOUNTER: "encounter",
    nbody.EJECTION: "ejection",
    nbody.UNRESOLVED: "unresolved",
}
_ANGLE_TERM = re.compile(r"([+-]?)(\d{0,3})\*?([A-Za-z]\w*)\.(lambda|omega|node)")
_STAR_RADIUS = 0.00465  # au for each solar mass, as on the lower main sequence
CHAOTIC = 3.0  # MEGNO, which tends to 2 on a regular orbit
_LARGE_ENERGY_ERROR = 1e-7  # a step that resolves the orbits leaves far less
UNRESOLVED = (
    "an orbit came to need a shorter step, so what follows is unknown; "
    "run again with a smaller step="
)
_MOST_PARTS = 1024  # enough to follow an orbit from e = 0.2 to 0.99
_STEPS_AT_ONCE = 50_000
_ELEMENTS = ("P", "a", "e", "omega", "lambda")


@dataclass(frozen=True)
class Run:
    years: float
    step: float | None = None  # days
    every: float | None = None  # days
    megno: bool = False
    angles: tuple[str, ...] = ()
    encounter: float = 1.0  # mutual Hill radii
    ejection: float | None = None  # au


@dataclass(frozen=True)
class Fate:
    outcome: str
    years: float
    energy_error: float  # the largest relative one among the rows
    megno: float
    bodies: str

    @property
    def warnings(self) -> list[str]:
        found = [UNRESOLVED] if self.outcome == "unresolved" else []
        if self.energy_error > _LARGE_ENERGY_ERROR:
            found.append("the energy error is large; run again with a smaller step=")
        return found


def safe_step(model: Model) -> float:
    """A fraction of the fastest pericentre passage, with room for the eccentricity to grow."""
    orbits = [model.orbit(planet) for planet in model.planets]
    grown = [(x.period, x.eccentricity + 0.15 * (1 - x.eccentricity)) for x in orbits]
    return min(period * (1 - e) ** 1.5 / math.sqrt(1 + e) for period, e in grown) / 6


def _angle_terms(text: str, planets: list[str]) -> list[tuple[int, int, str]]:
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


class Evolution:
    def __init__(self, data: Data, model: Model, run: Run) -> None:
        if not model.planets or not model.star_mass:
            raise PlanetPackError(
                "this needs a planet and the star's mass; use 'planet add' and 'star mass='"
            )
        self.model, self.run = edge_on(model), run
        self.planets = self.model.by_period(self.model.planets)
        self._angles = {text: _angle_terms(text, self.planets) for text in run.angles}
        span = run.years * JULIAN_YEAR
        self.steps = math.ceil(span / (run.step or safe_step(model)) - WHOLE)
        cost.require_finishable(
            cost.integration_seconds(self.steps, len(self.planets) + 1),
            f"{self.steps:.3g} steps",
            "lower years=",
        )
        self.step = span / self.steps
        self._parts = 1  # that each step has come to be cut into
        self._stride = max(1, round((run.every or span / 2000) / self.step))
        layout = Layout(data, self.model)
        gravity, state = initial_state(layout.orbits, layout.theta, [])
        if run.megno:
            variation = np.random.default_rng(0).normal(size=state.shape)
            # Without the barycentre's own drift, which would hide slow chaos for a long time.
            variation -= np.tile(
                gravity[0] @ variation.reshape(2, -1, 3) / gravity.sum(), gravity.size
            )
            gravity = np.vstack((gravity, 0 * gravity))
            state = np.vstack((state, variation / np.linalg.norm(variation)))
        self._system, self._gravity = new_system(gravity, state), gravity[0]
        self._energy = energy(gravity[0], state[0])
        self._invariable = invariable_axes(gravity[0], state[0])
        axes = np.append(0, jacobi_elements(gravity[0], state[0])["a"])
        i, j = np.triu_indices(axes.size, 1)
        hill = (
            (axes[i] + axes[j]) / 2 * np.cbrt((gravity[0, i] + gravity[0, j]) / (3 * gravity[0, 0]))
        )
        self._closest = np.where(
            i == 0, _STAR_RADIUS * min(model.star_mass, 1), run.encounter * hill
        )
        self._farthest = run.ejection or 20 * float(axes.max())
        self.fate = Fate("survived", 0.0, 0.0, math.nan, "")

    @property
    def columns(self) -> list[str]:
        elements = _ELEMENTS if self.model.coplanar else (*_ELEMENTS, "inc", "node")
        own = [f"{planet}.{name}" for planet in self.model.planets for name in elements]
        chaos = ["megno"] if self.run.megno else []
        return ["years", "time", "energy_error", *chaos, *own, *self._angles]

    def _snapshot(self) -> np.ndarray:
        clock = self._system.clock
        megno = clock[MEGNO_AREA] / clock[TIME] if clock[TIME] else 0.0
        return np.concatenate(((clock[TIME], megno), self._system.state[0, :2].ravel()))

    def _rows(self, snapshots: list[np.ndarray]) -> np.ndarray:
        stacked = np.array(snapshots)
        time, state = stacked[:, 0], stacked[:, 2:].reshape(len(stacked), 2, -1)
        found = jacobi_elements(self._gravity, state)
        columns = {
            "years": time / JULIAN_YEAR,
            "time": time + self.model.epoch,
            "energy_error": energy(self._gravity, state) / self._energy - 1,
            "megno": stacked[:, 1],
        }
        columns |= {
            f"{planet}.{name}": x[:, rank]
            for name, x in found.items()
            for rank, planet in enumerate(self.planets)
        }
        if self._angles and not self.model.coplanar:
            turned = state.reshape(len(state), -1, 3) @ self._invariable.T
            found = jacobi_elements(self._gravity, turned.reshape(state.shape))
        for text, terms in self._angles.items():
            angle = sum(
                k * (found[name][:, rank] + (name != "node") * found["node"][:, rank])
                for k, rank, name in terms
            )
            columns[text] = (angle + 180) % 360 - 180
        return np.column_stack([columns[name] for name in self.columns])

    @property
    def shortest_step(self) -> float:
        return self.step / self._parts

    def _advance(self, steps: int, culprits: np.ndarray, workers: Workers) -> int:
        """Go on until this many steps are done. Unless the user chose it, the step is halved
        whenever an orbit comes to need that, and then stays constant again."""
        clock = self._system.clock
        while left := steps * self._parts - round(clock[STEPS]):
            count = min(left, _STEPS_AT_ONCE)
            status = nbody.run(
                self._system, self.shortest_step, count, self._closest, self._farthest, culprits
            )
            if status == nbody.UNRESOLVED and not self.run.step and self._parts < _MOST_PARTS:
                self._parts, clock[STEPS] = 2 * self._parts, 2 * clock[STEPS]
            elif status != nbody.FINISHED:
                return status
            if count < left:
                workers.pulse()
        return nbody.FINISHED

    def rows(self, workers: Workers) -> Iterator[np.ndarray]:
        """Blocks of rows as they are reached. `fate` describes the run so far."""
        snapshots, culprits, status = [self._snapshot()], np.zeros(2, np.int64), nbody.FINISHED
        for part in workers.slices("integration", self.steps, 20):
            done = part.start
            while done < part.stop and status == nbody.FINISHED:
                count = min(part.stop, (done // self._stride + 1) * self._stride) - done
                status = self._advance(done + count, culprits, workers)
                done += count
                if done % self._stride == 0 or done == self.steps or status != nbody.FINISHED:
                    snapshots.append(self._snapshot())
            if snapshots:
                rows, last = self._rows(snapshots), snapshots[-1]
                names = ["the star", *self.planets]
                self.fate = Fate(
                    _OUTCOMES[status],
                    float(last[0]) / JULIAN_YEAR,
                    max(self.fate.energy_error, float(np.abs(rows[:, 2]).max())),
                    float(last[1]) if self.run.megno else math.nan,
                    {
                        nbody.ENCOUNTER: " and ".join(names[k] for k in culprits),
                        nbody.EJECTION: names[culprits[1]],
                    }.get(status, ""),
                )
                snapshots = []
                yield rows
            if status != nbody.FINISHED:
                return


def recorded(evolution: Evolution, log: Log, workers: Workers) -> Spool:
    spool = Spool(evolution.columns)
    for rows in evolution.rows(workers):
        spool.append(rows)
        log.append(spool.listed(rows))
    return spool


def osculation_warnings(model: Model) -> list[str]:
    if model.interacting == model.planets or len(model.planets) < 2:
        return []
    return [
        "Keplerian elements were taken as osculating ones; "
        "'dynamics nbody' and 'fit' give true ones"
    ]
