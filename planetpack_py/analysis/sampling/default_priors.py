"""The proper priors that `sample` and `evidence` use where the user states none."""

import math
from collections.abc import Mapping

import numpy as np

from planetpack_py.errors import PlanetPackError
from planetpack_py.kernels.orbits.charts import HIGHEST_ECCENTRICITY
from planetpack_py.kernels.orbits.quantities import AU_PER_DAY
from planetpack_py.model.data.datasets import ACCELERATION, VELOCITY, Data
from planetpack_py.model.model import Model
from planetpack_py.model.observables.observable import STAR
from planetpack_py.model.observables.registry import declared_parameters
from planetpack_py.model.packing.layout import Layout
from planetpack_py.model.packing.table import process_parameters
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.distributions import ECCENTRICITIES, Distribution, Prior
from planetpack_py.model.parameters.kinds import Role
from planetpack_py.model.parameters.parameter import Parameter
from planetpack_py.model.priors.stated import EVERY, truncated

_DATA_RANGES = 5.0  # times the range of the data, for an amplitude or an offset
# The longest time scale for which a Gaussian process's derivative is given that reach.
_SLOPE_DAYS = 20.0
_DEGREES_OF_FREEDOM = Distribution("loguniform", (1.0, 100.0))  # of Student's t
_ROUNDING = 1e-9
# In m/s. A Hipparcos-Gaia row sees orbits of which the velocities show only a slope, and whose K is
# far beyond their range. Without velocities, nothing but the star's mass bounds K.
_FASTEST_ON_A_TREND, _FASTEST_STAR = 2e4, 3e5
_LEAST_PARALLAX = 0.1  # mas


def _two_digits(value: float) -> float:
    return float(f"{value:.2g}")


def default_periods(data: Data, model: Model) -> Distribution:
    """The default prior of a period: log-uniform from a day to ten spans of the data.

    It is widened to reach a factor of two beyond every fitted period.
    """
    periods = [model.orbit(x).period for x in model.planets if not model.fixes(x, Role.PERIOD)]
    shortest = min([1.0, *(x / 2 for x in periods)])
    longest = max([10 * data.span, 10.0, *(2 * x for x in periods)])
    return Distribution("loguniform", (_two_digits(shortest), _two_digits(longest)))


