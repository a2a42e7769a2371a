"""The generalised Lomb-Scargle periodogram and its relatives: Zechmeister & Kuerster 2009."""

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
    higher_aliases,
    with_alias_check,
)
from planetpack_py.analysis.periods.keplerian import keplerian_periodogram
from planetpack_py.analysis.periods.lomb_scargle import WeightedSeries
from planetpack_py.analysis.periods.peaks import (
    Peak,
    Periodogram,
    ranked,
    refine_maxima,
    sinusoid_orbit,
)
from planetpack_py.analysis.periods.trial_signal import doubts_of_best_peak
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.rounding import ALMOST_ONE, TINY
from planetpack_py.model.data.datasets import Data, Dataset
from planetpack_py.model.editing import structure
from planetpack_py.model.model import Model

NORMS = ("standard", "scargle", "hb", "cumming", "log", "sigspec", "ls")
_LEAST_POWER = 1e-9  # below the 1% level of any number of points that can be loaded
KEPLERIAN_NORMS = ("standard", "cumming", "local")


@dataclass(frozen=True)
class Classical:
    """A periodogram, with two more significances for each of its peaks, as log10."""

    periodogram: Periodogram
    single: list[float]  # at one frequency: Table 1
    independent: list[float]  # eq. 24


def _normaliser(
    norm: str, count: int, chi2: float, best: float, fitted: int
) -> Callable[[np.ndarray], np.ndarray]:
    """p as the chosen power. `fitted` is 3 for a sinusoid and 5 for a Keplerian."""
    ratio = (count - fitted) / (fitted - 1)
    if norm == "log":
        return lambda p: -ratio * np.log1p(-np.minimum(p, ALMOST_ONE))
    if norm == "local":  # eq. 30
        return lambda p: ratio * p / (1 - np.minimum(p, ALMOST_ONE))
    factors = {
        "scargle": chi2 / 2,  # eq. 21, with the quoted errors as the known noise
        "hb": (count - 1) / 2,  # eq. 22
        "cumming": ratio / (1 - min(best, ALMOST_ONE)),  # eqs. 23 and 29
        "sigspec": (count - 1) / 2 * math.log10(math.e),  # section 4
    }
    return lambda p: p * factors.get(norm, 1.0)


def gls(
    fit: Fit,
    band: Band,
    workers: Workers,
    norm: str = "standard",
    oversample: float = 10,
    peaks: int = 5,
) -> Classical:
    if norm not in NORMS:
        raise PlanetPackError(
            f"norm={norm} is for 'gls kepler'; here choose from {', '.join(NORMS)}"
        )
    require_variation(fit, 4)
    data, count = fit.data.velocities, fit.data.velocities.count
    series, grid = (
        WeightedSeries(data.time, fit.velocity_residuals, data.error, norm != "ls"),
        band.grid(oversample),
    )
    p = series.power(grid, workers)
    span = effective_span(series.time, series.weight)
    width = band.width * span

    def log_single(p: np.ndarray) -> np.ndarray:
        return (
            -p * series.chi2 / 2
            if norm == "scargle"
            else (count - 3) / 2 * np.log1p(-np.minimum(p, ALMOST_ONE))
        )

    def log10_fap(p: np.ndarray | float) -> np.ndarray:
        """Baluev's (2008) bound: a crossing at the band's start, or an up-crossing inside it."""
        p = np.clip(p, TINY, ALMOST_ONE)
        if norm == "scargle":
            crossings = 0.5 * np.log(p * series.chi2 / 2)
        else:
            crossings = (
                math.lgamma((count - 1) / 2)
                - math.lgamma((count - 2) / 2)
                + 0.5 * np.log(p / (1 - p))
            )
        single = log_single(p)
        with np.errstate(divide="ignore"):
            return log10_any(np.logaddexp(log_rate(single), np.log(width) + crossings + single))

    frequency = refine_maxima(series.power_at, grid, p, band, peaks)
    found = zip(frequency.tolist(), series.exact(frequency).T.tolist(), strict=True)
    listed = ranked(
        [(sinusoid_orbit(f, a, b, series.centre), x) for f, (x, a, b) in found],
        band,
        log10_fap,
    )
    heights = np.array([peak.power for peak in listed])
    scale = _normaliser(norm, count, series.chi2, heights.max(), 3)

    def level(fap: float) -> float:
        trial = np.geomspace(_LEAST_POWER, ALMOST_ONE, 6000)
        return float(
            scale(trial[np.flatnonzero(log10_fap(trial) >= math.log10(fap)).max(initial=0)])
        )

    listed = [replace(peak, power=float(x)) for peak, x in zip(listed, scale(heights), strict=True)]
    warnings = higher_aliases(
        lambda f: -(count - 3) / 2 * np.log1p(-np.minimum(series.power_at(f), ALMOST_ONE)),
        band,
        [peak.period for peak in listed],
    )
    warnings += _caveats(fit, band, listed, norm)
    whole = Periodogram(band, grid, scale(p), {}, listed, level, width, span, tuple(warnings))
    return Classical(
        whole,
        (log_single(heights) / math.log(10)).tolist(),
        log10_independent(log_single(heights), band).tolist(),
    )


