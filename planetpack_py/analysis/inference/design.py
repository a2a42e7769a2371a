"""The least change of observing schedule that identifies a period: Toulis & Bean 2021, 6.1."""

import math
from dataclasses import dataclass, replace

import numpy as np

from planetpack_py.analysis.fitting.covariance import Noise
from planetpack_py.analysis.fitting.fit import Fit, local_fit
from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.fitting.statistics import binomial_error
from planetpack_py.analysis.inference.period_set import SetSettings, period_grid, uses_fitted_noise
from planetpack_py.analysis.inference.randomisation import BLOCK, FlipTest, Grid
from planetpack_py.analysis.periods.trial_signal import with_sinusoids
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.randomness import DESIGN_STREAM, stream
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.rounding import WHOLE
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.editing import structure
from planetpack_py.model.model import Model
from planetpack_py.model.packing.table import process_slots

_NIGHT_SCATTER = 0.01  # days


_OPTIMISTIC = 1.3  # the data's scatter over the simulated one, above which a design is in doubt


@dataclass(frozen=True)
class Plan:
    """Design A scatters the times by +- a step in days; design B adds a step's number of nights."""

    extend: bool
    most: float
    steps: int = 10
    simulations: int = 100
    share: float = 1.0  # of the simulations that must be identified
    tolerance: float = 0.1  # days
    nights: int = 0


@dataclass(frozen=True)
class Designed:
    plan: Plan
    period: float
    amplitude: float
    steps: np.ndarray
    shares: np.ndarray
    optimistic: bool
    warnings: list[str]

    @property
    def needed(self) -> float | None:
        return self.steps[-1] if self.shares[-1] >= self.plan.share else None

    @property
    def error(self) -> np.ndarray:
        return binomial_error(self.shares, self.plan.simulations)


