"""The reports of `prior`, `sample` and `evidence`."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from planetpack_py.analysis.periods.peaks import Peak
from planetpack_py.analysis.sampling.inclusion import Evidence
from planetpack_py.analysis.sampling.summary import UPPER_LIMIT_LEVEL, ParameterSummary, Summary
from planetpack_py.errors import counted
from planetpack_py.figures.evidence import evidence_figure
from planetpack_py.files.tables import Table, rounded
from planetpack_py.kernels.orbits.quantities import EARTHS_IN_JUPITER, JUPITERS_PER_SUN
from planetpack_py.model.model import Model
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.distributions import Distribution, Prior
from planetpack_py.model.priors.stated import EVERY, WILDCARDS
from planetpack_py.shell.reports.text import aligned
from planetpack_py.shell.result import Outcome

# These repeat what other rows say, so they are printed only if they have a prior of their own.
_REDUNDANT_KINDS = (kinds.E_COS, kinds.E_SIN, kinds.COSINE, kinds.SINE)


def _prior_text(prior: Prior) -> str:
    """Return a prior's distribution, with its range if that cuts off a noticeable part."""
    low, high = prior.distribution.support
    if prior.is_normal:
        is_truncated = prior.normal_mass < 0.999
    elif prior.distribution.name in ("beta", "rayleigh"):
        is_truncated = False
    else:
        is_truncated = prior.low > low or prior.high < high
    if is_truncated:
        return f"{prior.distribution} from {prior.low:.6g} to {prior.high:.6g}"
    return str(prior.distribution)


def _prior_row(name: str, prior: Prior) -> tuple[str, str, str]:
    return name, _prior_text(prior), "default" if prior.default else ""


def prior_records(priors: Mapping[str, Prior]) -> dict[str, dict[str, Any]]:
    """Return the priors as they appear in JSON, by the parameter's name."""
    return {
        name: {"law": str(x.distribution), "low": x.low, "high": x.high, "default": x.default}
        for name, x in priors.items()
    }


def priors_outcome(
    model: Model, priors: Mapping[str, Prior], changed: Mapping[str, Distribution | None]
) -> Outcome:
    """Return the outcome of `prior`, which prints the changes if there are any, or else all priors.

    `priors` are those in use. In `changed`, None stands for a return to the default.
    """
    if changed:
        changes = (f"{name} = {stated or 'default'}" for name, stated in changed.items())
        report = ["priors: " + ", ".join(changes)]
    else:
        rows = [_prior_row(name, prior) for name, prior in priors.items()]
        rows += [
            (name, str(stated), "" if name in WILDCARDS else "not used, since it is held")
            for name, stated in model.priors.items()
            if name not in priors
        ]
        report = aligned(("parameter", "prior", ""), rows, (0, 1, 2))
    records = prior_records(priors)
    columns = {key: [x[key] for x in records.values()] for key in ("law", "low", "high")}
    is_default = np.array([prior.default for prior in priors.values()], int)
    table = Table({"name": list(priors), **columns, "default": is_default})
    return Outcome(report, {"priors": records}, table)


def _median_cells(median: float, low: float, high: float) -> tuple[str, str, str]:
    """Return a median and its lower and upper errors, all rounded to suit the smaller error."""
    scale = min(median - low, high - median) or high - low
    return (
        rounded(median, scale)[0],
        "-" + rounded(median - low, scale)[0],
        "+" + rounded(high - median, scale)[0],
    )


def _parameter_row(
    name: str, marginal: ParameterSummary, unit: str, prior: Prior | None
) -> tuple[str, ...]:
    if marginal.upper_limit is None:
        cells = _median_cells(marginal.median, marginal.low, marginal.high)
    else:
        cells = f"< {marginal.upper_limit:.3g}", "", f"({UPPER_LIMIT_LEVEL:.0%})"
    prior_cell = ""
    if prior:
        prior_cell = _prior_text(prior) + (", default" if prior.default else "")
    return name, *cells, unit, f"{marginal.ess:.0f}", f"{marginal.rhat:.3f}", prior_cell


