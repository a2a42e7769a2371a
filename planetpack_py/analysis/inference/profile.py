"""The profile likelihood, behind intervals and contours.

ln L~ is the modified log-likelihood, and Z~ its ratio statistic: see analysis.fitting.fit.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from planetpack_py.analysis.fitting.calibration import FOR_PROFILES, rough_orbit_warnings
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.joint_ratio import profile_factor
from planetpack_py.analysis.fitting.linear_model import orthonormal_rows
from planetpack_py.analysis.fitting.local_maximum import CLOSE, maximise, maximise_each
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.fitting.problem import new_workspace
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.model import Model
from planetpack_py.model.packing.layout import Layout
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.kinds import Role
from planetpack_py.model.parameters.parameter import Parameter, same_value

BETTER_FIT = 0.02  # in Z~: a constrained fit this much better shows that the best fit is not
# A modulus fixed at zero would take its angle with it, and change the degrees of freedom.
_JUST_ABOVE_ZERO = 1e-6
_SOLUTION_BUDGET = 300  # evaluations of the likelihood for one constrained fit
_SHORT_BUDGET = 60  # likewise for an N-body fit, and for going on from where a fit stopped


def _just_above_zero(parameter: Parameter, value: float) -> float:
    """The value, moved just above zero if zero is the parameter's lower limit."""
    return _JUST_ABOVE_ZERO if value == 0 == parameter.kind.allowed.low else value


class Profile:
    """The likelihood with the named parameters fixed at given values, and the others refitted.

    A solution is the result of one such constrained fit: theta followed by ln L~, or all NaN if the
    fit failed. One object serves one thread.
    """

    def __init__(self, data: Data, model: Model, names: list[str]) -> None:
        """The model must already have the named parameters fixed, as `about` arranges."""
        self.names = names
        self.layout = Layout(data, model, profiled=names)
        if self.layout.has_several_gammas:
            # No one correction would make up for a change in them all, so they stay as they were.
            gammas = Layout(data, model.without_fixed(names)).problem.gammas
            self.layout.problem = self.layout.problem._replace(gammas=gammas)
        self._factor: float | None = None
        self.budget = _SHORT_BUDGET if model.interacting else _SOLUTION_BUDGET
        self._allowed = [self.layout.allowed(name) for name in names]
        self._constrained = [name for name, _, _ in self.layout.constraints.derived]
        self._work = new_workspace(self.layout.problem)

    @classmethod
    def about(cls, fit: Fit, names: list[str]) -> "Profile":
        """The profile of these parameters around a fit, in which they must be free."""
        fixed = {}
        for name, estimate in fit.estimate(names).items():
            if estimate.fixed:
                raise PlanetPackError(f"{name} is fixed, or follows from what is; 'free' it first")
            if fit.shares_jitter(estimate.parameter):
                raise PlanetPackError(f"{name} is borrowed from another dataset; 'free' it first")
            fixed[name] = _just_above_zero(estimate.parameter, estimate.value)
        # A turn about the line of sight cannot be seen, so the fit keeps one ascending node where
        # it is. Fixing another would release that one.
        for name in map(kinds.NODE.of, fit.model.interacting):
            if name in fit.layout.constraints.fixed_slots.values():
                fixed[name] = fit.model.values[name]
        return cls(fit.data, fit.model.with_fixed(fixed), names)

    def _impose(self, values: Sequence[float], theta: np.ndarray, targets: np.ndarray) -> bool:
        """Write the values into theta, or into the constraints' targets if they are derived.

        Returns whether all of them are allowed.
        """
        layout = self.layout
        for name, allowed, value in zip(self.names, self._allowed, values, strict=True):
            if not allowed.low <= value <= allowed.high:
                return False
            parameter = layout.parameters[name]
            if not parameter.to_slot:
                row = self._constrained.index(name)
                targets[row, 0] = _just_above_zero(parameter, value) - parameter.origin
                continue
            slot = parameter.slots[0]
            theta[slot] = parameter.to_slot(value)
            if parameter.kind.role is Role.WHITE_NOISE:
                floor = layout.limits[0, slot]
                if theta[slot] < floor and not same_value(theta[slot], floor):
                    return False
        return True

    def attempt(
        self, values: Sequence[float], start: np.ndarray, workers: Workers
    ) -> tuple[np.ndarray, bool]:
        """Fit from a solution or a theta. Returns the solution reached, and if it converged."""
        layout = self.layout
        theta = start[: layout.theta.size].copy()
        targets = layout.problem.constraint_values.copy()
        if not self._impose(values, theta, targets):
            return np.full(theta.size + 1, np.nan), False
        problem = layout.problem._replace(constraint_values=targets)
        maximum = maximise(layout, workers, problem, theta, self.budget, CLOSE, self._work)
        if not maximum.converged and math.isfinite(maximum.loglik):
            maximum = maximise(layout, workers, problem, maximum.theta, _SHORT_BUDGET, CLOSE)
        return np.append(maximum.theta, maximum.loglik), maximum.converged

    def solve(self, values: Sequence[float], start: np.ndarray, workers: Workers) -> np.ndarray:
        """The solution at these values, fitted from a solution or a theta."""
        solution, converged = self.attempt(values, start, workers)
        return solution if converged else np.full(solution.size, np.nan)

    def solve_each(self, points: np.ndarray, starts: np.ndarray, workers: Workers) -> np.ndarray:
        """Like `solve` for each row of points (fits, names) and of starts, as one batch."""
        layout = self.layout
        thetas = starts[:, : layout.theta.size].copy()
        targets = np.repeat(layout.problem.constraint_values[None], len(points), axis=0)
        pending = np.flatnonzero(list(map(self._impose, points.tolist(), thetas, targets)))
        solutions = np.full((len(points), layout.theta.size + 1), np.nan)
        for budget in (self.budget, _SHORT_BUDGET):
            if not pending.size:
                break
            maxima = maximise_each(
                layout, workers, thetas[pending], budget, CLOSE, constraint_values=targets[pending]
            )
            thetas[pending] = maxima.thetas
            reached = np.column_stack((maxima.thetas, maxima.logliks))
            solutions[pending[maxima.converged]] = reached[maxima.converged]
            pending = pending[~maxima.converged & np.isfinite(maxima.logliks)]
        return solutions

    def at_best(self, workers: Workers) -> float:
        """ln L~ with the parameters fixed where the fit put them."""
        values = tuple(self.layout.model.fixed[name] for name in self.names)
        return float(self.solve(values, self.layout.theta, workers)[-1])

    def ratio(self, fit: Fit, loglik: Any) -> Any:
        """The likelihood-ratio statistic Z~ of the best fit over solutions with this ln L~.

        Z~ is about delta ln L, and not twice that: it is 2 Z~ that is asymptotically chi-squared,
        with one degree of freedom for each profiled parameter.
        """
        if not self.layout.has_several_gammas:
            return fit.loss(loglik, self.layout.dof)
        self._factor = self._factor or profile_factor(fit, self.names)
        return self._factor * (fit.loglik - loglik)


