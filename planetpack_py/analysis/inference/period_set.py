"""Confidence sets for the period, by randomisation tests: Toulis & Bean 2021.

Z~ is the log-likelihood ratio, about delta ln L: see analysis.fitting.fit.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from planetpack_py.analysis.fitting.covariance import Noise
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.fitting.statistics import binomial_error
from planetpack_py.analysis.inference.randomisation import (
    FlipTest,
    Grid,
    amplitude_grid,
    hypotheses,
    permutation_job,
)
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.hidden_aliases import hidden_alias_warnings
from planetpack_py.analysis.periods.keplerian import keplerian_periodogram
from planetpack_py.analysis.periods.peaks import UNRESOLVED_SEPARATION, Peak
from planetpack_py.analysis.periods.periodogram import periodogram
from planetpack_py.analysis.periods.trial_signal import linearised
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.workers import Workers

_MOST_SUGGESTED_HARMONICS = 30  # the most that harmonics= accepts
_PLAINLY_ECCENTRIC = 5.0  # in Z~: e and omega gain this on a strong sinusoid in under 1% of cases
_SPARE_FOR_SHAPE = 8  # points, with fewer of which any data fit an eccentric orbit
_FEWEST_EXCEEDANCES = 10  # expected at the level, for a p-value good to a third
_FEWEST_EXCHANGEABLE = 0.25  # the share of the points that a permutation must move to have power


@dataclass(frozen=True)
class PeriodSetSettings:
    """The settings that a period set and a design of observations share."""

    band: Band
    level: float = 0.99  # of confidence
    trials: int = 1000  # randomisations for each candidate period
    grid: int | None = None  # a number of periods even in ln P, in place of a resolving grid
    oversample: float = 5.0  # the resolving grid's frequencies in 1/T, for each harmonic
    threshold: float = 0.2  # peaks above this fraction of the highest power are candidates
    weights: str = "quoted"  # from the quoted errors, or "fitted" to include the jitter
    seed: int = 0
    period: float | None = None  # days: the only period to test, or a design's suspected one
    harmonics: int = 1  # in the assumed signal


@dataclass(frozen=True)
class PeriodTest:
    """Which randomisation test a period set uses, and that test's own settings."""

    name: str = "flip"  # or "exact", or "permutation"
    every_period: bool = False  # whether to test the whole grid, and not only its peaks
    amplitude: float | None = None  # K of the exact test's stated signal, in m/s
    longitude: float | None = None  # that signal's mean longitude at the epoch, in degrees
    signals: int = 9  # without one, the exact test tries this many amplitudes by as many phases
    coincidence: float = 0.02  # in turns: the bin of phase within which points are permuted


@dataclass(frozen=True)
class PeriodSet:
    """The candidate periods that were tested, in falling order of their p-values."""

    settings: PeriodSetSettings
    grid: Grid  # the whole periodogram
    frequency: np.ndarray  # (candidates,) cycles a day
    power: np.ndarray  # (candidates,) the fraction of chi^2 that each removes
    p_value: np.ndarray  # (candidates,)
    warnings: list[str]

    @property
    def p_error(self) -> np.ndarray:
        """The Monte Carlo standard error of each p-value."""
        return binomial_error(self.p_value, self.settings.trials)

    @property
    def accepted(self) -> np.ndarray:
        """Whether each candidate is in the confidence set."""
        return self.p_value > round(1 - self.settings.level, 12)

    @property
    def assumption(self) -> str:
        """The assumed shape of the signal, as a clause for a report."""
        if self.settings.harmonics == 1:
            return "if the signal is a sinusoid"
        return f"if {self.settings.harmonics} harmonics describe the signal"

    @property
    def verdict(self) -> str:
        """A sentence on whether the period is identified, or the one tested is ruled out."""
        return f"{self._conclusion}, {self.assumption}"

    @property
    def _conclusion(self) -> str:
        percent = f"{100 * self.settings.level:g}%"
        accepted = np.sort(self.frequency[self.accepted])
        if self.settings.period:
            outcome = "not ruled out" if accepted.size else "ruled out"
            return f"{self.settings.period:.6g} d is {outcome} at {percent}"
        # Neighbours on one peak are one answer.
        gaps = np.diff(accepted) * self.settings.band.span > UNRESOLVED_SEPARATION
        peaks = 1 + np.count_nonzero(gaps) if accepted.size else 0
        if peaks != 1:
            return f"the period is not identified: {peaks} separate peaks are in the {percent} set"
        periods = " to ".join(dict.fromkeys(f"{1 / f:.6g}" for f in accepted[[-1, 0]]))
        return f"the period is identified: only {periods} d is in the {percent} set"


