"""Kernels as sums of damped oscillators, and the state-space form of such a sum.

A term is k(t) = exp(-c t) (a C + b S) for t >= 0, with C = cos(sqrt(s) t) and S = sin(sqrt(s) t) /
sqrt(s). The stiffness s may be zero, where C = 1 and S = t, or negative, so one form passes
smoothly through critical damping. It is (1, 0) exp(F t) (a, b)^T with F = [[-c, 1], [-s, -c]]: a
pair of states. In a `cubic` kernel the second term's a is instead the coefficient of t^2 / 2 in the
first.

A dataset that sees A G + B G' has the covariance u^T exp(F t) v with an earlier point, where
u = (A + B F^T) (1, 0)^T is its own and v = (A - B F) (a, b)^T is the earlier point's. G is the
Gaussian process, G' is its derivative by time, and A and B are the dataset's loadings.

Values are complex so that they carry a derivative: see kernels.jit.dual. The argument `by_slot`
is the slot that gets the complex step, or -1 for none.
"""

import math

from planetpack_py.kernels.jit import dual
from planetpack_py.kernels.jit.decorators import Array, helper, inlined
from planetpack_py.kernels.jit.elementary import LONGEST_DECAY
from planetpack_py.kernels.jit.pointers import call
from planetpack_py.kernels.noise.covariance import (
    AMPLITUDE,
    CUBIC,
    END_SLOT,
    KERNEL_SLOT,
    LOGARITHMIC,
    PAIRS,
    SLOPE,
    TERMS,
    VARIANCE,
    Covariance,
)

RATE, STIFFNESS, LEVEL, RISE = range(4)  # a term's c, s, a and b
# The table's rows: c and s for each state, then u and v for each dataset, then scratch.
U = 2
V = 3
# A row of the state-space factor has four parts, each of whole vectors with a lane for each state:
# the transition matrix's diagonal, its other entry in each row, u, and p (see state_space.py).
DIAGONAL, OFF_DIAGONAL, U_PART, P_PART = range(4)
# Two numbers follow: the point's weight, and for a cubic kernel the time since the last point.
WEIGHT, SHEAR = range(2)
_SERIES_BELOW = 0.01  # s t^2, under which the closed form of dS/ds cancels more than a series errs


@inlined
def term(
    out: Array, row: int, rate: complex, stiffness: complex, level: complex, rise: complex
) -> None:
    """Write the term exp(-c t) (a C + b S) in a row of `out`.

    `rate` is c, in 1/day; `stiffness` is s, in (radians/day)^2; `level` is a; and `rise` is b.
    """
    out[row, RATE] = rate
    out[row, STIFFNESS] = stiffness
    out[row, LEVEL] = level
    out[row, RISE] = rise


@inlined
def oscillator(out: Array, row: int, rate: complex, stiffness: complex, level: complex) -> None:
    """Write a term with b = a c, which has no slope at t = 0, as a driven oscillator's has none."""
    term(out, row, rate, stiffness, level, level * rate)


@inlined
def _stepped(noise: Covariance, slot: int, by_slot: int) -> complex:
    """A slot's value, with the complex step if it is `by_slot`. The slot -1 gives zero."""
    if slot < 0:
        return 0j
    return complex(noise.theta[slot], dual.STEP if slot == by_slot else 0.0)


@inlined
def loading(
    noise: Covariance, process: int, dataset: int, by_slot: int
) -> tuple[complex, complex, complex]:
    """A dataset's loadings on a process: A as the later point, A as the earlier point, and B.

    Where the parameter is a variance, the first two are 1 and that variance. It is not split into
    two roots, whose derivatives would be infinite at zero.
    """
    slots = noise.loadings[process, dataset]
    left = right = _stepped(noise, slots[AMPLITUDE], by_slot)
    if slots[VARIANCE] >= 0:
        left = 1 + 0j
        right = _stepped(noise, slots[VARIANCE], by_slot)
    return left, right, _stepped(noise, slots[SLOPE], by_slot)


@inlined
def write_terms(noise: Covariance, process: int, by_slot: int, terms: Array) -> None:
    """Write the terms of a process's kernel in the rows of `terms`.

    `terms` may be any of the table's rows but the last, which gets the kernel's parameters.
    """
    row = noise.processes[process]
    values = noise.table[noise.table.shape[0] - 1]
    for k in range(row[END_SLOT] - row[KERNEL_SLOT]):
        values[k] = _stepped(noise, row[KERNEL_SLOT] + k, by_slot)
        if row[LOGARITHMIC] >> k & 1:
            values[k] = dual.exp(values[k])
    call(row[TERMS], values, terms)


@inlined
def _load_dataset(
    noise: Covariance, process: int, dataset: int, state: int, terms: Array, by_slot: int
) -> None:
    """Write a dataset's u and v for one process, whose states begin at `state`, in the table."""
    cubic = noise.processes[process, CUBIC]
    u = noise.table[U + 2 * dataset]
    v = noise.table[V + 2 * dataset]
    left, right, slope = loading(noise, process, dataset, by_slot)
    for pair in range(noise.processes[process, PAIRS]):
        c, s, a, b = (
            terms[pair, RATE],
            terms[pair, STIFFNESS],
            terms[pair, LEVEL],
            terms[pair, RISE],
        )
        k = state + 2 * pair
        u[k] = left - slope * c
        u[k + 1] = slope
        v[k] = right * a - slope * (b - c * a)
        v[k + 1] = right * b + slope * (s * a + c * b)
    if cubic:
        u[state + 2] = u[state + 3] = 0j
        v[state + 1] -= slope * terms[1, LEVEL]


@helper
def tabulate(noise: Covariance, by_slot: int) -> None:
    """Fill in noise.table with each state's c and s, and each dataset's u and v."""
    datasets = noise.white.shape[0]
    state = 0
    for process in range(noise.processes.shape[0]):
        row = noise.processes[process]
        terms = noise.table[U + 2 * datasets :]
        write_terms(noise, process, by_slot, terms)
        for k in range(2 * row[PAIRS]):
            noise.table[RATE, state + k] = terms[k // 2, RATE]
            noise.table[STIFFNESS, state + k] = terms[k // 2, STIFFNESS]
        for dataset in range(datasets):
            _load_dataset(noise, process, dataset, state, terms, by_slot)
        state += 2 * row[PAIRS]


@inlined
def state_count(noise: Covariance) -> int:
    """The number of states of all the processes together: two for each term."""
    count = 0
    for process in range(noise.processes.shape[0]):
        count += 2 * noise.processes[process, PAIRS]
    return count


@helper
def overdamped(rate: float, stiffness: float, gap: float) -> tuple[float, float]:
    """exp(-c t) C and exp(-c t) S for s < 0, where cosh and sinh alone would overflow."""
    split = math.sqrt(-stiffness)
    slow = math.exp(-min((rate - split) * gap, LONGEST_DECAY))
    fast = math.expm1(-2 * split * gap)
    return slow * (1 + fast / 2), -slow * fast / (2 * split)


@inlined
def stiffness_slope(stiffness: float, gap: float, cosine: float, sine: float) -> float:
    """The derivative of exp(-c t) S by s, given exp(-c t) C and exp(-c t) S."""
    x = stiffness * gap * gap
    if abs(x) < _SERIES_BELOW:
        # (t C - S) / (2 s) over S is a series in x, that of y cot y.
        return -sine * gap * gap * (1 / 6 + x * (1 / 90 + x * (1 / 945 + x / 9450)))
    return (gap * cosine - sine) / (2 * stiffness)
