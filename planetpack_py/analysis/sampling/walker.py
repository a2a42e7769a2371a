"""Running chains and weighing points, for Keplerian and N-body models alike."""

import math
from typing import NamedTuple

import numpy as np

from planetpack_py.analysis.fitting.local_maximum import place_curve
from planetpack_py.analysis.sampling.space import Space
from planetpack_py.execution import cost
from planetpack_py.execution.randomness import CHAIN_STREAM, stream
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.fitting.problem import Workspace, new_workspace, with_gamma
from planetpack_py.kernels.jit.arrays import aligned_zeros
from planetpack_py.kernels.noise.covariance import BLOCK_COLUMNS
from planetpack_py.kernels.sampling import chain as kernel
from planetpack_py.kernels.sampling.chain import Chain, Proposal, Target
from planetpack_py.kernels.sampling.coordinates import decode
from planetpack_py.kernels.sampling.linear_terms import weigh

_SLICE = 0.05  # seconds, for which Ctrl-C may have to wait
_NOTHING = np.empty(0)


class Walker:
    """One object serves one thread."""

    def __init__(self, space: Space, workers: Workers) -> None:
        self._space, self._workers = space, workers
        problem = space.layout.problem
        problem = with_gamma(problem, 1.0)._replace(
            constraint_values=problem.constraint_values.copy()
        )
        self._target = Target(problem, space.coordinates, space.terms())
        self._held, self._stirred = self._workspace(), self._workspace()
        self._at_once = 1 + int(_SLICE / cost.likelihood_seconds(space.layout))

    def _workspace(self) -> Workspace:
        """Only the linear terms and the residuals are whitened."""
        work = new_workspace(self._target.problem)
        columns = (self._space.layout.slots.linear.stop // BLOCK_COLUMNS + 1) * BLOCK_COLUMNS
        return work._replace(block=aligned_zeros(len(work.block), columns))

    def theta_at(self, point: np.ndarray) -> np.ndarray | None:
        """With its ties solved; None where there is no such orbit."""
        layout, problem, work = self._space.layout, self._target.problem, self._held
        decode(self._target.coordinates, point, work.trial, problem.constraint_values)
        if problem.constraints.size and not place_curve(
            layout, problem, work, False, self._workers
        ):
            return None
        return work.trial.copy()

    def _weight(
        self, point: np.ndarray, normals: np.ndarray, given: np.ndarray = _NOTHING
    ) -> float:
        problem, work = self._target.problem, self._held
        decode(self._target.coordinates, point, work.trial, problem.constraint_values)
        if not place_curve(self._space.layout, problem, work, False, self._workers):
            return -math.inf
        return weigh(problem, work, self._target.terms, normals, given)

    def weights(self, points: np.ndarray, random: np.random.Generator) -> np.ndarray:
        normals, out = (
            random.standard_normal((len(points), len(self._space.linear))),
            np.empty(len(points)),
        )
        if self._space.model.interacting:
            return np.array([self._weight(*x) for x in zip(points, normals, strict=True)])
        for start in range(0, out.size, self._at_once):
            self._workers.pulse()
            part = slice(start, start + self._at_once)
            kernel.weigh_each(self._target, self._held, points[part], normals[part], out[part])
        return out

    def _chain(self, proposal: Proposal, point: np.ndarray, theta: np.ndarray | None) -> Chain:
        normals = np.zeros(len(self._space.linear))
        weight = self._weight(point, normals, _NOTHING if theta is None else theta)
        return Chain(
            point.copy(),
            point.copy(),
            self._held.trial.copy(),
            np.array([weight, self._target.terms.scratch[-1, -1], 0.0, 0.0]),
            np.zeros((proposal.moves.size, 2)),
            np.zeros(point.size),
            np.zeros(proposal.blocks[:, kernel.COMPONENTS].max()),
            normals,
        )

    def _steps(
        self,
        proposal: Proposal,
        chain: Chain,
        random: np.random.Generator,
        thinning: int,
        out: np.ndarray,
    ) -> None:
        if not self._space.model.interacting:
            kernel.walk(
                self._target, self._held, self._stirred, proposal, chain, random, thinning, out
            )
            return
        for row in out:
            for _ in range(thinning):
                if kernel.propose(proposal, chain, random) >= 0:
                    weight = self._weight(chain.trial, chain.normals)
                    kernel.settle(
                        proposal.pool, chain, self._held.trial, weight, self._target.terms
                    )
            kernel.record(chain, row)

    def walk(
        self,
        proposal: Proposal,
        point: np.ndarray,
        theta: np.ndarray | None,
        random: np.random.Generator,
        draws: int,
        thinning: int,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The rows, as `kernels.sampling.chain.walk` gives them, and the moves' tallies.

        Theta holds the linear terms that go with the point, if there are any yet.
        """
        chain = self._chain(proposal, point, theta)
        out = np.empty((draws, point.size + chain.theta.size + 2))
        pieces, rows = -(-thinning // self._at_once), max(1, self._at_once // thinning)
        for start in range(0, draws, rows):
            for piece in range(pieces):
                self._workers.pulse()
                self._steps(
                    proposal, chain, random, (thinning + piece) // pieces, out[start : start + rows]
                )
        return out, chain.tallies


class Leg(NamedTuple):
    """One stretch of every chain. Its number and a chain's choose the random stream."""

    space: Space
    proposal: Proposal
    seed: int
    number: int
    draws: int
    thinning: int

    def random(self, chain: int) -> np.random.Generator:
        return stream(self.seed, CHAIN_STREAM, self.number << 16 | chain)


class Walk(NamedTuple):
    """(chains, draws, ...)"""

    points: np.ndarray
    thetas: np.ndarray
    weights: np.ndarray
    logliks: np.ndarray
    tallies: np.ndarray  # (moves, 2)

    @property
    def ends(self) -> list["Start"]:
        return list(zip(self.points[:, -1].copy(), self.thetas[:, -1].copy(), strict=True))

    @property
    def heights(self) -> np.ndarray:
        """The log of the posterior, in the chains' coordinates."""
        return self.weights - 0.5 * (self.points**2).sum(-1)


Start = tuple[np.ndarray, np.ndarray | None]


def _job(leg: Leg, item: tuple[int, Start], workers: Workers) -> tuple[np.ndarray, np.ndarray]:
    chain, start = item
    return Walker(leg.space, workers).walk(
        leg.proposal, *start, leg.random(chain), leg.draws, leg.thinning
    )


def walked(leg: Leg, starts: list[Start], workers: Workers) -> Walk:
    rows, tallies = zip(
        *workers.quiet().map("", _job, leg, enumerate(starts), len(starts)), strict=True
    )
    whole, size = np.array(rows), leg.space.size
    return Walk(
        whole[..., :size], whole[..., size:-2], whole[..., -2], whole[..., -1], np.sum(tallies, 0)
    )
