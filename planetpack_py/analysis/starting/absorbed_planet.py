"""A planet that a process has taken for the star's rotation.

The process then keeps its phase for good, and has let go of the real activity. A refit that starts
from there finds little in the planet, so the rotation is searched for again beside it.
"""

from dataclasses import replace

from planetpack_py.analysis.fitting.fit import Fit, local_fit
from planetpack_py.analysis.periods.false_alarm import FalseAlarm
from planetpack_py.analysis.periods.peaks import Periodogram, ranked
from planetpack_py.analysis.periods.periodogram import OVERSAMPLE, highest_peaks
from planetpack_py.analysis.starting.best_fit import best_fit
from planetpack_py.execution.workers import Workers
from planetpack_py.model.editing import structure
from planetpack_py.model.editing.activity import activity_of, without_activity
from planetpack_py.model.noise.process import Process

_LASTING = 3.0  # spans of the data, over which a process that is a planet stays alike
_SAME_PEAK = 0.5  # in units of 1/T


def _is_sinusoid(fit: Fit, process: Process) -> bool:
    """Whether it has a period, and a time scale or a quality factor that outlasts the data."""
    if not process.period or process.period in fit.model.fixed:
        return False
    period = fit.model.values[process.period]
    for slot in process.shape():
        spots = slot.hyperparameter and slot.hyperparameter.for_spots
        lasting = spots(period, _LASTING * fit.data.span / period) if spots else 0.0
        if spots and spots(period, 1.0) != lasting and fit.model.values[slot.name] > lasting:
            return True
    return False


def with_absorbed_planet(found: Periodogram, fit: Fit, workers: Workers) -> Periodogram:
    band, seen = found.band, fit.data.velocities
    absorbing = [x for x in activity_of(fit.model) if _is_sinusoid(fit, x)]
    if not (absorbing and band.width and found.peaks) or fit.model.interacting:
        return found
    bare = local_fit(seen, without_activity(seen, fit.model), workers)
    orbit = highest_peaks(bare, band, workers, OVERSAMPLE, 1)[0].orbit
    name = structure.next_planet(fit.model)
    model = structure.with_planet(seen, fit.model, orbit, name).with_fixed({f"{name}.e": 0.0})
    noise = {x: v for x, v in bare.model.values.items() if x not in model.fixed}
    both = best_fit(
        seen,
        replace(model.with_values(noise), given_starts=()).with_noise_search(absorbing),
        workers,
    )
    orbit = both.model.orbit(name)
    # A periodogram does not count the frequency among its parameters.
    both = local_fit(seen, both.model.with_fixed({f"{name}.P": orbit.period}), workers)
    power = float(fit.gain(both.loglik, both.dof))
    if power < found.peaks[0].power + 1 or not band.low <= 1 / orbit.period <= band.high:
        return found
    others = [
        (x.orbit, x.power)
        for x in found.peaks
        if abs(1 / x.period - 1 / orbit.period) * band.span > _SAME_PEAK
    ]
    peaks = ranked([(orbit, power), *others], band, FalseAlarm.of(fit, band).log10)
    warning = (
        f"the process had taken the peak at {orbit.period:.6g} d for the rotation, so that peak is "
        "fitted beside a new one, and the table misses it"
    )
    return replace(found, peaks=peaks[: len(found.peaks)], warnings=(*found.warnings, warning))
