"""The star's position along a scan, and its Jacobian.

A scan at the position angle psi measures w = east sin(psi) + north cos(psi). With u = nu + omega
and the distance r in units of the semi-major axis, one orbit adds

    w = a0 r (cos u cos(psi - node) + sin u cos i sin(psi - node))
    a0 = parallax K sqrt(1 - e^2) / (n sin i) (1 - flux_ratio / q) / (1 + flux_ratio)

where n is the mean motion and q the mass ratio. This is the Thiele-Innes form, rearranged.
"""

import math
from typing import NamedTuple

from planetpack_py.kernels.jit.decorators import helper, inlined, kernel
from planetpack_py.kernels.jit.elementary import TURN
from planetpack_py.kernels.jit.lanes import load8, store
from planetpack_py.kernels.observables.interface import INVALID, VALID, BlockView
from planetpack_py.kernels.orbits.charts import (
    CARTESIAN,
    LINEAR,
    ChartedOrbit,
    Orbits,
    charted_orbit,
    is_bound,
    orbit_slots,
    star_mass_slot,
)
from planetpack_py.kernels.orbits.kepler import true_anomalies
from planetpack_py.kernels.orbits.quantities import AU_PER_DAY, DEGREE, GRAVITY, mass_ratio

# The rows of `BlockView.slots`, in the order in which the parameters are declared.
PARALLAX, INCLINATION, NODE, FLUX_RATIO, PMRA, PMDEC, RADIAL_VELOCITY = range(7)
# The rows of `BlockView.columns`: sin(psi), cos(psi), the parallax factor, and the Julian years
# since the reference epoch.
EAST, NORTH, PARALLAX_FACTOR, YEARS = range(4)
# The fraction by which the distance grows in a year, at 1 km/s and a parallax of 1 mas.
RECESSION = 1000 * 365.25 / AU_PER_DAY * DEGREE / 3.6e6
_LEAST_MASS_RATIO = 1e-30  # keeps the derivative by the flux ratio finite at K = 0


class _Dilution(NamedTuple):
    """The factor by which a companion's light shrinks the photocentre's orbit."""

    factor: float
    by_flux_ratio: float  # its derivative
    by_log_size: float  # its derivative by ln(K sqrt(1 - e^2) / (sin i n^(1/3)))


@inlined
def _dilution(speed: float, n: float, star_mass: float, flux_ratio: float) -> _Dilution:
    """(1 - flux_ratio / q) / (1 + flux_ratio), for a star whose orbit has n a = `speed` au/d."""
    q = mass_ratio(complex(speed * (GRAVITY * star_mass * n) ** (-1 / 3))).real
    q = max(q, _LEAST_MASS_RATIO)
    share = 1 / (1 + flux_ratio)
    return _Dilution(
        (1 - flux_ratio / q) * share,
        -(1 + 1 / q) * share * share,
        flux_ratio / q * share / (1 - 2 / 3 * q / (1 + q)),
    )


