"""Checking and changing the names of planets, and checking those of Gaussian processes."""

import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import permutations
from typing import TypeVar

from planetpack_py.errors import PlanetPackError
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.model import Model, StartSearch
from planetpack_py.model.noise.process import ACTIVITY
from planetpack_py.model.observables.observable import STAR
from planetpack_py.model.observables.registry import declared_planet_kinds
from planetpack_py.model.packing.table import parameter_table
from planetpack_py.model.parameters import kinds

Value = TypeVar("Value")
_NAME_PATTERN = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,19}")
_RESERVED = ("gp", "red", "dynamics", "inc")  # names that commands and models already use


def _check_spelling(name: str, thing: str) -> None:
    if not _NAME_PATTERN.fullmatch(name):
        raise PlanetPackError(
            f"a {thing} cannot be called '{name[:40]}'; use a letter, and then up to 19 letters, "
            "digits or _"
        )


def check_process_name(data: Data, model: Model, name: str) -> None:
    """Refuse a name for a process if it is malformed, or names anything but a process of `gp`."""
    if name == ACTIVITY or name in (x.name for x in model.processes if x.is_named):
        return
    _check_spelling(name, "process")
    _check_unused(data, model, name, also_reserved=(STAR,))


def check_planet_name(data: Data, model: Model, name: str) -> None:
    """Refuse a name for a new planet if it is malformed, or already names anything."""
    _check_spelling(name, "planet")
    if name in model.planets:
        raise PlanetPackError(
            f"there is already a planet {name}; choose another name, or use 'planet rename'"
        )
    _check_unused(data, model, name)


def _check_unused(data: Data, model: Model, name: str, also_reserved: tuple[str, ...] = ()) -> None:
    owners = {x.owner for x in parameter_table(model, data).values()} if data.datasets else ()
    if name in (*_RESERVED, *also_reserved, *owners, *data.names):
        raise PlanetPackError(
            f"{name} already names something else in a model; choose another name"
        )


def renamed(data: Data, model: Model, old: str, new: str) -> Model:
    """The model with the planet `old` called `new`. If both are planets, they swap names."""
    model.orbit(old)  # refuses an unknown planet
    if new not in model.planets:
        check_planet_name(data, model, new)
    swapped = {old: new, new: old}
    return _with_names(model, {planet: swapped.get(planet, planet) for planet in model.planets})


def nameless(model: Model) -> Model:
    """The model with numbers for its planets' names, to compare it with a renamed one."""
    return _with_names(model, {x: str(place) for place, x in enumerate(model.planets)})


def _with_names(model: Model, new_names: Mapping[str, str]) -> Model:
    """The model with its planets renamed everywhere. `new_names` has them all, in order."""
    of_a_planet = (*kinds.OF_A_PLANET, *declared_planet_kinds())
    names = {kind.of(old): kind.of(new) for old, new in new_names.items() for kind in of_a_planet}
    for planet, partner in permutations(model.planets, 2):
        new_pair = f"{new_names[planet]}-{new_names[partner]}"
        for kind in (kinds.MUTUAL_INCLINATION, kinds.MUTUAL_NODE):
            names[kind.of(f"{planet}-{partner}")] = kind.of(new_pair)
    of_planets = (StartSearch.PERIOD, StartSearch.NEW_INTERACTING, StartSearch.PLANE)

    def rekeyed(table: Mapping[str, Value]) -> dict[str, Value]:
        return {names.get(name, name): value for name, value in table.items()}

    return replace(
        model,
        planets=tuple(new_names.values()),
        interacting=tuple(new_names[x] for x in model.interacting),
        values=rekeyed(model.values),
        fixed=rekeyed(model.fixed),
        priors=rekeyed(model.priors),
        given_times=rekeyed(model.given_times),
        findings={new_names[x]: finding for x, finding in model.findings.items()},
        pending=tuple(
            x._replace(name=new_names[x.name]) if x.search in of_planets else x
            for x in model.pending
        ),
    )
