"""Simulated data, and Monte Carlo trials."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.simulation.montecarlo import MonteCarlo
from planetpack_py.figures.montecarlo import tail_figure
from planetpack_py.files.tables import Table, rounded
from planetpack_py.kernels.rounding import TINY
from planetpack_py.model.observables.indicator import as_columns
from planetpack_py.shell.reports.text import aligned, from_log10, records
from planetpack_py.shell.result import Outcome


def simulation_outcome(
    fit: Fit, values: np.ndarray, seed: int, wanted: np.ndarray | None
) -> Outcome:
    data = as_columns(fit.data.with_values(values))
    columns = {
        "time": data.time,
        "rv": data.values,
        "error": data.error,
        "dataset": np.array(data.names)[data.index],
    }
    for one in fit.data.datasets[len(data.names) :]:
        parent = data[one.parent]
        errors = parent.error_column(one.indicator)
        for name, source in {one.indicator: one.indicator, f"{one.indicator}_err": errors}.items():
            if source:
                column = columns.setdefault(name, np.full(data.count, np.nan))
                column[data.part(parent.name)] = parent.columns[source]
    table = Table(columns if wanted is None else {name: x[wanted] for name, x in columns.items()})
    return Outcome(
        [f"{len(table)} simulated velocities in m/s, from seed {seed}"], {"n": len(table)}, table
    )


def _parameter_lines(summary: Mapping[str, dict[str, float]]) -> list[str]:
    keys = "value", "bias", "q16", "median", "q84", "spread", "error"
    rows = (
        (name, *(rounded(x[key], x["spread"])[0] for key in keys)) for name, x in summary.items()
    )
    return aligned(
        ("parameter", "simulated", "bias", "16%", "median", "84%", "spread", "fit's error"), rows
    )


def _significance_line(found: MonteCarlo, numbers: dict[str, float]) -> str:
    observed, p, error, asymptotic = numbers.values()
    line = (
        f"observed {observed:.4f}: p = {p:.3g} +- {error:.2g}, "
        f"asymptotically {from_log10(np.log10(max(asymptotic, 10 * TINY)))}"
    )
    if (found.values >= observed).any():
        return line
    return f"{line}; no trial reached it, so that is an upper limit"


def montecarlo_outcome(found: MonteCarlo) -> Outcome:
    experiment, table = found.experiment, Table(found.spool.columns())
    where = f" at {len(experiment.truths)} nominal points" if found.worst_case else ""
    report = [
        f"{found.values.size:,} trials by the {experiment.method} method{where}; "
        f"{found.failed} failed"
    ]
    fields: dict[str, Any] = {"trials": found.values.size, "failed": found.failed}
    if not found.good.any():
        return Outcome(report, fields, table, found.warnings)
    listed = Table(found.listed_tails())
    rows = ((f"{z:.3f}", f"{p:.4f}", f"{e:.4f}", f"{a:.4f}") for z, p, e, a in listed.rows())
    report += aligned(("statistic", "simulated tail", "error", "asymptotic"), rows, ())
    fields["distribution"] = records(listed)
    if found.observed is not None:
        fields |= (numbers := found.significance(found.observed))
        report.append(_significance_line(found, numbers))
    elif not found.worst_case:
        fields["parameters"] = {name: found.parameter(name) for name in experiment.statistic.names}
        report += _parameter_lines(fields["parameters"])
    figures = {"montecarlo": lambda: tail_figure(found.tail_curve())}
    return Outcome(report, fields, table, found.warnings, figures=figures)
