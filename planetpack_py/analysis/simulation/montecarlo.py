"""Monte Carlo trials of a fit, a periodogram's maximum or a comparison: Baluev 2013, section 10.

Z~ is the log-likelihood ratio, about delta ln L: see analysis.fitting.fit.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.local_maximum import batches_in_kernel
from planetpack_py.analysis.fitting.statistics import binomial_error
from planetpack_py.analysis.simulation.synthetic import check_method, drawn_model, synthetic_errors
from planetpack_py.analysis.simulation.trials import FitTrials, Statistic
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution import cost
from planetpack_py.execution.resuming import Log, fingerprint, numbered_row, resumed
from planetpack_py.execution.spool import Spool
from planetpack_py.execution.workers import Workers
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.editing.constraining import with_set
from planetpack_py.model.model import Model

MOST_POINTS = 10_000  # nominal points of the worst case
_FITS_PER_THREAD = 8  # a smaller batch would leave threads idle at its end
_TRIAL, _STATISTIC, _CONVERGED, _POINT = range(4)  # the table's first columns
# The tail probabilities that the report lists.
_TAILS = np.array([0.5, 0.3173, 0.1, 0.05, 0.01, 0.005, 0.001, 0.0001])
_QUANTILES = {"q02.5": 0.025, "q16": 0.158655, "median": 0.5, "q84": 0.841345, "q97.5": 0.975}


@dataclass(frozen=True)
class Experiment:
    """All that decides the trials of a Monte Carlo run, and that a job needs to make them."""

    data: Data
    truths: tuple[Model, ...]  # one, or the nominal points of the worst case
    statistic: Statistic  # what each trial measures
    method: str  # how its errors are drawn: see analysis.simulation.synthetic
    seed: int
    trials: int  # at each nominal point

    @property
    def columns(self) -> list[str]:
        """The names of the columns of the table of trials."""
        point = ["point"] if self.method == "worstcase" else []
        return ["trial", "statistic", "converged", *point, *self.statistic.names]

    @property
    def total(self) -> int:
        """The number of trials at all the nominal points together."""
        return self.trials * len(self.truths)

    @property
    def fingerprint(self) -> str:
        """A digest of the settings but the number of trials, so that a run can be extended."""
        return fingerprint(replace(self, trials=0))

    def blocks(self, fit: Fit, done: int, workers: Workers) -> Iterator[np.ndarray]:
        """Run the trials after the first `done`, and yield blocks of their rows in order."""
        per_job = self.statistic.per_job(fit)
        size = per_job * len(self.truths)
        starts = range(done, self.total, size)
        ranges = (range(start, min(start + size, self.total)) for start in starts)
        # A job's size does not depend on the threads, so neither does its rounding.
        batched = isinstance(self.statistic, FitTrials) and batches_in_kernel(fit.layout)
        batched &= per_job >= _FITS_PER_THREAD * workers.threads
        return workers.map("Monte Carlo", _job, self, ranges, len(starts), batched)


def _job(experiment: Experiment, trials: range, workers: Workers) -> np.ndarray:
    """The table's rows for these trials.

    Trials take the nominal points in turn, so that a run cut short has covered them all.
    """
    points = len(experiment.truths)
    rows = np.full((len(trials), len(experiment.columns)), np.nan)
    rows[:, _TRIAL] = np.array(trials) + 1
    first_value = rows.shape[1] - len(experiment.statistic.names)
    for offset in range(min(points, len(trials))):
        point = trials[offset] % points
        truth = Fit(experiment.data, experiment.truths[point], workers)
        errors = synthetic_errors(truth, experiment.method, experiment.seed, trials[offset::points])
        measured = _measure(experiment.statistic, truth, errors, workers)
        rows[offset::points, [_STATISTIC, _CONVERGED]] = measured[:, :2]
        rows[offset::points, first_value:] = measured[:, 2:]
        if experiment.method == "worstcase":
            rows[offset::points, _POINT] = point + 1
    # A failed trial keeps what it reached, but gives no statistic.
    rows[rows[:, _CONVERGED] == 0, _STATISTIC] = np.nan
    return rows


def _measure(statistic: Statistic, truth: Fit, errors: np.ndarray, workers: Workers) -> np.ndarray:
    """The statistic's rows, with a failed row for each trial whose analysis is refused."""
    try:
        return statistic.rows(truth, errors, workers)
    except PlanetPackError:
        if len(errors) == 1:
            return np.array([[np.nan, 0, *np.full(len(statistic.names), np.nan)]])
        return np.vstack([_measure(statistic, truth, row[None], workers) for row in errors])


def nominal_points(fit: Fit, count: int, seed: int) -> tuple[Model, ...]:
    """The true models of the worst case: the fit, and draws from its uncertainty."""
    return (fit.model, *(drawn_model(fit, seed, k) for k in range(1, count)))


