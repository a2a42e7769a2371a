"""Edits of a model. Each returns a new one that is consistent with its data and its constraints."""

import string
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from planetpack_py.errors import PlanetPackError
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.editing.constraining import constrained
from planetpack_py.model.editing.epoch import at_epoch
from planetpack_py.model.model import (
    Model,
    Orbit,
    Search,
    Term,
)
from planetpack_py.model.noise.process import Process, is_red_noise, red_noise
from planetpack_py.model.noise.white import WHITE_PARAMETERS
from planetpack_py.model.observables.indicator import column_named, varies, with_indicators
from planetpack_py.model.observables.registry import OBSERVABLES
from planetpack_py.model.packing.layout import Layout
from planetpack_py.model.packing.table import parameter_table, primary_starts
from planetpack_py.model.parameters import kinds
from planetpack_py.model.priors.stated import WILDCARDS, epoch_priors

MOST_TREND, MOST_PLANETS = 8, 25


def completed(data: Data, model: Model) -> Model:
    """Give each new parameter a starting value, and forget those that no longer exist."""
    data = with_indicators(data, model.processes)
    means = {
        kinds.OFFSET.of(x.name): float(np.average(x.values, weights=x.error**-2.0)) for x in data
    }
    values = {
        name: model.values.get(name, means.get(name, start))
        for name, start in primary_starts(model, data)
    }
    known = parameter_table(model, data)
    return replace(
        model,
        values=values,
        fixed={x: v for x, v in model.fixed.items() if x in known},
        given_times={x: v for x, v in model.given_times.items() if x in known},
        own_jitter=tuple(x for x in model.own_jitter if x in data.names),
        given_starts=tuple(x for x in model.given_starts if x in known),
        findings={x: found for x, found in model.findings.items() if x in model.planets},
        priors={x: law for x, law in model.priors.items() if x in known or x in WILDCARDS},
    )


def _surviving(process: Process, data: Data) -> Process | None:
    """A process without the datasets and the indicators that are gone."""
    members = process.members(data.velocities.names)
    if process.datasets and not members:
        return None
    columns = (
        x for x in process.indicators if any(varies(data[name].columns.get(x)) for name in members)
    )
    return replace(process, datasets=process.datasets and members, indicators=tuple(columns))


def _for_series(data: Data, model: Model) -> Model:
    """Give each dataset and indicator its offset and noise, and drop the terms of any others."""
    datasets = {dataset.name: dataset for dataset in with_indicators(data, model.processes)}
    terms = [
        term
        for term in model.terms
        if not term.dataset or term.dataset in datasets
        if term.kind != "regression" or varies(datasets[term.dataset].columns.get(term.column))
    ]
    offsets = [Term("offset", x.name) for x in datasets.values() if OBSERVABLES[x.kind].has_offset]
    terms += [term for term in offsets if term not in terms]
    noise = {name: model.noise.get(name, "additive") for name in datasets}
    return completed(data, replace(model, terms=tuple(terms), noise=noise))


def for_data(data: Data, model: Model) -> Model:
    """The model after its data have changed."""
    processes = tuple(filter(None, (_surviving(x, data) for x in model.processes)))
    known, model = model.values, _for_series(data, replace(model, processes=processes))
    series = with_indicators(data, processes)
    model = model.with_noise_search(
        x for x in processes if any(a.name not in known for a in x.amplitudes(series))
    )
    # Moving the epoch would change what it means to fix a longitude or a linear term.
    anchors = [name for term in model.terms for name in term.coefficients]
    anchored = epoch_priors(model) or model.fixed.keys() & {
        *anchors,
        *map(kinds.LONGITUDE.of, model.planets),
    }
    if data.datasets and model.automatic_epoch and not (model.interacting or anchored):
        model = at_epoch(data, model, None)
    if data.datasets:
        Layout(data, model)
    return model


def with_copied_dataset(data: Data, model: Model, old: str, new: str) -> Model:
    """Give a dataset split off another the same terms and noise model, and their values."""
    copies = {term: replace(term, dataset=new) for term in model.terms if term.dataset == old}
    names = [
        pair for a, b in copies.items() for pair in zip(a.coefficients, b.coefficients, strict=True)
    ]
    names += [(x.of(old), x.of(new)) for x in WHITE_PARAMETERS[model.noise[old]][:1]]
    processes = []
    for process in model.processes:
        if process == red_noise(old):
            processes += [process, twin := red_noise(new)]
            names += [
                (a.name, b.name) for a, b in zip(process.slots(data), twin.slots(data), strict=True)
            ]
        elif old in process.datasets:
            processes.append(replace(process, datasets=(*process.datasets, new)))
        else:
            processes.append(process)
    return replace(
        model.with_values({copy: model.values[name] for name, copy in names}),
        terms=(*model.terms, *copies.values()),
        noise={**model.noise, new: model.noise[old]},
        processes=tuple(processes),
    )


def next_planet(model: Model) -> str:
    if len(model.planets) >= MOST_PLANETS:
        raise PlanetPackError(f"there are already {MOST_PLANETS} planets; remove one first")
    return next(x for x in string.ascii_lowercase[1:] if x not in model.planets)


def with_planet(data: Data, model: Model, orbit: Orbit, name: str = "") -> Model:
    """A new planet interacts if all the others do."""
    name = name or next_planet(model)
    if model.interacting and model.interacting == model.planets:
        plane = (
            {}
            if model.coplanar
            else {f"{name}.{x}": model.values[f"{model.planets[0]}.{x}"] for x in ("inc", "node")}
        )
        model = replace(
            model.with_values(plane),
            interacting=(*model.interacting, name),
        ).with_pending(Search.NEW_INTERACTING, [name])
    model = replace(model, planets=(*model.planets, name))
    return completed(data, model.with_values(orbit.values(name, model.epoch)))


