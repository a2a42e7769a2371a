"""The warm-up: fitting the proposals to the posterior, in legs of growing length.

Nothing is tuned afterwards, so the chains that give the draws are plain Markov chains.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from planetpack_py.analysis.fitting.prediction import keplerian_velocity
from planetpack_py.analysis.sampling.diagnostics import effective_draws
from planetpack_py.analysis.sampling.mixture import Component, Mixture
from planetpack_py.analysis.sampling.modes import Mode
from planetpack_py.analysis.sampling.space import Block, Space
from planetpack_py.analysis.sampling.walker import Leg, Start, Walk, walked
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution import cost
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.sampling.chain import STEPS, Pool, Proposal, relabel

_RECORDS = 250  # of each chain in a leg, at most
_GROWTH, _FEWEST_LEGS = 1.6, 3
_FEWEST_EFFECTIVE = 30.0  # what a leg's draws are taken to be worth, however slowly they mixed
_WITHIN_REACH = 6.0  # in ln(mass): the modes that chains start on
_LOST = 15.0  # in ln(posterior), beyond a coordinate each: a chain so far below the best is moved
_JOINT = (0.15, 0.6)  # the share of the time for moves of everything at once
_RARE, _FRESH = 0.04, 0.25  # beside a block's best step: any other, and a fresh draw
_LEVEL = 1e-6  # a range of ln(posterior) that is rounding, where only linear terms are free
_STALE = 0.05  # a weight under which the noise that suited another model is forgotten
POOLED = "*"


@dataclass(frozen=True)
class Proposals:
    """A mixture for each block, of which pooled planets share one, and one for the whole."""

    space: Space
    mixtures: dict[str, Mixture]
    whole: Mixture
    pool: Pool
    tallies: np.ndarray | None = None

    def key(self, block: Block) -> str:
        return POOLED if block in self.space.pool else block.planet

    def _efficiencies(self) -> np.ndarray:
        """(blocks + 1, steps): about the share of a variance that one try moves."""
        steps, count = np.array(STEPS), len(self.space.blocks) + 1
        tallies = (np.zeros(2) if self.tallies is None else self.tallies) * np.ones(
            (count * steps.size, 1)
        )
        tallies = tallies.reshape(count, steps.size, 2)
        pooled = [self.space.blocks.index(x) for x in self.space.pool]
        tallies[pooled] = tallies[pooled].sum(0)
        return (tallies[..., 1] + 0.3) / (tallies[..., 0] + 1) * (1 - np.sqrt(1 - steps**2))

    def _moves(self, seconds: np.ndarray) -> np.ndarray:
        """Blocks that mix slowly are tried more, and the whole as far as it does better than
        they."""
        efficiency = self._efficiencies()
        best = efficiency.max(1)
        steps = np.maximum(efficiency / best[:, None], _RARE if self.tallies is not None else 1)
        steps[:, 0] = np.maximum(steps[:, 0], _FRESH)
        time = np.sqrt(seconds / best)
        if len(self.space.blocks) > 1:
            apart, together = 1 / (seconds / best)[:-1].sum(), best[-1] / seconds[-1]
            share = np.clip(together / (apart + together), *_JOINT)
            time[-1] = time[:-1].sum() * share / (1 - share)
        chances = steps / steps.sum(1, keepdims=True) * (time / seconds)[:, None]
        return chances.ravel() / chances.sum()

    @cached_property
    def _stirs(self) -> np.ndarray:
        layout = self.space.layout
        return np.array([*(not x.planet for x in self.space.blocks), True]) & (
            layout.free.size > layout.dof
        )

    @cached_property
    def _seconds(self) -> np.ndarray:
        return np.array([cost.likelihood_seconds(self.space.layout, not x) for x in self._stirs])

    @cached_property
    def step_seconds(self) -> float:
        return float(
            self._moves(self._seconds).reshape(self._seconds.size, -1).sum(1) @ self._seconds
        )

    @cached_property
    def packed(self) -> Proposal:
        mixtures = [*(self.mixtures[self.key(x)] for x in self.space.blocks), self.whole]
        starts = np.cumsum([0, *(x.packed.size for x in mixtures)])
        firsts = [*(x.first for x in self.space.blocks), 0]
        blocks = [
            (start, len(x.packed), first, x.size, x.freedom, stirs)
            for start, x, first, stirs in zip(starts, mixtures, firsts, self._stirs, strict=False)
        ]
        flat = np.concatenate([x.packed.ravel() for x in mixtures])
        return Proposal(
            np.array(blocks, np.int64), flat, self._moves(self._seconds).cumsum(), self.pool
        )

    def fitted(self, walk: Walk, effective: np.ndarray, random: np.random.Generator) -> "Proposals":
        """`effective` is the number of effective draws of each coordinate."""
        points = walk.points.reshape(walk.weights.size, -1)
        sticking = np.nan_to_num(walk.heights.ravel() - self.whole.log_density(points))

        def refit(mixture: Mixture, parts: list[slice]) -> Mixture:
            worth = sum(max(float(np.median(effective[x])), _FEWEST_EFFECTIVE) for x in parts)
            return mixture.fitted(
                np.vstack([points[:, x] for x in parts]),
                np.tile(sticking, len(parts)),
                worth,
                random,
            )

        mixtures = {
            key: refit(mixture, [x.part for x in self.space.blocks if self.key(x) == key])
            for key, mixture in self.mixtures.items()
        }
        whole = refit(self.whole, [slice(None)]) if self.space.size else self.whole
        return replace(self, mixtures=mixtures, whole=whole, tallies=walk.tallies)


def _pool(space: Space, mode: Mode, order: Callable[[Block], float] | None) -> Pool:
    """By default the planets with the strongest signals choose first."""
    spread, anchors = np.sqrt(np.diag(mode.covariance)), {}
    for block in space.pool:
        k = block.first
        anchors[block] = (
            mode.point[k],
            spread[k],
            math.hypot(*mode.point[k + 1 : k + 3]),
            spread[k + 1 : k + 3].min(),
        )
    model, seen = space.model, space.data.velocities

    def faintness(block: Block) -> float:
        curve = keplerian_velocity(model.orbit(block.planet), seen.time)
        return -float(np.mean(np.abs(curve - np.median(curve)) / seen.error))

    blocks = sorted(anchors, key=order or faintness)
    places = [(x.first, space.plain.slots.orbit(x.planet).mean_motion) for x in blocks]
    return Pool(
        np.array(places, np.int64).reshape(-1, 2),
        np.array([anchors[x] for x in blocks]).reshape(-1, 4),
        blocks[0].size if blocks else 0,
    )


def _tempered(modes: list[Mode]) -> np.ndarray:
    """Weights that give a mode its chance, though Laplace's approximation may be far out."""
    masses = np.array([x.log_mass for x in modes])
    weights = np.exp(0.5 * np.maximum(masses - masses.max(initial=-np.inf), -12))
    return weights / weights.sum()


