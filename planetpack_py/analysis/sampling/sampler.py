"""Running the chains, until every parameter has enough effective draws."""

import math
import sys
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from planetpack_py.analysis.draws import unwrapped
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.sampling.diagnostics import Convergence, convergence
from planetpack_py.analysis.sampling.free_parameters import all_priors
from planetpack_py.analysis.sampling.modes import find_modes
from planetpack_py.analysis.sampling.space import STAR_MASS, Space, in_slot
from planetpack_py.analysis.sampling.tuning import (
    Proposals,
    Tuned,
    first_proposals,
    first_starts,
    least_warm_up_steps,
    refitted,
    warm_up,
)
from planetpack_py.analysis.sampling.walker import Segment, Start, Walk, run_chains
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution import cost
from planetpack_py.execution.budget import Budget
from planetpack_py.execution.resuming import Log, fingerprint, resumed
from planetpack_py.execution.workers import Workers
from planetpack_py.model.parameters import kinds

RHAT = 1.01  # chains have converged only if every parameter's R-hat is below this
_SEGMENT_SECONDS = 0.3  # the most that one chain runs between writes to the table
_SEGMENT_DRAWS = 64  # the most that it draws between them
_DRAWS_PER_EFFECTIVE = 1.5  # draws kept for each effective one
# A warm-up can overstate the steps for an effective draw a hundredfold, and draws that are further
# apart than they need be waste that time. So they are at most this many seconds apart, or so many
# steps if that is more.
_LONGEST_DRAW = 4e-3
_FEWEST_STEPS_IF_CUT = 10
_MOST_DRAWS = 400_000  # or four times those wanted, which bounds the memory
_FEWEST_PER_CHAIN = 50  # draws
_FEWEST_IF_OVERRUN = 8  # draws of each chain, from which the diagnostics can be computed
_REFIT_ROWS = 4000  # the fewest draws from which proposals are refitted, and the most that are used
_SLOW = 6.0  # draws for each effective one, from which they are
_SAMPLE_WARM_UP_SHARE = 0.4  # of the time allowed
_AFTER_WARM_UP = 1000  # the number of the first segment whose draws are kept
_REFIT_STREAMS = 1 << 30  # and that of the first whose random streams are for the refits
_SHARP_ECCENTRICITY = (
    0.5  # an e above which the time of periastron is better known than the longitude
)
_UNTABLED = (kinds.MEAN_MOTION, kinds.REDUCED_AMPLITUDE, kinds.JITTER_SQUARED)  # get no column
_LEADING_COLUMNS = ("chain", "draw", "loglik")  # of the table, before the parameters


@dataclass(frozen=True)
class SampleSettings:
    """The options of `sample`."""

    ess: int = 1000  # the effective sample size that every parameter should reach
    chains: int = 8
    minutes: float = 10.0  # of one core: see execution.budget
    seed: int = 0


class SamplingPlan(NamedTuple):
    """How the chains run after their warm-up."""

    tuned: Tuned
    thinning: int  # the steps from one draw to the next
    draws: int  # of each chain in a segment
    affordable: int  # the segments that the time allows


class Run(NamedTuple):
    """What the chains have drawn."""

    rows: np.ndarray  # (draws, columns) with the columns that the sampler lists
    convergence: Convergence  # of each of the sampler's `names`
    resumed_draws: int  # how many of the rows came from an earlier run
    interrupted: bool  # whether Ctrl-C ended it


