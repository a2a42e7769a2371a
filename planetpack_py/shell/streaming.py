"""Long tables, written to out= as their rows finish."""

import hashlib
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from planetpack_py.errors import PlanetPackError
from planetpack_py.files.journal import Journal
from planetpack_py.files.tables import Table, format_heading, format_rows
from planetpack_py.model.data import Dataset
from planetpack_py.shell.call import Call
from planetpack_py.shell.declaration import YES_NO, Option

RESUME = Option(
    "resume",
    YES_NO,
    "go on from the rows already in out=, which must come from the same settings",
    False,
)


def _parts(value: Any) -> Iterator[bytes]:
    if isinstance(value, np.ndarray):
        yield value.tobytes()
    elif is_dataclass(value):
        # Where a file was read from does not change its numbers.
        names = (
            x.name for x in fields(value) if not (isinstance(value, Dataset) and x.name == "source")
        )
        yield from _parts([type(value).__name__, *(getattr(value, name) for name in names)])
    elif isinstance(value, dict | list | tuple):
        for part in sorted(value.items()) if isinstance(value, dict) else value:
            yield from _parts(part)
    else:
        yield repr(value).encode()


def fingerprint(*settings: Any) -> str:
    return hashlib.sha256(b"\0".join(_parts(settings))).hexdigest()[:16]


class Stream:
    """Sends rows to the file or to standard output, whichever out= names."""

    def __init__(self, call: Call, names: Sequence[str], settings: str = "") -> None:
        out, self._console = call["out"], call.session.console
        self.journal = Journal(out, names, call.notes(), settings) if out and out != "-" else None
        self._resume = call.values.get("resume", False)
        if self._resume and not self.journal:
            raise PlanetPackError("resume=yes needs the earlier table; name it with out=FILE")
        self._printing = out == "-" and not self._console.json
        self.written = self._printing or bool(self.journal)
        if self._printing:
            self._console.write([format_heading(names, call.notes(), False)])

    def earlier_rows(self) -> Iterator[list[str]]:
        return self.journal.earlier_rows() if self.journal and self._resume else iter(())

    def keep(self) -> None:
        """Go on after the earlier rows read so far."""
        assert self.journal
        self.journal.keep()

    def append(self, rows: Iterable[Sequence[Any]]) -> None:
        if self.journal:
            self.journal.append(rows)
        elif self._printing:
            self._console.write(format_rows(rows, False))


class Spool:
    """Numeric rows kept on disk, so that memory does not grow with their number."""

    def __init__(self, names: Sequence[str], whole: Sequence[str] = ()) -> None:
        self.names, self.count, self._whole = (
            list(names),
            0,
            [names.index(name) for name in whole if name in names],
        )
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

    def table(self) -> Table:
        return Table({name: _Column(self, index) for index, name in enumerate(self.names)})


class _Column:
    def __init__(self, spool: Spool, index: int) -> None:
        self._spool, self._index = spool, index

    def __len__(self) -> int:
        return self._spool.count

    def __getitem__(self, part: slice) -> np.ndarray:
        return self._spool.read(self._index, part)

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return self[:]
