"""The solver for exponential processes on separate datasets: Baluev 2013, section 7.

It is a scalar Kalman filter. Along the chain the red component m is carried forward by `decay`, the
innovation is r - m, and m then moves by `gain` times the innovation.
"""

import math
from typing import NamedTuple

import numpy as np

from planetpack_py.kernels.jit.decorators import Array, as_int, inlined, kernel
from planetpack_py.kernels.jit.elementary import LONGEST_DECAY
from planetpack_py.kernels.jit.lanes import fill16, fused, load16, load_wide, store, zeros_like
from planetpack_py.kernels.noise.covariance import (
    BLOCK_COLUMNS,
    DATASET,
    FIRST_SLOT,
    FISHER,
    GRADIENT,
    LINKS,
    POINT,
    VARIANCE,
    Covariance,
)
from planetpack_py.kernels.noise.white import weigh_dataset, white_at, white_slope_at

_DECAY, _GAIN = range(2)  # the factor's columns
# The rows of the tangents: derivatives by each of a process's parameters.
_D_VARIANCE, _D_MEAN, _D_DECAY, _D_TOTAL, _D_GAIN, _CROSS, _SLOTS, _PAIRS = range(8)


class _Step(NamedTuple):
    """The filter at one point. `variance` and `mean` are those left by the point before."""

    variance: float
    mean: float
    decay: float
    predicted: float
    weight: float
    innovation: float


def sizes(points: int, datasets: int, pairs: int, varied: int) -> tuple[int, int, int]:
    """The factor's columns, the scratch space, and a block's spare rows."""
    return 2, (_PAIRS + datasets + 2) * (datasets + 2), 0


@inlined
def _start_tangents(noise: Covariance, process: int) -> int:
    """The parameters are the members' white ones, then the process's variance and ln(tau).

    Returns their number.
    """
    own, count = noise.processes[process, FIRST_SLOT], 2
    for dataset in range(noise.white.shape[0]):
        count += noise.loadings[process, dataset, VARIANCE] >= 0
    for entry in range((_PAIRS + count) * count):
        noise.scratch[entry] = 0.0
    tangent, a = noise.scratch[: (_PAIRS + count) * count].reshape(_PAIRS + count, count), 0
    for dataset in range(noise.white.shape[0]):
        if noise.loadings[process, dataset, VARIANCE] >= 0:
            tangent[_SLOTS, a], a = noise.first + dataset, a + 1
    tangent[_SLOTS, a], tangent[_SLOTS, a + 1], tangent[_D_VARIANCE, a] = own, own + 1, 1.0
    return count


@inlined
def _add_score(noise: Covariance, tangent: Array, step: _Step, level: float, link: int) -> None:
    point, dataset, count = noise.chain[link, POINT], noise.chain[link, DATASET], tangent.shape[1]
    variance, mean, decay, predicted, weight, innovation = step
    square, gain, pull = (
        decay * decay,
        predicted * weight,
        innovation * weight / noise.gammas[dataset],
    )
    for a in range(count):
        slot, d_decay = np.uint64(np.int64(tangent[_SLOTS, a])), tangent[_D_DECAY, a]
        d_predicted = 2 * decay * d_decay * (variance - level) + square * tangent[_D_VARIANCE, a]
        if a == count - 2:
            d_predicted += 1 - square
        d_total = d_predicted
        if as_int(slot) == noise.first + dataset:
            d_total += white_slope_at(noise, point, dataset)
        d_gain = (d_predicted - gain * d_total) * weight
        d_mean = d_decay * mean + decay * tangent[_D_MEAN, a]
        noise.gradient[slot] += 0.5 * d_total * weight * (innovation * pull - 1) + pull * d_mean
        tangent[_D_VARIANCE, a] = d_predicted * (1 - gain) - predicted * d_gain
        tangent[_D_MEAN, a] = d_mean * (1 - gain) + d_gain * innovation
        tangent[_D_TOTAL, a], tangent[_D_GAIN, a] = d_total * weight, d_gain


@inlined
def _add_information(noise: Covariance, tangent: Array, step: _Step, spread: float) -> float:
    """The expected information needs the covariances of the predicted mean's derivatives, which
    obey a recursion of their own. `spread` is the mean's own variance, and is returned updated."""
    decay, predicted, weight = step.decay, step.predicted, step.weight
    square, keep, total = decay * decay, 1 - predicted * weight, 1 / weight
    for a in range(tangent.shape[1]):
        row, d_decay = noise.fisher[np.uint64(np.int64(tangent[_SLOTS, a]))], tangent[_D_DECAY, a]
        for b in range(a + 1):
            pair = square * tangent[_PAIRS + a, b] + d_decay * tangent[_D_DECAY, b] * spread
            pair += decay * (
                d_decay * tangent[_CROSS, b] + tangent[_D_DECAY, b] * tangent[_CROSS, a]
            )
            row[np.uint64(np.int64(tangent[_SLOTS, b]))] += (
                0.5 * tangent[_D_TOTAL, a] * tangent[_D_TOTAL, b] + pair * weight
            )
            tangent[_PAIRS + a, b] = (
                keep * keep * pair + tangent[_D_GAIN, a] * tangent[_D_GAIN, b] * total
            )
    for a in range(tangent.shape[1]):
        cross = square * tangent[_CROSS, a] + decay * tangent[_D_DECAY, a] * spread
        tangent[_CROSS, a] = keep * cross + predicted * tangent[_D_GAIN, a]
    return square * spread + predicted * weight * predicted


