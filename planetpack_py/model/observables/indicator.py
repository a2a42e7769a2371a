"""Activity indicators, such as a line width, as measurements of their own.

They come as columns of the velocities' files. While a Gaussian process drives one, it is a dataset
of this kind. Its model is an offset and that process: no planet moves it, so it has no kernel.
"""

import functools
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from planetpack_py.errors import PlanetPackError, unknown
from planetpack_py.model.data.datasets import INDICATOR, VELOCITY, Data, Dataset
from planetpack_py.model.noise.process import Process
from planetpack_py.model.observables.observable import Observable

INDICATORS = Observable(INDICATOR, "indicators")

# Without quoted errors the jitter is the whole noise, and this share of the scatter is its floor.
_NOMINAL_ERROR = 0.01
# The names, in lower case, that pipelines give to activity indicators.
_USUAL = re.compile(
    r"(ccf_?)?(fwhm|bis|bis_?span|bisector|span|vspan|contrast|asym)|s|s_?(value|val|index|ind|hk|mw)|"
    r"(log_?)?r_?hk\w{0,6}|i?_?h_?(a|alpha)(_?index)?|i?_?(na|ca|he)(_?(i|ii|d|d1|d2|hk|irt\d?|index))?|crx|dlw"
)


def column_named(datasets: Iterable[Dataset], wanted: str) -> str:
    """A column's name as the files spell it, given that name in any case."""
    names = sorted({name for dataset in datasets for name in dataset.columns})
    if wanted in names:
        return wanted
    column = {name.lower(): name for name in names}.get(wanted.lower())
    if column is None:
        remedy = "" if names else "the data have no other numeric column"
        raise unknown("column", wanted, names, remedy)
    return column


def varies(column: np.ndarray | None) -> bool:
    """Whether a column exists and has at least two different finite values."""
    return column is not None and np.unique(column[np.isfinite(column)]).size > 1


def usual_indicators(data: Data) -> list[str]:
    """The columns whose names say that they measure activity."""
    names = dict.fromkeys(name for dataset in data for name in dataset.columns)
    return [name for name in names if _USUAL.fullmatch(name.lower())]


def _errors(dataset: Dataset, column: str, known: np.ndarray) -> np.ndarray:
    """A column's errors at the points `known`. A missing one is the median of the others."""
    name = dataset.error_column(column)
    error = dataset.columns[name][known] if name else np.zeros(np.count_nonzero(known))
    stated = error > 0
    if stated.any():
        fallback = np.median(error[stated])
    else:
        fallback = _NOMINAL_ERROR * dataset.columns[column][known].std()
    return np.where(stated, error, fallback)


def indicator_series(datasets: Iterable[Dataset], column: str) -> list[Dataset]:
    """A column as datasets of its own, one for each dataset in which it varies.

    Points that lack it are left out. A lone series is named as the column is, and each of several
    as in keck.fwhm.
    """
    parents = [dataset for dataset in datasets if varies(dataset.columns.get(column))]
    series = []
    for parent in parents:
        known = np.isfinite(parent.columns[column])
        series.append(
            replace(
                parent,
                name=column if len(parents) == 1 else f"{parent.name}.{column}",
                time=parent.time[known],
                values=parent.columns[column][known],
                error=_errors(parent, column, known),
                columns={},
                kind=INDICATOR,
                unit="",
                indicator=column,
                parent=parent.name,
            )
        )
    return series


def indicator_alone(data: Data, wanted: str) -> Data:
    """An indicator in the place of the velocities, for a periodogram of it."""
    column = column_named(data.velocities, wanted)
    series = indicator_series(data.velocities, column)
    if not series:
        raise PlanetPackError(f"the column {column} never varies; choose another")
    return Data(
        tuple(replace(x, kind=VELOCITY, unit="m/s", indicator="", parent="") for x in series)
    )


@functools.lru_cache(maxsize=4)
def _joined(data: Data, process: Process, process_names: tuple[str, ...]) -> Data:
    """The data, and after them the indicators that a process drives."""
    members = [data[name] for name in process.members(data.velocities.names)]
    added = [x for column in process.indicators for x in indicator_series(members, column)]
    taken = {*data.names, *process_names} & {*process.indicators, *(x.name for x in added)}
    if taken:
        raise PlanetPackError(
            f"{min(taken)} would name both an indicator and something else; "
            "rename the column, or load the dataset with name="
        )
    return Data((*data.datasets, *added))


def with_indicators(data: Data, processes: Sequence[Process]) -> Data:
    """The data with a dataset for each indicator that these processes drive.

    Data that have their indicators already are returned as they are.
    """
    for process in processes:
        if process.indicators and not data.has_indicators:
            return _joined(data, process, tuple(x.name for x in processes))
    return data


def as_columns(data: Data) -> Data:
    """The loaded datasets alone, with the indicators' values put back in their columns."""
    datasets = {dataset.name: dataset for dataset in data.loaded}
    for series in data.datasets[len(datasets) :]:
        parent = datasets[series.parent]
        values = parent.columns[series.indicator].copy()
        values[np.isfinite(values)] = series.values
        datasets[parent.name] = replace(
            parent, columns={**parent.columns, series.indicator: values}
        )
    return Data(tuple(datasets.values()))


def without_points(data: Data, gone: np.ndarray) -> Data:
    """The loaded datasets without the points at which the mask `gone` (N,) is true.

    An indicator's point becomes a missing value in its column.
    """
    blanked = as_columns(data.with_values(np.where(gone, np.nan, data.values)))
    return blanked.keeping(~gone)
