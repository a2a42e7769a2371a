"""The periodograms of along-scan positions, alone or with velocities: circular and Keplerian.

The power of an orbit is the sum of each kind's log-likelihood ratio, -(nu / 2) ln(chi^2 / chi_0^2)
for nu points to spare. That is Z~ of Baluev 2013, eq. 14, for a model that is linearised and a
noise whose scale is refitted. If a kind's noise is fixed, its part is half the fall in chi^2.

The two kinds share the orbit's period, phase and eccentricity, and have amplitudes of their own. So
a luminous companion, whose photocentre moves less than its velocities imply, loses no power.
"""

import math
from dataclasses import dataclass

import numpy as np

from planetpack_py.analysis.fitting.calibration import FEWEST_FOR_FAP
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.periods.astrometric_false_alarm import AstrometricFalseAlarm
from planetpack_py.analysis.periods.astrometric_peaks import campbell_elements, listed_peaks
from planetpack_py.analysis.periods.astrometric_series import JointSeries
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.peaks import (
    Periodogram,
    distinct_peaks,
    local_maxima,
    refine_maxima,
)
from planetpack_py.execution import cost
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.periods import astrometric_search as kernel
from planetpack_py.kernels.periods.astrometric_power import (
    ECCENTRICITY,
    FREQUENCY,
    K_COS,
    K_SIN,
    LANES,
)
from planetpack_py.kernels.periods.astrometric_search import CONVERGED, POWER, RESULT_COLUMNS

_FIRST_SLICE = 2_000_000  # orbits times points: a few milliseconds
_LONG_CELL = 1.25  # the most by which the frequency grows across a cell
# Rises in power that are not worth a step, and the most steps.
_CELL_TOLERANCE, _CELL_STEPS = 0.01, 40
_PEAK_TOLERANCE, _PEAK_STEPS = 1e-6, 1000
_POINT_SECONDS = 3e-9  # for one point at one trial orbit


@dataclass(frozen=True)
class Density:
    """How finely a cell is screened. The last three are as in `astrometric_search.Grid`."""

    layer_step: float = 0.5  # in artanh(e)
    frequencies: float = 2.0
    phases: float = 5.0
    starts: int = 1


# For the cells that may hold the highest peaks.
_THOROUGH = Density(layer_step=0.3, frequencies=3.0, phases=8.0, starts=4)


def _circular_rows(joint: JointSeries, frequency: np.ndarray, workers: Workers) -> np.ndarray:
    """(frequencies, RESULT_COLUMNS) the circular orbit at each frequency, in cycles a day."""
    out = np.empty((frequency.size, RESULT_COLUMNS))
    series = joint.positions, joint.velocities
    first = 1 + _FIRST_SLICE // joint.fit.data.count
    for part in workers.slices("periodogram", frequency.size, first):
        groups = math.ceil(len(out[part]) / LANES)
        workers.launch(kernel.scan_circular, groups, *series, frequency[part], out[part])
    return out


def _grid(joint: JointSeries, emax: float, density: Density) -> kernel.Grid:
    """The nodes of a cell. An eccentric orbit is far sharper in velocity than in position."""
    reach = math.atanh(emax)
    layers = max(1, round(reach / density.layer_step))
    e = np.tanh(reach * (np.arange(layers) + 0.75) / (layers - 0.25))
    return kernel.Grid(
        eccentricities=e,
        sharpness=(1 - e * e) ** (-1.0 if joint.has_velocities else -0.5),
        span=joint.span,
        frequencies=density.frequencies,
        phases=density.phases,
        starts=density.starts,
        emax=emax,
        tolerance=_CELL_TOLERANCE,
        steps=_CELL_STEPS,
    )


def _search(
    joint: JointSeries, grid: kernel.Grid, cells: np.ndarray, rows: np.ndarray, workers: Workers
) -> np.ndarray:
    """Search the cells (cells, 2) into `rows`, and return those. A row with an orbit is refined."""
    series = joint.positions, joint.velocities
    for part in workers.slices("Keplerian periodogram", len(cells), 4):
        count = len(cells[part])
        workers.launch(kernel.search_orbits, count, *series, grid, cells[part], rows[part])
    return rows


def _cells(band: Band, step: float) -> np.ndarray:
    """(cells, 2) the ends of cells that are `step` cycles a day wide, or less at long periods."""
    knee = min(max(step / (_LONG_CELL - 1), band.low), band.high)
    count = math.ceil(math.log(knee / band.low) / math.log(_LONG_CELL))
    even = band.between(knee, band.high).grid(1 / (step * band.span), "step=")
    edges = np.append(np.geomspace(band.low, knee, count + 1)[:-1], even)
    if edges.size == 1:
        return np.array([[band.low, band.high]])
    return np.column_stack((edges[:-1], edges[1:]))


