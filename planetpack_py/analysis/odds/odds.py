"""The odds of a trend and of a planet, with the noise refitted to each.

"Odds" here are Bayes factors: ratios of evidences, with no prior odds of the models in them.
"""

from dataclasses import dataclass, replace

import numpy as np

from planetpack_py.analysis.fitting.covariance import Noise
from planetpack_py.analysis.fitting.fit import Fit, local_fit
from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.odds.bayes_settings import BayesSettings
from planetpack_py.analysis.odds.orbit_integral import OrbitDraws, OrbitIntegral, Reweighting
from planetpack_py.analysis.odds.slope_prior import SlopePrior
from planetpack_py.analysis.odds.summaries import orbit_modes
from planetpack_py.analysis.periods.orbit_sums import OrbitSums
from planetpack_py.analysis.periods.periodogram import highest_peaks
from planetpack_py.analysis.periods.trial_signal import linearised
from planetpack_py.analysis.starting.best_fit import best_fit
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.periods.amplitude_integral import AmplitudeProblem
from planetpack_py.model.editing import structure
from planetpack_py.model.model import Model, Orbit
from planetpack_py.model.parameters import kinds

_CANDIDATE_ORBITS = 3  # the noise is refitted jointly with this many of the largest modes or peaks


@dataclass(frozen=True)
class PlanetOdds:
    """The result of integrating a model with one more planet."""

    integral: OrbitIntegral
    draws: OrbitDraws
    # ln of the Bayes factor over the base model under the base fit's noise, with the period's prior
    # normalised over the band searched
    log_odds: float


