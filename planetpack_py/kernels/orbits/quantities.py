"""Every named parameter as a function of theta, with its gradient.

A quantity's recipe is five integers: its code, two operands (slots or planets), and the range of
slots on which it depends. Times are days since the epoch.
"""

import math

import numpy as np

from planetpack_py.kernels.jit import dual
from planetpack_py.kernels.jit.decorators import Array, as_int, helper, kernel
from planetpack_py.kernels.jit.elementary import TURN
from planetpack_py.kernels.noise.white import shared_part
from planetpack_py.kernels.orbits.charts import CARTESIAN, LINEAR, Orbits, orbit_slot, plane_slot

# IAU 2015 nominal values.
_SUN, _JUPITER, _AU, _DAY = 1.3271244e20, 1.2668653e17, 149597870700.0, 86400.0
_EARTH = 3.986004e14
GRAVITY = _SUN * _DAY**2 / _AU**3  # au^3 / (day^2 solar mass)
AU_PER_DAY = _AU / _DAY  # in m/s
JUPITERS_PER_SUN, EARTHS_IN_JUPITER = _SUN / _JUPITER, _JUPITER / _EARTH
DEGREE = math.pi / 180
_SETTLED = 1e-15  # a Newton step this small beside its value is rounding

BORROWED_ROOT, BORROWED = -2, -1
PLAIN, DEGREES, SIGNED_ROOT, EXPONENTIAL, ARCCOSECANT, DIFFERENCE, MODULUS, CREST = range(8)
MUTUAL_INCLINATION, MUTUAL_NODE = range(8, 10)
PERIOD, AMPLITUDE, REDUCED_AMPLITUDE, ECCENTRICITY, PERIASTRON, LONGITUDE = range(10, 16)
PERIASTRON_TIME, CONJUNCTION_TIME, E_COS, E_SIN, M_SIN_I, IN_EARTHS = range(16, 22)
LEAST_MASS, AXIS, MASS = range(22, 25)

Elements = tuple[complex, complex, complex, complex, complex, complex, complex]


@helper
def elements(theta: Array, orbits: Orbits, planet: int) -> Elements:
    """n, K, lambda, e, omega, e cos(omega) and e sin(omega), with K and e not negative."""
    slot, chart = orbit_slot(orbits, planet), orbits.charts[planet]
    amplitude, longitude = theta[slot + 1], theta[slot + 2]
    e, omega = theta[slot + 3], theta[slot + 4]
    if chart == CARTESIAN:
        k, h = e, omega
        e, omega = dual.hypot(k, h), dual.atan2(h, k)
    else:
        if chart == LINEAR:
            amplitude, omega = dual.hypot(amplitude, omega), dual.atan2(omega, amplitude)
            longitude += omega
        if e.real < 0:
            e, omega = -e, omega + math.pi
        k, h = e * dual.cos(omega), e * dual.sin(omega)
    if amplitude.real < 0:
        return theta[slot], -amplitude, longitude + math.pi, e, omega + math.pi, -k, -h
    return theta[slot], amplitude, longitude, e, omega, k, h


@helper
def _mass_ratio(x: complex) -> complex:
    """Solve the mass function, q = x (1 + q)^(2/3), by Newton's method from above."""
    q = 4 * (x.real + x.real * x.real * x.real)
    growth = slope = 1.0
    for _ in range(50):
        growth = math.pow(1 + q, 2 / 3)
        slope = 1 - 2 / 3 * x.real * growth / (1 + q)
        step = (q - x.real * growth) / slope
        q -= step
        if abs(step) <= _SETTLED * q:
            break
    return dual.lift(q, growth / slope, x)


@helper
def _edge_on_ratio(theta: Array, orbits: Orbits, planet: int, central: complex) -> complex:
    """m sin(i) over the central mass, for a planet much lighter than it: Baluev 2013, eq. 5."""
    n, amplitude, _, _, _, k, h = elements(theta, orbits, planet)
    reduced = amplitude * dual.sqrt(1 - k * k - h * h) * (1 / AU_PER_DAY)
    return reduced * dual.power(GRAVITY * central * n, -1 / 3)


@helper
def jacobi_masses(theta: Array, orbits: Orbits, planet: int) -> tuple[complex, complex]:
    """An interacting planet's mass, and that of the star with all planets out to it.

    A Keplerian planet counts as massless.
    """
    star = theta[theta.size - 1]
    central = star
    for rank in range(orbits.interacting.size):
        inner = orbits.interacting[rank]
        if orbits.coplanar:
            cosecant = theta[plane_slot(orbits, as_int(0))]
        else:
            cosecant = dual.inverse(dual.sin(theta[plane_slot(orbits, rank)]))
        mass = central * _mass_ratio(_edge_on_ratio(theta, orbits, inner, central) * cosecant)
        central += mass
        if inner == planet:
            return mass, central
    return 0j, star


@helper
def _least_masses(theta: Array, orbits: Orbits, planet: int) -> tuple[complex, complex]:
    """A planet's mass at sin(i) = 1, and that of the star with it and all inner companions."""
    central, last, faster = theta[theta.size - 1], -1, np.inf
    mass = 0j
    for _ in range(orbits.charts.size):
        inner, fastest = -1, -np.inf
        for other in range(orbits.charts.size):
            n = theta[orbit_slot(orbits, other)].real
            if n > fastest and (n < faster or (n == faster and other > last)):
                inner, fastest = other, n
        if inner < 0:
            break
        mass = central * _mass_ratio(_edge_on_ratio(theta, orbits, inner, central))
        central, last, faster = central + mass, inner, fastest
        if inner == planet:
            break
    return mass, central


