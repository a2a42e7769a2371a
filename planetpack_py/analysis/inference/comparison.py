"""Which of two models the data prefer: Baluev 2013, section 9.

ln L~ is the modified log-likelihood, and Z~ its ratio statistic: see analysis.fitting.fit.
"""

import math
from dataclasses import dataclass

import numpy as np

from planetpack_py.analysis.fitting.calibration import (
    FOR_PROFILES,
    few_points_warnings,
    marginal_peak_warnings,
    rough_orbit_warnings,
)
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.joint_ratio import joint_ratio
from planetpack_py.analysis.fitting.linear_model import orthonormal_rows, project_out
from planetpack_py.analysis.fitting.local_maximum import maximise
from planetpack_py.analysis.fitting.reweighting import is_reweighted
from planetpack_py.analysis.fitting.statistics import chi2_tail, log10_chi2_tail
from planetpack_py.analysis.inference.nesting import Nesting, nesting
from planetpack_py.analysis.periods.band import EMAX, Band
from planetpack_py.analysis.periods.periodogram import false_alarm_of
from planetpack_py.analysis.starting.fuller_activity import checked_faps
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.workers import ALONE
from planetpack_py.kernels.fitting.problem import with_gamma
from planetpack_py.kernels.rounding import TINY
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.kinds import Role

_SAME_MODEL_SCATTER = 1e-7  # terms of ln L~ that differ by less are two runs to one maximum
_LOSS_FROM_GAMMA = 0.05  # in Z~: what a larger model can lose to the change in gamma alone


@dataclass(frozen=True)
class Comparison:
    """The result of a test between two models, which are numbered 0 and 1."""

    test: str  # "ratio" for nested models, and "vuong" for others
    statistic: float  # Z~, or Vuong's statistic
    dof: int | None  # the parameters that the larger model adds; None if they are not nested
    log10_p: float
    null: int  # the simpler model, or if neither is, the one that fits worse
    nesting: Nesting | None  # what the larger model adds
    searched: Band | None  # the band of the search, if the p-value is a periodogram's FAP
    caveats: tuple[str, ...]

    @property
    def p_value(self) -> float:
        """The p-value, which underflows to zero where only `log10_p` can hold it."""
        return 10**self.log10_p

    def preferred(self, alpha: float) -> int:
        """Return the number of the model to prefer at the significance level `alpha`.

        Of nested models that is the simpler, unless the larger is significantly better. Of others
        it is the better fit.
        """
        return self.null if self.nesting and self.p_value >= alpha else 1 - self.null


def vuong(first: Fit, second: Fit) -> float:
    """Return Vuong's statistic for two fits to the same points; positive favours the first.

    It is sqrt(N) mean(l) / std(l), where l is the difference of the fits' terms of ln L~. For
    equally good models that are not nested, it is asymptotically standard normal.
    """
    first_terms = first.point_logliks[first.data.point_order()]
    second_terms = second.point_logliks[second.data.point_order()]
    difference = first_terms - second_terms
    if difference.std() > _SAME_MODEL_SCATTER:
        return float(math.sqrt(difference.size) * difference.mean() / difference.std())
    return 0.0


def information_criteria(fit: Fit) -> tuple[float, float]:
    """Return the information criteria AIC and BIC, counting the noise parameters too.

    They have their own penalty for parameters, so they take the plain likelihood and not L~.
    """
    loglik = fit.plain_loglik
    parameters = fit.layout.free.size
    return 2 * parameters - 2 * loglik, parameters * math.log(fit.data.count) - 2 * loglik


def _searched_band(large: Fit, added: Nesting, band: Band) -> Band:
    """The band that a search covered: the user's, widened to hold the planets that it found.

    If no added planet has a free period, it is the one frequency of the first eccentric planet.
    """
    model = large.model
    if added.searched:
        frequencies = [1 / model.orbit(planet).period for planet in added.searched]
        frequencies += [band.low, band.high]
    else:
        frequencies = [1 / model.orbit(added.eccentric[0]).period]
    eccentricities = [model.orbit(planet).eccentricity for planet in added.eccentric]
    if any(kinds.ECCENTRICITY not in model.fixed_of(planet) for planet in added.eccentric):
        eccentricities.append(band.emax or 0.0)
    return Band(min(frequencies), max(frequencies), band.span, max(eccentricities, default=None))


def _search_caveats(band: Band, added: Nesting) -> list[str]:
    """The caveats that say which search's FAP stands in for the p-value."""
    if band.width:
        scope = f"periods from {1 / band.high:.4g} to {1 / band.low:.4g} d"
    else:
        scope = "a fixed period"
    if band.emax:
        scope += f" and e up to {band.emax:.3g}; pmin=, pmax= and emax= set that"
    caveats = [
        "chi-squared is wrong for a planet that was searched for, so this is the "
        f"periodogram's FAP, for {scope}"
    ]
    if not added.one_planet:
        caveats.append(
            "the models differ by more than one planet's parameters, so that FAP is too low, "
            "and may be owed to the rest; compare one step at a time"
        )
    return caveats


def _ratio_statistic(small: Fit, large: Fit, added: Nesting) -> float:
    """Z~ of the large model over the small one."""
    if large.layout.has_several_gammas:
        return joint_ratio(small, large)
    if not added.searched:
        return large.loss(small.loglik, small.dof)
    # A periodogram does not count the frequency, whose search its FAP allows for instead.
    dof = large.dof - 1
    problem = with_gamma(large.layout.problem, 1 - dof / large.data.count)
    return small.gain(maximise(large.layout, ALONE, problem, large.theta).loglik, dof)


