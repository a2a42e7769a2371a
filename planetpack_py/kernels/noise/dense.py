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
    DATASET,
    END_SLOT,
    FIRST_SLOT,
    FISHER,
    PANEL_COLUMNS,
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
    FIRST_ROW,
    INVERSE,
    ROWS,
    TAIL,
    TILE,
    decompose,
    invert,
    solve_lower,
    solve_lower_vector,
    solve_upper,
    solve_upper_vector,
)
from planetpack_py.kernels.noise.white import white_at, white_slope_at

# A phi at which the kernel and its derivatives are under a double's last bit.
_NEGLIGIBLE_PHI = 48.0
# The rows of `vectors`, which is the scratch space, in the chain's order: the time, cos(nu t) and
# sin(nu t), and the three results of `oscillators.loading`.
_DAYS, _COS, _SIN, _LEFT, _RIGHT, _SLOPE = range(6)
_DERIVATIVE = 3  # each loading has its derivative this many rows further on
# Then come a vector that solving overwrites, U^-T r and alpha. From _PRODUCTS there is
# U^-T dV alpha for each varied slot, and then the matrix V^-1.
_TEMPORARY, _WHITENED, _ALPHA, _PRODUCTS = range(9, 13)


class _Exponent(NamedTuple):
    """The coefficients of phi, or their derivatives by one parameter."""

    rate: float  # c, in 1/day
    curvature: float  # a, in 1/day^2
    contrast: float  # b
    frequency: float  # nu, in radians a day


