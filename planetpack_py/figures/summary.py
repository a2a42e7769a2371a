"""The whole solution in one figure."""

from dataclasses import replace

from planetpack_py.analysis.sampling.quoting import Quotes
from planetpack_py.execution.workers import Workers
from planetpack_py.figures.figure import COLUMN, Figure
from planetpack_py.figures.phase import phase_columns, phase_panel
from planetpack_py.figures.velocities import time_panel


def summary_figure(quotes: Quotes, workers: Workers, red: bool, size: str) -> Figure:
    model = quotes.fit.model
    phases = [phase_panel(quotes, x, red, False) for x in model.by_period(model.planets)]
    columns = phase_columns(len(phases), size)
    if size == COLUMN and len(phases) > 3:
        columns = 2  # or it would be longer than the page
        phases = [
            replace(x, x_label="Phase", y_label="" if k % 2 else x.y_label)
            for k, x in enumerate(phases)
        ]
    return Figure([replace(time_panel(quotes.fit, workers, red), wide=True), *phases], columns)
