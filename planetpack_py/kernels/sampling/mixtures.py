"""The density of a mixture of multivariate Student's t distributions, from which chains propose.

A mixture has a column for each component, so that eight components are evaluated at once. Its rows
are the component's height, the sum of the weights up to it, its centre, and the lower triangle of
the Cholesky factor of its scale matrix, with the diagonal inverted. Components of height zero pad
it to a multiple of eight.

With `freedom` degrees of freedom in d dimensions, a component's weight times its density is

    (height / sqrt(1 + D^2 / freedom))^(freedom + d),

where D is the Mahalanobis distance. The power is a whole number, so it needs no logarithm.
"""

import math

import numpy as np

from planetpack_py.kernels.jit.decorators import (
    Array,
    allocating,
    as_index,
    as_int,
    helper,
    inlined,
)
from planetpack_py.kernels.jit.elementary import LONGEST_DECAY
from planetpack_py.kernels.jit.lanes import fill8, larger, largest, load8, root, store, total

HEIGHT, CUMULATIVE, LOCATION = range(3)  # where the first three parts of a column begin
LANES = 8  # components that are evaluated at once
_LEAST_SHARE = 1e-3  # a component with a smaller share of a point leaves it out of its moments


@inlined
def factor_row(size: int, a: int) -> int:
    """Where row `a` of the Cholesky factor begins. For `a` = `size`, it is a column's length."""
    return LOCATION + size + a * (a + 1) // 2


@inlined
def squared_distance(mixture: Array, component: int, point: Array, whitened: Array) -> float:
    """The squared Mahalanobis distance of a point from one component. `whitened` is scratch."""
    square = 0.0
    for a in range(point.size):
        row = factor_row(point.size, a)
        value = point[a] - mixture[LOCATION + a, component]
        for b in range(a):
            value -= mixture[row + b, component] * whitened[b]
        whitened[a] = value * mixture[row + a, component]
        square += whitened[a] * whitened[a]
    return square


@helper
def log_density(
    mixture: Array, freedom: int, point: Array, whitened: Array, shares: Array
) -> float:
    """The log of the mixture's density at a point.

    `shares` gets each component's fraction of that density. `whitened` is scratch, of eight values
    for each dimension.
    """
    count = mixture.shape[1]
    highest_lanes = fill8(0.0)
    for k in range(0, count, LANES):
        square = fill8(0.0)
        for a in range(point.size):
            row = factor_row(point.size, a)
            value = point[a] - load8(mixture, (LOCATION + a, k))
            for b in range(a):
                value -= load8(mixture, (row + b, k)) * load8(whitened, LANES * b)
            value *= load8(mixture, (row + a, k))
            store(whitened, LANES * a, value)
            square += value * value
        base = load8(mixture, (HEIGHT, k)) / root(square * (1 / freedom) + 1.0)
        store(shares, k, base)
        highest_lanes = larger(highest_lanes, base)
    highest = largest(highest_lanes)
    power = freedom + point.size
    least = math.exp(-LONGEST_DECAY / power)  # whose power is nothing, but is no denormal number
    summed_lanes = fill8(0.0)
    for k in range(0, count, LANES):
        base = larger(load8(shares, k) * (1 / highest), least)
        share = fill8(1.0)
        exponent = power
        while exponent:  # the power, by repeated squaring
            if exponent & 1:
                share *= base
            base *= base
            exponent >>= 1
        store(shares, k, share)
        summed_lanes += share
    summed = total(summed_lanes)
    for k in range(0, count, LANES):
        store(shares, k, load8(shares, k) * (1 / summed))
    return power * math.log(highest) + math.log(summed)


@allocating
def survey(mixture: Array, freedom: int, points: Array, logs: Array, moments: Array) -> None:
    """Put in `logs` the mixture's log-density at each row of points, and sum the moments for EM.

    `moments` is empty, or (components, d + 1, d + 1). The lower triangle of each component's matrix
    gains, for each point, its share of that point times the outer product of (1, point - centre)
    with itself.
    """
    size = points.shape[1]
    whitened = np.empty(LANES * size)
    shares = np.empty(mixture.shape[1])
    offset = np.ones(size + 1)
    for row in range(points.shape[0]):
        logs[row] = log_density(mixture, freedom, points[row], whitened, shares)
        for k in range(moments.shape[0]):
            if shares[k] > _LEAST_SHARE:
                for a in range(size):
                    offset[a + 1] = points[row, a] - mixture[LOCATION + a, k]
                for a in range(as_index(size + 1)):
                    weighted = shares[k] * offset[a]
                    for b in range(as_index(as_int(a) + 1)):
                        moments[k, a, b] += weighted * offset[b]
