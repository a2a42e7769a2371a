"""Adding and removing a model's planets, terms, noise and dynamics, and adapting it to new data.

Each edit returns a new model that has a value for every parameter, and names none that is gone.
"""

import string
from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np

from planetpack_py.errors import PlanetPackError, quoted
from planetpack_py.model.data.datasets import VELOCITY, Data, Dataset
from planetpack_py.model.editing.constraining import constrained
from planetpack_py.model.editing.epoch import at_epoch
from planetpack_py.model.model import Model, Orbit, StartSearch, Term
from planetpack_py.model.noise.process import Process, is_red_noise, red_noise
from planetpack_py.model.noise.white import WHITE_PARAMETERS
from planetpack_py.model.observables.indicator import column_named, varies, with_indicators
from planetpack_py.model.observables.observable import STAR
from planetpack_py.model.observables.registry import OBSERVABLES, declared_parameters
from planetpack_py.model.packing.blocks import require_keplerian
from planetpack_py.model.packing.layout import Layout
from planetpack_py.model.packing.table import parameter_table, primary_starts
from planetpack_py.model.parameters import kinds
from planetpack_py.model.priors.stated import WILDCARDS, epoch_priors

MOST_TREND = 8  # the highest degree of a polynomial trend
MOST_PLANETS = 25  # one for each letter from b to z


def completed(data: Data, model: Model) -> Model:
    """The model with a starting value for each new parameter, and no trace of those gone.

    A new offset starts at its dataset's weighted mean.
    """
    data = with_indicators(data, model.processes)
    starts = {
        kinds.OFFSET.of(x.name): float(np.average(x.values, weights=x.error**-2.0)) for x in data
    }
    new = [x for x in declared_parameters(data, model.planets) if x.name not in model.values]
    for kind in dict.fromkeys(kind for x in new if x.owner == STAR for kind in x.kinds):
        if guess := OBSERVABLES[kind].starting_values:
            starts |= {x.of(STAR): value for x, value in guess(data.of_kinds(kind)).items()}
    values = {
        name: model.values.get(name, starts.get(name, start))
        for name, start in primary_starts(model, data)
    }
    known = parameter_table(model, data)
    fixed = {x.name: values[x.name] for x in new if x.declaration.starts_fixed} | {**model.fixed}
    planeless = [x for x in model.awaiting(StartSearch.PLANE) if kinds.NODE.of(x) not in known]
    return replace(
        model.without_pending(StartSearch.PLANE, planeless) if planeless else model,
        values=values,
        fixed={x: v for x, v in fixed.items() if x in known},
        given_times={x: v for x, v in model.given_times.items() if x in known},
        own_jitter=tuple(x for x in model.own_jitter if x in data.names),
        given_starts=tuple(x for x in model.given_starts if x in known),
        findings={x: finding for x, finding in model.findings.items() if x in model.planets},
        priors={x: prior for x, prior in model.priors.items() if x in known or x in WILDCARDS},
    )


def _surviving(process: Process, data: Data) -> Process | None:
    """A Gaussian process less the datasets and indicators that are gone; None if it has no data."""
    members = process.members(data.velocities.names)
    if process.datasets and not members:
        return None
    columns = (
        x for x in process.indicators if any(varies(data[name].columns.get(x)) for name in members)
    )
    datasets = members if process.datasets else ()
    return replace(process, datasets=datasets, indicators=tuple(columns))


def _for_series(data: Data, model: Model) -> Model:
    """Give each dataset and indicator its offset and noise, and drop the terms of any others."""
    datasets = {dataset.name: dataset for dataset in with_indicators(data, model.processes)}
    lacks_velocities = bool(datasets) and not data.velocities.datasets
    terms = [
        term
        for term in model.terms
        if term.dataset in datasets or not (term.dataset or lacks_velocities)
        if term.kind != "regression" or varies(datasets[term.dataset].columns.get(term.column))
    ]
    offsets = [Term("offset", x.name) for x in datasets.values() if OBSERVABLES[x.kind].has_offset]
    terms += [term for term in offsets if term not in terms]
    noise = {
        name: "fixed" if OBSERVABLES[x.kind].catalogue_points else model.noise.get(name, "additive")
        for name, x in datasets.items()
    }
    return completed(data, replace(model, terms=tuple(terms), noise=noise))


