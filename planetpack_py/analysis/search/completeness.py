"""Injection and recovery: the share of planets of each period and size that would be found."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from planetpack_py.analysis.fitting.calibration import few_points
from planetpack_py.analysis.fitting.diagnostics import require_variation
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.statistics import binomial_error
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.beyond_band import peak_beyond
from planetpack_py.analysis.periods.false_alarm import FalseAlarm
from planetpack_py.analysis.periods.periodogram import OVERSAMPLE, highest_peaks
from planetpack_py.analysis.search.candidates import SEARCH_OVERSAMPLE
from planetpack_py.analysis.search.injection import Recovery
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution import cost
from planetpack_py.execution.randomness import INJECTION_STREAM, stream
from planetpack_py.execution.resuming import Log, numbered_row, resumed
from planetpack_py.execution.spool import Spool
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.orbits.quantities import EARTHS_IN_JUPITER
from planetpack_py.model.constraints.masses import minimum_mass
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.model import Model, Orbit

COLUMNS = ["trial", "period", "K", "e", "recovered", "omega", "lambda"]
_JOB = 250  # trials that share one product; a seed's verdicts do not depend on where a run resumes
_AMPLITUDES = 0.2, 8.0  # times the K that is just significant
_PER_BIN, _MOST_BINS = 120, 16  # trials in a bin of period
# A normal prior's width on the logit's intercept and slope, for trials that split cleanly.
_STEEPEST = 15.0
_SURE = 0.95
_ROOM = 1.001  # round the sizes, which may all be the same


@dataclass(frozen=True)
class Injections:
    data: Data
    model: Model
    band: Band
    amplitudes: tuple[float, float]
    emax: float
    fap: float
    seed: int

    @classmethod
    def of(
        cls,
        fit: Fit,
        band: Band,
        kmin: float | None,
        kmax: float | None,
        emax: float,
        fap: float,
        seed: int,
    ) -> "Injections":
        require_variation(fit, fit.dof + 4)
        weight = float(fit.noise.weight[: fit.data.velocities.count].sum())
        just = 2 * math.sqrt(FalseAlarm.of(fit, band).level(fap) / weight)
        low, high = (float(f"{just * x:.2g}") for x in _AMPLITUDES)
        low, high = kmin or min(low, (kmax or math.inf) / 10), kmax or max(high, 10 * (kmin or 0))
        if low > high:
            raise PlanetPackError(f"kmin={low:g} is above kmax={high:g}; make it less")
        return cls(fit.data.velocities, fit.model, band, (low, high), emax, fap, seed)

    def orbits(self, job: int) -> list[Orbit]:
        """Even in ln P, ln K, e and the angles."""
        period, size, e, omega, longitude = stream(self.seed, INJECTION_STREAM, job).random(
            (5, _JOB)
        )
        (low, high), band = self.amplitudes, self.band
        period, size = (band.high / band.low) ** period / band.high, low * (high / low) ** size
        rows = np.column_stack((period, size, self.emax * e, 360 * omega, 360 * longitude))
        return [Orbit(*row, self.model.epoch) for row in rows.tolist()]  # type: ignore[call-arg]


def _job(plan: Injections, trials: range, workers: Workers) -> np.ndarray:
    recovery = Recovery(Fit(plan.data, plan.model, workers), plan.band, plan.fap, workers)
    orbits = plan.orbits(trials[0] // _JOB)[trials[0] % _JOB :][: len(trials)]
    return np.array(
        [
            (trial + 1, x.period, x.amplitude, x.eccentricity, found, x.omega, x.longitude)
            for trial, x, found in zip(trials, orbits, recovery.recovered(orbits), strict=True)
        ]
    )


@dataclass(frozen=True)
class Limit:
    """In one bin of period. An amplitude is NaN where the trials do not reach that share."""

    period: float
    k50: float
    k95: float
    k50_error: float
    k95_error: float
    trials: int


def _logistic(x: np.ndarray, found: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The logit's intercept and slope, and their covariance, by Newton's steps."""
    rows, prior, best = np.column_stack((np.ones(x.size), x)), np.eye(2) / _STEEPEST**2, np.zeros(2)
    for _ in range(25):
        chance = (1 + np.tanh(rows @ best / 2)) / 2
        covariance = np.linalg.inv(rows.T * (chance * (1 - chance)) @ rows + prior)
        best = best + covariance @ (rows.T @ (found - chance) - prior @ best)
    return best, covariance


