"""The Keplerian periodogram, cell by cell: screen trial orbits, then fit those that can win.

Baluev 2015, sections 5 and 6. A cell is a range of frequency. A trial orbit is a frequency, an
eccentricity and a phase, and its gain is the share of chi^2 that a linear fit there removes. The
trial planet is the problem's last.

ln L~ is the modified log-likelihood: see analysis.fitting.fit.
"""

import math
from typing import NamedTuple

import numpy as np

from planetpack_py.kernels.fitting.driver import call_maximise, call_new_workspace
from planetpack_py.kernels.fitting.marquardt import BEST, EXHAUSTED
from planetpack_py.kernels.fitting.problem import Problem, Workspace
from planetpack_py.kernels.jit.decorators import Array, as_int, helper, inlined
from planetpack_py.kernels.jit.elementary import TURN
from planetpack_py.kernels.jit.parallel import Items, ParallelKernel
from planetpack_py.kernels.orbits.charts import LINEAR, ORBIT_SLOTS, POLAR, Orbits, orbit_slot
from planetpack_py.kernels.periods.screen import Scratch, Screen, call_screen_row, new_scratch

# A cell's row: its range of frequency in cycles a day, then the best fit in it. A cell that comes
# with an orbit is fitted from that orbit and not screened.
LOW, HIGH, LOG_LIKELIHOOD, STATUS, ORBIT = range(5)
CELL_COLUMNS = ORBIT + ORBIT_SLOTS  # the orbit is n, K, lambda, e, omega
_GAIN, _FREQUENCY, _PHASE, _LAYER = range(4)  # of a trial orbit; a negative gain if it is empty
_NEARLY_CIRCULAR = 0.45  # the e below which the polar chart converges sooner than the linear one


class CellSettings(NamedTuple):
    """How a cell is screened, and which of its fits are taken to the end."""

    row_density: Array  # (layers,) screened frequencies for each unit of frequency
    centre: float  # the screen's zero of time, in days since the epoch
    half_span: float  # half of the data's span, in days
    candidates: int  # distinct trial orbits kept in a cell
    margin: float  # a fit goes on if it may yet come within this much ln L~ of the cell's best
    damped_margin: float  # while it is damped, within this share of the best's own rise too
    peak_width: float  # trial orbits within this many phase steps are on one peak
    weakest: float  # a trial orbit must have this share of the best trial orbit's gain
    tolerance: float  # the rise in ln L~ that is not worth a step


@inlined
def _insert_trial(
    trials: Array,
    screen: Screen,
    settings: CellSettings,
    gain: float,
    frequency: float,
    phase: float,
    layer: int,
) -> None:
    """Add a trial orbit to the list, which is sorted by gain and keeps the best of each peak."""
    place = trials.shape[0] - 1
    for rank in range(trials.shape[0]):
        if trials[rank, _GAIN] < 0:
            place = rank
            break
        listed_layer = int(trials[rank, _LAYER])
        apart = abs(phase - trials[rank, _PHASE])
        drift = (
            min(apart, 1 - apart) + abs(frequency - trials[rank, _FREQUENCY]) * settings.half_span
        )
        phase_steps = drift * screen.phases[max(layer, listed_layer)]
        if abs(listed_layer - layer) <= 2 and phase_steps < settings.peak_width:
            if trials[rank, _GAIN] >= gain:
                return
            place = rank
            break
    while place > 0 and trials[place - 1, _GAIN] < gain:
        for column in range(4):
            trials[place, column] = trials[place - 1, column]
        place -= 1
    trials[place, _GAIN] = gain
    trials[place, _FREQUENCY] = frequency
    trials[place, _PHASE] = phase
    trials[place, _LAYER] = layer


@helper
def _shortlist(
    screen: Screen, settings: CellSettings, cell: Array, scratch: Scratch, trials: Array
) -> None:
    """Screen a cell at every eccentricity, and fill `trials` with its best distinct peaks."""
    last = trials.shape[0] - 1
    width = cell[HIGH] - cell[LOW]
    gains = scratch.gains
    for rank in range(last + 1):
        trials[rank, _GAIN] = -1.0
    for layer in range(screen.phases.size - 1, -1, -1):
        phases = screen.phases[layer]
        rows = int(width * settings.row_density[layer]) + 1
        # A cell's maximum is often on an edge, so the most eccentric layer has rows on both.
        on_edges = layer == screen.phases.size - 1 and rows > 2
        for row in range(rows):
            fraction = row / (rows - 1) if on_edges else (row + 0.5) / rows
            frequency = cell[LOW] + width * fraction
            floor = max(trials[last, _GAIN], settings.weakest * trials[0, _GAIN])
            if not call_screen_row(screen, layer, frequency, scratch) > floor:
                continue
            for k in range(phases):
                gain = gains[k]
                if gain > floor:
                    before = gains[k - 1 if k else phases - 1]
                    after = gains[k + 1 if k + 1 < phases else 0]
                    if gain >= max(before, after):
                        _insert_trial(trials, screen, settings, gain, frequency, k / phases, layer)
                        floor = max(floor, trials[last, _GAIN])


