"""A table that is written as its rows finish, and that a later run can resume."""

import contextlib
import os
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from planetpack_py.errors import PlanetPackError
from planetpack_py.files.output import cannot_write, whole_file
from planetpack_py.files.tables import format_heading, format_rows, is_csv, split_row
from planetpack_py.files.text import describe_os_error

_LONGEST_LINE = 1 << 20  # bytes; it bounds the memory that a foreign file can take


class ResumableTable:
    """A table's file, which grows by whole rows so that an interrupted run can resume.

    A row that a kill cut short is dropped on resuming. The fingerprint of the data and settings
    stands in a comment. CSV has no comments, so there it is a last column.
    """

    def __init__(
        self, path: str, names: Sequence[str], notes: Sequence[str], fingerprint: str
    ) -> None:
        self._path = path
        self._csv = is_csv(path)
        self._width = len(names)
        self._extra_cells: tuple[str, ...] = ()  # the cells that end every row
        if fingerprint and self._csv:
            self._extra_cells = (f"run-{fingerprint}",)
            names = [*names, "settings"]
        elif fingerprint:
            notes = [*notes, f"settings fingerprint {fingerprint}"]
        self._heading = format_heading(names, notes, self._csv)
        self._bytes_kept = 0  # the bytes of the file after which the next row goes
        self._bytes_read = 0  # the bytes that `earlier_rows` has read
        if path.lower().endswith(".tex"):
            raise PlanetPackError(
                "this table is written as it grows, which LaTeX cannot be; use .dat or .csv"
            )

    def earlier_rows(self) -> Iterator[list[str]]:
        """Yield the cells of each whole row of an earlier run with the same settings.

        `append` goes on after the last row that was read before a call of `keep`.
        """
        if not os.path.isfile(self._path) or not os.path.getsize(self._path):
            return
        try:
            with open(self._path, "rb") as stream:
                heading = [stream.readline(_LONGEST_LINE) for _ in range(self._heading.count("\n"))]
                # Only the last two lines, the fingerprint and the names, need be the same.
                expected = "".join(self._heading.splitlines(keepends=True)[-2:])
                if b"".join(heading[-2:]).decode(errors="replace") != expected:
                    raise self._mismatch()
                self._bytes_read = self._bytes_kept = stream.tell()
                while (line := stream.readline(_LONGEST_LINE)).endswith(b"\n"):
                    cells = split_row(line.decode(errors="replace").rstrip("\n"), self._csv)
                    if tuple(cells[self._width :]) != self._extra_cells or len(cells) < self._width:
                        raise self._mismatch()
                    self._bytes_read = stream.tell()
                    yield cells[: self._width]
        except OSError as error:
            raise PlanetPackError(
                f"cannot read {self._path}: {describe_os_error(error)}; check its permissions"
            ) from None

    def keep(self) -> None:
        """Keep the earlier rows read so far."""
        self._bytes_kept = self._bytes_read

    def _mismatch(self) -> PlanetPackError:
        return PlanetPackError(
            f"{self._path} comes from other data, settings or seed, or is damaged; "
            "repeat those settings, or drop resume=yes to start again"
        )

    def append(self, rows: Iterable[Sequence[Any]]) -> None:
        """Write rows at the end of the file. A new file gets its heading first."""
        lines = format_rows(((*row, *self._extra_cells) for row in rows), self._csv)
        text = "".join(lines).encode(errors="replace")
        if not self._bytes_kept:
            text = self._heading.encode(errors="replace") + text
            with whole_file(self._path) as first:
                first.write(text)
        elif text:
            try:
                with open(self._path, "ab") as stream:
                    if os.path.isfile(self._path):
                        stream.truncate(self._bytes_kept)
                    stream.write(text)
            except OSError as error:
                with contextlib.suppress(OSError):
                    os.truncate(self._path, self._bytes_kept)
                raise cannot_write(self._path, error) from None
        self._bytes_kept += len(text)
