"""The odds of a trend and of a planet, with the noise refitted to each."""

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from planetpack_py.analysis.fitting.covariance import Noise
from planetpack_py.analysis.fitting.fit import Fit, local_fit
from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.odds.bayes_settings import BayesSettings
from planetpack_py.analysis.odds.orbit_integral import Draws, Integral, Reweighting
from planetpack_py.analysis.odds.slope_prior import SlopePrior
from planetpack_py.analysis.odds.summaries import modes_of
from planetpack_py.analysis.periods.orbit_sums import NodeSums
from planetpack_py.analysis.periods.periodogram import highest_peaks
from planetpack_py.analysis.periods.trial_signal import linearised
from planetpack_py.analysis.starting.best_fit import best_fit
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.periods.amplitude_integral import Marginal
from planetpack_py.model.editing import structure
from planetpack_py.model.model import Model, Orbit
from planetpack_py.model.parameters import kinds

_RIVAL_MODES = 3  # beside each of which the noise is refitted


@dataclass(frozen=True)
class Solved:
    """A model with a planet. Its odds are against the base model under the base fit's noise."""

    integral: Integral
    draws: Draws
    log_odds: float


class Odds:
    """Each model's evidence, under the noise that suits that model best.

    Noise that was fitted without a signal has absorbed some of it, and held there would hide it.
    """

    def __init__(self, fit: Fit, settings: BayesSettings, workers: Workers) -> None:
        self.settings, self._workers = settings, workers
        self._fit, self.random = linearised(fit, workers), np.random.default_rng(settings.seed)
        automatic = len(fit.data.names) > 1 or fit.noise.correlated or bool(fit.model.planets)
        self.fitted = settings.weights == "fitted" or (settings.weights == "auto" and automatic)
        if fit.data.has_indicators and not self.fitted:
            raise PlanetPackError(
                "weights=quoted would ignore the process that ties the indicators to the "
                "velocities; drop it, or use 'gp off'"
            )
        noise = fit.noise if self.fitted else Noise.white(fit.data.error**2)
        self.base = LinearBase.of(fit, noise.scaled(settings.scale or 1.0))
        self.refits = self.fitted and not settings.scale and fit.layout.free.size > fit.dof

    def _under(self, noise: Noise) -> tuple[LinearBase, float]:
        """The base model under another noise, and its ln odds against itself under its own."""
        if noise is self.base.noise:
            return self.base, 0.0
        other = replace(self.base, noise=noise)
        return other, other.log_evidence() - self.base.log_evidence()

    def slope(self, base: LinearBase) -> SlopePrior:
        return SlopePrior(base, self.settings.slope or 0.0, bool(self.settings.scale))

    def _model(self, trend: bool) -> Model:
        return (
            structure.with_trend(self._fit.data, self._fit.model, 1) if trend else self._fit.model
        )

    def trend(self) -> tuple[float, Noise]:
        noises = [self.base.noise]
        if self.refits:
            noises.append(local_fit(self._fit.data, self._model(True), self._workers).noise)
        odds = [self.slope(base).log_odds + shift for base, shift in map(self._under, noises)]
        return max(odds), noises[int(np.argmax(odds))]

    def _integrated(self, base: LinearBase, reweigh: Reweighting | None, shift: float) -> Solved:
        settings, sums = self.settings, NodeSums(base)
        assert settings.kmin and settings.kmax
        freedom = 0.0 if settings.scale else float(base.data.count - len(base.basis))
        marginal = Marginal(sums.misfit, freedom, settings.kmin, settings.kmax)
        integral = Integral(
            sums, marginal, settings.band, settings.emin, settings.analytic, self._workers, reweigh
        )
        draws = integral.converge(settings.tolerance, self.random)
        return Solved(integral, draws, draws.log_odds + shift)

    def _held_at(self, noise: Noise, trend: bool) -> Solved:
        base, shift = self._under(noise)
        if not trend:
            return self._integrated(base, None, shift)
        prior = self.slope(base)
        first = self._integrated(*prior.beside_a_planet(prior.is_narrow), shift)
        if first.draws.error <= self.settings.tolerance:
            return first
        second = self._integrated(*prior.beside_a_planet(not prior.is_narrow), shift)
        return min(first, second, key=lambda solved: solved.draws.error)

    def _beside(self, orbit: Orbit, trend: bool) -> Fit | None:
        """The fit with this orbit in the model, of which only K and the phase move."""
        data, model = self._fit.data, self._model(trend)
        name = structure.next_planet(model)
        model = structure.with_planet(data, model, orbit)
        held = (
            [kinds.PERIOD, kinds.ECCENTRICITY, kinds.OMEGA]
            if orbit.eccentricity
            else [kinds.PERIOD, kinds.ECCENTRICITY]
        )
        model = model.with_fixed({x.of(name): model.values[x.of(name)] for x in held})
        with contextlib.suppress(PlanetPackError):
            return best_fit(data, model, self._workers.quiet())
        return None

    def planet(self, noise: Noise, trend: bool) -> Solved:
        solved = self._held_at(noise, trend)
        if not self.refits:
            return solved
        modes = modes_of(solved.draws, 0.0, self.base.centre, self.base.data.span, _RIVAL_MODES)
        orbits = [mode.peak.orbit for mode in modes]
        if noise.correlated:
            # A process can take up so much of a planet that its peak is not among the modes.
            seen = self._fit.data.velocities
            plain = local_fit(
                seen, structure.with_processes(seen, self._model(trend), ()), self._workers
            )
            orbits += [
                x.orbit
                for x in highest_peaks(
                    plain, self.settings.band, self._workers.quiet(), 5, _RIVAL_MODES
                )
            ]
        fits = filter(None, (self._beside(orbit, trend) for orbit in orbits))
        best = max(fits, key=lambda fit: fit.loglik, default=None)
        if not best:
            return solved
        gain = LinearBase.of(best).log_evidence() - LinearBase.of(best, noise).log_evidence()
        if gain < self.settings.tolerance:
            return solved
        return max(solved, self._held_at(best.noise, trend), key=lambda x: x.log_odds)
