"""The whole solution in one figure."""

from dataclasses import replace

from planetpack_py.analysis.sampling.quoting import Quotes
from planetpack_py.execution.workers import Workers
from planetpack_py.figures.figure import COLUMN, Figure
from planetpack_py.figures.phase import phase_columns, phase_panel
from planetpack_py.figures.velocities import time_panel


def summary_figure(quotes: Quotes, workers: Workers, red: bool, size: str) -> Figure:
    """Return the velocities against time, above a phase panel for each planet in order of period.

    `red` draws the correlated noise, and subtracts it from the residuals and the phase panels.
    """
    model = quotes.fit.model
    planets = model.by_period(model.planets)
    phases = [phase_panel(quotes, planet, red, residuals=False) for planet in planets]
    columns = phase_columns(len(phases), size)
    if size == COLUMN and len(phases) > 3:
        columns = 2  # or it would be longer than the page
        phases = [
            replace(panel, x_label="Phase", y_label="" if index % 2 else panel.y_label)
            for index, panel in enumerate(phases)
        ]
    return Figure([replace(time_panel(quotes.fit, workers, red), wide=True), *phases], columns)
