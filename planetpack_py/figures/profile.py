"""Profile likelihoods: intervals and contours."""

import math
from collections.abc import Mapping

import numpy as np

from planetpack_py.analysis.inference.contour import Contour
from planetpack_py.analysis.inference.interval import Interval
from planetpack_py.figures.axes import RATIO_LABEL, with_unit
from planetpack_py.figures.figure import Figure, Panel, Series, Surface

_SIGMAS = {"68.3%": 1, "95.4%": 2, "99.73%": 3}


def contour_figure(found: Contour, labels: list[str]) -> Figure:
    x, *rest = found.axes.values()
    if not rest:
        return Figure(
            [
                Panel(
                    labels[0],
                    RATIO_LABEL,
                    [Series(x, found.z, colour=0)],
                    levels={name: k * k / 2 for name, k in _SIGMAS.items()},
                )
            ]
        )
    levels = {name: -math.log(math.erfc(k / math.sqrt(2))) for name, k in _SIGMAS.items()}
    failed = np.argwhere(np.isnan(found.z))
    series = []
    if failed.size:
        series.append(
            Series(x[failed[:, 0]], rest[0][failed[:, 1]], "dots", "failed or impossible", colour=3)
        )
    series.append(
        Series(np.array(found.best[:1]), np.array(found.best[1:]), "points", "best fit", colour=1)
    )
    return Figure(
        [
            Panel(
                labels[0],
                labels[1],
                series,
                Surface(x, rest[0], found.z, RATIO_LABEL, levels, True),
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
