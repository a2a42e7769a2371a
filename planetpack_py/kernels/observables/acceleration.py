"""What the orbits add to a star's proper motions in the Hipparcos-Gaia catalogue, and the Jacobian.

Each catalogued number is a linear function of the star's positions along the missions' scans. The
scans are the block's samples: the orbits are found there, and then summed with those weights.
"""

from planetpack_py.kernels.jit.decorators import Array, helper, kernel
from planetpack_py.kernels.jit.lanes import fill8, load8, total
from planetpack_py.kernels.observables.astrometry import (
    FLUX_RATIO,
    INCLINATION,
    PARALLAX,
    PARALLAX_FACTOR,
    subtract_orbits,
)
from planetpack_py.kernels.observables.interface import BlockView, first_sample
from planetpack_py.kernels.orbits.charts import Orbits, orbit_slot

# The row of `BlockView.columns` that has each scan's weight in the first point. The rows for the
# other points follow it.
FIRST_WEIGHT = PARALLAX_FACTOR + 1


@helper
def _add_samples(block: BlockView, row: Array) -> None:
    """Add to each of a row's points the weighted sum of its samples."""
    for point in range(block.first, block.ranges[-1, 1]):
        weight = block.columns[FIRST_WEIGHT + point - block.first]
        sums = fill8(0.0)
        for i in range(first_sample(block), block.end, 8):
            sums += load8(weight, i) * load8(row, i)
        row[point] += total(sums)


@helper
def _replace_by_samples(block: BlockView, row: Array) -> None:
    """Set each of a row's points to the weighted sum of its samples."""
    for point in range(block.first, block.ranges[-1, 1]):
        row[point] = 0.0
    _add_samples(block, row)


@kernel
def subtract_accelerations(block: BlockView, orbits: Orbits) -> float:
    """Subtract the parallax, in mas, and the orbits' part of each number, in its own unit."""
    rows = block.rows
    parallax_slot = block.slots[PARALLAX, 0]
    factors = block.columns[PARALLAX_FACTOR]
    for point in range(block.first, block.ranges[-1, 1]):
        rows[block.residual_row, point] -= factors[point] * block.theta[parallax_slot]
    if block.derivatives:
        for i in range(block.first, block.end):
            rows[parallax_slot, i] = factors[i]
    status = subtract_orbits(block, orbits, first_sample(block))
    _add_samples(block, rows[block.residual_row])
    if block.derivatives:
        planets = orbits.charts.size
        _add_samples(block, rows[parallax_slot])
        for slot in range(orbits.first, orbit_slot(orbits, planets)):
            _replace_by_samples(block, rows[slot])
        for parameter in range(INCLINATION, FLUX_RATIO + 1):
            for planet in range(planets):
                _replace_by_samples(block, rows[block.slots[parameter, planet]])
    return status
