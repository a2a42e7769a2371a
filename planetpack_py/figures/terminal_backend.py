"""A quick drawing of a figure in the terminal, with Braille dots or plain ASCII."""

import math

import numpy as np

from planetpack_py.figures.figure import Figure, Panel, Series, thinned
from planetpack_py.files.rich_text import Label, Rich
from planetpack_py.kernels.rounding import TINY

_DOT_BITS = np.array([[1, 8], [2, 16], [4, 32], [64, 128]])
_MARKERS, _SHADES = "ox+#@%&s", " .:-=+*#"
_MARKED = {"points": "", "bins": "O", "star": "*"}
_COLOURS = (34, 31, 32, 35, 33, 36)
_MARGIN = 11
_INSIDE = 1e-6  # of a cell: keeps a point on the far edge in the last one


class _Axis:
    def __init__(
        self, values: list[np.ndarray], log: bool, cells: int, ends: tuple[float, float] | None
    ) -> None:
        values = [np.array(ends)] if ends else values
        self.log, self.cells = log, cells
        known = self._scaled(np.concatenate([np.empty(0), *map(np.ravel, values)]))
        known = known[np.isfinite(known)]
        self.low, self.high = (float(known.min()), float(known.max())) if known.size else (0.0, 1.0)
        if self.low == self.high:
            self.low, self.high = self.low - 0.5, self.high + 0.5

    def _scaled(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.log10(values) if self.log else np.asarray(values, float)

    def place(self, values: np.ndarray) -> np.ndarray:
        """Positions in cells, from 0 to just under their number."""
        return (self._scaled(values) - self.low) / (self.high - self.low) * (self.cells - _INSIDE)

    def ticks(self, most: int) -> dict[int, str]:
        """Round values, by the cell that each is in."""
        if self.log and self.high - self.low >= 1:
            decades = np.arange(math.floor(self.low), math.ceil(self.high) + 1.0)
            values = np.outer(10**decades, [1, 2, 5] if decades.size <= 3 else [1]).ravel()
            values = values[(self.place(values) >= 0) & (self.place(values) < self.cells)]
            values = values[:: -(-values.size // most) or 1]
        else:
            low, high = (10**x if self.log else x for x in (self.low, self.high))
            unit = 10.0 ** math.floor(math.log10((high - low) / most))
            step = next(unit * x for x in (1, 2, 5, 10, 20) if (high - low) / (unit * x) <= most)
            values = step * np.arange(math.ceil(low / step), math.floor(high / step) + 1)
        places = np.clip(self.place(values), 0, self.cells - 1).astype(int).tolist()
        return {place: f"{x + 0.0:.12g}" for place, x in zip(places, values.tolist(), strict=True)}


def _trace(series: Series, across: _Axis, up: _Axis) -> tuple[np.ndarray, np.ndarray]:
    series = thinned(series, 2 * across.cells, across.log)
    x, y = across.place(series.x), up.place(series.y)
    if series.style in ("line", "steps") and 1 < x.size < 5000:
        between = np.linspace(0, 1, 4 * up.cells)[:, None]
        x, y = (x[:-1] + between * np.diff(x)).ravel(), (y[:-1] + between * np.diff(y)).ravel()
    inside = (x >= 0) & (x < across.cells) & (y >= 0) & (y < up.cells)
    return x[inside], up.cells - _INSIDE / 10 - y[inside]


def _shade(panel: Panel, across: _Axis, up: _Axis, grid: np.ndarray) -> None:
    surface = panel.surface
    assert surface
    nearest = [
        np.abs(axis.place(values)[:, None] - np.arange(axis.cells) - 0.5).argmin(0)
        for axis, values in ((across, surface.x), (up, surface.y))
    ]
    z = surface.z[np.ix_(nearest[0], nearest[1][::-1])].T
    if surface.levels and surface.low_is_best:
        depth = (z[..., None] < np.array([*surface.levels.values()])).mean(-1)
    else:
        depth = np.nan_to_num(z / max(np.nan_to_num(z).max(), TINY)).clip(0, 1)
    grid[:] = np.where(np.isnan(z), "?", np.array([*_SHADES])[(depth * 7).round().astype(int)])


def _draw(
    panel: Panel, width: int, height: int, unicode: bool, colour: bool, shared: _Axis | None = None
) -> list[str]:
    xs, ys = [x.x for x in panel.series], [x.y for x in panel.series]
    if panel.surface:
        xs, ys = [panel.surface.x], [panel.surface.y]
    across = shared or _Axis(xs, panel.log_x, width, panel.x_range)
    up = _Axis([*ys, np.array([*panel.levels.values()])], panel.log_y, height, panel.y_range)
    grid = np.full((height, width), " ", object)
    if panel.surface:
        _shade(panel, across, up, grid)
    for label, level in panel.levels.items():
        if 0 <= (place := up.place(np.array(level))) < height:
            grid[height - 1 - int(place)] = [*label.rjust(width, "-")[-width:]]
    dots, legend = np.zeros((height, width), int), []
    for series in panel.series:
        if series.style not in _MARKED:
            x, y = _trace(series, across, up)
            bits = _DOT_BITS[(y % 1 * 4).astype(int), (x % 1 * 2).astype(int)]
            np.bitwise_or.at(dots, (y.astype(int), x.astype(int)), bits)
    grid[dots > 0] = [chr(0x2800 + bits) if unicode else "." for bits in dots[dots > 0]]
    for series in panel.series:
        # Many faint points would bury the curve, and their bins stand for them.
        if series.style in _MARKED and not series.faint:
            x, y = _trace(series, across, up)
            marker = _MARKED[series.style] or _MARKERS[(series.colour or 0) % len(_MARKERS)]
            if colour:
                marker = f"\x1b[{_COLOURS[(series.colour or 0) % len(_COLOURS)]}m{marker}\x1b[0m"
            grid[y.astype(int), x.astype(int)] = marker
            if series.label:
                legend.append(f"{marker} {series.label}")

    def text(label: Label) -> str:
        return Rich(label).ascii()

    ticks = {height - 1 - place: label for place, label in up.ticks(max(2, height // 3)).items()}
    heading = (
        [text(panel.title), *map(text, panel.notes)],
        [text(panel.y_label), *(() if shared else legend)],
    )
    lines = ["   ".join(filter(None, part)) for part in heading if any(part)]
    lines += [
        f"{ticks.get(k, ''):>{_MARGIN - 1}}|{''.join(row)}".rstrip() for k, row in enumerate(grid)
    ]
    marks, scale = across.ticks(max(2, width // 14)), ""
    for column, label in marks.items():
        scale = f"{scale} ".ljust(_MARGIN + column - len(label) // 2) + label
    rule = "".join("+" if place in marks else "-" for place in range(width))
    lines += [" " * (_MARGIN - 1) + "+" + rule, scale]
    peaks = ", ".join(text for _, _, text in panel.labels)
    caption = text(panel.x_label) + (f"   (marked: {peaks})" if peaks else "")
    lines.append((" " * _MARGIN + caption.center(width)).rstrip())
    return lines + (_draw(panel.below, width, 5, unicode, colour, across) if panel.below else [])


def sketch(
    figure: Figure, columns: int = 80, unicode: bool = True, colour: bool = False
) -> list[str]:
    width, height = min(max(columns, 44), 130) - _MARGIN - 3, 16 if len(figure.panels) == 1 else 9
    return [
        line for panel in figure.panels for line in _draw(panel, width, height, unicode, colour)
    ]
