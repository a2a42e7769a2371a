"""Monte Carlo trials of a fit, a periodogram's maximum or a comparison: Baluev 2013, section 10."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit, local_fit
from planetpack_py.analysis.fitting.local_maximum import climb_each
from planetpack_py.analysis.inference.comparison import Comparison, compare, vuong
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.false_alarm import FalseAlarm, binomial_error, chi2_tail
from planetpack_py.analysis.periods.keplerian import HIGHEST_ONLY, keplerian_periodogram
from planetpack_py.analysis.periods.periodogram import OVERSAMPLE, periodogram
from planetpack_py.analysis.periods.trial_signal import bandwidth
from planetpack_py.analysis.simulation import synthetic as simulation
from planetpack_py.analysis.starting.best_fit import best_fit
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.workers import Workers
from planetpack_py.model import editing
from planetpack_py.model.data import Data
from planetpack_py.model.model import UNSETTLED_RED, Model


def _refits(truth: Fit, errors: np.ndarray, workers: Workers) -> Iterator[Fit]:
    for velocity in simulation.synthetic_velocities(truth, errors):
        yield local_fit(truth.data.with_velocity(velocity), truth.model, workers)


@dataclass(frozen=True)
class FitTrials:
    """Z~ between the true values and the best fit, and the fitted parameters."""

    names: tuple[str, ...]

    def chunk(self, fit: Fit) -> int:
        return (
            1
            if fit.model.interacting
            else int(np.clip(4e7 / (fit.data.count * (fit.dof + 10) ** 2), 1, 400))
        )

    def rows(self, truth: Fit, errors: np.ndarray, workers: Workers) -> np.ndarray:
        thetas, loglik, converged = climb_each(
            truth.layout, truth.theta, simulation.synthetic_velocities(truth, errors), workers
        )
        at_truth = 0.5 * (np.log(truth.noise.weight / (2 * np.pi)).sum() - (errors**2).sum(1))
        near = {name: estimate.value for name, estimate in truth.estimate(self.names).items()}
        values = truth.layout.quantities(self.names, thetas, near)[..., 0]
        return np.column_stack((truth.ratio((at_truth, 0), (loglik, truth.dof)), converged, values))

    def tail(self, fit: Fit, z: np.ndarray) -> np.ndarray:
        return chi2_tail(z, fit.layout.free.size)


@dataclass(frozen=True)
class PeriodogramTrials:
    """The highest peak on data that hold the base model alone."""

    band: Band
    emax: float | None = None  # None for sinusoids
    harmonics: int = 1
    oversample: float = OVERSAMPLE
    names: tuple[str, ...] = ("period",)

    def chunk(self, fit: Fit) -> int:
        return 5 if self.emax is None else 1

    def observe(self, fit: Fit, workers: Workers) -> tuple[float, bool, float]:
        if self.emax is None:
            peak = periodogram(fit, self.band, workers, self.harmonics, self.oversample, 1).peaks[0]
        else:
            peak = keplerian_periodogram(
                fit, self.band, workers, self.emax, peaks=1, effort=HIGHEST_ONLY
            ).peaks[0]
        return peak.power, fit.converged, peak.period

    def rows(self, truth: Fit, errors: np.ndarray, workers: Workers) -> np.ndarray:
        return np.array([self.observe(fit, workers) for fit in _refits(truth, errors, workers)])

    def tail(self, fit: Fit, z: np.ndarray) -> np.ndarray:
        return 10 ** FalseAlarm(
            bandwidth(fit, self.band.width)[0], self.harmonics, self.emax or 0.0
        ).log10(z)


@dataclass(frozen=True)
class ComparisonTrials:
    """Both models refitted to data that hold the simpler, or the worse, of the two."""

    other: tuple[Data, Model]
    order: np.ndarray  # of the simulated model's points, which may be grouped otherwise
    nested: bool
    dof: int
    red_noise: bool
    names: tuple[str, ...] = ()

    def chunk(self, fit: Fit) -> int:
        return 1 if fit.model.interacting or self.other[1].interacting else 10

    def observe(self, fit: Fit, workers: Workers) -> tuple[float, bool]:
        (data, model), velocity = self.other, np.empty(fit.data.count)
        velocity[self.other[0].point_order()] = fit.data.velocity[self.order]
        data = data.with_velocity(velocity)
        starts = [model]
        if self.nested:
            # From the simpler fit too, so that the larger model never ends below it.
            shared = {
                x: v
                for x, v in fit.model.values.items()
                if x in model.values and x not in model.fixed
            }
            if (
                fit.model.planets == model.planets[: len(fit.model.planets)]
                and fit.model.epoch == model.epoch
            ):
                start = editing.constrained(data, model.with_values(shared))
                starts.append(replace(start, unsettled=(UNSETTLED_RED,) * self.red_noise))
        other = max((best_fit(data, start, workers) for start in starts), key=lambda x: x.loglik)
        if self.nested:
            return other.loss(fit.loglik, fit.dof), fit.converged and other.converged
        return vuong(other, fit), fit.converged and other.converged

    def rows(self, truth: Fit, errors: np.ndarray, workers: Workers) -> np.ndarray:
        return np.array([self.observe(fit, workers) for fit in _refits(truth, errors, workers)])

    def tail(self, fit: Fit, z: np.ndarray) -> np.ndarray:
        # Vuong's normal law is for models that are equally wrong, not for data from one of them.
        return chi2_tail(z, self.dof) if self.nested else np.full(z.shape, np.nan)


Statistic = FitTrials | PeriodogramTrials | ComparisonTrials


def comparison_trials(
    fits: tuple[Fit, Fit], band: Band, emax: float
) -> tuple[Fit, Statistic, Comparison]:
    """The model to simulate, and what to measure. An extra planet is searched for again."""
    found = compare(*fits, band, emax)
    null, other = fits[found.null], fits[1 - found.null]
    if found.nesting and found.alarm and found.band:
        if not found.nesting.one_planet:
            raise PlanetPackError(
                "the models differ by more than one planet; compare them one step at a time"
            )
        return null, PeriodogramTrials(found.band, found.alarm.emax or None), found
    red_noise = bool(found.nesting and found.nesting.red_noise)
    trials = ComparisonTrials(
        (other.data, other.model),
        null.data.point_order(),
        bool(found.nesting),
        found.dof or 0,
        red_noise,
    )
    return null, trials, found


@dataclass(frozen=True)
class Experiment:
    data: Data
    truths: tuple[Model, ...]  # one, or the nominal points of the worst case
    statistic: Statistic
    method: str
    seed: int
    trials: int  # at each nominal point

    @property
    def columns(self) -> list[str]:
        return [
            "trial",
            "statistic",
            "converged",
            *["point"] * (self.method == "worstcase"),
            *self.statistic.names,
        ]

    @property
    def total(self) -> int:
        return self.trials * len(self.truths)

    def blocks(self, fit: Fit, done: int, workers: Workers) -> Iterator[np.ndarray]:
        """The rows from trial `done` on, in order."""
        size = self.statistic.chunk(fit) * len(self.truths)
        starts = range(done, self.total, size)
        ranges = (range(start, min(start + size, self.total)) for start in starts)
        return workers.map("Monte Carlo", _job, self, ranges, len(starts))


def _job(experiment: Experiment, trials: range, workers: Workers) -> np.ndarray:
    """Trials take the nominal points in turn, so that a run cut short has covered them all."""
    points, worst = len(experiment.truths), experiment.method == "worstcase"
    rows = np.full((len(trials), len(experiment.columns)), np.nan)
    rows[:, 0], rows[:, 2] = np.array(trials) + 1, 0
    for offset in range(min(points, len(trials))):
        point, own = trials[offset] % points, rows[offset::points]
        if worst:
            own[:, 3] = point + 1
        truth = Fit(experiment.data, experiment.truths[point], workers)
        errors = simulation.synthetic_errors(
            truth, experiment.method, experiment.seed, trials[offset::points]
        )
        found = _surviving(experiment.statistic, truth, errors, workers)
        own[:, 1:3], own[:, 3 + worst :] = found[:, :2], found[:, 2:]
    # A failed trial keeps what it reached, but gives no statistic.
    rows[rows[:, 2] == 0, 1] = np.nan
    return rows


def _surviving(
    statistic: Statistic, truth: Fit, errors: np.ndarray, workers: Workers
) -> np.ndarray:
    try:
        return statistic.rows(truth, errors, workers)
    except PlanetPackError:
        if len(errors) == 1:
            return np.array([[np.nan, 0, *[np.nan] * len(statistic.names)]])
        return np.vstack([_surviving(statistic, truth, row[None], workers) for row in errors])


def exceedance(
    statistic: np.ndarray, point: np.ndarray, z: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The share of trials from each z up, at the worst nominal point (eq. 15), and its error."""
    share, error = np.zeros(z.size), np.zeros(z.size)
    for one in np.unique(point):
        values = np.sort(statistic[(point == one) & np.isfinite(statistic)])
        if values.size:
            own = 1 - np.searchsorted(values, z) / values.size
            error = np.where(
                own >= share,
                binomial_error(own, values.size),
                error,
            )
            share = np.maximum(share, own)
    return share, error


def p_value(statistic: np.ndarray, point: np.ndarray, observed: float) -> float:
    """Counting the observation itself as a trial, so that it is never zero."""
    groups = (statistic[(point == one) & np.isfinite(statistic)] for one in np.unique(point))
    return max((1 + int((values >= observed).sum())) / (1 + values.size) for values in groups)
