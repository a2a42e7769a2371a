"""The coordinates that chains move in, in which every prior is a standard normal distribution.

A single coordinate gives its parameter through a table of the prior's quantiles. A length and its
angle, such as K and lambda or e and omega, are a pair in the plane, whose radius has the table. So
no prior needs a Jacobian, no angle has an edge, and e = 0 is an ordinary point.

An orbit that is seen on the sky may be sheared, which keeps volumes too. Its angles are then
measured from north, and the probability below its K is moved round a circle with its inclination.
"""

import math
from typing import NamedTuple

from planetpack_py.kernels.jit.decorators import Array, helper, inlined, kernel

# The forms of a coordinate. A pair in the plane is a RADIUS followed by an ANGLE. A CONSTRAINED
# coordinate, such as a time of conjunction, has no slot, and sets the value of a constraint.
SINGLE, RADIUS, ANGLE, CONSTRAINED = range(4)
# The columns of `Coordinates.recipes`, with -1 for no slot. A radius with no SLOT is there only
# for its angle, and the SLOT of a CONSTRAINED coordinate is the index of its constraint. A
# longitude with the slot of its mean MOTION is measured at the data's middle, and one with the
# slot of omega in APSIS is measured from periastron. An angle with the slot of the node in PLANE is
# measured from north, in the SENSE 1 or -1. A radius with the slot of the inclination in PLANE is
# sheared by the table of its angle.
FORM, SLOT, MOTION, APSIS, PLANE, SENSE = range(6)
RECIPE_COLUMNS = 6
TABLE_END = 10.0  # a table covers this many standard deviations on each side of zero
NODES = 2561  # the equally spaced entries of a table
_BISECTIONS = 56  # enough to narrow a table's range to a double's precision


class ShapePriors(NamedTuple):
    """The priors on e and omega that no coordinate carries: see analysis.sampling.shape_priors."""

    slots: Array  # (planets, 2) of e cos(omega) and e sin(omega)
    ranges: Array  # (planets, 2, 2) the ends of sqrt(e), and of omega in radians
    tables: Array  # (planets, 2, NODES) the log of each one's factor, at even steps of its range


class Coordinates(NamedTuple):
    """The map from a chain's d coordinates to the parameter vector theta."""

    recipes: Array  # (d, 6)
    tables: Array  # (d, NODES) the slot's value at each grid node, rising
    reference: Array  # (slots,) the fixed slots' values, and where constraints are solved from
    middle: float  # the middle of the data, in days since the epoch
    shape_priors: ShapePriors


@inlined
def _interpolate(table: Array, x: float) -> float:
    """A table's value at x by the Catmull-Rom cubic, kept between the two nearest entries."""
    place = min(max((x + TABLE_END) * ((NODES - 1) / (2 * TABLE_END)), 1.0), NODES - 2.5)
    entry = int(place)
    t = place - entry
    a, b, c, d = table[entry - 1], table[entry], table[entry + 1], table[entry + 2]
    bend = 2 * (a - b) + 3 * (c - b) - (d - c) + t * ((d - a) - 3 * (c - b))
    return min(max(b + 0.5 * t * (c - a + t * bend), b), c)


@helper
def _angle_origin(coordinates: Coordinates, row: Array, theta: Array) -> float:
    """What must be added to a pair's polar angle to give its slot's value, in radians."""
    shift = -theta[row[MOTION]] * coordinates.middle if row[MOTION] >= 0 else 0.0
    if row[PLANE] >= 0:
        shift -= row[SENSE] * theta[row[PLANE]]
    return shift + theta[row[APSIS]] if row[APSIS] >= 0 else shift


@helper
def _sheared(coordinates: Coordinates, k: int, theta: Array, radius: float, sign: float) -> float:
    """Coordinate k's radius, with its probability shifted by the inclination; -1 undoes that."""
    place = min(max(theta[coordinates.recipes[k, PLANE]] / math.pi, 0.0), 1.0) * (NODES - 1)
    entry = min(int(place), NODES - 2)
    table = coordinates.tables[k + 1]
    shift = table[entry] + (place - entry) * (table[entry + 1] - table[entry])
    below = (sign * shift - math.expm1(-0.5 * radius * radius)) % 1.0
    return math.sqrt(-2 * math.log1p(-below))


