"""A model evaluated on its data: likelihood, residuals, errors and what to distrust."""

import copy
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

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
from planetpack_py.analysis.fitting.statistics import likelihood_ratio
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.workers import ALONE, Workers
from planetpack_py.kernels.fitting.problem import with_gamma
from planetpack_py.kernels.noise.covariance import Covariance
from planetpack_py.kernels.noise.residual_law import log_density
from planetpack_py.kernels.noise.white import REGULARIZED
from planetpack_py.kernels.orbits.charts import HIGHEST_ECCENTRICITY
from planetpack_py.kernels.rounding import TINY
from planetpack_py.model.data.datasets import VELOCITY, Data
from planetpack_py.model.editing.constraining import off_saddles
from planetpack_py.model.findings import Finding
from planetpack_py.model.model import Model
from planetpack_py.model.packing.layout import Layout
from planetpack_py.model.parameters.kinds import Role
from planetpack_py.model.parameters.parameter import Parameter, same_value

_CONVERGED = 1e-4  # the rise in ln L~ that is left at a seventieth of an error from the top
_NO_INFORMATION = 1e-140  # a root of the Fisher matrix's diagonal whose square would underflow
_SINGULAR = 1e-14  # an eigenvalue of a correlation matrix that is rounding
_CANCELLED = 1e-10  # of its terms: a slope that a constraint has cancelled but for rounding
_LEAK = 1e-4  # of its known part: more of a parameter than this along a blind direction loses it
_LAST_DIGIT = 1e-15  # a relative error that only says that the value cannot move
_ON_BOUND = 1e-9  # relative; a stored value comes back into theta only to rounding
_MASS_STEP = 1e-5  # relative: a central difference well clear of an integration's rounding
_NEAR_ONE = 1e-4  # e's bound is a circle in the Cartesian chart, which steps only approach


@dataclass(frozen=True)
class Estimate:
    value: float
    error: float  # infinite where the data do not determine it
    fixed: bool
    parameter: Parameter

    @property
    def unit(self) -> str:
        return self.parameter.unit


