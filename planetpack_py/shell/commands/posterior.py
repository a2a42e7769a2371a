"""Priors, the posterior and the evidence.

`prior` sets and lists the priors, `sample` draws from the posterior with Markov chains, and
`evidence` compares numbers of planets.
"""

from dataclasses import replace

from planetpack_py.analysis.fitting.diagnostics import assumption_warnings
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.sampling.beyond_prior import sample_prior_warnings
from planetpack_py.analysis.sampling.evidence import evidence
from planetpack_py.analysis.sampling.free_parameters import all_priors
from planetpack_py.analysis.sampling.inclusion import EvidenceSettings
from planetpack_py.analysis.sampling.sample import Sample
from planetpack_py.analysis.sampling.sampler import Sampler, SampleSettings
from planetpack_py.analysis.sampling.summary import Summary
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.budget import Budget
from planetpack_py.model.data.datasets import ACCELERATION, ASTROMETRY, VELOCITY
from planetpack_py.model.editing.constraining import with_free
from planetpack_py.model.editing.priors import with_priors
from planetpack_py.model.parameters.distributions import USAGE, Distribution
from planetpack_py.shell.call import Call
from planetpack_py.shell.declaration import (
    EVERY_KIND,
    OUT,
    PARAMETER,
    POSITIVE,
    Argument,
    Option,
    command,
    number,
    whole,
)
from planetpack_py.shell.reports.posterior import evidence_outcome, priors_outcome, sample_outcome
from planetpack_py.shell.result import Outcome
from planetpack_py.shell.streaming import RESUME, Stream

_MINUTES = Option(
    "minutes",
    number("above 0", lambda x: 0 < x < 1e7),
    "give up after work that takes one core about this long",
    10.0,
)


def _read_priors(words: list[str]) -> dict[str, Distribution | None]:
    """Read the words of `prior` as a distribution for each name, with None for the default.

    A distribution that has spaces inside its brackets arrives as several words, which are rejoined.
    """
    priors: dict[str, Distribution | None] = {}
    pending = ""
    for word in words:
        pending += word
        name, equals, text = pending.rpartition("=")
        if text.count("(") > text.count(")"):
            continue
        if not (name and equals) or name in priors:
            raise PlanetPackError(
                f"'{pending[:40]}' is not a new NAME=LAW; write as in b.K=uniform(0,30)"
            )
        priors[name] = None if text.lower() == "default" else Distribution.read(text)
        pending = ""
    if pending:
        raise PlanetPackError(f"'{pending[:40]}' lacks its closing bracket; add it")
    return priors


@command(
    "prior",
    "prior b.K=uniform(0,100) *.e=beta(0.867,3.03)",
    Argument("NAME=LAW", PARAMETER, f"default, or one of {USAGE}", required=False, many=True),
    OUT,
    assignments=True,
    takes=EVERY_KIND,
)
def prior(call: Call) -> Outcome:
    """Set priors, or with no words list them all.

    A law is cut to the parameter's range. *.e means every planet, and *.jitter every dataset. `fit`
    takes a normal prior as one more measurement, and only the bounds of any other law.
    """
    given = _read_priors(call["NAME=LAW"])
    model = with_priors(call.data, call.model, given) if given else call.model
    outcome = priors_outcome(model, all_priors(call.data, model), given)
    return replace(outcome, state=call.edited(model).state) if given else outcome


def _warn_if_approximate(call: Call) -> None:
    """Warn if the chains' likelihood is not exact, as under Student's t with correlated noise."""
    if call.model.student and call.model.processes:
        call.warnings.append(
            "Student's t under correlated noise is approximate: each point's weight is integrated "
            "with those of the others fixed"
        )


def _has_row_to_weigh(call: Call) -> bool:
    """Return whether the model has planets, and the data are velocities and a catalogue's row."""
    return bool(call.model.planets) and call.data.kinds == (VELOCITY, ACCELERATION)


def _start(call: Call) -> Fit:
    """The fit from which the chains start, with anything that `search` fixed made free."""
    fit = call.starting_fit()
    freed = fit.model.fixed_by_search
    if not freed:
        return fit
    call.note(f"freeing {', '.join(freed)}, which only 'search' had fixed")
    return Fit(call.data, with_free(call.data, fit.model, freed), call.workers)


