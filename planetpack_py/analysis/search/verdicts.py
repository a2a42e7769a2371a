"""What a search reports: its planets, each secure or doubtful, and a fit to all the data."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from planetpack_py.analysis.fitting.diagnostics import is_constant
from planetpack_py.analysis.fitting.fit import Fit, local_fit
from planetpack_py.analysis.inference.outliers import Outlier
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.beyond_band import peak_beyond
from planetpack_py.analysis.periods.peaks import Peak
from planetpack_py.analysis.search.candidates import Scope
from planetpack_py.analysis.search.doubts import Suspect
from planetpack_py.analysis.search.plausibility import Plausibility
from planetpack_py.analysis.search.rival_noise import GIVEN, RED, ROTATION, WHITE, Explanation
from planetpack_py.analysis.search.search import EVEN_ODDS, Search, Settings
from planetpack_py.analysis.search.setting_aside import Repeat, without_repeats
from planetpack_py.analysis.search.stage import OVERWHELMING, Detection, Stage
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.workers import Workers
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.editing import structure
from planetpack_py.model.findings import Finding
from planetpack_py.model.model import Model, Orbit
from planetpack_py.model.parameters import kinds
from planetpack_py.model.priors.stated import EVERY, truncated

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
    orbit: Orbit  # without the points that were set aside
    detection: Detection
    doubts: list[str]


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
    beyond: Peak | None = None  # a significant one outside the band


def _against_noise(search: Search, stage: Stage, planet: str) -> tuple[float, Stage]:
    """The planet's FAP against the best noise without it, and that noise; zero if it is plain."""
    contest, suspect = search.contest, Suspect(stage.best.fit, planet, search.scope, 1.0)
    if stage.planets[planet].lead > OVERWHELMING and suspect.power() > 2 * OVERWHELMING:
        return 0.0, stage
    rest = contest.without(stage, planet)
    if stage.best.gain_over(rest.best) < OVERWHELMING:
        rest = contest.with_spots(rest, suspect.orbit.period)
    return 10 ** contest.log10_fap(stage.best, planet, rest.best), rest


def _doubt_of_noise(search: Search, period: float, fap: float, noise: Explanation) -> list[str]:
    limit = search.threshold
    if noise.wanders_at(period):
        limit /= _WANDERING
    elif search.scope.band.span < _REPEATED * period and noise.noise in (RED, ROTATION):
        limit /= _UNREPEATED
    rival = f"{noise.words} explains it nearly as well"
    if noise.noise in (WHITE, GIVEN):
        rival = "it is not significant beside the rest of the model"
    if fap > search.threshold:
        return [f"{rival} (FAP {fap:.2g})"]
    return [rival] if fap > limit else []


def _doubts_of_noise(search: Search, resume: bool) -> dict[str, list[str]]:
    """The last planets go first, since without one the others must be judged again."""
    doubts, spotted, orbit = dict[str, list[str]](), None, search.leader.best.fit.model.orbit
    for planet in reversed(search.leader.planets):
        (fap, rest), period = _against_noise(search, search.leader, planet), orbit(planet).period
        if fap > (search.threshold if rest.best.wanders_at(period) else EVEN_ODDS):
            search.retreat(rest, f"removed {planet}, since {rest.best.words} does as well", resume)
            return _doubts_of_noise(search, False)
        doubts[planet] = _doubt_of_noise(search, period, fap, rest.best)
        if doubts[planet] and rest.best.noise == ROTATION != search.leader.best.noise:
            spotted = spotted or rest
    # If one signal may be the rotation, the others must hold in that case too.
    if spotted:
        for planet in (x for x in spotted.planets if not doubts[x]):
            fap, rest = _against_noise(search, spotted, planet)
            doubts[planet] = _doubt_of_noise(search, orbit(planet).period, fap, rest.best)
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
    return [Verdict(x, fit.model.orbit(x), found, doubts[x]) for x, found in planets.items()]


def _on_all(data: Data, start: Model, search: Search) -> Fit:
    """With the points that were set aside. An orbit that those would spoil is held."""
    clean, planets = search.leader.best.fit, list(search.leader.planets)
    if clean.data.velocities.count == data.count:
        return (
            clean
            if clean.at_maximum and search.data is data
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
    model = structure.for_data(data, model)
    model = model.as_started()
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


def _finding(one: Verdict, clean: Model, whole: Model) -> Finding:
    names = {kind.key: kind.of(one.planet) for kind in (kinds.PERIOD, kinds.ECCENTRICITY)}
    held = whole.fixed.keys() - clean.fixed.keys()
    return Finding(
        whole.orbit(one.planet).period,
        float(np.nan_to_num(one.detection.log10_fap)),
        tuple(one.doubts),
        {key: float(whole.fixed[name]) for key, name in names.items() if name in held},
    )


def _within_prior(band: Band, model: Model) -> Band:
    law = model.priors.get(kinds.PERIOD.of(EVERY))
    if not law:
        return band
    prior = truncated(law, kinds.PERIOD)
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
    data, start = fit.data.velocities, fit.model
    by_default = not (limits.get("pmin") or limits.get("fmax"))
    if data.span < _ONE_NIGHT and (by_default or not data.span):
        return Findings(fit, "the data span a single night, which can show no orbit")
    if is_constant(fit):
        return Findings(fit, "the residuals are constant; check the velocity column")
    once, repeats = without_repeats(data)
    band = Band.of(once, **limits)
    allowed = _within_prior(band, start)
    scope = Scope(allowed, by_default and allowed.high == band.high, oversample)
    base = local_fit(once, structure.for_data(once, start), workers) if repeats else fit
    search = Search(base, Settings(scope, threshold, most), workers, announce)
    try:
        search.run()
        verdicts, interrupted = _judged(search), False
    except KeyboardInterrupt:
        if not search.leader.planets:
            raise
        orbit, planets = search.leader.best.fit.model.orbit, search.leader.planets
        verdicts = [Verdict(x, orbit(x), found, [_UNCHECKED]) for x, found in planets.items()]
        search.stopped, interrupted = "it was interrupted", True
    clean, whole = search.leader.best.fit, _on_all(data, start, search)
    # Noise that the search added may be standing in for a signal that it was told to pass over.
    beyond = None
    if allowed.narrowed and not interrupted:
        plain = search.contest.noise.plain(clean).fit
        beyond = peak_beyond(plain, allowed, threshold, search.workers)
    return Findings(
        whole.with_findings({x.planet: _finding(x, clean.model, whole.model) for x in verdicts}),
        search.stopped,
        verdicts,
        search.steps,
        search.leader.best,
        search.bad,
        repeats,
        search.beside,
        search.unmodelled,
        interrupted,
        beyond,
    )
