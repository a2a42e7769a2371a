"""What a kind of measurement declares. Fitting, sampling and saving work from this alone."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from planetpack_py.kernels.jit.pointers import address_of
from planetpack_py.kernels.observables.interface import BlockView
from planetpack_py.kernels.orbits.charts import Orbits
from planetpack_py.model.data.datasets import Data, Dataset
from planetpack_py.model.parameters.distributions import Distribution
from planetpack_py.model.parameters.kinds import Kind

STAR = "star"  # the owner in a name such as star.parallax


class Scope(Enum):
    """Who has a declared parameter, and so how many of it there are."""

    STAR = auto()  # one for all the datasets of the kind
    PLANET = auto()  # one for each planet: what the observable needs of it, such as a radius
    DATASET = auto()  # one for each dataset of the kind


@dataclass(frozen=True)
class DeclaredParameter:
    """A parameter that exists only while data of its observable are loaded.

    It starts at `kind.neutral`, and a fit keeps it within `kind.allowed`.
    """

    kind: Kind
    scope: Scope
    # The prior that `sample` uses unless the user states one, from the datasets of this kind.
    default_prior: Callable[[Data], Distribution]
    # For a linear term: the function that it multiplies, at a dataset's points, given the epoch.
    # The observable's kernel then need not know of it.
    basis: Callable[[Dataset, float], np.ndarray] | None = None

    def owners(self, planets: Sequence[str], datasets: Sequence[str]) -> Sequence[str]:
        """The first parts of its names, given the planets and the datasets of its kind."""
        return {Scope.STAR: (STAR,), Scope.PLANET: planets, Scope.DATASET: datasets}[self.scope]


@dataclass(frozen=True)
class Observable:
    """A kind of measurement: its columns, its parameters, and the kernel that models it.

    Every dataset also gets a white-noise parameter in its own unit.
    """

    name: str  # as in `Dataset.kind`
    plural: str  # as messages name such data
    # Compiled code that subtracts the model's nonlinear part, and gives its derivatives: see
    # kernels.observables.interface. None if the model has only linear terms.
    kernel: Callable[[BlockView, Orbits], float] | None = None
    sees_orbits: bool = False  # whether that kernel depends on the planets' elements
    columns: tuple[str, ...] = ()  # that each dataset must have, and that the kernel is given
    parameters: tuple[DeclaredParameter, ...] = ()
    has_offset: bool = True  # whether each dataset has a zero point of its own


@functools.cache
def kernel_address(observable: Observable) -> int:
    """The address of its kernel in this process, compiled at first use; zero if it has none."""
    if observable.kernel is None:
        return 0
    row = np.zeros(2)
    table = np.zeros((2, 2))
    indices = np.zeros((2, 2), np.int64)
    block = BlockView(
        first=0,
        end=0,
        time=row,
        columns=table,
        ranges=indices,
        slots=indices,
        theta=row,
        rows=table,
        residual_row=0,
        derivatives=False,
    )
    return address_of(observable.kernel, block, Orbits(0, indices[0], indices[0], True))
