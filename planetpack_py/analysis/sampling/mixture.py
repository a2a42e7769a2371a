"""Mixtures of Student's laws that are fitted to a chain's draws, to propose from."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from planetpack_py.kernels.sampling.mixtures import survey

# Of the weight: for the prior, and for the components as they were first given, visited or not.
_PRIOR, _KEPT = 0.03, 0.1
_PASSES = 6  # of expectation and maximisation
_DRAWS_EACH = 5  # effective draws a dimension, that a new component needs
_MOST_GROWN = 14
_STICKY = 50  # one draw in this many
_UNSEEN = 1e-3  # draws, so that no weight is zero
_ROUNDING = 1e-12
_NONE = np.empty((0, 1, 1))


class Component(NamedTuple):
    centre: np.ndarray
    scale: np.ndarray
    weight: float


@dataclass(frozen=True)
class Mixture:
    """The first component covers the prior, and never changes."""

    centres: np.ndarray
    scales: np.ndarray
    weights: np.ndarray
    floors: np.ndarray  # zero for a component that the fitting has added

    @classmethod
    def of(cls, size: int, components: list[Component]) -> "Mixture":
        given = [Component(np.zeros(size), np.eye(size), 0.0), *components]
        centres, scales, weights = map(np.array, zip(*given, strict=True))
        weights /= weights.sum() or 1.0
        floors = _KEPT * weights + _PRIOR * (np.arange(weights.size) == 0)
        return cls(centres, scales, (floors + weights) / (floors + weights).sum(), floors)

    @property
    def components(self) -> list[Component]:
        return list(map(Component, self.centres, self.scales, self.weights.tolist()))[1:]

    @property
    def size(self) -> int:
        return self.centres.shape[1]

    @property
    def freedom(self) -> int:
        """With fewer, most draws in many dimensions would be too near or too far."""
        return max(8, 2 * self.size)

    @cached_property
    def _roots(self) -> np.ndarray:
        own = np.sqrt(np.einsum("kaa->ka", self.scales))
        # Scaled, and a little rounder, so that rounding leaves it positive.
        rounded = self.scales / own[:, :, None] / own[:, None, :] + _ROUNDING * np.eye(self.size)
        return own[:, :, None] * np.linalg.cholesky(rounded)

    @cached_property
    def packed(self) -> np.ndarray:
        """As kernels.sampling.mixtures takes it."""
        roots, size, freedom = self._roots.copy(), self.size, self.freedom
        diagonal = np.einsum("kaa->ka", roots)
        height = (
            math.lgamma((freedom + size) / 2)
            - math.lgamma(freedom / 2)
            - size / 2 * math.log(math.pi * freedom)
        )
        heights = height + np.log(self.weights) - np.log(diagonal).sum(1)
        diagonal[:] = 1 / diagonal
        return np.column_stack(
            (heights, self.weights.cumsum(), self.centres, roots.reshape(len(roots), -1))
        )

    def log_density(self, points: np.ndarray, moments: np.ndarray = _NONE) -> np.ndarray:
        logs = np.zeros(len(points))
        if self.size:
            survey(self.packed, self.freedom, np.ascontiguousarray(points), logs, moments)
        return logs

    def draw(self, count: int, random: np.random.Generator) -> np.ndarray:
        counts = random.multinomial(count, self.weights)
        steps = random.standard_normal((count, self.size)) * np.sqrt(
            self.freedom / random.chisquare(self.freedom, (count, 1))
        )
        parts = np.split(steps, counts.cumsum()[:-1])
        drawn = [self.centres[k] + parts[k] @ self._roots[k].T for k in np.flatnonzero(counts)]
        return random.permutation(np.concatenate([steps[:0], *drawn]))

    def _moments(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        moments = np.zeros((self.weights.size, self.size + 1, self.size + 1))
        return self.log_density(points, moments), moments

    def _grown(
        self,
        points: np.ndarray,
        sticking: np.ndarray,
        effective: float,
        random: np.random.Generator,
    ) -> "Mixture":
        """With more components where the draws are least well covered, if they are enough."""
        room = effective / (_DRAWS_EACH * self.size) - np.count_nonzero(self.weights > 0.05)
        count = min(int(room), 3, _MOST_GROWN - int(np.count_nonzero(self.floors == 0)))
        if count < 1:
            return self
        outlying, sticky = (
            np.argsort(self.log_density(points))[: len(points) // 8],
            np.argsort(-sticking)[: len(points) // _STICKY],
        )
        centres = points[[random.choice(x) for x in (sticky, outlying, sticky)[:count]]]
        parents = [self._moments(x[None])[1][:, 0, 0].argmax() for x in centres]
        weights = np.append(self.weights, np.full(count, 0.1))
        return Mixture(
            np.vstack((self.centres, centres)),
            np.concatenate((self.scales, 0.7 * self.scales[parents])),
            weights / weights.sum(),
            np.append(self.floors, np.zeros(count)),
        )

    def fitted(
        self,
        points: np.ndarray,
        sticking: np.ndarray,
        effective: float,
        random: np.random.Generator,
    ) -> "Mixture":
        """To draws that are worth `effective` independent ones. What a component was counts for a
        few. `sticking` is higher for a draw at which a chain would linger."""
        if not self.size:
            return self
        before = now = self._grown(points, sticking, effective, random)
        for _ in range(_PASSES):
            moments = now._moments(points)[1] * (effective / len(points))
            counts = moments[:, 0, 0].copy()
            moments[0] = 0
            count, few = moments[:, :1, :1], self.size + 2
            shift = moments[:, 1:, :1] / (count + 1)
            spread = moments[:, 1:, 1:] - (count + 1) * shift * shift.transpose(0, 2, 1)
            weights = (
                before.floors
                + (1 - before.floors.sum()) * (counts + _UNSEEN) / (counts + _UNSEEN).sum()
            )
            now = Mixture(
                now.centres + shift[..., 0],
                (spread + few * before.scales) / (count + few),
                weights,
                before.floors,
            )
        used = (now.floors > 0) | (counts > self.size)
        return Mixture(
            now.centres[used],
            now.scales[used],
            now.weights[used] / now.weights[used].sum(),
            now.floors[used],
        )
