"""What goes into a report."""

import os
from collections.abc import Iterator
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

from planetpack_py import __version__
from planetpack_py.analysis.fitting.calibration import planets_on_harmonics, shared_nights
from planetpack_py.analysis.fitting.diagnostics import base_warnings, fit_warnings, misjudged_noise
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.influence import driving_point
from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.periods.band import MOST_FREQUENCIES, Band
from planetpack_py.analysis.periods.false_alarm import FalseAlarm
from planetpack_py.analysis.periods.peaks import local_maxima
from planetpack_py.analysis.periods.scanner import linear_rows
from planetpack_py.analysis.sampling.quoting import Quotes
from planetpack_py.analysis.search.rival_periods import planet_alone
from planetpack_py.errors import counted
from planetpack_py.execution.workers import Workers
from planetpack_py.figures.chains import corner_figure
from planetpack_py.figures.document import (
    Block,
    Document,
    Heading,
    Items,
    Listing,
    Paragraph,
    Picture,
)
from planetpack_py.figures.figure import PAGE, Figure
from planetpack_py.figures.periodogram import period_panel
from planetpack_py.figures.summary import summary_figure
from planetpack_py.files.paper_table import paper_table
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.editing.naming import nameless
from planetpack_py.model.model import Model
from planetpack_py.shell.citations import citations
from planetpack_py.shell.reports.data import repeat_warnings
from planetpack_py.shell.transcript import Entry, Transcript

_ANALYSES = {
    "search", "periodogram", "gls", "window", "powermap", "outliers", "interval", "contour",
    "compare", "montecarlo", "bayes", "periodset", "design", "sample", "evidence", "inject",
    "integrate", "schedule",
}  # fmt: skip
_MOST_ANALYSES = 40
_OVERSAMPLE = 6.0


def solution_warnings(quotes: Quotes) -> list[str]:
    """Those of a fit are mostly about its errors, which a posterior replaces."""
    fit = quotes.fit
    doubts = [
        f"the search found {planet} doubtful: {'; '.join(found.doubts)}"
        for planet, found in fit.model.standing_findings(fit.data.span).items()
        if found.doubts
    ]
    if not quotes.posterior:
        return doubts + fit_warnings(fit)
    of_the_data = misjudged_noise(fit) + (driving_point(fit) if fit.converged else [])
    if fit.model.planets:
        of_the_data += shared_nights(fit) + planets_on_harmonics(fit)
    return doubts + quotes.posterior.warnings + of_the_data


def _shape(model: Model) -> Model:
    return replace(
        nameless(model), values={}, pending=(), given_times={}, given_starts=(), findings={}
    )


def _old_names(entry: Entry, model: Model) -> str:
    """Of an entry that had the same model."""
    pairs = zip(entry.state.model.planets, model.planets, strict=True)
    changes = ", ".join(f"{new} was called {old}" for old, new in pairs if old != new)
    return f" (when {changes})" if changes else ""


def _analyses(fit: Fit, transcript: Transcript) -> list[Entry]:
    """Those of these data. Of one that was repeated on the same model, the last."""
    found: list[Entry] = []
    for entry in transcript.entries:
        if (
            entry.command.split()[0] in _ANALYSES
            and entry.state.data.datasets == fit.data.loaded.datasets
        ):
            same = entry.text, _shape(entry.state.model)
            found = [x for x in found if (x.text, _shape(x.state.model)) != same] + [entry]
    return found[-_MOST_ANALYSES:]


def standing_warnings(quotes: Quotes, transcript: Transcript) -> list[str]:
    fit, datasets = quotes.fit, list(quotes.fit.data.velocities)
    found, sources = solution_warnings(quotes), {x.source for x in datasets}
    found += [text for text, files in transcript.of_files.items() if files & sources]
    found += [x for k, one in enumerate(datasets) for x in repeat_warnings(one, datasets[:k])]
    of_the_fit = {*fit_warnings(fit), *base_warnings(fit, "the model")}
    for entry in _analyses(fit, transcript):
        if _shape(entry.state.model) == _shape(fit.model) and entry.command != "sample":
            source = entry.command + _old_names(entry, fit.model)
            found += [f"{source}: {x}" for x in entry.warnings if x not in of_the_fit]
    return list(dict.fromkeys(found))


