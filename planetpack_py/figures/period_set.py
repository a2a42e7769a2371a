"""A period set on its periodogram, and the designs that would narrow it."""

from planetpack_py.analysis.inference.design import Designed
from planetpack_py.analysis.inference.period_set import PeriodSet
from planetpack_py.figures.figure import Figure, Panel, Series
from planetpack_py.figures.periodogram import period_panel


def period_set_figure(found: PeriodSet) -> Figure:
    period, power = 1 / found.frequency[found.accepted], found.power[found.accepted]
    panel = period_panel(
        found.grid.frequency, found.grid.power, "Power p", list(zip(period, power, strict=True))[:5]
    )
    panel.series.append(
        Series(period, power, "points", f"in the {100 * found.settings.level:g}% set", colour=1)
    )
    return Figure([panel])


def design_figure(found: Designed) -> Figure:
    label = "Extra observations" if found.plan.extend else "Scatter of the times (+- d)"
    series = [
        Series(found.steps, found.shares),
        Series(found.steps, found.shares, "points", error=found.error, colour=0),
    ]
    return Figure(
        [Panel(label, "Share of simulations identified", series, levels={"goal": found.plan.share})]
    )