def _caveats(fit: Fit, band: Band, peaks: list[Peak], norm: str) -> tuple[str, ...]:
    found = list[str]()
    if fit.noise.correlated:
        found.append(
            "gls takes the noise to be white, so its FAPs are too low here; use 'periodogram'"
        )
    elif norm != "ls" and misweighted(fit, scale_matters=norm == "scargle"):
        found.append(
            "the quoted errors do not describe the scatter, so these FAPs are too low; "
            "use 'periodogram', which fits a jitter"
        )
    elif fit.dof > 0.1 * fit.data.count + 1:
        found.append(
            f"these FAPs ignore the {fit.dof} parameters already fitted; "
            "'periodogram' allows for them"
        )
    return (*found, *doubts_of_best_peak(fit, band, peaks))


def _residual_fit(fit: Fit) -> Fit:
    """The residuals as one dataset with a free scale, where Z~ is a function of chi^2 alone."""
    seen = fit.data.velocities
    data = Data((Dataset("residuals", seen.time, fit.velocity_residuals, seen.error).in_order(),))
    return local_fit(
        data, structure.with_noise(data, structure.for_data(data, Model()), "multiplicative")
    )


def keplerian_gls(
    fit: Fit, band: Band, workers: Workers, norm: str, step: float | None, peaks: int
) -> Classical:
    """Section 5."""
    if norm not in KEPLERIAN_NORMS:
        raise PlanetPackError(
            f"norm={norm} is for sinusoids; here choose from {', '.join(KEPLERIAN_NORMS)}"
        )
    require_variation(fit, 7)
    fitted = 5 if band.emax else 3
    count = fit.data.velocities.count
    found = keplerian_periodogram(_residual_fit(fit), band, workers, step, peaks)

    def share(z: np.ndarray | float) -> np.ndarray:
        return -np.expm1(-2 * np.maximum(z, 0) / (count - fitted))

    p = np.minimum(share(np.array([peak.power for peak in found.peaks])), ALMOST_ONE)
    scale = _normaliser(norm, count, 0.0, p.max(), fitted)
    single = (count - 3) / 2 * np.log1p(-p)
    if band.emax:
        single += np.log1p((count - 3) / 2 * p / (1 - p))
    whole = replace(
        found,
        power=scale(share(found.power)),
        peaks=[
            replace(peak, power=float(x)) for peak, x in zip(found.peaks, scale(p), strict=True)
        ],
        level=lambda fap: float(scale(share(found.level(fap)))),
        warnings=with_alias_check(found, fit).warnings + _caveats(fit, band, found.peaks, norm),
    )
    return Classical(
        whole, (single / math.log(10)).tolist(), log10_independent(single, band).tolist()
    )
