"""What a search reports: its planets, each secure or doubtful, and a fit to all the data."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from planetpack_py.analysis.fitting.fit import Fit, local_fit
from planetpack_py.analysis.inference.outliers import Outlier
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.search.candidates import Scope
from planetpack_py.analysis.search.doubts import Suspect
from planetpack_py.analysis.search.plausibility import Plausibility
from planetpack_py.analysis.search.rival_noise import GIVEN, RED, ROTATION, WHITE, Explanation
from planetpack_py.analysis.search.search import EVEN_ODDS, Search, Settings
from planetpack_py.analysis.search.setting_aside import Repeat, without_repeats
from planetpack_py.analysis.search.stage import OVERWHELMING, Detection, Stage
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.workers import Workers
from planetpack_py.model import editing, kinds
from planetpack_py.model.data import Data
from planetpack_py.model.model import Model
from planetpack_py.model.priors import EVERY, cut

SECURE, DOUBTFUL = "secure", "doubtful"
# Noise with a long time scale feigns one cycle so well that a planet seen no more often than this
# must beat it by this further factor.
_REPEATED, _UNREPEATED = 1.6, 10.0
_WANDERING = 1e4  # likewise: spots keep their phase by chance far more often than a FAP says
_ONE_NIGHT = 0.6  # days
_MOVED = 3.0  # errors by which the points that were set aside may move a period
_UNCHECKED = "the search was interrupted before it was checked"


@dataclass(frozen=True)
class Verdict:
    planet: str
    detection: Detection
    doubts: list[str]

    @property
    def word(self) -> str:
        return DOUBTFUL if self.doubts else SECURE


@dataclass(frozen=True)
class Findings:
    fit: Fit
    stopped: str
    verdicts: list[Verdict] = field(default_factory=list)
    steps: list[str] = field(default_factory=list)
    noise: Explanation | None = None
    outliers: list[Outlier] = field(default_factory=list)
    repeats: list[Repeat] = field(default_factory=list)
    beside: float = 0.0  # a significant period that is left beside a planet's
    unmodelled: bool = False
    interrupted: bool = False


def _against_noise(search: Search, planet: str) -> tuple[float, Stage] | None:
    """The planet's FAP against the best noise without it, and that noise; unless it is plain."""
    stage, contest = search.leader, search.contest
    suspect = Suspect(stage.best.fit, planet, search.scope, search.threshold)
    lead = stage.planets[planet].lead
    if lead > OVERWHELMING and suspect.power() > 2 * OVERWHELMING:
        return None
    rest = contest.without(stage, planet)
    if stage.best.gain_over(rest.best) < OVERWHELMING:
        rest = contest.with_spots(rest, suspect.orbit.period)
    return 10 ** contest.log10_fap(stage.best, planet, rest.best), rest


def _doubts_of_noise(search: Search, resume: bool) -> dict[str, list[str]]:
    """The last planets go first, since without one the others must be judged again."""
    doubts = dict[str, list[str]]()
    for planet in reversed(search.leader.planets):
        fap, rest = _against_noise(search, planet) or (0.0, search.leader)
        period, limit = search.leader.best.fit.model.orbit(planet).period, search.threshold
        if fap > (limit if rest.best.wanders_at(period) else EVEN_ODDS):
            search.retreat(rest, f"removed {planet}, since {rest.best.words} does as well", resume)
            return _doubts_of_noise(search, False)
        doubts[planet] = []
        if rest.best.wanders_at(period):
            limit /= _WANDERING
        elif search.scope.band.span < _REPEATED * period and rest.best.noise in (RED, ROTATION):
            limit /= _UNREPEATED
        if fap > limit:
            rival = f"{rest.best.words} explains it nearly as well"
            if rest.best.noise in (WHITE, GIVEN):
                rival = "it is not significant beside the rest of the model"
            doubts[planet].append(f"{rival} (FAP {fap:.2g})" if fap > search.threshold else rival)
    return doubts


