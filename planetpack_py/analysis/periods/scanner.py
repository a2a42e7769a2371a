"""The whole model refitted jointly with a sinusoid at each frequency, and a linear approximation.

ln L~ is the modified log-likelihood, and Z~ its ratio statistic: see analysis.fitting.fit.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.fitting.local_maximum import ROUGH, Maximum, maximise
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.orbit_sums import OrbitSums
from planetpack_py.analysis.periods.peaks import candidate_maxima, distinct_peaks, refine_maxima
from planetpack_py.analysis.periods.screening import sharpness
from planetpack_py.analysis.periods.trial_signal import (
    TRIAL,
    signal_layout,
    start_without_signal,
    with_noise_fixed,
    with_sinusoids,
)
from planetpack_py.execution import cost
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.fitting import marquardt
from planetpack_py.kernels.jit.arrays import padded
from planetpack_py.kernels.periods.linear_start import LinearStart
from planetpack_py.kernels.periods.periodogram import SINUSOID_BUDGET, scan_frequencies
from planetpack_py.kernels.rounding import TINY
from planetpack_py.model.model import Orbit
from planetpack_py.model.packing.layout import Layout
from planetpack_py.model.parameters import kinds

# Rises in ln L~ not worth a step. The rise still promised is added to each value, which leaves an
# error far below these.
PEAK_TOLERANCE = 1e-9  # for a listed peak
TABLE_TOLERANCE = 1e-3  # for the table
_FIRST_SLICE = 1e-3  # seconds
_MOST_NONLINEARITY = 0.5  # with a weaker orbit in the model, a linear step may find another maximum
_ORBIT_NONLINEARITY = 3.0  # over K in errors: the curvature beyond the Fisher matrix, set by noise

_EMPTY = np.zeros((0, 0))
_NO_START = LinearStart(_EMPTY, _EMPTY, _EMPTY, _EMPTY, loglik=0.0, nonlinearity=0.0, trusted=False)


def _nonlinearity(fit: Fit) -> float:
    """Roughly how far the likelihood's curvature differs from the Fisher matrix, relatively.

    The weakest and most eccentric orbit sets it.
    """
    amplitudes = fit.estimate(map(kinds.AMPLITUDE.of, fit.model.planets)).values()
    if any(x.fixed for x in amplitudes):
        return 1.0  # a weak orbit whose K is fixed has no error to judge it by
    eccentricities = np.array([fit.model.orbit(x).eccentricity for x in fit.model.planets])
    relative_errors = np.array([x.error / max(x.value, TINY) for x in amplitudes])
    weakness = relative_errors * sharpness(eccentricities)
    return _ORBIT_NONLINEARITY * float(weakness.max(initial=0.0))


def _linear_start(fit: Fit, layout: Layout, no_signal: Maximum) -> LinearStart:
    """Linearise the model about `no_signal`, its fit in the layout that has room for a sinusoid."""
    data = fit.data
    noise = no_signal.work.noise
    weight = noise.weight[: data.count]
    white = noise.white[data.index]
    # Each point's relative change of variance, for a unit change of its dataset's noise parameter.
    change = (white[:, 2] * data.error**2 + white[:, 3]) * weight
    information = np.bincount(data.index, change**2) / 2
    largest_change = np.maximum.reduceat(change, data.starts[:-1])
    noise_is_free = np.isin(layout.slots.white, layout.free)
    noise_is_free &= [name not in layout.shared_jitters for name in data.names]

    moves_curve = np.abs(fit.curve_root).max(1, initial=0.0) > 0
    sinusoid_slots = [fit.layout.slots.linear.stop] * 2
    moves = np.insert(fit.covariance_root.T[moves_curve], sinusoid_slots, 0.0, axis=1)
    # The fit's directions are orthonormal under its own weights, which the new gamma has moved.
    directions = fit.curve_root[moves_curve]
    orthonormalise = np.linalg.inv(np.linalg.cholesky(directions * weight @ directions.T))
    directions = orthonormalise @ directions
    moves = orthonormalise @ moves
    residual = noise.residual[: data.count]
    residual = residual - directions @ (weight * residual) @ directions
    plain = not (
        layout.shared_jitters
        or layout.prior_terms
        or layout.problem.constraints.size
        or "regularized" in fit.model.noise.values()
    )
    return LinearStart(
        points=padded(np.array([weight, residual, change * weight / (2 * layout.gamma)])),
        directions=padded(directions),
        moves=np.ascontiguousarray(moves),
        noises=np.column_stack((noise_is_free / np.maximum(information, TINY), largest_change)),
        loglik=no_signal.loglik,
        nonlinearity=_nonlinearity(fit),
        trusted=plain and fit.at_maximum and not fit.bounded,
    )


class Scanner:
    """The likelihood-ratio periodogram of one fit, at any frequencies: Baluev 2013, section 4."""

    def __init__(self, fit: Fit, harmonics: int, workers: Workers) -> None:
        self.fit = fit
        self.harmonics = harmonics
        self.workers = workers
        self.layout = Layout(fit.data, with_sinusoids(fit, 1.0, harmonics))
        self.layout.require_freedom()
        last = self.layout.slots.linear.stop
        predictable = (
            harmonics == 1 and not fit.noise.correlated and _nonlinearity(fit) < _MOST_NONLINEARITY
        )
        predictable &= not fit.model.student  # its weights move with the signal
        signal = range(last - 2 * harmonics, last)
        self.theta = start_without_signal(
            self.layout, signal, workers, 1.0 if predictable else ROUGH
        )
        self._start = _NO_START
        if predictable:
            no_signal = maximise(self.layout, workers, theta=self.theta, budget=1)
            self._start = _linear_start(fit, self.layout, no_signal)

    def rows(
        self,
        frequency: np.ndarray,
        tolerance: float = PEAK_TOLERANCE,
        label: str = "",
        noise_fixed: bool = False,
    ) -> np.ndarray:
        """Refit the model jointly with a signal at each frequency, in cycles a day.

        A row has Z~, the fit's status, and each harmonic's cosine and sine amplitudes in m/s. With
        `held`, the noise stays fixed.
        """
        out = np.empty((frequency.size, 2 + 2 * self.harmonics))
        problem = with_noise_fixed(self.layout) if noise_fixed else self.layout.problem
        first = 1 + int(_FIRST_SLICE / cost.fit_seconds(self.layout, cost.NEARBY))
        for part in self.workers.slices(label, frequency.size, first):
            self.workers.launch(
                scan_frequencies,
                len(out[part]),
                problem,
                self.theta,
                _NO_START if noise_fixed else self._start,
                frequency[part],
                tolerance,
                out[part],
            )
        out[:, 0] = self.fit.gain(out[:, 0], self.layout.dof)
        return out

    def peaks(
        self, band: Band, grid: np.ndarray, height: np.ndarray, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The frequencies and the rows of the `count` highest peaks, refined off the grid.

        `height` is Z~ at the grid's frequencies.
        """
        if self.harmonics > 1 or grid.size < 3:
            frequency = refine_maxima(lambda f: self.rows(f)[:, 0], grid, height, band, count)
            return frequency, self.rows(frequency)
        frequency = candidate_maxima(grid, height, band, count)
        return self.with_free_frequency(
            band, frequency, self.rows(frequency, TABLE_TOLERANCE), count, 1.0
        )

    def with_free_frequency(
        self, band: Band, frequency: np.ndarray, rows: np.ndarray, count: int, slack: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Refit each sinusoid with its frequency free, and return the `count` highest.

        The result is the frequencies and their rows. `slack` multiplies the fits' tolerance.
        """
        fit = self.fit
        blank = Orbit(1.0, 0.0, 0.0, 0.0, 0.0, fit.model.epoch)
        layout = signal_layout(fit, blank, replace(band, emax=None))
        n, cosine, phase, e, sine = layout.slots.orbit(TRIAL)
        free = np.setdiff1d(layout.free, (phase, e))

        def refit(f: float, row: np.ndarray, workers: Workers) -> list[float]:
            theta = layout.theta.copy()
            limits = layout.limits.copy()
            theta[[n, cosine, sine]] = 2 * np.pi * f, row[2], -row[3]
            ends = np.clip(f + np.array([-0.5, 0.5]) / band.span, band.low, band.high)
            limits[:2, n] = 2 * np.pi * ends
            problem = layout.problem._replace(free=free, limits=limits)
            maximum = maximise(layout, workers, problem, theta, SINUSOID_BUDGET, slack)
            power = fit.gain(maximum.loglik, layout.dof)
            if not power > row[0] - TABLE_TOLERANCE:
                return [f, *row]
            theta = maximum.theta
            return [theta[n] / (2 * np.pi), power, row[1], theta[cosine], -theta[sine]]

        tasks = [partial(refit, *x) for x in zip(frequency.tolist(), rows, strict=True)]
        refits = np.reshape(self.workers.together(tasks), (-1, 5))
        refits[:, 0] = refits[:, 0].clip(band.low, band.high)
        best = distinct_peaks(
            refits[:, 0], np.argsort(-refits[:, 1], kind="stable"), band.span, count
        )
        return refits[best, 0], refits[best, 1:]


def linear_rows(fit: Fit, base: LinearBase, grid: np.ndarray, workers: Workers) -> np.ndarray:
    """Like `Scanner.rows`, for a sinusoid fitted jointly with the linearised model.

    Its amplitudes are of a cosine and a sine about mid-span, and not about the epoch.
    """
    sums = OrbitSums(base)
    share, cosine, sine = sums.sinusoids(grid, workers)
    power = base.power(share) if fit.noise_is_fitted else share * sums.misfit / 2
    return np.column_stack((power, np.full(grid.size, marquardt.CONVERGED), cosine, sine))
