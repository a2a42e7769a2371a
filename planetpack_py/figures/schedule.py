"""The figure of the merit of one more observation, against its time."""

from planetpack_py.analysis.inference.schedule import Schedule
from planetpack_py.figures.axes import time_axis
from planetpack_py.figures.figure import Figure, Panel, Series
from planetpack_py.model.data.datasets import Data


def schedule_figure(data: Data, schedule: Schedule) -> Figure:
    """Return the merit of each candidate time, with the best times marked."""
    origin, label = time_axis(data, schedule.time)
    time = schedule.time - origin
    series = [
        Series(time, schedule.merit, colour=0),
        Series(time[schedule.best], schedule.merit[schedule.best], "points", colour=1),
    ]
    title = schedule.meaning[0].upper() + schedule.meaning[1:]
    return Figure([Panel(label, "Merit", series, title=title)])
