"""The star's rotation: where its period may be, from the velocities and from the indicators."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planetpack_py.analysis.periods.peaks import local_maxima
from planetpack_py.analysis.search import priors
from planetpack_py.analysis.search.evidence import Limits, Maximiser, Solution
from planetpack_py.analysis.search.hypothesis import Hypothesis, Rotation
from planetpack_py.analysis.search.noise_model import ROTATION_PERIOD, NoiseModel
from planetpack_py.analysis.search.parts import Part, Source
from planetpack_py.analysis.search.priors import LogPrior
from planetpack_py.analysis.search.series import Series
from planetpack_py.execution.workers import Workers

_SCAN_STEP = 0.05  # in ln P: about the half-width of a peak, for spots that last three turns
_SCAN_PEAKS = 2  # from which the noise is fitted
_FEWEST_BINS = 20  # of an indicator, for a look at its rotation
_INDICATOR_SCATTER = 3.0  # m/s: an indicator is scaled to a mildly active star's velocities
_BELIEVED = 3.0  # the log-odds of a rotation in an indicator, for it to guide the velocities
_HOPELESS = 8.0  # in the log-evidence: a rotation this far behind is not worth refining

_UNSEEN = Rotation(None, 1 - priors.ROTATION_SHOWS)
_EACH_KERNEL = 1 / len(priors.SPOT_KERNELS)  # its chance
_ANY_PERIOD = Rotation(priors.ROTATION_DAYS, priors.ROTATION_SHOWS * _EACH_KERNEL)


class KnownRotation(NamedTuple):
    """A rotation period from outside the velocities."""

    period: float  # days
    error: float  # of its logarithm
    indicator: str = ""  # the column that shows it; empty if the user gave it


def rotation_hypotheses(known: KnownRotation | None) -> list[Rotation]:
    """That it does not show, that it shows at any period, and that it shows at the known one.

    Each of the last two stands for half of that chance: the other half has the other kernel.
    """
    if known is None:
        return [_UNSEEN, _ANY_PERIOD]
    rest = 1 - priors.KNOWN_ROTATION_SHOWS
    factor = math.exp(math.hypot(known.error, math.log(priors.KNOWN_ROTATION_FACTOR)))
    period = LogPrior(known.period, factor, priors.ROTATION_DAYS.freedom)
    return [
        _UNSEEN._replace(chance=rest * _UNSEEN.chance),
        _ANY_PERIOD._replace(chance=rest * _ANY_PERIOD.chance),
        Rotation(period, priors.KNOWN_ROTATION_SHOWS * _EACH_KERNEL),
    ]


def spotted(model: NoiseModel, start: Hypothesis, rotation: Rotation, period: float) -> Hypothesis:
    """A start in which spots of this period, in days, have most of the star's short-term noise."""
    sizes = start.sizes.copy()
    correlated = model.places_of(Source.RED, Source.NIGHTLY)
    jitter = float(np.median(model.white_parts(sizes)[0]))
    variance = jitter + float(np.exp(2 * sizes[correlated]).sum())
    if start.rotation.period:
        variance += math.exp(2 * sizes[model.place[Part(Source.ROTATION)]])
    sizes[correlated] -= 0.8
    sizes[model.jitters] -= 0.4
    sizes[model.place[Part(Source.ROTATION)]] = math.log(0.7 * variance) / 2
    sizes[model.place[ROTATION_PERIOD]] = math.log(period)
    sizes[model.place[Part(Source.SPOT_LIFETIME)]] = math.log(period * priors.SPOT_TURNS.median)
    return replace(start, sizes=sizes, rotation=rotation)


def scanned_periods(model: NoiseModel, solution: Solution) -> list[float]:
    """The most probable periods of spots in a solution's residuals, with all else fixed."""
    shortest, longest = priors.ROTATION_RANGE
    periods = np.exp(np.arange(math.log(shortest), math.log(longest), _SCAN_STEP))
    start = spotted(model, solution.hypothesis, _ANY_PERIOD, 1.0)
    processes, places = model.processes(_ANY_PERIOD)
    white = sum(model.white_parts(start.sizes)) * start.inflation
    scaling = np.isin(places, model.places_of(Source.ROTATION_PERIOD, Source.SPOT_LIFETIME))
    residuals = solution.marginal.residuals
    scores = np.array(
        [
            processes.log_likelihood(start.sizes[places] + scaling * shift, white, residuals)
            for shift in np.log(periods)
        ]
    )
    usual = priors.ROTATION_DAYS
    scores -= (np.log(periods / usual.median) / math.log(usual.factor)) ** 2 / 2
    return periods[local_maxima(scores, _SCAN_PEAKS)].tolist()


