"""The solver for exponential Gaussian processes on separate datasets: Baluev 2013, section 7.

A process with the covariance s^2 exp(-|t| / tau) is Markov, so the solver is a scalar Kalman
filter. It keeps the mean m and the variance P of the process, given the points so far. For a
residual r that comes a time dt after the last point:

    decay = exp(-dt / tau)
    predicted = decay^2 (P - s^2) + s^2
    weight = 1 / (predicted + white variance)
    gain = predicted weight
    innovation = r - decay m
    m <- decay m + gain innovation
    P <- predicted (1 - gain)

The gradient comes from differentiating each of these lines, and carrying the derivatives along.

ln L~ is the modified log-likelihood: see analysis.fitting.fit.
"""

import math
from typing import NamedTuple

import numpy as np

from planetpack_py.kernels.jit.decorators import Array, as_int, inlined, kernel
from planetpack_py.kernels.jit.elementary import LONGEST_DECAY
from planetpack_py.kernels.jit.lanes import fill16, fused, load16, load_wide, store, zeros_like
from planetpack_py.kernels.noise.covariance import (
    DATASET,
    FIRST_SLOT,
    FISHER,
    GRADIENT,
    KERNEL_SLOT,
    LINKS,
    PANEL_COLUMNS,
    POINT,
    VARIANCE,
    Covariance,
)
from planetpack_py.kernels.noise.white import weigh_dataset, white_at, white_slope_at

_DECAY, _KALMAN_GAIN = range(2)  # the factor's columns
# The rows of `tangent`, which has a column for each parameter. The first five are derivatives: of
# P, m, the decay, the log of the innovation's variance, and the gain. _CROSS is the covariance of
# m with its derivative, and _SLOTS is the parameter's slot. From _COVARIANCES on comes the matrix
# of the covariances between the derivatives of m.
_D_VARIANCE, _D_MEAN, _D_DECAY, _D_TOTAL, _D_GAIN, _CROSS, _SLOTS, _COVARIANCES = range(8)


class _Step(NamedTuple):
    """The filter at one point, in the terms of the module's docstring."""

    variance: float  # P, as the point before left it
    mean: float  # m, likewise
    decay: float
    predicted: float
    weight: float
    innovation: float


def sizes(points: int, datasets: int, pairs: int, varied: int) -> tuple[int, int, int]:
    """The factor's columns, the length of the scratch space, and a panel's spare rows."""
    return 2, (_COVARIANCES + datasets + 2) * (datasets + 2), 0


@inlined
def _start_tangents(noise: Covariance, process: int) -> int:
    """Set up `tangent` in the scratch space for one process, and count its parameters.

    They are the white-noise parameters of the process's datasets, then its variance and ln(tau).
    """
    count = 2
    for dataset in range(noise.white.shape[0]):
        count += noise.loadings[process, dataset, VARIANCE] >= 0
    for entry in range((_COVARIANCES + count) * count):
        noise.scratch[entry] = 0.0
    tangent = noise.scratch[: (_COVARIANCES + count) * count].reshape(_COVARIANCES + count, count)
    a = 0
    for dataset in range(noise.white.shape[0]):
        if noise.loadings[process, dataset, VARIANCE] >= 0:
            tangent[_SLOTS, a] = noise.first + dataset
            a += 1
    tangent[_SLOTS, a] = noise.processes[process, FIRST_SLOT]
    tangent[_SLOTS, a + 1] = noise.processes[process, KERNEL_SLOT]
    tangent[_D_VARIANCE, a] = 1.0
    return count


