"""Running Markov chains and evaluating points, for Keplerian and N-body models alike.

A point is in the coordinates of a `Space`. Its log-weight is an estimate of its log-likelihood with
the linear terms integrated out: see kernels.sampling.linear_terms.
"""

import math
from typing import NamedTuple

import numpy as np

from planetpack_py.analysis.fitting.local_maximum import place_curve
from planetpack_py.analysis.sampling.space import Space
from planetpack_py.execution import cost
from planetpack_py.execution.budget import Stopwatch
from planetpack_py.execution.randomness import CHAIN_STREAM, stream
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.fitting.problem import Workspace, new_workspace, with_gamma
from planetpack_py.kernels.jit.arrays import aligned_zeros
from planetpack_py.kernels.noise.covariance import PANEL_COLUMNS
from planetpack_py.kernels.sampling import chain as kernel
from planetpack_py.kernels.sampling.chain import Chain, Proposal, Target
from planetpack_py.kernels.sampling.coordinates import decode, decode_each, log_shape_factor
from planetpack_py.kernels.sampling.linear_terms import weigh
from planetpack_py.kernels.sampling.mixtures import LANES

_PULSE_SECONDS = 0.05  # seconds, for which Ctrl-C may have to wait
_REMEMBERED_CURVES = 32  # of an N-body chain; its present one is nearly always among them
_NO_THETA = np.empty(0)  # tells `weigh` to draw the linear terms


