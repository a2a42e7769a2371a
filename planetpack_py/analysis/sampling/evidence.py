"""The Bayesian evidence Z for each number of planets added to the model, by bridge sampling."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.sampling.beyond_prior import better_period_outside
from planetpack_py.analysis.sampling.bridge import (
    log_evidence,
    log_ratios_at_reference_draws,
    log_reference,
)
from planetpack_py.analysis.sampling.default_priors import Defaults, default_periods
from planetpack_py.analysis.sampling.free_parameters import all_priors, plain_layout
from planetpack_py.analysis.sampling.inclusion import Count, Evidence, EvidenceSettings
from planetpack_py.analysis.sampling.labellings import MOST_MOVABLE, labelling_factors
from planetpack_py.analysis.sampling.laplace import LaplaceMode
from planetpack_py.analysis.sampling.modes import competing_periods, find_modes, modes_about
from planetpack_py.analysis.sampling.space import Space, model_of, theta_of
from planetpack_py.analysis.sampling.tuning import (
    Proposals,
    Tuned,
    first_proposals,
    first_starts,
    least_warm_up_steps,
    warm_up,
)
from planetpack_py.analysis.sampling.walker import Segment, Walk, run_chains
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution import cost
from planetpack_py.execution.budget import Budget
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.orbits.charts import ORBIT_SLOTS
from planetpack_py.model.editing import structure
from planetpack_py.model.model import Model, Orbit
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.distributions import Distribution, Prior
from planetpack_py.model.priors.stated import EVERY, truncated

_EVIDENCE_CHAINS = 16  # the scatter between this many gives the error to a fifth
_TOLERANCE_MARGIN = 3.0  # the error aimed at is the tolerance over this
_DRAWS_PER_SEGMENT = 100  # of each chain
_FEWEST_SEGMENTS = 2
_EVIDENCE_WARM_UP_SHARE = 0.3  # of a count's time
_SCOUTING_SHARE = 0.15  # the same for finding a new planet's best orbit
_SCOUTING = 0.2  # the share of a full warm-up that finds a new planet's best orbit
_MEASURING = 0.5  # the share that comes before the evidence is measured
_SEGMENTS_PER_STAGE = 1000  # numbers set aside for each warm-up and what follows, for their streams
_EQUAL_SEGMENTS = 8  # the thinning starts to grow after this many segments
_THINNING_GROWTH = 1.3  # by this factor in each
_WANDERING_WIDTH = 4 * math.pi  # in mean motion times the span: two widths of a peak
_KEPT_DRAWS = 40_000  # of each count, for the inclusion probabilities


def _period_prior(fit: Fit, settings: EvidenceSettings) -> Prior:
    """The prior of an added planet's period: that of `*.P` or the default, in pmin to pmax."""
    stated = fit.model.priors.get(kinds.PERIOD.of(EVERY))
    distribution = stated or default_periods(fit.data, fit.model)
    low, high = settings.pmin or distribution.support[0], settings.pmax or distribution.support[1]
    if not stated and low < high:
        return truncated(Distribution("loguniform", (low, high)), kinds.PERIOD, default=True)
    prior = truncated(distribution, kinds.PERIOD)
    prior = replace(prior, low=max(prior.low, low), high=min(prior.high, high))
    if not prior.low < prior.high:
        raise PlanetPackError(
            f"no period of {distribution} lies from {low:g} to {high:g} d; change pmin= or pmax="
        )
    return prior