@inlined
def _add_gradient(
    noise: Covariance, tangent: Array, step: _Step, process_variance: float, link: int
) -> None:
    """Add one point's term to the gradient of ln L~, and carry the derivatives past that point."""
    point = noise.chain[link, POINT]
    dataset = noise.chain[link, DATASET]
    count = tangent.shape[1]
    variance, mean, decay, predicted, weight, innovation = step
    square = decay * decay
    gain = predicted * weight
    weighted_innovation = innovation * weight / noise.gammas[dataset]
    for a in range(count):
        slot = np.uint64(np.int64(tangent[_SLOTS, a]))
        d_decay = tangent[_D_DECAY, a]
        d_predicted = (
            2 * decay * d_decay * (variance - process_variance) + square * tangent[_D_VARIANCE, a]
        )
        if a == count - 2:  # the process's variance
            d_predicted += 1 - square
        d_total = d_predicted
        if as_int(slot) == noise.first + dataset:
            d_total += white_slope_at(noise, point, dataset)
        d_gain = (d_predicted - gain * d_total) * weight
        d_mean = d_decay * mean + decay * tangent[_D_MEAN, a]
        noise.gradient[slot] += (
            0.5 * d_total * weight * (innovation * weighted_innovation - 1)
            + weighted_innovation * d_mean
        )
        tangent[_D_VARIANCE, a] = d_predicted * (1 - gain) - predicted * d_gain
        tangent[_D_MEAN, a] = d_mean * (1 - gain) + d_gain * innovation
        tangent[_D_TOTAL, a] = d_total * weight
        tangent[_D_GAIN, a] = d_gain


@inlined
def _add_information(noise: Covariance, tangent: Array, step: _Step, mean_variance: float) -> float:
    """Add one point's term to the Fisher matrix, and return the updated variance of m.

    The expected information needs the covariances of the derivatives of m over all possible data.
    They obey a recursion of their own, which also needs the variance of m itself.
    """
    decay = step.decay
    predicted = step.predicted
    weight = step.weight
    square = decay * decay
    keep = 1 - predicted * weight
    innovation_variance = 1 / weight
    for a in range(tangent.shape[1]):
        row = noise.fisher[np.uint64(np.int64(tangent[_SLOTS, a]))]
        d_decay = tangent[_D_DECAY, a]
        for b in range(a + 1):
            covariance = (
                square * tangent[_COVARIANCES + a, b]
                + d_decay * tangent[_D_DECAY, b] * mean_variance
            )
            covariance += decay * (
                d_decay * tangent[_CROSS, b] + tangent[_D_DECAY, b] * tangent[_CROSS, a]
            )
            row[np.uint64(np.int64(tangent[_SLOTS, b]))] += (
                0.5 * tangent[_D_TOTAL, a] * tangent[_D_TOTAL, b] + covariance * weight
            )
            tangent[_COVARIANCES + a, b] = (
                keep * keep * covariance
                + tangent[_D_GAIN, a] * tangent[_D_GAIN, b] * innovation_variance
            )
    for a in range(tangent.shape[1]):
        cross = square * tangent[_CROSS, a] + decay * tangent[_D_DECAY, a] * mean_variance
        tangent[_CROSS, a] = keep * cross + predicted * tangent[_D_GAIN, a]
    return square * mean_variance + predicted * weight * predicted


@inlined
def _filter(noise: Covariance, process: int, begin: int, end: int, wanted: int) -> float:
    """Run the filter over one process's links, from `begin` up to `end`. Returns their chi^2."""
    count = _start_tangents(noise, process)
    tangent = noise.scratch[: (_COVARIANCES + count) * count].reshape(_COVARIANCES + count, count)
    process_variance = noise.theta[noise.processes[process, FIRST_SLOT]]
    rate = math.exp(-noise.theta[noise.processes[process, KERNEL_SLOT]])
    variance = process_variance
    mean = 0.0
    mean_variance = 0.0
    previous_time = -np.inf
    chi_squared = 0.0
    for link in range(begin, end):
        point = noise.chain[link, POINT]
        dataset = noise.chain[link, DATASET]
        gap = min((noise.time[point] - previous_time) * rate, LONGEST_DECAY)
        previous_time = noise.time[point]
        decay = math.exp(-gap) if gap < LONGEST_DECAY else 0.0
        predicted = decay * decay * (variance - process_variance) + process_variance
        weight = 1 / (predicted + white_at(noise, point, dataset))
        gain = predicted * weight
        innovation = noise.residual[point] - decay * mean
        noise.weight[point] = weight
        noise.factor[link, _DECAY] = decay
        noise.factor[link, _KALMAN_GAIN] = gain
        step = _Step(variance, mean, decay, predicted, weight, innovation)
        if wanted >= GRADIENT:
            tangent[_D_DECAY, tangent.shape[1] - 1] = decay * gap
            _add_gradient(noise, tangent, step, process_variance, link)
        if wanted == FISHER:
            mean_variance = _add_information(noise, tangent, step, mean_variance)
        variance = predicted * (1 - gain)
        mean = decay * mean + gain * innovation
        chi_squared += weight * innovation * innovation
    return chi_squared


