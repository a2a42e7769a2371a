"""The automatic search."""

from dataclasses import replace
from itertools import combinations
from typing import Any

from planetpack_py.analysis.fitting.calibration import planets_on_harmonics
from planetpack_py.analysis.fitting.influence import driving_point
from planetpack_py.analysis.search.plausibility import crossed_by, perturbing_pairs
from planetpack_py.analysis.search.rival_noise import GIVEN, WHITE
from planetpack_py.analysis.search.verdicts import Findings, Verdict
from planetpack_py.errors import counted
from planetpack_py.shell.reports.text import aligned, format_log10
from planetpack_py.shell.result import Outcome

_ALIASES = 3  # that a line lists


def _planet_lines(found: Findings) -> list[str]:
    if not found.verdicts:
        return ["no planet found"]
    rows = (
        (
            x.planet,
            found.fit.model.findings[x.planet].verdict,
            f"{x.orbit.period:.7g}",
            f"{x.orbit.amplitude:.3g}",
            f"{x.orbit.eccentricity:.2f}",
            format_log10(x.detection.log10_fap),
        )
        for x in found.verdicts
    )
    lines = aligned(("planet", "verdict", "P, d", "K, m/s", "e", "FAP"), rows, (0, 1))
    for x in found.verdicts:
        if x.doubts:
            lines.append(f"{x.planet} is doubtful: {'; '.join(x.doubts)}")
        if rivals := x.detection.rivals[:_ALIASES]:
            listed = (f"{y.orbit.period:.7g} d ({max(y.probability, 0.0001):.2%})" for y in rivals)
            lines.append(f"{x.planet}'s other possible periods: {', '.join(listed)}")
    return lines


def _warnings(found: Findings) -> list[str]:
    model, lines = found.fit.model, []
    if found.outliers:
        named = ", ".join(f"{x.dataset} at {x.time:.4f}" for x in found.outliers[:5])
        lines.append(
            f"the search left out {counted(len(found.outliers), 'outlier')} ({named}), but its "
            "last fit has every point; to drop them, use: outliers remove=yes"
        )
    lines += [
        f"the search left out {x.count} spectra of {x.dataset} that {x.of} has already, but its "
        f"last fit counts them twice; to mend that, use: undo; {x.remedy}; search"
        for x in found.repeats
    ]
    lines += [
        f"{x.planet} is more probable at {x.detection.outside:.7g} d, below the band; search "
        "again with a lower pmin="
        for x in found.verdicts
        if x.detection.outside
    ]
    if found.beyond and not any(x.detection.outside for x in found.verdicts):
        lines.append(
            f"a peak at {found.beyond.period:.6g} d (FAP {found.beyond.fap:.2g}) is outside the "
            "band, and what is found inside may be its alias or its stand-in; widen the band"
        )
    secure = [x.planet for x in found.verdicts if not x.doubts]
    lines += [
        f"the orbits of {one} and {other} overlap, and last only if they are tilted or in "
        "resonance; 'integrate' tests that"
        for one, other in combinations(secure, 2)
        if other in crossed_by(model, one)
    ]
    if found.beside:
        lines.append(
            f"power is left at {found.beside:.6g} d, beside a known planet; its orbit may not be "
            "Keplerian"
        )
    if found.unmodelled:
        remedy = "raise max=, or use: rednoise shared; fit"
        if pairs := perturbing_pairs(model):
            remedy = (
                f"{' and '.join(pairs[0])} are near a resonance, so give the star's mass, and "
                "use: dynamics nbody; fit"
            )
        lines.append(f"the residuals are still correlated, so the errors are too small; {remedy}")
    if found.verdicts and found.fit.noise.correlated:
        lines.append("under correlated noise the FAPs are approximate")
    held = [
        name
        for x in found.verdicts
        for kind in "Pe"
        if (name := f"{x.planet}.{kind}") in model.fixed
    ]
    if held:
        lines.append(
            f"the search holds {', '.join(held)}, which it cannot trust the data for; to let go, "
            f"use: free {' '.join(held)}; fit"
        )
    return lines


def _planet_fields(found: Findings, one: Verdict) -> dict[str, Any]:
    return {
        "name": one.planet,
        "period": found.fit.model.orbit(one.planet).period,
        "fap": one.detection.fap,
        "log10_fap": one.detection.log10_fap,
        "verdict": found.fit.model.findings[one.planet].verdict,
        "doubts": one.doubts,
        "aliases": [
            {
                "planet": one.planet,
                "period": x.orbit.period,
                "loglik": x.loglik,
                "vuong": x.vuong,
                "probability": x.probability,
            }
            for x in one.detection.rivals
        ],
    }


def search_outcome(found: Findings, of_fit: Outcome) -> Outcome:
    report = _planet_lines(found)
    if found.noise and found.noise.noise not in (WHITE, GIVEN):
        report.append(f"the model has {found.noise.words}")
    report.append(f"stopped: {found.stopped}")
    keys = "dataset", "time", "residual", "z"
    fields = {
        "planets": [_planet_fields(found, x) for x in found.verdicts],
        "steps": found.steps,
        "stopped": found.stopped,
        "noise": found.noise.noise if found.noise else WHITE,
        "outliers": [{key: getattr(x, key) for key in keys} for x in found.outliers],
    }
    # The search has said more of these than the fit can.
    said = {*planets_on_harmonics(found.fit), *(driving_point(found.fit) if found.outliers else ())}
    return replace(
        of_fit,
        report=[*report, "", *of_fit.report],
        fields={**of_fit.fields, **fields},
        warnings=[*_warnings(found), *(x for x in of_fit.warnings if x not in said)],
        interrupted=found.interrupted,
    )
