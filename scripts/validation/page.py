"""The tables of docs/validation.md, and whether that page owns up to each failure.

A failure is owned up to by a row of a table headed `| Fails | True rate | Why |`, which a person
writes. Its first cell is the failing row's, and its rate must lie in that row's interval.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from judging import FAILS, HOLDS, Count

_ADMISSIONS = re.compile(r"^\| Fails \| True rate \| Why \|\n\|[-|]+\n((?:\|.*\n?)*)", re.M)
_ADMISSION = re.compile(r"^\| (.+?) \| ([\d.]+)% \| \S.* \|$", re.M)


@dataclass(frozen=True)
class Row:
    """One judged statement."""

    case: str  # its name, which no other row of the page has
    cells: dict[str, str]  # the columns between the case and the verdict, by heading
    verdict: str
    count: Count | None = None  # of its rate; a row that has none cannot be excused

    def __str__(self) -> str:
        return _line((self.case, *self.cells.values(), self.verdict))


def _line(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |"


def with_table(page: str, section: str, rows: Sequence[Row]) -> str:
    """The page with these rows between the section's marks."""
    headings = "Case", *rows[0].cells, "Verdict"
    table = "\n".join((_line(headings), "|---" * len(headings) + "|", *map(str, rows)))
    before, rest = re.split(f"(?<=<!-- {section} -->\n)", page)
    return f"{before}{table}\n{rest[rest.index('<!-- end -->') :]}"


def admitted_rates(page: str) -> dict[str, float]:
    """The true rate that the page gives for each case which it says fails."""
    return {
        case: float(percent) / 100
        for table in _ADMISSIONS.findall(page)
        for case, percent in _ADMISSION.findall(table)
    }


def complaints(page: str, section: str, rows: Sequence[Row]) -> list[str]:
    """What the page does not own up to in a section's rows, as sentences."""
    admitted = admitted_rates(page)
    found = []
    for row in rows:
        if row.case not in admitted:
            if row.verdict == FAILS:
                found.append(f"'{row.case}' fails, and the page does not give its true rate.")
        elif row.verdict == HOLDS:
            found.append(f"'{row.case}' holds, but the page says that it fails.")
        elif not _is_measured(admitted[row.case], row.count):
            found.append(f"The page's true rate for '{row.case}' is not the one measured.")
    if not any(row.verdict in (HOLDS, FAILS) for row in rows):
        found.append(f"The section {section} has too few stars to show anything.")
    return found


def _is_measured(rate: float, count: Count | None) -> bool:
    if count is None or count.refused == count.trials:
        return False
    low, high = count.interval()
    return low <= rate <= high
