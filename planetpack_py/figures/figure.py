"""A figure as data. The back ends draw it with matplotlib, or in the terminal."""

from dataclasses import dataclass, field, replace

import numpy as np


@dataclass(frozen=True)
class Series:
    x: np.ndarray
    y: np.ndarray
    style: str = "line"  # line, points, dots or steps
    label: str = ""
    error: np.ndarray | None = None
    colour: int | None = None  # a place in the palette; None is black


@dataclass(frozen=True)
class Surface:
    """Values z[x, y] on a grid, with contours at the labelled levels."""

    x: np.ndarray
    y: np.ndarray
    z: np.ndarray
    label: str
    levels: dict[str, float] = field(default_factory=dict)
    low_is_best: bool = False


@dataclass(frozen=True)
class Panel:
    x_label: str
    y_label: str
    series: list[Series] = field(default_factory=list)
    surface: Surface | None = None
    levels: dict[str, float] = field(default_factory=dict)  # labelled horizontal lines
    labels: list[tuple[float, float, str]] = field(default_factory=list)
    title: str = ""
    log_x: bool = False
    log_y: bool = False
    equal: bool = False
    x_range: tuple[float, float] | None = None
    y_range: tuple[float, float] | None = None
    below: "Panel | None" = None  # a short panel on the same x axis, as for residuals


@dataclass(frozen=True)
class Figure:
    panels: list[Panel]
    columns: int = 1
    triangle: bool = False  # the panels fill a lower triangle, and share the outer axes


def thinned(series: Series, most: int, log_x: bool) -> Series:
    """A long curve reduced to the extremes of each narrow strip, which looks the same."""
    if series.x.size <= 2 * most or series.style != "line" or not (np.diff(series.x) >= 0).all():
        return series
    x = np.log(series.x) if log_x else series.x
    starts = np.unique(np.searchsorted(x, np.linspace(x[0], x[-1], most, endpoint=False)))
    y = np.column_stack((np.fmin.reduceat(series.y, starts), np.fmax.reduceat(series.y, starts)))
    error = None if series.error is None else np.fmax.reduceat(series.error, starts).repeat(2)
    return replace(series, x=series.x[starts].repeat(2), y=y.ravel(), error=error)
