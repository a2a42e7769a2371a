"""The Keplerian periodogram, cell by cell: screen the grid, then fit the nodes that can win.

Baluev 2015, sections 5 and 6. The trial planet is the problem's last.
"""

import math
from typing import NamedTuple

import numpy as np

from planetpack_py.kernels.fitting.driver import maximise
from planetpack_py.kernels.fitting.marquardt import BEST, EXHAUSTED
from planetpack_py.kernels.fitting.problem import Problem, Workspace, new_workspace
from planetpack_py.kernels.jit.decorators import Array, allocating, as_int, helper, inlined
from planetpack_py.kernels.jit.elementary import TURN
from planetpack_py.kernels.jit.linking import by_address
from planetpack_py.kernels.orbits.charts import LINEAR, ORBIT_SLOTS, POLAR, Orbits, orbit_slot
from planetpack_py.kernels.periods.screen import Scratch, Screen, new_scratch, screen_row

# A cell's row: its frequency range, then what was found there. A cell that comes with an orbit is
# fitted from that orbit and not screened.
LOW, HIGH, LOG_LIKELIHOOD, STATUS, ORBIT = range(5)
CELL_COLUMNS = ORBIT + ORBIT_SLOTS  # the orbit is n, K, lambda, e, omega
_GAIN, _FREQUENCY, _PHASE, _LAYER = range(4)
_NEARLY_ROUND = 0.45  # the e below which the polar chart converges sooner than the linear one
_maximise, _screen_row = by_address(maximise), by_address(screen_row)


class CellSettings(NamedTuple):
    row_density: Array  # (layers,) screened frequencies for each unit of frequency
    centre: float  # the screen's zero of time, in days since the epoch
    half_span: float
    candidates: int  # distinct nodes kept in a cell
    margin: float  # a fit goes on if it may yet come within this much ln L~ of the leader
    doubt: float  # while it is damped, within this share of the leader's own rise too
    hill: float  # nodes within this many phase steps are on one hill
    weakest: float  # a node must have this share of the best node's gain
    tolerance: float


@inlined
def _offer(
    nodes: Array,
    screen: Screen,
    search: CellSettings,
    gain: float,
    f: float,
    phase: float,
    layer: int,
) -> None:
    """Keep the list sorted by gain, with one node for each hill."""
    place = nodes.shape[0] - 1
    for rank in range(nodes.shape[0]):
        if nodes[rank, _GAIN] < 0:
            place = rank
            break
        other = int(nodes[rank, _LAYER])
        apart = abs(phase - nodes[rank, _PHASE])
        drift = min(apart, 1 - apart) + abs(f - nodes[rank, _FREQUENCY]) * search.half_span
        if abs(other - layer) <= 2 and drift * screen.phases[max(layer, other)] < search.hill:
            if nodes[rank, _GAIN] >= gain:
                return
            place = rank
            break
    while place > 0 and nodes[place - 1, _GAIN] < gain:
        for column in range(4):
            nodes[place, column] = nodes[place - 1, column]
        place -= 1
    nodes[place, _GAIN], nodes[place, _FREQUENCY] = gain, f
    nodes[place, _PHASE], nodes[place, _LAYER] = phase, layer


@helper
def _shortlist(
    screen: Screen, search: CellSettings, cell: Array, scratch: Scratch, nodes: Array
) -> None:
    last, width, gains = nodes.shape[0] - 1, cell[HIGH] - cell[LOW], scratch.gains
    for rank in range(last + 1):
        nodes[rank, _GAIN] = -1.0
    for layer in range(screen.phases.size - 1, -1, -1):
        phases, rows = screen.phases[layer], int(width * search.row_density[layer]) + 1
        for row in range(rows):
            # A cell's maximum is often on a wall, so the sharpest layer has rows on both.
            on_walls = layer == screen.phases.size - 1 and rows > 2
            f = cell[LOW] + width * (row / (rows - 1) if on_walls else (row + 0.5) / rows)
            floor = max(nodes[last, _GAIN], search.weakest * nodes[0, _GAIN])
            if _screen_row(screen, layer, f, scratch) > floor:
                for k in range(phases):
                    gain = gains[k]
                    if gain > floor and gain >= max(
                        gains[k - 1 if k else phases - 1], gains[k + 1 if k + 1 < phases else 0]
                    ):
                        _offer(nodes, screen, search, gain, f, k / phases, layer)
                        floor = max(floor, nodes[last, _GAIN])


