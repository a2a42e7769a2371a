"""Constraints on derived parameters, by elimination: Baluev 2013, section 5.

Each constraint eliminates one slot of theta. Newton's method finds that slot's value from the
others, in one step where the paper has an explicit formula, and the implicit function theorem gives
its derivatives.
"""

import numpy as np

from planetpack_py.kernels.fitting.problem import LONGEST_STEP, LOWER_BOUND, UPPER_BOUND
from planetpack_py.kernels.jit.decorators import Array, helper, kernel
from planetpack_py.kernels.orbits.charts import Orbits, star_mass_slot
from planetpack_py.kernels.orbits.quantities import RECIPE_LENGTH, evaluate_quantities

ELIMINATED = (
    RECIPE_LENGTH  # the column, after a constraint's recipe, of the slot that it eliminates
)
# A constraint is met to a few hundred roundings of its terms, or of an angle near zero.
_RELATIVE_TOLERANCE = 1e-13
_ABSOLUTE_TOLERANCE = 1e-15
_MOST_NEWTON_STEPS = 100
_TOWARDS_BOUND = 0.7  # the largest fraction of the way to a bound that one step may go


@helper
def _reduce_rows(constraints: Array, slopes: Array) -> bool:
    """Gauss-Jordan elimination, which leaves row k with a one in constraint k's eliminated slot.

    Returns False if the constraints do not determine those slots.
    """
    count, width = slopes.shape
    for constraint in range(count):
        slot = constraints[constraint, ELIMINATED]
        pivot = constraint
        for row in range(constraint + 1, count):
            if abs(slopes[row, slot]) > abs(slopes[pivot, slot]):
                pivot = row
        divisor = slopes[pivot, slot]
        if not 0 < abs(divisor) < np.inf:
            return False
        for column in range(width):
            scaled = slopes[pivot, column] / divisor
            slopes[pivot, column] = slopes[constraint, column]
            slopes[constraint, column] = scaled
        for row in range(count):
            factor = slopes[row, slot]
            if row != constraint and factor != 0:
                for column in range(width):
                    slopes[row, column] -= factor * slopes[constraint, column]
    return True


@kernel
def solve_constraints(
    constraints: Array,
    values: Array,
    limits: Array,
    orbits: Orbits,
    theta: Array,
    scratch: Array,
    slopes: Array,
) -> bool:
    """Move the eliminated slots of theta until every constraint is met. Returns whether it is.

    `constraints`, `values` and `limits` are as in `Problem`, and `scratch` is (slots,) complex.
    `slopes` (constraints, slots + 1) is left with minus each eliminated slot's derivatives by the
    other slots.
    """
    count = constraints.shape[0]
    miss = theta.size  # the column of `slopes` that holds each wanted value less the present one
    for _ in range(_MOST_NEWTON_STEPS):
        evaluate_quantities(constraints, values, theta[None], orbits, scratch, slopes[None])
        all_met = True
        for row in range(count):
            slot = constraints[row, ELIMINATED]
            slopes[row, miss] = values[row, 0] - slopes[row, miss]
            size = abs(values[row, 0]) + abs(slopes[row, slot] * theta[slot])
            all_met &= abs(slopes[row, miss]) <= _RELATIVE_TOLERANCE * size + _ABSOLUTE_TOLERANCE
        if not _reduce_rows(constraints, slopes):
            return False
        if all_met:
            return True
        for row in range(count):
            slot = constraints[row, ELIMINATED]
            step = slopes[row, miss]
            if not abs(step) < np.inf:
                return False
            longest = limits[LONGEST_STEP, slot]
            room_above = _TOWARDS_BOUND * (limits[UPPER_BOUND, slot] - theta[slot])
            room_below = _TOWARDS_BOUND * (limits[LOWER_BOUND, slot] - theta[slot])
            step = min(step, longest, room_above)
            theta[slot] += max(step, -longest, room_below)
    return False


@helper
def eliminate(constraints: Array, slopes: Array, gradient: Array, fisher: Array) -> None:
    """Add the eliminated slots' gradient and information to the slots that determine them.

    This is the chain rule, with the `slopes` that `solve_constraints` left.
    """
    for constraint in range(constraints.shape[0]):
        eliminated = constraints[constraint, ELIMINATED]
        for slot in range(star_mass_slot(gradient)):
            slope = -slopes[constraint, slot]
            if slot != eliminated and slope != 0:
                gradient[slot] += slope * gradient[eliminated]
                for column in range(gradient.size):
                    fisher[slot, column] += slope * fisher[eliminated, column]
                for column in range(gradient.size):
                    fisher[column, slot] += slope * fisher[column, eliminated]
