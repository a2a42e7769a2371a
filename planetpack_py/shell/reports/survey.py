"""A survey's stars."""

from planetpack_py.files.tables import Table
from planetpack_py.model.findings import DOUBTFUL
from planetpack_py.shell.reports.text import aligned
from planetpack_py.shell.result import Outcome
from planetpack_py.shell.surveying import (
    MESSAGE,
    PERIOD,
    PLANETS,
    STAR,
    STATUS,
    SURVEY_COLUMNS,
    VERDICT,
    Row,
)


def _period(row: Row) -> str:
    return f"{row[PERIOD]:.5g}{'?' if row[VERDICT] == DOUBTFUL else ''}"


def survey_outcome(stars: list[list[Row]]) -> Outcome:
    failed = [rows[0] for rows in stars if rows[0][STATUS] == "failed"]
    unconverged = sum(rows[0][STATUS] == "unconverged" for rows in stars)
    listed = (
        (
            rows[0][STAR],
            rows[0][STATUS],
            " ".join(_period(row) for row in rows if row[PLANETS]),
        )
        for rows in stars[:200]
    )
    report = [
        *aligned(("star", "status", "periods, d; ? is doubtful"), listed, (0, 1, 2)),
        f"{len(stars)} stars, {sum(rows[0][PLANETS] for rows in stars)} planets; "
        f"{len(failed)} failed, {unconverged} did not converge",
    ]
    columns = map(list, zip(*(row for rows in stars for row in rows), strict=True))
    return Outcome(
        report,
        {"stars": len(stars), "failed": len(failed), "unconverged": unconverged},
        Table(dict(zip(SURVEY_COLUMNS, columns, strict=True))),
        [f"{row[STAR]}: {row[MESSAGE]}" for row in failed[:20]],
    )
