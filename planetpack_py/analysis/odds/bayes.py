"""Bayesian odds, posteriors and upper limits for one more planet: Cumming & Dragomir 2010.

The base model is the current fit. The odds of a model are its evidence over the base model's.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from planetpack_py.analysis.draws import WeightedDraws
from planetpack_py.analysis.fitting.calibration import misweighted
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.odds.bayes_settings import (
    BayesSettings,
    prior_limit_warnings,
    with_defaults,
)
from planetpack_py.analysis.odds.odds import Odds
from planetpack_py.analysis.odds.orbit_integral import OrbitDraws, OrbitIntegral, log_sum
from planetpack_py.analysis.odds.summaries import OrbitMode, OrbitPosterior, orbit_modes
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.false_alarm import log10_independent
from planetpack_py.analysis.periods.hidden_aliases import hidden_alias_warnings
from planetpack_py.analysis.periods.orbit_sums import OrbitSums
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.periods.amplitude_integral import LEAST_MISFIT
from planetpack_py.kernels.rounding import TINY
from planetpack_py.model.constraints.masses import minimum_mass

_EXTENDED_MODELS = ("trend", "planet", "planet_trend")  # named for what they add to the base model
_LIMIT_LEVEL = 0.99  # the probability below an upper limit
_LIMIT_BINS = 30  # of period, even in its logarithm
_LIMIT_TOLERANCE = 0.05  # the relative error wanted in the integral over each of those bins
_TOO_FEW_DRAWS = 1e-3  # a part of the posterior with less probability has too few for a limit


@dataclass(frozen=True)
class Bayes:
    """The odds of adding a trend, a planet or both, and the posterior of that planet."""

    settings: BayesSettings  # with every default filled in
    log10_odds: dict[str, float]  # by model; NaN for a trend where the base model has one already
    errors: dict[str, float]  # the relative errors of the odds of the models with a planet
    log10_fap: float  # of the posterior probability that there is no further planet
    log10_f_test: float  # of the F-test's false-alarm probability, for comparison
    draws: OrbitDraws  # of the model that settings.posterior names
    modes: list[OrbitMode]  # the largest first
    limits: dict[str, np.ndarray]  # upper limits against period; empty unless they were asked for
    assumptions: list[str]  # what was linearised or fixed
    caveats: list[str]  # the warnings that need the fit

    @cached_property
    def posterior(self) -> OrbitPosterior:
        """The marginal distributions of the draws."""
        return OrbitPosterior(self.draws, eccentric=bool(self.settings.emax))

    def amplitude_limit(self, ecut: float = 1.0) -> float:
        """Return the 99% upper limit on K in m/s, for eccentricities up to `ecut`: eq. 46.

        It is NaN if the posterior has almost no probability there.
        """
        allowed = self.draws.eccentricity <= ecut
        if self.draws.weight[allowed].sum() < _TOO_FEW_DRAWS:
            return math.nan
        return self.posterior.marginals["K"].subset(allowed).quantile(_LIMIT_LEVEL)

    @property
    def warnings(self) -> list[str]:
        """Every reason to distrust the odds or the limits."""
        settings = self.settings
        warnings = [
            f"the {name} odds did not converge: their error is {error:.0%}"
            for name, error in self.errors.items()
            if error > settings.tolerance
        ]
        if settings.analytic:
            warnings.append(
                "method=analytic approximates the prior on K, "
                "so its odds are good to a factor of about 2"
            )
        return warnings + prior_limit_warnings(settings, self.draws) + self.caveats


def _largest_explained_share(sums: OrbitSums, draws: OrbitDraws, settings: BayesSettings) -> float:
    """Return the largest share of chi^2 that one orbit removes.

    It is maximised by differential evolution, starting from some 5000 of the posterior's draws.
    """
    stride = max(1, draws.phase.size // 5000)
    trial_orbits = np.column_stack((draws.frequency, draws.eccentricity, draws.phase))[::stride]
    lowest = np.array([settings.band.low, settings.emin, -np.inf])
    highest = np.array([settings.band.high, settings.emax, np.inf])
    random = np.random.default_rng(0)
    for _ in range(12):
        explained = sums.share(trial_orbits)
        best = trial_orbits[np.argsort(-explained)[:20]]
        heads, tails = best[random.integers(len(best), size=(2, 200))]
        trials = best[0] + (heads - tails) * random.random((200, 1))
        trial_orbits = np.vstack((best, np.clip(trials, lowest, highest)))
    return float(explained.max())


def _log10_f_test(sums: OrbitSums, draws: OrbitDraws, settings: BayesSettings) -> float:
    """Return log10 of the best orbit's false-alarm probability by the F-test: eqs. 44 and 45."""
    from scipy.special import betainc

    added = 4 if settings.emax else 2  # parameters, besides the period
    freedom = sums.base.data.count - len(sums.base.basis) - added
    unexplained = max(1 - _largest_explained_share(sums, draws, settings), LEAST_MISFIT)
    p_value = float(betainc(freedom / 2, added / 2, unexplained))
    if p_value > TINY:
        log_p_value = math.log(p_value)
    else:
        # Beyond the range of a double, use the closed form of the F distribution's tail.
        log_p_value = freedom / 2 * math.log(unexplained)
        if added == 4:
            log_p_value += math.log1p(freedom / 2 * (1 - unexplained))
    return float(log10_independent(np.array(log_p_value), settings.prior_band))