def _bartlett_factor(small: Fit, large: Fit) -> float:
    """The factor by which uncertain weights inflate Z~, if only the curve is extended."""
    added = large.dof - small.dof
    if not 0 < added == large.layout.free.size - small.layout.free.size:
        return 1.0
    shared = np.empty_like(small.jacobian)
    shared[:, large.data.point_order()] = small.jacobian[:, small.data.point_order()]
    basis = large.fitted_weights.basis
    beyond = project_out(orthonormal_rows(large.noise.whiten(shared)), basis)
    directions = np.linalg.eigh(beyond @ beyond.T)[1].T[-added:]
    return large.fitted_weights.bartlett_factor(directions)


def _log10_boundary_tail(z: float, dof: int) -> float:
    """log10 of the p-value when the smaller model is on the bound of one of the `dof` parameters.

    Half of all fits then stay on that bound, so 2 Z~ is an even mixture of chi^2 with `dof` degrees
    of freedom and with one fewer.
    """
    on_bound = float(chi2_tail(z, dof - 1)) if dof > 1 else float(z <= 0)
    return math.log10(max((on_bound + float(chi2_tail(z, dof))) / 2, TINY))


def _student_caveats(first: Fit, second: Fit) -> list[str]:
    """A caveat if either likelihood is a lower bound: Student's t under a Gaussian process."""
    if not any(fit.model.student and fit.noise.correlated for fit in (first, second)):
        return []
    return [
        "under correlated noise Student's likelihood is a lower bound, which handicaps a model "
        "with both; use 'montecarlo compare' or 'evidence'"
    ]


def _ratio_test(small: Fit, large: Fit, null: int, added: Nesting, band: Band) -> Comparison:
    """The likelihood-ratio test, by chi^2, or by a FAP if a planet was searched for."""
    dof = large.layout.free.size - small.layout.free.size
    z = _ratio_statistic(small, large, added)
    caveats = _student_caveats(small, large)
    if added.searched or added.eccentric:
        searched = _searched_band(large, added, band)
        log10_p = float(false_alarm_of(small, searched).log10(z))
        caveats += _search_caveats(searched, added)
        if added.one_planet:
            orbit = large.model.orbit((*added.searched, *added.eccentric)[0])
            (log10_p,), warnings = checked_faps(small, [(orbit, log10_p)], searched, 1, ALONE)
            caveats += warnings
        caveats += few_points_warnings(small, dof)
        caveats += marginal_peak_warnings(small, log10_p, searched.width * searched.span)
        if any(large.model.fixes(planet, Role.PHASE) for planet in added.searched):
            caveats.append(
                "that FAP also allows for any phase, which is fixed here, so it is too high"
            )
    else:
        searched = None
        tail = _log10_boundary_tail if added.tails else log10_chi2_tail
        log10_p = tail(z / _bartlett_factor(small, large), dof)
        if any(kinds.ECCENTRICITY not in large.model.fixed_of(planet) for planet in added.timed):
            caveats.append(
                "e and omega are undefined without the planet, so chi-squared is only a guide; "
                "fix e, or use 'montecarlo compare'"
            )
        frees_curve = small.dof < large.dof and small.model.fixed != large.model.fixed
        if frees_curve and not added.timed:
            caveats += rough_orbit_warnings(
                large, FOR_PROFILES, "p is only approximate; use 'montecarlo compare'"
            )
    if added.processes:
        caveats.append(
            f"{' and '.join(added.processes)} against none is not a chi-squared test, "
            "since its time scales are undefined without the process; "
            "the p-value is only a guide, so use 'montecarlo compare'"
        )
    elif searched and small.noise.correlated:
        caveats.append("under correlated noise the FAP is approximate; use 'montecarlo compare'")
    elif searched and is_reweighted(large):
        caveats.append("under Student's t the FAP is approximate; use 'montecarlo compare'")
    # The highest nu is not quite Gaussian.
    if z < -_LOSS_FROM_GAMMA and not (added.tails and large.has_gaussian_tails and dof == 1):
        caveats.append(
            "the larger model fits worse, so it is at a local maximum; "
            "refit it from the smaller one"
        )
    return Comparison(
        test="ratio",
        statistic=z,
        dof=int(dof),
        log10_p=log10_p,
        null=null,
        nesting=added,
        searched=searched,
        caveats=tuple(caveats),
    )


def _vuong_test(first: Fit, second: Fit) -> Comparison:
    """Vuong's test, with a two-sided p-value."""
    statistic = vuong(first, second)
    caveats = _student_caveats(first, second)
    if first.noise.correlated or second.noise.correlated:
        caveats.append("under correlated noise Vuong's test is approximate")
    return Comparison(
        test="vuong",
        statistic=statistic,
        dof=None,
        log10_p=math.log10(max(math.erfc(abs(statistic) / math.sqrt(2)), TINY)),
        null=int(statistic > 0),
        nesting=None,
        searched=None,
        caveats=tuple(caveats),
    )


def compare(first: Fit, second: Fit, band: Band | None = None) -> Comparison:
    """Test two fits to the same data: by their likelihood ratio if nested, else by Vuong's test.

    `band` is that in which an added planet was searched for. By default it covers the periods from
    one day to twice the time span, and eccentricities up to `EMAX`.
    """
    if not first.data.same_points(second.data):
        if first.data.loaded.same_points(second.data.loaded):
            raise PlanetPackError(
                "the two models explain different indicators, so their likelihoods cannot be "
                "compared; give 'gp' the same indicators= in both"
            )
        raise PlanetPackError(
            "the two models are of different data; 'restore' one, 'fit' and 'keep' it again"
        )
    band = band or Band(0.5 / max(first.data.span, 1), 1.0, first.data.span, EMAX)
    for null, small, large in ((0, first, second), (1, second, first)):
        if added := nesting(small, large):
            return _ratio_test(small, large, null, added, band)
    return _vuong_test(first, second)
