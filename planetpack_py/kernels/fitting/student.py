"""The likelihood when each point's white noise has Student's t distribution.

It is the Gaussian likelihood with each white variance s^2 divided by a weight w, plus a term in the
weights, maximised over them: see kernels.noise.residual_law. That is exact under white noise, and a
variational lower bound under correlated noise. At that maximum the weights' own change adds nothing
to the gradient. The weights are found afresh each time, so a value depends on theta alone.

The solvers know nothing of this: work.noise is left as the reweighted Gaussian, whose `variance`
is s^2 / w. Other kernels call this one by address, so only its users compile it.

ln L~ is the modified log-likelihood: see analysis.fitting.fit.
"""

import math

import numpy as np

from planetpack_py.kernels.fitting.likelihood import (
    add_blocks,
    add_shared_jitter_slopes,
    innovate_rows,
    set_noise,
    sum_of_log_weights,
)
from planetpack_py.kernels.fitting.problem import (
    CORRECTED,
    FACTORISE,
    INFLATION,
    INNOVATE_TRANSPOSED,
    INVERSE_DIAGONAL,
    SQUARED_SCALE,
    STUDENT_ROWS,
    Problem,
    Workspace,
)
from planetpack_py.kernels.jit.decorators import as_int, helper, inlined, kernel
from planetpack_py.kernels.jit.pointers import call, call_with_three
from planetpack_py.kernels.noise.covariance import DATASET, FISHER, GRADIENT, POINT, VALUE
from planetpack_py.kernels.noise.residual_law import (
    best_inflation,
    compiled_log_density,
    compiled_weight_term,
    log_weight_integral,
    point_objective,
    student_information,
    weight_term_slope,
)
from planetpack_py.kernels.noise.white import (
    D_SCALE,
    D_SHIFT,
    WHITE_SCALE,
    WHITE_SHIFT,
    weigh_dataset,
    white_slope_at,
)

# The other rows of work.student, which has a column for each point.
(
    _LOG_SLOPE,  # the derivative of ln s^2 by the dataset's white-noise parameter
    _MISFIT,  # this and the next are as in kernels.noise.residual_law
    _SPREAD,
    _SAFE_INFLATION,  # a next 1 / w that cannot lower the bound
    _CHAIN_WEIGHT,  # the innovations' weights, in the chain's order
    _CHAIN_PRECISION,  # the diagonal of V^-1, likewise
) = range(INFLATION + 1, STUDENT_ROWS)

_MOST_ITERATIONS = 300
# The weights have converged when about this much of the bound is left to gain.
_FIT_TOLERANCE = 1e-13
_CORRECTED_TOLERANCE = 1e-2  # the correction makes up for the rest, to first order
_ROUNDING = 1e-9  # a fall of the bound that does not count as one
_LONE_GAIN = 0.1  # a rise of the bound for which one weight is worth an iteration of its own


@inlined
def _set_scales(problem: Problem, work: Workspace, nu: float) -> None:
    """Fill in each point's scale and its weight as if there were no Gaussian process.

    `noise.white` is then changed to pass `noise.variance` to the solvers as it is.
    """
    rows = work.student
    for dataset in range(problem.noise_kinds.size):
        white = work.noise.white[dataset]
        for i in range(problem.ranges[dataset, 0], problem.ranges[dataset, 1]):
            square = white[WHITE_SCALE] * problem.variance[i] + white[WHITE_SHIFT]
            misfit = work.noise.residual[i] ** 2 / (square * problem.gammas[dataset])
            rows[SQUARED_SCALE, i] = square
            rows[_LOG_SLOPE, i] = (white[D_SCALE] * problem.variance[i] + white[D_SHIFT]) / square
            rows[INFLATION, i] = (nu + misfit) / (nu + 1)
        white[D_SCALE] /= white[WHITE_SCALE]
        white[WHITE_SCALE] = 1.0
        white[WHITE_SHIFT] = 0.0


@helper
def _gaussian(problem: Problem, work: Workspace, wanted: int, factor: float) -> float:
    """ln L~ of the Gaussian whose white variances are `factor` s^2 / w; NaN if there is none.

    It fills in the derivatives that are wanted, and leaves the innovations in work.panel.
    """
    noise = work.noise
    for i in range(noise.variance.size):
        noise.variance[i] = factor * work.student[SQUARED_SCALE, i] * work.student[INFLATION, i]
    for slot in range(problem.curve_slots, work.trial.size):
        work.gradient[slot] = 0.0
    rows = work.rows
    if problem.chain.size:
        noise_wanted = wanted if problem.noise_slots.size else VALUE
        if not call(problem.solver[FACTORISE], noise, as_int(noise_wanted)) >= 0:
            return np.nan
        # A value needs only the residuals, which are the last row.
        first = problem.curve_slots if wanted == VALUE else 0
        end = problem.curve_slots + 1
        innovate_rows(problem, rows[first:end], noise, work.panel, work.whitened[first:end])
        rows = work.whitened
    else:
        for dataset in range(problem.noise_kinds.size):
            weigh_dataset(noise, dataset)
    chi_squared = add_blocks(problem, work, rows, wanted)
    log_weights = sum_of_log_weights(problem, noise.weight)
    return compiled_log_density(log_weights, chi_squared, problem.points)


