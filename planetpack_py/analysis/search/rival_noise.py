"""The kinds of noise that compete with each planet: white, nightly, red and rotational.

A kind's score is its ln L~ less a cost for its parameters, so that noise which is not there seldom
wins. Few stars vary by more than ten or twenty m/s on their own, so larger noise costs more.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from planetpack_py.analysis.fitting.calibration import NIGHT, rotation_harmonic
from planetpack_py.analysis.fitting.fit import Fit, local_fit
from planetpack_py.analysis.fitting.statistics import likelihood_ratio
from planetpack_py.analysis.search.plausibility import search_fit
from planetpack_py.analysis.starting.activity import activity_fits
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.rounding import TINY
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.editing import structure
from planetpack_py.model.editing.activity import NAME, with_activity
from planetpack_py.model.model import Model
from planetpack_py.model.noise.process import Process
from planetpack_py.model.observables.indicator import (
    indicator_alone,
    indicator_series,
    usual_indicators,
)
from planetpack_py.model.packing.table import process_parameters
from planetpack_py.model.parameters.kinds import Role

WHITE, NIGHTLY, RED, ROTATION, GIVEN = "white", "nightly", "red", "rotation", "given"
_COSTS = {NIGHTLY: 2.0, RED: 3.0, ROTATION: 7.0}
_USUAL_SIZE = 12.0  # m/s
# Among stars that turn in under 20 d, the faster are the more active: their amplitude times their
# period is seldom under 25 m/s d. The last is the power of the shortfall by which that is rare.
_FAST, _ACTIVE, _RARITY = 20.0, 25.0, 4.0
_SHARED_COST = 4.0  # of the velocities' two loadings on a process that an indicator shows anyway
_SHARE_OF_NIGHTS = 0.05  # of the points, that must have another in their night
_FEWEST_FOR_RED, _FEWEST_FOR_SPOTS = 12, 20  # spare points
_MOST_INDICATORS = 4  # that are tried
_MOST_FOR_EXACT = 300  # points, with the indicators': the exact kernel's time grows as their cube
# Spots change within several turns, and have harmonics. A process that does neither is a planet.
_MOST_TURNS, _WIDEST, _USUAL_WIDTH = 6.0, 1.2, 0.7
_DAILY = 1.5  # days: a shorter signal is taken for the daily alias of a rotation
_ROTATIONS = 1.2, 200.0  # days; a shorter one is nearly always an alias


@dataclass(frozen=True)
class Explanation:
    """One set of planets under one kind of noise."""

    fit: Fit
    noise: str
    indicator_alone: float = 0.0  # the ln L~ of its indicator without the velocities

    @property
    def score(self) -> float:
        if self.noise in (WHITE, GIVEN):
            return self.fit.loglik
        if self.fit.data.has_indicators:
            return self.fit.loglik - self.indicator_alone - _SHARED_COST
        size = self.fit.model.values["gp.sigma" if self.noise == ROTATION else "red.sigma"]
        # Nightly noise is the instrument's as much as the star's.
        rarity = 0.0 if self.noise == NIGHTLY else math.log(math.hypot(1, size / _USUAL_SIZE))
        return self.fit.loglik - _COSTS[self.noise] - rarity - self._too_quiet

    @property
    def _too_quiet(self) -> float:
        if self.noise != ROTATION or self.fit.data.has_indicators:
            return 0.0
        period, size = (self.fit.model.values[x] for x in ("gp.P", "gp.sigma"))
        return _RARITY * math.log(max(1, min(_FAST, _ACTIVE / max(size, TINY)) / period))

    @property
    def dof(self) -> int:
        """Of the velocities' curve."""
        return self.fit.data.velocities.count - self.fit.layout.residual_dof

    @property
    def words(self) -> str:
        values = self.fit.model.values
        if self.noise == ROTATION:
            seen = "".join(f", also seen in {x}" for x in self.fit.model.processes[0].indicators)
            return f"the star's rotation at {values['gp.P']:.4g} d{seen}"
        if self.noise == RED:
            return f"red noise with a time scale of {values['red.tau']:.2g} d"
        return {NIGHTLY: "noise shared within a night", WHITE: "white noise"}.get(
            self.noise, "the model's noise"
        )

    def wanders_at(self, period: float) -> bool:
        """Whether it is spots that come and go within a few turns, at this period or twice it."""
        model = self.fit.model
        free = (
            self.noise == ROTATION and "gp.tau" not in model.fixed and self._too_quiet < _RARITY / 2
        )
        return free and bool(rotation_harmonic(model, period, highest=2))

    def gain_over(self, other: "Explanation") -> float:
        """Z~, with each noise's cost."""
        if self.fit.layout.free.size == self.fit.dof:
            return float(other.fit.gain(self.fit.loglik, self.fit.dof))
        count = self.fit.data.velocities.count
        return likelihood_ratio(self.score - other.score, count, other.dof, self.dof)


