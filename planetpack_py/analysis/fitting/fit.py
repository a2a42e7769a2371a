"""A model evaluated on its data, with its likelihood, residuals and errors; and the local fit.

ln L~ is the modified log-likelihood of Baluev 2013, eq. 8, in which chi^2 is divided by gamma = 1 -
d/N for d free parameters of the curve and N points. Z~ is the likelihood-ratio statistic of its eq.
14. A "root" of a covariance is a matrix R with R R^T equal to it.
"""

import copy
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from planetpack_py.analysis.fitting.covariance import Noise
from planetpack_py.analysis.fitting.local_maximum import (
    BUDGET,
    CLOSE,
    CRUDE,
    ROUGH,
    Likelihood,
    Maximum,
    maximise,
    tolerance,
)
from planetpack_py.analysis.fitting.small_samples import FittedWeights
from planetpack_py.analysis.fitting.statistics import likelihood_ratio
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.workers import ALONE, Workers
from planetpack_py.kernels.fitting.constraints import ELIMINATED
from planetpack_py.kernels.fitting.problem import INFLATION, SQUARED_SCALE, with_gamma
from planetpack_py.kernels.noise.covariance import Covariance
from planetpack_py.kernels.noise.residual_law import log_density, weight_term
from planetpack_py.kernels.noise.white import REGULARIZED
from planetpack_py.kernels.orbits.charts import HIGHEST_ECCENTRICITY
from planetpack_py.kernels.rounding import TINY
from planetpack_py.model.data.datasets import VELOCITY, Data
from planetpack_py.model.editing.constraining import off_saddles
from planetpack_py.model.findings import Finding
from planetpack_py.model.model import Model
from planetpack_py.model.packing.layout import Layout
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.kinds import Role
from planetpack_py.model.parameters.parameter import Parameter, same_value

_CONVERGED = 1e-4  # the rise in ln L~ that is left at a seventieth of an error from the maximum
_NO_INFORMATION = 1e-140  # a root of the Fisher matrix's diagonal whose square would underflow
_NULL_EIGENVALUE = 1e-14  # an eigenvalue of a correlation matrix that is rounding
_CANCELLED = 1e-10  # of its terms: a slope that a constraint has cancelled but for rounding
# A parameter is undetermined if its slope along the Fisher matrix's null space is more than this
# fraction of its slope along the other directions.
_LEAK = 1e-4
_LAST_DIGIT = 1e-15  # a relative error that only says that the value cannot move
_ON_BOUND = 1e-9  # relative; a stored value comes back into theta only to rounding
_MASS_STEP = 1e-5  # relative: a central difference well clear of an integration's rounding
_NEAR_ONE = 1e-4  # e's bound is a circle in the Cartesian chart, which steps only approach


@dataclass(frozen=True)
class Estimate:
    """A parameter's fitted value and its error."""

    value: float  # in the parameter's unit
    error: float  # one standard deviation; infinite where the data do not determine it
    fixed: bool  # by the user, or because it follows from parameters that are fixed
    parameter: Parameter
    # The degrees of freedom of Student's t for the value's distance from the truth, in errors.
    error_dof: float = math.inf

    @property
    def unit(self) -> str:
        """The unit of the value and the error, as reports print it."""
        return self.parameter.unit


class _Propagated(NamedTuple):
    """The errors of theta, propagated linearly to some parameters."""

    values: np.ndarray  # (names,)
    root: np.ndarray  # (names, k + 1) of their covariance; the last column is the star's mass's
    undetermined: np.ndarray  # (names,) whether the data leave it free
    rigid: np.ndarray  # (names,) whether no free slot moves it


