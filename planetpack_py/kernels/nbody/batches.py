"""Many independent N-body integrations at once, one on each thread.

The systems come as one `System` whose arrays have an extra first axis. They lie SPACING apart on
it, so that two threads never write to the same cache line.
"""

from typing import NamedTuple

from planetpack_py.kernels.jit.decorators import Array, helper, inlined
from planetpack_py.kernels.jit.linking import by_address
from planetpack_py.kernels.jit.parallel import Items, ParallelKernel
from planetpack_py.kernels.nbody.everhart import MEGNO_AREA, STEPS, TIME, System
from planetpack_py.kernels.nbody.runs import FINISHED, PAUSED, UNRESOLVED, run, visit

SPACING = 3  # the smallest array is the clock, and two of those are longer than a cache line
_call_visit = by_address(visit)
_call_run = by_address(run)


@inlined
def _member(stack: System, index: int, sets: int) -> System:
    """One system of a stack, with only its first few sets. Only helpers may call this."""
    row = SPACING * index
    return System(
        gravity=stack.gravity[row][:sets],
        state=stack.state[row][:sets],
        forces=stack.forces[row][:sets],
        scratch=stack.scratch[row],
        pairs=stack.pairs[row],
        clock=stack.clock[row],
    )


class Visits(NamedTuple):
    """Where each system of a stack is to go, and what it finds there."""

    sets: Array  # (systems,) how many sets each has
    counts: Array  # (systems,) how many times each visits
    times: Array  # (systems, most times) days since the epoch
    velocities: Array  # (systems, most sets, most times) the star's z velocity, in au a day
    status: Array  # (systems,) only those that are PAUSED go on


@helper
def _visit_one(
    stack: System, visits: Visits, index: int, tolerance: float, shortest: float, pause: int
) -> int:
    sets = visits.sets[index]
    system = _member(stack, index, sets)
    times = visits.times[index][: visits.counts[index]]
    return _call_visit(system, times, tolerance, shortest, pause, visits.velocities[index][:sets])


@ParallelKernel
def visit_each(
    stack: System, visits: Visits, tolerance: float, shortest: float, pause: int, items: Items
) -> None:
    """Run `runs.visit` for each system that has not ended."""
    for index in items:
        if visits.status[index] == PAUSED:
            visits.status[index] = _visit_one(stack, visits, index, tolerance, shortest, pause)


class LongRuns(NamedTuple):
    """The settings and the progress of runs at a constant step. Each array is over the systems."""

    step: Array  # days, before any halving
    steps: Array  # how many of those make the whole run
    stride: Array  # how many of those lie between snapshots
    most_parts: Array  # the most parts into which a step may be cut
    closest: Array  # (systems, pairs) au; this and the next are as in `runs.run`
    farthest: Array  # au
    parts: Array  # into which each step is cut now: a power of two
    status: Array  # written: PAUSED, or how the run ended
    culprits: Array  # written: (systems, 2) the bodies of an encounter or an ejection
    taken: Array  # written: the number of new snapshots
    snapshots: Array  # written: (systems, room, 2 + 6 bodies) time, MEGNO, positions, velocities


@inlined
def _take_snapshot(system: System, row: Array) -> None:
    time = system.clock[TIME]
    row[0] = time
    row[1] = system.clock[MEGNO_AREA] / time if time else 0.0
    size = system.state.shape[2]
    for coordinate in range(size):
        row[2 + coordinate] = system.state[0, 0, coordinate]
        row[2 + size + coordinate] = system.state[0, 1, coordinate]


@helper
def _evolve(stack: System, runs: LongRuns, index: int, budget: int) -> int:
    """Take up to `budget` more steps of one run, or until its snapshots have no room left.

    The step is halved whenever an orbit comes to need that, and then stays constant again.
    """
    system = _member(stack, index, stack.state.shape[1])
    clock = system.clock
    runs.taken[index] = 0
    while budget > 0 and runs.taken[index] < runs.snapshots.shape[1]:
        parts = runs.parts[index]
        done = int(clock[STEPS])
        stride = runs.stride[index] * parts
        end = runs.steps[index] * parts
        next_snapshot = min((done // stride + 1) * stride, end)
        count = min(next_snapshot - done, budget)
        budget -= count
        status = _call_run(
            system,
            runs.step[index] / parts,
            count,
            runs.closest[index],
            runs.farthest[index],
            runs.culprits[index],
        )
        if status == UNRESOLVED and parts < runs.most_parts[index]:
            runs.parts[index] *= 2
            clock[STEPS] *= 2
            continue
        ended = status != FINISHED or done + count == end
        if ended or done + count == next_snapshot:
            _take_snapshot(system, runs.snapshots[index, runs.taken[index]])
            runs.taken[index] += 1
        if ended:
            return status
    return PAUSED


@ParallelKernel
def evolve_each(stack: System, runs: LongRuns, budget: int, items: Items) -> None:
    """Take up to `budget` more steps of each run, with a snapshot at each stride and at its end."""
    for index in items:
        runs.status[index] = _evolve(stack, runs, index, budget)
