"""The solver of Kepler's equation, written for SIMD vectors: no branch and no library call."""

import math

from planetpack_py.kernels.jit.decorators import Array, inlined, kernel
from planetpack_py.kernels.jit.elementary import TURN, quadrant_cos_sin
from planetpack_py.kernels.jit.lanes import (
    Lanes,
    load16,
    magnitude,
    nearest_integer,
    root,
    rough_inverse_cube_root,
    store,
    with_sign,
)


@inlined
def true_anomaly_of_each(turns: Lanes, e: Lanes, eta: Lanes) -> tuple[Lanes, Lanes]:
    """cos(nu) and sin(nu) at a mean anomaly given in turns, for 0 <= e <= 0.9999.

    The eccentricity and eta = sqrt(1 - e^2) are numbers, or vectors with an orbit in each lane.
    The starter is the cubic of Markley (1995, CeMDA 63, 101), good to 4e-4. One fifth-order
    correction, the reverted Taylor series of E - e sin E, then reaches rounding error.
    """
    # The solution is odd in the mean anomaly, so it is found for |M| in [0, pi].
    signed = (turns - nearest_integer(turns)) * TURN
    mean = magnitude(signed)
    # Markley's starter for the eccentric anomaly E, in his symbols.
    alpha = (math.pi - mean) * (1.6 * math.pi / ((1 + e) * (math.pi**2 - 6)))
    alpha = alpha + 3 * math.pi**2 / (math.pi**2 - 6)
    d = alpha * e + 3 * (1 - e)
    q = alpha * d * (2 * (1 - e)) - mean * mean
    r = (3.0 * alpha * d * (d - (1 - e)) + mean * mean) * mean
    cube = r + root(q * q * q + r * r)
    inverse = rough_inverse_cube_root(cube)
    for _ in range(2):  # Newton's method for the inverse cube root
        inverse = inverse * (4 / 3 - (cube * (1 / 3) * inverse) * (inverse * inverse))
    w = cube * inverse
    divisor = (w + q) * w + q * q
    anomaly = (2.0 * r * w + mean * divisor) / (d * divisor)

    # The correction. The versine, 1 - cos E, keeps its precision near periastron.
    half_cosine, half_sine = quadrant_cos_sin(0.5 * anomaly)
    sine = 2.0 * half_sine * half_cosine
    versine = 2.0 * half_sine * half_sine
    cosine = 1.0 - versine
    inverse_slope = 1.0 / (versine * e + (1 - e))
    step = (mean - anomaly + sine * e) * inverse_slope
    second = sine * (e / 2) * inverse_slope
    third = cosine * (e / 6) * inverse_slope
    fourth = second * (5.0 * (third - second * second) + 1 / 12)
    step = step + step * step * (step * (2.0 * second * second - third + step * fourth) - second)

    # The sine and versine of the corrected E, by the addition formulae, and then those of nu.
    square = step * step
    step_sine = step - step * square * (1 / 6)
    step_versine = square * (0.5 - square * (1 / 24))
    versine = versine + sine * step_sine + cosine * step_versine
    sine = sine + cosine * step_sine - sine * step_versine
    inverse_radius = 1.0 / (versine * e + (1 - e))
    true_sine = sine * eta * inverse_radius
    return ((1 - e) - versine) * inverse_radius, with_sign(true_sine, signed)


@inlined
def true_anomaly(turns: Lanes, e: float) -> tuple[Lanes, Lanes]:
    """cos(nu) and sin(nu) of one orbit, at mean anomalies given in turns."""
    return true_anomaly_of_each(turns, e, math.sqrt((1 - e) * (1 + e)))


@kernel
def true_anomalies(
    time: Array, frequency: float, phase: float, e: float, cosine: Array, sine: Array
) -> None:
    """Fill in cos(nu) and sin(nu) at mean anomalies of frequency * time + phase turns.

    The arrays have one length, which is a multiple of 16. A negative e is the same orbit with the
    apsides exchanged.
    """
    sign = -1.0 if e < 0 else 1.0
    phase += 0.5 if e < 0 else 0.0
    for i in range(0, time.size, 16):
        cos_nu, sin_nu = true_anomaly(load16(time, i) * frequency + phase, abs(e))
        store(cosine, i, cos_nu * sign)
        store(sine, i, sin_nu * sign)
