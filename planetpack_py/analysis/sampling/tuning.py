"""The warm-up: fitting the proposals to the posterior, in segments of growing length.

Afterwards they are refitted only if the chains prove slow, and ever more seldom: see `refitted`.
"""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from planetpack_py.analysis.fitting.prediction import keplerian_velocity
from planetpack_py.analysis.sampling.diagnostics import effective_sample_size
from planetpack_py.analysis.sampling.laplace import LaplaceMode
from planetpack_py.analysis.sampling.mixture import Component, Mixture
from planetpack_py.analysis.sampling.space import CoordinateGroup, Space
from planetpack_py.analysis.sampling.walker import Segment, Start, Walk, Walker, run_chains
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution import cost
from planetpack_py.execution.budget import Budget
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.sampling.chain import (
    ACCEPTED,
    STEP_LENGTHS,
    TRIED,
    Exchangeable,
    Proposal,
    relabel,
)

_MOST_RECORDED = 250  # the most draws that each chain records in a segment
_WARM_UP_GROWTH = 1.6  # the factor by which a segment that was too short is lengthened
_FEWEST_WARM_UP_SEGMENTS = 3
_REFITS = 3  # on the draws of a slow run; each may add components
_FEWEST_EFFECTIVE = 30.0  # what a segment's draws are taken to be worth, however slowly they mixed
_START_DEFICIT = 6.0  # in ln(mass): chains start on the modes within this of the best
# A chain is restarted if its ln(posterior) is this far below the best, plus one a coordinate.
_STUCK_DEFICIT = 15.0
_JOINT_SHARE = (0.15, 0.6)  # the least and most of the time for moves of everything at once
_MOST_INTERACTING_SHARE = 0.9  # higher, since interacting planets have no other peaks to visit
_LEAST_STEP_CHANCE = 0.04  # of any length of step, compared with that of a group's best length
_LEAST_FRESH_CHANCE = 0.25  # the same for a fresh draw
_FLAT_RANGE = 1e-6  # a range of ln(posterior) that is rounding, where only linear terms are free
_STALE_WEIGHT = 0.05  # under this, a component of the noise that suited another model is dropped
_EXCHANGEABLE_KEY = "*"  # the key of the one mixture that exchangeable planets share


