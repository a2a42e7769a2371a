"""The share of a series's variance that a sinusoid explains: Zechmeister & Kuerster 2009, eq. 5."""

import numpy as np

from planetpack_py.analysis.periods.fourier import trigonometric_sums
from planetpack_py.execution.workers import ALONE, Workers
from planetpack_py.kernels.jit.arrays import padded
from planetpack_py.kernels.orbits.kepler import true_anomalies
from planetpack_py.kernels.periods import fourier

_NO_COLUMN = 1e-7  # a wave this small is rounding, as the sine is at the Nyquist frequency


class WeightedSeries:
    """Centred times, weights that sum to one, and values of zero mean."""

    def __init__(
        self, time: np.ndarray, values: np.ndarray, error: np.ndarray, floating: bool = True
    ) -> None:
        self.centre, self.floating = float(time.min() + time.max()) / 2, floating
        weight = error**-2.0 if floating else np.ones(time.size)
        self.time, self.weight = time - self.centre, weight / weight.sum()
        self.values = values - self.weight @ values
        self.variance = float(self.weight @ self.values**2)
        self.chi2 = self.variance * float(weight.sum())
        self.points = padded(np.stack((self.time, self.weight, self.weight * self.values)))

    def exact(self, frequency: np.ndarray) -> np.ndarray:
        """(3, frequencies): p and the cosine and sine amplitudes, by Gram-Schmidt."""
        out, weight = np.empty((3, frequency.size)), self.weight
        time, chunk = padded(self.time), max(1, 20_000 // weight.size)
        for start in range(0, frequency.size, chunk):
            part = slice(start, start + chunk)
            turns = np.outer(frequency[part] / 2, time).ravel()
            half = np.empty((2, turns.size))
            true_anomalies(turns, 1.0, 0.0, 0.0, *half)
            c, s = half.reshape(2, -1, time.size)[..., : weight.size]
            # cos - 1 keeps its digits near zero frequency, and a floating mean absorbs the one.
            c, s = (not self.floating) - 2 * s * s, 2 * s * c
            if self.floating:
                c, s = c - (c @ weight)[:, None], s - (s @ weight)[:, None]
            floor = (_NO_COLUMN * np.minimum(1, frequency[part] * np.abs(time).max()) ** 2) ** 2
            cc = (c * c) @ weight
            cc[cc <= floor] = np.inf
            shear = (c * s) @ weight / cc
            s -= shear[:, None] * c
            ss = (s * s) @ weight
            ss[ss <= floor] = np.inf
            yc, ys = c @ (weight * self.values), s @ (weight * self.values)
            out[:, part] = (
                (yc**2 / cc + ys**2 / ss) / self.variance,
                yc / cc - shear * ys / ss,
                ys / ss,
            )
        out[0] = out[0].clip(0, 1)
        return out

    def _explained(self, sums: np.ndarray, frequency: np.ndarray, workers: Workers) -> np.ndarray:
        power = np.empty(frequency.size)
        fourier.explained(sums, self.floating, 1 / self.variance, power)
        doubtful = np.flatnonzero(np.isnan(power))
        for part in workers.slices("", doubtful.size, 64):
            power[doubtful[part]] = self.exact(frequency[doubtful[part]])[0]
        return power

    def power(self, grid: np.ndarray, workers: Workers) -> np.ndarray:
        """p of eq. 5, on an even grid."""
        return self._explained(trigonometric_sums(self.points, grid, workers), grid, workers)

    def power_at(self, frequency: np.ndarray) -> np.ndarray:
        """The same at a few frequencies."""
        sums = np.empty((6, frequency.size))
        fourier.sums_at(self.points, frequency, sums)
        return self._explained(sums, frequency, ALONE)