def for_data(data: Data, model: Model) -> Model:
    """The model adapted to data that have changed: by loading, unloading, binning and so on.

    An automatic epoch follows the data. Constraints that no longer make sense are refused.
    """
    old_values = model.values
    require_keplerian(data, model)
    old_kinds = {dataset.kind for dataset in data if dataset.name in model.noise}
    if not data.datasets:
        model = replace(model, student=False)  # heavy tails were those of the data that are gone
    processes = tuple(filter(None, (_surviving(x, data) for x in model.processes)))
    for process in processes:
        if process.is_named and process.name in data.names:
            raise PlanetPackError(
                f"a process is called {process.name}; give the dataset another name="
            )
    model = _for_series(data, replace(model, processes=processes))
    series = with_indicators(data, processes)
    model = model.with_noise_search(
        process
        for process in processes
        if any(amplitude.name not in old_values for amplitude in process.amplitudes(series))
    )
    if not data.datasets:
        return model
    if model.automatic_epoch and not _is_bound_to_epoch(model):
        model = at_epoch(data, model, None)
    Layout(data, model)  # refuses a model that cannot be packed
    return model if old_kinds == {*data.kinds} else _with_plane_search(model, model.planets)


def _with_plane_search(model: Model, planets: Iterable[str]) -> Model:
    """Have the next fit search for these planets' inclinations and nodes, if the data see them."""
    if kinds.PARALLAX.of(STAR) not in model.values:
        return model
    return model.with_pending(StartSearch.PLANE, planets)


def _is_bound_to_epoch(model: Model) -> bool:
    """Whether the planets interact, or a fixed value or a prior may refer to the present epoch."""
    names = [name for term in model.terms for name in term.coefficients]
    names += map(kinds.LONGITUDE.of, model.planets)
    return bool(model.interacting or epoch_priors(model) or model.fixed.keys() & names)


def with_copied_dataset(data: Data, model: Model, old: str, new: str) -> Model:
    """The model with the terms and noise of `old`, and their values, copied to the dataset `new`.

    It is for a dataset that has just been split off another.
    """
    copies = {term: replace(term, dataset=new) for term in model.terms if term.dataset == old}
    name_pairs: list[tuple[str, str]] = []  # each parameter to copy, and its copy
    for term, copied_term in copies.items():
        name_pairs += zip(term.coefficients, copied_term.coefficients, strict=True)
    name_pairs += [(x.of(old), x.of(new)) for x in WHITE_PARAMETERS[model.noise[old]][:1]]
    processes = []
    for process in model.processes:
        if process == red_noise(old):
            copied_process = red_noise(new)
            processes += [process, copied_process]
            pairs = zip(process.parameters(data), copied_process.parameters(data), strict=True)
            name_pairs += [(original.name, copy.name) for original, copy in pairs]
        elif old in process.datasets:
            processes.append(replace(process, datasets=(*process.datasets, new)))
        else:
            processes.append(process)
    return replace(
        model.with_values({copy: model.values[original] for original, copy in name_pairs}),
        terms=(*model.terms, *copies.values()),
        noise={**model.noise, new: model.noise[old]},
        processes=tuple(processes),
    )


def next_planet(model: Model) -> str:
    """The name for a new planet: the first letter from b that no planet or process has."""
    if len(model.planets) >= MOST_PLANETS:
        raise PlanetPackError(f"there are already {MOST_PLANETS} planets; remove one first")
    taken = {*model.planets, *(process.name for process in model.processes)}
    letters = string.ascii_lowercase[1:] + string.ascii_uppercase
    return next(x for x in letters if x not in taken)


def with_planet(data: Data, model: Model, orbit: Orbit, name: str = "") -> Model:
    """The model with one more planet, which by default is named by the next free letter.

    If all the others interact, it does too, and it starts in the plane of the first.
    """
    name = name or next_planet(model)
    if model.interacting and model.interacting == model.planets:
        if not model.coplanar:
            first = model.planets[0]
            plane = (kinds.INCLINATION, kinds.NODE)
            model = model.with_values({x.of(name): model.values[x.of(first)] for x in plane})
        model = replace(model, interacting=(*model.interacting, name))
        model = model.with_pending(StartSearch.NEW_INTERACTING, [name])
    model = replace(model, planets=(*model.planets, name))
    model = completed(data, model.with_values(orbit.values(name, model.epoch)))
    return _with_plane_search(model, [name])


def without_planets(data: Data, model: Model, names: Iterable[str]) -> Model:
    """The model without these planets. It is Keplerian if fewer than two are left to interact."""
    gone = list(names)
    for name in gone:
        model.orbit(name)  # refuses an unknown planet
    planets = tuple(name for name in model.planets if name not in gone)
    interacting = tuple(name for name in model.interacting if name not in gone)
    if len(interacting) < 2:
        interacting = ()
        model = model.without_pending(StartSearch.OSCULATING)
    model = model.without_pending(StartSearch.PERIOD, gone)
    model = model.without_pending(StartSearch.NEW_INTERACTING, gone)
    return completed(data, replace(model, planets=planets, interacting=interacting))


