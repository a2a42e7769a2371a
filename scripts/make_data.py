"""Make the simulated datasets in data/, and the example that comes with the package.

The curves come from plain NumPy and from REBOUND, so they are a check on the program too.
Usage: python scripts/make_data.py [ROOT]
"""

import sys
from pathlib import Path

import numpy as np
import rebound
from simulated_sky import JUPITERS, Companion, SkyStar, catalogue_table, gaia_scans, position_table

EPOCH = 2459500.0


def keplerian(
    time: np.ndarray, period: float, k: float, e: float, omega: float, tp: float
) -> np.ndarray:
    mean = 2 * np.pi * (time - tp) / period % (2 * np.pi)
    anomaly = np.full(time.size, np.pi)
    for _ in range(60):
        anomaly -= (anomaly - e * np.sin(anomaly) - mean) / (1 - e * np.cos(anomaly))
    true = np.arctan2(np.sqrt(1 - e * e) * np.sin(anomaly), np.cos(anomaly) - e)
    return k * (np.cos(true + np.radians(omega)) + e * np.cos(np.radians(omega)))


def nights(random: np.random.Generator, count: int, first: int, last: int) -> np.ndarray:
    """Times at night, in the eight months a year when the star is up."""
    days = np.arange(first, last)
    chosen = random.choice(days[days % 365.25 < 245], count, replace=False)
    return np.sort(EPOCH + chosen + random.uniform(0.15, 0.4, count))


def eccentric() -> str:
    random = np.random.default_rng(11)
    lines = [
        "# SIMULATED data, made by scripts/make_data.py. No real star was observed.",
        "# Star: 0.9 solar masses. Velocities in m/s.",
        "# Planet b: P = 71.3 d, K = 42, e = 0.8, omega = 250 deg, tp = 2459510",
        "# Planet c: P = 19.3 d, K = 3.5, e = 0, at its maximum at 2459500",
        "# Offsets -12 and 30, and jitters 1.5 and 1; fwhm has nothing to do with the velocity.",
        "bjd,rv,rv_err,instrument,fwhm",
    ]
    for name, count, span, offset, jitter, typical in (
        ("north", 60, (-700, 300), -12, 1.5, 2.2),
        ("south", 45, (-100, 750), 30, 1.0, 1.3),
    ):
        time = nights(random, count, *span)
        error = typical * random.uniform(0.8, 1.3, count)
        velocity = keplerian(time, 71.3, 42, 0.8, 250, 2459510) + keplerian(
            time, 19.3, 3.5, 0, 0, EPOCH
        )
        velocity += offset + random.normal(0, np.hypot(error, jitter))
        rows = zip(time, velocity, error, random.normal(7.1, 0.01, count), strict=True)
        lines += [f"{t:.5f},{v:.2f},{s:.2f},{name},{w:.4f}" for t, v, s, w in rows]
    return "\n".join(lines) + "\n"


def plain(
    heading: list[str], time: np.ndarray, curve: np.ndarray, random: np.random.Generator
) -> str:
    error = random.uniform(1.5, 2.5, time.size)
    rows = zip(time, curve + random.normal(0, np.hypot(error, 1)), error, strict=True)
    lines = ["# SIMULATED data, made by scripts/make_data.py. No real star was observed."]
    lines += [
        f"# {line}" for line in (*heading, "Velocities in m/s, with a jitter of 1.", "bjd rv err")
    ]
    return "\n".join(lines + [f"{t:.5f} {v:.2f} {s:.2f}" for t, v, s in rows]) + "\n"


def resonant() -> str:
    random = np.random.default_rng(12)
    time = nights(random, 90, 0, 900)
    system = rebound.Simulation()
    system.units = "day", "AU", "Msun"
    system.add(m=0.5)
    system.add(m=0.8e-3, P=25.0, e=0.2, omega=0.3, M=0.0)
    system.add(m=2.0e-3, P=50.3, e=0.04, omega=0.3, M=0.1)
    system.move_to_com()
    curve = []
    for moment in time:
        system.integrate(moment - EPOCH)
        curve.append(system.particles[0].vy * 149597870700 / 86400 * np.sin(np.radians(55)))
    heading = [
        "Two interacting planets about a star of 0.5 solar masses, coplanar at 55 deg. At 2459500:",
        "m = 0.838 Jupiters, P = 25.0 d, e = 0.2; m = 2.095 Jupiters, P = 50.3 d, e = 0.04",
    ]
    return plain(heading, time, np.array(curve), random)