@helper
def _change_chart(work: Workspace, theta: Array, slot: int, source: int, chart: int) -> None:
    """Convert the trial orbit, which starts at `slot`, from one chart to another, in place."""
    a, b = theta[slot + 1], theta[slot + 4]
    if source == LINEAR and chart == POLAR:
        theta[slot + 1] = math.hypot(a, b)
        theta[slot + 4] = math.atan2(b, a)
        theta[slot + 2] += theta[slot + 4]
    elif source == POLAR and chart == LINEAR:
        theta[slot + 1] = a * math.cos(b)
        theta[slot + 4] = a * math.sin(b)
        theta[slot + 2] -= b
    work.charts[work.charts.size - 1] = chart
    work.limits[2, slot + 4] = 1.0 if chart == POLAR else np.inf


@helper
def _fit_from(
    problem: Problem, work: Workspace, start: Array, slot: int, tolerance: float, cell: Array
) -> None:
    """Fit from an orbit in the linear chart, and put it in the cell if it is the best so far."""
    chart = as_int(LINEAR)
    seeded = start[slot + 1] != 0  # a screened trial orbit has no amplitude yet
    first_budget = 3 if abs(start[slot + 3]) < _NEARLY_CIRCULAR else 40
    status = call_maximise(problem, work, start, tolerance, first_budget)
    if status == EXHAUSTED:
        # Near e = 0 the linear chart has a curved valley, and the polar one a straight one.
        chart = as_int(POLAR if abs(work.best[slot + 3]) < _NEARLY_CIRCULAR else LINEAR)
        for k in range(start.size):
            start[k] = work.best[k]
        _change_chart(work, start, slot, as_int(LINEAR), chart)
        status = call_maximise(problem, work, start, tolerance, 500 if seeded else 40)
    if work.state[BEST] > cell[LOG_LIKELIHOOD]:
        cell[LOG_LIKELIHOOD] = work.state[BEST]
        cell[STATUS] = status
        _change_chart(work, work.best, slot, chart, as_int(POLAR))
        for k in range(ORBIT_SLOTS):
            cell[ORBIT + k] = work.best[slot + k]


@inlined
def _start_at_trial(screen: Screen, settings: CellSettings, trial: Array, orbit: Array) -> None:
    """Write a trial orbit with no amplitude, so that the first step is the linear fit there."""
    orbit[0] = TURN * trial[_FREQUENCY]
    orbit[1] = 0.0
    orbit[2] = TURN * trial[_PHASE] - orbit[0] * settings.centre
    orbit[3] = screen.eccentricities[int(trial[_LAYER])]
    orbit[4] = 0.0


@ParallelKernel
def search_cells(
    problem: Problem,
    theta: Array,
    screen: Screen,
    settings: CellSettings,
    cells: Array,
    items: Items,
) -> None:
    """Fill each row of `cells` with the best Keplerian fit in its range of frequency.

    `theta` is the fit without a signal, from which the rest of the model starts.
    """
    work = call_new_workspace(problem)
    start = np.empty(theta.size)
    orbits = Orbits(problem.basis.shape[0], problem.charts, problem.interacting, problem.coplanar)
    slot = orbit_slot(orbits, problem.charts.size - 1)
    scratch = new_scratch(screen)
    trials = np.zeros((settings.candidates, 4))
    call_maximise(problem, work, theta, settings.tolerance, 1)
    no_signal = work.state[BEST]
    for index in items:
        cell = cells[index]
        work.limits[0, slot], work.limits[1, slot] = TURN * cell[LOW], TURN * cell[HIGH]
        seeded = cell[ORBIT] > 0
        cell[LOG_LIKELIHOOD] = -np.inf
        starts = 1
        if not seeded:
            _shortlist(screen, settings, cell, scratch, trials)
            starts = settings.candidates
        for rank in range(starts):
            for k in range(theta.size):
                start[k] = theta[k]
            if seeded:
                for k in range(ORBIT_SLOTS):
                    start[slot + k] = cell[ORBIT + k]
            elif trials[rank, _GAIN] >= max(0.0, settings.weakest * trials[0, _GAIN]):
                _start_at_trial(screen, settings, trials[rank], start[slot:])
            else:
                break
            _change_chart(work, start, slot, as_int(POLAR if seeded else LINEAR), as_int(LINEAR))
            # A damped step promises little because it is short, not because the maximum is near.
            best_rise = max(cell[LOG_LIKELIHOOD] - no_signal, 0.0)
            work.abandon_below[0] = cell[LOG_LIKELIHOOD] - settings.margin
            work.abandon_below[1] = work.abandon_below[0] - settings.damped_margin * best_rise
            _fit_from(problem, work, start, slot, settings.tolerance, cell)