def _require_zero_point(data: Data, dataset: str, term: str) -> None:
    """Refuse a term in time for data that have no zero point which could drift."""
    if not (dataset or data.velocities.datasets):
        raise PlanetPackError(f"{term} is for velocities, and there are none; 'load' some")
    if dataset and not OBSERVABLES[data[dataset].kind].has_offset:
        raise PlanetPackError(
            f"{dataset} has {OBSERVABLES[data[dataset].kind].plural}, which have no zero point "
            f"for {term} to move; name another dataset"
        )


def require_series(dataset: Dataset, action: str) -> None:
    """Refuse to do something to a catalogue's row that only a time series allows."""
    if OBSERVABLES[dataset.kind].catalogue_points:
        raise PlanetPackError(
            f"{dataset.name} is a row of a catalogue, with errors that are final, so it cannot "
            f"{action}; name another dataset, or use: unload {quoted(dataset.name)}"
        )


def with_trend(data: Data, model: Model, degree: int, dataset: str = "") -> Model:
    """The model with a polynomial trend of this degree in the place of any that it had.

    The trend is that of one dataset, or by default of all the velocities. Degree 0 removes it.
    """
    if degree:
        _require_zero_point(data, dataset, "a trend")
    terms = [x for x in model.terms if (x.kind, x.dataset) != ("trend", dataset)]
    terms += [Term("trend", dataset, power) for power in range(1, degree + 1)]
    return _with_terms(data, model, terms)


def with_harmonic(data: Data, model: Model, dataset: str, period: float, wanted: bool) -> Model:
    """The model with a sinusoid of `period` days added to a dataset, or removed if not `wanted`."""
    _require_zero_point(data, dataset, "a harmonic")
    harmonics = {
        x.period: x for x in model.terms if (x.kind, x.dataset) == ("harmonic", data[dataset].name)
    }
    if wanted == (period in harmonics):
        periods = ", ".join(f"{x:g}" for x in harmonics) or "none"
        state = "already has a" if wanted else "has no"
        raise PlanetPackError(
            f"{dataset} {state} harmonic of {period:g} d; its periods are: {periods}"
        )
    if not wanted:
        return _with_terms(data, model, [x for x in model.terms if x != harmonics[period]])
    number = max((x.order for x in harmonics.values()), default=0) + 1
    harmonic = Term("harmonic", dataset, order=number, period=period)
    return _with_terms(data, model, [*model.terms, harmonic])


def with_regression(
    data: Data, model: Model, column: str, dataset: str, wanted: bool, smooth: float = 0.0
) -> Model:
    """The model with a linear regression on a column added, or removed if not `wanted`.

    It is for one dataset, or if that is empty, for each dataset of velocities in which the column
    varies. Each has a coefficient of its own. With `smooth`, the column is first smoothed by a
    Gaussian of that standard deviation in days. Such a term is fitted jointly with the plain one,
    and replaces or removes one of any other width.
    """
    chosen = [data[dataset]] if dataset else list(data.velocities)
    for x in chosen:
        require_series(x, "have a regression")
    column = column_named(chosen, column)
    terms = [
        Term("regression", x.name, column=column, smooth=smooth)
        for x in chosen
        if varies(x.columns.get(column))
    ]
    if not terms:
        raise PlanetPackError(f"the column {column} never varies; choose another")
    if wanted:
        terms = [term for term in terms if term not in model.terms]
    # A term that differs only in its width has the same name and the same column.
    superseded = {(term.name, term.column) for term in terms}
    kept = [term for term in model.terms if (term.name, term.column) not in superseded]
    if not wanted:
        return _with_terms(data, model, kept)
    taken = parameter_table(replace(model, terms=tuple(kept)), data)
    for term in terms:
        if term.name in taken:
            raise PlanetPackError(
                f"{term.name} is already a parameter; rename the column in the file"
            )
    return _with_terms(data, model, [*kept, *terms])


def _with_terms(data: Data, model: Model, terms: list[Term]) -> Model:
    return completed(data, replace(model, terms=tuple(terms)))


def with_noise(data: Data, model: Model, kind: str, dataset: str = "") -> Model:
    """The model with one of NOISE_KINDS for a dataset, or by default for all that were loaded.

    A small dataset whose jitter had been freed goes back to sharing another's.
    """
    series = (x for x in data.loaded if not OBSERVABLES[x.kind].catalogue_points)
    names = tuple(x.name for x in series)
    if dataset:
        require_series(with_indicators(data, model.processes)[dataset], "have another noise model")
        names = (dataset,)
    own_jitter = tuple(name for name in model.own_jitter if name not in names)
    noise = {**model.noise, **dict.fromkeys(names, kind)}
    return for_data(data, replace(model, noise=noise, own_jitter=own_jitter))