def tabled_points(fit: Fit, table: Mapping[str, np.ndarray], source: str) -> tuple[Model, ...]:
    """The true models of the worst case, from a table whose columns are parameters."""
    names = [name for name in table if name in fit.varying]
    # A table of ours has derived parameters too, which would only repeat the primary ones.
    if len(names) < len(fit.varying):
        names = [x for x in table if x in fit.layout.parameters and not fit.estimates[x].fixed]
    rows = np.empty((0, 0))
    if names:
        rows = np.column_stack([table[name] for name in names])
        rows = rows[np.isfinite(rows).all(1) & (table.get("converged", 1) != 0)]
    if not 0 < len(rows) <= MOST_POINTS:
        raise PlanetPackError(
            f"{source} must have 1 to {MOST_POINTS:,} rows, "
            f"in columns named after free parameters such as {fit.varying[0]}"
        )
    return tuple(
        with_set(fit.data, fit.model, dict(zip(names, row, strict=True))) for row in rows.tolist()
    )


class MonteCarlo:
    """An experiment's finished trials, and what they say. `observed` is the data's statistic."""

    def __init__(
        self,
        fit: Fit,
        experiment: Experiment,
        spool: Spool,
        resumed_trials: int,
        observed: float | None,
    ) -> None:
        self.fit = fit
        self.experiment = experiment
        self.spool = spool
        self.resumed_trials = resumed_trials
        self.observed = observed
        self.values = spool.column("statistic")
        self.worst_case = experiment.method == "worstcase"
        self.good = np.isfinite(self.values)
        self.failed = int(self.values.size - self.good.sum())
        point = spool.column("point") if self.worst_case else np.ones(self.values.size, np.int8)
        self._by_point = [np.sort(self.values[(point == x) & self.good]) for x in np.unique(point)]

    @property
    def warnings(self) -> list[str]:
        """The reasons to distrust the trials."""
        warnings = []
        if self.failed:
            warnings.append(
                f"{self.failed} trials did not converge; they are left out, "
                "which can bias the result"
            )
        if self.experiment.method == "bootstrap":
            warnings.append(
                "the bootstrap holds the noise nearly fixed, so the spread of its parameters, "
                "and of Z~, means little"
            )
        return warnings

    def _tails(self, z: np.ndarray) -> dict[str, np.ndarray]:
        """The share of trials from each z up, at the worst nominal point (eq. 15)."""
        share, error = np.zeros(z.size), np.zeros(z.size)
        for values in filter(len, self._by_point):
            at_point = 1 - np.searchsorted(values, z) / values.size
            error = np.where(at_point >= share, binomial_error(at_point, values.size), error)
            share = np.maximum(share, at_point)
        asymptotic = self.experiment.statistic.tail(self.fit, z)
        return {"statistic": z, "simulated": share, "error": error, "asymptotic": asymptotic}

    def listed_tails(self) -> dict[str, np.ndarray]:
        """The simulated and asymptotic tails at round probabilities, as far as trials reach."""
        reached = _TAILS[(_TAILS * self.good.sum() >= 2) | (_TAILS == 0.5)]
        return self._tails(np.quantile(self.values[self.good], 1 - reached))

    def tail_curve(self) -> dict[str, np.ndarray]:
        """The same tails at 40 probabilities that are even in their logarithm, for a figure."""
        shares = np.geomspace(1, min(1, 3 / self.good.sum()), 40)
        return self._tails(np.unique(np.quantile(self.values[self.good], 1 - shares)))

    def significance(self, observed: float) -> dict[str, float]:
        """The observed statistic's p-value at the worst nominal point, and the asymptotic one.

        The observation counts as a trial, so that its p-value is never zero.
        """
        p = max((1 + int((x >= observed).sum())) / (1 + x.size) for x in self._by_point)
        return {
            "observed": observed,
            "p_value": p,
            "p_error": float(binomial_error(p, self.experiment.trials)),
            "asymptotic_p_value": float(
                self.experiment.statistic.tail(self.fit, np.array([observed]))[0]
            ),
        }

    def parameter(self, name: str) -> dict[str, float]:
        """A parameter's true value and error, and the bias, spread and quantiles of its fits."""
        values = self.spool.column(name)[self.good]
        truth = self.fit.estimates[name]
        spread = float(values.std())
        quantiles = np.quantile(values, [*_QUANTILES.values()])
        return {
            "value": truth.value,
            "error": truth.error,
            "bias": float(values.mean()) - truth.value,
            "bias_error": spread / math.sqrt(values.size),
            "spread": spread,
            **dict(zip(_QUANTILES, quantiles.tolist(), strict=True)),
        }


def monte_carlo(
    fit: Fit, experiment: Experiment, observed: float | None, log: Log, workers: Workers
) -> MonteCarlo:
    """Run an experiment, after any trials that the log already has, writing each to the log."""
    check_method(fit, experiment.method)
    seconds = experiment.trials * cost.fit_seconds(fit.layout, cost.AFAR)
    cost.require_finishable(seconds, "that many fits", "lower trials=")
    spool = Spool(experiment.columns, ("trial", "converged", "point"))
    for rows in resumed(log, numbered_row, experiment.total, "trial"):
        spool.append(rows)
    earlier = spool.count
    for rows in experiment.blocks(fit, earlier, workers):
        spool.append(rows)
        log.append(spool.listed(rows))
    return MonteCarlo(fit, experiment, spool, earlier, observed)
