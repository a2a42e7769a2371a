"""Local maximisation of the likelihood, singly or in batches, for Keplerian and N-body models.

ln L~ is the modified log-likelihood: see analysis.fitting.fit.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from planetpack_py.execution import cost
from planetpack_py.execution.workers import ALONE, Workers
from planetpack_py.kernels.fitting import driver, marquardt
from planetpack_py.kernels.fitting.driver import FitBatch
from planetpack_py.kernels.fitting.prior_terms import CENTRE, ERROR, SLACK
from planetpack_py.kernels.fitting.problem import Problem, Workspace, new_workspace
from planetpack_py.kernels.noise.covariance import GRADIENT, VALUE
from planetpack_py.model.packing.layout import Layout

BUDGET = 400  # evaluations of the likelihood, after which a fit gives up
_LONG_FIT = 0.1  # seconds, above which a compiled fit would keep Ctrl-C waiting
_FIRST_BATCH = 0.05  # seconds of a batch, by its estimated cost, before its true cost is known
_SMALL_BATCH = 2e-4  # seconds: less work is done before other threads have woken
_TOLERANCE = 1e-10  # the rise in ln L~ not worth a step: a few roundings for each thousand points
_INTEGRATED_TOLERANCE = 1e-6  # an integration's rounding is rougher
# A smooth Gaussian process is far larger than its innovations, and rounds as such.
_PROCESS_TOLERANCE = 1e-8
_HUNDREDTH_OF_AN_ERROR = 5e-5  # as a fall in ln L~
_FULL_BUDGET = 60  # evaluations; a fit that is given fewer is not expected to converge
_SOFTENINGS = (1000.0, 100.0, 10.0, 1.0)  # factors on a soft bound's width, in turn
# Values of `slack`, the factor on the tolerance.
CLOSE = 100.0  # for a maximum of which only ln L~ matters
ROUGH = 1e3  # for a start
CRUDE = 1e6  # for one of several starts, which need only be ranked


def tolerance(layout: Layout) -> float:
    """The rise in ln L~ below which a fit of this model stops, set by its rounding."""
    if layout.model.interacting:
        return _INTEGRATED_TOLERANCE
    if layout.costly_noise:
        return _PROCESS_TOLERANCE * max(1, layout.data.count / 10_000)
    return _TOLERANCE * max(1, layout.data.count / 1000)


def _converged(
    layout: Layout, status: np.ndarray | int, remaining: np.ndarray | float
) -> np.ndarray:
    """Whether each fit converged, or was stopped by rounding within a hundredth of an error."""
    close = (remaining >= 0) & (remaining < max(_HUNDREDTH_OF_AN_ERROR, 300 * tolerance(layout)))
    return np.asarray((status == marquardt.CONVERGED) | ((status == marquardt.STALLED) & close))


@dataclass(frozen=True)
class Maximum:
    """Where one fit ended."""

    theta: np.ndarray  # (slots,)
    loglik: float  # ln L~; -inf if the start itself was impossible
    converged: bool
    remaining: float  # the rise in ln L~ that the last quadratic model still promised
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
    """Maximise the likelihood from theta, by default the layout's own problem and start.

    `budget` is the most evaluations, so a budget of one only evaluates it. `slack` multiplies the
    tolerance. A workspace that is passed again saves making one, and its last result is
    overwritten.
    """
    problem = layout.problem if problem is None else problem
    theta = layout.theta if theta is None else theta
    maximum = _search(layout, workers, problem, theta, budget, slack, work)
    if maximum.converged or not (_may_be_stuck(layout, budget) and math.isfinite(maximum.loglik)):
        return maximum
    return _through_softer_bounds(layout, workers, problem, maximum, budget, slack)


def _may_be_stuck(layout: Layout, budget: int) -> bool:
    """Whether a fit that has not converged within this budget may have met a soft bound."""
    return budget >= _FULL_BUDGET and any(term.slack for term in layout.prior_terms)


def _through_softer_bounds(
    layout: Layout, workers: Workers, problem: Problem, stuck: Maximum, budget: int, slack: float
) -> Maximum:
    """Go on from a fit that is stuck at a soft bound, by softening that and stiffening it again.

    A step from inside knows nothing of the bound, and is refused unless it lands in the thin layer
    where the maximum is. The maximum under a softer bound lies beyond that layer, where a step does
    know the bound's curvature. This is the usual continuation of a quadratic penalty.
    """
    is_bound = problem.prior_settings[:, SLACK] > 0
    theta = stuck.theta
    for softening in _SOFTENINGS:
        settings = problem.prior_settings.copy()
        settings[is_bound, ERROR] *= softening
        softer = problem._replace(prior_settings=settings)
        maximum = _search(layout, workers, softer, theta, budget, slack)
        theta = maximum.theta
    return maximum if maximum.loglik > stuck.loglik - _HUNDREDTH_OF_AN_ERROR else stuck


def _search(
    layout: Layout,
    workers: Workers,
    problem: Problem,
    theta: np.ndarray,
    budget: int,
    slack: float,
    work: Workspace | None = None,
) -> Maximum:
    """One Levenberg-Marquardt search, with the arguments of `maximise`."""
    work = work or new_workspace(problem)
    enough = tolerance(layout) * slack
    if layout.model.interacting or cost.fit_seconds(layout, budget) > _LONG_FIT:
        status = _step_from_python(layout, problem, work, theta, enough, budget, workers)
    else:
        status = driver.maximise(problem, work, theta, enough, budget)
    best, remaining = work.state[[marquardt.BEST, marquardt.REMAINING]].tolist()
    converged = bool(_converged(layout, status, remaining))
    return Maximum(work.best, best, converged, remaining, work)


def place_curve(
    layout: Layout,
    problem: Problem,
    work: Workspace,
    slopes: bool,
    workers: Workers,
    loose: bool = False,
) -> bool:
    """Put the residuals at work.trial in work.rows, and with `slopes` the Jacobian.

    Interacting planets are integrated, less exactly if `loose`. Returns whether work.trial is
    possible.
    """
    workers.pulse()
    if layout.constraints.integrated:
        # The kernel cannot solve a constraint that needs the integrator.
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
        work.prior_slopes[:] = layout.prior_term_values(work.trial[None], True)[0]
        work.prior_slopes[:, -1] -= [x.parameter.origin for x in layout.prior_terms]
    # The integrator's coefficients take a while to work out, so only its users import it.
    from planetpack_py.model.nbody.integration import LOOSE_TOLERANCE, TOLERANCE
    from planetpack_py.model.packing.interacting import subtract_interacting

    time = problem.time[: layout.data.velocities.count]
    precision = LOOSE_TOLERANCE if loose else TOLERANCE
    return subtract_interacting(layout, work.trial, time, work.rows, workers, slopes, precision)


class Likelihood:
    """ln L~ as a function of theta, for a caller that has no use for the Fisher matrix.

    It is NaN where theta is impossible. One object serves one thread.
    """

    def __init__(
        self, layout: Layout, workers: Workers = ALONE, problem: Problem | None = None
    ) -> None:
        self._layout = layout
        self._workers = workers
        self._problem = layout.problem if problem is None else problem
        self.work = new_workspace(self._problem)

    @property
    def residuals(self) -> np.ndarray:
        """(N,) the data less the curve at the last theta. The next call may overwrite them."""
        return self._layout.points.unpack(self.work.noise.residual)

    def value(self, theta: np.ndarray) -> float:
        """ln L~ at theta, with the normal priors."""
        return self._evaluate(theta, VALUE)

    def with_gradient(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """ln L~ at theta, and its gradient with respect to the free slots."""
        return self._evaluate(theta, GRADIENT), self.work.gradient[self._problem.free]

    def _evaluate(self, theta: np.ndarray, wanted: int) -> float:
        self.work.trial[:] = theta
        if not self._layout.model.interacting:
            return driver.likelihood(self._problem, self.work, wanted)
        valid = place_curve(self._layout, self._problem, self.work, wanted != VALUE, self._workers)
        return driver.evaluate(self._problem, self.work, wanted) if valid else math.nan


def _step_from_python(
    layout: Layout,
    problem: Problem,
    work: Workspace,
    theta: np.ndarray,
    enough: float,
    budget: int,
    workers: Workers,
) -> int:
    """Take a fit's steps one by one, with room for the integrator and Ctrl-C between them."""
    driver.start(work, theta)
    # Where only a start is wanted, so is only a rough integration.
    loose = enough >= ROUGH * _INTEGRATED_TOLERANCE
    status = marquardt.RUNNING
    while status == marquardt.RUNNING:
        valid = place_curve(layout, problem, work, True, workers, loose)
        status = driver.step(problem, work, valid, enough, budget)
    return status


