"""Simulation-based calibration of `sample` and of `evidence`: Talts et al. 2018, arXiv 1804.06788.

Each star is drawn from the priors that the command is then given, and the truth is never shown to
it. The truth's rank among the draws must then be uniform.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from judging import FAILING_LEVEL, FAILS, Count, verdict, worst
from page import Row
from scipy.stats import kstest
from stars import START, Star, nights
from trials import Map, probability_row, share, unless_refused

from planetpack_py.analysis.fitting.prediction import keplerian_velocity
from planetpack_py.model.data.datasets import Data, Dataset
from planetpack_py.model.model import Orbit

Ranges = dict[str, tuple[float, float]]  # of uniform priors
Posed = tuple[Star, str, dict[str, float]]  # with the commands before `sample`, and the truth
_JUDGED = ("b.P", "b.K", "b.e", "star.jitter", "star.offset", "gp.sigma", "gp.P")
_NOISE = {"star.jitter": (0, 3), "star.offset": (-50, 50)}
_STARS = 120


def _stated(ranges: Ranges) -> str:
    return "prior " + " ".join(
        f"{name}=uniform({low},{high})" for name, (low, high) in ranges.items()
    )


def _white(random: np.random.Generator, time: np.ndarray, truth: dict[str, float]) -> Star:
    error = random.uniform(1, 2, time.size)
    velocity = random.normal(truth["star.offset"], np.hypot(error, truth["star.jitter"]))
    return Star(Data((Dataset("star", time, velocity, error),)), random)


def _orbit(random: np.random.Generator, truth: dict[str, float]) -> Orbit:
    return Orbit(truth["*.P"], truth["*.K"], truth["*.e"], *random.uniform(0, 360, 2), START)


@dataclass(frozen=True)
class Case:
    name: str
    ranges: Ranges
    start: str
    count: int = 50
    nightly: bool = False  # at one hour of the night, so that daily aliases are nearly equal
    process: str = ""

    def star(self, seed: int) -> tuple[Star, dict[str, float]]:
        random = np.random.default_rng([2, seed, self.count])
        truth = {name: random.uniform(*ends) for name, ends in (self.ranges | _NOISE).items()}
        time = nights(random, self.count, 0, 600, 1)
        time = np.floor(time) + 0.7 + 0.1 * (time % 1) if self.nightly else time
        star = _white(random, time, truth)
        signal = keplerian_velocity(_orbit(random, truth), time)
        if self.process:
            lag = time - time[:, None]
            phi = (lag / truth["gp.tau"]) ** 2 + (
                np.sin(np.pi * lag / truth["gp.P"]) / truth["gp.w"]
            ) ** 2
            values, vectors = np.linalg.eigh(np.exp(-phi / 2))
            signal += (
                truth["gp.sigma"]
                * vectors
                @ (values.clip(0) ** 0.5 * (vectors.T @ random.normal(size=time.size)))
            )
        return star.plus(signal), truth

    def posed(self, seed: int) -> Posed:
        star, truth = self.star(seed)
        commands = f"{self.start}; {self.process}; set star.offset=0; "
        commands += _stated(self.ranges | _NOISE)
        true = {name.replace("*", "b"): value for name, value in truth.items()}
        return star, commands, {x: true[x] for x in _JUDGED if x in true}


def _drawn(random: np.random.Generator, ranges: Ranges) -> dict[str, float]:
    return {name: random.uniform(*ends) for name, ends in ranges.items()}


def far_ephemeris(seed: int) -> Posed:
    """A transit 3,000 d before 25 nights in 70 d, so that the period has a comb of modes."""
    random = np.random.default_rng([5, seed])
    ranges = {"b.P": (8.8, 9.6), "b.K": (3, 12)} | _NOISE
    truth = _drawn(random, ranges)
    time = nights(random, 25, 0, 70, 1)
    transit = START - 3000
    signal = -truth["b.K"] * np.sin(2 * np.pi * (time - transit) / truth["b.P"])
    commands = f"planet add P=9.2 K=7 tc={transit}; fix b.e=0 b.tc; set star.offset=0; "
    return _white(random, time, truth).plus(signal), commands + _stated(ranges), truth


def sparse_binary(seed: int) -> Posed:
    """Eight nights of a companion of kilometres a second, which many sharp orbits fit."""
    random = np.random.default_rng([6, seed])
    ranges = {"*.P": (20, 400), "*.K": (1000, 5000), "*.e": (0, 0.5), "star.offset": (-5000, 5000)}
    ranges["star.jitter"] = (50, 300)
    truth = _drawn(random, ranges)
    time = nights(random, 8, 0, 1000, 1)
    star = _white(random, time, truth).plus(keplerian_velocity(_orbit(random, truth), time))
    commands = "planet add P=100 K=3000 lambda=0; set star.offset=0 star.jitter=100; "
    return star, commands + _stated(ranges), {x.replace("*", "b"): truth[x] for x in truth}


def five_planets(seed: int) -> Posed:
    """Five planets of a few m/s, in 150 nights with red noise. Each is within 3% of a period."""
    random = np.random.default_rng([7, seed])
    periods = dict(zip("bcdef", (3.1, 6.8, 23.0, 47.0, 300.0), strict=True))
    ranges = {"red.sigma": (1, 3), "red.tau": (2, 30)} | _NOISE
    for name, period in periods.items():
        ranges[f"{name}.P"] = round(0.97 * period, 3), round(1.03 * period, 3)
        ranges |= {f"{name}.K": (1, 5), f"{name}.e": (0, 0.3)}
    truth = _drawn(random, ranges)
    time = nights(random, 150, 0, 1000, 1)
    covariance = truth["red.sigma"] ** 2 * np.exp(-np.abs(time - time[:, None]) / truth["red.tau"])
    signal = np.linalg.cholesky(covariance) @ random.normal(size=time.size)
    for name in periods:
        elements = {f"*.{key}": truth[f"{name}.{key}"] for key in "PKe"}
        signal += keplerian_velocity(_orbit(random, elements), time)
    commands = "".join(f"planet add P={x} K=3 lambda=0; " for x in periods.values())
    commands += "rednoise shared; set star.offset=0; "
    return _white(random, time, truth).plus(signal), commands + _stated(ranges), truth


CASES = [
    Case(
        "A weak planet",
        {"*.P": (5, 60), "*.K": (0, 3), "*.e": (0, 0.6)},
        "planet add P=20 K=1 lambda=0",
    ),
    Case(
        "A very eccentric one",
        {"*.P": (30, 60), "*.K": (15, 40), "*.e": (0.8, 0.95)},
        "periodogram kepler pmin=30 pmax=60 emax=0.95; planet add peak=1 e=0.85 K=25",
        70,
    ),
    Case(
        "Part of an orbit",
        {"*.P": (800, 3000), "*.K": (5, 40), "*.e": (0, 0.7)},
        "planet add P=1500 K=20 lambda=0",
        30,
    ),
    Case(
        "Two aliases",
        {"*.P": (0.9, 1.12), "*.K": (3, 6), "*.e": (0, 0.3)},
        "planet add P=1.05 K=4 lambda=0",
        40,
        True,
    ),
    Case(
        "An active star",
        {
            "*.P": (4, 5),
            "*.K": (2, 5),
            "*.e": (0, 0.3),
            "gp.sigma": (2, 8),
            "gp.P": (10, 30),
            "gp.tau": (30, 90),
            "gp.w": (0.4, 0.8),
        },
        "planet add P=4.5 K=3 lambda=0",
        60,
        process="gp quasiperiodic",
    ),
]
POSED: dict[str, Callable[[int], Posed]] = {
    **{case.name: case.posed for case in CASES},
    "A far ephemeris": far_ephemeris,
    "A sparse binary": sparse_binary,
    "Five planets under red noise": five_planets,
}


def ranks(case: str, seed: int) -> tuple[bool, dict[str, float]]:
    star, commands, truth = POSED[case](seed)
    session = star.session()
    session.run(f"seed {seed}; {commands}")
    (found,) = session.run("sample ess=100 minutes=0.3")
    return found.converged, {x: float((found.table[x] < truth[x]).mean()) for x in truth}


def calibration_row(case: str, stars: list[tuple[bool, dict[str, float]] | None]) -> Row:
    """Judge the results of `ranks`, of which a refused star's is None.

    The case fails if the truth is outside either interval too often or too seldom, or if any one
    parameter's ranks are not uniform. Stars that did not converge count too.
    """
    answered = [x for x in stars if x is not None]
    refused = len(stars) - len(answered)
    names = list(answered[0][1]) if answered else []
    table = np.array([[found[name] for name in names] for _, found in answered])
    apart = 2 * np.abs(table - 0.5)
    outside_68 = Count.of_clusters(apart > 0.6827, refused)
    outside_95 = Count.of_clusters(apart > 0.95, refused)
    verdicts = [
        verdict(outside_68, 0.3173, two_sided=True),
        verdict(outside_95, 0.05, two_sided=True),
    ]
    least_uniform = ""
    if names:
        chance, name = min(zip(kstest(table, "uniform").pvalue, names, strict=True))
        least_uniform = f"`{name}`, p = {chance:.2g}"
        if not chance > 1 - FAILING_LEVEL:
            verdicts.append(FAILS)
    cells = {
        "Stars": str(len(stars)),
        "Not converged": share(sum(not converged for converged, _ in answered), len(stars)),
        "Refused": share(refused, len(stars)),
        "Outside 68%": str(outside_68),
        "Outside 95%": str(outside_95),
        "Least uniform ranks": least_uniform,
    }
    return Row(case, cells, worst(verdicts), outside_95)


def calibration_rows(starmap: Map) -> Iterator[Row]:
    for case in POSED:
        jobs = [(ranks, case, seed) for seed in range(_STARS)]
        yield calibration_row(case, starmap(unless_refused, jobs))


_PLANETS = {"*.P": (4, 60), "*.K": (0, 5), "*.e": (0, 0.4)}
_SYSTEMS, _BINS = 120, (0, 0.01, 0.1, 0.5, 0.9, 0.99, 1.0001)


def inclusions(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """For intervals that do not overlap: each one's FIP, and whether it truly has no planet."""
    random = np.random.default_rng([3, seed])
    time = nights(random, 40, 0, 240, 1)
    star = _white(random, time, {name: random.uniform(*ends) for name, ends in _NOISE.items()})
    drawn = (
        {name: random.uniform(*ends) for name, ends in _PLANETS.items()}
        for _ in range(random.integers(3))
    )
    orbits = [_orbit(random, truth) for truth in drawn]
    star = star.plus(sum(keplerian_velocity(x, time) for x in orbits))
    priors = _stated(_PLANETS | _NOISE)
    commands = f"seed {seed}; set star.offset=0; {priors}; evidence max=2 tolerance=0.2"
    table = star.session().run(commands)[-1].table[::6]
    apart = np.abs(table["frequency"][:, None] - [1 / x.period for x in orbits]) * star.data.span
    return table["fip"], (apart > 0.5).all(1)


def inclusion_rows(starmap: Map) -> Iterator[Row]:
    """In each range of FIP, the share of the intervals that hold no planet must be its mean."""
    stars = starmap(unless_refused, [(inclusions, seed) for seed in range(_SYSTEMS)])
    answered = [x for x in stars if x is not None]
    refused = len(stars) - len(answered)
    fip = np.array([x for fips, _ in answered for x in fips])
    empty = np.array([x for _, empties in answered for x in empties], bool)
    if not ((fip >= _BINS[0]) & (fip < _BINS[-1])).all():
        raise ValueError("a FIP is not a probability")
    for low, high in pairwise(_BINS):
        own = (fip >= low) & (fip < high)
        yield probability_row(
            f"A FIP of {low:g} to {high:.2g}", fip[own], empty[own], refused, len(stars)
        )
