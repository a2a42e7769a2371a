"""The rows of a long job, kept on disk."""

import tempfile
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from planetpack_py.errors import PlanetPackError


class Spool:
    """Numeric rows kept on disk, so that memory does not grow with their number."""

    def __init__(self, names: Sequence[str], whole: Sequence[str] = ()) -> None:
        self.names, self.count = list(names), 0
        self._whole = [names.index(name) for name in whole if name in names]
        self._file = tempfile.SpooledTemporaryFile(1 << 20)  # noqa: SIM115  (it lives as long as the result)

    def append(self, rows: np.ndarray) -> None:
        try:
            self._file.seek(0, 2)
            self._file.write(np.ascontiguousarray(rows, float).tobytes())
        except OSError:
            raise PlanetPackError(
                "the temporary folder is full; make room, or set TMPDIR"
            ) from None
        self.count += len(rows)

    def listed(self, rows: np.ndarray) -> Iterator[list[Any]]:
        for row in rows.tolist():
            for index in self._whole:
                row[index] = int(row[index])
            yield row

    def read(self, index: int, part: slice) -> np.ndarray:
        start, stop, step = part.indices(self.count)
        width, pieces = 8 * len(self.names), [np.empty(0)]
        chunk = step * max(1, 2000 // step)
        for first in range(start, stop, chunk):
            self._file.seek(first * width)
            rows = np.frombuffer(
                self._file.read((1 if step >= chunk else min(chunk, stop - first)) * width)
            )
            pieces.append(rows[index :: len(self.names) * step].copy())
        return np.concatenate(pieces).astype(int if index in self._whole else float)

    def column(self, name: str, step: int = 1) -> np.ndarray:
        return self.read(self.names.index(name), slice(None, None, step))

    def columns(self) -> dict[str, "_Column"]:
        """Each is read only when it is sliced."""
        return {name: _Column(self, index) for index, name in enumerate(self.names)}


class _Column:
    def __init__(self, spool: Spool, index: int) -> None:
        self._spool, self._index = spool, index

    def __len__(self) -> int:
        return self._spool.count

    def __getitem__(self, part: slice) -> np.ndarray:
        return self._spool.read(self._index, part)

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return self[:]
