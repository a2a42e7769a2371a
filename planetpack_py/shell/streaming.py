"""Long tables, written to out= as their rows finish."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from planetpack_py.errors import PlanetPackError
from planetpack_py.files.journal import ResumableTable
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
    """Sends a table's rows, as they finish, to the file or standard output that out= names.

    `names` are the columns. `settings` is a fingerprint of all that decides the rows, which a file
    must match to be resumed. A handler passes `written` on to its outcome, so that the interpreter
    does not write the table again.
    """

    def __init__(self, call: Call, names: Sequence[str], settings: str = "") -> None:
        self._console = call.session.console
        self.journal: ResumableTable | None = None
        if call.out_file:
            self.journal = ResumableTable(call.out_file, names, call.table_notes(), settings)
        self._resume = call.values.get("resume", False)
        if self._resume and not self.journal:
            raise PlanetPackError("resume=yes needs the earlier table; name it with out=FILE")
        self._printing = call["out"] == "-" and not self._console.json
        self.written = self._printing or bool(self.journal)
        if self._printing:
            self._console.write([format_heading(names, call.table_notes(), False)])

    def earlier_rows(self) -> Iterator[list[str]]:
        """Iterate over the cells of the rows already in the file, if resume=yes was given."""
        return self.journal.earlier_rows() if self.journal and self._resume else iter(())

    def keep(self) -> None:
        """Keep the earlier rows that have been read so far, so that new rows follow them."""
        assert self.journal
        self.journal.keep()

    def append(self, rows: Iterable[Sequence[Any]]) -> None:
        """Write finished rows. With no out=, nothing is written."""
        if self.journal:
            self.journal.append(rows)
        elif self._printing:
            self._console.write(format_rows(rows, False))
