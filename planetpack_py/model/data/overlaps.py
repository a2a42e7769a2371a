"""Spectra and scans that were published twice, and so are in two datasets."""

import numpy as np

from planetpack_py.errors import quoted
from planetpack_py.model.data.datasets import ACCELERATION, ASTROMETRY, Data, Dataset

_SAME_SPECTRUM = 0.006  # days: publications differ by the barycentric correction, up to 8.3 minutes
_END_OF_GAIA_DR3 = 2457902.0  # the Julian date of the last scans in that release


def shared_mask(dataset: Dataset, reference: Dataset, shift: float) -> np.ndarray:
    """Return a mask of the dataset's points whose times, less `shift` days, the reference has."""
    time = dataset.time - shift
    place = np.searchsorted(reference.time, time)
    neighbours = reference.time[np.clip([place - 1, place], 0, len(reference) - 1)]
    return np.asarray(np.abs(neighbours - time).min(0) < _SAME_SPECTRUM)


def count_shared_spectra(dataset: Dataset, reference: Dataset) -> tuple[int, float]:
    """Return how many times two datasets share, and at what shift in days; (0, 0.0) if few.

    A second publication may have lost half a day, or thousands of days, with its zero point. Such
    a shift is one more way to match by chance, so it needs more matches.
    """
    thousands = 1000.0 * round((dataset.time[0] - reference.time[0]) / 1000)
    smaller = min(len(dataset), len(reference))
    for shift in dict.fromkeys((0.0, thousands, thousands + 0.5, thousands - 0.5)):
        count = int(np.count_nonzero(shared_mask(dataset, reference, shift)))
        needed = max(3, 0.6 * smaller) if shift else max(2, 0.2 * smaller)
        if count >= needed:
            return count, shift
    return 0, 0.0


def shared_scan_warnings(data: Data) -> list[str]:
    """Warn if a Hipparcos-Gaia row is loaded with positions from the scans that made it."""
    rows = data.of_kinds(ACCELERATION).names
    early = [x.name for x in data.of_kinds(ASTROMETRY) if x.time[0] < _END_OF_GAIA_DR3]
    if not (rows and early):
        return []
    return [
        f"{rows[0]} was made from Gaia's scans up to May 2017, which {early[0]} has too, so those "
        f"count twice and errors are too small; use: drop {quoted(early[0])} "
        f"to={_END_OF_GAIA_DR3:.0f}, or: unload {quoted(rows[0])}"
    ]


def remedy_for_shared(dataset: Dataset, reference: Dataset) -> str:
    """Return the command that removes from the dataset the spectra that the reference has too."""
    _, shift = count_shared_spectra(dataset, reference)
    # Times that are shifted are all wrong, those of its other spectra too.
    if shift or shared_mask(dataset, reference, 0.0).all():
        return f"unload {quoted(dataset.name)}"
    return f"drop {quoted(dataset.name)} shared={quoted(reference.name)}"
