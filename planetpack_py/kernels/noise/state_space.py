"""The solver for any sum of damped oscillators, in O(N).

It is the semiseparable Cholesky factorisation of Foreman-Mackey et al. (2017, AJ 154, 220), with
the state carried over each gap by its own transition matrix T = exp(F gap), so that nothing depends
on absolute time. F, u and v are as in kernels.noise.oscillators. From the last point's p, weight w
and innovation z, a point with the residual r has:

    S <- T (S + w p p^T) T^T
    m <- T (m + w z p)
    p = v - S u
    1 / w = white variance + u . p
    z = r - u . m

Then L_ij = u_i^T T_i ... T_j+1 p_j w_j. T only mixes the two states of each pair, so T x is
diagonal * x + off_diagonal * swap_pairs(x). The states are the lanes of SIMD vectors.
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
    CUBIC,
    DATASET,
    PANEL_COLUMNS,
    POINT,
    VALUE,
    Covariance,
)
from planetpack_py.kernels.noise.oscillators import (
    DIAGONAL,
    OFF_DIAGONAL,
    P_PART,
    RATE,
    SHEAR,
    STIFFNESS,
    U_PART,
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
# The rows of `memory`, with a lane for each state: c, sqrt(s) in turns a day, the factor from the
# sine to T's off-diagonal entry, m, and the last point's p. From _LOADINGS come each dataset's u
# and v, and then the matrix S.
_DECAY_RATE, _TURNS_A_DAY, _SINE_FACTOR, _STATE_MEAN, _PREVIOUS_P, _LOADINGS = range(6)


def sizes(points: int, datasets: int, pairs: int, varied: int) -> tuple[int, int, int]:
    """The factor's columns, the length of the scratch space, and a panel's spare rows."""
    lanes = -(-2 * pairs // 8) * 8
    for_value = lanes * (lanes + _LOADINGS + 2 * datasets)
    for_slopes = slope_scratch(points, datasets, 2 * pairs, varied)
    return 4 * lanes + 8, max(for_value, for_slopes), 2 * pairs


@inlined
def _prepare(noise: Covariance, lanes: int, memory: Array) -> bool:
    """Fill in the constant rows of `memory`, and zero the rest. Returns whether any s < 0."""
    tabulate(noise, as_int(-1))
    any_overdamped = False
    for row in range(memory.shape[0]):
        for k in range(0, lanes, 8):
            store(memory, (row, k), fill8(0.0))
    for k in range(lanes):
        stiffness = noise.table[STIFFNESS, k].real
        any_overdamped |= stiffness < 0
        speed = max(math.sqrt(abs(stiffness)), _NO_OSCILLATION)
        memory[_DECAY_RATE, k] = noise.table[RATE, k].real
        memory[_TURNS_A_DAY, k] = speed / TURN
        memory[_SINE_FACTOR, k] = -stiffness / speed if k % 2 else 1 / speed
        for row in range(2 * noise.white.shape[0]):
            memory[_LOADINGS + row, k] = noise.table[U + row, k].real
    return any_overdamped


@inlined
def _transition(memory: Array, gap: float, row: Array, lanes: int) -> None:
    """Write T for a gap, in days, in a row of the factor, as if no term were overdamped."""
    for k in range(0, lanes, 8):
        decay = exp_minus(load8(memory, (_DECAY_RATE, k)) * gap)
        cosine, sine = cos_sin(load8(memory, (_TURNS_A_DAY, k)) * gap)
        store(row, DIAGONAL * lanes + k, decay * cosine)
        store(row, OFF_DIAGONAL * lanes + k, decay * sine * load8(memory, (_SINE_FACTOR, k)))


@helper
def _overdamped_transition(table: Array, gap: float, row: Array, lanes: int) -> None:
    """Replace the entries of T that belong to overdamped terms."""
    for k in range(0, lanes, 2):
        stiffness = table[STIFFNESS, k].real
        if stiffness < 0:
            cosine, sine = overdamped(table[RATE, k].real, stiffness, gap)
            row[DIAGONAL * lanes + k] = row[DIAGONAL * lanes + k + 1] = cosine
            row[OFF_DIAGONAL * lanes + k] = sine
            row[OFF_DIAGONAL * lanes + k + 1] = -stiffness * sine


@helper
def _shear(vectors: Array, matrix: Array, gap: float) -> None:
    """Let a cubic kernel's third state feed the first two, in `vectors` and on both sides of S.

    This is the part of T that is not within pairs, and it is applied first.
    """
    for rows in (vectors, matrix):
        for k in range(rows.shape[0]):
            rows[k, 0] -= 0.5 * gap * gap * rows[k, 2]
            rows[k, 1] += gap * rows[k, 2]
    for k in range(matrix.shape[1]):
        matrix[0, k] -= 0.5 * gap * gap * matrix[2, k]
        matrix[1, k] += gap * matrix[2, k]


@inlined
def _carry(matrix: Array, k: int, row: Array, last_p: Array, weight: float, u: Array) -> Lanes:
    """Do S <- T (S + w p p^T) T^T for the eight columns from k. Returns their part of S u."""
    lanes = np.uint64(u.size)
    diagonal = load8(row, k)
    off_diagonal = load8(row, u.size + k)
    weighted_p = load8(last_p, k) * weight
    even = fill8(0.0)
    odd = fill8(0.0)
    for pair in range(matrix.shape[0] // 2):
        j, n = np.uint64(2 * pair), np.uint64(2 * pair + 1)
        upper = load8(matrix, (j, k)) + weighted_p * last_p[j]
        lower = load8(matrix, (n, k)) + weighted_p * last_p[n]
        # T from the left mixes these two rows, and T^T from the right mixes neighbouring lanes.
        upper, lower = (
            upper * row[j] + lower * row[lanes + j],
            lower * row[n] + upper * row[lanes + n],
        )
        upper = upper * diagonal + swap_pairs(upper) * off_diagonal
        lower = lower * diagonal + swap_pairs(lower) * off_diagonal
        store(matrix, (j, k), upper)
        store(matrix, (n, k), lower)
        even = even + upper * u[j]
        odd = odd + lower * u[n]
    return even + odd


@inlined
def _factor(noise: Covariance) -> float:
    """Run the module's recursion over all points. Returns r^T V^-1 r, or NaN if V is indefinite."""
    lanes = noise.table.shape[1]
    matrix_row = _LOADINGS + 2 * noise.white.shape[0]
    memory = noise.scratch[: lanes * (matrix_row + lanes)].reshape(matrix_row + lanes, lanes)
    any_overdamped = _prepare(noise, lanes, memory)
    cubic = noise.processes[0, CUBIC]
    mean = memory[_STATE_MEAN]
    last_p = memory[_PREVIOUS_P]
    matrix = memory[matrix_row : matrix_row + state_count(noise)]
    previous_time = noise.time[noise.chain[0, POINT]]
    weight = 0.0
    weighted_innovation = 0.0
    chi_squared = 0.0
    for link in range(noise.chain.shape[0]):
        point = noise.chain[link, POINT]
        dataset = noise.chain[link, DATASET]
        gap = noise.time[point] - previous_time
        previous_time = noise.time[point]
        row = noise.factor[link]
        _transition(memory, gap, row, lanes)
        if any_overdamped:
            _overdamped_transition(noise.table, gap, row, lanes)
        if cubic:
            row[4 * lanes + SHEAR] = gap
            _shear(memory[_STATE_MEAN : _PREVIOUS_P + 1], matrix, gap)
        u = memory[_LOADINGS + 2 * dataset]
        u_dot_p = fill8(0.0)
        u_dot_m = fill8(0.0)
        for k in range(0, lanes, 8):
            p = load8(memory, (_LOADINGS + 1 + 2 * dataset, k)) - _carry(
                matrix, k, row, last_p, weight, u
            )
            moved = load8(mean, k) + load8(last_p, k) * weighted_innovation
            moved = moved * load8(row, k) + swap_pairs(moved) * load8(row, lanes + k)
            store(mean, k, moved)
            store(row, U_PART * lanes + k, load8(u, k))
            store(row, P_PART * lanes + k, p)
            u_dot_p = u_dot_p + p * load8(u, k)
            u_dot_m = u_dot_m + moved * load8(u, k)
        for k in range(0, lanes, 8):
            store(last_p, k, load8(row, P_PART * lanes + k))
        weight = 1 / (white_at(noise, point, dataset) + total(u_dot_p))
        innovation = noise.residual[point] - total(u_dot_m)
        noise.weight[point] = row[4 * lanes + WEIGHT] = weight
        weighted_innovation = innovation * weight
        chi_squared += innovation * weighted_innovation if weight >= 0 else np.nan
    return chi_squared


