"""What to quote of each parameter: the posterior's values if there are any, or else the fit's."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from planetpack_py.analysis.fitting.diagnostics import is_undetermined
from planetpack_py.analysis.fitting.fit import Fit, local_fit
from planetpack_py.analysis.fitting.spread import Spread
from planetpack_py.analysis.sampling.central import CentralModel, central_model
from planetpack_py.analysis.sampling.summary import Summary
from planetpack_py.execution.workers import ALONE
from planetpack_py.kernels.orbits.quantities import EARTHS_IN_JUPITER, JUPITERS_PER_SUN
from planetpack_py.model.editing.constraining import with_values_of
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.kinds import Kind, Role

_ONE_SIDED_95 = 1.645  # standard errors below which 95% of a normal distribution lies
_LUCY_SWEENEY = 2.45  # standard errors that a circular orbit's fitted e exceeds 5% of the time
_UNDETERMINED_ANGLE = 120  # degrees: an angle with a larger error could be anything
# Each unit of mass, with the number of them in Jupiter's.
_MASS_UNITS = {"M_E": EARTHS_IN_JUPITER, "M_J": 1.0, "M_Sun": 1 / JUPITERS_PER_SUN}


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

    def scaled(self, factor: float) -> "Quote":
        """Return the same in a unit that is `factor` times smaller."""
        return replace(
            self,
            value=factor * self.value,
            minus=factor * self.minus,
            plus=factor * self.plus,
            limit=None if self.limit is None else factor * self.limit,
        )


@dataclass(frozen=True)
class Quotes:
    """A solution as it is published: the `Quote` of each parameter by name, and one model.

    With a posterior, all of that comes from its draws, and none from the fit.
    """

    fit: Fit
    posterior: Summary | None = None

    @cached_property
    def _central(self) -> CentralModel | None:
        return central_model(self.posterior) if self.posterior else None

    @property
    def solution(self) -> Fit:
        """The model whose curve and residuals go with the quoted values."""
        return self._central.fit if self._central else self.fit

    @cached_property
    def maximum(self) -> Fit:
        """The fit, or the maximum at the posterior's periods if those are on other peaks.

        It is for the checks and periodograms that need a maximum of the likelihood.
        """
        fit = self.fit
        data = fit.data.loaded
        for planet in fit.model.planets:
            fitted, quoted = (x.model.orbit(planet).period for x in (fit, self.solution))
            if abs(1 / fitted - 1 / quoted) * data.span > 1:
                return local_fit(data, with_values_of(data, fit.model, self.solution.model), ALONE)
        return fit

    @property
    def solution_name(self) -> str:
        """What that model is, in words for a caption."""
        if not self._central:
            return "the best fit"
        if self._central.is_medians:
            return "the model at the posterior's medians"
        return "a typical draw of the posterior"

    def spread(self, times: int) -> Spread:
        """Return the parameters' uncertainty, from the posterior's draws or the fit's covariance.

        `times` is the number of times to predict at, which limits how many draws are used.
        """
        if self.posterior:
            return self.posterior.sample.spread(self.solution, times)
        return Spread(self.fit)

    def __contains__(self, name: str) -> bool:
        return name in self.solution.layout.parameters

    def __getitem__(self, name: str) -> Quote:
        if not self.posterior:
            return self._from_fit(name)
        if name in self.posterior.parameters:
            sampled = self.posterior.parameters[name]
            median, low, high, limit = (
                sampled.median,
                sampled.low,
                sampled.high,
                sampled.upper_limit,
            )
        elif self.solution.estimates[name].fixed:
            return Quote(self.solution.estimates[name].value, fixed=True)
        else:
            median, low, high = self.posterior.draws(name).interval()
            limit = self.posterior.upper_limit(name)
        return Quote(median, median - low, high - median, limit)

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
        deciding = estimate
        if kind is kinds.PHOTOCENTRE:
            deciding = self.fit.signal_size(estimate.parameter.owner)
        elif kind.role is Role.SIZE:  # a minimum mass is a limit if K is
            deciding = self.fit.estimates[kinds.AMPLITUDE.of(estimate.parameter.owner)]
        if kind.is_length and deciding.value < _LUCY_SWEENEY * deciding.error < math.inf:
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

    @cached_property
    def mass_kind(self) -> Kind:
        """The kind of every minimum mass: m sin i, or the exact one if any companion needs that."""
        for planet in self.solution.model.planets:
            approximate, exact = (x.of(planet) for x in (kinds.M_SIN_I, kinds.LEAST_MASS))
            if exact in self and self[exact].value > kinds.DISTINCT_MASS * self[approximate].value:
                return kinds.LEAST_MASS
        return kinds.M_SIN_I

    def mass_units(self, planet: str, kind: Kind | None = None) -> list[str]:
        """Return the units that suit a companion's mass of this kind, by default its minimum one.

        A small planet has Earths, and a star has Suns as well as Jupiters. There are none without
        the star's mass.
        """
        name = (kind or self.mass_kind).of(planet)
        if name not in self:
            return []
        if self[name].value < kinds.SMALL_PLANET:
            return ["M_E"]
        return ["M_J", "M_Sun"] if self[name].value > kinds.LIGHTEST_STAR else ["M_J"]

    def mass_in(self, planet: str, unit: str, kind: Kind | None = None) -> Quote:
        """Return that mass in one of the units of `mass_units`."""
        return self[(kind or self.mass_kind).of(planet)].scaled(_MASS_UNITS[unit])
