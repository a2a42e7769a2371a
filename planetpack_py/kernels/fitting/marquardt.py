"""The Levenberg-Marquardt step for a general objective within bounds: Baluev 2013, section 3.

The curvature is the Fisher matrix. Where that predicts badly, as it does for a weak signal, it
gains the secant correction of Dennis, Gay & Welsch (1981, ACM TOMS 7, 348).

The caller evaluates the objective at work.trial and passes it to `advance`, which either ends the
search or puts the next point in work.trial. So an integrator can drive the same step from outside.
"""

import math

import numpy as np

from planetpack_py.kernels.fitting.problem import (
    LONGEST_STEP,
    LOWER_BOUND,
    UPPER_BOUND,
    Problem,
    Workspace,
)
from planetpack_py.kernels.jit.decorators import Array, helper, inlined
from planetpack_py.kernels.noise.white import REGULARIZED

# The status of a search.
RUNNING = 0
CONVERGED = 1  # less than the tolerance is left to gain
STALLED = 2  # more may be left, but no step can be seen to gain it
EXHAUSTED = 3  # the budget of evaluations is spent
INVALID_START = 4  # the objective is undefined at the start
ABANDONED = 5  # it cannot reach work.abandon_below

# The entries of work.state.
BEST = 0  # the objective at work.best
REMAINING = 1  # the rise that the last quadratic model still predicted
EVALUATIONS = 2
DAMPING = 3  # the multiple of the Fisher matrix's diagonal that is added to the curvature
_PREDICTED = 4  # the rise that was predicted for the step being tried
_USE_SECANT = 5  # 1 if the secant correction predicted the last rise better, else 0
_AT_START = 6  # 1 until a first point is accepted, and again after crossing a kink
_KINKS_CROSSED = 7  # 1 if the other side of the jitters' kinks has been tried from here

# The rows of work.vectors, which have an entry for each free slot.
_GRADIENT = 0  # at work.best
_TRIAL_STEP = 1
_LOW = 2
_HIGH = 3
_AT_BOUND = 4  # 1 where the step is fixed at one of those bounds
_INVERSE_PIVOT = 5  # 1 / D of the factorisation, or 0 for a coordinate that it leaves out
_GRADIENT_FALL = 6  # the gradient before the last step, less that after it
_MISS = 7
_SCALED = 8

_FISHER, _SECANT, _LDL_FACTOR = range(3)  # the matrices of work.matrices

_DEGENERATE = 1e-13  # a pivot this small compared with its diagonal is rounding
_LEAST_PIVOT = 1e-290  # the smallest pivot that is used; its inverse is still finite
_FIRST_DAMPING = 1e-3  # after an undamped step has failed
_LEAST_DAMPING = 1e-8  # below this, damping is dropped
_MOST_DAMPING = 1e12  # above this, no step is left
_STALL = 1e-3  # of the tolerance: a damped step that predicts less is lost in rounding
_RISE_MARGIN = 4.0  # a fit may still rise this many times what its quadratic model predicts


@helper
def begin(work: Workspace, theta: Array) -> None:
    """Reset the workspace for a search that starts at theta.

    A regularized jitter of -0.0 starts on the lower side of its kink at zero.
    """
    for slot in range(theta.size):
        work.trial[slot] = work.best[slot] = theta[slot]
    for dataset in range(work.sides.size):
        work.sides[dataset] = math.copysign(1.0, theta[work.noise.first + dataset])
    for entry in range(work.state.size):
        work.state[entry] = 0.0
    work.state[BEST] = -np.inf
    work.state[REMAINING] = np.inf
    work.state[_AT_START] = 1.0


@inlined
def _curvature(matrices: Array, secant: float, a: int, b: int) -> float:
    return matrices[_FISHER, a, b] + secant * matrices[_SECANT, a, b]


@inlined
def _solve(vectors: Array, matrices: Array, damping: float, secant: float) -> bool:
    """Put in vectors[_TRIAL_STEP] the damped Newton step of the coordinates not at a bound.

    It solves (F + secant S + damping diag F) step = gradient by L D L^T, where F is the Fisher
    matrix, S is its secant correction, and `secant` is 0 or 1. A coordinate that adds nothing to
    those before it stays where it is. Returns False if S has made the curvature indefinite.
    """
    size = vectors.shape[1]
    factor = matrices[_LDL_FACTOR]
    step = vectors[_TRIAL_STEP]
    at_bound = vectors[_AT_BOUND]
    inverse = vectors[_INVERSE_PIVOT]
    scaled = vectors[_SCALED]
    for a in range(size):
        inverse[a] = 0.0
        if at_bound[a]:
            continue
        pivot = _curvature(matrices, secant, a, a) + damping * matrices[_FISHER, a, a]
        right = vectors[_GRADIENT, a]
        for b in range(size):
            scaled[b] = _curvature(matrices, secant, a, b)
            if at_bound[b]:
                right -= scaled[b] * step[b]
        # Row b of `factor` holds column b of L, so that this update runs along a row.
        for b in range(a):
            entry = scaled[b]
            if inverse[b]:
                factor[b, a] = entry * inverse[b]
                rest = scaled[b + 1 : a]
                column = factor[b][b + 1 : a]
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
        if not at_bound[a]:
            value = step[a] * inverse[a]
            for b in range(a + 1, size):
                value -= factor[a, b] * step[b]
            step[a] = value
    return True


