"""The fit that users get: first the searches that a local climb cannot do, then the climb."""

from dataclasses import replace

from planetpack_py.analysis.fitting.fit import Fit, local_fit
from planetpack_py.analysis.starting.noise_processes import start_processes
from planetpack_py.analysis.starting.osculating import start_newcomers, start_osculating
from planetpack_py.analysis.starting.rough_periods import start_periods
from planetpack_py.execution.workers import ALONE, Workers
from planetpack_py.model.constraining import off_saddles, with_fixed
from planetpack_py.model.data import Data
from planetpack_py.model.kinds import Role
from planetpack_py.model.layout import Layout
from planetpack_py.model.model import JOINING, UNSETTLED_DYNAMICS, UNSETTLED_NOISE, Model
from planetpack_py.model.noise.process import Process
from planetpack_py.model.parameters import parameter_table


def _with_osculating_elements(
    data: Data, model: Model, unsettled: tuple[str, ...], workers: Workers
) -> Model:
    """A fixed passage would drag each rough start about, so it is met only afterwards."""
    joining = [x for x in model.interacting if JOINING + x in unsettled]
    if not (joining or UNSETTLED_DYNAMICS in unsettled):
        return model
    table = parameter_table(model, data)
    passages = {x: v for x, v in model.fixed.items() if table[x].integrated}
    model = replace(model, fixed={x: v for x, v in model.fixed.items() if x not in passages})
    if UNSETTLED_DYNAMICS in unsettled:
        model = start_osculating(data, model, workers)
    else:
        model = start_newcomers(data, model, joining, workers)
    return with_fixed(data, model, passages) if passages else model


def _vanished(fit: Fit) -> list[Process]:
    """A process with no amplitude has no gradient in its shape, where it might find some."""
    return [
        x for x in fit.model.processes if all(a.name in fit.bounded for a in x.amplitudes(fit.data))
    ]


def _if_at_top(data: Data, model: Model, workers: Workers) -> Fit | None:
    here = Fit(data, model, workers)
    return here if here.at_top else None


def best_fit(data: Data, model: Model, workers: Workers = ALONE) -> Fit:
    """A model that is already at its maximum comes back unchanged, to the last bit."""
    Layout(data, model).require_freedom()
    model = replace(model, named={}) if model.named else model
    unsettled, notes = model.unsettled, list[str]()
    if not unsettled and (here := _if_at_top(data, model, workers)):
        return here
    model = off_saddles(data, model.settled(*unsettled))
    rough = [x for x in model.planets if x in unsettled and not model.holds(x, Role.PERIOD)]
    if rough:
        model = start_periods(data, model, rough, UNSETTLED_DYNAMICS in unsettled, notes, workers)
    model = _with_osculating_elements(data, model, unsettled, workers)
    if new := [x for x in model.processes if UNSETTLED_NOISE + x.name in unsettled]:
        model = start_processes(data, model, new, workers)
    fit = local_fit(data, model, workers)
    if vanished := [x for x in _vanished(fit) if x not in new]:
        again = local_fit(data, start_processes(data, fit.model, vanished, workers), workers)
        fit = max(fit, again, key=lambda x: x.loglik)
    fit.notes = tuple(notes)
    return fit
