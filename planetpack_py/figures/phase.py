"""Velocities folded on each planet's period."""

from dataclasses import replace

import numpy as np

from planetpack_py.analysis.fitting import prediction
from planetpack_py.analysis.sampling.folding import curve_band, phase_bins
from planetpack_py.analysis.sampling.quoting import Quotes
from planetpack_py.errors import PlanetPackError
from planetpack_py.figures.axes import RESIDUAL_LABEL, VELOCITY_LABEL
from planetpack_py.figures.figure import COLUMN, Figure, Panel, Series
from planetpack_py.figures.velocities import instrument_points
from planetpack_py.files.quoted_text import quote_text
from planetpack_py.files.rich_text import Math, Rich, rich_unit
from planetpack_py.model.parameters import kinds

_BEYOND = 0.1  # of a turn, that is repeated at each end
_BARS = 200  # points, above which their error bars would hide the curve
_PLAIN = 6.0  # errors of one point: a K that needs no bins to be seen
_REACH = 2.5  # of the points' typical error: the room that is left about the curve


def _wrapped(series: Series) -> Series:
    index = np.tile(np.arange(series.x.size), 3)
    x = np.concatenate([series.x + turn for turn in (-1, 0, 1)])
    index, x = (values[np.abs(x - 0.5) <= 0.5 + _BEYOND] for values in (index, x))
    error, band = (None if v is None else v[..., index] for v in (series.error, series.band))
    return replace(series, x=x, y=series.y[index], error=error, band=band)


def _values(quotes: Quotes, planet: str) -> list[Rich]:
    quotes = quotes if quotes.is_of_fit(planet) else Quotes(quotes.fit)
    names = [kind.of(planet) for kind in kinds.ELEMENTS[:3]]
    notes = []
    for name in filter(None, (*names, quotes.mass(planet))):
        kind, quote = quotes.fit.layout.parameters[name].kind, quotes[name]
        sign = " " if quote.limit is not None else " = "
        value = quote_text(quote, kind).pieces[0]
        notes.append(
            Rich(Math(kind.symbol), sign, value, " " if kind.unit else "", rich_unit(kind.unit))
        )
    return notes


def _range(
    curve: np.ndarray, points: np.ndarray, error: np.ndarray, binned: bool
) -> tuple[float, float]:
    """Among many points, a few wild or poor ones must not shrink the planet."""
    low, high = min(curve.min(), (points - error).min()), max(curve.max(), (points + error).max())
    if binned:
        room = max(_REACH * float(np.mean(error**-2.0)) ** -0.5, 0.3 * float(np.ptp(curve)))
        low, high = max(low, curve.min() - room), min(high, curve.max() + room)
    return low - 0.05 * (high - low), high + 0.05 * (high - low)


def phase_panel(quotes: Quotes, planet: str, red: bool, residuals: bool) -> Panel:
    fit, count, orbit = quotes.fit, quotes.fit.data.velocities.count, quotes.fit.model.orbit(planet)
    cleaned = fit.correlated_part[:count] if red else 0.0
    phase, velocity, smooth, curve = prediction.folded(fit, planet)
    left, variance = fit.velocity_residuals - cleaned, fit.noise.white_variance[:count]
    conjunction, sample = (
        fit.layout.value(kinds.CONJUNCTION.of(planet)),
        quotes.posterior.sample if quotes.posterior else None,
    )
    band = curve_band(fit, sample, planet, conjunction + smooth * orbit.period)
    # The residuals are binned, so that a bin is not lowered by the curve's bend within it.
    bins = phase_bins(phase, left, variance)
    plain = orbit.amplitude > _PLAIN * np.sqrt(np.median(variance))
    centres, means, errors = bins[:, :0] if plain else bins
    binned = bool(centres.size)

    def drawn(values: np.ndarray, of_bins: np.ndarray) -> list[Series]:
        points = [
            replace(x, faint=binned, error=None if binned and count > _BARS else x.error)
            for x in instrument_points(fit, phase, values)
        ]
        bins = [Series(centres, of_bins, "bins", "binned", errors)] if binned else []
        return [_wrapped(x) for x in (*points, *bins)]

    line = _wrapped(
        Series(smooth[:-1], curve[:-1], band=None if band is None else band[:, :-1], front=True)
    )
    label, ends, error = "Phase from conjunction", (-_BEYOND, 1 + _BEYOND), np.sqrt(variance)
    low, high = _range(curve, velocity - cleaned, error, binned)
    hidden = int(np.count_nonzero((velocity - cleaned < low) | (velocity - cleaned > high)))
    below = Panel(
        label,
        RESIDUAL_LABEL,
        drawn(left, means),
        levels={"": 0.0},
        x_range=ends,
        y_range=_range(np.zeros(1), left, error, binned),
    )
    return Panel(
        label,
        VELOCITY_LABEL,
        [line, *drawn(velocity - cleaned, means + np.interp(centres, smooth, curve))],
        title=planet,
        remark=f"{hidden} off the scale" if hidden else "",
        notes=_values(quotes, planet),
        x_range=ends,
        y_range=(low, high),
        below=below if residuals else None,
    )


def phase_columns(count: int, size: str) -> int:
    return 1 if size == COLUMN or count < 2 else 2 if count in (2, 4) else 3


def phase_figure(quotes: Quotes, planets: list[str], red: bool, size: str) -> Figure:
    if not planets:
        raise PlanetPackError("there is no planet to fold on; use 'planet add' first")
    return Figure(
        [phase_panel(quotes, x, red, True) for x in planets], phase_columns(len(planets), size)
    )
