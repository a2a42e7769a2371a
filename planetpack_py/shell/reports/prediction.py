"""Residuals, phase folds, curves and schedules."""

import numpy as np

from planetpack_py.analysis.fitting.diagnostics import blind_spots
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.prediction import folded
from planetpack_py.analysis.fitting.smoothing import Curve, process_errors
from planetpack_py.analysis.inference.schedule import Schedule
from planetpack_py.figures.schedule import schedule_figure
from planetpack_py.figures.velocities import curve_figure
from planetpack_py.files.tables import Table
from planetpack_py.model.editing.activity import activity_of
from planetpack_py.shell.reports.text import aligned
from planetpack_py.shell.result import Outcome


def _process_name(fit: Fit) -> str:
    """With a Gaussian process, the column is of that and any red noise together."""
    return "gp" if activity_of(fit.model) else "red"


def _point_table(fit: Fit, columns: dict[str, np.ndarray]) -> Table:
    """The given columns, the errors, and the rest, in the order of the first. No indicators."""
    data, residuals = fit.data.velocities, fit.velocity_residuals
    columns |= {
        "error": np.sqrt(fit.noise.white_variance),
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
    order = np.argsort(next(iter(columns.values())), kind="stable")
    return Table({name: values[order] for name, values in columns.items()})


def residuals_outcome(fit: Fit) -> Outcome:
    data = fit.data.velocities
    parts = {name: fit.residuals[fit.data.part(name)] for name in data.names}
    rows = (
        (name, x.size, f"{np.sqrt(np.mean(x**2)):.4g}", f"{x[np.abs(x).argmax()]:+.4g}")
        for name, x in parts.items()
    )
    table = _point_table(fit, {"time": data.time, "residual": fit.velocity_residuals})
    return Outcome(
        aligned(("dataset", "points", "r.m.s., m/s", "largest"), rows),
        {"n": data.count, "rms": fit.rms},
        table,
    )


def phase_outcome(fit: Fit, planet: str) -> Outcome:
    phases, velocity, _, _ = folded(fit, planet)
    report = [f"{phases.size} points folded on {fit.model.orbit(planet).period:.8g} d"]
    return Outcome(report, {"n": phases.size}, _point_table(fit, {"phase": phases, "rv": velocity}))


def curve_outcome(fit: Fit, curve: Curve) -> Outcome:
    time, error = curve.time, curve.error
    report = [
        f"{time.size} times from {time[0]:.10g} to {time[-1]:.10g}; "
        f"the error is at most {error.max():.3g} m/s"
    ]
    columns = {"time": time, "rv": curve.velocity, "error": error}
    if seen := curve.process:
        name = _process_name(fit)
        columns |= {
            name: seen.mean,
            f"{name}_error": seen.error,
            "total": curve.velocity + seen.mean,
            "total_error": seen.total_error,
        }
        report.append(
            f"{name} is the correlated noise as {seen.dataset} sees it, and total is rv with that"
        )
    figures = {"curve": lambda: curve_figure(fit.data, curve)}
    return Outcome(report, {"n": time.size}, Table(columns), blind_spots(fit), figures=figures)


def schedule_outcome(fit: Fit, found: Schedule) -> Outcome:
    best, merits = found.time[found.best], found.merit[found.best]
    report = [
        f"one observation by {found.dataset}, of error {found.error:.3g} m/s; "
        f"merit is the {found.meaning}",
        *aligned(
            ("time", "merit"), ((f"{t:.3f}", f"{x:.4f}") for t, x in zip(best, merits, strict=True))
        ),
    ]
    table = Table({"time": found.time, "merit": found.merit})
    figures = {"schedule": lambda: schedule_figure(fit.data, found)}
    return Outcome(
        report, {"times": best, "merits": merits}, table, blind_spots(fit), figures=figures
    )
