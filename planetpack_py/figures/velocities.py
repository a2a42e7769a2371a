"""The figures of a model and its data, and of period searches."""

import numpy as np

from planetpack_py.analysis.fitting import prediction
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.periods.periodogram import Periodogram
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.workers import Workers
from planetpack_py.figures.figure import Figure, Panel, Series
from planetpack_py.model.data import Data

VELOCITY, RESIDUAL, PERIOD = "Radial velocity (m/s)", "Residual (m/s)", "Period (d)"


def time_axis(data: Data, time: np.ndarray | None = None) -> tuple[float, str]:
    """What to take off the times, and the axis's label."""
    first = float((data.time if time is None else time).min())
    origin = first // 10_000 * 10_000 if first > 1e6 else 0.0
    return origin, f"JD - {origin:.0f} (d)" if origin else "Time (d)"


def _points(fit: Fit, x: np.ndarray, y: np.ndarray, labelled: bool = True) -> list[Series]:
    """A colour for each instrument. The bars include the fitted white noise."""
    error, parts = np.sqrt(fit.white_variance), map(fit.data.part, fit.data.names)
    return [
        Series(x[part], y[part], "points", name * labelled, error[part], colour)
        for colour, (name, part) in enumerate(zip(fit.data.names, parts, strict=True))
    ]


def _residual_panel(fit: Fit, labelled: bool, red: bool) -> Panel:
    origin, label = time_axis(fit.data)
    series = _points(fit, fit.data.time - origin, fit.residuals, labelled)
    for index in range(len(fit.model.red) * red):
        own = np.flatnonzero(fit.layout.problem.red_process[fit.data.index] == index)
        own = own[np.argsort(fit.data.time[own])]
        series.append(
            Series(
                fit.data.time[own] - origin,
                fit.red_component[own],
                label="red noise" * (labelled and not index),
            )
        )
    return Panel(label, RESIDUAL, series, levels={"": 0.0})


def residual_figure(fit: Fit, red: bool) -> Figure:
    return Figure([_residual_panel(fit, True, red)])


def data_figure(fit: Fit, workers: Workers, red: bool) -> Figure:
    origin, label = time_axis(fit.data)
    series = _points(fit, fit.data.time - origin, fit.data.velocity - prediction.instrumental(fit))
    if not (fit.model.planets or any(not term.dataset for term in fit.model.terms)):
        return Figure([Panel(label, VELOCITY, series)])
    time = np.union1d(prediction.time_grid(fit, None, None, None, 60_000), fit.data.time)
    series.insert(0, Series(time - origin, prediction.predict(fit, time, workers)[0], colour=6))
    return Figure([Panel(label, VELOCITY, series, below=_residual_panel(fit, False, red))])


def phase_figure(fit: Fit, planets: list[str], red: bool) -> Figure:
    if not planets:
        raise PlanetPackError("there is no planet to fold on; use 'planet add' first")
    panels, label, cleaned = [], "Phase from conjunction", fit.red_component * red
    for planet in planets:
        phase, velocity, smooth, curve = prediction.folded(fit, planet)
        orbit = fit.model.orbit(planet)
        title = (
            f"{planet}: P = {orbit.period:.6g} d, K = {orbit.amplitude:.3g} m/s, "
            f"e = {orbit.eccentricity:.2f}"
        )
        series = [
            Series(smooth, curve),
            *_points(fit, phase, velocity - cleaned, planet == planets[0]),
        ]
        below = Panel(
            label, RESIDUAL, _points(fit, phase, fit.residuals - cleaned, False), levels={"": 0.0}
        )
        panels.append(
            Panel(label, VELOCITY, series, title=title, below=below if len(planets) == 1 else None)
        )
    return Figure(panels)


def period_panel(
    frequency: np.ndarray, power: np.ndarray, label: str, peaks: list[tuple[float, float]]
) -> Panel:
    """Peaks are labelled from the highest down, as long as their labels have room."""
    room, labels = 0.06 * np.ptp(np.log(frequency)), list[tuple[float, float, str]]()
    for period, height in peaks:
        if all(abs(np.log(period / other)) > room for other, _, _ in labels):
            labels.append((period, height, f"{period:.5g} d"))
    line = Series(
        1 / frequency[::-1], power[::-1], "line" if frequency.size > 1 else "points", colour=0
    )
    return Panel(PERIOD, label, [line], labels=labels, log_x=True)


def periodogram_figure(found: Periodogram, label: str) -> Figure:
    panel = period_panel(
        found.frequency, found.power, label, [(x.period, x.power) for x in found.peaks[:5]]
    )
    levels = {fap: found.level(fap) for fap in (0.01, 0.1, 0.001)}
    for fap, level in levels.items():
        if all(
            abs(level - other) > 0.03 * max(np.nanmax(found.power), level)
            for other in panel.levels.values()
        ):
            panel.levels[f"FAP {100 * fap:g}%"] = level
    return Figure([panel])
