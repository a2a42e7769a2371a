"""Profile likelihoods: intervals and contours."""

import math
from collections.abc import Mapping
from itertools import combinations

import numpy as np

from planetpack_py.analysis.inference.contour import Contour
from planetpack_py.analysis.inference.interval import Interval
from planetpack_py.figures.axes import RATIO_LABEL
from planetpack_py.figures.figure import Figure, Panel, Series, Surface
from planetpack_py.files.rich_text import Rich

_SHOWN = 2.0  # times an interval's own reach
_SIGMAS = {"68.3%": 1, "95.4%": 2, "99.73%": 3}


def _pair_panel(found: Contour, labels: list[Rich], one: int, other: int) -> Panel:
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


def contour_figure(found: Contour, labels: list[Rich]) -> Figure:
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


def _profile_panel(found: Interval, level: float, label: Rich) -> Panel:
    """The signed root of Z~ is nearly straight, so the curve between the fits follows that."""
    value, z = found.trace[np.argsort(found.trace[:, 0])].T
    root = np.sign(value - found.value) * np.sqrt(z.clip(0))
    reach = _SHOWN * math.sqrt(found.target)
    low, high = np.interp([-reach, reach], np.maximum.accumulate(root), value)
    x = np.linspace(low, high, 200)
    near = (value >= x[0]) & (value <= x[-1])
    series = [
        Series(x, np.interp(x, value, root) ** 2),
        Series(value[near], z[near], "points", colour=0),
    ]
    return Panel(label, RATIO_LABEL, series, levels={f"{100 * level:g}%": found.target})


def interval_figure(
    intervals: Mapping[str, Interval], level: float, labels: Mapping[str, Rich]
) -> Figure:
    panels = [_profile_panel(found, level, labels[name]) for name, found in intervals.items()]
    return Figure(panels, min(len(panels), 2))
