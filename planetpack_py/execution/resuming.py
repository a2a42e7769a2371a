"""Jobs that go on from the rows that an earlier run of them has written."""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import fields, is_dataclass
from typing import Any, Protocol, TypeVar

import numpy as np

from planetpack_py.errors import PlanetPackError
from planetpack_py.model.data.datasets import Dataset


def _parts(value: Any) -> Iterator[bytes]:
    """The bytes of everything in a value, through its dataclasses and containers."""
    if isinstance(value, np.ndarray):
        yield value.tobytes()
    elif is_dataclass(value):
        # Where a file was read from does not change its numbers.
        names = [field.name for field in fields(value)]
        if isinstance(value, Dataset):
            names.remove("source")
        yield from _parts([type(value).__name__, *(getattr(value, name) for name in names)])
    elif isinstance(value, dict):
        yield from _parts(sorted(value.items()))
    elif isinstance(value, list | tuple):
        for part in value:
            yield from _parts(part)
    else:
        yield repr(value).encode()


def fingerprint(*settings: Any) -> str:
    """A digest of a job's settings, by which an earlier table is known to be of the same job."""
    return hashlib.sha256(b"\0".join(_parts(settings))).hexdigest()[:16]


Record = TypeVar("Record")


class Log(Protocol):
    """A table that grows by whole rows."""

    def earlier_rows(self) -> Iterator[list[str]]:
        """The cells of an earlier run's rows, if it is to be resumed."""

    def keep(self) -> None:
        """Go on after the earlier rows read so far."""

    def append(self, rows: Iterable[Sequence[Any]]) -> None:
        """Write finished rows."""


def resumed(
    log: Log, read: Callable[[int, list[list[str]]], Record | None], most: int, unit: str
) -> Iterator[Record]:
    """The records that an earlier run finished; a record is one or more rows.

    `read` gets a record's index and its rows so far. It returns None until they are all there, and
    raises ValueError for rows that are damaged.
    """
    done = 0
    rows: list[list[str]] = []
    for cells in log.earlier_rows():
        if done == most:
            raise PlanetPackError(
                f"the earlier table already has more {unit}s than that; ask for more"
            )
        rows.append(cells)
        try:
            record = read(done, rows)
        except ValueError:
            raise PlanetPackError(
                f"the earlier table is damaged at {unit} {done + 1}; remove the rows from there on"
            ) from None
        if record is not None:
            log.keep()
            done += 1
            rows = []
            yield record


def numbered_row(index: int, rows: list[list[str]]) -> np.ndarray:
    """A `read` for `resumed`, where a record is one row of numbers whose first counts from 1."""
    row = np.array(rows, float)
    if row[0, 0] != index + 1:
        raise ValueError
    return row
