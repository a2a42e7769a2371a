"""What a kernel of correlated noise declares. Every analysis works from this alone."""

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from planetpack_py.kernels.jit.pointers import address_of
from planetpack_py.model import kinds
from planetpack_py.model.kinds import Kind, Role
from planetpack_py.model.noise.solver import STATE_SPACE, Solver


@dataclass(frozen=True)
class Hyperparameter:
    """One of a kernel's parameters. Its bounds and guesses may depend on the data's span."""

    kind: Kind
    start: float
    bounds: Callable[[float], tuple[float, float]]
    guesses: Callable[[float], Iterable[float]]  # the values that the first fit starts from
    logarithmic: bool = True


@dataclass(frozen=True)
class Kernel:
    """A covariance of unit variance, as a sum of damped oscillators.

    `terms(values, out)` is compiled code. It gets the parameters' values as complex numbers, writes
    `pairs` terms with `kernels.noise.oscillators.term`, and returns 0.0. Derivatives come free.
    """

    name: str
    parameters: tuple[Hyperparameter, ...]
    terms: Callable[[np.ndarray, np.ndarray], float]
    pairs: int
    cubic: bool = False
    solver: Solver = STATE_SPACE


@functools.cache
def terms_address(kernel: Kernel) -> int:
    return address_of(kernel.terms, np.zeros(2, complex), np.zeros((2, 2), complex))


# From a few seconds, under any exposure, to where the process is a constant.
TIMESCALE = Hyperparameter(
    Kind("tau", r"\tau", "d", Role.PROCESS, kinds.POSITIVE),
    10.0,
    lambda span: (1e-4, 100 * span + 1),
    lambda span: np.geomspace(0.03, max(span / 2, 1), 8).tolist(),
)
