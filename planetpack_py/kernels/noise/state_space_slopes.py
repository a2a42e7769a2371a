"""The gradient and information of the state-space solver's parameters, in forward mode.

The recursion runs again on jets: vectors with a value in lane 0 and seven derivatives beside it.
The information is that of the innovations z and their variances d as they were observed,
sum(dz dz / d + dd dd / (2 d^2)), whose expectation is the Fisher matrix.
"""

import math

import numpy as np

from planetpack_py.kernels.jit import dual
from planetpack_py.kernels.jit.decorators import Array, as_index, helper, inlined
from planetpack_py.kernels.jit.lanes import Lanes, fill8, lane, load8, store
from planetpack_py.kernels.noise.covariance import CUBIC, DATASET, FISHER, POINT, Covariance
from planetpack_py.kernels.noise.oscillators import (
    OWN,
    PARTNER,
    RATE,
    STIFFNESS,
    U,
    state_count,
    stiffness_slope,
    tabulate,
)
from planetpack_py.kernels.noise.white import white_at, white_slope_at

_SLOPES = 7
_ONLY_SLOPES = np.array([0.0, *[1.0] * _SLOPES])
_ONLY_VALUE, _UNITS = 1 - _ONLY_SLOPES, np.eye(8)


def slope_scratch(points: int, datasets: int, states: int, varied: int) -> int:
    return 8 * (states * (states + _MATRIX + U + 2 * datasets) + 2 * points * -(-varied // _SLOPES))


@inlined
def _times(a: Lanes, b: Lanes) -> Lanes:
    return a * lane(b, 0) + b * load8(_ONLY_SLOPES, 0) * lane(a, 0)


@inlined
def _jet(jets: Array, row: int, k: int) -> Lanes:
    return load8(jets, (row, k, 0))


# Rows of jets, a state wide: the transition, p and u; each of them again without its value; the
# next p and the mean. Then come S and the table.
_OWN, _PARTNER, _LAST, _SEEN = range(4)
_BARE = 4
_NEXT, _MEAN, _MATRIX = range(8, 11)


@inlined
def _keep(jets: Array, row: int, k: int, jet: Lanes) -> None:
    store(jets, (row, k, 0), jet)
    store(jets, (row + _BARE, k, 0), jet * load8(_ONLY_SLOPES, 0))


@inlined
def _by(jet: Lanes, jets: Array, row: int, k: int) -> Lanes:
    """A product with a jet that was kept, which needs no shuffle and no mask."""
    return jet * jets[row, k, 0] + _jet(jets, row + _BARE, k) * lane(jet, 0)


@helper
def _start(noise: Covariance, slots: Array, jets: Array) -> None:
    for offset in range(0, jets.size, 8):
        store(jets, offset, fill8(0.0))
    states = jets.shape[1]
    for index in range(slots.size):
        tabulate(noise, slots[index])
        for row in range(U + 2 * noise.white.shape[0]):
            for k in range(states):
                entry, jet = noise.table[row, k], jets[_MATRIX + states + row, k]
                jet[0], jet[index + 1] = entry.real, entry.imag / dual.STEP


@inlined
def _transition(jets: Array, row: Array, gap: float) -> None:
    states, lanes = jets.shape[1], row.size // 4 - 2
    slopes, value = load8(_ONLY_SLOPES, 0), load8(_ONLY_VALUE, 0)
    for k in range(0, states, 2):
        cosine, sine = row[OWN * lanes + k], row[PARTNER * lanes + k]
        stiffness = _jet(jets, _MATRIX + states + STIFFNESS, k)
        damped = value - _jet(jets, _MATRIX + states + RATE, k) * slopes * gap
        change = stiffness_slope(lane(stiffness, 0), gap, cosine, sine)
        partner = damped * sine + stiffness * slopes * change
        _keep(jets, _OWN, k, damped * cosine - stiffness * slopes * (0.5 * gap * sine))
        _keep(jets, _PARTNER, k, partner)
        _keep(jets, _PARTNER, k + 1, 0.0 - _times(stiffness, partner))


@inlined
def _turn(jets: Array, k: int, n: int, a: Lanes, b: Lanes) -> tuple[Lanes, Lanes]:
    """The transition of the pair of states k and n."""
    own, bare, first, second = jets[_OWN, k, 0], _jet(jets, _OWN + _BARE, k), lane(a, 0), lane(b, 0)
    upper = a * own + bare * first + b * jets[_PARTNER, k, 0]
    lower = b * own + bare * second + a * jets[_PARTNER, n, 0]
    return upper + _jet(jets, _PARTNER + _BARE, k) * second, lower + _jet(
        jets, _PARTNER + _BARE, n
    ) * first


@helper
def _shear(jets: Array, gap: float) -> None:
    """As in the solver. Only the blocks of S on and under its diagonal are kept up to date."""
    states, matrix = jets.shape[1], jets[_MATRIX:]
    for j in range(2, states):
        for k in range(j):
            store(matrix, (k, j, 0), _jet(matrix, j, k))
    third = _jet(jets, _LAST, 2)
    _keep(jets, _LAST, 0, _jet(jets, _LAST, 0) - third * (0.5 * gap * gap))
    _keep(jets, _LAST, 1, _jet(jets, _LAST, 1) + third * gap)
    for row in range(_MEAN, _MATRIX + states):
        third = _jet(jets, row, 2)
        store(jets, (row, 0, 0), _jet(jets, row, 0) - third * (0.5 * gap * gap))
        store(jets, (row, 1, 0), _jet(jets, row, 1) + third * gap)
    for k in range(2):
        third = _jet(matrix, 2, k)
        store(matrix, (0, k, 0), _jet(matrix, 0, k) - third * (0.5 * gap * gap))
        store(matrix, (1, k, 0), _jet(matrix, 1, k) + third * gap)


@inlined
def _take(jets: Array, k: int, amount: Lanes) -> None:
    store(jets, (_NEXT, k, 0), _jet(jets, _NEXT, k) - amount)


@inlined
def _carry(jets: Array, weight: Lanes) -> None:
    """Move S over a gap in blocks of 2 x 2, and take S u from the next p."""
    matrix = jets[_MATRIX:]
    for row in range(jets.shape[1] // 2):
        j, m = as_index(2 * row), as_index(2 * row + 1)
        upper, lower = _by(weight, jets, _LAST, j), _by(weight, jets, _LAST, m)
        above = below = fill8(0.0)
        for column in range(row + 1):
            k, n = as_index(2 * column), as_index(2 * column + 1)
            a, b = (
                _jet(matrix, j, k) + _by(upper, jets, _LAST, k),
                _jet(matrix, j, n) + _by(upper, jets, _LAST, n),
            )
            c, d = (
                _jet(matrix, m, k) + _by(lower, jets, _LAST, k),
                _jet(matrix, m, n) + _by(lower, jets, _LAST, n),
            )
            (a, c), (b, d) = _turn(jets, j, m, a, c), _turn(jets, j, m, b, d)
            (a, b), (c, d) = _turn(jets, k, n, a, b), _turn(jets, k, n, c, d)
            store(matrix, (j, k, 0), a)
            store(matrix, (j, n, 0), b)
            store(matrix, (m, k, 0), c)
            store(matrix, (m, n, 0), d)
            above += _by(a, jets, _SEEN, k) + _by(b, jets, _SEEN, n)
            below += _by(c, jets, _SEEN, k) + _by(d, jets, _SEEN, n)
            if column < row:
                _take(jets, k, _by(a, jets, _SEEN, j) + _by(c, jets, _SEEN, m))
                _take(jets, n, _by(b, jets, _SEEN, j) + _by(d, jets, _SEEN, m))
        _take(jets, j, above)
        _take(jets, m, below)


@inlined
def _sweep(noise: Covariance, slots: Array, jets: Array, out: Array) -> None:
    """out[link] gets dz / sqrt(d) and dd / (sqrt(2) d), and the gradient is added up."""
    _start(noise, slots, jets)
    states, previous = jets.shape[1], noise.time[noise.chain[0, POINT]]
    weight = pull = score = fill8(0.0)
    for link in range(noise.chain.shape[0]):
        point, dataset = noise.chain[link, POINT], noise.chain[link, DATASET]
        gap, previous, seen = (
            noise.time[point] - previous,
            noise.time[point],
            _MATRIX + states + U + 2 * dataset,
        )
        _transition(jets, noise.factor[link], gap)
        if noise.processes[0, CUBIC]:
            _shear(jets, gap)
        for k in range(as_index(states)):
            _keep(jets, _SEEN, k, _jet(jets, seen, k))
            store(jets, (_NEXT, k, 0), _jet(jets, seen + 1, k))
        _carry(jets, weight)
        spread = load8(_ONLY_VALUE, 0) * white_at(noise, point, dataset)
        for index in range(slots.size):
            if slots[index] == noise.first + dataset:
                spread += load8(_UNITS, (index + 1, 0)) * white_slope_at(noise, point, dataset)
        innovation = load8(_ONLY_VALUE, 0) * noise.residual[point]
        for pair in range(states // 2):
            k, n = as_index(2 * pair), as_index(2 * pair + 1)
            a, b = (
                _jet(jets, _MEAN, k) + _by(pull, jets, _LAST, k),
                _jet(jets, _MEAN, n) + _by(pull, jets, _LAST, n),
            )
            a, b = _turn(jets, k, n, a, b)
            store(jets, (_MEAN, k, 0), a)
            store(jets, (_MEAN, n, 0), b)
            innovation -= _by(a, jets, _SEEN, k) + _by(b, jets, _SEEN, n)
        for k in range(as_index(states)):
            spread += _by(_jet(jets, _NEXT, k), jets, _SEEN, k)
            _keep(jets, _LAST, k, _jet(jets, _NEXT, k))
        w = noise.weight[point]
        weight = (load8(_ONLY_VALUE, 0) - spread * load8(_ONLY_SLOPES, 0) * w) * w
        pull = _times(innovation, weight)
        score -= spread * (0.5 * w) + _times(innovation, pull) * (0.5 / noise.gammas[dataset])
        store(out, (link, 0, 0), innovation * math.sqrt(w))
        store(out, (link, 1, 0), spread * (w * math.sqrt(0.5)))
    for index in range(slots.size):
        noise.gradient[slots[index]] = lane(score, index + 1)


@helper
def add_slopes(noise: Covariance, wanted: int) -> None:
    states, links, varied = state_count(noise), noise.chain.shape[0], noise.varied
    rows, sweeps = _MATRIX + states + U + 2 * noise.white.shape[0], -(-varied.size // _SLOPES)
    used = 8 * rows * states
    jets = noise.scratch[:used].reshape(rows, states, 8)
    slopes = noise.scratch[used : used + 16 * sweeps * links].reshape(sweeps, links, 2, 8)
    for sweep in range(sweeps):
        _sweep(noise, varied[_SLOPES * sweep : _SLOPES * (sweep + 1)], jets, slopes[sweep])
    for a in range(varied.size if wanted == FISHER else 0):
        own, place = slopes[a // _SLOPES], a % _SLOPES + 1
        for sweep in range(a // _SLOPES + 1):
            sums, other = fill8(0.0), slopes[sweep]
            for link in range(links):
                sums += (
                    _jet(other, link, 0) * own[link, 0, place]
                    + _jet(other, link, 1) * own[link, 1, place]
                )
            for b in range(_SLOPES * sweep, min(_SLOPES * (sweep + 1), a + 1)):
                noise.fisher[varied[a], varied[b]] = lane(sums, b % _SLOPES + 1)
