"""Velocities, the model and its residuals, against time."""

import numpy as np

from planetpack_py.analysis.fitting import prediction
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.smoothing import Curve, process_curve, viewpoints
from planetpack_py.execution.workers import Workers
from planetpack_py.figures.axes import RESIDUAL_LABEL, VELOCITY_LABEL, time_axis
from planetpack_py.figures.figure import Figure, Panel, Series
from planetpack_py.model.activity import activity_of
from planetpack_py.model.data import Data


def instrument_points(
    fit: Fit, x: np.ndarray, y: np.ndarray, labelled: bool = True
) -> list[Series]:
    """A colour for each instrument. The bars include the fitted white noise."""
    names = fit.data.observed.names
    error, parts = np.sqrt(fit.noise.white_variance), map(fit.data.part, names)
    return [
        Series(x[part], y[part], "points", name if labelled else "", error[part], colour)
        for colour, (name, part) in enumerate(zip(names, parts, strict=True))
    ]


def _process_series(fit: Fit, origin: float, labelled: bool, workers: Workers) -> list[Series]:
    """Its conditional mean and error, in a dataset's colour if the others see it otherwise."""
    time = np.union1d(prediction.time_grid(fit, None, None, None, processes=True), fit.data.time)
    seers, found = viewpoints(fit), list[Series]()
    label = "activity" if activity_of(fit.model) else "red noise"
    for name in seers:
        mean, error = process_curve(fit, time, name, workers)
        colour = fit.data.names.index(name) if len(seers) > 1 else 6
        found.append(
            Series(
                time - origin, mean, "line", label if labelled and not found else "", error, colour
            )
        )
    return found


def _residual_panel(fit: Fit, labelled: bool, red: bool, workers: Workers) -> Panel:
    origin, label = time_axis(fit.data)
    series = _process_series(fit, origin, labelled, workers) if red and fit.noise.correlated else []
    series += instrument_points(fit, fit.data.time - origin, fit.residuals, labelled)
    return Panel(label, RESIDUAL_LABEL, series, levels={"": 0.0})


def residual_figure(fit: Fit, workers: Workers, red: bool) -> Figure:
    return Figure([_residual_panel(fit, True, red, workers)])


def data_figure(fit: Fit, workers: Workers, red: bool) -> Figure:
    origin, label = time_axis(fit.data)
    series = instrument_points(
        fit, fit.data.time - origin, fit.data.observed.velocity - prediction.instrumental(fit)
    )
    if not (fit.model.planets or any(not term.dataset for term in fit.model.terms)):
        process = (
            _process_series(fit, origin, True, workers) if red and fit.noise.correlated else []
        )
        return Figure([Panel(label, VELOCITY_LABEL, [*process, *series])])
    time = np.union1d(prediction.time_grid(fit, None, None, None, 60_000), fit.data.time)
    series.insert(0, Series(time - origin, prediction.predict(fit, time, workers)[0], colour=6))
    return Figure(
        [Panel(label, VELOCITY_LABEL, series, below=_residual_panel(fit, False, red, workers))]
    )


def curve_figure(data: Data, curve: Curve) -> Figure:
    origin, label = time_axis(data, curve.time)
    time, seen = curve.time - origin, curve.process
    series = [
        Series(
            time,
            curve.velocity,
            "line",
            "without the correlated noise" if seen else "",
            curve.error,
            0,
        )
    ]
    if seen:
        series.insert(
            0, Series(time, curve.velocity + seen.mean, "line", "with it", seen.total_error, 6)
        )
    return Figure([Panel(label, VELOCITY_LABEL, series[::-1])])
