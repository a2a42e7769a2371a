"""The gradient and information of the state-space solver's parameters, in forward mode.

The recursion of state_space.py runs again, in its symbols, on jets. A jet is a number together with
its first derivatives: here a SIMD vector with the value in lane 0 and seven derivatives in the
other lanes. More than seven parameters take several sweeps over the points.

The information is that of the innovations z and their variances d as they were observed, sum(dz dz
/ d + dd dd / (2 d^2)), whose expectation is the Fisher matrix.
"""

import math

import numpy as np

from planetpack_py.kernels.jit import dual
from planetpack_py.kernels.jit.decorators import Array, as_index, helper, inlined
from planetpack_py.kernels.jit.lanes import Lanes, fill8, lane, load8, store
from planetpack_py.kernels.noise.covariance import CUBIC, DATASET, FISHER, POINT, Covariance
from planetpack_py.kernels.noise.oscillators import (
    DIAGONAL,
    OFF_DIAGONAL,
    RATE,
    STIFFNESS,
    U,
    state_count,
    stiffness_slope,
    tabulate,
)
from planetpack_py.kernels.noise.white import white_at, white_slope_at

_SLOPES = 7  # the derivatives in one jet
_SLOPE_MASK = np.array([0.0, *[1.0] * _SLOPES])
_VALUE_MASK = 1 - _SLOPE_MASK
_UNIT_LANES = np.eye(8)  # row k has a one in lane k
# `jets` is (rows, states, 8). Its first rows are factors of many products: T's two parts, the last
# point's p, and u. Each is kept again _SLOPES_ONLY rows further on, with its value set to zero.
_DIAGONAL, _OFF_DIAGONAL, _LAST_P, _U = range(4)
_SLOPES_ONLY = 4
# Then come this point's p, the mean m, the matrix S, and a copy of noise.table.
_NEXT_P, _MEAN, _MATRIX = range(8, 11)


