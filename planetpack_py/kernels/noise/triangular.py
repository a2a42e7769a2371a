"""Cholesky's factor V = U^T U of a matrix that is zero far from its diagonal, and its uses.

A row of `factor` holds a row of U, and ends with the inverse of its diagonal entry and with its
envelope: the range outside which the entries are zero. All work is in tiles of 8 rows by 128 bytes,
which stay in registers. A tile is named by its `top` row and its first `column`. What it holds
below the diagonal is never read.
"""

import math

import numpy as np

from planetpack_py.kernels.jit.decorators import Array, as_int, helper, inlined
from planetpack_py.kernels.jit.lanes import (
    Lanes,
    fill8,
    lane,
    load8,
    load_wide,
    store,
    total,
    zeros_like,
)

ROWS = 8  # the rows of a tile
TILE = 16  # its columns, of doubles
# Counted from a row's end: 1 / U_ii, the first row that reaches this one's tile, and the column at
# which this row stops. The last is the same for the 8 rows of a tile, and never falls.
INVERSE = -3
FIRST_ROW = -2
END = -1
TAIL = 8  # the columns added to each row for those three, which make one whole vector


@inlined
def _subtract_from_row(rows: Array, row: int, count: int, column: int, amount: Lanes) -> None:
    if row < count:
        store(rows, (row, column), load_wide(rows, (row, column)) - amount)


@inlined
def _eliminate(factor: Array, rows: Array, top: int, column: int, backward: bool) -> None:
    """Subtract from a tile of `rows` what the rows above it contribute (below, if `backward`)."""
    count, width = factor.shape
    if backward:
        begin, end = top + ROWS, min(int(factor[top, END]), count)
        steps = (top * width, as_int(1), width)
    else:
        begin, end = int(factor[top, FIRST_ROW]), top
        steps = (top, width, as_int(1))
    _subtract_products(factor, rows, top, column, range(begin, end), steps)


@inlined
def _subtract_products(
    factor: Array, rows: Array, top: int, column: int, solved: range, steps: tuple[int, int, int]
) -> None:
    """Subtract from each row i of a tile the sum of U(i, k) rows[k], over k in `solved`.

    With `steps` = (origin, along, across), U(i, k) is entry origin + k along + i across of the
    flattened factor, so that the same code reads U or its transpose.
    """
    flat = factor.reshape(factor.size)
    count = factor.shape[0]
    origin, along, across = steps
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = zeros_like(load_wide(rows, 0))
    for k in solved:
        solved_row = load_wide(rows, (np.uint64(k), column))
        at = origin + k * along
        s0 = s0 + solved_row * flat[np.uint64(at)]
        s1 = s1 + solved_row * flat[np.uint64(at + across)]
        s2 = s2 + solved_row * flat[np.uint64(at + 2 * across)]
        s3 = s3 + solved_row * flat[np.uint64(at + 3 * across)]
        s4 = s4 + solved_row * flat[np.uint64(at + 4 * across)]
        s5 = s5 + solved_row * flat[np.uint64(at + 5 * across)]
        s6 = s6 + solved_row * flat[np.uint64(at + 6 * across)]
        s7 = s7 + solved_row * flat[np.uint64(at + 7 * across)]
    _subtract_from_row(rows, top, count, column, s0)
    _subtract_from_row(rows, top + 1, count, column, s1)
    _subtract_from_row(rows, top + 2, count, column, s2)
    _subtract_from_row(rows, top + 3, count, column, s3)
    _subtract_from_row(rows, top + 4, count, column, s4)
    _subtract_from_row(rows, top + 5, count, column, s5)
    _subtract_from_row(rows, top + 6, count, column, s6)
    _subtract_from_row(rows, top + 7, count, column, s7)


@inlined
def _less_those_above(factor: Array, rows: Array, top: int, row: int, column: int) -> Lanes:
    """One row of a tile, less what the rows above it in the same tile contribute."""
    value = load_wide(rows, (row, column))
    for k in range(np.uint64(top), np.uint64(row)):
        value -= load_wide(rows, (k, column)) * factor[k, np.uint64(row)]
    return value


@inlined
def _finish_forward(factor: Array, rows: Array, top: int, column: int) -> None:
    """Forward substitution within one tile."""
    for row in range(top, min(top + ROWS, factor.shape[0])):
        value = _less_those_above(factor, rows, top, row, column)
        store(rows, (row, column), value * factor[row, INVERSE])


