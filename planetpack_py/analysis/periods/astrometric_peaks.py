"""The orbits that the periodograms of positions find, and the marks on their peaks.

A row is as in kernels.periods.astrometric_search.
"""

import math
from dataclasses import replace

import numpy as np

from planetpack_py.analysis.fitting.by_kind import OneKind
from planetpack_py.analysis.fitting.prediction import anomalies
from planetpack_py.analysis.periods.astrometric_series import JointSeries
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.false_alarm import FalseAlarm
from planetpack_py.analysis.periods.peaks import UNRESOLVED_SEPARATION, YEAR, Peak, ranked_peaks
from planetpack_py.kernels.orbits.quantities import AU_PER_DAY
from planetpack_py.kernels.periods import astrometric_power as columns
from planetpack_py.kernels.periods.astrometric_search import POWER
from planetpack_py.model.data.datasets import ASTROMETRY
from planetpack_py.model.model import Orbit
from planetpack_py.model.observables.observable import STAR
from planetpack_py.model.observables.sky_motion import EAST, NORTH
from planetpack_py.model.parameters import kinds

_PRECESSION = 5.8  # turns of Gaia's spin axis about the Sun in a year
# The cycles a year at which an error that depends on the scan angle has most of its power.
_SCANNING = (
    2.0,
    4.0,
    *(_PRECESSION + yearly for yearly in (-2, -1, 0, 1, 2)),
    *(2 * _PRECESSION + yearly for yearly in (-1, 0, 1)),
)
_LEAST_PARALLAX = 1e-3  # mas, at which a start for K is still finite
_AT_EMAX = 1e-6  # an eccentricity this close to emax is marked as on that bound


def campbell_elements(rows: np.ndarray) -> tuple[np.ndarray, ...]:
    """a0 in mas, and i, omega and the node in radians, from the rows' Thiele-Innes constants.

    The node is from 0 to pi. Adding pi to it and to omega gives the same constants.
    """
    a, b, f, g = rows.T[columns.THIELE_A : columns.THIELE_G + 1]
    prograde = (a + g) + 1j * (b - f)  # a0 (1 + cos i) exp(i (omega + node))
    retrograde = (a - g) - 1j * (b + f)  # a0 (1 - cos i) exp(i (omega - node))
    inclination = 2 * np.arctan2(np.sqrt(abs(retrograde)), np.sqrt(abs(prograde)))
    node = (np.angle(prograde) - np.angle(retrograde)) / 2 % np.pi
    return (abs(prograde) + abs(retrograde)) / 2, inclination, np.angle(prograde) - node, node


def _parallax_beside(joint: JointSeries, shape: Orbit) -> float:
    """The parallax in mas once an orbit of this period, phase and eccentricity is fitted too."""
    fit = joint.fit
    parameter = fit.layout.parameters[kinds.PARALLAX.of(STAR)]
    slot = parameter.slots[0]
    free = fit.layout.free[: fit.dof].tolist()
    if slot not in free:
        return float(fit.theta[slot])
    part = OneKind(fit, ASTROMETRY)
    data = fit.data.of_kinds(ASTROMETRY)
    cosine, sine = anomalies(shape, data.time)
    coordinates = np.array([cosine, sine]) / (1 + shape.eccentricity * cosine)
    templates = [x * data.column(name) for x in coordinates for name in (EAST, NORTH)]
    root = fit.noise.white_variance[part.points] ** -0.5
    design = np.vstack((fit.jacobian[:, part.points], templates)) * root
    lengths = np.linalg.norm(design, axis=1).clip(1e-150)
    steps = np.linalg.lstsq(design.T / lengths, fit.residuals[part.points] * root, 1e-9)[0]
    return float(fit.theta[slot] + (steps / lengths)[free.index(slot)])


def power_of_velocities(joint: JointSeries, row: np.ndarray) -> float:
    """The part of a row's power that comes from the velocities."""
    series = joint.velocities
    left = float(row[columns.VELOCITIES_LEFT])
    return (
        -series.freedom * math.log(left) if series.freedom else series.length**2 * (1 - left)
    ) / 2


def _orbit(joint: JointSeries, row: np.ndarray) -> Orbit:
    """A row's orbit. K is the velocities' if there are any, and omega that of the stronger kind."""
    frequency, phase, e = row[: columns.ECCENTRICITY + 1].tolist()
    a0, inclination, omega, node = map(float, campbell_elements(row))
    low, high = kinds.INCLINATION.allowed[:2]
    degrees = min(max(math.degrees(inclination), low), high)
    shape = Orbit(1 / frequency, 1.0, e, 0.0, 360 * phase, joint.centre)
    if joint.has_velocities:
        amplitude = math.hypot(row[columns.K_COS], row[columns.K_SIN])
        of_velocities = math.atan2(row[columns.K_SIN], row[columns.K_COS])
        if math.cos(of_velocities - omega) < 0:
            omega += math.pi
            node += math.pi
        if 2 * power_of_velocities(joint, row) > row[POWER]:
            omega = of_velocities
    else:
        axis = a0 / max(abs(_parallax_beside(joint, shape)), _LEAST_PARALLAX)  # in au
        speed = 2 * math.pi * frequency * axis * AU_PER_DAY
        amplitude = speed * math.sin(math.radians(degrees)) / math.sqrt(1 - e * e)
    orbit = replace(
        shape,
        amplitude=amplitude,
        omega=math.degrees(omega) if e else 0.0,
        longitude=shape.longitude + math.degrees(omega),
        plane=(degrees, math.degrees(node)),
    )
    return orbit.at(joint.fit.model.epoch)


def scanning_marks(period: float, span: float) -> list[str]:
    """A mark if positions over this span cannot tell the period from one that Gaia itself makes.

    Both are in days. The parallax has the period of a year, and the scans turn with the year and
    with the 63-day precession of the satellite's axis.
    """
    cycles = YEAR / period
    reach = UNRESOLVED_SEPARATION * YEAR / span
    if abs(cycles - 1) < reach:
        return ["near the parallax's year"]
    nearest = min(_SCANNING, key=lambda x: abs(cycles - x))
    if abs(cycles - nearest) < reach:
        return [f"near Gaia's scanning period of {YEAR / nearest:.3g} d"]
    return []


def listed_peaks(joint: JointSeries, rows: np.ndarray, band: Band, alarm: FalseAlarm) -> list[Peak]:
    """The peaks of these rows, the highest first, with their FAPs, marks and sizes on the sky."""
    rows = rows[np.argsort(-rows[:, POWER], kind="stable")]
    signals = [(_orbit(joint, row), float(row[POWER])) for row in rows]
    span = float(np.ptp(joint.positions.time))
    peaks = []
    ranked = ranked_peaks(signals, band, alarm.log10)
    for peak, a0 in zip(ranked, campbell_elements(rows)[0].tolist(), strict=True):
        # Gaia does not keep to the Earth's nights.
        marks = [x for x in peak.marks if joint.has_velocities or not x.startswith("daily")]
        marks += scanning_marks(peak.period, span)
        if band.emax and peak.orbit.eccentricity > band.emax - _AT_EMAX:
            marks.append("at emax")
        peaks.append(replace(peak, marks=tuple(marks), a0=a0))
    return peaks
