"""Packing a model and its data for the kernels, and unpacking what they return.

ln L~ is the modified log-likelihood: see analysis.fitting.fit.
"""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

import numpy as np

from planetpack_py.errors import PlanetPackError
from planetpack_py.kernels.fitting.constraints import ELIMINATED
from planetpack_py.kernels.fitting.problem import Problem
from planetpack_py.kernels.noise.white import shared_part
from planetpack_py.kernels.orbits.charts import HIGHEST_ECCENTRICITY
from planetpack_py.model.constraints.elimination import Constraints
from planetpack_py.model.constraints.evaluation import evaluate
from planetpack_py.model.data.datasets import INDICATOR, VELOCITY, Data
from planetpack_py.model.data.points import PointMap
from planetpack_py.model.model import Model
from planetpack_py.model.noise.packing import pack_noise, solver_of
from planetpack_py.model.noise.student import with_student_kernels
from planetpack_py.model.noise.white import NOISE_KINDS, WHITE_PARAMETERS, harmonic_variance
from planetpack_py.model.observables.indicator import with_indicators
from planetpack_py.model.observables.observable import STAR
from planetpack_py.model.packing.blocks import (
    block_rows,
    block_table,
    blocks_of,
    declared_columns,
    declared_slots,
    gammas_of,
    linear_basis,
    packed_times,
)
from planetpack_py.model.packing.charts import CARTESIAN_KINDS, POLAR_KINDS, chart_of
from planetpack_py.model.packing.shared_jitter import shared_jitters, too_small_for_jitter
from planetpack_py.model.packing.starting_vector import LOWER, starting_vector
from planetpack_py.model.packing.table import (
    missing_parameter,
    parameter_table,
    primary_starts,
    slot_map,
)
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.kinds import Range, Role
from planetpack_py.model.parameters.parameter import Parameter, same_value
from planetpack_py.model.parameters.slots import within
from planetpack_py.model.priors.in_fits import apply_priors, pack_prior_terms
from planetpack_py.model.priors.stated import EVERY, stated_priors

# The parameters that change if an orbit is reflected in the plane of the sky.
_TURNED = (kinds.OMEGA, kinds.LONGITUDE, kinds.NODE, kinds.CONJUNCTION, *CARTESIAN_KINDS)


