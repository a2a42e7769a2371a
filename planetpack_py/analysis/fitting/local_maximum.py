"""One local maximisation, for Keplerian and N-body models alike."""

from dataclasses import dataclass

import numpy as np

from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.fitting import marquardt
from planetpack_py.kernels.fitting import maximise as fitting
from planetpack_py.kernels.fitting.problem import Problem, Workspace, new_workspace
from planetpack_py.model.layout import Layout

BUDGET = 400
# Evaluations times their cost, above which a compiled fit would keep Ctrl-C waiting.
_LONG_FIT = 2e9


def tolerance(layout: Layout) -> float:
    """The rise in ln L~ not worth climbing for. An integration's rounding is rougher."""
    return 1e-6 if layout.model.interacting else 1e-10 * max(1, layout.data.count / 1000)


def reached_top(
    layout: Layout, status: np.ndarray | int, remaining: np.ndarray | float
) -> np.ndarray:
    """A search that rounding stopped within a hundredth of an error bar has converged too."""
    close = (remaining >= 0) & (remaining < max(5e-5, 300 * tolerance(layout)))
    return np.asarray((status == marquardt.CONVERGED) | ((status == marquardt.STALLED) & close))


@dataclass(frozen=True)
class Summit:
    theta: np.ndarray
    loglik: float  # -inf if the start itself was impossible
    converged: bool
    remaining: float
    work: Workspace  # holds the curve and the Fisher matrix of the last point evaluated


def climb(
    layout: Layout,
    workers: Workers,
    problem: Problem | None = None,
    theta: np.ndarray | None = None,
    budget: int = BUDGET,
    slack: float = 1.0,
) -> Summit:
    """Maximise the likelihood from theta. A budget of one only evaluates it."""
    problem = layout.problem if problem is None else problem
    theta = layout.theta if theta is None else theta
    work, enough = new_workspace(problem), tolerance(layout) * slack
    if layout.model.interacting or budget * problem.points * theta.size**2 > _LONG_FIT:
        status = _drive(layout, problem, work, theta, enough, budget, workers)
    else:
        status = fitting.maximise(problem, work, theta, enough, budget)
    best, remaining = work.state[[marquardt.BEST, marquardt.REMAINING]].tolist()
    return Summit(work.best, best, bool(reached_top(layout, status, remaining)), remaining, work)


def _drive(
    layout: Layout,
    problem: Problem,
    work: Workspace,
    theta: np.ndarray,
    enough: float,
    budget: int,
    workers: Workers,
) -> int:
    fitting.start(work, theta)
    status = marquardt.RUNNING
    while status == marquardt.RUNNING:
        workers.pulse()
        valid = fitting.place(problem, work)
        if valid and layout.model.interacting:
            from planetpack_py.model.dynamics import subtract_interacting

            time = problem.time[: problem.points]
            valid = subtract_interacting(layout, work.trial, time, work.rows, workers.pulse)
        status = fitting.judge(problem, work, valid, enough, budget)
    return status


def climb_each(
    layout: Layout, theta: np.ndarray, velocities: np.ndarray, workers: Workers
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Refit to each row of velocities. Returns theta, ln L~ and whether it converged, for each."""
    problem = layout.problem._replace(velocity=layout.problem.velocity.copy())
    if not layout.model.interacting:
        out = np.empty((len(velocities), theta.size + 3))
        fitting.maximise_each(problem, theta, velocities, 100 * tolerance(layout), BUDGET, out)
        return out[:, :-3], out[:, -3], reached_top(layout, out[:, -1], out[:, -2])
    summits = []
    for velocity in velocities:
        problem.velocity[: problem.points] = velocity
        summits.append(climb(layout, workers, problem, theta, slack=10))
    theta, loglik, converged = zip(
        *((x.theta, x.loglik, x.converged) for x in summits), strict=True
    )
    return np.array(theta), np.array(loglik), np.array(converged)
