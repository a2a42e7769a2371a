"""The spots kernel: a Matern 3/2 term and five harmonics of the rotation.

It is the MEP kernel with three harmonics more. Velocities need them: they follow the derivative of
the spotted area, which strengthens each harmonic by its number. The variances are in the ratio
1 : 2 exp(-2 k^2 w^2) for harmonic k, as those of the quasi-periodic kernel are when w is small.
"""

import math

from planetpack_py.kernels.jit import dual
from planetpack_py.kernels.jit.decorators import Array, kernel
from planetpack_py.kernels.noise.oscillators import oscillator
from planetpack_py.model.noise.kernel import ROTATION, TIMESCALE, WIDTH, Kernel

_HARMONICS = 5


@kernel
def _terms(values: Array, out: Array) -> float:
    """Write the six terms. `values` is P, tau and w."""
    frequency = 2 * math.pi * dual.inverse(values[0])
    rate = dual.inverse(values[1])
    falling = -2 * values[2] * values[2]
    total = 1 + 0j
    for k in range(1, _HARMONICS + 1):
        total += 2 * dual.exp(k * k * falling)
    share = dual.inverse(total)
    oscillator(out, 0, math.sqrt(3) * rate, 0j, share)
    for k in range(1, _HARMONICS + 1):
        variance = 2 * dual.exp(k * k * falling) * share
        oscillator(out, k, rate, k * k * frequency * frequency, variance)
    return 0.0


SPOTS = Kernel("spots", (ROTATION, TIMESCALE, WIDTH), _terms, pairs=_HARMONICS + 1)
