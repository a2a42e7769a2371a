"""A periodogram and its peaks: finding and refining the maxima, and marking the doubtful ones.

Z~ is the log-likelihood ratio, about delta ln L: see analysis.fitting.fit.
"""

import math
from bisect import bisect
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from planetpack_py.analysis.periods.band import Band
from planetpack_py.kernels.rounding import TINY
from planetpack_py.model.model import Orbit

SIDEREAL_DAY = 0.99726957  # days
YEAR = 365.25636  # days, sidereal
UNRESOLVED_SEPARATION = 0.5  # in units of 1/T: two maxima this close in frequency are one peak
_MAXIMA_PER_DISTINCT_PEAK = 4  # to sort at first, which is nearly always enough
_TOO_COARSE_FOR_PARABOLA = 0.25  # a grid's step, in units of 1/T
# As a fraction of a peak's second difference: what a parabola misses of a sharp or lopsided peak.
_PARABOLA_ERROR = 0.1
_FREQUENCY_TOLERANCE = 3e-6  # in units of 1/T: a refined peak that moves less has converged
_MOST_REFINEMENTS = 12  # a strong peak is sharper than a parabola, and takes the most
_AT_BAND_EDGE = 1e-4  # in units of 1/T: a peak this near to an end of the band is on it
_PEAKS_WITH_MARKED_ALIASES = 20  # the highest ones


@dataclass(frozen=True)
class Peak:
    """A local maximum of a periodogram."""

    orbit: Orbit  # the best-fitting signal; circular for a sinusoid
    power: float  # in the periodogram's normalisation
    log10_fap: float
    marks: tuple[str, ...] = ()  # reasons to distrust it, such as "daily alias of 1"
    a0: float | None = None  # the photocentre's semi-major axis in mas, if there are positions

    @property
    def period(self) -> float:
        """The period in days."""
        return self.orbit.period

    @property
    def fap(self) -> float:
        """The false-alarm probability, which underflows to zero for a very strong peak."""
        return 10**self.log10_fap


@dataclass(frozen=True)
class Periodogram:
    """A table of power against frequency, with its highest peaks."""

    band: Band
    frequency: np.ndarray  # (frequencies,) cycles a day
    power: np.ndarray  # (frequencies,) Z~, or a Lomb-Scargle normalisation
    columns: dict[str, np.ndarray]  # further columns of the table, by name
    peaks: list[Peak]  # the highest first
    level: Callable[[float], float]  # gives the power that has a given false-alarm probability
    bandwidth: float  # W, the band's width times the effective span
    effective_span: float  # days
    warnings: tuple[str, ...]
    linearised: bool = False  # whether the table is approximate; the listed peaks never are


def local_maxima(power: np.ndarray, most: int | None = None) -> np.ndarray:
    """Return the indices of the local maxima, the highest first, and no more than `most`.

    An end of the array can be a maximum. NaN counts as lower than any number.
    """
    bordered = np.full(power.size + 2, -np.inf)
    middle = bordered[1:-1]
    np.fmax(power, -np.inf, out=middle)
    maxima = np.flatnonzero((middle > bordered[:-2]) & (middle >= bordered[2:]))
    if most and maxima.size > most:
        maxima = np.sort(maxima[np.argpartition(-power[maxima], most)[:most]])
    return maxima[np.argsort(-power[maxima], kind="stable")]


def distinct_peaks(frequency: np.ndarray, order: np.ndarray, span: float, count: int) -> list[int]:
    """Return the first `count` indices of `order` that belong to separate peaks.

    An index is skipped if its frequency is within 0.5 / `span` of one that is already kept.
    """
    kept: list[int] = []
    positions: list[float] = []  # their frequencies in units of 1/T, sorted
    for index in order.tolist():
        if len(kept) == count:
            break
        position = float(frequency[index]) * span
        rank = bisect(positions, position)
        neighbours = positions[max(rank - 1, 0) : rank + 1]
        if all(abs(neighbour - position) > UNRESOLVED_SEPARATION for neighbour in neighbours):
            kept.append(index)
            positions.insert(rank, position)
    return kept


def aliases(frequency: float) -> dict[float, str]:
    """Return the frequencies of a signal's usual aliases, each mapped to "daily" or "yearly".

    The daily ones are offset by one and two cycles in a solar and in a sidereal day.
    """
    daily = [
        abs(cycles / day + sign * frequency)
        for day in (1, SIDEREAL_DAY)
        for cycles in (1, 2)
        for sign in (1, -1)
    ]
    yearly = [abs(frequency + sign / YEAR) for sign in (1, -1)]
    return dict.fromkeys(yearly, "yearly") | dict.fromkeys(daily, "daily")


def _alias_mark(frequency: float, higher_aliases: list[dict[float, str]], span: float) -> list[str]:
    """One mark that names the highest peak with an alias at this frequency, or none."""
    for rank, aliases_of_peak in enumerate(higher_aliases, 1):
        for alias, kind in aliases_of_peak.items():
            coincides = abs(alias - frequency) * span < UNRESOLVED_SEPARATION
            if coincides and (kind == "daily" or span > YEAR):
                return [f"{kind} alias of {rank}"]
    return []


