"""The reports of `simulate` and `montecarlo`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.simulation.montecarlo import MonteCarlo
from planetpack_py.figures.montecarlo import tail_figure
from planetpack_py.files.tables import Table, rounded
from planetpack_py.kernels.rounding import TINY
from planetpack_py.model.observables.indicator import as_columns
from planetpack_py.shell.reports.text import aligned, format_log10, records
from planetpack_py.shell.result import Outcome


def simulation_outcome(
    fit: Fit, values: np.ndarray, seed: int, wanted: np.ndarray | None
) -> Outcome:
    """Tabulate a simulated dataset, with any indicators as columns, in a form that `load` reads.

    `values` has one for each point of `fit.data`. `wanted` picks the velocities to keep, or is None
    for all.
    """
    loaded = as_columns(fit.data.with_values(values))
    data = loaded.velocities
    columns = {
        "time": data.time,
        "rv": data.values,
        "error": data.error,
        "dataset": np.array(data.names)[data.index],
    }
    for indicator in fit.data.datasets[len(loaded.names) :]:
        parent = data[indicator.parent]
        errors = parent.error_column(indicator.indicator)
        for name, source in {
            indicator.indicator: indicator.indicator,
            f"{indicator.indicator}_err": errors,
        }.items():
            if source:
                column = columns.setdefault(name, np.full(data.count, np.nan))
                column[data.part(parent.name)] = parent.columns[source]
    if wanted is not None:
        columns = {name: x[wanted[: data.count]] for name, x in columns.items()}
    table = Table(columns)
    return Outcome(
        [f"{len(table)} simulated velocities in m/s, from seed {seed}"], {"n": len(table)}, table
    )


def simulated_positions_outcome(fit: Fit, values: np.ndarray, seed: int, name: str) -> Outcome:
    """Tabulate the simulated along-scan positions of one dataset, in a form that `load` reads."""
    from planetpack_py.model.observables.sky_motion import EAST, NORTH, PARALLAX_FACTOR

    dataset = fit.data[name]
    east, north = dataset.columns[EAST], dataset.columns[NORTH]
    table = Table(
        {
            "jd": dataset.time,
            "centroid_pos_al": values[fit.data.part(name)],
            "centroid_pos_error_al": dataset.error,
            "scan_pos_angle": np.degrees(np.arctan2(east, north)),
            "parallax_factor_al": dataset.columns[PARALLAX_FACTOR],
        }
    )
    report = [f"{len(table)} simulated along-scan positions in mas, from seed {seed}"]
    return Outcome(report, {"n": len(table)}, table)


def _parameter_lines(summary: Mapping[str, dict[str, float]]) -> list[str]:
    """Format each parameter's statistics over the trials, rounded to suit its spread."""
    keys = "value", "bias", "q16", "median", "q84", "spread", "error"
    rows = (
        (name, *(rounded(x[key], x["spread"])[0] for key in keys)) for name, x in summary.items()
    )
    return aligned(
        ("parameter", "simulated", "bias", "16%", "median", "84%", "spread", "fit's error"), rows
    )


def _significance_line(result: MonteCarlo, significance: dict[str, float]) -> str:
    """Give the observed statistic's simulated p-value, compared with the asymptotic one."""
    observed = significance["observed"]
    p = significance["p_value"]
    error = significance["p_error"]
    asymptotic = significance["asymptotic_p_value"]
    line = (
        f"observed {observed:.4f}: p = {p:.3g} +- {error:.2g}, "
        f"asymptotically {format_log10(np.log10(max(asymptotic, 10 * TINY)))}"
    )
    if (result.values >= observed).any():
        return line
    return f"{line}; no trial reached it, so that is an upper limit"


def montecarlo_outcome(result: MonteCarlo) -> Outcome:
    """Report a statistic's simulated tail probabilities, compared with the asymptotic ones.

    If the statistic was observed in the real data, its p-value follows. Otherwise the parameters'
    bias and spread do, except for the worst-case method.
    """
    experiment = result.experiment
    table = Table(result.spool.columns())
    where = f" at {len(experiment.truths)} nominal points" if result.worst_case else ""
    report = [
        f"{result.values.size:,} trials by the {experiment.method} method{where}; "
        f"{result.failed} failed"
    ]
    fields: dict[str, Any] = {"trials": result.values.size, "failed": result.failed}
    if not result.good.any():
        return Outcome(report, fields, table, result.warnings)
    tails = Table(result.listed_tails())
    rows = ((f"{z:.3f}", f"{p:.4f}", f"{e:.4f}", f"{a:.4f}") for z, p, e, a in tails.rows())
    report += aligned(("statistic", "simulated tail", "error", "asymptotic"), rows, ())
    fields["distribution"] = records(tails)
    if result.observed is not None:
        significance = result.significance(result.observed)
        fields |= significance
        report.append(_significance_line(result, significance))
    elif not result.worst_case:
        fields["parameters"] = {name: result.parameter(name) for name in experiment.statistic.names}
        report += _parameter_lines(fields["parameters"])
    figures = {"montecarlo": lambda: tail_figure(result.tail_curve())}
    return Outcome(report, fields, table, result.warnings, figures=figures)
