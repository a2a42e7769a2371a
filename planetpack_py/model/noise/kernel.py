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
    """One of a kernel's parameters. Its bounds and guesses take the data's time span in days."""

    kind: Kind
    start: float  # its value before any search or fit
    bounds: Callable[[float], tuple[float, float]]  # that a fit keeps to
    # In a kernel with no period: the starting values that the first fit tries.
    guesses: Callable[[float], Iterable[float]] = lambda span: ()
    # In a kernel with a period: the starting value for starspots, given the rotation period in
    # days and their lifetime in rotations.
    for_spots: Callable[[float, float], float] | None = None
    logarithmic: bool = True  # whether theta has its natural logarithm
    # The ends of its default prior, if they are narrower than its bounds.
    usual: Callable[[float], tuple[float, float]] | None = None


@dataclass(frozen=True)
class Kernel:
    """A stationary covariance function k(t) with k(0) = 1, as a sum of damped oscillators.

    `terms(values, out)` is compiled code. It gets the parameters' values as complex numbers, writes
    `pairs` terms with `kernels.noise.oscillators.term`, and returns 0.0. The solvers differentiate
    it by a complex step, so a kernel needs no derivatives of its own.
    """

    name: str  # as users write it after `gp`
    parameters: tuple[Hyperparameter, ...]  # in the order of `values`
    terms: Callable[[np.ndarray, np.ndarray], float]
    pairs: int  # the number of terms, each of which is a pair of states to the solver
    cubic: bool = False  # whether the second term stands for t^2 / 2 times the first's exponential
    solver: Solver = STATE_SPACE  # the least general one that can take it
    smooth: bool = True  # whether the Gaussian process has a derivative, which indicators need
    stand_in: str = ""  # a quicker kernel of the same parameters, in which to look for starts


@functools.cache
def terms_address(kernel: Kernel) -> int:
    """The address of a kernel's `terms` in this process, compiled at first use."""
    return address_of(kernel.terms, np.zeros(2, complex), np.zeros((2, 2), complex))


_FEW_SECONDS = 1e-4  # days: shorter than any exposure


def _time_bounds(span: float) -> tuple[float, float]:
    """The bounds of a time scale or a period, in days. At 100 spans a process is a constant."""
    return _FEW_SECONDS, 100 * span + 1


# The time over which the correlation decays.
TIMESCALE = Hyperparameter(
    kind=Kind("tau", r"\tau", "d", Role.PROCESS, kinds.POSITIVE),
    start=10.0,
    bounds=_time_bounds,
    guesses=lambda span: np.geomspace(0.03, max(span / 2, 1), 8).tolist(),
    for_spots=lambda period, turns: period * turns,
    usual=lambda span: (0.01, 10 * span + 1),
)
# The star's rotation period.
ROTATION = Hyperparameter(
    kind=Kind("P", r"P_\mathrm{rot}", "d", Role.PROCESS, kinds.POSITIVE),
    start=10.0,
    bounds=_time_bounds,
    for_spots=lambda period, turns: period,
    usual=lambda span: (0.4, span + 1),
)
# The length scale of the periodic part: the smaller it is, the stronger the harmonics are. Its
# bounds run from a spike in each rotation to a hundredth of the variance in the rotation.
WIDTH = Hyperparameter(
    kind=Kind("w", "w", "", Role.PROCESS, kinds.POSITIVE),
    start=0.5,
    bounds=lambda span: (0.05, 5.0),
    for_spots=lambda period, turns: 0.45,
)


def quality(key: str, symbol: str) -> Hyperparameter:
    """An oscillator's quality factor Q. Its amplitude falls by a factor e in Q / pi periods."""
    return Hyperparameter(
        kind=Kind(key, symbol, "", Role.PROCESS, kinds.POSITIVE),
        start=3.0,
        bounds=lambda span: (0.01, 1e5),
        for_spots=lambda period, turns: math.pi * turns,
    )
