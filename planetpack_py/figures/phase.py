"""Figures of the velocities folded on each planet's period, or against time if it cannot be."""

from dataclasses import replace

import numpy as np

from planetpack_py.analysis.fitting import prediction
from planetpack_py.analysis.fitting.residuals import phase_bins
from planetpack_py.analysis.sampling.folding import (
    aligned_curves,
    can_fold,
    curve_band,
    drawn_orbits,
)
from planetpack_py.analysis.sampling.quoting import Quotes
from planetpack_py.errors import PlanetPackError
from planetpack_py.figures.axes import RESIDUAL_LABEL, VELOCITY_LABEL, time_axis
from planetpack_py.figures.figure import COLUMN, Figure, Panel, Series
from planetpack_py.figures.velocities import instrument_points, residual_remark, shown_residuals
from planetpack_py.files.quoted_text import quote_text
from planetpack_py.files.rich_text import Math, Rich, rich_unit
from planetpack_py.model.parameters import kinds

PHASE_LABEL = "Phase from conjunction"
_PHASE_OVERLAP = 0.1  # of a turn, that is repeated at each end
_MOST_ERROR_BARS = 200  # points, above which their error bars would hide the curve
_STRONG_SIGNAL = 6.0  # a K above this many errors of one point needs no bins to be seen
_ROOM_ABOUT_CURVE = 2.5  # times the points' typical error
_DRAWN_CURVES = 40  # of the posterior, in a panel against time
_MOST_DRAWN_TURNS = 20  # across such a panel; a curve with more would only shade it
_TIME_MARGIN = 0.15  # of the data's span, that is shown before and after them
_CURVE_TIMES = 800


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
    """Return a planet's P, K, e and minimum mass, as in the table, for a panel's heading."""
    elements = (kinds.PERIOD, kinds.AMPLITUDE, kinds.ECCENTRICITY)
    quantities = [(kind, quotes[kind.of(planet)], kind.unit) for kind in elements]
    for unit in quotes.mass_units(planet):
        quantities.append((quotes.mass_kind, quotes.mass_in(planet, unit), unit))
    notes = []
    for kind, quote, unit in quantities:
        sign = " = " if quote.limit is None else " "  # a limit brings its own "<"
        value = quote_text(quote, kind).pieces[0]
        space = " " if unit else ""
        notes.append(Rich(Math(kind.symbol), sign, value, space, rich_unit(unit)))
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


def _folded_panel(quotes: Quotes, planet: str, red: bool) -> Panel:
    """Return one planet's curve and points against its phase, with bins if the signal is weak."""
    fit = quotes.solution
    count = fit.data.velocities.count
    orbit = fit.model.orbit(planet)
    phase, velocity, curve_phase, curve = prediction.folded(fit, planet)
    residual, error = (x[:count] for x in shown_residuals(fit, red))
    velocity = velocity - fit.velocity_residuals + residual

    # The residuals are binned, so that a bin is not lowered by the curve's bend within it.
    bins = phase_bins(fit, phase)
    if orbit.amplitude > _STRONG_SIGNAL * np.median(error):
        bins = bins[:, :0]
    bin_phase, bin_residual, bin_error = bins
    bin_velocity = bin_residual + np.interp(bin_phase, curve_phase, curve)
    binned = bool(bin_phase.size)

    def points_and_bins(values: np.ndarray, bin_values: np.ndarray) -> list[Series]:
        series = instrument_points(fit, phase, values, error)
        if binned:
            has_bars = count <= _MOST_ERROR_BARS
            series = [replace(x, faint=True, error=x.error if has_bars else None) for x in series]
            series.append(Series(bin_phase, bin_values, "bins", "binned", bin_error))
        return [_with_overlap(x) for x in series]

    conjunction = fit.layout.value(kinds.CONJUNCTION.of(planet))
    band = curve_band(quotes, planet, conjunction + curve_phase * orbit.period, folded=True)
    # The last phase is 1, which repeats the first.
    line = Series(
        curve_phase[:-1], curve[:-1], band=None if band is None else band[:, :-1], front=True
    )

    x_range = (-_PHASE_OVERLAP, 1 + _PHASE_OVERLAP)
    low, high = _velocity_range(curve, velocity, error, binned)
    off_scale = int(np.count_nonzero((velocity < low) | (velocity > high)))
    below = Panel(
        PHASE_LABEL,
        RESIDUAL_LABEL,
        points_and_bins(residual, bin_residual),
        levels={"": 0.0},
        x_range=x_range,
        y_range=_velocity_range(np.zeros(1), residual, error, binned),
    )
    return Panel(
        PHASE_LABEL,
        VELOCITY_LABEL,
        [_with_overlap(line), *points_and_bins(velocity, bin_velocity)],
        remark=f"{off_scale} off the scale" if off_scale else "",
        x_range=x_range,
        y_range=(low, high),
        below=below,
    )


def _unfolded_panel(quotes: Quotes, planet: str, red: bool) -> Panel:
    """Return one planet's points against time, with draws of its curve, or the fit's and a band."""
    fit = quotes.solution
    velocities = fit.data.velocities
    orbit = fit.model.orbit(planet)
    origin, x_label = time_axis(velocities)
    residual, error = (x[: velocities.count] for x in shown_residuals(fit, red))
    velocity = residual + prediction.keplerian_velocity(orbit, velocities.time)
    margin = _TIME_MARGIN * (velocities.span or orbit.period)
    time = np.linspace(velocities.time.min() - margin, velocities.time.max() + margin, _CURVE_TIMES)

    draws = drawn_orbits(quotes, planet, _DRAWN_CURVES)
    slow = [x for x in draws if _MOST_DRAWN_TURNS * x.period > np.ptp(time)]
    series = [
        Series(time - origin, curve, label="" if index else "draws", faint=True)
        for index, curve in enumerate(aligned_curves(fit, planet, slow, time))
    ]
    if not quotes.posterior:
        curve = prediction.keplerian_velocity(orbit, time)
        band = curve_band(quotes, planet, time, folded=False)
        series.append(Series(time - origin, curve, band=band, front=True))
    reach = np.median([(x.y.min(), x.y.max()) for x in series], axis=0) if series else velocity
    too_fast = len(draws) - len(slow)

    x = velocities.time - origin
    x_range = (time[0] - origin, time[-1] - origin)
    residual_points = instrument_points(fit, x, residual, error)
    return Panel(
        x_label,
        VELOCITY_LABEL,
        [*series, *instrument_points(fit, x, velocity, error)],
        remark=f"{too_fast} of {len(draws)} draws are too fast to show" if too_fast else "",
        x_range=x_range,
        y_range=_velocity_range(reach, velocity, error, binned=False),
        below=Panel(x_label, RESIDUAL_LABEL, residual_points, levels={"": 0.0}, x_range=x_range),
    )


def phase_panel(quotes: Quotes, planet: str, red: bool, residuals: bool) -> Panel:
    """Return one planet's curve and the velocities, less the rest of the model, under its values.

    They are against its phase, or against time if the orbit is not complete or its period is not
    known. `red` subtracts the correlated noise too, and `residuals` adds a panel of them below.
    """
    draw = _folded_panel if can_fold(quotes, planet) else _unfolded_panel
    panel = draw(quotes, planet, red)
    remarks = (residual_remark(quotes.solution, red), panel.remark)
    return replace(
        panel,
        title=planet,
        notes=_element_notes(quotes, planet),
        remark="\n".join(filter(None, remarks)),
        below=panel.below if residuals else None,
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