@inlined
def _finish_backward(factor: Array, rows: Array, top: int, column: int) -> None:
    """Back substitution within one tile."""
    bottom = min(top + ROWS, factor.shape[0])
    for row in range(bottom - 1, top - 1, -1):
        value = load_wide(rows, (row, column))
        for k in range(row + 1, bottom):
            value -= load_wide(rows, (k, column)) * factor[row, k]
        store(rows, (row, column), value * factor[row, INVERSE])


@helper
def decompose(factor: Array) -> bool:
    """Turn the upper part of V into U. Returns whether V is positive definite."""
    count, width = factor.shape
    for top in range(0, count, ROWS):
        diagonal = top // TILE * TILE
        for column in range(diagonal, int(factor[top, END]), TILE):
            reaching = range(int(factor[column, FIRST_ROW]), top)
            _subtract_products(factor, factor, top, column, reaching, (top, width, as_int(1)))
            if column > diagonal:
                _finish_forward(factor, factor, top, column)
                continue
            for row in range(top, min(top + ROWS, count)):
                value = _less_those_above(factor, factor, top, row, column)
                pivot = lane(value, row - column)
                if not pivot > 0:
                    return False
                factor[row, INVERSE] = 1 / math.sqrt(pivot)
                store(factor, (row, column), value * factor[row, INVERSE])
    return True


@inlined
def solve_lower(factor: Array, panel: Array, column: int) -> None:
    """Apply U^-T to 128 bytes of the panel's columns, from `column`."""
    for top in range(0, factor.shape[0], ROWS):
        _eliminate(factor, panel, top, column, False)
        _finish_forward(factor, panel, top, column)


@inlined
def solve_upper(factor: Array, panel: Array, column: int) -> None:
    """Apply U^-1 to 128 bytes of the panel's columns, from `column`."""
    for top in range((factor.shape[0] - 1) // ROWS * ROWS, -1, -ROWS):
        _eliminate(factor, panel, top, column, True)
        _finish_backward(factor, panel, top, column)


@helper
def solve_lower_vector(factor: Array, vector: Array, out: Array) -> None:
    """Put U^-T vector in `out`. The vector is overwritten."""
    for row in range(factor.shape[0]):
        out[row] = value = vector[row] * factor[row, INVERSE]
        for column in range((row + 1) // 8 * 8, int(factor[row, END]), 8):
            store(vector, column, load8(vector, column) - load8(factor, (row, column)) * value)


@helper
def solve_upper_vector(factor: Array, vector: Array, out: Array) -> None:
    """Put U^-1 vector in `out`."""
    for column in range(0, out.size, 8):
        store(out, column, fill8(0.0))
    for row in range(factor.shape[0] - 1, -1, -1):
        known = fill8(0.0)
        for column in range(row // 8 * 8, int(factor[row, END]), 8):
            known += load8(factor, (row, column)) * load8(out, column)
        out[row] = (vector[row] - total(known)) * factor[row, INVERSE]


@inlined
def _mirror(inverse: Array, top: int, bottom: int, end: int) -> None:
    """Copy the rows from `top` up to `bottom` into the columns below their diagonal tile."""
    for column in range(np.uint64(bottom), np.uint64(end)):
        for row in range(np.uint64(top), np.uint64(bottom)):
            inverse[column, row] = inverse[row, column]


@helper
def invert(factor: Array, inverse: Array) -> None:
    """Put in `inverse` the entries of V^-1 that lie within the envelope.

    They need none of those outside it: Takahashi, Fagan & Chen (1973).
    """
    count = factor.shape[0]
    for top in range((count - 1) // ROWS * ROWS, -1, -ROWS):
        bottom = min(top + ROWS, count)
        diagonal = top // TILE * TILE
        end = int(factor[top, END])
        for column in range(diagonal, end, TILE):
            for row in range(top, bottom):
                store(inverse, (row, column), zeros_like(load_wide(inverse, 0)))
            _eliminate(factor, inverse, top, column, True)
            _finish_backward(factor, inverse, top, column)
        _mirror(inverse, top, bottom, min(end, count))
        for row in range(bottom - 1, top - 1, -1):
            # Row `row` of U times V^-1 is that row of U^-T: zero right of the diagonal.
            known = fill8(0.0)
            for k in range(row + 1, min(end, count)):
                known += load8(inverse, (k, top)) * factor[row, k]
            inverse_pivot = factor[row, INVERSE]
            row_product = 0.0
            for column in range(row + 1, bottom):
                inverse[row, column] = inverse[column, row] = (
                    -lane(known, column - top) * inverse_pivot
                )
            for k in range(row + 1, min(end, count)):
                row_product += factor[row, k] * inverse[row, k]
            inverse[row, row] = (inverse_pivot - row_product) * inverse_pivot
