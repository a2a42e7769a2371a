"""Figures of a confidence set of periods, and of the observing designs that would narrow it."""

from planetpack_py.analysis.inference.design import DesignResult
from planetpack_py.analysis.inference.period_set import PeriodSet
from planetpack_py.figures.figure import Figure, Panel, Series
from planetpack_py.figures.periodogram import period_panel


def period_set_figure(period_set: PeriodSet) -> Figure:
    """Return the periodogram, with the periods of the confidence set marked on it."""
    period = 1 / period_set.frequency[period_set.accepted]
    power = period_set.power[period_set.accepted]
    labelled = list(zip(period, power, strict=True))[:5]
    panel = period_panel(period_set.grid.frequency, period_set.grid.power, "Power p", labelled)
    label = f"in the {100 * period_set.settings.level:g}% set"
    panel.series.append(Series(period, power, "points", label, colour=1))
    return Figure([panel])


def design_figure(design: DesignResult) -> Figure:
    """Return the share of simulations that identify the period, at each step of a design."""
    x_label = "Extra observations" if design.plan.extend else "Scatter of the times (+- d)"
    series = [
        Series(design.steps, design.shares),
        Series(design.steps, design.shares, "points", error=design.error, colour=0),
    ]
    goal = {"goal": design.plan.share}
    return Figure([Panel(x_label, "Share of simulations identified", series, levels=goal)])
