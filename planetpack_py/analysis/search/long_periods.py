"""Orbits that the data cover only in part: the posterior of the period, and the least mass."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planetpack_py.analysis.draws import WeightedDraws
from planetpack_py.analysis.search.evidence import Limits, Solution, fit_orbits
from planetpack_py.analysis.search.hypothesis import Planet
from planetpack_py.analysis.search.marginal import Marginal
from planetpack_py.kernels.orbits.charts import ORBIT_SLOTS
from planetpack_py.model.constraints.masses import minimum_mass

_WELL_COVERED = 4  # an orbit that is seen this many times has the period that its peak says
_NEGLIGIBLE = 7.0  # in the log of the posterior's density
_STEP_GROWTH = 1.3
_LONGEST_STEP = 0.2  # in ln P
_TAIL = 0.05  # of the posterior, beyond each limit
DETERMINED_WITHIN = 2.0  # the ratio of the limits, below which the data determine the period
# The lightest companion that can draw a straight trend has about this orbit, whose period is in
# spans of the data: Feng et al. 2015, ApJ 800, 22.
_TREND_PERIOD = 1.25
_TREND_ECCENTRICITY = 0.5


class LowerLimits(NamedTuple):
    """What is known of a companion whose period the data do not determine."""

    period: float  # days
    mass: float  # m sin i, in Jupiter masses


def _profile(
    solution: Solution, index: int, limits: Limits, eccentric: bool
) -> list[tuple[Planet, float]]:
    """The planet in one population at a range of fixed periods, each with the log of its mass."""
    planet = solution.planets[index]
    error = float(np.linalg.norm(solution.marginal.root[:, ORBIT_SLOTS * index])) / planet.motion

    def at(marginal: Marginal, frequency: float) -> Marginal:
        before = marginal.hypothesis.planets[index]
        moved = replace(
            before, motion=2 * math.pi * frequency, period_fixed=True, eccentric=eccentric
        )
        start = marginal.with_planets(marginal.hypothesis.replacing(index, moved).planets)
        return fit_orbits(start, limits)

    # A maximum may be far out on the ridge, which runs in to about one span of the data.
    highest = max(2 * planet.frequency, 1 / solution.marginal.covariance.model.series.span)
    middle = at(solution.marginal, planet.frequency)
    nodes = [(middle.hypothesis.planets[index], middle.log_evidence)]
    for direction in (-1, 1):
        marginal, frequency = middle, planet.frequency
        step = min(max(error / 2, 0.005), _LONGEST_STEP)
        while marginal.log_evidence > max(density for _, density in nodes) - _NEGLIGIBLE:
            frequency *= math.exp(direction * step)
            if not limits.lowest <= frequency <= highest:
                break
            marginal = at(marginal, frequency)
            if math.isfinite(marginal.log_evidence):
                nodes.append((marginal.hypothesis.planets[index], marginal.log_evidence))
            step = min(step * _STEP_GROWTH, _LONGEST_STEP)
    nodes.sort(key=lambda node: node[0].period)
    if len(nodes) < 2:
        return []
    widths = np.gradient(np.log([planet.period for planet, _ in nodes]))
    return [(x, density + math.log(w)) for (x, density), w in zip(nodes, widths, strict=True)]


def limits_if_undetermined(
    solution: Solution, index: int, limits: Limits, star_mass: float
) -> LowerLimits | None:
    """The 95% lower limits of a planet's period and mass, if the data do not determine its period.

    The posterior of the period is followed along its ridge, with the noise's sizes fixed. The
    ridge is followed to the longest period of the noise model, whatever the search's band.
    """
    series = solution.marginal.covariance.model.series
    if solution.planets[index].period * _WELL_COVERED < series.span:
        return None
    nodes = [node for kind in (False, True) for node in _profile(solution, index, limits, kind)]
    if not nodes:
        return None
    period, amplitude, e = np.array([(x.period, x.amplitude, x.e) for x, _ in nodes]).T
    log_weight = np.array([log_weight for _, log_weight in nodes])
    weight = np.exp(log_weight - log_weight.max())
    shortest, longest = WeightedDraws(period, weight).quantiles((_TAIL, 1 - _TAIL))
    ends_by_itself = longest * math.exp(2 * _LONGEST_STEP) < 1 / limits.lowest
    if ends_by_itself and longest < DETERMINED_WITHIN * shortest:
        return None
    masses = minimum_mass(amplitude, 1 / period, e, star_mass)
    return LowerLimits(float(shortest), WeightedDraws(masses, weight).quantile(_TAIL))


def limits_of_trend(change: float, span: float, star_mass: float) -> LowerLimits:
    """Those of a companion that changes the velocity steadily by this many m/s over the span."""
    period = _TREND_PERIOD * span
    amplitude, frequency, e = np.array([[abs(change) / 2], [1 / period], [_TREND_ECCENTRICITY]])
    return LowerLimits(period, float(minimum_mass(amplitude, frequency, e, star_mass)[0]))
