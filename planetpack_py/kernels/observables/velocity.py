"""The star's Keplerian radial velocity and its Jacobian: Baluev 2013, eqs. 1-4."""

import math

from planetpack_py.kernels.jit.decorators import inlined, kernel
from planetpack_py.kernels.jit.elementary import TURN
from planetpack_py.kernels.jit.lanes import load8, store
from planetpack_py.kernels.observables.interface import INVALID, VALID, BlockView
from planetpack_py.kernels.orbits.charts import (
    CARTESIAN,
    LINEAR,
    Orbits,
    charted_orbit,
    is_bound,
    orbit_slots,
)
from planetpack_py.kernels.orbits.kepler import true_anomalies


@inlined
def _subtract_planet(block: BlockView, slots: tuple[int, int, int, int, int], chart: int) -> bool:
    """Subtract v = a (cos nu + e) - b sin nu, where a = K cos(omega) and b = K sin(omega).

    Returns whether the eccentricity is within its bound. Each `by_x` is the derivative of v by x.
    """
    # The slots are named for the polar chart: see kernels.orbits.charts for the others.
    n_slot, k_slot, phase_slot, e_slot, omega_slot = slots
    rows = block.rows
    residual_row = block.residual_row
    orbit = charted_orbit(block.theta, slots, chart)
    if not is_bound(orbit):
        return False
    n, a, b, phase, e, cos_omega, sin_omega = orbit
    # The planet's first two rows hold cos(nu) and sin(nu) until its derivatives replace them.
    first, end = block.first, block.end
    true_anomalies(
        block.time[first:end],
        n / TURN,
        phase / TURN,
        e,
        rows[n_slot][first:end],
        rows[k_slot][first:end],
    )

    eta = math.sqrt(1 - e * e)
    inverse_square = 1 / (eta * eta)
    inverse_cube = 1 / (eta * eta * eta)
    # (1 - dnu/dM) / e has no pole at e = 0 once (1 - eta^3) / e is written like this.
    excess = e * (1 + eta + eta * eta) / (1 + eta)
    for i in range(first, end, 8):
        cos_nu, sin_nu = load8(rows, (n_slot, i)), load8(rows, (k_slot, i))
        velocity = (cos_nu + e) * a - sin_nu * b
        store(rows, (residual_row, i), load8(rows, (residual_row, i)) - velocity)
        if not block.derivatives:
            continue
        by_true_anomaly = sin_nu * -a - cos_nu * b
        closeness = cos_nu * e + 1.0  # the semi-latus rectum over the distance
        by_mean_anomaly = by_true_anomaly * closeness * closeness * inverse_cube
        by_e = by_true_anomaly * sin_nu * (closeness + 1.0) * inverse_square + a
        store(rows, (n_slot, i), by_mean_anomaly * load8(block.time, i))
        store(rows, (phase_slot, i), by_mean_anomaly)
        if chart == LINEAR:
            by_k_slot = cos_nu + e
            by_e_slot = by_e
            by_omega_slot = 0.0 - sin_nu
        else:
            by_k_slot = (cos_nu + e) * cos_omega - sin_nu * sin_omega
            # The derivative by omega at a fixed mean longitude, over e.
            by_turning = by_true_anomaly * (cos_nu * (closeness + 1.0) + excess) * -inverse_cube - b
            if chart == CARTESIAN:
                by_e_slot = by_e * cos_omega - by_turning * sin_omega
                by_omega_slot = by_e * sin_omega + by_turning * cos_omega
            else:
                by_e_slot = by_e
                by_omega_slot = by_turning * e
        store(rows, (k_slot, i), by_k_slot)
        store(rows, (e_slot, i), by_e_slot)
        store(rows, (omega_slot, i), by_omega_slot)
    return True


@kernel
def subtract_velocities(block: BlockView, orbits: Orbits) -> float:
    """Subtract every Keplerian planet's velocity, in m/s; the integrator takes the others."""
    for planet in range(orbits.charts.size):
        interacts = False
        for interacting_planet in orbits.interacting:
            interacts |= interacting_planet == planet
        if interacts:
            continue
        if not _subtract_planet(block, orbit_slots(orbits, planet), orbits.charts[planet]):
            return INVALID
    return VALID
