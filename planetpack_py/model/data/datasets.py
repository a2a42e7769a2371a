"""`Dataset`, one instrument's measurements, and `Data`, all the datasets of one star."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from planetpack_py.errors import PlanetPackError, unknown

MOST_DATASETS = 200
# The built-in values of `Dataset.kind`.
VELOCITY, INDICATOR = "velocity", "indicator"
ASTROMETRY, ACCELERATION = "astrometry", "acceleration"
SAMPLE_TIME = "time"  # the column of `Dataset.samples` that has their times
# One of these before or after a column's name makes the name of its errors, as in e_fwhm.
_ERROR_WORDS = ("e", "err", "error", "sig", "sigma", "unc")


def _plain(name: str) -> str:
    """A column's name in lower case and without underscores, for comparing."""
    return name.lower().replace("_", "")


@dataclass(frozen=True, eq=False)
class Dataset:
    """One instrument's measurements of one kind, in time order.

    Times are in days. The values and their errors are in `unit`.
    """

    name: str
    time: np.ndarray  # (N,)
    values: np.ndarray  # (N,)
    error: np.ndarray  # (N,) the quoted standard errors
    # The file's other numeric columns (N,), by name, with NaN for a missing value.
    columns: Mapping[str, np.ndarray] = field(default_factory=dict)
    source: str = ""  # the file that it was read from
    julian: bool = True  # whether the times are known to be full Julian dates
    # For an indicator that is fitted jointly with the velocities: its column, and that column's
    # dataset.
    indicator: str = ""
    parent: str = ""
    kind: str = VELOCITY  # the name of its observable, in model/observables/registry.py
    unit: str = "m/s"  # of the values and their errors; empty where it is not known
    time_scale: str = ""  # such as TDB or UTC; empty where the file does not say
    # If the values depend on the model at other times: those times, and their columns, by name.
    samples: Mapping[str, np.ndarray] = field(default_factory=dict)

    def __len__(self) -> int:
        return self.time.size

    @property
    def quantity(self) -> str:
        """What it measures. Datasets of one quantity share a unit, so their jitters compare."""
        return f"{self.kind} {self.indicator}" if self.indicator else self.kind

    def error_column(self, column: str) -> str | None:
        """The name of the column that has this column's errors; None if there is none."""
        stem = _plain(column)
        wanted = {x + stem for x in _ERROR_WORDS} | {stem + x for x in _ERROR_WORDS}
        return next((name for name in self.columns if _plain(name) in wanted), None)

    def rows(self, chosen: np.ndarray) -> "Dataset":
        """The dataset with only the points that a mask or an array of indices chooses."""
        return replace(
            self,
            time=self.time[chosen],
            values=self.values[chosen],
            error=self.error[chosen],
            columns={name: values[chosen] for name, values in self.columns.items()},
        )

    def in_order(self) -> "Dataset":
        """The dataset sorted by time, then by value and error, whatever its file's order."""
        return self.rows(np.lexsort((self.error, self.values, self.time)))

    def binned(self, width: float) -> "Dataset":
        """The inverse-variance weighted means in bins of `width` days, with their errors.

        A bin opens at the first point left over, and not on a grid, so a night stays together.
        Other columns get the same weights, and their missing values are left out.
        """
        following = np.searchsorted(self.time, self.time + width).tolist()
        starts = []
        index = 0
        while index < len(self):
            starts.append(index)
            index = max(following[index], index + 1)
        weight = self.error**-2.0

        def mean(values: np.ndarray) -> np.ndarray:
            known = np.isfinite(values)
            sums = np.add.reduceat(np.where(known, values * weight, 0), starts)
            with np.errstate(invalid="ignore"):
                return sums / np.add.reduceat(weight * known, starts)

        def mean_error(errors: np.ndarray) -> np.ndarray:
            known = np.isfinite(errors)
            with np.errstate(invalid="ignore"):
                return np.sqrt(mean(errors**2 * weight) / np.add.reduceat(known * weight, starts))

        errors = {self.error_column(name) for name in self.columns}
        return replace(
            self,
            time=self.time[0] + mean(self.time - self.time[0]),
            values=mean(self.values),
            error=np.add.reduceat(weight, starts) ** -0.5,
            columns={
                name: mean_error(values) if name in errors else mean(values)
                for name, values in self.columns.items()
            },
        )


def _rank_of_kind(dataset: Dataset) -> tuple[bool, bool, str]:
    return dataset.kind != VELOCITY, dataset.kind == INDICATOR, dataset.kind


