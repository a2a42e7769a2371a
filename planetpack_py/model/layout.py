"""Packing a model and its data for the kernels, and unpacking what they return."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from planetpack_py.errors import PlanetPackError, unknown
from planetpack_py.kernels.fitting.problem import (
    CARTESIAN,
    HIGHEST_ECCENTRICITY,
    LINEAR,
    PADDING,
    POLAR,
    Orbits,
    Problem,
)
from planetpack_py.model.constraints import Constraints, evaluate, fixed_of
from planetpack_py.model.data import Data, Dataset
from planetpack_py.model.model import NOISE_KINDS, Model
from planetpack_py.model.parameters import (
    Parameter,
    cosecant,
    parameter_table,
    primary_names,
    slot_counts,
)

_HIGH_ECCENTRICITY = 0.5
_FEWEST_FOR_JITTER = 3
_SIZES, _PHASES = {"K", "Kt", "msini", "mmin", "mass"}, {"lambda", "tp", "tc"}


def padded(rows: np.ndarray, fill: float = 0.0) -> np.ndarray:
    """A copy whose last axis is a whole number of vectors."""
    length = rows.shape[-1]
    out = np.full((*rows.shape[:-1], -(-length // PADDING) * PADDING), fill)
    out[..., :length] = rows
    return out


def _chart(model: Model, planet: str) -> int:
    fixed = set(fixed_of(model.fixed, planet))
    if fixed & {"e", "omega", "tp"}:
        return POLAR
    if fixed & {"ecosw", "esinw"}:
        return CARTESIAN
    if len(fixed & _SIZES) > 1 or len(fixed & _PHASES) > 1:
        return POLAR
    if model.values[f"{planet}.e"] < _HIGH_ECCENTRICITY:
        return CARTESIAN
    return POLAR if fixed - {"P", "n", "a"} or planet in model.interacting else LINEAR


def _noise_floor(dataset: Dataset, kind: str) -> float:
    if kind == "additive":
        # The likelihood has no upper bound as one point's variance goes to zero.
        return -0.9 * float(dataset.error.min(initial=1e6)) ** 2
    return -(1 - 1e-6) * _harmonic_variance(dataset) if kind == "regularized" else 1e-12


def _harmonic_variance(dataset: Dataset) -> float:
    return 1 / float(np.mean(dataset.error**-2.0)) if len(dataset) else 1.0


class Layout:
    """A model as the kernels see it: `theta`, and the `problem` that says what may vary."""

    def __init__(self, data: Data, model: Model, charts: Mapping[str, int] | None = None) -> None:
        data.require()
        self.data, self.model = data, model
        self.charts = [(charts or {}).get(name, _chart(model, name)) for name in model.planets]
        self.linear_slots, self.curve_slots = slot_counts(model)
        self.parameters = parameter_table(model, data.names, self.charts)
        self.primary = primary_names(model, data.names)
        inner_first = [model.planets.index(name) for name in model.by_period(model.interacting)]
        self.orbits = Orbits(
            self.linear_slots,
            np.array(self.charts, np.int64),
            np.array(inner_first, np.int64),
            model.coplanar,
        )
        slots = self.curve_slots + len(data.names) + 2 * len(model.red) + 1
        self.theta = np.zeros(slots)
        self.limits = np.repeat([[-np.inf], [np.inf], [np.inf]], slots, axis=1)
        self.small_datasets: list[str] = []
        self._pack_values()
        self.constraints = self._constrain()
        ties, tie_values = self.constraints.eliminate(self.theta, self.limits, self.orbits)
        taken = {*self.constraints.held, *ties[:, -1].tolist()}
        self.free = np.array([slot for slot in range(slots) if slot not in taken], np.int64)
        self.dof = int(np.count_nonzero(self.free < self.curve_slots))
        self.problem = self._problem(ties, tie_values)

    def planet_slot(self, planet: str) -> int:
        return self.linear_slots + 5 * self.model.planets.index(planet)

    def parameter(self, name: str) -> Parameter:
        if name in self.parameters:
            return self.parameters[name]
        owner, _, last = name.rpartition(".")
        if owner in self.model.planets and last in ("msini", "mmin", "a"):
            raise PlanetPackError(f"{name} needs the star's mass; give it with 'star mass='")
        if name == "inc" or (owner[:1] in self.model.planets and last in ("inc", "node", "mass")):
            coplanar = "yes" if name == "inc" or last == "mass" else "no"
            raise PlanetPackError(
                f"this model has no {name}; use 'dynamics nbody coplanar={coplanar}'"
            )
        raise unknown("parameter", name, self.parameters, "'show' lists them")

    def require_freedom(self) -> None:
        if self.dof >= self.data.count:
            raise PlanetPackError(
                f"that needs {self.dof} free curve parameters, and there are only "
                f"{self.data.count} points; fix or remove some, or load more data"
            )

    def quantities(
        self,
        names: Iterable[str],
        thetas: np.ndarray,
        near: Mapping[str, float],
        slopes: bool = False,
    ) -> np.ndarray:
        """(points, names, slots + 1 or 1): gradients if asked for, and then values.

        An angle or a time is given in the cycle closest to near[name]; by default, from 0 to 360
        degrees or around the epoch.
        """
        table = {name: self.parameter(name) for name in names}
        cycles = [
            near.get(name, 180 if one.unit == "deg" else one.origin) for name, one in table.items()
        ]
        return evaluate(
            list(table.values()), cycles, np.ascontiguousarray(thetas), self.orbits, slopes
        )

    def value(self, name: str) -> float:
        return float(self.quantities([name], self.theta[None], self.model.fixed)[0, 0, 0])

    def unpack(self, theta: np.ndarray) -> Model:
        numbers = self.quantities(self.primary, theta[None], {})[0, :, 0].tolist()
        values = dict(zip(self.primary, numbers, strict=True))
        exact = {name: value for name, value in self.model.fixed.items() if name in values}
        return replace(self.model, values=values | exact)

    def _pack_values(self) -> None:
        model, theta, limits = self.model, self.theta, self.limits
        for name in self.primary[5 * len(model.planets) :]:
            parameter = self.parameters[name]
            assert parameter.to_slot
            theta[parameter.slots[0]] = parameter.to_slot(model.values[name])
        for planet, chart in zip(model.planets, self.charts, strict=True):
            self._pack_planet(planet, chart)
        geometry = self.linear_slots + 5 * len(model.planets)
        if model.interacting and model.coplanar:
            limits[:, geometry] = 1, cosecant(1), 0.5
        else:
            limits[:2, geometry : self.curve_slots : 2] = np.radians([[1], [179]])
            limits[2, geometry : self.curve_slots] = 0.3
        for slot, dataset in enumerate(self.data, self.curve_slots):
            limits[0, slot] = _noise_floor(dataset, model.noise[dataset.name])
        for slot in range(self.curve_slots + len(self.data.names), theta.size - 1, 2):
            limits[0, slot] = 0
            limits[:, slot + 1] = math.log(1e-4), math.log(100 * self.data.span + 1), 1.0
        theta[-1] = model.star_mass or 1.0
        np.clip(theta, limits[0], limits[1], out=theta)

    def _pack_planet(self, planet: str, chart: int) -> None:
        orbit, slot = self.model.orbit(planet), self.planet_slot(planet)
        fixed = set(fixed_of(self.model.fixed, planet))
        amplitude, e, omega = orbit.amplitude, orbit.eccentricity, math.radians(orbit.omega)
        longitude, cosine, sine = math.radians(orbit.longitude), math.cos(omega), math.sin(omega)
        if chart == POLAR and e == 0 and fixed and not fixed & {"e", "omega"}:
            e = 0.01  # a tie cannot find its way off the pole
        self.theta[slot : slot + 5] = (
            2 * math.pi / orbit.period,
            *{
                CARTESIAN: (amplitude, longitude, e * cosine, e * sine),
                POLAR: (amplitude, longitude, e, omega),
                LINEAR: (amplitude * cosine, longitude - omega, e, amplitude * sine),
            }[chart],
        )
        limits, highest = self.limits[:, slot : slot + 5], HIGHEST_ECCENTRICITY
        limits[0, 0] = min(2 * math.pi / (1000 * self.data.span + 1), self.theta[slot])
        limits[2, 2] = 1.0
        limits[:, 3] = -highest, highest, 0.3
        if chart != LINEAR:
            limits[:, 4] = limits[:, 3] if chart == CARTESIAN else (-np.inf, np.inf, 1.0)
        # A negative K or e is the same orbit turned by 180 degrees, unless a direction is fixed.
        if fixed - {"P", "n", "a", "e"} or planet in self.model.interacting:
            limits[0, 1] = 0
            if chart == POLAR:
                limits[0, 3] = 0

    def _constrain(self) -> Constraints:
        model, constraints = self.model, Constraints({self.theta.size - 1: "the star's mass"})
        for name, value in model.fixed.items():
            parameter = self.parameter(name)
            parameter.check(name, value)
            constraints.impose(name, parameter, value, self.theta)
            slot = parameter.slots[0]
            if self.curve_slots <= slot < self.curve_slots + len(self.data.names):
                self._check_noise(name, slot)
            elif name.endswith(".sigma") and value == 0 and f"{name[:-5]}tau" not in model.fixed:
                constraints.hold(slot + 1, name)
        for planet in model.planets:
            slot, fixed = self.planet_slot(planet), fixed_of(model.fixed, planet)
            if fixed.get("e") == 0:
                constraints.hold(slot + 4, f"{planet}.e=0")
                if "tp" in fixed:
                    raise PlanetPackError(
                        f"a circular orbit has no {planet}.tp; fix {planet}.tc instead"
                    )
            if math.hypot(fixed.get("ecosw", 0), fixed.get("esinw", 0)) > HIGHEST_ECCENTRICITY:
                raise PlanetPackError(
                    f"{planet}.ecosw and {planet}.esinw make e reach 1; use smaller values"
                )
            self._fit_inside_circle(slot, fixed)
        nodes = [f"{planet}.node" for planet in model.interacting]
        if nodes and not model.coplanar and not any(node in model.fixed for node in nodes):
            # A turn about the line of sight cannot be seen.
            constraints.hold(self.parameters[nodes[0]].slots[0], nodes[0])
        for slot, dataset in enumerate(self.data, self.curve_slots):
            kind = model.noise[dataset.name]
            own = sum(
                len(term.coefficients) for term in model.terms if term.dataset == dataset.name
            )
            if kind == "fixed":
                constraints.hold(slot, dataset.name)
            elif slot not in constraints.held and len(dataset) - own < _FEWEST_FOR_JITTER:
                constraints.hold(slot, dataset.name)
                self.theta[slot] = kind == "multiplicative"
                self.small_datasets.append(dataset.name)
        return constraints

    def _fit_inside_circle(self, slot: int, fixed: Mapping[str, float]) -> None:
        """With one component of e fixed, the other must start where the orbit is still bound."""
        if len(given := fixed.keys() & {"ecosw", "esinw"}) == 1 and not fixed.keys() & {
            "e",
            "omega",
            "tp",
        }:
            other = slot + (4 if "ecosw" in given else 3)
            room = 0.99 * math.sqrt(HIGHEST_ECCENTRICITY**2 - fixed[given.pop()] ** 2)
            self.theta[other] = np.clip(self.theta[other], -room, room)

    def _check_noise(self, name: str, slot: int) -> None:
        if self.theta[slot] < self.limits[0, slot]:
            raise PlanetPackError(
                f"that {name} leaves some points almost no variance; "
                f"keep the squared value above {self.limits[0, slot]:.4g}"
            )

    def _problem(self, ties: np.ndarray, tie_values: np.ndarray) -> Problem:
        data, model = self.data, self.model
        time = data.time - model.epoch
        basis = [row for term in model.terms for row in term.basis(time, data)]
        processes = np.array([model.red_process(name) for name in data.names], np.int64)
        chain, lengths = np.empty(0, np.int64), np.zeros(0, np.int64)
        if model.red:
            process = processes[data.index]
            chain = np.lexsort((time, process))[np.count_nonzero(process < 0) :]
            lengths = np.bincount(process[chain], minlength=len(model.red))
        return Problem(
            points=data.count,
            time=padded(time),
            velocity=padded(data.velocity),
            variance=padded(data.error**2, 1.0),
            starts=data.starts,
            basis=padded(np.reshape(basis, (len(basis), data.count))),
            charts=self.orbits.charts,
            interacting=self.orbits.interacting,
            coplanar=model.coplanar,
            curve_slots=self.curve_slots,
            noise_kinds=np.array([NOISE_KINDS.index(model.noise[x]) for x in data.names], np.int64),
            harmonic_variance=np.array([_harmonic_variance(dataset) for dataset in data]),
            red_process=processes,
            chain=np.column_stack((chain, data.index[chain])),
            chain_starts=np.cumsum([0, *lengths]),
            free=self.free,
            limits=self.limits,
            ties=ties,
            tie_values=tie_values,
            gamma=1 - self.dof / data.count,
        )
