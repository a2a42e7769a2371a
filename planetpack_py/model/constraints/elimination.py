"""A model's fixed parameters as fixed slots of theta, and as constraints that eliminate slots.

A parameter that is a function of one slot is fixed by fixing that slot. Any other becomes a
constraint: an equation from which one slot is found, given the rest (Baluev 2013, section 5).
"""

from dataclasses import dataclass, field
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from planetpack_py.errors import PlanetPackError
from planetpack_py.kernels.fitting.constraints import ELIMINATED, solve_constraints
from planetpack_py.kernels.fitting.problem import Problem
from planetpack_py.kernels.orbits import quantities as q
from planetpack_py.kernels.orbits.charts import ORBIT_SLOTS, Orbits
from planetpack_py.model.constraints.evaluation import evaluate, recipe_table, settings_table
from planetpack_py.model.parameters.parameter import Parameter

_MOST_NEWTON_STEPS = 15  # where each needs an N-body integration
_CONVERGED_STEP = 1e-6  # in radians or less: after such a step, the error is about its square
_SHARE_TO_BOUND = 0.7  # a Newton step goes at most this much of the way to a bound
_REDUNDANT = 1e9  # constraints whose Jacobian has this condition number say the same thing
_MOST_CHOICES = 200  # of the slots to eliminate, tried before the constraints are refused
_MOST_INTEGRATED_CHOICES = 3  # the same, where each try needs N-body integrations


class Constraint(NamedTuple):
    """The equation that a derived parameter has a given value."""

    name: str  # of the parameter that the user fixed
    parameter: Parameter
    value: float  # in users' units


def _solve_integrated(
    parameters: list[Parameter],
    recipes: np.ndarray,
    values: np.ndarray,
    limits: np.ndarray,
    orbits: Orbits,
    theta: np.ndarray,
    slopes: np.ndarray,
) -> bool:
    """Move the eliminated slots of theta until the constraints hold, and say whether they do.

    This is the Newton's method of `solve_constraints`, with the same arrays, but in Python:
    compiled code cannot call the integrator.
    """
    slots = recipes[:, ELIMINATED]
    targets = values[:, 0] + [parameter.origin for parameter in parameters]
    for _ in range(_MOST_NEWTON_STEPS):
        slopes[:] = evaluate(parameters, targets.tolist(), theta[None], orbits, True)[0]
        slopes[:, -1] = targets - slopes[:, -1]
        if not (np.isfinite(slopes).all() and np.linalg.det(slopes[:, slots])):
            return False
        slopes[:] = np.linalg.solve(slopes[:, slots], slopes)
        low, high, longest_step = limits[:, slots]
        step = slopes[:, -1].clip(-longest_step, longest_step)
        theta[slots] += step.clip(
            _SHARE_TO_BOUND * (low - theta[slots]), _SHARE_TO_BOUND * (high - theta[slots])
        )
        if (np.abs(step) < _CONVERGED_STEP).all():
            return True
    return False


