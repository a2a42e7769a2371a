"""The priors of the Bayesian odds, and whether a posterior presses on their limits."""

import math
from dataclasses import dataclass, replace

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.statistics import quantile
from planetpack_py.analysis.odds.orbit_integral import Draws
from planetpack_py.analysis.periods.band import Band
from planetpack_py.errors import PlanetPackError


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


def with_defaults(settings: BayesSettings, fit: Fit) -> BayesSettings:
    """Section 2.3: K from 1 m/s to twice the velocities' range, and slopes to that range over T."""
    spread = float(np.ptp(fit.velocity_residuals))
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


def _piles_up(distance: np.ndarray, weight: np.ndarray) -> bool:
    """`distance` is from a limit, as a share of the prior's range.

    The posterior must be twice as dense there as the prior, and not have fallen off before it.
    """
    low, quarter, median = quantile(distance, weight, np.array([0.05, 0.25, 0.5]))
    return bool(quarter < 0.125 and low < 0.2 * (median - low))


def pressed_limits(settings: BayesSettings, draws: Draws) -> list[str]:
    assert settings.kmin and settings.kmax
    prior, weight = settings.prior_band, draws.weight
    along_k = np.log(draws.amplitude / settings.kmin) / math.log(settings.kmax / settings.kmin)
    along_p = np.log(prior.high / draws.frequency) / math.log(prior.high / prior.low)
    distances = {"kmin": along_k, "kmax": 1 - along_k, "pmin": along_p, "pmax": 1 - along_p}
    if settings.emax:
        along_e = (draws.eccentricity - settings.emin) / (settings.emax - settings.emin)
        distances |= (
            {"emax": 1 - along_e, "emin": along_e} if settings.emin else {"emax": 1 - along_e}
        )
    pressed = [name for name, distance in distances.items() if _piles_up(distance, weight)]
    if "kmax" not in pressed and quantile(draws.amplitude, weight, 0.99) > 0.95 * settings.kmax:
        pressed.append("kmax")
    return [
        f"the posterior presses on {name}=, so the odds and the limits depend on it; "
        f"{'lower' if name in ('kmin', 'pmin', 'emin') else 'raise'} it"
        for name in pressed
    ]
