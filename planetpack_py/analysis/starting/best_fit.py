"""The fit that users get: first the searches that a local climb cannot do, then the climb."""

from collections.abc import Collection, Iterator
from dataclasses import replace

from planetpack_py.analysis.fitting.fit import Fit, local_fit
from planetpack_py.analysis.starting.activity import start_activity
from planetpack_py.analysis.starting.osculating import start_newcomers, start_osculating
from planetpack_py.analysis.starting.red_noise import start_red_noise
from planetpack_py.analysis.starting.rough_periods import start_periods
from planetpack_py.execution.workers import ALONE, Workers
from planetpack_py.model.data.datasets import VELOCITY, Data
from planetpack_py.model.editing import structure
from planetpack_py.model.editing.activity import activity_of, upright, without_activity
from planetpack_py.model.editing.constraining import adopting, off_saddles, with_fixed
from planetpack_py.model.editing.structure import without_dynamics
from planetpack_py.model.model import (
    Model,
    Pending,
    Search,
)
from planetpack_py.model.noise.process import Process, is_red_noise
from planetpack_py.model.packing.layout import Layout
from planetpack_py.model.packing.table import parameter_table, process_slots
from planetpack_py.model.parameters.kinds import Role


def _with_osculating_elements(
    data: Data, model: Model, pending: Collection[Pending], workers: Workers
) -> Model:
    """A fixed passage would drag each rough start about, so it is met only afterwards."""
    joining = [x for x in model.interacting if Pending(Search.NEW_INTERACTING, x) in pending]
    if not (joining or Pending(Search.OSCULATING) in pending):
        return model
    table = parameter_table(model, data)
    passages = {x: v for x, v in model.fixed.items() if table[x].integrated}
    model = replace(model, fixed={x: v for x, v in model.fixed.items() if x not in passages})
    if Pending(Search.OSCULATING) in pending:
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


def _with_processes_started(
    data: Data, model: Model, new: list[Process], notes: list[str], workers: Workers
) -> Model:
    """Activity goes first: red noise can mimic it, and it cannot mimic red noise as well."""
    red = [x for x in new if is_red_noise(x)]
    for process in (x for x in new if x not in red):
        alone = structure.completed(
            data, replace(model, processes=tuple(x for x in model.processes if x not in red))
        )
        model = adopting(data, model, start_activity(data, alone, process, notes, workers))
    return start_red_noise(data, model, red, workers) if red else model


def _climbed(
    data: Data, model: Model, pending: Collection[Pending], notes: list[str], workers: Workers
) -> Fit:
    """From a model whose periods are placed."""
    new = [x for x in model.processes if Pending(Search.NOISE, x.name) in pending]
    if Pending(Search.OSCULATING) in pending and (
        active := [x for x in new if not is_red_noise(x)]
    ):
        # The osculating elements are searched for under this noise, so it must be about right.
        keplerian = _with_processes_started(
            data, without_dynamics(data, model), active, [], workers
        )
        noise = {x.name: keplerian.values[x.name] for x in process_slots(model, data)}
        model = model.with_values(noise)
    model = _with_osculating_elements(data, model, pending, workers)
    fit = local_fit(data, _with_processes_started(data, model, new, notes, workers), workers)
    if vanished := [x for x in _vanished(fit) if x not in new]:
        again = _with_processes_started(data, fit.model, vanished, [], workers)
        fit = max(fit, local_fit(data, again, workers), key=lambda x: x.loglik)
    if (model := upright(fit.data, fit.model)) is not fit.model:
        fit = Fit(data, model, workers)
    fit.notes = tuple(notes)
    return fit


def _placings(
    data: Data, model: Model, rough: list[str], pending: Collection[Pending], workers: Workers
) -> Iterator[tuple[Model, list[str]]]:
    """A new process may hide a strong planet, and its absence a weak one. So both are tried."""
    keplerian, notes = Pending(Search.OSCULATING) in pending, list[str]()
    new = [x for x in activity_of(model) if Pending(Search.NOISE, x.name) in pending]
    if data.loaded.kinds != (VELOCITY,):
        # Periodograms take only velocities, so those place the planets for the other data too.
        alone = structure.for_velocities(data, model, model.processes)
        for placed, said in _placings(data.velocities, alone, rough, pending, workers):
            yield adopting(data, model, placed), said
        return
    if not new:
        yield start_periods(data, model, rough, keplerian, notes, workers), notes
        return
    plain = start_periods(
        data.velocities, without_activity(data, model), rough, keplerian, notes, workers
    )
    yield adopting(data, model, plain), notes
    bare = structure.without_planets(data, without_dynamics(data, model), rough)
    active, notes = _with_processes_started(data, bare, new, [], workers), []
    yield (
        start_periods(data, adopting(data, model, active), rough, keplerian, notes, workers),
        notes,
    )


def best_fit(data: Data, model: Model, workers: Workers = ALONE) -> Fit:
    """A model that is already at its maximum comes back unchanged, to the last bit."""
    model = replace(model, given_times={}) if model.given_times else model
    pending = model.pending
    if pending:
        Layout(data, model).require_freedom()
    elif here := _if_at_top(data, model, workers):
        return here
    model = off_saddles(data, model.as_started())
    rough = [
        x
        for x in model.planets
        if Pending(Search.PERIOD, x) in pending and not model.holds(x, Role.PERIOD)
    ]
    starts = _placings(data, model, rough, pending, workers) if rough else [(model, [])]
    fits = (_climbed(data, start, pending, notes, workers) for start, notes in starts)
    return max(fits, key=lambda fit: fit.loglik)
