"""A figure as data. The back ends draw it with matplotlib, or in the terminal."""

from dataclasses import dataclass, field, replace

import numpy as np

from planetpack_py.files.rich_text import Label, Rich

GREY, SAND = -1, -2
PAGE, COLUMN = "page", "column"


@dataclass(frozen=True)
class Series:
    x: np.ndarray
    y: np.ndarray
    style: str = "line"  # line, steps, points, dots, bins or star
    label: str = ""
    error: np.ndarray | None = None
    colour: int | None = None  # a place in the palette, GREY or SAND; None is black
    band: np.ndarray | None = None  # (2, x) a line's uncertainty, in place of an error
    faint: bool = False  # it is the background to something else
    front: bool = False  # a line over the points


@dataclass(frozen=True)
class Surface:
    """Values z[x, y] on a grid, with contours at the labelled levels."""

    x: np.ndarray
    y: np.ndarray
    z: np.ndarray
    label: Label
    levels: dict[str, float] = field(default_factory=dict)
    low_is_best: bool = False
    z_range: tuple[float, float] | None = None


@dataclass(frozen=True)
class Panel:
    x_label: Label
    y_label: Label
    series: list[Series] = field(default_factory=list)
    surface: Surface | None = None
    levels: dict[str, float] = field(default_factory=dict)  # labelled horizontal lines
    labels: list[tuple[float, float, str]] = field(default_factory=list)
    title: Label = ""
    log_x: bool = False
    log_y: bool = False
    equal: bool = False
    x_range: tuple[float, float] | None = None
    y_range: tuple[float, float] | None = None
    below: "Panel | None" = None  # a short panel on the same x axis, as for residuals
    notes: list[Rich] = field(default_factory=list)  # values, which follow the title
    remark: str = ""  # in a corner
    years_from: float | None = None  # the Julian date of x = 0, for an axis of calendar years
    wide: bool = False  # it takes a whole row
    whole_x: bool = False  # x is a count


@dataclass(frozen=True)
class Figure:
    panels: list[Panel]
    columns: int = 1
    triangle: bool = False  # the panels fill a lower triangle, and share the outer axes
    size: str = PAGE  # a journal's width


def thinned(series: Series, most: int, log_x: bool) -> Series:
    """A long curve reduced to the extremes of each narrow strip, which looks the same."""
    if series.x.size <= 2 * most or series.style != "line" or not (np.diff(series.x) >= 0).all():
        return series
    x = np.log(series.x) if log_x else series.x
    starts = np.unique(np.searchsorted(x, np.linspace(x[0], x[-1], most, endpoint=False)))
    y = np.column_stack((np.fmin.reduceat(series.y, starts), np.fmax.reduceat(series.y, starts)))
    error = None if series.error is None else np.fmax.reduceat(series.error, starts).repeat(2)
    return replace(series, x=series.x[starts].repeat(2), y=y.ravel(), error=error, band=None)
