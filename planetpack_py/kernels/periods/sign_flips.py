"""Counting the sign-flipped datasets whose statistic exceeds the observed one: Toulis & Bean 2021.

A trial is s + G (y - s), with s the candidate's sinusoid and G the flips. For any share a, its
overlap with a period's basis Q is Q s + a Q G y + Q G (y - s - a y). The first term needs no trial
and the second no candidate, so both come from shared matrix products. Only the third is particular,
and it is small: it is worked out only at the few periods where a bound leaves the outcome open.
"""

from typing import NamedTuple

import numpy as np

from planetpack_py.kernels.jit.decorators import Array, inlined, kernel
from planetpack_py.kernels.jit.lanes import fill16, larger, load16, lowest_bit, not_negative, total

_AT_ONCE = 64  # periods: the bits of an integer


class Trials(NamedTuple):
    """One block of sign flips, for a few candidates. All are float32, and padded to 16."""

    shared: Array  # (trials, waves, periods) Q G y
    shares: Array  # (candidates,) a
    own: Array  # (candidates, waves + 1, periods) Q s, then the bound on the third term
    rows: Array  # (candidates, trials, points) the trials themselves
    levels: Array  # (candidates, trials) the overlap to reach


@inlined
def _open_periods(trials: Trials, candidate: int, trial: int, start: int, stop: int) -> int:
    """A bit for each of up to 64 periods at which the bound lets the overlap reach its level."""
    shared = trials.shared
    own = trials.own
    waves = trials.shared.shape[1]
    bits = 0
    share = trials.shares[candidate]
    level = trials.levels[candidate, trial]
    for k in range(start, stop, 16):
        gap = larger(level - load16(own, (candidate, waves, k)), 0.0)
        excess = 0.0 - gap * gap
        for wave in range(0, waves, 2):
            c = load16(shared, (trial, wave, k)) * share + load16(own, (candidate, wave, k))
            s = load16(shared, (trial, wave + 1, k)) * share + load16(own, (candidate, wave + 1, k))
            excess += c * c + s * s
        bits |= not_negative(excess) << (k - start)
    return bits


@inlined
def _exact_square(basis: Array, period: int, rows: Array, candidate: int, trial: int) -> float:
    """The squared length of a trial's projection on one period's basis."""
    square = np.float32(0)
    for wave in range(0, basis.shape[0], 2):
        along_c = along_s = fill16(np.float32(0))
        for i in range(0, rows.shape[2], 16):
            values = load16(rows, (candidate, trial, i))
            along_c += load16(basis, (wave, period, i)) * values
            along_s += load16(basis, (wave + 1, period, i)) * values
        c, s = total(along_c), total(along_s)
        square += c * c + s * s
    return square  # type: ignore[return-value]


@kernel
def mark_exceeding(basis: Array, trials: Trials, exceeds: Array, allowance: Array) -> None:
    """Set `exceeds` (candidates, trials) where some period's overlap reaches the level.

    `basis` is (waves, periods, points). Each exact overlap takes one from its candidate's
    `allowance`. Once that is negative the candidate is left unfinished, since a matrix product
    would be faster.
    """
    # Periods are outermost, so that their part of each table stays in the cache.
    for start in range(0, basis.shape[1], _AT_ONCE):
        stop = min(start + _AT_ONCE, basis.shape[1])
        for candidate in range(exceeds.shape[0]):
            if allowance[candidate] < 0:
                continue
            for trial in range(exceeds.shape[1]):
                if exceeds[candidate, trial]:
                    continue
                bits = _open_periods(trials, candidate, trial, start, stop)
                while bits:
                    period = start + lowest_bit(bits)
                    bits = bits & (bits - 1)
                    square = _exact_square(basis, period, trials.rows, candidate, trial)
                    allowance[candidate] -= 1
                    if square >= trials.levels[candidate, trial] ** 2:
                        exceeds[candidate, trial] = True
                        break
