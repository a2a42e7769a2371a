"""Keplerian power over eccentricity and period or phase: Zechmeister & Kuerster 2009, section 5."""

import numpy as np

from planetpack_py.analysis.fitting.covariance import Noise
from planetpack_py.analysis.fitting.diagnostics import require_variation
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.orbit_sums import OrbitSums
from planetpack_py.analysis.periods.screening import (
    new_screen,
    phase_counts,
    screened_gains,
    sharpness,
)
from planetpack_py.execution import cost
from planetpack_py.execution.workers import Workers


def _residuals_with_floating_mean(fit: Fit) -> LinearBase:
    """The fit's velocity residuals, weighted by the quoted errors, with one free offset."""
    require_variation(fit, 7)
    data = fit.data.velocities
    offset = np.ones((1, data.count))
    return LinearBase(data, Noise.white(data.error**2), offset, fit.velocity_residuals)


def map_over_passage(
    fit: Fit, period: float, e: np.ndarray, phases: int
) -> tuple[np.ndarray, np.ndarray]:
    """Map the residuals' power over eccentricity and time of periastron, as in the paper's Fig. 4.

    Returns `phases` times in days, which cover one period about the middle of the data, and the
    power p with shape (eccentricities, times).
    """
    base = _residuals_with_floating_mean(fit)
    turns = np.linspace(-0.5, 0.5, phases)
    trial_orbits = np.stack(np.broadcast_arrays(1 / period, e[:, None], -turns), axis=-1)
    power = OrbitSums(base).share(trial_orbits.reshape(-1, 3))
    return base.centre + turns * period, power.reshape(e.size, phases)


def map_over_period(
    fit: Fit, band: Band, e: np.ndarray, cells: int, workers: Workers
) -> tuple[np.ndarray, np.ndarray]:
    """Map the residuals' power over frequency and eccentricity, maximised over a grid of phases.

    The band is cut into cells that are even in the logarithm. Returns their central frequencies,
    and the highest power p inside each cell with shape (cells, eccentricities).
    """
    base = _residuals_with_floating_mean(fit)
    phases = phase_counts(e, 2)
    oversample = 4 * sharpness(e)
    orbit_count = band.width * band.span * float(oversample @ phases)
    cost.require_finishable(
        cost.screen_seconds(orbit_count, fit.data.count), "that map", "lower emax= or raise pmin="
    )
    screen = new_screen(base, e, phases)
    edges = np.geomspace(band.low, band.high, cells + 1)
    centres = np.sqrt(edges[1:] * edges[:-1])
    power = np.empty((cells, e.size))
    for layer in range(e.size):
        done = oversample[:layer] @ phases[:layer] / (oversample @ phases)
        workers.progress("power map", float(done))
        frequency = np.union1d(centres, band.grid(oversample[layer], "emax="))
        gains = screened_gains(screen, layer, frequency, workers.quiet())
        power[:, layer] = np.maximum.reduceat(gains, np.searchsorted(frequency, edges[:-1]))
    return centres, power.clip(0, 1)
