"""Planets' names."""

import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import permutations
from typing import TypeVar

from planetpack_py.errors import PlanetPackError
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.model import Model, Search
from planetpack_py.model.observables.registry import declared_planet_kinds
from planetpack_py.model.packing.table import parameter_table
from planetpack_py.model.parameters import kinds

Value = TypeVar("Value")
_WORD = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,19}")
_RESERVED = ("gp", "red", "dynamics", "inc")


def check_planet_name(data: Data, model: Model, name: str) -> None:
    if not _WORD.fullmatch(name):
        raise PlanetPackError(
            f"a planet cannot be called '{name[:40]}'; use a letter, and then up to 19 letters, "
            "digits or _"
        )
    if name in model.planets:
        raise PlanetPackError(
            f"there is already a planet {name}; choose another name, or use 'planet rename'"
        )
    owners = {x.owner for x in parameter_table(model, data).values()} if data.datasets else ()
    if name in (*_RESERVED, *owners, *data.names):
        raise PlanetPackError(
            f"{name} already names something else in a model; choose another name"
        )


def renamed(data: Data, model: Model, old: str, new: str) -> Model:
    """If both are planets, they swap names."""
    model.orbit(old)
    if new not in model.planets:
        check_planet_name(data, model, new)
    return _with_names(model, {x: {old: new, new: old}.get(x, x) for x in model.planets})


def nameless(model: Model) -> Model:
    """With numbers for its planets, so that it can be compared with one that has other names."""
    return _with_names(model, {x: str(place) for place, x in enumerate(model.planets)})


def _with_names(model: Model, letters: Mapping[str, str]) -> Model:
    of_a_planet = (*kinds.OF_A_PLANET, *declared_planet_kinds())
    names = {kind.of(x): kind.of(y) for x, y in letters.items() for kind in of_a_planet}
    for one, other in permutations(model.planets, 2):
        for kind in (kinds.MUTUAL_INCLINATION, kinds.MUTUAL_NODE):
            names[kind.of(f"{one}-{other}")] = kind.of(f"{letters[one]}-{letters[other]}")
    of_planets = (Search.PERIOD, Search.NEW_INTERACTING)

    def moved(table: Mapping[str, Value]) -> dict[str, Value]:
        return {names.get(name, name): value for name, value in table.items()}

    return replace(
        model,
        planets=tuple(letters.values()),
        interacting=tuple(letters[x] for x in model.interacting),
        values=moved(model.values),
        fixed=moved(model.fixed),
        priors=moved(model.priors),
        given_times=moved(model.given_times),
        findings={letters[x]: found for x, found in model.findings.items()},
        pending=tuple(
            x._replace(name=letters[x.name]) if x.search in of_planets else x for x in model.pending
        ),
    )
