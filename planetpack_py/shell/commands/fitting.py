"""Fits and predictions.

`fit` maximises the likelihood, and `show` reports the model as it stands. `residuals`, `phase`,
`curve` and `schedule` tabulate what follows from the fit.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

from planetpack_py.analysis.fitting.diagnostics import undetermined_warnings
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.prediction import time_grid
from planetpack_py.analysis.fitting.smoothing import curve_at
from planetpack_py.analysis.inference.schedule import schedule
from planetpack_py.analysis.starting.best_fit import best_fit
from planetpack_py.errors import PlanetPackError
from planetpack_py.model.editing.activity import activity_of
from planetpack_py.shell.call import Call
from planetpack_py.shell.declaration import (
    DATASET,
    EVERY_KIND,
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
from planetpack_py.shell.reports.data import data_outcome
from planetpack_py.shell.reports.fit import (
    correlation_outcome,
    fit_outcome,
    parameter_rows,
    shown_names,
    strong_correlations,
)
from planetpack_py.shell.reports.prediction import (
    curve_outcome,
    phase_outcome,
    residuals_outcome,
    schedule_outcome,
)
from planetpack_py.shell.result import Outcome

if TYPE_CHECKING:
    from planetpack_py.analysis.sampling.quoting import Quotes


def adopt_fit(call: Call, fit: Fit) -> Outcome:
    """Return the outcome that reports this fit, and makes it and its model the session's."""
    call.warnings += fit.notes
    outcome = fit_outcome(fit)
    return replace(
        outcome,
        report=[*outcome.report, *strong_correlations(fit)],
        state=replace(call.state, model=fit.model),
        fit=fit,
    )


@command("fit", "fit", OUT, takes=EVERY_KIND)
def fit(call: Call) -> Outcome:
    """Maximise the modified likelihood, and report the parameters with their errors."""
    best = best_fit(call.data, call.model, call.workers)
    return _for_latex(call, adopt_fit(call, best), best)


def _for_latex(call: Call, outcome: Outcome, fit: Fit) -> Outcome:
    """Cut the outcome's table down to the report's parameters, if out= names a .tex file."""
    if (call["out"] or "").lower().endswith(".tex"):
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
    takes=EVERY_KIND,
)
def show(call: Call) -> Outcome:
    """Show the model as it stands, without fitting it."""
    if call["WHAT"] == "data":
        outcome = data_outcome(call.state.data)
        columns = [
            f"{dataset.name} has columns: {', '.join(dataset.columns)}"
            for dataset in call.state.data
            if dataset.columns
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
    return correlation_outcome(fit, outcome)


@command("residuals", "residuals out=residuals.dat", OUT, takes=EVERY_KIND)
def residuals(call: Call) -> Outcome:
    """Tabulate the data less the model.

    `error` includes the fitted white noise. Under correlated noise, `red` or `gp` is its estimate
    at each point, and `white` is what that leaves, which understates the scatter. `loo` is what is
    left by its estimate from the other points. Under Student's t, `weight` is each point's. After
    `sample`, the model is that of `show paper`. With other kinds of data, `unit` says each row's.
    """
    return residuals_outcome(call.quotes().solution)


@command(
    "phase", "phase b out=phase.dat", Argument("NAME", PLANET, "a planet"), OUT, takes=EVERY_KIND
)
def phase(call: Call) -> Outcome:
    """Fold the data on one planet, less all else in the curve. Phase 0 is inferior conjunction.

    `rv` still holds any correlated noise. The model and the other columns are those of `residuals`.
    """
    call.require_velocities()
    call.model.orbit(call["NAME"])  # refuses an unknown planet before any time is spent on a fit
    fit = call.quotes().solution
    if call["NAME"] in fit.model.interacting:
        call.note(
            "the fold is on the osculating orbit at the epoch, with the perturbations taken out"
        )
    return phase_outcome(fit, call["NAME"])


def _for_prediction(call: Call) -> "Quotes":
    """Return the solution to predict from, and warn if its errors are a fit's that mean little."""
    call.require_velocities()
    quotes = call.quotes()
    if not quotes.posterior:
        call.warnings += undetermined_warnings(quotes.fit)
    return quotes


_STEP = Option("step", POSITIVE, "days between times; by default it resolves the fastest orbit")


@command(
    "curve",
    "curve from=2460000 to=2460100 step=0.5 out=curve.dat",
    Option("from", NUMBER, "the first time; the data's by default"),
    Option("to", NUMBER, "the last time; the data's by default"),
    _STEP,
    Option("dataset", DATASET, "add this dataset's offset, trend and harmonics"),
    OUT,
    takes=EVERY_KIND,
)
def curve(call: Call) -> Outcome:
    """Tabulate the star's velocity, and the error of that prediction.

    Under correlated noise, `red` or `gp` is its expected value given the data, with its error.
    """
    quotes = _for_prediction(call)
    fit = quotes.solution
    time = time_grid(
        fit, call["from"], call["to"], call["step"], processes=bool(activity_of(fit.model))
    )
    spread = quotes.spread(time.size)
    return curve_outcome(fit, curve_at(spread, time, call["dataset"] or "", call.workers))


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
    takes=EVERY_KIND,
)
def rank_times(call: Call) -> Outcome:
    """Rank future times by how much one more observation would tell."""
    if call["for"] and call["against"]:
        raise PlanetPackError("for= and against= are different aims; give one of them")
    quotes = _for_prediction(call)
    fit = quotes.solution
    competing = call.kept_fit(call["against"]) if call["against"] else None
    time = time_grid(fit, call["from"], call["to"], call["step"])
    ranking = schedule(
        quotes.spread(time.size),
        time,
        call.workers,
        call["peaks"],
        call["for"],
        competing,
        **call.pick("dataset", "error"),
    )
    return schedule_outcome(fit, ranking)
