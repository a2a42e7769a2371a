"""The fit that users get: first the searches that a local climb cannot do, then the climb."""

from planetpack_py.analysis.fitting.fit import Fit, local_fit
from planetpack_py.analysis.starting.noise_processes import start_processes
from planetpack_py.analysis.starting.osculating import (
    off_saddles,
    start_newcomers,
    start_osculating,
)
from planetpack_py.analysis.starting.rough_periods import start_periods
from planetpack_py.execution.workers import ALONE, Workers
from planetpack_py.model.data import Data
from planetpack_py.model.kinds import Role
from planetpack_py.model.layout import Layout
from planetpack_py.model.model import JOINING, UNSETTLED_DYNAMICS, UNSETTLED_NOISE, Model


def best_fit(data: Data, model: Model, workers: Workers = ALONE) -> Fit:
    """A model that is already at its maximum comes back unchanged, to the last bit."""
    Layout(data, model).require_freedom()
    unsettled, notes = model.unsettled, list[str]()
    if not unsettled and not model.interacting and (here := Fit(data, model, workers)).at_top:
        return here
    model = off_saddles(model.settled(*unsettled))
    rough = [x for x in model.planets if x in unsettled and not model.holds(x, Role.PERIOD)]
    if rough:
        model = start_periods(data, model, rough, UNSETTLED_DYNAMICS in unsettled, notes, workers)
    if UNSETTLED_DYNAMICS in unsettled:
        model = start_osculating(data, model, workers)
    elif joining := [x for x in model.interacting if JOINING + x in unsettled]:
        model = start_newcomers(data, model, joining, workers)
    if new := [x for x in model.processes if UNSETTLED_NOISE + x.name in unsettled]:
        model = start_processes(data, model, new, workers)
    if model.interacting and (here := Fit(data, model, workers)).at_top:
        return here
    fit = local_fit(data, model, workers)
    fit.notes = tuple(notes)
    return fit
