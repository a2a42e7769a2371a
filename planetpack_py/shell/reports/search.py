"""The automatic search."""

from dataclasses import asdict, replace

from planetpack_py.analysis.search.search import Search
from planetpack_py.shell.result import Outcome


def search_outcome(search: Search, of_fit: Outcome) -> Outcome:
    fit = search.fit
    report = [f"step {count}: {step}" for count, step in enumerate(search.steps, 1)]
    report.append(f"stopped: {search.stopped}")
    for rival in search.rivals:
        report.append(
            f"{rival.planet} at {fit.model.orbit(rival.planet).period:.7g} d "
            f"(ln L~ {fit.loglik:.3f}) or at {rival.period:.7g} d (ln L~ {rival.loglik:.3f}): "
            f"Vuong {rival.vuong:.2f}, so the data cannot tell which"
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
    return replace(
        of_fit,
        report=[*report, *of_fit.report],
        fields={
            **of_fit.fields,
            "planets": planets,
            "steps": search.steps,
            "stopped": search.stopped,
        },
        warnings=[*of_fit.warnings, *search.warnings],
    )