@dataclass(frozen=True)
class Proposals:
    """The mixtures from which chains propose, and how well each move has worked."""

    space: Space
    mixtures: dict[str, Mixture]  # for each group of coordinates, by its `key`
    whole: Mixture  # for all the coordinates at once
    exchangeable: Exchangeable  # the rule that gives exchangeable planets their labels
    tallies: np.ndarray | None = None  # (moves, 2) tried and accepted, in the last segment

    def key(self, group: CoordinateGroup) -> str:
        """The key of a group's mixture in `mixtures`."""
        return (
            _EXCHANGEABLE_KEY
            if group in self.space.exchangeable
            else group.planet or group.white_noise
        )

    def _efficiencies(self) -> np.ndarray:
        """(groups + 1, steps) roughly the share of a variance that one try of each move renews."""
        steps = np.array(STEP_LENGTHS)
        count = len(self.space.moving_groups) + 1
        tallies = np.zeros((count, steps.size, 2))
        if self.tallies is not None:
            tallies += self.tallies.reshape(tallies.shape)
        exchangeable = [self.space.moving_groups.index(x) for x in self.space.exchangeable]
        tallies[exchangeable] = tallies[exchangeable].sum(0)
        acceptance = (tallies[..., ACCEPTED] + 0.3) / (tallies[..., TRIED] + 1)
        return acceptance * (1 - np.sqrt(1 - steps**2))

    def _moves(self, seconds: np.ndarray) -> np.ndarray:
        """The probability of each move, given the seconds that a try costs in each group.

        Groups that mix slowly are tried more. A move of all coordinates at once is tried as far as
        it does better than the groups in turn.
        """
        efficiency = self._efficiencies()
        best = efficiency.max(1)
        steps = np.maximum(
            efficiency / best[:, None], _LEAST_STEP_CHANCE if self.tallies is not None else 1
        )
        steps[:, 0] = np.maximum(steps[:, 0], _LEAST_FRESH_CHANCE)
        time = np.sqrt(seconds / best)
        if len(self.space.moving_groups) > 1:
            apart = 1 / (seconds / best)[:-1].sum()
            together = best[-1] / seconds[-1]
            most = _MOST_INTERACTING_SHARE if self.space.model.interacting else _JOINT_SHARE[1]
            share = np.clip(together / (apart + together), _JOINT_SHARE[0], most)
            time[-1] = time[:-1].sum() * share / (1 - share)
        chances = steps / steps.sum(1, keepdims=True) * (time / seconds)[:, None]
        return chances.ravel() / chances.sum()

    @cached_property
    def _moves_noise(self) -> np.ndarray:
        """(groups + 1,) whether a move of each group, and of the whole, changes the noise."""
        layout = self.space.layout
        noise_is_free = layout.free.size > layout.dof
        return np.array([*(not x.planet for x in self.space.moving_groups), True]) & noise_is_free

    @cached_property
    def _seconds(self) -> np.ndarray:
        """(groups + 1,) the estimated cost of one try in each group, and in the whole."""
        curve_fixed = [*(bool(x.white_noise) for x in self.space.moving_groups), False]
        kinds_of_move = zip(~self._moves_noise, curve_fixed, strict=True)
        return np.array([cost.likelihood_seconds(self.space.layout, *x) for x in kinds_of_move])

    @cached_property
    def step_seconds(self) -> float:
        """The estimated mean cost of one step of a chain, in seconds."""
        return float(
            self._moves(self._seconds).reshape(self._seconds.size, -1).sum(1) @ self._seconds
        )

    @cached_property
    def packed(self) -> Proposal:
        """These proposals as the compiled chain takes them."""
        mixtures = [*(self.mixtures[self.key(x)] for x in self.space.moving_groups), self.whole]
        starts = np.cumsum([0, *(x.packed.size for x in mixtures[:-1])])
        firsts = [*(x.first for x in self.space.moving_groups), 0]
        groups = [
            (start, mixture.packed.shape[1], first, mixture.size, mixture.freedom, moves_noise)
            for start, mixture, first, moves_noise in zip(
                starts, mixtures, firsts, self._moves_noise, strict=True
            )
        ]
        return Proposal(
            groups=np.array(groups, np.int64),
            mixtures=np.concatenate([x.packed.ravel() for x in mixtures]),
            moves=self._moves(self._seconds).cumsum(),
            exchangeable=self.exchangeable,
        )

    def fitted(self, walk: Walk, effective: np.ndarray, random: np.random.Generator) -> "Proposals":
        """These proposals with every mixture refitted to the draws of one segment.

        `effective` is the number of effective draws of each coordinate.
        """
        points = walk.points.reshape(walk.weights.size, self.space.size)
        # A chain lingers where the posterior is high compared with the mixture.
        sticking = np.nan_to_num(walk.log_posteriors.ravel() - self.whole.log_density(points))

        def refit(mixture: Mixture, parts: list[slice]) -> Mixture:
            worth = sum(max(float(np.median(effective[x])), _FEWEST_EFFECTIVE) for x in parts)
            return mixture.fitted(
                np.vstack([points[:, x] for x in parts]),
                np.tile(sticking, len(parts)),
                worth,
                random,
            )

        mixtures = {
            key: refit(mixture, [x.part for x in self.space.moving_groups if self.key(x) == key])
            for key, mixture in self.mixtures.items()
        }
        whole = refit(self.whole, [slice(None)]) if self.space.size else self.whole
        return replace(self, mixtures=mixtures, whole=whole, tallies=walk.tallies)


