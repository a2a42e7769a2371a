"""Every named parameter as a function of theta, with its gradient.

A quantity's recipe is seven integers: its code, two operands (slots or planets), the range of slots
on which it depends, and two more operands. Times are days since the epoch.

The functions take a complex theta, so that a derivative comes from a complex step: the imaginary
part of f(x + ih) is h f'(x) for a tiny h. See kernels.jit.dual.
"""

import math

import numpy as np

from planetpack_py.kernels.jit import dual
from planetpack_py.kernels.jit.decorators import Array, as_int, helper, kernel
from planetpack_py.kernels.jit.elementary import TURN
from planetpack_py.kernels.noise.white import shared_part
from planetpack_py.kernels.orbits.charts import (
    CARTESIAN,
    LINEAR,
    Orbits,
    node_slot,
    orbit_slot,
    orbit_slots,
    plane_slot,
    star_mass_slot,
)

# IAU 2015 nominal values of GM, in m^3/s^2.
_SUN = 1.3271244e20
_JUPITER = 1.2668653e17
_EARTH = 3.986004e14
_AU = 149597870700.0  # in metres
_DAY = 86400.0  # in seconds
GRAVITY = _SUN * _DAY**2 / _AU**3  # au^3 / (day^2 solar mass)
AU_PER_DAY = _AU / _DAY  # in m/s
JUPITERS_PER_SUN = _SUN / _JUPITER  # the Sun's mass in Jupiter masses
EARTHS_IN_JUPITER = _JUPITER / _EARTH  # Jupiter's mass in Earth masses
DEGREE = math.pi / 180  # in radians
_NEWTON_TOLERANCE = 1e-15  # a Newton step this small compared with its value is rounding

# The columns of a recipe. The quantity depends on the slots from DEPENDS_FROM up to DEPENDS_TO.
CODE, FIRST_OPERAND, SECOND_OPERAND, DEPENDS_FROM, DEPENDS_TO = range(5)
THIRD_OPERAND, FOURTH_OPERAND = range(5, 7)
RECIPE_LENGTH = 7

# The codes, whose order matters: the code below tests for ranges of them. In the first group, x
# and y are the values in the two operands' slots.
WITH_SHARED_ROOT = -2  # the signed square root of the next
WITH_SHARED = -1  # x plus the part of another dataset's squared jitter or scale y that is shared
PLAIN = 0  # x
DEGREES = 1  # x, from radians to degrees
SIGNED_ROOT = 2  # sign(x) sqrt(|x|)
EXPONENTIAL = 3  # exp(x)
ARCCOSECANT = 4  # asin(1 / x), in degrees
DIFFERENCE = 5  # x - y
MODULUS = 6  # sqrt(x^2 + y^2)
CREST = 7  # the time of the maximum of the harmonic x cos(2 pi t / P) + y sin(2 pi t / P)
# The operands are the slots of two planets' inclinations. Both angles are in degrees.
MUTUAL_INCLINATION, MUTUAL_NODE = range(8, 10)
# From here on the first operand is a planet.
PERIOD = 10  # in days
AMPLITUDE = 11  # K, in m/s
REDUCED_AMPLITUDE = 12  # K sqrt(1 - e^2), in m/s
ECCENTRICITY = 13
PERIASTRON = 14  # the argument of periastron omega, in degrees
LONGITUDE = 15  # the mean longitude at the epoch, in degrees
PERIASTRON_TIME = 16
CONJUNCTION_TIME = 17
E_COS = 18  # e cos(omega)
E_SIN = 19  # e sin(omega)
M_SIN_I = 20  # for a planet much lighter than the star, in Jupiter masses
IN_EARTHS = 21  # the same in Earth masses
LEAST_MASS = 22  # the exact mass at sin(i) = 1, in Jupiter masses
# From here on the second operand is the slot of the first Keplerian planet's inclination, which
# those of the others follow. It is zero if the data do not measure them.
AXIS = 23  # the semi-major axis, in au
MASS = 24  # the true mass, in Jupiter masses
# The semi-major axis of the photocentre's orbit, in mas. The last two operands are the slots of the
# parallax and of the planet's flux ratio.
PHOTOCENTRE = 25

Elements = tuple[complex, complex, complex, complex, complex, complex, complex]


