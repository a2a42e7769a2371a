"""Datasets too small to determine their own jitter, which share that of a larger one.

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
_CORNER = 0.1  # `SharedJitter.corner`, as a fraction of the larger dataset's harmonic variance


class SharedJitter(NamedTuple):
    """Where a small dataset's jitter, or its scale factor, comes from."""

    source: str  # the larger dataset, whose jitter it shares
    # A negative squared jitter is not shared. This is the half-width, in the data's unit squared,
    # over which that cut at zero is rounded: see kernels.noise.white.shared_part.
    corner: float
    pooled: bool  # the larger one is small too, so they have one jitter and there is no excess


def spare_points(data: Data, model: Model) -> dict[str, int]:
    """For each dataset, its number of points less that of its own linear coefficients."""
    spare = {dataset.name: len(dataset) for dataset in data}
    for term in model.terms:
        if term.dataset in spare:
            spare[term.dataset] -= len(term.parts)
    return spare


def _is_automatic(model: Model, dataset: str) -> bool:
    """Whether the user has left a dataset's jitter alone: not fixed, freed or given a prior."""
    names = (kind.of(dataset) for kind in WHITE_PARAMETERS[model.noise[dataset]])
    stated = any(name in model.fixed or name in model.priors for name in names)
    return not stated and dataset not in model.own_jitter


def shared_jitters(data: Data, model: Model) -> dict[str, SharedJitter]:
    """For each small dataset that shares another's jitter, which one that is.

    It is the one with the most spare points, among those that measure the same quantity and have
    the same kind of parameter: a jitter, or a scale factor.
    """
    if len(data.names) < 2:
        return {}
    spare = spare_points(data, model)
    sharing = {}
    for name in data.names:
        white = WHITE_PARAMETERS[model.noise[name]]
        if not (white and spare[name] < FEWEST_FOR_JITTER and _is_automatic(model, name)):
            continue
        quantity = data[name].quantity
        alike = (
            x.name
            for x in data
            if x.quantity == quantity and WHITE_PARAMETERS[model.noise[x.name]] == white
        )
        largest = max(alike, key=spare.__getitem__)
        if largest != name:
            corner = _CORNER * harmonic_variance(data[largest]) if kinds.JITTER in white else 0.0
            pooled = spare[largest] < FEWEST_FOR_JITTER and _is_automatic(model, largest)
            sharing[name] = SharedJitter(largest, corner, pooled)
    return sharing


def too_small_for_jitter(
    data: Data, model: Model, sharing: Mapping[str, SharedJitter]
) -> list[str]:
    """The datasets that have too few points for a jitter, even with those that would share it."""
    spare = spare_points(data, model)
    for name, shared in sharing.items():
        spare[shared.source] += spare[name]
    with_jitter = (x for x in data.names if x not in sharing and WHITE_PARAMETERS[model.noise[x]])
    return [x for x in with_jitter if spare[x] < _FEWEST_AT_ALL and _is_automatic(model, x)]
