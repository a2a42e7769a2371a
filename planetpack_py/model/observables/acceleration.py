"""A star's row of the Hipparcos-Gaia Catalog of Accelerations: Brandt 2021, ApJS 254, 42.

The row has three proper motions, in mas a year: Hipparcos's, Gaia's, and the mean one between the
two missions' positions. With Gaia's parallax, in mas, those make a dataset of seven points. The
second point of each proper motion is that in declination, less what the first says of its error,
so the errors are independent and the likelihood is that of the catalogue's covariances.

Each number is a weighted sum of the star's positions along the missions' scans, which are the
dataset's samples.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from planetpack_py.kernels.observables.acceleration import subtract_accelerations
from planetpack_py.model.data.datasets import ACCELERATION, SAMPLE_TIME, Data, Dataset
from planetpack_py.model.observables.observable import Observable
from planetpack_py.model.observables.sky_motion import (
    EAST,
    J2000,
    JULIAN_YEAR,
    NORTH,
    PARALLAX_FACTOR,
    PMDEC,
    PMRA,
    SHARED_PARAMETERS,
    YEARS,
)
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.kinds import Kind

POINTS = 7
WEIGHTS = tuple(f"weight{point + 1}" for point in range(POINTS))  # columns of the samples
# The column that counts the real scans behind each point. It is zero where a line stands for them.
REAL_SCANS = "real_scans"
MOTIONS = ("Hipparcos", "Hipparcos to Gaia", "Gaia")  # in the order of the points
# The Julian years that the missions' solutions cover. Gaia's is that of its third data release.
HIPPARCOS_YEARS, GAIA_YEARS = 3.36, 2.76
_NODES = 16  # of the Gauss-Legendre rule by which a line is fitted to an orbit


class ProperMotion(NamedTuple):
    """One of a row's three proper motions. Each pair is in right ascension, then declination."""

    value: np.ndarray  # (2,) mas a year
    error: np.ndarray  # (2,)
    correlation: float
    epoch: np.ndarray  # (2,) Julian dates


class Scans(NamedTuple):
    """When a mission observed the star, and how."""

    time: np.ndarray  # (scans,) Julian dates
    east: np.ndarray  # (scans,) the sine of the scan's position angle
    north: np.ndarray  # (scans,) its cosine
    parallax_factor: np.ndarray  # (scans,) zeros if the mission's parallax is not modelled
    weight: np.ndarray  # (scans,) relative inverse variances


def julian_date(year: np.ndarray) -> np.ndarray:
    """The Julian dates of Julian epochs such as 2016.0."""
    return J2000 + (year - 2000) * JULIAN_YEAR


def _even_scans(motion: ProperMotion, years: float) -> Scans:
    """Scans that stand for a steady watch on each coordinate, about its own epoch."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    time = (motion.epoch[:, None] + nodes * years * JULIAN_YEAR / 2).ravel()
    east = np.repeat([1.0, 0.0], _NODES)
    return Scans(time, east, 1 - east, np.zeros(time.size), np.tile(weights, 2))


def _solution(scans: Scans, motion: ProperMotion) -> np.ndarray:
    """(5, scans) the weights of the scans in a mission's least-squares solution.

    Its rows are the two coordinates, each at its own epoch, the two motions, and the parallax.
    """
    directions = np.array([scans.east, scans.north])
    years = (scans.time - motion.epoch[:, None]) / JULIAN_YEAR
    design = np.vstack((directions, directions * years, scans.parallax_factor))
    root = np.sqrt(scans.weight)
    return np.linalg.pinv((design * root).T) * root


def catalogue_row(
    name: str,
    motions: tuple[ProperMotion, ProperMotion, ProperMotion],
    parallax: tuple[float, float],
    hipparcos_scans: Scans | None = None,
    gaia_scans: Scans | None = None,
) -> Dataset:
    """The dataset of a row with these `MOTIONS`, and this parallax and error in mas.

    A mission without scans is taken to fit a straight line to the star's path over its years.
    """
    hipparcos, _, gaia = motions
    missions = (
        hipparcos_scans or _even_scans(hipparcos, HIPPARCOS_YEARS),
        gaia_scans or _even_scans(gaia, GAIA_YEARS),
    )
    early, late = _solution(missions[0], hipparcos), _solution(missions[1], gaia)
    early, late = np.hstack((early, 0 * late)), np.hstack((0 * early, late))
    baseline = (gaia.epoch - hipparcos.epoch)[:, None] / JULIAN_YEAR
    weights = np.vstack((early[2:4], (late[:2] - early[:2]) / baseline, late[2:]))

    values = np.append([motion.value for motion in motions], parallax[0])
    error = np.append([motion.error for motion in motions], parallax[1])
    decorrelation = np.eye(POINTS)
    for first, motion in zip(range(0, POINTS, 2), motions, strict=False):
        decorrelation[first + 1, first] = -motion.correlation * motion.error[1] / motion.error[0]
        error[first + 1] *= np.sqrt(1 - motion.correlation**2)
    counts = [0 if x is None else x.time.size for x in (hipparcos_scans, gaia_scans)]
    repeats = (2, 2, 3)
    columns = {
        EAST: decorrelation[:, 0:-1:2].sum(1),
        NORTH: decorrelation[:, 1:-1:2].sum(1),
        PARALLAX_FACTOR: decorrelation[:, -1].copy(),
        YEARS: np.ones(POINTS),
        REAL_SCANS: np.repeat([counts[0], min(counts), counts[1]], repeats).astype(float),
    }
    samples = {
        SAMPLE_TIME: np.concatenate([scans.time for scans in missions]),
        EAST: np.concatenate([scans.east for scans in missions]),
        NORTH: np.concatenate([scans.north for scans in missions]),
        **dict(zip(WEIGHTS, decorrelation @ weights, strict=True)),
    }
    return Dataset(
        name=name,
        time=np.repeat([motion.epoch.mean() for motion in motions], repeats),
        values=decorrelation @ values,
        error=error,
        columns=columns,
        kind=ACCELERATION,
        unit="mas/yr",
        samples=samples,
    )


def as_proper_motions(row: Dataset, points: np.ndarray) -> np.ndarray:
    """(3, 2) the `MOTIONS` in right ascension and declination, from values at a row's points."""
    pmra, mixed = points[:-1].reshape(-1, 2).T
    return np.column_stack((pmra, mixed - row.columns[EAST][1::2] * pmra))


def proper_motion_errors(row: Dataset) -> np.ndarray:
    """(3, 2) the catalogue's errors of the `MOTIONS`, in mas a year."""
    pmra, mixed = row.error[:-1].reshape(-1, 2).T
    return np.column_stack((pmra, np.hypot(mixed, row.columns[EAST][1::2] * pmra)))


def _mean_motion(data: Data) -> Mapping[Kind, float]:
    """The proper motion between the missions, and Gaia's parallax."""
    row = data.datasets[0]
    pmra, pmdec = as_proper_motions(row, row.values)[1].tolist()
    return {PMRA: pmra, PMDEC: pmdec, kinds.PARALLAX: float(row.values[-1])}


OBSERVABLE = Observable(
    ACCELERATION,
    "Hipparcos-Gaia proper motions",
    subtract_accelerations,
    sees_orbits=True,
    columns=(EAST, NORTH, PARALLAX_FACTOR),
    sample_columns=WEIGHTS,
    parameters=SHARED_PARAMETERS,
    has_offset=False,
    catalogue_points=POINTS,
    starting_values=_mean_motion,
)
