"""The likelihood-ratio periodogram, sinusoidal or multiharmonic: Baluev 2013, section 4.

A row is that of `Scanner.rows`: Z~, the fit's status, and the harmonics' amplitudes in m/s.

Z~ is the log-likelihood ratio, about delta ln L: see analysis.fitting.fit.
"""

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit, nearest_maximum
from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.fitting.local_maximum import CLOSE
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.false_alarm import FalseAlarm
from planetpack_py.analysis.periods.fixed_noise import fixed_noise_rows, refitted_peaks
from planetpack_py.analysis.periods.peaks import (
    Peak,
    Periodogram,
    local_maxima,
    ranked_peaks,
    sinusoid_orbit,
)
from planetpack_py.analysis.periods.scanner import (
    PEAK_TOLERANCE,
    TABLE_TOLERANCE,
    Scanner,
    linear_rows,
)
from planetpack_py.analysis.periods.trial_signal import (
    linearised,
    periodogram_warnings,
    with_sinusoids,
)
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution import cost
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.fitting import marquardt
from planetpack_py.model.data.datasets import ASTROMETRY
from planetpack_py.model.packing.layout import Layout

OVERSAMPLE = 10  # frequencies in 1/T, by default
_REFITTED_LINEAR_MAXIMA = 100  # the highest of a linear scan, about which the model is refitted


def false_alarm_of(fit: Fit, band: Band, harmonics: int = 1) -> FalseAlarm:
    """The FAP of a search of this band, in whichever periodogram the fit's data have."""
    if ASTROMETRY not in fit.data.kinds:
        return FalseAlarm.of(fit, band, harmonics)
    from planetpack_py.analysis.periods.astrometric_false_alarm import AstrometricFalseAlarm
    from planetpack_py.analysis.periods.astrometric_series import JointSeries

    return AstrometricFalseAlarm.of_series(JointSeries.of(fit), band)


def _nbody_row(fit: Fit, frequency: float, row: np.ndarray, workers: Workers) -> np.ndarray:
    """Refit a row of the linearised scan with the N-body model itself."""
    status = row[1]
    amplitudes = row[2:].tolist()
    model = with_sinusoids(fit, 1 / frequency, len(amplitudes) // 2)
    names = [name for term in model.terms for name in term.coefficients][-len(amplitudes) :]
    layout = Layout(fit.data, model.with_values(dict(zip(names, amplitudes, strict=True))))
    model, maximum = nearest_maximum(layout, workers, budget=12, slack=CLOSE)
    power = fit.gain(maximum.loglik, layout.dof)
    return np.array([power, status, *(model.values[name] for name in names)])


def _listed_peaks(
    fit: Fit, scanner: Scanner, band: Band, frequencies: np.ndarray, rows: np.ndarray
) -> list[Peak]:
    """The peaks for these rows, each with its first harmonic as a circular orbit."""
    signals = []
    for frequency, row in zip(frequencies.tolist(), rows, strict=True):
        if fit.model.interacting:
            row = _nbody_row(fit, frequency, row, scanner.workers)
        power, _, cosine, sine = row[:4]
        signals.append((sinusoid_orbit(frequency, cosine, sine, fit.model.epoch), power))
    return ranked_peaks(signals, band, FalseAlarm.of(fit, band, scanner.harmonics).log10)


def highest_peaks(
    fit: Fit, band: Band, workers: Workers, oversample: float, count: int
) -> list[Peak]:
    """Return the highest `count` peaks of the sinusoidal periodogram, without making its table.

    A linear scan at the base fit's weights picks the maxima about which the whole model is
    refitted. With many planets that is far quicker than a refit at every frequency.
    """
    if ASTROMETRY in fit.data.kinds:
        return periodogram(fit, band, workers, oversample=oversample, peaks=count).peaks
    grid = band.grid(oversample)
    scanner = Scanner(linearised(fit, workers), 1, workers)
    linear_power = linear_rows(fit, LinearBase.of(fit), grid, workers)[:, 0]
    if fit.layout.costly_noise:
        frequencies, rows = refitted_peaks(scanner, band, grid, linear_power, count)
    else:
        near_maxima = local_maxima(linear_power)[:_REFITTED_LINEAR_MAXIMA, None] + np.arange(-2, 3)
        refitted = np.unique(near_maxima.clip(0, grid.size - 1))
        power = np.full(grid.size, -np.inf)
        power[refitted] = scanner.rows(grid[refitted], TABLE_TOLERANCE)[:, 0]
        frequencies, rows = scanner.peaks(band, grid, power, count)
    return _listed_peaks(fit, scanner, band, frequencies, rows)


def periodogram(
    fit: Fit,
    band: Band,
    workers: Workers,
    harmonics: int = 1,
    oversample: float = OVERSAMPLE,
    peaks: int = 5,
) -> Periodogram:
    """Compute Z~ of eq. 14 for a signal of so many harmonics, added to the fit at each frequency.

    Every free parameter is refitted at each frequency. The exceptions are that the table keeps
    costly noise fixed, and linearises an N-body model. The listed peaks are always full refits.
    A fit with along-scan positions gets the periodogram of analysis.periods.astrometric.
    """
    if ASTROMETRY in fit.data.kinds:
        from planetpack_py.analysis.periods.astrometric import circular_periodogram

        if harmonics > 1:
            raise PlanetPackError("harmonics= is not for positions; use 'periodogram kepler'")
        return circular_periodogram(fit, band, workers, oversample, peaks)
    grid = band.grid(oversample * harmonics)
    scanner = Scanner(linearised(fit, workers), harmonics, workers)
    noise_fixed = fit.layout.costly_noise and band.width > 0
    seconds = grid.size * cost.fit_seconds(scanner.layout, cost.NEARBY, noise_fixed)
    cost.require_finishable(
        seconds, f"a grid of {grid.size:,} frequencies", "raise pmin= or lower oversample="
    )
    if noise_fixed:
        rows = fixed_noise_rows(scanner, grid)
        peak_frequencies, peak_rows = refitted_peaks(scanner, band, grid, rows[:, 0], peaks)
    else:
        rows = scanner.rows(grid, TABLE_TOLERANCE if band.width else PEAK_TOLERANCE, "periodogram")
        peak_frequencies, peak_rows = scanner.peaks(band, grid, rows[:, 0], peaks)
    false_alarm = FalseAlarm.of(fit, band, harmonics)
    listed = _listed_peaks(fit, scanner, band, peak_frequencies, peak_rows)
    power, status, cosine, sine = rows.T[:4]
    converged = status == marquardt.CONVERGED
    return Periodogram(
        band=band,
        frequency=grid,
        power=power.copy(),
        columns={"K": np.hypot(cosine, sine), "converged": converged.astype(int)},
        peaks=listed,
        level=false_alarm.level,
        bandwidth=false_alarm.bandwidth,
        effective_span=false_alarm.effective_span,
        warnings=periodogram_warnings(
            fit, band, listed, 2 * harmonics, int((~converged).sum()), grid.size
        ),
        linearised=noise_fixed or bool(fit.model.interacting),
    )