def bartlett_factor(fit: Fit, names: list[str]) -> float:
    """The factor by which uncertain weights inflate Z~ in a profile of these parameters."""
    return fit.fitted_weights.bartlett_factor(orthonormal_rows(fit.error_directions(names)))


def star_mass_warning(fit: Fit, names: list[str]) -> list[str]:
    """A warning, if a profile in these parameters leaves out the error of the star's mass."""
    if fit.model.star_mass_error and any(
        fit.layout.parameters[x].kind.needs_star_mass for x in names
    ):
        return ["this holds the star's mass fixed; the errors from 'fit' include its mass_error"]
    return []


def student_approximation_warning(fit: Fit) -> list[str]:
    """A warning, if the model has both Student's t and correlated noise.

    The Student likelihood is then a variational lower bound, so the profile is of that bound.
    """
    if not (fit.model.student and fit.noise.correlated):
        return []
    return [
        "Student's t under correlated noise is approximate here, above all for the noise's "
        "parameters; 'sample' is safer"
    ]


def rough_level_warning(fit: Fit, names: Iterable[str]) -> list[str]:
    """A warning, if the confidence level that chi-squared gives to a profile is only approximate.

    That is when a planet's parameter is among `names`, and any orbit that is not fixed as circular
    has a K under `FOR_PROFILES` of its errors, or is eccentric and rests largely on one point.
    """
    if not any(fit.layout.parameters[name].kind in kinds.OF_A_PLANET for name in names):
        return []
    return rough_orbit_warnings(
        fit, FOR_PROFILES, "the level is only approximate; 'montecarlo fit' checks it"
    )


def better_fit_warning(where: str) -> str:
    """The warning that a constrained fit, at these values, is better than the best fit."""
    return (
        f"the fit at {where} beats the best fit, which is only a local maximum; "
        "'set' that and 'fit' again"
    )
