"""Cholesky's factor V = U^T U of a matrix that is zero far from its diagonal, and its uses.

A row of `factor` holds a row of U, and ends with the inverse of its diagonal entry and with its
envelope. All work is in tiles of 8 rows by 128 bytes, which stay in registers. What a tile holds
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

ROWS, TILE = 8, 16
# Counted from a row's end: 1 / U_ii, the first row that reaches this one's tile, and the column at
# which this row stops. The last is the same for the 8 rows of a tile, and never falls.
INVERSE, FIRST, END = -3, -2, -1
TAIL = 8


@inlined
def _take(rows: Array, row: int, count: int, column: int, amount: Lanes) -> None:
    if row < count:
        store(rows, (row, column), load_wide(rows, (row, column)) - amount)


@inlined
def _eliminate(factor: Array, rows: Array, top: int, column: int, backward: bool) -> None:
    """Take from a tile of `rows` what the rows above it, or below it, contribute."""
    count, width = factor.shape
    if backward:
        begin, end = top + ROWS, min(int(factor[top, END]), count)
        origin, along, across = top * width, 1, width
    else:
        begin, end = int(factor[top, FIRST]), top
        origin, along, across = top, width, 1
    _subtract_products(factor, rows, top, column, range(begin, end), (origin, along, across))


@inlined
def _subtract_products(
    factor: Array, rows: Array, top: int, column: int, others: range, steps: tuple[int, int, int]
) -> None:
    flat, count = factor.reshape(factor.size), factor.shape[0]
    origin, along, across = steps
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = zeros_like(load_wide(rows, 0))
    for k in others:
        x, at = load_wide(rows, (np.uint64(k), column)), origin + k * along
        s0, s1 = s0 + x * flat[np.uint64(at)], s1 + x * flat[np.uint64(at + across)]
        s2, s3 = (
            s2 + x * flat[np.uint64(at + 2 * across)],
            s3 + x * flat[np.uint64(at + 3 * across)],
        )
        s4, s5 = (
            s4 + x * flat[np.uint64(at + 4 * across)],
            s5 + x * flat[np.uint64(at + 5 * across)],
        )
        s6, s7 = (
            s6 + x * flat[np.uint64(at + 6 * across)],
            s7 + x * flat[np.uint64(at + 7 * across)],
        )
    _take(rows, top, count, column, s0)
    _take(rows, top + 1, count, column, s1)
    _take(rows, top + 2, count, column, s2)
    _take(rows, top + 3, count, column, s3)
    _take(rows, top + 4, count, column, s4)
    _take(rows, top + 5, count, column, s5)
    _take(rows, top + 6, count, column, s6)
    _take(rows, top + 7, count, column, s7)


@inlined
def _less_those_above(factor: Array, rows: Array, top: int, row: int, column: int) -> Lanes:
    value = load_wide(rows, (row, column))
    for k in range(np.uint64(top), np.uint64(row)):
        value -= load_wide(rows, (k, column)) * factor[k, np.uint64(row)]
    return value


@inlined
def _finish_forward(factor: Array, rows: Array, top: int, column: int) -> None:
    for row in range(top, min(top + ROWS, factor.shape[0])):
        value = _less_those_above(factor, rows, top, row, column)
        store(rows, (row, column), value * factor[row, INVERSE])


@inlined
def _finish_backward(factor: Array, rows: Array, top: int, column: int) -> None:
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
            reaching = range(int(factor[column, FIRST]), top)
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
def solve_lower(factor: Array, block: Array, column: int) -> None:
    """U^-T, on one tile's width of a block."""
    for top in range(0, factor.shape[0], ROWS):
        _eliminate(factor, block, top, column, False)
        _finish_forward(factor, block, top, column)


@inlined
def solve_upper(factor: Array, block: Array, column: int) -> None:
    """U^-1, likewise."""
    for top in range((factor.shape[0] - 1) // ROWS * ROWS, -1, -ROWS):
        _eliminate(factor, block, top, column, True)
        _finish_backward(factor, block, top, column)


@helper
def whiten_vector(factor: Array, vector: Array, out: Array) -> None:
    """out = U^-T vector. The vector is spoilt."""
    for row in range(factor.shape[0]):
        out[row] = value = vector[row] * factor[row, INVERSE]
        for column in range((row + 1) // 8 * 8, int(factor[row, END]), 8):
            store(vector, column, load8(vector, column) - load8(factor, (row, column)) * value)


@helper
def unwhiten_vector(factor: Array, vector: Array, out: Array) -> None:
    """out = U^-1 vector."""
    for column in range(0, out.size, 8):
        store(out, column, fill8(0.0))
    for row in range(factor.shape[0] - 1, -1, -1):
        known = fill8(0.0)
        for column in range(row // 8 * 8, int(factor[row, END]), 8):
            known += load8(factor, (row, column)) * load8(out, column)
        out[row] = (vector[row] - total(known)) * factor[row, INVERSE]


@inlined
def _mirror(inverse: Array, top: int, bottom: int, end: int) -> None:
    for column in range(np.uint64(bottom), np.uint64(end)):
        for row in range(np.uint64(top), np.uint64(bottom)):
            inverse[column, row] = inverse[row, column]


@helper
def invert(factor: Array, inverse: Array) -> None:
    """V^-1 within the envelope, which needs nothing outside it: Takahashi, Fagan & Chen (1973)."""
    count = factor.shape[0]
    for top in range((count - 1) // ROWS * ROWS, -1, -ROWS):
        bottom, diagonal, end = min(top + ROWS, count), top // TILE * TILE, int(factor[top, END])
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
            pivot, own = factor[row, INVERSE], 0.0
            for column in range(row + 1, bottom):
                inverse[row, column] = inverse[column, row] = -lane(known, column - top) * pivot
            for k in range(row + 1, min(end, count)):
                own += factor[row, k] * inverse[row, k]
            inverse[row, row] = (pivot - own) * pivot
