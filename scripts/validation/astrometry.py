"""The calibrations of astrometry: false alarms, the search's claims, and the posterior's ranks.

The stars come from scripts/simulated_sky.py, which shares no code with the program, and reach it as
files. Their errors differ from point to point, and understate the noise.
"""

import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import compress
from pathlib import Path

import numpy as np
from page import Row
from posteriors import Ranges, calibration_row
from trials import Check, Map, Trial, unless_refused

from planetpack_py import Session

sys.path.append(str(Path(__file__).parents[1]))

from simulated_sky import (
    GAIA_DR4,
    Companion,
    SkyStar,
    catalogue_table,
    gaia_scans,
    position_table,
)

_THREE_YEARS = (GAIA_DR4[0], GAIA_DR4[0] + 1030)
_STARS = 120
_FIT_GIANT = "periodogram kepler pmin=200; planet add peak=1; fit"


@dataclass(frozen=True)
class Observations:
    """What is measured of a star."""

    scans: tuple[float, float] | None = GAIA_DR4  # the first and last dates
    velocities: int = 0
    years: float = 4.0  # that the velocities span
    row: bool = False

    def session(
        self,
        star: SkyStar,
        random: np.random.Generator,
        jitters: tuple[float, float] = (0.04, 3.0),
    ) -> Session:
        """A session with the star's data, whose jitters are in mas and in m/s."""
        files = {}
        if self.scans:
            scans = gaia_scans(random, self.scans)
            error = 0.04 * np.exp(random.normal(0, 0.4, scans.time.size))
            noise = random.normal(0, np.hypot(error, jitters[0]))
            files["gaia"] = position_table(scans, star.positions(scans) + noise, error)
        if self.velocities:
            time = 2460000 - np.sort(random.uniform(0, 365.25 * self.years, self.velocities))[::-1]
            error = random.uniform(2, 5, time.size)
            velocity = random.normal(star.velocities(time), np.hypot(error, jitters[1]))
            rows = zip(time, velocity, error, strict=True)
            files["rv"] = "bjd,rv,rv_err\n" + "".join(f"{t},{v},{s}\n" for t, v, s in rows)
        if self.row:
            files["row"] = catalogue_table(star, random)
        session = Session(threads=1)
        with tempfile.TemporaryDirectory() as folder:
            for name, text in files.items():
                Path(folder, f"{name}.csv").write_text(text)
                session.run(f"load '{folder}/{name}.csv'")
        session.run(f"star mass={star.mass}")
        return session


_ALONE, _SHORT, _BOTH = Observations(), Observations(_THREE_YEARS), Observations(velocities=25)


def _companion(random: np.random.Generator, P: float, K: float, e: float, inc: float) -> Companion:
    omega, node = random.uniform(0, 360, 2)
    return Companion(P, K, e, omega, 2458000 + P * random.random(), inc, node)


def _giant(random: np.random.Generator) -> SkyStar:
    """A star with a companion that both kinds of data show plainly."""
    inc = np.degrees(np.arccos(random.uniform(-0.95, 0.95)))
    period, e = random.uniform(450, 1200), random.uniform(0, 0.6)
    return SkyStar(companions=(_companion(random, period, 150, e, inc),))


def false_alarm(observations: Observations, command: str, level: float, seed: int) -> Trial:
    """Whether the highest peak of a star without planets has a FAP below the level."""
    session = observations.session(SkyStar(), np.random.default_rng([20, seed]))
    (found,) = session.run(f"{command} peaks=1")
    return found.peaks[0]["fap"] < level, found.warnings


def second_false_alarm(seed: int) -> Trial:
    random = np.random.default_rng([21, seed])
    found = _ALONE.session(_giant(random), random).run(f"{_FIT_GIANT}; periodogram pmin=5")[-1]
    return found.peaks[0]["fap"] < 0.05, found.warnings


def false_claim(seed: int) -> Trial:
    (found,) = _ALONE.session(SkyStar(), np.random.default_rng([22, seed])).run("search")
    return any(x["verdict"] == "secure" for x in found.planets), found.warnings


