"""The exact quasi-periodic kernel, exp(-t^2 / (2 tau^2) - sin^2(pi t / P) / (2 w^2)).

It is no finite sum of oscillators, so it needs the dense solver of kernels.noise.dense.
"""

import math

from planetpack_py.kernels.jit import dual
from planetpack_py.kernels.jit.decorators import Array, kernel
from planetpack_py.kernels.noise.oscillators import term
from planetpack_py.model.noise.kernel import ROTATION, TIMESCALE, WIDTH, Kernel
from planetpack_py.model.noise.solver import DENSE


@kernel
def _terms(values: Array, out: Array) -> float:
    """Write the exponent's coefficients in the place of one term. `values` is P, tau and w."""
    frequency = 2 * math.pi * dual.inverse(values[0])
    contrast = 0.25 * dual.power(values[2], -2.0)
    term(out, 0, 0j, frequency * frequency, contrast, dual.power(values[1], -2.0))
    return 0.0


QUASIPERIODIC = Kernel(
    "quasiperiodic", (ROTATION, TIMESCALE, WIDTH), _terms, pairs=1, solver=DENSE, stand_in="mep"
)
