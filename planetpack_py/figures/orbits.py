"""The figure of the orbits, seen from above."""

import numpy as np

from planetpack_py.analysis.dynamics.outlines import orbit_outlines
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.errors import PlanetPackError
from planetpack_py.figures.figure import Figure, Panel, Series


def orbits_figure(fit: Fit) -> Figure:
    """Return each planet's orbit in its own plane, in au, with its position at the epoch."""
    if not fit.model.planets:
        raise PlanetPackError("there is no orbit to draw; use 'planet add' first")
    series = [Series(np.zeros(1), np.zeros(1), "star", "star")]
    for colour, (planet, (ellipse, position)) in enumerate(orbit_outlines(fit).items()):
        point = np.array([position])
        series.append(Series(ellipse.real, ellipse.imag, colour=colour))
        series.append(Series(point.real, point.imag, "points", planet, colour=colour))
    panel = Panel(
        "Along the line of nodes (au)",
        "Away from the observer (au)",
        series,
        title=f"At {fit.model.epoch:.10g}",
        equal=True,
    )
    return Figure([panel])