def sizes(points: int, datasets: int, pairs: int, varied: int) -> tuple[int, int, int]:
    """The factor's columns, the length of the scratch space, and a panel's spare rows."""
    width = -(-points // TILE) * TILE + TAIL
    return width, width * (_PRODUCTS + varied + (points if varied else 0)), 0


@inlined
def _exponent(noise: Covariance, process: int, by_slot: int) -> tuple[_Exponent, _Exponent]:
    """The coefficients of a Gaussian process's phi, and their derivatives by the slot `by_slot`."""
    write_terms(noise, process, by_slot, noise.table)
    row = noise.table[0]
    c = row[RATE]
    a = row[RISE]
    b = row[LEVEL]
    nu = row[STIFFNESS]
    nu = dual.sqrt(nu) if nu.real else 0j
    scale = 1 / dual.STEP
    values = _Exponent(c.real, a.real, b.real, nu.real)
    slopes = _Exponent(c.imag * scale, a.imag * scale, b.imag * scale, nu.imag * scale)
    return values, slopes


@helper
def _load(noise: Covariance, process: int, by_slot: int, frequency: float, vectors: Array) -> bool:
    """Fill in each point's phase and loadings. Returns whether any point has a loading on G'."""
    for k in range(0, vectors.shape[1], 8):
        cosine, sine = cos_sin(load8(vectors, (_DAYS, k)) * (frequency / TURN))
        store(vectors, (_COS, k), cosine)
        store(vectors, (_SIN, k), sine)
    has_slope = False
    for link in range(noise.chain.shape[0]):
        dataset = noise.chain[link, DATASET]
        has_slope |= noise.loadings[process, dataset, SLOPE] >= 0
        for k, value in enumerate(loading(noise, process, dataset, by_slot)):
            vectors[_LEFT + k, link] = value.real
            vectors[_LEFT + _DERIVATIVE + k, link] = value.imag * (1 / dual.STEP)
    return has_slope


@inlined
def _envelope(noise: Covariance, time: Array) -> None:
    """Write in each row of the factor the band outside which every kernel is negligible."""
    reach = 0.0
    factor = noise.factor
    count = noise.chain.shape[0]
    for process in range(noise.processes.shape[0]):
        (c, a, _, _), _ = _exponent(noise, process, as_int(-1))
        reach = max(reach, 2 * _NEGLIGIBLE_PHI / (c + math.sqrt(c * c + 2 * a * _NEGLIGIBLE_PHI)))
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
            factor[row, FIRST_ROW] = first


@inlined
def _lags(vectors: Array, i: int, j: int) -> tuple[Lanes, Lanes, Lanes]:
    """The lags t from point i to the eight points from j, with cos(nu t) and sin(nu t)."""
    cosine, sine = load8(vectors, (_COS, j)), load8(vectors, (_SIN, j))
    return (
        load8(vectors, (_DAYS, j)) - vectors[_DAYS, i],
        cosine * vectors[_COS, i] + sine * vectors[_SIN, i],
        sine * vectors[_COS, i] - cosine * vectors[_SIN, i],
    )


@inlined
def _phi(exponent: _Exponent, t: Lanes, cosine: Lanes) -> Lanes:
    lag = magnitude(t)
    return (lag * (0.5 * exponent.curvature) + exponent.rate) * lag + (
        1.0 - cosine
    ) * exponent.contrast


@inlined
def _phi_slopes(exponent: _Exponent, t: Lanes, cosine: Lanes, sine: Lanes) -> tuple[Lanes, Lanes]:
    """The first two derivatives of phi by t. A kernel that has them has c = 0."""
    _, a, b, nu = exponent
    return t * a + sine * (b * nu), cosine * (b * nu * nu) + a


@inlined
def _entries(exponent: _Exponent, vectors: Array, i: int, j: int, has_slope: bool) -> Lanes:
    """The covariances of A G + B G' between point i and the eight points from j.

    G is the process, G' is its derivative by time, and A and B are each point's loadings.
    """
    t, cosine, sine = _lags(vectors, i, j)
    right = load8(vectors, (_RIGHT, j))
    left = vectors[_LEFT, i]
    factor = right * left
    if has_slope:
        first, second = _phi_slopes(exponent, t, cosine, sine)
        slope_i = vectors[_SLOPE, i]
        slope_j = load8(vectors, (_SLOPE, j))
        factor += (right * slope_i - slope_j * left) * first + slope_j * slope_i * (
            second - first * first
        )
    return factor * exp_minus(_phi(exponent, t, cosine))


@inlined
def _entry_slopes(
    exponent: _Exponent, d_exponent: _Exponent, vectors: Array, i: int, j: int, has_slope: bool
) -> Lanes:
    """The derivatives of `_entries` by the parameter whose `d_exponent` is given."""
    t, cosine, sine = _lags(vectors, i, j)
    _, _, b, nu = exponent
    _, da, db, dnu = d_exponent
    right = load8(vectors, (_RIGHT, j))
    left = vectors[_LEFT, i]
    d_right = load8(vectors, (_RIGHT + _DERIVATIVE, j))
    d_left = vectors[_LEFT + _DERIVATIVE, i]
    factor = right * left
    d_factor = d_right * left + right * d_left
    if has_slope:
        first, second = _phi_slopes(exponent, t, cosine, sine)
        d_first = t * da + sine * (db * nu + b * dnu) + t * cosine * (b * nu * dnu)
        d_second = cosine * (nu * (db * nu + 2 * b * dnu)) - t * sine * (b * nu * nu * dnu) + da
        slope_i = vectors[_SLOPE, i]
        slope_j = load8(vectors, (_SLOPE, j))
        d_slope_i = vectors[_SLOPE + _DERIVATIVE, i]
        d_slope_j = load8(vectors, (_SLOPE + _DERIVATIVE, j))
        mixed = right * slope_i - slope_j * left
        both = slope_j * slope_i
        bend = second - first * first
        d_mixed = d_right * slope_i + right * d_slope_i - d_slope_j * left - slope_j * d_left
        factor += mixed * first + both * bend
        d_factor += (
            d_mixed * first + mixed * d_first + (d_slope_j * slope_i + slope_j * d_slope_i) * bend
        )
        d_factor += both * (d_second - 2.0 * first * d_first)
    d_phi = _phi(d_exponent, t, cosine) + t * sine * (b * dnu)
    return (d_factor - factor * d_phi) * exp_minus(_phi(exponent, t, cosine))


@inlined
def _fill(noise: Covariance, vectors: Array) -> None:
    """Write the upper part of V, within its envelope, in the factor."""
    factor = noise.factor
    count = noise.chain.shape[0]
    for process in range(noise.processes.shape[0]):
        exponent, _ = _exponent(noise, process, as_int(-1))
        has_slope = _load(noise, process, as_int(-1), exponent.frequency, vectors)
        for i in range(np.uint64(count)):
            top = as_int(i) // ROWS * ROWS
            if top % TILE:
                store(factor, (i, top - ROWS), fill8(0.0))
            for j in range(top, int(factor[i, END]), 8):
                entries = _entries(exponent, vectors, i, j, has_slope)
                store(factor, (i, j), entries + load8(factor, (i, j)) if process else entries)
    for link in range(count):
        factor[link, link] += white_at(noise, noise.chain[link, POINT], noise.chain[link, DATASET])


@inlined
def _process_trace(noise: Covariance, slot: int, vectors: Array, inverse: Array) -> float:
    """Return tr(V^-1 dV) for a process's parameter, and add dV alpha to the temporary vector."""
    process = 0
    while slot >= noise.processes[process, END_SLOT]:
        process += 1
    exponent, d_exponent = _exponent(noise, process, slot)
    has_slope = _load(noise, process, slot, exponent.frequency, vectors)
    trace = fill8(0.0)
    product = vectors[_TEMPORARY]
    alpha = vectors[_ALPHA]
    for i in range(np.uint64(noise.chain.shape[0])):
        top = as_int(i) // ROWS * ROWS
        along = fill8(0.0)
        for j in range(top, int(noise.factor[i, END]), 8):
            entries = _entry_slopes(exponent, d_exponent, vectors, i, j, has_slope)
            along += entries * load8(alpha, j)
            trace += entries * load8(inverse, (i, j)) * (1.0 if j == top else 2.0)
            if j > top:
                store(product, j, load8(product, j) + entries * alpha[i])
        product[i] += total(along)
    return total(trace)


@inlined
def _white_trace(noise: Covariance, dataset: int, vectors: Array, inverse: Array) -> float:
    """Return tr(V^-1 dV) for a dataset's white noise, and put dV alpha in the temporary vector."""
    trace = 0.0
    for link in range(noise.chain.shape[0]):
        if noise.chain[link, DATASET] == dataset:
            slope = white_slope_at(noise, noise.chain[link, POINT], dataset)
            vectors[_TEMPORARY, link] = slope * vectors[_ALPHA, link]
            trace += slope * inverse[link, link]
    return trace


@inlined
def _dot(left: Array, right: Array) -> float:
    result = fill8(0.0)
    for k in range(0, left.size, 8):
        result += load8(left, k) * load8(right, k)
    return total(result)


@helper
def _add_slopes(noise: Covariance, wanted: int, vectors: Array) -> None:
    """Fill in the gradient of the varied slots, and if wanted their lower triangle of `fisher`.

    The gradient is (alpha^T dV alpha / gamma - tr(V^-1 dV)) / 2.
    """
    varied = noise.varied
    inverse = vectors[_PRODUCTS + noise.varied.size :]
    solve_upper_vector(noise.factor, vectors[_WHITENED], vectors[_ALPHA])
    invert(noise.factor, inverse)
    for a in range(varied.size):
        slot = varied[a]
        for k in range(0, vectors.shape[1], 8):
            store(vectors, (_TEMPORARY, k), fill8(0.0))
        if slot < noise.processes[0, FIRST_SLOT]:
            trace = _white_trace(noise, slot - noise.first, vectors, inverse)
        else:
            trace = _process_trace(noise, slot, vectors, inverse)
        misfit = 0.0
        for link in range(noise.chain.shape[0]):
            gamma = noise.gammas[noise.chain[link, DATASET]]
            misfit += vectors[_TEMPORARY, link] * vectors[_ALPHA, link] / gamma
        noise.gradient[slot] = 0.5 * (misfit - trace)
        if wanted == FISHER:
            solve_lower_vector(noise.factor, vectors[_TEMPORARY], vectors[_PRODUCTS + a])
            for b in range(a + 1):
                noise.fisher[slot, varied[b]] = 0.5 * _dot(
                    vectors[_PRODUCTS + a], vectors[_PRODUCTS + b]
                )


@kernel
def factorise(noise: Covariance, wanted: int) -> float:
    """Factorise V, add the derivatives that are wanted, and return r^T V^-1 r.

    The chain has all the points in time order. The result is NaN if V is not positive definite.
    """
    factor = noise.factor
    chain = noise.chain
    vectors = noise.scratch.reshape(noise.scratch.size // factor.shape[1], factor.shape[1])
    for link in range(chain.shape[0]):
        point = chain[link, POINT]
        vectors[_DAYS, link] = noise.time[point]
        vectors[_TEMPORARY, link] = noise.residual[point]
    _envelope(noise, vectors[_DAYS])
    _fill(noise, vectors)
    if not decompose(factor):
        return np.nan
    for link in range(chain.shape[0]):
        noise.weight[chain[link, POINT]] = factor[link, INVERSE] ** 2
    solve_lower_vector(factor, vectors[_TEMPORARY], vectors[_WHITENED])
    if wanted != VALUE and noise.varied.size:
        _add_slopes(noise, wanted, vectors)
    return _dot(vectors[_WHITENED], vectors[_WHITENED])


@inlined
def _scale(factor: Array, panel: Array, column: int) -> None:
    """Multiply the panel's rows by U's diagonal: the innovations' standard deviations."""
    for link in range(factor.shape[0]):
        store(panel, (link, column), load_wide(panel, (link, column)) * factor[link, link])


@kernel
def innovate(factor: Array, panel: Array) -> float:
    """Apply L^-1 = diag(U) U^-T to each column of the panel."""
    for column in range(0, panel.shape[1], 128 // panel.itemsize):
        solve_lower(factor, panel, column)
        _scale(factor, panel, column)
    return 0.0


@kernel
def innovate_transposed(factor: Array, panel: Array) -> float:
    """Apply L^-T = U^-1 diag(U) to each column of the panel."""
    for column in range(0, panel.shape[1], PANEL_COLUMNS):
        _scale(factor, panel, column)
        solve_upper(factor, panel, column)
    return 0.0


@kernel
def correlate(factor: Array, panel: Array) -> float:
    """Apply L = U^T diag(U)^-1 to each column of the panel."""
    for column in range(0, panel.shape[1], PANEL_COLUMNS):
        for link in range(factor.shape[0] - 1, -1, -1):
            value = load16(panel, (link, column))
            for k in range(int(factor[link, FIRST_ROW]), link):
                value += load16(panel, (k, column)) * (factor[k, link] * factor[k, INVERSE])
            store(panel, (link, column), value)
    return 0.0


@allocating
def inverse_diagonal(factor: Array, weight: Array, out: Array) -> float:
    """Put the diagonal of V^-1 in `out`."""
    inverse = aligned_zeros(factor.shape[0], factor.shape[1])
    invert(factor, inverse)
    for link in range(out.size):
        out[link] = inverse[link, link]
    return 0.0