class Fit:
    """A model evaluated on its data at the model's stored values. It does not move them.

    Everything here follows from the stored model, so a reopened session gives the same bits. Its
    `data`, and each of its arrays of N points, have any indicators after the velocities.

    - `theta`: (slots,) the parameter vector.
    - `loglik`: what a fit maximises, which is ln L~ plus the terms of any normal priors. Reports
      give `likelihood`, which leaves those out.
    - `dof`: the number of free parameters of the curve, which leaves out those of the noise.
    - `converged`: whether the values are at a local maximum.
    - `notes`: remarks for the report on how the fit was found.
    """

    def __init__(self, data: Data, model: Model, workers: Workers = ALONE) -> None:
        self.model = model
        self.layout = Layout(data, model)
        self.data = self.layout.data
        self.layout.require_freedom()
        self._evaluation = maximise(self.layout, workers, budget=1)
        if not math.isfinite(self._evaluation.loglik):
            if model.interacting:
                raise PlanetPackError(
                    "the planets meet within the data's span; set other elements, "
                    "or 'dynamics keplerian'"
                )
            raise PlanetPackError(
                "the likelihood overflows at these values; set others, or check the data's units"
            )
        self.loglik = self._evaluation.loglik
        self.dof = self.layout.dof
        self.theta = self._evaluation.theta
        self._remaining = self._left_to_gain(workers)
        self.converged = 0 <= self._remaining < max(_CONVERGED, ROUGH * tolerance(self.layout))
        self.converged &= not model.pending and off_saddles(data, model) is model
        self.notes: tuple[str, ...] = ()

    def _left_to_gain(self, workers: Workers) -> float:
        """The rise in ln L~ that the quadratic model still predicts.

        A regularized jitter at zero is on a kink, so both of its sides are looked at.
        """
        layout = self.layout
        theta = self.theta.copy()
        white = theta[layout.slots.white.start : layout.slots.white.stop]
        on_kink = (white == 0) & (layout.problem.noise_kinds == REGULARIZED)
        if not (on_kink.any() and self._evaluation.remaining >= 0):
            return self._evaluation.remaining
        white[on_kink] *= -1
        other_side = maximise(layout, workers, theta=theta, budget=1)
        return max(self._evaluation.remaining, other_side.remaining)

    def with_findings(self, findings: Mapping[str, Finding]) -> "Fit":
        """A copy of this fit whose model also records these findings."""
        annotated = copy.copy(self)
        annotated.model = replace(self.model, findings={**self.model.findings, **findings})
        return annotated

    @property
    def at_maximum(self) -> bool:
        """Whether this is so close to the maximum that a refit would change only last digits."""
        return self.converged and self._remaining < CLOSE * tolerance(self.layout)

    @cached_property
    def noise_is_fitted(self) -> bool:
        """Whether the white noise or a Gaussian process has a free parameter, not counting nu."""
        free_noise = self.layout.free[self.dof :].tolist()
        return any(slot not in self.layout.slots.tails for slot in free_noise)

    @property
    def has_gaussian_tails(self) -> bool:
        """Whether a free nu has run to the top of its range, where Student's t is Gaussian."""
        name = kinds.NU.key
        is_free = self.model.student and name not in self.model.fixed
        return is_free and same_value(self.model.values[name], kinds.NU.allowed.high)

    def ratio(self, small: tuple[Any, int], large: tuple[Any, int]) -> Any:
        """Z~ between two models with this one's noise, each given as its ln L~ and its dof.

        Eq. 14 counts on the fitted noise to absorb the change in gamma. Where no noise is fitted
        nothing does, and the statistic is half the fall in chi^2: Baluev 2015, eq. 4.
        """
        small_loglik, small_dof = small
        large_loglik, large_dof = large
        count = self.data.count
        if self.noise_is_fitted:
            return likelihood_ratio(large_loglik - small_loglik, count, small_dof, large_dof)
        perfect = self.noise.log_normalisation  # ln L~ at chi^2 = 0
        if self.model.student:  # the same to first order in the change of gamma
            perfect += self._weight_terms.sum()
        large_term = (1 - large_dof / count) * (large_loglik - perfect)
        small_term = (1 - small_dof / count) * (small_loglik - perfect)
        return large_term - small_term

    def gain(self, loglik: Any, dof: int) -> Any:
        """Z~ of a larger model, with this ln L~ and dof, over this one."""
        return self.ratio((self.loglik, self.dof), (loglik, dof))

    def loss(self, loglik: Any, dof: int) -> Any:
        """Z~ of this model over a smaller one, with this ln L~ and dof."""
        return self.ratio((loglik, dof), (self.loglik, self.dof))

    @property
    def likelihood(self) -> float:
        """ln L~ of the data alone, without the terms of any normal priors."""
        return self.loglik - float(self.layout.log_prior(self.theta[None])[0])

    @property
    def residuals(self) -> np.ndarray:
        """(N,) the data less the curve. They still hold any correlated noise."""
        return self.layout.points.unpack(self._evaluation.work.noise.residual)

    @property
    def velocity_residuals(self) -> np.ndarray:
        """The residuals of the velocities alone, in m/s."""
        return self.residuals[: self.data.velocities.count]

    @property
    def scatter(self) -> float:
        """The likelihood expressed as a typical residual, in m/s: Baluev 2013, eq. 9.

        It is NaN where other kinds of data bring other units.
        """
        if self.data.kinds != (VELOCITY,):
            return math.nan
        return float(np.exp(-self.likelihood / self.data.count)) / math.sqrt(2 * math.pi * math.e)

    @property
    def rms(self) -> float:
        """The unweighted root mean square of the velocities' residuals, in m/s; else NaN."""
        residuals = self.velocity_residuals
        return float(np.sqrt(np.mean(residuals**2))) if residuals.size else math.nan

    @cached_property
    def noise(self) -> Noise:
        """The noise's factorised covariance at the fitted values, with any `weights` in it."""
        return Noise.factored(self.layout, self._evaluation.work)

    @property
    def weights(self) -> np.ndarray:
        """(N,) what Student's t divides each white variance by; ones under Gaussian noise."""
        if not self.model.student:
            return np.ones(self.data.count)
        return 1 / self.layout.points.unpack(self._evaluation.work.student[INFLATION])

    @property
    def white_scale(self) -> np.ndarray:
        """(N,) each point's error with its jitter, and without its weight."""
        if not self.model.student:
            return np.sqrt(self.noise.white_variance)
        return np.sqrt(self.layout.points.unpack(self._evaluation.work.student[SQUARED_SCALE]))

    @property
    def _weight_terms(self) -> np.ndarray:
        """(N,) what Student's t adds to each term of the reweighted Gaussian's ln L~."""
        weights = self.weights
        return weight_term(self.model.values[kinds.NU.key], weights - 1 - np.log(weights), 1)

    @property
    def plain_loglik(self) -> float:
        """The log-likelihood of the data alone, with gamma = 1."""
        if not self.model.student:
            return self.noise.log_likelihood(self.residuals)
        layout = Layout(self.data, replace(self.model, priors={}))
        return Likelihood(layout, ALONE, with_gamma(layout.problem, 1.0)).value(layout.theta)

    @property
    def covariance(self) -> Covariance:
        """The noise model in the form that its compiled solver takes."""
        return self._evaluation.work.noise

    @cached_property
    def correlated_part(self) -> np.ndarray:
        """The expected correlated noise at each point, given all the residuals."""
        if not self.noise.correlated:
            return np.zeros(self.data.count)
        return self.residuals - self.noise.white_variance * self.noise.solve(self.residuals)

    @cached_property
    def point_logliks(self) -> np.ndarray:
        """(N,) the terms of ln L~; under correlated noise, each given the points before it."""
        gamma = self.layout.problem.gammas[self.data.index]
        chi_squared = self.noise.whiten(self.residuals) ** 2 / gamma
        gaussian = log_density(np.log(self.noise.weight), chi_squared, 1)
        return gaussian + self._weight_terms if self.model.student else gaussian

    @cached_property
    def embedding(self) -> np.ndarray:
        """(slots, free) the derivative of each slot by each free one, through the constraints."""
        free = self.layout.free
        constraints = self.layout.problem.constraints
        matrix = np.eye(self.theta.size)[:, free]
        matrix[constraints[:, ELIMINATED]] = -self._evaluation.work.constraint_slopes[:, free]
        return matrix

    @cached_property
    def jacobian(self) -> np.ndarray:
        """(dof, N) the curve's derivatives by its free slots."""
        slots = self.layout.slots.curve.stop
        by_slot = self.layout.points.unpack(self._evaluation.work.rows[:slots])
        return self.embedding[:slots, : self.dof].T @ by_slot

    def _information(self) -> np.ndarray:
        """(free, free) the Fisher matrix from which the errors come.

        The fitted noise already allows for the curve's freedom, so gamma is taken out of the
        curve's part. Where the blocks' gammas differ, that needs another evaluation.
        """
        layout = self.layout
        free = np.ix_(layout.free, layout.free)
        if (layout.problem.gammas != layout.gamma).any():
            plain = with_gamma(layout.problem, 1.0)
            return maximise(layout, ALONE, plain, self.theta, budget=1).work.fisher[free]
        fisher = self._evaluation.work.fisher[free]
        fisher[: self.dof, : self.dof] *= layout.gamma
        return fisher

    @cached_property
    def _free_root(self) -> tuple[np.ndarray, np.ndarray]:
        """A root (free, k) of the free slots' covariance, and the undetermined directions.

        Those directions, (free, free - k), are the null space of the Fisher matrix.
        """
        # Derivatives that overflow say nothing, so their parameters are undetermined.
        fisher = self._information()
        fisher[~np.isfinite(fisher)] = 0
        scale = np.sqrt(np.diag(fisher))
        scale[~(scale > _NO_INFORMATION)] = 1.0
        values, vectors = np.linalg.eigh(fisher / np.outer(scale, scale))
        known = values > _NULL_EIGENVALUE
        vectors = vectors / scale[:, None]
        return vectors[:, known] / np.sqrt(values[known]), vectors[:, ~known]

    @property
    def covariance_root(self) -> np.ndarray:
        """(slots, k) R, with R R^T the covariance of theta."""
        return self.embedding @ self._free_root[0]

    @cached_property
    def curve_root(self) -> np.ndarray:
        """(k, N) how the curve moves along each column of `covariance_root`."""
        return self._free_root[0][: self.dof].T @ self.jacobian

    @cached_property
    def fitted_weights(self) -> FittedWeights:
        """The corrections for the uncertainty of the datasets' weights."""
        return FittedWeights.of(self.layout, self.curve_root * np.sqrt(self.noise.weight))

    @property
    def next_step(self) -> np.ndarray:
        """(k,) the Newton step to the curve's maximum, along each column of `covariance_root`."""
        slopes = self._evaluation.work.gradient[self.layout.free[: self.dof]]
        return self.layout.gamma * slopes @ self._free_root[0][: self.dof]

    def error_directions(self, names: list[str]) -> np.ndarray:
        """(names, k) how parameters move along each column of `covariance_root`, in errors."""
        root = self._propagate(names).root[:, :-1]
        return root / (np.linalg.norm(root, axis=1, keepdims=True) + TINY)

    @cached_property
    def _star_shift(self) -> np.ndarray:
        """How far theta moves, once it is refitted, for one error in the star's mass.

        The mass enters the curve through the planets' pull on each other, and through a fixed
        mass or semi-major axis, and through a companion's light.
        """
        layout = self.layout
        shift = np.eye(self.theta.size)[layout.slots.star_mass] * self.model.star_mass_error
        enters = self.model.interacting or layout.problem.constraints.size or layout.luminous
        if not (shift.any() and enters):
            return shift
        likelihood = Likelihood(layout)
        step = _MASS_STEP * self.theta[layout.slots.star_mass] / self.model.star_mass_error
        sides = []
        for sign in (1, -1):
            likelihood.value(self.theta + sign * step * shift)
            sides.append(np.append(likelihood.work.trial, likelihood.residuals))
        shift, change = np.split((sides[0] - sides[1]) / (2 * step), [shift.size])
        moving = np.flatnonzero(~self._on_bound[layout.free[: self.dof]])
        rows = self.noise.whiten(self.jacobian[moving])
        sizes = np.linalg.norm(rows, axis=1) + TINY
        refit = np.linalg.lstsq(rows.T / sizes, self.noise.whiten(change))[0]
        return shift + self.embedding[:, moving] @ (refit / sizes)

    @cached_property
    def _on_bound(self) -> np.ndarray:
        """(slots,) whether each slot is on its lower or its upper bound."""
        return np.abs(self.theta - self.layout.limits[:2]).min(0) <= _ON_BOUND * np.abs(self.theta)

    def _propagate(self, names: list[str]) -> _Propagated:
        """Propagate the errors to these parameters, or look them up once that is done for all."""
        if "estimates" in vars(self) and self.estimates.keys() >= {*names}:
            places = {name: k for k, name in enumerate(self.estimates)}
            rows = np.array([places[name] for name in names], np.int64)
            return _Propagated(*(x[rows] for x in self._propagated_to_all))
        table = self.layout.quantities(names, self.theta[None], self.model.fixed, True)[0]
        values = table[:, -1]
        slopes = table[:, :-1]
        singular = ~np.isfinite(slopes)
        slopes[singular] = 0
        by_free = slopes @ self.embedding
        by_free[np.abs(by_free) <= _CANCELLED * (np.abs(slopes) @ np.abs(self.embedding))] = 0
        free_root, null_space = self._free_root
        root = by_free @ free_root
        undetermined = (singular @ np.abs(self.embedding)).any(1)
        undetermined |= np.abs(by_free @ null_space).sum(1) > _LEAK * np.abs(root).sum(1)
        rigid = ~(by_free.any(1) | undetermined)
        by_star = slopes @ self._star_shift
        return _Propagated(values, np.column_stack((root, by_star)), undetermined, rigid)

    @cached_property
    def _propagated_to_all(self) -> _Propagated:
        return self._propagate(list(self.layout.parameters))

    def estimate(self, names: Iterable[str]) -> dict[str, Estimate]:
        """The value and error of each named parameter, primary or derived."""
        listed = list(names)
        if "estimates" in vars(self) and self.estimates.keys() >= {*listed}:
            return {name: self.estimates[name] for name in listed}
        return self._estimates_from(listed, self._propagate(listed))

    def _estimates_from(self, names: list[str], propagated: _Propagated) -> dict[str, Estimate]:
        values, root, undetermined, rigid = propagated
        variances = (root**2).sum(1)
        freedoms = self.fitted_weights.freedom(root[:, :-1], variances)
        variances += self.fitted_weights.added_variance(root[:, :-1])
        errors = np.where(undetermined, np.inf, np.sqrt(variances))
        rigid = rigid | (errors < _LAST_DIGIT * np.abs(values))
        errors[errors < _LAST_DIGIT * np.abs(values)] = 0
        table = {}
        for name, value, error, is_rigid, freedom in zip(
            names, values.tolist(), errors.tolist(), rigid.tolist(), freedoms.tolist(), strict=True
        ):
            fixed = name in self.model.fixed
            stored = self.model.values.get(name, math.nan)
            exact = self.model.fixed.get(name, stored if same_value(stored, value) else value)
            table[name] = Estimate(
                value=exact,
                error=0.0 if fixed else error,
                fixed=fixed or (is_rigid and not error),
                parameter=self.layout.parameters[name],
                error_dof=math.inf if fixed else freedom,
            )
        return table

    @cached_property
    def estimates(self) -> dict[str, Estimate]:
        """The value and error of every parameter that the model has."""
        return self._estimates_from(list(self.layout.parameters), self._propagated_to_all)

    def signal_size(self, planet: str) -> Estimate:
        """The size that says whether a planet is detected: K, or a0 if that is known better."""
        names = (kind.of(planet) for kind in (kinds.AMPLITUDE, kinds.PHOTOCENTRE))
        sizes = self.estimate(name for name in names if name in self.layout.parameters)
        return min(sizes.values(), key=lambda size: size.error / (size.value + TINY))

    @cached_property
    def varying(self) -> list[str]:
        """The primary parameters that the fit can move."""
        primary = self.estimate(self.layout.primary)
        return [
            name for name, x in primary.items() if not (x.fixed or self.shares_jitter(x.parameter))
        ]

    def shares_jitter(self, parameter: Parameter) -> bool:
        """Whether this is the white-noise parameter of a dataset that shares another's jitter."""
        return (
            parameter.kind.role is Role.WHITE_NOISE
            and parameter.owner in self.layout.shared_jitters
        )

    def correlations(self) -> np.ndarray:
        """The correlation matrix of the `varying` parameters; NaN for one that is undetermined."""
        _, root, undetermined, _ = self._propagate(self.varying)
        root[undetermined] = np.nan
        root /= np.linalg.norm(root, axis=1, keepdims=True)
        return np.clip(root @ root.T, -1, 1)

    @cached_property
    def bounded(self) -> list[str]:
        """The parameters that ended on a bound, but for a nu that only shows Gaussian tails."""
        layout = self.layout
        slots = {slot for slot in layout.free.tolist() if self._on_bound[slot]}
        slots -= {*map(layout.slots.white_of, layout.shared_jitters)}
        if self.has_gaussian_tails:
            slots -= {*layout.slots.tails}
        names = [name for name in layout.primary if layout.parameters[name].slots[0] in slots]
        for prior in layout.prior_terms:
            if prior.slack:  # a soft bound, at this distance from the centre
                distance = abs(self.estimates[prior.parameter.name].value - prior.centre)
                if distance > prior.slack - prior.error:
                    names.append(prior.parameter.name)
        for name in map(kinds.ECCENTRICITY.of, self.model.planets):
            near_one = self.model.values[name] > HIGHEST_ECCENTRICITY - _NEAR_ONE
            if near_one and name not in self.model.fixed:
                names.append(name)
        return list(dict.fromkeys(names))