def _exchangeable(
    space: Space, mode: LaplaceMode, order: Callable[[CoordinateGroup], float] | None
) -> Exchangeable:
    """The rule that labels exchangeable planets by their places in this mode.

    They choose their labels in the given `order`; by default the strongest signal chooses first.
    """
    spread = np.sqrt(np.diag(mode.covariance))
    anchors = {}
    for group in space.exchangeable:
        k = group.first
        anchors[group] = (
            mode.point[k],
            spread[k],
            math.hypot(*mode.point[k + 1 : k + 3]),
            spread[k + 1 : k + 3].min(),
        )
    model = space.model
    velocities = space.data.velocities

    def faintness(group: CoordinateGroup) -> float:
        curve = keplerian_velocity(model.orbit(group.planet), velocities.time)
        return -float(np.mean(np.abs(curve - np.median(curve)) / velocities.error))

    groups = sorted(anchors, key=order or faintness)
    positions = [(x.first, space.plain.slots.orbit(x.planet).mean_motion) for x in groups]
    return Exchangeable(
        positions=np.array(positions, np.int64).reshape(-1, 2),
        anchors=np.array([anchors[x] for x in groups]).reshape(-1, 4),
        size=groups[0].size if groups else 0,
    )


def _tempered(modes: list[LaplaceMode]) -> np.ndarray:
    """Weights for the modes, flattened because Laplace's approximation may be far out."""
    masses = np.array([x.log_mass for x in modes])
    weights = np.exp(0.5 * np.maximum(masses - masses.max(initial=-np.inf), -12))
    return weights / weights.sum()


def first_proposals(
    space: Space,
    modes: list[LaplaceMode],
    peaks: Mapping[str, list[LaplaceMode]],
    earlier: Proposals | None = None,
    order: Callable[[CoordinateGroup], float] | None = None,
) -> Proposals:
    """The proposals that a warm-up starts from, with a component at each mode.

    `modes` are of the whole model, and the first gives the planets their labels. Each planet has
    more `peaks` for its own mixture. The components of `earlier` proposals are kept among the new.
    """
    exchangeable = _exchangeable(space, modes[0], order)
    weights = _tempered(modes).tolist()
    whole = Mixture.of(
        space.size,
        [Component(x.point, x.covariance, w) for x, w in zip(modes, weights, strict=True)],
    )
    proposals = Proposals(space, {}, whole, exchangeable)
    components = dict[str, list[Component]]()
    for group in space.moving_groups:
        candidates = [*modes, *peaks.get(group.planet, ())]
        key = proposals.key(group)
        if key not in components:
            old = earlier.mixtures.get(key) if earlier else None
            kept = old.components if old and old.size == group.size else []
            components[key] = [x for x in kept if group.planet or x.weight > _STALE_WEIGHT]
        for mode, weight in zip(candidates, _tempered(candidates).tolist(), strict=True):
            new = Component(mode.point[group.part], mode.covariance[group.part, group.part], weight)
            components[key] = _merged(components[key], new)
    return replace(
        proposals, mixtures={key: Mixture.of(x[0].centre.size, x) for key, x in components.items()}
    )


def _merged(components: list[Component], new: Component) -> list[Component]:
    """The components with a new one added. If one is nearly the same, it gains the weight."""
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