class _ModelSequence:
    """The models with 0, 1, 2... added planets, each started from the best draw of the last."""

    def __init__(
        self, fit: Fit, settings: EvidenceSettings, budget: Budget, workers: Workers
    ) -> None:
        self._data = fit.data
        self._settings = settings
        self._workers = workers
        self._base = fit.model
        self._defaults = Defaults(plain_layout(fit.data, fit.model), fit.model.priors)
        self.periods = _period_prior(fit, settings)
        self._model = fit.model
        self.priors: Mapping[str, Prior] = {}
        self.wandering: set[str] = set()
        self._proposals: Proposals | None = None
        self._stages = 0
        self._budget = budget
        self.best_models: list[Model] = []  # the best draw of each count that has been measured

    def _added(self, model: Model) -> list[str]:
        return [x for x in model.planets if x not in self._base.planets]

    @property
    def added(self) -> list[str]:
        """The names of the planets that have been added so far."""
        return self._added(self._model)

    def _space(self, model: Model) -> Space:
        """The space of a model in the sequence. Its priors are kept in `priors`."""
        periods = dict.fromkeys(map(kinds.PERIOD.of, self._added(model)), self.periods)
        self.priors = all_priors(self._data, model, self._defaults) | periods
        return Space(self._data, model, self.priors)

    def _tuned(
        self,
        space: Space,
        modes: list[LaplaceMode],
        peaks: Mapping[str, list[LaplaceMode]],
        deadline: float,
        share: float,
    ) -> Tuned:
        """Warm up chains on this space, and make their best draw the current model.

        The model's own planets choose their labels first.
        """
        proposals = first_proposals(space, modes, peaks, self._proposals, lambda x: x.first)
        self._stages += 1
        starts = first_starts(proposals, modes, _EVIDENCE_CHAINS)
        tuned = warm_up(
            proposals,
            starts,
            self._settings.seed,
            self._stages * _SEGMENTS_PER_STAGE,
            self._budget,
            deadline,
            self._workers.quiet(),
            share,
        )
        if tuned.interrupted:
            raise KeyboardInterrupt
        self._proposals = tuned.proposals
        log_posteriors = tuned.last.log_posteriors
        chain, draw = np.unravel_index(log_posteriors.argmax(), log_posteriors.shape)
        self._model = model_of(space, tuned.last.thetas[chain, draw])
        return tuned

    def add_planet(self, deadline: float) -> None:
        """Add a planet, and look for its best orbit until this much of the budget is spent.

        It stays Keplerian even if the other planets interact.
        """
        name = structure.next_planet(self._model)
        median_period = float(self.periods.quantiles(*np.full((2, 1), 0.5))[0])
        model = replace(self._model, planets=(*self._model.planets, name))
        faint = Orbit(
            period=median_period,
            amplitude=0.1 * self._defaults.velocity_scales()[0],
            eccentricity=0.0,
            omega=0.0,
            longitude=0.0,
            epoch=model.epoch,
        )
        model = structure.completed(self._data, model.with_values(faint.values(name, model.epoch)))
        space = self._space(model)
        workers = self._workers
        refitted, unfitted = competing_periods(space, model, name, True, workers)
        modes = modes_about(space, [*refitted, theta_of(space, model)], workers)
        modes.sort(key=lambda x: -x.log_mass)
        self._tuned(
            space, modes, {name: modes_about(space, unfitted, workers)}, deadline, _SCOUTING
        )

    def _note_wandering(self, space: Space, thetas: np.ndarray) -> None:
        """Record the model's own planets that have priors of their own and leave their peak."""
        for group in space.movable:
            if group in space.exchangeable or group.planet not in self._base.planets:
                continue
            motion = thetas[:, space.plain.slots.orbit(group.planet).mean_motion]
            if np.ptp(np.quantile(motion, (0.05, 0.95))) * self._data.span > _WANDERING_WIDTH:
                self.wandering.add(group.planet)

    def _count(self, space: Space, log_z: float, error: float, walks: list[Walk]) -> Count:
        """Correct ln Z and its error for the labellings that the chains do not visit.

        The draws are resampled in proportion to the labellings that each stands for.
        """
        thetas = np.concatenate([x.thetas for x in walks], axis=1)
        log_posteriors = np.concatenate([x.log_posteriors for x in walks], axis=1)
        every = -(-log_posteriors.size // _KEPT_DRAWS)
        thetas = thetas[:, ::every].reshape(-1, thetas.shape[-1])
        log_posteriors = log_posteriors[:, ::every].ravel()
        factors = labelling_factors(space, thetas)
        by_chain = factors.reshape(_EVIDENCE_CHAINS, -1).mean(1) / factors.mean()
        error = math.hypot(error, by_chain.std(ddof=1) / math.sqrt(_EVIDENCE_CHAINS))
        chosen = np.searchsorted(factors.cumsum(), (np.arange(factors.size) + 0.5) * factors.mean())
        slots = np.array([space.plain.slots.orbit(x) for x in self._added(space.model)], int)
        log_z += math.log(factors.mean())
        if factors.max() > 1:
            self._note_wandering(space, thetas)
        return Count(
            log10_evidence=log_z / math.log(10),
            log10_error=error / math.log(10),
            orbits=thetas[chosen][:, slots.reshape(-1, ORBIT_SLOTS)],
            log_posteriors=log_posteriors[chosen],
        )

    def measure(self, seconds: float) -> Count:
        """Find the current model's evidence, to the tolerance or for about this long."""
        budget = self._budget
        began = budget.spent
        space = self._space(self._model)
        modes, peaks = find_modes(space, self._model, self._workers)
        deadline = began + _EVIDENCE_WARM_UP_SHARE * seconds
        tuned = self._tuned(space, modes, peaks, deadline, _MEASURING)
        proposals = tuned.proposals
        starts = tuned.last.ends
        step_seconds = proposals.step_seconds
        affordable = seconds / (10 * step_seconds * _EVIDENCE_CHAINS * _DRAWS_PER_SEGMENT)
        first_thinning = math.ceil(min(tuned.thinning / 2, affordable))
        first_number = self._stages * _SEGMENTS_PER_STAGE + _SEGMENTS_PER_STAGE // 2
        walks: list[Walk] = []
        # The log of the posterior over the reference density, at draws from each of the two.
        at_posterior: list[np.ndarray] = []
        at_reference: list[np.ndarray] = []
        while True:
            # A segment's length grows with the run, so that the draws that are kept grow slowly.
            growth = _THINNING_GROWTH ** max(len(walks) - _EQUAL_SEGMENTS, 0)
            segment = Segment(
                space=space,
                proposal=proposals.packed,
                seed=self._settings.seed,
                number=first_number + 2 * len(walks),
                draws=_DRAWS_PER_SEGMENT,
                thinning=math.ceil(first_thinning * growth),
            )
            walk = run_chains(segment, starts, self._workers)
            walks.append(walk)
            starts = walk.ends
            points = walk.points.reshape(walk.weights.size, -1)
            reference = log_reference(proposals, points).reshape(walk.weights.shape)
            at_posterior.append(walk.weights - reference)
            next_streams = segment._replace(number=segment.number + 1)
            log_ratios, measured = log_ratios_at_reference_draws(
                next_streams, proposals, _EVIDENCE_CHAINS, self._workers
            )
            at_reference.append(log_ratios)
            each_draw = segment.thinning * step_seconds + 2 * cost.likelihood_seconds(space.layout)
            before = budget.spent
            budget.charge(
                _EVIDENCE_CHAINS * _DRAWS_PER_SEGMENT * each_draw, walk.seconds + measured
            )
            is_late = budget.spent + (budget.spent - before) / 2 > began + seconds
            log_z, error = log_evidence(proposals, np.hstack(at_posterior), np.hstack(at_reference))
            precise = error / math.log(10) < self._settings.tolerance / _TOLERANCE_MARGIN
            if is_late or (precise and len(walks) >= _FEWEST_SEGMENTS):
                return self._count(space, log_z, error, walks)

    def _least_seconds(self) -> float:
        """The estimated cost of the shortest warm-ups, and of one segment, for every count."""
        space = self._space(self._model)
        steps = (2 * self._settings.most + 1) * least_warm_up_steps(space)
        steps += (self._settings.most + 1) * 3 * _DRAWS_PER_SEGMENT
        return _EVIDENCE_CHAINS * steps * cost.likelihood_seconds(space.layout)

    def counts(self) -> Iterator[Count]:
        """Measure each model in turn, sharing the time that is left among those still to come."""
        most = self._settings.most
        budget = self._budget
        budget.announce_least(self._least_seconds())
        for count in range(most + 1):
            self._workers.progress("evidence", (count / (most + 1)) ** 2)
            seconds = max(budget.seconds - budget.spent, 0.1 * budget.seconds) / (most + 1 - count)
            if count:
                self.add_planet(budget.spent + _SCOUTING_SHARE * seconds)
                seconds *= 1 - _SCOUTING_SHARE
            measured = self.measure(seconds)
            self.best_models.append(self._model)
            yield measured


def evidence(fit: Fit, settings: EvidenceSettings, budget: Budget, workers: Workers) -> Evidence:
    """Find the evidence of the fit's model with each number of added planets, up to the most.

    On Ctrl-C it gives the counts that are finished, if there are any.
    """
    if not fit.data.span:
        raise PlanetPackError("all the points have the same time; a period search needs a span")
    if len(fit.model.planets) + settings.most > MOST_MOVABLE:
        raise PlanetPackError(
            f"the evidence is for at most {MOST_MOVABLE} planets in all; lower max="
        )
    sequence = _ModelSequence(fit, settings, budget, workers)
    counts: list[Count] = []
    outside = None
    interrupted = False
    try:
        counts.extend(sequence.counts())
        logs = np.nan_to_num([x.log10_evidence for x in counts], nan=-np.inf)
        best = sequence.best_models[int(logs.argmax())]
        if settings.most:
            priors = dict.fromkeys(sequence.added, sequence.periods)
            outside = better_period_outside(fit.data.loaded, best, priors, workers.quiet())
    except KeyboardInterrupt:
        if not counts:
            raise
        interrupted = True
    band = Band(1 / sequence.periods.high, 1 / sequence.periods.low, fit.data.span)
    return Evidence(
        settings=settings,
        counts=counts,
        priors=sequence.priors,
        added=sequence.added,
        band=band,
        epoch=fit.model.epoch,
        wandering=sorted(sequence.wandering),
        outside=outside,
        interrupted=interrupted,
    )
