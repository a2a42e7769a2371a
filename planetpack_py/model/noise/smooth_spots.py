"""The smoothspots kernel: four harmonics of the rotation, whose sizes and phases change smoothly.

It is E(t) times a sum of cosines, with the variances of the spots kernel. The envelope is

    E(t) = exp(-c t) (cos(c t) + sin(c t)),  c = 1 / (sqrt(2) tau),

which is the quasi-periodic kernel's exp(-t^2 / (2 tau^2)) to second order in t. So each harmonic's
line has wings that fall as the fourth power of the frequency, where those of spots fall as its
square.
"""

import math

from planetpack_py.kernels.jit import dual
from planetpack_py.kernels.jit.decorators import Array, kernel
from planetpack_py.kernels.noise.oscillators import term
from planetpack_py.model.noise.kernel import ROTATION, TIMESCALE, WIDTH, Kernel

_HARMONICS = 4


@kernel
def _terms(values: Array, out: Array) -> float:
    """Write the envelope's term, and two for each harmonic. `values` is P, tau and w."""
    frequency = 2 * math.pi * dual.inverse(values[0])
    rate = math.sqrt(0.5) * dual.inverse(values[1])
    falling = -2 * values[2] * values[2]
    total = 1 + 0j
    for k in range(1, _HARMONICS + 1):
        total += 2 * dual.exp(k * k * falling)
    share = dual.inverse(total)
    # E(t) cos(k n t) is the mean of the two terms whose frequencies are c + k n and c - k n.
    for k in range(-_HARMONICS, _HARMONICS + 1):
        beat = rate + k * frequency
        variance = dual.exp(k * k * falling) * share
        term(out, k + _HARMONICS, rate, beat * beat, variance, variance * beat)
    return 0.0


SMOOTH_SPOTS = Kernel(
    "smoothspots", (ROTATION, TIMESCALE, WIDTH), _terms, pairs=2 * _HARMONICS + 1, stand_in="spots"
)
