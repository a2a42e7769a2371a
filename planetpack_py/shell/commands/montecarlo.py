"""Simulations.

`simulate` makes one synthetic dataset. The `montecarlo` commands make many, to find the true
distribution of a fit's parameters, a periodogram's highest peak or a test's statistic.
"""

from dataclasses import replace

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.simulation.montecarlo import (
    MOST_POINTS,
    Experiment,
    monte_carlo,
    nominal_points,
    tabled_points,
)
from planetpack_py.analysis.simulation.synthetic import (
    at_other_times,
    check_method,
    discarded,
    synthetic_errors,
    synthetic_velocities,
)
from planetpack_py.analysis.simulation.trials import (
    FitTrials,
    PeriodogramTrials,
    Statistic,
    comparison_trials,
)
from planetpack_py.errors import PlanetPackError, quoted
from planetpack_py.files.readers.planned_times import read_planned_times
from planetpack_py.files.tables import Table, read_numeric_table, write_table
from planetpack_py.model.data.datasets import ASTROMETRY, VELOCITY
from planetpack_py.model.model import Model
from planetpack_py.model.observables.registry import plurals
from planetpack_py.shell.call import Call
from planetpack_py.shell.declaration import (
    DATASET,
    EVERY_KIND,
    OUT,
    PATH,
    YES_NO,
    Option,
    choice,
    command,
    whole,
)
from planetpack_py.shell.options import (
    BAND_LIMITS,
    EMAX_OPTION,
    HARMONICS,
    ONE_PERIOD,
    OVERSAMPLE_OPTION,
    TWO_MODELS,
    band_of,
)
from planetpack_py.shell.reports.fit import shown_names
from planetpack_py.shell.reports.montecarlo import (
    montecarlo_outcome,
    simulated_positions_outcome,
    simulation_outcome,
)
from planetpack_py.shell.result import Outcome
from planetpack_py.shell.streaming import RESUME, Stream

_FIT = Option(
    "fit", YES_NO, "no simulates from the values as they are set, without fitting first", True
)
_TRIAL_OPTIONS = (
    _FIT,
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
        whole(1, MOST_POINTS),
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


def _fit_to_simulate(call: Call) -> Fit:
    """Return the model to simulate from: the best fit, or with fit=no the values as they are."""
    if not call["fit"]:
        fit = Fit(call.data, call.model.as_started(), call.workers)
        return call.as_gaussian(fit, refit=False) if call.command.gaussian else fit
    fit = call.fitted()
    moved = discarded(call.model, fit)
    if moved:
        call.warnings.append(
            f"the fit moved {', '.join(moved[:4])} far from what was set; to simulate the values "
            "as they are set, add fit=no"
        )
    return fit


def _simulated_positions(call: Call) -> str:
    """Return the name of the positions that `simulate` writes, or "" for the velocities.

    It warns of the datasets that the table leaves out.
    """
    data = call.data
    written = data[call["dataset"]] if call["dataset"] else data.timekeepers.datasets[0]
    if written.kind not in (VELOCITY, ASTROMETRY):
        raise PlanetPackError(
            f"'simulate' cannot write {plurals([written.kind])}; 'montecarlo fit' simulates them"
        )
    if written.kind == ASTROMETRY and call["times"]:
        raise PlanetPackError("times= is for velocities, since a position needs a scan; drop it")
    others = [x for x in data if x is not written and not x.kind == written.kind == VELOCITY]
    if others:
        positions = [quoted(x.name) for x in others if x.kind == ASTROMETRY]
        advice = (
            f"; for the same trial's, use: simulate dataset={positions[0]}" if positions else ""
        )
        call.warnings.append(f"this table left out {', '.join(x.name for x in others)}{advice}")
    return written.name if written.kind == ASTROMETRY else ""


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
    _FIT,
    Option(
        "times",
        PATH,
        "a file of other times, whose lines are TIME, or TIME ERROR, or TIME RV ERROR",
    ),
    Option(
        "dataset",
        DATASET,
        "the instrument that observes at times=, the latest by default; or the positions to write",
    ),
    OUT,
    takes=EVERY_KIND,
)
def simulate(call: Call) -> Outcome:
    """One synthetic dataset from the model, in a form that `load` reads.

    A table has one kind of data: the velocities if there are any, or the positions of dataset=.
    """
    positions = _simulated_positions(call)
    fit = _fit_to_simulate(call)
    wanted = None  # which of the simulated points to write; all of them, unless times= is given
    if call["times"]:
        if call["method"] == "bootstrap":
            raise PlanetPackError("other times have no residuals to shuffle; use method=gaussian")
        time, error = read_planned_times(call["times"])
        fit, wanted = at_other_times(fit, time, error, call["dataset"], call.workers)
    elif call["dataset"] and not positions:
        raise PlanetPackError("dataset= is for times=; add that, or drop it")
    check_method(fit, call["method"])
    errors = synthetic_errors(fit, call["method"], call.state.seed, [call["trial"] - 1])
    values = synthetic_velocities(fit, errors)[0]
    if positions:
        return simulated_positions_outcome(fit, values, call.state.seed, positions)
    return simulation_outcome(fit, values, call.state.seed, wanted)