class Sampler:
    """The sampling of one fit's posterior: `plan` warms the chains up, and `run` draws.

    `names` are the parameters that are tabulated, and `columns` are all the columns of the table.
    """

    def __init__(self, fit: Fit, settings: SampleSettings) -> None:
        self.fit = fit
        self.settings = settings
        eccentricities = fit.estimate(map(kinds.ECCENTRICITY.of, fit.model.planets)).values()
        sharp = [
            x.parameter.owner for x in eccentricities if x.value - 5 * x.error > _SHARP_ECCENTRICITY
        ]
        self.space = space = Space(fit.data, fit.model, all_priors(fit.data, fit.model), sharp)
        if not space.priors:
            raise PlanetPackError(
                "every parameter is fixed, so there is nothing to sample; 'free' some"
            )
        estimates = Fit(fit.data, space.plain.model).estimates
        self.names = [
            name
            for name, x in space.parameters.items()
            if name in space.priors
            or not (estimates[name].fixed or x.kind in _UNTABLED or not x.listed)
        ]
        self._near = {
            name: estimates[name].value
            for name in self.names
            if space.parameters[name].kind.is_time
        } | space.passages
        self.columns = [*_LEADING_COLUMNS, *self.names]
        if space.star_mass:
            self.columns.append(STAR_MASS)

    def fingerprint(self, plan: SamplingPlan) -> str:
        """A digest of all that decides the draws, by which a table is known when resuming.

        The draws wanted and the time allowed are left out, so that a run can be extended.
        """
        settings = replace(self.settings, ess=0, minutes=0)
        return fingerprint(
            self.fit.data, self.fit.model, settings, plan.tuned.seconds, plan.thinning
        )

    def _rows(self, segment: Segment, walk: Walk) -> np.ndarray:
        """(draws, chains, columns) the rows of the table for one segment's draws."""
        space = self.space
        chains, draws = walk.weights.shape
        thetas = walk.thetas.reshape(chains * draws, -1).copy()
        if space.star_mass and STAR_MASS not in space.names:
            share = segment.random(chains).random(len(thetas))
            thetas[:, space.plain.slots.star_mass] = space.star_mass.quantiles(share, 1 - share)
        values = space.plain.quantities(self.names, thetas, self._near)[..., 0]
        for name in space.passages:
            # A prior may be wider than a period, so the cycle is the chain's own.
            k = space.names.index(name)
            values[:, self.names.index(name)] = space.passage(k, walk.points[..., k].ravel())
        chain, draw = np.indices((chains, draws)).reshape(2, -1) + 1
        first = (segment.number - _AFTER_WARM_UP) * draws
        mass = thetas[:, space.plain.slots.star_mass]
        rows = np.column_stack((chain, draw + first, walk.logliks.ravel(), values, mass))
        return rows[:, : len(self.columns)].reshape(chains, draws, -1).transpose(1, 0, 2)

    def thetas(self, rows: np.ndarray) -> np.ndarray:
        """(rows, slots) the thetas that rows of the table stand for."""
        space = self.space
        columns = dict(zip(self.columns, rows.T, strict=True))
        thetas = np.tile(space.plain.theta, (len(rows), 1))
        for name, values in columns.items():
            if name == STAR_MASS:
                thetas[:, space.plain.slots.star_mass] = values
            elif name in space.parameters and space.parameters[name].to_slot:
                thetas[:, space.parameters[name].slots[0]] = in_slot(space.parameters[name], values)
        return thetas

    def _starts(self, rows: np.ndarray, segment: Segment) -> list[Start]:
        """Each chain's start for a segment, from its last row in the table.

        Nothing but the table is used, so a resumed run is the same as an unbroken one.
        """
        space = self.space
        starts = list[Start]()
        radii = segment.random(len(rows) + 1).rayleigh(size=(len(rows), space.size))
        for row, theta, chain_radii in zip(rows, self.thetas(rows), radii, strict=True):
            passages = {name: row[self.columns.index(name)] for name in space.passages}
            starts.append((space.point(theta, passages, chain_radii), theta))
        return starts

    def _tuned(self, budget: Budget, workers: Workers) -> Tuned:
        settings = self.settings
        least_steps = settings.chains * (least_warm_up_steps(self.space) + _FEWEST_PER_CHAIN)
        least_seconds = least_steps * cost.likelihood_seconds(self.space.layout)
        budget.announce_least(least_seconds)
        modes, peaks = find_modes(self.space, self.fit.model, workers)
        budget.announce_least(least_seconds)  # that search has no estimate, and may have been slow
        proposals = first_proposals(self.space, modes, peaks)
        starts = first_starts(proposals, modes, settings.chains)
        deadline = _SAMPLE_WARM_UP_SHARE * budget.seconds
        return warm_up(proposals, starts, settings.seed, 0, budget, deadline, workers)

    def _read_segment(self, draws: int, index: int, cells: list[list[str]]) -> np.ndarray | None:
        """Parse the segment of this index from a saved table; None if it is incomplete.

        It raises ValueError if the rows are not numbered as this run would number them.
        """
        if len(cells) < draws * self.settings.chains:
            return None
        rows = np.array(cells, float).reshape(draws, self.settings.chains, len(self.columns))
        if not (
            (rows[..., 0] == 1 + np.arange(self.settings.chains)).all()
            and (rows[:, 0, 1] == 1 + index * draws + np.arange(draws)).all()
        ):
            raise ValueError
        return rows

    def _convergence(self, segments: list[np.ndarray]) -> Convergence:
        """Each parameter's effective sample size and R-hat over these segments."""
        first = len(_LEADING_COLUMNS)
        draws = np.concatenate(segments).T[first : first + len(self.names)].copy()
        for k, name in enumerate(self.names):
            if self.space.parameters[name].kind.is_angle:
                draws[k] = unwrapped(draws[k])
        return convergence(np.nan_to_num(draws))

    def plan(self, budget: Budget, workers: Workers) -> SamplingPlan:
        """Warm the chains up, and choose the thinning and the length of a segment."""
        settings = self.settings
        tuned = self._tuned(budget, workers)
        step_seconds = tuned.proposals.step_seconds
        seconds_left = 60 * settings.minutes * (1 - _SAMPLE_WARM_UP_SHARE)
        thinning = math.ceil(
            min(
                tuned.thinning / _DRAWS_PER_EFFECTIVE,
                max(_LONGEST_DRAW / step_seconds, _FEWEST_STEPS_IF_CUT),
                seconds_left / step_seconds / (_FEWEST_PER_CHAIN * settings.chains),
            )
        )
        draws = int(np.clip(_SEGMENT_SECONDS / (step_seconds * thinning), 1, _SEGMENT_DRAWS))
        affordable = int(seconds_left / (step_seconds * thinning * draws * settings.chains))
        return SamplingPlan(
            tuned, thinning, draws, max(affordable, math.ceil(_FEWEST_PER_CHAIN / draws))
        )

    def _adapted(
        self, proposals: Proposals, segments: list[np.ndarray], workers: Workers
    ) -> Proposals:
        """The proposals for the segment that follows these, given those for the last of them.

        They are refitted if the draws are slow, each time that the run has doubled. Nothing but the
        table is used, so a resumed run can repeat that.
        """
        count = len(segments)
        draws, chains = segments[0].shape[:2]
        rows = count * draws * chains
        if count.bit_count() > 1 or rows < _REFIT_ROWS or not self.space.size:
            return proposals
        if _SLOW * self._convergence(segments).ess.min() > rows:
            return proposals
        chosen = np.concatenate(segments)[:: max(min(rows // _REFIT_ROWS, count * draws // 8), 1)]
        streams = Segment(
            self.space, proposals.packed, self.settings.seed, _REFIT_STREAMS + count, 0, 1
        )
        starts = self._starts(chosen.reshape(-1, len(self.columns)), streams)
        points = np.array([point for point, _ in starts]).reshape(*chosen.shape[:2], -1)
        return refitted(proposals, points.transpose(1, 0, 2).copy(), streams.random(0), workers)

    def _next_segment(
        self,
        plan: SamplingPlan,
        proposals: Proposals,
        segments: list[np.ndarray],
        budget: Budget,
        workers: Workers,
    ) -> np.ndarray:
        """Run the segment that follows these, and return its rows."""
        segment = Segment(
            space=self.space,
            proposal=proposals.packed,
            seed=self.settings.seed,
            number=_AFTER_WARM_UP + len(segments),
            draws=plan.draws,
            thinning=plan.thinning,
        )
        starts = self._starts(segments[-1][-1], segment) if segments else plan.tuned.last.ends
        walk = run_chains(segment, starts, workers)
        budget.charge(0.0, walk.seconds)  # the plan has counted the estimate
        return self._rows(segment, walk)

    def _extend(
        self,
        plan: SamplingPlan,
        segments: list[np.ndarray],
        log: Log,
        budget: Budget,
        workers: Workers,
    ) -> Convergence:
        """Add to `segments` and `log` until there are enough effective draws, or time runs out.

        Returns the diagnostics of all the segments.
        """
        settings = self.settings
        rows_each = plan.draws * settings.chains
        # These three count segments.
        saved = len(segments)
        goal = math.ceil(max(settings.ess, 8 * settings.chains) / rows_each)
        most = max(min(plan.affordable, max(_MOST_DRAWS // rows_each, 4 * goal)), saved)
        proposals = plan.tuned.proposals
        for count in range(1, saved):
            proposals = self._adapted(proposals, segments[:count], workers)
        while True:
            goal = min(goal, most)
            while len(segments) < goal:
                if budget.is_overrun and len(segments) * plan.draws >= _FEWEST_IF_OVERRUN:
                    return self._convergence(segments)
                workers.progress("sampling", len(segments) / goal)
                if segments:
                    proposals = self._adapted(proposals, segments, workers)
                segments.append(self._next_segment(plan, proposals, segments, budget, workers))
                new_rows = segments[-1].reshape(rows_each, -1).tolist()
                log.append([int(chain), int(draw), *rest] for chain, draw, *rest in new_rows)
            diagnostics = self._convergence(segments[:goal])
            enough = diagnostics.ess.min() >= settings.ess and diagnostics.rhat.max() < RHAT
            if enough and goal < min(saved, most):
                goal = saved
                continue
            if enough or goal == most:
                return diagnostics
            growth = np.clip(1.1 * settings.ess / diagnostics.ess.min(), 1.25, 2)
            goal = max(goal + 1, math.ceil(goal * growth))

    def _table(self, segments: list[np.ndarray]) -> np.ndarray:
        return np.concatenate(segments).reshape(-1, len(self.columns))

    def run(self, plan: SamplingPlan, log: Log, budget: Budget, workers: Workers) -> Run:
        """Draw until the chains have converged with enough effective draws, or time runs out.

        It continues from the segments that `log` already holds, and appends each new one to it. On
        Ctrl-C it gives the draws so far, or those of the warm-up if there are too few.
        """
        segments = list(resumed(log, partial(self._read_segment, plan.draws), sys.maxsize, "leg"))
        resumed_draws = len(segments) * plan.draws * self.settings.chains
        try:
            diagnostics = self._extend(plan, segments, log, budget, workers)
        except KeyboardInterrupt:
            if len(segments) * plan.draws < _FEWEST_IF_OVERRUN:
                return self.of_warm_up(plan)
            return Run(self._table(segments), self._convergence(segments), resumed_draws, True)
        return Run(self._table(segments), diagnostics, resumed_draws, False)

    def of_warm_up(self, plan: SamplingPlan) -> Run:
        """The last draws of the warm-up, for a run that was interrupted before it had others."""
        tuned = plan.tuned
        segment = Segment(
            self.space, tuned.proposals.packed, self.settings.seed, _AFTER_WARM_UP, 0, 1
        )
        segments = [self._rows(segment, tuned.last)]
        return Run(self._table(segments), self._convergence(segments), 0, True)