def _mode_lines(summary: Summary) -> Iterator[str]:
    for name, modes in summary.modes.items():
        if not modes:
            yield f"{name} has no mode: it is spread over its prior"
            continue
        owner = summary.sample.sampler.space.parameters[name].owner
        draws = "the largest" if summary.is_determined(name) else "all the draws"
        quoted_above = f"{owner}'s values above are of {draws}"
        elsewhere = 1 - sum(mode.share for mode in modes)
        yield (
            f"{name} has {counted(len(modes), 'mode')}, "
            f"and {elsewhere:.0%} of the draws are in none; {quoted_above}"
        )
        rows = ((f"{mode.share:.1%}", *_median_cells(*mode.interval)) for mode in modes)
        yield from aligned(("  share", "period, d", "", ""), rows, ())


def _inclination_lines(summary: Summary) -> Iterator[str]:
    """Yield a table of the two modes of each inclination that has them."""
    parameters = summary.sample.sampler.space.parameters
    for name, modes in summary.inclination_modes.items():
        others = (kind.of(parameters[name].owner) for kind in (kinds.NODE, kinds.MASS))
        names = [name, *(x for x in others if x in summary.parameters)]
        yield f"{name} has 2 modes, one for each sense of rotation; its value above is the larger's"
        rows = (
            (
                f"{mode.share:.1%}",
                *(" ".join(_median_cells(*summary.within(mode, x))) for x in names),
            )
            for mode in modes
        )
        yield from aligned(("  share", *names), rows, ())


def mode_records(summary: Summary) -> dict[str, list[dict[str, float]]]:
    """Return the modes of each period or inclination that is not one peak, as JSON has them."""
    return {
        name: [{"share": mode.share, **mode.interval._asdict()} for mode in modes]
        for name, modes in (summary.modes | summary.inclination_modes).items()
    }


def _mass_lines(summary: Summary) -> Iterator[str]:
    """Yield a line for each companion that is too heavy for m sin i to be its minimum mass."""
    for planet in summary.sample.sampler.space.model.planets:
        name = kinds.LEAST_MASS.of(planet)
        true_mass = kinds.MASS.of(planet)
        if true_mass in summary.parameters and summary.sample.sampler.space.plain.measures_planes:
            if summary.parameters[true_mass].median > kinds.LIGHTEST_STAR:
                in_suns = (x / JUPITERS_PER_SUN for x in summary.draws(true_mass).interval())
                yield f"{true_mass} is {' '.join(_median_cells(*in_suns))} Suns"
            continue
        if name not in summary.parameters or not _is_printed(summary, name):
            continue
        median, low, high = (x / JUPITERS_PER_SUN for x in summary.draws(name).interval())
        is_star = summary.parameters[name].median > kinds.LIGHTEST_STAR
        suns = f", or {' '.join(_median_cells(median, low, high))} Suns" if is_star else ""
        yield (
            f"the minimum mass is {name}{suns}; {kinds.M_SIN_I.of(planet)} takes the star for "
            "the system's whole mass"
        )


def _is_printed(summary: Summary, name: str) -> bool:
    """Return whether a parameter adds anything to the printed table. JSON has them all."""
    space = summary.sample.sampler.space
    owner, kind = space.parameters[name].owner, space.parameters[name].kind
    median = summary.parameters[name].median
    m_sin_i = summary.parameters.get(kinds.M_SIN_I.of(owner))
    if kind is kinds.LEAST_MASS and m_sin_i:
        return median > kinds.DISTINCT_MASS * m_sin_i.median
    if kind is kinds.IN_EARTHS:
        return median < kinds.SMALL_PLANET * EARTHS_IN_JUPITER
    if name in space.priors:
        return True
    if kind is kinds.PERIASTRON:
        return space.model.fixed.get(kinds.ECCENTRICITY.of(owner)) != 0
    return kind not in _REDUNDANT_KINDS


