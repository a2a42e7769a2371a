"""One local maximisation, for Keplerian and N-body models alike."""

import math
from dataclasses import dataclass

import numpy as np

from planetpack_py.execution import cost
from planetpack_py.execution.workers import ALONE, Workers
from planetpack_py.kernels.fitting import driver, marquardt
from planetpack_py.kernels.fitting.prior_terms import CENTRE
from planetpack_py.kernels.fitting.problem import Problem, Workspace, new_workspace
from planetpack_py.kernels.noise.covariance import GRADIENT, VALUE
from planetpack_py.model.packing.layout import Layout

BUDGET = 400
_LONG_FIT = 0.1  # seconds, above which a compiled fit would keep Ctrl-C waiting
# The rise in ln L~ not worth climbing for: a few roundings for each thousand points. An
# integration's rounding is rougher.
_TOLERANCE, _INTEGRATED_TOLERANCE = 1e-10, 1e-6
_PROCESS_TOLERANCE = 1e-8  # a smooth process is far larger than its innovations, and rounds as such
_HUNDREDTH_OF_AN_ERROR = 5e-5  # as a fall in ln L~
# Factors on the tolerance, for a maximum whose height alone matters, and for a mere start.
CLOSE, ROUGH, CRUDE = 100.0, 1e3, 1e6


def tolerance(layout: Layout) -> float:
    if layout.model.interacting:
        return _INTEGRATED_TOLERANCE
    if layout.costly_noise:
        return _PROCESS_TOLERANCE * max(1, layout.data.count / 10_000)
    return _TOLERANCE * max(1, layout.data.count / 1000)


def reached_top(
    layout: Layout, status: np.ndarray | int, remaining: np.ndarray | float
) -> np.ndarray:
    """A search that rounding stopped within a hundredth of an error bar has converged too."""
    close = (remaining >= 0) & (remaining < max(_HUNDREDTH_OF_AN_ERROR, 300 * tolerance(layout)))
    return np.asarray((status == marquardt.CONVERGED) | ((status == marquardt.STALLED) & close))


@dataclass(frozen=True)
class Maximum:
    theta: np.ndarray
    loglik: float  # -inf if the start itself was impossible
    converged: bool
    remaining: float
    work: Workspace  # holds the curve and the Fisher matrix of the last point evaluated


def maximise(
    layout: Layout,
    workers: Workers,
    problem: Problem | None = None,
    theta: np.ndarray | None = None,
    budget: int = BUDGET,
    slack: float = 1.0,
    work: Workspace | None = None,
) -> Maximum:
    """Maximise the likelihood from theta. A budget of one only evaluates it.

    A workspace that is passed again saves making one, and its last result is overwritten.
    """
    problem = layout.problem if problem is None else problem
    theta = layout.theta if theta is None else theta
    work, enough = work or new_workspace(problem), tolerance(layout) * slack
    if layout.model.interacting or cost.fit_seconds(layout, budget) > _LONG_FIT:
        status = _drive(layout, problem, work, theta, enough, budget, workers)
    else:
        status = driver.maximise(problem, work, theta, enough, budget)
    best, remaining = work.state[[marquardt.BEST, marquardt.REMAINING]].tolist()
    return Maximum(work.best, best, bool(reached_top(layout, status, remaining)), remaining, work)


def place_curve(
    layout: Layout,
    problem: Problem,
    work: Workspace,
    slopes: bool,
    workers: Workers,
    loose: bool = False,
) -> bool:
    workers.pulse()
    if layout.constraints.integrated:
        if not layout.constraints.satisfy(
            problem, layout.orbits, work.trial, work.constraint_slopes
        ):
            return False
        problem = problem._replace(
            constraints=problem.constraints[:0], constraint_values=problem.constraint_values[:0]
        )
    valid = driver.place(problem, work, slopes)
    if not (valid and layout.model.interacting):
        return valid
    if any(x.parameter.integrated for x in layout.prior_terms):
        work.prior_slopes[:] = layout.measure(work.trial[None], True)[0]
        work.prior_slopes[:, -1] -= [x.parameter.origin for x in layout.prior_terms]
    from planetpack_py.model.nbody.integration import LOOSE_TOLERANCE, TOLERANCE
    from planetpack_py.model.packing.interacting import subtract_interacting

    time, precision = (
        problem.time[: layout.data.velocities.count],
        LOOSE_TOLERANCE if loose else TOLERANCE,
    )
    return subtract_interacting(layout, work.trial, time, work.rows, workers, slopes, precision)


class Likelihood:
    """ln L~ as a function of theta, for a caller that has no use for the Fisher matrix.

    It is NaN where theta is impossible. One object serves one thread.
    """

    def __init__(
        self, layout: Layout, workers: Workers = ALONE, problem: Problem | None = None
    ) -> None:
        self._layout, self._workers = layout, workers
        self._problem = layout.problem if problem is None else problem
        self.work = new_workspace(self._problem)

    @property
    def residuals(self) -> np.ndarray:
        """(N,) the data less the curve at the last theta. The next call may overwrite them."""
        return self._layout.points.unpack(self.work.noise.residual)

    def value(self, theta: np.ndarray) -> float:
        return self._evaluate(theta, VALUE)

    def with_gradient(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """The gradient is by the free slots."""
        return self._evaluate(theta, GRADIENT), self.work.gradient[self._problem.free]

    def _evaluate(self, theta: np.ndarray, wanted: int) -> float:
        self.work.trial[:] = theta
        if not self._layout.model.interacting:
            return driver.likelihood(self._problem, self.work, wanted)
        valid = place_curve(self._layout, self._problem, self.work, wanted != VALUE, self._workers)
        return driver.evaluate(self._problem, self.work, wanted) if valid else math.nan


def _drive(
    layout: Layout,
    problem: Problem,
    work: Workspace,
    theta: np.ndarray,
    enough: float,
    budget: int,
    workers: Workers,
) -> int:
    driver.start(work, theta)
    # Where only a start is wanted, so is only a rough integration.
    status, loose = marquardt.RUNNING, enough >= ROUGH * _INTEGRATED_TOLERANCE
    while status == marquardt.RUNNING:
        valid = place_curve(layout, problem, work, True, workers, loose)
        status = driver.judge(problem, work, valid, enough, budget)
    return status


def maximise_for_each(
    layout: Layout, theta: np.ndarray, velocities: np.ndarray, workers: Workers
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Refit to each row of velocities. Each ends with the centres of the measurements.

    Returns theta, ln L~ and whether it converged, for each.
    """
    problem = layout.problem
    problem = problem._replace(
        values=problem.values.copy(), prior_settings=problem.prior_settings.copy()
    )
    values, centres = np.split(velocities, [problem.points], axis=1)
    velocities = np.hstack((layout.points.pack(values), centres))
    if not layout.model.interacting:
        out = np.empty((len(velocities), theta.size + 3))
        driver.maximise_each(problem, theta, velocities, CLOSE * tolerance(layout), BUDGET, out)
        return out[:, :-3], out[:, -3], reached_top(layout, out[:, -1], out[:, -2])
    maxima = []
    for velocity in velocities:
        problem.values[:], problem.prior_settings[:, CENTRE] = np.split(
            velocity, [problem.values.size]
        )
        maxima.append(maximise(layout, workers, problem, theta, slack=10))
    theta, loglik, converged = zip(*((x.theta, x.loglik, x.converged) for x in maxima), strict=True)
    return np.array(theta), np.array(loglik), np.array(converged)
