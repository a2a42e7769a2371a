"""Confidence sets for the period: Toulis & Bean 2021."""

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
from planetpack_py.analysis.periods.hidden_aliases import hidden_aliases
from planetpack_py.analysis.periods.keplerian import keplerian_periodogram
from planetpack_py.analysis.periods.periodogram import periodogram
from planetpack_py.analysis.periods.trial_signal import linearised
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.workers import Workers

MOST_HARMONICS = 30
_PLAINLY_ECCENTRIC = 5.0  # in Z~: e and omega gain this on a strong sinusoid in under 1% of cases
_SPARE_FOR_SHAPE = 8  # points, with fewer of which any data fit an eccentric orbit
_FEWEST_EXCEEDANCES = 10  # expected at the level, for a p-value good to a third
_FEWEST_MOVABLE = 0.25  # the share of the points that a permutation must move to have power


@dataclass(frozen=True)
class SetSettings:
    """What a period set and a design of observations share."""

    band: Band
    level: float = 0.99
    trials: int = 1000
    grid: int | None = None  # periods even in their logarithm, in place of a resolving grid
    oversample: float = 5.0
    threshold: float = 0.2
    weights: str = "quoted"
    seed: int = 0
    period: float | None = None
    harmonics: int = 1


@dataclass(frozen=True)
class PeriodTest:
    name: str = "flip"  # or exact, or permutation
    every_period: bool = False
    amplitude: float | None = None  # with the longitude, the exact test's stated signal
    longitude: float | None = None
    signals: int = 9
    coincidence: float = 0.02


@dataclass(frozen=True)
class PeriodSet:
    """The candidates are in the order of their p-values."""

    settings: SetSettings
    grid: Grid
    frequency: np.ndarray
    power: np.ndarray
    p_value: np.ndarray
    warnings: list[str]

    @property
    def p_error(self) -> np.ndarray:
        return binomial_error(self.p_value, self.settings.trials)

    @property
    def accepted(self) -> np.ndarray:
        return self.p_value > round(1 - self.settings.level, 12)

    @property
    def assumption(self) -> str:
        count = self.settings.harmonics
        return (
            "if the signal is a sinusoid"
            if count == 1
            else f"if {count} harmonics describe the signal"
        )

    @property
    def verdict(self) -> str:
        return f"{self._finding}, {self.assumption}"

    @property
    def _finding(self) -> str:
        percent, kept = f"{100 * self.settings.level:g}%", np.sort(self.frequency[self.accepted])
        if self.settings.period:
            return (
                f"{self.settings.period:.6g} d is {'not ruled' if kept.size else 'ruled'} out "
                f"at {percent}"
            )
        # Neighbours on one peak are one answer.
        peaks = kept.size and 1 + np.count_nonzero(np.diff(kept) * self.settings.band.span > 0.5)
        if peaks != 1:
            return f"the period is not identified: {peaks} separate peaks are in the {percent} set"
        where = " to ".join(dict.fromkeys(f"{1 / x:.6g}" for x in kept[[-1, 0]]))
        return f"the period is identified: only {where} d is in the {percent} set"


def uses_fitted_noise(fit: Fit, settings: SetSettings) -> bool:
    return settings.weights == "fitted" or fit.noise.correlated


def period_grid(fit: Fit, settings: SetSettings, warnings: list[str]) -> Grid:
    band, count = settings.band, settings.grid
    frequency = (
        np.geomspace(band.low, band.high, count)
        if count
        else band.grid(settings.oversample * settings.harmonics)
    )
    if count and (frequency[-1] - frequency[-2]) * band.span > 1:
        resolved = math.log(band.high / band.low) / count * band.span
        warnings.append(
            f"this grid steps over peaks at periods under {resolved:.3g} d; "
            "drop grid= to resolve them"
        )
    noise = fit.noise if uses_fitted_noise(fit, settings) else Noise.white(fit.data.error**2)
    return Grid(LinearBase.of(fit, noise), frequency, settings.harmonics)


def _stated_amplitudes(
    grid: Grid, frequency: np.ndarray, test: PeriodTest, settings: SetSettings, epoch: float
) -> np.ndarray:
    if settings.harmonics > 1:
        raise PlanetPackError("the exact test is of a sinusoid; drop harmonics=, or use test=flip")
    if test.amplitude is None:
        return np.concatenate([amplitude_grid(grid, f, test.signals) for f in frequency])
    if not settings.period or test.longitude is None:
        raise PlanetPackError("a stated signal needs period=, K= and lambda=; give all three")
    angle = math.radians(test.longitude) + 2 * math.pi * frequency[0] * (grid.base.centre - epoch)
    return test.amplitude * np.array([[math.cos(angle), -math.sin(angle)]])


