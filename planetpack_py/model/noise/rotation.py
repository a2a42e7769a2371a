"""The rotation kernel: two oscillators, at P and P / 2, as in celerite2's RotationTerm.

Their quality factors are 1/2 + Q0 + dQ and 1/2 + Q0, and their variances are in the ratio 1 : f.
"""

import math

from planetpack_py.kernels.jit import dual
from planetpack_py.kernels.jit.decorators import Array, helper, kernel
from planetpack_py.kernels.noise.oscillators import oscillator
from planetpack_py.model.noise.kernel import ROTATION, Hyperparameter, Kernel, quality
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.kinds import Kind, Role


@helper
def _mode(out: Array, row: int, frequency: complex, excess: complex, level: complex) -> None:
    """Write an oscillator of variance `level` that rings at `frequency`, with Q = 1/2 + excess."""
    rate = 0.5 * frequency * dual.power(excess * (excess + 1), -0.5)
    oscillator(out, row, rate, frequency * frequency, level)


@kernel
def _terms(values: Array, out: Array) -> float:
    """Write the two oscillators. `values` is P, Q0, dQ and f."""
    frequency = 2 * math.pi * dual.inverse(values[0])
    share = dual.inverse(1 + values[3])
    _mode(out, 0, frequency, values[1] + values[2], share)
    _mode(out, 1, 2 * frequency, values[1], values[3] * share)
    return 0.0


def _from_zero(key: str, symbol: str, start: float, most: float) -> Hyperparameter:
    """A parameter that may be zero, so that theta has it and not its logarithm."""
    kind = Kind(key, symbol, "", Role.PROCESS, kinds.NOT_NEGATIVE)
    return Hyperparameter(kind, start, lambda span: (0.0, most), logarithmic=False)


TWO_MODES = Kernel(
    "rotation",
    (
        ROTATION,
        quality("Q0", "Q_0"),
        _from_zero("dQ", r"\Delta Q", 1.0, 1e5),
        _from_zero("f", "f", 0.5, 100.0),
    ),
    _terms,
    pairs=2,
)
