"""Confidence regions from a grid of constrained fits: Baluev 2013, section 6."""

import math
from dataclasses import dataclass

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.statistics import chi2_tail
from planetpack_py.analysis.inference.profile import BEATEN, Profile, beaten, star_remark
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution import cost
from planetpack_py.execution.workers import Workers
from planetpack_py.model.data import Data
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


def _row_job(
    shared: tuple[Data, Model, list[str], list[float], int],
    item: tuple[float, np.ndarray],
    workers: Workers,
) -> np.ndarray:
    data, model, names, second, origin = shared
    return Profile(data, model, names).walk(
        [(item[0], y) for y in second], origin, item[1], workers
    )


def _mend(profile: Profile, axes: list[np.ndarray], nodes: np.ndarray, workers: Workers) -> None:
    """Refit, from its neighbours, each node that failed or lies in a dent between two of them."""
    for _ in range(2):
        height, suspect = nodes[..., -1], np.isnan(nodes[..., -1])
        suspect[1:-1] |= height[1:-1] < np.minimum(height[2:], height[:-2]) - _DENT
        suspect[:, 1:-1] |= height[:, 1:-1] < np.minimum(height[:, 2:], height[:, :-2]) - _DENT
        improved = False
        for i, j in np.argwhere(suspect).tolist():
            values = (axes[0][i], axes[-1][j])[: len(axes)]
            for a, b in ((i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)):
                if 0 <= a < len(height) and 0 <= b < height.shape[1] and np.isfinite(height[a, b]):
                    workers.pulse()
                    node = profile.solve(values, nodes[a, b], workers)
                    if node[-1] > np.nan_to_num(height[i, j], nan=-np.inf) + _BETTER:
                        nodes[i, j], improved = node, True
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
    start, rest = profile.layout.theta, (grids[1][origins[1]],) if len(names) == 2 else ()
    nodes = profile.walk([(x, *rest) for x in grids[0].tolist()], origins[0], start, workers)[
        :, None
    ]
    if rest:
        starts = [node if np.isfinite(node[-1]) else start for node in nodes[:, 0]]
        shared = fit.data, profile.layout.model, names, grids[1].tolist(), origins[1]
        items = zip(grids[0].tolist(), starts, strict=True)
        nodes = np.array(list(workers.map("contour", _row_job, shared, items, len(starts))))
    _mend(profile, grids, nodes, workers)

    shape, flat = tuple(map(len, grids)), nodes.reshape(count, -1)
    others = [name for name in fit.varying if name not in names]
    values = profile.layout.quantities(others, flat[:, :-1], fit.model.values)[..., 0]
    z, warnings = profile.ratio(fit, flat[:, -1]).reshape(shape), list[str]()
    warnings += star_remark(fit, names)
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
        flat[:, -1].reshape(shape),
        dict(zip(others, values.T, strict=True)),
        tuple(warnings),
    )
