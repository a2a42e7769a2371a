"""Spectra that were published twice, and so are in two datasets."""

import numpy as np

from planetpack_py.errors import quoted
from planetpack_py.model.data.datasets import Dataset

_SAME_SPECTRUM = 0.006  # days: publications differ by the barycentric correction, up to 8.3 minutes


def same_spectra(one: Dataset, other: Dataset, shift: float) -> np.ndarray:
    """Which of one's points, moved back by `shift` days, have a time that the other has."""
    time = one.time - shift
    place = np.searchsorted(other.time, time)
    beside = other.time[np.clip([place - 1, place], 0, len(other) - 1)]
    return np.asarray(np.abs(beside - time).min(0) < _SAME_SPECTRUM)


def shared_spectra(one: Dataset, other: Dataset) -> tuple[int, float]:
    """How many times match, if enough do to suggest the same spectra, and at what shift in days.

    A second publication may have lost half a day, or thousands of days, with its zero point.
    """
    thousands = 1000.0 * round((one.time[0] - other.time[0]) / 1000)
    for shift in dict.fromkeys((0.0, thousands, thousands + 0.5, thousands - 0.5)):
        count = int(np.count_nonzero(same_spectra(one, other, shift)))
        if count >= max(3 if shift else 2, (0.6 if shift else 0.2) * min(len(one), len(other))):
            return count, shift
    return 0, 0.0


def remedy_for_shared(one: Dataset, other: Dataset) -> str:
    """The command that leaves the spectra that they share to `other`."""
    # Times that are shifted are all wrong, those of its other spectra too.
    if shared_spectra(one, other)[1] or same_spectra(one, other, 0.0).all():
        return f"unload {quoted(one.name)}"
    return f"drop {quoted(one.name)} shared={quoted(other.name)}"
