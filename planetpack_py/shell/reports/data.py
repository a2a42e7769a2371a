"""The table of datasets, and warnings of points that would count twice."""

from collections.abc import Iterator

import numpy as np

from planetpack_py.errors import quoted
from planetpack_py.files.tables import Table
from planetpack_py.model.data.datasets import VELOCITY, Data, Dataset
from planetpack_py.model.data.overlaps import count_shared_spectra, remedy_for_shared
from planetpack_py.model.model import Model
from planetpack_py.shell.reports.text import aligned, records
from planetpack_py.shell.result import Outcome


def _printed_table(table: Table) -> list[str]:
    """Return the report's lines. Unit and time scale are columns only where they tell something."""
    columns = table.columns
    printed = {
        "dataset": columns["name"],
        "points": columns["n"],
        "first time": [f"{time:.4f}" for time in columns["first"]],
        "last time": [f"{time:.4f}" for time in columns["last"]],
    }
    if set(columns["unit"]) == {"m/s"}:
        printed["median error, m/s"] = [f"{error:.3f}" for error in columns["median_error"]]
    else:
        printed["median error"] = [f"{error:#.4g}" for error in columns["median_error"]]
        printed["unit"] = [unit or "-" for unit in columns["unit"]]
    if any(columns["time_scale"]):
        printed["time scale"] = [scale or "-" for scale in columns["time_scale"]]
    return aligned(list(printed), zip(*printed.values(), strict=True))


def data_outcome(data: Data) -> Outcome:
    """Return the report, JSON and table that list the datasets, one in each row."""
    table = Table(
        {
            "name": list(data.names),
            "n": [len(dataset) for dataset in data],
            "first": [dataset.time[0] for dataset in data],
            "last": [dataset.time[-1] for dataset in data],
            "median_error": [np.median(dataset.error) for dataset in data],
            "kind": [dataset.kind for dataset in data],
            "unit": [dataset.unit for dataset in data],
            "time_scale": [dataset.time_scale for dataset in data],
        }
    )
    report = _printed_table(table) if data.datasets else ["no data"]
    return Outcome(report, {"datasets": records(table)}, table)


def repeat_warnings(dataset: Dataset, others: list[Dataset]) -> Iterator[str]:
    """Yield a warning if a dataset repeats its rows, and one for each other that it overlaps."""
    name = dataset.name
    repeats = np.count_nonzero((np.diff(dataset.time) == 0) & (np.diff(dataset.values) == 0))
    if repeats:
        yield (
            f"{name} repeats {repeats} of its rows, which would count twice; "
            f"to merge them, use: bin {quoted(name)} width=0.00001"
        )
    for earlier in (x for x in others if x.kind == dataset.kind):
        count, shift = count_shared_spectra(dataset, earlier)
        if count:
            moved = f" with the times moved by {shift:g} d" if shift else ""
            things = "spectra" if dataset.kind == VELOCITY else "measurements"
            yield (
                f"{name} and {earlier.name} seem to share {count} {things}{moved}; "
                f"to keep only the first, use: {remedy_for_shared(dataset, earlier)}"
            )


def star_mass_line(model: Model, error_is_new: bool) -> str:
    """Return the line that gives the star's mass, and says if its error is an earlier one."""
    if not model.star_mass_error:
        return f"star mass = {model.star_mass:g} solar masses"
    line = f"star mass = {model.star_mass:g} +- {model.star_mass_error:g} solar masses"
    return line if error_is_new else f"{line}; the error is the one given before"
