"""The generalised Lomb-Scargle periodogram and its relatives: Zechmeister & Kuerster 2009."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from planetpack_py.analysis.fitting.covariance import Noise
from planetpack_py.analysis.fitting.fit import Fit, local_fit
from planetpack_py.analysis.periods.band import Band, local_maxima, require_finishable
from planetpack_py.analysis.periods.false_alarm import effective_span, log10_any
from planetpack_py.analysis.periods.fourier import trigonometric_sums
from planetpack_py.analysis.periods.keplerian import keplerian_periodogram
from planetpack_py.analysis.periods.orbit_sums import NodeSums
from planetpack_py.analysis.periods.periodogram import (
    Periodogram,
    ranked,
    refine_maxima,
    sinusoid_orbit,
)
from planetpack_py.analysis.periods.screening import LinearBase, phase_counts, sharpness
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.orbits.kepler import true_anomalies
from planetpack_py.kernels.periods import fourier
from planetpack_py.model import editing
from planetpack_py.model.data import Data, Dataset
from planetpack_py.model.layout import padded
from planetpack_py.model.model import Model

NORMS = ("standard", "scargle", "hb", "cumming", "log", "sigspec", "ls")
KEPLERIAN_NORMS = ("standard", "cumming", "local")
_FULL = 1 - 1e-16


@dataclass(frozen=True)
class Classical:
    """A periodogram, with two more significances for each of its peaks, as log10."""

    periodogram: Periodogram
    single: list[float]  # at one frequency: Table 1
    independent: list[float]  # eq. 24


def _require_variation(fit: Fit, fewest: int) -> None:
    if fit.data.count < fewest:
        raise PlanetPackError(
            f"this needs at least {fewest} points, and there are {fit.data.count}; load more data"
        )
    if np.ptp(fit.residuals) <= 1e-13 * np.abs(fit.data.velocity).max():
        raise PlanetPackError(
            "the residuals are constant, so there is no variance for a period to explain; "
            "check the velocity column"
        )


class Series:
    """Centred times, weights that sum to one, and values of zero mean."""

    def __init__(
        self, time: np.ndarray, values: np.ndarray, error: np.ndarray, floating: bool = True
    ) -> None:
        self.centre, self.floating = float(time.min() + time.max()) / 2, floating
        weight = error**-2.0 if floating else np.ones(time.size)
        self.time, self.weight = time - self.centre, weight / weight.sum()
        self.values = values - self.weight @ values
        self.variance = float(self.weight @ self.values**2)
        self.chi2 = self.variance * float(weight.sum())

    def exact(self, frequency: np.ndarray) -> np.ndarray:
        """(3, frequencies): p and the cosine and sine amplitudes, by Gram-Schmidt."""
        out, weight = np.empty((3, frequency.size)), self.weight
        time, chunk = padded(self.time), max(1, 20_000 // weight.size)
        for start in range(0, frequency.size, chunk):
            part = slice(start, start + chunk)
            turns = np.outer(frequency[part] / 2, time).ravel()
            half = np.empty((2, turns.size))
            true_anomalies(turns, 1.0, 0.0, 0.0, *half)
            c, s = half.reshape(2, -1, time.size)[..., : weight.size]
            # cos - 1 keeps its digits near zero frequency, and a floating mean absorbs the one.
            c, s = (not self.floating) - 2 * s * s, 2 * s * c
            if self.floating:
                c, s = c - (c @ weight)[:, None], s - (s @ weight)[:, None]
            # Below this a column is rounding, as the sine is at the Nyquist frequency.
            floor = (1e-7 * np.minimum(1, frequency[part] * np.abs(time).max()) ** 2) ** 2
            cc = (c * c) @ weight
            cc[cc <= floor] = np.inf
            shear = (c * s) @ weight / cc
            s -= shear[:, None] * c
            ss = (s * s) @ weight
            ss[ss <= floor] = np.inf
            yc, ys = c @ (weight * self.values), s @ (weight * self.values)
            out[:, part] = (
                (yc**2 / cc + ys**2 / ss) / self.variance,
                yc / cc - shear * ys / ss,
                ys / ss,
            )
        out[0] = out[0].clip(0, 1)
        return out

    def power(self, grid: np.ndarray, workers: Workers) -> np.ndarray:
        """p of eq. 5, on an even grid."""
        power = np.empty(grid.size)
        fourier.explained(
            trigonometric_sums(self.time, self.weight, self.values, grid, workers),
            self.floating,
            power,
        )
        power /= self.variance
        doubtful = np.flatnonzero(np.isnan(power))
        for part in workers.slices("", doubtful.size, 64):
            power[doubtful[part]] = self.exact(grid[doubtful[part]])[0]
        return power.clip(0, 1, out=power)


def _normaliser(
    norm: str, count: int, chi2: float, best: float, fitted: int
) -> Callable[[np.ndarray], np.ndarray]:
    """p as the chosen power. `fitted` is 3 for a sinusoid and 5 for a Keplerian."""
    ratio = (count - fitted) / (fitted - 1)
    if norm == "log":
        return lambda p: -ratio * np.log1p(-np.minimum(p, _FULL))
    if norm == "local":  # eq. 30
        return lambda p: ratio * p / (1 - np.minimum(p, _FULL))
    factors = {
        "scargle": chi2 / 2,  # eq. 21, with the quoted errors as the known noise
        "hb": (count - 1) / 2,  # eq. 22
        "cumming": ratio / (1 - min(best, _FULL)),  # eqs. 23 and 29
        "sigspec": (count - 1) / 2 * math.log10(math.e),  # section 4
    }
    return lambda p: p * factors.get(norm, 1.0)


def _independent(log_single: np.ndarray, band: Band) -> list[float]:
    """Eq. 24, with M = T x the band's width."""
    with np.errstate(divide="ignore"):
        log_rate = np.where(
            log_single < -30, log_single, np.log(-np.log1p(-np.exp(np.maximum(log_single, -30))))
        )
    return log10_any(log_rate + math.log(max(1, band.width * band.span))).tolist()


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
    _require_variation(fit, 4)
    data, count = fit.data, fit.data.count
    series, grid = Series(data.time, fit.residuals, data.error, norm != "ls"), band.grid(oversample)
    p = series.power(grid, workers)
    span = effective_span(series.time, series.weight)
    width = band.width * span

    def log_single(p: np.ndarray) -> np.ndarray:
        return (
            -p * series.chi2 / 2
            if norm == "scargle"
            else (count - 3) / 2 * np.log1p(-np.minimum(p, _FULL))
        )

    def log10_fap(p: np.ndarray | float) -> np.ndarray:
        """Baluev's (2008) bound: a crossing at the band's start, or an up-crossing inside it."""
        p = np.clip(p, 1e-300, _FULL)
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
            start = np.where(
                single < -30, single, np.log(-np.log1p(-np.exp(np.maximum(single, -30))))
            )
            return log10_any(np.logaddexp(start, np.log(width) + crossings + single))

    frequency = refine_maxima(lambda f: series.exact(f)[0], grid, p, band, peaks)
    found = zip(frequency.tolist(), series.exact(frequency).T.tolist(), strict=True)
    listed = ranked(
        [(sinusoid_orbit(f, a, b, series.centre), x) for f, (x, a, b) in found], band, log10_fap
    )
    heights = np.array([peak.power for peak in listed])
    scale = _normaliser(norm, count, series.chi2, heights.max(), 3)

    def level(fap: float) -> float:
        trial = np.geomspace(1e-9, _FULL, 6000)
        return float(
            scale(trial[np.flatnonzero(log10_fap(trial) >= math.log10(fap)).max(initial=0)])
        )

    listed = [replace(peak, power=float(x)) for peak, x in zip(listed, scale(heights), strict=True)]
    whole = Periodogram(band, grid, scale(p), {}, listed, level, width, span, _caveats(fit))
    return Classical(
        whole,
        (log_single(heights) / math.log(10)).tolist(),
        _independent(log_single(heights), band),
    )


