"""Does each stated rate hold? A trial says whether the statement failed, and what was warned of."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import stats
from stars import Star, active, instrument, nights, spotted
from trials import Check, Trial

from planetpack_py import Result
from planetpack_py.errors import counted
from planetpack_py.model.data.datasets import Data


def is_under(chance: float | None, level: float) -> bool:
    """Whether a FAP or a p-value is under this level. One that is missing counts as a failure."""
    return chance is None or not chance >= level


def is_off(estimate: dict[str, float], truth: float, errors: float) -> bool:
    """Whether a fitted value is over so many of its errors from the truth, or has no error."""
    error = estimate["error"]
    if error is None or not np.isfinite(error):
        return True
    return not abs(estimate["value"] - truth) <= errors * error


def is_outside(interval: dict, truth: float) -> bool:
    """Whether an interval misses the truth.

    An end that is open holds all beyond it. One that is only unknown holds nothing.
    """
    side = "low" if truth < interval["value"] else "high"
    end = interval[side]
    if end is None:
        return f"the interval is open at its {side} end" not in interval["remarks"]
    return not (end <= truth if side == "low" else truth <= end)


def _last(star: Star, commands: str) -> Result:
    return star.session().run(commands)[-1]


def false_peak(command: str, nightly: float = 0.0) -> Callable[[int], Trial]:
    def trial(seed: int) -> Trial:
        found = _last(Star.drawn(seed, nightly), command)
        return is_under(found.peaks[0]["fap"], 0.01), found.warnings

    return trial


def false_odds(seed: int) -> Trial:
    found = _last(Star.drawn(seed), "bayes circular pmin=3 tolerance=0.1")
    return is_under(found.fap, 0.01), [x for x in found.warnings if "presses" not in x]


def false_trend(seed: int) -> Trial:
    found = _last(
        Star.drawn(seed), "fit; keep flat; trend 1; fit; keep sloped; compare flat sloped"
    )
    return is_under(found.p_value, 0.05), found.warnings


def false_trend_by_simulation(seed: int) -> Trial:
    commands = "fit; keep flat; trend 1; fit; keep sloped; montecarlo compare flat sloped trials=39"
    found = _last(Star.drawn(seed), f"seed {seed}; {commands}")
    return not found.p_value > 0.05, found.warnings


def false_transiting_planet(seed: int) -> Trial:
    planet = "planet add P=4.1 tc=2458100.5; fix b.P b.tc b.e=0"
    found = _last(Star.drawn(seed), f"fit; keep none; {planet}; fit; keep one; compare none one")
    return is_under(found.p_value, 0.05), found.warnings


def false_eccentricity(seed: int) -> Trial:
    star = Star.drawn(seed)
    commands = "fit; keep free; fix b.e=0; fit; keep round; compare round free"
    found = star.session(star.orbit(0.0)).run(commands)[-1]
    return is_under(found.p_value, 0.05), found.warnings


@cache
def _fitted_orbit(seed: int, circular: bool) -> tuple[dict[str, float], dict]:
    """A star's true values, and the JSON of their fit."""
    star = Star.drawn(seed)
    session = star.session(star.orbit(0.0 if circular else star.random.uniform(0, 0.9)))
    truth = dict(session.state.model.values)
    return truth, session.run("fix b.e=0; fit" if circular else "fit")[-1].as_dict()


def outside_errors(name: str, errors: float, circular: bool = False) -> Callable[[int], Trial]:
    def trial(seed: int) -> Trial:
        truth, fit = _fitted_orbit(seed, circular)
        return is_off(fit["parameters"][name], truth[name], errors), fit["warnings"]

    return trial


def outside_students_interval(name: str) -> Callable[[int], Trial]:
    """Of a circular orbit, at 95%, with the degrees of freedom that the fit gives."""

    def trial(seed: int) -> Trial:
        truth, fit = _fitted_orbit(seed, True)
        errors = stats.t.isf(0.025, fit["error_dof"][name] or np.inf)
        return is_off(fit["parameters"][name], truth[name], errors), fit["warnings"]

    return trial


