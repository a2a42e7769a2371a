"""Simulated astrometry in plain NumPy, for the example data, the tests and the calibrations.

It shares no code with the program, and uses the Thiele-Innes constants, so it is a check on it too.
Right ascension includes cos(declination), and angles are in degrees.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

YEAR = 365.25  # days
J2000, J2017_5 = 2451545.0, 2457936.875
AU_PER_DAY = 149597870700 / 86400  # m/s
SUN = 1.3271244e20 * 86400**2 / 149597870700.0**3  # GM, in au^3 / d^2
JUPITERS = 1.3271244e20 / 1.2668653e17  # in the Sun's mass
GAIA_DR4 = (2456863.9, 2458869.4)  # the Julian dates of its first and last scans


class Scans(NamedTuple):
    time: np.ndarray  # Julian dates
    angle: np.ndarray  # radians, north through east
    factor: np.ndarray  # of the parallax


def gaia_scans(random: np.random.Generator, dates: tuple[float, float] = GAIA_DR4) -> Scans:
    """The transits of a star in a random direction, by a simplified scanning law.

    The spin axis is 45 degrees from the Sun and goes round it 5.8 times a year. The two fields of
    view pass the star every six hours, and see it if it is within 0.35 degrees of their circle.
    """
    star, pole = (x / np.linalg.norm(x) for x in random.normal(size=(2, 3)))
    east = np.cross(pole, star) / np.linalg.norm(np.cross(pole, star))
    north = np.cross(star, east)
    spins = np.arange(dates[0] + random.uniform(0, 0.25), dates[1], 0.25)
    time = np.sort(np.concatenate((spins, spins + 0.074)))
    longitude = 2 * np.pi * (time - 2451623.8) / 365.25636
    turn = 5.8 * longitude + random.uniform(0, 2 * np.pi)
    sun = np.array([np.cos(longitude), np.sin(longitude), 0 * time]).T
    ahead = np.array([-np.sin(longitude), np.cos(longitude), 0 * time]).T
    axis = (sun + np.cos(turn)[:, None] * ahead + np.outer(np.sin(turn), [0, 0, 1])) / 2**0.5
    seen = (np.abs(axis @ star) < np.radians(0.35)) & (random.random(time.size) < 0.9)
    along = np.cross(axis[seen], star)
    return Scans(time[seen], np.arctan2(along @ east, along @ north), (along * sun[seen]).sum(1))


@dataclass(frozen=True)
class Companion:
    """The star's orbit about the barycentre. Its parameters are named as the program's are."""

    P: float
    K: float
    e: float
    omega: float
    tp: float
    inc: float
    node: float
    flux_ratio: float = 0.0

    def _plane(self, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean = 2 * np.pi * (time - self.tp) / self.P % (2 * np.pi)
        anomaly = np.full(np.shape(time), np.pi)
        for _ in range(30):
            anomaly -= (anomaly - self.e * np.sin(anomaly) - mean) / (1 - self.e * np.cos(anomaly))
        return np.cos(anomaly) - self.e, np.sqrt(1 - self.e**2) * np.sin(anomaly)

    def velocity(self, time: np.ndarray) -> np.ndarray:
        """In m/s."""
        x, y = self._plane(time)
        omega = np.radians(self.omega)
        return self.K * (np.cos(np.arctan2(y, x) + omega) + self.e * np.cos(omega))

    @property
    def star_axis(self) -> float:
        """The semi-major axis of the star's own orbit, in au."""
        speed = self.K * np.sqrt(1 - self.e**2) / np.sin(np.radians(self.inc))
        return speed / AU_PER_DAY * self.P / (2 * np.pi)

    def mass(self, star_mass: float) -> float:
        """In solar masses, from the mass function."""
        function = self.star_axis**3 * (2 * np.pi / self.P) ** 2 / SUN
        roots = np.roots([1, -function, -2 * function * star_mass, -function * star_mass**2])
        return float(roots.real.max())

    def a0(self, parallax: float, star_mass: float = 1.0) -> float:
        """The photocentre's semi-major axis in mas; negative if it is on the companion's side."""
        if not self.flux_ratio:
            return parallax * self.star_axis
        shrinking = 1 - self.flux_ratio * star_mass / self.mass(star_mass)
        return parallax * self.star_axis * shrinking / (1 + self.flux_ratio)

    def offset(self, time: np.ndarray, parallax: float, star_mass: float = 1.0) -> np.ndarray:
        """(2, times) the photocentre's offset to the east and to the north, in mas."""
        angles = np.radians([self.omega, self.node, self.inc])
        (cos_w, cos_n, cos_i), (sin_w, sin_n, _) = np.cos(angles), np.sin(angles)
        a = cos_w * cos_n - sin_w * sin_n * cos_i
        b = cos_w * sin_n + sin_w * cos_n * cos_i
        f = -sin_w * cos_n - cos_w * sin_n * cos_i
        g = -sin_w * sin_n + cos_w * cos_n * cos_i
        x, y = self._plane(time)
        return self.a0(parallax, star_mass) * np.array([b * x + g * y, a * x + f * y])


