"""Confidence regions from a grid of constrained fits: Baluev 2013, section 6."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.statistics import chi2_tail
from planetpack_py.analysis.inference.profile import (
    BEATEN,
    Profile,
    beaten,
    rough_level,
    star_remark,
)
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution import cost
from planetpack_py.execution.workers import Workers
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.model import Model

MOST_NODES = 1_000_000
# In ln L~: a dent that a smooth profile does not have, and a gain that is more than the fits'
# slack.
_DENT, _BETTER = 0.05, 1e-3


@dataclass(frozen=True)
class Contour:
    axes: dict[str, np.ndarray]
    best: tuple[float, ...]
    z: np.ndarray  # one axis for each name; NaN where the fit failed
    probability: np.ndarray
    loglik: np.ndarray
    parameters: dict[str, np.ndarray]
    warnings: tuple[str, ...]

    def profiled(self, *kept: int) -> np.ndarray:
        """Z~ over these axes, at the best node along all the others."""
        return np.fmin.reduce(self.z, tuple(k for k in range(self.z.ndim) if k not in kept))


def _line_job(
    shared: tuple[Data, Model, list[str], int, list[float], int],
    item: tuple[list[float], np.ndarray],
    workers: Workers,
) -> np.ndarray:
    """The nodes along one axis, through a node that is already solved."""
    (data, model, names, axis, values, origin), (through, start) = shared, item
    points = [(*through[:axis], x, *through[axis + 1 :]) for x in values]
    return Profile(data, model, names).walk(points, origin, start, workers)


def _walk_grid(
    profile: Profile, grids: list[np.ndarray], origins: list[int], workers: Workers
) -> np.ndarray:
    """From the best fit along the first axis, from each of those along the second, and so on."""
    layout, nodes = profile.layout, np.append(profile.layout.theta, 0.0)[None]
    centre = [float(grid[k]) for grid, k in zip(grids, origins, strict=True)]
    for axis, grid in enumerate(grids):
        throughs = ([*x, *centre[axis:]] for x in product(*(x.tolist() for x in grids[:axis])))
        starts = (node if np.isfinite(node[-1]) else layout.theta for node in nodes)
        shared = layout.data, layout.model, profile.names, axis, grid.tolist(), origins[axis]
        items = zip(throughs, starts, strict=True)
        if axis:
            nodes = np.concatenate(
                list(workers.map("contour", _line_job, shared, items, len(nodes)))
            )
        else:
            nodes = _line_job(shared, next(items), workers)
    return nodes.reshape(*map(len, grids), -1)


def _mend(profile: Profile, axes: list[np.ndarray], nodes: np.ndarray, workers: Workers) -> None:
    """Refit, from its neighbours, each node that failed or lies in a dent between two of them."""
    height, steps = nodes[..., -1], np.kron(np.eye(len(axes), dtype=int), [[-1], [1]])
    for _ in range(2):
        suspect, improved = np.isnan(height), False
        for axis in range(len(axes)):
            along = np.moveaxis(height, axis, 0)
            np.moveaxis(suspect, axis, 0)[1:-1] |= (
                along[1:-1] < np.minimum(along[2:], along[:-2]) - _DENT
            )
        for place in np.argwhere(suspect):
            values = tuple(grid[k] for grid, k in zip(axes, place, strict=True))
            for other in place + steps:
                if ((other >= 0) & (other < height.shape)).all() and np.isfinite(height[*other]):
                    workers.pulse()
                    node = profile.solve(values, nodes[*other], workers)
                    if node[-1] > np.nan_to_num(height[*place], nan=-np.inf) + _BETTER:
                        nodes[*place], improved = node, True
        if not improved:
            return


def contour(fit: Fit, axes: dict[str, np.ndarray], workers: Workers) -> Contour:
    names, grids = list(axes), list(axes.values())
    count = math.prod(map(len, grids))
    if count > MOST_NODES:
        raise PlanetPackError(
            f"that is {count:,} nodes, and the limit is {MOST_NODES:,}; lower N in NAME=LO:HI:N"
        )
    cost.require_finishable(
        count * cost.fit_seconds(fit.layout, cost.AFAR),
        f"{count:,} fits",
        "lower N",
    )
    profile = Profile.about(fit, names)
    middles = {name: float(grid.mean()) for name, grid in axes.items()}
    best = tuple(fit.layout.quantities(names, fit.theta[None], middles)[0, :, 0].tolist())
    origins = [int(np.abs(grid - value).argmin()) for grid, value in zip(grids, best, strict=True)]
    nodes = _walk_grid(profile, grids, origins, workers)
    _mend(profile, grids, nodes, workers)

    shape, flat = tuple(map(len, grids)), nodes.reshape(count, -1)
    others = [name for name in fit.varying if name not in names]
    values = profile.layout.quantities(others, flat[:, :-1], fit.model.values)[..., 0]
    z, warnings = profile.ratio(fit, flat[:, -1]).reshape(shape), list[str]()
    warnings += star_remark(fit, names) + rough_level(fit, names)
    if failed := int(np.isnan(z).sum()):
        warnings.append(
            f"{failed} of {count} nodes failed or are impossible; they are nan in the table"
        )
    at_best = profile.ratio(fit, profile.at_best(workers))
    if failed < count and np.nanmin(z) < np.fmin(0, at_best) - BEATEN:
        place = np.unravel_index(np.nanargmin(z), shape)
        warnings.append(
            beaten(
                " ".join(
                    f"{name}={axes[name][k]:.8g}" for name, k in zip(names, place, strict=True)
                )
            )
        )
    return Contour(
        axes,
        best,
        z,
        1 - chi2_tail(z, len(names)),
        (flat[:, -1] - profile.layout.log_prior(flat[:, :-1])).reshape(shape),
        dict(zip(others, values.T, strict=True)),
        tuple(warnings),
    )