@command(
    "sample",
    "sample ess=400 out=draws.csv",
    Option("ess", whole(50, 1_000_000), "the effective draws wanted of every parameter", 1000),
    Option("chains", whole(4, 1000), "independent chains, which is also the most cores used", 8),
    _MINUTES,
    OUT,
    RESUME,
    takes=EVERY_KIND,
)
def sample(call: Call) -> Outcome:
    """Draw from the posterior until it has converged. It needs no tuning and no starting values.

    The table has a row for each draw. `curve`, `schedule` and `integrate systems=` use the draws
    until the model changes.
    """
    settings = SampleSettings(**call.pick("ess", "chains", "minutes"), seed=call.state.seed)
    _warn_if_approximate(call)
    fit = _start(call)
    budget = Budget(60 * settings.minutes, call.note)
    sampler = Sampler(fit, settings)
    plan = sampler.plan(budget, call.workers)
    if plan.tuned.interrupted:
        draws = Sample(sampler, *sampler.of_warm_up(plan))
        written = True  # so that an earlier table in out= is kept
    else:
        stream = Stream(call, sampler.columns, sampler.fingerprint(plan))
        draws = Sample(sampler, *sampler.run(plan, stream, budget, call.workers))
        written = stream.written
    if draws.resumed_draws:
        call.note(f"resumed after {draws.resumed_draws:,} draws")
    if not draws.interrupted:
        call.warnings += sample_prior_warnings(
            draws.models(1)[0], sampler.space, call.workers.quiet()
        )
    call.warnings += assumption_warnings(fit)
    outcome = sample_outcome(Summary(draws))
    if _has_row_to_weigh(call):
        hint = "'evidence max=0' gives the Hipparcos-Gaia row's Bayes factor against no companion"
        outcome.report = [*outcome.report, hint]
    # The session's model is the one that was sampled, so that tables and figures use the draws.
    freed = fit.model.fixed != call.model.fixed
    state = call.edited(fit.model).state if freed else None
    return replace(outcome, state=state, written=written, interrupted=draws.interrupted)


@command(
    "evidence",
    "evidence max=1 pmin=2",
    Option("max", whole(0, 12), "the most planets to add to the model", 3),
    Option(
        "tolerance",
        number("from 0.001 to 10", lambda x: 0.001 <= x <= 10),
        "the error allowed in log10 Z",
        0.1,
    ),
    Option("pmin", POSITIVE, "their shortest period; by default that of the prior"),
    Option("pmax", POSITIVE, "their longest"),
    _MINUTES,
    OUT,
    takes=EVERY_KIND,
)
def count_planets(call: Call) -> Outcome:
    """The evidence for each number of further planets, and the chance that each period holds one.

    Everything is marginalised, the noise too. fip is the chance that no planet lies within half of
    1/T of a frequency. `planet add peak=` starts from the signals. A Hipparcos-Gaia row has no part
    in that count, and gets its own Bayes factor for the model's planets against a single star.
    """
    settings = EvidenceSettings(
        call["max"], **call.pick("tolerance", "pmin", "pmax", "minutes"), seed=call.state.seed
    )
    _warn_if_approximate(call)
    lines, fields = [], {}
    if _has_row_to_weigh(call):
        from planetpack_py.analysis.sampling.row_evidence import row_evidence

        budget = Budget(60 * settings.minutes, call.note)
        row = row_evidence(_start(call), settings, budget, call.workers)
        fields = {"acceleration": row._asdict()}
        lines = [
            f"the Hipparcos-Gaia row's Bayes factor for {', '.join(call.model.planets)} against no "
            f"companion is exp({row.ln_bayes_factor:.2f} +- {row.ln_bayes_error:.2f})"
        ]
    call.keep_to((VELOCITY, ASTROMETRY), "the count of planets")
    fit = _start(call)
    found = evidence(fit, settings, Budget(60 * settings.minutes, call.note), call.workers)
    outcome = evidence_outcome(found)
    return replace(
        outcome,
        report=[*lines, *outcome.report],
        fields={**outcome.fields, **fields},
        interrupted=found.interrupted,
    )
