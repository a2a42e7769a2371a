"""The velocities as the search sees them: binned, in time order, beside the user's own terms."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from planetpack_py.analysis.search.priors import LEAST_ERROR
from planetpack_py.model.data.datasets import Data, Dataset
from planetpack_py.model.observables.indicator import usual_indicators, varies

BIN_DAYS = 0.02  # half an hour: one visit's exposures, and no time for an orbit to turn
_CLIP = 4.0  # an indicator's values are clipped at this many robust standard deviations
_DEPENDENT = 1e-9  # a singular value of unit rows below which they only repeat each other
_FEWEST_FOR_INDICATOR = 8  # bins of one instrument


@dataclass(frozen=True, eq=False)
class Series:
    """Bins of one instrument's exposures, N in all, in time order."""

    epoch: float  # the weighted mean time, from which `time` is counted
    time: np.ndarray  # (N,) days
    values: np.ndarray  # (N,) m/s
    variance: np.ndarray  # (N,) from the quoted errors
    instrument: np.ndarray  # (N,) indices into `names`
    names: tuple[str, ...]
    bins: np.ndarray  # (points,) the bin of each of the data's points
    given: np.ndarray  # (k, N) orthonormal rows that span the user's own free terms
    # Each indicator, less its instrument's median and over its scatter; NaN where it is unknown.
    indicators: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def count(self) -> int:
        """N."""
        return self.time.size

    @property
    def spare(self) -> int:
        """The bins that the user's own terms leave over."""
        return self.count - len(self.given)

    @cached_property
    def span(self) -> float:
        """Days from the first bin to the last."""
        return float(self.time[-1] - self.time[0])

    @cached_property
    def members(self) -> np.ndarray:
        """(instruments, N) whether each bin is of each instrument."""
        return self.instrument == np.arange(len(self.names))[:, None]

    @cached_property
    def median_errors(self) -> np.ndarray:
        """(instruments,) in m/s."""
        return np.sqrt([np.median(self.variance[own]) for own in self.members])

    @property
    def metre_per_second(self) -> float:
        """What the priors take to be 1 m/s. No spectrograph has errors of a few cm/s."""
        return 1e-3 if self.median_errors.max() < LEAST_ERROR else 1.0

    @cached_property
    def by_instrument(self) -> tuple[Data, np.ndarray]:
        """The same bins as datasets, and the order that takes a row of bins to their points."""
        datasets = (
            Dataset(name, self.time[own], self.values[own], np.sqrt(self.variance[own]))
            for name, own in zip(self.names, self.members, strict=True)
        )
        return Data(tuple(datasets)), np.argsort(self.instrument, kind="stable")

    def of_indicator(self, column: str, scatter: float) -> "Series":
        """An indicator in the place of the velocities, scaled to have this scatter in m/s."""
        known = np.isfinite(self.indicators[column])
        present, instrument = np.unique(self.instrument[known], return_inverse=True)
        return replace(
            self,
            time=self.time[known],
            values=scatter * self.indicators[column][known],
            variance=np.full(instrument.size, (0.1 * scatter) ** 2),
            instrument=instrument,
            names=tuple(self.names[k] for k in present),
            given=_orthonormal((instrument == np.arange(present.size)[:, None]).astype(float)),
            indicators={},
        )


def _bin_numbers(data: Data) -> np.ndarray:
    """(points,) a bin opens at the first point of its dataset that is left over."""
    numbers = np.empty(data.count, np.int64)
    count = 0
    for dataset, first in zip(data, data.starts.tolist(), strict=False):
        ends = np.searchsorted(dataset.time, dataset.time + BIN_DAYS).tolist()
        start = 0
        while start < len(dataset):
            numbers[first + start : first + ends[start]] = count
            count += 1
            start = ends[start]
    return numbers


def _orthonormal(rows: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(rows, axis=1)
    if not lengths.any():
        return rows[:0]
    _, values, basis = np.linalg.svd(rows[lengths > 0] / lengths[lengths > 0, None], False)
    return basis[values > _DEPENDENT]


def standardised(values: np.ndarray) -> np.ndarray:
    """Values less their median, over their robust scatter, and clipped. NaN stays."""
    centred = values - np.nanmedian(values)
    scatter = 1.4826 * float(np.nanmedian(np.abs(centred))) or float(np.nanstd(centred))
    return np.clip(centred / scatter, -_CLIP, _CLIP)


def binned_series(data: Data, values: np.ndarray, given: np.ndarray) -> Series:
    """Bin these values (points,) and rows (k, points) by the data's times and weights."""
    weight = data.error**-2.0
    bins = _bin_numbers(data)
    epoch = float(np.average(data.time, weights=1 / data.error))
    time = np.bincount(bins, weight * (data.time - epoch)) / np.bincount(bins, weight)
    order = np.argsort(time, kind="stable")
    bins = np.argsort(order)[bins]
    total = np.bincount(bins, weight)

    def mean(row: np.ndarray) -> np.ndarray:
        known = np.isfinite(row)
        with np.errstate(invalid="ignore"):
            return np.bincount(bins, np.where(known, weight * row, 0)) / np.bincount(
                bins, weight * known
            )

    instrument = np.zeros(total.size, np.int64)
    instrument[bins] = data.index
    indicators = {}
    for column in usual_indicators(data):
        row = mean(np.concatenate([x.columns.get(column, np.full(len(x), np.nan)) for x in data]))
        for own in instrument == np.arange(len(data.names))[:, None]:
            enough = np.isfinite(row[own]).sum() >= _FEWEST_FOR_INDICATOR and varies(row[own])
            row[own] = standardised(row[own]) if enough else np.nan
        if np.isfinite(row).any():
            indicators[column] = row
    return Series(
        epoch=epoch,
        time=time[order],
        values=mean(values),
        variance=1 / total,
        instrument=instrument,
        names=data.names,
        bins=bins,
        given=_orthonormal(np.reshape([mean(row) for row in given], (-1, total.size))),
        indicators=indicators,
    )
