"""The likelihood-ratio periodogram: a whole fit at each frequency. Baluev 2013, section 4."""

from planetpack_py.kernels.fitting.driver import maximise
from planetpack_py.kernels.fitting.marquardt import BEST, CONVERGED, REMAINING
from planetpack_py.kernels.fitting.problem import Problem, new_workspace
from planetpack_py.kernels.jit.decorators import Array, allocating
from planetpack_py.kernels.jit.elementary import cos_sin
from planetpack_py.kernels.jit.lanes import load16, store
from planetpack_py.kernels.jit.linking import by_address

_BUDGET = 100
_maximise = by_address(maximise)


@allocating
def scan_share(
    problem: Problem,
    theta: Array,
    frequencies: Array,
    tolerance: float,
    out: Array,
    share: int,
    shares: int,
) -> None:
    """Fit at every `shares`-th frequency. The last linear slots are the signal's harmonics.

    A row of out: ln L~, the status, and each harmonic's cosine and sine amplitudes.
    """
    work = new_workspace(problem)
    amplitudes = out.shape[1] - 2
    first = problem.basis.shape[0] - amplitudes
    for index in range(share, frequencies.size, shares):
        for row in range(0, amplitudes, 2):
            frequency = frequencies[index] * (row // 2 + 1)
            for i in range(0, problem.time.size, 16):
                cosine, sine = cos_sin(load16(problem.time, i) * frequency)
                store(work.rows, (first + row, i), cosine)
                store(work.rows, (first + row + 1, i), sine)
            for i in range(problem.velocities, problem.points):
                work.rows[first + row, i] = work.rows[first + row + 1, i] = 0.0
        status = _maximise(problem, work, theta, tolerance, _BUDGET)
        # What is left to gain is known to second order without another evaluation.
        out[index, 0] = work.state[BEST] + (work.state[REMAINING] if status == CONVERGED else 0.0)
        out[index, 1] = status
        for row in range(amplitudes):
            out[index, 2 + row] = work.best[first + row]
