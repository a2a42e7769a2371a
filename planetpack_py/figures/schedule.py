"""The merit of one more observation, against its time."""

from planetpack_py.analysis.inference.schedule import Schedule
from planetpack_py.figures.axes import time_axis
from planetpack_py.figures.figure import Figure, Panel, Series
from planetpack_py.model.data.datasets import Data


def schedule_figure(data: Data, found: Schedule) -> Figure:
    origin, label = time_axis(data, found.time)
    time = found.time - origin
    series = [
        Series(time, found.merit, colour=0),
        Series(time[found.best], found.merit[found.best], "points", colour=1),
    ]
    return Figure(
        [Panel(label, "Merit", series, title=found.meaning[0].upper() + found.meaning[1:])]
    )
