"""The probability of an orbit that the positions show, and the reasons to doubt it.

The odds are Laplace's approximation to the Bayes factor, under the priors of `sample`, for a star
that is as likely as not to have one such companion. The rival periods share them.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planetpack_py.analysis.fitting.by_kind import OneKind
from planetpack_py.analysis.fitting.fit import Fit, local_fit
from planetpack_py.analysis.fitting.linear_model import orthonormal_rows
from planetpack_py.analysis.periods.astrometric_series import AMPLITUDES
from planetpack_py.analysis.periods.keplerian import keplerian_periodogram
from planetpack_py.analysis.periods.peaks import Periodogram
from planetpack_py.analysis.periods.periodogram import false_alarm_of
from planetpack_py.analysis.sampling.default_priors import Defaults
from planetpack_py.analysis.sampling.free_parameters import all_priors, plain_layout
from planetpack_py.analysis.sampling.laplace import Laplace
from planetpack_py.analysis.sampling.space import Space
from planetpack_py.analysis.search.verdicts import Alias, Verdict
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.workers import Workers
from planetpack_py.model.data.datasets import ASTROMETRY
from planetpack_py.model.observables.sky_motion import EAST, NORTH
from planetpack_py.model.parameters import kinds

_CLIMB = 30  # the most steps from the fit to the posterior's maximum
_LISTED = 1e-4  # the probability below which an alias is not listed
_DETERMINED = 0.15  # the most relative error of a period that the data determine
_CLEAR_OF_PARALLAX = 5.0  # a0 over its error, for an orbit of about a year
# A close neighbour on the sky shifts the image by these multiples of the scan angle, and an image
# that is not round by the even ones: Holl et al. 2023, A&A 674, A25.
_ANGLE_HARMONICS = (2, 3, 4, 5)
_AS_GOOD = math.log(1000)  # in power: an explanation that falls short by less is not excluded
_CLAIMED_FAP = 0.01


class Candidate(NamedTuple):
    """An orbit that a periodogram found, before and after it was fitted."""

    base: Fit
    periodogram: Periodogram  # of the base, with this orbit as its highest peak
    fit: Fit
    name: str


def _log_evidence(fit: Fit, defaults: Defaults, workers: Workers) -> float:
    """ln of the posterior's mass about a fit, but for a constant of its linear terms' priors."""
    model = replace(fit.model, priors={})
    space = Space(fit.data, model, all_priors(fit.data, model, defaults))
    laplace = Laplace(space, workers)
    mode = laplace.about(space.plain.theta)
    if mode is None:
        return -math.inf
    return ((laplace.can_climb and laplace.climbed(mode, _CLIMB)) or mode).log_mass


def _log_bayes_factor(candidate: Candidate, workers: Workers) -> float:
    fit = candidate.fit
    defaults = Defaults(plain_layout(fit.data, fit.model))
    return _log_evidence(fit, defaults, workers) - _log_evidence(candidate.base, defaults, workers)


def _scan_error_power(base: Fit) -> float:
    """The power of an error that depends on the scan angle alone, on the scale of an orbit's."""
    part = OneKind(base, ASTROMETRY)
    positions = base.data.of_kinds(ASTROMETRY)
    direction = positions.column(NORTH) + 1j * positions.column(EAST)
    waves = np.zeros((len(_ANGLE_HARMONICS), base.data.count), complex)
    waves[:, part.points] = [direction**order for order in _ANGLE_HARMONICS]
    basis = orthonormal_rows(part.base.unexplained(np.vstack((waves.real, waves.imag))))
    explained = float(((basis @ part.base.residuals) ** 2).sum())
    if not part.noise_is_fitted:
        return explained / 2
    left = max(1 - explained / part.chi_squared, 1e-14)
    return -max(part.spare_points - AMPLITUDES[ASTROMETRY], 0) / 2 * math.log(left)


def _rests_on_one_transit(candidate: Candidate, workers: Workers) -> float | None:
    """The time of the position that gains most from the orbit, if it alone makes it significant."""
    base, fit = candidate.base, candidate.fit
    gains = (base.residuals**2 - fit.residuals**2) * base.noise.weight
    point = int(np.where(base.data.is_of(ASTROMETRY), gains, -np.inf).argmax())
    band = candidate.periodogram.band
    frequency = 1 / candidate.periodogram.peaks[0].period
    near = band.between(max(frequency - 1 / band.span, band.low), frequency + 1 / band.span)
    try:
        data = base.data.keeping(np.arange(base.data.count) != point)
        others = local_fit(data, base.model, workers)
        power = keplerian_periodogram(others, near, workers, peaks=1).peaks[0].power
    except PlanetPackError:  # too few are left
        return float(base.data.time[point])
    # The best point of any orbit has some of its power, so only a loss of most of it counts.
    is_lost = power < candidate.periodogram.peaks[0].power / 2
    is_lost &= bool(false_alarm_of(others, band).log10(power) > math.log10(_CLAIMED_FAP))
    return float(base.data.time[point]) if is_lost else None


def _doubts(candidate: Candidate, workers: Workers) -> list[str]:
    """The reasons to doubt an orbit that its odds know nothing of."""
    peak = candidate.periodogram.peaks[0]
    estimates = candidate.fit.estimates
    period, size = (estimates[x.of(candidate.name)] for x in (kinds.PERIOD, kinds.PHOTOCENTRE))
    doubts = []
    if (
        not period.error < _DETERMINED * period.value
        or period.parameter.name in candidate.fit.bounded
    ):
        doubts.append("the data do not determine its period")
    elif not candidate.fit.converged:
        doubts.append("its fit did not converge")
    is_yearly = any("parallax" in mark for mark in peak.marks)
    if is_yearly and not size.value > _CLEAR_OF_PARALLAX * size.error:
        doubts.append("its period is near a year, so the parallax hides its size")
    if _scan_error_power(candidate.base) > peak.power - _AS_GOOD:
        doubts.append(
            "an error that follows the scan angle fits as well, as from a close neighbour"
        )
    if time := _rests_on_one_transit(candidate, workers):
        doubts.append(f"it rests on the one position at {time:.4f}")
    return doubts


def verdict_on_the_sky(candidate: Candidate, needed: float, workers: Workers) -> Verdict:
    """Judge an orbit, which is secure if it has the probability `needed` and no other doubt."""
    peak, *rivals = candidate.periodogram.peaks
    # A peak's share of a prior that is even in ln P grows as its period.
    log_ratios = [x.power - peak.power + math.log(x.period / peak.period) for x in rivals]
    log_factor = _log_bayes_factor(candidate, workers)
    log_odds = -float(np.logaddexp.reduce([-log_factor, *log_ratios]))
    probability = math.exp(-np.logaddexp(0, -log_odds))
    aliases = [
        Alias(rival.period, share, rival.power - peak.power, math.nan)
        for rival, log_ratio in zip(rivals, log_ratios, strict=True)
        if (share := probability * math.exp(log_ratio)) > _LISTED
    ]
    aliases.sort(key=lambda alias: -alias.probability)
    doubts = _doubts(candidate, workers)
    if probability < needed:
        is_alias = aliases and aliases[0].probability > (1 - probability) / 2
        rival = f"its period may be {aliases[0].period:.6g} d" if is_alias else "it may be noise"
        doubts.insert(0, rival)
    return Verdict(
        orbit=candidate.fit.model.orbit(candidate.name),
        log10_odds=log_odds / math.log(10),
        log10_fap=peak.log10_fap,
        doubts=tuple(doubts),
        aliases=tuple(aliases),
    )
