"""Warnings that a search's best peaks may be aliases of a stronger one outside its band.

The aliases tried are the fixed daily and yearly ones of `peaks.aliases`, whatever the data's own
window function, and only those at periods shorter than pmin. "Higher" always means in power.

Z~ is the log-likelihood ratio, about delta ln L: see analysis.fitting.fit.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.false_alarm import ONE_PERCENT_MARGIN
from planetpack_py.analysis.periods.peaks import Periodogram, aliases
from planetpack_py.kernels.rounding import TINY

_PEAKS_CHECKED_FOR_ALIASES = 3  # the highest ones
_OFFSETS_ABOUT_ALIAS = np.linspace(-0.8, 0.8, 9)  # of the frequencies tried, in units of 1/T
_CLEARLY_HIGHER = 2.0  # a difference in Z~
_MOST_WAVE_VALUES = 1e6  # points times frequencies at once, which bounds the memory


def _sinusoid_powers(base: LinearBase, frequency: np.ndarray) -> np.ndarray:
    """Z~ of a sinusoid at each frequency, fitted jointly with the linearised base model."""
    part_count = 1 + int(frequency.size * base.data.count / _MOST_WAVE_VALUES)
    chi2_removed = [
        ((base.orthonormal_waves(part) @ base.residuals) ** 2).sum(0)
        for part in np.array_split(frequency, part_count)
        if part.size
    ]
    chi2 = max(float(base.residuals @ base.residuals), TINY)
    return base.power(np.concatenate(chi2_removed) / chi2)


def hidden_alias_warnings(base: LinearBase, band: Band, periods: Sequence[float]) -> list[str]:
    """Like `higher_alias_warnings`, with the power of a sinusoid fitted jointly with `base`."""
    return higher_alias_warnings(partial(_sinusoid_powers, base), band, periods)


def higher_alias_warnings(
    power_at: Callable[[np.ndarray], np.ndarray], band: Band, periods: Sequence[float]
) -> list[str]:
    """Return one warning if an alias shorter than pmin has clearly more power than the best peaks.

    `periods` are those of the peaks in days, the best first. `power_at` gives Z~ at frequencies.
    The list is empty if there is no such alias.
    """
    listed = 1 / np.array(periods[:_PEAKS_CHECKED_FOR_ALIASES])
    beyond = sorted({alias for f in listed.tolist() for alias in aliases(f) if alias > band.high})
    if not (band.width and beyond):
        return []
    coarse = np.add.outer([*listed, *beyond], _OFFSETS_ABOUT_ALIAS / band.span)
    power = power_at(coarse.ravel()).reshape(coarse.shape)
    near_peaks, near_aliases = np.split(coarse, [listed.size])
    peak_power, alias_power = np.split(power, [listed.size])
    best_peak = near_peaks.ravel()[peak_power.argmax()]
    best_alias = near_aliases.ravel()[np.where(near_aliases > band.high, alias_power, 0).argmax()]

    # That grid is too coarse to give a strong peak's power, so these two get a finer one.
    fine = np.add.outer([best_peak, best_alias], _OFFSETS_ABOUT_ALIAS / (8 * band.span))
    peak_power, alias_power = power_at(fine.ravel()).reshape(fine.shape)
    # A peak that noise alone would give a band twice as wide is not worth a warning.
    noise_level = math.log(2 * band.high * band.span) + ONE_PERCENT_MARGIN
    if alias_power.max() < max(peak_power.max() + _CLEARLY_HIGHER, noise_level):
        return []
    period = 1 / fine[1, alias_power.argmax()]
    return [
        f"the peak at {1 / best_peak:.5g} d may be an alias of a higher one at {period:.5g} d, "
        f"below the band (Z~ {alias_power.max():.1f} against {peak_power.max():.1f}); "
        f"look there with pmin={0.9 * period:.2g}"
    ]


def with_alias_check(periodogram: Periodogram, fit: Fit) -> Periodogram:
    """Return the periodogram with any warning from `hidden_alias_warnings` added."""
    periods = [peak.period for peak in periodogram.peaks]
    warnings = hidden_alias_warnings(LinearBase.of(fit), periodogram.band, periods)
    return replace(periodogram, warnings=(*periodogram.warnings, *warnings))
