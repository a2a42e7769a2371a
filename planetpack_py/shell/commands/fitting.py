"""Fits and predictions."""

from dataclasses import replace

import numpy as np

from planetpack_py.analysis.fitting import prediction
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.starting.best_fit import best_fit
from planetpack_py.errors import PlanetPackError
from planetpack_py.figures import velocities as pictures
from planetpack_py.figures.figure import Figure, Panel, Series
from planetpack_py.files.tables import Table
from planetpack_py.shell.call import Call
from planetpack_py.shell.declaration import (
    DATASET,
    KEPT,
    NUMBER,
    OUT,
    PARAMETER,
    PLANET,
    POSITIVE,
    Argument,
    Option,
    choice,
    command,
    whole,
)
from planetpack_py.shell.reports.fit import (
    aligned,
    data_outcome,
    fit_outcome,
    parameter_rows,
    shown_names,
    strong_correlations,
)
from planetpack_py.shell.result import Outcome


def adopted(call: Call, fit: Fit) -> Outcome:
    """The outcome of a command that leaves this fit in the session."""
    call.warnings += fit.notes
    for name in fit.layout.small_datasets:
        call.note(f"{name} has too few points to determine its jitter, which is held at zero")
    outcome = fit_outcome(fit)
    return replace(
        outcome,
        report=[*outcome.report, *strong_correlations(fit)],
        state=replace(call.state, model=fit.model),
        fit=fit,
    )


@command("fit", "fit", OUT)
def fit(call: Call) -> Outcome:
    """Maximise the modified likelihood, and report the parameters with their errors."""
    return _for_latex(call, adopted(call, best_fit(call.data, call.model, call.workers)))


def _for_latex(call: Call, outcome: Outcome, fit: Fit | None = None) -> Outcome:
    fit = fit or outcome.fit
    if fit and (call["out"] or "").lower().endswith(".tex"):
        return replace(outcome, table=parameter_rows(fit, shown_names(fit)))
    return outcome


@command(
    "show",
    "show parameters out=orbit.tex",
    Argument(
        "WHAT",
        choice("parameters", "data", "correlations"),
        "what to show",
        "parameters",
        required=False,
    ),
    OUT,
)
def show(call: Call) -> Outcome:
    """Show the model as it stands, without fitting it."""
    if call["WHAT"] == "data":
        outcome = data_outcome(call.state.data)
        columns = [
            f"{one.name} has columns: {', '.join(one.columns)}"
            for one in call.state.data
            if one.columns
        ]
        return replace(outcome, report=[*outcome.report, *columns])
    fit = call.session.current_fit() or Fit(call.data, call.model, call.workers)
    outcome = fit_outcome(fit)
    if not fit.converged and fit is not call.session.fit:
        outcome.warnings = [
            "the model has changed and is not fitted, so these are starting values; run 'fit'"
        ]
    if call["WHAT"] == "parameters":
        return _for_latex(call, outcome, fit)
    names, matrix = fit.varying, fit.correlations()
    rows = (
        [f"{k + 1:>2} {name}", *(f"{x:+.2f}" if j <= k else "" for j, x in enumerate(matrix[k]))]
        for k, name in enumerate(names)
    )
    return replace(
        outcome,
        report=aligned(["", *(str(k + 1) for k in range(len(names)))], rows),
        fields={
            **outcome.fields,
            "correlations": {
                name: dict(zip(names, row, strict=True))
                for name, row in zip(names, matrix, strict=True)
            },
        },
        table=Table({"name": names, **dict(zip(names, matrix, strict=True))}),
    )


def _point_table(fit: Fit, columns: dict[str, np.ndarray]) -> Table:
    """The given columns, the errors, and the rest, in the order of the first."""
    data = fit.data
    columns |= {
        "error": np.sqrt(fit.white_variance),
        "quoted_error": data.error,
        "dataset": np.array(data.names)[data.index],
    }
    columns |= {
        "time": data.time,
        "residual": fit.residuals,
        "observed": data.velocity,
        "model": data.velocity - fit.residuals,
    }
    if fit.model.red:
        columns |= {"red": fit.red_component, "white": fit.residuals - fit.red_component}
    order = np.argsort(next(iter(columns.values())), kind="stable")
    return Table({name: values[order] for name, values in columns.items()})


