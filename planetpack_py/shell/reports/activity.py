"""The reports of `gp` and `outliers`."""

from dataclasses import replace

import numpy as np

from planetpack_py.analysis.inference.outliers import Outliers
from planetpack_py.errors import counted
from planetpack_py.files.tables import Table
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.editing.activity import activity_of
from planetpack_py.model.model import Model
from planetpack_py.model.observables.indicator import with_indicators
from planetpack_py.shell.reports.text import aligned, records
from planetpack_py.shell.result import Outcome


def process_outcome(data: Data, model: Model, name: str) -> Outcome:
    """Report a new Gaussian process's parameters, and the indicators that it is fitted to."""
    processes = {process.name: process for process in activity_of(model)}
    process = processes.pop(name)
    series = with_indicators(data, model.processes)  # the loaded datasets, then the indicators
    names = [slot.name for slot in process.parameters(series)]
    lines = [f"{process.kernel_name} process: {', '.join(names)} (not yet fitted)"]
    indicators = series.datasets[len(data.names) :] if process.indicators else ()
    for indicator in indicators:
        parent = data[indicator.parent]
        errors = parent.error_column(indicator.indicator)
        source = f"errors from {errors}" if errors else "no errors, so its jitter is all its noise"
        lines.append(f"{indicator.name}: {len(indicator)} of {len(parent)} points; {source}")
    if processes:
        beside = ", ".join(f"{x.name} ({x.kernel_name})" for x in processes.values())
        lines.append(f"it adds to {beside}")
    warnings = [
        f"{name} and {other.name} have the same kernel and datasets, so they can swap roles; "
        "keep them apart with 'fix' or 'prior'"
        for other in processes.values()
        if replace(other, name=name) == process
    ]
    fields = {"kernel": process.kernel_name, "names": names}
    return Outcome(lines, fields, Table({"name": names}), warnings)


def outliers_outcome(result: Outliers, removed: bool) -> Outcome:
    """Report the outliers and the worst other point. `removed` says whether they are dropped."""
    outliers = result.found
    next_worst = result.nearest_miss
    keys = "dataset", "time", "residual", "z", "chance"
    table = Table(
        {
            key: np.array([getattr(x, key) for x in outliers], str if key == "dataset" else float)
            for key in keys
        }
    )
    if outliers:
        rows = (
            (x.dataset, f"{x.time:.4f}", f"{x.residual:+.4g}", f"{x.z:+.1f}", f"{x.chance:.2g}")
            for x in outliers
        )
        fate = (
            "removed, and the model is refitted"
            if removed
            else "kept; 'outliers remove=yes' drops them"
        )
        report = [
            f"{counted(len(outliers), 'outlier')} at level {result.level:g}: {fate}",
            *aligned(keys, rows),
        ]
    else:
        report = [f"no outliers at level {result.level:g}"]
    if next_worst:
        report.append(
            f"the worst other point is of {next_worst.dataset} at {next_worst.time:.4f}: "
            f"z = {next_worst.z:+.1f}, "
            f"which clean data reach with a chance of {next_worst.chance:.2g}"
        )
    fields = {"outliers": records(table), "removed": len(outliers) if removed else 0}
    return Outcome(report, fields, table, result.warnings)
