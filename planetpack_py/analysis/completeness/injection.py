"""Whether a periodogram would find a planet that is added to the real data.

It is found if the highest peak, with the model and its noise refitted, is at its period and has
the FAP asked for. The linear model's periodograms of all trials are one matrix product. They settle
the clear cases, and the others are refitted at the peaks that could be the highest.

Z~ is the log-likelihood ratio, about delta ln L: see analysis.fitting.fit.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.fitting.local_maximum import CRUDE, maximise
from planetpack_py.analysis.fitting.prediction import orbit_signal
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.false_alarm import FalseAlarm
from planetpack_py.analysis.periods.orbit_sums import OrbitSums
from planetpack_py.analysis.periods.periodogram import OVERSAMPLE
from planetpack_py.analysis.periods.trial_signal import TRIAL, linearised, signal_layout
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.jit.arrays import padded
from planetpack_py.kernels.orbits.kepler import true_anomalies
from planetpack_py.kernels.periods.highest_peaks import keep_highest_peaks
from planetpack_py.model.model import Orbit
from planetpack_py.model.packing.layout import Layout

# A peak is the injected planet's if it is within both of these.
_RECOVERY_FREQUENCY_TOLERANCE = 0.5  # in units of 1/T
_RECOVERY_LOG_PERIOD_TOLERANCE = 0.25  # in ln P
_PEAKS_PER_TRIAL = 5  # the highest of the linear periodogram, which are kept
_CACHED_BLOCK_VALUES = 1_000_000  # in a block of waves or of powers, which then stays in the cache


@dataclass(frozen=True)
class _RefitMargins:
    """How far refitting can take a peak from the linear model's, as docs/validation.md measures."""

    rise: float  # in Z~, above its power with the noise fixed
    fall: float  # the factor by which its power with the noise rescaled can fall
    lead: float  # the factor by which one peak can overtake another


_WHITE_NOISE_MARGINS = _RefitMargins(rise=1.5, fall=1.6, lead=1.2)
_CORRELATED_NOISE_MARGINS = _RefitMargins(rise=2.5, fall=4.0, lead=1.3)


def at_injected_period(frequency: np.ndarray, injected: np.ndarray, span: float) -> np.ndarray:
    """Whether each peak's frequency is close enough to the injected frequency to count as it."""
    same_peak = np.abs(frequency - injected) * span < _RECOVERY_FREQUENCY_TOLERANCE
    same_period = np.abs(np.log(frequency / injected)) < _RECOVERY_LOG_PERIOD_TOLERANCE
    return np.asarray(same_peak & same_period)


@dataclass(frozen=True)
class _LinearPeaks:
    """The peaks of each trial's linear periodogram, with shape (trials, peaks), highest first."""

    frequency: np.ndarray  # cycles a day
    fixed_noise_power: np.ndarray  # Z~ with the noise fixed
    rescaled_power: np.ndarray  # Z~ with the noise's overall scale refitted, if any noise is free


