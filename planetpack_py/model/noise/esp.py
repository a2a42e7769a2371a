"""The ESP kernel: the quasi-periodic one to two harmonics, in a nearly Gaussian envelope.

See Delisle et al. 2022, A&A 659, A182. The envelope is exp(-c t) (a + (1 - a) cos(m c t) + sin(m c
t) / m). The periodic factor exp(-sin^2(pi t / P) / (2 w^2)) is a Fourier series whose coefficients
are the modified Bessel functions I_k(1 / (4 w^2)), and it is cut after k = 2.
"""

import math

from planetpack_py.kernels.jit import dual
from planetpack_py.kernels.jit.decorators import Array, helper, kernel
from planetpack_py.kernels.noise.oscillators import term
from planetpack_py.model.noise.kernel import ROTATION, TIMESCALE, WIDTH, Kernel

_DECAY = 1.0907260149419182  # c tau
_TURNING = 1.326644517327145  # m
_STEADY = 2 / 3 * (1 + _TURNING**-2)  # a, for which the third derivative is zero at t = 0
_MOST_ORDERS = 100_000  # of the continued fraction: enough for any w above 1e-4


@helper
def _bessel_ratios(x: complex) -> tuple[complex, complex]:
    """I_1 / I_0 and I_2 / I_1, by their continued fraction, begun far enough out to be exact."""
    ratio = above = 0j
    inverse = dual.inverse(x)
    highest_order = int(min(12 + 7 * math.sqrt(x.real), _MOST_ORDERS))
    for order in range(highest_order, 0, -1):
        above = ratio
        ratio = dual.inverse(2 * order * inverse + ratio)
    return ratio, above


@helper
def _wave(
    out: Array, row: int, rate: complex, frequency: complex, cosine: complex, sine: complex
) -> None:
    """Write the term exp(-rate t) (cosine cos(frequency t) + sine sin(frequency t))."""
    term(out, row, rate, frequency * frequency, cosine, sine * frequency)


@kernel
def _terms(values: Array, out: Array) -> float:
    """Write the envelope's two terms, and three for each harmonic. `values` is P, tau and w."""
    frequency = 2 * math.pi * dual.inverse(values[0])
    rate = _DECAY * dual.inverse(values[1])
    first, second = _bessel_ratios(0.25 * dual.power(values[2], -2.0))
    share = dual.inverse(1 + 2 * first * (1 + second))  # I_k / (I_0 + 2 I_1 + 2 I_2), from k = 0
    beat = _TURNING * rate
    _wave(out, 0, rate, 0j, share * _STEADY, 0j)
    _wave(out, 1, rate, beat, share * (1 - _STEADY), share * (1 / _TURNING))
    for harmonic in (1, 2):
        share *= first if harmonic == 1 else second
        row = 3 * harmonic - 1
        centre = harmonic * frequency
        _wave(out, row, rate, centre, share * (2 * _STEADY), 0j)
        _wave(out, row + 1, rate, beat + centre, share * (1 - _STEADY), share * (1 / _TURNING))
        _wave(out, row + 2, rate, beat - centre, share * (1 - _STEADY), share * (1 / _TURNING))
    return 0.0


ESP = Kernel("esp", (ROTATION, TIMESCALE, WIDTH), _terms, pairs=8, stand_in="mep")
