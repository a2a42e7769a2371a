"""Label switching: the modes in which planets have changed places, which the chains do not visit.

The likelihood does not know the planets' names. So each draw stands for every assignment of its
orbits to the planets, weighted by the priors: the permanent of the matrix of their densities.
"""

import math

import numpy as np

from planetpack_py.analysis.sampling.space import Space
from planetpack_py.model.parameters import kinds

MOST_MOVABLE = 14  # planets: the cost of the permanent doubles with each one


def _relative_prior_densities(space: Space, thetas: np.ndarray) -> np.ndarray:
    """Return (planets, orbits, draws): each planet's prior at each orbit, over that at its own.

    It is zero between two planets that have different parameters fixed.
    """
    planets = [block.planet for block in space.movable]
    density = np.zeros((len(planets), len(planets), len(thetas)))
    for orbit, owner in enumerate(planets):
        free = [kind for kind in kinds.ELEMENTS if kind.of(owner) in space.priors]
        elements = space.plain.quantities([kind.of(owner) for kind in free], thetas, {})[..., 0].T
        for row, planet in enumerate(planets):
            if space.model.fixed_of(planet) != space.model.fixed_of(owner):
                continue
            density[row, orbit] = 1
            for kind, values in zip(free, elements, strict=True):
                prior = space.priors[kind.of(planet)]
                if kind.is_angle:
                    values = prior.low + (values - prior.low) % 360
                density[row, orbit] *= prior.density(values)
    diagonal = np.einsum("iid->id", density)[:, None]
    # A value on its prior's very end can round to just outside it. That planet keeps its orbit.
    usable = (diagonal > 0) & np.isfinite(diagonal)
    identity = np.eye(len(planets))[..., None]
    return np.where(usable, density / np.where(usable, diagonal, 1), identity)


def _permanent(matrices: np.ndarray) -> np.ndarray:
    """Return (draws,): the permanent of each matrix in (rows, columns, draws).

    Each row in turn takes a column. The partial sums are keyed by a bit mask of the columns taken.
    """
    sums = {0: np.ones(matrices.shape[-1])}
    for row in matrices:
        extended: dict[int, np.ndarray] = {}
        for taken, partial in sums.items():
            for column, entry in enumerate(row):
                bit = 1 << column
                if not taken & bit and entry.any():
                    extended[taken | bit] = extended.get(taken | bit, 0) + partial * entry
        sums = extended
    return next(iter(sums.values()))


def labelling_factors(space: Space, thetas: np.ndarray) -> np.ndarray:
    """Return (draws,): the factor by which the other labellings multiply each draw's evidence.

    It leaves out the permutations of `space.exchangeable`, planets that have identical priors and
    which bridge sampling counts already.
    """
    if len(space.movable) <= max(len(space.exchangeable), 1):
        return np.ones(len(thetas))
    return _permanent(_relative_prior_densities(space, thetas)) / math.factorial(
        len(space.exchangeable)
    )
