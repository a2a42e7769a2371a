"""A table written as its rows finish, which a later run can take up again."""

import contextlib
import os
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from planetpack_py.errors import PlanetPackError
from planetpack_py.files.output import cannot_write, whole_file
from planetpack_py.files.tables import format_heading, format_rows, is_csv, split_row
from planetpack_py.files.text import describe

_MARK = "settings fingerprint"


class Journal:
    """The file only ever grows by whole rows; a row that a kill cut short is dropped on resuming.

    The fingerprint of the settings stands in a comment. CSV has none, so there it is a column.
    """

    def __init__(
        self, path: str, names: Sequence[str], notes: Sequence[str], fingerprint: str
    ) -> None:
        self._path, self._csv = path, is_csv(path)
        self._extra = (f"run-{fingerprint}",) if self._csv and fingerprint else ()
        notes = [*notes, f"{_MARK} {fingerprint}"] if fingerprint else notes
        self._heading = format_heading(
            [*names, *("settings" for _ in self._extra)], notes, self._csv
        )
        self._width, self._kept = len(names), 0
        if path.lower().endswith(".tex"):
            raise PlanetPackError(
                "this table is written as it grows, which LaTeX cannot be; use .dat or .csv"
            )

    def earlier_rows(self) -> Iterator[list[str]]:
        """The rows of an earlier run. `append` goes on after the last one kept by `keep`."""
        if not os.path.isfile(self._path) or not os.path.getsize(self._path):
            return
        try:
            with open(self._path, "rb") as stream:
                heading = [stream.readline(1 << 20) for _ in range(self._heading.count("\n"))]
                if b"".join(heading[-2:]).decode(errors="replace") != "".join(
                    self._heading.splitlines(True)[-2:]
                ):
                    raise self._foreign()
                self._position = self._kept = stream.tell()
                while (line := stream.readline(1 << 20)).endswith(b"\n"):
                    cells = split_row(line.decode(errors="replace").rstrip("\n"), self._csv)
                    if tuple(cells[self._width :]) != self._extra or len(cells) < self._width:
                        raise self._foreign()
                    self._position = stream.tell()
                    yield cells[: self._width]
        except OSError as error:
            raise PlanetPackError(
                f"cannot read {self._path}: {describe(error)}; check its permissions"
            ) from None

    def keep(self) -> None:
        """Keep the earlier rows read so far."""
        self._kept = self._position

    def _foreign(self) -> PlanetPackError:
        return PlanetPackError(
            f"{self._path} comes from other data, settings or seed, or is damaged; "
            "repeat those settings, or drop resume=yes to start again"
        )

    def append(self, rows: Iterable[Sequence[Any]]) -> None:
        text = "".join(format_rows(((*row, *self._extra) for row in rows), self._csv)).encode(
            errors="replace"
        )
        if not self._kept:
            text = self._heading.encode(errors="replace") + text
            with whole_file(self._path) as first:
                first.write(text)
        elif text:
            try:
                with open(self._path, "ab") as stream:
                    if os.path.isfile(self._path):
                        stream.truncate(self._kept)
                    stream.write(text)
            except OSError as error:
                with contextlib.suppress(OSError):
                    os.truncate(self._path, self._kept)
                raise cannot_write(self._path, error) from None
        self._kept += len(text)