def with_likelihood(data: Data, model: Model, student: bool, nu: float | None = None) -> Model:
    """The model with Student's t for each point's white noise, or else with Gaussian noise.

    Its degrees of freedom are fixed at `nu`, and are free if that is None.
    """
    name = kinds.NU.key
    model = replace(model.without_fixed([name]), student=student)
    if student and nu is not None:
        model = model.with_values({name: nu}).with_fixed({name: nu})
    return completed(data, model)


def with_processes(data: Data, model: Model, processes: Iterable[Process]) -> Model:
    """The model with exactly these processes. The next fit finds starts for new ones."""
    chosen = tuple(processes)
    for process in chosen:
        if not data.velocities.datasets or not {*process.datasets} <= {*data.velocities.names}:
            raise PlanetPackError("only velocities can have correlated noise; give it to those")
    changed = [x.name for x in model.processes if x not in chosen]
    new = [x for x in chosen if x not in model.processes]
    model = model.without_pending(StartSearch.NOISE, changed).with_noise_search(new)
    return _for_series(data, replace(model, processes=chosen))


def for_velocities(data: Data, model: Model, processes: Iterable[Process]) -> Model:
    """The model of the velocities alone, with only these processes."""
    return with_processes(data.velocities, model, processes)


def for_kinds(data: Data, model: Model, kept: Collection[str]) -> tuple[Data, Model]:
    """The data of these kinds, and the model of those alone, at the same epoch."""
    data = data.loaded.of_kinds(*kept)
    adapted = for_data(data, replace(model, automatic_epoch=False))
    return data, replace(adapted, automatic_epoch=model.automatic_epoch)


def with_red_noise(data: Data, model: Model, words: list[str]) -> Model:
    """The model with red noise added or removed, as the words after `rednoise` ask.

    `words` is ["shared"], ["off"], or the datasets that each get a process of their own.
    """
    if len(words) > 1 and {"shared", "off"} & {*words}:
        raise PlanetPackError("shared, off and separate red noise exclude each other; choose one")
    if words == ["off"]:
        return with_processes(data, model, (x for x in model.processes if not is_red_noise(x)))
    wanted = [red_noise()] if words == ["shared"] else [red_noise(data[x].name) for x in words]
    if any(
        is_red_noise(x) and bool(x.datasets) != bool(wanted[0].datasets) for x in model.processes
    ):
        raise PlanetPackError(
            "shared and separate red noise together are degenerate; use 'rednoise off' first"
        )
    model = with_processes(data, model, dict.fromkeys((*model.processes, *wanted)))
    # Asking again for a process that is there asks for its search again.
    names = {parameter.name for process in wanted for parameter in process.parameters(data)}
    given_starts = tuple(name for name in model.given_starts if name not in names)
    return replace(model, given_starts=given_starts).with_noise_search(wanted)


def with_dynamics(data: Data, model: Model, planets: Iterable[str], coplanar: bool) -> Model:
    """The model with these planets under N-body dynamics. With none, it is Keplerian.

    A Keplerian model that becomes coplanar starts with its inclination fixed at 90 degrees. Any
    other new inclination starts at the mean of the old ones.
    """
    chosen = set()
    for name in planets:
        model.orbit(name)  # refuses an unknown planet
        chosen.add(name)
    interacting = tuple(name for name in model.planets if name in chosen)
    if interacting and kinds.PARALLAX.of(STAR) in model.values:
        names = " ".join(quoted(x.name) for x in data if x.kind != VELOCITY)
        raise PlanetPackError(f"N-body dynamics gives only velocities; first use: unload {names}")
    if interacting and not model.star_mass:
        raise PlanetPackError("N-body dynamics needs the star's mass; give it with 'star mass='")
    common = kinds.COMMON_INCLINATION.key
    old_names = (common, *map(kinds.INCLINATION.of, model.interacting))
    old_inclinations = [model.values[name] for name in old_names if name in model.values]
    inclination = float(np.mean(old_inclinations)) if old_inclinations else 90.0
    # Both forms get a start here, and `completed` drops the one that the model does not have.
    starts = {kinds.INCLINATION.of(name): inclination for name in chosen}
    starts[common] = min(inclination, 180 - inclination)
    fixed = model.fixed if model.interacting else {common: 90.0, **model.fixed}
    if not interacting:
        model = model.without_pending(StartSearch.OSCULATING)
    if chosen - set(model.interacting):
        model = model.with_pending(StartSearch.OSCULATING)
    model = replace(
        model,
        interacting=interacting,
        coplanar=coplanar or not interacting,
        values={**starts, **model.values},
        fixed=fixed,
    )
    return constrained(data, completed(data, model))


def without_dynamics(data: Data, model: Model) -> Model:
    """The Keplerian model whose orbits are this one's osculating elements."""
    return completed(data, replace(model, interacting=(), coplanar=True))
