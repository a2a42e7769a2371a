"""What a kernel of correlated noise declares. Every analysis works from this alone."""

import functools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from planetpack_py.kernels.jit.pointers import address_of
from planetpack_py.model.noise.solver import STATE_SPACE, Solver
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.kinds import Kind, Role


@dataclass(frozen=True)
class Hyperparameter:
    """One of a kernel's parameters. Its bounds and guesses may depend on the data's span."""

    kind: Kind
    start: float
    bounds: Callable[[float], tuple[float, float]]
    # What the first fit starts from: in a kernel with no period, any of these guesses; in one with
    # a period, the value for spots of that period that last so many turns.
    guesses: Callable[[float], Iterable[float]] = lambda span: ()
    for_spots: Callable[[float, float], float] | None = None
    logarithmic: bool = True
    usual: Callable[[float], tuple[float, float]] | None = None  # its default prior's ends, if less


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
    smooth: bool = True  # the process has a derivative
    stand_in: str = ""  # a quicker kernel of the same parameters, in which to look for starts


@functools.cache
def terms_address(kernel: Kernel) -> int:
    return address_of(kernel.terms, np.zeros(2, complex), np.zeros((2, 2), complex))


_FEW_SECONDS = 1e-4  # days: under any exposure. At 100 spans a process is a constant.
TIMESCALE = Hyperparameter(
    Kind("tau", r"\tau", "d", Role.PROCESS, kinds.POSITIVE),
    10.0,
    lambda span: (_FEW_SECONDS, 100 * span + 1),
    lambda span: np.geomspace(0.03, max(span / 2, 1), 8).tolist(),
    lambda period, turns: period * turns,
    usual=lambda span: (0.01, 10 * span + 1),
)
ROTATION = Hyperparameter(
    Kind("P", r"P_\mathrm{rot}", "d", Role.PROCESS, kinds.POSITIVE),
    10.0,
    lambda span: (_FEW_SECONDS, 100 * span + 1),
    for_spots=lambda period, turns: period,
    usual=lambda span: (0.4, span + 1),
)
# From a spike in each turn to a hundredth of the variance in the rotation.
WIDTH = Hyperparameter(
    Kind("w", "w", "", Role.PROCESS, kinds.POSITIVE),
    0.5,
    lambda span: (0.05, 5.0),
    for_spots=lambda period, turns: 0.45,
)


def quality(key: str, symbol: str) -> Hyperparameter:
    """An oscillator's amplitude falls by e in Q / pi turns."""
    kind = Kind(key, symbol, "", Role.PROCESS, kinds.POSITIVE)
    return Hyperparameter(
        kind, 3.0, lambda span: (0.01, 1e5), for_spots=lambda period, turns: math.pi * turns
    )
