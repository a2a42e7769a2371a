"""Datasets too small to determine their own jitter, which borrow another's.

Left alone, a few points' jitter can fall until they outweigh all the others, and a periodogram then
invents a planet to pass through them. So a small dataset has the jitter of the largest, and on top
of it whatever more its own scatter asks for.
"""

from collections.abc import Mapping
from typing import NamedTuple

from planetpack_py.model.data.datasets import Data
from planetpack_py.model.model import Model
from planetpack_py.model.noise.white import WHITE_PARAMETERS, harmonic_variance
from planetpack_py.model.parameters import kinds

FEWEST_FOR_JITTER = 22  # points beyond a dataset's own linear terms; docs/validation.md tests it
_FEWEST_AT_ALL = 3  # with fewer spare points than this in all, no jitter can be fitted
_CORNER = 0.1  # of the lender's variance: see kernels.noise.white.lent


class SharedJitter(NamedTuple):
    lender: str
    corner: float
    pooled: bool  # the lender is small too, so they share one jitter and there is no excess


def spare_points(data: Data, model: Model) -> dict[str, int]:
    spare = {dataset.name: len(dataset) for dataset in data}
    for term in model.terms:
        if term.dataset in spare:
            spare[term.dataset] -= len(term.parts)
    return spare


def _may_borrow(model: Model, name: str) -> bool:
    held = any(kind.of(name) in model.fixed for kind in WHITE_PARAMETERS[model.noise[name]])
    stated = any(kind.of(name) in model.priors for kind in WHITE_PARAMETERS[model.noise[name]])
    return not (held or stated) and name not in model.own_jitter


def shared_jitters(data: Data, model: Model) -> dict[str, SharedJitter]:
    """A jitter is lent to a jitter, and a scale to a scale."""
    if len(data.names) < 2:
        return {}
    spare, found = spare_points(data, model), {}
    for name in data.names:
        stored = WHITE_PARAMETERS[model.noise[name]]
        if stored and spare[name] < FEWEST_FOR_JITTER and _may_borrow(model, name):
            quantity = data[name].quantity
            alike = (
                x.name
                for x in data
                if (WHITE_PARAMETERS[model.noise[x.name]], x.quantity) == (stored, quantity)
            )
            lender = max(alike, key=spare.__getitem__)
            if lender != name:
                corner = (
                    _CORNER * harmonic_variance(data[lender]) if kinds.JITTER in stored else 0.0
                )
                pooled = spare[lender] < FEWEST_FOR_JITTER and _may_borrow(model, lender)
                found[name] = SharedJitter(lender, corner, pooled)
    return found


def undeterminable(data: Data, model: Model, borrowed: Mapping[str, SharedJitter]) -> list[str]:
    """The datasets that neither borrow nor, with their borrowers, have points for a jitter."""
    spare = spare_points(data, model)
    for name, loan in borrowed.items():
        spare[loan.lender] += spare[name]
    own = (x for x in data.names if x not in borrowed and WHITE_PARAMETERS[model.noise[x]])
    return [x for x in own if spare[x] < _FEWEST_AT_ALL and _may_borrow(model, x)]
