"""The least change of observing schedule that identifies a period: Toulis & Bean 2021, 6.1."""

import math
from dataclasses import dataclass, replace

import numpy as np

from planetpack_py.analysis.fitting.covariance import Noise
from planetpack_py.analysis.fitting.fit import Fit, local_fit
from planetpack_py.analysis.inference.periodset import BLOCK, FlipTest, Grid
from planetpack_py.analysis.periods.screening import LinearBase
from planetpack_py.analysis.periods.trial_signal import with_sinusoids
from planetpack_py.analysis.simulation.synthetic import DESIGN_STREAM, stream
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.workers import Workers
from planetpack_py.model import editing
from planetpack_py.model.data import Data
from planetpack_py.model.model import Model

_NIGHT_SCATTER = 0.01  # days


@dataclass(frozen=True)
class Design:
    """Design A scatters the times by +- a step in days; design B adds a step's number of nights."""

    extend: bool
    data: Data
    model: Model
    variance: np.ndarray  # of each point's white noise
    frequency: np.ndarray
    suspected: float  # a frequency
    amplitudes: np.ndarray  # its cosine and sine about `centre`
    centre: float
    level: float
    trials: int
    threshold: float
    tolerance: float  # days
    nights: int
    seed: int

    def _synthetic(self, step: float, random: np.random.Generator) -> LinearBase:
        datasets, latest = [], max(self.data, key=lambda one: one.time[-1])
        for one in self.data:
            one = replace(one, error=np.sqrt(self.variance[self.data.part(one.name)]))
            if not self.extend:
                one = replace(one, time=one.time + step * random.uniform(-1, 1, len(one)))
            elif one.name == latest.name:
                count, size = int(step), len(one)
                one = one.rows(np.append(np.arange(size), random.integers(size, size=count)))
                one.time[size:] = (
                    latest.time[-1]
                    + random.integers(1, self.nights + 1, count)
                    + _NIGHT_SCATTER * random.uniform(-1, 1, count)
                )
            datasets.append(one.in_order())
        data = Data(tuple(datasets))
        # The model at the new times gives the nuisance terms, and the red noise if there is any.
        fit = Fit(data, self.model)
        noise = fit.noise if self.model.red else Noise.white(data.error**2)
        angle = 2 * np.pi * self.suspected * (data.time - self.centre)
        velocity = self.amplitudes @ [np.cos(angle), np.sin(angle)] + noise.colour(
            random.standard_normal(data.count)
        )
        return LinearBase(data, noise, fit.jacobian, velocity)

    def identifies(self, step: float, simulation: int, workers: Workers) -> bool:
        """Whether one simulation's confidence set holds the suspected period's peak alone."""
        random = stream(self.seed, DESIGN_STREAM, simulation)
        grid = Grid(self._synthetic(step, random), self.frequency)
        peaks = self.frequency[grid.peaks(self.threshold)]
        # A grid can step over the true peak's top, so its own width counts as near too.
        far = (np.abs(1 / peaks - 1 / self.suspected) > self.tolerance) & (
            np.abs(peaks - self.suspected) * self.data.span > 1
        )
        if far[0] or not far.any():
            return not far[0]
        enough = math.floor((1 - self.level) * (1 + self.trials) + 1e-9)
        test = FlipTest(grid, peaks[far], None, self.trials, int(random.integers(2**62)))
        blocks = range(-(-self.trials // BLOCK))
        # The strongest rivals are the likeliest to be accepted, which settles the matter.
        parts = [slice(0, 3), *(slice(k, k + 400) for k in range(3, test.frequency.size, 400))]
        return all(test.exceedances(part, blocks, workers, enough).max() < enough for part in parts)


def _job(design: Design, item: tuple[float, int], workers: Workers) -> bool:
    return design.identifies(*item, workers)


def identified_shares(
    design: Design, steps: np.ndarray, simulations: int, goal: float, workers: Workers
) -> np.ndarray:
    """The share of simulations identified at each step, up to the first that reaches the goal."""
    if 1 / (1 + design.trials) > 1 - design.level:
        raise PlanetPackError(
            f"{design.trials} trials can reject no period at this level; raise trials="
        )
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


def simulated_noise(
    fit: Fit, period: float, fitted: bool, workers: Workers
) -> tuple[Model, np.ndarray]:
    """The model for `Design`, and each point's white variance.

    The base fit's noise holds the suspected signal too, so it is fitted again beside that.
    """
    model, variance = fit.model, fit.data.error**2
    if fitted:
        beside = local_fit(fit.data, with_sinusoids(fit, period, 1), workers)
        red = [f"{process}.{name}" for process in model.red for name in ("sigma", "tau")]
        model = model.with_values({name: beside.model.values[name] for name in red})
        variance = beside.white_variance
    return editing.with_noise(fit.data, model, "fixed"), variance
