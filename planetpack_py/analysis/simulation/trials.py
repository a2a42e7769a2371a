"""What a Monte Carlo trial measures: a fit, a periodogram's maximum, or a comparison."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit, local_fit
from planetpack_py.analysis.fitting.local_maximum import maximise_for_each
from planetpack_py.analysis.fitting.statistics import chi2_tail
from planetpack_py.analysis.inference.comparison import Comparison, compare, vuong
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.false_alarm import FalseAlarm
from planetpack_py.analysis.periods.keplerian import HIGHEST_ONLY, keplerian_periodogram
from planetpack_py.analysis.periods.periodogram import OVERSAMPLE, periodogram
from planetpack_py.analysis.simulation.synthetic import synthetic_measurements, synthetic_velocities
from planetpack_py.analysis.starting.best_fit import best_fit
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution import cost
from planetpack_py.execution.workers import Workers
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.editing.constraining import adopting, constrained
from planetpack_py.model.model import Model, Search

_NEEDLE = 0.95
_JOB_SECONDS = 0.05  # long enough to hide a job's overhead, and short enough for Ctrl-C


def _refits(truth: Fit, errors: np.ndarray, workers: Workers) -> Iterator[Fit]:
    for velocity in synthetic_velocities(truth, errors):
        yield local_fit(truth.data.with_values(velocity), truth.model, workers)


@dataclass(frozen=True)
class FitTrials:
    """Z~ between the true values and the best fit, and the fitted parameters."""

    names: tuple[str, ...]

    def chunk(self, fit: Fit) -> int:
        return int(np.clip(_JOB_SECONDS / cost.fit_seconds(fit.layout, cost.AFAR), 1, 400))

    def rows(self, truth: Fit, errors: np.ndarray, workers: Workers) -> np.ndarray:
        drawn = np.hstack(
            (synthetic_velocities(truth, errors), synthetic_measurements(truth, errors))
        )
        thetas, loglik, converged = maximise_for_each(truth.layout, truth.theta, drawn, workers)
        counted = np.append(
            np.ones(truth.data.count), [not x.slack for x in truth.layout.prior_terms]
        )
        at_truth = truth.noise.log_normalisation - 0.5 * errors**2 @ counted
        near = {name: estimate.value for name, estimate in truth.estimate(self.names).items()}
        values = truth.layout.quantities(self.names, thetas, near)[..., 0]
        return np.column_stack((truth.ratio((at_truth, 0), (loglik, truth.dof)), converged, values))

    def tail(self, fit: Fit, z: np.ndarray) -> np.ndarray:
        return chi2_tail(z, fit.layout.free.size)


@dataclass(frozen=True)
class PeriodogramTrials:
    """The highest peak on data that hold the base model alone."""

    band: Band
    harmonics: int = 1
    oversample: float = OVERSAMPLE
    names: tuple[str, ...] = ("period",)

    def chunk(self, fit: Fit) -> int:
        return 5 if self.band.emax is None else 1

    def observe(self, fit: Fit, workers: Workers) -> tuple[float, bool, float]:
        if self.band.emax is None:
            peak = periodogram(fit, self.band, workers, self.harmonics, self.oversample, 1).peaks[0]
        else:
            peak = keplerian_periodogram(
                fit, self.band, workers, peaks=1, effort=HIGHEST_ONLY
            ).peaks[0]
        return peak.power, fit.converged, peak.period

    def rows(self, truth: Fit, errors: np.ndarray, workers: Workers) -> np.ndarray:
        return np.array([self.observe(fit, workers) for fit in _refits(truth, errors, workers)])

    def tail(self, fit: Fit, z: np.ndarray) -> np.ndarray:
        return 10 ** FalseAlarm.of(fit, self.band, self.harmonics).log10(z)


@dataclass(frozen=True)
class ComparisonTrials:
    """Both models refitted to data that hold the simpler, or the worse, of the two."""

    other: tuple[Data, Model]
    order: np.ndarray  # of the simulated model's points, which may be grouped otherwise
    nested: bool
    dof: int
    processes: tuple[str, ...]  # whose shapes are searched for in each trial
    timed: tuple[str, ...]  # likewise, planets of known period and phase
    names: tuple[str, ...] = ()

    def chunk(self, fit: Fit) -> int:
        return 1 if fit.model.interacting or self.other[1].interacting else 10

    def _shapes(self) -> list[dict[str, float]]:
        """Other starts for a planet that the data no longer hold, whose shape may be anything."""
        shapes = ((0.0, 0.0), (0.4, 0.0), (0.4, 120.0), (0.4, 240.0))
        return [{f"{x}.e": e, f"{x}.omega": omega} for x in self.timed for e, omega in shapes]

    def observe(self, fit: Fit, workers: Workers) -> tuple[float, bool]:
        (data, model), velocity = self.other, np.empty(fit.data.count)
        velocity[self.other[0].point_order()] = fit.data.values[self.order]
        data = data.with_values(velocity)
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
                start = constrained(data, model.with_values(shared))
                starts += [adopting(data, start, start.with_values(x)) for x in self._shapes()]
                starts.append(start.as_started().with_pending(Search.NOISE, self.processes))
        other = max((best_fit(data, start, workers) for start in starts), key=lambda x: x.loglik)
        if self.nested:
            # Noise can draw such an orbit towards e = 1, where the likelihood has all but levelled.
            levelled = any(other.model.orbit(x).eccentricity > _NEEDLE for x in self.timed)
            return other.loss(fit.loglik, fit.dof), fit.converged and (other.converged or levelled)
        return vuong(other, fit), fit.converged and other.converged

    def rows(self, truth: Fit, errors: np.ndarray, workers: Workers) -> np.ndarray:
        return np.array([self.observe(fit, workers) for fit in _refits(truth, errors, workers)])

    def tail(self, fit: Fit, z: np.ndarray) -> np.ndarray:
        # Vuong's normal law is for models that are equally wrong, not for data from one of them.
        return chi2_tail(z, self.dof) if self.nested else np.full(z.shape, np.nan)


Statistic = FitTrials | PeriodogramTrials | ComparisonTrials


def comparison_trials(fits: tuple[Fit, Fit], band: Band) -> tuple[Fit, Statistic, Comparison]:
    """The model to simulate, and what to measure. An extra planet is searched for again."""
    found = compare(*fits, band)
    null, other = fits[found.null], fits[1 - found.null]
    if found.nesting and found.searched:
        if not found.nesting.one_planet:
            raise PlanetPackError(
                "the models differ by more than one planet; compare them one step at a time"
            )
        return null, PeriodogramTrials(found.searched), found
    trials = ComparisonTrials(
        (other.data, other.model),
        null.data.point_order(),
        bool(found.nesting),
        found.dof or 0,
        found.nesting.processes if found.nesting else (),
        tuple(found.nesting.timed) if found.nesting else (),
    )
    return null, trials, found
