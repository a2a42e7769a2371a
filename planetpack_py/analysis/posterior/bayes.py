"""Bayesian odds, posteriors and upper limits for one more planet: Cumming & Dragomir 2010."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from planetpack_py.analysis.fitting.covariance import Noise
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.linear_model import LinearBase, project_out
from planetpack_py.analysis.fitting.statistics import quantile
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.false_alarm import log10_independent
from planetpack_py.analysis.periods.orbit_sums import NodeSums
from planetpack_py.analysis.posterior.orbit_integral import Draws, Integral, log_sum
from planetpack_py.analysis.posterior.summaries import Mode, Posterior, modes_of
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.periods.amplitude_integral import LEAST_MISFIT, Marginal
from planetpack_py.kernels.rounding import TINY
from planetpack_py.model.masses import minimum_mass

_LIMIT_BINS = 30
_TOO_FEW_DRAWS = 1e-3  # a share of the posterior that holds too few for a 99% point
_SPANNED = 1e-16  # of a slope's squared length: what rounding leaves outside the base model


@dataclass(frozen=True)
class BayesSettings:
    band: Band  # that is integrated; without an emax, orbits are circular
    prior_band: Band  # that the prior is normalised over
    emin: float = 0.0
    kmin: float | None = None
    kmax: float | None = None
    slope: float | None = None
    analytic: bool = False
    scale: float | None = None  # the noise scale k; None to marginalise it
    weights: str = "auto"
    tolerance: float = 0.02
    limits: bool = False
    seed: int = 0
    posterior: str = "auto"  # the model to describe; by default the one with the best odds
    level: float = 0.6827
    ecut: float = 1.0

    @property
    def emax(self) -> float:
        return self.band.emax or 0.0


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
        if self.amplitude_limit() > 0.95 * (settings.kmax or 0):
            found.append(
                "the posterior presses on kmax=, so the limit on K is the prior's; raise it"
            )
        if (
            settings.emax
            and self.posterior.intervals(settings.level)["e"]["low"] > settings.emax - 0.02
        ):
            found.append("the posterior presses on emax=; raise it")
        return found


def _base(fit: Fit, weights: str) -> tuple[LinearBase, list[str]]:
    data, model, held = fit.data, fit.model, []
    if weights == "fitted" or (
        weights == "auto" and (len(data.names) > 1 or fit.noise.correlated or model.planets)
    ):
        noise = fit.noise
        what = "correlated noise and jitters" if noise.correlated else "jitters"
        held.append(f"the weights are held at the base fit's {what}")
    else:
        noise = Noise.white(data.error**2)
        held.append("the weights are the quoted errors")
    if model.planets:
        held.append(f"planet {', '.join(model.planets)} linearised about the fit, and marginalised")
    if model.fixed:
        held.append(f"held fixed: {', '.join(model.fixed)}")
    return LinearBase.of(fit, noise), held


def _filled(settings: BayesSettings, fit: Fit) -> BayesSettings:
    """Section 2.3: K from 1 m/s to twice the velocities' range, and slopes to that range over T."""
    spread = float(np.ptp(fit.residuals))
    if not spread > 0:
        raise PlanetPackError(
            "the residuals are constant, so there is nothing to explain; check the velocity column"
        )
    kmin, kmax = settings.kmin or 1.0, settings.kmax or 2 * spread
    if kmin >= kmax:
        raise PlanetPackError(
            f"the prior from K = {kmin:g} to {kmax:g} m/s is empty; make kmin= less than kmax="
        )
    if settings.emin and settings.emin >= settings.emax:
        raise PlanetPackError("the prior on e is empty; make emin= less than emax=")
    return replace(settings, kmin=kmin, kmax=kmax, slope=settings.slope or spread / fit.data.span)


def _trend_odds(base: LinearBase, slope: np.ndarray, settings: BayesSettings) -> float:
    """Eq. A8, or its form with the noise scale known. NaN if the base model has that trend."""
    whitened = base.noise.whiten(slope)
    own = project_out(base.basis, whitened)
    if own @ own < _SPANNED * (whitened @ whitened):
        return math.nan
    misfit, size = float(base.residuals @ base.residuals), float(own @ own)
    gain, prior = float(own @ base.residuals) ** 2 / size, -math.log(2 * (settings.slope or 0))
    if settings.scale:
        return gain / 2 + 0.5 * math.log(2 * math.pi / size) + prior
    free = base.data.count - len(base.basis)
    gammas = math.lgamma((free - 1) / 2) - math.lgamma(free / 2)
    left = max(misfit - gain, TINY)
    return (
        -(free - 1) / 2 * math.log(left)
        + free / 2 * math.log(misfit)
        + 0.5 * math.log(math.pi / size)
        + gammas
        + prior
    )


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


def bayes(fit: Fit, settings: BayesSettings, workers: Workers, modes: int = 5) -> Bayes:
    settings, (base, held) = _filled(settings, fit), _base(fit, settings.weights)
    assert settings.kmin and settings.kmax
    if settings.scale:
        base = replace(base, noise=base.noise.scaled(settings.scale))
    needed = len(base.basis) + (7 if settings.emax else 5)
    if fit.data.count < needed:
        raise PlanetPackError(
            f"the marginalisation needs {needed} points, and there are {fit.data.count}; "
            "load more, or simplify the model"
        )
    slope = fit.data.time - base.centre
    trend = _trend_odds(base, slope, settings)
    bases = {"planet": (base, 0.0)}
    if math.isnan(trend):
        held.append("the base model has a trend already, so there are no odds for adding one")
    else:
        bases["planet_trend"] = replace(base, directions=np.vstack((base.directions, slope))), trend
    zoom = math.log(
        math.log(settings.band.high / settings.band.low)
        / math.log(settings.prior_band.high / settings.prior_band.low)
    )
    random, odds, errors = (
        np.random.default_rng(settings.seed),
        {"trend": trend, "planet_trend": math.nan},
        {},
    )
    solved = {}
    for name, (linear, shift) in bases.items():
        sums = NodeSums(linear)
        freedom = 0.0 if settings.scale else float(fit.data.count - len(linear.basis))
        marginal = Marginal(sums.misfit, freedom, settings.kmin, settings.kmax)
        integral = Integral(
            sums,
            marginal,
            settings.band,
            settings.emin,
            settings.analytic,
            workers,
        )
        draws = integral.converge(settings.tolerance, random)
        odds[name], errors[name], solved[name] = (
            draws.log_odds + shift + zoom,
            draws.error,
            (integral, draws),
        )
    for_planet = log_sum(np.array([odds[name] for name in solved]))
    without = log_sum(np.array([0.0, np.nan_to_num(trend, nan=-np.inf)]))
    chosen = (
        settings.posterior if settings.posterior in solved else max(solved, key=odds.__getitem__)
    )
    integral, draws = solved[chosen]
    return Bayes(
        replace(settings, posterior=chosen),
        {name: odds[name] / math.log(10) for name in ("trend", "planet", "planet_trend")},
        errors,
        -float(np.logaddexp(0, for_planet - without)) / math.log(10),  # eqs. 9 and 13
        _f_test(integral.sums, draws, settings),
        draws,
        modes_of(draws, odds[chosen], base.centre, fit.data.span, modes),
        _limits(integral, settings.band, fit.model.star_mass, random, workers)
        if settings.limits
        else {},
        held,
    )