def _caveats(fit: Fit) -> tuple[str, ...]:
    if fit.model.red:
        return ("gls takes the noise to be white, so its FAPs are too low here; use 'periodogram'",)
    if fit.dof > 0.1 * fit.data.count + 1:
        return (
            f"these FAPs ignore the {fit.dof} parameters already fitted; "
            "'periodogram' allows for them",
        )
    return ()


def _residual_fit(fit: Fit) -> Fit:
    """The residuals as one dataset with a free scale, where Z~ is a function of chi^2 alone."""
    data = Data((Dataset("residuals", fit.data.time, fit.residuals, fit.data.error).in_order(),))
    return local_fit(
        data, editing.with_noise(data, editing.for_data(data, Model()), "multiplicative")
    )


def keplerian_gls(
    fit: Fit, band: Band, workers: Workers, norm: str, emax: float, step: float | None, peaks: int
) -> Classical:
    """Section 5."""
    if norm not in KEPLERIAN_NORMS:
        raise PlanetPackError(
            f"norm={norm} is for sinusoids; here choose from {', '.join(KEPLERIAN_NORMS)}"
        )
    _require_variation(fit, 7)
    fitted = 5 if emax else 3
    count, found = (
        fit.data.count,
        keplerian_periodogram(_residual_fit(fit), band, workers, emax, step, peaks),
    )

    def share(z: np.ndarray | float) -> np.ndarray:
        return -np.expm1(-2 * np.maximum(z, 0) / (count - fitted))

    p = np.minimum(share(np.array([peak.power for peak in found.peaks])), _FULL)
    scale = _normaliser(norm, count, 0.0, p.max(), fitted)
    single = bool(emax) * np.log1p((count - 3) / 2 * p / (1 - p)) + (count - 3) / 2 * np.log1p(-p)
    whole = replace(
        found,
        power=scale(share(found.power)),
        peaks=[
            replace(peak, power=float(x)) for peak, x in zip(found.peaks, scale(p), strict=True)
        ],
        level=lambda fap: float(scale(share(found.level(fap)))),
        warnings=found.warnings + _caveats(fit),
    )
    return Classical(
        whole, (single / math.log(10)).tolist(), _independent(np.minimum(single, 0), band)
    )


