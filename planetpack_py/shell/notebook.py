"""A result as a notebook shows it."""

import html
from collections.abc import Sequence
from itertools import islice

from planetpack_py.figures.figure import Figure
from planetpack_py.figures.html_document import image_tag
from planetpack_py.figures.matplotlib_backend import can_draw
from planetpack_py.files.tables import Table

_SHOWN_ROWS = 60  # a notebook shows only the first so many rows of a table


def _cell(value: object) -> str:
    return html.escape(f"{value:.10g}" if isinstance(value, float) else str(value))


def _table(table: Table) -> str:
    """Return the table's first rows as HTML, folded away until the reader opens them."""
    rows = ["".join(f"<th>{html.escape(x)}</th>" for x in table.columns)]
    rows += [
        "".join(f"<td>{_cell(x)}</td>" for x in row) for row in islice(table.rows(), _SHOWN_ROWS)
    ]
    more = (
        f"<p>{_SHOWN_ROWS} of {len(table):,} rows; .table has them all</p>"
        if len(table) > _SHOWN_ROWS
        else ""
    )
    whole = f"<table>{''.join(f'<tr>{x}</tr>' for x in rows)}</table>{more}"
    return f"<details><summary>The table</summary>{whole}</details>"


def notebook_html(
    html_report: str,
    report: str,
    table: Table | None,
    figures: list[Figure],
    sketched: bool,
    warnings: Sequence[str],
) -> str:
    """Return one result as HTML: its report, figures, table and warnings.

    An `html_report` replaces both the text report and the table. `sketched` says that the text
    report is only a terminal's drawing of the figure, so it is left out if matplotlib can draw
    that.
    """
    images = [image_tag(x, "figure") for x in figures] if can_draw() else []
    parts = []
    if html_report:
        parts.append(html_report)
    elif not (sketched and images):
        parts.append(f"<pre>{html.escape(report)}</pre>")
    parts += images
    if table is not None and len(table) and not html_report:
        parts.append(_table(table))
    parts += [f"<p><b>warning:</b> {html.escape(x)}</p>" for x in warnings]
    # MathJax would take a name with dollars in it for mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
