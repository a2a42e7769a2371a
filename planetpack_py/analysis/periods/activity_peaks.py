"""Peaks that may be activity: those that an indicator has too, and harmonics of the rotation."""

import math
from dataclasses import replace

import numpy as np

from planetpack_py.analysis.fitting.calibration import LEFT_BY_THE_PROCESS, rotation_harmonic
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.lomb_scargle import WeightedSeries
from planetpack_py.analysis.periods.peaks import Periodogram
from planetpack_py.kernels.rounding import ALMOST_ONE
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.editing.activity import activity_of
from planetpack_py.model.noise.solver import DENSE
from planetpack_py.model.observables.indicator import indicator_series, usual_indicators

_PEAKS = 20  # that are looked at
_DRIFT = 0.02  # in frequency: spots change, so their peak is not in one place in every series
_OFFSETS = 11
_ONE_PERCENT = 5.5  # in Z~ above ln W, for about that false-alarm probability
_CLIP = 6.0  # median absolute deviations, so that one bad value hides no peak
_FEWEST = 12  # points
_BEYOND_DOUBT, _CLAIMED, _MARGINAL = 1e-10, 0.01, 0.1  # FAPs


def _standardised(values: np.ndarray) -> np.ndarray:
    centred = values - np.median(values)
    spread = float(np.median(np.abs(centred))) or float(centred.std())
    clipped = np.clip(centred / spread, -_CLIP, _CLIP)
    return clipped - clipped.mean()


def _has_peaks(data: Data, column: str, frequency: np.ndarray, band: Band) -> np.ndarray:
    """Whether the column has a peak near each, that would be significant in the same band."""
    series = indicator_series(data.velocities, column)
    count = sum(map(len, series))
    if count - len(series) < _FEWEST:
        return np.zeros(frequency.size, bool)
    time = np.concatenate([one.time for one in series])
    values = np.concatenate([_standardised(one.values) for one in series])
    reach = np.minimum(
        np.maximum(0.7 / band.span, _DRIFT * np.minimum(frequency, 0.5)), 0.5 * frequency
    )
    around = frequency[:, None] + np.outer(reach, np.linspace(-1, 1, _OFFSETS))
    share = WeightedSeries(time, values, np.ones(count), True).exact(around.ravel())[0]
    power = -(count - len(series) - 2) / 2 * np.log1p(-np.minimum(share, ALMOST_ONE))
    return power.reshape(around.shape).max(1) > math.log(1 + band.width * band.span) + _ONE_PERCENT


def _indicators(fit: Fit) -> list[str]:
    """The columns that are named like one, and those that the model uses."""
    used = [
        *(x.indicator for x in fit.data),
        *(x.column for x in fit.model.terms if x.kind == "regression"),
    ]
    return [x for x in dict.fromkeys((*usual_indicators(fit.data), *used)) if x]


def indicators_with_period(fit: Fit, period: float, band: Band) -> list[str]:
    return [x for x in _indicators(fit) if _has_peaks(fit.data, x, np.array([1 / period]), band)[0]]


def _with_indicator_marks(found: Periodogram, fit: Fit) -> Periodogram:
    columns = _indicators(fit)
    frequency = np.array([1 / peak.period for peak in found.peaks[:_PEAKS]])
    if not (columns and frequency.size):
        return found
    shared = np.array([_has_peaks(fit.data, x, frequency, found.band) for x in columns])
    peaks, warnings = list(found.peaks), found.warnings
    for rank in np.flatnonzero(shared.any(0)).tolist():
        names = [columns[k] for k in np.flatnonzero(shared[:, rank])]
        peaks[rank] = replace(
            peaks[rank], marks=(*peaks[rank].marks, *(f"also in {x}" for x in names))
        )
        if not rank and peaks[0].fap < _CLAIMED:
            remedy = (
                ""
                if fit.data.has_indicators
                else f"; to model that, use: gp mep indicators={names[0]}"
            )
            warnings += (
                f"the best peak is in {', '.join(names)} too, so it may be activity{remedy}",
            )
    return replace(found, peaks=peaks, warnings=warnings)


def _with_rotation_marks(found: Periodogram, fit: Fit) -> Periodogram:
    peaks, warnings = list(found.peaks), found.warnings
    for rank, peak in enumerate(found.peaks):
        if harmonic := rotation_harmonic(fit.model, peak.period):
            peaks[rank] = replace(peak, marks=(*peak.marks, f"near {harmonic}"))
            if not rank and peak.fap < _MARGINAL:
                warnings += (f"the best peak is near {harmonic}, {LEFT_BY_THE_PROCESS}",)
    simple = [x.kernel_name for x in activity_of(fit.model) if x.solver is not DENSE]
    if simple and warnings == found.warnings and peaks and _BEYOND_DOUBT < peaks[0].fap < _MARGINAL:
        warnings += (
            f"real activity is often more intricate than the {simple[0]} kernel, and leaves peaks "
            "as high as this; check with 'gp quasiperiodic'",
        )
    return replace(found, peaks=peaks, warnings=warnings)


def with_activity_marks(found: Periodogram, fit: Fit) -> Periodogram:
    return _with_rotation_marks(_with_indicator_marks(found, fit), fit)