def window(
    data: Data, band: Band, workers: Workers, oversample: float, peaks: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The grid, |sum of w exp(2 pi i f t)|^2 / (sum of w)^2, and its highest maxima."""
    series, grid = Series(data.time, data.velocity, data.error), band.grid(oversample)
    sums = trigonometric_sums(series.time, series.weight, series.values, grid, workers)[
        :2, : grid.size
    ]
    power = np.minimum((sums**2).sum(0), 1)
    highest = local_maxima(power)
    return grid, power, highest[(highest > 0) | (grid.size == 1)][:peaks]


def _node_sums(fit: Fit) -> NodeSums:
    _require_variation(fit, 7)
    data = fit.data
    return NodeSums(
        LinearBase(data, Noise.white(data.error**2), np.ones((1, data.count)), fit.residuals)
    )


def map_over_passage(
    fit: Fit, period: float, e: np.ndarray, phases: int
) -> tuple[np.ndarray, np.ndarray]:
    """Times of periastron over one period, and p (e, times): the paper's Fig. 4."""
    sums, turns = _node_sums(fit), np.linspace(-0.5, 0.5, phases)
    nodes = np.stack(np.broadcast_arrays(1 / period, e[:, None], -turns), axis=-1)
    return sums.base.centre + turns * period, sums.share(nodes.reshape(-1, 3)).reshape(
        e.size, phases
    )


def map_over_period(
    fit: Fit, band: Band, e: np.ndarray, cells: int, workers: Workers
) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies even in their logarithm, and the screen's highest p (cells, e) around each."""
    base, phases, density = _node_sums(fit).base, phase_counts(e, 2), 4 * sharpness(e)
    cost = 1e-10 * band.width * band.span * float(density @ phases) * fit.data.count
    require_finishable(cost, "that map", "lower emax= or raise pmin=")
    screen, power = base.screen(e, phases), np.empty((cells, e.size))
    walls = np.geomspace(band.low, band.high, cells + 1)
    centres = np.sqrt(walls[1:] * walls[:-1])
    for layer in range(e.size):
        workers.progress("power map", float(density[:layer] @ phases[:layer] / (density @ phases)))
        rows = np.union1d(centres, band.grid(density[layer], "emax="))
        gains = base.best_gains(screen, layer, rows, workers.quiet())
        power[:, layer] = np.maximum.reduceat(gains, np.searchsorted(rows, walls[:-1]))
    return centres, power.clip(0, 1)
