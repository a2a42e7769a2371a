"""Where the data's points lie on the padded axis that the kernels use."""

from itertools import groupby

import numpy as np

from planetpack_py.kernels.jit.arrays import PADDING
from planetpack_py.model.data.datasets import SAMPLE_TIME, Data


class PointMap:
    """Each kind of measurement is a block, which starts at a multiple of 16 points.

    Its datasets' samples, if they have any, follow its points from the next multiple of 16. Arrays
    outside the kernels have the N real points and no gaps. `pack` and `unpack` convert.
    """

    def __init__(self, data: Data) -> None:
        ranges = []
        self.ends: dict[str, int] = {}  # of each kind's block, with its padding
        self.samples: dict[str, slice] = {}  # where they are, by their dataset's name
        end = 0
        for kind, of_kind in groupby(data, key=lambda dataset: dataset.kind):
            datasets = list(of_kind)
            for dataset in datasets:
                ranges.append((end, end + len(dataset)))
                end += len(dataset)
            end = _padded_end(end)
            for dataset in datasets:
                if dataset.samples:
                    count = dataset.samples[SAMPLE_TIME].size
                    self.samples[dataset.name] = slice(end, end + count)
                    end += count
            end = self.ends[kind] = _padded_end(end)
        # (datasets, 2) each one's first point on the padded axis, and one past its last.
        self.ranges = np.array(ranges, np.int64).reshape(-1, 2)
        self.size = end
        self._places: slice | np.ndarray = slice(data.count)
        if ranges and ranges[-1][1] != data.count:
            self._places = np.concatenate([np.arange(*pair) for pair in ranges])

    def pack(self, rows: np.ndarray, fill: float = 0.0) -> np.ndarray:
        """A copy of rows (..., N) on the padded axis, with `fill` in the gaps."""
        packed = np.full((*rows.shape[:-1], self.size), fill)
        packed[..., self._places] = rows
        return packed

    def unpack(self, rows: np.ndarray) -> np.ndarray:
        """The real points (..., N) of rows on the padded axis. It may be a view."""
        return rows[..., self._places]

    def places_of(self, points: np.ndarray) -> np.ndarray:
        """The indices on the padded axis of these real points."""
        return points if isinstance(self._places, slice) else self._places[points]

    def points_at(self, places: np.ndarray) -> np.ndarray:
        """The inverse of `places_of`."""
        return places if isinstance(self._places, slice) else np.searchsorted(self._places, places)


def _padded_end(end: int) -> int:
    """The first multiple of the kernels' vector length that is not below `end`."""
    return -(-end // PADDING) * PADDING
