"""The highest peaks of many periodograms at once, a block of frequencies at a time."""

from planetpack_py.kernels.jit.decorators import Array, kernel


@kernel
def keep_highest_peaks(sums: Array, first: int, last: Array, powers: Array, indices: Array) -> None:
    """Update each trial's highest local maxima with one more block of frequencies.

    `sums` is (2 x frequencies, trials), and a power is the sum of the squares of a row in each
    half. `first` is the index of the block's first frequency, and `last` (2, trials) holds the two
    powers before it. The peaks' `powers` and frequency `indices` are (peaks, trials), the highest
    first.
    """
    count = sums.shape[0] // 2
    lowest = powers.shape[0] - 1
    for row in range(count):
        for trial in range(sums.shape[1]):
            power = sums[row, trial] ** 2 + sums[count + row, trial] ** 2
            before = last[0, trial]
            candidate = last[1, trial]
            last[0, trial], last[1, trial] = candidate, power
            if candidate > powers[lowest, trial] and candidate > before and candidate >= power:
                rank = lowest
                while rank and candidate > powers[rank - 1, trial]:
                    powers[rank, trial] = powers[rank - 1, trial]
                    indices[rank, trial] = indices[rank - 1, trial]
                    rank -= 1
                powers[rank, trial] = candidate
                indices[rank, trial] = first + row - 1
