"""Periods outside a prior that fit far better than any inside it.

A posterior cannot show them, and is then confident of an alias. Z~ is the log-likelihood ratio,
about delta ln L: see analysis.fitting.fit.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.linear_model import LinearBase, orthonormal_rows
from planetpack_py.analysis.fitting.prediction import orbit_signal
from planetpack_py.analysis.periods.band import SHORTEST_PERIOD, Band
from planetpack_py.analysis.periods.false_alarm import ONE_PERCENT_MARGIN
from planetpack_py.analysis.periods.trial_signal import linearised
from planetpack_py.analysis.sampling.sinusoid_scan import SinusoidPeak, SinusoidScan
from planetpack_py.analysis.sampling.space import Space
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.rounding import TINY
from planetpack_py.model.data.datasets import ASTROMETRY, VELOCITY, Data
from planetpack_py.model.editing import structure
from planetpack_py.model.model import Model, Orbit
from planetpack_py.model.packing.layout import Layout
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.distributions import Prior

_FAR_BETTER = 3.0  # in Z~: twenty times the likelihood
_NUDGE = 1e-6  # of an element, for the curve's derivative
_FEWEST_SPARE = 6  # points beyond the model's parameters


class OutsidePeak(NamedTuple):
    """A sinusoid at a period that the prior excludes."""

    period: float  # days
    gain: float  # its Z~ above that of the best period inside the prior
    inside: float  # that period
    prior: Prior

    def __str__(self) -> str:
        return (
            f"{self.period:.5g} d is outside the prior of the period, and fits far better than "
            f"{self.inside:.5g} d, by {self.gain:.1f} in log-likelihood, so what is found inside "
            "may be its alias"
        )

    @property
    def wider_prior(self) -> str:
        """A prior that covers it, as the user would write one."""
        low = min(self.prior.low, float(f"{0.7 * self.period:.1g}"))
        high = max(self.prior.high, float(f"{2 * self.period:.1g}"))
        return f"loguniform({low:g},{high:g})"


def _power_of(orbit: Orbit, base: LinearBase) -> float:
    """The Z~ of the best orbit near this one, to first order in its elements."""
    steps = {
        "period": _NUDGE * orbit.period,
        "eccentricity": _NUDGE,
        "omega": _NUDGE,
        "longitude": _NUDGE,
    }
    nudged = (replace(orbit, **{key: getattr(orbit, key) + step}) for key, step in steps.items())
    curve, *others = (orbit_signal(x, base.data) for x in (orbit, *nudged))
    basis = orthonormal_rows(base.unexplained(np.array([curve, *(x - curve for x in others)])))
    explained = basis @ base.residuals
    return float(base.power(explained @ explained / max(base.residuals @ base.residuals, TINY)))


def _outside_peak(
    data: Data, model: Model, orbit: Orbit | None, prior: Prior, workers: Workers
) -> OutsidePeak | None:
    """The best sinusoid to add to this model, if it is significant and outside the prior.

    It must also beat `orbit`, the planet whose place it would take, which may be far from circular.
    """
    if Layout(data, model).residual_dof < _FEWEST_SPARE:
        return None
    fit = linearised(Fit(data, model, workers), workers)
    highest = 1 / SHORTEST_PERIOD
    scan = SinusoidScan(fit, Band(min(0.5 / data.span, highest / 2), highest, data.span), workers)
    grid = scan.grid
    # An ordinary peak that an end of the prior cuts through is not outside it.
    margin = 1 / data.span
    is_inside = (grid >= 1 / prior.high) & (grid <= 1 / prior.low)
    sides = [grid < 1 / prior.high - margin, grid > 1 / prior.low + margin]
    sides = [side for side in sides if side.any()]
    if not (sides and is_inside.any()):
        return None
    inside = scan.peaks(is_inside)[0]
    if orbit and (power := _power_of(orbit, scan.base)) > inside.power:
        inside = SinusoidPeak(power, orbit)
    outside = max((scan.peaks(side)[0] for side in sides), key=lambda peak: peak.power)
    noise_level = math.log(highest * data.span) + ONE_PERCENT_MARGIN
    if not outside.power > max(inside.power + _FAR_BETTER, noise_level):
        return None
    gain = outside.power - inside.power
    return OutsidePeak(outside.orbit.period, gain, inside.orbit.period, prior)


def better_period_outside(
    data: Data, model: Model, priors: Mapping[str, Prior], workers: Workers
) -> OutsidePeak | None:
    """The clearest signal that these planets' priors of the period exclude, if there is one.

    It is looked for in each planet's place, or in the residuals for a planet that the model lacks.
    """
    model = replace(model, priors={})
    if data.kinds != (VELOCITY,):
        # Only velocities have aliases at a day, and positions would tell those apart.
        if VELOCITY not in data.kinds or ASTROMETRY in data.kinds:
            return None
        data, model = structure.for_kinds(data, model, [VELOCITY])
    peaks = [
        _outside_peak(
            data, structure.without_planets(data, model, [x]), model.orbit(x), prior, workers
        )
        for x, prior in priors.items()
        if x in model.planets
    ]
    lacking = {prior for x, prior in priors.items() if x not in model.planets}
    peaks += [_outside_peak(data, model, None, prior, workers) for prior in lacking]
    return max(filter(None, peaks), key=lambda peak: peak.gain, default=None)


def sample_prior_warnings(model: Model, space: Space, workers: Workers) -> list[str]:
    """A warning if a planet of this draw would fit far better outside its default prior."""
    priors = {
        planet: prior
        for planet in model.planets
        if (prior := space.priors.get(kinds.PERIOD.of(planet)))
        if prior.default and planet not in model.interacting
    }
    peak = better_period_outside(space.data.loaded, model, priors, workers)
    return [f"{peak}; use: prior *.P={peak.wider_prior}; sample"] if peak else []
