"""The posterior of one orbit, and upper limits against period."""

from itertools import combinations

import numpy as np

from planetpack_py.analysis.odds.summaries import Posterior, joint_density
from planetpack_py.figures.axes import PERIOD_LABEL
from planetpack_py.figures.figure import Figure, Panel, Series, Surface

_LABELS = {"P": PERIOD_LABEL, "e": "Eccentricity", "K": "K (m/s)"}


def limit_figure(limits: dict[str, np.ndarray]) -> Figure:
    labels = {"K99": "99% limit on K (m/s)", "msini99": "99% limit on m sin i (Jupiters)"}
    return Figure(
        [
            Panel(
                PERIOD_LABEL,
                label,
                [Series(limits["period"], limits[name], "steps", colour=0)],
                log_x=True,
                log_y=True,
            )
            for name, label in labels.items()
            if name in limits
        ]
    )


def _joint_panel(posterior: Posterior, x: str, y: str) -> Panel:
    found = joint_density(posterior, x, y, (0.68, 0.95))
    levels = {f"{share:.0%}": level for share, level in found.levels.items()}
    return Panel(
        _LABELS[x],
        _LABELS[y],
        surface=Surface(found.x, found.y, found.values, "", levels),
        title="68% and 95% regions",
        log_x=bool(posterior.edges(x, 1)[1] and found.x[-1] > 3 * found.x[0]),
        log_y=bool(posterior.edges(y, 1)[1] and found.y[-1] > 3 * found.y[0]),
    )


def posterior_figure(posterior: Posterior) -> Figure:
    panels = []
    for name in posterior.values:
        (centres,), shares = posterior.histogram([name])
        series = [Series(centres, shares, "steps", colour=0)]
        panels.append(
            Panel(_LABELS[name], "Probability in bin", series, log_x=posterior.edges(name, 1)[1])
        )
    panels += [_joint_panel(posterior, *pair) for pair in combinations(posterior.values, 2)]
    return Figure(panels, 3)
