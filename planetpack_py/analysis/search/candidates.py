"""Where a search looks, and the orbits that could be its next planet, by their posterior mass.

Periods have a prior that is even in ln P, and eccentricities that of Kipping 2013 (MNRAS 434, L51).
Aliases are equally wide in frequency, so their masses differ by their heights and those priors.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from planetpack_py.analysis.fitting.covariance import Noise
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.periods.band import EMAX, Band
from planetpack_py.analysis.periods.false_alarm import FalseAlarm
from planetpack_py.analysis.periods.keplerian import keplerian_periodogram
from planetpack_py.analysis.periods.keplerian_peaks import screened_peaks
from planetpack_py.analysis.periods.orbit_sums import NodeSums
from planetpack_py.analysis.periods.peaks import (
    aliases,
    distinct_peaks,
    local_maxima,
    sinusoid_orbit,
)
from planetpack_py.analysis.periods.scanner import TABLE_TOLERANCE, Scanner
from planetpack_py.analysis.periods.trial_signal import linearised
from planetpack_py.analysis.search.setting_aside import nights
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.rounding import ALMOST_ONE, TINY
from planetpack_py.model.model import Orbit

_KIPPING_A, _KIPPING_B = 0.867, 3.03
_ROUND = 0.1  # an eccentricity that is about its own error
# Tides round short orbits: the usual e for each day of period, and the most that more of it costs.
_TIDES, _DESPITE_TIDES = 0.06, 3.0
_SHAPE = 1.0  # in Z~: what e and omega gain on average where the orbit is circular
_TIDAL = 10.0  # days: shorter orbits are round enough for a sinusoid to find them
_SHORTEST = 0.3  # days, to which an alias is followed
_BELOW_THE_BAND = 3.0  # in Z~: a period there must win by this, and adds a tenth to the FAP
SEARCH_OVERSAMPLE = 5.0
_BY_MASS, _BY_HEIGHT, _FOLLOWED = 8, 3, 4  # the hills that are refitted, and followed to aliases
_NEARLY, _CUT, _MOST_HILLS = 6.0, 0.2, 80  # more are kept this near the best mass, and share of Z~
_AROUND = np.linspace(-0.6, 0.6, 13)  # a hill, in units of 1/T
_KEPLERIAN_PEAKS = 5
_RANKING = 0.03  # a rise in ln L~ that is added as promised, where refitting the noise is slow
_WITHIN_NIGHTS = 1.5  # days: a shorter orbit shows within a night too
_WORTH_KEPLER = 12  # spare points: with fewer, a needle fits anything


@dataclass(frozen=True)
class Candidate:
    orbit: Orbit
    power: float
    log10_fap: float
    mass: float  # ln, but for a constant

    @property
    def period(self) -> float:
        return self.orbit.period

    @property
    def fap(self) -> float:
        return 10**self.log10_fap


@dataclass(frozen=True)
class Scope:
    band: Band  # with an emax, eccentric orbits are looked for in all of it
    follows_aliases: bool = False  # below the band
    oversample: float = SEARCH_OVERSAMPLE

    @property
    def circular(self) -> Band:
        return replace(self.band, emax=None)

    @property
    def eccentric(self) -> Band | None:
        band = self.band
        if band.emax is None:
            band = replace(band, high=min(band.high, 1 / _TIDAL), emax=EMAX)
        return band if band.width > 0 and band.emax else None

    @property
    def periodograms(self) -> int:
        return 2 if self.eccentric else 1

    def _handicap(self, period: float) -> float:
        return _BELOW_THE_BAND if period * self.band.high < ALMOST_ONE else 0.0

    def allows(self, period: float) -> bool:
        return period * self.band.high >= 1 or (self.follows_aliases and period > _SHORTEST)

    def log_prior(self, orbit: Orbit) -> float:
        """That of e is spread round a circle of omega. A needle is also narrower in phase."""
        e, shape = orbit.eccentricity, 0.0
        if e:
            shape = (_KIPPING_B - 1) * math.log1p(-e) + 1.5 * math.log1p(-e * e) - _SHAPE
            shape += (_KIPPING_A - 2) * math.log(math.hypot(1, e / _ROUND))
            shape -= min((e / (_TIDES * orbit.period)) ** 2 / 2, _DESPITE_TIDES)
        return math.log(min(orbit.period, self.band.span)) + shape - self._handicap(orbit.period)

    def alarm(self, base: Fit, period: float, band: Band) -> FalseAlarm:
        """Half of the false alarms are spread evenly in frequency, and half in ln P.

        So a long period, of which there are few, pays for fewer trials. The total is unchanged.
        """
        alarm = FalseAlarm.of(base, band)
        reach = max(1 / period, band.low) * math.log(band.high / band.low)
        return replace(alarm, bandwidth=alarm.bandwidth * 2 / (1 + band.width / reach))

    def log10_fap(self, base: Fit, orbit: Orbit, power: float) -> float:
        """Of either of the two periodograms, for a peak of the one that has such orbits."""
        band, spare = self.circular, base.layout.residual_dof - 2.0
        if orbit.eccentricity:
            own, spare = self.eccentric or self.band, spare - 2
            if orbit.period * own.high >= 1:
                band = own
            band = replace(band, emax=max(own.emax or EMAX, min(orbit.eccentricity, EMAX)))
        if base.noise.correlated and orbit.period > _WITHIN_NIGHTS:
            # Each night then has one value to fit, and Z~ has allowed for far more.
            seen = base.data.velocities
            count = int(nights(seen.time).max()) + 1
            left = max(spare - (seen.count - count), 0.5)
            power, spare = power * min(left / count * seen.count / max(spare, 1), 1), left
        # The noise's scale is fitted too: Baluev 2008 (MNRAS 385, 1279), as astropy has it.
        x = 2 * max(power, TINY) / max(spare, 1)
        few = (x + math.log(-math.expm1(-x) / x)) / 2 if base.layout.free.size > base.dof else 0.0
        single = self.alarm(base, orbit.period, band).log10(
            power - few - self._handicap(orbit.period)
        )
        return min(float(single) + math.log10(self.periodograms), 0.0)

    def judged(self, base: Fit, orbit: Orbit, power: float) -> Candidate:
        mass = power + self.log_prior(orbit)
        return Candidate(orbit, power, self.log10_fap(base, orbit, power), mass)


def _summits(sums: NodeSums, hills: np.ndarray, span: float, workers: Workers) -> np.ndarray:
    """(4, hills): the frequency of each one's top, with its share of chi^2 and its amplitudes."""
    for width in (1 / span, 0.1 / span):
        around = np.abs(hills[:, None] + width * _AROUND)
        found = sums.sinusoids(around.ravel(), workers).reshape(3, *around.shape)
        best = np.arange(hills.size), found[0].argmax(1)
        hills = around[best]
    return np.vstack((hills, found[:, *best]))


