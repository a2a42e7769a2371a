"""A Matern 3/2 term and two harmonics, near the quasi-periodic kernel: Delisle et al. 2022."""

import math

from planetpack_py.kernels.jit import dual
from planetpack_py.kernels.jit.decorators import Array, kernel
from planetpack_py.kernels.noise.oscillators import oscillator
from planetpack_py.model.noise.kernel import ROTATION, TIMESCALE, WIDTH, Kernel


@kernel
def _terms(values: Array, out: Array) -> float:
    frequency, rate = 2 * math.pi * dual.inverse(values[0]), dual.inverse(values[1])
    contrast = 0.25 * dual.power(values[2], -2.0)
    share = dual.power(1 + 0.5 * contrast, -2.0)
    oscillator(out, 0, math.sqrt(3) * rate, 0j, share)
    oscillator(out, 1, rate, frequency * frequency, contrast * share)
    oscillator(out, 2, rate, 4 * frequency * frequency, 0.25 * contrast * contrast * share)
    return 0.0


MEP = Kernel("mep", (ROTATION, TIMESCALE, WIDTH), _terms, pairs=3)