def over_rotations(
    maximiser: Maximiser,
    solution: Solution,
    rotations: list[Rotation],
    periods: tuple[float, ...] = (),
    scan: bool = True,
) -> list[Solution]:
    """The same planets under each hypothesis on the rotation, the most probable first.

    Spots are tried at the `periods`, at any known one, and with `scan` at the best of a scan. Each
    hypothesis that is not hopeless is then tried with the other kernel.
    """
    model = maximiser.model
    start = solution.hypothesis
    best = {start.rotation: solution}

    def offer(trial: Hypothesis) -> None:
        floor = max(x.log_evidence for x in best.values()) - _HOPELESS
        found = maximiser.solve(trial, floor=floor)
        rival = best.get(trial.rotation)
        if rival is None or found.log_evidence > rival.log_evidence:
            best[trial.rotation] = found

    unseen, anywhere, *known = rotations
    if start.rotation != unseen:
        sizes = start.sizes.copy()
        red, spots = model.place[Part(Source.RED)], model.place[Part(Source.ROTATION)]
        sizes[red] = np.logaddexp(2 * sizes[red], 2 * sizes[spots] - 1) / 2
        offer(replace(start, sizes=sizes, rotation=unseen))
    for rotation in known:
        assert rotation.period
        if rotation != start.rotation:
            offer(spotted(model, start, rotation, rotation.period.median))
    for period in (*periods, *(scanned_periods(model, solution) if scan else ())):
        offer(spotted(model, start, anywhere, period))
    # The two kernels have much the same maxima, so each starts from the other's.
    highest = max(x.log_evidence for x in best.values())
    for rotation, found in list(best.items()):
        twin = rotation.with_other_kernel()
        is_ahead = twin not in best or found.log_evidence > best[twin].log_evidence
        if rotation.period and is_ahead and found.log_evidence > highest - _HOPELESS:
            offer(replace(found.hypothesis, rotation=twin))
    return sorted(best.values(), key=lambda x: -x.log_evidence)


def first_hypothesis(model: NoiseModel, rotation: Rotation) -> Hypothesis:
    """No planet, and noise that is typical of a star whose values scatter as these do."""
    series = model.series
    left = series.values - series.values @ series.given.T @ series.given
    scatter = max(float(left.std()), 1e-3)
    sizes = model.typical(scatter)
    sizes[model.place[Part(Source.SLOPE)]] = math.log(scatter)
    return Hypothesis((), sizes, np.ones(series.count), rotation)


def rotation_of_indicators(series: Series, workers: Workers) -> KnownRotation | None:
    """The rotation of the indicator that shows one best, beside its own red noise and cycle."""
    best, best_odds = None, _BELIEVED
    for column, values in series.indicators.items():
        if np.count_nonzero(np.isfinite(values)) < _FEWEST_BINS:
            continue
        own = series.of_indicator(column, _INDICATOR_SCATTER)
        if not own.span > 0:
            continue
        model = NoiseModel(own, of_instruments=False)
        maximiser = Maximiser(model, Limits(0, 0, 0), workers)
        plain = maximiser.solve(first_hypothesis(model, _UNSEEN))
        solutions = over_rotations(maximiser, plain, [_UNSEEN, _ANY_PERIOD])
        rotating = [x for x in solutions if x.hypothesis.rotation.period]
        odds = float(np.logaddexp.reduce([x.log_evidence for x in rotating])) - plain.log_evidence
        if odds > best_odds:
            found = rotating[0]
            place = model.place[ROTATION_PERIOD]
            period = math.exp(found.hypothesis.sizes[place])
            best, best_odds = KnownRotation(period, float(found.size_errors[place]), column), odds
    return best
