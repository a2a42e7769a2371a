"""What a kind of measurement declares. Fitting, sampling and saving work from this alone."""

import functools
from collections.abc import Callable, Mapping, Sequence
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


@dataclass(frozen=True, eq=False)
class DeclaredParameter:
    """A parameter that exists only while data of its observable are loaded.

    It starts at `kind.neutral`, and a fit keeps it within `kind.allowed`. One in degrees has
    radians in its slot. Observables that list the same declaration share the parameter.
    """

    kind: Kind
    scope: Scope
    # The prior that `sample` uses unless the user states one, from the datasets of this kind.
    # None is for a kind that has a default of its own, as an inclination has.
    default_prior: Callable[[Data], Distribution] | None = None
    # For a linear term: the function that it multiplies, at a dataset's points, given the epoch.
    # The observable's kernel then need not know of it.
    basis: Callable[[Dataset, float], np.ndarray] | None = None
    starts_fixed: bool = False  # whether it is fixed at its starting value until it is freed

    def owners(self, planets: Sequence[str], datasets: Sequence[str]) -> Sequence[str]:
        """The first parts of its names, given the planets and the datasets of its kind."""
        if self.scope is Scope.STAR:
            return (STAR,)
        return planets if self.scope is Scope.PLANET else datasets


@dataclass(frozen=True, eq=False)
class Observable:
    """A kind of measurement: its columns, its parameters, and the kernel that models it.

    Every time series also gets a white-noise parameter in its own unit.
    """

    name: str  # as in `Dataset.kind`
    plural: str  # as messages name such data
    # Compiled code that subtracts the model's nonlinear part, and gives its derivatives: see
    # kernels.observables.interface. None if the model has only linear terms.
    kernel: Callable[[BlockView, Orbits], float] | None = None
    sees_orbits: bool = False  # whether that kernel depends on the planets' elements
    columns: tuple[str, ...] = ()  # that each dataset must have, and that the kernel is given
    sample_columns: tuple[str, ...] = ()  # that only its samples have; they follow the others
    parameters: tuple[DeclaredParameter, ...] = ()
    has_offset: bool = True  # whether each dataset has a zero point of its own
    # For a row of a catalogue, its number of points; zero for a time series. There can be one such
    # dataset. Its errors are final, so it has no jitter and a gamma of 1, and it cannot be cut.
    catalogue_points: int = 0
    # Better starts than `kind.neutral` for the star's parameters, from the datasets of this kind.
    starting_values: Callable[[Data], Mapping[Kind, float]] | None = None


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
