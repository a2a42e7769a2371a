"""False-alarm probabilities of the periodograms of along-scan positions, by Rice's method.

A trial orbit has d linear amplitudes: four in the positions, and two more in any velocities. Under
noise alone, twice its power z is chi^2 with d degrees of freedom. The orbits that are searched form
a manifold, on which distance is the change of the normalised signal. With L_j for its size in j
dimensions, the expected number of peaks above z is, to leading order in each,

    M = exp(-z) / Gamma(d / 2) * sum over j of L_j pi^(-j / 2) z^((d + j) / 2 - 1)

A boundary counts for half of its size. For circular orbits only L_1 = sqrt(pi) W is left, and with
d = 2 this is Baluev 2013, eq. 12. For eccentric ones the sizes are integrals over the frequency,
phase and eccentricity, which are taken with the data's own times, angles and weights.
"""

import math
from dataclasses import dataclass

import numpy as np

from planetpack_py.analysis.periods.astrometric_series import AMPLITUDES, JointSeries
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.false_alarm import FalseAlarm, effective_span, log10_rice
from planetpack_py.kernels.jit.arrays import padded
from planetpack_py.kernels.orbits.kepler import true_anomalies
from planetpack_py.kernels.periods.astrometric_power import Series
from planetpack_py.model.data.datasets import ASTROMETRY

_NODES = 96  # orbits in the integral over the volume, and again in that over the boundary
_DIRECTIONS = 8  # of the amplitudes, at each of those orbits
_IRRATIONALS = (0.7548776662466927, 0.5698402909980532)  # steps that fill a square evenly
_RIDGE = 1e-12  # of the templates' squared lengths, as in the periodogram itself


def _templates(series: Series, orbits: np.ndarray, of_positions: bool) -> np.ndarray:
    """(orbits, 4, 2, N) the two templates, and their derivatives by the orbits' three columns.

    Those are the frequency in cycles a day, the phase in turns, and the eccentricity.
    """
    time = padded(series.time)
    anomalies = np.empty((len(orbits), 2, time.size))
    for (frequency, phase, e), out in zip(orbits.tolist(), anomalies, strict=True):
        true_anomalies(time, frequency, phase, e, *out)
    cosine, sine = anomalies[..., : series.time.size].transpose(1, 0, 2)
    e = orbits[:, 2:]
    squared_eta = 1 - e * e
    closeness = 1 + e * cosine
    if of_positions:
        values = np.array([cosine, sine]) * squared_eta / closeness
        by_mean_anomaly = np.array([-sine, cosine + e]) / np.sqrt(squared_eta)
        by_e = np.array([-1 - sine * sine / closeness, sine * cosine / closeness])
    else:
        values = np.array([cosine + e, sine])
        by_true_anomaly = np.array([-sine, cosine])
        by_mean_anomaly = by_true_anomaly * closeness**2 / squared_eta**1.5
        by_e = by_true_anomaly * sine * (1 + closeness) / squared_eta
        by_e[0] += 1
    by_phase = 2 * np.pi * by_mean_anomaly
    return np.array([values, by_phase * series.time, by_phase, by_e]).transpose(2, 0, 1, 3)


def _gram(series: Series, functions: np.ndarray, projections: int) -> np.ndarray:
    """(orbits, k p, k p) the products of functions (orbits, k, N), each along p projections."""
    orbits, count, _ = functions.shape
    gram = np.empty((orbits, count, projections, count, projections))
    for a in range(projections):
        for b in range(projections):
            gram[:, :, a, :, b] = (functions * series.weights[:, a + b]) @ functions.mT
    absorbed = series.vectors[1:, :, :projections].transpose(1, 2, 0)
    overlaps = functions @ absorbed.reshape(len(absorbed), -1)
    overlaps = overlaps.reshape(orbits, count * projections, -1)
    return gram.reshape(orbits, count * projections, -1) - overlaps @ overlaps.mT


