"""The share of the systems within a fit's errors that survive."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from planetpack_py.analysis.dynamics.evolution import UNRESOLVED, Evolution, Fate, Run
from planetpack_py.analysis.fitting.diagnostics import blind_spots
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.execution.resuming import Log
from planetpack_py.execution.workers import Workers
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.model import Model


def fate_job(shared: tuple[Data, Run], model: Model, workers: Workers) -> Fate:
    evolution = Evolution(shared[0], model, shared[1])
    for _ in evolution.rows(workers):
        pass
    return evolution.fate


@dataclass(frozen=True)
class Ensemble:
    years: float
    columns: dict[str, np.ndarray]
    warnings: list[str]

    @property
    def outcomes(self) -> dict[str, int]:
        return dict(sorted(Counter(self.columns["outcome"].tolist()).items()))

    @property
    def resolved(self) -> int:
        return int(np.count_nonzero(self.columns["outcome"] != "unresolved"))

    @property
    def survived(self) -> float:
        """The share of those whose fate is known."""
        return self.outcomes.get("survived", 0) / self.resolved if self.resolved else math.nan


def ensemble_columns(fit: Fit) -> list[str]:
    return ["system", "outcome", "years", "energy_error", "megno", *fit.varying]


def ensemble(fit: Fit, run: Run, models: list[Model], log: Log, workers: Workers) -> Ensemble:
    rows = []
    fates = workers.map("systems", fate_job, (fit.data, run), models, len(models))
    for index, (model, fate) in enumerate(zip(models, fates, strict=True), 1):
        values = (model.values[name] for name in fit.varying)
        rows.append((index, fate.outcome, fate.years, fate.energy_error, fate.megno, *values))
        log.append(rows[-1:])
    columns = dict(zip(ensemble_columns(fit), map(np.array, zip(*rows, strict=True)), strict=True))
    warnings = blind_spots(fit)
    if unresolved := np.count_nonzero(columns["outcome"] == "unresolved"):
        warnings.insert(0, f"{unresolved} systems are left out of the share: {UNRESOLVED}")
    return Ensemble(run.years, columns, warnings)
