"""Monte Carlo trials of a fit, a periodogram's maximum or a comparison: Baluev 2013, section 10."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.statistics import binomial_error
from planetpack_py.analysis.simulation.synthetic import check_method, drawn_model, synthetic_errors
from planetpack_py.analysis.simulation.trials import Statistic
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution import cost
from planetpack_py.execution.resuming import Log, fingerprint, numbered_row, resumed
from planetpack_py.execution.spool import Spool
from planetpack_py.execution.workers import Workers
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.editing.constraining import with_set
from planetpack_py.model.model import Model

MOST_POINTS = 10_000
_TAILS = np.array([0.5, 0.3173, 0.1, 0.05, 0.01, 0.005, 0.001, 0.0001])
_QUANTILES = {"q02.5": 0.025, "q16": 0.158655, "median": 0.5, "q84": 0.841345, "q97.5": 0.975}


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
        point = ["point"] if self.method == "worstcase" else []
        return ["trial", "statistic", "converged", *point, *self.statistic.names]

    @property
    def total(self) -> int:
        return self.trials * len(self.truths)

    @property
    def fingerprint(self) -> str:
        """The number of trials is left out, so that a finished run can be extended."""
        return fingerprint(replace(self, trials=0))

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
        errors = synthetic_errors(truth, experiment.method, experiment.seed, trials[offset::points])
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
            return np.array([[np.nan, 0, *np.full(len(statistic.names), np.nan)]])
        return np.vstack([_surviving(statistic, truth, row[None], workers) for row in errors])


def nominal_points(fit: Fit, count: int, seed: int) -> tuple[Model, ...]:
    """For the worst case: the fit, and draws from its uncertainty."""
    return (fit.model, *(drawn_model(fit, seed, k) for k in range(1, count)))


def tabled_points(fit: Fit, table: Mapping[str, np.ndarray], source: str) -> tuple[Model, ...]:
    """For the worst case: the rows of a table whose columns are named after parameters."""
    names = [name for name in table if name in fit.varying]
    # A table of ours has derived parameters too, which would only repeat the primary ones.
    if len(names) < len(fit.varying):
        names = [x for x in table if x in fit.layout.parameters and not fit.estimates[x].fixed]
    rows = np.column_stack([table[name] for name in names]) if names else np.empty((0, 0))
    rows = rows[np.isfinite(rows).all(1) & (table.get("converged", 1) != 0)] if names else rows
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
        self.fit, self.experiment, self.spool = fit, experiment, spool
        self.resumed_trials, self.observed = resumed_trials, observed
        self.values, self.worst_case = spool.column("statistic"), experiment.method == "worstcase"
        self.good = np.isfinite(self.values)
        self.failed = int(self.values.size - self.good.sum())
        point = spool.column("point") if self.worst_case else np.ones(self.values.size, np.int8)
        self._by_point = [np.sort(self.values[(point == x) & self.good]) for x in np.unique(point)]

    @property
    def warnings(self) -> list[str]:
        found = []
        if self.failed:
            found.append(
                f"{self.failed} trials did not converge; they are left out, "
                "which can bias the result"
            )
        if self.experiment.method == "bootstrap":
            found.append(
                "the bootstrap holds the noise nearly fixed, so the spread of its parameters, "
                "and of Z~, means little"
            )
        return found

    def _tails(self, z: np.ndarray) -> dict[str, np.ndarray]:
        """The share of trials from each z up, at the worst nominal point (eq. 15)."""
        share, error = np.zeros(z.size), np.zeros(z.size)
        for values in filter(len, self._by_point):
            own = 1 - np.searchsorted(values, z) / values.size
            error = np.where(own >= share, binomial_error(own, values.size), error)
            share = np.maximum(share, own)
        asymptotic = self.experiment.statistic.tail(self.fit, z)
        return {"statistic": z, "simulated": share, "error": error, "asymptotic": asymptotic}

    def listed_tails(self) -> dict[str, np.ndarray]:
        """At round shares, as far as the trials reach."""
        reached = _TAILS[(_TAILS * self.good.sum() >= 2) | (_TAILS == 0.5)]
        return self._tails(np.quantile(self.values[self.good], 1 - reached))

    def tail_curve(self) -> dict[str, np.ndarray]:
        shares = np.geomspace(1, min(1, 3 / self.good.sum()), 40)
        return self._tails(np.unique(np.quantile(self.values[self.good], 1 - shares)))

    def significance(self, observed: float) -> dict[str, float]:
        """The observation counts as a trial, so that its p-value is never zero."""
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
        values, truth = self.spool.column(name)[self.good], self.fit.estimates[name]
        spread, quantiles = float(values.std()), np.quantile(values, [*_QUANTILES.values()])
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
