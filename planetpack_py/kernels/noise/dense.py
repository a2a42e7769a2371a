"""The solver for a kernel that is no sum of oscillators, from the whole matrix.

It serves kernels k(t) = exp(-phi), with phi = c |t| + a t^2 / 2 + b (1 - cos(nu t)). An
exponential's term reads the same here as it does among oscillators, so red noise adds to them.

Points in time order make the matrix a band, since phi grows with t. The information is the average
of the observed and the expected, (dV alpha)^T V^-1 (dV alpha) / 2 with alpha = V^-1 r: Gilmour,
Thompson & Cullis (1995, Biometrics 51, 1440).
"""

import math
from typing import NamedTuple

import numpy as np

from planetpack_py.kernels.jit import dual
from planetpack_py.kernels.jit.arrays import aligned_zeros
from planetpack_py.kernels.jit.decorators import Array, allocating, as_int, helper, inlined, kernel
from planetpack_py.kernels.jit.elementary import TURN, cos_sin, exp_minus
from planetpack_py.kernels.jit.lanes import (
    Lanes,
    fill8,
    load8,
    load16,
    load_wide,
    magnitude,
    store,
    total,
)
from planetpack_py.kernels.noise.covariance import (
    BLOCK_COLUMNS,
    DATASET,
    END_SLOT,
    FIRST_SLOT,
    FISHER,
    POINT,
    SLOPE,
    VALUE,
    Covariance,
)
from planetpack_py.kernels.noise.oscillators import (
    LEVEL,
    RATE,
    RISE,
    STIFFNESS,
    loading,
    write_terms,
)
from planetpack_py.kernels.noise.triangular import (
    END,
    FIRST,
    INVERSE,
    ROWS,
    TAIL,
    TILE,
    decompose,
    invert,
    solve_lower,
    solve_upper,
    unwhiten_vector,
    whiten_vector,
)
from planetpack_py.kernels.noise.white import white_at, white_slope_at

_NOTHING = 48.0  # a phi at which the kernel and its derivatives are under a double's last bit
# The vectors at the start of the scratch space, in the chain's order. Each of the three loadings
# has its derivative three rows on. Then come dV alpha for each slot, and V^-1.
_TIME, _COS, _SIN, _LEFT, _RIGHT, _SLOPE = range(6)
_SPOILT, _WHITENED, _ALPHA, _PRODUCTS = range(9, 13)


class _Exponent(NamedTuple):
    rate: float
    curvature: float
    contrast: float
    frequency: float


