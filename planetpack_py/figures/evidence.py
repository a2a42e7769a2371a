"""The chance that each period holds a planet, and the odds of each count."""

import math
from dataclasses import replace

import numpy as np

from planetpack_py.analysis.sampling.inclusion import Evidence
from planetpack_py.figures.figure import Figure, Panel, Series
from planetpack_py.figures.periodogram import period_panel
from planetpack_py.files.rich_text import Math, Rich

_LEAST_ODDS = -6.0  # in log10: poorer counts are drawn there


def evidence_figure(found: Evidence) -> Figure:
    marks = [(x.period, -math.log10(x.fip)) for x in found.signals[:6]]
    periods = period_panel(
        found.frequency, -np.log10(found.fip), Rich(Math(r"-\log_{10}"), " FIP"), marks
    )
    logs = np.array([x.log10_evidence for x in found.counts])
    odds, errors = logs - np.nanmax(logs), np.array([x.log10_error for x in found.counts])
    counts = Panel(
        "Further planets",
        Rich(Math(r"\log_{10} (Z / Z_\mathrm{best})")),
        [
            Series(
                np.arange(odds.size),
                np.maximum(odds, _LEAST_ODDS),
                "points",
                error=errors,
                colour=0,
            )
        ],
        labels=[
            (k, max(x, _LEAST_ODDS), f"{x:.2f}" if x > -100 else f"{x:.0f}")
            for k, x in enumerate(odds.tolist())
        ],
        whole_x=True,
        x_range=(-0.5, odds.size - 0.5),
        y_range=(_LEAST_ODDS - 0.5, 1.2),
    )
    return Figure([replace(periods, levels={"FIP 10%": 1.0, "FIP 1%": 2.0}), counts])
