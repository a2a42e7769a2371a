"""Which five numbers stand for an orbit in a fit: see kernels.orbits.charts."""

from collections.abc import Set

from planetpack_py.kernels.orbits.charts import CARTESIAN, LINEAR, POLAR
from planetpack_py.model.model import Model
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.kinds import Kind, Role
from planetpack_py.model.priors.in_fits import chart_under_priors
from planetpack_py.model.priors.stated import EVERY, OF_EVERY_PLANET, truncated

_HIGH_ECCENTRICITY = 0.5  # above which the Cartesian chart's valleys are too curved
POLAR_KINDS = {kinds.ECCENTRICITY, kinds.OMEGA, kinds.PERIASTRON}  # fixed best in the polar chart
CARTESIAN_KINDS = {kinds.E_COS, kinds.E_SIN}  # fixed best in the Cartesian one


def has_cartesian_shape(model: Model, planet: str) -> bool:
    """Whether the user has fixed e cos(omega) or e sin(omega), or stated a prior for either.

    A planet whose e or omega is fixed has not: its orbit's shape is set in the polar chart.
    """
    fixed = model.fixed_of(planet).keys()
    if fixed & CARTESIAN_KINDS:
        return True
    return any(x.of(planet) in model.priors for x in CARTESIAN_KINDS) and not fixed & POLAR_KINDS


def chart_of(model: Model, planet: str) -> int:
    """The chart in which to fit a planet, given its eccentricity, fixed parameters and priors."""
    fixed = model.fixed_of(planet).keys()
    chart = _chart_without_priors(model, planet, fixed)
    if not model.priors or fixed & CARTESIAN_KINDS:
        return chart
    if has_cartesian_shape(model, planet):
        return CARTESIAN
    priors = {}
    for kind in OF_EVERY_PLANET:
        distribution = model.priors.get(kind.of(planet)) or model.priors.get(kind.of(EVERY))
        if distribution and kind not in fixed:
            priors[kind] = truncated(distribution, kind)
    return chart_under_priors(chart, model.orbit(planet), priors)


def _chart_without_priors(model: Model, planet: str, fixed: Set[Kind]) -> int:
    roles = [kind.role for kind in fixed]
    if fixed & POLAR_KINDS:
        return POLAR
    if fixed & CARTESIAN_KINDS:
        return CARTESIAN
    if roles.count(Role.SIZE) > 1 or roles.count(Role.PHASE) > 1:
        return POLAR
    if model.values[kinds.ECCENTRICITY.of(planet)] < _HIGH_ECCENTRICITY:
        return CARTESIAN
    if planet in model.interacting or any(role is not Role.PERIOD for role in roles):
        return POLAR
    return LINEAR