@helper
def _deviance(problem: Problem, work: Workspace) -> float:
    """The sum of w - 1 - ln w over the points."""
    result = 0.0
    for dataset in range(problem.noise_kinds.size):
        for i in range(problem.ranges[dataset, 0], problem.ranges[dataset, 1]):
            inflation = work.student[INFLATION, i]
            result += 1 / inflation - 1 + math.log(inflation)
    return result


@inlined
def _leave_each_out(problem: Problem, work: Workspace) -> None:
    """Fill in each point's misfit and spread, after `_gaussian` has given a VALUE."""
    noise = work.noise
    rows = work.student
    panel = work.panel
    for link in range(problem.points):
        weight = noise.weight[problem.chain[link, POINT]]
        rows[_CHAIN_WEIGHT, link] = weight
        panel[link, 0] *= weight
        for column in range(1, panel.shape[1]):
            panel[link, column] = 0.0  # or they would be transformed again and again
    call(problem.solver[INNOVATE_TRANSPOSED], noise.factor, panel)
    call_with_three(
        problem.solver[INVERSE_DIAGONAL],
        noise.factor,
        rows[_CHAIN_WEIGHT][: problem.points],
        rows[_CHAIN_PRECISION][: problem.points],
    )
    for link in range(problem.points):
        i = problem.chain[link, POINT]
        gamma = problem.gammas[problem.chain[link, DATASET]]
        variance = 1 / rows[_CHAIN_PRECISION, link]
        rows[_MISFIT, i] = (panel[link, 0] * variance) ** 2 / (gamma * rows[SQUARED_SCALE, i])
        rows[_SPREAD, i] = max(variance - noise.variance[i], 0.0) / rows[SQUARED_SCALE, i]


@inlined
def _improve_weights(problem: Problem, work: Workspace, nu: float, tolerance: float) -> bool:
    """Give each point its best weight, given the others' old ones. Returns whether to go on.

    Neighbours that all move at once can overshoot, so a step that is sure to rise is kept too. That
    moves one weight alone if it gains much, and is otherwise the step of the EM algorithm.
    """
    rows = work.student
    proposed = rows[_CHAIN_WEIGHT]  # which is free again
    change = 0.0
    leader = -1
    largest_gain = _LONE_GAIN
    for link in range(problem.points):
        i = problem.chain[link, POINT]
        misfit = rows[_MISFIT, i]
        spread = rows[_SPREAD, i]
        old = rows[INFLATION, i]
        new = best_inflation(nu, misfit, spread)
        proposed[link] = new
        share = old / (old + spread)
        rows[_SAFE_INFLATION, i] = (nu + share * (share * misfit + spread)) / (nu + 1)
        rough_gain = 0.25 * nu * (new - old) ** 2 / (new * old)
        change += rough_gain
        if rough_gain > _LONE_GAIN:
            gain = point_objective(nu, misfit, spread, new)
            gain -= point_objective(nu, misfit, spread, old)
            if gain > largest_gain:
                largest_gain = gain
                leader = link
    if not change > tolerance:
        return False
    for link in range(problem.points):
        i = problem.chain[link, POINT]
        if leader >= 0:
            rows[_SAFE_INFLATION, i] = proposed[link] if link == leader else rows[INFLATION, i]
        rows[INFLATION, i] = proposed[link]
    return True


@helper
def _maximise_bound(problem: Problem, work: Workspace, nu: float, tolerance: float) -> float:
    """Find the weights under correlated noise, and return the Gaussian's ln L~ at them."""
    rows = work.student
    for link in range(problem.points):
        rows[INFLATION, problem.chain[link, POINT]] = 1.0
    highest = -np.inf
    gaussian = np.nan
    for iteration in range(_MOST_ITERATIONS):
        gaussian = _gaussian(problem, work, as_int(VALUE), 1.0)
        if not abs(gaussian) < np.inf:
            return np.nan
        bound = gaussian - 0.5 * nu * _deviance(problem, work)
        is_last = iteration == _MOST_ITERATIONS - 1
        if bound < highest - _ROUNDING and not is_last:
            for link in range(problem.points):
                i = problem.chain[link, POINT]
                rows[INFLATION, i] = rows[_SAFE_INFLATION, i]
            highest = -np.inf
            continue
        highest = bound
        _leave_each_out(problem, work)
        if is_last or not _improve_weights(problem, work, nu, tolerance):
            break
    return gaussian