def outside_interval(name: str, e: float | None = None, fit: str = "fit") -> Callable[[int], Trial]:
    def trial(seed: int) -> Trial:
        star = Star.drawn(seed)
        session = star.session(star.orbit(star.random.uniform(0, 0.9) if e is None else e))
        truth = session.state.model.values[name]
        found = session.run(f"{fit}; interval {name} level=0.95")[-1]
        missed = is_outside(found.intervals[name], truth)
        return missed, [x for x in found.warnings if "is open" not in x]

    return trial


def outside_contour(seed: int) -> Trial:
    star = Star.drawn(seed)
    orbit = star.orbit(star.random.uniform(0, 0.9))
    axes = " ".join(
        f"b.{x}={v}:{v * 1.001}:2" for x, v in (("K", orbit.amplitude), ("P", orbit.period))
    )
    found = star.session(orbit).run(f"fit; contour {axes}")[-1]
    return not found.table["probability"][0] <= 0.95, found.warnings


def above_upper_limit(seed: int) -> Trial:
    """A limit is a statement about planets drawn from the prior."""
    star = Star.drawn(seed)
    orbit = replace(star.orbit(star.random.uniform(0, 0.5)), amplitude=30 ** star.random.random())
    command = "bayes emax=0.5 pmin=3 pmax=300 kmax=30 posterior=planet tolerance=0.1"
    (found,) = star.session(orbit, False).run(command)
    return not orbit.amplitude <= found.k99, [x for x in found.warnings if "presses" not in x]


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
        return is_under(found.peaks[0]["fap"], 0.01), found.warnings

    return trial


def false_outlier(seed: int) -> Trial:
    star = Star.drawn(seed)
    (found,) = star.session(star.orbit(star.random.uniform(0, 0.5))).run("outliers")
    return bool(found.outliers), found.warnings


def false_outlier_on_spots(seed: int) -> Trial:
    found = _last(active(seed)[0], "gp quasiperiodic; outliers")
    return bool(found.outliers), found.warnings


def _doubts(result: Result) -> list[str]:
    """Without those that every result under a process carries."""
    return [
        x for x in result.warnings if not x.startswith(("under correlated", "the noise is held"))
    ]


def false_peak_on_spots(process: str, separate: bool = False) -> Callable[[int], Trial]:
    def trial(seed: int) -> Trial:
        star = spotted(seed) if separate else active(seed)[0]
        found = _last(star, f"gp {process}; periodogram pmin=2 peaks=1")
        return is_under(found.peaks[0]["fap"], 0.01), _doubts(found)

    return trial


@cache
def _transiting_on_spots(process: str, seed: int) -> tuple[float, dict[str, float], list[str]]:
    """The true K of a transiting planet of 2 to 20 days, its estimate, and the fit's warnings."""
    star = active(seed)[0]
    orbit = replace(
        star.orbit(0.0),
        period=2 * 10 ** star.random.random(),
        amplitude=star.random.uniform(2, 6),
    )
    fit = star.session(orbit).run(f"fix b.P b.tc b.e=0; gp {process}; fit")[-1]
    return orbit.amplitude, fit.parameters["b.K"], fit.warnings


def amplitude_on_spots(process: str, errors: float) -> Callable[[int], Trial]:
    def trial(seed: int) -> Trial:
        truth, estimate, warnings = _transiting_on_spots(process, seed)
        return is_off(estimate, truth, errors), warnings

    return trial


def wrong_rotation(process: str) -> Callable[[int], Trial]:
    def trial(seed: int) -> Trial:
        star, period = active(seed)
        fit = _last(star, f"gp {process}; fit")
        found = fit.parameters["gp.P"]
        is_far = not abs(found["value"] - period) <= 0.1 * period
        return is_far and is_off(found, period, 3), fit.warnings

    return trial