def without_planets(data: Data, model: Model, names: Iterable[str]) -> Model:
    gone = list(names)
    for name in gone:
        model.orbit(name)
    planets = tuple(name for name in model.planets if name not in gone)
    interacting = tuple(name for name in model.interacting if name not in gone)
    if len(interacting) < 2:
        model, interacting = model.without_pending(Search.OSCULATING), ()
    return completed(
        data,
        replace(
            model.without_pending(Search.PERIOD, gone).without_pending(
                Search.NEW_INTERACTING, gone
            ),
            planets=planets,
            interacting=interacting,
        ),
    )


def with_trend(data: Data, model: Model, degree: int, dataset: str = "") -> Model:
    terms = [x for x in model.terms if (x.kind, x.dataset) != ("trend", dataset)]
    terms += [Term("trend", dataset, power) for power in range(1, degree + 1)]
    return _with_terms(data, model, terms)


def with_harmonic(data: Data, model: Model, dataset: str, period: float, wanted: bool) -> Model:
    own = {
        x.period: x for x in model.terms if (x.kind, x.dataset) == ("harmonic", data[dataset].name)
    }
    if wanted == (period in own):
        periods = ", ".join(f"{x:g}" for x in own) or "none"
        state = "already has a" if wanted else "has no"
        raise PlanetPackError(
            f"{dataset} {state} harmonic of {period:g} d; its periods are: {periods}"
        )
    if not wanted:
        return _with_terms(data, model, [x for x in model.terms if x != own[period]])
    number = max((x.order for x in own.values()), default=0) + 1
    return _with_terms(data, model, [*model.terms, Term("harmonic", dataset, number, period)])


def with_regression(data: Data, model: Model, column: str, dataset: str, wanted: bool) -> Model:
    chosen = [data[dataset]] if dataset else list(data.velocities)
    column = column_named(chosen, column)
    terms = [
        Term("regression", x.name, column=column) for x in chosen if varies(x.columns.get(column))
    ]
    if not terms:
        raise PlanetPackError(f"the column {column} never varies; choose another")
    if not wanted:
        return _with_terms(data, model, [term for term in model.terms if term not in terms])
    terms = [term for term in terms if term not in model.terms]
    for term in terms:
        if term.name in parameter_table(model, data):
            raise PlanetPackError(
                f"{term.name} is already a parameter; rename the column in the file"
            )
    return _with_terms(data, model, [*model.terms, *terms])


def _with_terms(data: Data, model: Model, terms: list[Term]) -> Model:
    return completed(data, replace(model, terms=tuple(terms)))


def with_noise(data: Data, model: Model, kind: str, dataset: str = "") -> Model:
    names = (
        [with_indicators(data, model.processes)[dataset].name] if dataset else data.velocities.names
    )
    own = tuple(x for x in model.own_jitter if x not in names)
    noise = {**model.noise, **dict.fromkeys(names, kind)}
    return for_data(data, replace(model, noise=noise, own_jitter=own))


def with_processes(data: Data, model: Model, processes: Iterable[Process]) -> Model:
    """The next fit finds starting values for those that are new."""
    chosen = tuple(processes)
    changed = [x.name for x in model.processes if x not in chosen]
    new = [x for x in chosen if x not in model.processes]
    model = model.without_pending(Search.NOISE, changed).with_noise_search(new)
    return _for_series(data, replace(model, processes=chosen))


def for_velocities(data: Data, model: Model, processes: Iterable[Process]) -> Model:
    """The model of the velocities alone, with only these processes."""
    return with_processes(data.velocities, model, processes)


def with_red_noise(data: Data, model: Model, words: list[str]) -> Model:
    """`words` is shared, off, or the datasets that each get a process of their own."""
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
    names = {slot.name for x in wanted for slot in x.slots(data)}
    return replace(
        model, given_starts=tuple(x for x in model.given_starts if x not in names)
    ).with_noise_search(wanted)


def with_dynamics(data: Data, model: Model, planets: Iterable[str], coplanar: bool) -> Model:
    """Let these planets interact; none makes the model Keplerian. A coplanar one starts edge-on."""
    chosen = {name for name in planets if model.orbit(name)}
    interacting = tuple(name for name in model.planets if name in chosen)
    if interacting and not model.star_mass:
        raise PlanetPackError("N-body dynamics needs the star's mass; give it with 'star mass='")
    tilts = map(kinds.INCLINATION.of, ("", *model.interacting))
    inclinations = [model.values[name] for name in tilts if name in model.values]
    inclination = float(np.mean(inclinations)) if inclinations else 90.0
    values = {
        "inc": min(inclination, 180 - inclination),
        **{f"{x}.inc": inclination for x in chosen},
    }
    fixed = {**({} if model.interacting else {"inc": 90.0}), **model.fixed}
    if not interacting:
        model = model.without_pending(Search.OSCULATING)
    if chosen - set(model.interacting):
        model = model.with_pending(Search.OSCULATING)
    model = replace(
        model,
        interacting=interacting,
        coplanar=coplanar or not interacting,
        values={**values, **model.values},
        fixed=fixed,
    )
    return constrained(data, completed(data, model))


def without_dynamics(data: Data, model: Model) -> Model:
    return completed(data, replace(model, interacting=(), coplanar=True))
