"""Label switching: the modes in which planets have changed places, which the chains do not visit.

The likelihood does not know the planets' names. So each draw stands for every assignment of its
orbits to the planets, weighted by the priors: the permanent of the matrix of their densities.
"""

import math
from typing import Any

import numpy as np

from planetpack_py.analysis.sampling.space import Space
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.distributions import Prior
from planetpack_py.model.parameters.kinds import Kind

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


def _factors_on_the_sky(space: Space, thetas: np.ndarray) -> np.ndarray:
    """Return the `labelling_factors` of planets that have planes, which no chain relabels.

    Of n planets with the same priors, a draw stands for n! labellings if it has the usual one, and
    else for none. In the usual one, each planet in turn, from that with the sharpest period, is the
    nearest of those left to its own median frequency. A node's prior is the same up to a symmetry.
    """
    alike: dict[tuple[Any, ...], list[int]] = {}
    for planet in space.model.planets:
        own = (x for x in space.parameters.values() if x.owner == planet)
        key = tuple(
            (x.kind, space.model.fixed.get(x.name), _shape(space.priors.get(x.name), x.kind))
            for x in own
        )
        if kinds.PERIOD.of(planet) in space.priors:
            alike.setdefault(key, []).append(space.plain.slots.orbit(planet).mean_motion)
    factors = np.ones(len(thetas))
    for slots in alike.values():
        motions = np.log(thetas[:, slots].T)
        low, median, high = np.quantile(motions, (0.16, 0.5, 0.84), axis=1)
        order = np.argsort(high - low)
        for rank, planet_index in enumerate(order):
            distances = np.abs(motions[order[rank:]] - median[planet_index])
            factors *= (len(order) - rank) * (distances.argmin(0) == 0)
    return factors


def _shape(prior: Prior | None, kind: Kind) -> Any:
    """Return what must be equal for two planets' priors of a kind to count as the same."""
    if prior is None or (kind is kinds.NODE and prior.default):
        return None
    return prior.distribution, prior.low, prior.high


def labelling_factors(space: Space, thetas: np.ndarray) -> np.ndarray:
    """Return (draws,): the factor by which the other labellings multiply each draw's evidence.

    It leaves out the permutations of `space.exchangeable`, planets that have identical priors and
    which bridge sampling counts already.
    """
    if space.plain.measures_planes:
        return _factors_on_the_sky(space, thetas)
    if len(space.movable) <= max(len(space.exchangeable), 1):
        return np.ones(len(thetas))
    return _permanent(_relative_prior_densities(space, thetas)) / math.factorial(
        len(space.exchangeable)
    )
