"""Figures fit for a paper, through matplotlib."""

import os
import threading
import warnings
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import numpy as np

from planetpack_py.errors import PlanetPackError, missing_extra
from planetpack_py.figures.figure import Figure, Panel, Series, Surface, thinned
from planetpack_py.files.output import whole_file

FORMATS = (".png", ".pdf", ".svg")
# Okabe and Ito's palette, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7F7F7F")
_MARKERS = "osD^v<>P"
_LINES: dict[str, dict[str, Any]] = {
    "dots": {"ls": "", "marker": ".", "ms": 2},
    "steps": {"drawstyle": "steps-mid"},
}
_STYLE = {
    "font.size": 9,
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
_DRAWING = threading.Lock()  # matplotlib's settings are global


def check_figure_path(path: str) -> None:
    if not path.lower().endswith(FORMATS):
        raise PlanetPackError(
            f"cannot tell the picture format of '{path}'; end it in .png, .pdf or .svg"
        )
    if not find_spec("matplotlib"):
        raise missing_extra("a figure file", "matplotlib", "plot")


def _literal(text: str) -> str:
    """A dollar sign would start mathematics."""
    return text.replace("$", r"\$")


def _draw_series(axes: Any, series: Series) -> Any:
    place = series.colour
    style: dict[str, Any] = {"color": "black" if place is None else _COLOURS[place % len(_COLOURS)]}
    style["rasterized"] = series.x.size > 20_000
    if series.style == "points":
        marker = _MARKERS[(place or 0) % len(_MARKERS)]
        return axes.errorbar(
            series.x, series.y, series.error, fmt=marker, ms=3, elinewidth=0.6, zorder=3, **style
        )
    style |= _LINES.get(series.style, {})
    if series.error is not None:
        axes.fill_between(
            series.x,
            series.y - series.error,
            series.y + series.error,
            color=style["color"],
            alpha=0.2,
            lw=0,
        )
    return axes.plot(series.x, series.y, lw=0.8, **style)[0]


def _draw_surface(axes: Any, surface: Surface) -> None:
    shades = "Blues_r" if surface.low_is_best else "Blues"
    highest = 1.5 * max(surface.levels.values()) if surface.levels and surface.low_is_best else None
    mesh = axes.pcolormesh(
        surface.x, surface.y, surface.z.T, cmap=shades, vmax=highest, rasterized=True
    )
    if surface.label:
        axes.figure.colorbar(mesh, ax=axes, label=_literal(surface.label))
    names = {level: name for name, level in surface.levels.items()}
    if names and min(surface.z.shape) > 1:
        lines = axes.contour(
            surface.x, surface.y, surface.z.T, sorted(names), colors="black", linewidths=0.7
        )
        if surface.low_is_best:
            axes.clabel(lines, fmt=names, fontsize=7)


def _draw_panel(axes: Any, panel: Panel) -> None:
    axes.set(xscale="log" if panel.log_x else "linear", yscale="log" if panel.log_y else "linear")
    if panel.surface:
        _draw_surface(axes, panel.surface)
    drawn = [
        (_draw_series(axes, thinned(x, 3000, panel.log_x)), _literal(x.label)) for x in panel.series
    ]
    for label, level in panel.levels.items():
        axes.axhline(level, color="0.4", lw=0.6, ls=":")
        axes.annotate(
            label,
            (1, level),
            (3, 0),
            axes.get_yaxis_transform(),
            "offset points",
            va="center",
            fontsize=6,
        )
    for x, y, text in panel.labels:
        axes.annotate(
            _literal(text), (x, y), (0, 4), textcoords="offset points", ha="center", fontsize=7
        )
    if not panel.log_y and any(series.style == "steps" for series in panel.series):
        axes.set_ylim(bottom=0)
    if panel.labels:
        axes.margins(y=0.1)
    if named := [pair for pair in drawn if pair[1]]:
        above = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": min(4, len(named))}
        axes.legend(*zip(*named, strict=True), fontsize=7, frameon=False, **above)
    if panel.equal:
        axes.set_aspect("equal", adjustable="datalim")
    elif not panel.log_x:
        axes.locator_params("x", nbins=6)
    for limit, ends in ((axes.set_xlim, panel.x_range), (axes.set_ylim, panel.y_range)):
        if ends:
            limit(ends)
    axes.set(xlabel=_literal(panel.x_label), ylabel=_literal(panel.y_label))
    axes.set_title(_literal(panel.title), loc="left", fontsize=9)


def _draw_grid(canvas: Any, figure: Figure) -> None:
    rows = -(-len(figure.panels) // figure.columns)
    height = (
        rows * (2.4 if len(figure.panels) > 1 else 4.0)
        + sum(1.0 for x in figure.panels if x.below) / figure.columns
    )
    canvas.set_size_inches(max(7.0, 3.3 * figure.columns), height)
    for cell, panel in zip(canvas.add_gridspec(rows, figure.columns), figure.panels, strict=False):
        if panel.below:
            main, lower = cell.subgridspec(2, 1, height_ratios=(3, 1), hspace=0).subplots(
                sharex=True
            )
            _draw_panel(lower, panel.below)
            _draw_panel(main, panel)
            main.set_xlabel("")
        else:
            _draw_panel(canvas.add_subplot(cell), panel)


def _folded(label: str) -> str:
    """On two lines, if it is too long for a small panel."""
    owner, dot, rest = label.rpartition(".")
    return f"{owner}\n{rest}" if dot and len(label) > 18 else label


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
        _draw_panel(
            axes,
            replace(
                panel,
                x_label=_folded(panel.x_label) if bottom else "",
                y_label=_folded(panel.y_label) if left else "",
            ),
        )
        axes.minorticks_off()
        axes.locator_params(nbins=3)
        axes.tick_params(labelbottom=bottom, labelleft=left, labelsize=7, labelrotation=40)
        axes.set_title(_literal(panel.title), loc="left", fontsize=7)
        if row == column:
            axes.set_yticks([])


def write_figure(path: str, figure: Figure) -> None:
    import matplotlib
    from matplotlib.figure import Figure as Canvas

    with (
        _DRAWING,
        matplotlib.rc_context(_STYLE),
        warnings.catch_warnings(),
        np.errstate(all="ignore"),
    ):
        warnings.simplefilter("ignore", UserWarning)  # a missing glyph or an empty contour
        canvas = Canvas(layout="constrained")
        (_draw_triangle if figure.triangle else _draw_grid)(canvas, figure)
        with whole_file(path) as stream:
            canvas.savefig(stream, format=os.path.splitext(path)[1][1:].lower(), dpi=200)
