"""Confidence regions from a grid of constrained fits: Baluev 2013, section 6.

Each grid node has a solution, which is theta followed by ln L~, as in `Profile`. Each is fitted
from a neighbour: from the best fit along the first axis, from each of those along the second, and
so on.

ln L~ is the modified log-likelihood, and Z~ its ratio statistic: see analysis.fitting.fit.
"""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.local_maximum import batches_in_kernel
from planetpack_py.analysis.fitting.statistics import chi2_tail
from planetpack_py.analysis.inference.profile import (
    BETTER_FIT,
    Profile,
    bartlett_factor,
    better_fit_warning,
    rough_level_warning,
    star_mass_warning,
)
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution import cost
from planetpack_py.execution.workers import Workers
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.model import Model

MOST_GRID_NODES = 1_000_000
_DIP = 0.05  # in ln L~: a smooth profile is never this far below both of a grid node's neighbours
_IMPROVEMENT = 1e-3  # in ln L~: a gain that is more than the fits' tolerance


@dataclass(frozen=True)
class Contour:
    """The profile likelihood on a grid. Its arrays have one axis for each profiled parameter."""

    axes: dict[str, np.ndarray]  # each profiled parameter's values
    best: tuple[float, ...]  # their values in the best fit
    z: np.ndarray  # the likelihood-ratio statistic Z~; NaN where the fit failed
    probability: np.ndarray  # the confidence level of the contour through each grid node
    bartlett_factor: float  # by which Z~ is divided for that
    loglik: np.ndarray  # ln L~, without the priors
    parameters: dict[str, np.ndarray]  # (grid nodes,) the other free parameters, refitted
    warnings: tuple[str, ...]

    def profiled(self, *kept: int) -> np.ndarray:
        """Z~ over these axes, at the best grid node along all the others."""
        return np.fmin.reduce(self.z, tuple(k for k in range(self.z.ndim) if k not in kept))


@dataclass(frozen=True)
class _Direction:
    """One axis of the grid, along which lines of grid nodes are solved."""

    axis: int
    values: np.ndarray
    origin: int  # the index of the value nearest the best fit


def _succeeded(solutions: np.ndarray) -> np.ndarray:
    """Whether each grid node has a fit, with a last axis of length one."""
    return np.isfinite(solutions[..., -1:])


def _solve_line(
    profile: Profile, direction: _Direction, point: np.ndarray, start: np.ndarray, workers: Workers
) -> np.ndarray:
    """The solutions (values, slots + 1) of the line through a point, outward from the origin.

    A fit starts from the last solution of its half-line that succeeded.
    """
    solutions = np.empty((direction.values.size, start.size))
    values = point.tolist()
    origin = direction.origin
    for half_line in (range(origin, len(solutions)), range(origin - 1, -1, -1)):
        latest = start
        for index in half_line:
            workers.pulse()
            values[direction.axis] = float(direction.values[index])
            solutions[index] = profile.solve(values, latest, workers)
            if math.isfinite(solutions[index, -1]):
                latest = solutions[index]
        if math.isfinite(solutions[origin, -1]):
            start = solutions[origin]
    return solutions


def _solve_lines(
    profile: Profile,
    direction: _Direction,
    points: np.ndarray,
    starts: np.ndarray,
    workers: Workers,
) -> np.ndarray:
    """Like `_solve_line` for many points, giving the solutions (lines, values, slots + 1).

    All the lines advance together: a batch of fits has the next grid node on both sides of each.
    """
    length = direction.values.size
    solutions = np.empty((length, len(points), starts.shape[1]))
    latest = np.array([starts, starts])  # below and above the origin
    reach = max(direction.origin + 1, length - direction.origin)
    for distance in range(reach):
        workers.progress("contour", distance / reach)
        ends = direction.origin - distance, direction.origin + distance
        sides = [side for side in (0, 1) if 0 <= ends[side] < length] if distance else [0]
        indices = [ends[side] for side in sides]
        batch = np.tile(points, (len(sides), 1))
        batch[:, direction.axis] = np.repeat(direction.values[indices], len(points))
        solved = profile.solve_each(batch, np.concatenate(latest[sides]), workers)
        solved = solved.reshape(len(sides), len(points), -1)
        solutions[indices] = solved
        latest[sides] = np.where(_succeeded(solved), solved, latest[sides])
        if not distance:
            latest[1] = latest[0]
    return solutions.swapaxes(0, 1)


def _line_job(
    shared: tuple[Data, Model, list[str], _Direction],
    line: tuple[np.ndarray, np.ndarray],
    workers: Workers,
) -> np.ndarray:
    """`_solve_line` for a point and its start, as a job that can run anywhere."""
    data, model, names, direction = shared
    point, start = line
    return _solve_line(Profile(data, model, names), direction, point, start, workers)