def _upper_limits(
    integral: OrbitIntegral,
    band: Band,
    star_mass: float | None,
    random: np.random.Generator,
    workers: Workers,
) -> dict[str, np.ndarray]:
    """Return the 99% upper limits given that the period is in each bin, as a table's columns.

    They are the period in days, K in m/s and, if the star's mass is known, m sin i in Jupiter
    masses. Each bin is integrated on its own, since most have almost none of the whole posterior.
    """
    periods, amplitudes, masses = [], [], []
    edges = np.geomspace(band.high, band.low, _LIMIT_BINS + 1)
    for done, (high, low) in enumerate(pairwise(edges)):
        workers.progress("upper limits", done / _LIMIT_BINS)
        draws = integral.over(band.between(low, high)).converge(_LIMIT_TOLERANCE, random)
        periods.append(1 / math.sqrt(low * high))
        amplitudes.append(WeightedDraws(draws.amplitude, draws.weight).quantile(_LIMIT_LEVEL))
        if star_mass:
            mass = minimum_mass(draws.amplitude, draws.frequency, draws.eccentricity, star_mass)
            masses.append(WeightedDraws(mass, draws.weight).quantile(_LIMIT_LEVEL))
    columns = {"period": np.array(periods), "K99": np.array(amplitudes)}
    if star_mass:
        columns["msini99"] = np.array(masses)
    return columns


def _assumptions(fit: Fit, odds: Odds) -> list[str]:
    """Return the report's lines on how the noise and the base model's parameters are treated."""
    model = fit.model
    noise = "correlated noise and jitters" if odds.base.noise.correlated else "jitters"
    if not odds.uses_fitted_noise:
        lines = ["the weights are the quoted errors"]
    elif odds.refits_noise:
        lines = [f"the {noise} are refitted with each model, and only their scale is marginalised"]
    else:
        lines = [f"the weights are held at the base fit's {noise}"]
    if model.planets:
        lines.append(
            f"planet {', '.join(model.planets)} linearised about the fit, and marginalised"
        )
    if model.fixed:
        lines.append(f"held fixed: {', '.join(model.fixed)}")
    return lines


def _caveats(fit: Fit, odds: Odds, modes: list[OrbitMode]) -> list[str]:
    """Return the warnings about aliases, the quoted errors and the prior on the slope."""
    periods = [mode.peak.period for mode in modes]
    caveats = hidden_alias_warnings(LinearBase.of(fit), odds.settings.prior_band, periods)
    if not odds.uses_fitted_noise and misweighted(fit):
        caveats.append(
            "the quoted errors do not describe the scatter about the base model, "
            "so noise can pass for a planet; use weights=fitted"
        )
    slope = odds.slope_prior(odds.base)
    if slope.is_new and slope.cuts_posterior:
        caveats.append(
            "the posterior presses on slope=, so the odds with a trend depend on it; raise it"
        )
    return caveats


def bayes(fit: Fit, settings: BayesSettings, workers: Workers, most_modes: int = 5) -> Bayes:
    """Compute the odds of adding a trend, a planet or both to a fit, and that planet's posterior.

    The false-alarm probability follows eqs. 9 and 13, with all four models equally likely a priori.
    """
    settings = with_defaults(settings, fit)
    odds = Odds(fit, settings, workers)
    base = odds.base
    assumptions = _assumptions(fit, odds)
    needed = len(base.basis) + (7 if settings.emax else 5)
    if fit.data.count < needed:
        raise PlanetPackError(
            f"the marginalisation needs {needed} points, and there are {fit.data.count}; "
            "load more, or simplify the model"
        )

    log_odds = dict.fromkeys(_EXTENDED_MODELS, math.nan)
    with_planet = {"planet": odds.planet(base.noise, trend=False)}
    if odds.slope_prior(base).is_new:
        log_odds["trend"], noise_with_trend = odds.trend()
        with_planet["planet_trend"] = odds.planet(noise_with_trend, trend=True)
    else:
        assumptions.append(
            "the base model has a trend already, so there are no odds for adding one"
        )
    # The integrals are normalised over the band, which may be only a part of the prior.
    band, prior = settings.band, settings.prior_band
    log_prior_in_band = math.log(math.log(band.high / band.low) / math.log(prior.high / prior.low))
    for name, result in with_planet.items():
        log_odds[name] = result.log_odds + log_prior_in_band
    log_for = log_sum(np.array([log_odds[name] for name in with_planet]))
    log_against = log_sum(np.array([0.0, np.nan_to_num(log_odds["trend"], nan=-np.inf)]))

    described = settings.posterior
    if described not in with_planet:
        described = max(with_planet, key=lambda name: log_odds[name])
    integral = with_planet[described].integral
    draws = with_planet[described].draws
    modes = orbit_modes(draws, log_odds[described], base.centre, fit.data.span, most_modes)
    limits = {}
    if settings.limits:
        limits = _upper_limits(integral, band, fit.model.star_mass, odds.random, workers)
    return Bayes(
        settings=replace(settings, posterior=described),
        log10_odds={name: x / math.log(10) for name, x in log_odds.items()},
        errors={name: x.draws.error for name, x in with_planet.items()},
        log10_fap=-float(np.logaddexp(0, log_for - log_against)) / math.log(10),
        log10_f_test=_log10_f_test(integral.sums, draws, settings),
        draws=draws,
        modes=modes,
        limits=limits,
        assumptions=assumptions,
        caveats=_caveats(fit, odds, modes),
    )
