"""The fit that users get: the searches for starting values, and then a local maximisation."""

from collections.abc import Collection, Iterator
from dataclasses import replace

from planetpack_py.analysis.fitting.fit import Fit, local_fit, local_fit_of_layout
from planetpack_py.analysis.starting.activity import start_activity
from planetpack_py.analysis.starting.narrow_maxima import with_most_mass
from planetpack_py.analysis.starting.osculating import start_newcomers, start_osculating
from planetpack_py.analysis.starting.red_noise import start_red_noise
from planetpack_py.analysis.starting.rough_periods import start_periods, with_planes_started
from planetpack_py.execution.workers import ALONE, Workers
from planetpack_py.model.data.datasets import ASTROMETRY, VELOCITY, Data
from planetpack_py.model.editing import structure
from planetpack_py.model.editing.activity import (
    activity_of,
    with_positive_amplitude,
    without_processes,
)
from planetpack_py.model.editing.constraining import off_saddles, with_fixed, with_values_of
from planetpack_py.model.editing.structure import without_dynamics
from planetpack_py.model.model import (
    Model,
    Pending,
    StartSearch,
)
from planetpack_py.model.noise.process import Process, is_red_noise
from planetpack_py.model.observables.indicator import with_indicators
from planetpack_py.model.packing.layout import Layout
from planetpack_py.model.packing.table import parameter_table, process_parameters
from planetpack_py.model.parameters.kinds import Role


def _with_osculating_elements(
    data: Data, model: Model, pending: Collection[Pending], workers: Workers
) -> Model:
    """The model with starting elements for any planets that have newly been made to interact.

    A fixed time of conjunction or periastron would drag each rough start about, so it is freed
    for the search and imposed again afterwards.
    """
    joining = [x for x in model.interacting if Pending(StartSearch.NEW_INTERACTING, x) in pending]
    all_new = Pending(StartSearch.OSCULATING) in pending
    if not (joining or all_new):
        return model
    table = parameter_table(model, data)
    passages = {name: value for name, value in model.fixed.items() if table[name].integrated}
    still_fixed = {name: value for name, value in model.fixed.items() if name not in passages}
    model = replace(model, fixed=still_fixed)
    if all_new:
        model = start_osculating(data, model, workers)
    else:
        model = start_newcomers(data, model, joining, workers)
    return with_fixed(data, model, passages) if passages else model


def _vanished_processes(fit: Fit) -> list[Process]:
    """The Gaussian processes whose amplitudes all ended on a bound.

    With no amplitude there is no gradient in the kernel's parameters, so a local fit cannot move
    to values at which the process would help.
    """
    return [
        process
        for process in fit.model.processes
        if all(slot.name in fit.bounded for slot in process.amplitudes(fit.data))
    ]


def _without(data: Data, model: Model, processes: Collection[Process]) -> Model:
    """The model without these processes, but with the offsets and jitters of their indicators."""
    kept = tuple(x for x in model.processes if x not in processes)
    series = with_indicators(data, model.processes)
    return structure.completed(series, replace(model, processes=kept))


def _with_activity_started(
    data: Data, model: Model, new: list[Process], notes: list[str], workers: Workers
) -> Model:
    """The model with starting values for the `new` processes, of which none is red noise.

    Several join the model one at a time. The first to join may take what belongs to another, so
    the reverse order is tried too, and the higher likelihood decides.
    """
    if len(new) == 1:
        return start_activity(data, model, new[0], notes, workers)
    data = with_indicators(data, model.processes)
    attempts = []
    for order in (new, new[::-1]):
        started = model
        order_notes: list[str] = []
        for count, process in enumerate(order, 1):
            joined = _without(data, started, order[count:])
            joined = start_activity(data, joined, process, order_notes, workers)
            started = with_values_of(data, started, joined)
        attempts.append((local_fit(data, started, workers), order_notes))
    best, best_notes = max(attempts, key=lambda attempt: attempt[0].loglik)
    notes += best_notes
    return best.model


def _with_processes_started(
    data: Data, model: Model, new: list[Process], notes: list[str], workers: Workers
) -> Model:
    """The model with starting values for the `new` noise processes.

    Activity goes first, without the new red noise, which mimics it better than it mimics that.
    """
    red = [process for process in new if is_red_noise(process)]
    activity = [process for process in new if process not in red]
    if activity:
        started = _with_activity_started(data, _without(data, model, red), activity, notes, workers)
        model = with_values_of(data, model, started)
    return start_red_noise(data, model, red, workers) if red else model