@kernel
def decode(coordinates: Coordinates, point: Array, theta: Array, constraint_values: Array) -> None:
    """Fill in theta, and the values of constraints that are sampled, from a chain's point."""
    recipes = coordinates.recipes
    for slot in range(theta.size):
        theta[slot] = coordinates.reference[slot]
    for k in range(point.size):
        form = recipes[k, FORM]
        slot = recipes[k, SLOT]
        if form == CONSTRAINED:
            constraint_values[slot, 0] = _interpolate(coordinates.tables[k], point[k])
        elif form != ANGLE and slot >= 0:
            x = point[k] if form == SINGLE else math.sqrt(point[k] ** 2 + point[k + 1] ** 2)
            theta[slot] = _interpolate(coordinates.tables[k], x)
    # Backwards, since omega comes after the longitude that may be measured from it.
    for k in range(point.size - 1, 0, -1):
        if recipes[k, FORM] == ANGLE:
            origin = _angle_origin(coordinates, recipes[k], theta)
            theta[recipes[k, SLOT]] = math.atan2(point[k], point[k - 1]) + origin
            if recipes[k - 1, PLANE] >= 0:
                radius = math.sqrt(point[k - 1] ** 2 + point[k] ** 2)
                radius = _sheared(coordinates, k - 1, theta, radius, 1.0)
                theta[recipes[k - 1, SLOT]] = _interpolate(coordinates.tables[k - 1], radius)


@kernel
def decode_each(
    coordinates: Coordinates, points: Array, thetas: Array, constraint_values: Array
) -> None:
    """`decode` each row of points into that row of thetas."""
    for row in range(points.shape[0]):
        decode(coordinates, points[row], thetas[row], constraint_values)


@inlined
def _within(table: Array, ends: Array, x: float) -> float:
    """The value at x of a table that spans these ends, by linear interpolation; -inf outside."""
    if not ends[0] <= x <= ends[1]:
        return -math.inf
    place = (x - ends[0]) / (ends[1] - ends[0]) * (NODES - 1)
    entry = min(int(place), NODES - 2)
    return table[entry] + (place - entry) * (table[entry + 1] - table[entry])


@kernel
def log_shape_factor(priors: ShapePriors, theta: Array) -> float:
    """ln of the prior's density at theta, over that which the coordinates carry."""
    total = 0.0
    for k in range(priors.slots.shape[0]):
        e_cos = theta[priors.slots[k, 0]]
        e_sin = theta[priors.slots[k, 1]]
        root_e = math.sqrt(math.sqrt(e_cos * e_cos + e_sin * e_sin))
        first_omega = priors.ranges[k, 1, 0]
        omega = first_omega + (math.atan2(e_sin, e_cos) - first_omega) % (2 * math.pi)
        total += _within(priors.tables[k, 0], priors.ranges[k, 0], root_e)
        total += _within(priors.tables[k, 1], priors.ranges[k, 1], omega)
    return total


@kernel
def encode(coordinates: Coordinates, theta: Array, constraint_values: Array, point: Array) -> None:
    """Fill in the point that `decode` maps to this theta and these values, by bisection.

    A radius that stands for no parameter keeps the value that `point` has.
    """
    recipes = coordinates.recipes
    for k in range(point.size):
        form = recipes[k, FORM]
        slot = recipes[k, SLOT]
        if form == ANGLE:
            angle = theta[slot] - _angle_origin(coordinates, recipes[k], theta)
            radius = point[k - 1]
            if recipes[k - 1, PLANE] >= 0:
                radius = _sheared(coordinates, k - 1, theta, radius, -1.0)
            point[k - 1] = radius * math.cos(angle)
            point[k] = radius * math.sin(angle)
        elif slot >= 0:
            wanted = constraint_values[slot, 0] if form == CONSTRAINED else theta[slot]
            low = 0.0 if form == RADIUS else -TABLE_END
            high = TABLE_END
            for _ in range(_BISECTIONS):
                point[k] = 0.5 * (low + high)
                if _interpolate(coordinates.tables[k], point[k]) < wanted:
                    low = point[k]
                else:
                    high = point[k]
