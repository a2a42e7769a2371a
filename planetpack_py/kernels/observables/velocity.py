"""The star's Keplerian radial velocity and its Jacobian: Baluev 2013, eqs. 1-4."""

import math

from planetpack_py.kernels.jit.decorators import inlined, kernel
from planetpack_py.kernels.jit.elementary import TURN
from planetpack_py.kernels.jit.lanes import load8, store
from planetpack_py.kernels.observables.interface import INVALID, VALID, BlockView
from planetpack_py.kernels.orbits.charts import (
    CARTESIAN,
    HIGHEST_ECCENTRICITY,
    LINEAR,
    Orbits,
    orbit_slot,
)
from planetpack_py.kernels.orbits.kepler import true_anomalies

_ROUNDING = 1e-12  # an e on its bound may pass it by this on its way between charts


@inlined
def _subtract_planet(block: BlockView, slot: int, chart: int) -> bool:
    """Subtract v = a (cos nu + e) - b sin nu, where a = K cos(omega) and b = K sin(omega).

    Returns whether the orbit is elliptic.
    """
    theta, rows, last = block.theta, block.rows, block.residual_row
    n, amplitude, phase, e = theta[slot], theta[slot + 1], theta[slot + 2], theta[slot + 3]
    if chart == LINEAR:
        a, b = amplitude, theta[slot + 4]
        cos_omega = sin_omega = 0.0
    else:
        omega = theta[slot + 4]
        if chart == CARTESIAN:
            e, omega = math.sqrt(e * e + omega * omega), math.atan2(omega, e)
        cos_omega, sin_omega = math.cos(omega), math.sin(omega)
        a, b = amplitude * cos_omega, amplitude * sin_omega
        phase -= omega
    if not abs(e) <= HIGHEST_ECCENTRICITY + _ROUNDING:
        return False
    # The planet's first two rows hold cos(nu) and sin(nu) until its derivatives replace them.
    first, end = block.first, block.end
    true_anomalies(
        block.time[first:end],
        n / TURN,
        phase / TURN,
        e,
        rows[slot][first:end],
        rows[slot + 1][first:end],
    )

    eta = math.sqrt(1 - e * e)
    inverse_square = 1 / (eta * eta)
    inverse_cube = 1 / (eta * eta * eta)
    # (1 - dnu/dM) / e has no pole at e = 0 once (1 - eta^3) / e is written like this.
    excess = e * (1 + eta + eta * eta) / (1 + eta)
    for i in range(first, end, 8):
        c, s = load8(rows, (slot, i)), load8(rows, (slot + 1, i))
        store(rows, (last, i), load8(rows, (last, i)) - ((c + e) * a - s * b))
        if not block.derivatives:
            continue
        by_anomaly = s * -a - c * b
        closeness = c * e + 1.0
        by_mean = by_anomaly * closeness * closeness * inverse_cube
        by_e = by_anomaly * s * (closeness + 1.0) * inverse_square + a
        store(rows, (slot, i), by_mean * load8(block.time, i))
        store(rows, (slot + 2, i), by_mean)
        if chart == LINEAR:
            by_second, by_fourth, by_fifth = c + e, by_e, 0.0 - s
        else:
            by_second = (c + e) * cos_omega - s * sin_omega
            # The derivative by omega at a fixed mean longitude, over e.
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
def subtract_velocities(block: BlockView, orbits: Orbits) -> float:
    """Subtract every Keplerian planet's velocity, in m/s; the integrator takes the others."""
    for planet in range(orbits.charts.size):
        interacts = False
        for other in orbits.interacting:
            interacts |= other == planet
        if interacts:
            continue
        if not _subtract_planet(block, orbit_slot(orbits, planet), orbits.charts[planet]):
            return INVALID
    return VALID
