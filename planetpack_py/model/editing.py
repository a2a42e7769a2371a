"""Edits of a model. Each returns a new one that is consistent with its data and its constraints."""

import math
import string
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from planetpack_py.errors import PlanetPackError, unknown
from planetpack_py.model.data import Data
from planetpack_py.model.layout import Layout
from planetpack_py.model.model import (
    JOINING,
    SHARED_RED,
    UNSETTLED_DYNAMICS,
    UNSETTLED_RED,
    Model,
    Orbit,
    Term,
)
from planetpack_py.model.parameters import parameter_table, primary_names

MOST_TREND = 8


def completed(data: Data, model: Model) -> Model:
    """Give each new parameter a starting value, and forget those that no longer exist."""
    defaults = {"scale": 1.0, "sigma": 1.0, "tau": 10.0, "inc": 90.0}
    starts = {
        f"{one.name}.offset": float(np.average(one.velocity, weights=one.error**-2.0))
        for one in data
    }
    regressions = {term.name for term in model.terms if term.column}
    values = {}
    for name in primary_names(model, data.names):
        default = 0.0 if name in regressions else defaults.get(name.rpartition(".")[2], 0.0)
        values[name] = model.values.get(name, starts.get(name, default))
    known = parameter_table(model, data.names)
    return replace(model, values=values, fixed={x: v for x, v in model.fixed.items() if x in known})


def for_data(data: Data, model: Model) -> Model:
    """The model after its data have changed."""
    datasets = {dataset.name: dataset for dataset in data}
    terms = [
        term
        for term in model.terms
        if not term.dataset or term.dataset in datasets
        if not term.column or _varies(datasets[term.dataset].columns.get(term.column))
    ]
    terms += [Term("offset", name) for name in datasets if Term("offset", name) not in terms]
    red = tuple(x for x in model.red if x == SHARED_RED or x.removesuffix(".red") in datasets)
    noise = {name: model.noise.get(name, "additive") for name in datasets}
    model = completed(data, replace(model, terms=tuple(terms), noise=noise, red=red))
    # Moving the epoch would change what it means to fix a longitude or a linear term.
    linear = {name for term in model.terms for name in term.coefficients}
    anchored = any(name in linear or name.endswith(".lambda") for name in model.fixed)
    if datasets and model.automatic_epoch and not (model.interacting or anchored):
        model = at_epoch(data, model, None)
    if datasets:
        Layout(data, model)
    return model


def _varies(column: np.ndarray | None) -> bool:
    return column is not None and np.unique(column[np.isfinite(column)]).size > 1


def with_copied_dataset(model: Model, old: str, new: str) -> Model:
    """Give a dataset split off another the same terms and noise model."""
    copies = [replace(term, dataset=new) for term in model.terms if term.dataset == old]
    values = {new + x[len(old) :]: v for x, v in model.values.items() if x.startswith(f"{old}.")}
    return replace(
        model.with_values({**values, **model.values}),
        terms=(*model.terms, *copies),
        noise={**model.noise, new: model.noise[old]},
        red=model.red + ((f"{new}.red",) if f"{old}.red" in model.red else ()),
    )


def at_epoch(data: Data, model: Model, epoch: float | None) -> Model:
    """The same curve, referred to another epoch. None is the day nearest the data's mean time."""
    model = replace(model, automatic_epoch=epoch is None)
    if epoch is None:
        if not data.datasets:
            return model
        epoch = float(round(np.average(data.time, weights=1 / data.error)))
    if epoch == model.epoch:
        return model
    shift, values = epoch - model.epoch, dict(model.values)
    for planet in model.planets:
        values |= model.orbit(planet).values(planet, epoch)
    if model.interacting:
        from planetpack_py.model.dynamics import carried_elements

        values |= carried_elements(Layout(data, model), epoch)
    for term in model.terms:
        if term.kind == "harmonic":
            cosine, sine = term.coefficients
            turned = complex(values[cosine], values[sine]) * np.exp(
                -2j * np.pi * shift / term.period
            )
            values[cosine], values[sine] = float(turned.real), float(turned.imag)
        elif term.kind == "trend":
            for power in range(term.order):
                part = model.values[term.name] * math.comb(term.order, power)
                lower = (
                    [replace(term, order=power)]
                    if power
                    else [Term("offset", name) for name in data.names if term.dataset in ("", name)]
                )
                for target in lower:
                    values[target.name] += part * shift ** (term.order - power)
    moved = replace(model, epoch=epoch, values=values)
    if not model.fixed or not data.datasets:
        return moved
    # A fixed parameter that depends on the epoch stays fixed, at its new value.
    loose = Layout(data, replace(moved, fixed={}))
    now = loose.quantities(model.fixed, loose.theta[None], model.fixed)[0, :, 0].tolist()
    pairs = zip(model.fixed.items(), now, strict=True)
    return replace(
        moved,
        fixed={
            x: old
            if math.isclose(old, new, rel_tol=1e-11, abs_tol=1e-9)
            else (new % 360 if x.endswith(".lambda") else new)
            for (x, old), new in pairs
        },
    )