@kernel
def factorise(noise: Covariance, wanted: int) -> float:
    """Factorise V, add the derivatives that are wanted, and return r^T V^-1 r.

    The chain runs process after process, and ends with the points that have none.
    """
    chi_squared = 0.0
    link = 0
    for process in range(noise.processes.shape[0]):
        chi_squared += _filter(noise, process, link, link + noise.processes[process, LINKS], wanted)
        link += noise.processes[process, LINKS]
    while link < noise.chain.shape[0]:
        dataset = noise.chain[link, DATASET]
        weigh_dataset(noise, dataset)
        low, high = noise.ranges[dataset, 0], noise.ranges[dataset, 1]
        for point in range(low, high):
            chi_squared += noise.weight[point] * noise.residual[point] ** 2
        link += high - low
    return chi_squared


@kernel
def innovate(factor: Array, panel: Array) -> float:
    """Apply L^-1 to each column of the panel, by running the filter with the stored gains."""
    for column in range(0, panel.shape[1], 128 // panel.itemsize):
        mean = zeros_like(load_wide(panel, 0))
        for link in range(factor.shape[0]):
            value = load_wide(panel, (link, column))
            decay = factor[link, _DECAY]
            gain = factor[link, _KALMAN_GAIN]
            store(panel, (link, column), value - mean * decay)
            mean = fused(mean, decay - decay * gain, value * gain)
    return 0.0


@kernel
def innovate_transposed(factor: Array, panel: Array) -> float:
    """Apply L^-T to each column of the panel, by the adjoint of the filter, from the last point."""
    for column in range(0, panel.shape[1], PANEL_COLUMNS):
        carried = fill16(0.0)
        for link in range(factor.shape[0] - 1, -1, -1):
            value = load16(panel, (link, column)) + carried * factor[link, _KALMAN_GAIN]
            store(panel, (link, column), value)
            carried = (carried - value) * factor[link, _DECAY]
    return 0.0


@kernel
def correlate(factor: Array, panel: Array) -> float:
    """Apply L to each column of the panel, which rebuilds a series from its innovations."""
    for column in range(0, panel.shape[1], PANEL_COLUMNS):
        mean = fill16(0.0)
        for link in range(factor.shape[0]):
            innovation = load16(panel, (link, column))
            mean *= factor[link, _DECAY]
            store(panel, (link, column), innovation + mean)
            mean += innovation * factor[link, _KALMAN_GAIN]
    return 0.0


@kernel
def inverse_diagonal(factor: Array, weight: Array, out: Array) -> float:
    """Put the diagonal of V^-1 in `out`.

    Going backwards, it keeps the information that all later points have about m.
    """
    later_information = 0.0
    for link in range(factor.shape[0] - 1, -1, -1):
        decay = factor[link, _DECAY]
        gain = factor[link, _KALMAN_GAIN]
        out[link] = weight[link] + gain * gain * later_information
        later_information = decay * decay * ((1 - gain) ** 2 * later_information + weight[link])
    return 0.0
