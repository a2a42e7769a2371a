"""One panel, drawn by matplotlib."""

from typing import Any

import numpy as np

from planetpack_py.figures.figure import GREY, SAND, Panel, Series, Surface, thinned
from planetpack_py.files.rich_text import Label, Rich

# Okabe and Ito's palette and one of Tol's, which colour-blind readers can tell apart.
_PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#882255")
_NEUTRAL_COLOURS = {None: "black", GREY: "0.5", SAND: "#8c6d1f"}
_POINT_MARKERS = "osD^v<>P"  # they follow the colour, for readers of a grey print
_PLOT_STYLES: dict[str, dict[str, Any]] = {
    "dots": {"ls": "", "marker": ".", "ms": 3, "mew": 0},
    "rings": {"ls": "", "marker": "o", "ms": 7, "mfc": "none", "mew": 0.7},
    "cross": {"ls": "", "marker": "+", "ms": 7, "mew": 0.9, "zorder": 6},
    "bars": {"lw": 0.5, "alpha": 0.7, "zorder": 1.8},
    "steps": {"drawstyle": "steps-mid"},
    "star": {
        "ls": "",
        "marker": "*",
        "ms": 10,
        "mfc": "gold",
        "mew": 0.6,
        "zorder": 6,
        "clip_on": False,
    },
}
_BIN_STYLE = {"fmt": "o", "ms": 4, "mfc": "white", "mew": 0.9, "elinewidth": 0.9, "zorder": 6}
_J2000 = 2451545.0  # the Julian date of the year 2000.0
_JULIAN_YEAR = 365.25  # days
_Y_AXIS_WIDTH = 0.55  # inches that a panel's y axis takes, with its labels
_INCHES_PER_LETTER_POINT = 0.0075  # a letter's width, for each point of the font's size
_DARKEST_SHADE = 0.7  # of the colour map, so that black shows on all of it
_LINE_STRIPS = 3000  # a longer line is thinned to its extremes in this many strips


def _mathtext(label: Label) -> str:
    return Rich(label).mathtext()


def _draw_series(axes: Any, series: Series) -> Any:
    """Draw a series, and return the artist that stands for it in a legend."""
    index = series.colour or 0
    colour = _NEUTRAL_COLOURS.get(series.colour) or _PALETTE[index % len(_PALETTE)]
    style: dict[str, Any] = {"color": colour, "rasterized": series.x.size > 20_000}
    if series.style == "bins":
        return axes.errorbar(series.x, series.y, series.error, **_BIN_STYLE, **style)
    if series.style == "points":
        return axes.errorbar(
            series.x,
            series.y,
            series.error,
            fmt=_POINT_MARKERS[index % len(_POINT_MARKERS)],
            ms=2.4 if series.faint or series.x.size > 150 else 3.2,
            mew=0,
            elinewidth=0.5,
            alpha=0.4 if series.faint else 0.9,
            zorder=3,
            **style,
        )
    band = series.band
    if series.error is not None:
        band = series.y + np.outer([-1, 1], series.error)
    if band is not None:
        axes.fill_between(
            series.x, *band, color=colour, alpha=0.22, lw=0, zorder=4 if series.front else 1
        )
    if series.faint:
        style.update(lw=0.4, zorder=0.5, color="0.78")
    elif series.colour == SAND:
        style.update(lw=0.6, zorder=1.5)
    elif series.front:
        style.update(lw=1.1, zorder=5)
    else:
        style.update(lw=0.8, zorder=2)
    style.update(_PLOT_STYLES.get(series.style, {}))
    return axes.plot(series.x, series.y, **style)[0]


def _draw_surface(axes: Any, surface: Surface) -> None:
    from matplotlib import colormaps, colors

    shades = colormaps["Blues"](np.linspace(0, _DARKEST_SHADE, 128))
    lowest, highest = surface.z_range or (None, None)
    if surface.low_is_best:
        shades = shades[::-1]
        highest = 1.5 * max(surface.levels.values(), default=0) or None
    grid = surface.x, surface.y, surface.z.T
    mesh = axes.pcolormesh(
        *grid, cmap=colors.ListedColormap(shades), vmin=lowest, vmax=highest, rasterized=True
    )
    if surface.label:
        axes.figure.colorbar(mesh, ax=axes, label=_mathtext(surface.label), pad=0.02)
    names = {level: name for name, level in surface.levels.items()}
    if not names or min(surface.z.shape) <= 1:
        return
    contours = axes.contour(*grid, sorted(names), colors="black", linewidths=0.7, zorder=4)
    if surface.label:
        for label in axes.clabel(contours, fmt=names, fontsize=7):
            label.set_bbox({"fc": "white", "ec": "none", "pad": 0.6, "alpha": 0.85})


