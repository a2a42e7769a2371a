"""Laplace's approximation to the posterior in the chains' coordinates, and the way to its maxima.

The precision matrix is the Fisher matrix in those coordinates, plus that of the priors. The linear
terms are carried beside the coordinates, and are marginalised in the result.
"""

import math
from typing import NamedTuple

import numpy as np

from planetpack_py.analysis.fitting.local_maximum import maximise
from planetpack_py.analysis.sampling.space import Space
from planetpack_py.analysis.sampling.walker import Walker
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.fitting.problem import new_workspace, with_gamma
from planetpack_py.kernels.sampling.coordinates import FORM, RADIUS, SLOT
from planetpack_py.kernels.sampling.linear_terms import CURVATURE, DRAW_CURVATURE, PRIOR_CENTRE
from planetpack_py.model.parameters import kinds

_DIFFERENCE_STEP = 1e-7  # in a coordinate, for a central difference
_LEAST_EIGENVALUE = 1e-12  # the floor for a precision matrix whose diagonal is scaled to one
# A start nearer zero than these shows nothing of the posterior's shape.
_LEAST_JITTER = 0.3  # in median errors
_LEAST_E = 0.03
_CLIMBED = 0.05  # a rise in the log-posterior that is not worth another step
_FIRST_DAMPING = 1e-4


class LaplaceMode(NamedTuple):
    """A place where the posterior may have mass, with its normal approximation there."""

    theta: np.ndarray  # (slots,)
    point: np.ndarray  # (coordinates,) the same in the chains' coordinates
    covariance: np.ndarray  # (coordinates, coordinates) by Laplace's approximation
    log_mass: float  # the log of its probability, but for a constant that all modes share


class Window(NamedTuple):
    """A normal factor on the posterior, which keeps one coordinate near a value."""

    coordinate: int
    centre: float
    width: float  # its standard deviation


class _Quadratic(NamedTuple):
    """The log-posterior about one place. Vectors have the coordinates, then the linear terms."""

    theta: np.ndarray
    place: np.ndarray
    height: float
    gradient: np.ndarray
    precision: np.ndarray


def _inverse_root(precision: np.ndarray) -> tuple[np.ndarray, float]:
    """R, where R R^T is the inverse of a precision matrix, and the log of its determinant."""
    scale = np.sqrt(np.diag(precision))
    values, vectors = np.linalg.eigh(precision / np.outer(scale, scale))
    values = values.clip(_LEAST_EIGENVALUE)
    log_volume = -np.log(scale).sum() - np.log(values).sum() / 2
    return vectors / scale[:, None] / np.sqrt(values), float(log_volume)