def next_planet(model: Model) -> str:
    for letter in string.ascii_lowercase[1:]:
        if letter not in model.planets:
            return letter
    raise PlanetPackError("there are already 25 planets; remove one first")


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
            unsettled=(*model.unsettled, JOINING + name),
        )
    model = replace(model, planets=(*model.planets, name))
    return completed(data, model.with_values(orbit.values(name, model.epoch)))


def without_planets(data: Data, model: Model, names: Iterable[str]) -> Model:
    gone = list(names)
    for name in gone:
        model.orbit(name)
    planets = tuple(name for name in model.planets if name not in gone)
    interacting = tuple(name for name in model.interacting if name not in gone)
    if len(interacting) < 2:
        model, interacting = model.settled(UNSETTLED_DYNAMICS), ()
    return completed(
        data,
        replace(
            model.settled(*gone, *(JOINING + name for name in gone)),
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
    chosen = [data[dataset]] if dataset else list(data)
    names = {name for one in chosen for name in one.columns}
    column = (
        column
        if column in names
        else {x.lower(): x for x in sorted(names)}.get(column.lower(), column)
    )
    if column not in names:
        raise unknown(
            "column",
            column,
            sorted(names),
            "" if names else "the data have no other numeric column",
        )
    terms = [
        Term("regression", x.name, column=column) for x in chosen if _varies(x.columns.get(column))
    ]
    if not terms:
        raise PlanetPackError(f"the column {column} never varies; choose another")
    if not wanted:
        return _with_terms(data, model, [term for term in model.terms if term not in terms])
    terms = [term for term in terms if term not in model.terms]
    for term in terms:
        if term.name in parameter_table(model, data.names):
            raise PlanetPackError(
                f"{term.name} is already a parameter; rename the column in the file"
            )
    return _with_terms(data, model, [*model.terms, *terms])


def _with_terms(data: Data, model: Model, terms: list[Term]) -> Model:
    return completed(data, replace(model, terms=tuple(terms)))


def with_noise(data: Data, model: Model, kind: str, dataset: str = "") -> Model:
    names = [data[dataset].name] if dataset else data.names
    return for_data(data, replace(model, noise={**model.noise, **dict.fromkeys(names, kind)}))


def with_red_noise(data: Data, model: Model, words: list[str]) -> Model:
    """`words` is shared, off, or the datasets that each get a process of their own."""
    if len(words) > 1 and {"shared", "off"} & {*words}:
        raise PlanetPackError("shared, off and separate red noise exclude each other; choose one")
    red = {"shared": (SHARED_RED,), "off": ()}.get(words[0])
    if red is None:
        red = tuple(dict.fromkeys([*model.red, *(f"{data[name].name}.red" for name in words)]))
    if red and model.red and (SHARED_RED in model.red) != (words == ["shared"]):
        raise PlanetPackError(
            "shared and separate red noise together are degenerate; use 'rednoise off' first"
        )
    unsettled = model.settled(UNSETTLED_RED).unsettled + ((UNSETTLED_RED,) if red else ())
    return completed(data, replace(model, red=red, unsettled=unsettled))


def with_dynamics(data: Data, model: Model, planets: Iterable[str], coplanar: bool) -> Model:
    """Let these planets interact; none makes the model Keplerian. A coplanar one starts edge-on."""
    chosen = {name for name in planets if model.orbit(name)}
    interacting = tuple(name for name in model.planets if name in chosen)
    if interacting and not model.star_mass:
        raise PlanetPackError("N-body dynamics needs the star's mass; give it with 'star mass='")
    inclinations = [v for x, v in model.values.items() if x == "inc" or x.endswith(".inc")]
    inclination = float(np.mean(inclinations)) if inclinations else 90.0
    values = {
        "inc": min(inclination, 180 - inclination),
        **{f"{x}.inc": inclination for x in chosen},
    }
    fixed = {**({} if model.interacting else {"inc": 90.0}), **model.fixed}
    unsettled = model.unsettled if interacting else model.settled(UNSETTLED_DYNAMICS).unsettled
    if chosen - set(model.interacting):
        unsettled = (*model.settled(UNSETTLED_DYNAMICS).unsettled, UNSETTLED_DYNAMICS)
    model = replace(
        model,
        interacting=interacting,
        coplanar=coplanar or not interacting,
        values={**values, **model.values},
        fixed=fixed,
        unsettled=unsettled,
    )
    return constrained(data, completed(data, model))


def constrained(data: Data, model: Model) -> Model:
    """Move the values until they obey the constraints."""
    if not model.fixed or not data.datasets:
        return model
    layout = Layout(data, model)
    return layout.unpack(layout.theta)


def with_fixed(data: Data, model: Model, wanted: Mapping[str, float | None]) -> Model:
    """Fix parameters; one without a value stays where it is."""
    layout = Layout(data, model)
    values = {
        name: model.fixed.get(name, model.values.get(name, layout.value(name)))
        if value is None
        else value
        for name, value in wanted.items()
    }
    for name, value in values.items():
        planet, _, last = name.rpartition(".")
        if value == 0 and planet in model.planets and last in ("K", "Kt", "msini", "mmin"):
            raise PlanetPackError(
                f"{name}=0 leaves the planet's other parameters undefined; "
                f"use 'planet remove {planet}'"
            )
    model = _acknowledged(model, values).with_fixed(values)
    for name, value in values.items():
        model = _timed(layout, model, name, value)
    return constrained(data, model)


def _timed(layout: Layout, model: Model, name: str, time: float) -> Model:
    """Meet a passage outside the data by the period, which spoils the fit less than the phase."""
    planet, _, last = name.rpartition(".")
    held = {f"{planet}.{x}" for x in ("P", "n", "a")} & {*model.fixed}
    if last not in ("tp", "tc") or planet not in model.planets or held:
        return model
    layout.parameter(name).check(name, time)
    period, middle = model.orbit(planet).period, float(layout.data.time.mean())
    now = float(layout.quantities([name], layout.theta[None], {name: time})[0, 0, 0])
    if abs(time - middle) < max(layout.data.span / 2, 2 * period):
        return model
    new = period * (time - middle) / (now - middle)
    longitude = model.orbit(planet).longitude + 360 * (middle - model.epoch) * (
        1 / period - 1 / new
    )
    return model.with_values({f"{planet}.P": new, f"{planet}.lambda": longitude % 360})


def with_free(data: Data, model: Model, names: list[str]) -> Model:
    layout = Layout(data, model)
    for name in names:
        slots = layout.parameter(name).slots
        holder = layout.constraints.held.get(slots[0], name).removesuffix("=0")
        if name not in model.fixed and holder in model.fixed and holder not in names:
            raise PlanetPackError(f"{name} is held by {holder}; free that instead")
    return replace(model, fixed={x: v for x, v in model.fixed.items() if x not in names})


def with_set(data: Data, model: Model, values: Mapping[str, float]) -> Model:
    """Change parameters without fixing them. One that is fixed stays so, at its new value."""
    layout = Layout(data, model)
    for name, value in values.items():
        layout.parameter(name).check(name, value)
    fixed = {name: values.get(name, value) for name, value in model.fixed.items()}
    primary = {name: value for name, value in values.items() if name in model.values}
    model = _acknowledged(model, values).with_values(primary)
    # At e = 0, omega is only remembered: there is no direction to hold.
    circular = {f"{x}.omega" for x in model.planets if {**fixed, **values}.get(f"{x}.e") == 0}
    held = {name: value for name, value in values.items() if name not in circular}
    if any(name.endswith(".tp") for name in held):
        held = {x: v for x, v in held.items() if x in fixed or not (x.endswith(".e") and v == 0)}
    return replace(constrained(data, model.with_fixed(held)), fixed=fixed)


def _acknowledged(model: Model, names: Iterable[str]) -> Model:
    """Starting values that the user chose are not searched for again."""
    owners = {name.rpartition(".")[0] for name in names}
    phased = [x for x in model.planets if {f"{x}.lambda", f"{x}.tp", f"{x}.tc"} & {*names}]
    return model.settled(
        *phased,
        *[UNSETTLED_DYNAMICS] * bool({*phased} & {*model.interacting}),
        *([UNSETTLED_RED] if owners & {*model.red} else []),
    )
