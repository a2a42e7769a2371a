"""How the planets' orbits are written in the parameter vector theta."""

import math
from typing import NamedTuple

from planetpack_py.kernels.jit.decorators import Array, inlined

HIGHEST_ECCENTRICITY = 0.999  # the bound on e in every fit and prior
ORBIT_SLOTS = 5  # the numbers that stand for one orbit
PLANE_SLOTS = 2  # the inclination and the node of one interacting planet
# A chart says which five numbers those are. No single chart is good everywhere.
CARTESIAN = 0  # n, K, lambda, e cos(omega), e sin(omega): regular at e = 0
POLAR = 1  # n, K, lambda, e, omega: e and omega can be fixed or bounded
LINEAR = 2  # n, K cos(omega), mean anomaly, e, K sin(omega): straight valleys at high e
_E_ROUNDING = 1e-12  # an e on its bound may pass it by this on its way between charts


class Orbits(NamedTuple):
    """The planets' part of the slot map, as compiled code reads it."""

    first: int  # the first planet's first slot
    charts: Array  # (planets,) CARTESIAN, POLAR or LINEAR
    interacting: Array  # the planets under N-body dynamics, innermost first
    coplanar: bool  # one slot holds 1/sin(i); otherwise each has an inclination and a node


@inlined
def orbit_slot(orbits: Orbits, planet: int) -> int:
    """The first of a planet's slots, which holds its mean motion n in radians a day."""
    return orbits.first + ORBIT_SLOTS * planet


@inlined
def orbit_slots(orbits: Orbits, planet: int) -> tuple[int, int, int, int, int]:
    """A planet's five slots, in the order in which its chart lists their contents."""
    first = orbit_slot(orbits, planet)
    return first, first + 1, first + 2, first + 3, first + 4


class ChartedOrbit(NamedTuple):
    """An orbit as the observables' kernels use it, whatever its chart. K and e may be negative."""

    mean_motion: float  # radians a day
    k_cos: float  # K cos(omega), in m/s
    k_sin: float  # K sin(omega)
    phase: float  # the mean anomaly at the epoch, in radians
    eccentricity: float
    cos_omega: float  # this and the next are zero in the linear chart, which has no use for them
    sin_omega: float


@inlined
def charted_orbit(theta: Array, slots: tuple[int, int, int, int, int], chart: int) -> ChartedOrbit:
    """The orbit that these five slots of theta stand for in this chart."""
    # The slots are named for the polar chart.
    n_slot, k_slot, phase_slot, e_slot, omega_slot = slots
    n = theta[n_slot]
    amplitude = theta[k_slot]
    phase = theta[phase_slot]
    e = theta[e_slot]
    omega = theta[omega_slot]
    if chart == LINEAR:
        return ChartedOrbit(n, amplitude, omega, phase, e, 0.0, 0.0)
    if chart == CARTESIAN:
        e, omega = math.sqrt(e * e + omega * omega), math.atan2(omega, e)
    cosine, sine = math.cos(omega), math.sin(omega)
    return ChartedOrbit(n, amplitude * cosine, amplitude * sine, phase - omega, e, cosine, sine)


@inlined
def is_bound(orbit: ChartedOrbit) -> bool:
    """Whether an orbit's eccentricity is within its bound."""
    return abs(orbit.eccentricity) <= HIGHEST_ECCENTRICITY + _E_ROUNDING


@inlined
def node_slot(inclination_slot: int) -> int:
    """The slot of the ascending node of the planet whose inclination is in the given slot."""
    return inclination_slot + 1


@inlined
def star_mass_slot(theta: Array) -> int:
    """The slot of the star's mass, in solar masses. It is the last, and no fit varies it."""
    return theta.size - 1


@inlined
def plane_slot(orbits: Orbits, rank: int) -> int:
    """The slot of the inclination of the interacting planet of this rank; its node follows.

    In a coplanar system, rank 0 gives the one slot that holds 1/sin(i).
    """
    return orbit_slot(orbits, orbits.charts.size) + PLANE_SLOTS * rank