def best_of(*found: Explanation | None) -> Explanation:
    return max(filter(None, found), key=lambda x: x.score)


def _spots(
    data: Data, model: Model, indicators: tuple[str, ...], periods: list[float], workers: Workers
) -> Fit | None:
    """The best process that could be the rotation, which may have made signals of `periods`."""
    count, (low, high) = data.count * (1 + len(indicators)), _ROTATIONS
    model = with_activity(data, model, Process(NAME, "mep", indicators=indicators))
    found = activity_fits(data, model.as_started(), model.processes[0], workers)
    starts = [x.model for x in found if low < x.model.values["gp.P"] < high][:1]
    if not indicators:
        loud = {"gp.sigma": max(found[0].model.values["gp.sigma"], 0.7 * found[0].rms), "gp.w": 0.6}
        starts += [
            found[0].model.with_values({**loud, "gp.P": turn, "gp.tau": 3 * turn})
            for period in (x if x > _DAILY else 1 / max(abs(1 - 1 / x), TINY) for x in periods)
            for turn in (period, 2 * period)
            if low < turn < high
        ]
    exact = (
        replace(
            model.processes[0], kernel_name="quasiperiodic" if count <= _MOST_FOR_EXACT else "esp"
        ),
    )
    fits = workers.together(
        [partial(_like_spots, data, replace(x, processes=exact)) for x in starts]
    )
    return max(filter(None, fits), key=lambda x: x.loglik, default=None)


def _too_regular(model: Model) -> dict[str, float]:
    """The values at which to hold a kernel that has become a sinusoid."""
    period, tau, w = (model.values[f"gp.{x}"] for x in ("P", "tau", "w"))
    held = {"gp.tau": _MOST_TURNS * period} if tau > 1.2 * _MOST_TURNS * period else {}
    return held | ({"gp.w": _USUAL_WIDTH} if w > _WIDEST else {})


def _like_spots(data: Data, model: Model, workers: Workers) -> Fit | None:
    """From about these values."""
    model = model.without_fixed(("gp.tau", "gp.w")).with_values(_too_regular(model))
    for _ in range(3):
        fit = search_fit(data, model, workers)
        if not (held := _too_regular(fit.model)):
            return fit if _ROTATIONS[0] < fit.model.values["gp.P"] < _ROTATIONS[1] else None
        model = fit.model.with_values(held).with_fixed(held)
    return None


