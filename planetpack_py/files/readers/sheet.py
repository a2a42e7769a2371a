"""A table cut into columns of text, which every format is read into before it is interpreted."""

import re
from collections import Counter
from dataclasses import dataclass, field

from planetpack_py.errors import PlanetPackError
from planetpack_py.files.text import MOST_LINES

MOST_COLUMNS = 1000  # in one table; the limits keep a damaged file from filling the memory
MOST_CELLS = 100_000_000
_UNIT_IN_NAME = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]")


class NoRowsError(PlanetPackError):
    """A table has no rows of numbers. Readers of files with several tables skip such a one."""


@dataclass(eq=False)
class Column:
    """One column of a table: its cells as text, and what the file says about it."""

    name: str  # as written; col1, col2... in a table without names
    cells: list[str]  # one for each row
    unit: str = ""  # as written
    description: str = ""
    # What a format that describes itself has declared, in place of guesses from the words above.
    unit_in_m_per_s: float | None = None
    unit_in_days: float | None = None
    zero_point: float | None = None  # the Julian date that times count from
    time_scale: str = ""  # such as TDB

    @property
    def bare_name(self) -> str:
        """The name without a unit in brackets."""
        match = _UNIT_IN_NAME.fullmatch(self.name[:200])
        return match[1] if match else self.name

    @property
    def header_text(self) -> str:
        """The name, unit and description as one text to search."""
        return f"{self.name} {self.unit} {self.description}"[:2000]


@dataclass
class Sheet:
    """One table of a file."""

    columns: list[Column]
    lines: list[int]  # each row's line number, from 1
    preamble: list[str]  # the comments and titles above the rows
    named: bool = True  # whether the file names its columns
    left_out: dict[str, list[int]] = field(default_factory=dict)  # a reason, and its lines
    title: str = ""  # what tells it from the file's other tables
    row_word: str = "line"  # for messages; "row" in a file that has no lines
    time_scale: str = ""  # declared for the whole table, as by FITS's TIMESYS

    def describe_lines(self, lines: list[int]) -> str:
        """Return line numbers as a message gives them, such as 'lines 3, 8'."""
        shown = ", ".join(map(str, lines[:10]))
        if len(lines) > 10:
            shown += f" and {len(lines) - 10} more"
        return f"{self.row_word}s {shown}" if len(lines) > 1 else f"{self.row_word} {shown}"

    def columns_option(self, *chosen: Column | None) -> str:
        """Return the columns= option that chooses these columns, ready to paste."""
        name_counts = Counter(column.name.lower() for column in self.columns)

        def name_or_number(column: Column | None) -> str:
            if not column:
                return ""
            is_plain = re.fullmatch(r"[A-Za-z_][\w.+-]{0,39}", column.name)
            if self.named and is_plain and name_counts[column.name.lower()] == 1:
                return column.name
            return str(self.columns.index(column) + 1)

        return "columns=" + ",".join(map(name_or_number, chosen))


def check_size(rows: int, columns: int) -> None:
    """Refuse a table with too many rows, columns or cells, before memory is spent on it."""
    if columns > MOST_COLUMNS or rows > MOST_LINES or rows * columns > MOST_CELLS:
        raise PlanetPackError(
            f"the table has over {MOST_COLUMNS} columns, {MOST_LINES:,} rows or "
            f"{MOST_CELLS // 10**6} million cells; cut it down"
        )
