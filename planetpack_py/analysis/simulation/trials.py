"""What a Monte Carlo trial measures: a fit, a periodogram's maximum, or a comparison.

Each kind has the same members. `rows` takes the true model and errors of unit variance, a row for
each trial, and gives for each the statistic, whether it converged, and a value for each of `names`.

Z~ is the log-likelihood ratio, about delta ln L: see analysis.fitting.fit.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit, local_fit
from planetpack_py.analysis.fitting.joint_ratio import joint_ratio, ratio_over_truth
from planetpack_py.analysis.fitting.local_maximum import CLOSE, Likelihood, maximise_each
from planetpack_py.analysis.fitting.statistics import chi2_tail
from planetpack_py.analysis.inference.comparison import Comparison, compare, vuong
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.keplerian import HIGHEST_ONLY, keplerian_periodogram
from planetpack_py.analysis.periods.periodogram import OVERSAMPLE, false_alarm_of, periodogram
from planetpack_py.analysis.simulation.synthetic import (
    synthetic_prior_centres,
    synthetic_velocities,
)
from planetpack_py.analysis.starting.best_fit import best_fit
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution import cost
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.fitting.prior_terms import CENTRE
from planetpack_py.kernels.fitting.problem import with_gamma
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.editing.constraining import with_values_of
from planetpack_py.model.model import Model, StartSearch

_NEARLY_RADIAL = 0.95  # an eccentricity
_INTEGRATED_SLACK = 10.0  # on the tolerance of an N-body fit, which is looser to begin with
_JOB_SECONDS = 0.15  # long enough that threads seldom wait for the last fit, and short for Ctrl-C


def _refits(truth: Fit, errors: np.ndarray, workers: Workers) -> Iterator[Fit]:
    """The true model refitted to each trial's synthetic data."""
    for velocity in synthetic_velocities(truth, errors):
        yield local_fit(truth.data.with_values(velocity), truth.model, workers)


def _evaluated_at_truth(
    truth: Fit, velocities: np.ndarray, prior_centres: np.ndarray, workers: Workers
) -> np.ndarray:
    """(trials,) the plain log-likelihood of the true values, with each trial's normal priors."""
    layout = truth.layout
    plain = with_gamma(layout.problem, 1.0)
    logliks = []
    for values, centres in zip(layout.points.pack(velocities), prior_centres, strict=True):
        settings = plain.prior_settings.copy()
        settings[:, CENTRE] = centres
        problem = plain._replace(values=values, prior_settings=settings)
        logliks.append(Likelihood(layout, workers, problem).value(truth.theta))
    return np.array(logliks)


@dataclass(frozen=True)
class FitTrials:
    """Trials that give Z~ between the true values and the best fit, and the fitted parameters."""

    names: tuple[str, ...]  # of the parameters to record

    def per_job(self, fit: Fit) -> int:
        """How many trials make one job."""
        return int(np.clip(_JOB_SECONDS / cost.fit_seconds(fit.layout, cost.AFAR), 1, 1200))

    def rows(self, truth: Fit, errors: np.ndarray, workers: Workers) -> np.ndarray:
        """Refit all the trials as one batch, each from the true values."""
        velocities = synthetic_velocities(truth, errors)
        prior_centres = synthetic_prior_centres(truth, errors)
        maxima = maximise_each(
            truth.layout,
            workers,
            truth.theta[None],
            slack=_INTEGRATED_SLACK if truth.model.interacting else CLOSE,
            values=velocities,
            prior_centres=prior_centres,
        )
        if truth.model.student:
            at_truth = _evaluated_at_truth(truth, velocities, prior_centres, workers)
        else:
            # At the true values the residuals are the errors themselves. A soft bound adds nothing.
            is_normal = [not term.slack for term in truth.layout.prior_terms]
            counted = np.append(np.ones(truth.data.count), is_normal)
            at_truth = truth.noise.log_normalisation - 0.5 * errors**2 @ counted
        near = {name: estimate.value for name, estimate in truth.estimate(self.names).items()}
        values = truth.layout.quantities(self.names, maxima.thetas, near)[..., 0]
        if truth.layout.has_several_gammas:
            z = ratio_over_truth(truth, at_truth, maxima.logliks)
        else:
            z = truth.ratio((at_truth, 0), (maxima.logliks, truth.dof))
        return np.column_stack((z, maxima.converged, values))

    def tail(self, fit: Fit, z: np.ndarray) -> np.ndarray:
        """The asymptotic chance of exceeding each z: chi^2, with a degree for each parameter."""
        return chi2_tail(z, fit.layout.free.size)


