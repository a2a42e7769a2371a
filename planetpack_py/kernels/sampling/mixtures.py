"""Mixtures of Student's laws, from which moves are proposed.

A component is a row: the log of its weight times its density at the centre, the sum of the weights
up to it, its centre, and the Cholesky factor of its scale by rows, with the diagonal inverted.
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

HEIGHT, CUMULATIVE, CENTRE = range(3)
# A component is never drawn this many scales from its centre in the first coordinate: the chance
# is 2e-9. Only the first component, which covers the prior, is evaluated there.
_BEYOND = 30.0
_NEGLIGIBLE = 1e-3  # a share of a point


@inlined
def distance(component: Array, x: Array, whitened: Array) -> float:
    """Squared, in units of the component's scale."""
    size, centre, square = x.size, component[CENTRE:], 0.0
    for a in range(as_index(size)):
        value, row = x[a] - centre[a], component[CENTRE + size * (as_int(a) + 1) :]
        for b in range(a):
            value -= row[b] * whitened[b]
        whitened[a] = value * row[a]
        square += whitened[a] * whitened[a]
    return square


@helper
def log_density(mixture: Array, freedom: int, x: Array, whitened: Array, shares: Array) -> float:
    """`shares` gets each component's share of it."""
    highest = -np.inf
    for k in range(as_index(mixture.shape[0])):
        component, shares[k] = mixture[k], -np.inf
        if not k or abs(x[0] - component[CENTRE]) * component[CENTRE + x.size] < _BEYOND:
            falling = math.log(1 + distance(component, x, whitened) / freedom)
            shares[k] = component[HEIGHT] - 0.5 * (freedom + x.size) * falling
            highest = max(highest, shares[k])
    summed = 0.0
    for k in range(as_index(mixture.shape[0])):
        shares[k] = math.exp(shares[k] - highest) if shares[k] > -np.inf else 0.0
        summed += shares[k]
    for k in range(as_index(mixture.shape[0])):
        shares[k] *= 1 / summed
    return highest + math.log(summed)


@allocating
def survey(mixture: Array, freedom: int, points: Array, logs: Array, moments: Array) -> None:
    """The log-density at each point. Unless `moments` is empty, each component's sums of (1, x)
    times (1, x) are added to it, about its centre and by its shares."""
    size = points.shape[1]
    whitened, shares, apart = np.empty(size), np.empty(mixture.shape[0]), np.ones(size + 1)
    for row in range(points.shape[0]):
        logs[row] = log_density(mixture, freedom, points[row], whitened, shares)
        for k in range(moments.shape[0]):
            if shares[k] > _NEGLIGIBLE:
                for a in range(size):
                    apart[a + 1] = points[row, a] - mixture[k, CENTRE + a]
                for a in range(as_index(size + 1)):
                    for b in range(as_index(size + 1)):
                        moments[k, a, b] += shares[k] * apart[a] * apart[b]
