"""The datasets."""

from collections.abc import Iterator

import numpy as np

from planetpack_py.errors import quoted
from planetpack_py.files.tables import Table
from planetpack_py.model.data.datasets import Data, Dataset
from planetpack_py.model.data.overlaps import remedy_for_shared, shared_spectra
from planetpack_py.shell.reports.text import aligned, records
from planetpack_py.shell.result import Outcome


def data_outcome(data: Data) -> Outcome:
    table = Table(
        {
            "name": list(data.names),
            "n": [len(one) for one in data],
            "first": [one.time[0] for one in data],
            "last": [one.time[-1] for one in data],
            "median_error": [np.median(one.error) for one in data],
        }
    )
    rows = (
        (name, n, f"{first:.4f}", f"{last:.4f}", f"{error:.3f}")
        for name, n, first, last, error in table.rows()
    )
    report = aligned(("dataset", "points", "first time", "last time", "median error, m/s"), rows)
    return Outcome(report if data.datasets else ["no data"], {"datasets": records(table)}, table)


def repeat_warnings(dataset: Dataset, others: list[Dataset]) -> Iterator[str]:
    name = dataset.name
    if rows := np.count_nonzero((np.diff(dataset.time) == 0) & (np.diff(dataset.values) == 0)):
        yield (
            f"{name} repeats {rows} of its rows, which would count twice; "
            f"to merge them, use: bin {quoted(name)} width=0.00001"
        )
    for other in others:
        count, shift = shared_spectra(dataset, other)
        if count:
            moved = f" with the times moved by {shift:g} d" if shift else ""
            yield (
                f"{name} and {other.name} seem to share {count} spectra{moved}; "
                f"to keep only the first, use: {remedy_for_shared(dataset, other)}"
            )
