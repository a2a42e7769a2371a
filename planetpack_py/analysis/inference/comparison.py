"""Which of two models the data prefer: Baluev 2013, section 9."""

import math
from dataclasses import dataclass
from itertools import permutations

from planetpack_py.analysis.fitting.calibration import (
    FOR_PROFILES,
    few_points,
    marginal_peak,
    rough_orbits,
)
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.local_maximum import maximise
from planetpack_py.analysis.fitting.statistics import log10_chi2_tail
from planetpack_py.analysis.inference.nesting import Nesting, nesting
from planetpack_py.analysis.periods.band import EMAX, Band
from planetpack_py.analysis.periods.false_alarm import FalseAlarm
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.workers import ALONE
from planetpack_py.kernels.fitting.problem import with_gamma
from planetpack_py.kernels.rounding import TINY
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.kinds import Role

_SAME_MODEL = 1e-7  # terms of ln L~ that differ by less are two runs to one maximum
_WORSE = 0.05  # in Z~: what a larger model can lose to the change in gamma alone


@dataclass(frozen=True)
class Comparison:
    test: str
    statistic: float
    dof: int | None
    log10_p: float
    null: int  # 0 or 1: the simpler model, or if neither is, the one that fits worse
    nesting: Nesting | None
    searched: Band | None  # if the p-value is a periodogram's FAP
    caveats: tuple[str, ...]

    @property
    def p_value(self) -> float:
        return 10**self.log10_p

    def preferred(self, alpha: float) -> int:
        """The simpler model unless the larger is significantly better; else the better fit."""
        return self.null if self.nesting and self.p_value >= alpha else 1 - self.null


def vuong(one: Fit, other: Fit) -> float:
    """Positive where the first is the better."""
    gain = one.point_logliks[one.data.point_order()] - other.point_logliks[other.data.point_order()]
    return (
        float(math.sqrt(gain.size) * gain.mean() / gain.std()) if gain.std() > _SAME_MODEL else 0.0
    )


def criteria(fit: Fit) -> tuple[float, float]:
    """AIC and BIC. They penalise the parameters themselves, so they take the plain likelihood."""
    plain = fit.noise.log_likelihood(fit.residuals)
    size = fit.layout.free.size
    return 2 * size - 2 * plain, size * math.log(fit.data.count) - 2 * plain


def _searched_band(large: Fit, extra: Nesting, band: Band) -> Band:
    """The search must have covered the planet that it found."""
    found = [1 / large.model.orbit(x).period for x in extra.searched or extra.eccentric]
    ends = [*found, band.low, band.high] if extra.searched else found[:1]
    reach = [large.model.orbit(x).eccentricity for x in extra.eccentric]
    if any(kinds.ECCENTRICITY not in large.model.fixed_of(x) for x in extra.eccentric):
        reach.append(band.emax or 0.0)
    return Band(min(ends), max(ends), band.span, max(reach, default=None))


def _search_caveats(band: Band, extra: Nesting) -> list[str]:
    what = (
        f"periods from {1 / band.high:.4g} to {1 / band.low:.4g} d"
        if band.width
        else "a fixed period"
    )
    if band.emax:
        what += f" and e up to {band.emax:.3g}; pmin=, pmax= and emax= set that"
    found = [
        "chi-squared is wrong for a planet that was searched for, so this is the "
        f"periodogram's FAP, for {what}"
    ]
    if not extra.one_planet:
        found.append(
            "the models differ by more than one planet's parameters, so that FAP is too low, "
            "and may be owed to the rest; compare one step at a time"
        )
    return found


def _ratio_test(small: Fit, large: Fit, null: int, extra: Nesting, band: Band) -> Comparison:
    dof, z = large.layout.free.size - small.layout.free.size, large.loss(small.loglik, small.dof)
    if extra.searched:
        # A periodogram does not count the frequency, whose search its FAP allows for instead.
        problem = with_gamma(large.layout.problem, 1 - (large.dof - 1) / large.data.count)
        z = small.gain(maximise(large.layout, ALONE, problem, large.theta).loglik, large.dof - 1)
    caveats, searched, log10_p = [], None, log10_chi2_tail(z, dof)
    if extra.searched or extra.eccentric:
        searched = _searched_band(large, extra, band)
        log10_p = float(FalseAlarm.of(small, searched).log10(z))
        caveats += _search_caveats(searched, extra) + few_points(small, dof)
        caveats += marginal_peak(small, log10_p, searched.width * searched.span)
        if any(large.model.holds(x, Role.PHASE) for x in extra.searched):
            caveats.append(
                "that FAP also allows for any phase, which is fixed here, so it is too high"
            )
    elif any(kinds.ECCENTRICITY not in large.model.fixed_of(x) for x in extra.timed):
        caveats.append(
            "e and omega are undefined without the planet, so chi-squared is only a guide; "
            "fix e, or use 'montecarlo compare'"
        )
    if (
        not (searched or extra.timed)
        and small.dof < large.dof
        and small.model.fixed != large.model.fixed
    ):
        caveats += rough_orbits(
            large, FOR_PROFILES, "p is only approximate; use 'montecarlo compare'"
        )
    if extra.processes:
        caveats.append(
            f"{' and '.join(extra.processes)} against none is not a chi-squared test, "
            "since its time scales are undefined without the process; "
            "the p-value is only a guide, so use 'montecarlo compare'"
        )
    elif searched and small.noise.correlated:
        caveats.append("under correlated noise the FAP is approximate; use 'montecarlo compare'")
    if z < -_WORSE:
        caveats.append(
            "the larger model fits worse, so it is at a local maximum; "
            "refit it from the smaller one"
        )
    return Comparison("ratio", z, int(dof), log10_p, null, extra, searched, tuple(caveats))


def compare(first: Fit, second: Fit, band: Band | None = None) -> Comparison:
    """The band is that in which an extra planet was searched for."""
    if not first.data.same_points(second.data):
        if first.data.velocities.same_points(second.data.velocities):
            raise PlanetPackError(
                "the two models explain different indicators, so their likelihoods cannot be "
                "compared; give 'gp' the same indicators= in both"
            )
        raise PlanetPackError(
            "the two models are of different data; 'restore' one, 'fit' and 'keep' it again"
        )
    for (null, small), (_, large) in permutations(enumerate((first, second))):
        if extra := nesting(small, large):
            whole = Band(0.5 / max(first.data.span, 1), 1.0, first.data.span, EMAX)
            return _ratio_test(small, large, null, extra, band or whole)
    statistic = vuong(first, second)
    log10_p = math.log10(max(math.erfc(abs(statistic) / math.sqrt(2)), TINY))
    correlated = first.noise.correlated or second.noise.correlated
    caveats = ("under correlated noise Vuong's test is approximate",) if correlated else ()
    return Comparison("vuong", statistic, None, log10_p, int(statistic > 0), None, None, caveats)
