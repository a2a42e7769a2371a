"""Picking a periodogram's peaks, and marking what to distrust in them."""

import math
from bisect import bisect
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from planetpack_py.analysis.periods.band import Band
from planetpack_py.kernels.rounding import TINY
from planetpack_py.model.model import Orbit

SIDEREAL_DAY, YEAR = 0.99726957, 365.25636
_SORTED = 4  # maxima for each distinct one that is wanted, which is nearly always enough
_COARSE = 0.25  # in units of 1/T: a step at which a parabola says little of a top
_SKEW = 0.1  # of a peak's bend over one step: what a parabola misses of a sharp or lopsided one
# In units of 1/T: where a refined peak has stopped moving, and how near an edge it is on it.
_SETTLED, _AT_EDGE = 3e-6, 1e-4


@dataclass(frozen=True)
class Peak:
    orbit: Orbit
    power: float
    log10_fap: float
    marks: tuple[str, ...] = ()

    @property
    def period(self) -> float:
        return self.orbit.period

    @property
    def fap(self) -> float:
        return 10**self.log10_fap


def local_maxima(power: np.ndarray, most: int | None = None) -> np.ndarray:
    """Indices of the maxima, the band's ends included, highest first."""
    walled = np.full(power.size + 2, -np.inf)
    np.fmax(power, -np.inf, out=walled[1:-1])
    found = np.flatnonzero((walled[1:-1] > walled[:-2]) & (walled[1:-1] >= walled[2:]))
    if most and found.size > most:
        found = np.sort(found[np.argpartition(-power[found], most)[:most]])
    return found[np.argsort(-power[found], kind="stable")]


def distinct(frequency: np.ndarray, order: np.ndarray, span: float, count: int) -> list[int]:
    """The first `count` of `order` that lie over half a resolution element from a higher one."""
    kept, places = list[int](), list[float]()
    for index in order.tolist():
        if len(kept) == count:
            break
        place = float(frequency[index]) * span
        side = bisect(places, place)
        if all(abs(x - place) > 0.5 for x in places[max(side - 1, 0) : side + 1]):
            kept.append(index)
            places.insert(side, place)
    return kept


def aliases(frequency: float) -> dict[float, str]:
    daily = [
        abs(k / day + sign * frequency)
        for day in (1, SIDEREAL_DAY)
        for k in (1, 2)
        for sign in (1, -1)
    ]
    yearly = [abs(frequency + sign / YEAR) for sign in (1, -1)]
    return dict.fromkeys(yearly, "yearly") | dict.fromkeys(daily, "daily")


def marks_of(frequencies: list[float], band: Band) -> list[tuple[str, ...]]:
    """What to distrust in each of a list of peaks, the highest first."""
    found, of_highest = [], [aliases(x) for x in frequencies[:20]]
    for rank, frequency in enumerate(frequencies):
        marks = [
            f"{kind} alias of {higher + 1}"
            for higher, own in enumerate(of_highest[:rank])
            for alias, kind in own.items()
            if abs(alias - frequency) * band.span < 0.5 and (kind == "daily" or band.span > YEAR)
        ][:1]
        if frequency * band.span < 1:
            marks.append("longer than the time span")
        if band.width and min(frequency - band.low, band.high - frequency) * band.span < _AT_EDGE:
            marks.append("at the band's edge")
        found.append(tuple(marks))
    return found


@dataclass(frozen=True)
class Periodogram:
    band: Band
    frequency: np.ndarray
    power: np.ndarray
    columns: dict[str, np.ndarray]
    peaks: list[Peak]
    level: Callable[[float], float]  # the power that has a given false-alarm probability
    bandwidth: float
    effective_span: float
    warnings: tuple[str, ...]
    linearised: bool = False  # the table's powers, though not the listed peaks'


def contending_tops(grid: np.ndarray, power: np.ndarray, band: Band, count: int) -> np.ndarray:
    """The frequencies of the maxima that may be among the highest, from parabolas on the grid.

    A top is taken to be at most as far above its parabola's again as that is above the grid.
    """
    # A maximum that the grid cut low can overtake others, so more are looked at than are wanted.
    most = 2 * count + 4
    hills = np.array(distinct(grid, local_maxima(power, _SORTED * most), band.span, most), int)
    if hills.size < most:
        hills = np.array(distinct(grid, local_maxima(power), band.span, most), int)
    left, middle, right = (power[(hills + k).clip(0, grid.size - 1)] for k in (-1, 0, 1))
    bend = np.nan_to_num(2 * middle - left - right, nan=TINY, posinf=TINY).clip(TINY)
    inside = (hills > 0) & (hills < grid.size - 1) & np.isfinite(left + right)
    shift = np.where(inside, right - left, 0.0) / (2 * bend)
    highest = middle + bend * (shift**2 + _SKEW)
    step = grid[1] - grid[0]
    floor = middle[: count + 1].min(initial=np.inf) if step * band.span < _COARSE else -np.inf
    return (grid[hills] + shift * step)[highest >= floor]


def refine_maxima(
    power_at: Callable[[np.ndarray], np.ndarray],
    grid: np.ndarray,
    power: np.ndarray,
    band: Band,
    count: int,
) -> np.ndarray:
    """The frequencies of the highest distinct maxima, found off the grid, best first."""
    if grid.size == 1:
        return grid[local_maxima(power)]
    frequency, step = contending_tops(grid, power, band, count), (grid[1] - grid[0]) / 2
    if not frequency.size:
        return frequency
    # Parabolas through ever closer triples. A strong peak is sharper than a parabola, and takes
    # more.
    for _ in range(12):
        step /= 2
        trials = frequency[:, None] + step * np.arange(-1, 2)
        heights = np.nan_to_num(
            power_at(np.abs(trials).ravel()).reshape(trials.shape), nan=-1 / TINY
        )
        left, height, right = heights.T
        bend = np.maximum(2 * height - left - right, TINY)
        shift = np.clip(right - left, -3 * bend, 3 * bend) / (2 * bend)
        moved = np.clip(
            frequency + step * np.where(bend > TINY, shift, np.sign(right - left)),
            band.low,
            band.high,
        )
        change, frequency = np.abs(moved - frequency).max(), moved
        if change * band.span < _SETTLED:
            break
        step = min(step, max(8 * change, step / 8))
    return frequency[distinct(frequency, np.argsort(-height, kind="stable"), band.span, count)]


def sinusoid_orbit(frequency: float, cosine: float, sine: float, epoch: float) -> Orbit:
    longitude = math.degrees(math.atan2(-sine, cosine)) % 360
    return Orbit(1 / frequency, math.hypot(cosine, sine), 0.0, 0.0, longitude, epoch)


def ranked(
    found: list[tuple[Orbit, float]], band: Band, log10_fap: Callable[[np.ndarray], np.ndarray]
) -> list[Peak]:
    found = sorted(found, key=lambda item: -item[1])
    marks = marks_of([1 / orbit.period for orbit, _ in found], band)
    faps = log10_fap(np.array([z for _, z in found])).tolist()
    return [
        Peak(orbit, float(z), fap, mark)
        for (orbit, z), fap, mark in zip(found, faps, marks, strict=True)
    ]
