"""The figure of a statistic's simulated tail, compared with its asymptotic one."""

from collections.abc import Mapping

import numpy as np

from planetpack_py.figures.figure import Figure, Panel, Series


def tail_figure(tails: Mapping[str, np.ndarray]) -> Figure:
    """Return the chance of exceeding each value of a statistic, simulated and by the formula.

    `tails` has the columns "statistic", "simulated", its "error", and "asymptotic".
    """
    statistic = tails["statistic"]
    series = [
        Series(statistic, tails["simulated"], "points", "simulated", tails["error"], colour=0),
        Series(statistic, tails["asymptotic"], "line", "asymptotic"),
    ]
    return Figure([Panel("Statistic", "Chance of exceeding it", series, log_y=True)])
