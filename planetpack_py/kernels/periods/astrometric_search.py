"""Periodograms of along-scan positions: of circular orbits, and of the best orbit in each cell.

A row of results has the first rows of a table of trials (see kernels.periods.astrometric_power),
then the power, and then whether the search for its maximum converged.
"""

import math
from typing import NamedTuple

import numpy as np

from planetpack_py.kernels.jit.decorators import Array, helper, inlined
from planetpack_py.kernels.jit.elementary import TURN
from planetpack_py.kernels.jit.parallel import Items, ParallelKernel
from planetpack_py.kernels.periods.astrometric_power import (
    ECCENTRICITY,
    FREQUENCY,
    LANES,
    PHASE,
    POSITIONS_LEFT,
    TRIAL_ROWS,
    VELOCITIES_LEFT,
    Series,
    fit_trials,
    power_of,
    power_slope,
)

POWER, CONVERGED = range(TRIAL_ROWS, TRIAL_ROWS + 2)
RESULT_COLUMNS = TRIAL_ROWS + 2
LEAST_ECCENTRICITY = 0.01  # of a Keplerian search: at zero the phase has no meaning
_DIFFERENCE = 2e-3  # the step of the finite differences, in each coordinate's own scale
_FIRST_DAMPING = 1e-4  # of the power, which is about its curvature in those scales
_LONGEST_STEP = 1.0  # in those scales
# The lanes of the stencil: the centre, a step each way along each coordinate, and a step each way
# along the diagonal of each pair.
_AXES, _DIAGONALS = 1, 7
_GRADIENT, _STEP, _SCALE, _CURVATURE = range(4)  # rows of a 3-column table; the last is 3 rows


class Grid(NamedTuple):
    """The orbits that are tried in a cell, and how the best of them are refined."""

    eccentricities: Array  # (layers,)
    sharpness: Array  # (layers,) how many times faster than a sinusoid such an orbit changes
    span: float  # T, in days
    frequencies: float  # in each 1 / T, at a sharpness of 1
    phases: float  # in a turn, likewise
    starts: int  # the parts of a turn in which each layer's best node is refined
    emax: float
    tolerance: float  # a rise in power that is not worth a step
    steps: int  # the most that a refinement takes


class _Scratch(NamedTuple):
    trials: Array  # (TRIAL_ROWS, LANES)
    templates: Array  # (points, 2 LANES)
    newton: Array  # (7, 3) with the rows above, and last the scales of the stencil being tried
    orbit: Array  # (RESULT_COLUMNS,) the one being refined


@inlined
def _power(positions: Series, velocities: Series, trials: Array, lane: int) -> float:
    power = power_of(positions, trials[POSITIONS_LEFT, lane])
    if velocities.time.size:
        power += power_of(velocities, trials[VELOCITIES_LEFT, lane])
    return power


@helper
def _keep(trials: Array, lane: int, power: float, row: Array) -> None:
    for k in range(TRIAL_ROWS):
        row[k] = trials[k, lane]
    row[POWER] = power


@ParallelKernel
def scan_circular(
    positions: Series, velocities: Series, frequencies: Array, out: Array, items: Items
) -> None:
    """Fill in a row of `out` for each frequency, in cycles a day. An item is LANES of them."""
    trials = np.zeros((TRIAL_ROWS, LANES))
    templates = np.zeros((max(positions.time.size, velocities.time.size), 2 * LANES))
    for item in items:
        first = item * LANES
        count = min(LANES, frequencies.size - first)
        for lane in range(count):
            trials[FREQUENCY, lane] = frequencies[first + lane]
        fit_trials(positions, velocities, trials, templates)
        for lane in range(count):
            _keep(trials, lane, _power(positions, velocities, trials, lane), out[first + lane])
            out[first + lane, CONVERGED] = 1.0


@inlined
def _place_stencil(scratch: _Scratch, scales: Array, span: float) -> None:
    """Put the stencil about the orbit plus the step in the trials, and its scales in `scales`."""
    trials = scratch.trials
    for k in range(3):
        for lane in range(LANES):
            trials[k, lane] = scratch.orbit[k] + scratch.newton[_STEP, k]
    squared_eta = 1 - trials[ECCENTRICITY, 0] ** 2
    scales[FREQUENCY] = min(1 / span, trials[FREQUENCY, 0]) * squared_eta / 2
    scales[PHASE] = min(1.0, trials[FREQUENCY, 0] * span) * squared_eta / TURN
    scales[ECCENTRICITY] = squared_eta / 2
    for k in range(3):
        for side in range(2):
            step = (1 - 2 * side) * _DIFFERENCE * scales[k]
            trials[k, _AXES + 2 * k + side] += step
            trials[k, _DIAGONALS + 2 * k + side] += step
            trials[k, _DIAGONALS + 2 * ((k + 2) % 3) + side] += step


