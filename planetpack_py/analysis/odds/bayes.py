"""Bayesian odds, posteriors and upper limits for one more planet: Cumming & Dragomir 2010."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from planetpack_py.analysis.fitting.calibration import misweighted
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.fitting.statistics import quantile
from planetpack_py.analysis.odds.bayes_settings import (
    BayesSettings,
    pressed_limits,
    with_defaults,
)
from planetpack_py.analysis.odds.odds import Odds
from planetpack_py.analysis.odds.orbit_integral import Draws, Integral, log_sum
from planetpack_py.analysis.odds.summaries import Mode, Posterior, modes_of
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.false_alarm import log10_independent
from planetpack_py.analysis.periods.hidden_aliases import hidden_aliases
from planetpack_py.analysis.periods.orbit_sums import NodeSums
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.periods.amplitude_integral import LEAST_MISFIT
from planetpack_py.kernels.rounding import TINY
from planetpack_py.model.constraints.masses import minimum_mass

_MODELS = ("trend", "planet", "planet_trend")
_LIMIT_BINS = 30
_TOO_FEW_DRAWS = 1e-3  # a share of the posterior that holds too few for a 99% point


@dataclass(frozen=True)
class Bayes:
    settings: BayesSettings  # with every default filled in
    log10_odds: dict[str, float]  # NaN for the trend's, where the base model has a trend already
    errors: dict[str, float]  # relative
    log10_fap: float
    log10_f_test: float
    draws: Draws  # of the model that settings.posterior names
    modes: list[Mode]
    limits: dict[str, np.ndarray]
    held: list[str]  # what was linearised or held fixed
    caveats: list[str]

    @cached_property
    def posterior(self) -> Posterior:
        return Posterior(self.draws, bool(self.settings.emax))

    def amplitude_limit(self, ecut: float = 1.0) -> float:
        """The 99% upper limit on K for eccentricities up to `ecut`: eq. 46."""
        below, weight = self.draws.eccentricity <= ecut, self.posterior.weight
        if weight[below].sum() < _TOO_FEW_DRAWS:
            return math.nan
        return float(quantile(self.draws.amplitude[below], weight[below], 0.99))

    @property
    def warnings(self) -> list[str]:
        settings = self.settings
        found = [
            f"the {name} odds did not converge: their error is {error:.0%}"
            for name, error in self.errors.items()
            if error > settings.tolerance
        ]
        if settings.analytic:
            found.append(
                "method=analytic approximates the prior on K, "
                "so its odds are good to a factor of about 2"
            )
        return found + pressed_limits(settings, self.draws) + self.caveats


def _f_test(sums: NodeSums, draws: Draws, settings: BayesSettings) -> float:
    """Eqs. 44 and 45, at the best orbit that a climb from the posterior's best points finds."""
    from scipy.special import betainc

    nodes = np.column_stack((draws.frequency, draws.eccentricity, draws.phase))[
        :: max(1, draws.phase.size // 5000)
    ]
    band, random = settings.band, np.random.default_rng(0)
    walls = np.array([[band.low, settings.emin, -np.inf], [band.high, settings.emax, np.inf]])
    for _ in range(12):
        share = sums.share(nodes)
        best = nodes[np.argsort(-share)[:20]]
        steps = best[random.integers(len(best), size=(2, 200))]
        nodes = np.vstack(
            (best, np.clip(best[0] + (steps[0] - steps[1]) * random.random((200, 1)), *walls))
        )
    extra = 4 if settings.emax else 2
    free, left = (
        sums.base.data.count - len(sums.base.basis) - extra,
        max(1 - float(share.max()), LEAST_MISFIT),
    )
    chance = float(betainc(free / 2, extra / 2, left))
    # Beyond the range of a double, the tail of the F distribution is its first term.
    tail = free / 2 * math.log(left) + (math.log1p(free / 2 * (1 - left)) if extra == 4 else 0)
    single = math.log(chance) if chance > TINY else tail
    return float(log10_independent(np.array(single), settings.prior_band))


def _limits(
    integral: Integral,
    band: Band,
    star: float | None,
    random: np.random.Generator,
    workers: Workers,
) -> dict[str, np.ndarray]:
    """The 99% limits given that the period is in each bin, which is integrated on its own."""
    found = []
    for count, (high, low) in enumerate(
        pairwise(np.geomspace(band.high, band.low, _LIMIT_BINS + 1))
    ):
        workers.progress("upper limits", count / _LIMIT_BINS)
        draws = integral.over(band.between(low, high)).converge(0.05, random)
        mass = minimum_mass(draws.amplitude, draws.frequency, draws.eccentricity, star or math.nan)
        limits = (float(quantile(x, draws.weight, 0.99)) for x in (draws.amplitude, mass))
        found.append((1 / math.sqrt(low * high), *limits))
    return dict(
        zip(("period", "K99", "msini99")[: 3 if star else 2], np.array(found).T, strict=False)
    )


def _assumptions(fit: Fit, odds: Odds) -> list[str]:
    what, model = (
        "correlated noise and jitters" if odds.base.noise.correlated else "jitters",
        fit.model,
    )
    if not odds.fitted:
        found = ["the weights are the quoted errors"]
    elif odds.refits:
        found = [f"the {what} are refitted with each model, and only their scale is marginalised"]
    else:
        found = [f"the weights are held at the base fit's {what}"]
    if model.planets:
        found.append(
            f"planet {', '.join(model.planets)} linearised about the fit, and marginalised"
        )
    if model.fixed:
        found.append(f"held fixed: {', '.join(model.fixed)}")
    return found


def _caveats(fit: Fit, odds: Odds, modes: list[Mode]) -> list[str]:
    found = hidden_aliases(
        LinearBase.of(fit), odds.settings.prior_band, [x.peak.period for x in modes]
    )
    if not odds.fitted and misweighted(fit):
        found.append(
            "the quoted errors do not describe the scatter about the base model, "
            "so noise can pass for a planet; use weights=fitted"
        )
    slope = odds.slope(odds.base)
    if slope.is_new and slope.presses:
        found.append(
            "the posterior presses on slope=, so the odds with a trend depend on it; raise it"
        )
    return found


def bayes(fit: Fit, settings: BayesSettings, workers: Workers, modes: int = 5) -> Bayes:
    settings = with_defaults(settings, fit)
    odds = Odds(fit, settings, workers)
    base, held, band, prior = odds.base, _assumptions(fit, odds), settings.band, settings.prior_band
    needed = len(base.basis) + (7 if settings.emax else 5)
    if fit.data.count < needed:
        raise PlanetPackError(
            f"the marginalisation needs {needed} points, and there are {fit.data.count}; "
            "load more, or simplify the model"
        )
    solved, logs = {"planet": odds.planet(base.noise, False)}, dict.fromkeys(_MODELS, math.nan)
    if odds.slope(base).is_new:
        logs["trend"], noise = odds.trend()
        solved["planet_trend"] = odds.planet(noise, True)
    else:
        held.append("the base model has a trend already, so there are no odds for adding one")
    zoom = math.log(math.log(band.high / band.low) / math.log(prior.high / prior.low))
    logs |= {name: x.log_odds + zoom for name, x in solved.items()}
    for_planet = log_sum(np.array([logs[name] for name in solved]))
    without = log_sum(np.array([0.0, np.nan_to_num(logs["trend"], nan=-np.inf)]))
    name = settings.posterior if settings.posterior in solved else max(solved, key=logs.__getitem__)
    integral, draws = solved[name].integral, solved[name].draws
    listed = modes_of(draws, logs[name], base.centre, fit.data.span, modes)
    return Bayes(
        replace(settings, posterior=name),
        {model: x / math.log(10) for model, x in logs.items()},
        {model: x.draws.error for model, x in solved.items()},
        -float(np.logaddexp(0, for_planet - without)) / math.log(10),  # eqs. 9 and 13
        _f_test(integral.sums, draws, settings),
        draws,
        listed,
        _limits(integral, band, fit.model.star_mass, odds.random, workers)
        if settings.limits
        else {},
        held,
        _caveats(fit, odds, listed),
    )
