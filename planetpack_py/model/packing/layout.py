"""Packing a model and its data for the kernels, and unpacking what they return."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from itertools import permutations

import numpy as np

from planetpack_py.errors import PlanetPackError, unknown
from planetpack_py.kernels.fitting.problem import Problem
from planetpack_py.kernels.noise.white import shared_part
from planetpack_py.kernels.orbits.charts import (
    HIGHEST_ECCENTRICITY,
)
from planetpack_py.model.constraints.elimination import Constraints
from planetpack_py.model.constraints.evaluation import evaluate
from planetpack_py.model.data.datasets import INDICATOR, Data
from planetpack_py.model.data.points import PointMap
from planetpack_py.model.model import Model
from planetpack_py.model.noise.packing import pack_noise, solver_of
from planetpack_py.model.noise.white import (
    NOISE_KINDS,
    WHITE_PARAMETERS,
    harmonic_variance,
)
from planetpack_py.model.observables.indicator import with_indicators
from planetpack_py.model.packing.blocks import (
    block_rows,
    block_table,
    blocks_of,
    declared_columns,
    declared_slots,
    gammas_of,
    linear_basis,
)
from planetpack_py.model.packing.charts import COMPONENTS, SHAPERS, chart_of
from planetpack_py.model.packing.shared_jitter import shared_jitters, undeterminable
from planetpack_py.model.packing.starting_vector import starting_vector
from planetpack_py.model.packing.table import (
    parameter_table,
    primary_starts,
    slot_map,
)
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.kinds import Range, Role
from planetpack_py.model.parameters.parameter import Parameter, same_value
from planetpack_py.model.parameters.slots import within
from planetpack_py.model.priors.in_fits import apply_priors, packed
from planetpack_py.model.priors.stated import stated_priors


class Layout:
    """A model and its data as the kernels see them.

    `theta` is the parameter vector, `slots` says what each place in it holds, and `problem` has
    the data and says what may vary. `data` has any activity indicators as datasets of their own.
    """

    def __init__(
        self,
        data: Data,
        model: Model,
        charts: Mapping[str, int] | None = None,
        profiled: Collection[str] = (),
    ) -> None:
        """A planet named in `charts` is a trial signal: it gets that chart, and has no priors.

        Parameters that are fixed only to be `profiled` keep their priors.
        """
        data.require()
        data = with_indicators(data, model.processes)
        charts = charts or {}
        self.data = data
        self.model = model
        self.points = PointMap(data)
        self.slots = slot_map(model, data)
        self.charts = [charts.get(name, chart_of(model, name)) for name in model.planets]
        self.orbits = self.slots.for_kernels(self.charts)
        self.parameters = parameter_table(model, data, self.charts, self.slots)
        self.primary = [name for name, _ in primary_starts(model, data)]  # those that it stores
        self.solver = solver_of(model.processes)
        if self.solver and data.count > self.solver.most_points:
            raise PlanetPackError(
                f"the exact kernel takes at most {self.solver.most_points:,} points, and there are "
                f"{data.count:,}; use 'gp esp', which is close to it and has no limit"
            )
        self.shared_jitters = shared_jitters(data, model)
        self.jitterless = undeterminable(data, model, self.shared_jitters)
        stored = {name: self.parameters[name] for name in self.primary}
        self.theta, self.limits = starting_vector(
            data, model, self.slots, self.charts, stored, self.shared_jitters
        )
        stated = stated_priors(model.without_fixed(profiled), self.parameters).items()
        self.priors = {x: prior for x, prior in stated if self.parameters[x].owner not in charts}
        self.prior_terms = apply_priors(self.priors, self.parameters, self.theta, self.limits)
        self.constraints = self._constrain()
        recipes, values = self.constraints.eliminate(self.theta, self.limits, self.orbits)
        taken = {*self.constraints.held, *recipes[:, -1].tolist()}
        self.free = np.array([x for x in range(self.slots.size) if x not in taken], np.int64)
        self.dof = int(np.count_nonzero(self.free < self.slots.curve.stop))  # free in the curve
        self.blocks = blocks_of(data, model, self.slots)
        self.problem = self._problem(recipes, values)

    @property
    def gamma(self) -> float:
        """The velocities' 1 - d/N, which corrects their fitted noise: Baluev 2013, eq. 8."""
        return float(self.problem.gammas[0])

    def free_in(self, *parts: range) -> np.ndarray:
        """The free slots that lie in these parts of the slot map."""
        return self.free[within(self.free, *parts)]

    @property
    def costly_noise(self) -> bool:
        """Whether refitting it costs far more than refitting the curve."""
        return bool(self.solver and not self.solver.quick)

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
        """The loaded points that the curve's free parameters leave over."""
        if not self.data.has_indicators:
            return self.data.count - self.dof
        quantities = {x.quantity for x in self.data.of_kinds(INDICATOR)}
        free = {*self.free_in(self.slots.linear).tolist()}
        of_indicators = sum(
            x.quantity in quantities and x.slots[0] in free for x in self.parameters.values()
        )
        return self.data.loaded.count - self.dof + of_indicators

    def allowed(self, name: str) -> Range:
        """A parameter's own range, or its prior's."""
        prior = self.priors.get(name)
        return Range(prior.low, prior.high) if prior else self.parameter(name).kind.allowed

    def require_freedom(self) -> None:
        """Refuse a model that has as many free curve parameters as its data have points."""
        if self.spare <= 0:
            count = self.data.loaded.count
            raise PlanetPackError(
                f"that needs {count - self.spare} free curve parameters, and there are only "
                f"{count} points; fix or remove some, or load more data"
            )
        for block in self.blocks:
            if self.problem.gammas[block.datasets.start] <= 0:
                raise PlanetPackError(
                    f"the {block.observable.plural} have no more points than free parameters; "
                    "fix or remove some, or load more data"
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
            gamma = self.gamma if one.parameter.slots[0] in self.slots.curve else 1.0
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

    def _constrain(self) -> Constraints:
        model, constraints = self.model, Constraints({self.slots.star_mass: "the star's mass"})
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
        orbit = self.slots.orbit(planet)
        fixed = self.model.fixed_of(planet)
        if fixed.get(kinds.ECCENTRICITY) == 0:
            constraints.hold(orbit.omega, kinds.ECCENTRICITY.of(planet))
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
            other = orbit.omega if kinds.E_COS in given else orbit.eccentricity
            room = 0.99 * math.sqrt(HIGHEST_ECCENTRICITY**2 - fixed[given.pop()] ** 2)
            self.theta[other] = np.clip(self.theta[other], -room, room)

    def _constrain_noise(self, constraints: Constraints) -> None:
        model = self.model
        for process in model.processes:
            amplitudes = process.amplitudes(self.data)
            if all(model.fixed.get(x.name) == 0 for x in amplitudes):
                for name in (x.name for x in process.shape() if x.name not in model.fixed):
                    constraints.hold(self.parameters[name].slots[0], amplitudes[0].name)
        for slot, name in zip(self.slots.white, self.data.names, strict=True):
            if model.noise[name] == "fixed" or name in self.jitterless:
                constraints.hold(slot, name)
                self.theta[slot] = model.noise[name] == "multiplicative"
        for name, loan in self.shared_jitters.items():
            slot, kind = self.slots.white_of(name), WHITE_PARAMETERS[model.noise[name]][0]
            whole = model.values[kind.of(name)] ** (2 if kind is kinds.SCALE else 1)
            borrowed, _ = shared_part(self.theta[self.slots.white_of(loan.lender)], loan.corner)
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

    def _problem(self, constraints: np.ndarray, constraint_values: np.ndarray) -> Problem:
        data, model, slots, points = self.data, self.model, self.slots, self.points
        sharing = self.shared_jitters
        varied = sorted({*self.free[self.dof :], *map(slots.white_of, sharing)})
        # An excess over a shared jitter is never negative, so it needs no regularizing.
        white = [
            "additive" if x in sharing and model.noise[x] == "regularized" else model.noise[x]
            for x in data.names
        ]
        sources = [data.names.index(sharing[x].lender) if x in sharing else -1 for x in data.names]
        noise = pack_noise(
            data, points, model.processes, slots.processes.start, len(varied), self.solver
        )
        prior_recipes, prior_settings = packed(self.prior_terms)
        return Problem(
            points=data.count,
            time=points.pack(data.time - model.epoch),
            values=points.pack(data.values),
            variance=points.pack(data.error**2, 1.0),
            columns=points.pack(declared_columns(self.blocks, data)),
            ranges=points.ranges,
            basis=points.pack(linear_basis(data, model)),
            blocks=block_table(self.blocks, points, slots),
            block_rows=block_rows(self.blocks, slots),
            declared_slots=declared_slots(self.blocks, data, model, self.parameters),
            gammas=gammas_of(self.blocks, self.free),
            charts=self.orbits.charts,
            interacting=self.orbits.interacting,
            coplanar=model.coplanar,
            curve_slots=slots.curve.stop,
            noise_kinds=np.array([NOISE_KINDS.index(kind) for kind in white], np.int64),
            harmonic_variance=np.array([harmonic_variance(dataset) for dataset in data]),
            jitter_sources=np.array(sources, np.int64),
            corners=np.array([sharing[x].corner if x in sharing else 0.0 for x in data.names]),
            noise_slots=np.array(varied, np.int64),
            **noise._asdict(),
            free=self.free,
            limits=self.limits,
            constraints=constraints,
            constraint_values=constraint_values,
            prior_recipes=prior_recipes,
            prior_settings=prior_settings,
        )
