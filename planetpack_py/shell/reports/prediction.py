"""The reports of `residuals`, `phase`, `curve` and `schedule`."""

from dataclasses import asdict

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.prediction import folded
from planetpack_py.analysis.fitting.residuals import dataset_scatter, leave_one_out_residuals
from planetpack_py.analysis.fitting.smoothing import Curve, process_errors
from planetpack_py.analysis.inference.schedule import Schedule
from planetpack_py.figures.schedule import schedule_figure
from planetpack_py.figures.velocities import curve_figure
from planetpack_py.files.tables import Table
from planetpack_py.model.data.datasets import VELOCITY, Data
from planetpack_py.model.editing.activity import activity_of
from planetpack_py.shell.reports.text import aligned
from planetpack_py.shell.result import Outcome


def _process_name(fit: Fit) -> str:
    """Name the column of correlated noise: gp, the sum of all Gaussian processes, or else red."""
    return "gp" if activity_of(fit.model) else "red"


def _point_table(fit: Fit, data: Data, columns: dict[str, np.ndarray]) -> Table:
    """Return a table with a row for each point of `data`, sorted by the first of `columns`.

    After the given columns come each point's errors, dataset, time, residual, observed and model
    values, and any correlated noise. Indicators get no rows.
    """
    residuals = fit.residuals[: data.count]
    columns |= {
        "error": fit.white_scale,
        "quoted_error": data.error,
        "dataset": np.array(data.names)[data.index],
        "time": data.time,
        "residual": residuals,
        "observed": data.values,
        "model": data.values - residuals,
    }
    if fit.noise.correlated:
        name = _process_name(fit)
        columns |= {name: fit.correlated_part, "white": fit.residuals - fit.correlated_part}
        columns[f"{name}_error"] = process_errors(fit)
    if fit.model.student:
        columns["weight"] = fit.weights
    if fit.noise.correlated:
        columns["loo"], columns["loo_error"] = leave_one_out_residuals(fit)
    if data.kinds != (VELOCITY,):
        columns["unit"] = np.array([dataset.unit for dataset in data])[data.index]
    order = np.argsort(next(iter(columns.values())), kind="stable")
    return Table({name: values[order] for name, values in columns.items()})


def residuals_outcome(fit: Fit) -> Outcome:
    """Report each dataset's r.m.s. and largest residual, and tabulate every point."""
    data = fit.data.loaded
    of_one_unit = data.kinds == (VELOCITY,)
    scatter = dataset_scatter(fit)
    headings = ["dataset", "points", "r.m.s., m/s" if of_one_unit else "r.m.s.", "largest"]
    if fit.noise.correlated:
        headings.append("leave-one-out r.m.s.")
    rows = []
    for name in data.names:
        residuals = fit.residuals[fit.data.part(name)]
        largest = residuals[np.abs(residuals).argmax()]
        row = [name, residuals.size, f"{scatter[name].rms:.4g}", f"{largest:+.4g}"]
        if fit.noise.correlated:
            row.append(f"{scatter[name].loo_rms:.4g}")
        rows.append(row if of_one_unit else [*row, data[name].unit])
    if not of_one_unit:
        headings.append("unit")
    fields = {
        "n": data.count,
        "rms": fit.rms,
        "datasets": {name: asdict(scatter[name]) for name in data.names},
    }
    table = _point_table(fit, data, {"time": data.time, "residual": fit.residuals[: data.count]})
    return Outcome(aligned(headings, rows), fields, table)


def phase_outcome(fit: Fit, planet: str) -> Outcome:
    """Tabulate the velocities, less all else in the model, against one planet's phase."""
    phases, velocity, _, _ = folded(fit, planet)
    report = [f"{phases.size} points folded on {fit.model.orbit(planet).period:.8g} d"]
    table = _point_table(fit, fit.data.velocities, {"phase": phases, "rv": velocity})
    return Outcome(report, {"n": phases.size}, table)


def curve_outcome(fit: Fit, curve: Curve) -> Outcome:
    """Tabulate the predicted velocity and its error in m/s, with any correlated noise."""
    time = curve.time
    error = curve.error
    report = [
        f"{time.size} times from {time[0]:.10g} to {time[-1]:.10g}; "
        f"the error is at most {error.max():.3g} m/s"
    ]
    columns = {"time": time, "rv": curve.velocity, "error": error}
    process = curve.process
    if process:
        name = _process_name(fit)
        columns |= {
            name: process.mean,
            f"{name}_error": process.error,
            "total": curve.velocity + process.mean,
            "total_error": process.total_error,
        }
        report.append(
            f"{name} is the correlated noise as {process.dataset} sees it, "
            "and total is rv with that"
        )
    figures = {"curve": lambda: curve_figure(fit.data, curve)}
    return Outcome(report, {"n": time.size}, Table(columns), figures=figures)


def schedule_outcome(fit: Fit, schedule: Schedule) -> Outcome:
    """List the best times for one more observation, and tabulate every time's merit."""
    best_times = schedule.time[schedule.best]
    merits = schedule.merit[schedule.best]
    report = [
        f"one observation by {schedule.dataset}, of error {schedule.error:.3g} m/s; "
        f"merit is the {schedule.meaning}",
        *aligned(
            ("time", "merit"),
            ((f"{t:.3f}", f"{x:.4f}") for t, x in zip(best_times, merits, strict=True)),
        ),
    ]
    table = Table({"time": schedule.time, "merit": schedule.merit})
    figures = {"schedule": lambda: schedule_figure(fit.data, schedule)}
    return Outcome(report, {"times": best_times, "merits": merits}, table, figures=figures)
