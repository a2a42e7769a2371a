"""The whole search: from a fit to its planets' verdicts, and to the session's next model."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from planetpack_py.analysis.fitting.diagnostics import is_constant
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.prediction import keplerian_velocity
from planetpack_py.analysis.periods.band import EMAX, SHORTEST_PERIOD, Band
from planetpack_py.analysis.search.evidence import Limits, Maximiser
from planetpack_py.analysis.search.exploration import (
    LONGEST_SPANS,
    Explorer,
    Scope,
)
from planetpack_py.analysis.search.handover import Handover, handed_over
from planetpack_py.analysis.search.hypothesis import Planet
from planetpack_py.analysis.search.instruments import (
    Contradiction,
    contradictions,
    loudest_instrument,
    overstated_errors,
)
from planetpack_py.analysis.search.long_periods import LowerLimits, limits_of_trend
from planetpack_py.analysis.search.needs import Needs, Outlier, needs_of, outliers_of
from planetpack_py.analysis.search.noise_model import NoiseModel
from planetpack_py.analysis.search.parts import Part, Source
from planetpack_py.analysis.search.priors import FAULTY_INSTRUMENT
from planetpack_py.analysis.search.repeats import Repeat, first_publications
from planetpack_py.analysis.search.rotation import (
    KnownRotation,
    rotation_hypotheses,
    rotation_of_indicators,
)
from planetpack_py.analysis.search.series import Series, binned_series
from planetpack_py.analysis.search.verdicts import Star, Verdict, judged, resonant_giants
from planetpack_py.analysis.search.walk import Walk
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.workers import Workers
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.findings import Finding
from planetpack_py.model.model import Model
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.slots import within
from planetpack_py.model.priors.stated import EVERY, truncated

SEARCH_OVERSAMPLE = 5.0  # frequencies in each 1 / T
_HIGHEST_ECCENTRICITY = 0.98
_ONE_NIGHT = 0.6  # days
_UNCHECKED = "the search was interrupted before it was checked"


@dataclass(frozen=True)
class Settings:
    """What the user asks of a search."""

    limits: Mapping[str, float | None]  # as `Band.of` takes them
    probability: float  # that a secure planet needs
    fap: float | None  # if given, this admits a planet to the model, and not its odds
    most: int  # planets to add
    oversample: float = SEARCH_OVERSAMPLE


@dataclass(frozen=True)
class Findings:
    """All that a search reports."""

    fit: Fit  # of the model that the session keeps, to all the data
    stopped: str  # why no more planets were added
    verdicts: dict[str, Verdict] = field(default_factory=dict)  # by the planets' names
    steps: list[str] = field(default_factory=list)
    handover: Handover | None = None
    star: Star = Star(None, None)
    trend: LowerLimits | None = None  # of a companion that shows only as a trend
    outliers: list[Outlier] = field(default_factory=list)
    repeats: list[Repeat] = field(default_factory=list)
    contradictions: list[Contradiction] = field(default_factory=list)
    overstated_errors: dict[str, float] = field(default_factory=dict)
    outside: float = 0.0  # the period of a probable signal outside the band
    more: bool = False  # whether a further planet is probable, beyond max=
    interrupted: bool = False


class _Points(NamedTuple):
    """The velocities that a walk looks at."""

    data: Data
    values: np.ndarray  # (points,) less all of the user's model but the planets that are refitted
    given: np.ndarray  # (k, points) the derivatives of that part by its free parameters

    def chosen(self, wanted: np.ndarray) -> "_Points":
        """Only these points, and the datasets that have any of them."""
        datasets = (x.rows(wanted[self.data.part(x.name)]) for x in self.data)
        data = Data(tuple(x for x in datasets if len(x)))
        return _Points(data, self.values[wanted], self.given[:, wanted])

    def of_datasets(self, names: list[str]) -> "_Points":
        """Only these datasets."""
        return self.chosen(np.isin(self.data.index, [self.data.names.index(x) for x in names]))


def _refitted_planets(model: Model) -> list[str]:
    """The user's planets that are wholly free. The others are linearised about their fit."""
    return [
        planet
        for planet in model.planets
        if planet not in model.interacting and not model.fixed_of(planet)
        if not any(kind.of(planet) in model.priors for kind in kinds.OF_A_PLANET)
    ]


