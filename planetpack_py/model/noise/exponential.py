"""The kernel of red noise, exp(-t / tau): Baluev 2013, section 7."""

from planetpack_py.kernels.jit import dual
from planetpack_py.kernels.jit.decorators import Array, kernel
from planetpack_py.kernels.noise.oscillators import term
from planetpack_py.model.noise.kernel import TIMESCALE, Kernel
from planetpack_py.model.noise.solver import MARKOV


@kernel
def _terms(values: Array, out: Array) -> float:
    term(out, 0, dual.inverse(values[0]), 0j, 1 + 0j, 0j)
    return 0.0


EXPONENTIAL = Kernel("exponential", (TIMESCALE,), _terms, pairs=1, solver=MARKOV, smooth=False)
