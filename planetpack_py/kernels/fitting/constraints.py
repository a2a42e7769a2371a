"""Constraints on derived parameters, by elimination: Baluev 2013, section 5.

Each tie eliminates one slot of theta. Newton's method finds that slot's value from the others, in
one step where the paper has an explicit formula, and the implicit function theorem gives its
slopes.
"""

import numpy as np

from planetpack_py.kernels.jit.decorators import Array, helper, kernel
from planetpack_py.kernels.orbits.charts import Orbits
from planetpack_py.kernels.orbits.quantities import evaluate_quantities

ELIMINATED = 5
# A tie holds once it is met to a few hundred roundings of its terms, or of an angle near zero.
_RELATIVE, _ABSOLUTE = 1e-13, 1e-15


@helper
def _reduce_rows(ties: Array, slopes: Array) -> bool:
    """Gauss-Jordan elimination, which leaves row k with a one in tie k's eliminated slot."""
    count, width = slopes.shape
    for tie in range(count):
        slot, pivot = ties[tie, ELIMINATED], tie
        for row in range(tie + 1, count):
            if abs(slopes[row, slot]) > abs(slopes[pivot, slot]):
                pivot = row
        divisor = slopes[pivot, slot]
        if not 0 < abs(divisor) < np.inf:
            return False
        for column in range(width):
            scaled = slopes[pivot, column] / divisor
            slopes[pivot, column] = slopes[tie, column]
            slopes[tie, column] = scaled
        for row in range(count):
            factor = slopes[row, slot]
            if row != tie and factor != 0:
                for column in range(width):
                    slopes[row, column] -= factor * slopes[tie, column]
    return True


@kernel
def solve_constraints(
    ties: Array,
    values: Array,
    limits: Array,
    orbits: Orbits,
    theta: Array,
    scratch: Array,
    slopes: Array,
) -> bool:
    """Move the eliminated slots of theta until every tie holds. Returns whether that succeeded."""
    count, slots = ties.shape[0], theta.size
    for _ in range(100):
        evaluate_quantities(ties, values, theta[None], orbits, scratch, slopes[None])
        holds = True
        for tie in range(count):
            slopes[tie, slots] = values[tie, 0] - slopes[tie, slots]
            reach = abs(slopes[tie, ties[tie, ELIMINATED]] * theta[ties[tie, ELIMINATED]])
            holds &= (
                abs(slopes[tie, slots]) <= _RELATIVE * (abs(values[tie, 0]) + reach) + _ABSOLUTE
            )
        if not _reduce_rows(ties, slopes):
            return False
        if holds:
            return True
        for tie in range(count):
            slot, step = ties[tie, ELIMINATED], slopes[tie, slots]
            if not abs(step) < np.inf:
                return False
            step = min(step, limits[2, slot], 0.7 * (limits[1, slot] - theta[slot]))
            theta[slot] += max(step, -limits[2, slot], 0.7 * (limits[0, slot] - theta[slot]))
    return False


@helper
def eliminate(ties: Array, slopes: Array, gradient: Array, fisher: Array) -> None:
    """Pass the eliminated slots' gradient and information on to the slots that set them."""
    for tie in range(ties.shape[0]):
        tied = ties[tie, ELIMINATED]
        for slot in range(gradient.size - 1):
            slope = -slopes[tie, slot]
            if slot != tied and slope != 0:
                gradient[slot] += slope * gradient[tied]
                for other in range(gradient.size):
                    fisher[slot, other] += slope * fisher[tied, other]
                for other in range(gradient.size):
                    fisher[other, slot] += slope * fisher[other, tied]
