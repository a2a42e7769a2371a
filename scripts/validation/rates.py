"""Does each stated rate hold? A trial says whether the statement failed, and what was warned of."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np
from stars import Star, active, instrument, nights

from planetpack_py import Result
from planetpack_py.model.data.datasets import Data

Trial = tuple[bool, list[str]]


@dataclass(frozen=True)
class Check:
    statement: str
    rate: float  # at which it says that it fails
    trials: int
    trial: Callable[[int], Trial]

    @property
    def allowed(self) -> float:
        """Twice a FAP of 0.01, and otherwise what errors a tenth too small would give."""
        return (
            0.02
            if self.rate <= 0.01
            else 2 * NormalDist().cdf(NormalDist().inv_cdf(self.rate / 2) / 1.1)
        )


def _last(star: Star, commands: str) -> Result:
    return star.session().run(commands)[-1]


def false_peak(command: str, nightly: float = 0.0) -> Callable[[int], Trial]:
    def trial(seed: int) -> Trial:
        found = _last(Star.drawn(seed, nightly), command)
        return found.peaks[0]["fap"] < 0.01, found.warnings

    return trial


def false_odds(seed: int) -> Trial:
    found = _last(Star.drawn(seed), "bayes circular pmin=3 tolerance=0.1")
    return found.fap < 0.01, [x for x in found.warnings if "presses" not in x]


def false_trend(seed: int) -> Trial:
    found = _last(
        Star.drawn(seed), "fit; keep flat; trend 1; fit; keep sloped; compare flat sloped"
    )
    return found.p_value < 0.05, found.warnings


def false_trend_by_simulation(seed: int) -> Trial:
    commands = "fit; keep flat; trend 1; fit; keep sloped; montecarlo compare flat sloped trials=39"
    found = _last(Star.drawn(seed), f"seed {seed}; {commands}")
    return found.p_value <= 0.05, found.warnings


def false_transiting_planet(seed: int) -> Trial:
    planet = "planet add P=4.1 tc=2458100.5; fix b.P b.tc b.e=0"
    found = _last(Star.drawn(seed), f"fit; keep none; {planet}; fit; keep one; compare none one")
    return found.p_value < 0.05, found.warnings


def false_eccentricity(seed: int) -> Trial:
    star = Star.drawn(seed)
    commands = "fit; keep free; fix b.e=0; fit; keep round; compare round free"
    found = star.session(star.orbit(0.0)).run(commands)[-1]
    return found.p_value < 0.05, found.warnings


def outside_errors(name: str, errors: float) -> Callable[[int], Trial]:
    def trial(seed: int) -> Trial:
        star = Star.drawn(seed)
        session = star.session(star.orbit(star.random.uniform(0, 0.9)))
        truth, (fit,) = session.state.model.values[name], session.run("fit")
        found = fit.parameters[name]
        return abs(found["value"] - truth) > errors * (found["error"] or np.inf), fit.warnings

    return trial


def outside_interval(name: str, e: float | None = None) -> Callable[[int], Trial]:
    def trial(seed: int) -> Trial:
        star = Star.drawn(seed)
        session = star.session(star.orbit(star.random.uniform(0, 0.9) if e is None else e))
        truth, found = (
            session.state.model.values[name],
            session.run(f"fit; interval {name} level=0.95")[-1],
        )
        low, high = (found.intervals[name][end] for end in ("low", "high"))
        missed = (low is not None and truth < low) or (high is not None and truth > high)
        return missed, [x for x in found.warnings if "is open" not in x]

    return trial


def outside_contour(seed: int) -> Trial:
    star = Star.drawn(seed)
    orbit = star.orbit(star.random.uniform(0, 0.9))
    axes = " ".join(
        f"b.{x}={v}:{v * 1.001}:2" for x, v in (("K", orbit.amplitude), ("P", orbit.period))
    )
    found = star.session(orbit).run(f"fit; contour {axes}")[-1]
    return bool(found.table["probability"][0] > 0.95), found.warnings


def above_upper_limit(seed: int) -> Trial:
    """A limit is a statement about planets drawn from the prior."""
    star = Star.drawn(seed)
    orbit = replace(star.orbit(star.random.uniform(0, 0.5)), amplitude=30 ** star.random.random())
    command = "bayes emax=0.5 pmin=3 pmax=300 kmax=30 posterior=planet tolerance=0.1"
    (found,) = star.session(orbit, False).run(command)
    return orbit.amplitude > found.k99, [x for x in found.warnings if "presses" not in x]


def outside_period_set(low: float, high: float, harmonics: int) -> Callable[[int], Trial]:
    def trial(seed: int) -> Trial:
        star = Star.drawn(seed)
        orbit = star.orbit(star.random.uniform(low, high))
        options = f"period={orbit.period} pmin=2.5 level=0.95 trials=199 harmonics={harmonics}"
        (found,) = star.session(orbit, False).run(f"periodset {options}")
        return not found.candidates[0]["accepted"], [
            x for x in found.warnings if "errors of" not in x
        ]

    return trial


def beside_a_small_instrument(count: int) -> Callable[[int], Trial]:
    def trial(seed: int) -> Trial:
        random = np.random.default_rng([count, seed])
        jitter, sizes = random.uniform(0, 6), {"main": random.integers(50, 100), "few": count}
        datasets = (
            instrument(random, x, nights(random, n, 0, 1000, 1), jitter) for x, n in sizes.items()
        )
        found = _last(Star(Data(tuple(datasets)), random), "periodogram peaks=1")
        return found.peaks[0]["fap"] < 0.01, []  # no warning excuses this

    return trial


def false_outlier(seed: int) -> Trial:
    star = Star.drawn(seed)
    (found,) = star.session(star.orbit(star.random.uniform(0, 0.5))).run("outliers")
    return bool(found.outliers), []


def false_outlier_on_spots(seed: int) -> Trial:
    return bool(_last(active(seed)[0], "gp quasiperiodic; outliers").outliers), []


def _doubts(result: Result) -> list[str]:
    """Without those that every result under a process carries."""
    return [
        x for x in result.warnings if not x.startswith(("under correlated", "the noise is held"))
    ]


def false_peak_on_spots(process: str) -> Callable[[int], Trial]:
    def trial(seed: int) -> Trial:
        found = _last(active(seed)[0], f"gp {process}; periodogram pmin=2 peaks=1")
        return found.peaks[0]["fap"] < 0.01, _doubts(found)

    return trial


def amplitude_on_spots(process: str, errors: float) -> Callable[[int], Trial]:
    """Of a transiting planet of 2 to 20 days."""

    def trial(seed: int) -> Trial:
        star = active(seed)[0]
        orbit = replace(
            star.orbit(0.0),
            period=2 * 10 ** star.random.random(),
            amplitude=star.random.uniform(2, 6),
        )
        fit = star.session(orbit).run(f"fix b.P b.tc b.e=0; gp {process}; fit")[-1]
        found = fit.parameters["b.K"]
        return abs(found["value"] - orbit.amplitude) > errors * (
            found["error"] or np.inf
        ), fit.warnings

    return trial


def wrong_rotation(process: str) -> Callable[[int], Trial]:
    def trial(seed: int) -> Trial:
        star, period = active(seed)
        fit = _last(star, f"gp {process}; fit")
        found = fit.parameters["gp.P"]
        return abs(found["value"] - period) > max(
            0.1 * period, 3 * (found["error"] or 0)
        ), fit.warnings

    return trial


COVERAGE = [
    Check(
        "`periodogram`: noise has a FAP under 0.01", 0.01, 3000, false_peak("periodogram pmin=2")
    ),
    Check(
        "The same, when a night's points share 3 m/s of noise",
        0.01,
        1000,
        false_peak("periodogram pmin=2", 3.0),
    ),
    Check("The same, `harmonics=2`", 0.01, 1000, false_peak("periodogram pmin=4 harmonics=2")),
    Check(
        "The same, `kepler emax=0.7`", 0.01, 1000, false_peak("periodogram kepler pmin=4 emax=0.7")
    ),
    Check("The same, `gls`", 0.01, 3000, false_peak("gls")),
    Check("The same, `bayes circular`", 0.01, 500, false_odds),
    Check("`compare`: a false trend has p under 0.05", 0.05, 2000, false_trend),
    Check("The same, `montecarlo compare`", 0.05, 500, false_trend_by_simulation),
    Check("The same, a false planet of known P and tc", 0.05, 2000, false_transiting_planet),
    Check("The same, a false eccentricity", 0.05, 2000, false_eccentricity),
    *(
        Check(f"`fit`: {x} is over one error off", 0.3173, 2000, outside_errors(f"b.{x}", 1))
        for x in "PKe"
    ),
    *(
        Check(f"`fit`: {x} is over two errors off", 0.0455, 2000, outside_errors(f"b.{x}", 2))
        for x in "PKe"
    ),
    *(
        Check(f"`interval`: {x} is outside 95%", 0.05, 1500, outside_interval(f"b.{x}"))
        for x in "PKe"
    ),
    Check("The same, for a true e of 0", 0.05, 1500, outside_interval("b.e", 0.0)),
    Check("The same, for a true e of 0.03", 0.05, 1500, outside_interval("b.e", 0.03)),
    Check("`contour`: K and P are outside 95%", 0.05, 1500, outside_contour),
    Check("`bayes`: K is above its 99% limit", 0.01, 500, above_upper_limit),
    Check(
        "`periodset`: a circular orbit's period is outside 95%",
        0.05,
        600,
        outside_period_set(0, 0, 1),
    ),
    Check("The same, e from 0.3 to 0.9", 0.05, 600, outside_period_set(0.3, 0.9, 1)),
    Check("The same, with `harmonics=4`", 0.05, 400, outside_period_set(0.3, 0.9, 4)),
    Check("`outliers`: clean data have one", 0.01, 2000, false_outlier),
]
_PROCESSES = ("quasiperiodic", "mep", "rotation", "quasiperiodic indicators=fwhm")
ACTIVITY = [
    *(
        Check(f"`gp {x}`: noise has a FAP under 0.01", 0.01, 600, false_peak_on_spots(x))
        for x in _PROCESSES
    ),
    *(
        Check(f"`gp {x}`: K is over {words} off", rate, 400, amplitude_on_spots(x, errors))
        for x in _PROCESSES
        for words, rate, errors in (("one error", 0.3173, 1), ("two errors", 0.0455, 2))
    ),
    *(
        Check(f"`gp {x}`: P is over 10% and three errors off", 0.01, 500, wrong_rotation(x))
        for x in _PROCESSES[::3]
    ),
    Check("`gp quasiperiodic`: clean data have an outlier", 0.01, 600, false_outlier_on_spots),
]
SMALL_INSTRUMENTS = [
    Check(str(count), 0.01, 1000, beside_a_small_instrument(count))
    for count in (*range(1, 13), 22, 23, 30)
]