class Odds:
    """The Bayes factor of each model over the base model, under the noise that suits it best.

    The period's prior is uniform in ln P and normalised over `settings.band`, the band searched.
    Noise that was fitted without a signal has absorbed some of it, and if fixed would hide it.
    """

    def __init__(self, fit: Fit, settings: BayesSettings, workers: Workers) -> None:
        self.settings = settings
        self.random = np.random.default_rng(settings.seed)
        self._workers = workers
        self._fit = linearised(fit, workers)
        if settings.weights == "auto":
            self.uses_fitted_noise = (
                len(fit.data.names) > 1 or fit.noise.correlated or bool(fit.model.planets)
            )
        else:
            self.uses_fitted_noise = settings.weights == "fitted"
        if fit.data.has_indicators and not self.uses_fitted_noise:
            raise PlanetPackError(
                "weights=quoted would ignore the process that ties the indicators to the "
                "velocities; drop it, or use 'gp off'"
            )
        noise = fit.noise if self.uses_fitted_noise else Noise.white(fit.data.error**2)
        self.base = LinearBase.of(fit, noise.scaled(settings.scale or 1.0))
        has_free_noise = fit.layout.free.size > fit.dof
        self.refits_noise = self.uses_fitted_noise and not settings.scale and has_free_noise

    def slope_prior(self, base: LinearBase) -> SlopePrior:
        """Return the prior of a trend that is added to `base`."""
        return SlopePrior(base, self.settings.slope or 0.0, known_scale=bool(self.settings.scale))

    def trend(self) -> tuple[float, Noise]:
        """Return ln of the odds of a trend alone, and the noise that gives them.

        That is the better of the base fit's noise and the noise refitted with the trend.
        """
        noises = [self.base.noise]
        if self.refits_noise:
            noises.append(local_fit(self._fit.data, self._model(trend=True), self._workers).noise)
        log_odds = [
            self.slope_prior(base).log_odds + log_noise_odds
            for base, log_noise_odds in map(self._base_with_noise, noises)
        ]
        return max(log_odds), noises[int(np.argmax(log_odds))]

    def planet(self, noise: Noise, trend: bool) -> PlanetOdds:
        """Return the odds of a planet, with or without a trend, starting from this noise.

        The noise is then refitted jointly with the likeliest orbits. If that raises the evidence by
        more than the tolerance, the integral is repeated, and the better odds are returned.
        """
        first = self._planet_at_fixed_noise(noise, trend)
        if not self.refits_noise:
            return first
        orbits = self._candidate_orbits(first.draws, noise, trend)
        fits = filter(None, (self._fit_with_orbit(orbit, trend) for orbit in orbits))
        best = max(fits, key=lambda fit: fit.loglik, default=None)
        if not best:
            return first
        gain = LinearBase.of(best).log_evidence() - LinearBase.of(best, noise).log_evidence()
        if gain < self.settings.tolerance:
            return first
        second = self._planet_at_fixed_noise(best.noise, trend)
        return max(first, second, key=lambda result: result.log_odds)

    def _model(self, trend: bool) -> Model:
        if trend:
            return structure.with_trend(self._fit.data, self._fit.model, 1)
        return self._fit.model

    def _base_with_noise(self, noise: Noise) -> tuple[LinearBase, float]:
        """Return the base model under this noise, and ln of its odds against its own noise."""
        if noise is self.base.noise:
            return self.base, 0.0
        base = replace(self.base, noise=noise)
        return base, base.log_evidence() - self.base.log_evidence()

    def _integrate(
        self, base: LinearBase, reweighting: Reweighting | None, log_noise_odds: float
    ) -> PlanetOdds:
        """Integrate over the orbits of a planet that is added to `base`."""
        settings = self.settings
        assert settings.kmin and settings.kmax
        sums = OrbitSums(base)
        freedom = 0.0 if settings.scale else float(base.data.count - len(base.basis))
        integral = OrbitIntegral(
            sums=sums,
            marginal=AmplitudeProblem(sums.misfit, freedom, settings.kmin, settings.kmax),
            band=settings.band,
            emin=settings.emin,
            analytic=settings.analytic,
            workers=self._workers,
            reweighting=reweighting,
        )
        draws = integral.converge(settings.tolerance, self.random)
        return PlanetOdds(integral, draws, draws.log_odds + log_noise_odds)

    def _planet_at_fixed_noise(self, noise: Noise, trend: bool) -> PlanetOdds:
        """Return a planet's odds under this noise.

        With a trend there are two ways to draw the orbits, and the second is tried only if the
        first does not converge.
        """
        base, log_noise_odds = self._base_with_noise(noise)
        if not trend:
            return self._integrate(base, None, log_noise_odds)
        prior = self.slope_prior(base)
        first = self._integrate(*prior.proposal(fix_slope=prior.is_narrow), log_noise_odds)
        if first.draws.error <= self.settings.tolerance:
            return first
        second = self._integrate(*prior.proposal(fix_slope=not prior.is_narrow), log_noise_odds)
        return min(first, second, key=lambda result: result.draws.error)

    def _candidate_orbits(self, draws: OrbitDraws, noise: Noise, trend: bool) -> list[Orbit]:
        """Return the orbits with which the noise is worth refitting jointly."""
        modes = orbit_modes(draws, 0.0, self.base.centre, self.base.data.span, _CANDIDATE_ORBITS)
        peaks = [mode.peak for mode in modes]
        if noise.correlated:
            # A Gaussian process can take up so much of a planet that its peak is not among the
            # modes.
            velocities = self._fit.data.velocities
            white_model = structure.with_processes(velocities, self._model(trend), ())
            white_fit = local_fit(velocities, white_model, self._workers)
            peaks += highest_peaks(
                white_fit, self.settings.band, self._workers.quiet(), 5, _CANDIDATE_ORBITS
            )
        return [peak.orbit for peak in peaks]

    def _fit_with_orbit(self, orbit: Orbit, trend: bool) -> Fit | None:
        """Fit the model with this orbit added, with its period, e and omega fixed.

        The orbit's K and phase are fitted, and the base model and the noise are refitted too.
        Returns None if the fit fails.
        """
        data = self._fit.data
        model = self._model(trend)
        planet = structure.next_planet(model)
        model = structure.with_planet(data, model, orbit)
        fixed = [kinds.PERIOD.of(planet), kinds.ECCENTRICITY.of(planet)]
        if orbit.eccentricity:
            fixed.append(kinds.OMEGA.of(planet))
        model = model.with_fixed({name: model.values[name] for name in fixed})
        try:
            return best_fit(data, model, self._workers.quiet())
        except PlanetPackError:
            return None
