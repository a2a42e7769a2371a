"""The back end that sketches a figure in the terminal, with Braille dots or plain ASCII."""

import math

import numpy as np

from planetpack_py.figures.figure import Figure, Panel, Series, Surface, thinned
from planetpack_py.files.rich_text import Label, Rich
from planetpack_py.kernels.rounding import TINY

_BRAILLE_BLANK = 0x2800  # the code point of the Braille pattern with no dots
_BRAILLE_BITS = np.array(
    [[1, 8], [2, 16], [4, 32], [64, 128]]
)  # to add for each dot, (row, column)
_POINT_CHARACTERS = "ox+#@%&s"  # by the series' colour
_STYLE_CHARACTERS = {"bins": "O", "star": "*", "rings": "O", "cross": "+"}
_MARKER_STYLES = ("points", *_STYLE_CHARACTERS)  # the other styles are drawn with Braille dots
_SHADE_CHARACTERS = " .:-=+*#"  # from light to dark
_ANSI_COLOURS = (34, 31, 32, 35, 33, 36)
_LEFT_MARGIN = 11  # characters, for the y axis and its ticks
_EDGE_INSET = 1e-6  # of a cell: keeps a point on the far edge in the last cell


class _CellAxis:
    """An axis that maps values to character cells. It spans `ends`, or else all the values."""

    def __init__(
        self, values: list[np.ndarray], log: bool, cells: int, ends: tuple[float, float] | None
    ) -> None:
        self.log = log
        self.cells = cells
        self._falls = bool(ends and ends[0] > ends[1])  # as right ascension does
        if ends:
            values = [np.array(ends)]
        scaled = self._scaled(np.concatenate([np.empty(0), *map(np.ravel, values)]))
        finite = scaled[np.isfinite(scaled)]
        low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
        if low == high:
            low, high = low - 0.5, high + 0.5
        self._low, self._high = low, high  # in log10 on a logarithmic axis

    def _scaled(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.log10(values) if self.log else np.asarray(values, float)

    def position(self, values: np.ndarray) -> np.ndarray:
        """Return positions in cells, which run from 0 to just under their number."""
        fraction = (self._scaled(values) - self._low) / (self._high - self._low)
        return (1 - fraction if self._falls else fraction) * (self.cells - _EDGE_INSET)

    def _logarithmic_ticks(self, most: int) -> np.ndarray:
        decades = np.arange(math.floor(self._low), math.ceil(self._high) + 1.0)
        values = np.outer(10**decades, [1, 2, 5] if decades.size <= 3 else [1]).ravel()
        position = self.position(values)
        values = values[(position >= 0) & (position < self.cells)]
        return values[:: math.ceil(values.size / most) or 1]

    def _linear_ticks(self, most: int) -> np.ndarray:
        low, high = (10**x if self.log else x for x in (self._low, self._high))
        unit = 10.0 ** math.floor(math.log10((high - low) / most))
        step = next(unit * x for x in (1, 2, 5, 10, 20) if (high - low) / (unit * x) <= most)
        return step * np.arange(math.ceil(low / step), math.floor(high / step) + 1)

    def ticks(self, most: int) -> dict[int, str]:
        """Return the labels of about `most` round values at most, by the cell that each is in."""
        if self.log and self._high - self._low >= 1:
            values = self._logarithmic_ticks(most)
        else:
            values = self._linear_ticks(most)
        cells = np.clip(self.position(values), 0, self.cells - 1).astype(int).tolist()
        # Adding zero turns -0 into 0.
        return {cell: f"{x + 0.0:.12g}" for cell, x in zip(cells, values.tolist(), strict=True)}


class _CharacterGrid:
    """The characters inside one panel's axes, with the top row first."""

    def __init__(self, x_axis: _CellAxis, y_axis: _CellAxis) -> None:
        self._x_axis = x_axis
        self._y_axis = y_axis
        self.characters = np.full((y_axis.cells, x_axis.cells), " ", object)

    def _positions(self, series: Series) -> tuple[np.ndarray, np.ndarray]:
        """Return the fractional columns and rows of a series' visible points, with lines filled."""
        height, width = self.characters.shape
        series = thinned(series, 2 * width, self._x_axis.log)
        x, y = self._x_axis.position(series.x), self._y_axis.position(series.y)
        if series.style in ("line", "steps", "bars") and 1 < x.size < 5000:
            between = np.linspace(0, 1, 4 * height)[:, None]
            x = (x[:-1] + between * np.diff(x)).ravel()
            y = (y[:-1] + between * np.diff(y)).ravel()
        inside = (x >= 0) & (x < width) & (y >= 0) & (y < height)
        return x[inside], height - _EDGE_INSET / 10 - y[inside]

    def shade(self, surface: Surface) -> None:
        """Fill each cell with the shade of the nearest grid node, or "?" where that is NaN."""
        nearest_x, nearest_y = (
            np.abs(axis.position(nodes)[:, None] - np.arange(axis.cells) - 0.5).argmin(0)
            for axis, nodes in ((self._x_axis, surface.x), (self._y_axis, surface.y))
        )
        z = surface.z[np.ix_(nearest_x, nearest_y[::-1])].T
        if surface.levels and surface.low_is_best:
            darkness = (z[..., None] < np.array([*surface.levels.values()])).mean(-1)
        else:
            darkness = np.nan_to_num(z / max(np.nan_to_num(z).max(), TINY)).clip(0, 1)
        shade = (darkness * (len(_SHADE_CHARACTERS) - 1)).round().astype(int)
        self.characters[:] = np.where(np.isnan(z), "?", np.array([*_SHADE_CHARACTERS])[shade])

    def draw_level(self, level: float, label: str) -> None:
        """Draw a horizontal line that ends in its label, if it is within the axes."""
        height, width = self.characters.shape
        position = self._y_axis.position(np.array(level))
        if 0 <= position < height:
            self.characters[height - 1 - int(position)] = [*label.rjust(width, "-")[-width:]]

    def draw_dots(self, curves: list[Series], unicode: bool) -> None:
        """Draw series with Braille dots, of which a cell has 4 by 2, or else with full stops."""
        dots = np.zeros(self.characters.shape, int)
        for series in curves:
            x, y = self._positions(series)
            bits = _BRAILLE_BITS[(y % 1 * 4).astype(int), (x % 1 * 2).astype(int)]
            np.bitwise_or.at(dots, (y.astype(int), x.astype(int)), bits)
        self.characters[dots > 0] = [
            chr(_BRAILLE_BLANK + bits) if unicode else "." for bits in dots[dots > 0]
        ]

    def draw_markers(self, series: Series, colour: bool) -> str:
        """Draw a character at each of a series' points, and return it for the legend."""
        index = series.colour or 0
        default = _POINT_CHARACTERS[index % len(_POINT_CHARACTERS)]
        marker = _STYLE_CHARACTERS.get(series.style, default)
        if colour:
            marker = f"\x1b[{_ANSI_COLOURS[index % len(_ANSI_COLOURS)]}m{marker}\x1b[0m"
        x, y = self._positions(series)
        self.characters[y.astype(int), x.astype(int)] = marker
        return marker


def _ascii(label: Label) -> str:
    return Rich(label).ascii()


def _x_axis_lines(panel: Panel, axis: _CellAxis) -> list[str]:
    """Return the three lines under a panel: the axis, its ticks' values, and its label."""
    ticks = axis.ticks(max(2, axis.cells // 14))
    rule = "".join("+" if column in ticks else "-" for column in range(axis.cells))
    values = ""
    for column, label in sorted(ticks.items()):
        values = f"{values} ".ljust(_LEFT_MARGIN + column - len(label) // 2) + label
    marked = ", ".join(text for _, _, text in panel.labels)
    caption = _ascii(panel.x_label) + (f"   (marked: {marked})" if marked else "")
    return [
        " " * (_LEFT_MARGIN - 1) + "+" + rule,
        values,
        (" " * _LEFT_MARGIN + caption.center(axis.cells)).rstrip(),
    ]


def _panel_lines(
    panel: Panel,
    width: int,
    height: int,
    unicode: bool,
    colour: bool,
    shared_x_axis: _CellAxis | None = None,
) -> list[str]:
    """Return a panel as lines of text. One that shares the x axis above it has no legend."""
    drawn = [panel.surface] if panel.surface else panel.series
    levels = np.array([*panel.levels.values()])
    x_axis = shared_x_axis or _CellAxis([x.x for x in drawn], panel.log_x, width, panel.x_range)
    y_axis = _CellAxis([*(x.y for x in drawn), levels], panel.log_y, height, panel.y_range)

    grid = _CharacterGrid(x_axis, y_axis)
    if panel.surface:
        grid.shade(panel.surface)
    for label, level in panel.levels.items():
        grid.draw_level(level, label)
    grid.draw_dots([x for x in panel.series if x.style not in _MARKER_STYLES], unicode)
    legend = []
    for series in panel.series:
        # Many faint points would bury the curve, and their bins stand for them.
        if series.style in _MARKER_STYLES and not series.faint:
            marker = grid.draw_markers(series, colour)
            if series.label and not shared_x_axis:
                legend.append(f"{marker} {series.label}")

    headings = [_ascii(panel.title), *map(_ascii, panel.notes)], [_ascii(panel.y_label), *legend]
    lines = ["   ".join(filter(None, parts)) for parts in headings if any(parts)]
    ticks = y_axis.ticks(max(2, height // 3))
    for row, characters in enumerate(grid.characters):
        tick = ticks.get(height - 1 - row, "")
        lines.append(f"{tick:>{_LEFT_MARGIN - 1}}|{''.join(characters)}".rstrip())
    lines += _x_axis_lines(panel, x_axis)
    if panel.below:
        lines += _panel_lines(panel.below, width, 5, unicode, colour, x_axis)
    return lines


def sketch(
    figure: Figure, columns: int = 80, unicode: bool = True, colour: bool = False
) -> list[str]:
    """Return a figure as lines for a terminal of so many columns, with one panel under another.

    `unicode` allows Braille dots, and `colour` allows ANSI escape codes.
    """
    width = min(max(columns, 44), 130) - _LEFT_MARGIN - 3
    height = 16 if len(figure.panels) == 1 else 9
    lines = []
    for panel in figure.panels:
        lines += _panel_lines(panel, width, height, unicode, colour)
    return lines
