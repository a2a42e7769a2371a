"""The whole solution in one figure."""

from dataclasses import replace

from planetpack_py.analysis.sampling.quoting import Quotes
from planetpack_py.execution.workers import Workers
from planetpack_py.figures.figure import COLUMN, Figure, Panel
from planetpack_py.figures.phase import PHASE_LABEL, phase_columns, phase_panel
from planetpack_py.figures.velocities import time_panel


def data_panel(quotes: Quotes, workers: Workers, red: bool) -> Panel:
    """Return the velocities and the quoted solution against time. It names a posterior's model."""
    panel = time_panel(quotes.solution, workers, red)
    return replace(panel, remark=f"curve: {quotes.solution_name}") if quotes.posterior else panel


def summary_figure(quotes: Quotes, workers: Workers, red: bool, size: str) -> Figure:
    """Return the velocities against time, above a phase panel for each planet in order of period.

    `red` draws the correlated noise, and subtracts it from the residuals and the phase panels. The
    panels of any astrometry come last.
    """
    fit = quotes.solution
    on_sky = []
    if fit.layout.measures_planes:
        from planetpack_py.figures.sky import sky_figure

        if not fit.data.velocities.datasets:
            return sky_figure(fit)
        on_sky = sky_figure(fit).panels
    model = fit.model
    planets = model.by_period(model.planets)
    phases = [phase_panel(quotes, planet, red, residuals=False) for planet in planets]
    columns = phase_columns(len(phases) + len(on_sky), size)
    if size == COLUMN and len(phases) > 3:
        columns = 2  # or it would be longer than the page
        phases = [
            replace(
                panel,
                x_label="Phase" if panel.x_label == PHASE_LABEL else panel.x_label,
                y_label="" if index % 2 else panel.y_label,
            )
            for index, panel in enumerate(phases)
        ]
    return Figure([replace(data_panel(quotes, workers, red), wide=True), *phases, *on_sky], columns)
