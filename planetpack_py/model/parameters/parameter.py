"""A named parameter of a model, and how its value follows from the parameter vector theta."""

import math
from collections.abc import Callable
from typing import NamedTuple

from planetpack_py.errors import PlanetPackError
from planetpack_py.model.data.datasets import VELOCITY
from planetpack_py.model.parameters.kinds import Kind

_FARTHEST_TIME = 1e6  # days from the epoch; a truncated Julian date is 2.4e6 from a full one


def check_time(name: str, value: float, epoch: float) -> None:
    """Refuse a time that is far from the epoch, as a truncated Julian date would be."""
    if abs(value - epoch) > _FARTHEST_TIME:
        raise PlanetPackError(
            f"{name}={value:.10g} is far from the data, which are near {epoch:.0f}; "
            "give it on their scale"
        )


class Recipe(NamedTuple):
    """How kernels.orbits.quantities computes a parameter from theta."""

    code: int  # which of that module's formulas
    first: int  # its first operand: a slot, or a planet's place among the planets
    second: int  # its second operand, a slot; zero if it has none
    start: int  # the first slot on which it may depend, apart from the star's mass
    stop: int  # one past the last
    third: int = 0  # further operands, which are slots
    fourth: int = 0


class Parameter(NamedTuple):
    """One named parameter of a model, primary or derived."""

    owner: str  # a planet, a dataset, a term or a Gaussian process; empty for the star
    kind: Kind
    recipe: Recipe
    slots: tuple[int, ...]  # its own slot, or those that fixing it may eliminate, the best first
    # If it is a function of one slot alone, the inverse of that function. Fixing it then fixes
    # that slot, and needs no constraint.
    to_slot: Callable[[float], float] | None = None
    origin: float = 0.0  # the epoch, for a time: the kernels count days from there
    cycle: float = 0.0  # a harmonic's period in days, or `SharedJitter.corner`
    listed: bool = True  # false for the mutual angles of c-b, where a report has those of b-c
    integrated: bool = False  # a time of passage that only the N-body integration can give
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
        """Its name as users write it, such as b.P."""
        return self.kind.of(self.owner)

    def check(self, value: float) -> None:
        """Refuse a value that this parameter cannot take."""
        if self.kind.is_time:
            check_time(self.name, value, self.origin)
        low, high, words = self.kind.allowed
        if not low <= value <= high:
            raise PlanetPackError(f"{self.name}={value:g} is impossible; make it {words}")


def same_value(first: float, second: float) -> bool:
    """Whether two values are equal but for the rounding of being packed into theta and back.

    The tolerance is well above one rounding, since an angle in theta can gather many turns.
    """
    return math.isclose(first, second, rel_tol=1e-11, abs_tol=1e-9)
