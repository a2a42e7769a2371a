"""Student's t for the white noise: the bounds of nu, and the kernels that its problem calls."""

import functools
import math

import numpy as np

from planetpack_py.kernels.fitting.problem import (
    INNOVATE_TRANSPOSED,
    INVERSE_DIAGONAL,
    STUDENT,
    Problem,
    new_workspace,
)
from planetpack_py.kernels.jit.pointers import address_of
from planetpack_py.model.noise.solver import Solver
from planetpack_py.model.parameters import kinds

# A curve with d parameters can pass through d of the N points. Under nu = d / (N - d) the
# likelihood then rises without bound as the scale shrinks, so a fit keeps this many times above.
_MARGIN = 4.0
_HIGHEST_FLOOR = 30.0  # for a model with nearly as many parameters as points
_LONGEST_STEP = 1.0  # in ln nu
_addresses: list[int] = []  # that of the likelihood's kernel, once it is compiled


def nu_limits(points: int, curve_slots: int) -> tuple[float, float, float]:
    """The lower bound, upper bound and longest step of ln nu in a fit."""
    lowest, highest, _ = kinds.NU.allowed
    floor = min(_MARGIN * curve_slots / max(points - curve_slots, 1), _HIGHEST_FLOOR)
    return math.log(max(lowest, floor)), math.log(highest), _LONGEST_STEP


@functools.cache
def _leave_one_out_addresses(solver: Solver) -> tuple[int, int]:
    """The addresses of a solver's `innovate_transposed` and `inverse_diagonal`."""
    row = np.zeros(2)
    table = np.zeros((2, 2))
    return (
        address_of(solver.kernels.innovate_transposed, table, table),
        address_of(solver.kernels.inverse_diagonal, table, row, row),
    )


def with_student_kernels(problem: Problem, solver: Solver | None) -> Problem:
    """The problem with the addresses that make its likelihood Student's, compiled at first use."""
    from planetpack_py.kernels.fitting.student import student_log_likelihood

    if not _addresses:
        _addresses.append(address_of(student_log_likelihood, problem, new_workspace(problem), 0))
    setup = problem.solver.copy()
    setup[STUDENT] = _addresses[0]
    if solver:
        setup[[INNOVATE_TRANSPOSED, INVERSE_DIAGONAL]] = _leave_one_out_addresses(solver)
    return problem._replace(solver=setup)
