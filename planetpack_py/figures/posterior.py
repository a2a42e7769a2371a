"""The posterior of one orbit, and upper limits against period."""

from itertools import combinations

import numpy as np

from planetpack_py.analysis.posterior.summaries import Posterior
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
    from scipy.ndimage import gaussian_filter

    (across, up), shares = posterior.histogram([x, y])
    # Over less than a bin, so that the contours do not follow the sampling noise.
    shares = gaussian_filter(shares, 0.7)
    ordered = np.sort(shares.ravel())[::-1]
    levels = {
        f"{level:.0%}": float(ordered[np.searchsorted(np.cumsum(ordered)[:-1], level)])
        for level in (0.68, 0.95)
    }
    return Panel(
        _LABELS[x],
        _LABELS[y],
        surface=Surface(across, up, shares, "", levels),
        title="68% and 95% regions",
        log_x=posterior.edges(x, 1)[1],
        log_y=posterior.edges(y, 1)[1],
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
