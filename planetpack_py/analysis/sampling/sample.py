"""Draws from the posterior, until every parameter has enough effective ones."""

import math
import sys
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.spread import DrawnSpread
from planetpack_py.analysis.sampling.diagnostics import Convergence, convergence
from planetpack_py.analysis.sampling.modes import (
    Mode,
    mode_at,
    model_of,
    other_activity,
    rivals,
    theta_of,
)
from planetpack_py.analysis.sampling.space import STAR_MASS, Space, all_priors, in_slot
from planetpack_py.analysis.sampling.tuning import Tuned, first_proposals, first_starts, warm_up
from planetpack_py.analysis.sampling.walker import Leg, Start, Walk, Walker, walked
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.resuming import Log, fingerprint, resumed
from planetpack_py.execution.workers import Workers
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.editing.naming import renamed
from planetpack_py.model.model import Model
from planetpack_py.model.parameters import kinds

RHAT = 1.01
_LEG_SECONDS, _LEG_DRAWS = 0.3, 64  # of one chain, at most, between writes to the table
_OVERSAMPLING = 1.5  # draws kept for each effective one
_MOST_DRAWS = 400_000  # or four times those wanted, which bounds the memory
_FEWEST = 50  # draws of each chain
_WARM_UP = 0.4  # of the time allowed
_AFTER_WARM_UP = 1000  # the number of the first leg that counts
_CURVES, _INTEGRATED_CURVES, _CURVE_VALUES = 1000, 200, 2e7
_SHARP = 0.5  # an e above which the time of periastron is better known than the longitude
_UNTABLED = (kinds.MEAN_MOTION, kinds.REDUCED_AMPLITUDE, kinds.JITTER_SQUARED)


@dataclass(frozen=True)
class SampleSettings:
    ess: int = 1000
    chains: int = 8
    minutes: float = 10.0  # of one core, by the estimate of the cost
    seed: int = 0


class Plan(NamedTuple):
    tuned: Tuned
    thinning: int
    draws: int  # of each chain in a leg
    affordable: int  # legs


def modes_about(space: Space, thetas: Iterable[np.ndarray], workers: Workers) -> list[Mode]:
    walker = Walker(space, workers)
    return [mode for theta in thetas if (mode := mode_at(space, walker, theta, workers))]


def explored(
    space: Space, model: Model, workers: Workers
) -> tuple[list[Mode], dict[str, list[Mode]]]:
    """The mode at the model, then others of the whole model; and each planet's lesser peaks."""
    modes, peaks = modes_about(space, [theta_of(space, model)], workers), {}
    if not modes:
        raise PlanetPackError(
            "the fit has no possible orbit beside it under these priors; 'prior' lists them"
        )
    for planet in model.planets:
        polished, plain = rivals(space, model, planet, False, workers)
        modes += modes_about(space, polished, workers)
        peaks[planet] = modes_about(space, plain, workers)
    return modes + modes_about(space, other_activity(space, model, workers), workers), peaks


