"""Turn a model's fixed parameters into held slots and ties, or refuse them by name."""

from dataclasses import dataclass, field
from itertools import islice, product

import numpy as np

from planetpack_py.errors import PlanetPackError
from planetpack_py.kernels.fitting.constraints import solve_constraints
from planetpack_py.kernels.fitting.problem import Problem
from planetpack_py.kernels.orbits import quantities as q
from planetpack_py.kernels.orbits.charts import ORBIT_SLOTS, Orbits
from planetpack_py.model.constraints.evaluation import evaluate
from planetpack_py.model.parameters.parameter import Parameter

_NEWTON_STEPS = 15
_LAST_STEP = 1e-6  # in radians or less: after it, what is left of a tie is its square
_REDUNDANT = 1e9  # ties whose slopes have this condition number say the same thing


def _solve_integrated(
    parameters: list[Parameter],
    ties: np.ndarray,
    values: np.ndarray,
    limits: np.ndarray,
    orbits: Orbits,
    theta: np.ndarray,
    slopes: np.ndarray,
) -> bool:
    """As `solve_constraints`, whose compiled Newton's method cannot call the integrator."""
    slots, targets = ties[:, -1], values[:, 0] + [one.origin for one in parameters]
    for _ in range(_NEWTON_STEPS):
        slopes[:] = evaluate(parameters, targets.tolist(), theta[None], orbits, True)[0]
        slopes[:, -1] = targets - slopes[:, -1]
        if not (np.isfinite(slopes).all() and np.linalg.det(slopes[:, slots])):
            return False
        slopes[:] = np.linalg.solve(slopes[:, slots], slopes)
        low, high, reach = limits[:, slots]
        step = slopes[:, -1].clip(-reach, reach)
        theta[slots] += step.clip(0.7 * (low - theta[slots]), 0.7 * (high - theta[slots]))
        if (np.abs(step) < _LAST_STEP).all():
            return True
    return False


@dataclass
class Constraints:
    """Each held or eliminated slot is listed with the name that takes it."""

    held: dict[int, str] = field(default_factory=dict)
    derived: list[tuple[str, Parameter, float]] = field(default_factory=list)

    @property
    def integrated(self) -> bool:
        return any(parameter.integrated for _, parameter, _ in self.derived)

    def satisfy(
        self, problem: Problem, orbits: Orbits, theta: np.ndarray, slopes: np.ndarray
    ) -> bool:
        """Move theta until the ties hold, where some are integrated, and fill in their slopes."""
        parameters = [parameter for _, parameter, _ in self.derived]
        return _solve_integrated(
            parameters,
            problem.constraints,
            problem.constraint_values,
            problem.limits,
            orbits,
            theta,
            slopes,
        )

    def hold(self, slot: int, name: str) -> None:
        if slot in self.held:
            raise _clash(name, [self.held[slot]])
        self.held[slot] = name

    def impose(self, name: str, parameter: Parameter, value: float, theta: np.ndarray) -> None:
        code, first, second, low, high = parameter.recipe
        if parameter.to_slot:
            self.hold(parameter.slots[0], name)
            theta[parameter.slots[0]] = parameter.to_slot(value)
        elif code == q.MODULUS and value == 0:
            for slot in parameter.slots:
                self.hold(slot, name)
                theta[slot] = 0
        elif code == q.MUTUAL_INCLINATION and value == 0:
            # At the pole of the angle, one equation becomes two: same inclination, same node.
            for shift in (0, 1):
                recipe = (q.DIFFERENCE, first + shift, second + shift, low, high)
                self.derived.append(
                    (
                        name,
                        Parameter(
                            parameter.owner, parameter.kind, recipe, (second + shift, first + shift)
                        ),
                        0,
                    )
                )
        else:
            self.derived.append((name, parameter, value))

    def eliminate(
        self, theta: np.ndarray, limits: np.ndarray, orbits: Orbits
    ) -> tuple[np.ndarray, np.ndarray]:
        """Choose a slot for each tie, move theta to satisfy them, and return their arrays."""
        ties = np.array([(*one.recipe, 0) for _, one, _ in self.derived], np.int64).reshape(-1, 6)
        values = np.array([(x - one.origin, one.cycle) for _, one, x in self.derived]).reshape(
            -1, 2
        )
        if not self.derived:
            return ties, values
        # Ties that share no slot are independent, which keeps the choices few.
        groups: dict[int, list[int]] = {}
        wide = orbits.interacting.size or any(
            x.recipe[4] - x.recipe[3] > ORBIT_SLOTS for _, x, _ in self.derived
        )
        for row, (_, parameter, _) in enumerate(self.derived):
            coupled = wide and parameter.recipe[3] >= orbits.first
            groups.setdefault(-1 if coupled else parameter.recipe[3], []).append(row)
        for rows in groups.values():
            ties[rows, -1] = self._choose(rows, ties[rows], values[rows], theta, limits, orbits)
        return ties, values

    def _choose(
        self,
        rows: list[int],
        ties: np.ndarray,
        values: np.ndarray,
        theta: np.ndarray,
        limits: np.ndarray,
        orbits: Orbits,
    ) -> tuple[int, ...]:
        names, parameters, targets = map(
            list, zip(*(self.derived[row] for row in rows), strict=True)
        )
        slopes = evaluate(parameters, targets, theta[None], orbits, True)[0]
        options = []
        for parameter, slope in zip(parameters, slopes, strict=True):
            slots = [slot for slot in parameter.slots if slot not in self.held]
            if parameter.recipe[0] <= q.MUTUAL_NODE:
                # These slots share a unit, and the steepest gives the best-conditioned tie.
                slots.sort(key=(-np.abs(slope)).__getitem__)
            options.append(slots)
        distinct = (slots for slots in product(*options) if len(set(slots)) == len(slots))
        for chosen in islice(distinct, 3 if self.integrated else 200):
            ties[:, -1], trial = chosen, theta.copy()
            scratch, reduced = np.empty(theta.size, complex), np.empty_like(slopes)
            if any(parameter.integrated for parameter in parameters):
                solved = _solve_integrated(parameters, ties, values, limits, orbits, trial, reduced)
            else:
                solved = solve_constraints(ties, values, limits, orbits, trial, scratch, reduced)
            if solved:
                square = evaluate(parameters, targets, trial[None], orbits, True)[0][:, chosen]
                if _independent(square):
                    theta[:] = trial
                    return chosen
        involved = {slot for parameter in parameters for slot in parameter.slots}
        others = [name for slot, name in self.held.items() if slot in involved]
        raise _clash(names[-1], names[:-1] + others)


def _independent(square: np.ndarray) -> bool:
    for axis in (0, 1):
        square = square / np.abs(square).max(axis, keepdims=True)
    return bool(np.isfinite(square).all() and np.linalg.cond(square) < _REDUNDANT)


def _clash(name: str, others: list[str]) -> PlanetPackError:
    listed = ", ".join(other for other in dict.fromkeys(others) if other != name)
    if not listed:
        return PlanetPackError(f"no orbit has that value of {name}; choose one nearer the fit")
    return PlanetPackError(
        f"fixing {name} together with {listed} is redundant or impossible; "
        "free one of them, or change its value"
    )