@dataclass(frozen=True)
class Maxima:
    """Where each fit of a batch ended."""

    thetas: np.ndarray  # (fits, slots)
    logliks: np.ndarray  # (fits,) ln L~; -inf where the start itself was impossible
    converged: np.ndarray  # (fits,)


def batches_in_kernel(layout: Layout, budget: int = BUDGET) -> bool:
    """Whether `maximise_each` runs these fits in a parallel kernel, and not from Python."""
    usual_seconds = cost.fit_seconds(layout, min(budget, cost.AFAR))
    return not layout.model.interacting and usual_seconds <= _LONG_FIT


def maximise_each(
    layout: Layout,
    workers: Workers,
    starts: np.ndarray,
    budget: int = BUDGET,
    slack: float = 1.0,
    *,
    values: np.ndarray | None = None,
    prior_centres: np.ndarray | None = None,
    constraint_values: np.ndarray | None = None,
) -> Maxima:
    """Run a batch of independent fits of one model on all the threads, as `maximise` would each.

    The fits may differ in their `starts` (fits, slots), in the data's `values` (fits, points), in
    the centres of the normal priors (fits, prior terms), and in the `constraint_values`
    (fits, constraints, 2). A single start serves them all.
    """
    problem = layout.problem
    prior_settings = problem.prior_settings[None]
    if prior_centres is not None:
        prior_settings = np.repeat(prior_settings, len(prior_centres), axis=0)
        prior_settings[..., CENTRE] = prior_centres
    if constraint_values is None:
        constraint_values = problem.constraint_values[None]
    packed = problem.values[None] if values is None else layout.points.pack(values)
    batch = FitBatch(
        starts=np.ascontiguousarray(starts),
        values=np.ascontiguousarray(packed),
        prior_settings=prior_settings,
        constraint_values=np.ascontiguousarray(constraint_values),
    )
    count = max(map(len, batch))
    # The kernel checks no index.
    assert all(len(array) in (1, count) for array in batch)
    if not batches_in_kernel(layout, budget):
        return _maximise_from_python(layout, workers, batch, count, budget, slack)
    maxima = _maximise_in_kernel(layout, workers, batch, count, budget, slack)
    stuck = np.flatnonzero(~maxima.converged & np.isfinite(maxima.logliks))
    if stuck.size and _may_be_stuck(layout, budget):
        rest = _part_of(batch._replace(starts=maxima.thetas), stuck)
        again = _maximise_from_python(layout, workers, rest, stuck.size, budget, slack)
        maxima.thetas[stuck] = again.thetas
        maxima.logliks[stuck] = again.logliks
        maxima.converged[stuck] = again.converged
    return maxima


