"""The kinds of measurement. One that is listed here can be fitted, sampled and saved."""

from collections.abc import Sequence
from importlib import import_module
from typing import NamedTuple

from planetpack_py.model.data.datasets import ACCELERATION, ASTROMETRY, Data
from planetpack_py.model.observables.indicator import INDICATORS
from planetpack_py.model.observables.observable import DeclaredParameter, Observable, Scope
from planetpack_py.model.observables.velocity import VELOCITIES
from planetpack_py.model.parameters.kinds import Kind

# The kinds that are imported at their first use. Each is the OBSERVABLE of the module of its name.
_ON_DEMAND = (ASTROMETRY, ACCELERATION)


class _Registry(dict[str, Observable]):
    """The observables by name. It holds those that have been used, and finds the others."""

    def __missing__(self, kind: str) -> Observable:
        if kind not in _ON_DEMAND:
            raise KeyError(kind)
        self[kind] = import_module(f"{__package__}.{kind}").OBSERVABLE
        return self[kind]

    def __contains__(self, kind: object) -> bool:
        return kind in _ON_DEMAND or super().__contains__(kind)


OBSERVABLES = _Registry({observable.name: observable for observable in (VELOCITIES, INDICATORS)})


class Declared(NamedTuple):
    """One owner's instance of a parameter that an observable declares."""

    owner: str
    declaration: DeclaredParameter
    kinds: tuple[str, ...]  # of the data that depend on it: several may share one declaration

    @property
    def name(self) -> str:
        """As users write it, such as star.parallax."""
        return self.declaration.kind.of(self.owner)


def declared_parameters(data: Data, planets: Sequence[str]) -> list[Declared]:
    """The parameters that these data's observables declare, with the linear terms first.

    The instances of one declaration are consecutive, in the order of their owners.
    """
    users: dict[DeclaredParameter, tuple[str, ...]] = {}
    for kind in data.kinds:
        for declaration in OBSERVABLES[kind].parameters:
            users[declaration] = (*users.get(declaration, ()), kind)
    instances = [
        Declared(owner, declaration, kinds)
        for declaration, kinds in users.items()
        for owner in declaration.owners(planets, [x.name for x in data if x.kind in kinds])
    ]
    return sorted(instances, key=lambda declared: declared.declaration.basis is None)


def declared_planet_kinds() -> list[Kind]:
    """The kinds of parameter that some observable in use gives to each planet."""
    return [
        declaration.kind
        for observable in list(OBSERVABLES.values())
        for declaration in observable.parameters
        if declaration.scope is Scope.PLANET
    ]


def plurals(kinds: Sequence[str], conjunction: str = "and") -> str:
    """The names of these kinds of data, as a message lists them."""
    return f" {conjunction} ".join(OBSERVABLES[kind].plural for kind in kinds)