@command("residuals", "residuals out=residuals.dat", OUT)
def residuals(call: Call) -> Outcome:
    """Tabulate the data less the model.

    `error` includes the fitted white noise. Under red noise, `red` is its estimate at each point.
    """
    fit = call.fitted()
    parts = {name: fit.residuals[fit.data.part(name)] for name in fit.data.names}
    rows = (
        (name, x.size, f"{np.sqrt(np.mean(x**2)):.4g}", f"{x[np.abs(x).argmax()]:+.4g}")
        for name, x in parts.items()
    )
    table = _point_table(fit, {"time": fit.data.time, "residual": fit.residuals})
    return Outcome(
        aligned(("dataset", "points", "r.m.s., m/s", "largest"), rows),
        {"n": fit.data.count, "rms": fit.rms},
        table,
    )


@command("phase", "phase b out=phase.dat", Argument("NAME", PLANET, "a planet"), OUT)
def phase(call: Call) -> Outcome:
    """Fold the data on one planet, less all else in the model. Phase 0 is inferior conjunction."""
    call.model.orbit(call["NAME"])
    fit = call.fitted()
    phases, velocity, _, _ = prediction.folded(fit, call["NAME"])
    if call["NAME"] in fit.model.interacting:
        call.note(
            "the fold is on the osculating orbit at the epoch, with the perturbations taken out"
        )
    report = [f"{fit.data.count} points folded on {fit.model.orbit(call['NAME']).period:.8g} d"]
    return Outcome(
        report, {"n": fit.data.count}, _point_table(fit, {"phase": phases, "rv": velocity})
    )


_STEP = Option("step", POSITIVE, "days between times; by default it resolves the fastest orbit")


@command(
    "curve",
    "curve from=2460000 to=2460100 step=0.5 out=curve.dat",
    Option("from", NUMBER, "the first time; the data's by default"),
    Option("to", NUMBER, "the last time; the data's by default"),
    _STEP,
    Option("dataset", DATASET, "add this dataset's offset, trend and harmonics"),
    OUT,
)
def curve(call: Call) -> Outcome:
    """Tabulate the star's velocity, and the error of that prediction."""
    fit = call.fitted()
    time = prediction.time_grid(fit, call["from"], call["to"], call["step"])
    velocity, root = prediction.predict(fit, time, call.workers, call["dataset"] or "")
    error = np.sqrt((root**2).sum(1))
    origin, label = pictures.time_axis(fit.data, time)
    figure = Figure(
        [Panel(label, pictures.VELOCITY, [Series(time - origin, velocity, error=error, colour=0)])]
    )
    report = [
        f"{time.size} times from {time[0]:.10g} to {time[-1]:.10g}; "
        f"the error is at most {error.max():.3g} m/s"
    ]
    return Outcome(
        report,
        {"n": time.size},
        Table({"time": time, "rv": velocity, "error": error}),
        fit.blind_spots(),
        figures={"curve": lambda: figure},
    )


@command(
    "schedule",
    "schedule from=2460300 to=2460600 for=b.e",
    Option("from", NUMBER, "the first time", required=True),
    Option("to", NUMBER, "the last time", required=True),
    _STEP,
    Option("for", PARAMETER, "shrink this parameter's error, rather than all of them"),
    Option("against", KEPT, "tell the model from this kept one"),
    Option("dataset", DATASET, "the instrument that will observe; the latest by default"),
    Option(
        "error",
        POSITIVE,
        "the observation's whole error in m/s; that dataset's typical one by default",
    ),
    Option("peaks", whole(1, 10_000), "times to list", 5),
    OUT,
)
def schedule(call: Call) -> Outcome:
    """Rank future times by how much one more observation would tell."""
    if call["for"] and call["against"]:
        raise PlanetPackError("for= and against= are different aims; give one of them")
    fit = call.fitted()
    time, rival = (
        prediction.time_grid(fit, call["from"], call["to"], call["step"]),
        call["against"] and call.kept(call["against"]),
    )
    found = prediction.schedule(
        fit, time, call.workers, call["peaks"], call["for"], rival, call["dataset"], call["error"]
    )
    best, merits = time[found.best], found.merit[found.best]
    report = [
        f"one observation by {found.dataset}, of error {found.error:.3g} m/s; "
        f"merit is the {found.meaning}",
        *aligned(
            ("time", "merit"), ((f"{t:.3f}", f"{x:.4f}") for t, x in zip(best, merits, strict=True))
        ),
    ]
    origin, label = pictures.time_axis(fit.data, time)
    series = [
        Series(time - origin, found.merit, colour=0),
        Series(best - origin, merits, "points", colour=1),
    ]
    figure = Figure([Panel(label, "Merit", series, title=found.meaning.capitalize())])
    return Outcome(
        report,
        {"times": best, "merits": merits},
        Table({"time": time, "merit": found.merit}),
        fit.blind_spots(),
        figures={"schedule": lambda: figure},
    )
