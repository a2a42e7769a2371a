"""The likelihood-ratio periodogram: a whole fit at each frequency. Baluev 2013, section 4.

ln L~ is the modified log-likelihood: see analysis.fitting.fit.
"""

import numpy as np

from planetpack_py.kernels.fitting.driver import call_maximise, call_new_workspace
from planetpack_py.kernels.fitting.marquardt import BEST, CONVERGED, REMAINING
from planetpack_py.kernels.fitting.problem import END_POINT, Problem
from planetpack_py.kernels.jit.decorators import Array
from planetpack_py.kernels.jit.elementary import cos_sin
from planetpack_py.kernels.jit.lanes import load16, store
from planetpack_py.kernels.jit.parallel import Items, ParallelKernel
from planetpack_py.kernels.periods.linear_start import LinearStart, linear_start

SINUSOID_BUDGET = 100  # evaluations of the likelihood, for the fit at one frequency
_NEGLIGIBLE_ERROR = 0.5  # of the tolerance: a linear prediction with a smaller error needs no fit


@ParallelKernel
def scan_frequencies(
    problem: Problem,
    theta: Array,
    linear: LinearStart,
    frequencies: Array,
    tolerance: float,
    out: Array,
    items: Items,
) -> None:
    """Fit the model with a periodic signal at each frequency, in cycles a day.

    The last linear slots are the signal's harmonics, and the first block is the velocities.
    A row of `out` gets ln L~, the status, and each harmonic's cosine and sine amplitudes.
    """
    work = call_new_workspace(problem)
    start = np.empty(theta.size)
    overlaps = np.zeros((2, linear.directions.shape[0]))
    amplitudes = out.shape[1] - 2
    first = problem.basis.shape[0] - amplitudes
    for index in items:
        for row in range(0, amplitudes, 2):
            frequency = frequencies[index] * (row // 2 + 1)
            for i in range(0, problem.blocks[0, END_POINT], 16):
                cosine, sine = cos_sin(load16(problem.time, i) * frequency)
                store(work.rows, (first + row, i), cosine)
                store(work.rows, (first + row + 1, i), sine)
        predicted = error = np.nan
        if linear.points.shape[0]:
            predicted, error = linear_start(linear, problem, work.rows, theta, overlaps, start)
        if error < _NEGLIGIBLE_ERROR * tolerance:
            out[index, 0] = predicted
            out[index, 1] = CONVERGED
            out[index, 2], out[index, 3] = start[first], start[first + 1]
            continue
        has_start = error >= 0
        origin = start if has_start else theta
        status = call_maximise(problem, work, origin, tolerance, SINUSOID_BUDGET)
        if has_start and not work.state[BEST] >= linear.loglik:
            status = call_maximise(problem, work, theta, tolerance, SINUSOID_BUDGET)
        # What is left to gain is known to second order without another evaluation.
        out[index, 0] = work.state[BEST] + (work.state[REMAINING] if status == CONVERGED else 0.0)
        out[index, 1] = status
        for row in range(amplitudes):
            out[index, 2 + row] = work.best[first + row]
