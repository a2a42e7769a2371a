"""The document that the `report` command writes, and the warnings that apply to a solution."""

import os
from collections.abc import Iterator
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

from planetpack_py import __version__
from planetpack_py.analysis.fitting.calibration import (
    rotation_harmonic_warnings,
    shared_night_warnings,
)
from planetpack_py.analysis.fitting.diagnostics import (
    assumption_warnings,
    base_warnings,
    fit_warnings,
    misjudged_noise_warnings,
)
from planetpack_py.analysis.fitting.fit import Fit, local_fit
from planetpack_py.analysis.fitting.influence import driving_point_warnings
from planetpack_py.analysis.fitting.linear_model import LinearBase, planet_alone
from planetpack_py.analysis.fitting.reweighting import gaussian_stand_in, is_reweighted
from planetpack_py.analysis.periods.band import MOST_FREQUENCIES, Band
from planetpack_py.analysis.periods.peaks import local_maxima
from planetpack_py.analysis.periods.periodogram import false_alarm_of, periodogram
from planetpack_py.analysis.periods.scanner import linear_rows
from planetpack_py.analysis.sampling.quoting import Quotes
from planetpack_py.errors import counted
from planetpack_py.execution.workers import Workers
from planetpack_py.figures.chains import corner_figure
from planetpack_py.figures.document import (
    Block,
    BulletList,
    Document,
    Heading,
    Listing,
    Paragraph,
    Picture,
)
from planetpack_py.figures.figure import PAGE, Figure
from planetpack_py.figures.periodogram import period_panel
from planetpack_py.figures.summary import summary_figure
from planetpack_py.files.paper_table import paper_table
from planetpack_py.model.data.datasets import ASTROMETRY, VELOCITY, Data
from planetpack_py.model.data.time_scales import check_time_scales
from planetpack_py.model.editing import structure
from planetpack_py.model.editing.naming import nameless
from planetpack_py.model.model import Model
from planetpack_py.model.observables.registry import plurals
from planetpack_py.model.parameters import kinds
from planetpack_py.shell.citations import citations
from planetpack_py.shell.reports.data import repeat_warnings
from planetpack_py.shell.transcript import Entry, Transcript

# The first words of the commands whose results a report repeats.
_ANALYSES = {
    "search", "periodogram", "gls", "window", "powermap", "outliers", "interval", "contour",
    "compare", "montecarlo", "bayes", "periodset", "design", "sample", "evidence", "inject",
    "integrate", "schedule",
}  # fmt: skip
_SEARCHED = (VELOCITY, ASTROMETRY)  # the kinds of data that have periodograms
_MOST_ANALYSES = 40  # a report has only the latest so many
_SPARE_POSITIONS = 15  # points beyond the model's, with fewer of which they get no periodogram
_REPORT_OVERSAMPLE = 6.0  # frequencies in each 1/T of a report's periodograms


def solution_warnings(quotes: Quotes) -> list[str]:
    """Return the warnings about the quoted solution, beginning with the search's doubts.

    Most of a fit's warnings are about its errors. A posterior replaces those errors, so then only
    the warnings about the data are kept, with the posterior's own.
    """
    fit = quotes.fit
    doubts = [
        f"the search found {planet} doubtful: {'; '.join(finding.doubts)}"
        for planet, finding in fit.model.standing_findings(fit.data.span).items()
        if finding.doubts
    ]
    if not quotes.posterior:
        return doubts + fit_warnings(fit)
    maximum = quotes.maximum
    data_warnings = misjudged_noise_warnings(maximum) + assumption_warnings(maximum)
    # No one maximum stands for a posterior whose period is in no peak.
    if all(quotes.posterior.is_determined(kinds.PERIOD.of(x)) for x in fit.model.planets):
        if maximum.converged:
            data_warnings += driving_point_warnings(maximum)
        if fit.model.planets:
            data_warnings += shared_night_warnings(maximum) + rotation_harmonic_warnings(maximum)
    return doubts + quotes.posterior.warnings + data_warnings


def _structure(model: Model) -> Model:
    """Strip a model of values and planets' names, so that refits and renamings compare equal."""
    return replace(
        nameless(model), values={}, pending=(), given_times={}, given_starts=(), findings={}
    )