def nearest_maximum(
    layout: Layout, workers: Workers, budget: int = BUDGET, slack: float = 1.0
) -> tuple[Model, Maximum]:
    """Maximise the likelihood from the layout's values. Returns the new model and the maximum.

    The search starts again in another chart when an eccentricity has moved to where that one is
    better. `budget` limits each search's evaluations, and `slack` multiplies its tolerance.
    """
    model = layout.model
    rounds = 2 if model.interacting else 4
    evaluations = min(budget, 60) if model.interacting else budget
    for _ in range(rounds):
        maximum = maximise(layout, workers, budget=evaluations, slack=slack)
        if not math.isfinite(maximum.loglik):
            break
        model = layout.unpack(maximum.theta)
        if budget < BUDGET or (maximum.converged and not layout.prior_terms):
            break
        charts = layout.charts
        layout = Layout(layout.data, model)
        if maximum.converged and charts == layout.charts:
            break
    return model, maximum


def local_fit(data: Data, model: Model, workers: Workers = ALONE, budget: int = BUDGET) -> Fit:
    """Fit the model to the local maximum of the likelihood that is nearest its present values.

    The linear terms, and the noise if it is cheap, are fitted first, as they may be far off.
    """
    return local_fit_of_layout(data, Layout(data, model), workers, budget)


def local_fit_of_layout(data: Data, layout: Layout, workers: Workers, budget: int = BUDGET) -> Fit:
    """`local_fit` of a model that is packed already. It changes the layout's theta."""
    layout.require_freedom()
    if not layout.model.interacting:
        cheap_noise = range(0) if layout.costly_noise else layout.slots.noise
        easy = layout.free_in(layout.slots.linear, cheap_noise)
        easy_problem = layout.problem._replace(free=easy)
        layout.theta = maximise(layout, workers, easy_problem, budget=6, slack=100 * CRUDE).theta
    else:
        layout = Layout(data, nearest_maximum(layout, workers, budget, ROUGH)[0])
    return Fit(data, nearest_maximum(layout, workers, budget)[0], workers)
