"""The highest hills of many periodograms at once, a block of frequencies at a time."""

from planetpack_py.kernels.jit.decorators import Array, kernel


@kernel
def keep_highest_hills(sums: Array, first: int, last: Array, tops: Array, places: Array) -> None:
    """A power is the sum of the squares of a row in each half of `sums`, (2 frequencies, trials).

    `last` holds each trial's two powers before frequency `first`. `tops` and `places` are
    (hills, trials), the highest first.
    """
    count, lowest = sums.shape[0] // 2, tops.shape[0] - 1
    for row in range(count):
        for trial in range(sums.shape[1]):
            power = sums[row, trial] ** 2 + sums[count + row, trial] ** 2
            before, middle = last[0, trial], last[1, trial]
            last[0, trial], last[1, trial] = middle, power
            if middle > tops[lowest, trial] and middle > before and middle >= power:
                rank = lowest
                while rank and middle > tops[rank - 1, trial]:
                    tops[rank, trial] = tops[rank - 1, trial]
                    places[rank, trial] = places[rank - 1, trial]
                    rank -= 1
                tops[rank, trial], places[rank, trial] = middle, first + row - 1
