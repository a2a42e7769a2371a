"""The back end that lays out and saves figures fit for a paper, through matplotlib."""

import contextlib
import io
import math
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

_IMAGE_SUFFIXES = (".png", ".pdf", ".svg")
_FIGURE_WIDTHS = {PAGE: 7.1, COLUMN: 3.4}  # inches
_TALLEST_FIGURE = 9.2  # inches: a page, less a caption
_RC_PARAMS = {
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
_TRIANGLE_CELL = 1.25  # inches: the side of one panel of a corner plot
_TRIANGLE_MARGIN = 1.05  # inches at its left and bottom, for the labels
_TRIANGLE_LABEL_ROOM = 135  # a label's letters times their size in points, that fit next to a panel
_DRAWING_LOCK = threading.Lock()  # matplotlib's settings are global


def check_figure_path(path: str) -> None:
    """Raise an error if the path's suffix is no known format, or if matplotlib is missing."""
    if not path.lower().endswith(_IMAGE_SUFFIXES):
        raise PlanetPackError(
            f"cannot tell the picture format of '{path}'; end it in .png, .pdf or .svg"
        )
    require_matplotlib("a figure file")


def can_draw() -> bool:
    """Return whether matplotlib is installed, without importing it."""
    return bool(find_spec("matplotlib"))


def require_matplotlib(purpose: str) -> None:
    """Raise an error that says how to install matplotlib for this purpose, if it is missing."""
    if not can_draw():
        raise missing_extra(purpose, "matplotlib", "plot")


def _rows(figure: Figure) -> list[list[Panel]]:
    """Return the panels row by row. A wide one has a row to itself."""
    rows: list[list[Panel]] = []
    for panel in figure.panels:
        if not rows or panel.wide or rows[-1][0].wide or len(rows[-1]) == figure.columns:
            rows.append([])
        rows[-1].append(panel)
    return rows


def _panel_height(panel: Panel, width: float, only_row: bool) -> float:
    """Return the height of a panel with its labels, given its width, both in inches."""
    height = min(0.62 * width, 3.4 if only_row else 1.9)
    if panel.equal and width < 4:
        height += 0.5 * width
    height += 0.3
    if panel.below:
        height += 0.55
    if panel.notes or panel.years_from:
        height += 0.3
    return height


def _draw_legend(canvas: Any, artists: dict[str, Any], width: float) -> float:
    """Draw one legend of these labelled artists above the panels. Returns its height in inches."""
    if not artists:
        return 0.0
    entry_width = 0.35 + 0.062 * max(map(len, artists))
    columns = int(np.clip(width / entry_width, 1, len(artists)))
    canvas.legend(
        artists.values(),
        artists,
        loc="outside upper center",
        ncols=columns,
        fontsize=7,
        frameon=False,
        handletextpad=0.3,
        columnspacing=1.0,
        handlelength=1.4,
    )
    return 0.1 + 0.14 * math.ceil(len(artists) / columns)


def _draw_cell(canvas: Any, cell: Any, panel: Panel, width: float) -> list[tuple[Any, str]]:
    """Draw a panel, and the one below it if any, in a grid's cell. Returns the legend's items."""
    if not panel.below:
        return draw_panel(canvas.add_subplot(cell), panel, width)
    upper, lower = cell.subgridspec(2, 1, height_ratios=(3, 1), hspace=0).subplots(sharex=True)
    draw_panel(lower, panel.below, width)
    lower.locator_params("y", nbins=3)
    return draw_panel(upper, replace(panel, x_label=""), width)


def _draw_grid(canvas: Any, figure: Figure) -> None:
    """Draw the panels in rows under one legend, and set the canvas's size to suit them."""
    rows = _rows(figure)
    full_width = _FIGURE_WIDTHS[figure.size]
    widths = [full_width if row[0].wide else full_width / figure.columns for row in rows]
    heights = [
        _panel_height(row[0], width, only_row=len(rows) == 1)
        for row, width in zip(rows, widths, strict=True)
    ]
    grid = canvas.add_gridspec(len(rows), figure.columns, height_ratios=heights)
    artists: dict[str, Any] = {}
    for row, panels in enumerate(rows):
        for column, panel in enumerate(panels):
            cell = grid[row, :] if panel.wide else grid[row, column]
            for artist, label in _draw_cell(canvas, cell, panel, widths[row]):
                artists.setdefault(label, artist)
    height = sum(heights) + _draw_legend(canvas, artists, full_width)
    # Panels are squeezed onto a page, unless that would leave too little of them.
    canvas.set_size_inches(full_width, max(min(height, _TALLEST_FIGURE), 0.8 * height))
    canvas.get_layout_engine().set(h_pad=0.035, w_pad=0.03)


def _shortened(label: Label) -> Label:
    """Return a label without its unit, if it is too long for a small panel."""
    rich = Rich(label)
    if len(str(rich)) <= 24 or " (" not in rich.pieces:
        return label
    return Rich(*rich.pieces[: rich.pieces.index(" (")])


def _draw_triangle(canvas: Any, figure: Figure) -> None:
    """Draw the panels as a corner plot, with labels only along its left and bottom.

    The margins are set in inches, since matplotlib's own layout takes minutes for so many panels.
    """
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
        axes = canvas.add_subplot(grid[row, column])
        labels_x = row == count - 1
        labels_y = column == 0 and row > 0
        x_label = _shortened(panel.x_label) if labels_x else ""
        y_label = _shortened(panel.y_label) if labels_y else ""
        draw_panel(axes, replace(panel, x_label=x_label, y_label=y_label), _TRIANGLE_CELL)
        for axis, label in ((axes.xaxis, x_label), (axes.yaxis, y_label)):
            axis.label.set_size(np.clip(_TRIANGLE_LABEL_ROOM / max(len(str(label)), 1), 4.5, 8))
        axes.minorticks_off()
        axes.locator_params(nbins=3)
        axes.tick_params(labelbottom=labels_x, labelleft=labels_y, labelsize=7, labelrotation=40)
        if row == column:
            axes.set_yticks([])


@contextlib.contextmanager
def drawing() -> Iterator[None]:
    """Give one thread at a time the use of matplotlib, in this program's style and quietly."""
    import matplotlib

    with (
        _DRAWING_LOCK,
        matplotlib.rc_context(_RC_PARAMS),
        warnings.catch_warnings(),
        np.errstate(all="ignore"),
    ):
        warnings.simplefilter("ignore", UserWarning)  # a missing glyph or an empty contour
        yield


def image_bytes(figure: Figure, file_format: str, dpi: int = 200) -> bytes:
    """Return the figure as the contents of a "png", "pdf" or "svg" file."""
    from matplotlib.figure import Figure as Canvas

    stream = io.BytesIO()
    with drawing():
        canvas = Canvas(layout="constrained")
        if figure.triangle:
            _draw_triangle(canvas, figure)
        else:
            _draw_grid(canvas, figure)
        metadata = {"Software": None} if file_format == "png" else None
        canvas.savefig(stream, format=file_format, dpi=dpi, metadata=metadata)
    return stream.getvalue()


def write_figure(path: str, figure: Figure) -> None:
    """Write the figure in the format of the path's suffix. A failure leaves no partial file."""
    contents = image_bytes(figure, os.path.splitext(path)[1][1:].lower())
    with whole_file(path) as stream:
        stream.write(contents)