class Sampler:
    def __init__(self, fit: Fit, settings: SampleSettings) -> None:
        self.fit, self.settings = fit, settings
        shapes = fit.estimate(map(kinds.ECCENTRICITY.of, fit.model.planets)).values()
        sharp = [x.parameter.owner for x in shapes if x.value - 5 * x.error > _SHARP]
        self.space = space = Space(fit.data, fit.model, all_priors(fit.data, fit.model), sharp)
        if not space.priors:
            raise PlanetPackError(
                "every parameter is fixed, so there is nothing to sample; 'free' some"
            )
        loose = Fit(fit.data, space.plain.model).estimates
        self.names = [
            name
            for name, x in space.parameters.items()
            if name in space.priors
            or not (loose[name].fixed or x.kind in _UNTABLED or not x.listed)
        ]
        self._near = {
            name: loose[name].value for name in self.names if space.parameters[name].kind.is_time
        } | space.passages
        self.columns = [
            "chain",
            "draw",
            "loglik",
            *self.names,
            *([STAR_MASS] if space.star_mass else []),
        ]

    def fingerprint(self, plan: Plan) -> str:
        """The draws wanted and the time allowed are left out, so that a run can be extended."""
        settings = replace(self.settings, ess=0, minutes=0)
        return fingerprint(
            self.fit.data, self.fit.model, settings, plan.tuned.seconds, plan.thinning
        )

    def _rows(self, leg: Leg, walk: Walk) -> np.ndarray:
        """(draws, chains, columns)"""
        space, (chains, draws) = self.space, walk.weights.shape
        thetas = walk.thetas.reshape(chains * draws, -1).copy()
        if space.star_mass and STAR_MASS not in space.names:
            share = leg.random(chains).random(len(thetas))
            thetas[:, space.plain.slots.star_mass] = space.star_mass.quantiles(share, 1 - share)
        values = space.plain.quantities(self.names, thetas, self._near)[..., 0]
        for name in space.passages:
            # A prior may be wider than a period, so the cycle is the chain's own.
            k = space.names.index(name)
            values[:, self.names.index(name)] = space.passage(k, walk.points[..., k].ravel())
        chain, draw = np.indices((chains, draws)).reshape(2, -1) + 1
        first = (leg.number - _AFTER_WARM_UP) * draws
        mass = thetas[:, space.plain.slots.star_mass]
        rows = np.column_stack((chain, draw + first, walk.logliks.ravel(), values, mass))
        return rows[:, : len(self.columns)].reshape(chains, draws, -1).transpose(1, 0, 2)

    def thetas(self, rows: np.ndarray) -> np.ndarray:
        """Those that rows of the table stand for."""
        space, columns = self.space, dict(zip(self.columns, rows.T, strict=True))
        thetas = np.tile(space.plain.theta, (len(rows), 1))
        for name, values in columns.items():
            if name == STAR_MASS:
                thetas[:, space.plain.slots.star_mass] = values
            elif name in space.parameters and space.parameters[name].to_slot:
                thetas[:, space.parameters[name].slots[0]] = in_slot(space.parameters[name], values)
        return thetas

    def _starts(self, rows: np.ndarray, leg: Leg) -> list[Start]:
        """Each leg starts from the table's last rows, so a resumed run is the same as a whole
        one."""
        space, starts = self.space, list[Start]()
        radii = leg.random(len(rows) + 1).rayleigh(size=(len(rows), space.size))
        for row, theta, own in zip(rows, self.thetas(rows), radii, strict=True):
            passages = {name: row[self.columns.index(name)] for name in space.passages}
            starts.append((space.point(theta, passages, own), theta))
        return starts

    def _tuned(self, workers: Workers) -> Tuned:
        modes, peaks = explored(self.space, self.fit.model, workers)
        proposals, settings = first_proposals(self.space, modes, peaks), self.settings
        starts = first_starts(proposals, modes, settings.chains)
        return warm_up(
            proposals, starts, settings.seed, 0, 60 * settings.minutes * _WARM_UP, workers
        )

    def _read_leg(self, draws: int, index: int, cells: list[list[str]]) -> np.ndarray | None:
        if len(cells) < draws * self.settings.chains:
            return None
        rows = np.array(cells, float).reshape(draws, self.settings.chains, len(self.columns))
        if not (
            (rows[..., 0] == 1 + np.arange(self.settings.chains)).all()
            and (rows[:, 0, 1] == 1 + index * draws + np.arange(draws)).all()
        ):
            raise ValueError
        return rows

    def _judged(self, legs: list[np.ndarray]) -> Convergence:
        draws = np.concatenate(legs).T[3 : 3 + len(self.names)].copy()
        for k, name in enumerate(self.names):
            if self.space.parameters[name].kind.is_angle:
                draws[k] = unwrapped(draws[k])
        return convergence(np.nan_to_num(draws))

    def plan(self, workers: Workers) -> Plan:
        settings, tuned = self.settings, self._tuned(workers)
        step, left = tuned.proposals.step_seconds, 60 * settings.minutes * (1 - _WARM_UP)
        thinning = math.ceil(
            min(tuned.thinning / _OVERSAMPLING, left / step / (_FEWEST * settings.chains))
        )
        draws = int(np.clip(_LEG_SECONDS / (step * thinning), 1, _LEG_DRAWS))
        affordable = int(left / (step * thinning * draws * settings.chains))
        return Plan(tuned, thinning, draws, max(affordable, math.ceil(_FEWEST / draws)))

    def run(self, plan: Plan, log: Log, workers: Workers) -> "Sample":
        settings, (tuned, thinning, draws, affordable) = self.settings, plan
        each = draws * settings.chains
        legs = list(resumed(log, partial(self._read_leg, draws), sys.maxsize, "leg"))
        earlier, goal = len(legs), math.ceil(max(settings.ess, 8 * settings.chains) / each)
        most = max(min(affordable, max(_MOST_DRAWS // each, 4 * goal)), earlier)
        while True:
            goal = min(goal, most)
            while len(legs) < goal:
                workers.progress("sampling", len(legs) / goal)
                leg = Leg(
                    self.space,
                    tuned.proposals.packed,
                    settings.seed,
                    _AFTER_WARM_UP + len(legs),
                    draws,
                    thinning,
                )
                legs.append(
                    self._rows(
                        leg,
                        walked(
                            leg,
                            self._starts(legs[-1][-1], leg) if legs else tuned.last.ends,
                            workers,
                        ),
                    )
                )
                log.append(
                    [int(x[0]), int(x[1]), *x[2:]] for x in legs[-1].reshape(each, -1).tolist()
                )
            found = self._judged(legs[:goal])
            enough = found.ess.min() >= settings.ess and found.rhat.max() < RHAT
            if enough and goal < min(earlier, most):
                goal = earlier
                continue
            if enough or goal == most:
                rows = np.concatenate(legs).reshape(-1, len(self.columns))
                return Sample(
                    self, rows, found if goal == len(legs) else self._judged(legs), earlier * each
                )
            goal = max(
                goal + 1, math.ceil(goal * np.clip(1.1 * settings.ess / found.ess.min(), 1.25, 3))
            )


def unwrapped(degrees: np.ndarray) -> np.ndarray:
    """In the turn that is centred on their circular mean."""
    middle = np.degrees(np.angle(np.exp(1j * np.radians(degrees)).mean())) % 360
    return middle + (degrees - middle + 180) % 360 - 180


@dataclass(frozen=True)
class Sample:
    sampler: Sampler
    rows: np.ndarray
    convergence: Convergence
    resumed_draws: int

    def column(self, name: str) -> np.ndarray:
        return self.rows[:, self.sampler.columns.index(name)]

    @property
    def unconverged(self) -> list[str]:
        found = self.convergence
        bad = ~((found.ess >= self.sampler.settings.ess) & (found.rhat < RHAT))
        return [name for name, failed in zip(self.sampler.names, bad, strict=True) if failed]

    def is_of(self, data: Data, model: Model) -> bool:
        """A fit or `set` moves only the values, and leaves the posterior as it is."""
        own = self.sampler.fit
        mine, theirs = (
            replace(x, values={}, pending=(), given_times={}, given_starts=())
            for x in (own.model, model)
        )
        return mine == theirs and own.data.loaded.datasets == data.datasets

    def renamed(self, old: str, new: str) -> "Sample":
        """The planets keep their order, and so the table's columns do."""
        fit = self.sampler.fit
        model = renamed(fit.data.loaded, fit.model, old, new)
        return replace(self, sampler=Sampler(Fit(fit.data.loaded, model), self.sampler.settings))

    def spread(self, fit: Fit, times: int) -> DrawnSpread:
        """With as many draws as curves at so many times have room for."""
        count = int(
            np.clip(
                _CURVE_VALUES / times, 20, _INTEGRATED_CURVES if fit.model.interacting else _CURVES
            )
        )
        return DrawnSpread(fit, self.sampler.space.plain, self.some(min(count, len(self.rows))))

    def models(self, count: int) -> list[Model]:
        space = self.sampler.space
        return [
            replace(model_of(space, x), star_mass=space.model.star_mass and float(x[-1]))
            for x in self.some(count)
        ]

    def some(self, count: int) -> np.ndarray:
        """Thetas of draws that are spread through the run."""
        order = np.random.default_rng(0).permutation(len(self.rows))
        return self.sampler.thetas(self.rows[np.resize(order, count)])
