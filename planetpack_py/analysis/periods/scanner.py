"""The whole model refitted beside a sinusoid at given frequencies, and its linear approximation."""

from dataclasses import replace
from functools import partial

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.fitting.local_maximum import ROUGH, Maximum, maximise
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.orbit_sums import NodeSums
from planetpack_py.analysis.periods.peaks import contending_tops, distinct, refine_maxima
from planetpack_py.analysis.periods.screening import sharpness
from planetpack_py.analysis.periods.trial_signal import (
    TRIAL,
    signal_layout,
    start_without_signal,
    with_noise_held,
    with_sinusoids,
)
from planetpack_py.execution import cost
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.fitting import marquardt
from planetpack_py.kernels.jit.arrays import padded
from planetpack_py.kernels.periods.linear_start import LinearStart
from planetpack_py.kernels.periods.periodogram import scan_share
from planetpack_py.kernels.rounding import TINY
from planetpack_py.model.model import Orbit
from planetpack_py.model.packing.layout import Layout
from planetpack_py.model.parameters import kinds

# Rises in ln L~ not worth a step: for a listed peak, and for the table. The rise still promised is
# added to each value, which leaves an error far below these.
PEAK_TOLERANCE, TABLE_TOLERANCE = 1e-9, 1e-3
_BUDGET = 100
_FIRST_SLICE = 1e-3  # seconds


_EMPTY = np.zeros((0, 0))
_NO_START = LinearStart(_EMPTY, _EMPTY, _EMPTY, _EMPTY, 0.0, 0.0, False)
_STRAIGHT = 0.5  # with a weaker orbit in the model, a linear step may lead to another maximum
_BEND = 3.0  # over K in errors: an orbit's curvature beyond the Fisher matrix, which noise sets


def _bend(fit: Fit) -> float:
    sizes = fit.estimate(map(kinds.AMPLITUDE.of, fit.model.planets)).values()
    shapes = np.array([fit.model.orbit(x).eccentricity for x in fit.model.planets])
    weakness = np.array([x.error / max(x.value, TINY) for x in sizes]) * sharpness(shapes)
    # A weak orbit whose K is fixed has no error to judge it by.
    return 1.0 if any(x.fixed for x in sizes) else _BEND * float(weakness.max(initial=0.0))


def _linear_start(fit: Fit, layout: Layout, top: Maximum) -> LinearStart:
    """`top` is the fit without a signal, in the layout that has one."""
    data, noise, gamma = fit.data, top.work.noise, layout.gamma
    weight, white = noise.weight[: data.count], noise.white[data.index]
    change = (white[:, 2] * data.error**2 + white[:, 3]) * weight
    information, largest = (
        np.bincount(data.index, change**2) / 2,
        np.maximum.reduceat(change, data.starts[:-1]),
    )
    own = np.isin(layout.slots.white, layout.free)
    own &= [name not in layout.shared_jitters for name in data.names]
    useful = np.abs(fit.curve_root).max(1, initial=0.0) > 0
    moves = np.insert(
        fit.covariance_root.T[useful], [fit.layout.slots.linear.stop] * 2, 0.0, axis=1
    )
    # The fit's directions are orthonormal under its own weights, which the new gamma has moved.
    directions = fit.curve_root[useful]
    straighten = np.linalg.inv(np.linalg.cholesky(directions * weight @ directions.T))
    directions, moves = straighten @ directions, straighten @ moves
    residual = noise.residual[: data.count]
    residual = residual - directions @ (weight * residual) @ directions
    plain = not (
        layout.shared_jitters
        or layout.prior_terms
        or layout.problem.constraints.size
        or "regularized" in fit.model.noise.values()
    )
    return LinearStart(
        padded(np.array([weight, residual, change * weight / (2 * gamma)])),
        padded(directions),
        np.ascontiguousarray(moves),
        np.column_stack((own / np.maximum(information, TINY), largest)),
        top.loglik,
        _bend(fit),
        plain and fit.at_top and not fit.bounded,
    )


