"""The figure of `evidence`: which periods hold a planet, and how many planets there are."""

import math
from dataclasses import replace

import numpy as np

from planetpack_py.analysis.sampling.inclusion import Evidence
from planetpack_py.figures.figure import Figure, Panel, Series
from planetpack_py.figures.periodogram import period_panel
from planetpack_py.files.rich_text import Math, Rich

_LOWEST_LOG10_ODDS = -6.0  # a number of planets with poorer odds is drawn at this level


def _counts_panel(evidence: Evidence) -> Panel:
    """Return log10 of the odds of each number of further planets, against the likeliest number."""
    log10_evidence = np.array([count.log10_evidence for count in evidence.counts])
    error = np.array([count.log10_error for count in evidence.counts])
    log10_odds = log10_evidence - np.nanmax(log10_evidence)
    shown = np.maximum(log10_odds, _LOWEST_LOG10_ODDS)
    labels = [
        (float(planets), float(shown[planets]), f"{odds:.2f}" if odds > -100 else f"{odds:.0f}")
        for planets, odds in enumerate(log10_odds.tolist())
    ]
    return Panel(
        "Further planets",
        Rich(Math(r"\log_{10} (Z / Z_\mathrm{best})")),
        [Series(np.arange(shown.size), shown, "points", error=error, colour=0)],
        labels=labels,
        integer_x=True,
        x_range=(-0.5, shown.size - 0.5),
        y_range=(_LOWEST_LOG10_ODDS - 0.5, 1.2),
    )


def evidence_figure(evidence: Evidence) -> Figure:
    """Return the false inclusion probability (FIP) against period, above the odds of each count."""
    peaks = [(signal.period, -math.log10(signal.fip)) for signal in evidence.signals[:6]]
    label = Rich(Math(r"-\log_{10}"), " FIP")
    periods = period_panel(evidence.frequency, -np.log10(evidence.fip), label, peaks)
    periods = replace(periods, levels={"FIP 10%": 1.0, "FIP 1%": 2.0})
    return Figure([periods, _counts_panel(evidence)])
