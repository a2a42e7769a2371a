"""Matern kernels of length tau: Rasmussen & Williams 2006, eq. 4.17."""

import math

from planetpack_py.kernels.jit import dual
from planetpack_py.kernels.jit.decorators import Array, kernel
from planetpack_py.kernels.noise.oscillators import oscillator, term
from planetpack_py.model.noise.kernel import TIMESCALE, Kernel


@kernel
def _three_halves(values: Array, out: Array) -> float:
    """Write (1 + x) exp(-x), with x = sqrt(3) t / tau. `values` is tau."""
    oscillator(out, 0, math.sqrt(3) * dual.inverse(values[0]), 0j, 1 + 0j)
    return 0.0


@kernel
def _five_halves(values: Array, out: Array) -> float:
    """Write (1 + x + x^2 / 3) exp(-x), with x = sqrt(5) t / tau. `values` is tau."""
    rate = math.sqrt(5) * dual.inverse(values[0])
    oscillator(out, 0, rate, 0j, 1 + 0j)
    term(out, 1, rate, 0j, rate * rate * (2 / 3), 0j)
    return 0.0


MATERN_32 = Kernel("matern32", (TIMESCALE,), _three_halves, pairs=1)
MATERN_52 = Kernel("matern52", (TIMESCALE,), _five_halves, pairs=2, cubic=True)
