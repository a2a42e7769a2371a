"""The Levenberg-Marquardt step for a general objective within bounds: Baluev 2013, section 3.

The curvature is the Fisher matrix. Where that predicts badly, as it does for a weak signal, it
gains the secant correction of Dennis, Gay & Welsch (1981, ACM TOMS 7, 348).

The caller evaluates the objective at work.trial and passes it to `advance`, which either ends the
search or puts the next point in work.trial. So an integrator can drive the same step from outside.
"""

import math

import numpy as np

from planetpack_py.kernels.fitting.problem import Problem, Workspace
from planetpack_py.kernels.jit.decorators import Array, helper, inlined
from planetpack_py.kernels.noise.white import REGULARIZED

RUNNING, CONVERGED, STALLED, EXHAUSTED, INVALID, OUTRUN = range(6)
# work.state. REMAINING is the rise that the last quadratic model still promised.
BEST, REMAINING, EVALUATIONS, DAMPING, _PREDICTED, _USE_SECANT, _FRESH, _TURNED = range(8)
_GRADIENT, _STEP, _LOW, _HIGH, _HELD, _PIVOT, _CHANGE, _MISS, _SCALED = range(9)
_FISHER, _SECANT, _FACTOR = range(3)
_DEGENERATE = 1e-13  # a pivot this small beside its diagonal is rounding
_LEAST_PIVOT = 1e-290  # whose inverse is still finite
# Damping starts at the first, is dropped below the second, and leaves no step above the third.
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-3, 1e-8, 1e12
_STALL = 1e-3  # of the tolerance: a damped step that promises less is lost in rounding
_HOPE = 4.0  # a fit may still rise this many times what its quadratic model promises


@helper
def begin(work: Workspace, theta: Array) -> None:
    """A jitter of -0.0 starts on the lower side of its kink."""
    for slot in range(theta.size):
        work.trial[slot] = work.best[slot] = theta[slot]
    for dataset in range(work.sides.size):
        work.sides[dataset] = math.copysign(1.0, theta[work.noise.first + dataset])
    for entry in range(work.state.size):
        work.state[entry] = 0.0
    work.state[BEST], work.state[REMAINING], work.state[_FRESH] = -np.inf, np.inf, 1.0


@inlined
def _curvature(matrices: Array, secant: float, a: int, b: int) -> float:
    return matrices[_FISHER, a, b] + secant * matrices[_SECANT, a, b]


@inlined
def _solve(vectors: Array, matrices: Array, damping: float, secant: float) -> bool:
    """The Newton step of the coordinates not held, by L D L^T.

    A coordinate that adds nothing to those before it stays where it is. Returns False if the
    secant correction has made the curvature indefinite.
    """
    size = vectors.shape[1]
    factor, step, held = matrices[_FACTOR], vectors[_STEP], vectors[_HELD]
    inverse, scaled = vectors[_PIVOT], vectors[_SCALED]
    for a in range(size):
        inverse[a] = 0.0
        if held[a]:
            continue
        pivot = _curvature(matrices, secant, a, a) + damping * matrices[_FISHER, a, a]
        right = vectors[_GRADIENT, a]
        for b in range(size):
            scaled[b] = _curvature(matrices, secant, a, b)
            if held[b]:
                right -= scaled[b] * step[b]
        # Row b of `factor` holds column b of L, so that this update runs along a row.
        for b in range(a):
            entry = scaled[b]
            if inverse[b]:
                factor[b, a] = entry * inverse[b]
                rest, column = scaled[b + 1 : a], factor[b][b + 1 : a]
                for c in range(rest.size):
                    rest[c] -= entry * column[c]
                pivot -= entry * factor[b, a]
                right -= factor[b, a] * step[b]
        step[a] = right
        for b in range(size):
            factor[a, b] = 0.0
        if pivot > _DEGENERATE * matrices[_FISHER, a, a] + _LEAST_PIVOT:
            inverse[a] = 1 / pivot
        elif secant and pivot < 0:
            return False
    for a in range(size - 1, -1, -1):
        if not held[a]:
            value = step[a] * inverse[a]
            for b in range(a + 1, size):
                value -= factor[a, b] * step[b]
            step[a] = value
    return True


