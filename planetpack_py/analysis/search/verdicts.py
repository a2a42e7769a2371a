"""Each planet's probability, and the explanations that share the rest."""

import math
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from planetpack_py.analysis.search import priors
from planetpack_py.analysis.search.candidates import sinusoid_gains
from planetpack_py.analysis.search.evidence import Solution
from planetpack_py.analysis.search.exploration import Explanation, Explorer, Weighing
from planetpack_py.analysis.search.hypothesis import Planet
from planetpack_py.analysis.search.long_periods import LowerLimits, limits_if_undetermined
from planetpack_py.analysis.search.noise_model import ROTATION_PERIOD
from planetpack_py.analysis.search.parts import Part, Source
from planetpack_py.analysis.search.significance import (
    log10_false_alarm,
    penalised_log_likelihood,
    vuong_statistic,
)
from planetpack_py.model.model import Orbit

_LISTED = 1e-4  # the probability below which an alias is not listed
_NAMED = 0.1  # of all the doubt: a smaller explanation is not named
_ABSORBS = 1.3  # a part explains a signal if the signal's power grows this much without the part
_SOLAR_RADIUS = 0.00465047  # au
_YEAR = 365.25  # days


class Star(NamedTuple):
    """What is known of the star, beyond its velocities."""

    mass: float | None  # solar masses
    radius: float | None  # solar radii
    # The instruments that were set aside since they lack a signal, with its period in days.
    unseen_by: tuple[tuple[str, float], ...] = ()
    interacting: bool = False  # whether the model has the planets' pull on each other


class Alias(NamedTuple):
    """Another period at which the planet may be."""

    period: float  # days
    probability: float
    log_likelihood_ratio: float  # against the adopted period
    vuong: float  # positive where the adopted period fits better


@dataclass(frozen=True)
class Verdict:
    """What the search says of one planet."""

    orbit: Orbit  # the most probable, under the noise model
    log10_odds: float  # that a planet is at this period, against all else
    log10_fap: float
    doubts: tuple[str, ...]  # empty for a secure planet
    aliases: tuple[Alias, ...] = ()
    limits: LowerLimits | None = None  # if the data do not determine its period

    @property
    def probability(self) -> float:
        """That a Keplerian signal is at this period."""
        return float(np.exp(-np.logaddexp(0, -self.log10_odds * math.log(10))))


def resonant_giants(orbits: list[Orbit]) -> list[tuple[Orbit, Orbit]]:
    """Pairs, the inner first, that are heavy and near enough to 2:1 or 3:2 to pull visibly."""
    giants = sorted((x for x in orbits if x.amplitude > priors.PULLING_K), key=lambda x: x.period)
    return [
        (inner, outer)
        for inner, outer in combinations(giants, 2)
        if any(abs(outer.period / inner.period / x - 1) < priors.RESONANCE_WIDTH for x in (2, 1.5))
    ]


def _lookalikes(orbit: Orbit, others: list[Orbit], star: Star) -> dict[str, float]:
    """Explanations that fit as a planet does, each with the log of its prior over a planet's."""
    planet_rate = float(priors.log_planet_rate(orbit.period, orbit.amplitude))
    found = {}
    if star.radius:
        axis = ((star.mass or 1.0) * (orbit.period / _YEAR) ** 2) ** (1 / 3)
        if axis * (1 - orbit.eccentricity) < star.radius * _SOLAR_RADIUS:
            found["the star's own variation, since such an orbit enters the star"] = -math.log(
                priors.WRONG_RADIUS
            )
    for inner, outer in () if star.interacting else resonant_giants(others):
        shortest, longest = priors.PULL_PERIODS
        near = shortest * inner.period < orbit.period < longest * outer.period
        if near and orbit.amplitude < priors.PULL_SHARE * max(inner.amplitude, outer.amplitude):
            words = (
                f"the pull between the planets at {inner.period:.4g} and {outer.period:.4g} d, "
                "which 'dynamics nbody' models"
            )
            found[words] = math.log(priors.PULL_RATE) - planet_rate
    if blind := [
        x for x, period in star.unseen_by if math.isclose(period, orbit.period, rel_tol=0.05)
    ]:
        words = f"a periodic error, since it is absent from {' and '.join(blind)}"
        error_rate = priors.log_periodic_error_rate(orbit.amplitude)
        found[words] = error_rate - planet_rate - math.log(priors.FAULTY_INSTRUMENT)
    return found


