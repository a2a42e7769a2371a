"""The coordinates that chains move in. In them every prior is a standard normal law.

A lone coordinate gives its parameter through a table of the prior's quantiles. A length and its
angle, such as K and lambda or e and omega, are a pair in the plane, whose radius has the table. So
no prior needs a Jacobian, no angle has an edge, and e = 0 is an ordinary point.
"""

import math
from typing import NamedTuple

from planetpack_py.kernels.jit.decorators import Array, helper, inlined, kernel

LONE, RADIUS, ANGLE, TIE = range(4)
# The plan's columns. A radius with no SLOT is there only for its angle; a TIE's SLOT is a row of
# the ties. A longitude is measured at the data's middle, and perhaps from periastron.
FORM, SLOT, MOTION, APSIS = range(4)
REACH, NODES = 10.0, 2561  # a table's, from -REACH to REACH


class Coordinates(NamedTuple):
    plan: Array  # (d, 4)
    tables: Array  # (d, NODES) rising values of slots
    reference: Array  # (slots,) what is held, and where ties are solved from
    middle: float  # in days since the epoch


@inlined
def _looked_up(table: Array, x: float) -> float:
    """Catmull and Rom's cubic."""
    place = min(max((x + REACH) * ((NODES - 1) / (2 * REACH)), 1.0), NODES - 2.5)
    node = int(place)
    t, a, b, c, d = place - node, table[node - 1], table[node], table[node + 1], table[node + 2]
    bend = 2 * (a - b) + 3 * (c - b) - (d - c) + t * ((d - a) - 3 * (c - b))
    return min(max(b + 0.5 * t * (c - a + t * bend), b), c)


@helper
def _shift(coordinates: Coordinates, row: Array, theta: Array) -> float:
    shift = -theta[row[MOTION]] * coordinates.middle if row[MOTION] >= 0 else 0.0
    return shift + theta[row[APSIS]] if row[APSIS] >= 0 else shift


@kernel
def decode(coordinates: Coordinates, point: Array, theta: Array, constraint_values: Array) -> None:
    plan = coordinates.plan
    for slot in range(theta.size):
        theta[slot] = coordinates.reference[slot]
    for k in range(point.size):
        form, slot = plan[k, FORM], plan[k, SLOT]
        if form == TIE:
            constraint_values[slot, 0] = _looked_up(coordinates.tables[k], point[k])
        elif form != ANGLE and slot >= 0:
            x = point[k] if form == LONE else math.sqrt(point[k] ** 2 + point[k + 1] ** 2)
            theta[slot] = _looked_up(coordinates.tables[k], x)
    # Backwards, since omega comes after the longitude that may be measured from it.
    for k in range(point.size - 1, 0, -1):
        if plan[k, FORM] == ANGLE:
            theta[plan[k, SLOT]] = math.atan2(point[k], point[k - 1]) + _shift(
                coordinates, plan[k], theta
            )


@kernel
def encode(coordinates: Coordinates, theta: Array, constraint_values: Array, point: Array) -> None:
    """The inverse, by bisection. A radius that means nothing keeps the value that `point` has."""
    plan = coordinates.plan
    for k in range(point.size):
        form, slot = plan[k, FORM], plan[k, SLOT]
        if form == ANGLE:
            angle = theta[slot] - _shift(coordinates, plan[k], theta)
            point[k - 1], point[k] = point[k - 1] * math.cos(angle), point[k - 1] * math.sin(angle)
        elif slot >= 0:
            wanted = constraint_values[slot, 0] if form == TIE else theta[slot]
            low, high = 0.0 if form == RADIUS else -REACH, REACH
            for _ in range(56):
                point[k] = 0.5 * (low + high)
                if _looked_up(coordinates.tables[k], point[k]) < wanted:
                    low = point[k]
                else:
                    high = point[k]
