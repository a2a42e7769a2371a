"""Packing a model and its data for the kernels, and unpacking what they return."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from itertools import permutations

import numpy as np

from planetpack_py.errors import PlanetPackError, unknown
from planetpack_py.kernels.fitting.problem import Problem
from planetpack_py.kernels.jit.arrays import padded
from planetpack_py.kernels.noise.white import shared_part
from planetpack_py.kernels.orbits.charts import (
    CARTESIAN,
    HIGHEST_ECCENTRICITY,
    LINEAR,
    POLAR,
    Orbits,
)
from planetpack_py.model.constraints.elimination import Constraints
from planetpack_py.model.constraints.evaluation import evaluate
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.model import Model
from planetpack_py.model.noise.packing import pack_noise, solver_of
from planetpack_py.model.noise.white import (
    NOISE_KINDS,
    WHITE_PARAMETERS,
    harmonic_variance,
    noise_floor,
)
from planetpack_py.model.observables.indicator import with_indicators
from planetpack_py.model.packing.charts import COMPONENTS, SHAPERS, chart_of
from planetpack_py.model.packing.shared_jitter import shared_jitters, undeterminable
from planetpack_py.model.packing.table import (
    cosecant,
    parameter_table,
    primary_starts,
    process_slots,
    slot_counts,
)
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.kinds import Range, Role
from planetpack_py.model.parameters.parameter import Parameter, same_value
from planetpack_py.model.priors.in_fits import apply_priors, packed
from planetpack_py.model.priors.stated import stated_priors

_OFF_THE_POLE = 0.01  # an e from which a tie can tell which way to turn


class Layout:
    """A model as the kernels see it: `theta`, and the `problem` that says what may vary."""

    def __init__(
        self,
        data: Data,
        model: Model,
        charts: Mapping[str, int] | None = None,
        profiled: Collection[str] = (),
    ) -> None:
        """Parameters that are fixed only to be `profiled` keep their priors."""
        data.require()
        data = with_indicators(data, model.processes)
        self.data, self.model = data, model
        self.charts = [(charts or {}).get(name, chart_of(model, name)) for name in model.planets]
        self.linear_slots, self.curve_slots = slot_counts(model)
        self.parameters = parameter_table(model, data, self.charts)
        self.primary = [name for name, _ in primary_starts(model, data)]
        self.solver = solver_of(model.processes)
        if self.solver and data.count > self.solver.most_points:
            raise PlanetPackError(
                f"the exact kernel takes at most {self.solver.most_points:,} points, and there are "
                f"{data.count:,}; use 'gp esp', which is close to it and has no limit"
            )
        inner_first = [model.planets.index(name) for name in model.by_period(model.interacting)]
        self.orbits = Orbits(
            self.linear_slots,
            np.array(self.charts, np.int64),
            np.array(inner_first, np.int64),
            model.coplanar,
        )
        self.process_slot = self.curve_slots + len(data.names)
        slots = self.process_slot + len(process_slots(model, data)) + 1
        self.theta = np.zeros(slots)
        self.limits = np.repeat([[-np.inf], [np.inf], [np.inf]], slots, axis=1)
        self.shared_jitters = shared_jitters(data, model)
        self.jitterless = undeterminable(data, model, self.shared_jitters)
        self._pack_values()
        # A planet whose chart is given is a trial signal, which has no priors.
        stated = stated_priors(model.without_fixed(profiled), self.parameters).items()
        self.priors = {
            x: prior for x, prior in stated if self.parameters[x].owner not in (charts or ())
        }
        self.prior_terms = apply_priors(self.priors, self.parameters, self.theta, self.limits)
        self.constraints = self._constrain()
        ties, constraint_values = self.constraints.eliminate(self.theta, self.limits, self.orbits)
        taken = {*self.constraints.held, *ties[:, -1].tolist()}
        self.free = np.array([slot for slot in range(slots) if slot not in taken], np.int64)
        self.dof = int(np.count_nonzero(self.free < self.curve_slots))
        self.problem = self._problem(ties, constraint_values)

    @property
    def costly_noise(self) -> bool:
        """Whether refitting it costs far more than refitting the curve."""
        return bool(self.solver and not self.solver.quick)

    def planet_slot(self, planet: str) -> int:
        return self.linear_slots + 5 * self.model.planets.index(planet)

    def white_slot(self, dataset: str) -> int:
        return self.curve_slots + self.data.names.index(dataset)

    def parameter(self, name: str) -> Parameter:
        if name in self.parameters:
            return self.parameters[name]
        absent = {kind.of(x): kind for x in self.model.planets for kind in kinds.OF_A_PLANET}
        for one, other in permutations(self.model.planets, 2):
            absent |= {
                x.of(f"{one}-{other}"): x for x in (kinds.MUTUAL_INCLINATION, kinds.MUTUAL_NODE)
            }
        absent[kinds.COMMON_INCLINATION.key] = kinds.COMMON_INCLINATION
        if name not in absent:
            raise unknown("parameter", name, self.parameters, "'show' lists them")
        if absent[name].weighed and absent[name] is not kinds.MASS:
            raise PlanetPackError(f"{name} needs the star's mass; give it with 'star mass='")
        coplanar = "yes" if absent[name] in (kinds.COMMON_INCLINATION, kinds.MASS) else "no"
        raise PlanetPackError(f"this model has no {name}; use 'dynamics nbody coplanar={coplanar}'")

    @property
    def spare(self) -> int:
        """The velocities that the curve's free parameters leave over."""
        if not self.data.has_indicators:
            return self.data.count - self.dof
        free = {*self.free.tolist()}
        theirs = sum(
            x.of_indicator and x.kind.role is Role.LINEAR and x.slots[0] in free
            for x in self.parameters.values()
        )
        return self.data.velocities.count - self.dof + theirs

    def allowed(self, name: str) -> Range:
        """A parameter's own range, or its prior's."""
        prior = self.priors.get(name)
        return Range(prior.low, prior.high) if prior else self.parameter(name).kind.allowed

    def require_freedom(self) -> None:
        if self.spare <= 0:
            count = self.data.velocities.count
            raise PlanetPackError(
                f"that needs {count - self.spare} free curve parameters, and there are only "
                f"{count} points; fix or remove some, or load more data"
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
            near.get(name, 180 if one.kind.unit == "deg" else one.origin)
            for name, one in table.items()
        ]
        return evaluate(
            list(table.values()), cycles, np.ascontiguousarray(thetas), self.orbits, slopes
        )

    def measure(self, thetas: np.ndarray, slopes: bool = False) -> np.ndarray:
        """As `quantities`, for each measurement."""
        parameters, centres = (
            [x.parameter for x in self.prior_terms],
            [x.centre for x in self.prior_terms],
        )
        return evaluate(parameters, centres, np.ascontiguousarray(thetas), self.orbits, slopes)

    def log_prior(self, thetas: np.ndarray) -> np.ndarray:
        """What the measurements add to ln L~ in a fit, at each row."""
        total = np.zeros(len(thetas))
        for one, values in zip(
            self.prior_terms,
            self.measure(thetas)[..., 0].T if self.prior_terms else (),
            strict=True,
        ):
            gamma = self.problem.gamma if one.parameter.slots[0] < self.curve_slots else 1.0
            total -= (np.maximum(np.abs(values - one.centre) - one.slack, 0) / one.error) ** 2 / (
                2 * gamma
            )
        return total

    def value(self, name: str) -> float:
        return float(self.quantities([name], self.theta[None], self.model.cycles)[0, 0, 0])

    def unpack(self, theta: np.ndarray) -> Model:
        numbers = self.quantities(self.primary, theta[None], {})[0, :, 0].tolist()
        values = dict(zip(self.primary, numbers, strict=True))
        exact = {name: value for name, value in self.model.fixed.items() if name in values}
        return replace(self.model, values=values | exact)

    def _pack_values(self) -> None:
        model, theta, limits = self.model, self.theta, self.limits
        for name in self.primary[5 * len(model.planets) :]:
            parameter = self.parameters[name]
            if parameter.to_slot:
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
            limits[0, slot] = noise_floor(dataset, model.noise[dataset.name])
            if dataset.name in self.shared_jitters:
                limits[0, slot] = 0
        for slot, one in enumerate(process_slots(model, self.data), self.process_slot):
            limits[:, slot] = one.limits(self.data.span)
        theta[-1] = model.star_mass or 1.0
        np.clip(theta, limits[0], limits[1], out=theta)

    def _pack_planet(self, planet: str, chart: int) -> None:
        orbit, slot = self.model.orbit(planet), self.planet_slot(planet)
        fixed = self.model.fixed_of(planet).keys()
        amplitude, e, omega = orbit.amplitude, orbit.eccentricity, math.radians(orbit.omega)
        longitude, cosine, sine = math.radians(orbit.longitude), math.cos(omega), math.sin(omega)
        if chart == POLAR and e == 0 and fixed and not fixed & {kinds.ECCENTRICITY, kinds.OMEGA}:
            e = _OFF_THE_POLE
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
        directed = any(x.role is not Role.PERIOD and x is not kinds.ECCENTRICITY for x in fixed)
        if directed or planet in self.model.interacting:
            limits[0, 1] = 0
            if chart == POLAR:
                limits[0, 3] = 0

    def _constrain(self) -> Constraints:
        model, constraints = self.model, Constraints({self.theta.size - 1: "the star's mass"})
        for name, value in model.fixed.items():
            parameter = self.parameter(name)
            parameter.check(value)
            constraints.impose(name, parameter, value, self.theta)
            if parameter.kind.role is Role.WHITE_NOISE:
                self._check_noise(name, parameter.slots[0])
        for planet in model.planets:
            self._constrain_shape(planet, constraints)
        nodes = [kinds.NODE.of(planet) for planet in model.interacting]
        if nodes and not model.coplanar and not any(node in model.fixed for node in nodes):
            # A turn about the line of sight cannot be seen.
            constraints.hold(self.parameters[nodes[0]].slots[0], nodes[0])
        self._constrain_noise(constraints)
        return constraints

    def _constrain_shape(self, planet: str, constraints: Constraints) -> None:
        slot, fixed = self.planet_slot(planet), self.model.fixed_of(planet)
        if fixed.get(kinds.ECCENTRICITY) == 0:
            constraints.hold(slot + 4, kinds.ECCENTRICITY.of(planet))
            if kinds.PERIASTRON in fixed:
                raise PlanetPackError(
                    f"a circular orbit has no {planet}.tp; fix {planet}.tc instead"
                )
        given = fixed.keys() & COMPONENTS
        if math.hypot(*(fixed[kind] for kind in given)) > HIGHEST_ECCENTRICITY:
            raise PlanetPackError(
                f"{planet}.ecosw and {planet}.esinw make e reach 1; use smaller values"
            )
        if len(given) == 1 and not fixed.keys() & SHAPERS:
            # The other component must start where the orbit is still bound.
            other = slot + (4 if kinds.E_COS in given else 3)
            room = 0.99 * math.sqrt(HIGHEST_ECCENTRICITY**2 - fixed[given.pop()] ** 2)
            self.theta[other] = np.clip(self.theta[other], -room, room)

    def _constrain_noise(self, constraints: Constraints) -> None:
        model = self.model
        for process in model.processes:
            amplitudes = process.amplitudes(self.data)
            if all(model.fixed.get(x.name) == 0 for x in amplitudes):
                for name in (x.name for x in process.shape() if x.name not in model.fixed):
                    constraints.hold(self.parameters[name].slots[0], amplitudes[0].name)
        for slot, name in enumerate(self.data.names, self.curve_slots):
            if model.noise[name] == "fixed" or name in self.jitterless:
                constraints.hold(slot, name)
                self.theta[slot] = model.noise[name] == "multiplicative"
        for name, loan in self.shared_jitters.items():
            slot, kind = self.white_slot(name), WHITE_PARAMETERS[model.noise[name]][0]
            whole = model.values[kind.of(name)] ** (2 if kind is kinds.SCALE else 1)
            borrowed, _ = shared_part(self.theta[self.white_slot(loan.lender)], loan.corner)
            if loan.pooled:
                constraints.hold(slot, loan.lender)
            elif whole > borrowed and not same_value(whole, borrowed):
                self.theta[slot] = whole - borrowed

    def _check_noise(self, name: str, slot: int) -> None:
        if self.theta[slot] < self.limits[0, slot]:
            raise PlanetPackError(
                f"that {name} leaves some points almost no variance; "
                f"keep the squared value above {self.limits[0, slot]:.4g}"
            )

    def _problem(self, ties: np.ndarray, constraint_values: np.ndarray) -> Problem:
        data, model = self.data, self.model
        time = data.time - model.epoch
        basis = [row for term in model.terms for row in term.basis(time, data)]
        varied = np.array(
            sorted({*self.free[self.dof :], *map(self.white_slot, self.shared_jitters)}), np.int64
        )
        owed = [self.shared_jitters.get(name) for name in data.names]
        white = [
            "additive"
            if x in self.shared_jitters and model.noise[x] == "regularized"
            else model.noise[x]
            for x in data.names
        ]
        noise = pack_noise(data, model.processes, self.process_slot, varied.size, self.solver)
        measured, measurements = packed(self.prior_terms)
        return Problem(
            points=data.count,
            velocities=data.velocities.count,
            time=padded(time),
            values=padded(data.values),
            variance=padded(data.error**2, 1.0),
            starts=data.starts,
            basis=padded(np.reshape(basis, (len(basis), data.count))),
            charts=self.orbits.charts,
            interacting=self.orbits.interacting,
            coplanar=model.coplanar,
            curve_slots=self.curve_slots,
            noise_kinds=np.array([NOISE_KINDS.index(kind) for kind in white], np.int64),
            harmonic_variance=np.array([harmonic_variance(dataset) for dataset in data]),
            jitter_sources=np.array(
                [data.names.index(x.lender) if x else -1 for x in owed], np.int64
            ),
            corners=np.array([x.corner if x else 0.0 for x in owed]),
            noise_slots=varied,
            **noise._asdict(),
            free=self.free,
            limits=self.limits,
            constraints=ties,
            constraint_values=constraint_values,
            prior_recipes=measured,
            prior_settings=measurements,
            gamma=1 - self.dof / data.count,
        )
