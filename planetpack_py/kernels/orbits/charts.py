"""How planets are written in the parameter vector theta."""

from typing import NamedTuple

from planetpack_py.kernels.jit.decorators import Array

HIGHEST_ECCENTRICITY = 0.999
# A planet's five numbers, in one of three charts. No single chart is good everywhere.
CARTESIAN = 0  # n, K, lambda, e cos(omega), e sin(omega): regular at e = 0
POLAR = 1  # n, K, lambda, e, omega: e and omega can be held or bounded
LINEAR = 2  # n, K cos(omega), mean anomaly, e, K sin(omega): straight valleys at high e


class Orbits(NamedTuple):
    """Where the planets are in theta."""

    first: int  # the first planet's slot, and so the number of linear coefficients
    charts: Array  # (planets,)
    interacting: Array  # the planets under N-body dynamics, innermost first
    coplanar: bool  # one slot holds 1/sin(i); otherwise each has an inclination and a node
