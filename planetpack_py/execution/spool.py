"""The rows of a long job, kept on disk."""

import tempfile
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from planetpack_py.errors import PlanetPackError

_ROWS_AT_ONCE = 2000  # that are read from the file


class Spool:
    """Numeric rows kept on disk, so that memory does not grow with their number."""

    def __init__(self, names: Sequence[str], whole: Sequence[str] = ()) -> None:
        """`names` are the columns, and `whole` those of them that hold integers."""
        self.names = list(names)
        self.count = 0
        self._whole = [names.index(name) for name in whole if name in names]
        self._file = tempfile.SpooledTemporaryFile(1 << 20)  # noqa: SIM115  (it lives as long as the result)

    def append(self, rows: np.ndarray) -> None:
        """Add rows (rows, columns) at the end."""
        try:
            self._file.seek(0, 2)
            self._file.write(np.ascontiguousarray(rows, float).tobytes())
        except OSError:
            raise PlanetPackError(
                "the temporary folder is full; make room, or set TMPDIR"
            ) from None
        self.count += len(rows)

    def listed(self, rows: np.ndarray) -> Iterator[list[Any]]:
        """Each of these rows as a list, with integers in the columns that hold them."""
        for row in rows.tolist():
            for index in self._whole:
                row[index] = int(row[index])
            yield row

    def read(self, index: int, part: slice) -> np.ndarray:
        """A slice of the column of this index."""
        start, stop, step = part.indices(self.count)
        row_bytes = 8 * len(self.names)
        pieces = [np.empty(0)]
        chunk = step * max(1, _ROWS_AT_ONCE // step)
        for first in range(start, stop, chunk):
            self._file.seek(first * row_bytes)
            count = 1 if step >= chunk else min(chunk, stop - first)
            rows = np.frombuffer(self._file.read(count * row_bytes))
            pieces.append(rows[index :: len(self.names) * step].copy())
        return np.concatenate(pieces).astype(int if index in self._whole else float)

    def column(self, name: str, step: int = 1) -> np.ndarray:
        """Every `step`-th value of the named column."""
        return self.read(self.names.index(name), slice(None, None, step))

    def columns(self) -> dict[str, "_Column"]:
        """All the columns by name. Each is read from disk only when it is sliced."""
        return {name: _Column(self, index) for index, name in enumerate(self.names)}


class _Column:
    """One column of a spool, which can be sliced like an array."""

    def __init__(self, spool: Spool, index: int) -> None:
        self._spool = spool
        self._index = index

    def __len__(self) -> int:
        return self._spool.count

    def __getitem__(self, part: slice) -> np.ndarray:
        return self._spool.read(self._index, part)

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return self[:]
