"""The kinds of measurement. One that is listed here can be fitted, sampled and saved."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from planetpack_py.errors import PlanetPackError, quoted
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.observables.indicator import INDICATORS
from planetpack_py.model.observables.observable import DeclaredParameter, Observable, Scope
from planetpack_py.model.observables.velocity import VELOCITIES
from planetpack_py.model.parameters.kinds import Kind

OBSERVABLES = {observable.name: observable for observable in (VELOCITIES, INDICATORS)}


class Declared(NamedTuple):
    """One owner's instance of a parameter that an observable declares."""

    owner: str
    declaration: DeclaredParameter
    observable: Observable

    @property
    def name(self) -> str:
        """As users write it, such as star.parallax."""
        return self.declaration.kind.of(self.owner)


def declared_parameters(data: Data, planets: Sequence[str]) -> list[Declared]:
    """The parameters that these data's observables declare, with the linear terms first."""
    instances = [
        Declared(owner, declaration, observable)
        for observable in map(OBSERVABLES.__getitem__, data.kinds)
        for declaration in observable.parameters
        for owner in declaration.owners(planets, data.of_kinds(observable.name).names)
    ]
    return sorted(instances, key=lambda declared: declared.declaration.basis is None)


def declared_planet_kinds() -> list[Kind]:
    """The kinds of parameter that some observable gives to each planet."""
    return [
        declaration.kind
        for observable in OBSERVABLES.values()
        for declaration in observable.parameters
        if declaration.scope is Scope.PLANET
    ]


def require_kinds(data: Data, taken: Collection[str], analysis: str) -> None:
    """Refuse, by name, any loaded dataset of a kind that an analysis does not take."""
    refused = [dataset for dataset in data.loaded if dataset.kind not in taken]
    if refused:
        wanted = " and ".join(OBSERVABLES[kind].plural for kind in taken)
        given = " or ".join(dict.fromkeys(OBSERVABLES[x.kind].plural for x in refused))
        names = " ".join(quoted(dataset.name) for dataset in refused)
        raise PlanetPackError(
            f"'{analysis}' takes {wanted}, and cannot use {given}; first use: unload {names}"
        )