def uses_fitted_noise(fit: Fit, settings: PeriodSetSettings) -> bool:
    """Whether the fitted noise gives the weights, as it always does if it is correlated."""
    return settings.weights == "fitted" or fit.noise.correlated


def period_grid(fit: Fit, settings: PeriodSetSettings, warnings: list[str]) -> Grid:
    """Set up the periodogram of the fit's residuals, and add to `warnings` if it is too coarse."""
    band = settings.band
    if settings.grid:
        frequency = np.geomspace(band.low, band.high, settings.grid)
        if (frequency[-1] - frequency[-2]) * band.span > 1:
            shortest_resolved = math.log(band.high / band.low) / settings.grid * band.span
            warnings.append(
                f"this grid steps over peaks at periods under {shortest_resolved:.3g} d; "
                "drop grid= to resolve them"
            )
    else:
        frequency = band.grid(settings.oversample * settings.harmonics)
    noise = fit.noise if uses_fitted_noise(fit, settings) else Noise.white(fit.data.error**2)
    return Grid(LinearBase.of(fit, noise), frequency, settings.harmonics)


def _stated_amplitudes(
    grid: Grid, frequency: np.ndarray, test: PeriodTest, settings: PeriodSetSettings, epoch: float
) -> np.ndarray:
    """The exact test's cosine and sine amplitudes in m/s, with shape (signals, 2).

    They are the user's one signal, or else equally many for each frequency in turn.
    """
    if settings.harmonics > 1:
        raise PlanetPackError("the exact test is of a sinusoid; drop harmonics=, or use test=flip")
    if test.amplitude is None:
        return np.concatenate([amplitude_grid(grid, f, test.signals) for f in frequency])
    if not settings.period or test.longitude is None:
        raise PlanetPackError("a stated signal needs period=, K= and lambda=; give all three")
    angle = math.radians(test.longitude) + 2 * math.pi * frequency[0] * (grid.base.centre - epoch)
    return test.amplitude * np.array([[math.cos(angle), -math.sin(angle)]])


def _permutation_p_values(
    grid: Grid,
    frequency: np.ndarray,
    test: PeriodTest,
    settings: PeriodSetSettings,
    warnings: list[str],
    workers: Workers,
) -> np.ndarray:
    """Each frequency's p-value by Procedure 2; adds to `warnings` if that has little power."""
    if grid.base.noise.correlated:
        raise PlanetPackError(
            "exchanging points would destroy the noise's correlations; use test=flip"
        )
    shared = grid, settings.trials, settings.seed, test.coincidence
    results = workers.map("period set", permutation_job, shared, frequency.tolist(), frequency.size)
    p_values, exchangeable = np.array(list(results)).T
    weak = int(np.count_nonzero(exchangeable < _FEWEST_EXCHANGEABLE))
    if weak:
        warnings.append(
            f"at {weak} of {frequency.size} periods too few times coincide in phase for this "
            "test to have power; raise coincidence=, or use test=flip"
        )
    return p_values


def _sampling_warnings(p_value: np.ndarray, settings: PeriodSetSettings) -> list[str]:
    """A warning if the trials are too few for the level, or to settle some candidate."""
    alpha = 1 - settings.level
    needed = math.ceil(round(_FEWEST_EXCEEDANCES / alpha, 6))
    if settings.trials + 1 < needed:
        return [
            f"{settings.trials} trials are too few for the {100 * settings.level:g}% level; "
            f"use trials={needed} or more"
        ]
    error = binomial_error(p_value, settings.trials)
    borderline = int(np.count_nonzero(np.abs(p_value - alpha) < 2 * error))
    if borderline:
        return [
            f"{borderline} p-values are within two errors of {alpha:.3g}, "
            "so more trials could change their verdicts"
        ]
    return []