class Defaults:
    """The default priors of one model on its data.

    They follow from the data's own scales: the range of a quantity, and its median error.
    """

    def __init__(self, layout: Layout, stated: Mapping[str, Distribution] | None = None) -> None:
        self._layout = layout
        self._stated = stated or {}
        self._slots = {x.name: x for x in process_parameters(layout.model, layout.data)}
        processes = layout.model.processes
        self._first_amplitudes = {x.amplitudes(layout.data)[0].name for x in processes}
        self._named_periods = {x.period for x in processes if x.is_named}
        self._declared = {x.name: x for x in declared_parameters(layout.data, layout.model.planets)}

    def _scales(self, parameter: Parameter) -> tuple[float, float]:
        """The median error of the data that a parameter belongs to, and its largest likely size."""
        return self._scales_of(parameter.quantity)

    def _scales_of(self, quantity: str) -> tuple[float, float]:
        datasets = [x for x in self._layout.data if x.quantity == quantity]
        error = float(np.median(np.concatenate([x.error for x in datasets])))
        return _two_digits(error), _two_digits(
            _DATA_RANGES * max(error, *(float(np.ptp(x.values)) for x in datasets))
        )

    def velocity_scales(self) -> tuple[float, float]:
        """The smallest and the largest K that matter, in m/s.

        Without velocities, the smallest is that of a nearly face-on orbit as long as the data, and
        as large as their median error. So the prior of a0 says nothing of the inclination.
        """
        data = self._layout.data
        if VELOCITY in data.kinds:
            knee, reach = self._scales_of(VELOCITY)
            return knee, max(reach, _FASTEST_ON_A_TREND) if ACCELERATION in data.kinds else reach
        parallax = abs(self._layout.model.values.get(kinds.PARALLAX.of(STAR), 0.0))
        axis = float(np.median(data.error)) / max(parallax, _LEAST_PARALLAX)  # in au
        speed = 2 * math.pi * axis / (data.span or 1.0) * AU_PER_DAY
        return _two_digits(
            speed * math.sin(math.radians(kinds.INCLINATION.allowed.low))
        ), _FASTEST_STAR

    def _linear(self, parameter: Parameter) -> Distribution:
        """A uniform prior that lets a linear term cross the data's range, and covers its value."""
        layout = self._layout
        slot = parameter.slots[0]
        reach = self._scales(parameter)[1]
        middle = 0.0
        if parameter.kind is kinds.OFFSET:
            reach = self.velocity_scales()[1] if parameter.quantity == VELOCITY else reach
            median = float(np.median(layout.data[parameter.owner].values))
            middle = round(median, 2 - math.floor(math.log10(reach)))
        else:
            reach /= float(np.abs(layout.problem.basis[slot]).max()) or 1.0
        reach = _two_digits(max(reach, 2 * abs(layout.theta[slot] - middle)))
        return Distribution(
            "uniform", tuple(float(f"{x:.12g}") for x in (middle - reach, middle + reach))
        )

    def _of_process(self, parameter: Parameter) -> Distribution:
        """The prior of a noise process's amplitude, or of a parameter of its kernel."""
        knee, reach = self._scales(parameter)
        hyperparameter = self._slots[parameter.name].hyperparameter
        if hyperparameter:
            low, high = (hyperparameter.usual or hyperparameter.bounds)(self._layout.data.span)
            if parameter.name in self._named_periods:
                # It is no rotation, so it may be shorter than any, or longer than the data.
                period = self._layout.model.values[parameter.name]
                low = min(low, period / 2)
                high = max(high, 2 * period)
            if hyperparameter.logarithmic:
                return Distribution("loguniform", (_two_digits(low), _two_digits(high)))
            return Distribution("modjeffreys", (hyperparameter.start, high))
        # G and -G are the same process, so the first amplitude is taken to be positive.
        if parameter.kind is kinds.SIGMA or parameter.name in self._first_amplitudes:
            return Distribution("modjeffreys", (knee, reach))
        reach *= _SLOPE_DAYS if parameter.kind is kinds.SLOPE else 1
        return Distribution("uniform", (-reach, reach))

    def _of_component(self, parameter: Parameter) -> Distribution:
        """The prior of e cos(omega) or e sin(omega): uniform, as far as the highest e allows."""
        other = kinds.E_SIN if parameter.kind is kinds.E_COS else kinds.E_COS
        fixed = self._layout.model.fixed_of(parameter.owner).get(other, 0.0)
        names = (kinds.ECCENTRICITY.of(x) for x in (parameter.owner, EVERY))
        stated = next((self._stated[x] for x in names if x in self._stated), ECCENTRICITIES)
        highest = truncated(stated, kinds.ECCENTRICITY).high
        if highest <= abs(fixed):
            highest = HIGHEST_ECCENTRICITY
        room = math.ceil(1000 * math.sqrt(highest**2 - fixed**2) - _ROUNDING) / 1000
        return Distribution("uniform", (-room, room))

    def _distribution(self, parameter: Parameter) -> Distribution:
        kind = parameter.kind
        model = self._layout.model
        if parameter.declared:
            _, declaration, of_kinds = self._declared[parameter.name]
            if declaration.default_prior:
                return declaration.default_prior(self._layout.data.of_kinds(*of_kinds))
        if kind.role is Role.LINEAR:
            return self._linear(parameter)
        if kind.role is Role.PROCESS:
            return self._of_process(parameter)
        if kind is kinds.NODE and self._layout.has_ambiguous_node(parameter.owner):
            # Every orbit has a twin with the same likelihood, and half a turn has one of each pair.
            node = round(model.values[parameter.name])
            return Distribution("uniform", (node - 90.0, node + 90.0))
        if kind.is_angle:
            return Distribution("uniform", (0.0, 360.0))
        if kind in (kinds.E_COS, kinds.E_SIN):
            return self._of_component(parameter)
        if kind is kinds.AMPLITUDE:
            knee, reach = self.velocity_scales()
            doubled = [_two_digits(2 * model.orbit(x).amplitude) for x in model.planets]
            return Distribution("modjeffreys", (knee, max([reach, *doubled])))
        if kind is kinds.PERIOD:
            return default_periods(self._layout.data, model)
        if kind is kinds.ECCENTRICITY:
            return ECCENTRICITIES
        if kind is kinds.NU:
            return _DEGREES_OF_FREEDOM
        if kind is kinds.JITTER:
            return Distribution("modjeffreys", self._scales(parameter))
        if kind is kinds.SCALE:
            error, reach = self._scales(parameter)
            return Distribution("loguniform", (0.1, _two_digits(max(10, reach / error))))
        if kind in (kinds.INCLINATION, kinds.COMMON_INCLINATION):
            return Distribution("isotropic")
        raise PlanetPackError(
            f"{parameter.name} has no default prior; give it one, as in: "
            f"prior {parameter.name}=uniform(LO,HI)"
        )

    def of(self, parameter: Parameter) -> Prior:
        """A parameter's default prior, cut to its allowed range. It is an error if it has none."""
        return truncated(self._distribution(parameter), parameter.kind, default=True)