def _absorbing_part(explorer: Explorer, absent: Solution, planet: Planet) -> str:
    """The words for the part of the noise that takes up the planet's signal in its absence."""
    model, hypothesis = explorer.model, absent.hypothesis
    frequency = np.array([planet.frequency])
    gains = {}
    for part in model.switchable(hypothesis):
        without = explorer.maximiser.marginal(replace(hypothesis, absent=frozenset([part])))
        gains[part] = float(sinusoid_gains(without, frequency)[0])
    part = max(gains, key=gains.__getitem__)
    if gains[part] < _ABSORBS * float(sinusoid_gains(absent.marginal, frequency)[0]):
        return "a chance peak of the noise"
    if part == Part(Source.ROTATION):
        return f"{part} at {math.exp(hypothesis.sizes[model.place[ROTATION_PERIOD]]):.3g} d"
    return str(part)


def _percent(share: float) -> str:
    return f"{share:.0%}" if share > 0.01 else f"{share:.1%}"


def judged(
    explorer: Explorer,
    explanation: Explanation,
    index: int,
    weighing: Weighing,
    star: Star,
    needed: float,
) -> Verdict:
    """The verdict on one planet. It is secure at the `needed` probability, if its period is known.

    The evidence of each explanation, times its prior, is its share of the probability.
    """
    solution = explanation.best
    planet = solution.planets[index]
    epoch = explorer.model.series.epoch
    orbit = planet.orbit(epoch)
    others = [x.orbit(epoch) for x in solution.hypothesis.without_planet(index).planets]
    # The aliases were fitted in one shape and under one rotation, so they are set beside that.
    aliases = {x: x.log_evidence - solution.log_evidence for x in weighing.aliases}
    competitors = {f"another period, {x.planets[-1].period:.7g} d": v for x, v in aliases.items()}
    competitors |= _lookalikes(orbit, others, star)
    noise = weighing.absent.log_evidence - weighing.present
    against = float(np.logaddexp.reduce([noise, *competitors.values()]))
    whole = float(np.logaddexp(0, against))
    doubts = []
    if math.exp(-whole) < needed:
        if noise > against + math.log(_NAMED):
            competitors[_absorbing_part(explorer, weighing.absent.best, planet)] = noise
        ranked = sorted(competitors.items(), key=lambda item: -item[1])
        doubts = [
            f"it may be {words} ({_percent(math.exp(odds - whole))})"
            for rank, (words, odds) in enumerate(ranked)
            if not rank or odds > against + math.log(_NAMED)
        ]
    limits = limits_if_undetermined(solution, index, explorer.widest_limits, star.mass or 1.0)
    if limits:
        doubts.append(f"the data do not determine its period: {limits_in_words(limits, star)}")
    own = penalised_log_likelihood(solution)
    listed = (
        Alias(
            period=x.planets[-1].period,
            probability=math.exp(odds - whole),
            log_likelihood_ratio=penalised_log_likelihood(x) - own,
            vuong=vuong_statistic(solution, x),
        )
        for x, odds in aliases.items()
    )
    return Verdict(
        orbit=orbit,
        log10_odds=-against / math.log(10),
        log10_fap=log10_false_alarm(solution, index, explorer.scope.band),
        doubts=tuple(doubts),
        aliases=tuple(x for x in listed if x.probability > _LISTED),
        limits=limits,
    )


def limits_in_words(limits: LowerLimits, star: Star) -> str:
    """A companion's least period and mass, as a report gives them."""
    assumed = "" if star.mass else ", if the star has the Sun's mass"
    return (
        f"it is over {float(f'{limits.period:.2g}'):,.0f} d, and m sin i is over "
        f"{float(f'{limits.mass:.2g}'):g} Jupiter masses{assumed}"
    )
