"""The report of the automatic search: its verdicts, its noise, and its warnings."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import Any

from planetpack_py.analysis.fitting.calibration import rotation_harmonic_warnings
from planetpack_py.analysis.fitting.influence import driving_point_warnings
from planetpack_py.analysis.search.hypothesis import orbits_cross
from planetpack_py.analysis.search.instruments import Contradiction
from planetpack_py.analysis.search.long_periods import LowerLimits
from planetpack_py.analysis.search.search import Findings
from planetpack_py.analysis.search.verdicts import Verdict, limits_in_words, resonant_giants
from planetpack_py.errors import counted, quoted
from planetpack_py.shell.reports.text import aligned, format_log10
from planetpack_py.shell.result import Outcome

_ALIASES = 3  # that a line lists
_OUTLIERS = 5  # that a warning names


def _probability(verdict: Verdict) -> str:
    """It claims no more than simulations confirm: see docs/validation.md."""
    probability = verdict.probability
    return ">0.99" if probability > 0.99 else f"{probability:.3f}"


def _planet_lines(found: Findings) -> list[str]:
    if not found.verdicts:
        return ["no planet found"]
    rows = (
        (
            name,
            found.fit.model.findings[name].verdict,
            _probability(verdict),
            f"over {verdict.limits.period:.0f}"
            if verdict.limits
            else f"{verdict.orbit.period:.7g}",
            f"{verdict.orbit.amplitude:.3g}",
            f"{verdict.orbit.eccentricity:.2f}",
            format_log10(verdict.log10_fap),
        )
        for name, verdict in found.verdicts.items()
    )
    lines = aligned(
        ("planet", "verdict", "probability", "P, d", "K, m/s", "e", "FAP"), rows, (0, 1)
    )
    for name, verdict in found.verdicts.items():
        if verdict.doubts:
            lines.append(f"{name} is doubtful: {'; '.join(verdict.doubts)}")
        elif aliases := verdict.aliases[:_ALIASES]:
            listed = ", ".join(f"{x.period:.7g} d ({x.probability:.2%})" for x in aliases)
            lines.append(f"{name}'s other possible periods: {listed}")
    return lines


def _noise_lines(found: Findings) -> Iterator[str]:
    if found.trend:
        limits = limits_in_words(found.trend, found.star)
        yield f"a trend shows a companion whose period the data do not determine: {limits}"
    for words, commands in found.handover.parts.items() if found.handover else ():
        yield f"added {words}: {commands}"


def _contradiction_warning(found: Findings, one: Contradiction) -> str:
    name = quoted(one.dataset)
    cause = f"shows the signal at {one.period:.5g} d with {one.ratio:.2g} times its amplitude"
    remedy = f"check that it is of this star, or use: undo; unload {name}; search"
    if one.in_kilometres:
        cause = f"shows the signal at {one.period:.5g} d 1,000 times too small, so it is in km/s"
        remedy = "put it in a file of its own, and load that with unit=km/s"
        datasets = found.fit.data.loaded
        source = datasets[one.dataset].source
        if [x.source for x in datasets].count(source) == 1:
            remedy = f"use: undo; unload {name}; load {quoted(source)} unit=km/s; search"
        else:
            remedy += f", or use: undo; unload {name}; search"
    elif one.reversed:
        cause = f"shows the signal at {one.period:.5g} d with the opposite sign"
        remedy = f"change the sign in its file, or use: undo; unload {name}; search"
    return f"{one.dataset} {cause}; the search left it out, but the last fit has it; {remedy}"


def _data_warnings(found: Findings) -> Iterator[str]:
    for contradiction in found.contradictions:
        yield _contradiction_warning(found, contradiction)
    for name, factor in found.overstated_errors.items():
        yield (
            f"the error bars of {name} are about {float(f'{factor:.1g}'):,.0f} times its scatter, "
            "so the search scaled them down; check their column and unit"
        )
    if found.outliers:
        named = ", ".join(f"{x.dataset} at {x.time:.4f}" for x in found.outliers[:_OUTLIERS])
        yield (
            f"Student's t gives little weight to {counted(len(found.outliers), 'outlier')} "
            f"({named}); to drop them instead, use: likelihood gaussian; outliers remove=yes"
        )
    for repeat in found.repeats:
        yield (
            f"the search left out {repeat.count} spectra of {repeat.dataset} that {repeat.of} has "
            "already, but its last fit counts them twice; to mend that, use: "
            f"undo; {repeat.remedy}; search"
        )


def _planet_warnings(found: Findings) -> Iterator[str]:
    model = found.fit.model
    if found.outside:
        yield (
            f"a peak at {found.outside:.6g} d is outside the band, and what is found inside may be "
            "its alias; search again with a lower pmin= or a higher pmax="
        )
    if found.more:
        yield "another planet is probable, so the errors are too small; raise max="
    secure = {name: x.orbit for name, x in found.verdicts.items() if not x.doubts}
    for one, other in combinations(secure, 2):
        if orbits_cross(secure[one], secure[other]):
            yield (
                f"the orbits of {one} and {other} overlap, and last only if they are tilted or in "
                "resonance; 'integrate' tests that"
            )
    apart = {model.orbit(x): x for x in model.planets if x not in model.interacting}
    can_interact = not found.fit.layout.measures_planes
    for inner, outer in resonant_giants(list(apart))[:1] if can_interact else ():
        yield (
            f"{apart[inner]} and {apart[outer]} are near a resonance, and may pull on each other; "
            "give the star's mass, and use: dynamics nbody; fit"
        )
    if found.handover and (fixed := found.handover.fixed):
        yield (
            f"the data alone hardly determine {', '.join(fixed)}, so the last fit has "
            f"{'them' if fixed[1:] else 'it'} fixed, which narrows the other errors; "
            f"'sample' frees {'them' if fixed[1:] else 'it'}"
        )


def _limit_fields(limits: LowerLimits | None) -> dict[str, float | None]:
    return {
        "least_period": limits.period if limits else None,
        "least_mass": limits.mass if limits else None,
    }


def _planet_fields(found: Findings, name: str, verdict: Verdict) -> dict[str, Any]:
    return {
        "name": name,
        "period": found.fit.model.orbit(name).period,
        "fap": 10**verdict.log10_fap,
        "log10_fap": verdict.log10_fap,
        "probability": verdict.probability,
        "log10_odds": verdict.log10_odds,
        "verdict": found.fit.model.findings[name].verdict,
        "doubts": list(verdict.doubts),
        **_limit_fields(verdict.limits),
        "aliases": [
            {
                "planet": name,
                "period": alias.period,
                "loglik": found.fit.likelihood + alias.log_likelihood_ratio,
                "vuong": alias.vuong,
                "probability": alias.probability,
            }
            for alias in verdict.aliases
        ],
    }


def search_outcome(found: Findings, of_fit: Outcome) -> Outcome:
    """The verdicts and the search's warnings, ahead of the outcome of its last fit."""
    report = [*_planet_lines(found), *_noise_lines(found), f"stopped: {found.stopped}"]
    parts = found.handover.parts if found.handover else {}
    fields = {
        "planets": [_planet_fields(found, *item) for item in found.verdicts.items()],
        "steps": found.steps,
        "stopped": found.stopped,
        "noise": found.handover.noise if found.handover else "white",
        "noise_parts": [{"part": words, "commands": x} for words, x in parts.items()],
        "trend": _limit_fields(found.trend) if found.trend else None,
        "outliers": [outlier._asdict() for outlier in found.outliers],
    }
    # The search has said more of these than the fit can.
    said = {
        *rotation_harmonic_warnings(found.fit),
        *(driving_point_warnings(found.fit) if found.outliers else ()),
    }
    own = [*_data_warnings(found), *_planet_warnings(found)]
    return replace(
        of_fit,
        report=[*report, "", *of_fit.report],
        fields={**of_fit.fields, **fields},
        warnings=[*own, *(x for x in of_fit.warnings if x not in said)],
        interrupted=found.interrupted,
    )
