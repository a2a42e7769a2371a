"""Functions that carry a derivative in a tiny imaginary part: the complex-step method.

Nothing is subtracted, so the derivatives are exact to rounding, like analytic ones.
"""

import math

from planetpack_py.kernels.jit.decorators import helper

STEP = 1e-60  # the imaginary step: its square is lost if added to a real part, yet never underflows


@helper
def lift(value: float, slope: float, argument: complex) -> complex:
    """f(argument) by the chain rule, from the value and slope of f at the real part."""
    # An infinite slope must not spoil the derivatives that do not pass through it.
    return complex(value, slope * argument.imag if argument.imag else 0.0)


@helper
def power(z: complex, exponent: float) -> complex:
    """z to a real power."""
    value = math.pow(z.real, exponent)
    return lift(value, exponent * value / z.real, z)


@helper
def inverse(z: complex) -> complex:
    """1 / z."""
    return lift(1 / z.real, -1 / (z.real * z.real), z)


@helper
def sqrt(z: complex) -> complex:
    value = math.sqrt(z.real)
    return lift(value, 0.5 / value, z)


@helper
def cos(z: complex) -> complex:
    return lift(math.cos(z.real), -math.sin(z.real), z)


@helper
def sin(z: complex) -> complex:
    return lift(math.sin(z.real), math.cos(z.real), z)


@helper
def hypot(x: complex, y: complex) -> complex:
    """sqrt(x^2 + y^2). At the origin it carries the one-sided derivative."""
    value = math.hypot(x.real, y.real)
    change = x.real * x.imag + y.real * y.imag
    return complex(value, change / value if value else math.hypot(x.imag, y.imag))


@helper
def atan2(y: complex, x: complex) -> complex:
    """The angle of the point (x, y), in radians."""
    change = (x.real * y.imag - y.real * x.imag) / (x.real * x.real + y.real * y.real)
    return complex(math.atan2(y.real, x.real), change if x.imag or y.imag else 0.0)


@helper
def exp(z: complex) -> complex:
    value = math.exp(z.real)
    return lift(value, value, z)