_ERRORS = (("one error", 0.3173, 1), ("two errors", 0.0455, 2))  # with the share beyond them
COVERAGE = [
    Check(
        "`periodogram`: noise has a FAP under 0.01", 0.01, 3000, false_peak("periodogram pmin=2")
    ),
    Check(
        "`periodogram`, when a night's points share 3 m/s",
        0.01,
        1000,
        false_peak("periodogram pmin=2", 3.0),
    ),
    Check(
        "`periodogram` on those stars, under `rednoise shared`",
        0.01,
        500,
        false_peak("rednoise shared; periodogram pmin=2", 3.0),
    ),
    Check("`periodogram harmonics=2`", 0.01, 1000, false_peak("periodogram pmin=4 harmonics=2")),
    Check(
        "`periodogram kepler emax=0.7`",
        0.01,
        1000,
        false_peak("periodogram kepler pmin=4 emax=0.7"),
    ),
    Check("`gls`: noise has a FAP under 0.01", 0.01, 3000, false_peak("gls")),
    Check("`bayes circular`: noise has a FAP under 0.01", 0.01, 500, false_odds),
    Check("`compare`: a false trend has p under 0.05", 0.05, 2000, false_trend),
    Check("`montecarlo compare`: a false trend", 0.05, 500, false_trend_by_simulation),
    Check("`compare`: a false planet of known P and tc", 0.05, 2000, false_transiting_planet),
    Check("`compare`: a false eccentricity", 0.05, 2000, false_eccentricity),
    *(
        Check(
            f"`fit`, circular: {x} is over {words} off",
            rate,
            2000,
            outside_errors(f"b.{x}", errors, circular=True),
            two_sided=True,
        )
        for words, rate, errors in _ERRORS
        for x in "PK"
    ),
    *(
        Check(
            f"`fit`, circular: {x} is outside Student's 95%",
            0.05,
            2000,
            outside_students_interval(f"b.{x}"),
            two_sided=True,
        )
        for x in "PK"
    ),
    *(
        Check(
            f"`interval`, circular: {x} is outside 95%",
            0.05,
            1500,
            outside_interval(f"b.{x}", 0.0, "fix b.e=0; fit"),
            two_sided=True,
        )
        for x in "PK"
    ),
    *(
        Check(
            f"`fit`: {x} is over {words} off",
            rate,
            2000,
            outside_errors(f"b.{x}", errors),
            two_sided=True,
        )
        for words, rate, errors in _ERRORS
        for x in "PKe"
    ),
    *(
        Check(
            f"`interval`: {x} is outside 95%",
            0.05,
            1500,
            outside_interval(f"b.{x}"),
            two_sided=True,
        )
        for x in "PKe"
    ),
    *(
        Check(
            f"`interval`: a true e of {e:g} is outside 95%",
            0.05,
            1500,
            outside_interval("b.e", e),
            two_sided=True,
        )
        for e in (0.0, 0.03)
    ),
    Check("`contour`: K and P are outside 95%", 0.05, 1500, outside_contour, two_sided=True),
    Check("`bayes`: K is above its 99% limit", 0.01, 500, above_upper_limit),
    Check(
        "`periodset`: a circular orbit's period is outside 95%",
        0.05,
        600,
        outside_period_set(0, 0, 1),
    ),
    Check("`periodset`, e from 0.3 to 0.9", 0.05, 600, outside_period_set(0.3, 0.9, 1)),
    Check("`periodset harmonics=4`, e from 0.3 to 0.9", 0.05, 400, outside_period_set(0.3, 0.9, 4)),
    Check("`outliers`: clean data have one", 0.01, 2000, false_outlier),
]
_PROCESSES = ("quasiperiodic", "mep", "rotation", "quasiperiodic indicators=fwhm")
ACTIVITY = [
    *(
        Check(f"`gp {x}`: noise has a FAP under 0.01", 0.01, 1000, false_peak_on_spots(x))
        for x in (*_PROCESSES, "spots")
    ),
    *(
        Check(f"`gp {x}`: separate spots have such a FAP", 0.01, 600, false_peak_on_spots(x, True))
        for x in _PROCESSES[:2]
    ),
    *(
        Check(
            f"`gp {x}`: K is over {words} off",
            rate,
            600,
            amplitude_on_spots(x, errors),
            two_sided=True,
        )
        for x in _PROCESSES
        for words, rate, errors in _ERRORS
    ),
    *(
        Check(f"`gp {x}`: P is over 10% and three errors off", 0.0027, 500, wrong_rotation(x))
        for x in _PROCESSES[::3]
    ),
    Check("`gp quasiperiodic`: clean data have an outlier", 0.01, 600, false_outlier_on_spots),
]
SMALL_INSTRUMENTS = [
    Check(counted(count, "point"), 0.01, 1000, beside_a_small_instrument(count))
    for count in (*range(1, 13), 22, 23, 30)
]
