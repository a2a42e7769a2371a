"""Power against period."""

import numpy as np

from planetpack_py.analysis.periods.peaks import Periodogram
from planetpack_py.figures.axes import PERIOD_LABEL
from planetpack_py.figures.figure import Figure, Panel, Series
from planetpack_py.files.rich_text import Label


def _ends(frequency: np.ndarray) -> tuple[float, float] | None:
    """With room for the label of a peak at either."""
    room = (frequency.max() / frequency.min()) ** 0.035
    return (1 / frequency.max() / room, room / frequency.min()) if frequency.size > 1 else None


def period_panel(
    frequency: np.ndarray, power: np.ndarray, label: Label, peaks: list[tuple[float, float]]
) -> Panel:
    """Peaks are labelled from the highest down, as long as their labels have room."""
    room, labels = 0.06 * np.ptp(np.log(frequency)), list[tuple[float, float, str]]()
    for period, height in peaks:
        if all(abs(np.log(period / other)) > room for other, _, _ in labels):
            labels.append((period, height, f"{period:.5g} d"))
    line = Series(
        1 / frequency[::-1], power[::-1], "line" if frequency.size > 1 else "points", colour=0
    )
    return Panel(PERIOD_LABEL, label, [line], labels=labels, log_x=True, x_range=_ends(frequency))


def periodogram_figure(found: Periodogram, label: str) -> Figure:
    panel = period_panel(
        found.frequency, found.power, label, [(x.period, x.power) for x in found.peaks[:5]]
    )
    levels = {fap: found.level(fap) for fap in (0.01, 0.1, 0.001)}
    for fap, level in levels.items():
        if all(
            abs(level - other) > 0.03 * max(np.nanmax(found.power), level)
            for other in panel.levels.values()
        ):
            panel.levels[f"FAP {100 * fap:g}%"] = level
    return Figure([panel])