class Laplace:
    """Normal approximations to one space's posterior. One object serves one thread."""

    def __init__(self, space: Space, workers: Workers) -> None:
        self._space = space
        self._workers = workers
        self._walker = Walker(space, workers)
        self._terms = space.terms()
        self._problem = with_gamma(space.plain.problem, 1.0)
        self._work = new_workspace(self._problem)

    def _off_the_edges(self, theta: np.ndarray) -> np.ndarray:
        """A copy of theta with its jitters and eccentricities moved away from zero."""
        space = self._space
        theta = theta.copy()
        for name in filter(None, space.names):
            if name not in space.priors:
                continue
            owner, kind, _, slots = space.parameters[name][:4]
            if kind is kinds.JITTER:
                least = (_LEAST_JITTER * np.median(space.data[owner].error)) ** 2
                theta[slots[0]] = max(theta[slots[0]], least)
            elif kind is kinds.ECCENTRICITY:
                theta[slots[0]] = max(theta[slots[0]], min(_LEAST_E, space.priors[name].high / 2))
        return theta

    def _theta_and_slopes(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Theta, and its derivatives (slots, coordinates); None next to impossible orbits."""
        steps = _DIFFERENCE_STEP * np.eye(point.size)
        thetas = self._walker.thetas_at(np.vstack((point, point + steps, point - steps)))
        if thetas is None:
            return None
        after, before = np.split(thetas[1:], 2)
        change = after - before
        # An angle may have wrapped round between the two sides.
        has_wrapped = np.abs(np.abs(change) - 2 * np.pi) < 0.1
        change -= 2 * np.pi * np.where(has_wrapped, np.sign(change), 0)
        return thetas[0].copy(), change.T / (2 * _DIFFERENCE_STEP)

    def _quadratic(self, place: np.ndarray, window: Window | None) -> _Quadratic | None:
        """The log-posterior's value, gradient and precision at a place; None if impossible."""
        space = self._space
        terms = self._terms
        point, linear = np.split(place, [space.size])
        found = self._theta_and_slopes(point)
        if found is None:
            return None
        theta, slopes = found
        theta[terms.slots] = linear
        evaluation = maximise(space.plain, self._workers, self._problem, theta, 1, work=self._work)
        free = space.plain.free
        jacobian = np.hstack((slopes, np.eye(theta.size)[:, terms.slots]))[free]
        precision = jacobian.T @ evaluation.work.fisher[np.ix_(free, free)] @ jacobian
        precision += np.diag(np.append(np.ones(point.size), terms.priors[:, DRAW_CURVATURE]))
        away = np.append(point, linear - terms.priors[:, PRIOR_CENTRE])
        pull = np.append(np.ones(point.size), terms.priors[:, CURVATURE]) * away
        gradient = evaluation.work.gradient[free] @ jacobian - pull
        height = evaluation.loglik - pull @ away / 2
        if window:
            distance = (point[window.coordinate] - window.centre) / window.width
            height -= distance**2 / 2
            gradient[window.coordinate] -= distance / window.width
            precision[window.coordinate, window.coordinate] += window.width**-2
        if not (math.isfinite(height) and np.isfinite(precision).all()):
            return None
        return _Quadratic(theta, place, height, gradient, precision)

    def _mode(self, quadratic: _Quadratic) -> LaplaceMode:
        size = self._space.size
        root, log_volume = _inverse_root(quadratic.precision)
        covariance = root[:size] @ root[:size].T
        log_mass = quadratic.height + log_volume
        return LaplaceMode(quadratic.theta, quadratic.place[:size], covariance, log_mass)

    def about(self, theta: np.ndarray) -> LaplaceMode | None:
        """The approximation about theta, which need not be a maximum; None if it is impossible."""
        point = self._space.start(self._off_the_edges(theta))
        quadratic = self._quadratic(np.append(point, theta[self._terms.slots]), None)
        return self._mode(quadratic) if quadratic else None

    @property
    def can_climb(self) -> bool:
        """Whether the quadratic model holds all the priors, and has a maximum to climb to.

        A radius that stands for no parameter would shrink to zero.
        """
        coordinates = self._space.coordinates
        recipes = coordinates.recipes
        has_idle_radius = ((recipes[:, FORM] == RADIUS) & (recipes[:, SLOT] < 0)).any()
        return not (has_idle_radius or coordinates.shape_priors.slots.size)

    def climbed(
        self, start: LaplaceMode, steps: int, window: Window | None = None
    ) -> LaplaceMode | None:
        """The approximation at the maximum that so many Levenberg-Marquardt steps reach."""
        best = self._quadratic(np.append(start.point, start.theta[self._terms.slots]), window)
        if best is None:
            return None
        damping = 0.0
        for _ in range(steps):
            root, _ = _inverse_root(best.precision + damping * np.diag(best.precision.diagonal()))
            step = root @ (best.gradient @ root)
            if not step @ best.gradient / 2 > _CLIMBED:
                break
            trial = self._quadratic(best.place + step, window)
            if trial and trial.height > best.height:
                best = trial
                damping /= 5
            else:
                damping = max(8 * damping, _FIRST_DAMPING)
        return self._mode(best)
