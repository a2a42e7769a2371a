"""Recovering a planet that the activity's Gaussian process has taken for the star's rotation.

Such a process keeps its phase for good, and no longer models the real activity. A refit that starts
from there gains little from the planet, so the rotation is searched for again jointly with it.

Z~ is the log-likelihood ratio, about delta ln L: see analysis.fitting.fit.
"""

from dataclasses import replace

from planetpack_py.analysis.fitting.fit import Fit, local_fit
from planetpack_py.analysis.periods.false_alarm import FalseAlarm
from planetpack_py.analysis.periods.peaks import UNRESOLVED_SEPARATION, Periodogram, ranked_peaks
from planetpack_py.analysis.periods.periodogram import OVERSAMPLE, highest_peaks
from planetpack_py.analysis.starting.best_fit import best_fit
from planetpack_py.execution.workers import Workers
from planetpack_py.model.editing import structure
from planetpack_py.model.editing.activity import rotation_of, without_processes
from planetpack_py.model.noise.process import Process
from planetpack_py.model.parameters import kinds

_COHERENT_SPANS = 3.0  # time spans of the data: a process coherent for longer may be a planet


def _is_sinusoid(fit: Fit, process: Process) -> bool:
    """Whether it has a free period, and a time scale or a quality factor that outlasts the data."""
    if not process.period or process.period in fit.model.fixed:
        return False
    period = fit.model.values[process.period]
    turns = _COHERENT_SPANS * fit.data.span / period
    for slot in process.kernel_parameters():
        if not (slot.hyperparameter and slot.hyperparameter.for_spots):
            continue
        # This gives the parameter's value for spots of a period that last a number of turns.
        value_for_spots = slot.hyperparameter.for_spots
        coherent_value = value_for_spots(period, turns)
        sets_lifetime = value_for_spots(period, 1.0) != coherent_value
        if sets_lifetime and fit.model.values[slot.name] > coherent_value:
            return True
    return False


def with_absorbed_planet(periodogram: Periodogram, fit: Fit, workers: Workers) -> Periodogram:
    """Return the periodogram with the peak of a planet that the fit's activity has absorbed.

    If a process looks like a sinusoid, the highest peak without activity is fitted as a circular
    planet, jointly with a new search for the rotation. It is listed first, with a warning, if its
    Z~ beats the best peak's by 1. Otherwise the periodogram comes back unchanged.
    """
    band = periodogram.band
    absorbing = [process for process in rotation_of(fit.model) if _is_sinusoid(fit, process)]
    if not (absorbing and band.width and periodogram.peaks) or fit.model.interacting:
        return periodogram
    data = fit.data.velocities
    inactive = local_fit(data, without_processes(data, fit.model, absorbing), workers)
    orbit = highest_peaks(inactive, band, workers, OVERSAMPLE, 1)[0].orbit
    planet = structure.next_planet(fit.model)
    model = structure.with_planet(data, fit.model, orbit, planet)
    model = model.with_fixed({kinds.ECCENTRICITY.of(planet): 0.0})
    values = {name: x for name, x in inactive.model.values.items() if name not in model.fixed}
    model = replace(model.with_values(values), given_starts=())
    joint = best_fit(data, model.with_noise_search(absorbing), workers)
    orbit = joint.model.orbit(planet)

    # A periodogram does not count the frequency among its parameters.
    fixed_period = joint.model.with_fixed({kinds.PERIOD.of(planet): orbit.period})
    joint = local_fit(data, fixed_period, workers)
    power = float(fit.gain(joint.loglik, joint.dof))
    if power < periodogram.peaks[0].power + 1 or not band.low <= 1 / orbit.period <= band.high:
        return periodogram
    separate_peaks = [
        (peak.orbit, peak.power)
        for peak in periodogram.peaks
        if abs(1 / peak.period - 1 / orbit.period) * band.span > UNRESOLVED_SEPARATION
    ]
    peaks = ranked_peaks([(orbit, power), *separate_peaks], band, FalseAlarm.of(fit, band).log10)
    warning = (
        f"the process had taken the peak at {orbit.period:.6g} d for the rotation, so that peak is "
        "fitted beside a new one, and the table misses it"
    )
    return replace(
        periodogram,
        peaks=peaks[: len(periodogram.peaks)],
        warnings=(*periodogram.warnings, warning),
    )
