"""The MEP kernel: a Matern 3/2 term and two oscillators, close to the quasi-periodic kernel.

See Delisle et al. 2022, A&A 659, A182. With f = 1 / (4 w^2), the Matern term and the oscillators at
P and P / 2 have variances in the ratio 1 : f : f^2 / 4.
"""

import math

from planetpack_py.kernels.jit import dual
from planetpack_py.kernels.jit.decorators import Array, kernel
from planetpack_py.kernels.noise.oscillators import oscillator
from planetpack_py.model.noise.kernel import ROTATION, TIMESCALE, WIDTH, Kernel


@kernel
def _terms(values: Array, out: Array) -> float:
    """Write the three terms. `values` is P, tau and w."""
    frequency = 2 * math.pi * dual.inverse(values[0])
    rate = dual.inverse(values[1])
    contrast = 0.25 * dual.power(values[2], -2.0)
    share = dual.power(1 + 0.5 * contrast, -2.0)
    oscillator(out, 0, math.sqrt(3) * rate, 0j, share)
    oscillator(out, 1, rate, frequency * frequency, contrast * share)
    oscillator(out, 2, rate, 4 * frequency * frequency, 0.25 * contrast * contrast * share)
    return 0.0


MEP = Kernel("mep", (ROTATION, TIMESCALE, WIDTH), _terms, pairs=3)
