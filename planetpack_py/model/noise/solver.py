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
    """Its module is imported, and its kernels are compiled, only when a model needs them."""

    name: str
    generality: int  # of several processes' solvers, the most general serves them all
    # Roughly, the seconds for the likelihood and its information, by the points and the pairs.
    seconds: Callable[[int, int], float]
    in_time_order: bool = True  # otherwise it takes the points process after process
    quick: bool = False  # enough so for a periodogram to refit the noise at every frequency
    most_points: int = sys.maxsize

    @property
    def kernels(self) -> Any:
        return import_module(f"planetpack_py.kernels.noise.{self.name}")


def _scalar_seconds(points: int, pairs: int) -> float:
    return 2e-8 * points


def _chain_seconds(points: int, pairs: int) -> float:
    return 3e-8 * points * pairs * (pairs + 1)


def _matrix_seconds(points: int, pairs: int) -> float:
    return 2e-11 * points**2 * (points + 200)


MARKOV = Solver("exponential", 0, _scalar_seconds, in_time_order=False, quick=True)
STATE_SPACE = Solver("state_space", 1, _chain_seconds)
DENSE = Solver("dense", 2, _matrix_seconds, most_points=3000)


@functools.cache
def factorise_address(solver: Solver) -> int:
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
    return address_of(solver.kernels.innovate, np.zeros((2, 2)), np.zeros((2, 2), precision))
