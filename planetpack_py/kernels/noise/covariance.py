"""What a solver of correlated noise is given, and what it must provide.

The `chain` lists the points in the order in which the solver takes them, and a `link` is a position
in that list. In that order the covariance is V = L D L^T, with L unit lower triangular. L^-1 turns
a series into its innovations: each point less what the earlier ones predict for it. Their inverse
variances, 1 / D, are the weights. A solver is a module with these kernels, each returning a float:

- `factorise(covariance, wanted)` fills in `factor` and `weight`, and adds as much of the noise
  parameters' `gradient` and lower triangle of `fisher` as is wanted. It returns r^T V^-1 r for the
  residuals r.
- `innovate(factor, panel)` applies L^-1 to each column of a panel, `innovate_transposed` applies
  L^-T, and `correlate` applies L. They work in place, and return zero.
- `inverse_diagonal(factor, weight, out)` gives the diagonal of V^-1, all in the order of the chain.

A panel holds many series, one in each column. It has a row for each link, then spare rows for the
solver's state. Its rows are a multiple of 128 bytes long, of doubles or of singles. The module's
plain function `sizes` says how large the solver's arrays must be.

ln L~ is the modified log-likelihood: see analysis.fitting.fit.
"""

from typing import NamedTuple

from planetpack_py.kernels.jit.decorators import Array

VALUE, GRADIENT, FISHER = range(3)  # what is `wanted` of a likelihood; each includes those before
PANEL_COLUMNS = 16  # a panel of doubles has a multiple of this many columns
POINT, DATASET = range(2)  # the chain's columns
# The columns of `processes`. A Gaussian process's amplitudes begin at FIRST_SLOT, and its kernel's
# parameters run from KERNEL_SLOT up to END_SLOT. Bit k of LOGARITHMIC is set if theta holds the
# logarithm of the k-th of those. TERMS is the address of the function that writes the kernel as
# PAIRS oscillators; for CUBIC see kernels.noise.oscillators. LINKS counts the process's points,
# for a solver that takes one process after another.
FIRST_SLOT, KERNEL_SLOT, END_SLOT, LOGARITHMIC, TERMS, PAIRS, CUBIC, LINKS = range(8)
# The last axis of `loadings`: the slots that scale a process, and its derivative, in a dataset.
VARIANCE, AMPLITUDE, SLOPE = range(3)


class Covariance(NamedTuple):
    """The noise model at one trial of its parameters, and the arrays that a solver fills in."""

    time: Array  # (padded,) days since the epoch
    variance: Array  # (padded,) the quoted errors, squared
    ranges: Array  # (datasets, 2) each one's first point, and one past its last
    chain: Array  # (points, 2) each link's point and dataset; empty under white noise
    processes: Array  # (processes, 8)
    loadings: Array  # (processes, datasets, 3), with -1 for no slot
    varied: Array  # the slots whose derivatives are needed
    first: int  # the first dataset's white-noise slot; the other datasets' follow it
    gammas: Array  # (datasets,) 1 - d/N; datasets that share a process have the same
    theta: Array  # (slots,) the parameters, of which only the noise's are filled in
    white: Array  # (datasets, 4) see kernels.noise.white.white_variance
    residual: Array  # (padded,) the data less the curve
    weight: Array  # (padded,) the innovations' inverse variances; zero for padding
    factor: Array  # (points, as many columns as the solver asks for) L, in the solver's own form
    scratch: Array  # (as many as the solver asks for,)
    table: Array  # complex scratch, likewise: see kernels.noise.oscillators
    gradient: Array  # (slots,) of ln L~
    fisher: Array  # (slots, slots) the Fisher information