class Scanner:
    def __init__(self, fit: Fit, harmonics: int, workers: Workers) -> None:
        self.fit, self.harmonics, self.workers = fit, harmonics, workers
        self.layout = Layout(fit.data, with_sinusoids(fit, 1.0, harmonics))
        self.layout.require_freedom()
        last = self.layout.slots.linear.stop
        guided = harmonics == 1 and not fit.noise.correlated and _bend(fit) < _STRAIGHT
        signal = range(last - 2 * harmonics, last)
        self.theta = start_without_signal(self.layout, signal, workers, 1.0 if guided else ROUGH)
        self._start = _NO_START
        if guided:
            here = maximise(self.layout, workers, theta=self.theta, budget=1)
            self._start = _linear_start(fit, self.layout, here)

    def rows(
        self,
        frequency: np.ndarray,
        tolerance: float = PEAK_TOLERANCE,
        label: str = "",
        held: bool = False,
    ) -> np.ndarray:
        """For each frequency: Z~, the fit's status, and the harmonics' amplitudes."""
        out = np.empty((frequency.size, 2 + 2 * self.harmonics))
        problem = with_noise_held(self.layout) if held else self.layout.problem
        first = 1 + int(_FIRST_SLICE / cost.fit_seconds(self.layout, cost.NEARBY))
        for part in self.workers.slices(label, frequency.size, first):
            self.workers.launch(
                scan_share,
                problem,
                self.theta,
                _NO_START if held else self._start,
                frequency[part],
                tolerance,
                out[part],
            )
        out[:, 0] = self.fit.gain(out[:, 0], self.layout.dof)
        return out

    def peaks(
        self, band: Band, grid: np.ndarray, height: np.ndarray, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The frequencies and the rows of the highest maxima, found off the grid."""
        if self.harmonics > 1 or grid.size < 3:
            frequency = refine_maxima(lambda f: self.rows(f)[:, 0], grid, height, band, count)
            return frequency, self.rows(frequency)
        frequency = contending_tops(grid, height, band, count)
        return self.freed(band, frequency, self.rows(frequency, TABLE_TOLERANCE), count, 1.0)

    def freed(
        self, band: Band, frequency: np.ndarray, rows: np.ndarray, count: int, slack: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The highest of these sinusoids, once each is refitted in full as a circular orbit."""
        fit = self.fit
        layout = signal_layout(
            fit, Orbit(1.0, 0.0, 0.0, 0.0, 0.0, fit.model.epoch), replace(band, emax=None)
        )
        n, cosine, phase, e, sine = layout.slots.orbit(TRIAL)
        free = np.setdiff1d(layout.free, (phase, e))

        def refit(f: float, row: np.ndarray, workers: Workers) -> list[float]:
            theta, limits = layout.theta.copy(), layout.limits.copy()
            theta[[n, cosine, sine]] = 2 * np.pi * f, row[2], -row[3]
            limits[:2, n] = (
                2 * np.pi * np.clip(f + np.array([-0.5, 0.5]) / band.span, band.low, band.high)
            )
            problem = layout.problem._replace(free=free, limits=limits)
            top = maximise(layout, workers, problem, theta, _BUDGET, slack)
            power = fit.gain(top.loglik, layout.dof)
            if not power > row[0] - TABLE_TOLERANCE:
                return [f, *row]
            return [top.theta[n] / (2 * np.pi), power, row[1], top.theta[cosine], -top.theta[sine]]

        tasks = [partial(refit, *x) for x in zip(frequency.tolist(), rows, strict=True)]
        found = np.reshape(self.workers.together(tasks), (-1, 5))
        found[:, 0] = found[:, 0].clip(band.low, band.high)
        best = distinct(found[:, 0], np.argsort(-found[:, 1], kind="stable"), band.span, count)
        return found[best, 0], found[best, 1:]


def linear_rows(fit: Fit, base: LinearBase, grid: np.ndarray, workers: Workers) -> np.ndarray:
    """As the scanner's, for a sinusoid beside the linearised model, but with K for amplitudes."""
    sums = NodeSums(base)
    share, cosine, sine = sums.sinusoids(grid, workers)
    power = base.power(share) if fit.layout.free.size > fit.dof else share * sums.misfit / 2
    return np.column_stack((power, np.full(grid.size, marquardt.CONVERGED), cosine, sine))
