"""Peaks that may be activity: those that an indicator has too, and harmonics of the rotation."""

from dataclasses import replace

import numpy as np

from planetpack_py.analysis.fitting.calibration import LEFT_BY_THE_PROCESS, rotation_harmonic
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.indicator_power import IndicatorSeries
from planetpack_py.analysis.periods.peaks import Periodogram
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.observables.indicator import indicator_series, usual_indicators

_PEAKS_CHECKED_IN_INDICATORS = 20  # the highest ones
# As a fraction of the frequency. Spots evolve, so their peak is not in one place in every series.
_SPOT_FREQUENCY_DRIFT = 0.02
_FREQUENCIES_PER_PEAK = 11  # at which an indicator's power is computed
# Exposures within this share of the band's shortest period, and of a day, are averaged.
_BIN_SHARE = 0.3
# The chance, in theory, that noise alone gets a given peak marked. Since the noise is fitted, the
# true one is a few times higher, and so under about 1%.
_NOMINAL_CHANCE = 1e-3
# The power must be higher by this much, over the number of cycles that the data cover if that is
# over 2. A few cycles tell little of the noise at that period. Simulations gave the value.
_FEW_CYCLES_MARGIN = 4.0
_FEWEST_INDICATOR_POINTS = 12  # after binning, beyond one for each dataset's mean
_FAP_OF_A_CLAIM = 0.01  # below which a user would claim a planet
_FAP_OF_A_HINT = 0.1  # below which a user would take an interest


def has_peaks(data: Data, column: str, frequency: np.ndarray, band: Band) -> np.ndarray:
    """For each frequency, in cycles a day, whether the column has a peak near it.

    The peak must stand out from the column's own red noise. Only the neighbourhood of each
    frequency is searched, so the false-alarm probability is that of so narrow a band.
    """
    datasets = indicator_series(data.velocities, column)
    series = IndicatorSeries(datasets, _BIN_SHARE / max(band.high, 1.0)) if datasets else None
    if not series or series.spare < _FEWEST_INDICATOR_POINTS:
        return np.zeros(frequency.size, bool)
    drift = _SPOT_FREQUENCY_DRIFT * np.minimum(frequency, 0.5)
    half_width = np.minimum(np.maximum(0.7 / band.span, drift), 0.5 * frequency)
    nearby = frequency[:, None] + np.outer(half_width, np.linspace(-1, 1, _FREQUENCIES_PER_PEAK))
    margin = _FEW_CYCLES_MARGIN / np.maximum(frequency * series.time[-1], 2)
    power = np.maximum(series.peak_powers(nearby) - margin, 0)
    # Baluev's (2008) bound: the chance at one frequency, plus that of a rise within the band.
    chance = np.exp(-power) * (1 + 2 * half_width * band.span * np.sqrt(power))
    return chance < _NOMINAL_CHANCE


def _indicator_columns(fit: Fit) -> list[str]:
    """The columns that are named like an activity indicator, and those that the model uses."""
    modelled = [dataset.indicator for dataset in fit.data]
    regressed = [term.column for term in fit.model.terms if term.kind == "regression"]
    names = dict.fromkeys((*usual_indicators(fit.data), *modelled, *regressed))
    return [name for name in names if name]


def _with_indicator_marks(periodogram: Periodogram, fit: Fit) -> Periodogram:
    """Mark the peaks that an indicator has too, and warn if the best one is among them."""
    columns = _indicator_columns(fit)
    peaks = list(periodogram.peaks)
    frequency = np.array([1 / peak.period for peak in peaks[:_PEAKS_CHECKED_IN_INDICATORS]])
    if not (columns and frequency.size):
        return periodogram
    shared = np.array([has_peaks(fit.data, name, frequency, periodogram.band) for name in columns])
    warnings = periodogram.warnings
    for rank in np.flatnonzero(shared.any(0)).tolist():
        names = [columns[k] for k in np.flatnonzero(shared[:, rank])]
        marks = tuple(f"also in {name}" for name in names)
        peaks[rank] = replace(peaks[rank], marks=peaks[rank].marks + marks)
        if rank == 0 and peaks[0].fap < _FAP_OF_A_CLAIM:
            warning = f"the best peak is in {', '.join(names)} too, so it may be activity"
            if not fit.data.has_indicators:
                warning += f"; to model that, use: gp mep indicators={names[0]}"
            warnings += (warning,)
    return replace(periodogram, peaks=peaks, warnings=warnings)


def _with_rotation_marks(periodogram: Periodogram, fit: Fit) -> Periodogram:
    """Mark the peaks near harmonics of the fitted rotation, and warn of what a kernel may leave."""
    peaks = list(periodogram.peaks)
    warnings = []
    for rank, peak in enumerate(periodogram.peaks):
        if harmonic := rotation_harmonic(fit.model, peak.period):
            peaks[rank] = replace(peak, marks=(*peak.marks, f"near {harmonic}"))
            if rank == 0 and peak.fap < _FAP_OF_A_HINT:
                warnings.append(f"the best peak is near {harmonic}, {LEFT_BY_THE_PROCESS}")
    return replace(periodogram, peaks=peaks, warnings=(*periodogram.warnings, *warnings))


def with_activity_marks(periodogram: Periodogram, fit: Fit) -> Periodogram:
    """Return the periodogram with marks and warnings on the peaks that may be stellar activity."""
    return _with_rotation_marks(_with_indicator_marks(periodogram, fit), fit)
