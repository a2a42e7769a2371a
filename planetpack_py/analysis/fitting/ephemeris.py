"""The comb of periods that a phase known only far from the data allows.

A transit time from years before the velocities fixes the phase then, and the velocities fix it at
their own middle. Each whole number of orbits between the two gives a period of its own.
"""

import math

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit, nearest_maximum
from planetpack_py.analysis.fitting.local_maximum import ROUGH
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.workers import ALONE
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.editing.constraining import with_values_of
from planetpack_py.model.model import Model
from planetpack_py.model.packing.layout import Layout
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.kinds import Role
from planetpack_py.model.priors.stated import PASSAGES

_EXCLUDED = 4.5  # the fall in the log-likelihood of three sigma
_EVALUATIONS = 40  # of the likelihood, in the fit of a neighbouring period


def middle_time(data: Data) -> float:
    """The time in days at which the velocities measure a phase best, roughly."""
    return float(np.average(data.timekeepers.time, weights=1 / data.timekeepers.error))


def _time_of_known_phase(model: Model, planet: str) -> float | None:
    """The time in days at which the planet's phase is fixed or has a prior, if there is one."""
    for name in (kind.of(planet) for kind in PASSAGES):
        if name in model.fixed:
            return model.fixed[name]
        if name in model.priors:
            return sum(model.priors[name].support) / 2
    longitude = kinds.LONGITUDE.of(planet)
    return model.epoch if longitude in model.fixed or longitude in model.priors else None


def comb_spacing(data: Data, model: Model, planet: str) -> float | None:
    """The step in frequency, in cycles a day, from one count of orbits to the next.

    It is None unless the period is free and the phase is known at a time outside the data.
    """
    known = _time_of_known_phase(model, planet)
    time = data.timekeepers.time
    if known is None or time.min() <= known <= time.max():
        return None
    if model.fixes(planet, Role.PERIOD) or planet in model.interacting:
        return None
    return 1 / abs(known - middle_time(data))


def at_frequency(data: Data, model: Model, planet: str, frequency: float) -> Model:
    """The model with a planet at this frequency, and at the same phase in the data's middle."""
    orbit = model.orbit(planet)
    turns = (frequency - 1 / orbit.period) * (middle_time(data) - model.epoch)
    values = {
        kinds.PERIOD.of(planet): 1 / frequency,
        kinds.LONGITUDE.of(planet): (orbit.longitude - 360 * turns) % 360,
    }
    return model.with_values(values)


def _neighbour(fit: Fit, planet: str, frequency: float) -> tuple[float, float]:
    """The log-likelihood and the period of the fit that starts at another frequency."""
    data = fit.data.loaded
    try:
        start = with_values_of(data, fit.model, at_frequency(data, fit.model, planet, frequency))
        model, maximum = nearest_maximum(Layout(data, start), ALONE, _EVALUATIONS, ROUGH)
    except PlanetPackError:  # its constraints do not reach that period
        return -math.inf, math.nan
    return maximum.loglik, model.orbit(planet).period


def orbit_count_warnings(fit: Fit) -> list[str]:
    """A warning for each planet whose number of orbits since its known phase is uncertain."""
    warnings = []
    for planet in fit.model.planets:
        spacing = comb_spacing(fit.data, fit.model, planet)
        if not spacing:
            continue
        own = 1 / fit.model.orbit(planet).period
        fits = [_neighbour(fit, planet, x) for x in (own - spacing, own + spacing) if x > 0]
        # A prior's end may have sent a fit back to the period that it started beside.
        distinct = [x for x in fits if abs(1 / x[1] - own) > spacing / 2]
        loglik, period = max(distinct, default=(-math.inf, math.nan))
        if loglik > fit.loglik - _EXCLUDED:
            comparison = "better" if loglik > fit.loglik else "nearly as well"
            warnings.append(
                f"the number of orbits of {planet} between its known phase and the data is "
                f"uncertain: {kinds.PERIOD.of(planet)}={period:.6g} fits {comparison}, so the "
                "period's error is only that of one count; 'sample' gives each count's share"
            )
    return warnings