@dataclass(frozen=True)
class SkyStar:
    """A star's motion, in mas, mas a year and km/s, with its mass in Suns."""

    parallax: float = 20.0
    pmra: float = 40.0
    pmdec: float = -25.0
    dra: float = 0.0
    ddec: float = 0.0
    rv: float = 0.0
    mass: float = 1.0
    companions: tuple[Companion, ...] = ()

    def orbits(self, time: np.ndarray) -> np.ndarray:
        """(2, times) what the companions add to the east and to the north."""
        offsets = (x.offset(time, self.parallax, self.mass) for x in self.companions)
        return sum(offsets, np.zeros((2, time.size)))

    def positions(self, scans: Scans) -> np.ndarray:
        """Along the scans, in mas."""
        years = (scans.time - J2017_5) / YEAR
        direction = np.array([np.sin(scans.angle), np.cos(scans.angle)])
        growth = self.rv * 1000 * YEAR / AU_PER_DAY * np.radians(self.parallax / 3.6e6)
        moved = years * ([self.pmra, self.pmdec] @ direction) + self.parallax * scans.factor
        orbits = (self.orbits(scans.time) * direction).sum(0)
        return [self.dra, self.ddec] @ direction + moved * (1 - growth * years) + orbits

    def velocities(self, time: np.ndarray) -> np.ndarray:
        """In m/s, about the barycentre's."""
        return sum((x.velocity(time) for x in self.companions), np.zeros(time.size))

    def catalogue_motions(self, epochs: np.ndarray) -> np.ndarray:
        """(3, 2) the Hipparcos, mean and Gaia proper motions, by lines through even samples.

        `epochs` (2, 2) has each mission's Julian year in right ascension and in declination.
        """
        lines = np.empty((2, 2, 2))
        for mission, years in enumerate((3.36, 2.76)):
            offsets = years * (np.arange(2000) - 999.5) / 2000
            for axis in (0, 1):
                time = J2000 + (epochs[mission, axis] + offsets - 2000) * YEAR
                lines[mission, axis] = np.polyfit(offsets, self.orbits(time)[axis], 1)
        mean = (lines[1, :, 1] - lines[0, :, 1]) / (epochs[1] - epochs[0])
        return np.array([lines[0, :, 0], mean, lines[1, :, 0]]) + [self.pmra, self.pmdec]


def position_table(scans: Scans, positions: np.ndarray, error: np.ndarray) -> str:
    """A flat CSV table of along-scan positions."""
    rows = zip(scans.time, positions, error, np.degrees(scans.angle), scans.factor, strict=True)
    return "jd,centroid_pos_al,centroid_pos_error_al,scan_pos_angle,parallax_factor_al\n" + "".join(
        f"{t:.6f},{w:.5f},{s:.5f},{angle:.7f},{f:.8f}\n" for t, w, s, angle, f in rows
    )


ROW_EPOCHS = np.array([[1991.3, 1991.5], [2016.1, 2015.9]])
ROW_ERRORS = np.array([[0.7, 0.6], [0.022, 0.018], [0.04, 0.03]])
ROW_CORRELATIONS = (0.2, -0.3, 0.5)


def catalogue_table(star: SkyStar, random: np.random.Generator, hip_id: int = 1) -> str:
    """A star's row of the Hipparcos-Gaia catalogue as CSV, with noise of typical sizes."""
    row = {"hip_id": hip_id, "parallax_gaia": random.normal(star.parallax, 0.03)}
    row["parallax_gaia_error"] = 0.03
    motions = star.catalogue_motions(ROW_EPOCHS)
    for name, motion, error, rho in zip(
        ("hip", "hg", "gaia"), motions, ROW_ERRORS, ROW_CORRELATIONS, strict=True
    ):
        first, second = random.normal(size=2)
        measured = motion + error * [first, rho * first + (1 - rho**2) ** 0.5 * second]
        row |= {f"pmra_{name}": measured[0], f"pmdec_{name}": measured[1]}
        row |= {f"pmra_{name}_error": error[0], f"pmdec_{name}_error": error[1]}
        row[f"pmra_pmdec_{name}"] = rho
    for name, (ra, dec) in zip(("hip", "gaia"), ROW_EPOCHS, strict=True):
        row |= {f"epoch_ra_{name}": ra, f"epoch_dec_{name}": dec}
    return ",".join(row) + "\n" + ",".join(f"{x:.9g}" for x in row.values()) + "\n"