def _metric(joint: JointSeries, orbits: np.ndarray) -> np.ndarray:
    """(orbits, directions, 3, 3) the squared distances, for random directions of the amplitudes."""
    count = len(orbits)
    sizes = [AMPLITUDES[kind] for kind in joint.by_kind]
    units = np.random.default_rng(0).standard_normal((count, sum(sizes), _DIRECTIONS))
    units /= np.linalg.norm(units, axis=1, keepdims=True)
    metric = np.zeros((count, _DIRECTIONS, 3, 3))
    parts = zip(joint.by_kind.items(), sizes, np.split(units, sizes[:1], axis=1), strict=False)
    for (kind, series), size, unit in parts:
        functions = _templates(series, orbits, kind == ASTROMETRY).reshape(count, 8, -1)
        gram = _gram(series, functions, size // 2)
        ridge = _RIDGE * (series.weights[:, 0] + series.weights[:, 2]).sum()
        squares, axes = np.linalg.eigh(gram[:, :size, :size])
        root = axes / np.sqrt(squares.clip(0) + ridge)[:, None]
        # What the templates themselves can follow of a change is no distance.
        followed = gram[:, size:, :size] @ root
        rest = (gram[:, size:, size:] - followed @ followed.mT).reshape(count, 3, size, 3, size)
        amplitudes = root @ unit
        halfway = (rest @ amplitudes[:, None, None]).transpose(0, 4, 1, 3, 2)
        metric += (halfway * amplitudes.mT[:, :, None, None]).sum(-1)
    return metric


def _mean_size(metric: np.ndarray, axes: list[int], weight: np.ndarray) -> float:
    """The mean over the orbits of the metric's element of length, area or volume on these axes."""
    element = np.sqrt(np.linalg.det(metric[..., axes, :][..., axes]).clip(0)).mean(1)
    return float(element @ weight) / weight.size


def _eccentric_sizes(joint: JointSeries, band: Band) -> tuple[float, float, float]:
    """What the eccentric orbits add to L_1, L_2 and L_3."""
    assert band.emax
    steps = np.arange(_NODES) + 0.5
    frequency = band.low + band.width * (steps * _IRRATIONALS[0] % 1)
    phase = steps * _IRRATIONALS[1] % 1
    # The nodes are even in artanh(e), which crowds them where the signal changes fastest.
    reach = math.atanh(band.emax)
    e = np.tanh(reach * steps / _NODES)
    inside = _metric(joint, np.column_stack((frequency, phase, e)))
    on_edge = _metric(joint, np.column_stack((frequency, phase, np.full(_NODES, band.emax))))
    by_e = reach * (1 - e * e)
    ones = np.ones(_NODES)
    return (
        _mean_size(on_edge, [1], ones) / 2,
        _mean_size(inside, [1, 2], by_e) + band.width * _mean_size(on_edge, [0, 1], ones) / 2,
        band.width * _mean_size(inside, [0, 1, 2], by_e),
    )


def _effective_span(joint: JointSeries) -> float:
    """The kinds' effective spans in days, as a mean square weighted by their amplitudes."""
    squares = [
        effective_span(series.time, series.weights[:, 0] + series.weights[:, 2]) ** 2
        for series in joint.by_kind.values()
    ]
    return math.sqrt(np.average(squares, weights=[AMPLITUDES[kind] for kind in joint.by_kind]))


@dataclass(frozen=True)
class AstrometricFalseAlarm(FalseAlarm):
    """The chance that noise alone gives a periodogram of positions a peak above a given power."""

    amplitudes: int = 4  # d
    sizes: tuple[float, ...] = ()  # L_1, L_2 and L_3, as far as there are any

    @classmethod
    def of_series(cls, joint: JointSeries, band: Band) -> "AstrometricFalseAlarm":
        """Set up the FAP of a search of this band."""
        span = _effective_span(joint)
        line, *rest = _eccentric_sizes(joint, band) if band.emax else (0.0,)
        return cls(
            bandwidth=band.width * span,
            emax=band.emax or 0.0,
            effective_span=span,
            amplitudes=sum(AMPLITUDES[kind] for kind in joint.by_kind),
            sizes=(line + math.sqrt(math.pi) * band.width * span, *rest),
        )

    def log10(self, power: np.ndarray | float) -> np.ndarray:
        """Return log10 of the FAP of each power. It is never below that of a single orbit."""
        z = np.maximum(np.asarray(power, float), 0)
        half = self.amplitudes // 2
        one_orbit = [(1 / math.factorial(k), k) for k in range(half)]
        log10_fap = (np.log(sum(factor * z**k for factor, k in one_orbit)) - z) / math.log(10)
        terms = [
            (size / math.pi ** (j / 2) / math.gamma(half), half + j / 2 - 1)
            for j, size in enumerate(self.sizes, 1)
            if size
        ]
        if terms:
            log10_fap = np.maximum(log10_fap, log10_rice(z, *one_orbit, *terms))
        return np.minimum(log10_fap, 0.0)