def first_starts(proposals: Proposals, modes: list[LaplaceMode], chains: int) -> list[Start]:
    """A start for each chain: half on the best mode, and the rest in turn on those near it."""
    best = max(x.log_mass for x in modes)
    near = sorted(
        (x for x in modes if x.log_mass > best - _START_DEFICIT), key=lambda x: -x.log_mass
    )
    points = [near[k // 2 % len(near) if k % 2 else 0].point.copy() for k in range(chains)]
    for point in points:
        relabel(proposals.exchangeable, point, np.empty(0))
    return [(point, None) for point in points]


@dataclass(frozen=True)
class Tuned:
    """The result of a warm-up."""

    proposals: Proposals
    last: Walk  # the draws of its last segment
    thinning: int  # steps for about one effective draw of the slowest coordinate
    seconds: float  # that it took on one core, by the estimate
    interrupted: bool = False  # whether Ctrl-C ended it


def _next_starts(walk: Walk) -> list[Start]:
    """Each chain's end, or the best chain's end for one that is stuck far below it."""
    ends = walk.ends
    typical = np.median(walk.log_posteriors, 1)
    if not np.isfinite(walk.weights[:, -1]).any():
        raise PlanetPackError(
            "no orbit near the fit is possible under these priors; 'prior' lists them: widen those "
            "that the fit presses on"
        )
    stuck = ~(typical > typical.max() - _STUCK_DEFICIT - walk.points.shape[-1])
    return [ends[int(typical.argmax()) if is_stuck else k] for k, is_stuck in enumerate(stuck)]


def _effective_draws(walk: Walk) -> np.ndarray:
    """(coordinates + 1,) the effective sample size of each coordinate, and of the log-posterior."""
    log_posteriors = np.nan_to_num(walk.log_posteriors, neginf=0.0)
    log_posteriors *= np.ptp(log_posteriors) > _FLAT_RANGE
    return effective_sample_size(np.dstack((walk.points, log_posteriors)).transpose(2, 0, 1))


def _first_steps(space: Space) -> float:
    """The steps of each chain in the first segment of a warm-up."""
    return 40.0 + 10 * space.size


def least_warm_up_steps(space: Space) -> float:
    """The steps of each chain in a warm-up that has no time to spare."""
    return _FEWEST_WARM_UP_SEGMENTS * _first_steps(space)


def warm_up(
    proposals: Proposals,
    starts: list[Start],
    seed: int,
    first_segment: int,
    budget: Budget,
    deadline: float,
    workers: Workers,
    share: float = 1.0,
) -> Tuned:
    """Run chains and refit the proposals in turn, until they mix well or time is up.

    Time is up when `deadline` seconds of the budget are spent. The chains mix well once a segment
    has this `share` of the effective draws that a good fit of the mixtures needs. The segments are
    numbered from `first_segment`, for their random streams. On Ctrl-C it returns the last whole
    segment, if there is one.
    """
    space = proposals.space
    chains = len(starts)
    began = budget.estimated
    steps = _first_steps(space)
    enough = share * min(100 + 15 * space.size, chains * _MOST_RECORDED / 3)
    tuned = None
    try:
        for number in itertools.count(1):
            workers.progress("warm-up", min(budget.spent / deadline + number / 30, 0.99))
            thinning = math.ceil(steps / _MOST_RECORDED)
            draws = int(steps / thinning)
            index = first_segment + number - 1
            segment = Segment(space, proposals.packed, seed, index, draws, thinning)
            before = budget.spent
            walk = run_chains(segment, starts, workers)
            budget.charge(chains * steps * proposals.step_seconds, walk.seconds)
            effective = _effective_draws(walk)
            proposals = proposals.fitted(walk, effective[:-1], segment.random(chains))
            starts = _next_starts(walk)
            slowest = float(effective.min())
            tuned = Tuned(
                proposals, walk, math.ceil(chains * steps / slowest), budget.estimated - began
            )
            # The next segment may grow only if that would end before the deadline.
            may_grow = budget.spent + _WARM_UP_GROWTH * (budget.spent - before) < deadline
            if number >= _FEWEST_WARM_UP_SEGMENTS and (slowest > enough or not may_grow):
                break
            if may_grow and slowest < enough:
                steps *= _WARM_UP_GROWTH
    except KeyboardInterrupt:
        if tuned is None:
            raise
        return replace(tuned, interrupted=True)
    assert tuned
    return tuned


def refitted(
    proposals: Proposals, points: np.ndarray, random: np.random.Generator, workers: Workers
) -> Proposals:
    """The proposals fitted again to points (chains, draws, coordinates) from all through a run.

    A run may reach places that its warm-up never saw. If the refits grow ever rarer, the chains
    still converge to the posterior, which is called diminishing adaptation.
    """
    flat = points.reshape(-1, points.shape[-1])
    weights = Walker(proposals.space, workers).weights(flat, random).reshape(points.shape[:2])
    assert proposals.tallies is not None
    walk = Walk(points, points[..., :0], weights, weights, proposals.tallies, 0.0)
    effective = _effective_draws(walk)[:-1]
    for _ in range(_REFITS):
        proposals = proposals.fitted(walk, effective, random)
    return proposals
