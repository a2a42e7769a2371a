"""A figure as data. The back ends draw it with matplotlib, or in the terminal."""

from dataclasses import dataclass, field, replace

import numpy as np

from planetpack_py.files.rich_text import Label, Rich

GREY, SAND = -1, -2  # colours outside the palette, for the correlated noise
PAGE, COLUMN = "page", "column"  # the widths of a figure in a journal


@dataclass(frozen=True)
class Series:
    """A curve or a set of points.

    The styles are "line"; "steps", for a histogram; "points", with error bars; "dots", which are
    small and have none; "bins", for the means of binned points; "rings", which are open; "bars",
    a thin line that NaNs break into error bars in any direction; "cross"; and "star".
    """

    x: np.ndarray  # (n,)
    y: np.ndarray  # (n,)
    style: str = "line"
    label: str = ""  # in the legend; empty to leave it out
    error: np.ndarray | None = None  # (n,) of y: bars on points, and a band about a line
    colour: int | None = None  # a place in the palette, GREY or SAND; None is black
    band: np.ndarray | None = None  # (2, n) the edges of a line's uncertainty, in place of `error`
    faint: bool = False  # it is the background to something else
    front: bool = False  # it is a line that is drawn over the points


@dataclass(frozen=True)
class Surface:
    """Values on a grid, drawn as shades, with contours at the labelled levels."""

    x: np.ndarray  # (nx,)
    y: np.ndarray  # (ny,)
    z: np.ndarray  # (nx, ny)
    label: Label  # of the colour bar; if empty there is none, and the contours are not labelled
    levels: dict[str, float] = field(default_factory=dict)  # each contour's label, and its z
    low_is_best: bool = False  # the lowest values are the darkest
    z_range: tuple[float, float] | None = None  # the ends of the shades; by default those of z


@dataclass(frozen=True)
class Panel:
    """One pair of axes, and what is drawn on them."""

    x_label: Label
    y_label: Label
    series: list[Series] = field(default_factory=list)
    surface: Surface | None = None  # it lies behind the series
    levels: dict[str, float] = field(default_factory=dict)  # labelled horizontal lines
    labels: list[tuple[float, float, str]] = field(default_factory=list)  # x, y, and text above it
    title: Label = ""
    log_x: bool = False
    log_y: bool = False
    equal: bool = False  # both axes have the same scale
    x_range: tuple[float, float] | None = None  # by default, enough for everything
    y_range: tuple[float, float] | None = None
    below: "Panel | None" = None  # a short panel on the same x axis, as for residuals
    notes: list[Rich] = field(default_factory=list)  # values, which follow the title
    remark: str = ""  # small text in a corner
    years_from: float | None = None  # the Julian date of x = 0, for an axis of calendar years
    wide: bool = False  # it takes a whole row
    integer_x: bool = False  # x is a count


@dataclass(frozen=True)
class Figure:
    """Panels that fill a grid, row by row."""

    panels: list[Panel]
    columns: int = 1
    triangle: bool = False  # the panels fill a lower triangle, and share the outer axes
    size: str = PAGE  # PAGE or COLUMN


def thinned(series: Series, strips: int, log_x: bool) -> Series:
    """Reduce a long line to its extremes in each of so many vertical strips, which looks the same.

    Other styles, short lines and lines that turn back in x are returned as they are.
    """
    if series.x.size <= 2 * strips or series.style != "line" or not (np.diff(series.x) >= 0).all():
        return series
    x = np.log(series.x) if log_x else series.x
    starts = np.unique(np.searchsorted(x, np.linspace(x[0], x[-1], strips, endpoint=False)))
    y = np.column_stack((np.fmin.reduceat(series.y, starts), np.fmax.reduceat(series.y, starts)))
    error = None if series.error is None else np.fmax.reduceat(series.error, starts).repeat(2)
    return replace(series, x=series.x[starts].repeat(2), y=y.ravel(), error=error, band=None)
