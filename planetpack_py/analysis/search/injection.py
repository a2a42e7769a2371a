"""Whether a periodogram would find a planet that is added to the real data.

It is found if the highest peak, with the model and its noise refitted, is at its period and has
the FAP asked for. The linear model's periodograms of all trials are one matrix product. They settle
the clear cases, and the others are refitted at the hills that could be the highest.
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
from planetpack_py.analysis.periods.orbit_sums import NodeSums
from planetpack_py.analysis.periods.periodogram import OVERSAMPLE
from planetpack_py.analysis.periods.trial_signal import TRIAL, linearised, signal_layout
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.jit.arrays import padded
from planetpack_py.kernels.orbits.kepler import true_anomalies
from planetpack_py.kernels.periods.hills import keep_highest_hills
from planetpack_py.model.model import Orbit
from planetpack_py.model.packing.layout import Layout

_SAME_PEAK, _SAME_PERIOD = 0.5, 0.25  # in units of 1/T, and in ln P
_HILLS = 5
_BLOCK = 1_000_000  # numbers in a block of waves or of powers, which then stays in the cache


@dataclass(frozen=True)
class Margins:
    """How far refitting can take a peak from the linear model's, as docs/validation.md measures."""

    rise: float  # in Z~, above its power with the noise held
    fall: float  # the factor by which its power with the noise rescaled can fall
    lead: float  # the factor by which one hill can overtake another


_WHITE, _CORRELATED = Margins(1.5, 1.6, 1.2), Margins(2.5, 4.0, 1.3)


def at_period(found: np.ndarray, injected: np.ndarray, span: float) -> np.ndarray:
    """Both are frequencies."""
    near = np.abs(found - injected) * span < _SAME_PEAK
    return np.asarray(near & (np.abs(np.log(found / injected)) < _SAME_PERIOD))


@dataclass(frozen=True)
class Hills:
    """(trials, hills), the highest first."""

    frequency: np.ndarray
    held: np.ndarray  # Z~ with the noise held
    rescaled: np.ndarray


