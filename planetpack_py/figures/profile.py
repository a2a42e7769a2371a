"""Profile likelihoods: intervals and contours."""

import math
from collections.abc import Mapping
from itertools import combinations

import numpy as np

from planetpack_py.analysis.inference.contour import Contour
from planetpack_py.analysis.inference.interval import Interval
from planetpack_py.figures.axes import RATIO_LABEL, with_unit
from planetpack_py.figures.figure import Figure, Panel, Series, Surface

_SIGMAS = {"68.3%": 1, "95.4%": 2, "99.73%": 3}


def _pair_panel(found: Contour, labels: list[str], one: int, other: int) -> Panel:
    grids, z = list(found.axes.values()), found.profiled(one, other)
    levels = {name: -math.log(math.erfc(k / math.sqrt(2))) for name, k in _SIGMAS.items()}
    (x, y), failed, series = (grids[one], grids[other]), np.argwhere(np.isnan(z)), []
    if failed.size:
        series.append(
            Series(x[failed[:, 0]], y[failed[:, 1]], "dots", "failed or impossible", colour=3)
        )
    series.append(
        Series(
            np.array([found.best[one]]),
            np.array([found.best[other]]),
            "points",
            "best fit",
            colour=1,
        )
    )
    return Panel(labels[one], labels[other], series, Surface(x, y, z, RATIO_LABEL, levels, True))


def contour_figure(found: Contour, labels: list[str]) -> Figure:
    if len(labels) > 1:
        pairs = list(combinations(range(len(labels)), 2))
        return Figure([_pair_panel(found, labels, *pair) for pair in pairs], min(len(pairs), 3))
    series = [Series(next(iter(found.axes.values())), found.z, colour=0)]
    return Figure(
        [
            Panel(
                labels[0],
                RATIO_LABEL,
                series,
                levels={name: k * k / 2 for name, k in _SIGMAS.items()},
            )
        ]
    )


def interval_figure(intervals: Mapping[str, Interval], level: float) -> Figure:
    panels = []
    for name, found in intervals.items():
        series = [
            Series(*found.trace.T),
            Series(found.trace[:, 0], found.trace[:, 1], "points", colour=0),
        ]
        levels = {f"{100 * level:g}%": found.target}
        panels.append(Panel(with_unit(name, found.unit), RATIO_LABEL, series, levels=levels))
    return Figure(panels)