class Fit:
    """Everything here follows from the stored model, so a reopened session gives the same bits.

    Its data, and each of its rows of points, have any indicators after the velocities. Its `loglik`
    is what a fit maximises, and so counts normal priors; `likelihood` is what reports give.
    """

    def __init__(self, data: Data, model: Model, workers: Workers = ALONE) -> None:
        self.model, self.layout = model, Layout(data, model)
        self.data = self.layout.data
        self.layout.require_freedom()
        self._here = maximise(self.layout, workers, budget=1)
        if not math.isfinite(self._here.loglik):
            raise PlanetPackError(
                (
                    "the planets meet within the data's span; set other elements, "
                    "or 'dynamics keplerian'"
                )
                if model.interacting
                else (
                    "the likelihood overflows at these values; set others, "
                    "or check the data's units"
                )
            )
        self.loglik, self.dof, self.theta = self._here.loglik, self.layout.dof, self._here.theta
        self._remaining = self._left_to_gain(workers)
        self.converged = 0 <= self._remaining < max(_CONVERGED, ROUGH * tolerance(self.layout))
        self.converged &= not model.pending and off_saddles(data, model) is model
        self.notes: tuple[str, ...] = ()

    def _left_to_gain(self, workers: Workers) -> float:
        """On a kink, the likelihood may rise on the side that was not looked at."""
        layout, theta = self.layout, self.theta.copy()
        white = theta[layout.slots.white.start : layout.slots.white.stop]
        on_kink = (white == 0) & (layout.problem.noise_kinds == REGULARIZED)
        if not (on_kink.any() and self._here.remaining >= 0):
            return self._here.remaining
        white[on_kink] *= -1
        return max(self._here.remaining, maximise(layout, workers, theta=theta, budget=1).remaining)

    def with_findings(self, findings: Mapping[str, Finding]) -> "Fit":
        other = copy.copy(self)
        other.model = replace(self.model, findings={**self.model.findings, **findings})
        return other

    @property
    def at_top(self) -> bool:
        """So close to the maximum that another fit would only stir the last digits."""
        return self.converged and self._remaining < CLOSE * tolerance(self.layout)

    def ratio(self, small: tuple[Any, int], large: tuple[Any, int]) -> Any:
        """Z~ between two models with this one's noise, each given as its ln L~ and its dof.

        Eq. 14 counts on the fitted noise to absorb the change in gamma. Where no noise is fitted
        nothing does, and the statistic is half the fall in chi^2: Baluev 2015, eq. 4.
        """
        count = self.data.count
        if self.layout.free.size > self.dof:
            return likelihood_ratio(large[0] - small[0], count, small[1], large[1])
        perfect = self.noise.log_normalisation
        return (1 - large[1] / count) * (large[0] - perfect) - (1 - small[1] / count) * (
            small[0] - perfect
        )

    def gain(self, loglik: Any, dof: int) -> Any:
        """Z~ of a larger model over this one."""
        return self.ratio((self.loglik, self.dof), (loglik, dof))

    def loss(self, loglik: Any, dof: int) -> Any:
        """Z~ of this model over a smaller one."""
        return self.ratio((loglik, dof), (self.loglik, self.dof))

    @property
    def likelihood(self) -> float:
        return self.loglik - float(self.layout.log_prior(self.theta[None])[0])

    @property
    def residuals(self) -> np.ndarray:
        return self.layout.points.unpack(self._here.work.noise.residual)

    @property
    def velocity_residuals(self) -> np.ndarray:
        return self.residuals[: self.data.velocities.count]

    @property
    def scatter(self) -> float:
        """Baluev 2013, eq. 9. It has no meaning where other data bring other units."""
        if self.data.kinds != (VELOCITY,):
            return math.nan
        return float(np.exp(-self.likelihood / self.data.count)) / math.sqrt(2 * math.pi * math.e)

    @property
    def rms(self) -> float:
        return float(np.sqrt(np.mean(self.velocity_residuals**2)))

    @cached_property
    def noise(self) -> Noise:
        return Noise.factored(self.layout, self._here.work)

    @property
    def covariance(self) -> Covariance:
        """As the noise's solver has it."""
        return self._here.work.noise

    @cached_property
    def correlated_part(self) -> np.ndarray:
        """The expected correlated noise at each point, given all the residuals."""
        if not self.noise.correlated:
            return np.zeros(self.data.count)
        return self.residuals - self.noise.white_variance * self.noise.solve(self.residuals)

    @cached_property
    def point_logliks(self) -> np.ndarray:
        """The terms of ln L~; under correlated noise, each given the points before it."""
        gamma = self.layout.problem.gammas[self.data.index]
        chi_squared = self.noise.whiten(self.residuals) ** 2 / gamma
        return log_density(np.log(self.noise.weight), chi_squared, 1)

    @cached_property
    def embedding(self) -> np.ndarray:
        """(slots, free) how each slot moves with the free ones."""
        free, ties = self.layout.free, self.layout.problem.constraints
        matrix = np.eye(self.theta.size)[:, free]
        matrix[ties[:, -1]] = -self._here.work.constraint_slopes[:, free]
        return matrix

    @cached_property
    def jacobian(self) -> np.ndarray:
        """(dof, N) the curve's derivatives by its free slots."""
        slots = self.layout.slots.curve.stop
        return self.embedding[:slots, : self.dof].T @ self.layout.points.unpack(
            self._here.work.rows[:slots]
        )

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
        fisher = self._here.work.fisher[free]
        fisher[: self.dof, : self.dof] *= layout.gamma
        return fisher

    @cached_property
    def _spread(self) -> tuple[np.ndarray, np.ndarray]:
        """A square root of the free slots' covariance, and the directions that have none."""
        fisher = self._information()
        scale = np.sqrt(np.diag(fisher))
        scale[~(scale > _NO_INFORMATION)] = 1.0
        values, vectors = np.linalg.eigh(fisher / np.outer(scale, scale))
        known, vectors = values > _SINGULAR, vectors / scale[:, None]
        return vectors[:, known] / np.sqrt(values[known]), vectors[:, ~known]

    @property
    def covariance_root(self) -> np.ndarray:
        """(slots, k) R, with R R^T the covariance of theta."""
        return self.embedding @ self._spread[0]

    @cached_property
    def curve_root(self) -> np.ndarray:
        """(k, N) how the curve moves along each column of `covariance_root`."""
        return self._spread[0][: self.dof].T @ self.jacobian

    @property
    def next_step(self) -> np.ndarray:
        """(k,) how far the curve's maximum is along each of those columns."""
        slopes = self._here.work.gradient[self.layout.free[: self.dof]]
        return self.layout.gamma * slopes @ self._spread[0][: self.dof]

    def error_directions(self, names: list[str]) -> np.ndarray:
        """(names, k) likewise for parameters, in units of their errors."""
        root = self._propagate(names)[1][:, :-1]
        return root / (np.linalg.norm(root, axis=1, keepdims=True) + TINY)

    @cached_property
    def _star_shift(self) -> np.ndarray:
        """How far theta moves, once it is refitted, for one error in the star's mass.

        The mass enters the curve through the planets' pull on each other, and through a fixed
        mass or semi-major axis.
        """
        layout, shift = (
            self.layout,
            np.eye(self.theta.size)[self.layout.slots.star_mass] * self.model.star_mass_error,
        )
        if not (shift.any() and (self.model.interacting or layout.problem.constraints.size)):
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
        return np.abs(self.theta - self.layout.limits[:2]).min(0) <= _ON_BOUND * np.abs(self.theta)

    def _propagate(self, names: list[str]) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Values, a root of their covariance, and which are undetermined and which cannot move."""
        found = self.layout.quantities(names, self.theta[None], self.model.fixed, True)[0]
        slopes, singular = found[:, :-1], ~np.isfinite(found[:, :-1])
        slopes[singular] = 0
        moves = slopes @ self.embedding
        moves[np.abs(moves) <= _CANCELLED * (np.abs(slopes) @ np.abs(self.embedding))] = 0
        root, blind = self._spread
        lost = (singular @ np.abs(self.embedding)).any(1)
        lost |= np.abs(moves @ blind).sum(1) > _LEAK * np.abs(moves @ root).sum(1)
        by_star = slopes @ self._star_shift
        return found[:, -1], np.column_stack((moves @ root, by_star)), lost, ~(moves.any(1) | lost)

    def estimate(self, names: Iterable[str]) -> dict[str, Estimate]:
        listed = list(names)
        if "estimates" in vars(self) and self.estimates.keys() >= {*listed}:
            return {name: self.estimates[name] for name in listed}
        values, root, lost, rigid = self._propagate(listed)
        errors = np.where(lost, np.inf, np.sqrt((root**2).sum(1)))
        rigid |= errors < _LAST_DIGIT * np.abs(values)
        errors[errors < _LAST_DIGIT * np.abs(values)] = 0
        table = {}
        for name, value, error, held in zip(
            listed, values.tolist(), errors.tolist(), rigid.tolist(), strict=True
        ):
            fixed, stored = name in self.model.fixed, self.model.values.get(name, math.nan)
            exact = self.model.fixed.get(name, stored if same_value(stored, value) else value)
            table[name] = Estimate(
                exact,
                0.0 if fixed else error,
                fixed or (held and not error),
                self.layout.parameters[name],
            )
        return table

    @cached_property
    def estimates(self) -> dict[str, Estimate]:
        return self.estimate(self.layout.parameters)

    @cached_property
    def varying(self) -> list[str]:
        """The primary parameters that the fit can move."""
        found = self.estimate(self.layout.primary)
        return [name for name, x in found.items() if not (x.fixed or self.borrows(x.parameter))]

    def borrows(self, parameter: Parameter) -> bool:
        return (
            parameter.kind.role is Role.WHITE_NOISE
            and parameter.owner in self.layout.shared_jitters
        )

    def correlations(self) -> np.ndarray:
        """Between the varying parameters; NaN for one that is undetermined."""
        _, root, lost, _ = self._propagate(self.varying)
        root[lost] = np.nan
        root /= np.linalg.norm(root, axis=1, keepdims=True)
        return np.clip(root @ root.T, -1, 1)

    @cached_property
    def bounded(self) -> list[str]:
        """The parameters that ended on a bound."""
        layout = self.layout
        slots = {slot for slot in layout.free.tolist() if self._on_bound[slot]}
        slots -= {*map(layout.slots.white_of, layout.shared_jitters)}
        names = [name for name in layout.primary if layout.parameters[name].slots[0] in slots]
        near_one = [
            f"{x}.e"
            for x in self.model.planets
            if self.model.values[f"{x}.e"] > HIGHEST_ECCENTRICITY - _NEAR_ONE
        ]
        walls = [x for x in layout.prior_terms if x.slack]
        names += [
            x.parameter.name
            for x in walls
            if abs(self.estimates[x.parameter.name].value - x.centre) > x.slack - x.error
        ]
        return list(dict.fromkeys(names + [x for x in near_one if x not in self.model.fixed]))


def nearest_maximum(
    layout: Layout, workers: Workers, budget: int = BUDGET, slack: float = 1.0
) -> tuple[Model, Maximum]:
    """Climb, changing charts when an eccentricity has moved to where another is better."""
    model = layout.model
    for _ in range(2 if model.interacting else 4):
        maximum = maximise(
            layout, workers, budget=min(budget, 60) if model.interacting else budget, slack=slack
        )
        if not math.isfinite(maximum.loglik):
            break
        model = layout.unpack(maximum.theta)
        if budget < BUDGET or (maximum.converged and not layout.prior_terms):
            break
        charts, layout = layout.charts, Layout(layout.data, model)
        if maximum.converged and charts == layout.charts:
            break
    return model, maximum


def local_fit(data: Data, model: Model, workers: Workers = ALONE, budget: int = BUDGET) -> Fit:
    """The nearest maximum. The linear terms and cheap noise go first, as they may be far off."""
    layout = Layout(data, model)
    layout.require_freedom()
    if not model.interacting:
        cheap_noise = range(0) if layout.costly_noise else layout.slots.noise
        easy = layout.free_in(layout.slots.linear, cheap_noise)
        layout.theta = maximise(
            layout, workers, layout.problem._replace(free=easy), budget=6, slack=100 * CRUDE
        ).theta
    else:
        layout = Layout(data, nearest_maximum(layout, workers, budget, ROUGH)[0])
    return Fit(data, nearest_maximum(layout, workers, budget)[0], workers)
