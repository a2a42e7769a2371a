"""Injection and recovery: the share of planets of each period and size that would be found.

Z~ is the log-likelihood ratio, about delta ln L: see analysis.fitting.fit.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np

from planetpack_py.analysis.completeness.injection import RecoveryTest
from planetpack_py.analysis.completeness.recovery_map import RecoveryMap, recovery_map
from planetpack_py.analysis.fitting.calibration import few_points_warnings
from planetpack_py.analysis.fitting.diagnostics import require_variation
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.statistics import binomial_error
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.beyond_band import peak_beyond
from planetpack_py.analysis.periods.periodogram import OVERSAMPLE, false_alarm_of, highest_peaks
from planetpack_py.analysis.starting.fuller_activity import FullerActivity
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution import cost
from planetpack_py.execution.randomness import INJECTION_STREAM, stream
from planetpack_py.execution.resuming import Log, numbered_row, resumed
from planetpack_py.execution.spool import Spool
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.orbits.quantities import EARTHS_IN_JUPITER
from planetpack_py.model.constraints.masses import minimum_mass
from planetpack_py.model.data.datasets import ASTROMETRY, Data
from planetpack_py.model.model import Model, Orbit
from planetpack_py.model.parameters import kinds

COLUMNS = ["trial", "period", "K", "e", "recovered", "omega", "lambda"]  # of the table of trials
# They share a random stream, so a trial does not depend on where a run resumes.
_INJECTIONS_PER_JOB = 250
_DEFAULT_AMPLITUDE_RANGE = 0.2, 8.0  # times the K that is just significant
_TRIALS_PER_PERIOD_BIN = 120
_MOST_PERIOD_BINS = 16
_FEWEST_MAP_CELLS = 48  # along the period; each bin has a whole number of them
_SIZE_PADDING = 1.001  # a factor beyond the range of sizes, which may all be the same
_LEFTOVER_PEAK_OVERSAMPLE = 5.0  # frequencies in 1/T, in the check for a signal left in the data


@dataclass(frozen=True)
class Injections:
    """All that determines the injected planets, and whether each is recovered."""

    data: Data  # the velocities, and any along-scan positions
    model: Model  # fitted to them
    band: Band  # of the injected periods, and of the periodogram
    amplitudes: tuple[float, float]  # the least and the greatest K, in m/s
    emax: float  # the highest injected eccentricity
    fap: float  # that a recovered planet's peak must be below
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
        """Plan injections into the fit's data, with K from `kmin` to `kmax` in m/s.

        A missing limit is set from the K that is just significant, and is at least a factor of
        ten from the other limit.
        """
        # The total weights at the longest period that the data cover, and at the shortest.
        weights = np.full(2, fit.noise.weight[: fit.data.velocities.count].sum())
        if ASTROMETRY in fit.data.kinds:
            from planetpack_py.analysis.completeness.on_the_sky import position_weight

            periods = np.clip((1 / band.low, 1 / band.high), 0, band.span).tolist()
            weights += [position_weight(fit, period) for period in periods]
        else:
            require_variation(fit, fit.dof + 4)
        # A sinusoid has Z~ of about K^2 / 4 times the total weight.
        just_significant = 2 * np.sqrt(false_alarm_of(fit, band).level(fap) / weights)
        default_low, default_high = (
            float(f"{amplitude:.2g}") for amplitude in just_significant * _DEFAULT_AMPLITUDE_RANGE
        )
        low = kmin or min(default_low, (kmax or math.inf) / 10)
        high = kmax or max(default_high, 10 * (kmin or 0))
        if low > high:
            raise PlanetPackError(f"kmin={low:g} is above kmax={high:g}; make it less")
        return cls(fit.data.loaded, fit.model, band, (low, high), emax, fap, seed)

    @property
    def columns(self) -> list[str]:
        """The columns of the table of trials."""
        return COLUMNS + (["inc", "node"] if ASTROMETRY in self.data.kinds else [])

    def orbits(self, job: int) -> list[Orbit]:
        """Draw all the orbits of the numbered job, uniformly in ln P, ln K, e and the angles.

        Where there are positions, the orbits have planes too, which are isotropic.
        """
        random = stream(self.seed, INJECTION_STREAM, job)
        uniform = random.random((5, _INJECTIONS_PER_JOB))
        low, high = self.amplitudes
        period = (self.band.high / self.band.low) ** uniform[0] / self.band.high
        amplitude = low * (high / low) ** uniform[1]
        eccentricity = self.emax * uniform[2]
        omega, longitude = 360 * uniform[3:]
        rows = np.column_stack((period, amplitude, eccentricity, omega, longitude))
        orbits = [Orbit(*row, self.model.epoch) for row in rows.tolist()]  # type: ignore[call-arg]
        if ASTROMETRY not in self.data.kinds:
            return orbits
        highest = math.cos(math.radians(kinds.INCLINATION.allowed.low))
        inclinations = np.degrees(np.arccos(random.uniform(-highest, highest, len(orbits))))
        planes = zip(
            inclinations.tolist(), random.uniform(0, 360, len(orbits)).tolist(), strict=True
        )
        return [replace(orbit, plane=plane) for orbit, plane in zip(orbits, planes, strict=True)]


def _injection_job(
    shared: tuple[Injections, list[tuple[Data, Model]]], trials: range, workers: Workers
) -> np.ndarray:
    """The table's rows, with shape (trials, `COLUMNS`), for consecutive trials of one job.

    `shared` is the plan, and the fitted base models under each of which a planet must be found.
    """
    plan, bases = shared
    job, first = divmod(trials[0], _INJECTIONS_PER_JOB)
    orbits = plan.orbits(job)[first : first + len(trials)]
    found = np.ones(len(orbits), bool)
    for data, model in bases:
        if ASTROMETRY in data.kinds:
            from planetpack_py.analysis.completeness.on_the_sky import recovered_on_the_sky

            found = recovered_on_the_sky(Fit(data, model), orbits, plan.band, plan.fap, workers)
        elif found.any():
            recovery = RecoveryTest(Fit(data, model, workers), plan.band, plan.fap, workers)
            found[found] = recovery.recovered(list(compress(orbits, found)))
    return np.array(
        [
            (trial + 1, x.period, x.amplitude, x.eccentricity, recovered, x.omega, x.longitude)
            + (x.plane or ())
            for trial, x, recovered in zip(trials, orbits, found, strict=True)
        ]
    )


@dataclass(frozen=True)
class Limit:
    """The detection limits in one bin of period; NaN where the injected K do not reach them."""

    period: float  # the bin's geometric centre, in days
    k50: float  # the K at which half of the planets are recovered, in m/s
    k95: float  # the K at which 95% are
    k50_error: float  # the standard errors of those, in m/s
    k95_error: float
    trials: int  # in the bin


@dataclass(frozen=True)
class Shares:
    """The share of planets recovered in each cell of a logarithmic grid of period and size."""

    periods: np.ndarray  # the cells' edges, in days
    sizes: np.ndarray  # the cells' edges, in K or in mass
    trials: np.ndarray  # (period bins, size bins)
    share: np.ndarray  # (period bins, size bins); NaN in a cell with no trial
    error: np.ndarray  # the binomial error of that share


class Completeness:
    """The trials of an injection-and-recovery run, and their summaries."""

    def __init__(self, fit: Fit, plan: Injections, spool: Spool, resumed_trials: int) -> None:
        self.fit = fit
        self.plan = plan
        self.spool = spool  # the table of trials
        self.resumed_trials = resumed_trials  # the number that were read from an earlier run
        self.period = spool.column("period")  # (trials,) days
        self.amplitude = spool.column("K")  # (trials,) m/s
        self.found = spool.column("recovered")  # (trials,) 1 if recovered, or 0
        bins = int(np.clip(spool.count // _TRIALS_PER_PERIOD_BIN, 1, _MOST_PERIOD_BINS))
        self.edges = np.geomspace(1 / plan.band.high, 1 / plan.band.low, bins + 1)  # days

    @cached_property
    def mass(self) -> np.ndarray | None:
        """Each trial's m sin i in Earth masses, or None if the star's mass is not set."""
        star_mass = self.fit.model.star_mass
        if not star_mass:
            return None
        eccentricity = self.spool.column("e")
        jupiters = minimum_mass(self.amplitude, 1 / self.period, eccentricity, star_mass)
        return EARTHS_IN_JUPITER * jupiters

    @cached_property
    def recovery(self) -> RecoveryMap:
        """The chance of recovery at each period and K, from which the limits and contours come."""
        return self._recovery_against(self.amplitude)

    @property
    def reduced_recovery(self) -> RecoveryMap:
        """The same against K sqrt(1 - e^2), which at one period stands for one minimum mass."""
        return self._recovery_against(self.amplitude * np.sqrt(1 - self.spool.column("e") ** 2))

    def _recovery_against(self, amplitude: np.ndarray) -> RecoveryMap:
        bins = self.edges.size - 1
        cells = bins * math.ceil(_FEWEST_MAP_CELLS / bins)
        edges = np.geomspace(self.edges[0], self.edges[-1], cells + 1)
        return recovery_map(edges, self.plan.band.span, self.period, amplitude, self.found)

    @cached_property
    def limits(self) -> list[Limit]:
        """The detection limits in each bin of period. A bin needs trials of both outcomes."""
        bin_index = np.searchsorted(self.edges[1:-1], self.period)
        centres = np.sqrt(self.edges[1:] * self.edges[:-1])
        cells_in_bin = self.recovery.period.size // centres.size
        limits = []
        for k, centre in enumerate(centres.tolist()):
            found = self.found[bin_index == k]
            k50 = k95 = k50_error = k95_error = math.nan
            if 0 < found.sum() < found.size:
                cells = slice(k * cells_in_bin, (k + 1) * cells_in_bin)
                k50, k50_error = self.recovery.limit(cells, 0.5)
                k95, k95_error = self.recovery.limit(cells, 0.95)
            limits.append(Limit(centre, k50, k95, k50_error, k95_error, found.size))
        return limits

    def shares(self, size: np.ndarray, bins: int) -> Shares:
        """Bin the trials by period, and into so many bins of `size`, which is their K or mass."""
        if not size.max() > _SIZE_PADDING * size.min():
            bins = 1
        size_edges = np.geomspace(size.min() / _SIZE_PADDING, size.max() * _SIZE_PADDING, bins + 1)
        edges = (self.edges, size_edges)
        trials = np.histogram2d(self.period, size, edges)[0]
        recovered = np.histogram2d(self.period, size, edges, weights=self.found)[0]
        share = np.where(trials > 0, recovered, np.nan) / np.maximum(trials, 1)
        return Shares(
            periods=self.edges,
            sizes=size_edges,
            trials=trials.astype(int),
            share=share,
            error=binomial_error(share, np.maximum(trials, 1)),
        )

    def warnings(self, workers: Workers) -> list[str]:
        """Return the reasons to distrust the shares, such as a signal that is still in the data."""
        fit = self.fit
        plan = self.plan
        warnings = few_points_warnings(fit, 2)
        peak = peak_beyond(fit, plan.band, plan.fap, workers)
        if peak is None:
            peak = highest_peaks(fit, plan.band, workers, _LEFTOVER_PEAK_OVERSAMPLE, 1)[0]
        if peak.fap < plan.fap:
            warnings.append(
                f"the data have a peak at {peak.period:.6g} d (FAP {peak.fap:.2g}) that hides "
                "weaker planets; use 'search' first, or a noise model that explains it"
            )
        if fit.model.interacting:
            warnings.append(
                "the N-body model is linearised, and an injected planet pulls on no other"
            )
        return warnings


def _remaining_jobs(done: int, trials: int) -> list[range]:
    """The trials still to run, cut where each job's random stream ends."""
    if done >= trials:
        return []
    starts = range(done - done % _INJECTIONS_PER_JOB, trials, _INJECTIONS_PER_JOB)
    return [range(max(start, done), min(start + _INJECTIONS_PER_JOB, trials)) for start in starts]


def inject(fit: Fit, plan: Injections, trials: int, log: Log, workers: Workers) -> Completeness:
    """Add `trials` planets to the data, one at a time, and record which a periodogram finds.

    Trials that `log` holds from an earlier run are kept, and new ones are written to it.
    """
    frequencies = plan.band.grid(OVERSAMPLE, "pmax=").size
    seconds = trials * cost.injection_seconds(fit.layout, frequencies)
    cost.require_finishable(seconds, "that many trials", "lower trials= or raise pmin=")
    spool = Spool(plan.columns, ("trial", "recovered"))
    for rows in resumed(log, numbered_row, trials, "trial"):
        spool.append(rows)
    resumed_trials = spool.count
    jobs = _remaining_jobs(resumed_trials, trials)
    bases = [(plan.data, plan.model)]
    if jobs and (fuller := FullerActivity.of(fit, workers.quiet())):
        bases.append((fuller.fit.data.velocities, fuller.fit.model))
    for rows in workers.map("inject", _injection_job, (plan, bases), jobs, len(jobs)):
        spool.append(rows)
        log.append(spool.listed(rows))
    return Completeness(fit, plan, spool, resumed_trials)
