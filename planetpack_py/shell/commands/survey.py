"""Surveys.

`survey` runs one script on many stars. `shell.surveying` does the work.
"""

from dataclasses import replace
from typing import Any

from planetpack_py.execution.workers import Workers
from planetpack_py.files.output import check_writable
from planetpack_py.shell.call import Call
from planetpack_py.shell.declaration import EVERY_KIND, OUT, PATH, Argument, Option, command
from planetpack_py.shell.reports.survey import survey_outcome
from planetpack_py.shell.result import Outcome
from planetpack_py.shell.streaming import RESUME, Stream
from planetpack_py.shell.surveying import SURVEY_COLUMNS, Survey, SurveyRow, analyse_star


def _star_job(shared: Any, task: Any, workers: Workers) -> list[SurveyRow]:
    """Analyse one star. It is here so that a cluster's worker, in loading it, declares `survey`."""
    return analyse_star(shared, task, workers)


@command(
    "survey",
    "survey data/*.dat script=scripts/search.pp out=survey.dat",
    Argument("PATTERN", PATH, "the stars' files, such as stars/*.sys", many=True),
    Option(
        "script", PATH, "run for each star in a fresh session, with the file as $1", required=True
    ),
    OUT,
    RESUME,
    takes=EVERY_KIND,
)
def survey(call: Call) -> Outcome:
    """Run a script on many stars, and gather a row for each planet of each final model.

    A star without planets gets one row, and so does one whose script fails, with the reason. An
    astrometric table of many stars is taken a star at a time: $1 then has that star's rows alone,
    and $2 is its name. On a cluster the stars' files travel with the jobs; other files that the
    script names do not.
    """
    job = Survey(call["PATTERN"], call["script"], call.session)
    if call.out_file:
        check_writable(call.out_file, job.inputs)
    stream = Stream(call, SURVEY_COLUMNS, job.fingerprint)
    stars = job.run(_star_job, stream, call.workers)
    return replace(survey_outcome(stars), written=stream.written)
