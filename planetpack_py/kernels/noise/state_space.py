"""The solver for any sum of damped oscillators, in O(N).

It is the semiseparable Cholesky factorisation of Foreman-Mackey et al. (2017, AJ 154, 220), with
the state carried over each gap by its own transition matrix T, so that nothing depends on absolute
time:

    S <- T (S + w p p^T) T^T,   p = v - S u,   1 / w = white + u . p,   L_ij = u_i T_i..T_j+1 p w

T acts within pairs of states, as own * x + partner * swapped(x). States are the vector lanes.
"""

import math

import numpy as np

from planetpack_py.kernels.jit.decorators import Array, allocating, as_int, helper, inlined, kernel
from planetpack_py.kernels.jit.elementary import TURN, cos_sin, exp_minus
from planetpack_py.kernels.jit.lanes import (
    Lanes,
    fill8,
    fill16,
    load8,
    load16,
    load_wide,
    store,
    swap_pairs,
    total,
    zeros_like,
)
from planetpack_py.kernels.noise.covariance import (
    BLOCK_COLUMNS,
    CUBIC,
    DATASET,
    POINT,
    VALUE,
    Covariance,
)
from planetpack_py.kernels.noise.oscillators import (
    NEWS,
    OWN,
    PARTNER,
    RATE,
    SEEN,
    SHEAR,
    STIFFNESS,
    WEIGHT,
    U,
    overdamped,
    state_count,
    tabulate,
)
from planetpack_py.kernels.noise.state_space_slopes import add_slopes, slope_scratch
from planetpack_py.kernels.noise.white import white_at

# sin(y t) / y is t to the last bit at this y, and its products are still normal numbers.
_NO_OSCILLATION = 1e-60