@dataclass(frozen=True, eq=False)
class Data:
    """All the datasets, grouped by kind: velocities first, and activity indicators last.

    Its arrays have one entry for each point, dataset after dataset.
    """

    datasets: tuple[Dataset, ...] = ()

    def __post_init__(self) -> None:
        if len(self.datasets) > MOST_DATASETS:
            raise PlanetPackError(
                f"that makes {len(self.datasets)} datasets, and the limit is {MOST_DATASETS}; "
                "load fewer files, or name the right instrument column in columns="
            )
        if len(self.kinds) > 1:
            object.__setattr__(self, "datasets", tuple(sorted(self.datasets, key=_rank_of_kind)))

    def __iter__(self) -> Iterator[Dataset]:
        return iter(self.datasets)

    def __getitem__(self, name: str) -> Dataset:
        if name not in self.names:
            raise unknown("dataset", name, self.names)
        return self.datasets[self.names.index(name)]

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The datasets' names, in their order."""
        return tuple(dataset.name for dataset in self)

    @cached_property
    def starts(self) -> np.ndarray:
        """(datasets + 1,) the index of each dataset's first point, and then N."""
        return np.cumsum([0, *map(len, self)])

    @property
    def count(self) -> int:
        """N, the number of points in all the datasets."""
        return int(self.starts[-1])

    @cached_property
    def index(self) -> np.ndarray:
        """(N,) each point's dataset, as a place in `datasets`."""
        return np.repeat(np.arange(len(self.datasets)), np.diff(self.starts))

    @cached_property
    def time(self) -> np.ndarray:
        """(N,) the times in days. They rise within each dataset, but not over all of them."""
        return np.concatenate([dataset.time for dataset in self])

    @cached_property
    def values(self) -> np.ndarray:
        """(N,) the measurements, each in its dataset's unit."""
        return np.concatenate([dataset.values for dataset in self])

    @cached_property
    def error(self) -> np.ndarray:
        """(N,) the quoted standard errors, without any jitter."""
        return np.concatenate([dataset.error for dataset in self])

    def column(self, name: str) -> np.ndarray:
        """(N,) a column that every dataset has."""
        return np.concatenate([dataset.columns[name] for dataset in self])

    @cached_property
    def span(self) -> float:
        """The days from the first point to the last."""
        return float(np.ptp(self.time))

    @property
    def kinds(self) -> tuple[str, ...]:
        """The kinds of measurement that there are, in the order of the datasets."""
        return tuple(dict.fromkeys(dataset.kind for dataset in self))

    @cached_property
    def has_indicators(self) -> bool:
        """Whether activity indicators are among the datasets, as they are in a joint fit."""
        return INDICATOR in self.kinds

    def of_kinds(self, *kinds: str) -> "Data":
        """The datasets of these kinds."""
        chosen = tuple(dataset for dataset in self if dataset.kind in kinds)
        return self if len(chosen) == len(self.datasets) else Data(chosen)

    @property
    def velocities(self) -> "Data":
        """The radial velocities alone. They are the first points of every array."""
        return self._subset("velocities", VELOCITY)

    @property
    def timekeepers(self) -> "Data":
        """The datasets that set the epoch: the velocities, or without them the last kind."""
        return self.velocities if VELOCITY in self.kinds else self.of_kinds(*self.kinds[-1:])

    @property
    def loaded(self) -> "Data":
        """The datasets that the user loaded, without the indicators made from their columns."""
        return self._subset("loaded", *(kind for kind in self.kinds if kind != INDICATOR))

    def _subset(self, key: str, *kinds: str) -> "Data":
        """The result of `of_kinds`, cached. None stands for self, to avoid a reference cycle."""
        key = f"_{key}"
        if key not in vars(self):
            subset = self.of_kinds(*kinds)
            vars(self)[key] = None if subset is self else subset
        return vars(self)[key] or self

    @cached_property
    def is_velocity(self) -> np.ndarray:
        """(N,) whether each point is a radial velocity."""
        return np.arange(self.count) < self.velocities.count

    def is_of(self, *kinds: str) -> np.ndarray:
        """(N,) whether each point is of one of these kinds."""
        return np.array([dataset.kind in kinds for dataset in self])[self.index]

    def from_velocities(self, rows: np.ndarray) -> np.ndarray:
        """Extend rows (..., velocities) to (..., N), with zeros at the points of other kinds."""
        others = self.count - rows.shape[-1]
        if not others:
            return rows
        return np.concatenate((rows, np.zeros((*rows.shape[:-1], others))), axis=-1)

    def part(self, name: str) -> slice:
        """Where a dataset's points are in the arrays of all the points."""
        position = self.names.index(name)
        return slice(self.starts[position], self.starts[position + 1])

    def require(self) -> None:
        """Refuse to go on if no data are loaded."""
        if not self.datasets:
            raise PlanetPackError("there are no data yet; use 'load FILE' first")

    def replacing(self, name: str, others: Iterable[Dataset]) -> "Data":
        """The data with these datasets in the place of the named one."""
        position = self.datasets.index(self[name])
        return Data((*self.datasets[:position], *others, *self.datasets[position + 1 :]))

    def keeping(self, chosen: np.ndarray) -> "Data":
        """The data with only the points at which the mask (N,) is true."""
        return Data(tuple(dataset.rows(chosen[self.part(dataset.name)]) for dataset in self))

    def with_values(self, values: np.ndarray) -> "Data":
        """The data with other measurements (N,), at the same times and with the same errors."""
        return Data(tuple(replace(x, values=values[self.part(x.name)]) for x in self))

    def same_points(self, other: "Data") -> bool:
        """Whether both hold the same measurements, however they are grouped."""
        return self.count == other.count and all(
            np.array_equal(mine[self.point_order()], theirs[other.point_order()])
            for mine, theirs in (
                (self.time, other.time),
                (self.values, other.values),
                (self.error, other.error),
            )
        )

    def point_order(self) -> np.ndarray:
        """(N,) the indices that sort all the points by time, then by value and error."""
        return np.lexsort((self.error, self.values, self.time))


def unused_name(wanted: str, taken: Iterable[str]) -> str:
    """`wanted` if it is not taken, and otherwise the first free one of wanted_2, wanted_3..."""
    used = set(taken)
    name = wanted
    number = 1
    while name in used:
        number += 1
        name = f"{wanted}_{number}"
    return name


def check_name(name: str) -> str:
    """Return a name, or refuse it if it is blank, unprintable or too long."""
    if not name.strip() or not name.isprintable() or len(name) > 100:
        raise PlanetPackError(f"{name[:40]!r} cannot be a name; use 1 to 100 printable characters")
    return name
