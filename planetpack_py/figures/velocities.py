"""Velocities, the model and its residuals, against time."""

import numpy as np

from planetpack_py.analysis.fitting import prediction
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.execution.workers import Workers
from planetpack_py.figures.axes import RESIDUAL_LABEL, VELOCITY_LABEL, time_axis
from planetpack_py.figures.figure import Figure, Panel, Series
from planetpack_py.model.data import Data


def instrument_points(
    fit: Fit, x: np.ndarray, y: np.ndarray, labelled: bool = True
) -> list[Series]:
    """A colour for each instrument. The bars include the fitted white noise."""
    error, parts = np.sqrt(fit.noise.white_variance), map(fit.data.part, fit.data.names)
    return [
        Series(x[part], y[part], "points", name if labelled else "", error[part], colour)
        for colour, (name, part) in enumerate(zip(fit.data.names, parts, strict=True))
    ]


def _residual_panel(fit: Fit, labelled: bool, red: bool) -> Panel:
    origin, label = time_axis(fit.data)
    series = instrument_points(fit, fit.data.time - origin, fit.residuals, labelled)
    for index, process in enumerate(fit.model.processes if red else ()):
        members = [fit.data.names.index(name) for name in process.members(fit.data.names)]
        own = np.flatnonzero(np.isin(fit.data.index, members))
        own = own[np.argsort(fit.data.time[own])]
        series.append(
            Series(
                fit.data.time[own] - origin,
                fit.correlated_part[own],
                label="red noise" if labelled and not index else "",
            )
        )
    return Panel(label, RESIDUAL_LABEL, series, levels={"": 0.0})


def residual_figure(fit: Fit, red: bool) -> Figure:
    return Figure([_residual_panel(fit, True, red)])


def data_figure(fit: Fit, workers: Workers, red: bool) -> Figure:
    origin, label = time_axis(fit.data)
    series = instrument_points(
        fit, fit.data.time - origin, fit.data.velocity - prediction.instrumental(fit)
    )
    if not (fit.model.planets or any(not term.dataset for term in fit.model.terms)):
        return Figure([Panel(label, VELOCITY_LABEL, series)])
    time = np.union1d(prediction.time_grid(fit, None, None, None, 60_000), fit.data.time)
    series.insert(0, Series(time - origin, prediction.predict(fit, time, workers)[0], colour=6))
    return Figure([Panel(label, VELOCITY_LABEL, series, below=_residual_panel(fit, False, red))])


def curve_figure(data: Data, time: np.ndarray, velocity: np.ndarray, error: np.ndarray) -> Figure:
    origin, label = time_axis(data, time)
    return Figure(
        [Panel(label, VELOCITY_LABEL, [Series(time - origin, velocity, error=error, colour=0)])]
    )
