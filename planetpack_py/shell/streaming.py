"""Long tables, written to out= as their rows finish."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from planetpack_py.errors import PlanetPackError
from planetpack_py.files.journal import Journal
from planetpack_py.files.tables import format_heading, format_rows
from planetpack_py.shell.call import Call
from planetpack_py.shell.declaration import YES_NO, Option

RESUME = Option(
    "resume",
    YES_NO,
    "go on from the rows already in out=, which must come from the same settings",
    False,
)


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