@inlined
def _match_scale_information(problem: Problem, work: Workspace, nu: float) -> None:
    """Rescale the white-noise parameters' rows of the Gaussian's Fisher matrix to those of the t.

    The factor is that which makes them exact under white noise.
    """
    _, scale_information, _, _ = student_information(nu)
    for dataset in range(problem.noise_kinds.size):
        student = gaussian = 0.0
        for i in range(problem.ranges[dataset, 0], problem.ranges[dataset, 1]):
            student += scale_information * work.student[_LOG_SLOPE, i] ** 2
            gaussian += 0.5 * (white_slope_at(work.noise, i, dataset) / work.noise.variance[i]) ** 2
        factor = math.sqrt(student / gaussian) if gaussian else 0.0
        slot = problem.curve_slots + dataset
        for k in range(problem.curve_slots, work.trial.size):
            work.fisher[slot, k] *= factor
            work.fisher[k, slot] *= factor


@inlined
def _add_nu_information(problem: Problem, work: Workspace, nu: float, nu_slot: int) -> None:
    """Fill in the Fisher matrix's row and column for ln nu. They are exact under white noise.

    A change of nu acts partly as a change of each white-noise parameter, whose information is
    known. The rest changes the kurtosis, which a process dilutes by the square of the white noise's
    share of the variance, and so its information by the fourth power.
    """
    _, scale_information, mixed_information, nu_information = student_information(nu)
    rows = work.student
    fisher = work.fisher
    for dataset in range(problem.noise_kinds.size):
        first, end = problem.ranges[dataset, 0], problem.ranges[dataset, 1]
        slot = problem.curve_slots + dataset
        mixed = scale = dilution = 0.0
        for i in range(first, end):
            mixed += mixed_information * rows[_LOG_SLOPE, i]
            scale += scale_information * rows[_LOG_SLOPE, i] ** 2
            dilution += (1 + rows[_SPREAD, i]) ** -4 / (end - first)
        as_white = mixed / scale if fisher[slot, slot] else 0.0
        for k in range(problem.curve_slots, nu_slot + 1):
            fisher[nu_slot, k] += as_white * fisher[slot, k]
        for k in range(problem.curve_slots, nu_slot + 1):
            fisher[k, nu_slot] += as_white * fisher[k, slot]
        fisher[nu_slot, nu_slot] += dilution * ((end - first) * nu_information - as_white * mixed)


@helper
def _add_derivatives(problem: Problem, work: Workspace, nu: float, wanted: int) -> None:
    """Fill in the gradient, and if wanted the Fisher matrix, at the weights that were found."""
    nu_slot = work.trial.size - 2
    fisher = work.fisher
    if wanted == FISHER:
        # A point tells less of the curve than its weight says: by (nu + 1) / (nu + 3) on average.
        _gaussian(problem, work, wanted, 1 / student_information(nu)[0])
        for a in range(work.trial.size):
            for b in range(a):
                fisher[b, a] = fisher[a, b]
        _match_scale_information(problem, work, nu)
        _add_nu_information(problem, work, nu, nu_slot)
    # The gradient is that of the reweighted Gaussian itself, which must leave this matrix alone.
    for a in range(work.trial.size):
        for b in range(work.trial.size):
            work.saved_fisher[a, b] = fisher[a, b]
    _gaussian(problem, work, as_int(GRADIENT), 1.0)
    for a in range(work.trial.size):
        for b in range(work.trial.size):
            fisher[a, b] = work.saved_fisher[a, b]
    for dataset in range(problem.noise_kinds.size):
        slope = 0.0
        for i in range(problem.ranges[dataset, 0], problem.ranges[dataset, 1]):
            slope += work.student[_LOG_SLOPE, i] * (1 - 1 / work.student[INFLATION, i])
        work.gradient[problem.curve_slots + dataset] = 0.5 * nu * slope
    work.gradient[nu_slot] = weight_term_slope(nu, _deviance(problem, work), problem.points)
    add_shared_jitter_slopes(problem, work)


@kernel
def student_log_likelihood(problem: Problem, work: Workspace, wanted: int) -> float:
    """ln L~ at work.trial, whose curve is in work.rows; NaN if V is not positive definite.

    It also fills in work.gradient and work.fisher, as far as they are wanted. If the CORRECTED
    value is wanted, each weight is integrated over and not maximised, with the others fixed.
    """
    nu = math.exp(work.trial[work.trial.size - 2])
    set_noise(problem, work)
    _set_scales(problem, work, nu)
    if problem.chain.size:
        tolerance = _CORRECTED_TOLERANCE if wanted == CORRECTED else _FIT_TOLERANCE * problem.points
        value = _maximise_bound(problem, work, nu, tolerance)
    else:
        value = _gaussian(problem, work, as_int(VALUE), 1.0)
    if not abs(value) < np.inf:
        return np.nan
    if wanted == CORRECTED and problem.chain.size:
        rows = work.student
        for link in range(problem.points):
            i = problem.chain[link, POINT]
            value += log_weight_integral(nu, rows[_MISFIT, i], rows[_SPREAD, i], rows[INFLATION, i])
        return value
    if wanted >= GRADIENT:
        _add_derivatives(problem, work, nu, wanted)
    return value + compiled_weight_term(nu, _deviance(problem, work), problem.points)
