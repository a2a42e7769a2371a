"""The evidence for each number of further planets, and the chance that each period holds one."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.statistics import quantile
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.sampling.bridge import log_evidence, log_reference, reference_ratios
from planetpack_py.analysis.sampling.default_priors import Defaults, default_periods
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
from planetpack_py.analysis.sampling.walker import Leg, walked
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution import cost
from planetpack_py.execution.workers import Workers
from planetpack_py.model import editing, kinds
from planetpack_py.model.laws import Law, Prior
from planetpack_py.model.model import Model, Orbit
from planetpack_py.model.priors import EVERY, cut

_CHAINS = 16  # whose scatter gives the error to a fifth
_MARGIN = 3.0  # the error aimed at is the tolerance over this
_DRAWS, _FEWEST_LEGS = 100, 2  # of each chain, in the first leg
_WARM_UP = 0.3  # of a count's time
_SCOUTING, _MEASURING = 0.2, 0.5  # of a full warm-up
_LEGS = 1000  # numbers set aside for each stage
_KEPT = 40_000  # draws of each count, for the inclusion probabilities
_STEPS_IN_A_WIDTH, _MOST_ROWS = 5, 2_000_000
_SIGNAL, _MOST_SIGNALS = 0.9, 20  # the highest false inclusion probability that is listed


@dataclass(frozen=True)
class EvidenceSettings:
    most: int = 3
    tolerance: float = 0.1  # in log10 Z
    pmin: float | None = None
    pmax: float | None = None
    minutes: float = 10.0  # of one core, by the estimate of the cost
    seed: int = 0


@dataclass(frozen=True)
class Count:
    """The model with this many more planets."""

    log10_evidence: float
    log10_error: float
    orbits: np.ndarray  # (draws, planets, 5) theirs: n, K, lambda, e and omega
    heights: np.ndarray  # (draws,) of the posterior


@dataclass(frozen=True)
class Signal:
    period: float
    fip: float
    amplitude: float
    orbit: Orbit  # the likeliest that was drawn


def _period_prior(fit: Fit, settings: EvidenceSettings) -> Prior:
    stated = fit.model.priors.get(kinds.PERIOD.of(EVERY))
    law = stated or default_periods(fit.data, fit.model)
    low, high = settings.pmin or law.support[0], settings.pmax or law.support[1]
    if not stated and low < high:
        return cut(Law("loguniform", (low, high)), kinds.PERIOD, default=True)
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
            editing.next_planet(self._model),
            float(self.periods.quantiles(*np.full((2, 1), 0.5))[0]),
        )
        model = replace(self._model, planets=(*self._model.planets, name))
        faint = Orbit(
            period, 0.1 * float(np.median(self._data.observed.error)), 0.0, 0.0, 0.0, model.epoch
        )
        model = editing.completed(self._data, model.with_values(faint.values(name, model.epoch)))
        space, workers = self._space(model), self._workers
        polished, plain = rivals(space, model, name, True, workers)
        modes = modes_about(space, [*polished, theta_of(space, model)], workers)
        modes.sort(key=lambda x: -x.log_mass)
        self._tuned(space, modes, {name: modes_about(space, plain, workers)}, seconds, _SCOUTING)

    def measured(self, seconds: float) -> Count:
        space = self._space(self._model)
        tuned = self._tuned(
            space, *explored(space, self._model, self._workers), _WARM_UP * seconds, _MEASURING
        )
        proposals, starts, step = tuned.proposals, tuned.last.ends, tuned.proposals.step_seconds
        thinning = math.ceil(min(tuned.thinning / 2, seconds / (10 * step * _CHAINS * _DRAWS)))
        slots = [space.plain.planet_slot(x) + np.arange(5) for x in self._added(space.model)]
        posterior, reference, orbits, heights = (list[np.ndarray]() for _ in range(4))
        spent, number = tuned.seconds, self._stages * _LEGS + _LEGS // 2
        while True:
            leg = Leg(
                space,
                proposals.packed,
                self._settings.seed,
                number + 2 * len(posterior),
                _DRAWS,
                thinning,
            )
            # A leg's length grows with the run, so that the draws that are kept grow slowly.
            leg = leg._replace(thinning=math.ceil(thinning * 1.3 ** max(len(posterior) - 8, 0)))
            walk = walked(leg, starts, self._workers)
            starts, flat = walk.ends, walk.points.reshape(walk.weights.size, -1)
            posterior.append(
                walk.weights - log_reference(proposals, flat).reshape(walk.weights.shape)
            )
            others = leg._replace(number=leg.number + 1, draws=_DRAWS)
            reference.append(reference_ratios(others, proposals, _CHAINS, self._workers))
            orbits.append(
                walk.thetas.reshape(len(flat), -1)[:, np.array(slots, int).reshape(-1, 5)]
            )
            heights.append(walk.heights.ravel())
            spent += (
                _CHAINS * _DRAWS * (leg.thinning * step + 2 * cost.likelihood_seconds(space.layout))
            )
            log_z, error = np.divide(
                log_evidence(proposals, np.hstack(posterior), np.hstack(reference)), math.log(10)
            )
            if len(posterior) >= _FEWEST_LEGS and (
                error < self._settings.tolerance / _MARGIN or spent > seconds
            ):
                self._left -= spent - tuned.seconds
                return Count(
                    float(log_z),
                    float(error),
                    np.concatenate(orbits)[-_KEPT:],
                    np.concatenate(heights)[-_KEPT:],
                )

    def counts(self) -> Iterator[Count]:
        most = self._settings.most
        for count in range(most + 1):
            self._workers.progress("evidence", (count / (most + 1)) ** 2)
            seconds = max(self._left / (most + 1 - count), 6 * self._settings.minutes / (most + 1))
            if count:
                self.add_planet(_WARM_UP * seconds / 2)
            yield self.measured(seconds)


@dataclass(frozen=True)
class Evidence:
    settings: EvidenceSettings
    counts: list[Count]
    priors: Mapping[str, Prior]  # of the largest model
    added: list[str]  # its further planets
    band: Band
    epoch: float

    @cached_property
    def probability(self) -> np.ndarray:
        """Every count is as likely as any other beforehand."""
        logs = np.nan_to_num([x.log10_evidence for x in self.counts], nan=-np.inf)
        odds = 10 ** (logs - logs.max())
        return odds / odds.sum()

    @cached_property
    def frequency(self) -> np.ndarray:
        count = min(_STEPS_IN_A_WIDTH * self.band.width * self.band.span, _MOST_ROWS)
        return np.linspace(self.band.low, self.band.high, int(count) + 2)

    @cached_property
    def fip(self) -> np.ndarray:
        """The chance of no planet in the interval 1/T wide about each frequency: Hara et al. 2022.

        A count's share is never taken as less than one draw in its number.
        """
        fip, half = np.zeros(self.frequency.size), 0.5 / self.band.span
        for count, chance in zip(self.counts, self.probability, strict=True):
            found = np.sort(count.orbits[..., 0], axis=1) / (2 * np.pi)
            first, last = (np.searchsorted(self.frequency, found + x) for x in (-half, half))
            # Two planets in one interval count once.
            first[:, 1:] = np.maximum(first[:, 1:], last[:, :-1])
            edges = (np.bincount(x.ravel(), minlength=fip.size + 1) for x in (first, last))
            held = np.subtract(*edges).cumsum()[:-1]
            fip += chance * np.maximum(len(found) - held, 1) / len(found)
        return fip.clip(0, 1)

    def _signal(self, row: int) -> Signal:
        orbits, weights, heights = [], [], []
        for count, chance in zip(self.counts, self.probability, strict=True):
            inside = (
                np.abs(count.orbits[..., 0] / (2 * np.pi) - self.frequency[row]) * self.band.span
                <= 0.5
            )
            orbits.append(count.orbits[inside])
            weights.append(np.full(len(orbits[-1]), chance / len(inside)))
            heights.append(count.heights[np.nonzero(inside)[0]])
        likeliest = int(np.argmax([x.sum() for x in weights]))
        n, amplitude, longitude, e, omega = orbits[likeliest][heights[likeliest].argmax()].tolist()
        drawn, weight = np.concatenate(orbits), np.concatenate(weights)
        motion, size = (float(quantile(drawn[:, k], weight, 0.5)) for k in (0, 1))
        orbit = Orbit(
            2 * math.pi / n,
            amplitude,
            e,
            math.degrees(omega) % 360,
            math.degrees(longitude) % 360,
            self.epoch,
        )
        return Signal(2 * math.pi / motion, float(self.fip[row]), size, orbit)

    @cached_property
    def signals(self) -> list[Signal]:
        """Intervals that do not overlap, the surest first."""
        rows: list[int] = []
        for row in np.argsort(self.fip, kind="stable")[
            : np.count_nonzero(self.fip < _SIGNAL)
        ].tolist():
            apart = (np.abs(self.frequency[rows] - self.frequency[row]) * self.band.span > 1).all()
            if (
                apart
                and len(rows) < _MOST_SIGNALS
                and self.fip[row] == self.fip[max(row - 1, 0) : row + 2].min()
            ):
                rows.append(row)
        return list(map(self._signal, rows))

    @property
    def warnings(self) -> list[str]:
        found, most = [], self.settings.most
        rough = [
            f"{k} ({x.log10_error:.2g})"
            for k, x in enumerate(self.counts)
            if not x.log10_error <= self.settings.tolerance
        ]
        if rough:
            found.append(
                f"the error did not reach tolerance={self.settings.tolerance:g} for the counts "
                f"{', '.join(rough)}; raise minutes="
            )
        if most and self.probability.argmax() == most:
            found.append(
                "the highest count is the likeliest, so there may be more planets; "
                f"use max={most + 1}"
            )
        return found


def evidence(fit: Fit, settings: EvidenceSettings, workers: Workers) -> Evidence:
    if not fit.data.span:
        raise PlanetPackError("all the points have the same time; a period search needs a span")
    if len(fit.model.planets) + settings.most > editing.MOST_PLANETS:
        raise PlanetPackError(f"a model has at most {editing.MOST_PLANETS} planets; lower max=")
    ladder = _Ladder(fit, settings, workers)
    counts = list(ladder.counts())
    band = Band(1 / ladder.periods.high, 1 / ladder.periods.low, fit.data.span)
    return Evidence(settings, counts, ladder.priors, ladder.added, band, fit.model.epoch)
