"""The power of trial orbits in along-scan positions and velocities, sixteen orbits at a time.

Given its frequency, phase and eccentricity, an orbit is linear in the four Thiele-Innes constants
and in the velocities' K cos(omega) and K sin(omega). Each kind of data has its own least-squares
problem, with the base model projected out.
"""

import math
from typing import NamedTuple

from planetpack_py.kernels.jit.decorators import Array, helper, inlined
from planetpack_py.kernels.jit.lanes import Lanes, fill16, larger, load16, root, store
from planetpack_py.kernels.orbits.kepler import true_anomaly_of_each

LANES = 16
# The rows of a table of trials (TRIAL_ROWS, LANES). The first three are given: the frequency in
# cycles a day, the mean anomaly at time zero in turns, and the eccentricity.
FREQUENCY, PHASE, ECCENTRICITY = range(3)
# Then come the Thiele-Innes constants in mas, and K cos(omega) and K sin(omega) in m/s.
THIELE_A, THIELE_B, THIELE_F, THIELE_G, K_COS, K_SIN = range(3, 9)
# And last the shares of the positions' and the velocities' chi^2 that the orbit leaves.
POSITIONS_LEFT, VELOCITIES_LEFT = range(9, 11)
TRIAL_ROWS = 11
# Of a template's squared length: what is added to it, so that one which the base model nearly spans
# gains nothing from rounding.
_RIDGE = 1e-12
_LEAST_LEFT = 1e-14  # a share of chi^2 that is rounding


class Series(NamedTuple):
    """One kind of data, with its inverse covariance as a diagonal less a sum of products.

    A scan has two projections, sin(psi) and cos(psi). A velocity has a one and a zero there.
    """

    time: Array  # (N,) days; empty if there are no such data
    weights: Array  # (N, 3) the white weight times the projections' products: 00, 01 and 11
    # (1 + directions, N, 2) times the projections: the weighted residuals, scaled to a chi^2 of 1,
    # and then each direction that the base model or the correlated noise absorbs.
    vectors: Array
    length: float  # the square root of the base model's chi^2
    freedom: float  # the points to spare, if the noise's scale is fitted; otherwise zero


@inlined
def _fill_templates(series: Series, trials: Array, templates: Array, positions: bool) -> None:
    """Put X and Y, or for velocities cos(nu) + e and sin(nu), in `templates` (N, 2 LANES)."""
    frequency = load16(trials, (FREQUENCY, 0))
    phase = load16(trials, (PHASE, 0))
    e = load16(trials, (ECCENTRICITY, 0))
    squared_eta = (1.0 - e) * (1.0 + e)
    eta = root(squared_eta)
    for i in range(series.time.size):
        cos_nu, sin_nu = true_anomaly_of_each(frequency * series.time[i] + phase, e, eta)
        if positions:
            distance = squared_eta / (cos_nu * e + 1.0)
            store(templates, (i, 0), cos_nu * distance)
            store(templates, (i, LANES), sin_nu * distance)
        else:
            store(templates, (i, 0), cos_nu + e)
            store(templates, (i, LANES), sin_nu)


@inlined
def _products(series: Series, templates: Array, column: int) -> tuple[Lanes, Lanes, Lanes]:
    """The sums of xx, xy and yy of the two templates, with one column of the weights."""
    xx = xy = yy = fill16(0.0)
    for i in range(series.time.size):
        x, y = load16(templates, (i, 0)), load16(templates, (i, LANES))
        weighted = x * series.weights[i, column]
        xx += weighted * x
        xy += weighted * y
        yy += y * series.weights[i, column] * y
    return xx, xy, yy


