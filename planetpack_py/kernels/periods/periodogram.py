"""The likelihood-ratio periodogram: a whole fit at each frequency. Baluev 2013, section 4."""

import numpy as np

from planetpack_py.kernels.fitting.driver import maximise
from planetpack_py.kernels.fitting.marquardt import BEST, CONVERGED, REMAINING
from planetpack_py.kernels.fitting.problem import END_POINT, Problem, new_workspace
from planetpack_py.kernels.jit.decorators import Array, allocating
from planetpack_py.kernels.jit.elementary import cos_sin
from planetpack_py.kernels.jit.lanes import load16, store
from planetpack_py.kernels.jit.linking import by_address
from planetpack_py.kernels.periods.linear_start import LinearStart, linear_start

_BUDGET = 100
_NEGLIGIBLE = 0.5  # of the tolerance
_maximise = by_address(maximise)


@allocating
def scan_share(
    problem: Problem,
    theta: Array,
    guide: LinearStart,
    frequencies: Array,
    tolerance: float,
    out: Array,
    share: int,
    shares: int,
) -> None:
    """Fit at every `shares`-th frequency. The last linear slots are the signal's harmonics,
    and the first block is the velocities.

    A row of out: ln L~, the status, and each harmonic's cosine and sine amplitudes.
    """
    work = new_workspace(problem)
    start, along = np.empty(theta.size), np.zeros((2, guide.directions.shape[0]))
    amplitudes = out.shape[1] - 2
    first = problem.basis.shape[0] - amplitudes
    for index in range(share, frequencies.size, shares):
        for row in range(0, amplitudes, 2):
            frequency = frequencies[index] * (row // 2 + 1)
            for i in range(0, problem.blocks[0, END_POINT], 16):
                cosine, sine = cos_sin(load16(problem.time, i) * frequency)
                store(work.rows, (first + row, i), cosine)
                store(work.rows, (first + row + 1, i), sine)
        height = error = np.nan
        if guide.points.shape[0]:
            height, error = linear_start(guide, problem, work.rows, theta, along, start)
        if error < _NEGLIGIBLE * tolerance:
            out[index, 0], out[index, 1] = height, CONVERGED
            out[index, 2], out[index, 3] = start[first], start[first + 1]
            continue
        status = _maximise(problem, work, start if error >= 0 else theta, tolerance, _BUDGET)
        if error >= 0 and not work.state[BEST] >= guide.height:
            status = _maximise(problem, work, theta, tolerance, _BUDGET)
        # What is left to gain is known to second order without another evaluation.
        out[index, 0] = work.state[BEST] + (work.state[REMAINING] if status == CONVERGED else 0.0)
        out[index, 1] = status
        for row in range(amplitudes):
            out[index, 2 + row] = work.best[first + row]
