"""The evidence for each number of further planets."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.sampling.bridge import log_evidence, log_reference, reference_ratios
from planetpack_py.analysis.sampling.default_priors import Defaults, default_periods
from planetpack_py.analysis.sampling.inclusion import Count, Evidence, EvidenceSettings
from planetpack_py.analysis.sampling.labellings import MOST_MOVABLE, other_labellings
from planetpack_py.analysis.sampling.modes import Mode, model_of, rivals, theta_of
from planetpack_py.analysis.sampling.sample import explored, modes_about
from planetpack_py.analysis.sampling.space import Space, all_priors, plain_layout
from planetpack_py.analysis.sampling.tuning import (
    Proposals,
    Tuned,
    first_proposals,
    first_starts,
    warm_up,
)
from planetpack_py.analysis.sampling.walker import Leg, Walk, walked
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution import cost
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.orbits.charts import ORBIT_SLOTS
from planetpack_py.model.editing import structure
from planetpack_py.model.model import Model, Orbit
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.distributions import Distribution, Prior
from planetpack_py.model.priors.stated import EVERY, cut

_CHAINS = 16  # whose scatter gives the error to a fifth
_MARGIN = 3.0  # the error aimed at is the tolerance over this
_DRAWS, _FEWEST_LEGS = 100, 2  # of each chain, in the first leg
_WARM_UP = 0.3  # of a count's time
_SCOUTING, _MEASURING = 0.2, 0.5  # of a full warm-up
_LEGS = 1000  # numbers set aside for each stage
_EVEN_LEGS, _GROWTH = 8, 1.3
_WANDERING = 4 * math.pi  # in mean motion times the span: two widths of a peak
_KEPT = 40_000  # draws of each count, for the inclusion probabilities


def _period_prior(fit: Fit, settings: EvidenceSettings) -> Prior:
    stated = fit.model.priors.get(kinds.PERIOD.of(EVERY))
    law = stated or default_periods(fit.data, fit.model)
    low, high = settings.pmin or law.support[0], settings.pmax or law.support[1]
    if not stated and low < high:
        return cut(Distribution("loguniform", (low, high)), kinds.PERIOD, default=True)
    prior = cut(law, kinds.PERIOD)
    prior = replace(prior, low=max(prior.low, low), high=min(prior.high, high))
    if not prior.low < prior.high:
        raise PlanetPackError(
            f"no period of {law} lies from {low:g} to {high:g} d; change pmin= or pmax="
        )
    return prior


class _Ladder:
    """Each count starts from the best that the one before it found."""

    def __init__(self, fit: Fit, settings: EvidenceSettings, workers: Workers) -> None:
        self._data, self._settings, self._workers = fit.data, settings, workers
        self._base, self._defaults = fit.model, Defaults(plain_layout(fit.data, fit.model))
        self.periods, self._model = _period_prior(fit, settings), fit.model
        self.priors: Mapping[str, Prior] = {}
        self.wandering: set[str] = set()
        self._proposals: Proposals | None = None
        self._stages, self._left = 0, 60 * settings.minutes

    def _added(self, model: Model) -> list[str]:
        return [x for x in model.planets if x not in self._base.planets]

    @property
    def added(self) -> list[str]:
        return self._added(self._model)

    def _space(self, model: Model) -> Space:
        periods = dict.fromkeys(map(kinds.PERIOD.of, self._added(model)), self.periods)
        self.priors = all_priors(self._data, model, self._defaults) | periods
        return Space(self._data, model, self.priors)

    def _tuned(
        self,
        space: Space,
        modes: list[Mode],
        peaks: Mapping[str, list[Mode]],
        seconds: float,
        share: float,
    ) -> Tuned:
        """The model's own planets choose their labels first."""
        proposals = first_proposals(space, modes, peaks, self._proposals, lambda x: x.first)
        self._stages += 1
        starts = first_starts(proposals, modes, _CHAINS)
        tuned = warm_up(
            proposals,
            starts,
            self._settings.seed,
            self._stages * _LEGS,
            seconds,
            self._workers.quiet(),
            share,
        )
        self._proposals, self._left = tuned.proposals, self._left - tuned.seconds
        self._model = model_of(
            space,
            tuned.last.thetas[
                *np.unravel_index(tuned.last.heights.argmax(), tuned.last.weights.shape)
            ],
        )
        return tuned

    def add_planet(self, seconds: float) -> None:
        """It stays Keplerian beside interacting planets."""
        name, period = (
            structure.next_planet(self._model),
            float(self.periods.quantiles(*np.full((2, 1), 0.5))[0]),
        )
        model = replace(self._model, planets=(*self._model.planets, name))
        faint = Orbit(
            period, 0.1 * float(np.median(self._data.velocities.error)), 0.0, 0.0, 0.0, model.epoch
        )
        model = structure.completed(self._data, model.with_values(faint.values(name, model.epoch)))
        space, workers = self._space(model), self._workers
        polished, plain = rivals(space, model, name, True, workers)
        modes = modes_about(space, [*polished, theta_of(space, model)], workers)
        modes.sort(key=lambda x: -x.log_mass)
        self._tuned(space, modes, {name: modes_about(space, plain, workers)}, seconds, _SCOUTING)

    def _count(self, space: Space, log_z: float, error: float, walks: list[Walk]) -> Count:
        """The draws are drawn again, by what each stands for."""
        thetas = np.concatenate([x.thetas for x in walks], axis=1)
        heights = np.concatenate([x.heights for x in walks], axis=1)
        every = -(-heights.size // _KEPT)
        thetas, heights = (
            thetas[:, ::every].reshape(-1, thetas.shape[-1]),
            heights[:, ::every].ravel(),
        )
        factors = other_labellings(space, thetas)
        by_chain = factors.reshape(_CHAINS, -1).mean(1) / factors.mean()
        error = math.hypot(error, by_chain.std(ddof=1) / math.sqrt(_CHAINS))
        chosen = np.searchsorted(factors.cumsum(), (np.arange(factors.size) + 0.5) * factors.mean())
        slots = np.array([space.plain.slots.orbit(x) for x in self._added(space.model)], int)
        log_z += math.log(factors.mean())
        for block in (
            x
            for x in space.movable
            if x not in space.pool and x.planet in self._base.planets and factors.max() > 1
        ):
            motion = thetas[:, space.plain.slots.orbit(block.planet).mean_motion]
            if np.ptp(np.quantile(motion, (0.05, 0.95))) * self._data.span > _WANDERING:
                self.wandering.add(block.planet)
        return Count(
            log_z / math.log(10),
            error / math.log(10),
            thetas[chosen][:, slots.reshape(-1, ORBIT_SLOTS)],
            heights[chosen],
        )

    def measured(self, seconds: float) -> Count:
        space = self._space(self._model)
        tuned = self._tuned(
            space, *explored(space, self._model, self._workers), _WARM_UP * seconds, _MEASURING
        )
        proposals, starts, step = tuned.proposals, tuned.last.ends, tuned.proposals.step_seconds
        thinning = math.ceil(min(tuned.thinning / 2, seconds / (10 * step * _CHAINS * _DRAWS)))
        walks, posterior, reference = list[Walk](), list[np.ndarray](), list[np.ndarray]()
        spent, number = tuned.seconds, self._stages * _LEGS + _LEGS // 2
        while True:
            # A leg's length grows with the run, so that the draws that are kept grow slowly.
            longer = math.ceil(thinning * _GROWTH ** max(len(walks) - _EVEN_LEGS, 0))
            leg = Leg(
                space,
                proposals.packed,
                self._settings.seed,
                number + 2 * len(walks),
                _DRAWS,
                longer,
            )
            walks.append(walk := walked(leg, starts, self._workers))
            starts, flat = walk.ends, walk.points.reshape(walk.weights.size, -1)
            posterior.append(
                walk.weights - log_reference(proposals, flat).reshape(walk.weights.shape)
            )
            reference.append(
                reference_ratios(
                    leg._replace(number=leg.number + 1), proposals, _CHAINS, self._workers
                )
            )
            spent += _CHAINS * _DRAWS * (longer * step + 2 * cost.likelihood_seconds(space.layout))
            log_z, error = log_evidence(proposals, np.hstack(posterior), np.hstack(reference))
            precise = error / math.log(10) < self._settings.tolerance / _MARGIN
            if len(walks) >= _FEWEST_LEGS and (precise or spent > seconds):
                self._left -= spent - tuned.seconds
                return self._count(space, log_z, error, walks)

    def counts(self) -> Iterator[Count]:
        most = self._settings.most
        for count in range(most + 1):
            self._workers.progress("evidence", (count / (most + 1)) ** 2)
            seconds = max(self._left / (most + 1 - count), 6 * self._settings.minutes / (most + 1))
            if count:
                self.add_planet(_WARM_UP * seconds / 2)
            yield self.measured(seconds)


def evidence(fit: Fit, settings: EvidenceSettings, workers: Workers) -> Evidence:
    if not fit.data.span:
        raise PlanetPackError("all the points have the same time; a period search needs a span")
    if len(fit.model.planets) + settings.most > MOST_MOVABLE:
        raise PlanetPackError(
            f"the evidence is for at most {MOST_MOVABLE} planets in all; lower max="
        )
    ladder = _Ladder(fit, settings, workers)
    counts = list(ladder.counts())
    band = Band(1 / ladder.periods.high, 1 / ladder.periods.low, fit.data.span)
    return Evidence(
        settings,
        counts,
        ladder.priors,
        ladder.added,
        band,
        fit.model.epoch,
        sorted(ladder.wandering),
    )
