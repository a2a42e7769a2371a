"""Figures of the velocities, the model and its residuals against time."""

from dataclasses import replace

import numpy as np

from planetpack_py.analysis.fitting import prediction
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.residuals import (
    Residuals,
    leave_one_out_residuals,
    plain_residuals,
)
from planetpack_py.analysis.fitting.smoothing import Curve, process_curve, viewpoints
from planetpack_py.execution.workers import Workers
from planetpack_py.figures.axes import RESIDUAL_LABEL, VELOCITY_LABEL, calendar_origin, time_axis
from planetpack_py.figures.figure import GREY, SAND, Figure, Panel, Series
from planetpack_py.files.rich_text import with_unit
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.editing.activity import activity_of

_MOST_RESOLVED_TURNS = 60  # across the figure; a curve with more is a solid band


def shown_residuals(fit: Fit, red: bool) -> Residuals:
    """Return the residuals to draw: with `red`, less the correlated noise that others predict."""
    return leave_one_out_residuals(fit) if red else plain_residuals(fit)


def residual_remark(fit: Fit, red: bool) -> str:
    """Return the words that say what has been taken out of `shown_residuals`, if anything has."""
    return "less correlated noise (leave-one-out)" if red and fit.noise.correlated else ""


def instrument_points(fit: Fit, x: np.ndarray, y: np.ndarray, error: np.ndarray) -> list[Series]:
    """Split values and their errors at the velocities into a series for each instrument."""
    series = []
    for colour, name in enumerate(fit.data.velocities.names):
        part = fit.data.part(name)
        series.append(Series(x[part], y[part], "points", name, error[part], colour))
    return series


def _process_series(
    fit: Fit, time: np.ndarray, origin: float, shared_colour: int, workers: Workers
) -> list[Series]:
    """Return the correlated noise's conditional mean and error at these times, in m/s.

    If the datasets see it differently, there is a series for each way, in a dataset's colour.
    Otherwise there is one, in `shared_colour`.
    """
    datasets = viewpoints(fit)
    label = "activity" if activity_of(fit.model) else "red noise"
    if any(process.is_named for process in fit.model.processes):
        label = "correlated noise"
    series = []
    for dataset in datasets:
        mean, error = process_curve(fit, time, dataset, workers)
        colour = fit.data.names.index(dataset) if len(datasets) > 1 else shared_colour
        series.append(Series(time - origin, mean, "line", label, error, colour))
        label = ""  # the legend lists it once
    return series


def residual_figure(fit: Fit, workers: Workers, red: bool) -> Figure:
    """Return the residuals against time, and with `red` the correlated noise that they hold."""
    origin, x_label = time_axis(fit.data.velocities)
    series = []
    if red and fit.noise.correlated:
        grid = prediction.time_grid(fit, None, None, None, processes=True)
        series += _process_series(
            fit, np.union1d(grid, fit.data.velocities.time), origin, GREY, workers
        )
    series += instrument_points(fit, fit.data.time - origin, *plain_residuals(fit))
    panel = Panel(
        x_label,
        with_unit("Residual", "m/s"),
        series,
        levels={"": 0.0},
        years_from=calendar_origin(fit.data, origin),
    )
    return Figure([panel])


def _model_series(fit: Fit, origin: float, red: bool, workers: Workers) -> list[Series]:
    """Return the model's curve, and with `red` the correlated noise as a band.

    The band follows only the planets that are slow enough to be resolved. If any is too fast, the
    whole model is drawn faintly behind it.
    """
    model = fit.model
    with_noise = red and fit.noise.correlated
    most_times = 20_000 if with_noise else 60_000
    grid = prediction.time_grid(fit, None, None, None, most_times, with_noise)
    time = np.union1d(grid, fit.data.velocities.time)
    curve = prediction.predict(fit, time, workers)[0]
    orbits = map(model.orbit, model.planets)
    fast = [orbit for orbit in orbits if fit.data.span > _MOST_RESOLVED_TURNS * orbit.period]
    resolved = curve
    for orbit in fast:
        resolved = resolved - prediction.keplerian_velocity(orbit, time)

    noise = _process_series(fit, time, origin, SAND, workers) if with_noise else []
    bands = [replace(series, y=resolved + series.y) for series in noise]
    if not model.planets and all(term.dataset for term in model.terms):
        return bands
    if not fast:
        return [Series(time - origin, curve, "line", "planets alone" if bands else "model"), *bands]
    if len(noise) == 1:
        curve = curve + noise[0].y
    return [Series(time - origin, curve, "line", "model", faint=True), *bands]


def time_panel(fit: Fit, workers: Workers, red: bool) -> Panel:
    """Return the velocities, less each instrument's own terms, and the model against time.

    The residuals are below, if there is a curve. `red` draws the correlated noise, and subtracts
    from each residual what the other points predict of it.
    """
    velocities = fit.data.velocities
    origin, x_label = time_axis(velocities)
    time = velocities.time - origin
    curves = _model_series(fit, origin, red, workers)
    of_star = velocities.values - prediction.instrumental(fit)
    points = instrument_points(fit, time, of_star, fit.white_scale)
    below = None
    if curves:
        below = Panel(
            x_label,
            RESIDUAL_LABEL,
            instrument_points(fit, time, *shown_residuals(fit, red)),
            levels={"": 0.0},
            remark=residual_remark(fit, red),
        )
    return Panel(
        x_label,
        VELOCITY_LABEL,
        [*curves, *points],
        years_from=calendar_origin(velocities, origin),
        below=below,
    )


def curve_figure(data: Data, curve: Curve) -> Figure:
    """Return a predicted curve with its error, and again with any correlated noise added."""
    origin, x_label = time_axis(data, curve.time)
    time = curve.time - origin
    process = curve.process
    label = "without the correlated noise" if process else ""
    series = [Series(time, curve.velocity, "line", label, curve.error, colour=0)]
    if process:
        total = curve.velocity + process.mean
        series.append(Series(time, total, "line", "with it", process.total_error, GREY))
    return Figure([Panel(x_label, VELOCITY_LABEL, series)])