def _by_permutation(
    grid: Grid,
    frequency: np.ndarray,
    test: PeriodTest,
    settings: SetSettings,
    warnings: list[str],
    workers: Workers,
) -> np.ndarray:
    if grid.base.noise.correlated:
        raise PlanetPackError(
            "exchanging points would destroy the noise's correlations; use test=flip"
        )
    shared = grid, settings.trials, settings.seed, test.coincidence
    found = workers.map("period set", permutation_job, shared, frequency.tolist(), frequency.size)
    p_values, movable = np.array(list(found)).T
    if weak := int(np.count_nonzero(movable < _FEWEST_MOVABLE)):
        warnings.append(
            f"at {weak} of {frequency.size} periods too few times coincide in phase for this "
            "test to have power; raise coincidence=, or use test=flip"
        )
    return p_values


def _sampling_warnings(p_value: np.ndarray, settings: SetSettings) -> list[str]:
    size, trials = 1 - settings.level, settings.trials
    if trials + 1 < (needed := math.ceil(round(_FEWEST_EXCEEDANCES / size, 6))):
        return [
            f"{trials} trials are too few for the {100 * settings.level:g}% level; "
            f"use trials={needed} or more"
        ]
    if close := int(np.count_nonzero(np.abs(p_value - size) < 2 * binomial_error(p_value, trials))):
        return [
            f"{close} p-values are within two errors of {size:.3g}, "
            "so more trials could change their verdicts"
        ]
    return []


def _shape_warnings(fit: Fit, grid: Grid, settings: SetSettings, workers: Workers) -> list[str]:
    """Whether a Keplerian orbit fits far better than the assumed signal, at the period tested or
    at the highest peak. A very eccentric orbit can put that peak at one of its harmonics."""
    band, highest = settings.band, float(grid.frequency[grid.power.argmax()])
    centres = [1 / settings.period] if settings.period else [highest / k for k in (1, 2, 3)]
    if fit.layout.spare < 2 * settings.harmonics + _SPARE_FOR_SHAPE:
        return []
    linear, quiet, keplerian, assumed = linearised(fit, workers), workers.quiet(), [], []
    for f in centres:
        reach = min(0.7 / band.span, 0.5 * f)
        near = band.between(f - reach, f + reach)
        keplerian += keplerian_periodogram(linear, replace(near, emax=0.95), quiet, peaks=1).peaks
        assumed += periodogram(linear, near, quiet, settings.harmonics, peaks=1).peaks
    best = max(keplerian, key=lambda peak: peak.power)
    noise = math.log(1 + band.width * band.span) + 2 * _PLAINLY_ECCENTRIC
    if best.power < max(noise, max(peak.power for peak in assumed) + _PLAINLY_ECCENTRIC):
        return []
    e = best.orbit.eccentricity
    # The harmonics that hold all but a few percent of the signal's power.
    wanted = max(math.ceil(1.2 * (1 - e) ** -1.1), 2 * settings.harmonics)
    remedy = (
        f"try harmonics={wanted}" if wanted <= MOST_HARMONICS else "no number of harmonics will do"
    )
    return [
        f"an orbit of e = {e:.2f} at {best.period:.6g} d fits far better than the assumed signal, "
        f"so the true period may be rejected; {remedy}, or 'periodogram kepler'"
    ]


def period_set(fit: Fit, settings: SetSettings, test: PeriodTest, workers: Workers) -> PeriodSet:
    warnings: list[str] = []
    grid = period_grid(fit, settings, warnings)
    grid.prepare(workers)
    if settings.period:
        frequency = np.array([1 / settings.period])
        power = np.array([hypotheses(grid, frequency)[0].power])
    else:
        chosen = np.argsort(-grid.power) if test.every_period else grid.peaks(settings.threshold)
        frequency, power = grid.frequency[chosen], grid.power[chosen]
    if test.name == "permutation":
        p = _by_permutation(grid, frequency, test, settings, warnings, workers)
    elif test.name == "exact" or test.amplitude is not None:
        amplitudes = _stated_amplitudes(grid, frequency, test, settings, fit.model.epoch)
        each = len(amplitudes) // frequency.size
        flips = FlipTest(
            grid, np.repeat(frequency, each), amplitudes, settings.trials, settings.seed
        )
        p = flips.p_values(workers).reshape(-1, each).max(1)
    else:
        p = FlipTest(grid, frequency, None, settings.trials, settings.seed).p_values(workers)
    order = np.argsort(-p, kind="stable")
    warnings += _sampling_warnings(p, settings) + _shape_warnings(fit, grid, settings, workers)
    if not settings.period:
        warnings += hidden_aliases(LinearBase.of(fit), settings.band, (1 / frequency).tolist())
    return PeriodSet(settings, grid, frequency[order], power[order], p[order], warnings)
