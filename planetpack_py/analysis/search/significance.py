"""Frequentist statistics of a planet beside the noise model, which reports give beside its odds."""

import math

import numpy as np

from planetpack_py.analysis.periods.band import EMAX, Band
from planetpack_py.analysis.periods.false_alarm import FalseAlarm, effective_span
from planetpack_py.analysis.search.evidence import Solution


def penalised_log_likelihood(solution: Solution) -> float:
    """The log-likelihood at the most probable orbits, plus the log of the noise's prior."""
    marginal, hypothesis = solution.marginal, solution.hypothesis
    prior = marginal.covariance.model.log_prior(hypothesis.sizes, hypothesis.rotation)[0]
    return marginal.log_likelihood + marginal.tails.correction + prior


def log10_false_alarm(solution: Solution, index: int, band: Band) -> float:
    """The chance that this noise gives a peak as high as the planet's anywhere in the band.

    The noise has the shape that was fitted beside the planet, and only its scale is free; the
    planet's probability allows for other shapes too. The FAP is that of Baluev 2015, eq. 19, for
    an eccentric orbit, and otherwise a sinusoid's.
    """
    present = solution.marginal
    absent = present.with_planets(
        solution.hypothesis.without_planet(index % len(solution.planets)).planets
    )
    series = present.covariance.model.series
    planet = solution.planets[index]
    spare = series.spare - sum(5 if x.eccentric else 3 for x in solution.planets)
    power = max(spare, 1) / 2 * math.log(absent.chi_squared / present.chi_squared)
    span = effective_span(series.time, 1 / present.covariance.white)
    emax = max(EMAX, min(planet.e, 0.99)) if planet.eccentric else 0.0
    return float(FalseAlarm(band.width * span, 1, emax).log10(power))


def vuong_statistic(one: Solution, other: Solution) -> float:
    """Vuong's statistic between two solutions, positive where the first fits the bins better."""
    terms = [
        np.log(x.marginal.covariance.noise.weight) - x.marginal.whitened_residuals**2
        for x in (one, other)
    ]
    gain = terms[0] - terms[1]
    return float(math.sqrt(gain.size) * gain.mean() / gain.std()) if gain.std() > 0 else 0.0
