"""Where the linearised model says that a fit with one more sinusoid will end, under white noise.

Far from any peak of a large model that is the answer already, and nothing need be refitted.
"""

from typing import NamedTuple

import numpy as np

from planetpack_py.kernels.fitting.problem import Problem
from planetpack_py.kernels.jit.decorators import Array, inlined, summing
from planetpack_py.kernels.jit.lanes import fill8, load8, store, total

_FARTHEST = 9.0  # squared errors by which the base model may move, for the start to be of use
_LARGEST_CHANGE = 0.5  # of a variance
_APART = 1e-6  # a determinant, over the square of the total weight


class LinearStart(NamedTuple):
    """No rows in `points` means that there is none."""

    points: Array  # (3, padded) weights, residuals, and what a squared residual adds to a score
    directions: Array  # (k, padded) the curve's, orthonormal under the weights
    moves: Array  # (k, slots) how theta goes along each
    noises: Array  # (datasets, 2) the inverse information, and the relative change for a unit one
    height: float  # ln L~ without the signal
    bend: float  # the most by which the curvature differs from the Fisher matrix, relatively
    trusted: bool  # whether the height may be taken from here


@summing
def _sum(values: Array) -> float:
    result = 0.0
    for i in range(values.size):
        result += values[i]
    return result


@inlined
def _fit_wave(
    guide: LinearStart, rows: Array, first: int, along: Array
) -> tuple[float, float, float]:
    """The amplitudes and the fall in chi^2, and in `along` what the base gives up to them."""
    cc = cs = ss = yc = ys = fill8(0.0)
    for i in range(0, rows.shape[1], 8):
        c, s, w = load8(rows, (first, i)), load8(rows, (first + 1, i)), load8(guide.points, (0, i))
        y = load8(guide.points, (1, i)) * w
        cc, cs, ss, yc, ys = cc + c * w * c, cs + c * w * s, ss + s * w * s, yc + c * y, ys + s * y
    uu, us, vv = total(cc), total(cs), total(ss)
    whole = uu + vv
    for k in range(along.shape[1]):
        a = b = fill8(0.0)
        for i in range(0, rows.shape[1], 8):
            q = load8(guide.directions, (k, i)) * load8(guide.points, (0, i))
            a, b = a + load8(rows, (first, i)) * q, b + load8(rows, (first + 1, i)) * q
        along[0, k], along[1, k] = total(a), total(b)
        uu, us, vv = uu - along[0, k] ** 2, us - along[0, k] * along[1, k], vv - along[1, k] ** 2
    determinant, yu, yv = uu * vv - us * us, total(yc), total(ys)
    if not determinant > _APART * whole * whole:
        return 0.0, 0.0, np.nan
    cosine, sine = (vv * yu - us * yv) / determinant, (uu * yv - us * yu) / determinant
    for k in range(along.shape[1]):
        along[0, k] = cosine * along[0, k] + sine * along[1, k]
    return cosine, sine, cosine * yu + sine * yv


@inlined
def linear_start(
    guide: LinearStart, problem: Problem, rows: Array, theta: Array, along: Array, start: Array
) -> tuple[float, float]:
    """Fill in `start`, and return its ln L~ and a bound on the error of that: NaN for no start.

    The last row of `rows` is overwritten.
    """
    first, left = problem.basis.shape[0] - 2, problem.curve_slots
    cosine, sine, gain = _fit_wave(guide, rows, first, along)
    moved = 0.0
    for k in range(along.shape[1]):
        moved += along[0, k] ** 2
    if not (moved * guide.bend < _FARTHEST and gain >= 0):
        return np.nan, np.nan
    for slot in range(theta.size):
        start[slot] = theta[slot]
    start[first], start[first + 1] = cosine, sine
    for i in range(0, rows.shape[1], 8):
        before = load8(guide.points, (1, i))
        after = before - load8(rows, (first, i)) * cosine - load8(rows, (first + 1, i)) * sine
        for k in range(along.shape[1]):
            after += load8(guide.directions, (k, i)) * along[0, k]
        store(rows, (left, i), (after * after - before * before) * load8(guide.points, (2, i)))
    for k in range(along.shape[1]):
        for slot in range(problem.curve_slots):
            start[slot] -= guide.moves[k, slot] * along[0, k]
    height, error = guide.height + gain / (2 * problem.gammas[0]), 0.5 * moved * guide.bend
    for dataset in range(guide.noises.shape[0]):
        low, high = problem.ranges[dataset, 0], problem.ranges[dataset, 1]
        score = _sum(rows[left, low:high])
        step = score * guide.noises[dataset, 0]
        change = abs(step) * guide.noises[dataset, 1]
        start[left + dataset] += step / max(1.0, change / _LARGEST_CHANGE)
        points = high - low
        height += 0.5 * step * score
        # The weights' change moves the curve too, and their own curvature is only about Fisher's.
        error += change * change * (0.5 * along.shape[1] + gain + 2 * np.sqrt(points))
    for slot in problem.free:
        inside = min(max(start[slot], problem.limits[0, slot]), problem.limits[1, slot])
        error, start[slot] = error if inside == start[slot] else np.inf, inside
    return height, error if guide.trusted else np.inf