@inlined
def _differentiate(positions: Series, velocities: Series, scratch: _Scratch) -> None:
    """Fill in the gradient and minus the Hessian of the power, from the stencil.

    The power is taken as linear in each chi^2, which is far nearer a parabola on a strong peak.
    """
    newton = scratch.newton
    left, other_left = scratch.trials[POSITIONS_LEFT], scratch.trials[VELOCITIES_LEFT]
    slope, other_slope = power_slope(positions, left[0]), power_slope(velocities, other_left[0])
    rise = scratch.templates[0]
    for lane in range(LANES):
        rise[lane] = slope * (left[lane] - left[0])
        rise[lane] += other_slope * (other_left[lane] - other_left[0])
    for k in range(3):
        after, before = rise[_AXES + 2 * k], rise[_AXES + 2 * k + 1]
        newton[_GRADIENT, k] = (after - before) / (2 * _DIFFERENCE)
        newton[_CURVATURE + k, k] = -(after + before) / _DIFFERENCE**2
    for k in range(3):
        other = (k + 1) % 3
        both = -(rise[_DIAGONALS + 2 * k] + rise[_DIAGONALS + 2 * k + 1]) / _DIFFERENCE**2
        mixed = (both - newton[_CURVATURE + k, k] - newton[_CURVATURE + other, other]) / 2
        newton[_CURVATURE + k, other] = newton[_CURVATURE + other, k] = mixed


@helper
def _propose(scratch: _Scratch, low: float, high: float, emax: float, damping: float) -> float:
    """Fill in the damped Newton step within the bounds, and return the rise that it promises.

    Returns NaN if the damped curvature is not positive, or the step is too long.
    """
    newton = scratch.newton
    frequency, e = scratch.orbit[FREQUENCY], scratch.orbit[ECCENTRICITY]
    g0, g1, g2 = newton[_GRADIENT, 0], newton[_GRADIENT, 1], newton[_GRADIENT, 2]
    h00, h01, h02 = newton[_CURVATURE, 0], newton[_CURVATURE, 1], newton[_CURVATURE, 2]
    h11, h12 = newton[_CURVATURE + 1, 1], newton[_CURVATURE + 1, 2]
    h22 = newton[_CURVATURE + 2, 2]
    # A coordinate that presses on its bound stays there.
    if (frequency <= low and g0 <= 0) or (frequency >= high and g0 >= 0):
        g0, h00, h01, h02 = 0.0, 1.0, 0.0, 0.0
    if (e <= LEAST_ECCENTRICITY and g2 <= 0) or (e >= emax and g2 >= 0):
        g2, h22, h02, h12 = 0.0, 1.0, 0.0, 0.0
    d0 = h00 + damping
    d1 = h11 + damping - h01 * h01 / d0
    h12 -= h01 * h02 / d0
    d2 = h22 + damping - h02 * h02 / d0 - h12 * h12 / d1
    r1 = g1 - h01 / d0 * g0
    x2 = (g2 - h02 / d0 * g0 - h12 / d1 * r1) / d2
    x1 = (r1 - h12 * x2) / d1
    x0 = (g0 - h01 * x1 - h02 * x2) / d0
    if not (d0 > 0 and d1 > 0 and d2 > 0 and max(abs(x0), abs(x1), abs(x2)) <= _LONGEST_STEP):
        return math.nan
    scales = newton[_SCALE]
    newton[_STEP, FREQUENCY] = min(max(frequency + x0 * scales[0], low), high) - frequency
    newton[_STEP, PHASE] = x1 * scales[1]
    newton[_STEP, ECCENTRICITY] = min(max(e + x2 * scales[2], LEAST_ECCENTRICITY), emax) - e
    return 0.5 * (g0 * x0 + g1 * x1 + g2 * x2)