def _fit_from_placed_periods(
    data: Data, model: Model, pending: Collection[Pending], notes: list[str], workers: Workers
) -> Fit:
    """Run the searches that remain once the periods are placed, and maximise the likelihood."""
    new = [x for x in model.processes if Pending(StartSearch.NOISE, x.name) in pending]
    new_activity = [process for process in new if not is_red_noise(process)]
    if new_activity and Pending(StartSearch.OSCULATING) in pending:
        # The osculating elements are searched for under this noise, so it must be about right.
        keplerian = without_dynamics(data, model)
        keplerian = _with_processes_started(data, keplerian, new_activity, [], workers)
        noise = {slot.name: keplerian.values[slot.name] for slot in process_parameters(model, data)}
        model = model.with_values(noise)
    planes = [x for x in model.planets if Pending(StartSearch.PLANE, x) in pending]
    model = with_planes_started(data, model, planes, workers)
    model = _with_osculating_elements(data, model, pending, workers)
    model = _with_processes_started(data, model, new, notes, workers)
    fit = _with_processes_settled(data, local_fit(data, model, workers), new, workers)
    if planes:
        from planetpack_py.analysis.starting.planes import with_usual_nodes

        usual = with_usual_nodes(fit.layout, planes)
        fit = fit if usual is fit.model else Fit(data, usual, workers)
    fit.notes = tuple(notes)
    return fit


def _with_processes_settled(data: Data, fit: Fit, new: list[Process], workers: Workers) -> Fit:
    """The fit, once its vanished processes have started again and its amplitudes are positive.

    The `new` processes have just been searched for, so they do not start again.
    """
    vanished = [process for process in _vanished_processes(fit) if process not in new]
    if vanished:
        restarted = _with_processes_started(data, fit.model, vanished, [], workers)
        refit = local_fit(data, restarted, workers)
        if refit.loglik > fit.loglik:
            fit = refit
    with_usual_signs = with_positive_amplitude(fit.data, fit.model)
    return fit if with_usual_signs is fit.model else Fit(data, with_usual_signs, workers)


def _period_starts(
    data: Data, model: Model, rough: list[str], pending: Collection[Pending], workers: Workers
) -> Iterator[tuple[Model, list[str]]]:
    """Yield one or two models with the `rough` planets placed on peaks, each with its notes.

    A new activity process may hide a strong planet, and its absence a weak one. So the planets are
    then placed both without it and with it.
    """
    searched = [kind for kind in data.kinds if kind in (VELOCITY, ASTROMETRY)]
    if not searched:
        yield model, []
        return
    if len(searched) < len(data.loaded.kinds):
        # Periodograms take only those kinds, so they place the planets for the other data too.
        fewer, their_model = structure.for_kinds(data, model, searched)
        for placed, notes in _period_starts(
            fewer, their_model.as_started(), rough, pending, workers
        ):
            yield with_values_of(data, model, placed), notes
        return
    keplerian = Pending(StartSearch.OSCULATING) in pending
    new_activity = [x for x in activity_of(model) if Pending(StartSearch.NOISE, x.name) in pending]
    notes = []
    if not new_activity:
        yield start_periods(data, model, rough, keplerian, notes, workers), notes
        return
    inactive = without_processes(data, model, new_activity)
    placed = start_periods(data.loaded, inactive, rough, keplerian, notes, workers)
    yield with_values_of(data, model, placed), notes

    without_rough = structure.without_planets(data, without_dynamics(data, model), rough)
    started = _with_processes_started(data, without_rough, new_activity, [], workers)
    active = with_values_of(data, model, started)
    notes = []
    yield start_periods(data, active, rough, keplerian, notes, workers), notes


def _refit(data: Data, model: Model, workers: Workers) -> Fit:
    """The fit of a model that has no search for starting values pending."""
    unchanged = Fit(data, model, workers)
    if unchanged.at_maximum:
        return unchanged
    layout = unchanged.layout
    del unchanged  # its covariance's factors can be large
    moved = off_saddles(data, model)
    fit = local_fit_of_layout(data, layout if moved is model else Layout(data, moved), workers)
    return with_most_mass(_with_processes_settled(data, fit, [], workers), workers)


def best_fit(data: Data, model: Model, workers: Workers = ALONE) -> Fit:
    """Fit the model to the data, after the searches for starting values that it has pending.

    Those place rough periods, find planes and osculating elements, and start new noise processes.
    Of a narrow and a broad maximum in e, it takes the one with more of the posterior's mass. A
    model that is already at its maximum comes back unchanged, to the last bit.
    """
    if model.given_times:
        model = replace(model, given_times={})
    pending = model.pending
    if not pending:
        return _refit(data, model, workers)
    Layout(data, model).require_freedom()
    model = off_saddles(data, model.as_started())
    rough = [
        planet
        for planet in model.planets
        if Pending(StartSearch.PERIOD, planet) in pending and not model.fixes(planet, Role.PERIOD)
    ]
    starts = _period_starts(data, model, rough, pending, workers) if rough else [(model, [])]
    fits = (
        _fit_from_placed_periods(data, start, pending, notes, workers) for start, notes in starts
    )
    return with_most_mass(max(fits, key=lambda fit: fit.loglik), workers)