@dataclass(frozen=True)
class PeriodogramTrials:
    """Trials that give the highest peak on data that hold the base model alone."""

    band: Band
    harmonics: int = 1
    oversample: float = OVERSAMPLE  # grid frequencies in 1 / T
    names: tuple[str, ...] = ("period",)

    def per_job(self, fit: Fit) -> int:
        """How many trials make one job."""
        return 5 if self.band.emax is None else 1

    def observe(self, fit: Fit, workers: Workers) -> tuple[float, bool, float]:
        """The highest peak's Z~, whether the base fit converged, and the peak's period in days."""
        if self.band.emax is None:
            peak = periodogram(fit, self.band, workers, self.harmonics, self.oversample, 1).peaks[0]
        else:
            peak = keplerian_periodogram(
                fit, self.band, workers, peaks=1, effort=HIGHEST_ONLY
            ).peaks[0]
        return peak.power, fit.converged, peak.period

    def rows(self, truth: Fit, errors: np.ndarray, workers: Workers) -> np.ndarray:
        """Refit the base model to each trial, and `observe` it."""
        return np.array([self.observe(fit, workers) for fit in _refits(truth, errors, workers)])

    def tail(self, fit: Fit, z: np.ndarray) -> np.ndarray:
        """The analytic false-alarm probability of each z."""
        return 10 ** false_alarm_of(fit, self.band, self.harmonics).log10(z)


@dataclass(frozen=True)
class ComparisonTrials:
    """Trials that refit two models to data that hold the simpler, or the worse, of them."""

    other: tuple[Data, Model]  # the model that is not simulated
    order: np.ndarray  # of the simulated model's points, which may be grouped otherwise
    nested: bool  # whether the simulated model is a special case of the other
    dof: int  # the other's extra free parameters, if so
    processes: tuple[str, ...]  # whose shapes are searched for in each trial
    timed: tuple[str, ...]  # likewise, planets of known period and phase
    names: tuple[str, ...] = ()

    def per_job(self, fit: Fit) -> int:
        """How many trials make one job."""
        return 1 if fit.model.interacting or self.other[1].interacting else 10

    def _shapes(self) -> list[dict[str, float]]:
        """Other starts for a planet that the data no longer hold, whose shape may be anything."""
        shapes = ((0.0, 0.0), (0.4, 0.0), (0.4, 120.0), (0.4, 240.0))
        return [{f"{x}.e": e, f"{x}.omega": omega} for x in self.timed for e, omega in shapes]

    def _nested_starts(self, data: Data, model: Model, simpler: Model) -> list[Model]:
        """Starts for the larger model at the simpler fit, so that it never ends below that."""
        same_planets = simpler.planets == model.planets[: len(simpler.planets)]
        if not (same_planets and simpler.epoch == model.epoch):
            return []
        start = with_values_of(data, model, simpler)
        starts = [with_values_of(data, start, start.with_values(shape)) for shape in self._shapes()]
        return [*starts, start.as_started().with_pending(StartSearch.NOISE, self.processes)]

    def observe(self, fit: Fit, workers: Workers) -> tuple[float, bool]:
        """Fit the other model to this fit's data. Returns the statistic, and if both converged.

        The statistic is Z~ for nested models, and Vuong's otherwise.
        """
        data, model = self.other
        values = np.empty(fit.data.count)
        values[data.point_order()] = fit.data.values[self.order]
        data = data.with_values(values)
        starts = [model]
        if self.nested:
            starts += self._nested_starts(data, model, fit.model)
        other = max((best_fit(data, start, workers) for start in starts), key=lambda x: x.loglik)
        if not self.nested:
            return vuong(other, fit), fit.converged and other.converged
        # Noise can draw such an orbit towards e = 1, where the likelihood has all but levelled.
        levelled = any(other.model.orbit(x).eccentricity > _NEARLY_RADIAL for x in self.timed)
        is_joint = other.layout.has_several_gammas
        z = joint_ratio(fit, other) if is_joint else other.loss(fit.loglik, fit.dof)
        return z, fit.converged and (other.converged or levelled)

    def rows(self, truth: Fit, errors: np.ndarray, workers: Workers) -> np.ndarray:
        """Refit the simulated model to each trial, and `observe` it."""
        return np.array([self.observe(fit, workers) for fit in _refits(truth, errors, workers)])

    def tail(self, fit: Fit, z: np.ndarray) -> np.ndarray:
        """The asymptotic chance of exceeding each z, or NaN if the models are not nested."""
        # Vuong's normal distribution is for equally wrong models, not for data from one of them.
        return chi2_tail(z, self.dof) if self.nested else np.full(z.shape, np.nan)


Statistic = FitTrials | PeriodogramTrials | ComparisonTrials


def comparison_trials(fits: tuple[Fit, Fit], band: Band) -> tuple[Fit, Statistic, Comparison]:
    """The fit to simulate, the trials to run, and the comparison on the real data.

    If the models differ by a planet of unknown period, each trial searches for it again.
    """
    comparison = compare(*fits, band)
    null, other = fits[comparison.null], fits[1 - comparison.null]
    if comparison.nesting and comparison.searched:
        if not null.layout.is_series.all():
            raise PlanetPackError(
                "a catalogue's row has no periodogram in which to search for that planet again; "
                "'unload' it, or use 'evidence'"
            )
        if not comparison.nesting.one_planet:
            raise PlanetPackError(
                "the models differ by more than one planet; compare them one step at a time"
            )
        return null, PeriodogramTrials(comparison.searched), comparison
    trials = ComparisonTrials(
        other=(other.data, other.model),
        order=null.data.point_order(),
        nested=bool(comparison.nesting),
        dof=comparison.dof or 0,
        processes=comparison.nesting.processes if comparison.nesting else (),
        timed=tuple(comparison.nesting.timed) if comparison.nesting else (),
    )
    return null, trials, comparison
