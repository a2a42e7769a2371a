"""The generalised Lomb-Scargle periodogram and its relatives: Zechmeister & Kuerster 2009.

Z~ is the log-likelihood ratio, about delta ln L: see analysis.fitting.fit.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from planetpack_py.analysis.fitting.calibration import misweighted
from planetpack_py.analysis.fitting.diagnostics import require_variation
from planetpack_py.analysis.fitting.fit import Fit, local_fit
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.false_alarm import (
    effective_span,
    log10_any,
    log10_independent,
    log_rate,
)
from planetpack_py.analysis.periods.hidden_aliases import (
    higher_alias_warnings,
    with_alias_check,
)
from planetpack_py.analysis.periods.keplerian import keplerian_periodogram
from planetpack_py.analysis.periods.lomb_scargle import WeightedSeries
from planetpack_py.analysis.periods.peaks import (
    Peak,
    Periodogram,
    ranked_peaks,
    refine_maxima,
    sinusoid_orbit,
)
from planetpack_py.analysis.periods.trial_signal import best_peak_warnings
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.rounding import ALMOST_ONE, TINY
from planetpack_py.model.data.datasets import Data, Dataset
from planetpack_py.model.editing import structure
from planetpack_py.model.model import Model

# The normalisations of the power, for a sinusoid and for a Keplerian; docs/methods.md has a table.
NORMS = ("standard", "scargle", "hb", "cumming", "log", "sigspec", "ls")
KEPLERIAN_NORMS = ("standard", "cumming", "local")
_LEAST_POWER = 1e-9  # a p below the 1% level of any number of points that can be loaded


@dataclass(frozen=True)
class LombScarglePeriodogram:
    """A Lomb-Scargle periodogram, with two more significances for each of its peaks."""

    periodogram: Periodogram
    single: list[float]  # log10 of the chance of such a power at one frequency: Table 1
    independent: list[float]  # log10 of the FAP of independent frequencies: eq. 24


def _normaliser(
    norm: str, count: int, chi2: float, best_p: float, parameters: int
) -> Callable[[np.ndarray], np.ndarray]:
    """The function that turns p into the power of this normalisation.

    `chi2` is that of the `count` points about their mean. `parameters` counts the mean too, so it
    is 3 for a sinusoid and 5 for a Keplerian.
    """
    dof_ratio = (count - parameters) / (parameters - 1)
    if norm == "log":
        return lambda p: -dof_ratio * np.log1p(-np.minimum(p, ALMOST_ONE))
    if norm == "local":  # eq. 30
        return lambda p: dof_ratio * p / (1 - np.minimum(p, ALMOST_ONE))
    factors = {
        "scargle": chi2 / 2,  # eq. 21, with the quoted errors as the known noise
        "hb": (count - 1) / 2,  # eq. 22
        "cumming": dof_ratio / (1 - min(best_p, ALMOST_ONE)),  # eqs. 23 and 29
        "sigspec": (count - 1) / 2 * math.log10(math.e),  # section 4
    }
    return lambda p: p * factors.get(norm, 1.0)


@dataclass(frozen=True)
class _SinusoidSignificance:
    """The distribution of a sinusoid's power p in Gaussian white noise."""

    count: int  # of points
    chi2: float  # about the mean
    known_noise: bool  # whether the errors are taken as they are, and not only as weights
    bandwidth: float  # W, the band's width times the effective time span

    def log_single(self, p: np.ndarray) -> np.ndarray:
        """ln of the chance that the power at one given frequency exceeds p: Table 1."""
        if self.known_noise:
            return -p * self.chi2 / 2
        return (self.count - 3) / 2 * np.log1p(-np.minimum(p, ALMOST_ONE))

    def log10_fap(self, p: np.ndarray) -> np.ndarray:
        """Baluev's (2008) bound: p is exceeded at the band's start, or crossed upward inside it."""
        p = np.clip(p, TINY, ALMOST_ONE)
        if self.known_noise:
            log_factor = 0.5 * np.log(p * self.chi2 / 2)
        else:
            log_gamma_ratio = math.lgamma((self.count - 1) / 2) - math.lgamma((self.count - 2) / 2)
            log_factor = log_gamma_ratio + 0.5 * np.log(p / (1 - p))
        log_single = self.log_single(p)
        with np.errstate(divide="ignore"):
            log_crossings = np.log(self.bandwidth) + log_factor + log_single
            return log10_any(np.logaddexp(log_rate(log_single), log_crossings))

    def level(self, fap: float) -> np.ndarray:
        """The p that has this false-alarm probability, as a scalar."""
        p = np.geomspace(_LEAST_POWER, ALMOST_ONE, 6000)
        insignificant = np.flatnonzero(self.log10_fap(p) >= math.log10(fap))
        return p[insignificant.max(initial=0)]


def _with_powers(peaks: list[Peak], powers: np.ndarray) -> list[Peak]:
    return [replace(peak, power=float(power)) for peak, power in zip(peaks, powers, strict=True)]


def _with_significances(periodogram: Periodogram, log_single: np.ndarray) -> LombScarglePeriodogram:
    """`log_single` is, for each peak, ln of the chance of its power at one frequency."""
    return LombScarglePeriodogram(
        periodogram,
        single=(log_single / math.log(10)).tolist(),
        independent=log10_independent(log_single, periodogram.band).tolist(),
    )


