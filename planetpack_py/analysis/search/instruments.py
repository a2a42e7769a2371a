"""Instruments that cannot be taken at their word: wrong error bars, or a contradicted signal."""

import math
from typing import NamedTuple

import numpy as np

from planetpack_py.analysis.fitting.prediction import keplerian_velocity
from planetpack_py.analysis.search.evidence import Solution
from planetpack_py.analysis.search.series import Series
from planetpack_py.model.model import Orbit

_OVERSTATED = 3.0  # error bars this many times too large are worth a warning
_LOUDER = 2.5  # times another instrument's noise, and its own error bars
_USUAL_NOISE = 5.0  # m/s: instruments that are all louder than this may cancel each other's signal
_FEWEST_BINS = 8  # with fewer, an instrument can neither show an orbit nor deny it
_SIGNIFICANT = 5.0  # standard deviations
_DISAGREES = 0.6  # of the amplitude: a smaller difference is not a contradiction
_DRIFT = 10.0  # m/s r.m.s.: the most that a drift can add to an orbit that is seen four times
_KILOMETRES = 1e-3


class Contradiction(NamedTuple):
    """An instrument that does not show a signal as the others do."""

    dataset: str
    period: float  # of the signal, in days
    ratio: float  # its amplitude in this instrument, over that in the others
    error: float  # of that ratio

    def _is_near(self, ratio: float) -> bool:
        near = abs(self.ratio - ratio) < max(0.3 * abs(ratio), 3 * self.error)
        return near and abs(self.ratio) > 3 * self.error

    @property
    def in_kilometres(self) -> bool:
        """Whether it shows the signal a thousand times smaller, as if it were in km/s."""
        return self._is_near(_KILOMETRES)

    @property
    def reversed(self) -> bool:
        """Whether it shows the signal with the opposite sign."""
        return self._is_near(-1.0)


def overstated_errors(solution: Solution) -> dict[str, float]:
    """By instrument, the factor by which its error bars exceed all its noise, if that is large."""
    covariance = solution.marginal.covariance
    series = covariance.model.series
    ratio = np.sqrt(series.variance / (covariance.jitter + covariance.quoted))
    factors = (float(np.median(ratio[own])) for own in series.members)
    return {
        x: factor for x, factor in zip(series.names, factors, strict=True) if factor > _OVERSTATED
    }


def loudest_instrument(solution: Solution) -> str | None:
    """One whose unexplained scatter is far above its error bars and the usual noise, if any.

    It may hold a signal that the others deny, or lack one that they show.
    """
    series = solution.marginal.covariance.model.series
    residuals = solution.marginal.rows[-1]
    scatter = {
        name: (float(residuals[own].std()), error)
        for name, own, error in zip(series.names, series.members, series.median_errors, strict=True)
        if own.sum() >= _FEWEST_BINS
    }
    if len(scatter) < 2:
        return None
    quietest = min(_USUAL_NOISE, *(noise for noise, _ in scatter.values()))
    loud = {
        x: noise for x, (noise, error) in scatter.items() if noise > _LOUDER * max(quietest, error)
    }
    return max(loud, key=loud.__getitem__, default=None)


def _amplitude(
    series: Series, own: np.ndarray, curves: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """One instrument's factors on the curves (k, N), and their errors from its own scatter."""
    weight = series.variance[own] ** -0.5
    design = (
        np.vstack((curves[:, own], np.ones(own.sum()), series.time[own] / series.span)) * weight
    )
    inverse = np.linalg.pinv(design.T)
    factors = inverse @ (series.values[own] * weight)
    left = series.values[own] * weight - factors @ design
    spare = own.sum() - len(design)
    scatter = math.sqrt(left @ left / spare) if spare >= _FEWEST_BINS else math.inf
    return factors[: len(curves)], scatter * np.linalg.norm(inverse[: len(curves)], axis=1)


def contradictions(series: Series, orbits: list[Orbit]) -> list[Contradiction]:
    """The instruments that contradict the one that shows one of these orbits best.

    A difference that is no larger than an instrument's drift is no contradiction.
    """
    if not orbits:
        return []
    curves = np.array([keplerian_velocity(x, series.epoch + series.time) for x in orbits])
    fits = {
        name: (
            *_amplitude(series, own, curves),
            curves[:, own].std(1),
            float(np.ptp(series.time[own])),
        )
        for name, own in zip(series.names, series.members, strict=True)
        if own.sum() >= _FEWEST_BINS
    }
    found: dict[str, Contradiction] = {}
    for k, orbit in enumerate(orbits):
        sizes = {x: (a[k], e[k]) for x, (a, e, _, _) in fits.items()}
        shown = {x: (a, e) for x, (a, e) in sizes.items() if abs(a) > _SIGNIFICANT * e}
        largest = max((abs(a) for a, _ in shown.values()), default=0.0)
        merits = {x: abs(a) / e for x, (a, e) in shown.items() if abs(a) > largest / 2}
        if not merits:
            continue
        reference, reference_error = sizes[max(merits, key=merits.__getitem__)]
        for name, (size, error) in sizes.items():
            least = max(
                _SIGNIFICANT * math.hypot(error, reference_error), _DISAGREES * abs(reference)
            )
            _, _, scatter, span = fits[name]
            drift = _DRIFT * 4 * orbit.period / max(span, 4 * orbit.period)
            if abs(size - reference) > max(least, drift / max(scatter[k], 1e-9)):
                ratio = float(size / reference)
                found.setdefault(
                    name, Contradiction(name, orbit.period, ratio, float(error / abs(reference)))
                )
    return list(found.values()) if len(found) < len(series.names) else []