@inlined
def _overlaps(vector: Array, templates: Array) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The sums of x with each column of a vector (N, 2), and then those of y."""
    x0 = x1 = y0 = y1 = fill16(0.0)
    for i in range(vector.shape[0]):
        x, y = load16(templates, (i, 0)), load16(templates, (i, LANES))
        x0 += x * vector[i, 0]
        x1 += x * vector[i, 1]
        y0 += y * vector[i, 0]
        y1 += y * vector[i, 1]
    return x0, x1, y0, y1


@helper
def _fit_positions(series: Series, trials: Array, templates: Array) -> None:
    """Fill in the Thiele-Innes constants. The unknowns 0 to 3 are B, A, G and F."""
    _fill_templates(series, trials, templates, True)
    g00, g20, g22 = _products(series, templates, 0)
    g10, g30, g32 = _products(series, templates, 1)
    g11, g31, g33 = _products(series, templates, 2)
    g21 = g30
    ridge = (g00 + g11 + g22 + g33) * _RIDGE
    for direction in range(1, series.vectors.shape[0]):
        p0, p1, p2, p3 = _overlaps(series.vectors[direction], templates)
        g00 -= p0 * p0
        g10, g11 = g10 - p1 * p0, g11 - p1 * p1
        g20, g21, g22 = g20 - p2 * p0, g21 - p2 * p1, g22 - p2 * p2
        g30, g31, g32, g33 = g30 - p3 * p0, g31 - p3 * p1, g32 - p3 * p2, g33 - p3 * p3
    r0, r1, r2, r3 = _overlaps(series.vectors[0], templates)
    # Gaussian elimination, with the inverse pivots d and the multipliers m.
    d0 = 1.0 / (larger(g00, 0.0) + ridge)
    m10, m20, m30 = g10 * d0, g20 * d0, g30 * d0
    g21, g31, g32 = g21 - m20 * g10, g31 - m30 * g10, g32 - m30 * g20
    d1 = 1.0 / (larger(g11 - m10 * g10, 0.0) + ridge)
    m21, m31 = g21 * d1, g31 * d1
    g32 -= m31 * g21
    d2 = 1.0 / (larger(g22 - m20 * g20 - m21 * g21, 0.0) + ridge)
    m32 = g32 * d2
    d3 = 1.0 / (larger(g33 - m30 * g30 - m31 * g31 - m32 * g32, 0.0) + ridge)
    r1 -= m10 * r0
    r2 -= m20 * r0 + m21 * r1
    r3 -= m30 * r0 + m31 * r1 + m32 * r2
    explained = r0 * r0 * d0 + r1 * r1 * d1 + r2 * r2 * d2 + r3 * r3 * d3
    store(trials, (POSITIONS_LEFT, 0), larger(1.0 - explained, _LEAST_LEFT))
    x3 = r3 * d3
    x2 = r2 * d2 - m32 * x3
    x1 = r1 * d1 - m21 * x2 - m31 * x3
    x0 = r0 * d0 - m10 * x1 - m20 * x2 - m30 * x3
    store(trials, (THIELE_B, 0), x0 * series.length)
    store(trials, (THIELE_A, 0), x1 * series.length)
    store(trials, (THIELE_G, 0), x2 * series.length)
    store(trials, (THIELE_F, 0), x3 * series.length)


@helper
def _fit_velocities(series: Series, trials: Array, templates: Array) -> None:
    """Fill in the amplitudes of v = K cos(omega) (cos(nu) + e) - K sin(omega) sin(nu)."""
    _fill_templates(series, trials, templates, False)
    g00, g10, g11 = _products(series, templates, 0)
    ridge = (g00 + g11) * _RIDGE
    for direction in range(1, series.vectors.shape[0]):
        p0, _, p1, _ = _overlaps(series.vectors[direction], templates)
        g00, g10, g11 = g00 - p0 * p0, g10 - p1 * p0, g11 - p1 * p1
    r0, _, r1, _ = _overlaps(series.vectors[0], templates)
    d0 = 1.0 / (larger(g00, 0.0) + ridge)
    m10 = g10 * d0
    d1 = 1.0 / (larger(g11 - m10 * g10, 0.0) + ridge)
    r1 -= m10 * r0
    store(trials, (VELOCITIES_LEFT, 0), larger(1.0 - r0 * r0 * d0 - r1 * r1 * d1, _LEAST_LEFT))
    store(trials, (K_COS, 0), (r0 * d0 - m10 * r1 * d1) * series.length)
    store(trials, (K_SIN, 0), r1 * d1 * -series.length)


@helper
def fit_trials(positions: Series, velocities: Series, trials: Array, templates: Array) -> None:
    """Fill in a table of trials from its first three rows. `templates` is scratch space."""
    _fit_positions(positions, trials, templates)
    if velocities.time.size:
        _fit_velocities(velocities, trials, templates)
    else:
        store(trials, (VELOCITIES_LEFT, 0), fill16(1.0))


@inlined
def power_of(series: Series, left: float) -> float:
    """The log-likelihood ratio of an orbit that leaves this share of one kind's chi^2."""
    if series.freedom:
        return -0.5 * series.freedom * math.log(left)
    return 0.5 * series.length**2 * (1 - left)


@inlined
def power_slope(series: Series, left: float) -> float:
    """The derivative of `power_of` by that share."""
    return -0.5 * (series.freedom / left if series.freedom else series.length**2)