class Layout:
    """A model and its data as the kernels see them.

    - `data`: the data, with any activity indicators as datasets of their own.
    - `theta` (slots,): the parameter vector, which obeys the constraints and the priors' bounds.
    - `slots`: what each place in theta holds. `charts` and `orbits` say that of the planets.
    - `limits` (3, slots): each slot's lower bound, upper bound and longest step.
    - `parameters`: every parameter by name. `primary` names those that the model stores.
    - `priors`: the stated priors that apply, by name. `prior_terms` has those that add to ln L~.
    - `free`: the slots that a fit varies. The first `dof` of them belong to the curve.
    - `shared_jitters`, `jitterless`: the small datasets that share a jitter, and that have none.
    - `solver`: that of the correlated noise, or None if the noise is white.
    - `problem`: the packed data and all else that compiled code needs.
    """

    def __init__(
        self,
        data: Data,
        model: Model,
        charts: Mapping[str, int] | None = None,
        profiled: Collection[str] = (),
    ) -> None:
        """Pack a model, or refuse it if its fixed parameters or its noise are impossible.

        A planet named in `charts` is a trial signal: it gets that chart, and has no priors.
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
        self.primary = [name for name, _ in primary_starts(model, data)]
        self.solver = solver_of(model.processes)
        if self.solver and data.count > self.solver.most_points:
            raise PlanetPackError(
                f"the exact kernel takes at most {self.solver.most_points:,} points, and there are "
                f"{data.count:,}; use 'gp esp', which is close to it and has no limit"
            )
        self.shared_jitters = shared_jitters(data, model)
        self.jitterless = too_small_for_jitter(data, model, self.shared_jitters)
        stored = {name: self.parameters[name] for name in self.primary}
        self.theta, self.limits = starting_vector(
            data, model, self.slots, self.charts, stored, self.shared_jitters
        )
        stated = stated_priors(model.without_fixed(profiled), self.parameters).items()
        self.priors = {x: prior for x, prior in stated if self.parameters[x].owner not in charts}
        self.prior_terms = apply_priors(self.priors, self.parameters, self.theta, self.limits)
        self.constraints = self._constrain()
        if self.luminous and not model.star_mass:
            raise PlanetPackError(
                f"{self.luminous[0]} needs the star's mass; give it with 'star mass='"
            )
        recipes, values = self.constraints.eliminate(self.theta, self.limits, self.orbits)
        taken = {*self.constraints.fixed_slots, *recipes[:, ELIMINATED].tolist()}
        self.free = np.array([x for x in range(self.slots.size) if x not in taken], np.int64)
        self.dof = int(np.count_nonzero(self.free < self.slots.curve.stop))
        self.blocks = blocks_of(data, model, self.slots)
        self.problem = self._problem(recipes, values)
        if model.student:
            self.problem = with_student_kernels(self.problem, self.solver)

    @property
    def gamma(self) -> float:
        """The velocities' 1 - d/N, which corrects their fitted noise: Baluev 2013, eq. 8."""
        return float(self.problem.gammas[0])

    def free_in(self, *parts: range) -> np.ndarray:
        """The free slots that lie in these parts of the slot map."""
        return self.free[within(self.free, *parts)]

    @property
    def costly_noise(self) -> bool:
        """Whether refitting the noise costs far more than refitting the curve."""
        return bool(self.solver and not self.solver.quick)

    @property
    def has_several_gammas(self) -> bool:
        """Whether kinds of data were loaded that each correct their noise in their own way."""
        return len(self.data.loaded.kinds) > 1

    @property
    def is_series(self) -> np.ndarray:
        """(N,) whether each point is of a time series, and not of a catalogue's row."""
        series = (x.observable.name for x in self.blocks if not x.observable.catalogue_points)
        return self.data.is_of(*series)

    @property
    def luminous(self) -> list[str]:
        """The flux ratios that are not fixed at zero. Through them the curve needs the masses."""
        names = map(kinds.FLUX_RATIO.of, self.model.planets)
        return [x for x in names if x in self.parameters and self.model.fixed.get(x) != 0]

    @property
    def measures_planes(self) -> bool:
        """Whether the data give each Keplerian planet an inclination and a node."""
        return kinds.PARALLAX.of(STAR) in self.parameters

    def has_ambiguous_node(self, planet: str) -> bool:
        """Whether nothing tells an orbit from that with omega, lambda and the node turned by 180.

        Only velocities say which of the two nodes is the one at which the star recedes.
        """
        if not self.measures_planes or VELOCITY in self.data.kinds:
            return False
        stated = {*self.model.fixed, *self.model.priors}
        return not any(x.of(owner) in stated for x in _TURNED for owner in (planet, EVERY))

    def parameter(self, name: str) -> Parameter:
        """The parameter of this name. An unknown name is an error for the user."""
        if name not in self.parameters:
            raise missing_parameter(self.model, name, self.parameters)
        return self.parameters[name]

    @property
    def residual_dof(self) -> int:
        """The residual degrees of freedom: loaded points less the curve's free parameters.

        Neither the indicators' points nor their linear terms are counted.
        """
        if not self.data.has_indicators:
            return self.data.count - self.dof
        quantities = {x.quantity for x in self.data.of_kinds(INDICATOR)}
        free = {*self.free_in(self.slots.linear).tolist()}
        of_indicators = sum(
            x.quantity in quantities and x.slots[0] in free for x in self.parameters.values()
        )
        return self.data.loaded.count - self.dof + of_indicators

    def allowed(self, name: str) -> Range:
        """The range of a parameter's prior if it has one, and otherwise that of its kind."""
        prior = self.priors.get(name)
        return Range(prior.low, prior.high) if prior else self.parameter(name).kind.allowed

    def require_freedom(self) -> None:
        """Refuse a model that has as many free curve parameters as its data have points."""
        if self.residual_dof <= 0:
            count = self.data.loaded.count
            raise PlanetPackError(
                f"that needs {count - self.residual_dof} free curve parameters, and there are only "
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
        """The named parameters' values in users' units, at each row of thetas (points, slots).

        The result is (points, names, 1). With `slopes` it is (points, names, slots + 1): the
        gradient by theta, and then the value. An angle or a time is given in the cycle closest to
        near[name]; by default, from 0 to 360 degrees or around the epoch.
        """
        table = {name: self.parameter(name) for name in names}
        cycles = [
            near.get(name, 180 if parameter.kind.unit == "deg" else parameter.origin)
            for name, parameter in table.items()
        ]
        return evaluate(
            list(table.values()), cycles, np.ascontiguousarray(thetas), self.orbits, slopes
        )

    def prior_term_values(self, thetas: np.ndarray, slopes: bool = False) -> np.ndarray:
        """The values of the prior terms' parameters, in the shape that `quantities` gives."""
        parameters = [term.parameter for term in self.prior_terms]
        centres = [term.centre for term in self.prior_terms]
        return evaluate(parameters, centres, np.ascontiguousarray(thetas), self.orbits, slopes)

    def log_prior(self, thetas: np.ndarray) -> np.ndarray:
        """(points,) what the normal priors and soft bounds add to ln L~, at each row of thetas.

        A term on a parameter of the curve is divided by gamma, as the data's chi-square is.
        """
        total = np.zeros(len(thetas))
        if not self.prior_terms:
            return total
        for term, values in zip(
            self.prior_terms, self.prior_term_values(thetas)[..., 0].T, strict=True
        ):
            gamma = self.gamma if term.parameter.slots[0] in self.slots.curve else 1.0
            excess = np.maximum(np.abs(values - term.centre) - term.slack, 0)
            total -= (excess / term.error) ** 2 / (2 * gamma)
        return total

    def value(self, name: str) -> float:
        """A parameter's value at this layout's own theta, in the cycle that the user gave."""
        return float(self.quantities([name], self.theta[None], self.model.cycles)[0, 0, 0])

    def theta_with_noise_of(self, model: Model) -> np.ndarray:
        """The theta of a model that differs from this one only in the values of its noise."""
        stored = {name: self.parameters[name] for name in self.primary}
        other, limits = starting_vector(
            self.data, model, self.slots, self.charts, stored, self.shared_jitters
        )
        apply_priors(self.priors, self.parameters, other, limits)
        theta = self.theta.copy()
        theta[self.free[self.dof :]] = other[self.free[self.dof :]]
        return theta

    def unpack(self, theta: np.ndarray) -> Model:
        """The model with its values taken from theta. Fixed ones stay exactly as given."""
        numbers = self.quantities(self.primary, theta[None], {})[0, :, 0].tolist()
        values = dict(zip(self.primary, numbers, strict=True))
        exact = {name: value for name, value in self.model.fixed.items() if name in values}
        return replace(self.model, values=values | exact)

    def _constrain(self) -> Constraints:
        """Gather all that is fixed, by the user or of necessity, and set those slots of theta."""
        model = self.model
        constraints = Constraints({self.slots.star_mass: "the star's mass"})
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
            constraints.fix_slot(self.parameters[nodes[0]].slots[0], nodes[0])
        self._constrain_noise(constraints)
        return constraints

    def _constrain_shape(self, planet: str, constraints: Constraints) -> None:
        """Fix omega in a circular orbit, and keep e under 1 if a component of it is fixed."""
        orbit = self.slots.orbit(planet)
        fixed = self.model.fixed_of(planet)
        if fixed.get(kinds.ECCENTRICITY) == 0:
            constraints.fix_slot(orbit.omega, kinds.ECCENTRICITY.of(planet))
            if kinds.PERIASTRON in fixed:
                raise PlanetPackError(
                    f"a circular orbit has no {planet}.tp; fix {planet}.tc instead"
                )
        given = fixed.keys() & CARTESIAN_KINDS
        if math.hypot(*(fixed[kind] for kind in given)) > HIGHEST_ECCENTRICITY:
            raise PlanetPackError(
                f"{planet}.ecosw and {planet}.esinw make e reach 1; use smaller values"
            )
        if len(given) == 1 and not fixed.keys() & POLAR_KINDS:
            # The other component must start where the orbit is still bound.
            free_slot = orbit.omega if kinds.E_COS in given else orbit.eccentricity
            room = 0.99 * math.sqrt(HIGHEST_ECCENTRICITY**2 - fixed[given.pop()] ** 2)
            self.theta[free_slot] = np.clip(self.theta[free_slot], -room, room)

    def _constrain_noise(self, constraints: Constraints) -> None:
        """Fix the noise slots that the data cannot determine, and set each excess jitter."""
        model = self.model
        for process in model.processes:
            amplitudes = process.amplitudes(self.data)
            if all(model.fixed.get(x.name) == 0 for x in amplitudes):
                for name in (
                    x.name for x in process.kernel_parameters() if x.name not in model.fixed
                ):
                    constraints.fix_slot(self.parameters[name].slots[0], amplitudes[0].name)
        for slot, name in zip(self.slots.white, self.data.names, strict=True):
            if model.noise[name] == "fixed" or name in self.jitterless:
                constraints.fix_slot(slot, name)
                self.theta[slot] = 1.0 if model.noise[name] == "multiplicative" else 0.0
        for name, sharing in self.shared_jitters.items():
            slot = self.slots.white_of(name)
            if sharing.pooled:
                constraints.fix_slot(slot, sharing.source)
                continue
            kind = WHITE_PARAMETERS[model.noise[name]][0]
            total = model.values[kind.of(name)]
            if kind is kinds.SCALE:
                total = total**2
            shared, _ = shared_part(self.theta[self.slots.white_of(sharing.source)], sharing.corner)
            if total > shared and not same_value(total, shared):
                self.theta[slot] = total - shared

    def _check_noise(self, name: str, slot: int) -> None:
        """Refuse a fixed jitter or scale factor that is below the bound of its slot."""
        if self.theta[slot] < self.limits[LOWER, slot]:
            raise PlanetPackError(
                f"that {name} leaves some points almost no variance; "
                f"keep the squared value above {self.limits[LOWER, slot]:.4g}"
            )

    def _problem(self, constraints: np.ndarray, constraint_values: np.ndarray) -> Problem:
        data = self.data
        model = self.model
        slots = self.slots
        points = self.points
        sharing = self.shared_jitters
        varied = sorted({*self.free[self.dof :], *map(slots.white_of, sharing)} - {*slots.tails})
        # An excess over a shared jitter is never negative, so it needs no regularizing.
        white = [
            "additive" if x in sharing and model.noise[x] == "regularized" else model.noise[x]
            for x in data.names
        ]
        sources = [data.names.index(sharing[x].source) if x in sharing else -1 for x in data.names]
        noise = pack_noise(
            data, points, model.processes, slots.processes.start, len(varied), self.solver
        )
        prior_recipes, prior_settings = pack_prior_terms(self.prior_terms)
        return Problem(
            points=data.count,
            time=packed_times(data, points, model.epoch),
            values=points.pack(data.values),
            variance=points.pack(data.error**2, 1.0),
            columns=declared_columns(self.blocks, data, points),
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
