"""Simulations."""

from dataclasses import replace

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.periods.band import require_finishable
from planetpack_py.analysis.periods.false_alarm import binomial_error
from planetpack_py.analysis.simulation import montecarlo
from planetpack_py.analysis.simulation import synthetic as simulation
from planetpack_py.analysis.simulation.montecarlo import (
    Experiment,
    FitTrials,
    PeriodogramTrials,
    Statistic,
)
from planetpack_py.errors import PlanetPackError
from planetpack_py.figures.figure import Figure, Panel, Series
from planetpack_py.files.tables import Table, read_numeric_table, rounded, write_table
from planetpack_py.model import editing
from planetpack_py.model.model import Model
from planetpack_py.shell.call import Call
from planetpack_py.shell.commands.inference import TWO_MODELS
from planetpack_py.shell.commands.periods import (
    DENSITY,
    HARMONICS,
    HIGHEST_E,
    LIMITS,
    PERIOD,
    band_of,
)
from planetpack_py.shell.declaration import OUT, PATH, Option, choice, command, whole
from planetpack_py.shell.reports.fit import aligned, from_log10, records, shown_names
from planetpack_py.shell.result import Outcome
from planetpack_py.shell.streaming import RESUME, Spool, Stream, fingerprint

_TAILS = np.array([0.5, 0.3173, 0.1, 0.05, 0.01, 0.005, 0.001, 1e-4])
_QUANTILES = {"q02.5": 0.025, "q16": 0.158655, "median": 0.5, "q84": 0.841345, "q97.5": 0.975}
_OPTIONS = (
    Option(
        "trials", whole(1, 10**8), "simulated datasets; with worstcase, at each nominal point", 1000
    ),
    Option(
        "method",
        choice("gaussian", "bootstrap", "worstcase"),
        "draw from the fitted noise; shuffle each dataset's residuals; "
        "or take the worst of several nominal points",
        "gaussian",
    ),
    Option(
        "points",
        whole(1, 10_000),
        "nominal points for worstcase: the fit, and draws from its uncertainty",
        10,
    ),
    Option(
        "nominal",
        PATH,
        "read worstcase's points from this table, whose columns are named after parameters",
    ),
    Option("summary", PATH, "write the simulated and asymptotic tail probabilities to this table"),
    OUT,
    RESUME,
)


@command(
    "simulate",
    "simulate out=synthetic.dat",
    Option(
        "method",
        choice("gaussian", "bootstrap"),
        "draw from the fitted noise, or shuffle each dataset's residuals",
        "gaussian",
    ),
    Option(
        "trial",
        whole(1, 10**8),
        "which of the seed's datasets; it is that trial of `montecarlo`",
        1,
    ),
    OUT,
)
def simulate(call: Call) -> Outcome:
    """One synthetic dataset from the model, at the real times, in a form that `load` reads."""
    fit, data = call.fitted(), call.data
    simulation.check_method(fit, call["method"])
    errors = simulation.synthetic_errors(fit, call["method"], call.state.seed, [call["trial"] - 1])
    table = Table(
        {
            "time": data.time,
            "rv": simulation.synthetic_velocities(fit, errors)[0],
            "error": data.error,
            "dataset": np.array(data.names)[data.index],
        }
    )
    return Outcome(
        [f"{data.count} simulated velocities in m/s, from seed {call.state.seed}"],
        {"n": data.count},
        table,
    )


def _nominal_points(call: Call, fit: Fit) -> tuple[Model, ...]:
    if call["method"] != "worstcase":
        if call["nominal"]:
            raise PlanetPackError("nominal= is for method=worstcase; add that")
        return (fit.model,)
    if not call["nominal"]:
        return (
            fit.model,
            *(simulation.drawn_model(fit, call.state.seed, k) for k in range(1, call["points"])),
        )
    table = read_numeric_table(call["nominal"])
    names = [name for name in table if name in fit.varying]
    # A table of ours has derived parameters too, which would only repeat the primary ones.
    if len(names) < len(fit.varying):
        names = [
            name
            for name in table
            if name in fit.layout.parameters and not fit.estimates[name].fixed
        ]
    rows = np.column_stack([table[name] for name in names]) if names else np.empty((0, 0))
    rows = rows[np.isfinite(rows).all(1) & (table.get("converged", 1) != 0)] if names else rows
    if not 0 < len(rows) <= 10_000:
        raise PlanetPackError(
            f"{call['nominal']} must have 1 to 10,000 rows, "
            f"in columns named after free parameters such as {fit.varying[0]}"
        )
    return tuple(
        editing.with_set(fit.data, fit.model, dict(zip(names, row, strict=True)))
        for row in rows.tolist()
    )


