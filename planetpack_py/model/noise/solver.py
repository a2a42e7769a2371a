"""The Python side of a solver of correlated noise: see kernels.noise.covariance."""

import functools
import sys
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np

from planetpack_py.kernels.jit.pointers import address_of
from planetpack_py.kernels.noise.covariance import Covariance


@dataclass(frozen=True)
class Solver:
    """A way to factorise the covariance matrix of correlated noise.

    Its module is imported, and its kernels are compiled, only when a model needs them.
    """

    name: str  # of its module in kernels/noise/
    generality: int  # of several Gaussian processes' solvers, the most general serves them all
    # A rough time in seconds for the likelihood with its Fisher matrix, given the number of points
    # and of oscillator terms.
    seconds: Callable[[int, int], float]
    in_time_order: bool = True  # otherwise it takes the points process after process
    quick: bool = False  # whether a periodogram can afford to refit the noise at every frequency
    most_points: int = sys.maxsize  # beyond which a model that needs it is refused

    @property
    def kernels(self) -> Any:
        """The module of its compiled functions."""
        return import_module(f"planetpack_py.kernels.noise.{self.name}")


def _markov_seconds(points: int, pairs: int) -> float:
    return 2e-8 * points


def _state_space_seconds(points: int, pairs: int) -> float:
    return 3e-8 * points * pairs * (pairs + 1)


def _dense_seconds(points: int, pairs: int) -> float:
    return 2e-11 * points**2 * (points + 200)


# For exponential kernels, of which no dataset has more than one.
MARKOV = Solver("exponential", 0, _markov_seconds, in_time_order=False, quick=True)
# For any sum of damped oscillators, in a time proportional to the number of points.
STATE_SPACE = Solver("state_space", 1, _state_space_seconds)
# For the exact quasi-periodic kernel, from the whole matrix.
DENSE = Solver("dense", 2, _dense_seconds, most_points=3000)


@functools.cache
def factorise_address(solver: Solver) -> int:
    """The address of a solver's `factorise` in this process, compiled at first use."""
    row = np.zeros(2)
    table = np.zeros((2, 2))
    indices = np.zeros((2, 2), np.int64)
    example = Covariance(
        time=row,
        variance=row,
        ranges=indices,
        chain=indices,
        processes=indices,
        loadings=np.zeros((2, 2, 2), np.int64),
        varied=indices[0],
        first=0,
        gammas=row,
        theta=row,
        white=table,
        residual=row,
        weight=row,
        factor=table,
        scratch=row,
        table=table.astype(complex),
        gradient=row,
        fisher=table,
    )
    return address_of(solver.kernels.factorise, example, 0)


@functools.cache
def innovate_address(solver: Solver, precision: type = np.float64) -> int:
    """The address of a solver's `innovate`, for blocks of this floating-point type."""
    return address_of(solver.kernels.innovate, np.zeros((2, 2)), np.zeros((2, 2), precision))
