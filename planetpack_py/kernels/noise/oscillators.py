"""Kernels as sums of damped oscillators, and the state-space form of such a sum.

A term is k(t) = exp(-c t) (a C + b S) for t >= 0, with C = cos(sqrt(s) t) and S = sin(sqrt(s) t) /
sqrt(s). The stiffness s may be zero, where C = 1 and S = t, or negative, so one form passes
smoothly through critical damping. It is (1, 0) exp(F t) (a, b)^T with F = [[-c, 1], [-s, -c]]: a
pair of states. In a `cubic` kernel the second term's a is instead the coefficient of t^2 / 2 in the
first.

A dataset that sees A G + B G' has the covariance u^T exp(F t) v with an earlier point, where
u = (A + B F^T) (1, 0)^T is its own and v = (A - B F) (a, b)^T is the earlier point's.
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
U, V = 2, 3
# A row of the state-space factor has four parts of whole vectors, and then two numbers.
OWN, PARTNER, SEEN, NEWS = range(4)
WEIGHT, SHEAR = range(2)
_SERIES_BELOW = 0.01  # s t^2, under which the closed form of dS/ds cancels more than a series errs


@inlined
def term(
    out: Array, row: int, rate: complex, stiffness: complex, level: complex, rise: complex
) -> None:
    out[row, RATE], out[row, STIFFNESS], out[row, LEVEL], out[row, RISE] = (
        rate,
        stiffness,
        level,
        rise,
    )


@inlined
def oscillator(out: Array, row: int, rate: complex, stiffness: complex, level: complex) -> None:
    """A term that leaves t = 0 level, as that of a driven oscillator does."""
    term(out, row, rate, stiffness, level, level * rate)


@inlined
def _nudged(noise: Covariance, slot: int, nudge: int) -> complex:
    return complex(noise.theta[slot], dual.STEP if slot == nudge else 0.0) if slot >= 0 else 0j


@inlined
def loading(
    noise: Covariance, process: int, dataset: int, nudge: int
) -> tuple[complex, complex, complex]:
    """A dataset's factor on the process as the later point and as the earlier, and on its slope.

    A variance is not split into two roots, whose derivatives would be infinite at zero.
    """
    slots = noise.loadings[process, dataset]
    left = right = _nudged(noise, slots[AMPLITUDE], nudge)
    if slots[VARIANCE] >= 0:
        left, right = 1 + 0j, _nudged(noise, slots[VARIANCE], nudge)
    return left, right, _nudged(noise, slots[SLOPE], nudge)


@inlined
def write_terms(noise: Covariance, process: int, nudge: int, terms: Array) -> None:
    """The terms may take any of the table's rows but the last, which gets the kernel's values."""
    row, values = noise.processes[process], noise.table[noise.table.shape[0] - 1]
    for k in range(row[END_SLOT] - row[KERNEL_SLOT]):
        values[k] = _nudged(noise, row[KERNEL_SLOT] + k, nudge)
        if row[LOGARITHMIC] >> k & 1:
            values[k] = dual.exp(values[k])
    call(row[TERMS], values, terms)


@inlined
def _load_dataset(
    noise: Covariance, process: int, dataset: int, state: int, terms: Array, nudge: int
) -> None:
    cubic = noise.processes[process, CUBIC]
    u, v = noise.table[U + 2 * dataset], noise.table[V + 2 * dataset]
    left, right, slope = loading(noise, process, dataset, nudge)
    for pair in range(noise.processes[process, PAIRS]):
        c, s, a, b = (
            terms[pair, RATE],
            terms[pair, STIFFNESS],
            terms[pair, LEVEL],
            terms[pair, RISE],
        )
        k = state + 2 * pair
        u[k], u[k + 1] = left - slope * c, slope
        v[k], v[k + 1] = right * a - slope * (b - c * a), right * b + slope * (s * a + c * b)
    if cubic:
        u[state + 2] = u[state + 3] = 0j
        v[state + 1] -= slope * terms[1, LEVEL]


@helper
def tabulate(noise: Covariance, nudge: int) -> None:
    """Fill in the table. Its imaginary part is a complex step in the slot `nudge`."""
    datasets, state = noise.white.shape[0], 0
    for process in range(noise.processes.shape[0]):
        row, terms = noise.processes[process], noise.table[U + 2 * datasets :]
        write_terms(noise, process, nudge, terms)
        for k in range(2 * row[PAIRS]):
            noise.table[RATE, state + k] = terms[k // 2, RATE]
            noise.table[STIFFNESS, state + k] = terms[k // 2, STIFFNESS]
        for dataset in range(datasets):
            _load_dataset(noise, process, dataset, state, terms, nudge)
        state += 2 * row[PAIRS]


@inlined
def state_count(noise: Covariance) -> int:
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
