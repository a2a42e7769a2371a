"""What to quote of each parameter: the posterior's values if there are any, or else the fit's."""

import math
from dataclasses import dataclass

from planetpack_py.analysis.fitting.diagnostics import is_undetermined
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.sampling.summary import Summary
from planetpack_py.model.parameters import kinds

_ONE_SIDED_95 = 1.645  # standard errors below which 95% of a normal distribution lies
_LUCY_SWEENEY = 2.45  # standard errors that a circular orbit's fitted e exceeds 5% of the time
_UNDETERMINED_ANGLE = 120  # degrees: an angle with a larger error could be anything


@dataclass(frozen=True)
class Quote:
    """A parameter as a paper gives it, in its own unit."""

    value: float  # the posterior's median, or the best fit
    minus: float = 0.0  # the distance down to the end of the 68% interval
    plus: float = 0.0  # the distance up to its other end
    limit: float | None = None  # a 95% upper limit, to be given in place of the value
    fixed: bool = False  # it was not fitted
    bounded: bool = False  # the fit ended on a bound of its range, so it has no error

    @property
    def determined(self) -> bool:
        """Whether the value and both its errors are finite."""
        return math.isfinite(self.value + self.minus + self.plus)


@dataclass(frozen=True)
class Quotes:
    """The `Quote` of each parameter, looked up by name."""

    fit: Fit
    posterior: Summary | None = None  # it takes precedence for the parameters that it has

    def __contains__(self, name: str) -> bool:
        return name in self.fit.layout.parameters

    def __getitem__(self, name: str) -> Quote:
        if not self.posterior or name not in self.posterior.parameters:
            return self._from_fit(name)
        sampled = self.posterior.parameters[name]
        return Quote(
            value=sampled.median,
            minus=sampled.median - sampled.low,
            plus=sampled.high - sampled.median,
            limit=sampled.upper_limit,
        )

    def _from_fit(self, name: str) -> Quote:
        """Quote the best fit, with an upper limit for an e or a K that noise alone could give."""
        estimate = self.fit.estimates[name]
        value, error = estimate.value, estimate.error
        kind = estimate.parameter.kind
        if estimate.fixed:
            return Quote(value, fixed=True)
        if kind is kinds.JITTER:
            return self._jitter(estimate.parameter.owner)
        if name in self.fit.bounded:
            return Quote(value, bounded=True)
        if is_undetermined(self.fit, estimate) or (kind.is_angle and error > _UNDETERMINED_ANGLE):
            error = math.inf
        if kind.is_length and value < _LUCY_SWEENEY * estimate.error < math.inf:
            limit = value + _ONE_SIDED_95 * estimate.error
            if limit < kind.allowed.high:
                return Quote(value, error, error, limit)
        return Quote(value, error, error)

    def _jitter(self, dataset: str) -> Quote:
        """Quote a jitter from its square, whose estimate is nearly normal but may be negative."""
        estimate = self.fit.estimates[kinds.JITTER_SQUARED.of(dataset)]
        square = max(estimate.value, 0.0)
        error = estimate.error
        value = math.sqrt(square)
        plus = math.sqrt(square + error) - value
        if square <= _ONE_SIDED_95 * error:
            limit = math.sqrt(square + _ONE_SIDED_95 * error) if error < math.inf else None
            return Quote(value, minus=value, plus=plus, limit=limit)
        return Quote(value, minus=value - math.sqrt(square - error), plus=plus)

    def agrees_with_fit(self, planet: str) -> bool:
        """Return whether a planet's quoted period is within 1/T in frequency of the fit's.

        It is not when the posterior prefers another peak.
        """
        quoted = self[kinds.PERIOD.of(planet)].value
        fitted = self.fit.model.orbit(planet).period
        return abs(1 / quoted - 1 / fitted) * self.fit.data.span < 1

    def mass(self, planet: str) -> str | None:
        """Return the name of a planet's m sin i in Earth or Jupiter masses, whichever suits it.

        It is None if the model has no such parameter, as when the star's mass is unknown.
        """
        name = kinds.M_SIN_I.of(planet)
        if name not in self:
            return None
        return kinds.IN_EARTHS.of(planet) if self[name].value < kinds.SMALL_PLANET else name
