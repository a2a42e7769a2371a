"""Figures fit for a paper, through matplotlib."""

import contextlib
import io
import os
import threading
import warnings
from collections.abc import Iterator
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import numpy as np

from planetpack_py.errors import PlanetPackError, missing_extra
from planetpack_py.figures.figure import COLUMN, PAGE, Figure, Panel
from planetpack_py.figures.matplotlib_panel import draw_panel
from planetpack_py.files.output import whole_file
from planetpack_py.files.rich_text import Label, Rich

FORMATS = (".png", ".pdf", ".svg")
_WIDTHS = {PAGE: 7.1, COLUMN: 3.4}  # inches
_TALLEST = 9.2  # inches: a page, less a caption
_STYLE = {
    "font.size": 8,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "xtick.minor.visible": True,
    "ytick.minor.visible": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.min_exponent": 5,
    "pdf.fonttype": 42,
    "text.usetex": False,
}
_TRIANGLE_CELL, _TRIANGLE_MARGIN = 1.25, 1.05  # inches
_LETTERS = 135  # times their size in points, that fit beside one cell of a triangle
_DRAWING = threading.Lock()  # matplotlib's settings are global


def check_figure_path(path: str) -> None:
    if not path.lower().endswith(FORMATS):
        raise PlanetPackError(
            f"cannot tell the picture format of '{path}'; end it in .png, .pdf or .svg"
        )
    require_matplotlib("a figure file")


def can_draw() -> bool:
    return bool(find_spec("matplotlib"))


def require_matplotlib(purpose: str) -> None:
    if not can_draw():
        raise missing_extra(purpose, "matplotlib", "plot")


def _rows(figure: Figure) -> list[list[Panel]]:
    rows: list[list[Panel]] = []
    for panel in figure.panels:
        if not rows or panel.wide or rows[-1][0].wide or len(rows[-1]) == figure.columns:
            rows.append([])
        rows[-1].append(panel)
    return rows


def _height(panel: Panel, inches: float, alone: bool) -> float:
    """With its labels."""
    box = min(0.62 * inches, 3.4 if alone else 1.9) + (
        0.5 * inches if panel.equal and inches < 4 else 0
    )
    return (
        box + 0.3 + (0.55 if panel.below else 0) + (0.3 if panel.notes or panel.years_from else 0)
    )


def _draw_legend(canvas: Any, named: dict[str, Any], inches: float) -> float:
    """Above everything. Returns its height."""
    if not named:
        return 0.0
    columns = int(np.clip(inches / (0.35 + 0.062 * max(map(len, named))), 1, len(named)))
    canvas.legend(
        named.values(),
        named,
        loc="outside upper center",
        ncols=columns,
        fontsize=7,
        frameon=False,
        handletextpad=0.3,
        columnspacing=1.0,
        handlelength=1.4,
    )
    return 0.1 + 0.14 * -(-len(named) // columns)


def _draw_grid(canvas: Any, figure: Figure) -> None:
    rows, inches, named = _rows(figure), _WIDTHS[figure.size], dict[str, Any]()
    widths = [inches if row[0].wide else inches / figure.columns for row in rows]
    heights = [
        _height(row[0], width, len(rows) == 1) for row, width in zip(rows, widths, strict=True)
    ]
    grid = canvas.add_gridspec(len(rows), figure.columns, height_ratios=heights)
    for line, (row, width) in enumerate(zip(rows, widths, strict=True)):
        for column, panel in enumerate(row):
            cell = grid[line, :] if panel.wide else grid[line, column]
            if panel.below:
                main, lower = cell.subgridspec(2, 1, height_ratios=(3, 1), hspace=0).subplots(
                    sharex=True
                )
                draw_panel(lower, panel.below, width)
                lower.locator_params("y", nbins=3)
                panel = replace(panel, x_label="")
            else:
                main = canvas.add_subplot(cell)
            for artist, label in draw_panel(main, panel, width):
                named.setdefault(label, artist)
    height = sum(heights) + _draw_legend(canvas, named, inches)
    # Panels are squeezed onto a page, unless that would leave too little of them.
    canvas.set_size_inches(inches, max(min(height, _TALLEST), 0.8 * height))
    canvas.get_layout_engine().set(h_pad=0.035, w_pad=0.03)


def _folded(label: Label) -> Label:
    """Without its unit, if it is too long for a small panel."""
    rich = Rich(label)
    if len(str(rich)) <= 24 or " (" not in rich.pieces:
        return label
    return Rich(*rich.pieces[: rich.pieces.index(" (")])


def _draw_triangle(canvas: Any, figure: Figure) -> None:
    """With margins in inches, since matplotlib's own layout takes minutes for so many panels."""
    count = figure.columns
    side = _TRIANGLE_MARGIN + max(_TRIANGLE_CELL * count, 2.5) + 0.3
    canvas.set_size_inches(side, side)
    canvas.set_layout_engine("none")
    near, far = _TRIANGLE_MARGIN / side, 1 - 0.3 / side
    grid = canvas.add_gridspec(
        count, count, left=near, bottom=near, right=far, top=far, wspace=0.06, hspace=0.06
    )
    places = ((row, column) for row in range(count) for column in range(row + 1))
    for (row, column), panel in zip(places, figure.panels, strict=True):
        axes, bottom, left = (
            canvas.add_subplot(grid[row, column]),
            row == count - 1,
            row > column == 0,
        )
        x, y = _folded(panel.x_label) if bottom else "", _folded(panel.y_label) if left else ""
        draw_panel(axes, replace(panel, x_label=x, y_label=y), _TRIANGLE_CELL)
        for label, text in ((axes.xaxis.label, x), (axes.yaxis.label, y)):
            label.set_size(np.clip(_LETTERS / max(len(str(text)), 1), 4.5, 8))
        axes.minorticks_off()
        axes.locator_params(nbins=3)
        axes.tick_params(labelbottom=bottom, labelleft=left, labelsize=7, labelrotation=40)
        if row == column:
            axes.set_yticks([])


@contextlib.contextmanager
def drawing() -> Iterator[None]:
    import matplotlib

    with (
        _DRAWING,
        matplotlib.rc_context(_STYLE),
        warnings.catch_warnings(),
        np.errstate(all="ignore"),
    ):
        warnings.simplefilter("ignore", UserWarning)  # a missing glyph or an empty contour
        yield


def picture(figure: Figure, kind: str, dpi: int = 200) -> bytes:
    """As a file of this kind."""
    from matplotlib.figure import Figure as Canvas

    with drawing():
        canvas, stream = Canvas(layout="constrained"), io.BytesIO()
        (_draw_triangle if figure.triangle else _draw_grid)(canvas, figure)
        canvas.savefig(
            stream, format=kind, dpi=dpi, metadata={"Software": None} if kind == "png" else None
        )
    return stream.getvalue()


def write_figure(path: str, figure: Figure) -> None:
    drawn = picture(figure, os.path.splitext(path)[1][1:].lower())
    with whole_file(path) as stream:
        stream.write(drawn)
