"""Figures of profile likelihoods: confidence intervals and contours."""

import math
from collections.abc import Mapping
from itertools import combinations

import numpy as np

from planetpack_py.analysis.inference.contour import Contour
from planetpack_py.analysis.inference.interval import Interval
from planetpack_py.figures.axes import RATIO_LABEL
from planetpack_py.figures.figure import Figure, Panel, Series, Surface
from planetpack_py.files.rich_text import Rich

_PROFILE_REACH = 2.0  # a profile is drawn to this many times its interval's own number of sigmas
_SIGMA_LEVELS = {"68.3%": 1, "95.4%": 2, "99.73%": 3}  # each confidence level, in sigmas


def _pair_panel(contour: Contour, labels: list[Rich], first: int, second: int) -> Panel:
    """Return the confidence regions of two of the grid's axes, profiled over any others."""
    grids = list(contour.axes.values())
    x, y = grids[first], grids[second]
    z = contour.profiled(first, second)
    # With two degrees of freedom, the chance of exceeding Z is exp(-Z).
    levels = {
        name: -contour.bartlett_factor * math.log(math.erfc(sigmas / math.sqrt(2)))
        for name, sigmas in _SIGMA_LEVELS.items()
    }
    series = []
    failed_x, failed_y = np.nonzero(np.isnan(z))
    if failed_x.size:
        series.append(Series(x[failed_x], y[failed_y], "dots", "failed or impossible", colour=3))
    best = np.array(contour.best)
    series.append(Series(best[[first]], best[[second]], "points", "best fit", colour=1))
    surface = Surface(x, y, z, RATIO_LABEL, levels, low_is_best=True)
    return Panel(labels[first], labels[second], series, surface)


def contour_figure(contour: Contour, labels: list[Rich]) -> Figure:
    """Return the likelihood ratio on a grid: a curve for one axis, or a map for each pair of axes.

    `labels` has one label for each axis.
    """
    if len(labels) > 1:
        pairs = combinations(range(len(labels)), 2)
        panels = [_pair_panel(contour, labels, first, second) for first, second in pairs]
        return Figure(panels, columns=min(len(panels), 3))
    (grid,) = contour.axes.values()
    levels = {
        name: contour.bartlett_factor * sigmas**2 / 2 for name, sigmas in _SIGMA_LEVELS.items()
    }
    series = [Series(grid, contour.z, colour=0)]
    return Figure([Panel(labels[0], RATIO_LABEL, series, levels=levels)])


def _profile_panel(interval: Interval, level: float, label: Rich) -> Panel:
    """Return one parameter's profile likelihood, with a point for each fit that was made.

    The signed square root of the likelihood ratio is nearly straight, so that is interpolated.
    """
    value, z = interval.trace[np.argsort(interval.trace[:, 0])].T
    signed_root = np.sign(value - interval.value) * np.sqrt(z.clip(0))
    reach = _PROFILE_REACH * math.sqrt(interval.target)
    low, high = np.interp([-reach, reach], np.maximum.accumulate(signed_root), value)
    grid = np.linspace(low, high, 200)
    shown = (value >= grid[0]) & (value <= grid[-1])
    series = [
        Series(grid, np.interp(grid, value, signed_root) ** 2),
        Series(value[shown], z[shown], "points", colour=0),
    ]
    return Panel(label, RATIO_LABEL, series, levels={f"{100 * level:g}%": interval.target})


def interval_figure(
    intervals: Mapping[str, Interval], level: float, labels: Mapping[str, Rich]
) -> Figure:
    """Return each named parameter's profile likelihood, with a line at the confidence `level`."""
    panels = [_profile_panel(interval, level, labels[name]) for name, interval in intervals.items()]
    return Figure(panels, columns=min(len(panels), 2))