@helper
def _rechart(work: Workspace, theta: Array, slot: int, source: int, chart: int) -> None:
    a, b = theta[slot + 1], theta[slot + 4]
    if source == LINEAR and chart == POLAR:
        theta[slot + 1], theta[slot + 4] = math.hypot(a, b), math.atan2(b, a)
        theta[slot + 2] += theta[slot + 4]
    elif source == POLAR and chart == LINEAR:
        theta[slot + 1], theta[slot + 4] = a * math.cos(b), a * math.sin(b)
        theta[slot + 2] -= b
    work.charts[work.charts.size - 1] = chart
    work.limits[2, slot + 4] = 1.0 if chart == POLAR else np.inf


@helper
def _fit_from(
    problem: Problem, work: Workspace, start: Array, slot: int, tolerance: float, cell: Array
) -> None:
    """Climb from an orbit in the linear chart, and put it in the cell if it is the best so far."""
    chart, seeded = as_int(LINEAR), start[slot + 1] != 0
    status = _maximise(
        problem, work, start, tolerance, 3 if abs(start[slot + 3]) < _NEARLY_ROUND else 40
    )
    if status == EXHAUSTED:
        # Near e = 0 the linear chart has a curved valley, and the polar one a straight one.
        chart = as_int(POLAR if abs(work.best[slot + 3]) < _NEARLY_ROUND else LINEAR)
        for k in range(start.size):
            start[k] = work.best[k]
        _rechart(work, start, slot, as_int(LINEAR), chart)
        status = _maximise(problem, work, start, tolerance, 500 if seeded else 40)
    if work.state[BEST] > cell[LOG_LIKELIHOOD]:
        cell[LOG_LIKELIHOOD], cell[STATUS] = work.state[BEST], status
        _rechart(work, work.best, slot, chart, as_int(POLAR))
        for k in range(ORBIT_SLOTS):
            cell[ORBIT + k] = work.best[slot + k]


@inlined
def _start_at_node(screen: Screen, search: CellSettings, node: Array, orbit: Array) -> None:
    """With no amplitude yet, the first step is the linear fit at the node."""
    orbit[0], orbit[1], orbit[4] = TURN * node[_FREQUENCY], 0.0, 0.0
    orbit[2] = TURN * node[_PHASE] - orbit[0] * search.centre
    orbit[3] = screen.eccentricities[int(node[_LAYER])]


@allocating
def search_share(
    problem: Problem,
    theta: Array,
    screen: Screen,
    search: CellSettings,
    cells: Array,
    share: int,
    shares: int,
) -> None:
    work, start = new_workspace(problem), np.empty(theta.size)
    orbits = Orbits(problem.basis.shape[0], problem.charts, problem.interacting, problem.coplanar)
    slot = orbit_slot(orbits, problem.charts.size - 1)
    scratch = new_scratch(screen)
    nodes = np.zeros((search.candidates, 4))
    _maximise(problem, work, theta, search.tolerance, 1)
    no_signal = work.state[BEST]
    for index in range(share, cells.shape[0], shares):
        cell = cells[index]
        work.limits[0, slot], work.limits[1, slot] = TURN * cell[LOW], TURN * cell[HIGH]
        seeded, cell[LOG_LIKELIHOOD] = cell[ORBIT] > 0, -np.inf
        if not seeded:
            _shortlist(screen, search, cell, scratch, nodes)
        for rank in range(1 if seeded else search.candidates):
            if not (seeded or nodes[rank, _GAIN] >= max(0.0, search.weakest * nodes[0, _GAIN])):
                break
            for k in range(theta.size):
                start[k] = (
                    cell[ORBIT + k - slot]
                    if seeded and slot <= k < slot + ORBIT_SLOTS
                    else theta[k]
                )
            if not seeded:
                _start_at_node(screen, search, nodes[rank], start[slot:])
            _rechart(work, start, slot, as_int(POLAR if seeded else LINEAR), as_int(LINEAR))
            # A damped step promises little because it is short, not because the top is near.
            work.abandon_below[0] = cell[LOG_LIKELIHOOD] - search.margin
            work.abandon_below[1] = work.abandon_below[0] - search.doubt * max(
                cell[LOG_LIKELIHOOD] - no_signal, 0.0
            )
            _fit_from(problem, work, start, slot, search.tolerance, cell)
