"""The modes in which planets have changed places, which the chains do not visit.

The likelihood does not know the planets' names. So each draw stands for every way of dealing its
orbits out, weighted by the priors: the permanent of the matrix of their densities.
"""

import math

import numpy as np

from planetpack_py.analysis.sampling.space import Space
from planetpack_py.model.parameters import kinds

MOST_MOVABLE = 14


def _densities(space: Space, thetas: np.ndarray) -> np.ndarray:
    """(planets, orbits, draws), over that of each planet's own orbit."""
    planets = [x.planet for x in space.movable]
    table = np.zeros((len(planets), len(planets), len(thetas)))
    for j, holder in enumerate(planets):
        free = [x for x in kinds.ELEMENTS if x.of(holder) in space.priors]
        values = space.plain.quantities([x.of(holder) for x in free], thetas, {})[..., 0].T
        for i, planet in enumerate(planets):
            if space.model.fixed_of(planet) == space.model.fixed_of(holder):
                table[i, j] = 1
                for kind, x in zip(free, values, strict=True):
                    prior = space.priors[kind.of(planet)]
                    table[i, j] *= prior.density(
                        prior.low + (x - prior.low) % 360 if kind.is_angle else x
                    )
    own = np.einsum("iid->id", table)[:, None]
    # A value on its prior's very end can round to just outside it.
    usable = (own > 0) & np.isfinite(own)
    return np.where(usable, table / np.where(usable, own, 1), np.eye(len(planets))[..., None])


def other_labellings(space: Space, thetas: np.ndarray) -> np.ndarray:
    """For each draw, the factor by which they add to it, beyond those within the pool."""
    if len(space.movable) <= max(len(space.pool), 1):
        return np.ones(len(thetas))
    # Each planet in turn takes an orbit; the key says which orbits are taken.
    ways = {0: np.ones(len(thetas))}
    for row in _densities(space, thetas):
        after: dict[int, np.ndarray] = {}
        for taken, weight in ways.items():
            for orbit, density in enumerate(row):
                if not taken >> orbit & 1 and density.any():
                    after[taken | 1 << orbit] = after.get(taken | 1 << orbit, 0) + weight * density
        ways = after
    return next(iter(ways.values())) / math.factorial(len(space.pool))
