"""The free parameters of a posterior: their layout, and the prior of each."""

from dataclasses import replace

from planetpack_py.analysis.sampling.default_priors import Defaults
from planetpack_py.kernels.orbits.charts import CARTESIAN, POLAR
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.model import Model
from planetpack_py.model.observables.indicator import with_indicators
from planetpack_py.model.packing.charts import has_cartesian_shape
from planetpack_py.model.packing.layout import Layout
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.distributions import Prior
from planetpack_py.model.priors.stated import PASSAGES, stated_priors, takes_prior


def plain_layout(data: Data, model: Model) -> Layout:
    """The model's layout with no shared jitters and no priors.

    Its charts are chosen so that each free slot is one parameter, which can be given a prior.
    """
    names = with_indicators(data, model.processes).names
    charts = {x: CARTESIAN if has_cartesian_shape(model, x) else POLAR for x in model.planets}
    return Layout(data, replace(model, own_jitter=names, priors={}, pending=()), charts)


def all_priors(data: Data, model: Model, defaults: Defaults | None = None) -> dict[str, Prior]:
    """The stated or else the default prior of each free parameter, in the order of a report.

    A stated prior on e or omega is among them even if e cos(omega) and e sin(omega) are sampled.
    `defaults` may be those of a model with fewer planets, which lacks the others' planes.
    """
    layout = plain_layout(data, model)
    stated = stated_priors(model, layout.parameters)
    free = {*layout.free.tolist()}
    own_defaults = Defaults(layout, model.priors)
    priors = {}
    for name, parameter in layout.parameters.items():
        is_free = parameter.to_slot and parameter.slots[0] in free
        is_polar = parameter.kind in (kinds.ECCENTRICITY, kinds.OMEGA)
        if is_polar and name in stated and has_cartesian_shape(model, parameter.owner):
            is_free = bool(free & {*layout.slots.orbit(parameter.owner).span[-2:]})
        if not (is_free and takes_prior(parameter)):
            continue
        if parameter.kind is kinds.LONGITUDE:
            passages = (kind.of(parameter.owner) for kind in PASSAGES)
            name = next((x for x in passages if x in stated), name)
        chosen = own_defaults if parameter.declared else defaults or own_defaults
        priors[name] = stated.get(name) or chosen.of(parameter)
    return priors
