"""A journal's table as LaTeX, Markdown, CSV, HTML and plain text."""

import html
import os
from collections.abc import Callable, Iterator

from planetpack_py.files.output import whole_file
from planetpack_py.files.paper_table import PaperTable
from planetpack_py.files.rich_text import Rich
from planetpack_py.files.tables import Table, latex_text
from planetpack_py.model.data.datasets import unused_name

_FONT_SIZES = {4: r"\footnotesize", 5: r"\scriptsize", 6: r"\tiny"}  # from this many planets up
# The notes are set as wide as the table is guessed to be. In inches:
_LABELS_WIDTH = 2.6
_PLANET_WIDTH = 1.2
_PAGE_WIDTH = 6.4


def _headings(table: PaperTable) -> list[str]:
    return ["Parameter", *(table.planets or ["Value"])]


def as_latex(table: PaperTable) -> Iterator[str]:
    """Yield the lines of a tabular that needs only the package booktabs."""
    count = len(_headings(table))
    font_size = _FONT_SIZES.get(min(len(table.planets), max(_FONT_SIZES)), "")
    spacing = r"\setlength{\tabcolsep}{2pt}" if font_size else ""
    yield r"% It needs \usepackage{booktabs}."
    yield "{" + font_size + spacing + r"\renewcommand{\arraystretch}{1.2}%"
    yield rf"\begin{{tabular}}{{l{'c' * (count - 1)}}}"
    yield r"\toprule"
    yield " & ".join(map(latex_text, _headings(table))) + r" \\"
    for title, rows in table.blocks.items():
        yield r"\midrule"
        yield rf"\multicolumn{{{count}}}{{l}}{{\textit{{{latex_text(title)}}}}} \\"
        for row in rows:
            cells = [x.latex() for x in row.cells]
            if len(cells) < count - 1:
                cells = [rf"\multicolumn{{{count - 1}}}{{l}}{{{cells[0]}}}"]
            yield " & ".join((row.label.latex(), *cells)) + r" \\"
    yield r"\bottomrule"
    width = min(_LABELS_WIDTH + _PLANET_WIDTH * (count - 1), _PAGE_WIDTH)
    notes = latex_text(" ".join(table.notes))
    yield rf"\multicolumn{{{count}}}{{p{{{width:.1f}in}}}}{{{notes}}} \\"
    yield r"\end{tabular}}"


def _grid(table: PaperTable, text: Callable[[Rich], str]) -> Iterator[tuple[str, list[list[str]]]]:
    """Yield each block's title and rows, as `text` writes them, padded to the table's width."""
    width = len(_headings(table))
    for title, rows in table.blocks.items():
        written = [[*map(text, (row.label, *row.cells))] for row in rows]
        yield title, [cells + [""] * (width - len(cells)) for cells in written]


def as_markdown(table: PaperTable) -> Iterator[str]:
    """Yield the lines of a Markdown table, and then its notes."""
    headings = [Rich(x).markdown() for x in _headings(table)]
    yield f"| {' | '.join(headings)} |"
    yield "|---" * len(headings) + "|"
    for title, rows in _grid(table, Rich.markdown):
        yield f"| **{Rich(title).markdown()}** " + "| " * (len(headings) - 1) + "|"
        yield from (f"| {' | '.join(row)} |" for row in rows)
    yield ""
    yield Rich(" ".join(table.notes)).markdown()


def as_table(table: PaperTable) -> Table:
    """Return the cells as a Table of text, with each row's block first and the notes last."""
    rows = [[title, *row] for title, rows in _grid(table, str) for row in rows]
    width = len(_headings(table)) + 1
    rows += [["Notes", note, *[""] * (width - 2)] for note in table.notes]
    names = ["block", "parameter"]
    for planet in table.planets or ["value"]:
        names.append(unused_name(planet, names))
    return Table(dict(zip(names, map(list, zip(*rows, strict=True)), strict=True)))


def as_html(table: PaperTable) -> str:
    """Return an HTML table, and a paragraph of its notes."""
    count = len(_headings(table))
    lines = [
        "<table>",
        f"<tr>{''.join(f'<th>{html.escape(x)}</th>' for x in _headings(table))}</tr>",
    ]
    for title, rows in table.blocks.items():
        lines.append(f'<tr class="block"><th colspan="{count}">{html.escape(title)}</th></tr>')
        for row in rows:
            span = f' colspan="{count - 1}"' if len(row.cells) < count - 1 else ""
            cells = "".join(f"<td{span}>{x.html()}</td>" for x in row.cells)
            lines.append(f"<tr><td>{row.label.html()}</td>{cells}</tr>")
    return "\n".join(
        [*lines, "</table>", f'<p class="notes">{html.escape(" ".join(table.notes))}</p>']
    )


def as_text(table: PaperTable) -> list[str]:
    """Return the lines for a terminal, in aligned columns, with the mathematics in ASCII."""
    blocks = dict(_grid(table, Rich.ascii))
    headings = _headings(table)
    labels = [headings[0], *(row[0] for rows in blocks.values() for row in rows)]
    # Only the planets' rows set their columns' widths, as a cell of any other spans them all.
    _, *planet_columns = zip(headings, *blocks.get("Planets", ()), strict=True)
    widths = [max(map(len, column)) + 2 for column in (labels, *planet_columns)]

    def line(cells: list[str]) -> str:
        return "".join(x.ljust(width) for x, width in zip(cells, widths, strict=True)).rstrip()

    lines = ["  " + line(headings)]
    for title, rows in blocks.items():
        lines += [title, *("  " + line(row) for row in rows)]
    return [*lines, *table.notes]


def write_paper_table(path: str, table: PaperTable) -> bool:
    """Write the table if the name ends in .tex or .md, and return whether it does."""
    writer = {".tex": as_latex, ".md": as_markdown}.get(os.path.splitext(path)[1].lower())
    if writer:
        with whole_file(path) as stream:
            stream.write("".join(f"{x}\n" for x in writer(table)).encode(errors="replace"))
    return bool(writer)
