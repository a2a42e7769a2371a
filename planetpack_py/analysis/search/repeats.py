"""Spectra that were published twice. The search counts them once; they stay in the user's data."""

from dataclasses import dataclass

import numpy as np

from planetpack_py.errors import quoted
from planetpack_py.model.data.datasets import Data, Dataset
from planetpack_py.model.data.overlaps import count_shared_spectra, remedy_for_shared, shared_mask


@dataclass(frozen=True)
class Repeat:
    """Some spectra of a dataset that are there a second time."""

    dataset: str
    of: str  # the dataset that has these spectra too; its own name for repeated rows
    count: int
    remedy: str  # the command that removes them


def first_publications(data: Data) -> tuple[np.ndarray, list[Repeat]]:
    """Whether each point (N,) is to be counted, and the repeats that are not.

    Of two datasets with the same spectra the larger keeps them, or else the one that is nearer in
    time to all the others.
    """
    middle = float(np.median(data.time))
    counted = np.ones(data.count, bool)
    kept: list[Dataset] = []
    repeats = []
    for dataset in sorted(data, key=lambda x: (-len(x), round(abs(x.time[0] - middle), -3))):
        again = np.append(False, (np.diff(dataset.time) == 0) & (np.diff(dataset.values) == 0))
        if again.any():
            merge = f"bin {quoted(dataset.name)} width=0.00001"
            repeats.append(Repeat(dataset.name, dataset.name, int(again.sum()), merge))
        for other in kept:
            count, shift = count_shared_spectra(dataset, other)
            if count:
                # Times that are shifted are all wrong, those of its other spectra too.
                again |= shared_mask(dataset, other, shift) | bool(shift)
                remedy = remedy_for_shared(dataset, other)
                repeats.append(Repeat(dataset.name, other.name, count, remedy))
        counted[data.part(dataset.name)] = ~again
        if not again.all():
            kept.append(dataset.rows(~again))
    return counted, repeats