def _run(call: Call, fit: Fit, experiment: Experiment) -> tuple[Spool, bool]:
    spool = Spool(experiment.columns, ("trial", "converged", "point"))
    # The number of trials is left out, so that a finished run can be extended.
    stream = Stream(call, experiment.columns, fingerprint(replace(experiment, trials=0)))
    for cells in stream.earlier_rows():
        if spool.count == experiment.total:
            raise PlanetPackError(f"{call['out']} already has more trials than that; raise trials=")
        try:
            row = np.array([cells], float)
        except ValueError:
            row = np.zeros((1, 1))
        if row[0, 0] != spool.count + 1:
            raise PlanetPackError(
                f"{call['out']} is damaged at trial {spool.count + 1}; "
                "remove the rows from there on"
            )
        spool.append(row)
        stream.keep()
    if spool.count:
        call.note(f"resuming after trial {spool.count}")
    for rows in experiment.blocks(fit, spool.count, call.workers):
        spool.append(rows)
        stream.append(spool.listed(rows))
    return spool, stream.written


def _parameter_summary(
    fit: Fit, spool: Spool, names: tuple[str, ...], good: np.ndarray
) -> tuple[dict[str, dict[str, float]], list[str]]:
    summary, rows = {}, []
    for name in names:
        values, truth = spool.column(name)[good], fit.estimates[name]
        spread = float(values.std())
        quantiles = dict(
            zip(_QUANTILES, np.quantile(values, [*_QUANTILES.values()]).tolist(), strict=True)
        )
        summary[name] = {
            "value": truth.value,
            "error": truth.error,
            "bias": float(values.mean()) - truth.value,
            "bias_error": spread / np.sqrt(values.size),
            "spread": spread,
            **quantiles,
        }
        shown = (
            truth.value,
            summary[name]["bias"],
            quantiles["q16"],
            quantiles["median"],
            quantiles["q84"],
            spread,
            truth.error,
        )
        rows.append((name, *(rounded(x, spread)[0] for x in shown)))
    return summary, aligned(
        ("parameter", "simulated", "bias", "16%", "median", "84%", "spread", "fit's error"), rows
    )


def _montecarlo(
    call: Call, fit: Fit, statistic: Statistic, observed: float | None = None
) -> Outcome:
    simulation.check_method(fit, call["method"])
    if call["summary"]:
        call.session.check_output(call["summary"])
    experiment = Experiment(
        fit.data,
        _nominal_points(call, fit),
        statistic,
        call["method"],
        call.state.seed,
        call["trials"],
    )
    spool, written = _run(call, fit, experiment)
    values, worst = spool.column("statistic"), call["method"] == "worstcase"
    point, good = (
        spool.column("point") if worst else np.ones(values.size, np.int8),
        np.isfinite(values),
    )
    failed = int(values.size - good.sum())
    report = [
        f"{values.size:,} trials by the {call['method']} "
        f"method{f' at {len(experiment.truths)} nominal points' * worst}; {failed} failed"
    ]
    fields: dict[str, object] = {"trials": values.size, "failed": failed}
    warnings = [
        f"{failed} trials did not converge; they are left out, which can bias the result"
    ] * bool(failed)
    warnings += [
        "the bootstrap holds the noise nearly fixed, so the spread of its parameters, "
        "and of Z~, means little"
    ] * (call["method"] == "bootstrap")
    if not good.any():
        return Outcome(report, fields, spool.table(), warnings, written=written)

    def tails(z: np.ndarray) -> Table:
        share, error = montecarlo.exceedance(values, point, z)
        return Table(
            {
                "statistic": z,
                "simulated": share,
                "error": error,
                "asymptotic": statistic.tail(fit, z),
            }
        )

    listed = tails(
        np.quantile(values[good], 1 - _TAILS[(_TAILS * good.sum() >= 2) | (_TAILS == 0.5)])
    )
    curve = tails(
        np.unique(np.quantile(values[good], 1 - np.geomspace(1, min(1, 3 / good.sum()), 40)))
    )
    report += aligned(
        ("statistic", "simulated tail", "error", "asymptotic"),
        ((f"{z:.3f}", f"{p:.4f}", f"{e:.4f}", f"{a:.4f}") for z, p, e, a in listed.rows()),
        (),
    )
    fields["distribution"] = records(listed)
    if observed is not None:
        p = montecarlo.p_value(values, point, observed)
        error, asymptotic = (
            float(binomial_error(p, call["trials"])),
            float(statistic.tail(fit, np.array([observed]))[0]),
        )
        bound = (
            "" if (values >= observed).any() else "; no trial reached it, so that is an upper limit"
        )
        report.append(
            f"observed {observed:.4f}: p = {p:.3g} +- {error:.2g}, "
            f"asymptotically {from_log10(np.log10(max(asymptotic, 1e-299)))}{bound}"
        )
        fields |= {
            "observed": observed,
            "p_value": p,
            "p_error": error,
            "asymptotic_p_value": asymptotic,
        }
    elif not worst:
        fields["parameters"], lines = _parameter_summary(fit, spool, statistic.names, good)
        report += lines
    if call["summary"]:
        write_table(call["summary"], curve, call.notes(warnings))
    z, share, spread, formula = curve.columns.values()
    series = [
        Series(z, share, "points", "simulated", spread, 0),
        Series(z, formula, "line", "asymptotic"),
    ]
    figure = Figure([Panel("Statistic", "Chance of exceeding it", series, log_y=True)])
    return Outcome(
        report,
        fields,
        spool.table(),
        warnings,
        figures={"montecarlo": lambda: figure},
        written=written,
    )


