"""Elements over a long run, and the survival of an ensemble."""

import numpy as np

from planetpack_py.analysis.dynamics.ensemble import Ensemble
from planetpack_py.execution.spool import Spool
from planetpack_py.figures.figure import Figure, Panel, Series

_YEARS = "Years from the epoch"


def evolution_figure(spool: Spool, planets: tuple[str, ...], angles: tuple[str, ...]) -> Figure:
    stride, label = max(1, spool.count // 3000), _YEARS
    years = spool.column("years", stride)
    panels = [
        Panel(
            label,
            title,
            [
                Series(years, spool.column(f"{x}.{name}", stride), "line", x, colour=k)
                for k, x in enumerate(planets)
            ],
        )
        for name, title in (("a", "Semi-major axis (au)"), ("e", "Eccentricity"))
    ]
    if angles:
        panels.append(
            Panel(
                label,
                "Angle (deg)",
                [
                    Series(years, spool.column(x, stride), "dots", x, colour=k)
                    for k, x in enumerate(angles)
                ],
            )
        )
    if "megno" in spool.names:
        panels.append(
            Panel(
                label,
                "MEGNO",
                [Series(years, spool.column("megno", stride))],
                levels={"regular": 2.0},
            )
        )
    return Figure(
        [
            *panels,
            Panel(
                label,
                "Relative energy error",
                [Series(years, spool.column("energy_error", stride))],
            ),
        ]
    )


def survival_figure(found: Ensemble) -> Figure:
    lost = np.isin(found.columns["outcome"], ("encounter", "ejection"))
    ends = np.sort(found.columns["years"][lost])
    alive = Series(
        np.repeat([0, *ends, found.years], 2)[1:-1],
        np.repeat(1 - np.arange(ends.size + 1) / max(found.resolved, 1), 2),
        colour=0,
    )
    return Figure([Panel(_YEARS, "Share of systems left", [alive])])
