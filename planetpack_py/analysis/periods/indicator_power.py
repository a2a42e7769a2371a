"""The power of a sinusoid in an activity indicator, against that indicator's own red noise.

Indicators wander, so against white noise they have a peak at every long period. Here the noise is
white plus a Matern Gaussian process, rough or smooth, and is fitted both with and without the
sinusoid.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from planetpack_py.kernels.periods.matern_products import STATES, matern_products
from planetpack_py.model.data.datasets import Data, Dataset

_CLIP = 6.0  # median absolute deviations, so that one bad value hides no peak
_SHORTEST_TIMESCALE = 1.0  # days: of the red noises that are tried. The longest is the time span
_TIMESCALES = 14  # that are tried, evenly spaced in their logarithm
_RED_TO_WHITE = (0.15, 0.5, 1.5, 5.0, 20.0, 100.0, 1000.0)  # the ratios of variances that are tried
# Days. Under rough noise alone a smooth wandering has peaks, so smooth noise is tried too, but only
# from this time scale up. A shorter one would pass for the rotation, and so hide it.
_SHORTEST_SMOOTH = 50.0
_LEAST_POWER_TO_REFIT = 2.0  # refitting the noise seldom makes a weaker peak significant
_NEGLIGIBLE = 1e-10  # for each point: a sum of squares that is smaller is only rounding


def _trial_noises(span: float) -> np.ndarray:
    """The noises over which the likelihood is maximised, as `matern_products` takes them.

    The first is white. `span` is the data's, in days.
    """
    timescales = np.geomspace(_SHORTEST_TIMESCALE, max(span, _SHORTEST_TIMESCALE), _TIMESCALES)
    noises = [(0.0, 1.0, 0.0, 0.0)]
    for ratio, timescale in product(_RED_TO_WHITE, timescales.tolist()):
        noises.append((ratio, 1 / timescale, 0.0, 0.0))  # the exponential kernel
        if timescale >= _SHORTEST_SMOOTH:
            noises.append((ratio, 5**0.5 / timescale, 1.0, 2 / 3))  # the Matern 5/2 kernel
    return np.array(noises)


def _standardised(dataset: Dataset, bin_width: float) -> Dataset:
    """The dataset in median absolute deviations, clipped, and averaged in bins of these days."""
    centred = dataset.values - np.median(dataset.values)
    spread = float(np.median(np.abs(centred))) or float(centred.std())
    clipped = np.clip(centred / spread, -_CLIP, _CLIP)
    return replace(dataset, values=clipped, error=np.ones(len(dataset))).binned(bin_width)


class IndicatorSeries:
    """One indicator from all its datasets, in time order, with an offset for each dataset.

    Exposures within `bin_width` days are averaged, since those of one night share their errors.
    """

    def __init__(self, datasets: Sequence[Dataset], bin_width: float) -> None:
        data = Data(tuple(_standardised(dataset, bin_width) for dataset in datasets))
        order = np.argsort(data.time, kind="stable")
        self.time = data.time[order] - data.time.min()  # (N,) days
        self.values = data.values[order]  # (N,)
        self.offsets = np.eye(len(datasets))[data.index[order]]  # (N, datasets) ones and zeros
        self.spare = data.count - len(datasets)  # the degrees of freedom beyond the offsets

    def logliks(self, frequency: np.ndarray, noises: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the log-likelihoods without a sinusoid, and with one at each frequency in turn.

        Their shapes are (noises,) and (noises, frequencies). They are maximised over the offsets,
        the sinusoid and the noise's scale, and leave out a constant.
        """
        phase = 2 * np.pi * np.outer(self.time, frequency)
        series = np.column_stack((self.offsets, self.values, np.cos(phase), np.sin(phase)))
        width = series.shape[1]
        products = np.zeros((len(noises), width, width))
        log_dets = np.zeros(len(noises))
        scratch = np.empty((STATES + 1, width + STATES))
        matern_products(self.time, series, noises, scratch, products, log_dets)

        # Take out the offsets. What is left is of the values, the cosines and the sines.
        first = self.offsets.shape[1]
        cross = products[:, :first, first:]
        fitted_offsets = np.linalg.solve(products[:, :first, :first], cross)
        sums = products[:, first:, first:] - cross.transpose(0, 2, 1) @ fitted_offsets
        cosine = 1 + np.arange(frequency.size)
        sine = cosine + frequency.size
        floor = _NEGLIGIBLE * self.time.size
        yy = np.maximum(sums[:, :1, 0], floor)
        cc = sums[:, cosine, cosine] + floor
        yc = sums[:, 0, cosine]
        # These two are of the part of the sine that is orthogonal to the cosine.
        ss = sums[:, sine, sine] - sums[:, cosine, sine] ** 2 / cc + floor
        ys = sums[:, 0, sine] - sums[:, cosine, sine] * yc / cc
        chi2 = np.hstack((yy, np.maximum(yy - yc**2 / cc - ys**2 / ss, floor)))
        logliks = -0.5 * (self.time.size * np.log(chi2) + log_dets[:, None])
        return logliks[:, 0], logliks[:, 1:]

    def peak_powers(self, windows: np.ndarray) -> np.ndarray:
        """Return the highest power in each row of frequencies, which are in cycles a day.

        The power is the sinusoid's log-likelihood ratio, scaled for the degrees of freedom so that
        under noise alone it exceeds z at one frequency with a chance of about exp(-z). Each row's
        best frequency is found under the noise that fits without a sinusoid.
        """
        noises = _trial_noises(self.time[-1])
        without, _ = self.logliks(np.empty(0), noises)
        best_noise = noises[[without.argmax()]]
        scans = np.vstack([self.logliks(row, best_noise)[1] for row in windows])
        gains = scans.max(1) - without.max()
        for peak in np.flatnonzero(gains > _LEAST_POWER_TO_REFIT):
            _, refits = self.logliks(windows[peak, [scans[peak].argmax()]], noises)
            gains[peak] = refits.max() - without.max()
        return gains * (self.spare - 2) / self.time.size