def _highest_rows(
    joint: JointSeries,
    band: Band,
    cells: np.ndarray,
    rows: np.ndarray,
    count: int,
    workers: Workers,
) -> np.ndarray:
    """The `count` highest distinct peaks, searched harder and then freed of their cells' edges.

    What is learnt on the way improves `rows` too.
    """
    assert band.emax
    ranking = np.argsort(-rows[:, POWER], kind="stable")
    leading = np.union1d(ranking[: count + 3], local_maxima(rows[:, POWER])[: 2 * count + 4])
    thorough = _grid(joint, band.emax, _THOROUGH)
    again = _search(joint, thorough, cells[leading], np.zeros_like(rows[leading]), workers)
    better = again[:, POWER] > rows[leading, POWER]
    rows[leading[better]] = again[better]

    # A strong orbit that is longer than the data lies along a ridge through many cells.
    wide = (cells[leading] + np.array([-0.5, 0.5]) / band.span).clip(band.low, band.high)
    final = thorough._replace(tolerance=_PEAK_TOLERANCE, steps=_PEAK_STEPS)
    peaks = _search(joint, final, wide, rows[leading], workers)
    home = np.searchsorted(cells[:, 1], peaks[:, FREQUENCY]).clip(0, len(cells) - 1)
    for cell, peak in zip(home.tolist(), peaks, strict=True):
        if peak[POWER] > rows[cell, POWER]:
            rows[cell] = peak
    is_on_edge = ((peaks[:, :1] == wide) & (wide > band.low) & (wide < band.high)).any(1)
    order = np.lexsort((-peaks[:, POWER], is_on_edge & (peaks[:, POWER] < peaks[:, POWER].max())))
    return peaks[distinct_peaks(peaks[:, FREQUENCY], order, band.span, count)]


def _warnings(joint: JointSeries) -> tuple[str, ...]:
    warnings = list(joint.warnings)
    spare = joint.positions.freedom
    if 0 < spare < FEWEST_FOR_FAP / 2:
        warnings.append(
            f"with only {spare:.0f} positions to spare, the FAP is rough; "
            "'montecarlo periodogram' gives the true one"
        )
    if joint.has_velocities and joint.fit.noise.correlated:
        warnings.append(
            "under correlated noise the FAP is approximate; check it with 'montecarlo periodogram'"
        )
    return tuple(warnings)


def _periodogram(
    joint: JointSeries, band: Band, rows: np.ndarray, highest: np.ndarray
) -> Periodogram:
    alarm = AstrometricFalseAlarm.of_series(joint, band)
    columns = {"K": np.hypot(rows[:, K_COS], rows[:, K_SIN])} if joint.has_velocities else {}
    columns["a0"] = campbell_elements(rows)[0]
    if band.emax:
        columns["e"] = rows[:, ECCENTRICITY]
    columns["converged"] = rows[:, CONVERGED].astype(int)
    return Periodogram(
        band=band,
        frequency=rows[:, FREQUENCY].copy(),
        power=rows[:, POWER].copy(),
        columns=columns,
        peaks=listed_peaks(joint, highest, band, alarm),
        level=alarm.level,
        bandwidth=alarm.bandwidth,
        effective_span=alarm.effective_span,
        warnings=_warnings(joint),
    )


def circular_periodogram(
    fit: Fit, band: Band, workers: Workers, oversample: float, peaks: int
) -> Periodogram:
    """The power of a circular orbit, added to a fit that has positions, at each frequency."""
    joint = JointSeries.of(fit)
    band = Band(band.low, band.high, band.span)
    grid = band.grid(oversample)
    rows = _circular_rows(joint, grid, workers)
    quiet = workers.quiet()

    def power_at(frequency: np.ndarray) -> np.ndarray:
        return _circular_rows(joint, frequency, quiet)[:, POWER]

    maxima = refine_maxima(power_at, grid, rows[:, POWER], band, peaks)
    return _periodogram(joint, band, rows, _circular_rows(joint, maxima, quiet))


def eccentric_periodogram(
    fit: Fit,
    band: Band,
    workers: Workers,
    step: float | None = None,
    peaks: int = 5,
    density: Density = Density(),  # noqa: B008
) -> Periodogram:
    """The power of the best Keplerian orbit in each cell, added to a fit that has positions.

    A cell is `step` cycles a day wide, by default 1 / T, and narrower at the longest periods.
    """
    if not band.emax or band.emax <= kernel.LEAST_ECCENTRICITY:
        return circular_periodogram(fit, band, workers, 10, peaks)
    joint = JointSeries.of(fit)
    grid = _grid(joint, band.emax, density)
    cells = _cells(band, min(step or math.inf, 1 / band.span))
    orbits = len(cells) * grid.frequencies * grid.phases * float(grid.sharpness @ grid.sharpness)
    cost.require_finishable(
        _POINT_SECONDS * orbits * fit.data.count,
        f"a grid of {orbits:.2g} orbits",
        "lower emax= or raise pmin=",
    )
    rows = _search(joint, grid, cells, np.zeros((len(cells), RESULT_COLUMNS)), workers)
    highest = _highest_rows(joint, band, cells, rows, peaks, workers.quiet())
    if step and step * band.span > 1:
        groups = np.floor((cells[:, 0] - band.low) / step)
        order = np.lexsort((-rows[:, POWER], groups))
        rows = rows[order[np.unique(groups[order], return_index=True)[1]]]
    return _periodogram(joint, band, rows, highest)