class Walker:
    """The scratch space in which one thread runs a chain, or evaluates points."""

    def __init__(self, space: Space, workers: Workers) -> None:
        self._space = space
        self._workers = workers
        problem = space.layout.problem
        problem = with_gamma(problem, 1.0)._replace(
            constraint_values=problem.constraint_values.copy()
        )
        self._target = Target(problem, space.coordinates, space.terms())
        self._fixed_noise = self._workspace()
        self._new_noise = self._workspace()
        self._residuals: dict[bytes, np.ndarray] = {}  # by the curve's slots, the latest last
        self._steps_per_slice = 1 + int(_PULSE_SECONDS / cost.likelihood_seconds(space.layout))

    def _workspace(self) -> Workspace:
        """A workspace with a narrow panel: only the linear terms and residuals are whitened."""
        work = new_workspace(self._target.problem)
        columns = (self._space.layout.slots.linear.stop // PANEL_COLUMNS + 1) * PANEL_COLUMNS
        return work._replace(panel=aligned_zeros(len(work.panel), columns))

    def thetas_at(self, points: np.ndarray) -> np.ndarray | None:
        """The theta of each point, with its constraints solved; None if any has no such orbit."""
        problem = self._target.problem
        coordinates = self._target.coordinates
        work = self._fixed_noise
        thetas = np.empty((len(points), work.trial.size))
        if not problem.constraints.size:
            decode_each(coordinates, points, thetas, problem.constraint_values)
            return thetas
        for point, theta in zip(points, thetas, strict=True):
            decode(coordinates, point, work.trial, problem.constraint_values)
            if not place_curve(self._space.layout, problem, work, False, self._workers):
                return None
            theta[:] = work.trial
        return thetas

    def _log_weight(
        self, point: np.ndarray, normals: np.ndarray, given: np.ndarray = _NO_THETA
    ) -> float:
        """The log-weight of one point, by the route that also serves N-body models."""
        problem = self._target.problem
        work = self._fixed_noise
        decode(self._target.coordinates, point, work.trial, problem.constraint_values)
        if not self._place():
            return -math.inf
        log_factor = log_shape_factor(self._target.coordinates.shape_priors, work.trial)
        return log_factor + weigh(problem, work, self._target.terms, normals, given)

    def _place(self) -> bool:
        """Put the trial's residuals in the workspace, and return whether it is possible.

        A move of the noise alone finds them remembered, and so needs no integration.
        """
        layout = self._space.layout
        problem = self._target.problem
        work = self._fixed_noise
        if problem.constraints.size:  # solving them changes the trial itself
            return place_curve(layout, problem, work, False, self._workers, loose=True)
        key = np.append(
            work.trial[layout.slots.curve], work.trial[layout.slots.star_mass]
        ).tobytes()
        if key in self._residuals:
            work.noise.residual[:] = self._residuals.pop(key)
        elif not place_curve(layout, problem, work, False, self._workers, loose=True):
            return False
        self._residuals[key] = work.noise.residual.copy()
        if len(self._residuals) > _REMEMBERED_CURVES:
            del self._residuals[next(iter(self._residuals))]
        return True

    def weights(self, points: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """The log-weight of each row of points, each with a fresh draw of the linear terms."""
        normals = random.standard_normal((len(points), len(self._space.linear)))
        out = np.empty(len(points))
        if self._space.model.interacting:
            return np.array([self._log_weight(*x) for x in zip(points, normals, strict=True)])
        for start in range(0, out.size, self._steps_per_slice):
            self._workers.pulse()
            part = slice(start, start + self._steps_per_slice)
            kernel.weigh_each(
                self._target, self._fixed_noise, points[part], normals[part], out[part]
            )
        return out

    def _chain(self, proposal: Proposal, point: np.ndarray, theta: np.ndarray | None) -> Chain:
        """A chain at this point, with theta's linear terms, or else with their conditional mean."""
        normals = np.zeros(len(self._space.linear))
        weight = self._log_weight(point, normals, _NO_THETA if theta is None else theta)
        state = np.zeros(4)
        state[kernel.LOG_WEIGHT] = weight
        state[kernel.LOGLIK] = self._target.terms.scratch[-1, -1]
        return Chain(
            point=point.copy(),
            trial=point.copy(),
            theta=self._fixed_noise.trial.copy(),
            state=state,
            tallies=np.zeros((proposal.moves.size, 2)),
            whitened=np.zeros(LANES * point.size),
            shares=np.zeros(proposal.groups[:, kernel.COMPONENT_COUNT].max()),
            normals=normals,
        )

    def _steps(
        self,
        proposal: Proposal,
        chain: Chain,
        random: np.random.Generator,
        thinning: int,
        out: np.ndarray,
    ) -> None:
        """Do what `kernels.sampling.chain.walk` does, from Python if the model is an N-body one."""
        if not self._space.model.interacting:
            kernel.walk(
                self._target,
                self._fixed_noise,
                self._new_noise,
                proposal,
                chain,
                random,
                thinning,
                out,
            )
            return
        for row in out:
            for _ in range(thinning):
                if kernel.propose(proposal, chain, random) != kernel.REJECTED:
                    weight = self._log_weight(chain.trial, chain.normals)
                    kernel.accept_or_reject(
                        proposal.exchangeable,
                        chain,
                        self._fixed_noise.trial,
                        weight,
                        self._target.terms,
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
        """Run one chain from a point for `draws` draws, which are `thinning` steps apart.

        Theta holds the linear terms that go with the point, if there are any yet. Returns a row for
        each draw, as `kernels.sampling.chain.record` writes it, and the moves' tallies.
        """
        chain = self._chain(proposal, point, theta)
        out = np.empty((draws, point.size + chain.theta.size + 2))
        # A slice of time holds either several rows, or one of the pieces of a row's steps.
        pieces = -(-thinning // self._steps_per_slice)
        rows = max(1, self._steps_per_slice // thinning)
        for start in range(0, draws, rows):
            for piece in range(pieces):
                self._workers.pulse()
                self._steps(
                    proposal, chain, random, (thinning + piece) // pieces, out[start : start + rows]
                )
        return out, chain.tallies


class Segment(NamedTuple):
    """One segment of a run: a stretch of every chain, with the proposal unchanged."""

    space: Space
    proposal: Proposal
    seed: int
    number: int  # with the seed and a chain's index, it chooses the random stream
    draws: int  # that each chain records
    thinning: int  # the steps from one draw to the next

    def random(self, chain: int) -> np.random.Generator:
        """One chain's random stream. Indices beyond the last chain give streams for other uses."""
        return stream(self.seed, CHAIN_STREAM, self.number << 16 | chain)


class Walk(NamedTuple):
    """The draws of every chain in one segment."""

    points: np.ndarray  # (chains, draws, coordinates)
    thetas: np.ndarray  # (chains, draws, slots)
    weights: np.ndarray  # (chains, draws) the log-weights
    logliks: np.ndarray  # (chains, draws) the plain log-likelihood of each theta
    tallies: np.ndarray  # (moves, 2) how often each move was tried, and accepted, in all chains
    seconds: float  # of processor time that the chains took

    @property
    def ends(self) -> list["Start"]:
        """Each chain's last point and theta, from which the next segment can start."""
        return list(zip(self.points[:, -1].copy(), self.thetas[:, -1].copy(), strict=True))

    @property
    def log_posteriors(self) -> np.ndarray:
        """(chains, draws) the log-posterior in the chains' coordinates, but for a constant."""
        return self.weights - 0.5 * (self.points**2).sum(-1)


# Where a chain starts: a point, and the theta that has its linear terms, if they are known.
Start = tuple[np.ndarray, np.ndarray | None]


def _job(
    segment: Segment, item: tuple[int, Start], workers: Workers
) -> tuple[np.ndarray, np.ndarray, float]:
    chain, start = item
    stopwatch = Stopwatch()
    rows, tallies = Walker(segment.space, workers).walk(
        segment.proposal, *start, segment.random(chain), segment.draws, segment.thinning
    )
    return rows, tallies, stopwatch.seconds


def run_chains(segment: Segment, starts: list[Start], workers: Workers) -> Walk:
    """Run one chain from each start through a segment, in parallel."""
    results = workers.quiet().map("", _job, segment, enumerate(starts), len(starts))
    rows_of_each, tallies, seconds = zip(*results, strict=True)
    rows = np.array(rows_of_each)
    size = segment.space.size
    return Walk(
        points=rows[..., :size],
        thetas=rows[..., size:-2],
        weights=rows[..., -2],
        logliks=rows[..., -1],
        tallies=np.sum(tallies, 0),
        seconds=sum(seconds),
    )