def _draw_years(axes: Any, origin: float) -> None:
    """Add calendar years along the top of an axis of days since the Julian date `origin`."""

    def years(day: np.ndarray) -> np.ndarray:
        return 2000 + (day + origin - _J2000) / _JULIAN_YEAR

    def days(year: np.ndarray) -> np.ndarray:
        return (year - 2000) * _JULIAN_YEAR + _J2000 - origin

    axes.tick_params(which="both", top=False)
    top = axes.secondary_xaxis("top", functions=(years, days))
    whole_years = np.ptp(axes.get_xlim()) > 3 * _JULIAN_YEAR
    top.locator_params(nbins=5, integer=whole_years, steps=[1, 2, 5, 10])
    top.set_xlabel("Year")


def _draw_heading(axes: Any, panel: Panel, width: float) -> None:
    """Draw the title, then the notes with as many on a line as fit, and the remark."""
    if width > 3:
        size = 8.0
    elif width > 2 or not panel.notes:
        size = 6.5
    else:
        size = 5.5
    letters_per_line = (width - _Y_AXIS_WIDTH) / (_INCHES_PER_LETTER_POINT * size)
    lines = [_mathtext(panel.title)]
    letters = len(str(panel.title))
    for index, note in enumerate(panel.notes):
        if index == 0:
            lines[-1] += ":  " + note.mathtext()
        elif letters + len(str(note)) <= letters_per_line:
            lines[-1] += ",   " + note.mathtext()
        else:
            lines.append(note.mathtext())
            letters = 0
        letters += len(str(note)) + 3
    axes.set_title("\n".join(lines), loc="left", fontsize=size, pad=4)
    axes.annotate(
        panel.remark,
        xy=(0, 1),
        xycoords="axes fraction",
        xytext=(5, -5),
        textcoords="offset points",
        va="top",
        fontsize=5.5,
        color="0.3",
    )


def _draw_annotations(axes: Any, panel: Panel) -> None:
    """Draw the labelled horizontal lines, and the labels of points."""
    for label, level in panel.levels.items():
        axes.axhline(level, color="0.3", lw=0.6, ls=":", zorder=4)
        axes.annotate(
            label,
            xy=(1, level),
            xycoords=axes.get_yaxis_transform(),
            xytext=(3, 0),
            textcoords="offset points",
            va="center",
            fontsize=6,
        )
    for x, y, text in panel.labels:
        axes.annotate(
            _mathtext(text), (x, y), (0, 6), textcoords="offset points", ha="center", fontsize=7
        )


def _set_ranges_and_ticks(axes: Any, panel: Panel, width: float) -> None:
    if not panel.log_y and any(series.style == "steps" for series in panel.series):
        axes.set_ylim(bottom=0)
    if panel.labels:
        axes.margins(y=0.16)
    if panel.equal:
        axes.set_aspect("equal", adjustable="box" if panel.x_range and panel.y_range else "datalim")
    elif not panel.log_x:
        intervals = int(np.clip(1.4 * width, 3, 7))
        axes.locator_params("x", nbins=intervals, integer=panel.integer_x, steps=[1, 2, 5, 10])
    if panel.integer_x:
        axes.tick_params("x", which="minor", bottom=False, top=False)
    if panel.x_range:
        axes.set_xlim(panel.x_range)
    if panel.y_range:
        axes.set_ylim(panel.y_range)


def draw_panel(axes: Any, panel: Panel, width: float) -> list[tuple[Any, str]]:
    """Draw a panel on matplotlib axes that are about `width` inches wide.

    Returns the artist and the label of each series that a legend should list.
    """
    axes.set(xscale="log" if panel.log_x else "linear", yscale="log" if panel.log_y else "linear")
    if panel.surface:
        _draw_surface(axes, panel.surface)
    legend = []
    for series in panel.series:
        artist = _draw_series(axes, thinned(series, _LINE_STRIPS, panel.log_x))
        label = _mathtext(series.label)
        if label:
            legend.append((artist, label))
    _draw_annotations(axes, panel)
    _set_ranges_and_ticks(axes, panel, width)
    axes.set(xlabel=_mathtext(panel.x_label), ylabel=_mathtext(panel.y_label))
    if panel.years_from:
        _draw_years(axes, panel.years_from)
    _draw_heading(axes, panel, width)
    return legend