@command("montecarlo fit", "montecarlo fit trials=200 out=trials.dat", *_OPTIONS)
def montecarlo_fit(call: Call) -> Outcome:
    """Refit simulated data: the parameters' bias and spread, and Z~ beside chi-squared.

    Each trial has its own random stream, so a seed gives the same rows on any number of cores.
    """
    fit = call.fitted()
    require_finishable(
        call["trials"]
        * (1.0 if fit.model.interacting else 1e-9 * fit.data.count * (fit.dof + 10) ** 2),
        "that many fits",
        "lower trials=",
    )
    names = [
        name
        for name in dict.fromkeys((*fit.varying, *shown_names(fit)))
        if not fit.estimates[name].fixed
    ]
    return _montecarlo(call, fit, FitTrials(tuple(names)))


def _maxima(call: Call, trials: PeriodogramTrials) -> Outcome:
    fit = call.fitted()
    return _montecarlo(call, fit, trials, trials.observe(fit, call.workers)[0])


@command(
    "montecarlo periodogram",
    "montecarlo periodogram pmin=20 trials=50",
    HARMONICS,
    *LIMITS,
    PERIOD,
    DENSITY,
    *_OPTIONS,
)
def montecarlo_periodogram(call: Call) -> Outcome:
    """The periodogram's highest peak on data simulated without a further signal: its true FAP."""
    return _maxima(
        call, PeriodogramTrials(band_of(call), None, call["harmonics"], call["oversample"])
    )


@command(
    "montecarlo periodogram kepler",
    "montecarlo periodogram kepler emax=0.5 pmin=50 trials=20",
    HIGHEST_E,
    *LIMITS,
    PERIOD,
    *_OPTIONS,
)
def montecarlo_kepler(call: Call) -> Outcome:
    """The same for the Keplerian periodogram."""
    return _maxima(call, PeriodogramTrials(band_of(call), call["emax"]))


@command(
    "montecarlo compare",
    "montecarlo compare one two trials=100",
    *TWO_MODELS,
    HIGHEST_E,
    *LIMITS,
    *_OPTIONS,
)
def montecarlo_compare(call: Call) -> Outcome:
    """The statistic of `compare` on data simulated from the simpler, or the worse, model.

    A planet that only the larger model has is searched for afresh in each trial. For models that
    are not nested, the p-value is the one-sided chance of a Vuong statistic as high.
    """
    null, statistic, found = montecarlo.comparison_trials(
        (call.kept(call["A"]), call.kept(call["B"])), band_of(call), call["emax"]
    )
    return _montecarlo(
        call, null, statistic, found.statistic if found.nesting else abs(found.statistic)
    )
