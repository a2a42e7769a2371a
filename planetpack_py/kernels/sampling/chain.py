"""One Metropolis-Hastings chain on the posterior.

A move changes one group of coordinates: a planet's, the noise's, or all of them. Each group has a
mixture of Student's t distributions that approximates its posterior. The move leaves that mixture
invariant, so it is accepted by the ratio of the posterior to the mixture. The longest move is a
fresh draw, which can reach another mode. The others are Crank-Nicolson steps within one component
(Cotter et al. 2013, Statist. Sci. 28, 424), whose scale is drawn as the t distribution needs.

A point's log-weight is the estimate of its log-likelihood that `linear_terms.weigh` gives.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from planetpack_py.kernels.fitting.driver import place
from planetpack_py.kernels.fitting.problem import Problem, Workspace
from planetpack_py.kernels.jit.decorators import (
    Array,
    as_bool,
    as_int,
    helper,
    inlined,
    kernel,
)
from planetpack_py.kernels.jit.linking import by_address
from planetpack_py.kernels.orbits.charts import ORBIT_SLOTS
from planetpack_py.kernels.sampling.coordinates import Coordinates, decode, log_shape_factor
from planetpack_py.kernels.sampling.linear_terms import LinearTerms, weigh
from planetpack_py.kernels.sampling.mixtures import (
    CUMULATIVE,
    LOCATION,
    factor_row,
    log_density,
    squared_distance,
)

STEP_LENGTHS = (1.0, 0.6, 0.25, 0.07, 0.01)  # in a component's scale; 1 is a fresh draw
# The columns of `Proposal.groups`. A group's mixture begins at START in `Proposal.mixtures`, and
# has COMPONENT_COUNT components, padding and all, of FREEDOM degrees of freedom. The group has SIZE
# coordinates from FIRST. MOVES_NOISE is 1 if they include a parameter of the noise, and else 0.
START, COMPONENT_COUNT, FIRST, SIZE, FREEDOM, MOVES_NOISE = range(6)
# The entries of `Chain.state`. The first two are of the current point. MOVE is the index of the
# move being tried, and the trial is accepted if its rise in log-weight exceeds -LOG_RATIO.
LOG_WEIGHT, LOGLIK, MOVE, LOG_RATIO = range(4)
TRIED, ACCEPTED = range(2)  # the columns of `Chain.tallies`
REJECTED = -1  # what `propose` returns for a trial that need not be evaluated

_place = by_address(place)
_weigh = by_address(weigh)


class Exchangeable(NamedTuple):
    """Planets that have the same priors, so that exchanging them leaves the posterior unchanged.

    To undo label switching, each label in turn goes to the planet that is nearest its anchor, in
    frequency and in K.
    """

    positions: Array  # (planets, 2) the first coordinate and the first slot
    anchors: Array  # (planets, 4) the frequency's coordinate and its scale; the same of K's radius
    size: int  # the number of coordinates of each planet


class Proposal(NamedTuple):
    """The moves that a chain can make, and how often it tries each."""

    groups: Array  # (groups, 6); the last group has every coordinate
    mixtures: Array  # each group's mixture, flattened: see kernels.sampling.mixtures
    moves: Array  # (groups x steps,) cumulative probabilities
    exchangeable: Exchangeable


class Chain(NamedTuple):
    """The state of one chain, and its scratch space."""

    point: Array  # (coordinates,) where the chain is
    trial: Array  # (coordinates,) the point that is proposed
    theta: Array  # (slots,) at the point
    state: Array  # (4,)
    tallies: Array  # (moves, 2) how often each move was tried, and accepted
    whitened: Array  # (8 coordinates,) scratch
    shares: Array  # (most components,) scratch
    normals: Array  # (linear terms,) the standard normal draws that give the trial's linear terms


@helper
def _exchange(values: Array, first: int, second: int, count: int) -> None:
    for k in range(count):
        values[first + k], values[second + k] = values[second + k], values[first + k]


@kernel
def relabel(exchangeable: Exchangeable, point: Array, theta: Array) -> bool:
    """Put exchangeable planets in the order of their labels, in the point and in theta.

    Theta may be empty. Returns whether any planets changed places.
    """
    positions = exchangeable.positions
    changed = False
    for label in range(positions.shape[0] - 1):
        anchor = exchangeable.anchors[label]
        nearest = label
        least = np.inf
        for candidate in range(label, positions.shape[0]):
            orbit = point[positions[candidate, 0] :]
            radius = math.sqrt(orbit[1] * orbit[1] + orbit[2] * orbit[2])
            mismatch = 1 + ((orbit[0] - anchor[0]) / anchor[1]) ** 2
            mismatch *= (1 + ((radius - anchor[2]) / anchor[3]) ** 2) ** 2
            if mismatch < least:
                nearest = candidate
                least = mismatch
        if nearest != label:
            changed = True
            _exchange(point, positions[label, 0], positions[nearest, 0], exchangeable.size)
            if theta.size:
                _exchange(theta, positions[label, 1], positions[nearest, 1], as_int(ORBIT_SLOTS))
    return changed


@kernel
def relabel_each(exchangeable: Exchangeable, points: Array, unchanged: Array) -> None:
    """Relabel each row of points in place, and record whether it was in order already."""
    for row in range(unchanged.size):
        unchanged[row] = not relabel(exchangeable, points[row], points[row][:0])


@inlined
def _move(
    mixture: Array,
    freedom: int,
    step: float,
    current: Array,
    trial: Array,
    chain: Chain,
    random: Any,
) -> float:
    """Fill in `trial` by one move from `current`, which are one group's coordinates.

    With a component's centre m and Cholesky factor L, a random scale s and standard normal z:

        trial = m + sqrt(1 - step^2) (current - m) + step s L z

    Returns ln(prior / mixture) at the trial, less that at the current point.
    """
    log_ratio = log_density(mixture, freedom, current, chain.whitened, chain.shares)
    size = current.size
    chosen = 0
    uniform = random.random()
    fresh = step == 1
    # A fresh draw picks a component by its weight, and a step by its share of the density here.
    while chosen < mixture.shape[1] - 1:
        if not fresh:
            uniform -= chain.shares[chosen]
        if uniform < (mixture[CUMULATIVE, chosen] if fresh else 0.0):
            break
        chosen += 1
    # A t distribution is a normal one whose variance is inverse-gamma. That variance is drawn
    # afresh for a fresh draw, and otherwise given the current point.
    square = 0.0
    degrees = freedom
    if not fresh:
        square = squared_distance(mixture, as_int(chosen), current, chain.whitened)
        degrees = freedom + size
    scale = step * math.sqrt((freedom + square) / (2 * random.standard_gamma(0.5 * degrees)))
    kept = math.sqrt(1 - step * step)
    for a in range(size):
        row = factor_row(size, a)
        centre = mixture[LOCATION + a, chosen]
        chain.whitened[a] = random.standard_normal()
        shift = chain.whitened[a] / mixture[row + a, chosen]
        for b in range(a):
            shift += mixture[row + b, chosen] * chain.whitened[b]
        trial[a] = centre + kept * (current[a] - centre) + scale * shift
        log_ratio += 0.5 * (current[a] * current[a] - trial[a] * trial[a])
    return log_ratio - log_density(mixture, freedom, trial, chain.whitened, chain.shares)


@kernel
def propose(proposal: Proposal, chain: Chain, random: Any) -> int:
    """Choose a move at random, and fill in chain.trial and chain.normals.

    Returns 1 if the noise parameters have moved, 0 if they have not, or REJECTED.
    """
    move = 0
    uniform = random.random()
    while move < proposal.moves.size - 1 and proposal.moves[move] < uniform:
        move += 1
    group = proposal.groups[move // len(STEP_LENGTHS)]
    size = group[SIZE]
    length = factor_row(size, size)
    flat = proposal.mixtures[group[START] : group[START] + length * group[COMPONENT_COUNT]]
    for k in range(chain.point.size):
        chain.trial[k] = chain.point[k]
    for k in range(chain.normals.size):
        chain.normals[k] = random.standard_normal()
    chain.state[MOVE] = move
    part = slice(group[FIRST], group[FIRST] + size)
    chain.tallies[move, TRIED] += 1
    log_ratio = 0.0
    if size:
        mixture = flat.reshape(length, group[COMPONENT_COUNT])
        log_ratio = _move(
            mixture,
            group[FREEDOM],
            STEP_LENGTHS[move % len(STEP_LENGTHS)],
            chain.point[part],
            chain.trial[part],
            chain,
            random,
        )
    # The exponential draw is -ln(u) for the uniform u of the Metropolis-Hastings test.
    chain.state[LOG_RATIO] = log_ratio + random.standard_exponential()
    # The whole mixture knows the planets by their labels, so it must not exchange them.
    if size == chain.point.size and relabel(proposal.exchangeable, chain.trial, chain.theta[:0]):
        return REJECTED
    return group[MOVES_NOISE]


@kernel
def accept_or_reject(
    exchangeable: Exchangeable, chain: Chain, theta: Array, log_weight: float, terms: LinearTerms
) -> None:
    """Apply the Metropolis-Hastings test to the trial, whose theta and log-weight are given."""
    if log_weight - chain.state[LOG_WEIGHT] + chain.state[LOG_RATIO] > 0:
        chain.state[LOG_WEIGHT] = log_weight
        chain.state[LOGLIK] = terms.scratch[-1, -1]
        chain.tallies[int(chain.state[MOVE]), ACCEPTED] += 1
        for k in range(chain.point.size):
            chain.point[k] = chain.trial[k]
        for slot in range(theta.size):
            chain.theta[slot] = theta[slot]
        relabel(exchangeable, chain.point, chain.theta)


class Target(NamedTuple):
    """The posterior that a chain samples."""

    problem: Problem  # with gamma = 1, for the plain likelihood
    coordinates: Coordinates  # which hold the priors
    terms: LinearTerms


@inlined
def _weight_at(target: Target, work: Workspace, point: Array, normals: Array) -> float:
    """The log-weight at a point, or -inf if it is impossible. Its theta is left in work.trial."""
    decode(target.coordinates, point, work.trial, target.problem.constraint_values)
    if not _place(target.problem, work, as_bool(False)):
        return -np.inf
    log_factor = log_shape_factor(target.coordinates.shape_priors, work.trial)
    return log_factor + _weigh(target.problem, work, target.terms, normals, normals[:0])


@kernel
def weigh_each(target: Target, work: Workspace, points: Array, normals: Array, out: Array) -> None:
    """Put in `out` the log-weight of each row of points, with that row of standard normal draws."""
    for row in range(out.size):
        out[row] = _weight_at(target, work, points[row], normals[row])


@kernel
def walk(
    target: Target,
    fixed_noise: Workspace,
    new_noise: Workspace,
    proposal: Proposal,
    chain: Chain,
    random: Any,
    thinning: int,
    out: Array,
) -> None:
    """Run the chain, and `record` it in the next row of `out` after every `thinning` steps.

    Moves that leave the noise alone use the workspace `fixed_noise`, where the factorisation of the
    covariance stays valid. The other moves use `new_noise`.
    """
    for row in range(out.shape[0]):
        for _ in range(thinning):
            moves_noise = propose(proposal, chain, random)
            if moves_noise == REJECTED:
                continue
            if moves_noise:
                log_weight = _weight_at(target, new_noise, chain.trial, chain.normals)
                theta = new_noise.trial
            else:
                log_weight = _weight_at(target, fixed_noise, chain.trial, chain.normals)
                theta = fixed_noise.trial
            accept_or_reject(proposal.exchangeable, chain, theta, log_weight, target.terms)
        record(chain, out[row])


@kernel
def record(chain: Chain, row: Array) -> None:
    """Write the chain's point, theta, log-weight and log-likelihood in a row, in that order."""
    for k in range(chain.point.size):
        row[k] = chain.point[k]
    for slot in range(chain.theta.size):
        row[chain.point.size + slot] = chain.theta[slot]
    row[-2] = chain.state[LOG_WEIGHT]
    row[-1] = chain.state[LOGLIK]
