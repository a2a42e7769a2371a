"""Is the search's probability calibrated? Of the signals given one near p, that share must be real.

Planets are drawn from the search's own prior, and added to three kinds of star.
"""

import csv
import math
import os
from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np
import searches
from page import Row
from stars import START, Star, instrument, nights
from trials import Map, probability_row, unless_refused

from planetpack_py import Session
from planetpack_py.analysis.fitting.prediction import keplerian_velocity
from planetpack_py.analysis.search import priors
from planetpack_py.analysis.search.hypothesis import Hypothesis, log_chance_to_last
from planetpack_py.analysis.search.marginal import NoiseCovariance
from planetpack_py.analysis.search.noise_model import NoiseModel
from planetpack_py.analysis.search.rotation import rotation_hypotheses
from planetpack_py.analysis.search.series import binned_series
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.model import Orbit

PUBLISHED = Path(os.environ.get("PLANETPACK_RV", Path(__file__).parents[3] / "shared" / "rv"))
EDGES = (0.0, 0.7, 0.9, 0.99, 1.0)  # a signal under about 0.5 is seldom listed
AMPLITUDES = 0.5, 300.0  # m/s
Signal = tuple[float, bool]  # its probability, and whether a planet is there


def drawn_orbits(random: np.random.Generator, span: float) -> list[Orbit]:
    """A system from the search's prior, with periods from 0.3 d to the span."""
    low, high = np.log([[0.3, AMPLITUDES[0]], [span, AMPLITUDES[1]]])
    period, amplitude = np.exp(random.uniform(low, high, (4000, 2))).T
    rate = np.exp(priors.log_planet_rate(period, amplitude))
    expected = rate.mean() * (high - low).prod()
    follow_up = priors.follow_up_rate(period, amplitude)
    follow_up_odds = follow_up.mean() * (high - low).prod()
    # The odds of no planet, of planets as on any star, and of a followed-up giant beside those.
    odds = np.array([1, priors.FIRST_PLANET * math.expm1(expected), follow_up_odds])
    odds[2] *= math.exp(expected)
    while True:
        orbits = []
        case = random.choice(3, p=odds / odds.sum())
        count = random.poisson(expected) if case else 0
        while case == 1 and not count:
            count = random.poisson(expected)
        chosen = list(random.choice(rate.size, count, p=rate / rate.sum()))
        if case == 2:
            chosen.append(random.choice(rate.size, p=follow_up / follow_up.sum()))
        for k in chosen:
            exponent = priors.shape_exponent(random.random() < priors.eccentric_share(period[k]))
            e = math.sqrt(random.beta(1, exponent + 1))
            orbits.append(Orbit(period[k], amplitude[k], e, *random.uniform(0, 360, 2), START))
        pairs = ((one, other) for k, one in enumerate(orbits) for other in orbits[:k])
        if math.log(random.random()) < sum(log_chance_to_last(*pair) for pair in pairs):
            return orbits


def of_the_model(seed: int) -> Star:
    """25 to 150 nights from one or two instruments, with noise drawn from the search's priors."""
    random = np.random.default_rng([3, seed])
    span, count = random.uniform(1000, 5000), round(25 * 6 ** random.random())
    sizes = [count] if random.random() < 0.5 else [count // 2, count - count // 2]
    data = Data(
        tuple(
            instrument(random, f"i{k}", nights(random, size, 0, span, 1), 0)
            for k, size in enumerate(sizes)
        )
    )
    series = binned_series(data, data.values, np.zeros((0, data.count)))
    model = NoiseModel(series)
    freedom = random.choice(priors.TAIL_FREEDOMS, p=priors.TAIL_CHANCES)
    inflation = freedom / random.chisquare(freedom, series.count)
    unseen, seen = rotation_hypotheses(None)
    rotations = unseen, seen, seen.with_other_kernel()
    rotation = rotations[random.choice(3, p=[x.chance for x in rotations])]
    sizes = np.linalg.solve(
        model.relations, model.medians + model.scales * random.standard_t(model.freedoms)
    )
    covariance = NoiseCovariance(model, Hypothesis((), sizes.clip(-9, 9), inflation, rotation))
    noise = covariance.noise.colour(random.normal(size=series.count))
    noise += random.normal(size=len(covariance.rows)) @ covariance.rows
    return Star(data.with_values(noise[series.bins]), random)


def breaking_the_model(seed: int) -> Star:
    """In turn: quiet, nightly noise, long red noise, exact quasi-periodic spots, and outliers."""
    kinds = (
        Star.drawn,
        lambda seed: Star.drawn(seed, 3.0),
        searches.with_red_noise,
        searches.without_indicator,
        searches.with_outliers,
    )
    return kinds[seed % len(kinds)](10_000 + seed)


def keck_stars() -> list[Path]:
    """Those in which the California Legacy Survey lists no signal of any kind."""
    labels = PUBLISHED / "keck-periods.tsv"
    rows = csv.DictReader(
        labels.read_text().splitlines() if labels.exists() else [], delimiter="\t"
    )
    return [
        PUBLISHED / "keck" / f"{row['star']}.vels"
        for row in rows
        if not (row["confirmed"] or row["other"])
    ]


def of_keck(seed: int) -> Star:
    paths = keck_stars()
    session = Session(threads=1)
    session.run("load $1", str(paths[seed % len(paths)]))
    return Star(session.state.data, np.random.default_rng([4, seed]))


KINDS: dict[str, Callable[[int], Star]] = {
    "The model's own": of_the_model,
    "Other noise": breaking_the_model,
    "Keck": of_keck,
}
# One star in eight gives a probability under 0.99. The Keck stars are few, and each is used several
# times with the same noise, so more trials would only count its false signals again.
STARS = {"The model's own": 1500, "Other noise": 1500, "Keck": 400}


def signals(kind: str, seed: int) -> list[Signal]:
    """Those whose period the data determine. One is real if a planet is within its peak."""
    star = KINDS[kind](seed)
    span = star.data.span
    orbits = drawn_orbits(star.random, span)
    star = star.plus(
        sum((keplerian_velocity(x, star.data.time) for x in orbits), 0 * star.data.time)
    )
    (found,) = star.session().run("search")
    return [
        (x["probability"], any(abs(1 / x["period"] - 1 / y.period) * span < 0.5 for y in orbits))
        for x in found.planets
        if x["least_period"] is None
    ]


def calibration_rows(starmap: Map) -> Iterator[Row]:
    for kind in KINDS:
        jobs = [(signals, kind, seed) for seed in range(STARS[kind])]
        if kind == "Keck" and not keck_stars():
            print("The Keck velocities are not here; PLANETPACK_RV names their folder.")
            jobs = []
        stars = starmap(unless_refused, jobs)
        found = [x for star in stars if star is not None for x in star]
        stated, real = np.array(found, float).reshape(-1, 2).T
        if not ((stated >= 0) & (stated <= 1)).all():
            raise ValueError("a signal's probability is missing")
        for low, high in pairwise(EDGES):
            own = (stated > low) & (stated <= high)
            case = f"{kind}: {low:g} to {high:g}"
            yield probability_row(case, stated[own], real[own], stars.count(None), len(stars))
