"""The planets' ellipses, for drawing."""

import math

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.prediction import anomalies
from planetpack_py.model.parameters import kinds


def orbit_outlines(fit: Fit) -> dict[str, tuple[np.ndarray, complex]]:
    """Each planet's ellipse, and its position at the epoch, in the plane of its own orbit.

    Points are x + iy in au, with y away from the observer.
    """
    outlines = {}
    for planet in fit.model.planets:
        orbit = fit.model.orbit(planet)
        e = orbit.eccentricity
        axis = fit.layout.value(kinds.AXIS.of(planet))
        # omega is the star's, so the planet's periastron is on the other side.
        scale_and_turn = -axis * np.exp(1j * math.radians(orbit.omega))
        anomaly = np.linspace(0, 2 * np.pi, 721)  # the eccentric one
        ellipse = np.cos(anomaly) - e + 1j * math.sqrt(1 - e * e) * np.sin(anomaly)
        cosine, sine = anomalies(orbit, np.array([orbit.epoch]))
        position = (1 - e * e) / (1 + e * cosine[0]) * complex(cosine[0], sine[0])
        outlines[planet] = ellipse * scale_and_turn, position * scale_and_turn
    return outlines
