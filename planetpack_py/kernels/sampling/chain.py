"""One Markov chain.

A move takes a block of coordinates: a planet, the noise, or all of them. It leaves that block's
mixture invariant, so it is accepted by the ratio of the posterior to that mixture. The longest is a
fresh draw, which can reach another mode. The others are Crank-Nicolson steps within one component
(Cotter et al. 2013, Statist. Sci. 28, 424), whose scale is drawn as Student's law needs.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from planetpack_py.kernels.fitting.driver import place
from planetpack_py.kernels.fitting.problem import Problem, Workspace
from planetpack_py.kernels.jit.decorators import (
    Array,
    as_bool,
    as_index,
    as_int,
    helper,
    inlined,
    kernel,
)
from planetpack_py.kernels.jit.linking import by_address
from planetpack_py.kernels.orbits.charts import ORBIT_SLOTS
from planetpack_py.kernels.sampling.coordinates import Coordinates, decode
from planetpack_py.kernels.sampling.linear_terms import LinearTerms, weigh
from planetpack_py.kernels.sampling.mixtures import CENTRE, CUMULATIVE, distance, log_density

STEPS = (1.0, 0.6, 0.25, 0.07, 0.01)  # of a component's scale
START, COMPONENTS, FIRST, SIZE, FREEDOM, STIRS = range(6)  # the columns of `blocks`
WEIGHT, LOGLIK, MOVE, RATIO = range(4)  # of `state`
_place, _weigh = by_address(place), by_address(weigh)


class Pool(NamedTuple):
    """Planets that have the same priors, and so could change places without a trace.

    Each label in turn goes to the planet that is nearest its anchor, in frequency and in K.
    """

    places: Array  # (planets, 2) the first coordinate and the first slot
    anchors: Array  # (planets, 4) the frequency's coordinate and its scale; the same of K's radius
    size: int  # coordinates in each


class Proposal(NamedTuple):
    blocks: Array  # (blocks, 6); the last has every coordinate. STIRS: whether it moves the noise
    mixtures: Array  # flat; a block's begins at its START
    moves: Array  # (blocks x steps,) cumulative probabilities
    pool: Pool


class Chain(NamedTuple):
    point: Array
    trial: Array
    theta: Array  # at the point
    state: Array
    tallies: Array  # (moves, 2) tried, and accepted
    whitened: Array  # this and the rest are scratch
    shares: Array
    normals: Array


@helper
def _exchange(values: Array, one: int, other: int, count: int) -> None:
    for k in range(count):
        values[one + k], values[other + k] = values[other + k], values[one + k]


@kernel
def relabel(pool: Pool, point: Array, theta: Array) -> bool:
    """Returns whether any planets changed places. Theta may be empty."""
    changed = False
    for label in range(pool.places.shape[0] - 1):
        anchor, nearest, least = pool.anchors[label], label, np.inf
        for other in range(label, pool.places.shape[0]):
            x = point[pool.places[other, 0] :]
            apart = 1 + ((x[0] - anchor[0]) / anchor[1]) ** 2
            apart *= (
                1 + ((math.sqrt(x[1] * x[1] + x[2] * x[2]) - anchor[2]) / anchor[3]) ** 2
            ) ** 2
            if apart < least:
                nearest, least = other, apart
        if nearest != label:
            changed = True
            _exchange(point, pool.places[label, 0], pool.places[nearest, 0], pool.size)
            _exchange(
                theta,
                pool.places[label, 1],
                pool.places[nearest, 1],
                ORBIT_SLOTS if theta.size else 0,
            )
    return changed


@kernel
def relabel_each(pool: Pool, points: Array, unchanged: Array) -> None:
    for row in range(unchanged.size):
        unchanged[row] = not relabel(pool, points[row], points[row][:0])


@inlined
def _move(
    mixture: Array, freedom: int, step: float, x: Array, y: Array, chain: Chain, random: Any
) -> float:
    """Returns the log of the prior over the mixture at y, less that at x."""
    ratio, size = log_density(mixture, freedom, x, chain.whitened, chain.shares), x.size
    chosen, left, fresh = 0, random.random(), step == 1
    while chosen < mixture.shape[0] - 1:
        if not fresh:
            left -= chain.shares[chosen]
        if left < (mixture[chosen, CUMULATIVE] if fresh else 0.0):
            break
        chosen += 1
    component = mixture[chosen]
    square, degrees = (
        (0.0, freedom) if fresh else (distance(component, x, chain.whitened), freedom + size)
    )
    scale = step * math.sqrt((freedom + square) / (2 * random.standard_gamma(0.5 * degrees)))
    kept, centre = math.sqrt(1 - step * step), component[CENTRE:]
    for a in range(as_index(size)):
        row, chain.whitened[a] = (
            component[CENTRE + size * (as_int(a) + 1) :],
            random.standard_normal(),
        )
        shift = chain.whitened[a] / row[a]
        for b in range(a):
            shift += row[b] * chain.whitened[b]
        y[a] = centre[a] + kept * (x[a] - centre[a]) + scale * shift
        ratio += 0.5 * (x[a] * x[a] - y[a] * y[a])
    return ratio - log_density(mixture, freedom, y, chain.whitened, chain.shares)


@kernel
def propose(proposal: Proposal, chain: Chain, random: Any) -> int:
    """Fill in the trial. Returns whether the noise has moved, or -1 if it is rejected already."""
    move, chance = 0, random.random()
    while move < proposal.moves.size - 1 and proposal.moves[move] < chance:
        move += 1
    block = proposal.blocks[move // len(STEPS)]
    size, width = block[SIZE], CENTRE + block[SIZE] * (block[SIZE] + 1)
    flat = proposal.mixtures[block[START] : block[START] + block[COMPONENTS] * width]
    for k in range(chain.point.size):
        chain.trial[k] = chain.point[k]
    for k in range(chain.normals.size):
        chain.normals[k] = random.standard_normal()
    chain.state[MOVE], own = move, slice(block[FIRST], block[FIRST] + size)
    chain.tallies[move, 0] += 1
    ratio = 0.0
    if size:
        mixture = flat.reshape(block[COMPONENTS], width)
        ratio = _move(
            mixture,
            block[FREEDOM],
            STEPS[move % len(STEPS)],
            chain.point[own],
            chain.trial[own],
            chain,
            random,
        )
    chain.state[RATIO] = ratio + random.standard_exponential()
    # The whole mixture knows the planets by their labels, so it must not exchange them.
    if size == chain.point.size and relabel(proposal.pool, chain.trial, chain.theta[:0]):
        return -1
    return block[STIRS]


@kernel
def settle(pool: Pool, chain: Chain, theta: Array, weight: float, terms: LinearTerms) -> None:
    """Accept the trial, whose theta and log-weight these are, or not."""
    if weight - chain.state[WEIGHT] + chain.state[RATIO] > 0:
        chain.state[WEIGHT], chain.state[LOGLIK] = weight, terms.scratch[-1, -1]
        chain.tallies[int(chain.state[MOVE]), 1] += 1
        for k in range(chain.point.size):
            chain.point[k] = chain.trial[k]
        for slot in range(theta.size):
            chain.theta[slot] = theta[slot]
        relabel(pool, chain.point, chain.theta)


class Target(NamedTuple):
    problem: Problem
    coordinates: Coordinates
    terms: LinearTerms


@inlined
def _weight_at(target: Target, work: Workspace, point: Array, normals: Array) -> float:
    decode(target.coordinates, point, work.trial, target.problem.constraint_values)
    if not _place(target.problem, work, as_bool(False)):
        return -np.inf
    return _weigh(target.problem, work, target.terms, normals, normals[:0])


@kernel
def weigh_each(target: Target, work: Workspace, points: Array, normals: Array, out: Array) -> None:
    for row in range(out.size):
        out[row] = _weight_at(target, work, points[row], normals[row])


@kernel
def walk(
    target: Target,
    held: Workspace,
    stirred: Workspace,
    proposal: Proposal,
    chain: Chain,
    random: Any,
    thinning: int,
    out: Array,
) -> None:
    """A row of out is the point, theta, the log-weight and the likelihood.

    Moves that leave the noise alone have their own workspace, where its factor stays good.
    """
    for row in range(out.shape[0]):
        for _ in range(thinning):
            stirs = propose(proposal, chain, random)
            if stirs > 0:
                weight = _weight_at(target, stirred, chain.trial, chain.normals)
                settle(proposal.pool, chain, stirred.trial, weight, target.terms)
            elif stirs == 0:
                weight = _weight_at(target, held, chain.trial, chain.normals)
                settle(proposal.pool, chain, held.trial, weight, target.terms)
        record(chain, out[row])


@kernel
def record(chain: Chain, row: Array) -> None:
    for k in range(chain.point.size):
        row[k] = chain.point[k]
    for slot in range(chain.theta.size):
        row[chain.point.size + slot] = chain.theta[slot]
    row[-2], row[-1] = chain.state[WEIGHT], chain.state[LOGLIK]