@inlined
def _filter(noise: Covariance, process: int, begin: int, end: int, wanted: int) -> float:
    slot, count = noise.processes[process, FIRST_SLOT], _start_tangents(noise, process)
    tangent = noise.scratch[: (_PAIRS + count) * count].reshape(_PAIRS + count, count)
    level, rate = noise.theta[slot], math.exp(-noise.theta[slot + 1])
    variance, mean, spread, previous, misfit = level, 0.0, 0.0, -np.inf, 0.0
    for link in range(begin, end):
        point, dataset = noise.chain[link, POINT], noise.chain[link, DATASET]
        gap, previous = min((noise.time[point] - previous) * rate, LONGEST_DECAY), noise.time[point]
        decay = math.exp(-gap) if gap < LONGEST_DECAY else 0.0
        predicted = decay * decay * (variance - level) + level
        weight = 1 / (predicted + white_at(noise, point, dataset))
        gain, innovation = predicted * weight, noise.residual[point] - decay * mean
        noise.weight[point], noise.factor[link, _DECAY], noise.factor[link, _GAIN] = (
            weight,
            decay,
            gain,
        )
        step = _Step(variance, mean, decay, predicted, weight, innovation)
        if wanted >= GRADIENT:
            tangent[_D_DECAY, tangent.shape[1] - 1] = decay * gap
            _add_score(noise, tangent, step, level, link)
        if wanted == FISHER:
            spread = _add_information(noise, tangent, step, spread)
        variance, mean = predicted * (1 - gain), decay * mean + gain * innovation
        misfit += weight * innovation * innovation
    return misfit


@kernel
def factorise(noise: Covariance, wanted: int) -> float:
    """The chain runs process after process, and ends with the points that have none."""
    misfit, link = 0.0, 0
    for process in range(noise.processes.shape[0]):
        misfit += _filter(noise, process, link, link + noise.processes[process, LINKS], wanted)
        link += noise.processes[process, LINKS]
    while link < noise.chain.shape[0]:
        dataset = noise.chain[link, DATASET]
        weigh_dataset(noise, dataset)
        low, high = noise.ranges[dataset, 0], noise.ranges[dataset, 1]
        for point in range(low, high):
            misfit += noise.weight[point] * noise.residual[point] ** 2
        link += high - low
    return misfit


@kernel
def innovate(factor: Array, block: Array) -> float:
    for column in range(0, block.shape[1], 128 // block.itemsize):
        mean = zeros_like(load_wide(block, 0))
        for link in range(factor.shape[0]):
            value, decay, gain = (
                load_wide(block, (link, column)),
                factor[link, _DECAY],
                factor[link, _GAIN],
            )
            store(block, (link, column), value - mean * decay)
            mean = fused(mean, decay - decay * gain, value * gain)
    return 0.0


@kernel
def innovate_transposed(factor: Array, block: Array) -> float:
    for column in range(0, block.shape[1], BLOCK_COLUMNS):
        carried = fill16(0.0)
        for link in range(factor.shape[0] - 1, -1, -1):
            value = load16(block, (link, column)) + carried * factor[link, _GAIN]
            store(block, (link, column), value)
            carried = (carried - value) * factor[link, _DECAY]
    return 0.0


@kernel
def correlate(factor: Array, block: Array) -> float:
    for column in range(0, block.shape[1], BLOCK_COLUMNS):
        mean = fill16(0.0)
        for link in range(factor.shape[0]):
            innovation = load16(block, (link, column))
            mean *= factor[link, _DECAY]
            store(block, (link, column), innovation + mean)
            mean += innovation * factor[link, _GAIN]
    return 0.0


@kernel
def inverse_diagonal(factor: Array, weight: Array, out: Array) -> float:
    spread = 0.0
    for link in range(factor.shape[0] - 1, -1, -1):
        decay, gain = factor[link, _DECAY], factor[link, _GAIN]
        out[link] = weight[link] + gain * gain * spread
        spread = decay * decay * ((1 - gain) ** 2 * spread + weight[link])
    return 0.0
