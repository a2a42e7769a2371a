"""A file cut into columns of text, before any of it is understood."""

import re
from dataclasses import dataclass, field

MOST_COLUMNS = 1000
_UNIT_IN_NAME = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]")


@dataclass(eq=False)
class Column:
    name: str
    cells: list[str]
    unit: str = ""
    description: str = ""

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


def cut(
    lines: list[str], first: int, spans: list[tuple[int, int | None]]
) -> tuple[list[list[str]], list[int]]:
    """Fixed-width columns from line `first` on, and the rows' line numbers."""
    numbers = [k + 1 for k in range(first, len(lines)) if lines[k].strip(" \t-=")[:1] not in "#\\"]
    rows = [lines[number - 1] for number in numbers]
    return [[row[start:stop].strip() for row in rows] for start, stop in spans], numbers
