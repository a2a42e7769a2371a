"""A file cut into columns of text, before any of it is understood."""

import re
from collections import Counter
from dataclasses import dataclass, field

from planetpack_py.errors import PlanetPackError
from planetpack_py.files.text import MOST_LINES

MOST_COLUMNS, MOST_CELLS = 1000, 100_000_000
_UNIT_IN_NAME = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]")


class NoRowsError(PlanetPackError):
    """Among several tables, one without numbers is merely some other table."""


@dataclass(eq=False)
class Column:
    name: str
    cells: list[str]
    unit: str = ""
    description: str = ""
    # What a format that describes itself has declared, in place of guesses from the words above.
    speed: float | None = None  # the unit in m/s
    days: float | None = None  # the unit in days
    zero: float | None = None  # the Julian date that times count from

    @property
    def bare_name(self) -> str:
        """The name without a unit in brackets."""
        found = _UNIT_IN_NAME.fullmatch(self.name[:200])
        return found[1] if found else self.name

    @property
    def about(self) -> str:
        return f"{self.name} {self.unit} {self.description}"[:2000]


@dataclass
class Sheet:
    columns: list[Column]
    lines: list[int]  # each row's line number
    preamble: list[str]  # what stands above the rows
    named: bool = True
    left_out: dict[str, list[int]] = field(default_factory=dict)  # a reason, and its lines
    title: str = ""  # what tells it from the file's other tables
    row_word: str = "line"  # or row, in a file that has no lines

    def listed(self, lines: list[int]) -> str:
        shown = ", ".join(map(str, lines[:10]))
        if len(lines) > 10:
            shown += f" and {len(lines) - 10} more"
        return f"{self.row_word}s {shown}" if len(lines) > 1 else f"{self.row_word} {shown}"

    def option(self, *chosen: Column | None) -> str:
        """The columns= that chooses these, ready to paste."""
        names = Counter(column.name.lower() for column in self.columns)

        def word(column: Column | None) -> str:
            if not column:
                return ""
            plain = (
                re.fullmatch(r"[A-Za-z_][\w.+-]{0,39}", column.name)
                and names[column.name.lower()] == 1
            )
            return column.name if plain and self.named else str(self.columns.index(column) + 1)

        return "columns=" + ",".join(map(word, chosen))


def check_size(rows: int, columns: int) -> None:
    if columns > MOST_COLUMNS or rows > MOST_LINES or rows * columns > MOST_CELLS:
        raise PlanetPackError(
            f"the table has over {MOST_COLUMNS} columns, {MOST_LINES:,} rows or "
            f"{MOST_CELLS // 10**6} million cells; cut it down"
        )
