"""False-alarm probabilities: Baluev 2013, section 4, and 2015, section 4.

The FAP of a power z is 1 - exp(-M), where M is the number of peaks above z that noise alone is
expected to give, by Rice's method. W is the band's width times the data's effective time span.

Z~ is the log-likelihood ratio, about delta ln L: see analysis.fitting.fit.
"""

import functools
import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.small_samples import sinusoid_bartlett_factor
from planetpack_py.analysis.periods.band import Band

ONE_PERCENT_MARGIN = 5.5  # a sinusoid whose Z~ exceeds ln W by this has a FAP of about 1%
_FIRST_ORDER = -30  # a ln x below which 1 - exp(-x) and -ln(1 - x) are x


def effective_span(time: np.ndarray, weight: np.ndarray) -> float:
    """Return the effective time span in days: sqrt(4 pi times the weighted variance of time)."""
    centred = time - np.average(time, weights=weight)
    return math.sqrt(4 * math.pi * np.average(centred**2, weights=weight))


@functools.cache
def harmonic_factor(n: int) -> float:
    """Return alpha_n of Baluev 2013, eq. 12, the factor in M for a signal of n harmonics.

    The sum alternates, so it is taken in exact fractions.
    """
    terms = (
        Fraction((-1) ** (n - k) * k ** (2 * n + 1), math.factorial(n + k) * math.factorial(n - k))
        for k in range(1, n + 1)
    )
    return float(2**n * sum(terms) / math.prod(range(1, 2 * n, 2)))


def keplerian_factors(emax: float) -> tuple[float, float, float, float]:
    """Return X_f, X, Y_f and Y of Baluev 2015, eq. 24, for eccentricities up to `emax`.

    They are the factors in a Keplerian's M. Those marked f are for a fixed frequency.
    """
    x = emax / math.sqrt(1 - emax**2)
    return (
        0.5 * x**2 + 0.1042 * x**3 - 0.0914 * x**2.44,
        0.5 * x**2 + 0.0350 * x**6 + 0.3334 * x**3.86 + 0.0774 * x**5.03,
        x + 0.5033 * x**3 + 0.2585 * x**2.44,
        x + 0.3125 * x**6 + 2.3725 * x**3.05 + 0.9868 * x**4.86,
    )


def log10_any(log_expected: np.ndarray) -> np.ndarray:
    """Return log10(1 - exp(-M)), the chance of any false peak, from ln M and without underflow."""
    chance = -np.expm1(-np.exp(np.clip(log_expected, _FIRST_ORDER, 10)))
    return np.where(log_expected < _FIRST_ORDER, log_expected, np.log(chance)) / math.log(10)


def log_rate(log_chance: np.ndarray) -> np.ndarray:
    """Return ln M from ln(1 - exp(-M)): the inverse of `log10_any`, in natural logarithms."""
    chance = np.exp(np.clip(log_chance, _FIRST_ORDER, 0))
    with np.errstate(divide="ignore"):
        return np.where(log_chance < _FIRST_ORDER, log_chance, np.log(-np.log1p(-chance)))


def log10_independent(log_single: np.ndarray, band: Band) -> np.ndarray:
    """Return log10 of the FAP of T x width independent frequencies, from ln of that of one.

    This is Zechmeister & Kuerster 2009, eq. 24.
    """
    return log10_any(log_rate(log_single) + math.log(max(1, band.width * band.span)))


@functools.lru_cache(maxsize=64)
def _z_of_largest_rate(terms: tuple[tuple[float, float], ...]) -> float:
    """The z at which M = exp(-z) sum(factor z^exponent) is largest."""
    z = np.linspace(0.01, max(exponent for _, exponent in terms) + 0.01, 500)
    rate = sum(factor * z**exponent for factor, exponent in terms) * np.exp(-z)
    return float(z[np.argmax(rate)])


def log10_rice(z: np.ndarray, *terms: tuple[float, float]) -> np.ndarray:
    """log10 of the FAP for M = exp(-z) sum(factor z^exponent), given (factor, exponent) pairs.

    That form is asymptotic and falls again at small z, so there M is kept at its maximum.
    """
    z = np.maximum(z, _z_of_largest_rate(terms))
    return log10_any(np.log(sum(factor * z**exponent for factor, exponent in terms)) - z)


@dataclass(frozen=True)
class FalseAlarm:
    """The chance that noise alone gives a periodogram a maximum above a given Z~."""

    bandwidth: float  # W; zero for a fixed frequency
    harmonics: int = 1
    emax: float = 0.0  # the highest eccentricity searched; zero for sinusoids
    effective_span: float = math.nan  # days
    bartlett_factor: float = 1.0  # by which uncertain weights inflate Z~

    @classmethod
    def of(cls, fit: Fit, band: Band, harmonics: int = 1) -> "FalseAlarm":
        """Set up the FAP of a search of this band, with W from the base fit's weights."""
        data = fit.data.velocities
        span = effective_span(data.time, fit.noise.weight[: data.count])
        factor = sinusoid_bartlett_factor(fit.layout, fit.noise.weight)
        return cls(band.width * span, harmonics, band.emax or 0.0, span, factor)

    def log10(self, power: np.ndarray | float) -> np.ndarray:
        """Return log10 of the FAP of each Z~: Baluev 2013, eq. 12, or 2015, eqs. 21 and 24.

        A search cannot have a lower FAP than a narrower search that it contains, though the
        asymptotic formulae can. So the result is the largest over all of those.
        """
        z = np.maximum(np.asarray(power, float), 0) / self.bartlett_factor
        n = self.harmonics
        # At one frequency, 2 z is chi^2 with 2 n degrees of freedom.
        log10_fap = (np.log(sum(z**k / math.factorial(k) for k in range(n))) - z) / math.log(10)
        if self.bandwidth:
            sinusoids = log10_rice(z, (self.bandwidth * harmonic_factor(n), n - 0.5))
            log10_fap = np.maximum(log10_fap, sinusoids)
        if self.emax:
            x_fixed, x, y_fixed, y = keplerian_factors(self.emax)
            root_pi = math.sqrt(math.pi)
            fixed_frequency = log10_rice(z, (2 * x_fixed, 1), (root_pi * y_fixed, 0.5))
            log10_fap = np.maximum(log10_fap, fixed_frequency)
            if self.bandwidth:
                terms = (2 * x * self.bandwidth, 1.5), (root_pi * y * self.bandwidth, 1)
                log10_fap = np.maximum(log10_fap, log10_rice(z, *terms))
        return np.minimum(log10_fap, 0.0)

    def level(self, fap: float) -> float:
        """Return the Z~ that has this false-alarm probability, or 150 if it would be higher."""
        z = np.linspace(0, 150, 3001)
        return float(np.interp(-math.log10(fap), -self.log10(z), z))
