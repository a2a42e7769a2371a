"""How often `search` calls a false planet secure, and how often `inject` errs."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from stars import Star, active, instrument, nights, spotted
from trials import Check, Trial

from planetpack_py.analysis.fitting.prediction import keplerian_velocity
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.model import Orbit


def _secure(star: Star, orbit: Orbit | None = None) -> tuple[list[float], list[str]]:
    """The periods that the search calls secure, and its warnings."""
    (found,) = star.session(orbit, modelled=False).run("search")
    return [x["period"] for x in found.planets if x["verdict"] == "secure"], found.warnings


def false_planet(drawn: Callable[[int], Star]) -> Callable[[int], Trial]:
    def trial(seed: int) -> Trial:
        periods, warnings = _secure(drawn(seed))
        return bool(periods), warnings

    return trial


def without_indicator(seed: int) -> Star:
    star = active(seed)[0]
    return replace(star, data=Data(tuple(replace(one, columns={}) for one in star.data)))


def with_outliers(seed: int) -> Star:
    star = Star.drawn(seed)
    random, bad = star.random, np.zeros(star.data.count)
    count = min(random.integers(1, 5), star.data.count // 15)
    sizes = random.choice([-1, 1], count) * 4 * 8 ** random.random(count)
    bad[random.choice(bad.size, count, False)] = star.noise * sizes
    return star.plus(bad)


def with_heavy_tails(seed: int) -> Star:
    star = Star.drawn(seed)
    return star.plus(star.noise * star.random.standard_t(3, star.data.count))


def with_small_instrument(seed: int) -> Star:
    random = np.random.default_rng([2, seed])
    jitter, sizes = random.uniform(0, 6), {"main": random.integers(30, 100), "few": 1 + seed % 8}
    datasets = (
        instrument(random, x, nights(random, n, 0, 1000, 1), jitter) for x, n in sizes.items()
    )
    return Star(Data(tuple(datasets)), random)


def with_red_noise(seed: int) -> Star:
    star = Star.drawn(seed)
    random, time = star.random, star.data.time
    covariance = np.exp(-np.abs(time - time[:, None]) / (2 * 50 ** random.random()))
    red = np.linalg.cholesky(covariance + 1e-9 * np.eye(time.size)) @ random.normal(size=time.size)
    return star.plus(star.noise * random.uniform(0.5, 2) * red)


def wrong_planet(seed: int) -> Trial:
    star = Star.drawn(seed)
    orbit = star.orbit(star.random.beta(0.867, 3.03))
    periods, warnings = _secure(star, orbit)
    return any(abs(x / orbit.period - 1) > 0.1 for x in periods), warnings


def wrong_verdict(noise: str, emax: float = 0.0) -> Callable[[int], Trial]:
    """One trial of `inject`, beside `fit` and `periodogram` on the data with that planet."""

    def trial(seed: int) -> Trial:
        star = active(seed)[0] if noise.startswith("gp") else Star.drawn(seed)
        session = star.session()
        injected = session.run(f"{noise}; fit; seed {seed}; inject trials=1 emax={emax}")[-1]
        row = injected.table[0]
        state, period = session.state, float(row["period"])
        orbit = Orbit(
            period, *(float(row[x]) for x in ("K", "e", "omega", "lambda")), state.model.epoch
        )
        session.state = replace(
            state, data=star.plus(keplerian_velocity(orbit, star.data.time)).data
        )
        peak = session.run("fit; periodogram peaks=1")[-1].peaks[0]
        near = abs(1 / peak["period"] - 1 / period) * star.data.span < 0.5
        found = near and abs(np.log(peak["period"] / period)) < 0.25 and peak["fap"] < 0.01
        return bool(found) != bool(row["recovered"]), injected.warnings

    return trial


SEARCH = [
    Check("Quiet", 0.01, 200, false_planet(Star.drawn)),
    Check("A night's points share 3 m/s", 0.01, 200, false_planet(lambda x: Star.drawn(x, 3.0))),
    Check("Red noise, with τ from 2 to 100 d", 0.01, 600, false_planet(with_red_noise)),
    Check("Spotted", 0.01, 600, false_planet(without_indicator)),
    Check("Spotted, with an indicator", 0.01, 600, false_planet(lambda x: active(x)[0])),
    Check("Separate spots, which follow no kernel", 0.01, 400, false_planet(spotted)),
    Check("Up to four outliers of 4 to 32 σ", 0.01, 200, false_planet(with_outliers)),
    Check("Tails of Student's t₃", 0.01, 200, false_planet(with_heavy_tails)),
    Check("A second instrument of 1 to 8 points", 0.01, 200, false_planet(with_small_instrument)),
    Check("One planet; a secure one at another period", 0.01, 200, wrong_planet),
]
INJECTION = [
    Check("White noise", 0.01, 1000, wrong_verdict("noise additive")),
    Check("White noise, `emax=0.8`", 0.01, 500, wrong_verdict("noise additive", 0.8)),
    Check("`noise multiplicative`", 0.01, 300, wrong_verdict("noise multiplicative")),
    Check("`noise fixed`", 0.01, 300, wrong_verdict("noise fixed")),
    Check("`rednoise shared`", 0.01, 500, wrong_verdict("rednoise shared")),
    Check("`gp mep`", 0.01, 300, wrong_verdict("gp mep")),
    Check("`gp esp indicators=fwhm`", 0.01, 200, wrong_verdict("gp esp indicators=fwhm")),
]