@inlined
def _quadratic_form(matrix: Array, step: Array) -> float:
    result = 0.0
    for a in range(step.size):
        row = 0.5 * matrix[a, a] * step[a]
        for b in range(a):
            row += matrix[a, b] * step[b]
        result += 2 * row * step[a]
    return result


@inlined
def _promised(vectors: Array, matrices: Array, secant: float) -> float:
    step = vectors[_STEP]
    rise = -0.5 * _quadratic_form(matrices[_FISHER], step)
    if secant:
        rise -= 0.5 * _quadratic_form(matrices[_SECANT], step)
    for a in range(step.size):
        rise += vectors[_GRADIENT, a] * step[a]
    return rise


@helper
def _propose(vectors: Array, matrices: Array, damping: float, secant: float) -> float:
    """The damped step inside the box, and the rise it promises; NaN if the secant fails."""
    step, held, low, high = vectors[_STEP], vectors[_HELD], vectors[_LOW], vectors[_HIGH]
    for a in range(step.size):
        slope = vectors[_GRADIENT, a]
        step[a] = 0.0
        held[a] = (low[a] >= 0 and slope <= 0) or (high[a] <= 0 and slope >= 0)
    while _solve(vectors, matrices, damping, secant):
        # Hold the coordinate that leaves the box first at its wall, and solve for the rest again.
        first, fraction = -1, 1.0
        for a in range(step.size):
            inside = min(max(step[a], low[a]), high[a])
            if inside != step[a] and not held[a] and inside / step[a] < fraction:
                first, fraction = a, inside / step[a]
        if first < 0:
            return _promised(vectors, matrices, secant)
        step[first], held[first] = min(max(step[first], low[first]), high[first]), 1.0
    return np.nan


@inlined
def _learn_secant(vectors: Array, matrices: Array) -> None:
    """Make Fisher + secant reproduce the change of gradient over the last step."""
    step, change, miss = vectors[_STEP], vectors[_CHANGE], vectors[_MISS]
    secant, size = matrices[_SECANT], vectors.shape[1]
    along = wanted = 0.0
    for a in range(size):
        value = change[a]
        for b in range(size):
            value -= matrices[_FISHER, a, b] * step[b]
        miss[a] = value
        along += change[a] * step[a]
        wanted += value * step[a]
    if not along > 0:
        return
    had = _quadratic_form(secant, step)
    sizing = min(1.0, abs(wanted / had)) if had else 1.0
    for a in range(size):
        value = 0.0
        for b in range(size):
            value += secant[a, b] * step[b]
        miss[a] = (miss[a] - sizing * value) / along - (
            0.5 * (wanted - sizing * had) * change[a] / (along * along)
        )
    for a in range(size):
        for b in range(size):
            secant[a, b] = sizing * secant[a, b] + miss[a] * change[b] + change[a] * miss[b]


@inlined
def _bound_step(problem: Problem, work: Workspace, a: int) -> None:
    slot = problem.free[a]
    x, reach = work.best[slot], work.limits[2, slot]
    low, high = max(work.limits[0, slot] - x, -reach), min(work.limits[1, slot] - x, reach)
    dataset = slot - problem.curve_slots
    if 0 <= dataset < work.sides.size and problem.noise_kinds[dataset] == REGULARIZED:
        # The likelihood has a kink at zero, so a step stops there and looks at both sides.
        if x:
            work.sides[dataset] = 1.0 if x > 0 else -1.0
        low, high = (max(low, -x), high) if work.sides[dataset] > 0 else (low, min(high, -x))
    work.vectors[_LOW, a], work.vectors[_HIGH, a] = low, high


