"""A statistic's simulated tail beside its asymptotic one."""

from collections.abc import Mapping

import numpy as np

from planetpack_py.figures.figure import Figure, Panel, Series


def tail_figure(tails: Mapping[str, np.ndarray]) -> Figure:
    z, share, spread, formula = tails.values()
    series = [
        Series(z, share, "points", "simulated", spread, 0),
        Series(z, formula, "line", "asymptotic"),
    ]
    return Figure([Panel("Statistic", "Chance of exceeding it", series, log_y=True)])