@inlined
def _quadratic_form(matrix: Array, step: Array) -> float:
    """step^T matrix step, from the lower triangle of a symmetric matrix."""
    result = 0.0
    for a in range(step.size):
        row = 0.5 * matrix[a, a] * step[a]
        for b in range(a):
            row += matrix[a, b] * step[b]
        result += 2 * row * step[a]
    return result


@inlined
def _predicted_rise(vectors: Array, matrices: Array, secant: float) -> float:
    """The rise over vectors[_TRIAL_STEP] in the quadratic model, with or without the secant."""
    step = vectors[_TRIAL_STEP]
    rise = -0.5 * _quadratic_form(matrices[_FISHER], step)
    if secant:
        rise -= 0.5 * _quadratic_form(matrices[_SECANT], step)
    for a in range(step.size):
        rise += vectors[_GRADIENT, a] * step[a]
    return rise


@helper
def _propose(vectors: Array, matrices: Array, damping: float, secant: float) -> float:
    """Find the damped step within its bounds, and return the rise that is predicted for it.

    Returns NaN if the secant correction makes the curvature indefinite.
    """
    step = vectors[_TRIAL_STEP]
    at_bound = vectors[_AT_BOUND]
    low = vectors[_LOW]
    high = vectors[_HIGH]
    for a in range(step.size):
        slope = vectors[_GRADIENT, a]
        step[a] = 0.0
        at_bound[a] = (low[a] >= 0 and slope <= 0) or (high[a] <= 0 and slope >= 0)
    while _solve(vectors, matrices, damping, secant):
        # Fix the coordinate that reaches its bound first, and solve for the rest again.
        first = -1
        fraction = 1.0
        for a in range(step.size):
            inside = min(max(step[a], low[a]), high[a])
            if inside != step[a] and not at_bound[a] and inside / step[a] < fraction:
                first = a
                fraction = inside / step[a]
        if first < 0:
            return _predicted_rise(vectors, matrices, secant)
        step[first] = min(max(step[first], low[first]), high[first])
        at_bound[first] = 1.0
    return np.nan


@inlined
def _update_secant(vectors: Array, matrices: Array) -> None:
    """Update the secant correction S, so that (F + S) step equals the gradient's fall over it.

    S is first shrunk by the factor `sizing` if it had too much curvature along the step.
    """
    step = vectors[_TRIAL_STEP]
    fall = vectors[_GRADIENT_FALL]
    miss = vectors[_MISS]
    secant = matrices[_SECANT]
    size = vectors.shape[1]
    fall_along_step = wanted_curvature = 0.0
    for a in range(size):
        value = fall[a]
        for b in range(size):
            value -= matrices[_FISHER, a, b] * step[b]
        miss[a] = value
        fall_along_step += fall[a] * step[a]
        wanted_curvature += value * step[a]
    if not fall_along_step > 0:
        return
    old_curvature = _quadratic_form(secant, step)
    sizing = min(1.0, abs(wanted_curvature / old_curvature)) if old_curvature else 1.0
    for a in range(size):
        value = 0.0
        for b in range(size):
            value += secant[a, b] * step[b]
        miss[a] = (miss[a] - sizing * value) / fall_along_step - (
            0.5
            * (wanted_curvature - sizing * old_curvature)
            * fall[a]
            / (fall_along_step * fall_along_step)
        )
    for a in range(size):
        for b in range(size):
            secant[a, b] = sizing * secant[a, b] + miss[a] * fall[b] + fall[a] * miss[b]


@inlined
def _bound_step(problem: Problem, work: Workspace, a: int) -> None:
    """Set the bounds on the step of the a-th free slot from work.best."""
    slot = problem.free[a]
    value = work.best[slot]
    longest = work.limits[LONGEST_STEP, slot]
    low = max(work.limits[LOWER_BOUND, slot] - value, -longest)
    high = min(work.limits[UPPER_BOUND, slot] - value, longest)
    dataset = slot - problem.curve_slots
    if 0 <= dataset < work.sides.size and problem.noise_kinds[dataset] == REGULARIZED:
        # The likelihood has a kink at zero, so a step stops there and looks at both sides.
        if value:
            work.sides[dataset] = 1.0 if value > 0 else -1.0
        if work.sides[dataset] > 0:
            low = max(low, -value)
        else:
            high = min(high, -value)
    work.vectors[_LOW, a] = low
    work.vectors[_HIGH, a] = high


