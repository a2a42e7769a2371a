"""A model evaluated on its data: likelihood, residuals, errors and what to distrust."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from planetpack_py.analysis.fitting.covariance import Noise
from planetpack_py.analysis.fitting.local_maximum import BUDGET, Summit, climb, tolerance
from planetpack_py.analysis.periods.false_alarm import likelihood_ratio
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.workers import ALONE, Workers
from planetpack_py.kernels.fitting.problem import HIGHEST_ECCENTRICITY
from planetpack_py.model.data import Data
from planetpack_py.model.layout import Layout
from planetpack_py.model.model import Model


@dataclass(frozen=True)
class Estimate:
    value: float
    error: float  # infinite where the data do not determine it
    fixed: bool
    unit: str


class Fit:
    """Everything here follows from the stored model, so a reopened session gives the same bits."""

    def __init__(self, data: Data, model: Model, workers: Workers = ALONE) -> None:
        self.data, self.model, self.layout = data, model, Layout(data, model)
        self.layout.require_freedom()
        self._here = climb(self.layout, workers, budget=1)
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
        remaining = self._here.remaining
        self.converged = 0 <= remaining < max(1e-4, 1e3 * tolerance(self.layout))
        self.converged &= not model.unsettled
        self.notes: tuple[str, ...] = ()

    @property
    def at_top(self) -> bool:
        """So close to the maximum that another fit would only stir the last digits."""
        return self.converged and self._here.remaining < 100 * tolerance(self.layout)

    def ratio(self, small: tuple[Any, int], large: tuple[Any, int]) -> Any:
        """Z~ between two models with this one's noise, each given as its ln L~ and its dof.

        Eq. 14 counts on the fitted noise to absorb the change in gamma. Where no noise is fitted
        nothing does, and the statistic is half the fall in chi^2: Baluev 2015, eq. 4.
        """
        count = self.data.count
        if self.layout.free.size > self.dof:
            return likelihood_ratio(large[0] - small[0], count, small[1], large[1])
        perfect = 0.5 * float(np.log(self.noise.weight / (2 * np.pi)).sum())
        return (1 - large[1] / count) * (large[0] - perfect) - (1 - small[1] / count) * (
            small[0] - perfect
        )

    def gain(self, loglik: Any, dof: int) -> Any:
        """Z~ of a larger model over this one."""
        return self.ratio((self.loglik, self.dof), (loglik, dof))

    def loss(self, loglik: Any, dof: int) -> Any:
        """Z~ of this model over a smaller one."""
        return self.ratio((loglik, dof), (self.loglik, self.dof))

    def misjudged_noise(self) -> list[str]:
        """The datasets whose noise is held at a level that their residuals contradict."""
        found, whitened = [], self.noise.whiten(self.residuals)
        for slot, name in enumerate(self.data.names, self.layout.curve_slots):
            own = whitened[self.data.part(name)]
            excess = float(np.mean(own**2)) / self.layout.problem.gamma
            if slot not in self.layout.free and abs(excess - 1) > max(
                0.3, 4 * math.sqrt(2 / own.size)
            ):
                found.append(
                    f"{name} scatters {math.sqrt(excess):.2g} times as much as its held noise "
                    "allows; "
                    "unless a signal is left in it, errors and probabilities are off by as much"
                )
        return found

    @property
    def residuals(self) -> np.ndarray:
        return self._here.work.rows[self.layout.curve_slots, : self.data.count]

    @property
    def scatter(self) -> float:
        """Baluev 2013, eq. 9."""
        return math.exp(-self.loglik / self.data.count) / math.sqrt(2 * math.pi * math.e)

    @property
    def rms(self) -> float:
        return float(np.sqrt(np.mean(self.residuals**2)))

    @cached_property
    def noise(self) -> Noise:
        return Noise(self.layout.problem.chain, self._here.work.filter[:, : self.data.count].copy())

    @cached_property
    def white_variance(self) -> np.ndarray:
        """Each point's quoted variance under its dataset's white-noise model."""
        if not self.model.red:
            return 1 / self.noise.weight
        # The filter gives the red component the share `gain` of each innovation's variance.
        return (1 - self.noise.coefficients[2]) / self.noise.weight

    @cached_property
    def red_component(self) -> np.ndarray:
        """The expected red noise at each point, given all the residuals."""
        if not self.model.red:
            return np.zeros(self.data.count)
        solved = self.noise.whiten_transposed(self.noise.whiten(self.residuals))
        return self.residuals - self.white_variance * solved

    @cached_property
    def point_logliks(self) -> np.ndarray:
        """The terms of ln L~; under red noise, each given the points before it."""
        misfit = self.noise.whiten(self.residuals) ** 2 / self.layout.problem.gamma
        return 0.5 * (np.log(self.noise.weight / (2 * np.pi)) - misfit)

    @cached_property
    def embedding(self) -> np.ndarray:
        """(slots, free) how each slot moves with the free ones."""
        free, ties = self.layout.free, self.layout.problem.ties
        matrix = np.eye(self.theta.size)[:, free]
        matrix[ties[:, -1]] = -self._here.work.slopes[:, free]
        return matrix

    @cached_property
    def jacobian(self) -> np.ndarray:
        """(dof, N) the curve's derivatives by its free slots."""
        slots = self.layout.curve_slots
        return (
            self.embedding[:slots, : self.dof].T @ self._here.work.rows[:slots, : self.data.count]
        )

    @cached_property
    def _spread(self) -> tuple[np.ndarray, np.ndarray]:
        """A square root of the free slots' covariance, and the directions that have none."""
        free = self.layout.free
        fisher = self._here.work.fisher[np.ix_(free, free)]
        # The fitted noise already allows for the curve's freedom, so gamma must not again.
        fisher[: self.dof, : self.dof] *= self.layout.problem.gamma
        scale = np.sqrt(np.diag(fisher))
        scale[~(scale > 1e-140)] = 1.0
        values, vectors = np.linalg.eigh(fisher / np.outer(scale, scale))
        known, vectors = values > 1e-14, vectors / scale[:, None]
        return vectors[:, known] / np.sqrt(values[known]), vectors[:, ~known]

    @property
    def covariance_root(self) -> np.ndarray:
        """(slots, k) R, with R R^T the covariance of theta."""
        return self.embedding @ self._spread[0]

    def _propagate(self, names: list[str]) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Values, a root of their covariance, and which are undetermined and which cannot move."""
        found = self.layout.quantities(names, self.theta[None], self.model.fixed, True)[0]
        slopes, singular = found[:, :-1], ~np.isfinite(found[:, :-1])
        slopes[singular] = 0
        moves = slopes @ self.embedding
        moves[np.abs(moves) <= 1e-10 * (np.abs(slopes) @ np.abs(self.embedding))] = 0
        root, blind = self._spread
        lost = (singular @ np.abs(self.embedding)).any(1)
        lost |= np.abs(moves @ blind).sum(1) > 1e-4 * np.abs(moves @ root).sum(1)
        by_star = slopes[:, -1] * self.model.star_mass_error
        return found[:, -1], np.column_stack((moves @ root, by_star)), lost, ~(moves.any(1) | lost)

    def estimate(self, names: Iterable[str]) -> dict[str, Estimate]:
        listed = list(names)
        values, root, lost, rigid = self._propagate(listed)
        errors = np.where(lost, np.inf, np.sqrt((root**2).sum(1)))
        rigid |= errors < 1e-15 * np.abs(values)
        errors[errors < 1e-15 * np.abs(values)] = 0
        exact = {**self.model.values, **self.model.fixed}
        table = {}
        for name, value, error, held in zip(
            listed, values.tolist(), errors.tolist(), rigid.tolist(), strict=True
        ):
            fixed = name in self.model.fixed
            unit = self.layout.parameters[name].unit
            table[name] = Estimate(
                exact.get(name, value), 0.0 if fixed else error, fixed or (held and not error), unit
            )
        return table

    @cached_property
    def estimates(self) -> dict[str, Estimate]:
        return self.estimate(self.layout.parameters)

    @cached_property
    def varying(self) -> list[str]:
        """The primary parameters that the fit can move."""
        return [name for name in self.layout.primary if not self.estimates[name].fixed]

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
        reach = np.abs(self.theta - layout.limits[:2]).min(0) <= 1e-9 * np.abs(self.theta)
        slots = {slot for slot in layout.free.tolist() if reach[slot]}
        names = [name for name in layout.primary if layout.parameters[name].slots[0] in slots]
        near_one = [
            f"{x}.e"
            for x in self.model.planets
            if self.model.values[f"{x}.e"] > HIGHEST_ECCENTRICITY - 1e-4
        ]
        return list(dict.fromkeys(names + [x for x in near_one if x not in self.model.fixed]))

    def blind_spots(self) -> list[str]:
        lost = [
            x for x in self.varying if math.isinf(self.estimates[x].error) and x not in self.bounded
        ]
        return [f"the data do not determine {', '.join(lost)}; fix or remove some of them"] * bool(
            lost
        )

    def warnings(self) -> list[str]:
        found = []
        if not self.converged:
            found.append(
                "the fit did not converge, so its values and errors are not a maximum; "
                "run 'fit' again, start nearer, or fix what the data cannot determine"
            )
        found += [
            f"{name} ended on its bound, {self.model.values[name]:.6g}; errors do not hold there"
            for name in self.bounded
        ]
        found += self.blind_spots() + self.misjudged_noise()
        found += [
            (
                f"{name}.P is longer than the data's span of {self.data.span:.0f} d, "
                "so its errors are only local"
            )
            for name in self.model.planets
            if self.model.values[f"{name}.P"] > self.data.span
            and not self.estimates[f"{name}.P"].fixed
        ]
        return found


def summit_of(
    layout: Layout, workers: Workers, budget: int = BUDGET, slack: float = 1.0
) -> tuple[Model, Summit]:
    """Climb, changing charts when an eccentricity has moved to where another is better."""
    model = layout.model
    for _ in range(2 if model.interacting else 4):
        summit = climb(
            layout, workers, budget=min(budget, 60) if model.interacting else budget, slack=slack
        )
        if not math.isfinite(summit.loglik):
            break
        model = layout.unpack(summit.theta)
        if summit.converged or budget < BUDGET:
            break
        layout = Layout(layout.data, model)
    return model, summit


def local_fit(data: Data, model: Model, workers: Workers = ALONE) -> Fit:
    """The nearest maximum. The linear terms and the noise go first, as they may be far off."""
    layout = Layout(data, model)
    layout.require_freedom()
    if not model.interacting:
        easy = layout.free[
            (layout.free < layout.linear_slots) | (layout.free >= layout.curve_slots)
        ]
        layout.theta = climb(
            layout, workers, layout.problem._replace(free=easy), budget=6, slack=1e8
        ).theta
    return Fit(data, summit_of(layout, workers)[0], workers)
