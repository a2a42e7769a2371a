"""The share of the systems within a fit's errors that survive."""

import math
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from planetpack_py.analysis.dynamics.evolution import UNRESOLVED, Evolution, Fate, Run
from planetpack_py.analysis.fitting.diagnostics import undetermined_warnings
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.execution.resuming import Log
from planetpack_py.execution.workers import Workers
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.model import Model

_SYSTEMS_PER_THREAD = 4  # in a batch, so that one that ends early leaves no thread idle


def _fate_job(shared: tuple[Data, Run], model: Model, workers: Workers) -> Fate:
    """One system's fate, as a job for a cluster."""
    data, run = shared
    return next(_fates(data, run, [model], workers))


def _fates(data: Data, run: Run, models: list[Model], workers: Workers) -> Iterator[Fate]:
    """Integrate the systems a few at a time on this machine, and yield their fates in order."""
    unstarted = (Evolution(data, model, run) for model in models)
    unreported: deque[Evolution] = deque()
    running: list[Evolution] = []
    for done in range(len(models)):
        while not (unreported and unreported[0].ended):
            workers.progress("systems", done / len(models))
            running = [evolution for evolution in running if not evolution.ended]
            joining = list(islice(unstarted, _SYSTEMS_PER_THREAD * workers.threads - len(running)))
            running += joining
            unreported += joining
            Evolution.advance_each(running, workers)
        yield unreported.popleft().fate


@dataclass(frozen=True)
class Ensemble:
    """The fates of many systems that fit the data."""

    years: float  # for which each was to be integrated
    columns: dict[str, np.ndarray]  # (systems,) under the names of `ensemble_columns`
    warnings: list[str]

    @property
    def outcomes(self) -> dict[str, int]:
        """How many systems had each outcome."""
        return dict(sorted(Counter(self.columns["outcome"].tolist()).items()))

    @property
    def resolved(self) -> int:
        """The number of systems whose fate is known."""
        return int(np.count_nonzero(self.columns["outcome"] != "unresolved"))

    @property
    def survived(self) -> float:
        """The share that survived, of the systems whose fate is known."""
        return self.outcomes.get("survived", 0) / self.resolved if self.resolved else math.nan


def ensemble_columns(fit: Fit) -> list[str]:
    """The names of the table's columns: each system's fate, then its starting values."""
    return ["system", "outcome", "years", "energy_error", "megno", *fit.varying]


def ensemble(fit: Fit, run: Run, models: list[Model], log: Log, workers: Workers) -> Ensemble:
    """Integrate each model, and write its row to the log as soon as those before it are done."""
    rows = []
    if workers.cluster:
        fates = workers.map("systems", _fate_job, (fit.data, run), models, len(models))
    else:
        fates = _fates(fit.data, run, models, workers)
    for index, (model, fate) in enumerate(zip(models, fates, strict=True), 1):
        values = (model.values[name] for name in fit.varying)
        rows.append((index, fate.outcome, fate.years, fate.energy_error, fate.megno, *values))
        log.append(rows[-1:])
    columns = dict(zip(ensemble_columns(fit), map(np.array, zip(*rows, strict=True)), strict=True))
    warnings = undetermined_warnings(fit)
    unresolved = np.count_nonzero(columns["outcome"] == "unresolved")
    if unresolved:
        warnings.insert(0, f"{unresolved} systems are left out of the share: {UNRESOLVED}")
    return Ensemble(run.years, columns, warnings)
