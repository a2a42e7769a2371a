"""What to quote of each parameter: the posterior's values if there are any, or else the fit's."""

import math
from dataclasses import dataclass

from planetpack_py.analysis.fitting.diagnostics import is_undetermined
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.sampling.summary import Summary
from planetpack_py.model.parameters import kinds

_ONE_SIDED = 1.645  # errors under which 95% lies
_LUCY_SWEENEY = 2.45  # errors that a circular orbit's e exceeds 5% of the time
_SAME_PEAK = 1.0  # in units of 1/T


@dataclass(frozen=True)
class Quote:
    value: float
    minus: float = 0.0
    plus: float = 0.0
    limit: float | None = None  # at 95%, in place of the value
    fixed: bool = False
    bounded: bool = False

    @property
    def determined(self) -> bool:
        return math.isfinite(self.value + self.minus + self.plus)


@dataclass(frozen=True)
class Quotes:
    fit: Fit
    posterior: Summary | None = None

    def __contains__(self, name: str) -> bool:
        return name in self.fit.layout.parameters

    def __getitem__(self, name: str) -> Quote:
        if self.posterior and (found := self.posterior.parameters.get(name)):
            return Quote(
                found.median, found.median - found.low, found.high - found.median, found.upper_limit
            )
        found_by_fit = self.fit.estimates[name]
        value, error, kind = found_by_fit.value, found_by_fit.error, found_by_fit.parameter.kind
        if found_by_fit.fixed:
            return Quote(value, fixed=True)
        if kind is kinds.JITTER:
            return self._jitter(found_by_fit.parameter.owner)
        if name in self.fit.bounded:
            return Quote(value, bounded=True)
        if is_undetermined(self.fit, found_by_fit) or (kind.is_angle and error > 120):
            error = math.inf
        if kind.radial and value < _LUCY_SWEENEY * found_by_fit.error < math.inf:
            limit = value + _ONE_SIDED * found_by_fit.error
            return Quote(value, error, error, limit if limit < kind.allowed.high else None)
        return Quote(value, error, error)

    def _jitter(self, dataset: str) -> Quote:
        """It is its square that is nearly normal, and that may be negative."""
        found = self.fit.estimates[kinds.JITTER_SQUARED.of(dataset)]
        square, error = max(found.value, 0.0), found.error
        value = math.sqrt(square)
        if square <= _ONE_SIDED * error:
            limit = math.sqrt(square + _ONE_SIDED * error)
            return Quote(
                value, value, math.sqrt(square + error) - value, limit if error < math.inf else None
            )
        return Quote(value, value - math.sqrt(square - error), math.sqrt(square + error) - value)

    def is_of_fit(self, planet: str) -> bool:
        """Whether its values are of the fit's own peak, and not of another that has more draws."""
        apart = 1 / self[kinds.PERIOD.of(planet)].value - 1 / self.fit.model.orbit(planet).period
        return abs(apart) * self.fit.data.span < _SAME_PEAK

    def mass(self, planet: str) -> str | None:
        """The name of its minimum mass, in the unit that suits it."""
        name = kinds.M_SIN_I.of(planet)
        if name not in self:
            return None
        return kinds.IN_EARTHS.of(planet) if self[name].value < kinds.SMALL_PLANET else name
