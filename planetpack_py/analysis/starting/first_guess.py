"""Starting values for the elements of a new planet that the user has not given.

`given` maps the user's keys (P, K, e, omega, and one of `PHASES`) to days, m/s and degrees.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit, local_fit
from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.fitting.prediction import orbit_signal
from planetpack_py.analysis.periods.band import EMAX, Band
from planetpack_py.analysis.periods.keplerian import keplerian_periodogram
from planetpack_py.analysis.periods.periodogram import periodogram
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.workers import Workers
from planetpack_py.model.data.datasets import ASTROMETRY, VELOCITY
from planetpack_py.model.editing import structure
from planetpack_py.model.model import Orbit, mean_anomaly

PHASES = ("lambda", "tp", "tc")  # the keys that can each set an orbit's phase
_AMPLITUDE_RIDGE = 1e-9  # of the total weight: keeps K finite if the base model spans the orbit
_LEAST_STARTING_AMPLITUDE = 0.01  # m/s


def _gives_phase(given: Mapping[str, float]) -> bool:
    return any(key in given for key in PHASES)


def _given_longitude(orbit: Orbit, given: Mapping[str, float]) -> float:
    """The mean longitude at the epoch, in degrees, that lambda, tc or tp stands for."""
    if "lambda" in given:
        return given["lambda"]
    if "tc" in given:
        time = given["tc"]
        anomaly = mean_anomaly(90 - orbit.omega, orbit.eccentricity)
    else:
        time = given["tp"]
        anomaly = 0.0
    return anomaly + orbit.omega + 360 * (orbit.epoch - time) / orbit.period


def with_given_elements(orbit: Orbit, given: Mapping[str, float]) -> Orbit:
    """Return the orbit with the given elements in place of its own."""
    fields = {"P": "period", "K": "amplitude", "e": "eccentricity", "omega": "omega"}
    changes: dict[str, Any] = {field: given[key] for key, field in fields.items() if key in given}
    orbit = replace(orbit, **changes)
    if _gives_phase(given):
        orbit = replace(orbit, longitude=_given_longitude(orbit, given))
    return orbit


def guess_orbit(fit: Fit, given: Mapping[str, float], workers: Workers) -> Orbit:
    """Return the orbit with the given elements that best matches the fit's residuals.

    Of the missing elements, P is that of the periodogram's highest peak, e is zero, the angles
    come from a grid, and K from least squares. With along-scan positions, they are all those of the
    Keplerian periodogram's highest peak. Any other kind of data is not looked at.
    """
    kept = [kind for kind in fit.data.kinds if kind in (VELOCITY, ASTROMETRY)]
    if not kept:
        raise PlanetPackError(
            "only velocities or along-scan positions can start an orbit; load some, or give "
            "P=, K= and lambda="
        )
    if len(kept) < len(fit.data.loaded.kinds):
        fit = local_fit(*structure.for_kinds(fit.data, fit.model, kept), workers)
    if ASTROMETRY in kept:
        band = Band.of(fit.data, period=given.get("P"), emax=0 if given.get("e") == 0 else EMAX)
        highest = keplerian_periodogram(fit, band, workers, peaks=1).peaks[0]
        return with_given_elements(highest.orbit, given)
    if "P" not in given:
        highest = periodogram(fit, Band.of(fit.data), workers, peaks=1).peaks[0]
        given = {**given, "P": highest.period}
    base = LinearBase.of(fit)
    omega_matters = given.get("e") or "tp" in given
    omegas = np.arange(0, 360, 30) if omega_matters and "omega" not in given else [0]
    longitudes = [0] if _gives_phase(given) else np.arange(0, 360, 5)
    candidates = []
    for omega in omegas:
        for longitude in longitudes:
            trial_orbit = Orbit(1, 1, 0, float(omega), float(longitude), fit.model.epoch)
            orbit = with_given_elements(trial_orbit, given)
            template = base.unexplained(orbit_signal(replace(orbit, amplitude=1.0), fit.data))
            squared_norm = template @ template + _AMPLITUDE_RIDGE * base.total_weight
            overlap = template @ base.residuals
            amplitude = given.get("K", max(overlap / squared_norm, _LEAST_STARTING_AMPLITUDE))
            candidates.append((overlap / math.sqrt(squared_norm), orbit, amplitude))
    _, orbit, amplitude = max(candidates, key=lambda candidate: candidate[0])
    return replace(orbit, amplitude=amplitude)


def is_complete(given: Mapping[str, float]) -> bool:
    """Whether the given elements determine an orbit, which is circular unless e is among them."""
    oriented = "omega" in given or not given.get("e")
    return "P" in given and "K" in given and _gives_phase(given) and oriented