def _part_of(batch: FitBatch, part: slice | np.ndarray) -> FitBatch:
    return FitBatch(*(array if len(array) == 1 else array[part] for array in batch))


def _maximise_in_kernel(
    layout: Layout, workers: Workers, batch: FitBatch, count: int, budget: int, slack: float
) -> Maxima:
    seconds = cost.fit_seconds(layout, min(budget, cost.AFAR))
    if count * seconds < _SMALL_BATCH:
        workers = replace(workers, threads=1)
    enough = tolerance(layout) * slack
    out = np.empty((count, layout.theta.size + 3))
    for part in workers.quiet().slices("", count, 1 + int(_FIRST_BATCH / seconds)):
        rows = out[part]
        fits = _part_of(batch, part)
        workers.launch(driver.maximise_each, len(rows), layout.problem, fits, enough, budget, rows)
    logliks, remaining, status = out[:, -3:].T
    return Maxima(out[:, :-3], logliks, _converged(layout, status, remaining))


def _maximise_from_python(
    layout: Layout, workers: Workers, batch: FitBatch, count: int, budget: int, slack: float
) -> Maxima:
    def fit(index: int, workers: Workers) -> tuple[np.ndarray, float, bool]:
        single = _part_of(batch, slice(index, index + 1))
        problem = layout.problem._replace(
            values=single.values[0],
            prior_settings=single.prior_settings[0],
            constraint_values=single.constraint_values[0],
        )
        maximum = maximise(layout, workers, problem, single.starts[0], budget, slack)
        return maximum.theta, maximum.loglik, maximum.converged

    if layout.model.interacting:
        # Each integration is itself shared between the threads.
        results = [fit(index, workers) for index in range(count)]
    else:
        results = workers.together([partial(fit, index) for index in range(count)])
    return Maxima(*map(np.array, zip(*results, strict=True)))
