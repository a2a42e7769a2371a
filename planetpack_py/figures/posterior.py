"""Figures of `bayes`: the posterior of one orbit, and upper limits against period."""

from itertools import combinations

import numpy as np

from planetpack_py.analysis.odds.summaries import OrbitPosterior, joint_density
from planetpack_py.figures.axes import PERIOD_LABEL
from planetpack_py.figures.figure import Figure, Panel, Series, Surface

_ELEMENT_LABELS = {"P": PERIOD_LABEL, "e": "Eccentricity", "K": "K (m/s)"}
_LIMIT_LABELS = {"K99": "99% limit on K (m/s)", "msini99": "99% limit on m sin i (Jupiters)"}


def limit_figure(limits: dict[str, np.ndarray]) -> Figure:
    """Return the upper limits against period, on K and, if the table has them, on m sin i."""
    panels = []
    for column, label in _LIMIT_LABELS.items():
        if column in limits:
            series = [Series(limits["period"], limits[column], "steps", colour=0)]
            panels.append(Panel(PERIOD_LABEL, label, series, log_x=True, log_y=True))
    return Figure(panels)


def _marginal_panel(posterior: OrbitPosterior, name: str) -> Panel:
    (centres,), probability = posterior.histogram([name])
    series = [Series(centres, probability, "steps", colour=0)]
    log_x = posterior.is_logarithmic(name)
    return Panel(_ELEMENT_LABELS[name], "Probability in bin", series, log_x=log_x)


def _joint_panel(posterior: OrbitPosterior, x: str, y: str) -> Panel:
    density = joint_density(posterior, x, y, (0.68, 0.95))
    levels = {f"{probability:.0%}": level for probability, level in density.levels.items()}
    return Panel(
        _ELEMENT_LABELS[x],
        _ELEMENT_LABELS[y],
        surface=Surface(density.x, density.y, density.values, "", levels),
        title="68% and 95% regions",
        log_x=bool(posterior.is_logarithmic(x) and density.x[-1] > 3 * density.x[0]),
        log_y=bool(posterior.is_logarithmic(y) and density.y[-1] > 3 * density.y[0]),
    )


def posterior_figure(posterior: OrbitPosterior) -> Figure:
    """Return the histograms of P, e and K, and then the credible regions of each pair."""
    panels = [_marginal_panel(posterior, name) for name in posterior.marginals]
    panels += [_joint_panel(posterior, x, y) for x, y in combinations(posterior.marginals, 2)]
    return Figure(panels, columns=3)
