"""A named parameter of a model, and how its value follows from the parameter vector theta."""

import math
from collections.abc import Callable
from typing import NamedTuple

from planetpack_py.errors import PlanetPackError
from planetpack_py.model.data.datasets import VELOCITY
from planetpack_py.model.parameters.kinds import Kind

_FARTHEST_TIME = 1e6  # days


def check_time(name: str, value: float, epoch: float) -> None:
    """A truncated Julian date would otherwise pass for one thousands of years ago."""
    if abs(value - epoch) > _FARTHEST_TIME:
        raise PlanetPackError(
            f"{name}={value:.10g} is far from the data, which are near {epoch:.0f}; "
            "give it on their scale"
        )


class Parameter(NamedTuple):
    owner: str  # a planet, a dataset, a term or a process; empty for the star
    kind: Kind
    recipe: tuple[int, int, int, int, int]  # see kernels.orbits.quantities
    slots: tuple[int, ...]  # its own slot, or those that a tie may eliminate, the best first
    # One that is a function of a single slot is fixed by holding that slot, at to_slot(value).
    to_slot: Callable[[float], float] | None = None
    origin: float = 0.0  # the epoch, for a time
    cycle: float = 0.0  # a harmonic's period, or a lender's corner
    listed: bool = True
    integrated: bool = False  # a passage that only the N-body integration can give
    # For a parameter of a dataset or of an observable: what those data measure, as
    # `Dataset.quantity` gives it, and their unit, which replaces the m/s in the kind's own.
    quantity: str = VELOCITY
    data_unit: str = "m/s"
    declared: bool = False  # an observable declares it, with its own unit and default prior

    @property
    def unit(self) -> str:
        """Its unit as reports print it; empty if it has none, or if that is not known."""
        if self.data_unit == "m/s":
            return self.kind.unit
        if not self.data_unit:
            return ""
        in_data_unit = self.kind.unit.replace("m^2/s^2", f"{self.data_unit}^2")
        return in_data_unit.replace("m/s", self.data_unit)

    @property
    def name(self) -> str:
        return self.kind.of(self.owner)

    def check(self, value: float) -> None:
        if self.kind.is_time:
            check_time(self.name, value, self.origin)
        low, high, words = self.kind.allowed
        if not low <= value <= high:
            raise PlanetPackError(f"{self.name}={value:g} is impossible; make it {words}")


def same_value(one: float, other: float) -> bool:
    """Equal but for the rounding of a trip through theta, in which angles gather many turns."""
    return math.isclose(one, other, rel_tol=1e-11, abs_tol=1e-9)