def _marks(frequencies: list[float], band: Band) -> list[tuple[str, ...]]:
    """The reasons to distrust each peak, for peaks that are listed with the highest first."""
    aliases_by_rank = [aliases(f) for f in frequencies[:_PEAKS_WITH_MARKED_ALIASES]]
    marks_by_rank = []
    for rank, frequency in enumerate(frequencies):
        marks = _alias_mark(frequency, aliases_by_rank[:rank], band.span)
        if frequency * band.span < 1:
            marks.append("longer than the time span")
        to_edge = min(frequency - band.low, band.high - frequency)
        if band.width and to_edge * band.span < _AT_BAND_EDGE:
            marks.append("at the band's edge")
        marks_by_rank.append(tuple(marks))
    return marks_by_rank


def candidate_maxima(grid: np.ndarray, power: np.ndarray, band: Band, count: int) -> np.ndarray:
    """Return the frequencies of the maxima that may be among the highest `count` once refined.

    Each frequency is the vertex of a parabola through three points of the even grid. A true
    maximum is taken to exceed the grid's value by at most twice the vertex's rise, plus a margin.
    """
    # A maximum that the grid cut low can overtake others, so more are looked at than are wanted.
    most = 2 * count + 4
    indices = distinct_peaks(
        grid, local_maxima(power, _MAXIMA_PER_DISTINCT_PEAK * most), band.span, most
    )
    if len(indices) < most:
        indices = distinct_peaks(grid, local_maxima(power), band.span, most)
    maxima = np.array(indices, int)
    left, middle, right = (power[(maxima + k).clip(0, grid.size - 1)] for k in (-1, 0, 1))
    curvature = np.nan_to_num(2 * middle - left - right, nan=TINY, posinf=TINY).clip(TINY)
    interior = (maxima > 0) & (maxima < grid.size - 1) & np.isfinite(left + right)
    shift = np.where(interior, right - left, 0.0) / (2 * curvature)
    upper_bound = middle + curvature * (shift**2 + _PARABOLA_ERROR)
    step = grid[1] - grid[0]
    if step * band.span < _TOO_COARSE_FOR_PARABOLA:
        power_to_beat = middle[: count + 1].min(initial=np.inf)
    else:
        power_to_beat = -np.inf
    return (grid[maxima] + shift * step)[upper_bound >= power_to_beat]


def refine_maxima(
    power_at: Callable[[np.ndarray], np.ndarray],
    grid: np.ndarray,
    power: np.ndarray,
    band: Band,
    count: int,
) -> np.ndarray:
    """Return the frequencies of the highest `count` separate maxima, the highest first.

    `power` is the periodogram on the even `grid`, and `power_at` gives it at any frequencies. Each
    maximum is refined off the grid, by parabolas through ever closer triples of frequencies.
    """
    if grid.size == 1:
        return grid[local_maxima(power)]
    frequency = candidate_maxima(grid, power, band, count)
    if not frequency.size:
        return frequency
    step = (grid[1] - grid[0]) / 2
    for _ in range(_MOST_REFINEMENTS):
        step /= 2
        triples = frequency[:, None] + step * np.arange(-1, 2)
        powers = power_at(np.abs(triples).ravel()).reshape(triples.shape)
        left, middle, right = np.nan_to_num(powers, nan=-1 / TINY).T
        curvature = np.maximum(2 * middle - left - right, TINY)
        to_vertex = np.clip(right - left, -3 * curvature, 3 * curvature) / (2 * curvature)
        shift = np.where(curvature > TINY, to_vertex, np.sign(right - left))
        moved = np.clip(frequency + step * shift, band.low, band.high)
        change = np.abs(moved - frequency).max()
        frequency = moved
        if change * band.span < _FREQUENCY_TOLERANCE:
            break
        step = min(step, max(8 * change, step / 8))
    return frequency[
        distinct_peaks(frequency, np.argsort(-middle, kind="stable"), band.span, count)
    ]


def sinusoid_orbit(frequency: float, cosine: float, sine: float, epoch: float) -> Orbit:
    """Return the circular orbit whose velocity is `cosine` cos x + `sine` sin x, in m/s.

    Here x = 2 pi `frequency` (t - `epoch`).
    """
    return Orbit(
        period=1 / frequency,
        amplitude=math.hypot(cosine, sine),
        eccentricity=0.0,
        omega=0.0,
        longitude=math.degrees(math.atan2(-sine, cosine)) % 360,
        epoch=epoch,
    )


def ranked_peaks(
    signals: list[tuple[Orbit, float]], band: Band, log10_fap: Callable[[np.ndarray], np.ndarray]
) -> list[Peak]:
    """Turn pairs of an orbit and its power into peaks with FAPs and marks, the highest first."""
    signals = sorted(signals, key=lambda signal: -signal[1])
    marks = _marks([1 / orbit.period for orbit, _ in signals], band)
    log10_faps = log10_fap(np.array([power for _, power in signals])).tolist()
    return [
        Peak(orbit, float(power), log10_faps[rank], marks[rank])
        for rank, (orbit, power) in enumerate(signals)
    ]
