"""Mixtures of multivariate Student's t distributions, fitted to a chain's draws to propose from.

Points are (draws, dimensions), in the coordinates in which the prior is a standard normal.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from planetpack_py.kernels.sampling.mixtures import HEIGHT, LANES, survey

_PRIOR_FLOOR = 0.03  # the least weight of the component that covers the prior
_GIVEN_FLOOR = 0.1  # the least weight of the first-given components together, visited or not
_EM_ITERATIONS = 6  # of expectation and maximisation, in each fit
_DRAWS_PER_DIMENSION = 5  # the effective draws that each component needs, for each dimension
_MOST_ADDED_COMPONENTS = 30  # that fitting adds to those given
_ADDED_PER_DIMENSION = 6  # and no more than this for each dimension
_STICKIEST = 50  # the stickiest draws are the top one in this many
_PSEUDOCOUNT = 1e-3  # draws added to each component's count, so that no weight is zero
_CORRELATION_RIDGE = 1e-12  # keeps a correlation matrix positive definite despite rounding
_NO_MOMENTS = np.empty((0, 1, 1))  # tells the kernel not to sum any


class Component(NamedTuple):
    """One Student's t distribution of a mixture."""

    centre: np.ndarray  # (dimensions,)
    scale: np.ndarray  # (dimensions, dimensions) the scale matrix, which is like a covariance
    weight: float  # relative to the other components


