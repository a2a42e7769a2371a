"""For a paper.

`show paper` makes a journal's table of the solution, and `report` writes the whole analysis as one
HTML or PDF file.
"""

import os
from dataclasses import asdict

from planetpack_py.analysis.fitting.residuals import dataset_scatter
from planetpack_py.errors import PlanetPackError, counted
from planetpack_py.figures.html_document import html_document
from planetpack_py.figures.matplotlib_backend import require_matplotlib
from planetpack_py.figures.pdf_document import pdf_document
from planetpack_py.files.output import whole_file
from planetpack_py.files.paper_formats import as_html, as_table, as_text, write_paper_table
from planetpack_py.files.paper_table import paper_table
from planetpack_py.shell.call import Call
from planetpack_py.shell.declaration import EVERY_KIND, PATH, TEXT, Option, command
from planetpack_py.shell.reporting import report_document, solution_warnings, standing_warnings
from planetpack_py.shell.reports.posterior import mode_records
from planetpack_py.shell.result import Outcome

# The function that renders a report, for each ending of its file's name.
_WRITERS = {".html": html_document, ".htm": html_document, ".pdf": pdf_document}


@command(
    "show paper",
    "show paper out=table.tex",
    Option("out", PATH, "a .tex, .md or .csv file"),
    takes=EVERY_KIND,
)
def show_paper(call: Call) -> Outcome:
    """A journal's table, with a column for each planet; from the posterior, if there is one.

    The LaTeX is a tabular that needs only booktabs.
    """
    quotes = call.quotes()
    table = paper_table(quotes)
    written = bool(call["out"]) and write_paper_table(call["out"], table)
    fields = {
        "source": "posterior" if quotes.posterior else "fit",
        "parameters": {name: asdict(quotes[name]) for name in quotes.solution.layout.parameters},
        "datasets": {name: asdict(x) for name, x in dataset_scatter(quotes.solution).items()},
        "modes": mode_records(quotes.posterior) if quotes.posterior else {},
    }
    call.warnings.clear()  # the fit's warnings give way to those of the quoted solution
    warnings = solution_warnings(quotes)
    return Outcome(
        as_text(table), fields, as_table(table), warnings, written=written, html=as_html(table)
    )


@command(
    "report",
    "report out=star.html",
    Option("out", PATH, "an .html or .pdf file", required=True),
    Option("title", TEXT, "its heading; the data's names by default"),
    takes=EVERY_KIND,
)
def report(call: Call) -> Outcome:
    """Write one file to send to a colleague, which needs nothing else to be read.

    It has the summary figure, the table, the warnings that still apply, periodograms, the analyses
    that were run on these data, a script that repeats the work, and the papers to cite.
    """
    path = call["out"]
    extension = os.path.splitext(path)[1].lower()
    if extension not in _WRITERS:
        raise PlanetPackError(
            f"cannot tell the report's format from '{path}'; end it in .html or .pdf"
        )
    require_matplotlib("a report")
    quotes = call.quotes()
    call.warnings.clear()  # the warnings go into the report instead
    warnings = standing_warnings(quotes, call.session.transcript)
    document = report_document(
        quotes, call.session.transcript, warnings, call["title"], call.workers
    )
    content = _WRITERS[extension](document, call.workers)
    with whole_file(path) as stream:
        stream.write(content)
    return Outcome(
        [f"wrote {path}, with {counted(len(warnings), 'warning')}"],
        {"file": path, "standing_warnings": warnings},
    )
