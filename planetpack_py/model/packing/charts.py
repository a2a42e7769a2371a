"""Which five numbers stand for an orbit in a fit: see kernels.orbits.charts."""

from planetpack_py.kernels.orbits.charts import CARTESIAN, LINEAR, POLAR
from planetpack_py.model.model import Model
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.kinds import Role
from planetpack_py.model.priors.in_fits import chart_under_priors
from planetpack_py.model.priors.stated import EVERY, OF_EVERY_PLANET, cut

_HIGH_ECCENTRICITY = 0.5  # above which the Cartesian chart's valleys are too curved
SHAPERS = {kinds.ECCENTRICITY, kinds.OMEGA, kinds.PERIASTRON}
COMPONENTS = {kinds.E_COS, kinds.E_SIN}


def chart_of(model: Model, planet: str) -> int:
    chart, fixed = _free_chart(model, planet), model.fixed_of(planet)
    if not model.priors or fixed.keys() & COMPONENTS:
        return chart
    laws = {
        x: model.priors.get(x.of(planet)) or model.priors.get(x.of(EVERY)) for x in OF_EVERY_PLANET
    }
    return chart_under_priors(
        chart,
        model.orbit(planet),
        {x: cut(law, x) for x, law in laws.items() if law and x not in fixed},
    )


def _free_chart(model: Model, planet: str) -> int:
    fixed = model.fixed_of(planet).keys()
    roles = [kind.role for kind in fixed]
    if fixed & SHAPERS:
        return POLAR
    if fixed & COMPONENTS:
        return CARTESIAN
    if roles.count(Role.SIZE) > 1 or roles.count(Role.PHASE) > 1:
        return POLAR
    if model.values[kinds.ECCENTRICITY.of(planet)] < _HIGH_ECCENTRICITY:
        return CARTESIAN
    return POLAR if {*roles} - {Role.PERIOD} or planet in model.interacting else LINEAR
