"""The share of a series's variance that a sinusoid explains: Zechmeister & Kuerster 2009, eq. 5."""

import numpy as np

from planetpack_py.analysis.periods.fourier import trigonometric_sums
from planetpack_py.execution.workers import ALONE, Workers
from planetpack_py.kernels.jit.arrays import padded
from planetpack_py.kernels.orbits.kepler import true_anomalies
from planetpack_py.kernels.periods import fourier

_NEGLIGIBLE_WAVE = 1e-7  # an r.m.s. that is only rounding, as the sine's at the Nyquist frequency
_WAVE_VALUES_PER_CHUNK = 20_000  # points times frequencies that are worked on at once


class WeightedSeries:
    """A time series that is ready for the Lomb-Scargle power p, which runs from 0 to 1.

    If `floating`, the weights are 1/error^2 and a mean is fitted jointly with each sinusoid, as in
    the generalised periodogram. Otherwise the weights are equal and the mean is only subtracted.
    """

    def __init__(
        self, time: np.ndarray, values: np.ndarray, error: np.ndarray, floating: bool = True
    ) -> None:
        weight = error**-2.0 if floating else np.ones(time.size)
        self.floating = floating
        self.centre = float(time.min() + time.max()) / 2  # days
        self.time = time - self.centre
        self.weight = weight / weight.sum()
        self.values = values - self.weight @ values
        self.variance = float(self.weight @ self.values**2)  # the paper's YY
        self.chi2 = self.variance * float(weight.sum())  # about the mean
        # (3, padded points), as `trigonometric_sums` takes them.
        self.points = padded(np.stack((self.time, self.weight, self.weight * self.values)))

    def _waves(self, frequency: np.ndarray, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cosines and sines at these padded times, less their means if the mean floats.

        Each has shape (frequencies, points).
        """
        half_turns = np.outer(frequency / 2, time).ravel()
        half_angle = np.empty((2, half_turns.size))
        true_anomalies(half_turns, 1.0, 0.0, 0.0, *half_angle)
        half_cosine, half_sine = half_angle.reshape(2, -1, time.size)[..., : self.weight.size]
        sine = 2 * half_sine * half_cosine
        if not self.floating:
            return 1 - 2 * half_sine * half_sine, sine
        # cos - 1 keeps its digits near zero frequency, and the floating mean absorbs the one.
        cosine = -2 * half_sine * half_sine
        return cosine - (cosine @ self.weight)[:, None], sine - (sine @ self.weight)[:, None]

    def fit_sinusoids(self, frequency: np.ndarray) -> np.ndarray:
        """Return p and the cosine and sine amplitudes about `centre`, with shape (3, frequencies).

        This uses Gram-Schmidt. It is slower than eq. 5, but stays accurate where the cosine, the
        sine and the mean are nearly dependent. `cc`, `ss`, `yc` and `ys` are the paper's sums.
        """
        weight = self.weight
        time = padded(self.time)
        out = np.empty((3, frequency.size))
        chunk = max(1, _WAVE_VALUES_PER_CHUNK // weight.size)
        for start in range(0, frequency.size, chunk):
            part = slice(start, start + chunk)
            cosine, sine = self._waves(frequency[part], time)
            turns_covered = np.minimum(1, frequency[part] * np.abs(time).max())
            negligible = (_NEGLIGIBLE_WAVE * turns_covered**2) ** 2
            cc = (cosine * cosine) @ weight
            cc[cc <= negligible] = np.inf
            sine_along_cosine = (cosine * sine) @ weight / cc
            sine -= sine_along_cosine[:, None] * cosine
            ss = (sine * sine) @ weight
            ss[ss <= negligible] = np.inf
            yc = cosine @ (weight * self.values)
            ys = sine @ (weight * self.values)
            out[0, part] = (yc**2 / cc + ys**2 / ss) / self.variance
            out[1, part] = yc / cc - sine_along_cosine * ys / ss
            out[2, part] = ys / ss
        out[0] = out[0].clip(0, 1)
        return out

    def _power_from_sums(
        self, sums: np.ndarray, frequency: np.ndarray, workers: Workers
    ) -> np.ndarray:
        """p by eq. 5, or by `fit_sinusoids` at the frequencies where rounding spoils that."""
        power = np.empty(frequency.size)
        fourier.explained(sums, self.floating, 1 / self.variance, power)
        spoiled = np.flatnonzero(np.isnan(power))
        for part in workers.slices("", spoiled.size, 64):
            power[spoiled[part]] = self.fit_sinusoids(frequency[spoiled[part]])[0]
        return power

    def power(self, grid: np.ndarray, workers: Workers) -> np.ndarray:
        """Return p on an evenly spaced grid of frequencies, which allows fast sums."""
        return self._power_from_sums(trigonometric_sums(self.points, grid, workers), grid, workers)

    def power_at(self, frequency: np.ndarray) -> np.ndarray:
        """Return p at a few frequencies of any spacing, by direct sums."""
        sums = np.empty((6, frequency.size))
        fourier.sums_at(self.points, frequency, sums)
        return self._power_from_sums(sums, frequency, ALONE)
