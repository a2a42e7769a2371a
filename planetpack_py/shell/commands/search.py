"""Automatic search."""

from dataclasses import asdict, replace

from planetpack_py.analysis.search.search import Search
from planetpack_py.shell.call import Call
from planetpack_py.shell.commands.fitting import adopted
from planetpack_py.shell.commands.periods import DENSITY, HIGHEST_E, LIMITS, band_of
from planetpack_py.shell.declaration import OUT, SHARE, Option, command, whole
from planetpack_py.shell.result import Outcome

_OPTIONS = (
    Option("fap", SHARE, "a peak must have a false-alarm probability below this", 0.01),
    Option("max", whole(1, 25), "the most planets to add", 10),
    *LIMITS,
    OUT,
)


def _search(call: Call) -> Outcome:
    band, steps = band_of(call), list[str]()

    search = Search(
        call.fitted(),
        band,
        call.workers,
        steps.append,
        call.values.get("emax"),
        call["fap"],
        call.values.get("oversample", 0),
    )
    call.warnings.clear()
    reason, fit = search.run(min(call["max"], 25 - len(call.model.planets))), search.fit
    report = [f"step {count}: {step}" for count, step in enumerate(steps, 1)] + [
        f"stopped: {reason}"
    ]
    for rival in search.rivals:
        report.append(
            f"{rival.planet} at {fit.model.orbit(rival.planet).period:.7g} d (ln L~ "
            f"{fit.loglik:.3f}) or at "
            f"{rival.period:.7g} d (ln L~ {rival.loglik:.3f}): Vuong {rival.vuong:.2f}, "
            "so the data cannot tell which"
        )
    planets = [
        {
            "name": name,
            "period": fit.model.orbit(name).period,
            "fap": peak.fap,
            "log10_fap": peak.log10_fap,
            "aliases": [asdict(rival) for rival in search.rivals if rival.planet == name],
        }
        for name, peak in search.found.items()
    ]
    outcome = adopted(call, fit)
    ambiguous = [f"{x.planet} fits about as well at {x.period:.7g} d" for x in search.rivals]
    approximate = ["under red noise the FAPs are approximate"] * bool(fit.model.red)
    return replace(
        outcome,
        report=[*report, *outcome.report],
        fields={**outcome.fields, "planets": planets, "steps": steps, "stopped": reason},
        warnings=[*outcome.warnings, *search.warnings, *ambiguous, *approximate],
    )


@command("search", "search fap=0.001 pmin=5", *_OPTIONS, DENSITY)
def search(call: Call) -> Outcome:
    """Add the best peak, refit, and repeat while a significant peak is left.

    It tries a trend, noise correlated within a night, and each peak's aliases and rivals. An
    eccentricity or a long period that the data do not determine is fixed, with a warning.
    One `undo` takes the whole search back.
    """
    return _search(call)


@command("search kepler", "search kepler emax=0.8 pmin=10", *_OPTIONS, HIGHEST_E)
def search_kepler(call: Call) -> Outcome:
    """The same with the Keplerian periodogram."""
    return _search(call)