def slope_scratch(points: int, datasets: int, states: int, varied: int) -> int:
    """The number of doubles of scratch space that `add_slopes` needs."""
    rows = states + _MATRIX + U + 2 * datasets
    sweeps = -(-varied // _SLOPES)
    return 8 * (states * rows + 2 * points * sweeps)


@inlined
def _times(a: Lanes, b: Lanes) -> Lanes:
    """The product of two jets, by the product rule."""
    return a * lane(b, 0) + b * load8(_SLOPE_MASK, 0) * lane(a, 0)


@inlined
def _jet(jets: Array, row: int, k: int) -> Lanes:
    return load8(jets, (row, k, 0))


@inlined
def _store_factor(jets: Array, row: int, k: int, jet: Lanes) -> None:
    """Store a jet in one of the first four rows, in both the forms that `_times_stored` reads."""
    store(jets, (row, k, 0), jet)
    store(jets, (row + _SLOPES_ONLY, k, 0), jet * load8(_SLOPE_MASK, 0))


@inlined
def _times_stored(jet: Lanes, jets: Array, row: int, k: int) -> Lanes:
    """The product of a jet with one from `_store_factor`, which needs no shuffle and no mask."""
    return jet * jets[row, k, 0] + _jet(jets, row + _SLOPES_ONLY, k) * lane(jet, 0)


@helper
def _start(noise: Covariance, slots: Array, jets: Array) -> None:
    """Zero the jets, and copy in noise.table with its derivatives by these slots."""
    for offset in range(0, jets.size, 8):
        store(jets, offset, fill8(0.0))
    states = jets.shape[1]
    for index in range(slots.size):
        tabulate(noise, slots[index])
        for row in range(U + 2 * noise.white.shape[0]):
            for k in range(states):
                entry = noise.table[row, k]
                jet = jets[_MATRIX + states + row, k]
                jet[0] = entry.real
                jet[index + 1] = entry.imag / dual.STEP


@inlined
def _transition(jets: Array, row: Array, gap: float) -> None:
    """Store the jets of T for a gap, taking its values from that point's row of the factor."""
    states = jets.shape[1]
    lanes = row.size // 4 - 2
    slopes = load8(_SLOPE_MASK, 0)
    value = load8(_VALUE_MASK, 0)
    for k in range(0, states, 2):
        cosine, sine = row[DIAGONAL * lanes + k], row[OFF_DIAGONAL * lanes + k]
        stiffness = _jet(jets, _MATRIX + states + STIFFNESS, k)
        damped = value - _jet(jets, _MATRIX + states + RATE, k) * slopes * gap
        change = stiffness_slope(lane(stiffness, 0), gap, cosine, sine)
        off_diagonal = damped * sine + stiffness * slopes * change
        _store_factor(jets, _DIAGONAL, k, damped * cosine - stiffness * slopes * (0.5 * gap * sine))
        _store_factor(jets, _OFF_DIAGONAL, k, off_diagonal)
        _store_factor(jets, _OFF_DIAGONAL, k + 1, 0.0 - _times(stiffness, off_diagonal))


@inlined
def _apply_transition(jets: Array, k: int, n: int, a: Lanes, b: Lanes) -> tuple[Lanes, Lanes]:
    """T times the jets (a, b) of the pair of states k and n."""
    diagonal = jets[_DIAGONAL, k, 0]
    d_diagonal = _jet(jets, _DIAGONAL + _SLOPES_ONLY, k)
    a_value = lane(a, 0)
    b_value = lane(b, 0)
    upper = a * diagonal + d_diagonal * a_value + b * jets[_OFF_DIAGONAL, k, 0]
    lower = b * diagonal + d_diagonal * b_value + a * jets[_OFF_DIAGONAL, n, 0]
    upper = upper + _jet(jets, _OFF_DIAGONAL + _SLOPES_ONLY, k) * b_value
    lower = lower + _jet(jets, _OFF_DIAGONAL + _SLOPES_ONLY, n) * a_value
    return upper, lower


@helper
def _shear(jets: Array, gap: float) -> None:
    """Apply a cubic kernel's shear to p, m and S, as `state_space._shear` does to their values.

    Only the 2 x 2 tiles of S on and under its diagonal are kept up to date.
    """
    states = jets.shape[1]
    matrix = jets[_MATRIX:]
    for j in range(2, states):
        for k in range(j):
            store(matrix, (k, j, 0), _jet(matrix, j, k))
    third = _jet(jets, _LAST_P, 2)
    _store_factor(jets, _LAST_P, 0, _jet(jets, _LAST_P, 0) - third * (0.5 * gap * gap))
    _store_factor(jets, _LAST_P, 1, _jet(jets, _LAST_P, 1) + third * gap)
    for row in range(_MEAN, _MATRIX + states):
        third = _jet(jets, row, 2)
        store(jets, (row, 0, 0), _jet(jets, row, 0) - third * (0.5 * gap * gap))
        store(jets, (row, 1, 0), _jet(jets, row, 1) + third * gap)
    for k in range(2):
        third = _jet(matrix, 2, k)
        store(matrix, (0, k, 0), _jet(matrix, 0, k) - third * (0.5 * gap * gap))
        store(matrix, (1, k, 0), _jet(matrix, 1, k) + third * gap)


@inlined
def _subtract_from_p(jets: Array, k: int, amount: Lanes) -> None:
    store(jets, (_NEXT_P, k, 0), _jet(jets, _NEXT_P, k) - amount)


@inlined
def _carry(jets: Array, weight: Lanes) -> None:
    """Do S <- T (S + w p p^T) T^T in tiles of 2 x 2, and subtract S u from this point's p."""
    matrix = jets[_MATRIX:]
    for row in range(jets.shape[1] // 2):
        j, m = as_index(2 * row), as_index(2 * row + 1)
        upper = _times_stored(weight, jets, _LAST_P, j)
        lower = _times_stored(weight, jets, _LAST_P, m)
        above = below = fill8(0.0)
        for column in range(row + 1):
            k, n = as_index(2 * column), as_index(2 * column + 1)
            # The tile is [[a, b], [c, d]].
            a = _jet(matrix, j, k) + _times_stored(upper, jets, _LAST_P, k)
            b = _jet(matrix, j, n) + _times_stored(upper, jets, _LAST_P, n)
            c = _jet(matrix, m, k) + _times_stored(lower, jets, _LAST_P, k)
            d = _jet(matrix, m, n) + _times_stored(lower, jets, _LAST_P, n)
            a, c = _apply_transition(jets, j, m, a, c)
            b, d = _apply_transition(jets, j, m, b, d)
            a, b = _apply_transition(jets, k, n, a, b)
            c, d = _apply_transition(jets, k, n, c, d)
            store(matrix, (j, k, 0), a)
            store(matrix, (j, n, 0), b)
            store(matrix, (m, k, 0), c)
            store(matrix, (m, n, 0), d)
            above += _times_stored(a, jets, _U, k) + _times_stored(b, jets, _U, n)
            below += _times_stored(c, jets, _U, k) + _times_stored(d, jets, _U, n)
            if column < row:
                _subtract_from_p(
                    jets, k, _times_stored(a, jets, _U, j) + _times_stored(c, jets, _U, m)
                )
                _subtract_from_p(
                    jets, n, _times_stored(b, jets, _U, j) + _times_stored(d, jets, _U, m)
                )
        _subtract_from_p(jets, j, above)
        _subtract_from_p(jets, m, below)


@inlined
def _sweep(noise: Covariance, slots: Array, jets: Array, out: Array) -> None:
    """Run the recursion once, and fill in the gradient for up to seven slots.

    `out` (links, 2, 8) gets each point's jets z / sqrt(d) and d / (sqrt(2) d), with the divisors
    taken as constants. The products of their derivatives sum to the information.
    """
    _start(noise, slots, jets)
    states = jets.shape[1]
    previous_time = noise.time[noise.chain[0, POINT]]
    weight = weighted_innovation = loglik = fill8(0.0)
    for link in range(noise.chain.shape[0]):
        point = noise.chain[link, POINT]
        dataset = noise.chain[link, DATASET]
        gap = noise.time[point] - previous_time
        previous_time = noise.time[point]
        u_row = _MATRIX + states + U + 2 * dataset
        _transition(jets, noise.factor[link], gap)
        if noise.processes[0, CUBIC]:
            _shear(jets, gap)
        for k in range(as_index(states)):
            _store_factor(jets, _U, k, _jet(jets, u_row, k))
            store(jets, (_NEXT_P, k, 0), _jet(jets, u_row + 1, k))
        _carry(jets, weight)
        variance = load8(_VALUE_MASK, 0) * white_at(noise, point, dataset)
        for index in range(slots.size):
            if slots[index] == noise.first + dataset:
                variance += load8(_UNIT_LANES, (index + 1, 0)) * white_slope_at(
                    noise, point, dataset
                )
        innovation = load8(_VALUE_MASK, 0) * noise.residual[point]
        for pair in range(states // 2):
            k, n = as_index(2 * pair), as_index(2 * pair + 1)
            a, b = (
                _jet(jets, _MEAN, k) + _times_stored(weighted_innovation, jets, _LAST_P, k),
                _jet(jets, _MEAN, n) + _times_stored(weighted_innovation, jets, _LAST_P, n),
            )
            a, b = _apply_transition(jets, k, n, a, b)
            store(jets, (_MEAN, k, 0), a)
            store(jets, (_MEAN, n, 0), b)
            innovation -= _times_stored(a, jets, _U, k) + _times_stored(b, jets, _U, n)
        for k in range(as_index(states)):
            variance += _times_stored(_jet(jets, _NEXT_P, k), jets, _U, k)
            _store_factor(jets, _LAST_P, k, _jet(jets, _NEXT_P, k))
        # With the factor's own weight, nothing would correct this recursion's rounding, which then
        # grows from point to point where the process is far above the white noise.
        w = 1 / lane(variance, 0)
        weight = (load8(_VALUE_MASK, 0) - variance * load8(_SLOPE_MASK, 0) * w) * w
        weighted_innovation = _times(innovation, weight)
        loglik -= variance * (0.5 * w) + _times(innovation, weighted_innovation) * (
            0.5 / noise.gammas[dataset]
        )
        store(out, (link, 0, 0), innovation * math.sqrt(w))
        store(out, (link, 1, 0), variance * (w * math.sqrt(0.5)))
    for index in range(slots.size):
        noise.gradient[slots[index]] = lane(loglik, index + 1)


@helper
def add_slopes(noise: Covariance, wanted: int) -> None:
    """Fill in the gradient of the varied slots, and if wanted their lower triangle of `fisher`.

    The factor and the weights must already be those of noise.theta.
    """
    states = state_count(noise)
    links = noise.chain.shape[0]
    varied = noise.varied
    rows = _MATRIX + states + U + 2 * noise.white.shape[0]
    sweeps = -(-varied.size // _SLOPES)
    used = 8 * rows * states
    jets = noise.scratch[:used].reshape(rows, states, 8)
    slopes = noise.scratch[used : used + 16 * sweeps * links].reshape(sweeps, links, 2, 8)
    for sweep in range(sweeps):
        _sweep(noise, varied[_SLOPES * sweep : _SLOPES * (sweep + 1)], jets, slopes[sweep])
    if wanted != FISHER:
        return
    for a in range(varied.size):
        sweep_of_a = slopes[a // _SLOPES]
        lane_of_a = a % _SLOPES + 1
        for sweep in range(a // _SLOPES + 1):
            sums = fill8(0.0)
            sweep_of_b = slopes[sweep]
            for link in range(links):
                sums += (
                    _jet(sweep_of_b, link, 0) * sweep_of_a[link, 0, lane_of_a]
                    + _jet(sweep_of_b, link, 1) * sweep_of_a[link, 1, lane_of_a]
                )
            for b in range(_SLOPES * sweep, min(_SLOPES * (sweep + 1), a + 1)):
                noise.fisher[varied[a], varied[b]] = lane(sums, b % _SLOPES + 1)