def _solve_grid(
    profile: Profile, grids: list[np.ndarray], origins: list[int], workers: Workers
) -> np.ndarray:
    """All the solutions, with an axis for each grid and a last one of slots + 1."""
    layout = profile.layout
    best = np.append(layout.theta, 0.0)
    solutions = best[None]
    centre = [grid[[origin]] for grid, origin in zip(grids, origins, strict=True)]
    as_jobs = workers.cluster or not batches_in_kernel(layout, profile.budget)
    for axis, grid in enumerate(grids):
        direction = _Direction(axis, grid, origins[axis])
        points = np.array(list(product(*grids[:axis], *centre[axis:])))
        starts = np.where(_succeeded(solutions), solutions, best)
        if len(points) == 1:
            solutions = _solve_line(profile, direction, points[0], starts[0], workers)
        elif as_jobs:
            shared = layout.data, layout.model, profile.names, direction
            lines = zip(points, starts, strict=True)
            solutions = np.array(
                list(workers.map("contour", _line_job, shared, lines, len(points)))
            )
        else:
            solutions = _solve_lines(profile, direction, points, starts, workers)
        solutions = solutions.reshape(-1, best.size)
    return solutions.reshape(*map(len, grids), -1)


def _doubtful(loglik: np.ndarray) -> np.ndarray:
    """Whether each fit failed, or lies in a dip between its two neighbours along some axis."""
    doubtful = np.isnan(loglik)
    for axis in range(loglik.ndim):
        along = np.moveaxis(loglik, axis, 0)
        in_dip = along[1:-1] < np.minimum(along[2:], along[:-2]) - _DIP
        np.moveaxis(doubtful, axis, 0)[1:-1] |= in_dip
    return doubtful


def _refit_doubtful(
    profile: Profile, grids: list[np.ndarray], solutions: np.ndarray, workers: Workers
) -> None:
    """Refit each doubtful solution from each of its neighbours, and keep the best, in place."""
    loglik = solutions[..., -1]
    steps = np.kron(np.eye(len(grids), dtype=int), [[-1], [1]])
    for _ in range(2):
        improved = False
        for place in np.argwhere(_doubtful(loglik)):
            values = tuple(grid[k] for grid, k in zip(grids, place, strict=True))
            for neighbour in place + steps:
                on_grid = ((neighbour >= 0) & (neighbour < loglik.shape)).all()
                if on_grid and np.isfinite(loglik[*neighbour]):
                    workers.pulse()
                    solution = profile.solve(values, solutions[*neighbour], workers)
                    if solution[-1] > np.nan_to_num(loglik[*place], nan=-np.inf) + _IMPROVEMENT:
                        solutions[*place] = solution
                        improved = True
        if not improved:
            return


def contour(fit: Fit, axes: dict[str, np.ndarray], workers: Workers) -> Contour:
    """The profile likelihood at every combination of the named parameters' values."""
    names = list(axes)
    grids = list(axes.values())
    shape = tuple(map(len, grids))
    count = math.prod(shape)
    if count > MOST_GRID_NODES:
        raise PlanetPackError(
            f"that is {count:,} nodes, and the limit is {MOST_GRID_NODES:,}; "
            "lower N in NAME=LO:HI:N"
        )
    seconds = count * cost.fit_seconds(fit.layout, cost.AFAR)
    cost.require_finishable(seconds, f"{count:,} fits", "lower N")

    profile = Profile.about(fit, names)
    middles = {name: float(grid.mean()) for name, grid in axes.items()}
    best = tuple(fit.layout.quantities(names, fit.theta[None], middles)[0, :, 0].tolist())
    origins = [int(np.abs(grid - value).argmin()) for grid, value in zip(grids, best, strict=True)]
    solutions = _solve_grid(profile, grids, origins, workers)
    _refit_doubtful(profile, grids, solutions, workers)

    thetas = solutions.reshape(count, -1)[:, :-1]
    loglik = solutions[..., -1].ravel()
    others = [name for name in fit.varying if name not in names]
    values = profile.layout.quantities(others, thetas, fit.model.values)[..., 0]
    z = profile.ratio(fit, loglik).reshape(shape)
    warnings = star_mass_warning(fit, names) + rough_level_warning(fit, names)
    failed = int(np.isnan(z).sum())
    if failed:
        warnings.append(
            f"{failed} of {count} nodes failed or are impossible; they are nan in the table"
        )
    at_best = profile.ratio(fit, profile.at_best(workers))
    if failed < count and np.nanmin(z) < np.fmin(0, at_best) - BETTER_FIT:
        place = np.unravel_index(np.nanargmin(z), shape)
        settings = (f"{name}={axes[name][k]:.8g}" for name, k in zip(names, place, strict=True))
        warnings.append(better_fit_warning(" ".join(settings)))
    factor = bartlett_factor(fit, names)
    return Contour(
        axes=axes,
        best=best,
        z=z,
        probability=1 - chi2_tail(z / factor, len(names)),
        bartlett_factor=factor,
        loglik=(loglik - profile.layout.log_prior(thetas)).reshape(shape),
        parameters=dict(zip(others, values.T, strict=True)),
        warnings=tuple(warnings),
    )
