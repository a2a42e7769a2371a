"""Figures of power against period."""

import numpy as np

from planetpack_py.analysis.periods.peaks import Periodogram
from planetpack_py.figures.axes import PERIOD_LABEL
from planetpack_py.figures.figure import Figure, Panel, Series
from planetpack_py.files.rich_text import Label


def _period_range(frequency: np.ndarray) -> tuple[float, float] | None:
    """Return the ends of the period axis in days, with room for a peak's label at either."""
    if frequency.size <= 1:
        return None
    margin = (frequency.max() / frequency.min()) ** 0.035
    return 1 / frequency.max() / margin, margin / frequency.min()


def period_panel(
    frequency: np.ndarray, power: np.ndarray, label: Label, peaks: list[tuple[float, float]]
) -> Panel:
    """Return a panel of power against period, given ascending frequencies in cycles a day.

    `peaks` are pairs of a period and a power. Each is labelled, unless an earlier one is too close.
    """
    least_gap = 0.06 * np.ptp(np.log(frequency))
    labels: list[tuple[float, float, str]] = []
    for period, peak_power in peaks:
        if all(abs(np.log(period / labelled)) > least_gap for labelled, _, _ in labels):
            labels.append((period, peak_power, f"{period:.5g} d"))
    style = "line" if frequency.size > 1 else "points"
    series = [Series(1 / frequency[::-1], power[::-1], style, colour=0)]
    x_range = _period_range(frequency)
    return Panel(PERIOD_LABEL, label, series, labels=labels, log_x=True, x_range=x_range)


def periodogram_figure(periodogram: Periodogram, label: str) -> Figure:
    """Return a periodogram with its five highest peaks labelled, and its false-alarm levels.

    The 1% level is always drawn, and those of 10% and 0.1% if their labels have room.
    """
    peaks = [(peak.period, peak.power) for peak in periodogram.peaks[:5]]
    panel = period_panel(periodogram.frequency, periodogram.power, label, peaks)
    for fap in (0.01, 0.1, 0.001):
        level = periodogram.level(fap)
        least_gap = 0.03 * max(np.nanmax(periodogram.power), level)
        if all(abs(level - drawn) > least_gap for drawn in panel.levels.values()):
            panel.levels[f"FAP {100 * fap:g}%"] = level
    return Figure([panel])
