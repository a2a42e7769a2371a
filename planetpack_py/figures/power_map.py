"""Maps of Keplerian power over eccentricity, and either period or time of periastron."""

import numpy as np

from planetpack_py.figures.axes import PERIOD_LABEL, time_axis
from planetpack_py.figures.figure import Figure, Panel, Surface
from planetpack_py.model.data.datasets import Data


def passage_map_figure(data: Data, time: np.ndarray, e: np.ndarray, power: np.ndarray) -> Figure:
    """Return the map of `power` (e, time) over times of periastron in days, at one period."""
    origin, label = time_axis(data)
    surface = Surface(time - origin, e, power.T, "Power p")
    return Figure([Panel(f"Time of periastron, {label}", "Eccentricity", surface=surface)])


def period_map_figure(frequency: np.ndarray, e: np.ndarray, power: np.ndarray) -> Figure:
    """Return the map of `power` (frequency, e) over period, given frequencies in cycles a day."""
    surface = Surface(1 / frequency, e, power, "Power p")
    return Figure([Panel(PERIOD_LABEL, "Eccentricity", surface=surface, log_x=True)])
