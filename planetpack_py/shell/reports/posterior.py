"""Priors, a sample of the posterior, and the evidence."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from planetpack_py.analysis.periods.peaks import Peak
from planetpack_py.analysis.sampling.inclusion import Evidence
from planetpack_py.analysis.sampling.summary import LIMIT, Marginal, Summary
from planetpack_py.errors import counted
from planetpack_py.figures.evidence import evidence_figure
from planetpack_py.files.tables import Table, rounded
from planetpack_py.kernels.orbits.quantities import EARTHS_IN_JUPITER
from planetpack_py.model.model import Model
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.distributions import Distribution, Prior
from planetpack_py.model.priors.stated import EVERY, WILDCARDS
from planetpack_py.shell.reports.text import aligned
from planetpack_py.shell.result import Outcome

_UNSHOWN = (kinds.E_COS, kinds.E_SIN, kinds.COSINE, kinds.SINE)


def _words(prior: Prior) -> str:
    """The range is given where it takes a noticeable part of the law."""
    low, high = prior.law.support
    if prior.is_normal:
        cut = prior.normal_mass < 0.999
    else:
        cut = prior.law.name not in ("beta", "rayleigh") and (prior.low > low or prior.high < high)
    return f"{prior.law} from {prior.low:.6g} to {prior.high:.6g}" if cut else str(prior.law)


def prior_records(priors: Mapping[str, Prior]) -> dict[str, dict[str, Any]]:
    return {
        name: {"law": str(x.law), "low": x.low, "high": x.high, "default": x.default}
        for name, x in priors.items()
    }


def priors_outcome(
    model: Model, priors: Mapping[str, Prior], changed: Mapping[str, Distribution | None]
) -> Outcome:
    rows = [(name, _words(x), "default" if x.default else "") for name, x in priors.items()]
    rows += [
        (name, str(law), "" if name in WILDCARDS else "not used, since it is held")
        for name, law in model.priors.items()
        if name not in priors
    ]
    report = aligned(("parameter", "prior", ""), rows, (0, 1, 2))
    if changed:
        report = [
            "priors: " + ", ".join(f"{name} = {law or 'default'}" for name, law in changed.items())
        ]
    records = prior_records(priors)
    columns = {key: [x[key] for x in records.values()] for key in ("law", "low", "high", "default")}
    return Outcome(
        report,
        {"priors": records},
        Table({"name": list(priors), **columns, "default": np.array(columns["default"], int)}),
    )


def _cells(median: float, low: float, high: float) -> tuple[str, str, str]:
    scale = min(median - low, high - median) or high - low
    return (
        rounded(median, scale)[0],
        "-" + rounded(median - low, scale)[0],
        "+" + rounded(high - median, scale)[0],
    )


def _row(name: str, found: Marginal, unit: str, prior: Prior | None) -> tuple[str, ...]:
    cells = _cells(found.median, found.low, found.high)
    if found.upper_limit is not None:
        cells = f"< {found.upper_limit:.3g}", "", f"({LIMIT:.0%})"
    law = f"{_words(prior)}{', default' if prior.default else ''}" if prior else ""
    return name, *cells, unit, f"{found.ess:.0f}", f"{found.rhat:.3f}", law


def _mode_lines(summary: Summary) -> Iterator[str]:
    for name, modes in summary.modes.items():
        quoted_above = (
            "the values above are of the largest"
            if summary.is_found(name)
            else "the other values above are of all the draws"
        )
        elsewhere = 1 - sum(x.share for x in modes)
        if not modes:
            yield f"{name} has no mode: it is spread over its prior"
            continue
        yield (
            f"{name} has {counted(len(modes), 'mode')}, "
            f"and {elsewhere:.0%} of the draws are in none; {quoted_above}"
        )
        rows = ((f"{x.share:.1%}", *_cells(x.median, x.low, x.high)) for x in modes)
        yield from aligned(("  share", "period, d", "", ""), rows, ())


def _is_shown(summary: Summary, name: str) -> bool:
    space = summary.sample.sampler.space
    owner, kind = space.parameters[name][:2]
    if kind is kinds.LEAST_MASS and (light := summary.parameters.get(kinds.M_SIN_I.of(owner))):
        return summary.parameters[name].median > 1.01 * light.median
    if kind is kinds.IN_EARTHS:
        return summary.parameters[name].median < kinds.SMALL_PLANET * EARTHS_IN_JUPITER
    circular = space.model.fixed.get(kinds.ECCENTRICITY.of(owner)) == 0
    return name in space.priors or not (kind in _UNSHOWN or (circular and kind is kinds.PERIASTRON))


def sample_outcome(summary: Summary) -> Outcome:
    sample = summary.sample
    sampler, space, converged = sample.sampler, sample.sampler.space, not sample.unconverged
    rows = (
        _row(name, x, space.parameters[name].unit, space.priors.get(name))
        for name, x in summary.parameters.items()
        if _is_shown(summary, name)
    )
    report = [
        f"{len(sample.rows):,} draws from {sampler.settings.chains} chains; "
        f"{'converged' if converged else 'NOT converged'}; medians and 68.27% intervals",
        *aligned(("parameter", "median", "", "", "unit", "ess", "R-hat", "prior"), rows, (0, 4, 7)),
        *_mode_lines(summary),
    ]
    keys = "share", "median", "low", "high"
    fields = {
        "converged": converged,
        "draws": len(sample.rows),
        "unconverged": sample.unconverged,
        "parameters": {name: vars(x) for name, x in summary.parameters.items()},
        "modes": {
            name: [{key: getattr(x, key) for key in keys} for x in modes]
            for name, modes in summary.modes.items()
        },
        "priors": prior_records(space.priors),
    }
    columns = {
        name: x.astype(int) if name in ("chain", "draw") else x
        for name, x in zip(sampler.columns, sample.rows.T, strict=True)
    }
    return Outcome(report, fields, Table(columns), summary.warnings, sample=sample)


def _prior_lines(found: Evidence) -> list[str]:
    """The further planets have the same priors, which are given once."""
    first = {x.of(planet): x.of(EVERY) for planet in found.added[:1] for x in kinds.ELEMENTS}
    others = {x.of(planet) for planet in found.added[1:] for x in kinds.ELEMENTS}
    rows = (
        (first.get(name, name), _words(x), "default" if x.default else "")
        for name, x in found.priors.items()
        if name not in others
    )
    return aligned(("parameter", "prior", ""), rows, (0, 1, 2))


def evidence_outcome(found: Evidence) -> Outcome:
    best, signals = int(found.probability.argmax()), found.signals
    counts = (
        (k, *rounded(x.log10_evidence, max(x.log10_error, 0.001)), f"{chance:.3g}")
        for k, (x, chance) in enumerate(zip(found.counts, found.probability, strict=True))
    )
    report = [
        f"the likeliest number of further planets is {best}, "
        f"with probability {found.probability[best]:.3g}",
        *aligned(("planets", "log10 Z", "error", "probability"), counts, ()),
    ]
    if signals:
        rows = (
            (k, f"{x.period:.6g}", f"{x.fip:.2g}", f"{x.amplitude:.3g}")
            for k, x in enumerate(signals, 1)
        )
        report += aligned(("signal", "period, d", "fip", "K, m/s"), rows, ())
    fields = {
        "log10_evidence": [x.log10_evidence for x in found.counts],
        "log10_error": [x.log10_error for x in found.counts],
        "probability": found.probability,
        "signals": [{"period": x.period, "fip": x.fip, "K": x.amplitude} for x in signals],
        "priors": prior_records(found.priors),
    }
    table = Table({"frequency": found.frequency, "period": 1 / found.frequency, "fip": found.fip})
    peaks = [Peak(x.orbit, -math.log10(x.fip), math.log10(x.fip)) for x in signals]
    return Outcome(
        [*report, *_prior_lines(found)],
        fields,
        table,
        found.warnings,
        peaks=peaks,
        figures={"evidence": lambda: evidence_figure(found)},
    )
