"""A driven, damped oscillator of undamped period P: Foreman-Mackey et al. 2017, AJ 154, 220."""

import math

from planetpack_py.kernels.jit import dual
from planetpack_py.kernels.jit.decorators import Array, kernel
from planetpack_py.kernels.noise.oscillators import oscillator
from planetpack_py.model.noise.kernel import ROTATION, Kernel, quality


@kernel
def _terms(values: Array, out: Array) -> float:
    """Write the one oscillator. `values` is P and Q, and it is overdamped below Q = 1/2."""
    frequency = 2 * math.pi * dual.inverse(values[0])
    rate = 0.5 * frequency * dual.inverse(values[1])
    oscillator(out, 0, rate, (frequency - rate) * (frequency + rate), 1 + 0j)
    return 0.0


SHO = Kernel("sho", (ROTATION, quality("Q", "Q")), _terms, pairs=1)
