"""False-alarm probabilities: Baluev 2013, section 4, and 2015, section 4."""

import functools
import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.periods.band import Band

_FIRST_ORDER = -30  # a ln probability below which 1 - exp(-x) and -ln(1 - x) are x


def effective_span(time: np.ndarray, weight: np.ndarray) -> float:
    centred = time - np.average(time, weights=weight)
    return math.sqrt(4 * math.pi * np.average(centred**2, weights=weight))


@functools.cache
def harmonic_factor(n: int) -> float:
    """alpha_n of Baluev 2013, eq. 12. The sum alternates, so it is taken in exact fractions."""
    terms = (
        Fraction((-1) ** (n - k) * k ** (2 * n + 1), math.factorial(n + k) * math.factorial(n - k))
        for k in range(1, n + 1)
    )
    return float(2**n * sum(terms) / math.prod(range(1, 2 * n, 2)))


def keplerian_factors(emax: float) -> tuple[float, float, float, float]:
    """X_f, X, Y_f and Y: Baluev 2015, eq. 24."""
    x = emax / math.sqrt(1 - emax**2)
    return (
        0.5 * x**2 + 0.1042 * x**3 - 0.0914 * x**2.44,
        0.5 * x**2 + 0.0350 * x**6 + 0.3334 * x**3.86 + 0.0774 * x**5.03,
        x + 0.5033 * x**3 + 0.2585 * x**2.44,
        x + 0.3125 * x**6 + 2.3725 * x**3.05 + 0.9868 * x**4.86,
    )


def log10_any(log_expected: np.ndarray) -> np.ndarray:
    """log10(1 - exp(-M)) from ln M, without underflow."""
    chance = -np.expm1(-np.exp(np.clip(log_expected, _FIRST_ORDER, 10)))
    return np.where(log_expected < _FIRST_ORDER, log_expected, np.log(chance)) / math.log(10)


def log_rate(log_chance: np.ndarray) -> np.ndarray:
    """ln M from ln(1 - exp(-M)): the inverse of `log10_any`, in natural logarithms."""
    chance = np.exp(np.clip(log_chance, _FIRST_ORDER, 0))
    with np.errstate(divide="ignore"):
        return np.where(log_chance < _FIRST_ORDER, log_chance, np.log(-np.log1p(-chance)))


def log10_independent(log_single: np.ndarray, band: Band) -> np.ndarray:
    """The FAP of T x width independent frequencies: Zechmeister & Kuerster 2009, eq. 24."""
    return log10_any(log_rate(log_single) + math.log(max(1, band.width * band.span)))


@functools.lru_cache(maxsize=64)
def _crest(terms: tuple[tuple[float, float], ...]) -> float:
    z = np.linspace(0.01, max(power for _, power in terms) + 0.01, 500)
    return float(z[np.argmax(sum(factor * z**power for factor, power in terms) * np.exp(-z))])


def _log10_rice(z: np.ndarray, *terms: tuple[float, float]) -> np.ndarray:
    """The FAP for M = exp(-z) sum(factor z^power), held at its maximum below where M peaks."""
    z = np.maximum(z, _crest(terms))
    return log10_any(np.log(sum(factor * z**power for factor, power in terms)) - z)


@dataclass(frozen=True)
class FalseAlarm:
    """The chance that noise gives a periodogram maximum this high. W = 0 is a fixed frequency."""

    bandwidth: float  # W
    harmonics: int = 1
    emax: float = 0.0
    effective_span: float = math.nan

    @classmethod
    def of(cls, fit: Fit, band: Band, harmonics: int = 1) -> "FalseAlarm":
        """W comes from the base fit's weights: Baluev 2013, eq. 12."""
        seen = fit.data.velocities
        span = effective_span(seen.time, fit.noise.weight[: seen.count])
        return cls(band.width * span, harmonics, band.emax or 0.0, span)

    def log10(self, power: np.ndarray | float) -> np.ndarray:
        z, n = np.maximum(np.asarray(power, float), 0), self.harmonics
        # No search can do worse than one frequency, where 2 z is chi^2 with 2 n degrees of freedom.
        found = (np.log(sum(z**k / math.factorial(k) for k in range(n))) - z) / math.log(10)
        if self.bandwidth:
            found = np.maximum(
                found, _log10_rice(z, (self.bandwidth * harmonic_factor(n), n - 0.5))
            )
        if self.emax:
            x_fixed, x, y_fixed, y = keplerian_factors(self.emax)
            root_pi = math.sqrt(math.pi)
            found = np.maximum(found, _log10_rice(z, (2 * x_fixed, 1), (root_pi * y_fixed, 0.5)))
            if self.bandwidth:
                terms = (2 * x * self.bandwidth, 1.5), (root_pi * y * self.bandwidth, 1)
                found = np.maximum(found, _log10_rice(z, *terms))
        return np.minimum(found, 0.0)

    def level(self, fap: float) -> float:
        """The power that has this false-alarm probability."""
        z = np.linspace(0, 150, 3001)
        return float(np.interp(-math.log10(fap), -self.log10(z), z))