@helper
def elements(theta: Array, orbits: Orbits, planet: int) -> Elements:
    """A planet's n, K, lambda, e, omega, e cos(omega) and e sin(omega), whatever its chart.

    The mean motion n is in radians a day, K is in m/s, and angles are in radians. K and e are never
    negative.
    """
    n_slot, k_slot, longitude_slot, e_slot, omega_slot = orbit_slots(orbits, planet)
    chart = orbits.charts[planet]
    # The names are right for the polar chart. The other charts' numbers are converted below.
    amplitude = theta[k_slot]
    longitude = theta[longitude_slot]
    e, omega = theta[e_slot], theta[omega_slot]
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
        return theta[n_slot], -amplitude, longitude + math.pi, e, omega + math.pi, -k, -h
    return theta[n_slot], amplitude, longitude, e, omega, k, h


@helper
def mass_ratio(x: complex) -> complex:
    """Solve the mass function, q = x (1 + q)^(2/3), by Newton's method from above."""
    q = 4 * (x.real + x.real * x.real * x.real)
    growth = slope = 1.0
    for _ in range(50):
        growth = math.pow(1 + q, 2 / 3)
        slope = 1 - 2 / 3 * x.real * growth / (1 + q)
        step = (q - x.real * growth) / slope
        q -= step
        if abs(step) <= _NEWTON_TOLERANCE * q:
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

    Both are in solar masses. A Keplerian planet counts as massless.
    """
    star = theta[star_mass_slot(theta)]
    central = star
    for rank in range(orbits.interacting.size):
        inner = orbits.interacting[rank]
        if orbits.coplanar:
            cosecant = theta[plane_slot(orbits, as_int(0))]
        else:
            cosecant = dual.inverse(dual.sin(theta[plane_slot(orbits, rank)]))
        mass = central * mass_ratio(_edge_on_ratio(theta, orbits, inner, central) * cosecant)
        central += mass
        if inner == planet:
            return mass, central
    return 0j, star


@helper
def _keplerian_masses(
    theta: Array, orbits: Orbits, planet: int, inclinations: int
) -> tuple[complex, complex]:
    """A planet's mass, and that of the star with it and all inner companions.

    `inclinations` is the slot of the first planet's, or zero for the masses at sin(i) = 1.
    """
    central = theta[star_mass_slot(theta)]
    previous = -1
    previous_motion = np.inf
    mass = 0j
    # The planets are taken from the inside out, by selection, since a helper cannot allocate.
    for _ in range(orbits.charts.size):
        inner = -1
        fastest = -np.inf
        for candidate in range(orbits.charts.size):
            n = theta[orbit_slot(orbits, candidate)].real
            if n > fastest and (
                n < previous_motion or (n == previous_motion and candidate > previous)
            ):
                inner = candidate
                fastest = n
        if inner < 0:
            break
        ratio = _edge_on_ratio(theta, orbits, inner, central)
        if inclinations:
            ratio *= dual.inverse(dual.sin(theta[inclinations + inner]))
        mass = central * mass_ratio(ratio)
        central = central + mass
        previous = inner
        previous_motion = fastest
        if inner == planet:
            break
    return mass, central


@helper
def _in_nearest_cycle(value: complex, near: float, cycle: complex) -> complex:
    """The value plus the whole number of cycles that brings it nearest to `near`."""
    return value + cycle * np.rint((near - value.real) / cycle.real)


@helper
def _mutual_angles(theta: Array, first: int, second: int) -> tuple[complex, complex]:
    """The angle between two orbits, and how far along the first the second ascends through it.

    The orbits are given by the slots of their inclinations. Both angles are in radians.
    """
    node_difference = theta[node_slot(second)] - theta[node_slot(first)]
    c1, s1 = dual.cos(theta[first]), dual.sin(theta[first])
    c2, s2 = dual.cos(theta[second]), dual.sin(theta[second])
    x = c1 * s2 * dual.cos(node_difference) - s1 * c2
    y = s2 * dual.sin(node_difference)
    return dual.atan2(dual.hypot(x, y), c1 * c2 + s1 * s2 * dual.cos(node_difference)), dual.atan2(
        y, x
    )


@helper
def _planet_quantity(recipe: Array, near: float, theta: Array, orbits: Orbits) -> complex:
    """The quantity of one planet that a code from PERIOD onwards stands for."""
    code = recipe[CODE]
    planet = recipe[FIRST_OPERAND]
    inclinations = recipe[SECOND_OPERAND]
    n, amplitude, longitude, e, omega, k, h = elements(theta, orbits, planet)
    star = theta[star_mass_slot(theta)]
    eta = dual.sqrt(1 - k * k - h * h)
    period = dual.inverse(n) * TURN
    value = period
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
        angle = omega if code == PERIASTRON else longitude
        value = _in_nearest_cycle(angle * (1 / DEGREE), near, 360 + 0j)
    elif PERIASTRON_TIME <= code <= CONJUNCTION_TIME:
        passage = omega
        if code == CONJUNCTION_TIME:
            # The mean longitude where nu + omega = 90 degrees, in a form regular at e = 0.
            passage = math.pi / 2 - 2 * dual.atan2(k, 1 + eta + h) - eta * k * dual.inverse(1 + h)
        value = _in_nearest_cycle((passage - longitude) * dual.inverse(n), near, period)
    elif M_SIN_I <= code <= IN_EARTHS:
        value = _edge_on_ratio(theta, orbits, planet, star) * star * JUPITERS_PER_SUN
        if code == IN_EARTHS:
            value *= EARTHS_IN_JUPITER
    elif code == PHOTOCENTRE:
        cosecant = dual.inverse(dual.sin(theta[inclinations + planet]))
        flux_ratio = theta[recipe[FOURTH_OPERAND]]
        value = amplitude * eta * cosecant * dual.inverse(n * AU_PER_DAY)
        if flux_ratio != 0:
            ratio = mass_ratio(_edge_on_ratio(theta, orbits, planet, star) * cosecant)
            value *= (1 - flux_ratio * dual.inverse(ratio)) * dual.inverse(1 + flux_ratio)
        value *= theta[recipe[THIRD_OPERAND]]
        value *= math.copysign(1.0, value.real)
    elif code >= LEAST_MASS:
        mass, central = jacobi_masses(theta, orbits, planet)
        if code == LEAST_MASS or central == star:
            mass, central = _keplerian_masses(theta, orbits, planet, inclinations)
        value = mass * JUPITERS_PER_SUN
        if code == AXIS:
            value = dual.power(GRAVITY * central * dual.inverse(n * n), 1 / 3)
    return value


@helper
def _quantity(recipe: Array, near: float, cycle: float, theta: Array, orbits: Orbits) -> complex:
    """The value of one recipe; `near` and `cycle` are its settings in `evaluate_quantities`."""
    code = recipe[CODE]
    first = recipe[FIRST_OPERAND]
    second = recipe[SECOND_OPERAND]
    if code >= PERIOD:
        return _planet_quantity(recipe, near, theta, orbits)
    value = theta[first]
    if code <= WITH_SHARED:
        amount, slope = shared_part(theta[second].real, cycle)
        value += dual.lift(amount, slope, theta[second])
    x = value.real
    if code == DEGREES:
        value = _in_nearest_cycle(value * (1 / DEGREE), near, 360 + 0j)
    elif code in (SIGNED_ROOT, WITH_SHARED_ROOT):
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
        value = _in_nearest_cycle(
            dual.atan2(theta[second], value) * (cycle / TURN), near, cycle + 0j
        )
    elif code >= MUTUAL_INCLINATION:
        tilt, node = _mutual_angles(theta, first, second)
        value = tilt * (1 / DEGREE)
        if code == MUTUAL_NODE:
            value = _in_nearest_cycle(node * (1 / DEGREE), near, 360 + 0j)
    return value


@kernel
def evaluate_quantities(
    recipes: Array, settings: Array, thetas: Array, orbits: Orbits, scratch: Array, out: Array
) -> None:
    """Evaluate each recipe, and if there is room its gradient, at each row of thetas.

    `thetas` is (points, slots), and `scratch` is (slots,) complex. `out` is (points, quantities, 1)
    for the values alone, or (points, quantities, slots + 1) for each gradient followed by its
    value.

    A quantity's row of `settings` starts with two numbers. An angle or a time is put in the cycle
    nearest to the first. The second is a harmonic's period, or the `corner` of a shared jitter.
    """
    slots = thetas.shape[1]
    value_column = out.shape[2] - 1
    for point in range(thetas.shape[0]):
        for slot in range(slots):
            scratch[slot] = thetas[point, slot]
        for row in range(recipes.shape[0]):
            recipe = recipes[row]
            near = settings[row, 0]
            cycle = settings[row, 1]
            for slot in range(value_column + 1):
                out[point, row, slot] = 0.0
                if slot == value_column:
                    out[point, row, slot] = _quantity(recipe, near, cycle, scratch, orbits).real
                elif recipe[DEPENDS_FROM] <= slot < recipe[DEPENDS_TO] or slot == star_mass_slot(
                    scratch
                ):
                    scratch[slot] += dual.STEP * 1j
                    change = _quantity(recipe, near, cycle, scratch, orbits).imag
                    out[point, row, slot] = change / dual.STEP
                    scratch[slot] = thetas[point, slot]
