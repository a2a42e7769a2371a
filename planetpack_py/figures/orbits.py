"""The orbits from above."""

import numpy as np

from planetpack_py.analysis.dynamics.outlines import orbit_outlines
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.errors import PlanetPackError
from planetpack_py.figures.figure import Figure, Panel, Series


def orbits_figure(fit: Fit) -> Figure:
    if not fit.model.planets:
        raise PlanetPackError("there is no orbit to draw; use 'planet add' first")
    series = [Series(np.zeros(1), np.zeros(1), "star", "star")]
    for colour, (planet, (path, now)) in enumerate(orbit_outlines(fit).items()):
        series.append(Series(path.real, path.imag, colour=colour))
        series.append(
            Series(np.array([now.real]), np.array([now.imag]), "points", planet, colour=colour)
        )
    labels = "Along the line of nodes (au)", "Away from the observer (au)"
    return Figure([Panel(*labels, series, title=f"At {fit.model.epoch:.10g}", equal=True)])
