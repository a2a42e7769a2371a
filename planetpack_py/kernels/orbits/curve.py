"""The velocity curve and its Jacobian: Baluev 2013, eqs. 1-4."""

import math

from planetpack_py.kernels.jit.decorators import Array, helper, kernel
from planetpack_py.kernels.jit.elementary import TURN
from planetpack_py.kernels.jit.lanes import load8, store
from planetpack_py.kernels.orbits.charts import CARTESIAN, HIGHEST_ECCENTRICITY, LINEAR, Orbits
from planetpack_py.kernels.orbits.kepler import true_anomalies

_ROUNDING = 1e-12  # an e on its bound may pass it by this on its way between charts


@helper
def _subtract_planet(
    time: Array, theta: Array, slot: int, chart: int, rows: Array, last: int, slopes: bool
) -> bool:
    n, amplitude, phase, e = theta[slot], theta[slot + 1], theta[slot + 2], theta[slot + 3]
    if chart == LINEAR:
        a, b, cos_omega, sin_omega = amplitude, theta[slot + 4], 0.0, 0.0
    else:
        omega = theta[slot + 4]
        if chart == CARTESIAN:
            e, omega = math.sqrt(e * e + omega * omega), math.atan2(omega, e)
        cos_omega, sin_omega = math.cos(omega), math.sin(omega)
        a, b, phase = amplitude * cos_omega, amplitude * sin_omega, phase - omega
    if not abs(e) <= HIGHEST_ECCENTRICITY + _ROUNDING:
        return False
    true_anomalies(time, n / TURN, phase / TURN, e, rows[slot], rows[slot + 1])

    eta = math.sqrt(1 - e * e)
    inverse_square, inverse_cube = 1 / (eta * eta), 1 / (eta * eta * eta)
    # (1 - dnu/dM) / e has no pole at e = 0 once (1 - eta^3) / e is written like this.
    excess = e * (1 + eta + eta * eta) / (1 + eta)
    for i in range(0, time.size, 8):
        c, s = load8(rows, (slot, i)), load8(rows, (slot + 1, i))
        store(rows, (last, i), load8(rows, (last, i)) - ((c + e) * a - s * b))
        if not slopes:
            continue
        by_anomaly = s * -a - c * b
        closeness = c * e + 1.0
        by_mean = by_anomaly * closeness * closeness * inverse_cube
        by_e = by_anomaly * s * (closeness + 1.0) * inverse_square + a
        store(rows, (slot, i), by_mean * load8(time, i))
        store(rows, (slot + 2, i), by_mean)
        if chart == LINEAR:
            by_second, by_fourth, by_fifth = c + e, by_e, 0.0 - s
        else:
            by_second = (c + e) * cos_omega - s * sin_omega
            by_turning = by_anomaly * (c * (closeness + 1.0) + excess) * -inverse_cube - b
            if chart == CARTESIAN:
                by_fourth = by_e * cos_omega - by_turning * sin_omega
                by_fifth = by_e * sin_omega + by_turning * cos_omega
            else:
                by_fourth, by_fifth = by_e, by_turning * e
        store(rows, (slot + 1, i), by_second)
        store(rows, (slot + 3, i), by_fourth)
        store(rows, (slot + 4, i), by_fifth)
    return True


@kernel
def subtract_curve(
    time: Array, velocity: Array, theta: Array, orbits: Orbits, rows: Array, last: int, slopes: bool
) -> bool:
    """Put the residuals in rows[last], and with `slopes` the planets' derivatives in their rows.

    The first rows already hold the linear basis. Interacting planets are left to the integrator.
    Returns whether every orbit is elliptic.
    """
    for i in range(0, time.size, 8):
        residual = load8(velocity, i)
        for row in range(orbits.first):
            residual -= load8(rows, (row, i)) * theta[row]
        store(rows, (last, i), residual)
    for planet in range(orbits.charts.size):
        interacts = False
        for other in orbits.interacting:
            interacts |= other == planet
        slot = orbits.first + 5 * planet
        if not (
            interacts
            or _subtract_planet(time, theta, slot, orbits.charts[planet], rows, last, slopes)
        ):
            return False
    return True