def _renaming_remark(entry: Entry, model: Model) -> str:
    """Say which planets were renamed since an entry, whose model must have the same structure."""
    pairs = zip(entry.state.model.planets, model.planets, strict=True)
    changes = ", ".join(f"{new} was called {old}" for old, new in pairs if old != new)
    return f" (when {changes})" if changes else ""


def _analyses_of_data(fit: Fit, transcript: Transcript) -> list[Entry]:
    """Return the analyses that were run on the fit's data, the oldest first.

    If the same command was repeated on the same model, only its last run is kept.
    """
    analyses: list[Entry] = []
    for entry in transcript.entries:
        is_analysis = entry.command.split()[0] in _ANALYSES
        if is_analysis and entry.state.data.datasets == fit.data.loaded.datasets:
            key = entry.text, _structure(entry.state.model)
            analyses = [x for x in analyses if (x.text, _structure(x.state.model)) != key]
            analyses.append(entry)
    return analyses[-_MOST_ANALYSES:]


def standing_warnings(quotes: Quotes, transcript: Transcript) -> list[str]:
    """Return every warning of the session that still applies, each once.

    They are those of the solution, of the loaded files, and of the analyses of this same model.
    """
    fit = quotes.fit
    datasets = list(fit.data.loaded)
    sources = {dataset.source for dataset in datasets}
    warnings = solution_warnings(quotes)
    warnings += [text for text, files in transcript.file_warnings.items() if files & sources]
    for index, dataset in enumerate(datasets):
        warnings += repeat_warnings(dataset, datasets[:index])
    warnings += check_time_scales(fit.data.loaded)
    about_the_fit = {*fit_warnings(fit), *base_warnings(fit, "the model")}
    for entry in _analyses_of_data(fit, transcript):
        if _structure(entry.state.model) == _structure(fit.model) and entry.command != "sample":
            origin = entry.command + _renaming_remark(entry, fit.model)
            warnings += [f"{origin}: {x}" for x in entry.warnings if x not in about_the_fit]
    return list(dict.fromkeys(warnings))


def _periodograms(fit: Fit, workers: Workers) -> Figure:
    """Draw a linearised periodogram for each planet left in alone, and one of the residuals.

    The band is widened, if need be, to take in every planet's period. Only time series have one.
    """
    if not fit.layout.is_series.all():
        fit = Fit(*structure.for_kinds(fit.data, fit.model, _SEARCHED), workers)
    periods = [fit.model.orbit(x).period for x in fit.model.planets]
    span = fit.data.span
    longest = max([2 * span, *periods])
    shortest = min([1.0, span / 4, *(0.8 * x for x in periods)])
    band = Band(1 / longest, 1 / shortest, span)
    grid = band.grid(min(_REPORT_OVERSAMPLE, 0.5 * MOST_FREQUENCIES / (band.width * span)))
    level = {"1%": false_alarm_of(fit, band).level(0.01)}
    panels = []
    for planet in (*fit.model.by_period(fit.model.planets), ""):
        if ASTROMETRY in fit.data.kinds:
            others = structure.without_planets(fit.data, fit.model, filter(None, [planet]))
            without = local_fit(fit.data.loaded, others, workers)
            found = periodogram(without, band, workers, oversample=_REPORT_OVERSAMPLE, peaks=1)
            grid, power = found.frequency, found.power
        else:
            base = planet_alone(fit, planet) if planet else LinearBase.of(fit)
            power = linear_rows(fit, base, grid, workers)[:, 0]
        title = f"With only {planet} left in" if planet else "Residuals"
        peaks = [(1 / grid[k], power[k]) for k in local_maxima(power)[:1]]
        panels.append(replace(period_panel(grid, power, "Z", peaks), title=title, levels=level))
    return Figure(panels, min(len(panels), 2))


def _entry_blocks(entry: Entry, quotes: Quotes) -> Iterator[Block]:
    """Yield one analysis's part of the report: its command, text, warnings and figures."""
    model = entry.state.model
    same_model = _structure(model) == _structure(quotes.fit.model)
    remark = _renaming_remark(entry, quotes.fit.model) if same_model else ""
    yield Heading(entry.text + remark, minor=True)
    if not (same_model or entry.command in ("compare", "montecarlo compare")):
        periods = ", ".join(f"{model.orbit(x).period:.6g} d" for x in model.planets)
        yield Paragraph(
            "This was of another model, with "
            f"{f'planets at {periods}' if periods else 'no planet'}."
        )
    # Stop at a blank line: after it a search lists its fit, which the table has replaced.
    yield Listing(list(takewhile(bool, entry.report)))
    if entry.warnings:
        yield BulletList(list(entry.warnings), urgent=True)
    yield from (Picture(figure(), "") for figure in entry.figures.values())


