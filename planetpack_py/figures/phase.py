"""Figures of the velocities folded on each planet's period."""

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

_PHASE_LABEL = "Phase from conjunction"
_PHASE_OVERLAP = 0.1  # of a turn, that is repeated at each end
_MOST_ERROR_BARS = 200  # points, above which their error bars would hide the curve
_STRONG_SIGNAL = 6.0  # a K above this many errors of one point needs no bins to be seen
_ROOM_ABOUT_CURVE = 2.5  # times the points' typical error


def _with_overlap(series: Series) -> Series:
    """Return a series against phase, with the points near each end repeated beyond the other."""
    phase = np.concatenate([series.x + turn for turn in (-1, 0, 1)])
    shown = np.abs(phase - 0.5) <= 0.5 + _PHASE_OVERLAP
    index = np.tile(np.arange(series.x.size), 3)[shown]
    return replace(
        series,
        x=phase[shown],
        y=series.y[index],
        error=None if series.error is None else series.error[index],
        band=None if series.band is None else series.band[:, index],
    )


def _element_notes(quotes: Quotes, planet: str) -> list[Rich]:
    """Return a planet's P, K, e and minimum mass as text for a panel's heading.

    The curve is the fit's, so the values are too if the posterior prefers another period.
    """
    if not quotes.agrees_with_fit(planet):
        quotes = Quotes(quotes.fit)
    names = [kind.of(planet) for kind in (kinds.PERIOD, kinds.AMPLITUDE, kinds.ECCENTRICITY)]
    notes = []
    for name in filter(None, (*names, quotes.mass(planet))):
        kind = quotes.fit.layout.parameters[name].kind
        quote = quotes[name]
        sign = " = " if quote.limit is None else " "  # a limit brings its own "<"
        value = quote_text(quote, kind).pieces[0]
        space = " " if kind.unit else ""
        notes.append(Rich(Math(kind.symbol), sign, value, space, rich_unit(kind.unit)))
    return notes


def _velocity_range(
    curve: np.ndarray, points: np.ndarray, error: np.ndarray, binned: bool
) -> tuple[float, float]:
    """Return the ends of the velocity axis, which hold the curve and the points' error bars.

    If there are bins, a few wild or poor points are left off, so as not to shrink the signal.
    """
    low = min(curve.min(), (points - error).min())
    high = max(curve.max(), (points + error).max())
    if binned:
        typical_error = float(np.mean(error**-2.0)) ** -0.5
        room = max(_ROOM_ABOUT_CURVE * typical_error, 0.3 * float(np.ptp(curve)))
        low = max(low, curve.min() - room)
        high = min(high, curve.max() + room)
    margin = 0.05 * (high - low)
    return low - margin, high + margin


def phase_panel(quotes: Quotes, planet: str, red: bool, residuals: bool) -> Panel:
    """Return one planet's curve and the velocities, less the rest of the model, against its phase.

    `red` subtracts the correlated noise too, and `residuals` adds a panel of them below. A weak
    signal's points are also shown in bins.
    """
    fit = quotes.fit
    count = fit.data.velocities.count
    orbit = fit.model.orbit(planet)
    phase, velocity, curve_phase, curve = prediction.folded(fit, planet)
    correlated = fit.correlated_part[:count] if red else 0.0
    velocity = velocity - correlated
    residual = fit.velocity_residuals - correlated
    variance = fit.noise.white_variance[:count]
    error = np.sqrt(variance)

    # The residuals are binned, so that a bin is not lowered by the curve's bend within it.
    bins = phase_bins(phase, residual, variance)
    if orbit.amplitude > _STRONG_SIGNAL * np.sqrt(np.median(variance)):
        bins = bins[:, :0]
    bin_phase, bin_residual, bin_error = bins
    bin_velocity = bin_residual + np.interp(bin_phase, curve_phase, curve)
    binned = bool(bin_phase.size)

    def points_and_bins(values: np.ndarray, bin_values: np.ndarray) -> list[Series]:
        series = instrument_points(fit, phase, values)
        if binned:
            has_bars = count <= _MOST_ERROR_BARS
            series = [replace(x, faint=True, error=x.error if has_bars else None) for x in series]
            series.append(Series(bin_phase, bin_values, "bins", "binned", bin_error))
        return [_with_overlap(x) for x in series]

    sample = quotes.posterior.sample if quotes.posterior else None
    conjunction = fit.layout.value(kinds.CONJUNCTION.of(planet))
    band = curve_band(fit, sample, planet, conjunction + curve_phase * orbit.period)
    # The last phase is 1, which repeats the first.
    line = Series(
        curve_phase[:-1], curve[:-1], band=None if band is None else band[:, :-1], front=True
    )

    x_range = (-_PHASE_OVERLAP, 1 + _PHASE_OVERLAP)
    low, high = _velocity_range(curve, velocity, error, binned)
    off_scale = int(np.count_nonzero((velocity < low) | (velocity > high)))
    below = None
    if residuals:
        below = Panel(
            _PHASE_LABEL,
            RESIDUAL_LABEL,
            points_and_bins(residual, bin_residual),
            levels={"": 0.0},
            x_range=x_range,
            y_range=_velocity_range(np.zeros(1), residual, error, binned),
        )
    return Panel(
        _PHASE_LABEL,
        VELOCITY_LABEL,
        [_with_overlap(line), *points_and_bins(velocity, bin_velocity)],
        title=planet,
        remark=f"{off_scale} off the scale" if off_scale else "",
        notes=_element_notes(quotes, planet),
        x_range=x_range,
        y_range=(low, high),
        below=below,
    )


def phase_columns(count: int, size: str) -> int:
    """Return the number of columns for so many phase panels, in a figure of this width."""
    if size == COLUMN or count < 2:
        return 1
    return 2 if count in (2, 4) else 3


def phase_figure(quotes: Quotes, planets: list[str], red: bool, size: str) -> Figure:
    """Return a `phase_panel`, with its residuals, for each of these planets."""
    if not planets:
        raise PlanetPackError("there is no planet to fold on; use 'planet add' first")
    panels = [phase_panel(quotes, planet, red, residuals=True) for planet in planets]
    return Figure(panels, phase_columns(len(planets), size))