def first_proposals(
    space: Space,
    modes: list[Mode],
    peaks: Mapping[str, list[Mode]],
    earlier: Proposals | None = None,
    order: Callable[[Block], float] | None = None,
) -> Proposals:
    """`modes` are of the whole model, and the first gives the planets their labels. Each planet has
    more `peaks` for itself. The mixtures of `earlier` proposals are kept among the new."""
    pool, weights = _pool(space, modes[0], order), _tempered(modes).tolist()
    whole = Mixture.of(
        space.size,
        [Component(x.point, x.covariance, w) for x, w in zip(modes, weights, strict=True)],
    )
    proposals, found = Proposals(space, {}, whole, pool), dict[str, list[Component]]()
    for block in space.blocks:
        own, key = [*modes, *peaks.get(block.planet, ())], proposals.key(block)
        if key not in found:
            old = earlier.mixtures.get(key) if earlier else None
            kept = old.components if old and old.size == block.size else []
            found[key] = [x for x in kept if block.planet or x.weight > _STALE]
        for mode, weight in zip(own, _tempered(own).tolist(), strict=True):
            new = Component(mode.point[block.part], mode.covariance[block.part, block.part], weight)
            found[key] = _merged(found[key], new)
    return replace(
        proposals, mixtures={key: Mixture.of(x[0].centre.size, x) for key, x in found.items()}
    )


