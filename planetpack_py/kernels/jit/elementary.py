"""The sine and the exponential on vectors: no branch and no library call."""

import math

from planetpack_py.kernels.jit.decorators import inlined
from planetpack_py.kernels.jit.lanes import (
    Lanes,
    larger,
    nearest_integer,
    power_of_two,
)

TURN = 2 * math.pi  # radians
# In e-foldings. Past this a decay leaves nothing, and its products would be slow denormal numbers.
LONGEST_DECAY = 200.0
# Taylor coefficients, from the highest power down.
_EXPONENTIAL = tuple(1 / math.factorial(k) for k in range(12, -1, -1))
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(10, -1, -1))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(10, -1, -1))


@inlined
def quadrant_cos_sin(angle: Lanes) -> tuple[Lanes, Lanes]:
    """Cosine and sine for |angle| <= pi/2, by Taylor series that end below 2e-17."""
    square = angle * angle
    cosine = square * _COSINE[0] + _COSINE[1]
    sine = square * _SINE[0] + _SINE[1]
    for k in range(2, 11):
        cosine = cosine * square + _COSINE[k]
        sine = sine * square + _SINE[k]
    return cosine, sine * angle


@inlined
def cos_sin(turns: Lanes) -> tuple[Lanes, Lanes]:
    """Cosine and sine of an angle given in turns."""
    cosine, sine = quadrant_cos_sin((turns - nearest_integer(turns)) * math.pi)
    return 1.0 - 2.0 * sine * sine, 2.0 * sine * cosine


@inlined
def exp_minus(x: Lanes) -> Lanes:
    """exp(-x) for x >= 0, to a relative 2e-16 (1 + x)."""
    doublings = larger(x * (-1 / math.log(2)), -LONGEST_DECAY / math.log(2))
    whole = nearest_integer(doublings)
    rest = (doublings - whole) * math.log(2)
    series = rest * _EXPONENTIAL[0] + _EXPONENTIAL[1]
    for k in range(2, 13):
        series = series * rest + _EXPONENTIAL[k]
    return series * power_of_two(whole)
