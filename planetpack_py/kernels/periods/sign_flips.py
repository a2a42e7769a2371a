"""Counting the sign-flipped datasets whose statistic exceeds the observed one: Toulis & Bean 2021.

A trial is s + G (y - s), with s the candidate's sinusoid and G the flips. Its overlap with a
period's basis Q is Q s + Q G y - Q G s. The first term needs no trial and the second no candidate,
so both come from shared matrix products. Only the third is particular, and it is small: it is
worked out only at the few periods where a bound on it leaves the outcome open.
"""

import numpy as np

from planetpack_py.kernels.jit.decorators import Array, allocating, inlined
from planetpack_py.kernels.jit.lanes import Lanes, fill16, lane, largest, load16, root, store, total


@inlined
def _reach(shared: Array, trial: int, own: Array, k: int) -> Lanes:
    square = fill16(np.float32(0))
    for wave in range(shared.shape[1]):
        overlap = load16(shared, (trial, wave, k)) + load16(own, (wave, k))
        square += overlap * overlap
    return root(square)


@inlined
def _exact_square(basis: Array, period: int, shared: Array, own: Array, flipped: Array) -> float:
    square = np.float32(0)
    for wave in range(0, basis.shape[0], 2):
        along_c = along_s = fill16(np.float32(0))
        for i in range(0, flipped.size, 16):
            along_c += load16(basis, (wave, period, i)) * load16(flipped, i)
            along_s += load16(basis, (wave + 1, period, i)) * load16(flipped, i)
        c = shared[wave, period] + own[wave, period] - total(along_c)
        s = shared[wave + 1, period] + own[wave + 1, period] - total(along_s)
        square += c * c + s * s
    return square  # type: ignore[return-value]


@allocating
def count_exceeding(
    basis: Array,
    shared: Array,
    flips: Array,
    signal: Array,
    own: Array,
    needed: Array,
    patience: int,
) -> int:
    """How many trials have some period whose overlap reaches needed[trial].

    All are float32 and padded to 16. basis is (waves, periods, points); shared (trials, waves,
    periods) is Q G y; own (waves + 1, periods) is Q s, then the bound on Q G s. Returns -1 after
    `patience` exact overlaps, when a matrix product would be faster.
    """
    flipped, count = np.empty_like(signal), 0
    for trial in range(flips.shape[0]):
        level, found, ready = needed[trial], needed[trial] <= 0, False
        for k in range(0, own.shape[1], 16):
            if found:
                break
            reach = _reach(shared, trial, own, k)
            if largest(reach + load16(own, (basis.shape[0], k))) < level:
                continue
            for period in range(k, k + 16):
                size, bound = lane(reach, period - k), own[basis.shape[0], period]
                if size - bound >= level:
                    found = True
                elif size + bound >= level and not found:
                    if not ready:
                        for i in range(0, signal.size, 16):
                            store(flipped, i, load16(signal, i) * load16(flips, (trial, i)))
                        ready = True
                    found = _exact_square(basis, period, shared[trial], own, flipped) >= level**2
                    patience -= 1
        count += found
        if patience < 0:
            return -1
    return count
