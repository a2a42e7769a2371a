"""The automatic search of data that include astrometry.

It has three stages. The along-scan positions are searched alone. Any velocities are then searched
with those orbits held, under the noise model of analysis.search.search. Last, the two are searched
together, for an orbit that is too weak in each. A Hipparcos-Gaia row joins only the fits.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace

from planetpack_py.analysis.fitting.astrometric_checks import DISAGREEMENT, disagreement
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.periods.band import EMAX, Band
from planetpack_py.analysis.periods.keplerian import keplerian_periodogram
from planetpack_py.analysis.periods.peaks import Periodogram
from planetpack_py.analysis.periods.periodogram import OVERSAMPLE, periodogram
from planetpack_py.analysis.search.search import Findings, Settings, search_planets
from planetpack_py.analysis.search.sky_verdicts import Candidate, verdict_on_the_sky
from planetpack_py.analysis.search.verdicts import Verdict
from planetpack_py.analysis.starting.best_fit import best_fit
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.workers import Workers
from planetpack_py.model.data.datasets import ASTROMETRY, VELOCITY, Data
from planetpack_py.model.editing import structure
from planetpack_py.model.editing.constraining import with_values_of
from planetpack_py.model.findings import Finding
from planetpack_py.model.model import Model, StartSearch
from planetpack_py.model.observables.registry import declared_parameters
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.slots import within

_ROUNDED = 10.0  # days: `search` tries no eccentric orbit that is shorter, and `search kepler` does
_PEAKS = 5  # of each periodogram, of which the others are the highest one's aliases
_HOPELESS = 0.2  # a FAP above which no orbit has even odds
_FEWEST_VELOCITIES = 8  # to spare, for a search of their own
_SEEN = 3.5  # a signal-to-noise ratio that the fit of a plane to noise seldom reaches


def _highest(fit: Fit, limits: dict[str, float | None], workers: Workers) -> Periodogram:
    """The periodogram, circular or Keplerian, whose highest peak has the lower FAP."""
    emax = limits.get("emax")
    band = Band.of(fit.data, **{**limits, "emax": EMAX if emax is None else emax})
    found = [periodogram(fit, replace(band, emax=None), workers, 1, OVERSAMPLE, _PEAKS)]
    eccentric = band if emax is not None else band.between(band.low, min(band.high, 1 / _ROUNDED))
    if eccentric.emax and eccentric.width > 0:
        found.append(keplerian_periodogram(fit, eccentric, workers, peaks=_PEAKS))
    return min(found, key=lambda x: x.peaks[0].log10_fap)


def _merged(data: Data, whole: Model, part: Model) -> Model:
    """A model that was found on a part of the data, with all else as it is in the whole one."""
    names = {x.name for x in declared_parameters(data, part.planets)} - part.values.keys()
    others = {x.name for x in data if x.name not in part.noise}
    names |= {x for x in whole.values if x.rpartition(".")[0] in others}
    model = replace(
        part,
        terms=(*part.terms, *(x for x in whole.terms if x.dataset in others)),
        noise={**whole.noise, **part.noise},
        values={**{x: v for x, v in whole.values.items() if x in names}, **part.values},
        fixed={**whole.fixed, **part.fixed},
        priors={**whole.priors, **part.priors},
    )
    model = structure.for_data(data, model)
    return model.with_pending(
        StartSearch.PLANE, [x for x in model.planets if x not in whole.planets]
    )


def _is_seen(fit: Fit, planet: str) -> bool:
    """Whether the astrometry shows a planet: whether its signal there is well above the noise.

    a0 would not tell, since near edge-on the velocities alone give it a small error.
    """
    slot = fit.layout.parameters[kinds.NODE.of(planet)].slots[0]
    free = fit.layout.free[: fit.dof].tolist()
    if slot not in free:
        return True
    # A turn of the node moves the signal by about its own size.
    turn = fit.jacobian[free.index(slot)]
    linear = within(fit.layout.free[: fit.dof], fit.layout.slots.linear)
    signal = LinearBase(fit.data, fit.noise, fit.jacobian[linear], turn).residuals
    return float(signal @ signal) > _SEEN**2


class _SkySearch:
    """The state of one search: the fit so far, and the verdicts on the planets that it added."""

    def __init__(
        self, fit: Fit, settings: Settings, workers: Workers, announce: Callable[[str], None]
    ) -> None:
        self.fit = fit
        self.data = fit.data.loaded
        self.settings = settings
        self.workers = workers
        self._announce = announce
        self.verdicts: dict[str, Verdict] = {}
        self.steps: list[str] = []
        self.warnings: list[str] = []
        self.stopped = ""
        self.more = False
        self.of_velocities: Findings | None = None
        self.held: dict[str, tuple[str, ...]] = {}  # the keys that the search fixed, by planet

    def _step(self, text: str) -> None:
        self.steps.append(text)
        self._announce(text)

    def _part(self, kinds_kept: Iterable[str]) -> Fit:
        """The present model fitted to the data of these kinds."""
        if {*kinds_kept} >= {*self.data.kinds}:
            return self.fit
        data, model = structure.for_kinds(self.data, self.fit.model, [*kinds_kept])
        return best_fit(data, model.as_started(), self.workers.quiet())

    def _candidate(self, base: Fit) -> tuple[Fit, str, Verdict] | None:
        """The fit with the highest peak as a planet, its name and its verdict, if it is wanted."""
        quiet = self.workers.quiet()
        found = _highest(base, dict(self.settings.limits), self.workers)
        peak = found.peaks[0]
        most_fap = self.settings.fap or _HOPELESS
        self.stopped = f"the highest peak left, at {peak.period:.6g} d, has a FAP of {peak.fap:.2g}"
        if peak.fap >= most_fap:
            return None
        data = base.data.loaded
        name = structure.next_planet(base.model)
        model = structure.with_planet(data, base.model, peak.orbit, name)
        fit = best_fit(data, model, quiet)
        verdict = verdict_on_the_sky(
            Candidate(base, found, fit, name), self.settings.probability, quiet
        )
        if not self.settings.fap and verdict.log10_odds < 0:
            self.stopped += f", and a probability of {verdict.probability:.2g}"
            return None
        return fit, name, verdict

    def add_planets(self, kinds_searched: tuple[str, ...]) -> None:
        """Add the orbits that the periodogram of these kinds finds, as long as they are wanted."""
        while True:
            try:
                candidate = self._candidate(self._part(kinds_searched))
            except PlanetPackError as error:
                if not self.verdicts and self.data.kinds == (ASTROMETRY,):
                    raise
                self.stopped = str(error).partition(";")[0]
                return
            if candidate is None:
                return
            fit, name, verdict = candidate
            if VELOCITY in kinds_searched and not _is_seen(fit, name):
                # Their own search has weighed it against the star's activity, and left it out.
                self.stopped = "only the velocities show the highest peak left"
                return
            if len(self.verdicts) >= self.settings.most:
                self.stopped = "it reached max="
                self.more = True
                return
            if fit.data.loaded.kinds != self.data.kinds:
                start = _merged(self.data, self.fit.model, fit.model)
                fit = best_fit(self.data, start, self.workers.quiet())
            self.fit = fit
            self.verdicts[name] = verdict
            self._step(f"added {name} at {fit.model.orbit(name).period:.6g} d, from the positions")

    def _disagree(self) -> bool:
        return self.fit.converged and disagreement(self.fit) < DISAGREEMENT

    def reconcile(self) -> bool:
        """Whether the two kinds agree on the orbits, if need be once a companion may shine."""
        if not self._disagree():
            return True
        dark = self.fit
        for planet in self.verdicts if dark.model.star_mass else ():
            name = kinds.FLUX_RATIO.of(planet)
            shining = dark.model.without_fixed([name]).with_pending(StartSearch.PLANE, [planet])
            self.fit = best_fit(self.data, shining, self.workers.quiet())
            if self.fit.converged and not self._disagree():
                self._step(
                    f"the velocities and the positions disagree on the orbit of {planet} unless it "
                    f"is luminous, so {name} is now free"
                )
                self.warnings.append(self.steps[-1])
                return True
        self.fit = dark
        self.stopped = "the velocities and the positions disagree on the orbit"
        for planet, verdict in self.verdicts.items():
            self.verdicts[planet] = replace(verdict, doubts=(*verdict.doubts, self.stopped))
        return False

    def search_velocities(self) -> None:
        """Add what the velocities show beside the orbits that the positions have measured."""
        whole = self.fit.model
        data, model = structure.for_kinds(self.data, whole, [VELOCITY])
        seen = [x for x in model.planets if ASTROMETRY in self.data.kinds and not model.fixed_of(x)]
        names = [kind.of(planet) for planet in seen for kind in kinds.ELEMENTS]
        if data.count - len(model.terms) < _FEWEST_VELOCITIES and ASTROMETRY in self.data.kinds:
            return
        room = self.settings.most - len(self.verdicts)
        if not room:
            return

        def beside(orbits: Model) -> Findings:
            held: dict[str, float] = {}
            for planet in seen:
                held |= orbits.orbit(planet).values(planet, model.epoch)
            base = model.with_values(held).with_fixed({name: held[name] for name in names})
            return search_planets(
                best_fit(data, base, self.workers.quiet()),
                replace(self.settings, most=room),
                self.workers,
                (lambda step: None) if seen else self._announce,
            )

        found = beside(whole)
        doubtful = [planet for planet, verdict in found.verdicts.items() if verdict.doubts]
        if seen and len(doubtful) < len(found.verdicts) and not found.interrupted:
            # The new planets had bent the held orbits, whose errors can pass for further planets.
            secure = structure.without_planets(data, found.fit.model.without_fixed(names), doubtful)
            joint = best_fit(self.data, _merged(self.data, whole, secure), self.workers.quiet())
            found = beside(joint.model)
        self.steps += found.steps
        for step in found.steps if seen else ():
            self._announce(step)
        start = _merged(self.data, whole, found.fit.model.without_fixed(names))
        self.fit = best_fit(self.data, start, self.workers.quiet())
        self.of_velocities = found
        self.verdicts |= found.verdicts
        self.stopped = found.stopped
        self.more |= found.more
        self.held |= {name: x.fixed for name, x in found.fit.model.findings.items()}
        for planet in found.verdicts:
            self._hold_unseen_plane(planet, found.fit.model)
        if found.interrupted:
            raise KeyboardInterrupt

    def _hold_unseen_plane(self, planet: str, of_velocities: Model) -> None:
        """Fix a planet edge-on if the astrometry does not show it, or noise would tilt it."""
        if _is_seen(self.fit, planet):
            return
        plane = {kinds.INCLINATION: 90.0, kinds.NODE: self.fit.model.values[kinds.NODE.of(planet)]}
        fixed = {kind.of(planet): value for kind, value in plane.items()}
        orbit = of_velocities.orbit(planet).values(planet, self.fit.model.epoch)
        model = self.fit.model.with_fixed(fixed)
        model = with_values_of(self.data, model, model.with_values(orbit))
        self.fit = best_fit(self.data, model, self.workers.quiet())
        self.held[planet] += tuple(kind.key for kind in plane)
        self._step(
            f"the astrometry does not show {planet}, so it is fixed edge-on, and its mass is the "
            "minimum; 'sample' frees its plane"
        )
        self.warnings.append(self.steps[-1])

    def run(self) -> None:
        """Go through the stages that the data allow."""
        has_positions, has_velocities = (x in self.data.kinds for x in (ASTROMETRY, VELOCITY))
        if has_positions:
            self.add_planets((ASTROMETRY,))
        if not (has_velocities and self.reconcile()):
            return
        self.search_velocities()
        if has_positions and not self.more:
            self.add_planets((VELOCITY, ASTROMETRY))
            self.reconcile()

    def findings(self, interrupted: bool) -> Findings:
        """All that the search reports, with each verdict's orbit as the last fit has it."""
        model = self.fit.model
        verdicts = {
            name: verdict if name in self.held else replace(verdict, orbit=model.orbit(name))
            for name, verdict in self.verdicts.items()
        }
        kept = {
            name: Finding(
                period=model.orbit(name).period,
                log10_fap=verdict.log10_fap,
                doubts=verdict.doubts,
                probability=verdict.probability if verdict.probability >= 0 else None,
                fixed=self.held.get(name, ()),
            )
            for name, verdict in verdicts.items()
        }
        return replace(
            self.of_velocities or Findings(self.fit, ""),
            fit=self.fit.with_findings(kept),
            stopped="it was interrupted" if interrupted else self.stopped,
            verdicts=verdicts,
            steps=self.steps,
            more=self.more,
            interrupted=interrupted,
        )


def search_on_the_sky(
    fit: Fit, settings: Settings, workers: Workers, announce: Callable[[str], None]
) -> tuple[Findings, list[str]]:
    """Search a fit that has astrometry for further planets. On Ctrl-C it gives those that it has.

    `announce` is told of each step as it is taken. The findings come with the warnings about what
    the search had to assume.
    """
    if not {VELOCITY, ASTROMETRY} & {*fit.data.kinds}:
        raise PlanetPackError(
            "a catalogue's row has too few numbers to search; 'load' velocities or positions too"
        )
    search = _SkySearch(fit, settings, workers, announce)
    try:
        search.run()
    except KeyboardInterrupt:
        if not search.verdicts:
            raise
        return search.findings(interrupted=True), search.warnings
    return search.findings(interrupted=False), search.warnings
