"""One panel, drawn by matplotlib."""

from typing import Any

import numpy as np

from planetpack_py.figures.figure import GREY, SAND, Panel, Series, Surface, thinned
from planetpack_py.files.rich_text import Label, Rich

# Okabe and Ito's palette and one of Tol's, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#882255")
_PLAIN = {None: "black", GREY: "0.5", SAND: "#8c6d1f"}
_MARKERS = "osD^v<>P"
_STYLES: dict[str, dict[str, Any]] = {
    "dots": {"ls": "", "marker": ".", "ms": 3, "mew": 0},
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
_BINS = {"fmt": "o", "ms": 4, "mfc": "white", "mew": 0.9, "elinewidth": 0.9, "zorder": 6}
_J2000, _JULIAN_YEAR = 2451545.0, 365.25
_AXIS, _LETTER = 0.55, 0.0075  # inches: for a panel's axis, and for a letter at one point in size
_DARKEST = 0.7  # of the colour map, so that black shows on all of it


def text_of(label: Label) -> str:
    return Rich(label).mathtext()


def _draw_series(axes: Any, series: Series) -> Any:
    place, count = series.colour, series.x.size
    colour = _PLAIN.get(place) or _COLOURS[(place or 0) % len(_COLOURS)]
    style: dict[str, Any] = {"color": colour, "rasterized": count > 20_000}
    if series.style == "bins":
        return axes.errorbar(series.x, series.y, series.error, **_BINS, **style)
    if series.style == "points":
        marker, alpha = _MARKERS[(place or 0) % len(_MARKERS)], 0.4 if series.faint else 0.9
        size = 2.4 if series.faint or count > 150 else 3.2
        return axes.errorbar(
            series.x,
            series.y,
            series.error,
            fmt=marker,
            ms=size,
            mew=0,
            elinewidth=0.5,
            alpha=alpha,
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
    style |= {"lw": 0.8, "zorder": 2} | ({"lw": 1.1, "zorder": 5} if series.front else {})
    style |= {"lw": 0.6, "zorder": 1.5} if place == SAND else {}
    style |= {"lw": 0.4, "color": "0.78", "zorder": 0.5} if series.faint else {}
    return axes.plot(series.x, series.y, **(style | _STYLES.get(series.style, {})))[0]


def _draw_surface(axes: Any, surface: Surface) -> None:
    from matplotlib import colormaps, colors

    shades = colormaps["Blues"](np.linspace(0, _DARKEST, 128))
    lowest, highest = surface.z_range or (None, None)
    if surface.low_is_best:
        shades, highest = shades[::-1], 1.5 * max(surface.levels.values(), default=0) or None
    grid = surface.x, surface.y, surface.z.T
    mesh = axes.pcolormesh(
        *grid, cmap=colors.ListedColormap(shades), vmin=lowest, vmax=highest, rasterized=True
    )
    if surface.label:
        axes.figure.colorbar(mesh, ax=axes, label=text_of(surface.label), pad=0.02)
    names = {level: name for name, level in surface.levels.items()}
    if names and min(surface.z.shape) > 1:
        lines = axes.contour(*grid, sorted(names), colors="black", linewidths=0.7, zorder=4)
        for label in axes.clabel(lines, fmt=names, fontsize=7) if surface.label else ():
            label.set_bbox({"fc": "white", "ec": "none", "pad": 0.6, "alpha": 0.85})


def _draw_years(axes: Any, origin: float) -> None:
    def years(x: np.ndarray) -> np.ndarray:
        return 2000 + (x + origin - _J2000) / _JULIAN_YEAR

    def days(year: np.ndarray) -> np.ndarray:
        return (year - 2000) * _JULIAN_YEAR + _J2000 - origin

    axes.tick_params(which="both", top=False)
    top = axes.secondary_xaxis("top", functions=(years, days))
    top.locator_params(
        nbins=5, integer=np.ptp(axes.get_xlim()) > 3 * _JULIAN_YEAR, steps=[1, 2, 5, 10]
    )
    top.set_xlabel("Year")


def _draw_heading(axes: Any, panel: Panel, inches: float) -> None:
    """The title, and after it as many values on a line as there is room for."""
    size = 8.0 if inches > 3 else 6.5 if inches > 2 or not panel.notes else 5.5
    room = (inches - _AXIS) / (_LETTER * size)
    lines, length, joint = [text_of(panel.title)], len(str(panel.title)), ":  "
    for note in panel.notes:
        if joint != ":  " and length + len(str(note)) > room:
            lines, length = [*lines, note.mathtext()], 0
        else:
            lines[-1] += joint + note.mathtext()
        length, joint = length + len(str(note)) + 3, ",   "
    axes.set_title("\n".join(lines), loc="left", fontsize=size, pad=4)
    axes.annotate(
        panel.remark,
        (0, 1),
        (5, -5),
        "axes fraction",
        "offset points",
        va="top",
        fontsize=5.5,
        color="0.3",
    )


def draw_panel(axes: Any, panel: Panel, inches: float) -> list[tuple[Any, str]]:
    """In about this width. Returns what a legend would list."""
    axes.set(xscale="log" if panel.log_x else "linear", yscale="log" if panel.log_y else "linear")
    if panel.surface:
        _draw_surface(axes, panel.surface)
    drawn = [
        (_draw_series(axes, thinned(x, 3000, panel.log_x)), text_of(x.label)) for x in panel.series
    ]
    for label, level in panel.levels.items():
        axes.axhline(level, color="0.3", lw=0.6, ls=":", zorder=4)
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
            text_of(text), (x, y), (0, 6), textcoords="offset points", ha="center", fontsize=7
        )
    if not panel.log_y and any(series.style == "steps" for series in panel.series):
        axes.set_ylim(bottom=0)
    if panel.labels:
        axes.margins(y=0.16)
    if panel.equal:
        axes.set_aspect("equal", adjustable="datalim")
    elif not panel.log_x:
        axes.locator_params(
            "x", nbins=int(np.clip(1.4 * inches, 3, 7)), integer=panel.whole_x, steps=[1, 2, 5, 10]
        )
    if panel.whole_x:
        axes.tick_params("x", which="minor", bottom=False, top=False)
    for limit, ends in ((axes.set_xlim, panel.x_range), (axes.set_ylim, panel.y_range)):
        if ends:
            limit(ends)
    axes.set(xlabel=text_of(panel.x_label), ylabel=text_of(panel.y_label))
    if panel.years_from:
        _draw_years(axes, panel.years_from)
    _draw_heading(axes, panel, inches)
    return [pair for pair in drawn if pair[1]]
