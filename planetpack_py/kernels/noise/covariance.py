"""What a solver of correlated noise is given, and what it must provide.

The covariance is V = L D L^T, with L unit lower triangular once the points are in the order of the
chain. L^-1 turns a series into its innovations, whose inverse variances are the weights. A solver
is a module with these kernels, each returning a float:

- `factorise(covariance, wanted)` fills in `factor` and `weight`, and adds as much of the noise
  parameters' `gradient` and lower triangle of `fisher` as is wanted. It returns r^T V^-1 r.
- `innovate(factor, block)` applies L^-1 to each column of a block, `innovate_transposed` applies
  L^-T, and `correlate` applies L.
- `inverse_diagonal(factor, weight, out)` gives the diagonal of V^-1, all in the order of the chain.

A block has a row for each link of the chain, then spare rows for the solver's state. Its rows are
a multiple of 128 bytes long, of doubles or of singles.
"""

from typing import NamedTuple

from planetpack_py.kernels.jit.decorators import Array

VALUE, GRADIENT, FISHER = range(3)
BLOCK_COLUMNS = 16  # of doubles
POINT, DATASET = range(2)  # the chain's columns
# The columns of `processes`. A process's amplitudes come first, then its kernel's parameters.
FIRST_SLOT, KERNEL_SLOT, END_SLOT, LOGARITHMIC, TERMS, PAIRS, CUBIC, LINKS = range(8)
# The last axis of `loadings`: the slots that scale a process, and its derivative, in a dataset.
VARIANCE, AMPLITUDE, SLOPE = range(3)


class Covariance(NamedTuple):
    time: Array  # (padded,)
    variance: Array  # (padded,) the quoted errors, squared
    ranges: Array  # (datasets, 2) each one's first point, and one past its last
    chain: Array  # (points, 2)
    processes: Array  # (processes, 8)
    loadings: Array  # (processes, datasets, 3), with -1 for no slot
    varied: Array  # the slots whose derivatives are needed
    first: int  # the first dataset's white-noise slot
    gammas: Array  # (datasets,) 1 - d/N; datasets that share a process have the same
    theta: Array
    white: Array  # (datasets, 4) see `white_variance`
    residual: Array  # (padded,)
    weight: Array  # (padded,)
    factor: Array  # (points, as many columns as the solver asks for)
    scratch: Array  # (as many as the solver asks for,)
    table: Array  # complex scratch, likewise
    gradient: Array
    fisher: Array