class RecoveryTest:
    """Decides which injected planets a periodogram of this band would find below this FAP."""

    def __init__(self, fit: Fit, band: Band, fap: float, workers: Workers) -> None:
        self.fit = linearised(fit, workers)
        self.band = band
        self.workers = workers
        self.base = LinearBase.of(self.fit)
        self.grid = band.grid(OVERSAMPLE)
        self.level = FalseAlarm.of(fit, band).level(fap)  # the Z~ that a peak must exceed
        self.margins = _CORRELATED_NOISE_MARGINS if fit.noise.correlated else _WHITE_NOISE_MARGINS

    @cached_property
    def _gram_schmidt(self) -> np.ndarray:
        """The coefficients, (3, frequencies), that make each cosine and sine orthonormal.

        They are the cosine's scale, the sine's scale, and the sine's component along the cosine,
        all for waves that are whitened and have the base model projected out.
        """
        zeros = np.zeros(self.grid.size)
        circular_orbits = np.column_stack((self.grid, zeros, zeros))
        cc, cs, ss = OrbitSums(self.base)(circular_orbits, self.workers).T[:3]
        negligible = 1e-9 * self.base.total_weight  # a smaller squared norm is rounding
        sine_along_cosine = cs / np.maximum(cc, negligible)
        squared_norms = np.array([cc, ss - sine_along_cosine * cs])
        scales = (squared_norms > negligible) / np.sqrt(np.maximum(squared_norms, negligible))
        return np.vstack((scales, sine_along_cosine))

    def _waves(self, part: slice) -> np.ndarray:
        """That part of the grid's cosines and then its sines, (2 x frequencies, points).

        They are not whitened, but would be orthonormal after whitening and projection.
        """
        time = padded(self.fit.data.time - self.base.centre)
        frequency = self.grid[part]
        waves = np.empty((2, frequency.size * time.size))
        true_anomalies(np.outer(frequency, time).ravel(), 1.0, 0.0, 0.0, *waves)
        cosine, sine = waves.reshape(2, -1, time.size)[..., : self.fit.data.count]
        cosine_scale, sine_scale, sine_along_cosine = self._gram_schmidt[:, part, None]
        orthogonal_sine = sine - sine_along_cosine * cosine
        return np.vstack((cosine_scale * cosine, sine_scale * orthogonal_sine), dtype=np.float32)

    def _linear_peaks(self, signals: np.ndarray) -> _LinearPeaks:
        """The highest peaks of the data plus each of the signals, (trials, points) in m/s."""
        base = self.base
        trials = len(signals)
        residuals = base.residuals + base.unexplained(signals)
        # Applying the transposed whitening here saves whitening every wave.
        weighted = base.noise.whiten_transposed(residuals) * base.data.is_velocity
        weighted = weighted.T.astype(np.float32)
        highest = np.zeros((_PEAKS_PER_TRIAL, trials), np.float32)
        indices = np.zeros((_PEAKS_PER_TRIAL, trials), np.int64)
        last_powers = np.zeros((2, trials), np.float32)
        block = max(1, _CACHED_BLOCK_VALUES // (2 * max(trials, base.data.count)))
        for start in range(0, self.grid.size, block):
            self.workers.pulse()
            overlaps = self._waves(slice(start, start + block)) @ weighted
            keep_highest_peaks(overlaps, start, last_powers, highest, indices)
        # One more frequency of no power lets the band's end be a maximum.
        beyond_end = np.zeros((2, trials), np.float32)
        keep_highest_peaks(beyond_end, self.grid.size, last_powers, highest, indices)

        chi2_removed = highest.T.astype(float)
        fixed_noise_power = chi2_removed / 2
        if self.fit.layout.free.size > self.fit.dof:
            chi2 = np.einsum("ij,ij->i", residuals, residuals)[:, None]
            rescaled_power = base.power(chi2_removed / chi2)
        else:
            rescaled_power = fixed_noise_power
        return _LinearPeaks(self.grid[indices.T], fixed_noise_power, rescaled_power)

    @cached_property
    def _trial_layout(self) -> Layout:
        """The layout of the model with one more planet, on a circular orbit."""
        placeholder = Orbit(1.0, 0.0, 0.0, 0.0, 0.0, self.fit.model.epoch)
        layout = signal_layout(self.fit, placeholder, self.band)
        orbit = layout.slots.orbit(TRIAL)
        free = np.setdiff1d(layout.free, (orbit.longitude, orbit.eccentricity))
        layout.problem = layout.problem._replace(free=free)
        return layout

    @cached_property
    def _linear_slots(self) -> np.ndarray:
        """That layout's free linear terms, and its planet's K cos(omega) and K sin(omega)."""
        layout = self._trial_layout
        orbit = layout.slots.orbit(TRIAL)
        return np.append(layout.free_in(layout.slots.linear), (orbit.amplitude, orbit.omega))

    def _recovered_by_refits(
        self, signal: np.ndarray, injected: np.ndarray, peak_frequencies: np.ndarray
    ) -> bool:
        """Whether one signal, of the `injected` frequency, is recovered by refits at these peaks.

        The first of the peaks is the planet's, and the others compete with it.
        """
        fit = self.fit
        layout = self._trial_layout
        mean_motion = layout.slots.orbit(TRIAL).mean_motion
        velocity = fit.layout.points.pack(fit.data.values + signal)
        slack = CRUDE if fit.layout.costly_noise else 10 * CRUDE
        null_problem = fit.layout.problem._replace(values=velocity)
        null = maximise(fit.layout, self.workers, null_problem, fit.theta, slack=slack)
        problem = layout.problem._replace(values=velocity)
        offsets = np.array([-1, 1]) * _RECOVERY_FREQUENCY_TOLERANCE / self.band.span
        best_frequency = 0.0
        best_power = -math.inf
        for frequency in peak_frequencies.tolist():
            theta = layout.theta.copy()
            theta[mean_motion] = 2 * np.pi * frequency
            ends = (frequency + offsets).clip(self.band.low, self.band.high)
            problem.limits[:2, mean_motion] = 2 * np.pi * ends
            linear_problem = problem._replace(free=self._linear_slots)
            theta = maximise(layout, self.workers, linear_problem, theta, 3, slack).theta
            maximum = maximise(layout, self.workers, problem, theta, slack=slack)
            loglik = maximum.loglik + max(maximum.remaining, 0)
            power = fit.ratio((null.loglik, fit.dof), (loglik, layout.dof))
            if power > best_power:
                best_power = power
                best_frequency = maximum.theta[mean_motion] / (2 * np.pi)
            if best_power < self.level and frequency == peak_frequencies[0]:
                return False
        return best_power > self.level and bool(
            at_injected_period(np.array(best_frequency), injected, self.band.span)
        )

    def recovered(self, orbits: list[Orbit]) -> np.ndarray:
        """Return whether each orbit would be found, if it alone were added to the data."""
        margins = self.margins
        span = self.band.span
        signals = np.array([orbit_signal(orbit, self.fit.data) for orbit in orbits])
        injected = np.array([1 / orbit.period for orbit in orbits])
        peaks = self._linear_peaks(signals)
        # The tolerance is wider here, since a peak moves a little when it is refitted.
        separation = np.abs(peaks.frequency - injected[:, None]) * span
        is_planet = separation < 1.5 * _RECOVERY_FREQUENCY_TOLERANCE
        fixed_noise_power = (peaks.fixed_noise_power * is_planet).max(1)
        power = (peaks.rescaled_power * is_planet).max(1)
        competing_power = (peaks.rescaled_power * ~is_planet).max(1)

        # These are the trials whose outcome no refit could change.
        missed = fixed_noise_power < self.level - margins.rise
        missed |= competing_power > margins.lead * power
        recovered = power > margins.fall * self.level
        recovered &= power > margins.lead * competing_power
        recovered &= at_injected_period(peaks.frequency[:, 0], injected, 2 * span)
        recovered &= injected * span > 2  # the data cover over two orbits

        for trial in np.flatnonzero(~(missed | recovered)).tolist():
            contending = peaks.rescaled_power[trial] * margins.lead > power[trial]
            if self.fit.noise.correlated and power[trial] < margins.fall * self.level:
                least = max(self.level - margins.rise, fixed_noise_power[trial] / 2)
                contending |= peaks.fixed_noise_power[trial] > least
            planet_first = np.argsort(~is_planet[trial], kind="stable")
            frequencies = peaks.frequency[trial, planet_first][contending[planet_first]]
            recovered[trial] = self._recovered_by_refits(
                signals[trial], injected[trial], frequencies
            )
        return np.asarray(recovered & ~missed)
