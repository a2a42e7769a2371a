"""Bayesian odds, posteriors and upper limits for one more planet: Cumming & Dragomir 2010."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from planetpack_py.analysis.fitting.covariance import Noise, project_out
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.periods.band import Band, Peak
from planetpack_py.analysis.periods.false_alarm import log10_any
from planetpack_py.analysis.periods.orbit_sums import NodeSums
from planetpack_py.analysis.periods.screening import LinearBase
from planetpack_py.analysis.posterior.orbit_integral import Draws, Integral, log_sum
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.orbits import quantities
from planetpack_py.kernels.periods.amplitude_integral import Marginal
from planetpack_py.model.model import Orbit

_LIMIT_BINS = 30


@dataclass(frozen=True)
class Settings:
    band: Band  # that is integrated
    prior_band: Band  # that the prior is normalised over
    emin: float = 0.0
    emax: float = 0.9  # zero for circular orbits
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


@dataclass(frozen=True)
class Mode:
    peak: Peak  # its power is log10 of its odds
    share: float


@dataclass(frozen=True)
class Bayes:
    settings: Settings  # with every default filled in
    log10_odds: dict[str, float]  # NaN for the trend's, where the base model has a trend already
    errors: dict[str, float]  # relative
    log10_fap: float
    log10_f_test: float
    draws: Draws  # of the model that settings.posterior names
    modes: list[Mode]
    limits: dict[str, np.ndarray]
    held: list[str]  # what was linearised or held fixed


def quantile(values: np.ndarray, weight: np.ndarray, levels: np.ndarray | float) -> np.ndarray:
    order = np.argsort(values)
    running = np.cumsum(weight[order])
    return np.asarray(
        np.interp(np.asarray(levels) * running[-1], running - weight[order] / 2, values[order])
    )


def minimum_mass(
    amplitude: np.ndarray, frequency: np.ndarray, e: np.ndarray, star: float
) -> np.ndarray:
    """Baluev 2013, eq. 5, in Jupiter masses."""
    reduced = amplitude * np.sqrt(1 - e * e) / quantities.AU_PER_DAY
    return (
        reduced
        * np.cbrt(star**2 / (quantities.GRAVITY * 2 * np.pi * frequency))
        * quantities.JUPITERS_PER_SUN
    )


def _base(fit: Fit, weights: str) -> tuple[LinearBase, list[str]]:
    data, model, held = fit.data, fit.model, []
    if weights == "fitted" or (
        weights == "auto" and (len(data.names) > 1 or model.red or model.planets)
    ):
        noise = fit.noise
        held.append(
            f"the weights are held at the base fit's {'red noise and ' * bool(model.red)}jitters"
        )
    else:
        noise = Noise.white(data.error**2)
        held.append("the weights are the quoted errors")
    if model.planets:
        held.append(f"planet {', '.join(model.planets)} linearised about the fit, and marginalised")
    if model.fixed:
        held.append(f"held fixed: {', '.join(model.fixed)}")
    return LinearBase(data, noise, fit.jacobian, fit.residuals), held


def _filled(settings: Settings, fit: Fit) -> Settings:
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


def _trend_odds(base: LinearBase, slope: np.ndarray, settings: Settings) -> float:
    """Eq. A8, or its form with the noise scale known. NaN if the base model has that trend."""
    whitened = base.noise.whiten(slope)
    own = project_out(base.basis, whitened)
    if own @ own < 1e-16 * (whitened @ whitened):
        return math.nan
    misfit, size = float(base.residuals @ base.residuals), float(own @ own)
    gain, prior = float(own @ base.residuals) ** 2 / size, -math.log(2 * (settings.slope or 0))
    if settings.scale:
        return gain / 2 + 0.5 * math.log(2 * math.pi / size) + prior
    free = base.data.count - len(base.basis)
    gammas = math.lgamma((free - 1) / 2) - math.lgamma(free / 2)
    left = max(misfit - gain, 1e-300)
    return (
        -(free - 1) / 2 * math.log(left)
        + free / 2 * math.log(misfit)
        + 0.5 * math.log(math.pi / size)
        + gammas
        + prior
    )


def _f_test(sums: NodeSums, draws: Draws, settings: Settings) -> float:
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
        max(1 - float(share.max()), 1e-16),
    )
    chance = float(betainc(free / 2, extra / 2, left))
    # Beyond the range of a double, the tail of the F distribution is its first term.
    tail = free / 2 * math.log(left) + (math.log1p(free / 2 * (1 - left)) if extra == 4 else 0)
    rate = math.log(-math.log1p(-min(chance, 1 - 1e-16))) if chance > 1e-300 else tail
    return float(
        log10_any(np.array(rate + math.log(max(1, settings.prior_band.width * band.span))))
    )


def _modes(draws: Draws, log_odds: float, centre: float, span: float, count: int) -> list[Mode]:
    """A mode is a hill of the posterior in frequency, down to its valleys."""
    cell = ((draws.frequency - draws.frequency.min()) * span * 4).astype(int)
    weight = draws.weight
    height = np.convolve(np.bincount(cell, weight), [0.25, 0.5, 0.25])[1:-1]
    rising = np.diff(height, prepend=-1) > 0
    hill = (np.cumsum(rising & ~np.roll(rising, 1) | (np.arange(rising.size) == 0)) - 1)[cell]
    shares, modes = np.bincount(hill, weight), []
    for index in np.argsort(-shares)[:count]:
        if shares[index] > 1e-12:
            inside = np.flatnonzero(hill == index)
            # The draw nearest the mode's medians is an orbit that really fits; the medians need not
            # be.
            columns = np.stack((draws.frequency, draws.eccentricity, draws.amplitude))[:, inside]
            levels = np.array(
                [quantile(x, weight[inside], np.array([0.16, 0.5, 0.84])) for x in columns]
            )
            distance = (
                ((columns - levels[:, 1:2]) / (levels[:, 2:] - levels[:, :1] + 1e-30)) ** 2
            ).sum(0)
            typical = weight[inside] >= 0.3 * quantile(weight[inside], weight[inside], 0.5)
            k = inside[np.argmin(np.where(typical, distance, np.inf))]
            omega, e = float(draws.omega[k]), float(draws.eccentricity[k])
            orbit = Orbit(
                1 / float(draws.frequency[k]),
                float(draws.amplitude[k]),
                e,
                omega * bool(e),
                omega + 360 * float(draws.phase[k]),
                centre,
            )
            modes.append(
                Mode(
                    Peak(orbit, (log_odds + math.log(shares[index])) / math.log(10), math.nan),
                    float(shares[index]),
                )
            )
    return modes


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
        draws = integral.over(Band(low, high, band.span)).converge(0.05, random)
        mass = minimum_mass(draws.amplitude, draws.frequency, draws.eccentricity, star or math.nan)
        limits = (float(quantile(x, draws.weight, 0.99)) for x in (draws.amplitude, mass))
        found.append((1 / math.sqrt(low * high), *limits))
    return dict(
        zip(("period", "K99", "msini99")[: 3 if star else 2], np.array(found).T, strict=False)
    )


def bayes(fit: Fit, settings: Settings, workers: Workers, modes: int = 5) -> Bayes:
    settings, (base, held) = _filled(settings, fit), _base(fit, settings.weights)
    assert settings.kmin and settings.kmax
    if settings.scale:
        scaled = base.noise.coefficients * np.array([[settings.scale**-2], [1], [1]])
        base = replace(base, noise=Noise(base.noise.chain, scaled))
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
            (settings.emin, settings.emax),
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
        _modes(draws, odds[chosen], base.centre, fit.data.span, modes),
        _limits(integral, settings.band, fit.model.star_mass, random, workers)
        if settings.limits
        else {},
        held,
    )
