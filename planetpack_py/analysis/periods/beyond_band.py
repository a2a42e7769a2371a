"""A strong signal outside the band that was asked for, which spoils what is found inside it."""

from dataclasses import replace

from planetpack_py.analysis.fitting.diagnostics import is_constant
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.periods.band import MOST_FREQUENCIES, Band
from planetpack_py.analysis.periods.peaks import Peak
from planetpack_py.analysis.periods.periodogram import highest_peaks
from planetpack_py.execution.workers import Workers

_OVERSAMPLE = 4.0
_FEWEST_SPARE = 6


def peak_beyond(fit: Fit, band: Band, fap: float, workers: Workers) -> Peak | None:
    """The highest peak of the default band, if it is significant and not in this one."""
    whole = replace(band.widened, emax=None)
    too_long = whole.width * whole.span * _OVERSAMPLE > MOST_FREQUENCIES
    if not band.narrowed or too_long or fit.layout.spare < _FEWEST_SPARE or is_constant(fit):
        return None
    peaks = highest_peaks(fit, whole, workers, _OVERSAMPLE, 1)
    outside = (x for x in peaks if not band.low <= 1 / x.period <= band.high)
    return next((x for x in outside if x.fap < fap), None)