def _periodograms(fit: Fit, workers: Workers) -> Figure:
    periods = [fit.model.orbit(x).period for x in fit.model.planets]
    span = fit.data.span
    band = Band(
        1 / max([2 * span, *periods]), 1 / min([1.0, span / 4, *(0.8 * x for x in periods)]), span
    )
    grid, panels = band.grid(min(_OVERSAMPLE, 0.5 * MOST_FREQUENCIES / (band.width * span))), []
    bases = {
        f"With only {x} left in": planet_alone(fit, x)
        for x in fit.model.by_period(fit.model.planets)
    }
    for title, base in {**bases, "Residuals": LinearBase.of(fit)}.items():
        power = linear_rows(fit, base, grid, workers)[:, 0]
        peaks = [(1 / grid[k], power[k]) for k in local_maxima(power)[:1]]
        level = {"1%": FalseAlarm.of(fit, band).level(0.01)}
        panels.append(replace(period_panel(grid, power, "Z", peaks), title=title, levels=level))
    return Figure(panels, min(len(panels), 2))


def _entry_blocks(entry: Entry, quotes: Quotes) -> Iterator[Block]:
    model, current = entry.state.model, _shape(entry.state.model) == _shape(quotes.fit.model)
    names = _old_names(entry, quotes.fit.model) if current else ""
    yield Heading(entry.text + names, minor=True)
    if not (current or entry.command in ("compare", "montecarlo compare")):
        periods = ", ".join(f"{model.orbit(x).period:.6g} d" for x in model.planets)
        yield Paragraph(
            "This was of another model, with "
            f"{f'planets at {periods}' if periods else 'no planet'}."
        )
    # A search ends with a fit, which the table has replaced.
    yield Listing(list(takewhile(bool, entry.report)))
    if entry.warnings:
        yield Items(list(entry.warnings), urgent=True)
    yield from (Picture(figure(), "") for figure in entry.figures.values())


def _star_name(data: Data) -> str:
    """As far as the files' names give it."""
    stems = list(dict.fromkeys(Path(x.source).stem or x.name for x in data))
    shared = os.path.commonprefix(stems).rpartition("_")[0]
    return shared if len(stems) > 1 and shared else ", ".join(stems[:4])


def _overview(quotes: Quotes) -> str:
    fit, seen = quotes.fit, quotes.fit.data.velocities
    return (
        f"{counted(len(fit.model.planets), 'planet')} in {counted(seen.count, 'point')} from "
        f"{counted(len(seen.names), 'instrument')}, over {seen.span:.4g} days. The fit has a "
        "modified "
        f"log-likelihood of {fit.likelihood:.2f}, and leaves {fit.rms:.3g} m/s r.m.s. "
        f"Made by planetpack-py {__version__}."
    )


def report_document(
    quotes: Quotes, transcript: Transcript, warnings: list[str], title: str | None, workers: Workers
) -> Document:
    fit, quiet, entries = quotes.fit, workers.quiet(), _analyses(quotes.fit, transcript)
    blocks: list[Block] = [Paragraph(_overview(quotes)), Heading("Warnings")]
    blocks.append(Items(warnings, urgent=True) if warnings else Paragraph("None applies."))
    caption = (
        "The velocities less their offsets, the best fit and its residuals; then each planet "
        "with all "
        "else taken out. Bars include the jitter, and bands hold 68%."
    )
    blocks += [Heading("The solution"), Picture(summary_figure(quotes, quiet, True, PAGE), caption)]
    blocks += [Heading("Parameters"), paper_table(quotes)]
    if fit.data.span > 0 and fit.layout.spare > 2:
        caption = (
            "Sinusoids beside the linearised model, with its noise only rescaled. The dotted "
            "line is "
            "a false-alarm probability of about 1%."
        )
        blocks += [Heading("Periodograms"), Picture(_periodograms(fit, quiet), caption)]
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
        Items(citations(commands, fit.model)),
    ]
    return Document(title or _star_name(fit.data.velocities), blocks)
