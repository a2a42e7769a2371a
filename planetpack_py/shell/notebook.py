"""A result as a notebook shows it."""

import html
from collections.abc import Sequence
from itertools import islice

from planetpack_py.figures.figure import Figure
from planetpack_py.figures.html_document import image_tag
from planetpack_py.figures.matplotlib_backend import can_draw
from planetpack_py.files.tables import Table

_ROWS = 60


def _cell(value: object) -> str:
    return html.escape(f"{value:.10g}" if isinstance(value, float) else str(value))


def _table(table: Table) -> str:
    rows = ["".join(f"<th>{html.escape(x)}</th>" for x in table.columns)]
    rows += ["".join(f"<td>{_cell(x)}</td>" for x in row) for row in islice(table.rows(), _ROWS)]
    more = (
        f"<p>{_ROWS} of {len(table):,} rows; .table has them all</p>" if len(table) > _ROWS else ""
    )
    whole = f"<table>{''.join(f'<tr>{x}</tr>' for x in rows)}</table>{more}"
    return f"<details><summary>The table</summary>{whole}</details>"


def notebook_html(
    own: str,
    report: str,
    table: Table | None,
    figures: list[Figure],
    sketched: bool,
    warnings: Sequence[str],
) -> str:
    """A report that is only a `sketched` figure gives way to the figure itself."""
    images = [image_tag(x, "figure") for x in figures] if can_draw() else []
    parts = [own or ("" if sketched and images else f"<pre>{html.escape(report)}</pre>"), *images]
    if table is not None and len(table) and not own:
        parts.append(_table(table))
    parts += [f"<p><b>warning:</b> {html.escape(x)}</p>" for x in warnings]
    # MathJax would take a name with dollars in it for mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