def linear_candidates(
    base: LinearBase, scope: Scope, workers: Workers, also: tuple[float, ...] = ()
) -> list[tuple[Orbit, float]]:
    """Sinusoids and their Z~, with the noise only rescaled. The most probable comes first.

    Daily and yearly aliases are among them, wherever they fall.
    """
    band, sums = scope.band, NodeSums(base)
    grid = band.grid(scope.oversample)
    power = base.power(sums.sinusoids(grid, workers)[0])
    hills = local_maxima(power)
    mass = power[hills] - np.log(grid[hills])
    # The grid cuts a strong peak low.
    equal = np.count_nonzero(mass > mass.max() - _NEARLY - _CUT * power.max())
    massive = hills[np.argsort(-mass, kind="stable")[: np.clip(equal, _BY_MASS, _MOST_HILLS)]]
    chosen = grid[np.union1d(massive, hills[:_BY_HEIGHT])]
    followed = (*grid[hills[:_FOLLOWED]].tolist(), *also)
    beyond = [x for f in followed for x in aliases(f) if band.high < x < 1 / _SHORTEST]
    tops = _summits(sums, np.concatenate((chosen, beyond, also)), band.span, workers)
    # A hill at the band's edge has its top there.
    edge = np.clip(tops[0, : chosen.size], band.low, band.high)
    tops[:, : chosen.size] = np.vstack((edge, sums.sinusoids(edge, workers)))
    found = [
        (sinusoid_orbit(f, cosine, sine, base.centre), float(base.power(share)))
        for f, share, cosine, sine in tops.T.tolist()
        if f >= band.low
    ]
    mass = np.array([power + scope.log_prior(orbit) for orbit, power in found])
    frequency = np.array([1 / orbit.period for orbit, _ in found])
    order = np.argsort(-mass, kind="stable")
    return [found[k] for k in distinct_peaks(frequency, order, band.span, len(found))]


def _sinusoids(fit: Fit, scope: Scope, workers: Workers) -> list[Candidate]:
    """With the whole model refitted."""
    bases = [LinearBase.of(fit)]
    if fit.layout.costly_noise:
        # A process that was fitted without a planet has absorbed part of it.
        spread = fit.correlated_part[: fit.data.velocities.count].var()
        bases.append(LinearBase.of(fit, Noise.white(fit.noise.white_variance + spread)))
    found = (linear_candidates(base, scope, workers) for base in bases)
    leading = (own[: 2 * _BY_MASS // len(bases)] + [max(own, key=lambda x: x[1])] for own in found)
    orbits = [x for own in leading for x, _ in own]
    frequency = np.array([1 / x.period for x in orbits if scope.allows(x.period)])
    frequency = frequency[distinct_peaks(frequency, np.arange(frequency.size), scope.band.span, 99)]
    scanner = Scanner(linearised(fit, workers), 1, workers)
    rows = scanner.rows(frequency, _RANKING if fit.layout.costly_noise else TABLE_TOLERANCE)
    return [
        scope.judged(fit, sinusoid_orbit(f, cosine, sine, fit.model.epoch), power)
        for f, (power, _, cosine, sine) in zip(frequency.tolist(), rows.tolist(), strict=True)
        if math.isfinite(power)
    ]


def eccentric_candidates(fit: Fit, scope: Scope, workers: Workers) -> list[Candidate]:
    band = scope.eccentric
    if not band or fit.layout.residual_dof < _WORTH_KEPLER:
        return []
    if scope.band.emax:
        peaks = keplerian_periodogram(fit, band, workers, peaks=_KEPLERIAN_PEAKS).peaks
        return [scope.judged(fit, x.orbit, x.power) for x in peaks]
    found = screened_peaks(fit, band, scope.log_prior, _KEPLERIAN_PEAKS, workers)
    return [scope.judged(fit, orbit, power) for orbit, power in found]


def candidates(fit: Fit, scope: Scope, workers: Workers) -> list[Candidate]:
    """The most probable first."""
    found = _sinusoids(fit, scope, workers) + eccentric_candidates(fit, scope, workers)
    return sorted(found, key=lambda x: -x.mass)