def limit_of(period: float, amplitude: np.ndarray, found: np.ndarray) -> Limit:
    numbers = np.full((2, 2), np.nan)
    if 0 < found.sum() < found.size:
        centre = float(np.log(amplitude).mean())
        (intercept, slope), covariance = _logistic(np.log(amplitude) - centre, found)
        for column, share in enumerate((0.5, _SURE) if slope > 0 else ()):
            x = (math.log(share / (1 - share)) - intercept) / slope
            size, moves = math.exp(min(centre + x, 100)), np.array([1, x]) / slope
            if amplitude.min() <= size <= amplitude.max():
                numbers[:, column] = size, size * math.sqrt(moves @ covariance @ moves)
    return Limit(period, *numbers.ravel().tolist(), found.size)  # type: ignore[call-arg]


@dataclass(frozen=True)
class Shares:
    """Over a grid of period and size, both even in the logarithm."""

    periods: np.ndarray  # the edges
    sizes: np.ndarray
    trials: np.ndarray  # (periods, sizes)
    share: np.ndarray  # NaN in a cell with no trial
    error: np.ndarray


class Completeness:
    def __init__(self, fit: Fit, plan: Injections, spool: Spool, resumed_trials: int) -> None:
        self.fit, self.plan, self.spool, self.resumed_trials = fit, plan, spool, resumed_trials
        self.period, self.amplitude, self.found = map(spool.column, ("period", "K", "recovered"))
        bins = int(np.clip(spool.count // _PER_BIN, 1, _MOST_BINS))
        self.edges = np.geomspace(1 / plan.band.high, 1 / plan.band.low, bins + 1)

    @cached_property
    def mass(self) -> np.ndarray | None:
        """m sin i in Earth masses."""
        if not (star := self.fit.model.star_mass):
            return None
        return EARTHS_IN_JUPITER * minimum_mass(
            self.amplitude, 1 / self.period, self.spool.column("e"), star
        )

    @cached_property
    def limits(self) -> list[Limit]:
        place = np.searchsorted(self.edges[1:-1], self.period)
        return [
            limit_of(float(centre), self.amplitude[place == k], self.found[place == k])
            for k, centre in enumerate(np.sqrt(self.edges[1:] * self.edges[:-1]))
        ]

    def shares(self, size: np.ndarray, bins: int) -> Shares:
        bins = bins if size.max() > _ROOM * size.min() else 1
        sizes = np.geomspace(size.min() / _ROOM, size.max() * _ROOM, bins + 1)
        trials, found = (
            np.histogram2d(self.period, size, (self.edges, sizes), weights=x)[0]
            for x in (None, self.found)
        )
        share = np.where(trials > 0, found, np.nan) / np.maximum(trials, 1)
        return Shares(
            self.edges,
            sizes,
            trials.astype(int),
            share,
            binomial_error(share, np.maximum(trials, 1)),
        )

    def warnings(self, workers: Workers) -> list[str]:
        fit, plan = self.fit, self.plan
        found = few_points(fit, 2)
        peak = (
            peak_beyond(fit, plan.band, plan.fap, workers)
            or highest_peaks(fit, plan.band, workers, SEARCH_OVERSAMPLE, 1)[0]
        )
        if peak.fap < plan.fap:
            found.append(
                f"the data have a peak at {peak.period:.6g} d (FAP {peak.fap:.2g}) that hides "
                "weaker planets; use 'search' first, or a noise model that explains it"
            )
        if fit.model.interacting:
            found.append("the N-body model is linearised, and an injected planet pulls on no other")
        return found


def inject(fit: Fit, plan: Injections, trials: int, log: Log, workers: Workers) -> Completeness:
    frequencies = plan.band.grid(OVERSAMPLE, "pmax=").size
    seconds = trials * cost.injection_seconds(fit.layout, frequencies)
    cost.require_finishable(seconds, "that many trials", "lower trials= or raise pmin=")
    spool = Spool(COLUMNS, ("trial", "recovered"))
    for rows in resumed(log, numbered_row, trials, "trial"):
        spool.append(rows)
    done = spool.count
    starts = range(done - done % _JOB, trials, _JOB) if done < trials else range(0)
    jobs = (range(max(x, done), min(x + _JOB, trials)) for x in starts)
    for rows in workers.map("inject", _job, plan, jobs, len(starts)):
        spool.append(rows)
        log.append(spool.listed(rows))
    return Completeness(fit, plan, spool, done)