@inlined
def _accept(problem: Problem, work: Workspace, value: float) -> None:
    """Make the trial the best point, and adapt the damping to how well its rise was predicted."""
    state = work.state
    vectors = work.vectors
    matrices = work.matrices
    free = problem.free
    if not state[_AT_START]:
        rise = value - state[BEST]
        plain = _predicted_rise(vectors, matrices, 0.0)
        corrected = plain - 0.5 * _quadratic_form(matrices[_SECANT], vectors[_TRIAL_STEP])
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
        vectors[_GRADIENT_FALL, a] = vectors[_GRADIENT, a] - work.gradient[slot]
        vectors[_GRADIENT, a] = work.gradient[slot]
        for b in range(free.size):
            matrices[_FISHER, a, b] = work.fisher[slot, free[b]]
            if state[_AT_START]:
                matrices[_SECANT, a, b] = 0.0
        _bound_step(problem, work, a)
    if not state[_AT_START]:
        _update_secant(vectors, matrices)
    state[_AT_START] = 0.0


@inlined
def _cross_kinks(problem: Problem, work: Workspace) -> bool:
    """Switch each regularized jitter that is at zero to its other side. Returns whether any is."""
    crossed = False
    for dataset in range(work.sides.size):
        at_kink = work.best[problem.curve_slots + dataset] == 0
        if at_kink and problem.noise_kinds[dataset] == REGULARIZED:
            work.sides[dataset] = -work.sides[dataset]
            crossed = True
    return crossed


@inlined
def _take_step(problem: Problem, work: Workspace) -> None:
    """Put work.best plus the step in work.trial. A step to a bound lands on it exactly."""
    vectors = work.vectors
    for a in range(problem.free.size):
        slot = problem.free[a]
        moved = work.best[slot] + vectors[_TRIAL_STEP, a]
        for bound in (work.limits[LOWER_BOUND, slot], work.limits[UPPER_BOUND, slot]):
            if vectors[_TRIAL_STEP, a] == bound - work.best[slot]:
                moved = bound
        work.trial[slot] = moved


@inlined
def advance(problem: Problem, work: Workspace, value: float, tolerance: float, budget: int) -> int:
    """Take the objective's value at work.trial, choose the next trial, and return the status.

    `value` is NaN where the objective is undefined; elsewhere work.gradient and work.fisher must
    hold its derivatives. The search ends when less than `tolerance` is left to gain, or after
    `budget` evaluations.
    """
    state = work.state
    vectors = work.vectors
    matrices = work.matrices
    state[EVALUATIONS] += 1
    if abs(value) < np.inf and (state[_AT_START] or value > state[BEST]):
        if value > state[BEST] + 100 * tolerance:
            state[_KINKS_CROSSED] = 0.0
        _accept(problem, work, value)
    elif state[_AT_START]:
        return INVALID_START
    else:
        state[DAMPING] = max(5 * state[DAMPING], _FIRST_DAMPING)
        state[_USE_SECANT] = 0.0
    for slot in range(work.best.size):
        work.trial[slot] = work.best[slot]

    rise = _propose(vectors, matrices, state[DAMPING], state[_USE_SECANT])
    # Bounds can turn a step downhill; more damping brings it back to the gradient.
    while not rise >= 0 and state[DAMPING] < _MOST_DAMPING:
        if not state[_USE_SECANT]:
            state[DAMPING] = max(5 * state[DAMPING], _FIRST_DAMPING)
        state[_USE_SECANT] = 0.0
        rise = _propose(vectors, matrices, state[DAMPING], 0.0)
    state[_PREDICTED] = state[REMAINING] = rise
    if not rise >= tolerance:
        # Damping hides some of what is left to gain, so convergence is judged without it.
        if state[DAMPING]:
            state[REMAINING] = _propose(vectors, matrices, 0.0, state[_USE_SECANT])
        if 0 <= state[REMAINING] < tolerance or not rise > _STALL * tolerance:
            if state[_KINKS_CROSSED] or not _cross_kinks(problem, work):
                return CONVERGED if 0 <= state[REMAINING] < tolerance else STALLED
            if state[EVALUATIONS] >= budget:
                return EXHAUSTED
            state[_KINKS_CROSSED] = 1.0
            state[_AT_START] = 1.0
            state[DAMPING] = 0.0
            state[_USE_SECANT] = 0.0
            return RUNNING
        # The undamped step has overwritten the damped one, which is the one to take.
        _propose(vectors, matrices, state[DAMPING], state[_USE_SECANT])
    needed = work.abandon_below[int(state[DAMPING] > 0)]
    if state[EVALUATIONS] >= 3 and state[BEST] + _RISE_MARGIN * rise < needed:
        return ABANDONED
    if state[EVALUATIONS] >= budget:
        return EXHAUSTED
    _take_step(problem, work)
    return RUNNING
