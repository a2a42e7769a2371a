"""Weighted products of series under white plus Matern noise, for many such noises in one call.

The recursion is that of Foreman-Mackey et al. 2017 (AJ 154, 220), for a kernel that is an
exponential times a polynomial. It needs no model, and so compiles none of the noise solvers.
"""

import math

from planetpack_py.kernels.jit.decorators import Array, inlined, kernel

# The columns of `noises`. With x = RATE |t|, the covariance is that of white noise of unit
# variance, plus VARIANCE exp(-x) (1 + LINEAR x + QUADRATIC x^2 / 2).
VARIANCE, RATE, LINEAR, QUADRATIC = range(4)
STATES = 3  # one for each power of x
_FORGOTTEN = 100.0  # an x beyond which nothing is left of the states; larger ones would underflow


@inlined
def _advance(states: Array, x: float, decay: float) -> None:
    """Carry each column of (STATES, k) forward by x. `decay` is exp(-x)."""
    for k in range(states.shape[1]):
        states[0, k] = decay * (states[0, k] + x * (states[1, k] + 0.5 * x * states[2, k]))
        states[1, k] = decay * (states[1, k] + x * states[2, k])
        states[2, k] *= decay


@kernel
def matern_products(
    time: Array, series: Array, noises: Array, scratch: Array, products: Array, log_dets: Array
) -> None:
    """Add Y^T V^-1 Y to `products` (noises, k, k), and ln det V to `log_dets`, for each noise.

    Y is `series` (N, k), at the sorted `time` (N,). `scratch` is (STATES + 1, k + STATES).
    """
    count = series.shape[1]
    predicted = scratch[:STATES, :count]  # each series's states, given its earlier points
    explained = scratch[:STATES, count:]  # the covariance of those predictions
    innovation = scratch[STATES, :count]
    gain = scratch[STATES, count:]
    for which in range(noises.shape[0]):
        noise = noises[which]
        scratch[:] = 0.0
        for point in range(time.size):
            x = min(noise[RATE] * (time[point] - time[max(point - 1, 0)]), _FORGOTTEN)
            decay = math.exp(-x)
            _advance(predicted, x, decay)
            _advance(explained, x, decay)
            _advance(explained.T, x, decay)

            variance = 1.0 + noise[VARIANCE] - explained[0, 0]  # of the innovations
            weight = 1.0 / variance
            log_dets[which] += math.log(variance)
            for k in range(count):
                innovation[k] = series[point, k] - predicted[0, k]
            for j in range(count):
                weighted = weight * innovation[j]
                for k in range(count):
                    products[which, j, k] += weighted * innovation[k]

            gain[0] = weight * (noise[VARIANCE] - explained[0, 0])
            gain[1] = weight * (noise[VARIANCE] * noise[LINEAR] - explained[1, 0])
            gain[2] = weight * (noise[VARIANCE] * noise[QUADRATIC] - explained[2, 0])
            for state in range(STATES):
                for k in range(count):
                    predicted[state, k] += gain[state] * innovation[k]
                for k in range(STATES):
                    explained[state, k] += variance * gain[state] * gain[k]