def _star_name(data: Data) -> str:
    """Guess the star's name from what the files' names share, or else list the first few."""
    stems = list(dict.fromkeys(Path(x.source).stem or x.name for x in data))
    shared = os.path.commonprefix(stems).rpartition("_")[0]
    return shared if len(stems) > 1 and shared else ", ".join(stems[:4])


def _overview(quotes: Quotes) -> str:
    """Return the report's opening paragraph."""
    fit = quotes.fit
    data = fit.data.loaded
    kinds_of_data = "" if data.kinds == (VELOCITY,) else f" of {plurals(data.kinds)}"
    scatter = ""
    if VELOCITY in data.kinds:
        whose = "velocities' " if kinds_of_data else ""
        scatter = (
            f"The {whose}residuals from {quotes.solution_name} have an r.m.s. of "
            f"{quotes.solution.rms:.3g} m/s. "
        )
    return (
        f"{counted(len(fit.model.planets), 'planet')} in {counted(data.count, 'point')}"
        f"{kinds_of_data} from {counted(len(data.names), 'instrument')}, "
        f"over {data.span:.4g} days. "
        f"The best fit has a modified log-likelihood of {fit.likelihood:.2f}. {scatter}"
        f"Made by planetpack-py {__version__}."
    )


def report_document(
    quotes: Quotes, transcript: Transcript, warnings: list[str], title: str | None, workers: Workers
) -> Document:
    """Assemble the report, in a form that can be written as HTML or as PDF.

    `warnings` are those of `standing_warnings`. With no `title`, it is named after the data's
    files.
    """
    fit = quotes.fit
    quiet = workers.quiet()
    entries = _analyses_of_data(fit, transcript)
    blocks: list[Block] = [Paragraph(_overview(quotes)), Heading("Warnings")]
    blocks.append(BulletList(warnings, urgent=True) if warnings else Paragraph("None applies."))
    caption = (
        f"The velocities less their offsets, {quotes.solution_name}, and its residuals; then each "
        "planet with all else taken out. Bars include the jitter, and bands hold 68%."
    )
    if fit.noise.correlated:
        caption += (
            " Each residual, and each point of a planet's panel, is less the correlated noise that "
            "the other points predict for it, and its bar includes the error of that."
        )
    if fit.layout.measures_planes:
        caption = caption + " " if VELOCITY in fit.data.kinds else ""
        caption += (
            "On the sky, north is up and east is to the left. Each position is set off from the "
            "orbit by its residual, and has a bar along its scan."
        )
    blocks += [Heading("The solution"), Picture(summary_figure(quotes, quiet, True, PAGE), caption)]
    blocks += [Heading("Parameters"), paper_table(quotes)]
    fewest_spare = _SPARE_POSITIONS if ASTROMETRY in fit.data.kinds else 2
    series = fit.data.of_kinds(*_SEARCHED)
    if series.count - fit.dof > fewest_spare and series.span > 0:
        caption = (
            "Sinusoids beside the linearised model, with its noise only rescaled. The dotted "
            "line is a false-alarm probability of about 1%."
        )
        if is_reweighted(fit):
            caption += " The noise is taken as Gaussian, with the weights from Student's t fixed."
        figure = _periodograms(gaussian_stand_in(quotes.maximum, quiet), quiet)
        blocks += [Heading("Periodograms"), Picture(figure, caption)]
    if quotes.posterior:
        blocks.append(Heading("The posterior"))
        blocks.append(
            Picture(
                corner_figure(quotes.posterior, []), "The contours hold 68% and 95% of the draws."
            )
        )
    if entries:
        blocks += [
            Heading("Analyses"),
            *(x for entry in entries for x in _entry_blocks(entry, quotes)),
        ]
    commands = [x.command for x in entries] + (["sample"] if quotes.posterior else [])
    blocks += [
        Heading("Script"),
        Paragraph("In the same folder, with the same files, this repeats the work."),
    ]
    blocks += [
        Listing(transcript.script()),
        Heading("Papers to cite"),
        BulletList(citations(commands, fit.model, fit.data.kinds)),
    ]
    return Document(title or _star_name(fit.data.loaded), blocks)
