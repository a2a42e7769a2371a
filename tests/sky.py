"""Stars with astrometry for the tests, from scripts/simulated_sky.py, which is their plain twin."""

from pathlib import Path

import numpy as np

from planetpack_py import Session
from planetpack_py.analysis.fitting.fit import Fit
from scripts.simulated_sky import Companion, SkyStar, catalogue_table, gaia_scans, position_table
from tests.conftest import ROOT

GIANT = Companion(P=700, K=150, e=0.4, omega=70, tp=2458100, inc=125, node=230)
TILTED = f"load '{ROOT}/data/tilted_gaia.csv'; star mass=0.8"
TILTED_RV = f"load '{ROOT}/data/tilted_rv.csv'"
DISTANT = f"load '{ROOT}/data/distant_rv.csv' '{ROOT}/data/distant_hgca.csv'; star mass=1"


def with_orbits(*companions, **star):
    return SkyStar(companions=companions, **star)


def positions_text(star, seed=0, noise=1.0, extra=lambda scans: 0.0):
    random = np.random.default_rng([1, seed])
    scans = gaia_scans(random)
    error = random.uniform(0.03, 0.07, scans.time.size)
    scatter = noise * random.normal(0, np.hypot(error, 0.03))
    return position_table(scans, star.positions(scans) + extra(scans) + scatter, error)


def observed(star, kinds="gaia", seed=0, noise=1.0, years=5.0, **options):
    """A session with the star's data of these kinds: any of gaia, rv and row."""
    random = np.random.default_rng([2, seed])
    time = 2460000 - np.sort(random.uniform(0, 365.25 * years, 30))[::-1]
    rows = zip(time, star.velocities(time) + noise * random.normal(0, 4, 30), strict=True)
    texts = {
        "gaia": positions_text(star, seed, noise, **options),
        "rv": "bjd,rv,rv_err\n" + "".join(f"{t},{v},3\n" for t, v in rows),
        "row": catalogue_table(star, random if noise else _Still()),
    }
    session = Session(threads=1)
    for name in kinds.split():
        Path(f"{name}.csv").write_text(texts[name])
        session.run(f"load {name}.csv")
    session.run(f"star mass={star.mass}")
    return session


class _Still:
    """A generator of no noise."""

    def normal(self, mean=0.0, error=1.0, size=None):
        return np.zeros(size) if size else mean


def stated(star):
    """The commands that give a model the star's true values."""
    commands = []
    for name, x in zip("bcd", star.companions, strict=False):
        commands.append(f"planet add P={x.P} K={x.K} e={x.e} omega={x.omega} tp={x.tp}")
        commands.append(f"set {name}.inc={x.inc} {name}.node={x.node}")
        commands.append(f"fix {name}.flux_ratio={x.flux_ratio}")
    motion = " ".join(f"star.{x}={getattr(star, x)}" for x in ("parallax", "pmra", "pmdec"))
    return "; ".join([*commands, f"set {motion}"])


def as_it_stands(session):
    return Fit(session.state.data, session.state.model)


def last(session, commands):
    return session.run(commands)[-1]


def warned(result, words):
    return any(words in x for x in result.warnings)
