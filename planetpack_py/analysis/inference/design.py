"""The least change of observing schedule that identifies a period: Toulis & Bean 2021, 6.1."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from planetpack_py.analysis.fitting.covariance import Noise
from planetpack_py.analysis.fitting.fit import Fit, local_fit
from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.fitting.statistics import binomial_error
from planetpack_py.analysis.inference.period_set import (
    PeriodSetSettings,
    period_grid,
    uses_fitted_noise,
)
from planetpack_py.analysis.inference.randomisation import FlipTest, Grid, block_count
from planetpack_py.analysis.periods.trial_signal import with_sinusoids
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.randomness import DESIGN_STREAM, stream
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.rounding import WHOLE
from planetpack_py.model.data.datasets import Data, Dataset
from planetpack_py.model.editing import structure
from planetpack_py.model.model import Model
from planetpack_py.model.packing.table import process_parameters

_NIGHT_SCATTER = 0.01  # days: an extra observation is this near to the last one's time of night
_OPTIMISTIC_SCATTER = 1.3  # the data's scatter over the simulated one, above which to warn
_STRONGEST_ALIASES = 3  # tested first: they are the likeliest to be accepted, which ends a test
_ALIASES_PER_TEST = 400  # of the weaker ones, tested together


@dataclass(frozen=True)
class DesignPlan:
    """The changes of schedule to try, in even steps from none up to `most`.

    The paper's design A moves each time at random by up to a step, in days. Its design B adds a
    step's number of observations.
    """

    extend: bool  # design B, and not design A
    most: float  # the last step: days, or observations
    steps: int = 10
    simulations: int = 100  # at each step
    share: float = 1.0  # of the simulations that must identify the period
    tolerance: float = 0.1  # days: a period this near to the suspected one counts as it
    nights: int = 0  # after the last observation, among which the extra ones fall


@dataclass(frozen=True)
class DesignResult:
    """How often each change of schedule identified the period, up to the first that sufficed."""

    plan: DesignPlan
    period: float  # of the simulated sinusoid, in days
    amplitude: float  # of that sinusoid, in m/s
    steps: np.ndarray  # (steps tried,) days of scatter, or extra observations
    shares: np.ndarray  # (steps tried,) of the simulations that identified the period
    optimistic: bool  # whether the real data scatter clearly more than the simulated ones
    warnings: list[str]

    @property
    def needed(self) -> float | None:
        """The least step that reached the plan's share, or None if none did."""
        return self.steps[-1] if self.shares[-1] >= self.plan.share else None

    @property
    def error(self) -> np.ndarray:
        """The Monte Carlo standard error of each share."""
        return binomial_error(self.shares, self.plan.simulations)


@dataclass(frozen=True)
class _DesignSimulator:
    """Simulates the suspected sinusoid on a changed schedule, and tests the other periods."""

    data: Data
    model: Model  # gives the nuisance terms and any correlated noise
    variance: np.ndarray  # (points,) of the white noise, in m^2/s^2
    frequency: np.ndarray  # the periodogram's grid
    suspected: float  # the sinusoid's frequency
    amplitudes: np.ndarray  # (2,) its cosine and sine about `centre`, in m/s
    centre: float  # days
    settings: PeriodSetSettings
    plan: DesignPlan

    def _extended(self, dataset: Dataset, count: int, random: np.random.Generator) -> Dataset:
        """The dataset with `count` random rows of its own repeated on later nights."""
        size = len(dataset)
        longer = dataset.rows(np.append(np.arange(size), random.integers(size, size=count)))
        nights = random.integers(1, self.plan.nights + 1, count)
        scatter = _NIGHT_SCATTER * random.uniform(-1, 1, count)
        longer.time[size:] = dataset.time[-1] + nights + scatter
        return longer

    def _rescheduled(self, step: float, random: np.random.Generator) -> Data:
        """The data at the changed times, with the simulated white noise as their errors."""
        latest = max(self.data, key=lambda dataset: dataset.time[-1]).name
        datasets = []
        for dataset in self.data:
            dataset = replace(dataset, error=np.sqrt(self.variance[self.data.part(dataset.name)]))
            if not self.plan.extend:
                shifts = step * random.uniform(-1, 1, len(dataset))
                dataset = replace(dataset, time=dataset.time + shifts)
            elif dataset.name == latest:
                dataset = self._extended(dataset, int(step), random)
            datasets.append(dataset.in_order())
        return Data(tuple(datasets))

    def _simulated(self, step: float, random: np.random.Generator) -> LinearBase:
        """The sinusoid plus Gaussian noise at the changed times, with the base model there."""
        data = self._rescheduled(step, random)
        fit = Fit(data, self.model)
        noise = fit.noise if fit.noise.correlated else Noise.white(data.error**2)
        angle = 2 * np.pi * self.suspected * (data.time - self.centre)
        signal = self.amplitudes @ [np.cos(angle), np.sin(angle)]
        velocity = signal + noise.colour(random.standard_normal(data.count))
        return LinearBase(data, noise, fit.jacobian, velocity)

    def identifies(self, step: float, simulation: int, workers: Workers) -> bool:
        """Whether one simulation's confidence set holds the suspected period's peak alone."""
        settings = self.settings
        random = stream(settings.seed, DESIGN_STREAM, simulation)
        grid = Grid(self._simulated(step, random), self.frequency)
        peaks = self.frequency[grid.peaks(settings.threshold)]
        competing = np.abs(1 / peaks - 1 / self.suspected) > self.plan.tolerance
        # A grid can step over the true maximum, so anything within the peak's width is it too.
        competing &= np.abs(peaks - self.suspected) * self.data.span > 1
        if competing[0]:
            return False  # the highest peak is always in the set
        if not competing.any():
            return True
        exceedances_to_accept = math.floor((1 - settings.level) * (1 + settings.trials) + WHOLE)
        test = FlipTest(grid, peaks[competing], None, settings.trials, int(random.integers(2**62)))
        blocks = range(block_count(settings.trials))
        edges = [0, *range(_STRONGEST_ALIASES, test.frequency.size, _ALIASES_PER_TEST), None]
        for start, stop in pairwise(edges):
            counts = test.exceedances(slice(start, stop), blocks, workers, exceedances_to_accept)
            if counts.max() >= exceedances_to_accept:
                return False
        return True