def gls(
    fit: Fit,
    band: Band,
    workers: Workers,
    norm: str = "standard",
    oversample: float = 10,
    peaks: int = 5,
) -> LombScarglePeriodogram:
    """Compute the generalised Lomb-Scargle periodogram of the fit's velocity residuals: eq. 5.

    The quoted errors give the weights, and only a mean is fitted jointly with the sinusoid. With
    `norm="ls"` there are no weights and the mean is not refitted, as in eq. 1.
    """
    if norm not in NORMS:
        raise PlanetPackError(
            f"norm={norm} is for 'gls kepler'; here choose from {', '.join(NORMS)}"
        )
    require_variation(fit, 4)
    data = fit.data.velocities
    series = WeightedSeries(data.time, fit.velocity_residuals, data.error, floating=norm != "ls")
    grid = band.grid(oversample)
    p = series.power(grid, workers)
    span = effective_span(series.time, series.weight)
    significance = _SinusoidSignificance(
        data.count, series.chi2, known_noise=norm == "scargle", bandwidth=band.width * span
    )

    peak_frequency = refine_maxima(series.power_at, grid, p, band, peaks)
    solutions = series.fit_sinusoids(peak_frequency).T.tolist()
    orbits = [
        (sinusoid_orbit(frequency, cosine, sine, series.centre), power)
        for frequency, (power, cosine, sine) in zip(peak_frequency.tolist(), solutions, strict=True)
    ]
    listed = ranked_peaks(orbits, band, significance.log10_fap)
    peak_p = np.array([peak.power for peak in listed])
    normalised = _normaliser(norm, data.count, series.chi2, peak_p.max(), 3)
    listed = _with_powers(listed, normalised(peak_p))

    def z_at(frequency: np.ndarray) -> np.ndarray:
        return -(data.count - 3) / 2 * np.log1p(-np.minimum(series.power_at(frequency), ALMOST_ONE))

    alias_warnings = higher_alias_warnings(z_at, band, [peak.period for peak in listed])
    periodogram = Periodogram(
        band=band,
        frequency=grid,
        power=normalised(p),
        columns={},
        peaks=listed,
        level=lambda fap: float(normalised(significance.level(fap))),
        bandwidth=significance.bandwidth,
        effective_span=span,
        warnings=(*alias_warnings, *_caveats(fit, band, listed, norm)),
    )
    return _with_significances(periodogram, significance.log_single(peak_p))


def _caveats(fit: Fit, band: Band, peaks: list[Peak], norm: str) -> tuple[str, ...]:
    """Warnings for a fit that breaks the assumptions of the Lomb-Scargle FAPs."""
    warnings = []
    if fit.noise.correlated:
        warnings.append(
            "gls takes the noise to be white, so its FAPs are too low here; use 'periodogram'"
        )
    elif norm != "ls" and misweighted(fit, scale_matters=norm == "scargle"):
        warnings.append(
            "the quoted errors do not describe the scatter, so these FAPs are too low; "
            "use 'periodogram', which fits a jitter"
        )
    elif fit.dof > 0.1 * fit.data.count + 1:
        warnings.append(
            f"these FAPs ignore the {fit.dof} parameters already fitted; "
            "'periodogram' allows for them"
        )
    return (*warnings, *best_peak_warnings(fit, band, peaks))


def _residual_fit(fit: Fit) -> Fit:
    """Fit the residuals as one dataset with a free error scale, so that Z~ depends only on p."""
    velocities = fit.data.velocities
    residuals = Dataset("residuals", velocities.time, fit.velocity_residuals, velocities.error)
    data = Data((residuals.in_order(),))
    model = structure.with_noise(data, structure.for_data(data, Model()), "multiplicative")
    return local_fit(data, model)


def keplerian_gls(
    fit: Fit, band: Band, workers: Workers, norm: str, step: float | None, peaks: int
) -> LombScarglePeriodogram:
    """Compute the Keplerian periodogram of the fit's velocity residuals, as in section 5.

    It is `keplerian_periodogram`, which also takes `step`, with its Z~ converted to p.
    """
    if norm not in KEPLERIAN_NORMS:
        raise PlanetPackError(
            f"norm={norm} is for sinusoids; here choose from {', '.join(KEPLERIAN_NORMS)}"
        )
    require_variation(fit, 7)
    parameters = 5 if band.emax else 3
    count = fit.data.velocities.count
    in_z = keplerian_periodogram(_residual_fit(fit), band, workers, step, peaks)

    def p_from_z(z: np.ndarray | float) -> np.ndarray:
        return -np.expm1(-2 * np.maximum(z, 0) / (count - parameters))

    peak_p = np.minimum(p_from_z(np.array([peak.power for peak in in_z.peaks])), ALMOST_ONE)
    normalised = _normaliser(norm, count, 0.0, peak_p.max(), parameters)
    log_single = (count - 3) / 2 * np.log1p(-peak_p)
    if band.emax:
        log_single += np.log1p((count - 3) / 2 * peak_p / (1 - peak_p))
    periodogram = replace(
        in_z,
        power=normalised(p_from_z(in_z.power)),
        peaks=_with_powers(in_z.peaks, normalised(peak_p)),
        level=lambda fap: float(normalised(p_from_z(in_z.level(fap)))),
        warnings=with_alias_check(in_z, fit).warnings + _caveats(fit, band, in_z.peaks, norm),
    )
    return _with_significances(periodogram, log_single)