def _points_of(fit: Fit) -> _Points:
    data = fit.data.velocities
    refitted = _refitted_planets(fit.model)
    curves = (keplerian_velocity(fit.model.orbit(x), data.time) for x in refitted)
    own = within(fit.layout.free[: fit.dof], *(fit.layout.slots.orbit(x).span for x in refitted))
    return _Points(data, sum(curves, fit.velocity_residuals), fit.jacobian[~own, : data.count])


def _band(data: Data, model: Model, limits: Mapping[str, float | None]) -> tuple[Band, Limits]:
    """The band in which orbits are looked for, and the limits within which they are fitted."""
    if not (limits.get("pmin") or limits.get("fmax")):
        limits = {**limits, "pmin": SHORTEST_PERIOD}
    band = Band.of(data, **limits)
    open_ended = not (limits.get("pmax") or limits.get("fmin"))
    lowest = 1 / (LONGEST_SPANS * band.span) if open_ended else band.low
    if distribution := model.priors.get(kinds.PERIOD.of(EVERY)):
        prior = truncated(distribution, kinds.PERIOD)
        band = band.between(max(band.low, 1 / prior.high), min(band.high, 1 / prior.low))
        lowest = max(lowest, 1 / prior.high)
        if not band.width > 0:
            raise PlanetPackError(
                f"the prior *.P={distribution} has no period in the band; change pmin= or pmax="
            )
    highest_e = _HIGHEST_ECCENTRICITY if band.emax is None else band.emax
    if distribution := model.priors.get(kinds.ECCENTRICITY.of(EVERY)):
        highest_e = min(highest_e, truncated(distribution, kinds.ECCENTRICITY).high)
    return replace(band, emax=min(highest_e, EMAX)), Limits(lowest, band.high, highest_e)


def _known_rotation(model: Model, series: Series, workers: Workers) -> KnownRotation | None:
    """That of the user's own process, or else of the indicators."""
    for process in model.processes:
        if process.name == "gp" and process.period:
            return KnownRotation(model.values[process.period], 0.0)
    return rotation_of_indicators(series, workers)


class _Search:
    """One search, which may walk more than once if the instruments disagree."""

    def __init__(
        self, fit: Fit, settings: Settings, workers: Workers, announce: Callable[[str], None]
    ) -> None:
        self._fit = fit
        self._settings = settings
        self._workers = workers
        self._announce = announce
        counted, self.repeats = first_publications(fit.data.velocities)
        self.points = _points_of(fit).chosen(counted)
        self._band, self._limits = _band(self.points.data, fit.model, settings.limits)
        self.contradictions: list[Contradiction] = []
        self.walk = self._new_walk(self.points, settings.most, announce)

    def _new_walk(self, points: _Points, most: int, announce: Callable[[str], None]) -> Walk:
        model = self._fit.model
        series = binned_series(*points)
        self.rotation = _known_rotation(model, series, self._workers)
        maximiser = Maximiser(NoiseModel(series), self._limits, self._workers)
        everywhere = self._settings.limits.get("emax") is not None
        scope = Scope(replace(self._band, span=series.span), self._settings.oversample, everywhere)
        explorer = Explorer(maximiser, scope, rotation_hypotheses(self.rotation))
        given = tuple(Planet.of(model.orbit(x), series.epoch, x) for x in _refitted_planets(model))
        return Walk(explorer, given, most, self._settings.fap, announce)

    def _contradictions(self) -> list[Contradiction]:
        """Test the planets, and any that the loudest instrument shows alone, in each instrument."""
        solution, rotation = self.walk.explanation.best, self.rotation
        series = self.walk.explorer.model.series
        loudest = loudest_instrument(solution)
        if loudest is None:
            return []
        found = contradictions(series, [x.orbit(series.epoch) for x in solution.planets])
        own = self.points.of_datasets([loudest])
        if not found and own.data.span > _ONE_NIGHT:
            alone = self._new_walk(own, 1, lambda step: None)
            without = alone.explanation.log_evidence
            alone.add_one()
            # The signal must outweigh noise, even at the cost of a faulty dataset.
            if alone.explanation.log_evidence + math.log(FAULTY_INSTRUMENT) > without:
                epoch = alone.explorer.model.series.epoch
                orbits = [x.orbit(epoch) for x in alone.explanation.best.planets]
                found = contradictions(series, orbits)
        self.rotation = rotation
        return found

    def run(self) -> None:
        """Walk, and walk again without any instruments that contradict the others."""
        self.walk.run()
        if found := self._contradictions():
            denied = [x.dataset for x in found]
            self._announce(f"searching again without {', '.join(denied)}")
            points = self.points.of_datasets([x for x in self.points.data.names if x not in denied])
            walk = self._new_walk(points, self._settings.most, self._announce)
            self.points, self.contradictions, self.walk = points, found, walk
            walk.run()