def _judged(search: Search) -> list[Verdict]:
    by_noise = _doubts_of_noise(search, True)
    doubts = {new: by_noise[old] for old, new in search.finish().items()}
    fit, planets = search.leader.best.fit, search.leader.planets
    suspects = [Suspect(fit, x, search.scope, search.threshold) for x in planets]
    believed = [x for x in fit.model.planets if x not in planets]
    for one in sorted(suspects, key=lambda x: -x.power()):
        doubts[one.planet] += one.doubts(planets[one.planet], believed)
        if not doubts[one.planet]:
            believed.append(one.planet)
    return [Verdict(x, found, doubts[x]) for x, found in planets.items()]


def _on_all(data: Data, start: Model, search: Search) -> Fit:
    """With the points that were set aside. An orbit that those would spoil is held."""
    clean, planets = search.leader.best.fit, list(search.leader.planets)
    if clean.data.observed.count == data.count:
        return (
            clean
            if clean.at_top and search.data is data
            else local_fit(data, clean.model, search.workers)
        )
    # A dataset that was left out whole has its terms back.
    absent = [
        x for x in start.terms if x.dataset in data.names and x.dataset not in clean.data.names
    ]
    model = replace(
        clean.model,
        terms=(*clean.model.terms, *absent),
        noise={**start.noise, **clean.model.noise},
        values={**start.values, **clean.model.values},
        fixed={**start.fixed, **clean.model.fixed},
        priors={**start.priors, **clean.model.priors},
    )
    model = editing.for_data(data, model)
    model = model.settled(*model.unsettled)
    fit = local_fit(data, model, search.workers)
    spoilt = Plausibility(data, planets, search.scope.band, search.workers).implausible(fit)
    for planet in planets:
        before = clean.estimate([f"{planet}.P"])[f"{planet}.P"]
        if abs(fit.model.orbit(planet).period - before.value) > _MOVED * before.error > 0:
            spoilt.append(planet)
    held = {
        f"{x}.{name}": model.values[f"{x}.{name}"] for x in spoilt if x in planets for name in "Pe"
    }
    return local_fit(data, model.with_fixed(held), search.workers) if held else fit


def _within_prior(band: Band, model: Model) -> Band:
    law = model.priors.get(kinds.PERIOD.of(EVERY))
    if not law:
        return band
    prior = cut(law, kinds.PERIOD)
    band = band.between(max(band.low, 1 / prior.high), min(band.high, 1 / prior.low))
    if not band.width > 0:
        raise PlanetPackError(
            f"the prior *.P={law} has no period in the band; change pmin= or pmax="
        )
    return band


def search_planets(
    fit: Fit,
    limits: Mapping[str, float | None],
    threshold: float,
    most: int,
    oversample: float,
    workers: Workers,
    announce: Callable[[str], None],
) -> Findings:
    """`limits` are those of a `Band`. On Ctrl-C it gives the planets that it has so far."""
    data, start = fit.data.observed, fit.model
    by_default = not (limits.get("pmin") or limits.get("fmax"))
    if data.span < _ONE_NIGHT and (by_default or not data.span):
        return Findings(fit, "the data span a single night, which can show no orbit")
    once, repeats = without_repeats(data)
    band = Band.of(once, **limits)
    allowed = _within_prior(band, start)
    scope = Scope(allowed, by_default and allowed.high == band.high, oversample)
    base = local_fit(once, editing.for_data(once, start), workers) if repeats else fit
    search = Search(base, Settings(scope, threshold, most), workers, announce)
    try:
        search.run()
        verdicts, interrupted = _judged(search), False
    except KeyboardInterrupt:
        if not search.leader.planets:
            raise
        verdicts = [Verdict(x, found, [_UNCHECKED]) for x, found in search.leader.planets.items()]
        search.stopped, interrupted = "it was interrupted", True
    return Findings(
        _on_all(data, start, search),
        search.stopped,
        verdicts,
        search.steps,
        search.leader.best,
        search.bad,
        repeats,
        search.beside,
        search.unmodelled,
        interrupted,
    )