@dataclass(frozen=True)
class Mixture:
    """A weighted sum of Student's t distributions. The first covers the prior, and never moves."""

    centres: np.ndarray  # (components, dimensions)
    scales: np.ndarray  # (components, dimensions, dimensions)
    weights: np.ndarray  # (components,) they sum to 1
    floors: np.ndarray  # (components,) the least weight that a fit leaves; zero if a fit added it

    @classmethod
    def of(cls, size: int, components: list[Component]) -> "Mixture":
        """Return a mixture in `size` dimensions of these components, and one for the prior."""
        prior = Component(np.zeros(size), np.eye(size), 0.0)
        centres, scales, weights = map(np.array, zip(prior, *components, strict=True))
        weights /= weights.sum() or 1.0
        floors = _GIVEN_FLOOR * weights
        floors[0] = _PRIOR_FLOOR
        return cls(centres, scales, (floors + weights) / (floors + weights).sum(), floors)

    @property
    def components(self) -> list[Component]:
        """The components, without the one that covers the prior."""
        return list(map(Component, self.centres, self.scales, self.weights.tolist()))[1:]

    @property
    def size(self) -> int:
        """The number of dimensions."""
        return self.centres.shape[1]

    @property
    def freedom(self) -> int:
        """The degrees of freedom of every component.

        With fewer, most draws in many dimensions would be too near the centre or too far from it.
        """
        return max(8, 2 * self.size)

    @cached_property
    def _cholesky_factors(self) -> np.ndarray:
        widths = np.sqrt(np.einsum("kaa->ka", self.scales))
        correlations = self.scales / widths[:, :, None] / widths[:, None, :]
        ridge = _CORRELATION_RIDGE * np.eye(self.size)
        return widths[:, :, None] * np.linalg.cholesky(correlations + ridge)

    @cached_property
    def packed(self) -> np.ndarray:
        """The mixture with a column for each component: see kernels.sampling.mixtures."""
        factors = self._cholesky_factors.copy()
        diagonals = np.einsum("kaa->ka", factors)  # a view, through which they are inverted below
        log_normalisation = (
            math.lgamma((self.freedom + self.size) / 2)
            - math.lgamma(self.freedom / 2)
            - self.size / 2 * math.log(math.pi * self.freedom)
        )
        log_peaks = log_normalisation + np.log(self.weights) - np.log(diagonals).sum(1)
        diagonals[:] = 1 / diagonals
        heights = np.exp(log_peaks / (self.freedom + self.size))
        triangles = factors[:, np.tri(self.size, dtype=bool)]
        columns = np.column_stack((heights, self.weights.cumsum(), self.centres, triangles)).T
        padding = np.repeat(columns[:, -1:], -heights.size % LANES, 1)
        padding[HEIGHT] = 0.0
        return np.ascontiguousarray(np.hstack((columns, padding)))

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Return (draws,): ln of the mixture's density at each point."""
        return self._evaluate(points, _NO_MOMENTS)

    def draw(self, count: int, random: np.random.Generator) -> np.ndarray:
        """Return (count, dimensions): independent draws from the mixture."""
        counts = random.multinomial(count, self.weights)
        normal = random.standard_normal((count, self.size))
        student = normal * np.sqrt(self.freedom / random.chisquare(self.freedom, (count, 1)))
        parts = np.split(student, counts.cumsum()[:-1])
        drawn = [
            self.centres[k] + parts[k] @ self._cholesky_factors[k].T for k in np.flatnonzero(counts)
        ]
        return random.permutation(np.concatenate([np.empty((0, self.size)), *drawn]))

    def _evaluate(self, points: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """Return the log-densities, and add to `moments` unless it is empty."""
        log_density = np.zeros(len(points))
        if self.size:
            survey(self.packed, self.freedom, np.ascontiguousarray(points), log_density, moments)
        return log_density

    def _moments(self, points: np.ndarray) -> np.ndarray:
        """Return each component's sums of the outer product of (1, x - centre) with itself.

        Each point counts by the component's responsibility for it. So [k, 0, 0] is a count of
        points, [k, 1:, 0] the first moments and [k, 1:, 1:] the second.
        """
        moments = np.zeros((self.weights.size, self.size + 1, self.size + 1))
        self._evaluate(points, moments)
        return moments + np.tril(moments, -1).transpose(0, 2, 1)

    def _with_more_components(
        self,
        points: np.ndarray,
        stickiness: np.ndarray,
        effective: float,
        random: np.random.Generator,
    ) -> "Mixture":
        """Add up to three components where the draws are worst covered, if the draws are enough."""
        affordable = effective / (_DRAWS_PER_DIMENSION * self.size)
        room = affordable - np.count_nonzero(self.weights > 0.05)
        already_added = int(np.count_nonzero(self.floors == 0))
        most_added = min(_MOST_ADDED_COMPONENTS, _ADDED_PER_DIMENSION * self.size)
        count = min(int(room), 3, most_added - already_added)
        if count < 1:
            return self
        outlying = np.argsort(self.log_density(points))[: len(points) // 8]
        sticky = np.argsort(-stickiness)[: len(points) // _STICKIEST]
        centres = points[[random.choice(x) for x in (sticky, outlying, sticky)[:count]]]
        # Each starts as a narrower copy of the component that is most responsible for its centre.
        parents = [self._moments(centre[None])[:, 0, 0].argmax() for centre in centres]
        weights = np.append(self.weights, np.full(count, 0.1))
        return Mixture(
            centres=np.vstack((self.centres, centres)),
            scales=np.concatenate((self.scales, 0.7 * self.scales[parents])),
            weights=weights / weights.sum(),
            floors=np.append(self.floors, np.zeros(count)),
        )

    def fitted(
        self,
        points: np.ndarray,
        stickiness: np.ndarray,
        effective: float,
        random: np.random.Generator,
    ) -> "Mixture":
        """Return the mixture refitted to a chain's draws by expectation and maximisation.

        The draws are worth `effective` independent ones. `stickiness` (draws,) is ln of the
        posterior over the proposal, which is high where a chain would linger. Components are added
        there, and added ones that explain too few draws are dropped. Each component's earlier scale
        counts as a few draws, which keeps it from collapsing.
        """
        if not self.size:
            return self
        start = self._with_more_components(points, stickiness, effective, random)
        prior_draws = self.size + 2
        mixture = start
        for _ in range(_EM_ITERATIONS):
            moments = mixture._moments(points) * (effective / len(points))
            counts = moments[:, 0, 0].copy()
            moments[0] = 0  # the prior's component changes only its weight
            count = moments[:, :1, :1]
            shift = moments[:, 1:, :1] / (count + 1)
            scatter = moments[:, 1:, 1:] - (count + 1) * shift * shift.transpose(0, 2, 1)
            padded_counts = counts + _PSEUDOCOUNT
            above_floors = (1 - start.floors.sum()) * padded_counts / padded_counts.sum()
            mixture = Mixture(
                centres=mixture.centres + shift[..., 0],
                scales=(scatter + prior_draws * start.scales) / (count + prior_draws),
                weights=start.floors + above_floors,
                floors=start.floors,
            )
        kept = (mixture.floors > 0) | (counts > self.size)
        return Mixture(
            centres=mixture.centres[kept],
            scales=mixture.scales[kept],
            weights=mixture.weights[kept] / mixture.weights[kept].sum(),
            floors=mixture.floors[kept],
        )
