"""A strong signal outside the band that was asked for, which spoils what is found inside it."""

from dataclasses import replace

from planetpack_py.analysis.fitting.diagnostics import is_constant
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.periods.band import MOST_FREQUENCIES, Band
from planetpack_py.analysis.periods.peaks import Peak
from planetpack_py.analysis.periods.periodogram import highest_peaks
from planetpack_py.execution.workers import Workers

_WIDE_BAND_OVERSAMPLE = 4.0  # coarse, since only a strong peak matters
_FEWEST_SPARE_FOR_WIDE_BAND = 6  # points beyond the model's parameters


def peak_beyond(fit: Fit, band: Band, fap: float, workers: Workers) -> Peak | None:
    """Return the highest peak of the widened band, if it is outside `band` with a FAP below `fap`.

    The result is also None if the band is already that wide, or the data allow no such search.
    """
    wide = replace(band.widened, emax=None)
    if not band.narrowed or wide.width * wide.span * _WIDE_BAND_OVERSAMPLE > MOST_FREQUENCIES:
        return None
    if fit.layout.residual_dof < _FEWEST_SPARE_FOR_WIDE_BAND:
        return None
    if not fit.layout.measures_planes and is_constant(fit):
        return None
    for peak in highest_peaks(fit, wide, workers, _WIDE_BAND_OVERSAMPLE, 1):
        if peak.fap < fap and not band.low <= 1 / peak.period <= band.high:
            return peak
    return None