def sizes(points: int, datasets: int, pairs: int, varied: int) -> tuple[int, int, int]:
    """The factor's columns, the scratch space, and a block's spare rows."""
    lanes = -(-2 * pairs // 8) * 8
    value = lanes * (lanes + 5 + 2 * datasets)
    return 4 * lanes + 8, max(value, slope_scratch(points, datasets, 2 * pairs, varied)), 2 * pairs


@inlined
def _prepare(noise: Covariance, lanes: int, memory: Array) -> bool:
    """Rows 0 to 2 get each state's rate, turns a day and partner's factor, and the rows from 5 get
    each dataset's u and v. Returns whether any term is overdamped."""
    tabulate(noise, as_int(-1))
    any_overdamped = False
    for row in range(memory.shape[0]):
        for k in range(0, lanes, 8):
            store(memory, (row, k), fill8(0.0))
    for k in range(lanes):
        stiffness = noise.table[STIFFNESS, k].real
        any_overdamped |= stiffness < 0
        speed = max(math.sqrt(abs(stiffness)), _NO_OSCILLATION)
        memory[0, k], memory[1, k] = noise.table[RATE, k].real, speed / TURN
        memory[2, k] = -stiffness / speed if k % 2 else 1 / speed
        for row in range(2 * noise.white.shape[0]):
            memory[5 + row, k] = noise.table[U + row, k].real
    return any_overdamped


@inlined
def _transition(memory: Array, gap: float, row: Array, lanes: int) -> None:
    for k in range(0, lanes, 8):
        decay = exp_minus(load8(memory, (0, k)) * gap)
        cosine, sine = cos_sin(load8(memory, (1, k)) * gap)
        store(row, OWN * lanes + k, decay * cosine)
        store(row, PARTNER * lanes + k, decay * sine * load8(memory, (2, k)))


@helper
def _mend_overdamped(table: Array, gap: float, row: Array, lanes: int) -> None:
    for k in range(0, lanes, 2):
        stiffness = table[STIFFNESS, k].real
        if stiffness < 0:
            cosine, sine = overdamped(table[RATE, k].real, stiffness, gap)
            row[OWN * lanes + k] = row[OWN * lanes + k + 1] = cosine
            row[PARTNER * lanes + k], row[PARTNER * lanes + k + 1] = sine, -stiffness * sine


@helper
def _shear(vectors: Array, matrix: Array, gap: float) -> None:
    """Let a cubic kernel's third state feed the first two, before the pairs turn."""
    for rows in (vectors, matrix):
        for k in range(rows.shape[0]):
            rows[k, 0] -= 0.5 * gap * gap * rows[k, 2]
            rows[k, 1] += gap * rows[k, 2]
    for k in range(matrix.shape[1]):
        matrix[0, k] -= 0.5 * gap * gap * matrix[2, k]
        matrix[1, k] += gap * matrix[2, k]


@inlined
def _carry(matrix: Array, k: int, row: Array, last: Array, weight: float, u: Array) -> Lanes:
    """Move eight columns of S over a gap. Returns their part of S u."""
    lanes = np.uint64(u.size)
    own, partner = load8(row, k), load8(row, u.size + k)
    news, even, odd = load8(last, k) * weight, fill8(0.0), fill8(0.0)
    for pair in range(matrix.shape[0] // 2):
        j, n = np.uint64(2 * pair), np.uint64(2 * pair + 1)
        upper, lower = (
            load8(matrix, (j, k)) + news * last[j],
            load8(matrix, (n, k)) + news * last[n],
        )
        upper, lower = (
            upper * row[j] + lower * row[lanes + j],
            lower * row[n] + upper * row[lanes + n],
        )
        upper, lower = (
            upper * own + swap_pairs(upper) * partner,
            lower * own + swap_pairs(lower) * partner,
        )
        store(matrix, (j, k), upper)
        store(matrix, (n, k), lower)
        even, odd = even + upper * u[j], odd + lower * u[n]
    return even + odd


@inlined
def _factor(noise: Covariance) -> float:
    lanes, loads = noise.table.shape[1], 5 + 2 * noise.white.shape[0]
    memory = noise.scratch[: lanes * (loads + lanes)].reshape(loads + lanes, lanes)
    any_overdamped, cubic = _prepare(noise, lanes, memory), noise.processes[0, CUBIC]
    mean, last, matrix = memory[3], memory[4], memory[loads : loads + state_count(noise)]
    previous, weight, pull, misfit = noise.time[noise.chain[0, POINT]], 0.0, 0.0, 0.0
    for link in range(noise.chain.shape[0]):
        point, dataset = noise.chain[link, POINT], noise.chain[link, DATASET]
        gap, previous, row = noise.time[point] - previous, noise.time[point], noise.factor[link]
        _transition(memory, gap, row, lanes)
        if any_overdamped:
            _mend_overdamped(noise.table, gap, row, lanes)
        if cubic:
            row[4 * lanes + SHEAR] = gap
            _shear(memory[3:5], matrix, gap)
        u, spread, expected = memory[5 + 2 * dataset], fill8(0.0), fill8(0.0)
        for k in range(0, lanes, 8):
            p = load8(memory, (6 + 2 * dataset, k)) - _carry(matrix, k, row, last, weight, u)
            moved = load8(mean, k) + load8(last, k) * pull
            moved = moved * load8(row, k) + swap_pairs(moved) * load8(row, lanes + k)
            store(mean, k, moved)
            store(row, SEEN * lanes + k, load8(u, k))
            store(row, NEWS * lanes + k, p)
            spread, expected = spread + p * load8(u, k), expected + moved * load8(u, k)
        for k in range(0, lanes, 8):
            store(last, k, load8(row, NEWS * lanes + k))
        weight = 1 / (white_at(noise, point, dataset) + total(spread))
        innovation = noise.residual[point] - total(expected)
        noise.weight[point] = row[4 * lanes + WEIGHT] = weight
        pull = innovation * weight
        misfit += innovation * pull if weight >= 0 else np.nan
    return misfit


@kernel
def factorise(noise: Covariance, wanted: int) -> float:
    """The chain has all the points in time order."""
    misfit = _factor(noise)
    if wanted != VALUE and misfit < np.inf:
        add_slopes(noise, wanted)
    return misfit


@inlined
def _forward(factor: Array, block: Array, column: int, undo: bool) -> None:
    links, lanes = factor.shape[0], np.uint64(factor.shape[1] // 4 - 2)
    state, nothing = block[links:], zeros_like(load_wide(block, 0))
    for k in range(state.shape[0]):
        store(state, (k, column), nothing)
    for link in range(links):
        row, expected = factor[link], nothing
        partners, seen, news, tail = (
            row[lanes:],
            row[SEEN * as_int(lanes) :],
            row[NEWS * as_int(lanes) :],
            row[4 * as_int(lanes) :],
        )
        gap = tail[SHEAR]
        if gap:
            third = load_wide(state, (2, column))
            store(state, (0, column), load_wide(state, (0, column)) - third * (0.5 * gap * gap))
            store(state, (1, column), load_wide(state, (1, column)) + third * gap)
        for pair in range(state.shape[0] // 2):
            j, n = np.uint64(2 * pair), np.uint64(2 * pair + 1)
            a, b = load_wide(state, (j, column)), load_wide(state, (n, column))
            a, b = a * row[j] + b * partners[j], b * row[n] + a * partners[n]
            store(state, (j, column), a)
            store(state, (n, column), b)
            expected += a * seen[j] + b * seen[n]
        given = load_wide(block, (link, column))
        innovation = given if undo else given - expected
        store(block, (link, column), given + expected if undo else innovation)
        for k in range(state.shape[0]):
            store(
                state,
                (k, column),
                load_wide(state, (k, column)) + innovation * (news[k] * tail[WEIGHT]),
            )


@kernel
def innovate(factor: Array, block: Array) -> float:
    for column in range(0, block.shape[1], 128 // block.itemsize):
        _forward(factor, block, column, False)
    return 0.0


@kernel
def correlate(factor: Array, block: Array) -> float:
    for column in range(0, block.shape[1], BLOCK_COLUMNS):
        _forward(factor, block, column, True)
    return 0.0


@kernel
def innovate_transposed(factor: Array, block: Array) -> float:
    links, lanes = factor.shape[0], factor.shape[1] // 4 - 2
    state = block[links:]
    for column in range(0, block.shape[1], BLOCK_COLUMNS):
        for k in range(state.shape[0]):
            store(state, (k, column), fill16(0.0))
        for link in range(links - 1, -1, -1):
            row, value = factor[link], load16(block, (link, column))
            for k in range(state.shape[0]):
                value -= load16(state, (k, column)) * (
                    row[NEWS * lanes + k] * row[4 * lanes + WEIGHT]
                )
            store(block, (link, column), value)
            for k in range(0, state.shape[0], 2):
                a = load16(state, (k, column)) + value * row[SEEN * lanes + k]
                b = load16(state, (k + 1, column)) + value * row[SEEN * lanes + k + 1]
                store(state, (k, column), a * row[k] + b * row[lanes + k + 1])
                store(state, (k + 1, column), b * row[k + 1] + a * row[lanes + k])
            gap = row[4 * lanes + SHEAR]
            if gap:
                fed = (load16(state, (1, column)) - load16(state, (0, column)) * (0.5 * gap)) * gap
                store(state, (2, column), load16(state, (2, column)) + fed)
    return 0.0


@helper
def _carry_back(matrix: Array, row: Array) -> None:
    """(T^T matrix)^T."""
    lanes = matrix.shape[0]
    gap = row[4 * lanes + SHEAR]
    for j in range(0, lanes, 8):
        for k in range(0, lanes, 2):
            a, b = load8(matrix, (k, j)), load8(matrix, (k + 1, j))
            store(matrix, (k, j), a * row[k] + b * row[lanes + k + 1])
            store(matrix, (k + 1, j), b * row[k + 1] + a * row[lanes + k])
        fed = (load8(matrix, (1, j)) - load8(matrix, (0, j)) * (0.5 * gap)) * gap
        store(matrix, (2, j), load8(matrix, (2, j)) + fed)
    for j in range(lanes):
        for k in range(j):
            matrix[j, k], matrix[k, j] = matrix[k, j], matrix[j, k]


@allocating
def inverse_diagonal(factor: Array, weight: Array, out: Array) -> float:
    """V^-1 is the covariance of what `innovate_transposed` makes of noise with these variances."""
    lanes = factor.shape[1] // 4 - 2
    spread, pulled = np.zeros((lanes, lanes)), np.zeros(lanes)
    for link in range(factor.shape[0] - 1, -1, -1):
        row, w = factor[link], weight[link]
        u, p, out[link] = row[SEEN * lanes :], row[NEWS * lanes :], w
        for j in range(lanes):
            pulled[j] = 0.0
            for k in range(0, lanes, 8):
                pulled[j] += w * total(load8(spread, (j, k)) * load8(p, k))
            out[link] += w * p[j] * pulled[j]
        for j in range(lanes):
            for k in range(0, lanes, 8):
                change = load8(u, k) * (out[link] * u[j] - pulled[j]) - load8(pulled, k) * u[j]
                store(spread, (j, k), load8(spread, (j, k)) + change)
        _carry_back(spread, row)
        _carry_back(spread, row)
    return 0.0
