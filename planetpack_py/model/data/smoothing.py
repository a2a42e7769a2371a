"""Smoothing an unevenly sampled series with a Gaussian, in a time proportional to its length."""

import functools

import numpy as np

from planetpack_py.model.data.datasets import Dataset

# All of these are in standard deviations of the Gaussian.
_NODE_SPACING = 0.4  # at which the trapezoid rule over the grid nodes errs by 1e-13
_NODE_REACH = 7.2  # beyond which a grid node's weight for a point is under 1e-22
_LONGEST_GAP = 16.0  # points this far apart share no grid node, so longer gaps are cut to it
_FARTHEST_VALUE = 5.0  # a time that is farther than this from every value has no mean of its own


def smoothed(time: np.ndarray, values: np.ndarray, width: float) -> np.ndarray:
    """Return the Gaussian-weighted mean (N,) of the finite values at each of the sorted times.

    This is the Nadaraya-Watson estimate. `width` is the Gaussian's standard deviation, in the unit
    of `time`. A time that is over five widths from every finite value gets the result at the
    nearest of them. If no value is finite, the result is zero.
    """
    known = np.isfinite(values)
    if not known.any():
        return np.zeros(time.size)
    level = values[known].mean()
    deviations = np.where(known, values - level, 0.0)
    gaps = np.minimum(np.diff(time, prepend=time[0]), _LONGEST_GAP * width) / width
    sums, weights = _gauss_transform(np.cumsum(gaps), np.array([deviations, known]))

    nearest = _nearest_known(time, known)
    is_near = np.abs(time - time[nearest]) <= _FARTHEST_VALUE * width
    source = np.where(is_near, np.arange(time.size), nearest)
    return level + sums[source] / weights[source]


@functools.lru_cache(maxsize=32)
def smoothed_column(dataset: Dataset, column: str, width: float) -> np.ndarray:
    """Return a dataset's column (N,) smoothed over `width` days. It is cached, and so read-only."""
    values = smoothed(dataset.time, dataset.columns[column], width)
    values.flags.writeable = False
    return values


def _nearest_known(time: np.ndarray, known: np.ndarray) -> np.ndarray:
    """(N,) for each time, the index of the nearest one at which the mask `known` is true."""
    known_times = time[known]
    midpoints = (known_times[:-1] + known_times[1:]) / 2
    return np.flatnonzero(known)[np.searchsorted(midpoints, time)]


def _gauss_transform(position: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """For each row y of (k, N), the sums over j of y_j exp(-(x_i - x_j)^2 / 2), times a constant.

    The positions x rise from zero. That Gaussian is the convolution of exp(-x^2) with itself, so
    each point is spread over the nearby nodes of an even grid, and then gathered from them again.
    """
    reach = round(_NODE_REACH / _NODE_SPACING)
    steps = range(-reach, reach + 1)
    closest = np.rint(position / _NODE_SPACING).astype(np.int64)
    remainder = position - closest * _NODE_SPACING
    grid_node = closest + reach  # the grid begins before the first point
    occupied, first_points = np.unique(grid_node, return_index=True)

    def weight(step: int) -> np.ndarray:
        return np.exp(-((remainder - step * _NODE_SPACING) ** 2))

    grid = np.zeros((len(rows), grid_node[-1] + reach + 1))
    for step in steps:
        grid[:, occupied + step] += np.add.reduceat(rows * weight(step), first_points, axis=1)
    sums = np.zeros(rows.shape)
    for step in steps:
        sums += grid.take(grid_node + step, axis=1) * weight(step)
    return sums