@helper
def _refine(
    positions: Series, velocities: Series, grid: Grid, low: float, high: float, scratch: _Scratch
) -> None:
    """Move scratch.orbit to the nearest maximum of the power, between two frequencies."""
    orbit = scratch.orbit
    newton = scratch.newton
    scales = newton[-1]
    for k in range(3):
        newton[_STEP, k] = 0.0
    orbit[POWER] = -np.inf
    orbit[CONVERGED] = 0.0
    damping = 0.0
    for _ in range(grid.steps):
        _place_stencil(scratch, scales, grid.span)
        fit_trials(positions, velocities, scratch.trials, scratch.templates)
        power = _power(positions, velocities, scratch.trials, 0)
        least_damping = _FIRST_DAMPING * (1 + abs(power))
        if power > orbit[POWER]:
            _keep(scratch.trials, 0, power, orbit)
            _differentiate(positions, velocities, scratch)
            for k in range(3):
                newton[_SCALE, k] = scales[k]
            damping /= 5
        else:
            damping = max(5 * damping, least_damping)
        rise = _propose(scratch, low, high, grid.emax, damping)
        while math.isnan(rise) and damping < 1e30:
            damping = max(2 * damping, least_damping)
            rise = _propose(scratch, low, high, grid.emax, damping)
        if not rise > grid.tolerance:
            orbit[CONVERGED] = 1.0
            return


@helper
def _screen_layer(
    positions: Series,
    velocities: Series,
    grid: Grid,
    layer: int,
    cell: Array,
    scratch: _Scratch,
    best: Array,
) -> None:
    """Put in each row of `best` a layer's highest node in one part of the turn of phases."""
    low, high = cell[0], cell[1]
    trials = scratch.trials
    sharpness = grid.sharpness[layer]
    # The data see only a part of a long orbit, so its phase must be found that much more finely.
    orbits_seen = min(1.0, high * grid.span)
    rows = max(1, math.ceil(grid.frequencies * sharpness * (high - low) * grid.span / orbits_seen))
    phases = math.ceil(grid.phases * sharpness / orbits_seen)
    for start in range(grid.starts):
        best[start, POWER] = -np.inf
    for first in range(0, rows * phases, LANES):
        for lane in range(LANES):
            row, phase = divmod((first + lane) % (rows * phases), phases)
            trials[FREQUENCY, lane] = low + (high - low) * (row + 0.5) / rows
            trials[PHASE, lane] = (phase + 0.5 * (row % 2)) / phases
            trials[ECCENTRICITY, lane] = grid.eccentricities[layer]
        fit_trials(positions, velocities, trials, scratch.templates)
        for lane in range(LANES):
            power = _power(positions, velocities, trials, lane)
            row_of_best = best[int(trials[PHASE, lane] * grid.starts)]
            if power > row_of_best[POWER]:
                _keep(trials, lane, power, row_of_best)


@inlined
def _refine_into(
    positions: Series,
    velocities: Series,
    grid: Grid,
    cell: Array,
    start: Array,
    scratch: _Scratch,
    result: Array,
) -> None:
    """Refine the orbit `start`, and put it in `result` if it is higher than what that holds."""
    for k in range(3):
        scratch.orbit[k] = start[k]
    _refine(positions, velocities, grid, cell[0], cell[1], scratch)
    if scratch.orbit[POWER] >= result[POWER]:
        for k in range(RESULT_COLUMNS):
            result[k] = scratch.orbit[k]


@ParallelKernel
def search_orbits(
    positions: Series, velocities: Series, grid: Grid, cells: Array, out: Array, items: Items
) -> None:
    """Find the best orbit in each cell, whose lowest and highest frequencies `cells` has.

    A row of `out` that already has a frequency is only refined from there.
    """
    scratch = _Scratch(
        np.zeros((TRIAL_ROWS, LANES)),
        np.zeros((max(positions.time.size, velocities.time.size), 2 * LANES)),
        np.zeros((_CURVATURE + 4, 3)),
        np.zeros(RESULT_COLUMNS),
    )
    best = np.zeros((grid.starts, RESULT_COLUMNS))
    for index in items:
        cell = cells[index]
        result = out[index]
        result[POWER] = -np.inf
        if result[FREQUENCY]:
            _refine_into(positions, velocities, grid, cell, result, scratch, result)
            continue
        for layer in range(grid.eccentricities.size):
            _screen_layer(positions, velocities, grid, layer, cell, scratch, best)
            for start in range(grid.starts):
                if best[start, POWER] > -np.inf:
                    _refine_into(positions, velocities, grid, cell, best[start], scratch, result)
