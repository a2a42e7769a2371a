"""The papers' own grids in plain parallel Numba, with a Newton solve at every node."""

import math

import numba
import numpy as np


@numba.njit
def _linear_fit(
    time: np.ndarray, values: np.ndarray, weight: np.ndarray, f: float, e: float, phase: float
) -> tuple[float, float, float]:
    """The fall in chi^2, the amplitude and the determinant, for points from `centred`."""
    c = s = cc = ss = cs = yc = ys = 0.0
    for i in range(time.size):
        mean = 2 * math.pi * ((f * time[i] + phase) % 1)
        anomaly = mean + 0.85 * e * (1 if mean < math.pi else -1)
        for _ in range(30):
            step = (anomaly - e * math.sin(anomaly) - mean) / (1 - e * math.cos(anomaly))
            anomaly -= step
            if abs(step) < 1e-6:
                break
        radius = 1 - e * math.cos(anomaly)
        x, y = (math.cos(anomaly) - e) / radius, math.sqrt(1 - e * e) * math.sin(anomaly) / radius
        w = weight[i]
        c, s, cc, ss, cs = c + w * x, s + w * y, cc + w * x * x, ss + w * y * y, cs + w * x * y
        yc, ys = yc + w * values[i] * x, ys + w * values[i] * y
    cc, ss, cs = cc - c * c, ss - s * s, cs - c * s
    determinant = max(cc * ss - cs * cs, 1e-20)
    a, b = (yc * ss - ys * cs) / determinant, (ys * cc - yc * cs) / determinant
    return a * yc + b * ys, math.hypot(a, b), determinant


@numba.njit(parallel=True)
def keplerian_grid(
    time: np.ndarray, values: np.ndarray, weight: np.ndarray, frequency: np.ndarray
) -> np.ndarray:
    """Zechmeister & Kuerster 2009, section 5: e by 0.02, and floor(2 pi e / 0.02) + 1 phases."""
    best = np.zeros(frequency.size)
    for k in numba.prange(frequency.size):
        for layer in range(46):
            phases = int(2 * math.pi * layer) + 1
            for j in range(phases):
                best[k] = max(
                    best[k],
                    _linear_fit(time, values, weight, frequency[k], 0.02 * layer, j / phases)[0],
                )
    return best


@numba.njit(parallel=True)
def bayesian_scan(
    time: np.ndarray, values: np.ndarray, weight: np.ndarray, frequency: np.ndarray
) -> np.ndarray:
    """Cumming & Dragomir 2010, section 4.2: 10 eccentricities, 200 phases and 30 amplitudes."""
    amplitudes, total = np.exp(np.linspace(0, math.log(217), 30)), (weight * values**2).sum()
    out = np.zeros((frequency.size, 30))
    for k in numba.prange(frequency.size):
        for layer in range(10):
            for j in range(200):
                gain, best, determinant = _linear_fit(
                    time, values, weight, frequency[k], 0.1 * layer, j / 200
                )
                left = max(total - gain, 1e-9)
                odds, scale = (
                    (left / total) ** (-(time.size - 3) / 2) / math.sqrt(determinant),
                    time.size / (2 * left),
                )
                for m in range(30):
                    # Eq. 38, with a closed form for I0 that costs no more than the paper's routine.
                    z = scale * amplitudes[m] * best
                    out[k, m] += (
                        odds
                        * math.exp(-0.5 * scale * (amplitudes[m] - best) ** 2)
                        / math.sqrt(1 + 6.28 * z)
                    )
    return out


def centred(
    time: np.ndarray, values: np.ndarray, error: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    weight = error**-2 / (error**-2).sum()
    return time - time.mean(), values - weight @ values, weight