def quiet() -> str:
    random = np.random.default_rng(13)
    return plain(["A star with no planet."], nights(random, 40, 0, 800), np.zeros(40), random)


def active() -> str:
    """The process is a sum of many sinusoids, drawn from the quasi-periodic kernel's spectrum."""
    random = np.random.default_rng(14)
    time = nights(random, 140, 0, 600)
    harmonic = random.poisson(0.35, 500) - random.poisson(0.35, 500)
    speed = 2 * np.pi * harmonic / 24 + random.normal(size=500) / 90
    angle = np.outer(time - EPOCH, speed) + random.uniform(0, 2 * np.pi, 500)
    level, slope = np.cos(angle).sum(1) / 250**0.5, -np.sin(angle) @ speed / 250**0.5
    error = random.uniform(0.8, 1.3, time.size)
    velocity = 4 * level + 10 * slope + keplerian(time, 5.8, 2.5, 0, 0, EPOCH)
    velocity += random.normal(0, np.hypot(error, 0.7)) + 15 * (np.arange(time.size) == 50)
    rows = zip(
        time, velocity, error, 6900 + 14 * level + random.normal(0, 2.2, time.size), strict=True
    )
    lines = [
        "# SIMULATED data, made by scripts/make_data.py. No real star was observed.",
        "# Activity: P = 24 d, tau = 90 d, w = 0.6. A planet: P = 5.8 d, K = 2.5, e = 0.",
        "# Velocities in m/s, with a jitter of 0.7. The 51st is 15 too high.",
        "bjd rv err fwhm fwhm_err",
    ]
    return "\n".join(lines + [f"{t:.5f} {v:.2f} {s:.2f} {w:.2f} 2" for t, v, s, w in rows]) + "\n"


_SIMULATED = "# SIMULATED data, made by scripts/make_data.py. No real star was observed.\n"


def _velocity_table(star: SkyStar, time: np.ndarray, random: np.random.Generator) -> str:
    error = random.uniform(2.5, 4, time.size)
    rows = zip(
        time, star.velocities(time) + random.normal(0, np.hypot(error, 3)), error, strict=True
    )
    table = "".join(f"{t:.5f},{v:.2f},{s:.2f}\n" for t, v, s in rows)
    return "# Velocities in m/s, with a jitter of 3.\nbjd,rv,rv_err\n" + table


def _heading(star: SkyStar) -> str:
    (orbit,) = star.companions
    return (
        f"{_SIMULATED}# Star: {star.mass} solar masses, with a parallax of {star.parallax} mas.\n"
        f"# Companion: {orbit.mass(star.mass) * JUPITERS:.2f} Jupiters, P = {orbit.P} d, "
        f"K = {orbit.K}, e = {orbit.e}, inc = {orbit.inc} deg, node = {orbit.node} deg\n"
    )


def tilted() -> dict[str, str]:
    """A star with Gaia's positions and velocities, whose companion is thrice its least mass."""
    random = np.random.default_rng(15)
    star = SkyStar(mass=0.8, companions=(Companion(640, 70, 0.35, 60, EPOCH, 160, 250),))
    scans = gaia_scans(random)
    error = random.uniform(0.03, 0.06, scans.time.size)
    positions = star.positions(scans) + random.normal(0, np.hypot(error, 0.03))
    note = "# Positions in mas, with a jitter of 0.03.\n"
    velocities = _velocity_table(star, nights(random, 24, 0, 1100), random)
    return {
        "data/tilted_gaia.csv": _heading(star) + note + position_table(scans, positions, error),
        "data/tilted_rv.csv": _heading(star) + velocities,
    }


def distant() -> dict[str, str]:
    """A star with a row of the Hipparcos-Gaia catalogue, and velocities over most of an orbit."""
    random = np.random.default_rng(16)
    star = SkyStar(parallax=40.0, companions=(Companion(7500, 60, 0.3, 120, 2457000, 35, 80),))
    velocities = _velocity_table(star, nights(random, 40, -6500, 500), random)
    return {
        "data/distant_hgca.csv": _heading(star) + catalogue_table(star, random),
        "data/distant_rv.csv": _heading(star) + velocities,
    }


if __name__ == "__main__":
    root = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent.parent
    for name, text in {
        "data/eccentric.csv": eccentric(),
        "planetpack_py/examples/example.csv": eccentric(),
        "data/resonant.dat": resonant(),
        "data/quiet.dat": quiet(),
        "data/active.dat": active(),
        **tilted(),
        **distant(),
    }.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
