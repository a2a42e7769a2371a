"""The priors of the Bayesian odds, and whether a posterior piles up against their limits."""

import math
from dataclasses import dataclass, replace

import numpy as np

from planetpack_py.analysis.draws import WeightedDraws
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.odds.orbit_integral import OrbitDraws
from planetpack_py.analysis.periods.band import Band
from planetpack_py.errors import PlanetPackError


@dataclass(frozen=True)
class BayesSettings:
    """The options of `bayes`. The priors of P and K are log-uniform, and the others uniform."""

    band: Band  # the frequencies that are integrated; without an emax, orbits are circular
    prior_band: Band  # the frequencies that the prior is normalised over
    emin: float = 0.0  # the prior's lowest eccentricity
    kmin: float | None = None  # m/s: the prior's lowest K; None for the default
    kmax: float | None = None  # m/s: its highest
    slope: float | None = None  # m/s a day: its steepest trend, of either sign
    analytic: bool = False  # integrate K and omega in closed form, under an approximate prior
    scale: float | None = None  # the factor k on the errors; None to marginalise it
    weights: str = "auto"  # "quoted" errors, "fitted" noise, or "auto" to choose between them
    tolerance: float = 0.02  # the relative error wanted in the odds
    limits: bool = False  # also find upper limits against period
    seed: int = 0
    posterior: str = "auto"  # the model to describe; by default the one with the best odds
    level: float = 0.6827  # the probability in a credible interval
    ecut: float = 1.0  # a second upper limit on K is for eccentricities up to this

    @property
    def emax(self) -> float:
        """The prior's highest eccentricity, which is zero for circular orbits."""
        return self.band.emax or 0.0


def with_defaults(settings: BayesSettings, fit: Fit) -> BayesSettings:
    """Fill in the limits of K and of the slope, as in section 2.3 of Cumming & Dragomir 2010.

    K runs from 1 m/s to twice the residuals' range, and the slope up to that range over the span.
    """
    spread = float(np.ptp(fit.velocity_residuals))
    if not spread > 0:
        raise PlanetPackError(
            "the residuals are constant, so there is nothing to explain; check the velocity column"
        )
    kmin = settings.kmin or 1.0
    kmax = settings.kmax or 2 * spread
    if kmin >= kmax:
        raise PlanetPackError(
            f"the prior from K = {kmin:g} to {kmax:g} m/s is empty; make kmin= less than kmax="
        )
    if settings.emin and settings.emin >= settings.emax:
        raise PlanetPackError("the prior on e is empty; make emin= less than emax=")
    return replace(settings, kmin=kmin, kmax=kmax, slope=settings.slope or spread / fit.data.span)


def _piles_up(distance: WeightedDraws) -> bool:
    """Return whether draws pile up at a limit, given their distance as a share of the prior.

    The posterior must be twice as dense there as the prior, and not have fallen off before it.
    """
    low, quartile, median = distance.quantiles((0.05, 0.25, 0.5))
    return bool(quartile < 0.125 and low < 0.2 * (median - low))


def prior_limit_warnings(settings: BayesSettings, draws: OrbitDraws) -> list[str]:
    """Return a warning for each limit of the prior that cuts off the posterior."""
    assert settings.kmin and settings.kmax
    prior = settings.prior_band
    weight = draws.weight
    # Each of these runs from 0 to 1, and is uniform under the prior.
    along_k = np.log(draws.amplitude / settings.kmin) / math.log(settings.kmax / settings.kmin)
    along_p = np.log(prior.high / draws.frequency) / math.log(prior.high / prior.low)
    distances = {"kmin": along_k, "kmax": 1 - along_k, "pmin": along_p, "pmax": 1 - along_p}
    if settings.emax:
        along_e = (draws.eccentricity - settings.emin) / (settings.emax - settings.emin)
        distances["emax"] = 1 - along_e
        if settings.emin:
            distances["emin"] = along_e
    reached = [name for name, x in distances.items() if _piles_up(WeightedDraws(x, weight))]
    upper_limit = WeightedDraws(draws.amplitude, weight).quantile(0.99)
    if "kmax" not in reached and upper_limit > 0.95 * settings.kmax:
        reached.append("kmax")
    return [
        f"the posterior presses on {name}=, so the odds and the limits depend on it; "
        f"{'lower' if name in ('kmin', 'pmin', 'emin') else 'raise'} it"
        for name in reached
    ]
