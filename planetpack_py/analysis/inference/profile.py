"""The profile likelihood, behind intervals and contours."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from planetpack_py.analysis.fitting.calibration import FOR_PROFILES, rough_orbits
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.local_maximum import CLOSE, maximise
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.fitting.problem import new_workspace
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.model import Model
from planetpack_py.model.packing.layout import Layout
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.kinds import Role
from planetpack_py.model.parameters.parameter import Parameter, same_value

BEATEN = 0.02  # in Z~: a constrained fit this much better shows that the best fit is not
# A modulus fixed at zero would take its angle with it, and change the degrees of freedom.
_BESIDE_THE_POLE = 1e-6


def _off_pole(parameter: Parameter, value: float) -> float:
    return _BESIDE_THE_POLE if value == 0 == parameter.kind.allowed.low else value


class Profile:
    """The likelihood with some parameters held and the others refitted.

    A node is theta followed by ln L~, and is all NaN where the fit failed. One object serves
    one thread.
    """

    def __init__(self, data: Data, model: Model, names: list[str]) -> None:
        self.names, self.layout = names, Layout(data, model, profiled=names)
        self._work = new_workspace(self.layout.problem)

    @classmethod
    def about(cls, fit: Fit, names: list[str]) -> "Profile":
        held = {}
        for name, estimate in fit.estimate(names).items():
            if estimate.fixed:
                raise PlanetPackError(f"{name} is fixed, or follows from what is; 'free' it first")
            if fit.borrows(estimate.parameter):
                raise PlanetPackError(f"{name} is borrowed from another dataset; 'free' it first")
            held[name] = _off_pole(estimate.parameter, estimate.value)
        # Fixing a node would release the one that is held because a turn cannot be seen.
        nodes = map(kinds.NODE.of, fit.model.interacting)
        gauge = [name for name in nodes if name in fit.layout.constraints.held.values()]
        held |= {name: fit.model.values[name] for name in gauge}
        return cls(fit.data, fit.model.with_fixed(held), names)

    def solve(self, values: tuple[float, ...], start: np.ndarray, workers: Workers) -> np.ndarray:
        node, converged = self.attempt(values, start, workers)
        return node if converged else np.full(node.size, np.nan)

    def attempt(
        self, values: tuple[float, ...], start: np.ndarray, workers: Workers
    ) -> tuple[np.ndarray, bool]:
        """As far as the fit got, and whether that is the top."""
        layout, theta = self.layout, start[: self.layout.theta.size].copy()
        targets, tied = (
            layout.problem.constraint_values.copy(),
            [name for name, _, _ in layout.constraints.derived],
        )
        for name, value in zip(self.names, values, strict=True):
            parameter = layout.parameters[name]
            if not layout.allowed(name).low <= value <= layout.allowed(name).high:
                return np.full(theta.size + 1, np.nan), False
            if parameter.to_slot:
                slot = parameter.slots[0]
                theta[slot] = parameter.to_slot(value)
                floor = layout.limits[0, slot]
                if (
                    parameter.kind.role is Role.WHITE_NOISE
                    and theta[slot] < floor
                    and not same_value(theta[slot], floor)
                ):
                    return np.full(theta.size + 1, np.nan), False
            else:
                targets[tied.index(name), 0] = _off_pole(parameter, value) - parameter.origin
        problem = layout.problem._replace(constraint_values=targets)
        budget = 60 if layout.model.interacting else 300
        maximum = maximise(layout, workers, problem, theta, budget, CLOSE, self._work)
        if not maximum.converged and math.isfinite(maximum.loglik):
            maximum = maximise(layout, workers, problem, maximum.theta, 60, slack=CLOSE)
        return np.append(maximum.theta, maximum.loglik), maximum.converged

    def walk(
        self, points: list[tuple[float, ...]], origin: int, start: np.ndarray, workers: Workers
    ) -> np.ndarray:
        """A line of nodes, outward from `origin`, each started from the last that worked."""
        nodes = np.empty((len(points), self.layout.theta.size + 1))
        for indices in (range(origin, len(points)), range(origin - 1, -1, -1)):
            last = start
            for index in indices:
                workers.pulse()
                nodes[index] = self.solve(points[index], last, workers)
                if np.isfinite(nodes[index, -1]):
                    last = nodes[index]
            start = nodes[origin] if np.isfinite(nodes[origin, -1]) else start
        return nodes

    def at_best(self, workers: Workers) -> float:
        """ln L~ with the parameters held where the fit put them."""
        values = tuple(self.layout.model.fixed[name] for name in self.names)
        return float(self.solve(values, self.layout.theta, workers)[-1])

    def ratio(self, fit: Fit, loglik: Any) -> Any:
        return fit.loss(loglik, self.layout.dof)


def star_remark(fit: Fit, names: list[str]) -> list[str]:
    if fit.model.star_mass_error and any(fit.layout.parameters[x].kind.weighed for x in names):
        return ["this holds the star's mass fixed; the errors from 'fit' include its mass_error"]
    return []


def rough_level(fit: Fit, names: Iterable[str]) -> list[str]:
    """For a profile in these parameters, if any is of an orbit."""
    if not any(fit.layout.parameters[name].kind in kinds.OF_A_PLANET for name in names):
        return []
    return rough_orbits(
        fit, FOR_PROFILES, "the level is only approximate; 'montecarlo fit' checks it"
    )


def beaten(where: str) -> str:
    return (
        f"the fit at {where} beats the best fit, which is only a local maximum; "
        "'set' that and 'fit' again"
    )
