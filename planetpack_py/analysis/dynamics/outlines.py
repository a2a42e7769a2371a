"""The planets' ellipses, for drawing."""

import math

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.prediction import anomalies
from planetpack_py.model.parameters import kinds


def orbit_outlines(fit: Fit) -> dict[str, tuple[np.ndarray, complex]]:
    """Each planet's ellipse in its own plane, as x + iy with y away from us, and where it is."""
    outlines = {}
    for planet in fit.model.planets:
        orbit = fit.model.orbit(planet)
        e, (cosine, sine) = orbit.eccentricity, anomalies(orbit, np.array([orbit.epoch]))
        anomaly, root = np.linspace(0, 2 * np.pi, 721), math.sqrt(1 - e * e)
        turn = -fit.layout.value(kinds.AXIS.of(planet)) * np.exp(1j * math.radians(orbit.omega))
        now = (1 - e * e) / (1 + e * cosine[0]) * complex(cosine[0], sine[0])
        outlines[planet] = (np.cos(anomaly) - e + 1j * root * np.sin(anomaly)) * turn, now * turn
    return outlines