@inlined
def _accept(problem: Problem, work: Workspace, value: float) -> None:
    state, vectors, matrices, free = work.state, work.vectors, work.matrices, problem.free
    if not state[_FRESH]:
        rise = value - state[BEST]
        plain = _promised(vectors, matrices, 0.0)
        corrected = plain - 0.5 * _quadratic_form(matrices[_SECANT], vectors[_STEP])
        state[_USE_SECANT] = abs(rise - corrected) < abs(rise - plain)
        if rise > 0.6 * state[_PREDICTED]:
            state[DAMPING] = state[DAMPING] / 6 if state[DAMPING] > _LEAST_DAMPING else 0.0
        elif rise < 0.2 * state[_PREDICTED]:
            state[DAMPING] *= 2
    state[BEST] = value
    for slot in range(work.best.size):
        work.best[slot] = work.trial[slot]
    for a in range(free.size):
        slot = free[a]
        vectors[_CHANGE, a] = vectors[_GRADIENT, a] - work.gradient[slot]
        vectors[_GRADIENT, a] = work.gradient[slot]
        for b in range(free.size):
            matrices[_FISHER, a, b] = work.fisher[slot, free[b]]
            if state[_FRESH]:
                matrices[_SECANT, a, b] = 0.0
        _bound_step(problem, work, a)
    if not state[_FRESH]:
        _learn_secant(vectors, matrices)
    state[_FRESH] = 0.0


@inlined
def _turn_at_kinks(problem: Problem, work: Workspace) -> bool:
    turned = False
    for dataset in range(work.sides.size):
        at_kink = work.best[problem.curve_slots + dataset] == 0
        if at_kink and problem.noise_kinds[dataset] == REGULARIZED:
            work.sides[dataset], turned = -work.sides[dataset], True
    return turned


@inlined
def _take_step(problem: Problem, work: Workspace) -> None:
    """A step to a wall lands on it exactly."""
    vectors = work.vectors
    for a in range(problem.free.size):
        slot = problem.free[a]
        moved = work.best[slot] + vectors[_STEP, a]
        for wall in (work.limits[0, slot], work.limits[1, slot]):
            if vectors[_STEP, a] == wall - work.best[slot]:
                moved = wall
        work.trial[slot] = moved


@inlined
def advance(problem: Problem, work: Workspace, value: float, tolerance: float, budget: int) -> int:
    """Take the objective at work.trial (NaN where it is undefined), and return the status."""
    state, vectors, matrices = work.state, work.vectors, work.matrices
    state[EVALUATIONS] += 1
    if abs(value) < np.inf and (state[_FRESH] or value > state[BEST]):
        if value > state[BEST] + 100 * tolerance:
            state[_TURNED] = 0.0
        _accept(problem, work, value)
    elif state[_FRESH]:
        return INVALID
    else:
        state[DAMPING], state[_USE_SECANT] = max(5 * state[DAMPING], _FIRST_DAMPING), 0.0
    for slot in range(work.best.size):
        work.trial[slot] = work.best[slot]

    rise = _propose(vectors, matrices, state[DAMPING], state[_USE_SECANT])
    # Walls can turn a step downhill; more damping brings it back to the gradient.
    while not rise >= 0 and state[DAMPING] < _MOST_DAMPING:
        if not state[_USE_SECANT]:
            state[DAMPING] = max(5 * state[DAMPING], _FIRST_DAMPING)
        state[_USE_SECANT] = 0.0
        rise = _propose(vectors, matrices, state[DAMPING], 0.0)
    state[_PREDICTED] = state[REMAINING] = rise
    if not rise >= tolerance:
        if state[DAMPING]:
            state[REMAINING] = _propose(vectors, matrices, 0.0, state[_USE_SECANT])
        if 0 <= state[REMAINING] < tolerance or not rise > _STALL * tolerance:
            if state[_TURNED] or not _turn_at_kinks(problem, work):
                return CONVERGED if 0 <= state[REMAINING] < tolerance else STALLED
            if state[EVALUATIONS] >= budget:
                return EXHAUSTED
            state[_TURNED], state[_FRESH], state[DAMPING], state[_USE_SECANT] = 1.0, 1.0, 0.0, 0.0
            return RUNNING
        _propose(vectors, matrices, state[DAMPING], state[_USE_SECANT])
    if (
        state[EVALUATIONS] >= 3
        and state[BEST] + _HOPE * rise < work.abandon_below[int(state[DAMPING] > 0)]
    ):
        return OUTRUN
    if state[EVALUATIONS] >= budget:
        return EXHAUSTED
    _take_step(problem, work)
    return RUNNING