@helper
def _closest(value: complex, near: float, cycle: complex) -> complex:
    return value + cycle * np.rint((near - value.real) / cycle.real)


@helper
def _mutual(theta: Array, one: int, other: int) -> tuple[complex, complex]:
    """The angle between two orbits, and how far along the first the second ascends through it."""
    apart = theta[other + 1] - theta[one + 1]
    c1, s1 = dual.cos(theta[one]), dual.sin(theta[one])
    c2, s2 = dual.cos(theta[other]), dual.sin(theta[other])
    x, y = c1 * s2 * dual.cos(apart) - s1 * c2, s2 * dual.sin(apart)
    return dual.atan2(dual.hypot(x, y), c1 * c2 + s1 * s2 * dual.cos(apart)), dual.atan2(y, x)


@helper
def _of_planet(code: int, planet: int, near: float, theta: Array, orbits: Orbits) -> complex:
    n, amplitude, longitude, e, omega, k, h = elements(theta, orbits, planet)
    star, eta = theta[theta.size - 1], dual.sqrt(1 - k * k - h * h)
    value = dual.inverse(n) * TURN
    if code == AMPLITUDE:
        value = amplitude
    elif code == REDUCED_AMPLITUDE:
        value = amplitude * eta
    elif code == ECCENTRICITY:
        value = e
    elif code == E_COS:
        value = k
    elif code == E_SIN:
        value = h
    elif PERIASTRON <= code <= LONGITUDE:
        value = _closest(
            (omega if code == PERIASTRON else longitude) * (1 / DEGREE), near, 360 + 0j
        )
    elif PERIASTRON_TIME <= code <= CONJUNCTION_TIME:
        passage = omega
        if code == CONJUNCTION_TIME:
            # The mean longitude where nu + omega = 90 degrees, in a form regular at e = 0.
            passage = math.pi / 2 - 2 * dual.atan2(k, 1 + eta + h) - eta * k * dual.inverse(1 + h)
        value = _closest((passage - longitude) * dual.inverse(n), near, value)
    elif M_SIN_I <= code <= IN_EARTHS:
        value = _edge_on_ratio(theta, orbits, planet, star) * star * JUPITERS_PER_SUN
        if code == IN_EARTHS:
            value *= EARTHS_IN_JUPITER
    elif code >= LEAST_MASS:
        mass, central = jacobi_masses(theta, orbits, planet)
        if code == LEAST_MASS or central == star:
            mass, central = _least_masses(theta, orbits, planet)
        value = mass * JUPITERS_PER_SUN
        if code == AXIS:
            value = dual.power(GRAVITY * central * dual.inverse(n * n), 1 / 3)
    return value


@helper
def _quantity(recipe: Array, near: float, cycle: float, theta: Array, orbits: Orbits) -> complex:
    code, first, second = recipe[0], recipe[1], recipe[2]
    if code >= PERIOD:
        return _of_planet(code, first, near, theta, orbits)
    value = theta[first]
    if code <= BORROWED:
        amount, slope = shared_part(theta[second].real, cycle)
        value += dual.lift(amount, slope, theta[second])
    x = value.real
    if code == DEGREES:
        value = _closest(value * (1 / DEGREE), near, 360 + 0j)
    elif code in (SIGNED_ROOT, BORROWED_ROOT):
        value = dual.lift(math.copysign(math.sqrt(abs(x)), x), 0.5 / math.sqrt(abs(x)), value)
    elif code == EXPONENTIAL:
        value = dual.exp(value)
    elif code == ARCCOSECANT:
        value = dual.lift(math.asin(1 / x), -1 / (x * math.sqrt(x * x - 1)), value) * (1 / DEGREE)
    elif code == DIFFERENCE:
        value -= theta[second]
    elif code == MODULUS:
        value = dual.hypot(value, theta[second])
    elif code == CREST:
        value = _closest(dual.atan2(theta[second], value) * (cycle / TURN), near, cycle + 0j)
    elif code >= MUTUAL_INCLINATION:
        tilt, node = _mutual(theta, first, second)
        value = tilt * (1 / DEGREE)
        if code == MUTUAL_NODE:
            value = _closest(node * (1 / DEGREE), near, 360 + 0j)
    return value


@kernel
def evaluate_quantities(
    recipes: Array, settings: Array, thetas: Array, orbits: Orbits, scratch: Array, out: Array
) -> None:
    """out[point, quantity] = its gradient, if there is room for it, and then its value.

    settings[quantity] holds the value whose cycle an angle or a time should be in, and a
    harmonic's period or a lender's corner. thetas is (points, slots), and scratch is (slots,)
    complex.
    """
    slots, last = thetas.shape[1], out.shape[2] - 1
    for point in range(thetas.shape[0]):
        for slot in range(slots):
            scratch[slot] = thetas[point, slot]
        for row in range(recipes.shape[0]):
            recipe, near, cycle = recipes[row], settings[row, 0], settings[row, 1]
            for slot in range(last + 1):
                out[point, row, slot] = 0.0
                if slot == last:
                    out[point, row, slot] = _quantity(recipe, near, cycle, scratch, orbits).real
                elif recipe[3] <= slot < recipe[4] or slot == slots - 1:
                    scratch[slot] += dual.STEP * 1j
                    change = _quantity(recipe, near, cycle, scratch, orbits).imag
                    out[point, row, slot] = change / dual.STEP
                    scratch[slot] = thetas[point, slot]