@inlined
def _subtract_planet(
    block: BlockView,
    slots: tuple[int, int, int, int, int],
    planet: int,
    chart: int,
    orbit: ChartedOrbit,
    first: int,
) -> None:
    """Subtract one orbit at the points from `first` on. Each `by_x` is a derivative by x."""
    n_slot, k_slot, phase_slot, e_slot, omega_slot = slots
    parallax_slot = block.slots[PARALLAX, 0]
    inclination_slot = block.slots[INCLINATION, planet]
    node_slot = block.slots[NODE, planet]
    flux_slot = block.slots[FLUX_RATIO, planet]
    theta = block.theta
    rows = block.rows
    end = block.end
    n, a, b, phase, e, cos_omega, sin_omega = orbit
    # The planet's first two rows hold cos(nu) and sin(nu) until its derivatives replace them.
    true_anomalies(
        block.time[first:end],
        n / TURN,
        phase / TURN,
        e,
        rows[n_slot][first:end],
        rows[k_slot][first:end],
    )

    eta = math.sqrt(1 - e * e)
    inverse_eta = 1 / eta
    excess = e * (1 + eta + eta * eta) / (1 + eta)  # (1 - eta^3) / e
    cos_i, sin_i = math.cos(theta[inclination_slot]), math.sin(theta[inclination_slot])
    cos_node, sin_node = math.cos(theta[node_slot]), math.sin(theta[node_slot])
    parallax = abs(theta[parallax_slot])
    axis = eta / (n * sin_i * AU_PER_DAY)  # of the star's orbit, in au for each m/s of K
    squared_amplitude = a * a + b * b
    light = _Dilution(1.0, 0.0, 0.0)
    if block.derivatives or theta[flux_slot] != 0:
        speed = math.sqrt(squared_amplitude) * axis * n
        light = _dilution(speed, n, theta[star_mass_slot(theta)], theta[flux_slot])
    dark_scale = parallax * axis
    scale = dark_scale * light.factor
    # The derivatives of `scale`. That by K is over K.
    scale_by_log_size = dark_scale * light.by_log_size
    scale_by_n = -(scale + scale_by_log_size / 3) / n
    scale_by_e = -(scale + scale_by_log_size) * e / (eta * eta)
    scale_by_inclination = -(scale + scale_by_log_size) * cos_i / sin_i
    scale_by_amplitude = scale_by_log_size / squared_amplitude if scale_by_log_size else 0.0
    scale_by_parallax = math.copysign(1.0, theta[parallax_slot]) * axis * light.factor

    for i in range(first, end, 8):
        cos_nu, sin_nu = load8(rows, (n_slot, i)), load8(rows, (k_slot, i))
        east, north = load8(block.columns, (EAST, i)), load8(block.columns, (NORTH, i))
        along_nodes = north * cos_node + east * sin_node
        across_nodes = east * cos_node - north * sin_node
        foreshortened = across_nodes * cos_i
        farness = 1.0 / (cos_nu * e + 1.0)  # the distance over the semi-latus rectum
        x, y = cos_nu * farness * (eta * eta), sin_nu * farness * (eta * eta)
        of_x = along_nodes * a + foreshortened * b
        of_y = foreshortened * a - along_nodes * b
        shape = x * of_x + y * of_y
        store(rows, (block.residual_row, i), load8(rows, (block.residual_row, i)) - shape * scale)
        if not block.derivatives:
            continue
        by_mean_anomaly = ((cos_nu + e) * of_y - sin_nu * of_x) * (scale * inverse_eta)
        by_e = (sin_nu * farness * (cos_nu * of_y - sin_nu * of_x) - of_x) * scale
        by_e += shape * scale_by_e
        by_a = (x * along_nodes + y * foreshortened) * scale + shape * (scale_by_amplitude * a)
        by_b = (x * foreshortened - y * along_nodes) * scale + shape * (scale_by_amplitude * b)
        store(rows, (n_slot, i), by_mean_anomaly * load8(block.time, i) + shape * scale_by_n)
        store(rows, (phase_slot, i), by_mean_anomaly)
        if chart == LINEAR:
            by_k_slot = by_a
            by_e_slot = by_e
            by_omega_slot = by_b
        else:
            by_k_slot = by_a * cos_omega + by_b * sin_omega
            # The derivative by omega at a fixed mean longitude, over e.
            lead = (cos_nu + excess) * farness
            by_turning = (lead * (sin_nu * of_x - cos_nu * of_y) - of_y) * (scale * inverse_eta)
            if chart == CARTESIAN:
                by_e_slot = by_e * cos_omega - by_turning * sin_omega
                by_omega_slot = by_e * sin_omega + by_turning * cos_omega
            else:
                by_e_slot = by_e
                by_omega_slot = by_turning * e
        store(rows, (k_slot, i), by_k_slot)
        store(rows, (e_slot, i), by_e_slot)
        store(rows, (omega_slot, i), by_omega_slot)
        on_nodes, off_nodes = x * a - y * b, x * b + y * a  # K r cos(u) and K r sin(u)
        by_inclination = off_nodes * across_nodes * (-scale * sin_i)
        store(rows, (inclination_slot, i), by_inclination + shape * scale_by_inclination)
        by_node = (on_nodes * across_nodes - off_nodes * along_nodes * cos_i) * scale
        store(rows, (node_slot, i), by_node)
        store(rows, (flux_slot, i), shape * (dark_scale * light.by_flux_ratio))
        store(rows, (parallax_slot, i), load8(rows, (parallax_slot, i)) + shape * scale_by_parallax)


@helper
def subtract_orbits(block: BlockView, orbits: Orbits, first: int) -> float:
    """Subtract every planet's effect along the scans from `first` to the block's end, in mas.

    The derivative by the parallax is added to what its row already holds.
    """
    for planet in range(orbits.charts.size):
        slots = orbit_slots(orbits, planet)
        chart = orbits.charts[planet]
        orbit = charted_orbit(block.theta, slots, chart)
        if not is_bound(orbit):
            return INVALID
        _subtract_planet(block, slots, planet, chart, orbit, first)
    return VALID


@kernel
def subtract_positions(block: BlockView, orbits: Orbits) -> float:
    """Subtract the parallax, the perspective acceleration and the orbits, in mas.

    A star that recedes by the fraction m of its distance in a year has its proper motion and its
    parallax shrunk by 1 - m t. The proper motion's rows of the Jacobian are constants, so they
    leave that factor out. It is within 2e-4 of 1 for every known star.
    """
    theta = block.theta
    rows = block.rows
    parallax_slot = block.slots[PARALLAX, 0]
    radial_slot = block.slots[RADIAL_VELOCITY, 0]
    parallax = theta[parallax_slot]
    pmra, pmdec = theta[block.slots[PMRA, 0]], theta[block.slots[PMDEC, 0]]
    recession = theta[radial_slot] * RECESSION
    for i in range(block.first, block.end, 8):
        years = load8(block.columns, (YEARS, i))
        factor = load8(block.columns, (PARALLAX_FACTOR, i))
        rate = load8(block.columns, (EAST, i)) * pmra + load8(block.columns, (NORTH, i)) * pmdec
        foreshortening = (rate * years + factor * parallax) * years
        position = factor * parallax - foreshortening * (recession * parallax)
        store(rows, (block.residual_row, i), load8(rows, (block.residual_row, i)) - position)
        if block.derivatives:
            by_parallax = factor - (foreshortening + factor * years * parallax) * recession
            store(rows, (parallax_slot, i), by_parallax)
            store(rows, (radial_slot, i), foreshortening * (-RECESSION * parallax))
    return subtract_orbits(block, orbits, block.first)