def _shape_warnings(
    fit: Fit, grid: Grid, settings: PeriodSetSettings, workers: Workers
) -> list[str]:
    """A warning if a Keplerian orbit fits far better than the assumed signal.

    It looks at the period tested, or else at 1, 2 and 3 times that of the highest peak, since a
    very eccentric orbit can put that peak at one of its harmonics.
    """
    if fit.layout.residual_dof < 2 * settings.harmonics + _SPARE_FOR_SHAPE:
        return []
    band = settings.band
    if settings.period:
        centres = [1 / settings.period]
    else:
        centres = [grid.peak_frequency / k for k in (1, 2, 3)]
    linear = linearised(fit, workers)
    quiet = workers.quiet()
    keplerian: list[Peak] = []
    assumed: list[Peak] = []
    for centre in centres:
        half_width = min(0.7 / band.span, 0.5 * centre)
        near = band.between(centre - half_width, centre + half_width)
        keplerian += keplerian_periodogram(linear, replace(near, emax=0.95), quiet, peaks=1).peaks
        assumed += periodogram(linear, near, quiet, settings.harmonics, peaks=1).peaks
    best = max(keplerian, key=lambda peak: peak.power)
    noise_level = math.log(1 + band.width * band.span) + 2 * _PLAINLY_ECCENTRIC
    if best.power < max(noise_level, max(peak.power for peak in assumed) + _PLAINLY_ECCENTRIC):
        return []
    e = best.orbit.eccentricity
    # The harmonics that hold all but a few percent of the signal's power.
    wanted = max(math.ceil(1.2 * (1 - e) ** -1.1), 2 * settings.harmonics)
    if wanted <= _MOST_SUGGESTED_HARMONICS:
        remedy = f"try harmonics={wanted}"
    else:
        remedy = "no number of harmonics will do"
    return [
        f"an orbit of e = {e:.2f} at {best.period:.6g} d fits far better than the assumed signal, "
        f"so the true period may be rejected; {remedy}, or 'periodogram kepler'"
    ]


def period_set(
    fit: Fit, settings: PeriodSetSettings, test: PeriodTest, workers: Workers
) -> PeriodSet:
    """Test each candidate as the true period of a signal in the fit's residuals.

    The candidates that are not rejected make the confidence set. The default test is the paper's
    Procedure 1. The exact test gives each period its highest p-value over stated signals (eq. 7).
    """
    warnings: list[str] = []
    grid = period_grid(fit, settings, warnings)
    grid.prepare(workers)
    if settings.period:
        frequency = np.array([1 / settings.period])
        power = np.array([hypotheses(grid, frequency)[0].power])
    else:
        chosen = np.argsort(-grid.power) if test.every_period else grid.peaks(settings.threshold)
        frequency = grid.frequency[chosen]
        power = grid.power[chosen]

    if test.name == "permutation":
        p_value = _permutation_p_values(grid, frequency, test, settings, warnings, workers)
    elif test.name == "exact" or test.amplitude is not None:
        amplitudes = _stated_amplitudes(grid, frequency, test, settings, fit.model.epoch)
        signals_per_period = len(amplitudes) // frequency.size
        repeated = np.repeat(frequency, signals_per_period)
        flip_test = FlipTest(grid, repeated, amplitudes, settings.trials, settings.seed)
        p_value = flip_test.p_values(workers).reshape(-1, signals_per_period).max(1)
    else:
        p_value = FlipTest(grid, frequency, None, settings.trials, settings.seed).p_values(workers)

    warnings += _sampling_warnings(p_value, settings)
    warnings += _shape_warnings(fit, grid, settings, workers)
    if not settings.period:
        warnings += hidden_alias_warnings(
            LinearBase.of(fit), settings.band, (1 / frequency).tolist()
        )
    order = np.argsort(-p_value, kind="stable")
    return PeriodSet(settings, grid, frequency[order], power[order], p_value[order], warnings)