class Recovery:
    def __init__(self, fit: Fit, band: Band, fap: float, workers: Workers) -> None:
        self.fit, self.band, self.workers = linearised(fit, workers), band, workers
        self.base, self.grid = LinearBase.of(self.fit), band.grid(OVERSAMPLE)
        self.level = FalseAlarm.of(fit, band).level(fap)
        self.margins = _CORRELATED if fit.noise.correlated else _WHITE

    @cached_property
    def _turns(self) -> np.ndarray:
        """(3, frequencies): what makes each cosine and sine orthonormal beside the model."""
        nodes = np.column_stack((self.grid, 0 * self.grid, 0 * self.grid))
        uu, us, ss = NodeSums(self.base)(nodes, self.workers).T[:3]
        floor = 1e-9 * self.base.total_weight  # a wave shorter than this is rounding
        along = us / np.maximum(uu, floor)
        lengths = np.array([uu, ss - along * us])
        return np.vstack(((lengths > floor) / np.sqrt(np.maximum(lengths, floor)), along))

    def _waves(self, part: slice) -> np.ndarray:
        """(2 frequencies, N), before whitening."""
        time, frequency = padded(self.fit.data.time - self.base.centre), self.grid[part]
        waves = np.empty((2, frequency.size * time.size))
        true_anomalies(np.outer(frequency, time).ravel(), 1.0, 0.0, 0.0, *waves)
        cosine, sine = waves.reshape(2, -1, time.size)[..., : self.fit.data.count]
        first, second, along = self._turns[:, part, None]
        return np.vstack((first * cosine, second * (sine - along * cosine)), dtype=np.float32)

    def hills(self, signals: np.ndarray) -> Hills:
        base, count = self.base, len(signals)
        residuals = base.residuals + base.unexplained(signals)
        pulls = (base.noise.whiten_transposed(residuals) * base.data.is_velocity).T.astype(
            np.float32
        )
        size = max(1, _BLOCK // (2 * max(count, base.data.count)))
        tops, places = np.zeros((_HILLS, count), np.float32), np.zeros((_HILLS, count), np.int64)
        last = np.zeros((2, count), np.float32)
        for start in range(0, self.grid.size, size):
            self.workers.pulse()
            keep_highest_hills(
                self._waves(slice(start, start + size)) @ pulls, start, last, tops, places
            )
        keep_highest_hills(np.zeros((2, count), np.float32), self.grid.size, last, tops, places)
        gain, misfit = tops.T.astype(float), np.einsum("ij,ij->i", residuals, residuals)[:, None]
        fitted = self.fit.layout.free.size > self.fit.dof
        return Hills(
            self.grid[places.T], gain / 2, base.power(gain / misfit) if fitted else gain / 2
        )

    def _refitted(self, signal: np.ndarray, frequency: np.ndarray, hills: np.ndarray) -> bool:
        """With the first of the hills at the planet's period, and the others its rivals."""
        fit, (layout, n) = self.fit, self._trial
        velocity = fit.layout.points.pack(fit.data.values + signal)
        slack = CRUDE if fit.layout.costly_noise else 10 * CRUDE
        null = maximise(
            fit.layout,
            self.workers,
            fit.layout.problem._replace(values=velocity),
            fit.theta,
            slack=slack,
        )
        problem = layout.problem._replace(values=velocity)
        best, highest = 0.0, -math.inf
        for f in hills.tolist():
            theta = layout.theta.copy()
            theta[n] = 2 * np.pi * f
            ends = f + np.array([-_SAME_PEAK, _SAME_PEAK]) / self.band.span
            problem.limits[:2, n] = 2 * np.pi * ends.clip(self.band.low, self.band.high)
            theta = maximise(
                layout, self.workers, problem._replace(free=self._linear), theta, 3, slack
            ).theta
            top = maximise(layout, self.workers, problem, theta, slack=slack)
            power = fit.ratio(
                (null.loglik, fit.dof), (top.loglik + max(top.remaining, 0), layout.dof)
            )
            if power > highest:
                best, highest = top.theta[n] / (2 * np.pi), power
            if highest < self.level and f == hills[0]:
                return False
        return highest > self.level and bool(at_period(np.array(best), frequency, self.band.span))

    @cached_property
    def _trial(self) -> tuple[Layout, int]:
        """The model with a circular orbit more, and the slot of that one's frequency."""
        layout = signal_layout(
            self.fit, Orbit(1.0, 0.0, 0.0, 0.0, 0.0, self.fit.model.epoch), self.band
        )
        orbit = layout.slots.orbit(TRIAL)
        free = np.setdiff1d(layout.free, (orbit.longitude, orbit.eccentricity))
        layout.problem = layout.problem._replace(free=free)
        return layout, orbit.mean_motion

    @cached_property
    def _linear(self) -> np.ndarray:
        layout = self._trial[0]
        orbit = layout.slots.orbit(TRIAL)
        return np.append(layout.free_in(layout.slots.linear), (orbit.amplitude, orbit.omega))

    def recovered(self, orbits: list[Orbit]) -> np.ndarray:
        data, margins = self.fit.data, self.margins
        signals = np.array([orbit_signal(x, data) for x in orbits])
        frequency, hills = np.array([1 / x.period for x in orbits]), self.hills(signals)
        # A hill's top moves a little when it is refitted.
        own = np.abs(hills.frequency - frequency[:, None]) * self.band.span < 1.5 * _SAME_PEAK
        held, height = ((x * own).max(1) for x in (hills.held, hills.rescaled))
        rival = (hills.rescaled * ~own).max(1)
        missed = (held < self.level - margins.rise) | (rival > margins.lead * height)
        found = (height > margins.fall * self.level) & (height > margins.lead * rival)
        found &= at_period(hills.frequency[:, 0], frequency, 2 * self.band.span) & (
            frequency * self.band.span > 2
        )
        for trial in np.flatnonzero(~(missed | found)).tolist():
            near = hills.rescaled[trial] * margins.lead > height[trial]
            if self.fit.noise.correlated and height[trial] < margins.fall * self.level:
                near |= hills.held[trial] > max(self.level - margins.rise, held[trial] / 2)
            order = np.argsort(~own[trial], kind="stable")
            found[trial] = self._refitted(
                signals[trial], frequency[trial], hills.frequency[trial, order][near[order]]
            )
        return np.asarray(found & ~missed)