def _nominal_points(call: Call, fit: Fit) -> tuple[Model, ...]:
    """Return the models that trials are simulated from: the fit's, or several for worstcase."""
    if call["method"] != "worstcase":
        if call["nominal"]:
            raise PlanetPackError("nominal= is for method=worstcase; add that")
        return (fit.model,)
    if call["nominal"]:
        return tabled_points(fit, read_numeric_table(call["nominal"]), call["nominal"])
    return nominal_points(fit, call["points"], call.state.seed)


def _montecarlo(
    call: Call, fit: Fit, statistic: Statistic, observed: float | None = None
) -> Outcome:
    """Run and report the trials of a statistic. `observed` is its value in the real data."""
    if call["summary"]:
        call.session.check_output(call["summary"])
    points = _nominal_points(call, fit)
    experiment = Experiment(
        fit.data, points, statistic, call["method"], call.state.seed, call["trials"]
    )
    stream = Stream(call, experiment.columns, experiment.fingerprint)
    result = monte_carlo(fit, experiment, observed, stream, call.workers)
    if result.resumed_trials:
        call.note(f"resumed after trial {result.resumed_trials}")
    if call["summary"] and result.good.any():
        write_table(call["summary"], Table(result.tail_curve()), call.table_notes(result.warnings))
    return replace(montecarlo_outcome(result), written=stream.written)


@command(
    "montecarlo fit", "montecarlo fit trials=200 out=trials.dat", *_TRIAL_OPTIONS, takes=EVERY_KIND
)
def montecarlo_fit(call: Call) -> Outcome:
    """Refit simulated data: the parameters' bias and spread, and Z~ beside chi-squared.

    Each trial has its own random stream, so a seed gives the same rows on any number of cores.
    """
    fit = _fit_to_simulate(call)
    names = dict.fromkeys((*fit.varying, *shown_names(fit)))
    return _montecarlo(call, fit, FitTrials(tuple(x for x in names if not fit.estimates[x].fixed)))


def _periodogram_trials(call: Call, trials: PeriodogramTrials) -> Outcome:
    """Compare the highest peak of the real data's periodogram with those of simulated data."""
    fit = _fit_to_simulate(call)
    best = fit if call["fit"] else call.as_gaussian(call.starting_fit())
    observed = trials.observe(best, call.workers)[0]
    return _montecarlo(call, fit, trials, observed)


@command(
    "montecarlo periodogram",
    "montecarlo periodogram pmin=20 trials=50",
    HARMONICS,
    *BAND_LIMITS,
    ONE_PERIOD,
    OVERSAMPLE_OPTION,
    *_TRIAL_OPTIONS,
    takes=(VELOCITY, ASTROMETRY),
    gaussian=True,
)
def montecarlo_periodogram(call: Call) -> Outcome:
    """The periodogram's highest peak on data simulated without a further signal: its true FAP."""
    return _periodogram_trials(
        call, PeriodogramTrials(band_of(call), call["harmonics"], call["oversample"])
    )


@command(
    "montecarlo periodogram kepler",
    "montecarlo periodogram kepler emax=0.5 pmin=50 trials=20",
    EMAX_OPTION,
    *BAND_LIMITS,
    ONE_PERIOD,
    *_TRIAL_OPTIONS,
    takes=(VELOCITY, ASTROMETRY),
    gaussian=True,
)
def montecarlo_kepler(call: Call) -> Outcome:
    """The same for the Keplerian periodogram."""
    return _periodogram_trials(call, PeriodogramTrials(band_of(call)))


@command(
    "montecarlo compare",
    "montecarlo compare one two trials=100",
    *TWO_MODELS,
    EMAX_OPTION,
    *BAND_LIMITS,
    *_TRIAL_OPTIONS,
    takes=EVERY_KIND,
)
def montecarlo_compare(call: Call) -> Outcome:
    """The statistic of `compare` on data simulated from the simpler, or the worse, model.

    A planet that only the larger model has is searched for afresh in each trial. For models that
    are not nested, the p-value is the one-sided chance of a Vuong statistic as high.
    """
    names = call["A"], call["B"]
    fits = call.kept_fit(names[0]), call.kept_fit(names[1])
    null, statistic, comparison = comparison_trials(fits, band_of(call))
    if not call["fit"]:
        data, model = call.state.kept[names[comparison.null]]
        null = Fit(data, model.as_started(), call.workers)
    observed = comparison.statistic if comparison.nesting else abs(comparison.statistic)
    return _montecarlo(call, null, statistic, observed)
