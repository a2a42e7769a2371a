"""Exponentially correlated noise in O(N), by a scalar Kalman filter: Baluev 2013, section 7.

Along a chain of points in time order, the red component m is carried forward by `decay`, the
innovation is r - m, and m then moves by `gain` times the innovation. Innovations are independent.
"""

import math

from planetpack_py.kernels.fitting.problem import (
    ADDITIVE,
    FIXED,
    MULTIPLICATIVE,
    Problem,
    Workspace,
)
from planetpack_py.kernels.jit.decorators import Array, helper, inlined, kernel

WEIGHT, DECAY, GAIN = range(3)
_VARIANCE, _MEAN, _CROSS, _DECAY, _INNOVATION_VARIANCE, _GAIN = range(6)
_PAIRS = 7


@inlined
def white_variance(
    kind: int, value: float, harmonic: float, side: float
) -> tuple[float, float, float, float]:
    """A point's white variance is a * sigma^2 + b. Returns a, b and their derivatives."""
    if kind == FIXED:
        return 1.0, 0.0, 0.0, 0.0
    if kind == MULTIPLICATIVE:
        return value, 0.0, 1.0, 0.0
    if kind == ADDITIVE or value > 0 or (value == 0 and side >= 0):
        return 1.0, value, 0.0, 1.0
    return 1 + value / harmonic, 0.0, 1 / harmonic, 0.0


@helper
def filter_process(problem: Problem, work: Workspace, process: int) -> None:
    """Fill in one process's weights, decays and gains, and its parameters' score and information.

    Derivatives ride along with the filter. The expected information needs the covariances of the
    predicted mean's derivatives, which obey a recursion of their own (_CROSS and _PAIRS).
    """
    first, datasets = problem.curve_slots, problem.noise_kinds.size
    members, tangent, theta = work.members, work.tangents, work.trial
    count = 0
    for dataset in range(datasets):
        if problem.red_process[dataset] == process:
            members[count] = first + dataset
            count += 1
    members[count] = first + datasets + 2 * process
    members[count + 1] = members[count] + 1
    red_variance, rate = theta[members[count]], math.exp(-theta[members[count + 1]])
    count += 2
    for row in range(_PAIRS + count):
        for a in range(count):
            tangent[row, a] = 0.0

    variance, mean, spread, previous = red_variance, 0.0, 0.0, 0.0
    tangent[_VARIANCE, count - 2] = 1.0
    for link in range(problem.chain_starts[process], problem.chain_starts[process + 1]):
        i, dataset = problem.chain[link, 0], problem.chain[link, 1]
        gap = (problem.time[i] - previous) * rate
        begins = link == problem.chain_starts[process]
        decay = 0.0 if begins or gap > 100 else math.exp(-gap)
        previous = problem.time[i]
        tangent[_DECAY, count - 1] = decay * gap
        scale, shift, d_scale, d_shift = white_variance(
            problem.noise_kinds[dataset],
            theta[first + dataset],
            problem.harmonic_variance[dataset],
            work.sides[dataset],
        )
        square = decay * decay
        predicted = square * (variance - red_variance) + red_variance
        total = predicted + scale * problem.variance[i] + shift
        weight = 1 / total
        gain, innovation = predicted * weight, work.rows[first, i] - decay * mean
        work.filter[WEIGHT, i], work.filter[DECAY, i], work.filter[GAIN, i] = weight, decay, gain
        pull, keep = innovation * weight / problem.gamma, 1 - gain

        for a in range(count):
            d_decay = tangent[_DECAY, a]
            d_predicted = 2 * decay * d_decay * (variance - red_variance)
            d_predicted += square * tangent[_VARIANCE, a] + (1 - square) * (a == count - 2)
            d_total = d_predicted
            if members[a] == first + dataset:
                d_total += d_scale * problem.variance[i] + d_shift
            d_gain = (d_predicted - gain * d_total) * weight
            d_mean = d_decay * mean + decay * tangent[_MEAN, a]
            work.gradient[members[a]] += (
                0.5 * d_total * weight * (innovation * pull - 1) + pull * d_mean
            )
            tangent[_VARIANCE, a] = d_predicted * keep - predicted * d_gain
            tangent[_MEAN, a] = d_mean * keep + d_gain * innovation
            tangent[_INNOVATION_VARIANCE, a], tangent[_GAIN, a] = d_total * weight, d_gain
            for b in range(a + 1):
                pair = square * tangent[_PAIRS + a, b] + d_decay * tangent[_DECAY, b] * spread
                pair += decay * (
                    d_decay * tangent[_CROSS, b] + tangent[_DECAY, b] * tangent[_CROSS, a]
                )
                work.fisher[members[a], members[b]] += (
                    0.5 * d_total * weight * tangent[_INNOVATION_VARIANCE, b] + pair * weight
                )
                tangent[_PAIRS + a, b] = keep * keep * pair + d_gain * tangent[_GAIN, b] * total
        for a in range(count):
            cross = square * tangent[_CROSS, a] + decay * tangent[_DECAY, a] * spread
            tangent[_CROSS, a] = keep * cross + predicted * tangent[_GAIN, a]
        variance, mean = predicted * keep, decay * mean + gain * innovation
        spread = square * spread + gain * predicted


@kernel
def innovate(chain: Array, coefficients: Array, rows: Array) -> None:
    """Replace each row by its innovations."""
    for row in range(rows.shape[0]):
        mean = 0.0
        for link in range(chain.shape[0]):
            i = chain[link, 0]
            value, decay, gain = rows[row, i], coefficients[DECAY, i], coefficients[GAIN, i]
            rows[row, i] = value - decay * mean
            mean = decay * (1 - gain) * mean + gain * value


@kernel
def innovate_transposed(chain: Array, coefficients: Array, rows: Array) -> None:
    """Apply the transpose of `innovate`."""
    for row in range(rows.shape[0]):
        carried = 0.0
        for link in range(chain.shape[0] - 1, -1, -1):
            i = chain[link, 0]
            rows[row, i] += coefficients[GAIN, i] * carried
            carried = coefficients[DECAY, i] * (carried - rows[row, i])


@kernel
def correlate(chain: Array, coefficients: Array, rows: Array) -> None:
    """Undo `innovate`."""
    for row in range(rows.shape[0]):
        mean = 0.0
        for link in range(chain.shape[0]):
            i = chain[link, 0]
            innovation = rows[row, i]
            mean *= coefficients[DECAY, i]
            rows[row, i] += mean
            mean += coefficients[GAIN, i] * innovation