def sizes(points: int, datasets: int, pairs: int, varied: int) -> tuple[int, int, int]:
    """The factor's columns, the scratch space, and a block's spare rows."""
    width = -(-points // TILE) * TILE + TAIL
    return width, width * (_PRODUCTS + varied + (points if varied else 0)), 0


@inlined
def _exponent(noise: Covariance, process: int, nudge: int) -> tuple[_Exponent, _Exponent]:
    """Its coefficients, and their derivatives by the slot `nudge`."""
    write_terms(noise, process, nudge, noise.table)
    row = noise.table[0]
    c, a, b, nu = row[RATE], row[RISE], row[LEVEL], row[STIFFNESS]
    nu = dual.sqrt(nu) if nu.real else 0j
    scale = 1 / dual.STEP
    return _Exponent(c.real, a.real, b.real, nu.real), _Exponent(
        c.imag * scale, a.imag * scale, b.imag * scale, nu.imag * scale
    )


@helper
def _load(noise: Covariance, process: int, nudge: int, frequency: float, vectors: Array) -> bool:
    """Each point's phase and loadings. Returns whether any sees the process's derivative."""
    for k in range(0, vectors.shape[1], 8):
        cosine, sine = cos_sin(load8(vectors, (_TIME, k)) * (frequency / TURN))
        store(vectors, (_COS, k), cosine)
        store(vectors, (_SIN, k), sine)
    sloped = False
    for link in range(noise.chain.shape[0]):
        dataset = noise.chain[link, DATASET]
        sloped |= noise.loadings[process, dataset, SLOPE] >= 0
        for k, value in enumerate(loading(noise, process, dataset, nudge)):
            vectors[_LEFT + k, link] = value.real
            vectors[_LEFT + 3 + k, link] = value.imag * (1 / dual.STEP)
    return sloped


@inlined
def _envelope(noise: Covariance, time: Array) -> None:
    reach, factor, count = 0.0, noise.factor, noise.chain.shape[0]
    for process in range(noise.processes.shape[0]):
        (c, a, _, _), _ = _exponent(noise, process, as_int(-1))
        reach = max(reach, 2 * _NOTHING / (c + math.sqrt(c * c + 2 * a * _NOTHING)))
    end = first = 0
    for top in range(0, count, ROWS):
        bottom = min(top + ROWS, count)
        while end < bottom or (end < count and time[end] - time[bottom - 1] < reach):
            end += TILE
        for row in range(top, bottom):
            factor[row, END] = end
        while factor[first, END] <= top:
            first += ROWS
        for row in range(top, bottom):
            factor[row, FIRST] = first


@inlined
def _lags(vectors: Array, i: int, j: int) -> tuple[Lanes, Lanes, Lanes]:
    """t, cos(nu t) and sin(nu t), from point i to eight points."""
    cosine, sine = load8(vectors, (_COS, j)), load8(vectors, (_SIN, j))
    return (
        load8(vectors, (_TIME, j)) - vectors[_TIME, i],
        cosine * vectors[_COS, i] + sine * vectors[_SIN, i],
        sine * vectors[_COS, i] - cosine * vectors[_SIN, i],
    )


@inlined
def _phi(form: _Exponent, t: Lanes, cosine: Lanes) -> Lanes:
    lag = magnitude(t)
    return (lag * (0.5 * form.curvature) + form.rate) * lag + (1.0 - cosine) * form.contrast


@inlined
def _phi_slopes(form: _Exponent, t: Lanes, cosine: Lanes, sine: Lanes) -> tuple[Lanes, Lanes]:
    """The first two derivatives by t. A kernel that has them has no rate."""
    _, a, b, nu = form
    return t * a + sine * (b * nu), cosine * (b * nu * nu) + a


@inlined
def _entries(form: _Exponent, vectors: Array, i: int, j: int, sloped: bool) -> Lanes:
    """The covariance of A G + B G' at point i and at eight others."""
    t, cosine, sine = _lags(vectors, i, j)
    right, left = load8(vectors, (_RIGHT, j)), vectors[_LEFT, i]
    factor = right * left
    if sloped:
        first, second = _phi_slopes(form, t, cosine, sine)
        own, theirs = vectors[_SLOPE, i], load8(vectors, (_SLOPE, j))
        factor += (right * own - theirs * left) * first + theirs * own * (second - first * first)
    return factor * exp_minus(_phi(form, t, cosine))


@inlined
def _changes(
    form: _Exponent, change: _Exponent, vectors: Array, i: int, j: int, sloped: bool
) -> Lanes:
    """The derivative of `_entries`."""
    t, cosine, sine = _lags(vectors, i, j)
    (_, _, b, nu), (_, da, db, dnu) = form, change
    right, left = load8(vectors, (_RIGHT, j)), vectors[_LEFT, i]
    d_right, d_left = load8(vectors, (_RIGHT + 3, j)), vectors[_LEFT + 3, i]
    factor, d_factor = right * left, d_right * left + right * d_left
    if sloped:
        first, second = _phi_slopes(form, t, cosine, sine)
        d_first = t * da + sine * (db * nu + b * dnu) + t * cosine * (b * nu * dnu)
        d_second = cosine * (nu * (db * nu + 2 * b * dnu)) - t * sine * (b * nu * nu * dnu) + da
        own, theirs = vectors[_SLOPE, i], load8(vectors, (_SLOPE, j))
        d_own, d_theirs = vectors[_SLOPE + 3, i], load8(vectors, (_SLOPE + 3, j))
        mixed, both, bend = right * own - theirs * left, theirs * own, second - first * first
        d_mixed = d_right * own + right * d_own - d_theirs * left - theirs * d_left
        factor += mixed * first + both * bend
        d_factor += d_mixed * first + mixed * d_first + (d_theirs * own + theirs * d_own) * bend
        d_factor += both * (d_second - 2.0 * first * d_first)
    d_phi = _phi(change, t, cosine) + t * sine * (b * dnu)
    return (d_factor - factor * d_phi) * exp_minus(_phi(form, t, cosine))


@inlined
def _fill(noise: Covariance, vectors: Array) -> None:
    factor, count = noise.factor, noise.chain.shape[0]
    for process in range(noise.processes.shape[0]):
        form, _ = _exponent(noise, process, as_int(-1))
        sloped = _load(noise, process, as_int(-1), form.frequency, vectors)
        for i in range(np.uint64(count)):
            top = as_int(i) // ROWS * ROWS
            if top % TILE:
                store(factor, (i, top - ROWS), fill8(0.0))
            for j in range(top, int(factor[i, END]), 8):
                entries = _entries(form, vectors, i, j, sloped)
                store(factor, (i, j), entries + load8(factor, (i, j)) if process else entries)
    for link in range(count):
        factor[link, link] += white_at(noise, noise.chain[link, POINT], noise.chain[link, DATASET])


@inlined
def _process_trace(noise: Covariance, slot: int, vectors: Array, inverse: Array) -> float:
    """tr(V^-1 dV), with dV alpha left in the spoilt vector."""
    process = 0
    while slot >= noise.processes[process, END_SLOT]:
        process += 1
    form, change = _exponent(noise, process, slot)
    sloped, trace = _load(noise, process, slot, form.frequency, vectors), fill8(0.0)
    product, alpha = vectors[_SPOILT], vectors[_ALPHA]
    for i in range(np.uint64(noise.chain.shape[0])):
        top, along = as_int(i) // ROWS * ROWS, fill8(0.0)
        for j in range(top, int(noise.factor[i, END]), 8):
            entries = _changes(form, change, vectors, i, j, sloped)
            along += entries * load8(alpha, j)
            trace += entries * load8(inverse, (i, j)) * (1.0 if j == top else 2.0)
            if j > top:
                store(product, j, load8(product, j) + entries * alpha[i])
        product[i] += total(along)
    return total(trace)


@inlined
def _white_trace(noise: Covariance, dataset: int, vectors: Array, inverse: Array) -> float:
    trace = 0.0
    for link in range(noise.chain.shape[0]):
        if noise.chain[link, DATASET] == dataset:
            slope = white_slope_at(noise, noise.chain[link, POINT], dataset)
            vectors[_SPOILT, link] = slope * vectors[_ALPHA, link]
            trace += slope * inverse[link, link]
    return trace


@inlined
def _dot(one: Array, other: Array) -> float:
    result = fill8(0.0)
    for k in range(0, one.size, 8):
        result += load8(one, k) * load8(other, k)
    return total(result)


@helper
def _add_slopes(noise: Covariance, wanted: int, vectors: Array) -> None:
    varied, inverse = noise.varied, vectors[_PRODUCTS + noise.varied.size :]
    unwhiten_vector(noise.factor, vectors[_WHITENED], vectors[_ALPHA])
    invert(noise.factor, inverse)
    for a in range(varied.size):
        slot = varied[a]
        for k in range(0, vectors.shape[1], 8):
            store(vectors, (_SPOILT, k), fill8(0.0))
        if slot < noise.processes[0, FIRST_SLOT]:
            trace = _white_trace(noise, slot - noise.first, vectors, inverse)
        else:
            trace = _process_trace(noise, slot, vectors, inverse)
        misfit = 0.0
        for link in range(noise.chain.shape[0]):
            gamma = noise.gammas[noise.chain[link, DATASET]]
            misfit += vectors[_SPOILT, link] * vectors[_ALPHA, link] / gamma
        noise.gradient[slot] = 0.5 * (misfit - trace)
        if wanted == FISHER:
            whiten_vector(noise.factor, vectors[_SPOILT], vectors[_PRODUCTS + a])
            for b in range(a + 1):
                noise.fisher[slot, varied[b]] = 0.5 * _dot(
                    vectors[_PRODUCTS + a], vectors[_PRODUCTS + b]
                )


@kernel
def factorise(noise: Covariance, wanted: int) -> float:
    """The chain has all the points in time order."""
    factor, chain = noise.factor, noise.chain
    vectors = noise.scratch.reshape(noise.scratch.size // factor.shape[1], factor.shape[1])
    for link in range(chain.shape[0]):
        point = chain[link, POINT]
        vectors[_TIME, link], vectors[_SPOILT, link] = noise.time[point], noise.residual[point]
    _envelope(noise, vectors[_TIME])
    _fill(noise, vectors)
    if not decompose(factor):
        return np.nan
    for link in range(chain.shape[0]):
        noise.weight[chain[link, POINT]] = factor[link, INVERSE] ** 2
    whiten_vector(factor, vectors[_SPOILT], vectors[_WHITENED])
    if wanted != VALUE and noise.varied.size:
        _add_slopes(noise, wanted, vectors)
    return _dot(vectors[_WHITENED], vectors[_WHITENED])


@inlined
def _scale(factor: Array, block: Array, column: int) -> None:
    """By U's diagonal, which is the innovations' scatter."""
    for link in range(factor.shape[0]):
        store(block, (link, column), load_wide(block, (link, column)) * factor[link, link])


@kernel
def innovate(factor: Array, block: Array) -> float:
    for column in range(0, block.shape[1], 128 // block.itemsize):
        solve_lower(factor, block, column)
        _scale(factor, block, column)
    return 0.0


@kernel
def innovate_transposed(factor: Array, block: Array) -> float:
    for column in range(0, block.shape[1], BLOCK_COLUMNS):
        _scale(factor, block, column)
        solve_upper(factor, block, column)
    return 0.0


@kernel
def correlate(factor: Array, block: Array) -> float:
    for column in range(0, block.shape[1], BLOCK_COLUMNS):
        for link in range(factor.shape[0] - 1, -1, -1):
            value = load16(block, (link, column))
            for k in range(int(factor[link, FIRST]), link):
                value += load16(block, (k, column)) * (factor[k, link] * factor[k, INVERSE])
            store(block, (link, column), value)
    return 0.0


@allocating
def inverse_diagonal(factor: Array, weight: Array, out: Array) -> float:
    inverse = aligned_zeros(factor.shape[0], factor.shape[1])
    invert(factor, inverse)
    for link in range(out.size):
        out[link] = inverse[link, link]
    return 0.0