def sample_outcome(summary: Summary) -> Outcome:
    """Return the outcome of `sample`: medians and intervals, with the draws as its table."""
    sample = summary.sample
    sampler = sample.sampler
    space = sampler.space
    converged = not sample.unconverged
    rows = (
        _parameter_row(name, marginal, space.parameters[name].unit, space.priors.get(name))
        for name, marginal in summary.parameters.items()
        if _is_printed(summary, name)
    )
    report = [
        f"{len(sample.rows):,} draws from {sampler.settings.chains} chains; "
        f"{'converged' if converged else 'NOT converged'}; medians and 68.27% intervals",
        *aligned(("parameter", "median", "", "", "unit", "ess", "R-hat", "prior"), rows, (0, 4, 7)),
        *_mass_lines(summary),
        *_mode_lines(summary),
        *_inclination_lines(summary),
    ]
    fields = {
        "converged": converged,
        "draws": len(sample.rows),
        "unconverged": sample.unconverged,
        "parameters": {name: vars(marginal) for name, marginal in summary.parameters.items()},
        "modes": mode_records(summary),
        "priors": prior_records(space.priors),
    }
    columns = {
        name: values.astype(int) if name in ("chain", "draw") else values
        for name, values in zip(sampler.columns, sample.rows.T, strict=True)
    }
    return Outcome(report, fields, Table(columns), summary.warnings, sample=sample)


def _evidence_prior_lines(evidence: Evidence) -> list[str]:
    """Return the table of priors, in which those that all further planets share appear once."""
    first, later = evidence.added[:1], evidence.added[1:]
    wildcards = {kind.of(planet): kind.of(EVERY) for planet in first for kind in kinds.ELEMENTS}
    repeated = {kind.of(planet) for planet in later for kind in kinds.ELEMENTS}
    rows = (
        _prior_row(wildcards.get(name, name), prior)
        for name, prior in evidence.priors.items()
        if name not in repeated
    )
    return aligned(("parameter", "prior", ""), rows, (0, 1, 2))


def evidence_outcome(evidence: Evidence) -> Outcome:
    """Return the outcome of `evidence`: the probability of each number of further planets.

    Its table is the false inclusion probability (FIP) against frequency.
    """
    likeliest = int(evidence.probability.argmax())
    signals = evidence.signals
    count_rows = []
    for planets, count in enumerate(evidence.counts):
        log10_z = rounded(count.log10_evidence, max(count.log10_error, 0.001))
        count_rows.append((planets, *log10_z, f"{evidence.probability[planets]:.3g}"))
    report = [
        f"the likeliest number of further planets is {likeliest}, "
        f"with probability {evidence.probability[likeliest]:.3g}",
        *aligned(("planets", "log10 Z", "error", "probability"), count_rows, ()),
    ]
    if signals:
        signal_rows = (
            (rank, f"{signal.period:.6g}", f"{signal.fip:.2g}", f"{signal.amplitude:.3g}")
            for rank, signal in enumerate(signals, 1)
        )
        report += aligned(("signal", "period, d", "fip", "K, m/s"), signal_rows, ())
    report += _evidence_prior_lines(evidence)
    fields = {
        "log10_evidence": [count.log10_evidence for count in evidence.counts],
        "log10_error": [count.log10_error for count in evidence.counts],
        "probability": evidence.probability,
        "signals": [{"period": x.period, "fip": x.fip, "K": x.amplitude} for x in signals],
        "priors": prior_records(evidence.priors),
    }
    frequency = evidence.frequency
    table = Table({"frequency": frequency, "period": 1 / frequency, "fip": evidence.fip})
    peaks = [Peak(x.orbit, -math.log10(x.fip), math.log10(x.fip)) for x in signals]
    figures = {"evidence": lambda: evidence_figure(evidence)}
    return Outcome(report, fields, table, evidence.warnings, peaks=peaks, figures=figures)