def _merged(components: list[Component], new: Component) -> list[Component]:
    """One that is already there, or nearly, only gains weight."""
    spread = np.sqrt(np.diag(new.scale))
    for index, old in enumerate(components):
        if (
            abs(old.centre[0] - new.centre[0]) < spread[0]
            and (np.abs(old.centre - new.centre) < spread).all()
        ):
            ratios = np.diag(old.scale) / np.diag(new.scale)
            if ratios.min() > 0.3 and ratios.max() < 3:
                return [
                    *components[:index],
                    old._replace(weight=old.weight + new.weight),
                    *components[index + 1 :],
                ]
    return [*components, new]


def first_starts(proposals: Proposals, modes: list[Mode], chains: int) -> list[Start]:
    best = max(x.log_mass for x in modes)
    near = sorted(
        (x for x in modes if x.log_mass > best - _WITHIN_REACH), key=lambda x: -x.log_mass
    )
    points = [near[k // 2 % len(near) if k % 2 else 0].point.copy() for k in range(chains)]
    for point in points:
        relabel(proposals.pool, point, np.empty(0))
    return [(point, None) for point in points]


@dataclass(frozen=True)
class Tuned:
    proposals: Proposals
    last: Walk
    thinning: int  # steps for about one effective draw of the slowest coordinate
    seconds: float  # that it took on one core, by the estimate


def _rescued(walk: Walk) -> list[Start]:
    ends, height = walk.ends, np.median(walk.heights, 1)
    if not np.isfinite(walk.weights[:, -1]).any():
        raise PlanetPackError(
            "no orbit near the fit is possible under these priors; 'prior' lists them: widen those "
            "that the fit presses on"
        )
    lost = ~(height > height.max() - _LOST - walk.points.shape[-1])
    return [ends[int(height.argmax()) if gone else k] for k, gone in enumerate(lost)]


def warm_up(
    proposals: Proposals,
    starts: list[Start],
    seed: int,
    first_leg: int,
    seconds: float,
    workers: Workers,
    share: float = 1.0,
) -> Tuned:
    """Until a leg has this share of the draws that fit the mixtures well, or the time is spent."""
    space, chains, spent, number = proposals.space, len(starts), 0.0, 0
    steps, enough = 40.0 + 10 * space.size, min(100 + 15 * space.size, chains * _RECORDS / 3)
    while True:
        workers.progress("warm-up", min(spent / seconds + number / 30, 0.99))
        thinning = math.ceil(steps / _RECORDS)
        leg = Leg(
            space, proposals.packed, seed, first_leg + number, int(steps / thinning), thinning
        )
        walk, number = walked(leg, starts, workers), number + 1
        spent += chains * steps * proposals.step_seconds
        heights = np.nan_to_num(walk.heights, neginf=0.0)
        heights *= np.ptp(heights) > _LEVEL
        effective = effective_draws(np.dstack((walk.points, heights)).transpose(2, 0, 1))
        proposals, starts = (
            proposals.fitted(walk, effective[:-1], leg.random(chains)),
            _rescued(walk),
        )
        slowest = float(effective.min())
        if number >= _FEWEST_LEGS and (slowest > share * enough or spent > seconds):
            return Tuned(proposals, walk, math.ceil(chains * steps / slowest), spent)
        steps *= _GROWTH if slowest < share * enough else 1