@dataclass(frozen=True)
class Design:
    """All that one simulation needs."""

    data: Data
    model: Model
    variance: np.ndarray  # of each point's white noise
    frequency: np.ndarray
    suspected: float  # a frequency
    amplitudes: np.ndarray  # its cosine and sine about `centre`
    centre: float
    settings: SetSettings
    plan: Plan

    def _synthetic(self, step: float, random: np.random.Generator) -> LinearBase:
        datasets, latest = [], max(self.data, key=lambda one: one.time[-1])
        for one in self.data:
            one = replace(one, error=np.sqrt(self.variance[self.data.part(one.name)]))
            if not self.plan.extend:
                one = replace(one, time=one.time + step * random.uniform(-1, 1, len(one)))
            elif one.name == latest.name:
                count, size = int(step), len(one)
                one = one.rows(np.append(np.arange(size), random.integers(size, size=count)))
                one.time[size:] = (
                    latest.time[-1]
                    + random.integers(1, self.plan.nights + 1, count)
                    + _NIGHT_SCATTER * random.uniform(-1, 1, count)
                )
            datasets.append(one.in_order())
        data = Data(tuple(datasets))
        # The model at the new times gives the nuisance terms, and the correlated noise if there is
        # any.
        fit = Fit(data, self.model)
        noise = fit.noise if fit.noise.correlated else Noise.white(data.error**2)
        angle = 2 * np.pi * self.suspected * (data.time - self.centre)
        velocity = self.amplitudes @ [np.cos(angle), np.sin(angle)] + noise.colour(
            random.standard_normal(data.count)
        )
        return LinearBase(data, noise, fit.jacobian, velocity)

    def identifies(self, step: float, simulation: int, workers: Workers) -> bool:
        """Whether one simulation's confidence set holds the suspected period's peak alone."""
        random = stream(self.settings.seed, DESIGN_STREAM, simulation)
        grid = Grid(self._synthetic(step, random), self.frequency)
        peaks = self.frequency[grid.peaks(self.settings.threshold)]
        # A grid can step over the true peak's top, so its own width counts as near too.
        far = (np.abs(1 / peaks - 1 / self.suspected) > self.plan.tolerance) & (
            np.abs(peaks - self.suspected) * self.data.span > 1
        )
        if far[0] or not far.any():
            return not far[0]
        enough = math.floor((1 - self.settings.level) * (1 + self.settings.trials) + WHOLE)
        test = FlipTest(grid, peaks[far], None, self.settings.trials, int(random.integers(2**62)))
        blocks = range(-(-self.settings.trials // BLOCK))
        # The strongest rivals are the likeliest to be accepted, which settles the matter.
        parts = [slice(0, 3), *(slice(k, k + 400) for k in range(3, test.frequency.size, 400))]
        return all(test.exceedances(part, blocks, workers, enough).max() < enough for part in parts)


def _job(design: Design, item: tuple[float, int], workers: Workers) -> bool:
    return design.identifies(*item, workers)


def _identified_shares(design: Design, steps: np.ndarray, workers: Workers) -> np.ndarray:
    """The share of simulations identified at each step, up to the first that reaches the goal."""
    if 1 / (1 + design.settings.trials) > 1 - design.settings.level:
        raise PlanetPackError(
            f"{design.settings.trials} trials can reject no period at this level; raise trials="
        )
    simulations, goal = design.plan.simulations, design.plan.share
    items = [(step, simulation) for step in steps.tolist() for simulation in range(simulations)]
    shares, found = [], 0
    for count, identified in enumerate(workers.map("design", _job, design, items, len(items)), 1):
        found += identified
        if count % simulations == 0:
            shares.append(found / simulations)
            if shares[-1] >= goal:
                break
            found = 0
    return np.array(shares)


def _simulated_noise(
    fit: Fit, period: float, fitted: bool, workers: Workers
) -> tuple[Model, np.ndarray]:
    """The model for `Design`, and each point's white variance.

    The base fit's noise holds the suspected signal too, so it is fitted again beside that.
    """
    model, variance = fit.model, fit.data.error**2
    if fitted:
        beside = local_fit(fit.data, with_sinusoids(fit, period, 1), workers)
        names = [slot.name for slot in process_slots(model, fit.data)]
        model = model.with_values({name: beside.model.values[name] for name in names})
        variance = beside.noise.white_variance
    return structure.with_noise(fit.data, model, "fixed"), variance


def design_observations(fit: Fit, settings: SetSettings, plan: Plan, workers: Workers) -> Designed:
    if fit.data.has_indicators:
        raise PlanetPackError(
            "a design simulates new velocities alone, and this model needs indicators beside them; "
            "give 'gp' again without indicators="
        )
    warnings: list[str] = []
    grid, fitted = period_grid(fit, settings, warnings), uses_fitted_noise(fit, settings)
    suspected = (
        1 / settings.period if settings.period else float(grid.frequency[grid.power.argmax()])
    )
    if not grid.frequency[0] <= suspected <= grid.frequency[-1]:
        raise PlanetPackError("period= is outside the band; widen pmin= and pmax=")
    waves = grid.base.waves(np.array([suspected]))[:, 0]
    amplitudes = np.linalg.lstsq(waves.T, grid.base.residuals)[0]
    model, variance = _simulated_noise(fit, 1 / suspected, fitted, workers)
    design = Design(
        fit.data,
        model,
        variance,
        grid.frequency,
        suspected,
        amplitudes,
        grid.base.centre,
        settings,
        plan,
    )
    steps = np.linspace(0, plan.most, plan.steps + 1)
    steps = np.unique(steps.round().astype(int)) if plan.extend else steps
    shares = _identified_shares(design, steps, workers)
    excess = float(np.sqrt(np.mean((grid.base.residuals - amplitudes @ waves) ** 2)))
    if optimistic := not fitted and excess > _OPTIMISTIC:
        warnings.append(
            f"the data scatter {excess:.1f} times more than the quoted errors that were "
            "simulated, so this is optimistic; use weights=fitted"
        )
    return Designed(
        plan,
        1 / suspected,
        float(np.hypot(*amplitudes)),
        steps[: shares.size],
        shares,
        optimistic,
        warnings,
    )