@dataclass
class Constraints:
    """The fixed slots and the constraints of one model, gathered while it is packed."""

    fixed_slots: dict[int, str] = field(default_factory=dict)  # each fixed slot, and what fixes it
    derived: list[Constraint] = field(default_factory=list)  # each of these eliminates one slot

    @property
    def integrated(self) -> bool:
        """Whether any constraint needs an N-body integration, and so needs `satisfy`."""
        return any(constraint.parameter.integrated for constraint in self.derived)

    def satisfy(
        self, problem: Problem, orbits: Orbits, theta: np.ndarray, slopes: np.ndarray
    ) -> bool:
        """Move theta until the constraints hold, integrated ones too; False if that fails.

        It also fills in `slopes`, as `Workspace.constraint_slopes` has them.
        """
        parameters = [constraint.parameter for constraint in self.derived]
        return _solve_integrated(
            parameters,
            problem.constraints,
            problem.constraint_values,
            problem.limits,
            orbits,
            theta,
            slopes,
        )

    def fix_slot(self, slot: int, name: str) -> None:
        """Record that `name` fixes this slot, and refuse it if something else already does."""
        if slot in self.fixed_slots:
            raise _conflict(name, [self.fixed_slots[slot]])
        self.fixed_slots[slot] = name

    def impose(self, name: str, parameter: Parameter, value: float, theta: np.ndarray) -> None:
        """Fix a parameter, by setting and fixing slots of theta or else by adding constraints."""
        recipe = parameter.recipe
        if parameter.to_slot:
            self.fix_slot(parameter.slots[0], name)
            theta[parameter.slots[0]] = parameter.to_slot(value)
        elif recipe.code == q.MODULUS and value == 0:
            # A harmonic with no amplitude has neither a cosine nor a sine.
            for slot in parameter.slots:
                self.fix_slot(slot, name)
                theta[slot] = 0
        elif recipe.code == q.MUTUAL_INCLINATION and value == 0:
            # At the pole of the angle, one equation becomes two: same inclination, same node.
            for shift in (0, 1):
                first, second = recipe.first + shift, recipe.second + shift
                difference = Parameter(
                    owner=parameter.owner,
                    kind=parameter.kind,
                    recipe=recipe._replace(code=q.DIFFERENCE, first=first, second=second),
                    slots=(second, first),
                )
                self.derived.append(Constraint(name, difference, 0))
        else:
            self.derived.append(Constraint(name, parameter, value))

    def eliminate(
        self, theta: np.ndarray, limits: np.ndarray, orbits: Orbits
    ) -> tuple[np.ndarray, np.ndarray]:
        """Choose the slot that each constraint eliminates, and move theta until they all hold.

        Returns `Problem.constraints` and `Problem.constraint_values`.
        """
        parameters = [constraint.parameter for constraint in self.derived]
        recipes = recipe_table(parameters)
        values = settings_table(parameters, [constraint.value for constraint in self.derived])
        if not self.derived:
            return recipes, values
        for rows in _independent_groups(parameters, orbits):
            recipes[rows, ELIMINATED] = self._choose_slots(
                rows, recipes[rows], values[rows], theta, limits, orbits
            )
        return recipes, values

    def _choose_slots(
        self,
        rows: list[int],
        recipes: np.ndarray,
        values: np.ndarray,
        theta: np.ndarray,
        limits: np.ndarray,
        orbits: Orbits,
    ) -> tuple[int, ...]:
        """The first choice of slots from which these rows' constraints can be solved.

        Theta is moved to that solution. If there is none, the constraints are refused by name.
        """
        group = [self.derived[row] for row in rows]
        parameters = [constraint.parameter for constraint in group]
        targets = [constraint.value for constraint in group]
        gradients = evaluate(parameters, targets, theta[None], orbits, True)[0]
        options = []
        for parameter, gradient in zip(parameters, gradients, strict=True):
            slots = [slot for slot in parameter.slots if slot not in self.fixed_slots]
            if parameter.recipe.code <= q.MUTUAL_NODE:
                # These slots share a unit, and the steepest gives the best-conditioned equation.
                slots.sort(key=(-np.abs(gradient)).__getitem__)
            options.append(slots)
        distinct = (slots for slots in product(*options) if len(set(slots)) == len(slots))
        most_choices = _MOST_INTEGRATED_CHOICES if self.integrated else _MOST_CHOICES
        for chosen in islice(distinct, most_choices):
            recipes[:, ELIMINATED] = chosen
            trial = theta.copy()
            slopes = np.empty_like(gradients)
            if any(parameter.integrated for parameter in parameters):
                solved = _solve_integrated(
                    parameters, recipes, values, limits, orbits, trial, slopes
                )
            else:
                scratch = np.empty(theta.size, complex)
                solved = solve_constraints(recipes, values, limits, orbits, trial, scratch, slopes)
            if solved:
                jacobian = evaluate(parameters, targets, trial[None], orbits, True)[0][:, chosen]
                if _is_well_conditioned(jacobian):
                    theta[:] = trial
                    return chosen
        names = [constraint.name for constraint in group]
        involved = {slot for parameter in parameters for slot in parameter.slots}
        others = [name for slot, name in self.fixed_slots.items() if slot in involved]
        raise _conflict(names[-1], names[:-1] + others)


def _independent_groups(parameters: list[Parameter], orbits: Orbits) -> list[list[int]]:
    """The constraints' rows, in groups that share no slot. Solving each alone keeps choices few."""
    planets_are_coupled = orbits.interacting.size or any(
        x.recipe.stop - x.recipe.start > ORBIT_SLOTS for x in parameters
    )
    groups: dict[int, list[int]] = {}  # by the first slot on which they depend
    for row, parameter in enumerate(parameters):
        start = parameter.recipe.start
        if planets_are_coupled:
            start = min(start, orbits.first)
        groups.setdefault(start, []).append(row)
    return list(groups.values())


def _is_well_conditioned(jacobian: np.ndarray) -> bool:
    """Whether a square matrix is far from singular, once its columns and rows are scaled."""
    for axis in (0, 1):
        jacobian = jacobian / np.abs(jacobian).max(axis, keepdims=True)
    return bool(np.isfinite(jacobian).all() and np.linalg.cond(jacobian) < _REDUNDANT)


def _conflict(name: str, others: list[str]) -> PlanetPackError:
    """The error for a parameter that cannot be fixed at its value while these others are."""
    listed = ", ".join(other for other in dict.fromkeys(others) if other != name)
    if not listed:
        return PlanetPackError(f"no orbit has that value of {name}; choose one nearer the fit")
    return PlanetPackError(
        f"fixing {name} together with {listed} is redundant or impossible; "
        "free one of them, or change its value"
    )