@kernel
def factorise(noise: Covariance, wanted: int) -> float:
    """Factorise V, add the derivatives that are wanted, and return r^T V^-1 r.

    The chain has all the points in time order.
    """
    chi_squared = _factor(noise)
    if wanted != VALUE and chi_squared < np.inf:
        add_slopes(noise, wanted)
    return chi_squared


@inlined
def _forward(factor: Array, panel: Array, column: int, correlating: bool) -> None:
    """Run the recursion for m on 128 bytes of the panel's columns, with m in its spare rows.

    This applies L^-1 to them, or L if `correlating`.
    """
    links = factor.shape[0]
    lanes = np.uint64(factor.shape[1] // 4 - 2)
    state = panel[links:]
    zero = zeros_like(load_wide(panel, 0))
    for k in range(state.shape[0]):
        store(state, (k, column), zero)
    for link in range(links):
        row = factor[link]
        expected = zero
        off_diagonal = row[lanes:]
        u = row[U_PART * as_int(lanes) :]
        p = row[P_PART * as_int(lanes) :]
        tail = row[4 * as_int(lanes) :]
        gap = tail[SHEAR]
        if gap:
            third = load_wide(state, (2, column))
            store(state, (0, column), load_wide(state, (0, column)) - third * (0.5 * gap * gap))
            store(state, (1, column), load_wide(state, (1, column)) + third * gap)
        for pair in range(state.shape[0] // 2):
            j, n = np.uint64(2 * pair), np.uint64(2 * pair + 1)
            a, b = load_wide(state, (j, column)), load_wide(state, (n, column))
            a, b = a * row[j] + b * off_diagonal[j], b * row[n] + a * off_diagonal[n]
            store(state, (j, column), a)
            store(state, (n, column), b)
            expected += a * u[j] + b * u[n]
        given = load_wide(panel, (link, column))
        innovation = given if correlating else given - expected
        store(panel, (link, column), given + expected if correlating else innovation)
        for k in range(state.shape[0]):
            store(
                state,
                (k, column),
                load_wide(state, (k, column)) + innovation * (p[k] * tail[WEIGHT]),
            )


@kernel
def innovate(factor: Array, panel: Array) -> float:
    """Apply L^-1 to each column of the panel, which turns a series into its innovations."""
    for column in range(0, panel.shape[1], 128 // panel.itemsize):
        _forward(factor, panel, column, False)
    return 0.0


@kernel
def correlate(factor: Array, panel: Array) -> float:
    """Apply L to each column of the panel, which rebuilds a series from its innovations."""
    for column in range(0, panel.shape[1], PANEL_COLUMNS):
        _forward(factor, panel, column, True)
    return 0.0


@kernel
def innovate_transposed(factor: Array, panel: Array) -> float:
    """Apply L^-T to each column of the panel.

    From the last point back, with a state g: y = x - w p . g, and then g <- T^T (g + y u).
    """
    links = factor.shape[0]
    lanes = factor.shape[1] // 4 - 2
    state = panel[links:]
    for column in range(0, panel.shape[1], PANEL_COLUMNS):
        for k in range(state.shape[0]):
            store(state, (k, column), fill16(0.0))
        for link in range(links - 1, -1, -1):
            row = factor[link]
            value = load16(panel, (link, column))
            for k in range(state.shape[0]):
                value -= load16(state, (k, column)) * (
                    row[P_PART * lanes + k] * row[4 * lanes + WEIGHT]
                )
            store(panel, (link, column), value)
            for k in range(0, state.shape[0], 2):
                a = load16(state, (k, column)) + value * row[U_PART * lanes + k]
                b = load16(state, (k + 1, column)) + value * row[U_PART * lanes + k + 1]
                store(state, (k, column), a * row[k] + b * row[lanes + k + 1])
                store(state, (k + 1, column), b * row[k + 1] + a * row[lanes + k])
            gap = row[4 * lanes + SHEAR]
            if gap:
                fed = (load16(state, (1, column)) - load16(state, (0, column)) * (0.5 * gap)) * gap
                store(state, (2, column), load16(state, (2, column)) + fed)
    return 0.0


@helper
def _carry_back(matrix: Array, row: Array) -> None:
    """Replace the matrix by (T^T matrix)^T. Two calls turn a symmetric G into T^T G T."""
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
    """Put the diagonal of V^-1 in `out`.

    V^-1 is the covariance of what `innovate_transposed` makes of independent noise whose variances
    are the weights. So this follows the covariance G of that function's state g, and each entry is
    w + w^2 p^T G p.
    """
    lanes = factor.shape[1] // 4 - 2
    state_covariance = np.zeros((lanes, lanes))
    cross_covariance = np.zeros(lanes)
    for link in range(factor.shape[0] - 1, -1, -1):
        row = factor[link]
        w = weight[link]
        u = row[U_PART * lanes :]
        p = row[P_PART * lanes :]
        out[link] = w
        for j in range(lanes):
            cross_covariance[j] = 0.0
            for k in range(0, lanes, 8):
                cross_covariance[j] += w * total(load8(state_covariance, (j, k)) * load8(p, k))
            out[link] += w * p[j] * cross_covariance[j]
        for j in range(lanes):
            for k in range(0, lanes, 8):
                change = (
                    load8(u, k) * (out[link] * u[j] - cross_covariance[j])
                    - load8(cross_covariance, k) * u[j]
                )
                store(state_covariance, (j, k), load8(state_covariance, (j, k)) + change)
        _carry_back(state_covariance, row)
        _carry_back(state_covariance, row)
    return 0.0
