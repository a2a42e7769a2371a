"""Chains of normal approximations along a parameter that has no single narrow peak.

With part of an orbit the posterior is a long curved ridge, and so it is along the inclination of
interacting planets. With a phase that is known only far from the data, the period has a comb: see
analysis.fitting.ephemeris.
"""

import math
from collections.abc import Callable
from functools import partial

from planetpack_py.analysis.fitting.ephemeris import at_frequency, comb_spacing
from planetpack_py.analysis.sampling.laplace import Laplace, LaplaceMode, Window
from planetpack_py.analysis.sampling.space import Space, model_of, theta_of
from planetpack_py.model.parameters import kinds

_NEGLIGIBLE = 12.0  # in ln(mass), below the highest so far
_MOST_TEETH = 150  # of a comb, on each side of a mode
_WELL_COVERED = 2.0  # orbits in the data, from which a period has a peak and no ridge
_MOST_NODES = 40  # of a ridge, on each side
_LOG_PERIOD_STEP = 0.15  # the longest from one node to the next
_LONGEST_STEP = 0.6  # the same in the period's coordinate, which stretches at the prior's ends
_LAST_COORDINATE = 3.5  # beyond this the prior has 2e-4 of its mass
_NODE_WIDTH = 0.7  # in steps
_NODE_CLIMB = 12  # the most Levenberg-Marquardt steps


def comb_of(space: Space, laplace: Laplace, mode: LaplaceMode, planet: str) -> list[LaplaceMode]:
    """The modes beside this one that have other counts of orbits since the planet's known phase."""
    spacing = comb_spacing(space.data, space.model, planet)
    if not spacing:
        return []
    prior = space.priors[kinds.PERIOD.of(planet)]
    model = model_of(space, mode.theta)
    teeth = []
    for direction in (-1, 1):
        highest = mode.log_mass
        for count in range(1, _MOST_TEETH + 1):
            frequency = 1 / model.orbit(planet).period + direction * count * spacing
            if not 1 / prior.high < frequency < 1 / prior.low:
                break
            moved = at_frequency(space.data, model, planet, frequency)
            tooth = laplace.about(theta_of(space, moved))
            if tooth is None or tooth.log_mass < highest - _NEGLIGIBLE:
                break
            teeth.append(tooth)
            highest = max(highest, tooth.log_mass)
    return teeth


def _period_step(space: Space, coordinate: int, value: float) -> float:
    """The step of a period's coordinate from this value."""
    return min(_LOG_PERIOD_STEP / max(space.log_slope(coordinate, value), 1e-9), _LONGEST_STEP)


def _even_step(spread: float, value: float) -> float:
    """A step of one standard deviation, from any value."""
    return min(spread, _LONGEST_STEP)


def ridges_through(space: Space, laplace: Laplace, top: LaplaceMode) -> list[LaplaceMode]:
    """Nodes along each period that the data cover too little of, and along each inclination."""
    nodes = []
    for k, name in enumerate(space.names):
        if name not in space.parameters:
            continue
        parameter = space.parameters[name]
        spread = math.sqrt(top.covariance[k, k])
        if parameter.kind in (kinds.COMMON_INCLINATION, kinds.INCLINATION):
            nodes += _ridge(laplace, top, k, partial(_even_step, spread))
        elif parameter.kind is kinds.PERIOD:
            period = 2 * math.pi / top.theta[parameter.slots[0]]
            is_wide = 3 * spread > _period_step(space, k, float(top.point[k]))
            if is_wide and period * _WELL_COVERED > space.data.span:
                nodes += _ridge(laplace, top, k, partial(_period_step, space, k))
    return nodes


def _ridge(
    laplace: Laplace, mode: LaplaceMode, k: int, step_from: Callable[[float], float]
) -> list[LaplaceMode]:
    """The posterior's maxima in windows at steps along coordinate k. Each covers its window."""
    nodes = []
    highest = -math.inf
    for direction in (-1, 1):
        node = mode
        centre = float(mode.point[k])
        for count in range(_MOST_NODES):
            step = step_from(centre)
            if count or direction > 0:
                centre += direction * step
            # The next node is predicted from the tangent to the ridge.
            tangent = node.covariance[k] / node.covariance[k, k]
            start = node._replace(point=node.point + tangent * (centre - node.point[k]))
            found = laplace.climbed(start, _NODE_CLIMB, Window(k, centre, _NODE_WIDTH * step))
            if found is None or found.log_mass < highest - _NEGLIGIBLE:
                break
            node = found
            nodes.append(node)
            highest = max(highest, node.log_mass)
            if direction * centre > _LAST_COORDINATE:
                break
    return nodes
