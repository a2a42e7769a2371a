"""Confidence sets for the period: Toulis & Bean 2021."""

import math
from dataclasses import dataclass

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
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.workers import Workers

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
    def verdict(self) -> str:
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
        np.geomspace(band.low, band.high, count) if count else band.grid(settings.oversample)
    )
    if count and (frequency[-1] - frequency[-2]) * band.span > 1:
        resolved = math.log(band.high / band.low) / count * band.span
        warnings.append(
            f"this grid steps over peaks at periods under {resolved:.3g} d; "
            "drop grid= to resolve them"
        )
    noise = fit.noise if uses_fitted_noise(fit, settings) else Noise.white(fit.data.error**2)
    return Grid(LinearBase.of(fit, noise), frequency)


def _stated_amplitudes(
    grid: Grid, frequency: np.ndarray, test: PeriodTest, settings: SetSettings, epoch: float
) -> np.ndarray:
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


def period_set(fit: Fit, settings: SetSettings, test: PeriodTest, workers: Workers) -> PeriodSet:
    warnings: list[str] = []
    grid = period_grid(fit, settings, warnings)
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
    warnings += _sampling_warnings(p, settings)
    return PeriodSet(settings, grid, frequency[order], power[order], p[order], warnings)
