"""Velocities folded on each planet's period."""

from planetpack_py.analysis.fitting import prediction
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.errors import PlanetPackError
from planetpack_py.figures.axes import RESIDUAL_LABEL, VELOCITY_LABEL
from planetpack_py.figures.figure import Figure, Panel, Series
from planetpack_py.figures.velocities import instrument_points


def phase_figure(fit: Fit, planets: list[str], red: bool) -> Figure:
    if not planets:
        raise PlanetPackError("there is no planet to fold on; use 'planet add' first")
    panels, label, cleaned = (
        [],
        "Phase from conjunction",
        fit.correlated_part[: fit.data.observed.count] if red else 0.0,
    )
    for planet in planets:
        phase, velocity, smooth, curve = prediction.folded(fit, planet)
        orbit = fit.model.orbit(planet)
        title = (
            f"{planet}: P = {orbit.period:.6g} d, K = {orbit.amplitude:.3g} m/s, "
            f"e = {orbit.eccentricity:.2f}"
        )
        series = [
            Series(smooth, curve),
            *instrument_points(fit, phase, velocity - cleaned, planet == planets[0]),
        ]
        below = Panel(
            label,
            RESIDUAL_LABEL,
            instrument_points(fit, phase, fit.velocity_residuals - cleaned, False),
            levels={"": 0.0},
        )
        panels.append(
            Panel(
                label,
                VELOCITY_LABEL,
                series,
                title=title,
                below=below if len(planets) == 1 else None,
            )
        )
    return Figure(panels)
