"""Keplerian power over eccentricity and period or phase: Zechmeister & Kuerster 2009, section 5."""

import numpy as np

from planetpack_py.analysis.fitting.covariance import Noise
from planetpack_py.analysis.fitting.diagnostics import require_variation
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.orbit_sums import NodeSums
from planetpack_py.analysis.periods.screening import (
    new_screen,
    phase_counts,
    screened_gains,
    sharpness,
)
from planetpack_py.execution import cost
from planetpack_py.execution.workers import Workers


def _node_sums(fit: Fit) -> NodeSums:
    require_variation(fit, 7)
    data = fit.data.velocities
    return NodeSums(
        LinearBase(
            data, Noise.white(data.error**2), np.ones((1, data.count)), fit.velocity_residuals
        )
    )


def map_over_passage(
    fit: Fit, period: float, e: np.ndarray, phases: int
) -> tuple[np.ndarray, np.ndarray]:
    """Times of periastron over one period, and p (e, times): the paper's Fig. 4."""
    sums, turns = _node_sums(fit), np.linspace(-0.5, 0.5, phases)
    nodes = np.stack(np.broadcast_arrays(1 / period, e[:, None], -turns), axis=-1)
    return sums.base.centre + turns * period, sums.share(nodes.reshape(-1, 3)).reshape(
        e.size, phases
    )


def map_over_period(
    fit: Fit, band: Band, e: np.ndarray, cells: int, workers: Workers
) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies even in their logarithm, and the screen's highest p (cells, e) around each."""
    base, phases, density = _node_sums(fit).base, phase_counts(e, 2), 4 * sharpness(e)
    nodes = band.width * band.span * float(density @ phases)
    cost.require_finishable(
        cost.screen_seconds(nodes, fit.data.count), "that map", "lower emax= or raise pmin="
    )
    screen, power = new_screen(base, e, phases), np.empty((cells, e.size))
    walls = np.geomspace(band.low, band.high, cells + 1)
    centres = np.sqrt(walls[1:] * walls[:-1])
    for layer in range(e.size):
        workers.progress("power map", float(density[:layer] @ phases[:layer] / (density @ phases)))
        rows = np.union1d(centres, band.grid(density[layer], "emax="))
        gains = screened_gains(screen, layer, rows, workers.quiet())
        power[:, layer] = np.maximum.reduceat(gains, np.searchsorted(rows, walls[:-1]))
    return centres, power.clip(0, 1)
