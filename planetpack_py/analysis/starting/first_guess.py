"""A new planet's elements, where the user has not given them."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.fitting.prediction import orbit_signal
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.periodogram import periodogram
from planetpack_py.execution.workers import Workers
from planetpack_py.model.model import Orbit, mean_anomaly

_RIDGE = 1e-9  # keeps K finite for an orbit that the base model already spans
PHASES = ("lambda", "tp", "tc")


def longitude_from(orbit: Orbit, given: Mapping[str, float]) -> float:
    """The mean longitude at the epoch that lambda, tp or tc stands for."""
    if "lambda" in given:
        return given["lambda"]
    mean = mean_anomaly(90 - orbit.omega, orbit.eccentricity) if "tc" in given else 0.0
    return (
        mean
        + orbit.omega
        + 360 * (orbit.epoch - given.get("tc", given.get("tp", 0.0))) / orbit.period
    )


def overridden(orbit: Orbit, given: Mapping[str, float]) -> Orbit:
    fields = {"P": "period", "K": "amplitude", "e": "eccentricity", "omega": "omega"}
    orbit = replace(
        orbit, **{field: given[name] for name, field in fields.items() if name in given}
    )
    return (
        replace(orbit, longitude=longitude_from(orbit, given)) if given.keys() & PHASES else orbit
    )


def guess_orbit(fit: Fit, given: Mapping[str, float], workers: Workers) -> Orbit:
    """The angles on a grid and the amplitude by least squares, against the fit's residuals."""
    if "P" not in given:
        highest = periodogram(fit, Band.of(fit.data), workers, peaks=1).peaks[0]
        given = {**given, "P": highest.period}
    linear = LinearBase.of(fit)
    turns = given.get("e") or "tp" in given
    omegas = np.arange(0, 360, 30) if turns and "omega" not in given else [0]
    longitudes = [0] if given.keys() & PHASES else np.arange(0, 360, 5)
    best, most = None, -math.inf
    for omega in omegas:
        for longitude in longitudes:
            orbit = overridden(
                Orbit(1, 1, 0, float(omega), float(longitude), fit.model.epoch), given
            )
            curve = orbit_signal(replace(orbit, amplitude=1.0), fit.data)
            template = linear.unexplained(curve)
            size = template @ template + _RIDGE * linear.total_weight
            overlap = template @ linear.residuals
            gain = overlap / math.sqrt(size)
            if best is None or gain > most:
                best, most = (
                    replace(orbit, amplitude=given.get("K", max(overlap / size, 0.01))),
                    gain,
                )
    assert best
    return best


def is_complete(given: Mapping[str, float]) -> bool:
    """Whether nothing is left to estimate."""
    oriented = "omega" in given or not given.get("e")
    return {"P", "K"} <= given.keys() and bool(given.keys() & PHASES) and oriented
