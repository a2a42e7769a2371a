"""Whether a periodogram would find a dark companion that is added to positions and velocities."""

import math

import numpy as np

from planetpack_py.analysis.completeness.injection import at_injected_period
from planetpack_py.analysis.fitting.fit import Fit, local_fit
from planetpack_py.analysis.fitting.prediction import orbit_signal
from planetpack_py.analysis.fitting.sky_prediction import position_signal
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.periodogram import OVERSAMPLE, highest_peaks
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.orbits.quantities import AU_PER_DAY
from planetpack_py.model.data.datasets import ASTROMETRY
from planetpack_py.model.model import Orbit
from planetpack_py.model.observables.observable import STAR
from planetpack_py.model.parameters import kinds


def _parallax(fit: Fit) -> float:
    name = kinds.PARALLAX.of(STAR)
    parallax = fit.model.values[name]
    if parallax <= 0:
        raise PlanetPackError(
            f"{name} is not positive, so an orbit has no size on the sky; 'fix' it at a true value"
        )
    return parallax


def position_weight(fit: Fit, period: float) -> float:
    """The weight of the positions for an edge-on orbit of this period, as if they were velocities.

    It is in (m/s)^-2, and the period is in days. A scan sees half of such an orbit's power.
    """
    size = _parallax(fit) * period / (2 * math.pi * AU_PER_DAY)  # a0 for each m/s of K
    return float(fit.noise.weight[fit.data.is_of(ASTROMETRY)].sum()) * size**2 / 2


def recovered_on_the_sky(
    fit: Fit, orbits: list[Orbit], band: Band, fap: float, workers: Workers
) -> np.ndarray:
    """Whether each orbit, added to the data, gives the highest peak and one below this FAP."""
    data = fit.data
    parallax = _parallax(fit)
    found = np.zeros(len(orbits), bool)
    for index, orbit in enumerate(orbits):
        signal = orbit_signal(orbit, data) + position_signal(orbit, parallax, data)
        base = local_fit(data.with_values(data.values + signal), fit.model, workers)
        (peak,) = highest_peaks(base, band, workers.quiet(), OVERSAMPLE, 1)
        frequencies = np.array(1 / peak.period), np.array(1 / orbit.period)
        found[index] = peak.fap < fap and at_injected_period(*frequencies, band.span)
    return found
