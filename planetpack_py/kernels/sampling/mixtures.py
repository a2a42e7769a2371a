"""The density of a mixture of multivariate Student's t distributions, from which chains propose.

A mixture has a row for each component: the log of its weight times its density at the centre, the
sum of the weights up to it, its centre, and the Cholesky factor of its scale matrix by rows, with
the diagonal inverted. All components have the same degrees of `freedom`.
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

LOG_PEAK, CUMULATIVE, LOCATION = range(3)  # where the first three parts of a row begin
# A component is never drawn this many scales from its centre in the first coordinate: the chance
# is 2e-9. Only the first component, which covers the prior, is evaluated there.
_MOST_SCALES = 30.0
_LEAST_SHARE = 1e-3  # a component with a smaller share of a point leaves it out of its moments


@inlined
def squared_distance(component: Array, point: Array, whitened: Array) -> float:
    """The squared Mahalanobis distance of a point from a component. `whitened` is scratch."""
    size = point.size
    centre = component[LOCATION:]
    square = 0.0
    for a in range(as_index(size)):
        value = point[a] - centre[a]
        row = component[LOCATION + size * (as_int(a) + 1) :]
        for b in range(a):
            value -= row[b] * whitened[b]
        whitened[a] = value * row[a]
        square += whitened[a] * whitened[a]
    return square


@helper
def log_density(
    mixture: Array, freedom: int, point: Array, whitened: Array, shares: Array
) -> float:
    """The log of the mixture's density at a point.

    `shares` gets each component's fraction of that density, and `whitened` is scratch.
    """
    highest = -np.inf
    for k in range(as_index(mixture.shape[0])):
        component = mixture[k]
        shares[k] = -np.inf
        if (
            not k
            or abs(point[0] - component[LOCATION]) * component[LOCATION + point.size] < _MOST_SCALES
        ):
            log_falloff = math.log(1 + squared_distance(component, point, whitened) / freedom)
            shares[k] = component[LOG_PEAK] - 0.5 * (freedom + point.size) * log_falloff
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
    """Put in `logs` the mixture's log-density at each row of points, and sum the moments for EM.

    `moments` is empty, or (components, d + 1, d + 1). Each component's matrix gains, for each
    point, its share of that point times the outer product of (1, point - centre) with itself.
    """
    size = points.shape[1]
    whitened = np.empty(size)
    shares = np.empty(mixture.shape[0])
    offset = np.ones(size + 1)
    for row in range(points.shape[0]):
        logs[row] = log_density(mixture, freedom, points[row], whitened, shares)
        for k in range(moments.shape[0]):
            if shares[k] > _LEAST_SHARE:
                for a in range(size):
                    offset[a + 1] = points[row, a] - mixture[k, LOCATION + a]
                for a in range(as_index(size + 1)):
                    for b in range(as_index(size + 1)):
                        moments[k, a, b] += shares[k] * offset[a] * offset[b]
