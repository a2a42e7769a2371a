"""Where the linearised model says that a fit with one more sinusoid will end, under white noise.

Far from any peak of a large model that is the answer already, and nothing need be refitted.

ln L~ is the modified log-likelihood: see analysis.fitting.fit.
"""

from typing import NamedTuple

import numpy as np

from planetpack_py.kernels.fitting.problem import Problem
from planetpack_py.kernels.jit.decorators import Array, inlined, summing
from planetpack_py.kernels.jit.lanes import fill8, load8, store, total

_FARTHEST = 9.0  # squared errors by which the base model may move, for the start to be of use
_LARGEST_CHANGE = 0.5  # relative: the most that one step may change a variance
_DEGENERATE_SINUSOID = 1e-6  # its determinant, over the squared total weight


class LinearStart(NamedTuple):
    """The fit without a signal, linearised. If `points` has no rows, there is no prediction."""

    points: Array  # (3, padded) weights, residuals, and what a squared residual adds to a score
    directions: Array  # (k, padded) the curve's, orthonormal under the weights
    moves: Array  # (k, slots) how theta goes along each
    noises: Array  # (datasets, 2) the inverse information, and the relative change for a unit one
    loglik: float  # ln L~ without the signal
    nonlinearity: (
        float  # the most by which the curvature differs from the Fisher matrix, relatively
    )
    trusted: bool  # whether ln L~ may be taken from here


@summing
def _sum(values: Array) -> float:
    result = 0.0
    for i in range(values.size):
        result += values[i]
    return result


@inlined
def _fit_sinusoid(
    linear: LinearStart, rows: Array, first: int, overlaps: Array
) -> tuple[float, float, float]:
    """Fit rows `first` and `first + 1`, a cosine and a sine, jointly with the linearised model.

    Returns their amplitudes and the fall in chi^2, which is NaN if they are degenerate. The first
    row of `overlaps` (2, k) gets how far the model must move back along each of its directions.
    """
    cc = cs = ss = yc = ys = fill8(0.0)
    for i in range(0, rows.shape[1], 8):
        c, s = load8(rows, (first, i)), load8(rows, (first + 1, i))
        w = load8(linear.points, (0, i))
        y = load8(linear.points, (1, i)) * w
        cc, cs, ss = cc + c * w * c, cs + c * w * s, ss + s * w * s
        yc, ys = yc + c * y, ys + s * y
    uu, us, vv = total(cc), total(cs), total(ss)
    trace = uu + vv
    for k in range(overlaps.shape[1]):
        a = b = fill8(0.0)
        for i in range(0, rows.shape[1], 8):
            q = load8(linear.directions, (k, i)) * load8(linear.points, (0, i))
            a, b = a + load8(rows, (first, i)) * q, b + load8(rows, (first + 1, i)) * q
        overlaps[0, k], overlaps[1, k] = total(a), total(b)
        uu = uu - overlaps[0, k] ** 2
        us = us - overlaps[0, k] * overlaps[1, k]
        vv = vv - overlaps[1, k] ** 2
    determinant = uu * vv - us * us
    yu, yv = total(yc), total(ys)
    if not determinant > _DEGENERATE_SINUSOID * trace * trace:
        return 0.0, 0.0, np.nan
    cosine = (vv * yu - us * yv) / determinant
    sine = (uu * yv - us * yu) / determinant
    for k in range(overlaps.shape[1]):
        overlaps[0, k] = cosine * overlaps[0, k] + sine * overlaps[1, k]
    return cosine, sine, cosine * yu + sine * yv


@inlined
def linear_start(
    linear: LinearStart, problem: Problem, rows: Array, theta: Array, overlaps: Array, start: Array
) -> tuple[float, float]:
    """Predict the fit with the sinusoid that is in `rows`, and write its theta into `start`.

    Returns its ln L~ and a bound on the error of that. Both are NaN if there is no prediction, and
    the bound is infinite if it serves only as a start. The residuals' row of `rows` is overwritten.
    """
    first = problem.basis.shape[0] - 2  # the cosine's slot
    residual_row = first_jitter = problem.curve_slots
    cosine, sine, gain = _fit_sinusoid(linear, rows, first, overlaps)
    moved = 0.0
    for k in range(overlaps.shape[1]):
        moved += overlaps[0, k] ** 2
    if not (moved * linear.nonlinearity < _FARTHEST and gain >= 0):
        return np.nan, np.nan
    for slot in range(theta.size):
        start[slot] = theta[slot]
    start[first], start[first + 1] = cosine, sine
    for i in range(0, rows.shape[1], 8):
        before = load8(linear.points, (1, i))
        after = before - load8(rows, (first, i)) * cosine - load8(rows, (first + 1, i)) * sine
        for k in range(overlaps.shape[1]):
            after += load8(linear.directions, (k, i)) * overlaps[0, k]
        store(
            rows,
            (residual_row, i),
            (after * after - before * before) * load8(linear.points, (2, i)),
        )
    for k in range(overlaps.shape[1]):
        for slot in range(problem.curve_slots):
            start[slot] -= linear.moves[k, slot] * overlaps[0, k]
    loglik = linear.loglik + gain / (2 * problem.gammas[0])
    error = 0.5 * moved * linear.nonlinearity
    for dataset in range(linear.noises.shape[0]):
        low, high = problem.ranges[dataset, 0], problem.ranges[dataset, 1]
        score = _sum(rows[residual_row, low:high])
        step = score * linear.noises[dataset, 0]
        change = abs(step) * linear.noises[dataset, 1]
        start[first_jitter + dataset] += step / max(1.0, change / _LARGEST_CHANGE)
        points = high - low
        loglik += 0.5 * step * score
        # The weights' change moves the curve too, and their own curvature is only about Fisher's.
        error += change * change * (0.5 * overlaps.shape[1] + gain + 2 * np.sqrt(points))
    for slot in problem.free:
        inside = min(max(start[slot], problem.limits[0, slot]), problem.limits[1, slot])
        if inside != start[slot]:
            error = np.inf
        start[slot] = inside
    if not linear.trusted:
        error = np.inf
    return loglik, error
