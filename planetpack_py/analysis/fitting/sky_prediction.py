"""Where an orbit puts the photocentre on the sky, at any times."""

import math

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.prediction import anomalies
from planetpack_py.kernels.orbits.quantities import AU_PER_DAY, JUPITERS_PER_SUN
from planetpack_py.model.data.datasets import ASTROMETRY, Data
from planetpack_py.model.model import Orbit
from planetpack_py.model.observables.sky_motion import EAST, NORTH
from planetpack_py.model.parameters import kinds


def star_axis(orbit: Orbit) -> float:
    """The semi-major axis of the star's own orbit in au, for an orbit whose plane is known."""
    assert orbit.plane
    speed = orbit.amplitude * math.sqrt(1 - orbit.eccentricity**2) / AU_PER_DAY
    return speed * orbit.period / (2 * math.pi * math.sin(math.radians(orbit.plane[0])))


def sky_offsets(orbit: Orbit, a0: float, time: np.ndarray) -> np.ndarray:
    """(2, times) the offsets to the east and to the north of the barycentre, in the unit of a0."""
    assert orbit.plane
    inclination, node = map(math.radians, orbit.plane)
    cosine, sine = anomalies(orbit, time)
    e = orbit.eccentricity
    # From the ascending node, in the orbit's own plane.
    place = (cosine + 1j * sine) * np.exp(1j * math.radians(orbit.omega))
    place *= a0 * (1 - e * e) / (1 + e * cosine)
    on_sky = (place.real + 1j * place.imag * math.cos(inclination)) * np.exp(1j * node)
    return np.array([on_sky.imag, on_sky.real])


def planet_offsets(fit: Fit, planet: str, time: np.ndarray) -> np.ndarray:
    """(2, times) the `sky_offsets` of the photocentre that a fitted planet makes, in mas."""
    model = fit.model
    a0 = fit.layout.value(kinds.PHOTOCENTRE.of(planet))
    flux_ratio = model.values[kinds.FLUX_RATIO.of(planet)]
    if flux_ratio and model.star_mass:
        mass_ratio = fit.layout.value(kinds.MASS.of(planet)) / JUPITERS_PER_SUN / model.star_mass
        a0 = math.copysign(a0, mass_ratio - flux_ratio)  # or it is on the companion's side
    return sky_offsets(model.orbit_on_sky(planet), a0, time)


def position_signal(orbit: Orbit, parallax: float, data: Data) -> np.ndarray:
    """(N,) what a dark companion adds to the along-scan positions in mas, and zeros elsewhere."""
    positions = data.of_kinds(ASTROMETRY)
    east, north = sky_offsets(orbit, parallax * star_axis(orbit), positions.time)
    signal = np.zeros(data.count)
    signal[data.is_of(ASTROMETRY)] = east * positions.column(EAST) + north * positions.column(NORTH)
    return signal