class RivalNoise:
    """Fits one curve under each kind of noise, or only under the one that the user has given."""

    def __init__(self, data: Data, given: bool, workers: Workers) -> None:
        self._data, self._given, self._workers = data, given, workers

    def refitted(self, like: Explanation, model: Model) -> Explanation:
        return replace(like, fit=search_fit(self._data, model, self._workers))

    def _white(self, model: Model) -> Model:
        return structure.with_processes(self._data, model, ())

    def _with_red(self, white: Fit, tau: float, held: bool) -> Fit:
        model = structure.with_red_noise(self._data, white.model, ["shared"])
        sigma = math.sqrt(np.median(white.noise.white_variance) / 2)
        model = model.as_started().with_values({"red.sigma": sigma, "red.tau": tau})
        model = model.with_fixed({"red.tau": tau}) if held else model
        return local_fit(self._data, model, self._workers)

    def plain(self, fit: Fit) -> Explanation:
        """White or nightly noise, which cannot hide a planet."""
        if self._given:
            return Explanation(fit, GIVEN)
        if fit.model.processes:
            fit = local_fit(self._data, self._white(fit.model), self._workers)
        together = np.mean(np.diff(np.sort(self._data.time)) < NIGHT) if fit.data.count > 1 else 0
        if together < _SHARE_OF_NIGHTS or not self._fits_noise(fit, 5):
            return Explanation(fit, WHITE)
        nightly = self._with_red(fit, NIGHT, held=True)
        return best_of(Explanation(fit, WHITE), Explanation(nightly, NIGHTLY))

    def _fits_noise(self, fit: Fit, fewest: int) -> bool:
        return (
            not self._given and fit.layout.free.size > fit.dof and fit.layout.residual_dof >= fewest
        )

    def red(self, plain: Explanation) -> Explanation | None:
        fit = plain.fit
        if not self._fits_noise(fit, _FEWEST_FOR_RED):
            return None
        white = (
            Fit(self._data, self._white(fit.model), self._workers) if fit.model.processes else fit
        )
        spacing = float(np.median(np.diff(np.unique(np.round(self._data.time)), append=np.inf)))
        starts = {min(max(spacing, 1.0), self._data.span), self._data.span / 15}
        fits = [self._with_red(white, tau, held=False) for tau in sorted(starts)]
        return Explanation(max(fits, key=lambda x: x.loglik), RED)

    @cached_property
    def _indicator(self) -> tuple[str, float] | None:
        """The one that shows the rotation best, and its ln L~."""
        best, most = None, _COSTS[ROTATION]
        for column in usual_indicators(self._data)[:_MOST_INDICATORS]:
            if sum(len(x) - 1 for x in indicator_series(self._data, column)) < _FEWEST_FOR_SPOTS:
                continue
            alone = indicator_alone(self._data, column)
            white = local_fit(alone, structure.for_data(alone, Model()), self._workers)
            spots = _spots(alone, white.model, (), [], self._workers)
            if spots and spots.loglik - white.loglik > most:
                best, most = (column, spots.loglik), spots.loglik - white.loglik
        return best

    def rotation(self, plain: Explanation, periods: list[float]) -> Explanation | None:
        if not self._fits_noise(plain.fit, _FEWEST_FOR_SPOTS):
            return None
        model, found = self._white(plain.fit.model), []
        if alone := _spots(self._data, model, (), periods, self._workers):
            found.append(Explanation(alone, ROTATION))
        if self._indicator:
            column, loglik = self._indicator
            if joint := _spots(self._data, model, (column,), [], self._workers):
                found.append(Explanation(joint, ROTATION, loglik))
        return best_of(*found) if found else None

    def like(self, other: Explanation, plain: Explanation) -> Explanation | None:
        """The curve of `plain` under the noise of `other`, from the values that that has."""
        if other.noise not in (RED, ROTATION):
            return None
        noisy, curve = other.fit.model, plain.fit.model
        model = structure.with_processes(self._data, curve, noisy.processes)
        own = {x.name for x in process_parameters(noisy, self._data)}
        own |= {name for name, x in other.fit.layout.parameters.items() if x.quantity != "velocity"}
        own |= {
            name
            for name in other.fit.layout.primary
            if other.fit.layout.parameters[name].kind.role is Role.WHITE_NOISE
        }
        values = {name: noisy.values[name] for name in own & noisy.values.keys()}
        model = model.as_started().with_values(values).without_fixed(["red.tau"])
        if other.noise == RED:
            return self.refitted(other, model)
        fit = _like_spots(self._data, model, self._workers)
        return replace(other, fit=fit) if fit else None
