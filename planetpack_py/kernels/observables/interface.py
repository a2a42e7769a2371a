"""What the kernel of a kind of measurement is given, and what it must do.

A kernel is `subtract(block: BlockView, orbits: Orbits) -> float`. The row `block.residual_row` of
`block.rows` comes holding the values less their linear terms. The kernel subtracts the rest of its
model there, for the points from `block.first` to `block.end`. If `block.derivatives` is true, it
also writes the model's derivative by each slot that it depends on into that slot's row. It returns
VALID, or INVALID where theta is impossible.

Both ends of a block are multiples of 16, so whole vectors can be loaded. The points of padding at
its end have no weight, and whatever finite number a kernel leaves there is ignored.

A measurement may depend on the model at other times than its own, as a proper motion does. Those
times are its dataset's samples. They lie in the padding, from `first_sample` to the block's end,
with their times and columns, so a kernel can work there and sum the result into the real points.
"""

from typing import NamedTuple

from planetpack_py.kernels.jit.arrays import PADDING
from planetpack_py.kernels.jit.decorators import Array, inlined

INVALID, VALID = 0.0, 1.0


class BlockView(NamedTuple):
    """The points of one kind of measurement, at one trial of the parameters."""

    first: int  # its first point
    end: int  # one past its last point of padding
    time: Array  # (all points,) days since the epoch
    columns: Array  # (columns, all points) those that the observable declares, in its order
    ranges: Array  # (its datasets, 2) each one's first point, and one past its last
    # (parameters, owners) the slots of the observable's parameters, in its order. The owners are
    # the star alone, the planets, or the block's datasets.
    slots: Array
    theta: Array  # (slots,) the trial
    rows: Array  # (curve slots + 1, all points) the Jacobian, then the residuals
    residual_row: int
    derivatives: bool


@inlined
def first_sample(block: BlockView) -> int:
    """Where a block's samples begin: at the first multiple of 16 after its real points."""
    return (block.ranges[-1, 1] + PADDING - 1) // PADDING * PADDING