def _simulation_job(simulator: _DesignSimulator, job: tuple[float, int], workers: Workers) -> bool:
    return simulator.identifies(*job, workers)


def _identified_shares(
    simulator: _DesignSimulator, steps: np.ndarray, workers: Workers
) -> np.ndarray:
    """The share of simulations identified at each step, up to the first that reaches the goal."""
    settings = simulator.settings
    if 1 / (1 + settings.trials) > 1 - settings.level:
        raise PlanetPackError(
            f"{settings.trials} trials can reject no period at this level; raise trials="
        )
    simulations = simulator.plan.simulations
    jobs = [(step, simulation) for step in steps.tolist() for simulation in range(simulations)]
    results = workers.map("design", _simulation_job, simulator, jobs, len(jobs))
    shares = []
    successes = 0
    for done, identified in enumerate(results, 1):
        successes += identified
        if done % simulations == 0:
            shares.append(successes / simulations)
            if shares[-1] >= simulator.plan.share:
                break
            successes = 0
    return np.array(shares)


def _simulated_noise(
    fit: Fit, period: float, fitted_noise: bool, workers: Workers
) -> tuple[Model, np.ndarray]:
    """The model to simulate, which adds no jitter, and each point's white variance.

    The base fit's noise has absorbed the suspected signal, so it is fitted again jointly with that.
    """
    model = fit.model
    variance = fit.data.error**2
    if fitted_noise:
        with_signal = local_fit(fit.data, with_sinusoids(fit, period, 1), workers)
        names = [slot.name for slot in process_parameters(model, fit.data)]
        model = model.with_values({name: with_signal.model.values[name] for name in names})
        variance = with_signal.noise.white_variance
    return structure.with_noise(fit.data, model, "fixed"), variance


def design_observations(
    fit: Fit, settings: PeriodSetSettings, plan: DesignPlan, workers: Workers
) -> DesignResult:
    """Find the least of the plan's changes of schedule that would identify the suspected period.

    That period is `settings.period`, or else the highest peak's. Its best-fitting sinusoid in the
    fit's residuals is taken as the true signal.
    """
    if fit.data.has_indicators:
        raise PlanetPackError(
            "a design simulates new velocities alone, and this model needs indicators beside them; "
            "give 'gp' again without indicators="
        )
    warnings: list[str] = []
    grid = period_grid(fit, settings, warnings)
    suspected = 1 / settings.period if settings.period else grid.peak_frequency
    if not grid.frequency[0] <= suspected <= grid.frequency[-1]:
        raise PlanetPackError("period= is outside the band; widen pmin= and pmax=")
    waves = grid.base.waves(np.array([suspected]))[:, 0]
    amplitudes = np.linalg.lstsq(waves.T, grid.base.residuals)[0]
    fitted_noise = uses_fitted_noise(fit, settings)
    model, variance = _simulated_noise(fit, 1 / suspected, fitted_noise, workers)
    simulator = _DesignSimulator(
        data=fit.data,
        model=model,
        variance=variance,
        frequency=grid.frequency,
        suspected=suspected,
        amplitudes=amplitudes,
        centre=grid.base.centre,
        settings=settings,
        plan=plan,
    )
    steps = np.linspace(0, plan.most, plan.steps + 1)
    if plan.extend:
        steps = np.unique(steps.round().astype(int))
    shares = _identified_shares(simulator, steps, workers)
    scatter = float(np.sqrt(np.mean((grid.base.residuals - amplitudes @ waves) ** 2)))
    optimistic = not fitted_noise and scatter > _OPTIMISTIC_SCATTER
    if optimistic:
        warnings.append(
            f"the data scatter {scatter:.1f} times more than the quoted errors that were "
            "simulated, so this is optimistic; use weights=fitted"
        )
    return DesignResult(
        plan=plan,
        period=1 / suspected,
        amplitude=float(np.hypot(*amplitudes)),
        steps=steps[: shares.size],
        shares=shares,
        optimistic=optimistic,
        warnings=warnings,
    )