def false_disagreement(seed: int) -> Trial:
    random = np.random.default_rng([23, seed])
    found = _BOTH.session(_giant(random), random).run(_FIT_GIANT)[-1]
    return any("disagree" in x for x in found.warnings), []


def _false_alarms(statement: str, *arguments: Observations | str, trials: int) -> Check:
    return Check(statement, 0.05, trials, partial(false_alarm, *arguments, 0.05))


_CIRCULAR, _KEPLERIAN = "periodogram pmin=5", "periodogram kepler pmin=20"
FALSE_ALARMS = [
    _false_alarms("Circular, positions alone", _ALONE, _CIRCULAR, trials=1500),
    _false_alarms("Circular, three years of positions", _SHORT, _CIRCULAR, trials=1500),
    _false_alarms("Circular, with 25 velocities", _BOTH, _CIRCULAR, trials=1000),
    Check("Circular, beside a fitted companion", 0.05, 600, second_false_alarm),
    _false_alarms("Keplerian, positions alone", _ALONE, _KEPLERIAN, trials=1000),
    _false_alarms("Keplerian, with 25 velocities", _BOTH, _KEPLERIAN, trials=600),
    Check("`search` calls a planet secure in noise", 0.01, 600, false_claim),
    Check("A dark companion's data are said to disagree", 0.01, 400, false_disagreement),
]

_ORBIT = {"b.P": (500, 900), "b.K": (20, 80), "b.e": (0, 0.6), "b.inc": (20, 160)}
_JITTERS = {"gaia.jitter": (0, 0.06), "rv.jitter": (0, 5)}
_DECADES = Observations(None, 30, 20, row=True)
# The observations, and the ranges of the uniform priors that the stars are drawn from.
CASES: dict[str, tuple[Observations, Ranges]] = {
    "Positions alone": (_ALONE, _ORBIT | {"b.K": (60, 200)}),
    "Nearly face-on": (_BOTH, _ORBIT | {"b.K": (5, 25), "b.inc": (3, 15)}),
    "Nearly edge-on": (_BOTH, _ORBIT | {"b.K": (50, 150), "b.inc": (85, 95)}),
    "Near a year": (_BOTH, _ORBIT | {"b.P": (350, 380), "b.K": (50, 150)}),
    "Barely seen on the sky": (_BOTH, _ORBIT | {"b.K": (10, 25)}),
    "A catalogue's row": (_DECADES, _ORBIT | {"b.P": (4000, 7000)}),
}


def ranks(case: str, seed: int) -> tuple[bool, dict[str, float]]:
    """Whether `sample` converged on a star from the priors, and the truth's ranks in its draws."""
    observations, ranges = CASES[case]
    random = np.random.default_rng([24, seed])
    truth = {name: random.uniform(*ends) for name, ends in (ranges | _JITTERS).items()}
    orbit = _companion(random, *(truth[f"b.{x}"] for x in ("P", "K", "e", "inc")))
    star = SkyStar(companions=(orbit,))
    session = observations.session(star, random, (truth["gaia.jitter"], truth["rv.jitter"]))
    measured = (observations.scans, observations.velocities)
    ranges = ranges | dict(compress(_JITTERS.items(), measured))
    priors = " ".join(f"{name}=uniform({low},{high})" for name, (low, high) in ranges.items())
    start = " ".join(f"{x}={np.mean(ranges[f'b.{x}'])}" for x in ("P", "K"))
    session.run(f"seed {seed}; planet add {start} lambda=0; set b.inc={np.mean(ranges['b.inc'])}")
    session.run(f"prior {priors}")
    (found,) = session.run("sample ess=100 minutes=0.3")
    judged = {name: truth[name] for name in ranges} | {"star.parallax": star.parallax}
    judged["b.a0"] = orbit.a0(star.parallax)
    return found.converged, {x: float((found.table[x] < judged[x]).mean()) for x in judged}


def calibration_rows(starmap: Map) -> Iterator[Row]:
    for case in CASES:
        jobs = [(ranks, case, seed) for seed in range(_STARS)]
        yield calibration_row(case, starmap(unless_refused, jobs))
