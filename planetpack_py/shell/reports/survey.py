"""The report of `survey`."""

from planetpack_py.files.tables import Table
from planetpack_py.model.findings import DOUBTFUL
from planetpack_py.shell.reports.text import aligned
from planetpack_py.shell.result import Outcome
from planetpack_py.shell.surveying import SURVEY_COLUMNS, SurveyRow

_MOST_LISTED_STARS = 200  # in the text; the table has them all
_MOST_LISTED_FAILURES = 20  # as warnings


def _period(row: SurveyRow) -> str:
    return f"{row.P:.5g}{'?' if row.verdict == DOUBTFUL else ''}"


def survey_outcome(stars: list[list[SurveyRow]]) -> Outcome:
    """Report each star's status and periods, given a list of rows for each star."""
    first_rows = [rows[0] for rows in stars]
    failed = [row for row in first_rows if row.status == "failed"]
    unconverged = sum(row.status == "unconverged" for row in first_rows)
    listed = (
        (rows[0].star, rows[0].status, " ".join(_period(row) for row in rows if row.planets))
        for rows in stars[:_MOST_LISTED_STARS]
    )
    report = [
        *aligned(("star", "status", "periods, d; ? is doubtful"), listed, left=(0, 1, 2)),
        f"{len(stars)} stars, {sum(row.planets for row in first_rows)} planets; "
        f"{len(failed)} failed, {unconverged} did not converge",
    ]
    columns = {x: [getattr(row, x) for rows in stars for row in rows] for x in SURVEY_COLUMNS}
    return Outcome(
        report,
        fields={"stars": len(stars), "failed": len(failed), "unconverged": unconverged},
        table=Table(columns),
        warnings=[f"{row.star}: {row.message}" for row in failed[:_MOST_LISTED_FAILURES]],
    )
