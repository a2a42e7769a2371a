"""Activity indicators, such as a line width, as measurements of their own.

They come as columns of the velocities' files. While a Gaussian process drives one, it is a dataset
of this kind. Its model is an offset and that process: no planet moves it, so it has no kernel.
"""

import functools
import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from planetpack_py.errors import PlanetPackError, unknown
from planetpack_py.model.data.datasets import INDICATOR, VELOCITY, Data, Dataset
from planetpack_py.model.noise.process import Process
from planetpack_py.model.observables.observable import Observable

INDICATORS = Observable(INDICATOR, "indicators")

# Without quoted errors the jitter is the whole noise, and this share of the scatter is its floor.
_NOMINAL_ERROR = 0.01
_USUAL = re.compile(
    r"(ccf_?)?(fwhm|bis|bis_?span|bisector|span|vspan|contrast|asym)|s|s_?(value|val|index|ind|hk|mw)|"
    r"(log_?)?r_?hk\w{0,6}|i?_?h_?(a|alpha)(_?index)?|i?_?(na|ca|he)(_?(i|ii|d|d1|d2|hk|irt\d?|index))?|crx|dlw"
)


def column_named(datasets: Iterable[Dataset], wanted: str) -> str:
    """As the files spell it."""
    names = sorted({name for one in datasets for name in one.columns})
    column = wanted if wanted in names else {x.lower(): x for x in names}.get(wanted.lower())
    if column is None:
        raise unknown(
            "column", wanted, names, "" if names else "the data have no other numeric column"
        )
    return column


def varies(column: np.ndarray | None) -> bool:
    return column is not None and np.unique(column[np.isfinite(column)]).size > 1


def usual_indicators(data: Data) -> list[str]:
    """The columns whose names say that they measure activity."""
    names = dict.fromkeys(name for one in data for name in one.columns)
    return [name for name in names if _USUAL.fullmatch(name.lower())]


def _errors(dataset: Dataset, column: str, known: np.ndarray) -> np.ndarray:
    """A missing one is taken at the median of the others."""
    name = dataset.error_column(column)
    error = dataset.columns[name][known] if name else np.zeros(np.count_nonzero(known))
    stated = error > 0
    usual = (
        np.median(error[stated])
        if stated.any()
        else _NOMINAL_ERROR * dataset.columns[column][known].std()
    )
    return np.where(stated, error, usual)


def indicator_series(datasets: Iterable[Dataset], column: str) -> list[Dataset]:
    """One for each dataset in which the column varies, without the points that lack it."""
    having, found = [one for one in datasets if varies(one.columns.get(column))], []
    for one in having:
        known = np.isfinite(one.columns[column])
        name = column if len(having) == 1 else f"{one.name}.{column}"
        values, error = one.columns[column][known], _errors(one, column, known)
        series = replace(one, name=name, time=one.time[known], values=values, error=error)
        found.append(
            replace(series, columns={}, kind=INDICATOR, unit="", indicator=column, parent=one.name)
        )
    return found


def indicator_alone(data: Data, wanted: str) -> Data:
    """An indicator in the place of the velocities, for a periodogram of it."""
    column = column_named(data.velocities, wanted)
    series = indicator_series(data.velocities, column)
    if not series:
        raise PlanetPackError(f"the column {column} never varies; choose another")
    return Data(
        tuple(replace(one, kind=VELOCITY, unit="m/s", indicator="", parent="") for one in series)
    )


@functools.lru_cache(maxsize=4)
def _joined(data: Data, process: Process) -> Data:
    members = [data[name] for name in process.members(data.velocities.names)]
    added = [one for column in process.indicators for one in indicator_series(members, column)]
    if taken := {*data.names, process.name} & {*process.indicators, *(one.name for one in added)}:
        raise PlanetPackError(
            f"{min(taken)} would name both an indicator and something else; "
            "rename the column, or load the dataset with name="
        )
    return Data((*data.datasets, *added))


def with_indicators(data: Data, processes: Iterable[Process]) -> Data:
    """All that a model explains. Data that have their indicators already are left as they are."""
    for process in processes:
        if process.indicators and not data.has_indicators:
            return _joined(data, process)
    return data


def as_columns(data: Data) -> Data:
    """The velocities, with the indicators' values back in their columns."""
    datasets = {one.name: one for one in data.loaded}
    for series in data.datasets[len(datasets) :]:
        parent = datasets[series.parent]
        values = parent.columns[series.indicator].copy()
        values[np.isfinite(values)] = series.values
        datasets[parent.name] = replace(
            parent, columns={**parent.columns, series.indicator: values}
        )
    return Data(tuple(datasets.values()))


def without_points(data: Data, gone: np.ndarray) -> Data:
    """The velocities less some points. An indicator's point becomes a missing value."""
    blanked = as_columns(data.with_values(np.where(gone, np.nan, data.values)))
    return blanked.keeping(~gone)
