"""Velocities, the model and its residuals, against time."""

import numpy as np

from planetpack_py.analysis.fitting import prediction
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.smoothing import Curve, process_curve, viewpoints
from planetpack_py.execution.workers import Workers
from planetpack_py.figures.axes import RESIDUAL_LABEL, VELOCITY_LABEL, calendar_origin, time_axis
from planetpack_py.figures.figure import GREY, SAND, Figure, Panel, Series
from planetpack_py.files.rich_text import with_unit
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.editing.activity import activity_of

_RESOLVED = 60  # turns across the figure, beyond which a curve is a solid band


def instrument_points(fit: Fit, x: np.ndarray, y: np.ndarray) -> list[Series]:
    """A colour for each instrument. The bars include the fitted white noise."""
    names = fit.data.velocities.names
    error, parts = np.sqrt(fit.noise.white_variance), map(fit.data.part, names)
    return [
        Series(x[part], y[part], "points", name, error[part], colour)
        for colour, (name, part) in enumerate(zip(names, parts, strict=True))
    ]


def _process_series(fit: Fit, origin: float, workers: Workers) -> list[Series]:
    """Its conditional mean and error, in a dataset's colour if the others see it otherwise."""
    time = np.union1d(prediction.time_grid(fit, None, None, None, processes=True), fit.data.time)
    seers, found = viewpoints(fit), list[Series]()
    label = "activity" if activity_of(fit.model) else "red noise"
    for name in seers:
        mean, error = process_curve(fit, time, name, workers)
        colour = fit.data.names.index(name) if len(seers) > 1 else GREY
        found.append(Series(time - origin, mean, "line", "" if found else label, error, colour))
    return found


def residual_figure(fit: Fit, workers: Workers, red: bool) -> Figure:
    origin, label = time_axis(fit.data)
    series = _process_series(fit, origin, workers) if red and fit.noise.correlated else []
    series += instrument_points(fit, fit.data.time - origin, fit.residuals)
    years = calendar_origin(fit.data, origin)
    return Figure(
        [Panel(label, with_unit("Residual", "m/s"), series, levels={"": 0.0}, years_from=years)]
    )


def _model_series(fit: Fit, origin: float, red: bool, workers: Workers) -> list[Series]:
    """The whole model, and the correlated noise as a band about the part that can be resolved."""
    model, noisy = fit.model, red and fit.noise.correlated
    grid = prediction.time_grid(fit, None, None, None, 20_000 if noisy else 60_000, noisy)
    time = np.union1d(grid, fit.data.time)
    slow = whole = curve = prediction.predict(fit, time, workers)[0]
    fast = [x for x in map(model.orbit, model.planets) if fit.data.span > _RESOLVED * x.period]
    for orbit in fast:
        slow = slow - prediction.keplerian_velocity(orbit, time)
    seers, series = viewpoints(fit) if noisy else [], list[Series]()
    for name in seers:
        mean, error = process_curve(fit, time, name, workers)
        label = "" if series else "activity" if activity_of(model) else "red noise"
        colour = fit.data.names.index(name) if len(seers) > 1 else SAND
        series.append(Series(time - origin, slow + mean, "line", label, error, colour))
        whole = curve + mean if len(seers) == 1 else curve
    if model.planets or any(not term.dataset for term in model.terms):
        label = "model" if fast or not series else "planets alone"
        series.insert(
            0, Series(time - origin, whole if fast else curve, "line", label, faint=bool(fast))
        )
    return series


def time_panel(fit: Fit, workers: Workers, red: bool) -> Panel:
    (origin, label), seen = time_axis(fit.data), fit.data.velocities
    time, lines = seen.time - origin, _model_series(fit, origin, red, workers)
    left = fit.velocity_residuals - (fit.correlated_part[: seen.count] if red else 0.0)
    below = Panel(label, RESIDUAL_LABEL, instrument_points(fit, time, left), levels={"": 0.0})
    return Panel(
        label,
        VELOCITY_LABEL,
        [*lines, *instrument_points(fit, time, seen.values - prediction.instrumental(fit))],
        years_from=calendar_origin(seen, origin),
        below=below if lines else None,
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
            0, Series(time, curve.velocity + seen.mean, "line", "with it", seen.total_error, GREY)
        )
    return Figure([Panel(label, VELOCITY_LABEL, series[::-1])])