def _trend_limits(needs: Needs, star: Star) -> LowerLimits | None:
    marginal = needs.solution.marginal
    model = marginal.covariance.model
    if Part(Source.SLOPE) not in needs.parts and Part(Source.CURVATURE) not in needs.parts:
        return None
    rows = np.flatnonzero(np.isin(model.row_parts, model.places_of(Source.SLOPE, Source.CURVATURE)))
    trend = marginal.coefficients[-1, rows] @ marginal.covariance.rows[rows]
    return limits_of_trend(float(np.ptp(trend)), model.series.span, star.mass or 1.0)


def _verdicts(walk: Walk, star: Star, needed: float) -> dict[int, Verdict]:
    """By each added planet's place. One that has not been weighed is doubtful."""
    epoch = walk.explorer.model.series.epoch
    verdicts = {}
    for index in walk.added:
        if weighing := walk.weighings.get(index):
            verdicts[index] = judged(walk.explorer, walk.explanation, index, weighing, star, needed)
        else:
            orbit = walk.explanation.best.planets[index].orbit(epoch)
            verdicts[index] = Verdict(orbit, math.nan, 0.0, (_UNCHECKED,))
    return verdicts


def search_planets(
    fit: Fit, settings: Settings, workers: Workers, announce: Callable[[str], None]
) -> Findings:
    """Search the fit's velocities for further planets. On Ctrl-C it gives those that it has.

    `announce` is told of each step as it is taken.
    """
    data, model = fit.data.velocities, fit.model
    by_default = not (settings.limits.get("pmin") or settings.limits.get("fmax"))
    if data.span < _ONE_NIGHT and (by_default or not data.span):
        return Findings(fit, "the data span a single night, which can show no orbit")
    if is_constant(fit):
        return Findings(fit, "the residuals are constant; check the velocity column")
    search = _Search(fit, settings, workers, announce)
    interrupted = False
    try:
        search.run()
    except KeyboardInterrupt:
        if not search.walk.added:
            raise
        interrupted = True
    walk = search.walk
    solution = walk.explanation.best
    silent = (
        (x.dataset, x.period) for x in search.contradictions if not (x.in_kilometres or x.reversed)
    )
    star = Star(model.star_mass, model.star_radius, tuple(silent), bool(model.interacting))
    verdicts = _verdicts(walk, star, settings.probability)
    needs = (
        Needs(solution, [], False, True)
        if interrupted
        else needs_of(walk.explorer, walk.explanation)
    )
    # Noise that is standing in for more planets, or for the planets' pull, would mislead a fit.
    epoch = walk.explorer.model.series.epoch
    orbits = [x.orbit(epoch) for x in solution.planets]
    outside = 0.0 if interrupted else walk.explorer.period_outside(solution)
    if walk.more or outside or (resonant_giants(orbits) and not model.interacting):
        trends = [x for x in needs.parts if x.source in (Source.SLOPE, Source.CURVATURE)]
        needs = Needs(needs.solution, [] if walk.more else trends, False, True)
    handover = handed_over(fit, solution, needs, verdicts, search.rotation, workers)
    named = {handover.names[index]: verdicts[index] for index in handover.names}
    findings = {
        name: Finding(
            handover.fit.model.orbit(name).period,
            x.log10_fap,
            x.doubts,
            probability=x.probability if math.isfinite(x.log10_odds) else None,
            fixed=tuple(kind.key for kind in handover.fit.model.fixed_of(name)),
        )
        for name, x in named.items()
    }
    points = search.points
    return Findings(
        fit=handover.fit.with_findings(findings),
        stopped="it was interrupted" if interrupted else walk.stopped,
        verdicts=named,
        steps=walk.steps,
        handover=handover,
        star=star,
        trend=_trend_limits(needs, star),
        outliers=outliers_of(solution, points.data, points.values) if needs.heavy_tails else [],
        repeats=search.repeats,
        contradictions=search.contradictions,
        overstated_errors=overstated_errors(solution),
        outside=outside,
        more=walk.more,
        interrupted=interrupted,
    )
