"""The proper priors that `sample` and `evidence` use where the user states none."""

import math

import numpy as np

from planetpack_py.errors import PlanetPackError
from planetpack_py.kernels.orbits.charts import HIGHEST_ECCENTRICITY
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.model import Model
from planetpack_py.model.observables.registry import declared_parameters
from planetpack_py.model.packing.layout import Layout
from planetpack_py.model.packing.table import process_slots
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.distributions import Distribution, Prior
from planetpack_py.model.parameters.kinds import Role
from planetpack_py.model.parameters.parameter import Parameter
from planetpack_py.model.priors.stated import cut

_REACH = 5.0  # times the range of the data, for an amplitude or an offset
_SLOPE_DAYS = 20.0  # the longest time scale for which a process's derivative is given that reach
ECCENTRICITIES = Distribution(
    "beta", (0.867, 3.03)
)  # of known planets: Kipping 2013, MNRAS 434, L51


def _round(value: float) -> float:
    return float(f"{value:.2g}")


def default_periods(data: Data, model: Model) -> Distribution:
    """From a day to ten spans, and wider if a planet is near an end or beyond it."""
    periods = [model.orbit(x).period for x in model.planets if not model.holds(x, Role.PERIOD)]
    ends = (
        min([1.0, *(x / 2 for x in periods)]),
        max([10 * data.span, 10.0, *(2 * x for x in periods)]),
    )
    return Distribution("loguniform", tuple(map(_round, ends)))


class Defaults:
    """They follow from the data's own scales: the range of a quantity, and its median error."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._slots = {x.name: x for x in process_slots(layout.model, layout.data)}
        self._declared = {x.name: x for x in declared_parameters(layout.data, layout.model.planets)}

    def _scales(self, parameter: Parameter) -> tuple[float, float]:
        own = [x for x in self._layout.data if x.quantity == parameter.quantity]
        error = float(np.median(np.concatenate([x.error for x in own])))
        return _round(error), _round(_REACH * max(error, *(float(np.ptp(x.values)) for x in own)))

    def _linear(self, parameter: Parameter) -> Distribution:
        """Wide enough for the term to cross the data's range, and to hold the value that it has."""
        layout, slot = self._layout, parameter.slots[0]
        reach, middle = self._scales(parameter)[1], 0.0
        if parameter.kind is kinds.OFFSET:
            middle = round(
                float(np.median(layout.data[parameter.owner].values)),
                2 - math.floor(math.log10(reach)),
            )
        else:
            reach /= float(np.abs(layout.problem.basis[slot]).max()) or 1.0
        reach = _round(max(reach, 2 * abs(layout.theta[slot] - middle)))
        return Distribution(
            "uniform", tuple(float(f"{x:.12g}") for x in (middle - reach, middle + reach))
        )

    def _of_process(self, parameter: Parameter) -> Distribution:
        (knee, reach), shape = self._scales(parameter), self._slots[parameter.name].hyperparameter
        if shape:
            low, high = (shape.usual or shape.bounds)(self._layout.data.span)
            if shape.logarithmic:
                return Distribution("loguniform", (_round(low), _round(high)))
            return Distribution("modjeffreys", (shape.start, high))
        # G and -G are the same process, so the first amplitude is taken to be positive.
        if parameter.kind is kinds.SIGMA or parameter.name == next(iter(self._slots)):
            return Distribution("modjeffreys", (knee, reach))
        reach *= _SLOPE_DAYS if parameter.kind is kinds.SLOPE else 1
        return Distribution("uniform", (-reach, reach))

    def _law(self, parameter: Parameter) -> Distribution:
        kind, model = parameter.kind, self._layout.model
        if parameter.declared:
            declared = self._declared[parameter.name]
            own = self._layout.data.of_kinds(declared.observable.name)
            return declared.declaration.default_prior(own)
        if kind.role is Role.LINEAR:
            return self._linear(parameter)
        if kind.role is Role.PROCESS:
            return self._of_process(parameter)
        if kind.is_angle:
            return Distribution("uniform", (0.0, 360.0))
        if kind in (kinds.E_COS, kinds.E_SIN):
            other = model.fixed_of(parameter.owner)[
                kinds.E_SIN if kind is kinds.E_COS else kinds.E_COS
            ]
            room = math.sqrt(HIGHEST_ECCENTRICITY**2 - other**2)
            return Distribution("uniform", (-room, room))
        if kind is kinds.AMPLITUDE:
            knee, reach = self._scales(parameter)
            return Distribution(
                "modjeffreys",
                (
                    knee,
                    max([reach, *(_round(2 * model.orbit(x).amplitude) for x in model.planets)]),
                ),
            )
        if kind is kinds.PERIOD:
            return default_periods(self._layout.data, model)
        if kind is kinds.ECCENTRICITY:
            return ECCENTRICITIES
        if kind is kinds.JITTER:
            return Distribution("modjeffreys", self._scales(parameter))
        if kind is kinds.SCALE:
            error, reach = self._scales(parameter)
            return Distribution("loguniform", (0.1, _round(max(10, reach / error))))
        if kind in (kinds.INCLINATION, kinds.COMMON_INCLINATION):
            return Distribution("isotropic")
        raise PlanetPackError(
            f"{parameter.name} has no default prior; give it one, as in: "
            f"prior {parameter.name}=uniform(LO,HI)"
        )

    def of(self, parameter: Parameter) -> Prior:
        return cut(self._law(parameter), parameter.kind, default=True)
