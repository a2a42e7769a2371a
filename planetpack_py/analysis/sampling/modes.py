"""The search for the posterior's modes, from whose Laplace approximations chains first propose.

Z~ is the log-likelihood ratio, about delta ln L: see analysis.fitting.fit.
"""

import contextlib
import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit, nearest_maximum
from planetpack_py.analysis.fitting.local_maximum import CRUDE, Likelihood
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.keplerian import HIGHEST_ONLY, keplerian_periodogram
from planetpack_py.analysis.periods.periodogram import highest_peaks
from planetpack_py.analysis.periods.trial_signal import data_without_planets, linearised
from planetpack_py.analysis.sampling.absent_planets import modes_without_planets
from planetpack_py.analysis.sampling.laplace import Laplace, LaplaceMode
from planetpack_py.analysis.sampling.ridges import comb_of, ridges_through
from planetpack_py.analysis.sampling.sinusoid_scan import OVERSAMPLING, SinusoidScan
from planetpack_py.analysis.sampling.space import Space, theta_of
from planetpack_py.analysis.starting.activity import activity_fits
from planetpack_py.analysis.starting.best_fit import best_fit
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution import cost
from planetpack_py.execution.workers import Workers
from planetpack_py.model.data.datasets import ASTROMETRY, VELOCITY
from planetpack_py.model.editing import structure
from planetpack_py.model.editing.activity import activity_of, rotation_of
from planetpack_py.model.editing.constraining import with_values_of
from planetpack_py.model.model import Model, Orbit
from planetpack_py.model.packing.layout import Layout
from planetpack_py.model.parameters import kinds

_REFITTED_PEAKS = 4  # the highest peaks of a periodogram, at which the whole model is refitted
_ECCENTRIC_PEAKS = 4  # the peaks that are taken from a Keplerian periodogram
_HIDDEN_PEAKS = 3  # the peaks at which a new planet is tried with the activity searched again
_NEGLIGIBLE_DEFICIT = 14.0  # in Z~: a peak this far below the highest is not worth a component
_VERY_ECCENTRIC = 0.45  # an e from which an orbit's aliases are not among the sinusoids' peaks
_PERIODOGRAM_SECONDS = 1.0  # the time allowed for a Keplerian periodogram
# That for a planet of which the data show part of an orbit, and whose e is high only because it is
# not determined. Other periods compete with it only in sparse data, for which this is enough.
_PART_ORBIT_SECONDS = 0.1
_HIGHEST_FREQUENCY = 100.0  # cycles a day; no mode is looked for above it
_FAINT = 0.2  # of its fitted amplitude: a process that the jitter has replaced
_CLIMB = 40  # the most Levenberg-Marquardt steps from a fit to the posterior's maximum
_BETTER_START = 2.0  # in ln(mass): the gain from which that maximum replaces the fit


def _refitted(space: Space, model: Model, workers: Workers) -> np.ndarray:
    """The theta of a rough local fit, or of the model as it is if no points are spare."""
    layout = Layout(space.data, model)
    if layout.residual_dof > 0:
        model, _ = nearest_maximum(layout, workers, 60, CRUDE)
    return theta_of(space, model)


def _sinusoids(without: Fit, band: Band, current: Orbit | None, workers: Workers) -> list[Orbit]:
    """Circular orbits at the competing peaks of the fit `without` a planet, the highest first.

    The peak of the planet's `current` orbit is left out, and so are peaks far below the highest.
    """
    peaks = SinusoidScan(without, band, workers).peaks()
    least = 0.9 * peaks[0].power - _NEGLIGIBLE_DEFICIT
    return [
        orbit
        for power, orbit in peaks
        if power > least
        if not current or abs(1 / orbit.period - 1 / current.period) * band.span > 0.5
    ]


def _frozen(fit: Fit, workers: Workers) -> Fit:
    """A stand-in for a fit that is quick to search: its planets subtracted, and its noise fixed."""
    if not (fit.model.planets or fit.model.processes) or fit.data.count > fit.data.velocities.count:
        return fit
    data = data_without_planets(fit)
    model = structure.without_planets(data, fit.model, fit.model.planets)
    names = (x.name for process in model.processes for x in process.parameters(data))
    return Fit(data, model.with_fixed({x: model.values[x] for x in names}), workers)


def _eccentric_orbits(without: Fit, band: Band, seconds: float, workers: Workers) -> list[Orbit]:
    """The best orbits of a Keplerian periodogram, over as much of the band as `seconds` allow."""
    cells = band.width * band.span
    if without.layout.residual_dof < 8 or not cells > 1:
        return []
    frozen = _frozen(without, workers)
    each = cost.fit_seconds(frozen.layout, 1, True) + cost.likelihood_seconds(frozen.layout, True)
    affordable = max(seconds / (cost.CELL * each), 2)
    band = band.between(band.low, band.low + band.width * min(1, affordable / cells))
    periodogram = keplerian_periodogram(
        frozen, band, workers, peaks=_ECCENTRIC_PEAKS, effort=HIGHEST_ONLY
    )
    return [peak.orbit for peak in periodogram.peaks]


def competing_periods(
    space: Space, model: Model, planet: str, new: bool, workers: Workers
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Thetas with this planet moved to other peaks of the periodogram, such as its aliases.

    Returns a few at which the whole model is refitted, and more at which it is not. A `new` planet
    has no peak of its own yet.
    """
    prior = space.priors.get(kinds.PERIOD.of(planet))
    data = space.data
    current = model.orbit(planet)
    if not (prior and data.span) or planet in model.interacting:
        return [], []
    if ASTROMETRY in data.kinds:
        from planetpack_py.analysis.sampling.sky_modes import periods_on_the_sky

        return periods_on_the_sky(space, model, planet, new, workers), []
    band = Band(1 / prior.high, min(1 / prior.low, _HIGHEST_FREQUENCY), data.span)
    quiet = workers.quiet()
    others = structure.without_planets(data, replace(model, priors={}), [planet])
    searched = data
    if data.loaded.kinds != (VELOCITY,):
        if VELOCITY not in data.kinds:
            return [], []
        searched, others = structure.for_kinds(data, others, [VELOCITY])
    if Layout(searched, others).residual_dof < 4 or not band.width > 0:
        return [], []
    without = linearised(Fit(searched, others, quiet), quiet)
    orbits = _sinusoids(without, band, None if new else current, quiet)
    e_prior = space.priors.get(kinds.ECCENTRICITY.of(planet))
    best = orbits[:_REFITTED_PEAKS]
    if (
        e_prior
        and e_prior.high > _VERY_ECCENTRIC
        and (new or current.eccentricity > _VERY_ECCENTRIC)
    ):
        emax = min(e_prior.high, max(0.8, min(current.eccentricity, 0.9)))
        is_whole = new or current.period < data.span
        seconds = _PERIODOGRAM_SECONDS if is_whole else _PART_ORBIT_SECONDS
        best += _eccentric_orbits(without, replace(band, emax=emax), seconds, quiet)

    def with_orbit(orbit: Orbit) -> Model:
        return with_values_of(data, model, model.with_values(orbit.values(planet, model.epoch)))

    refitted = list[np.ndarray]()
    unfitted = list[np.ndarray]()
    for orbit in (*best, *orbits):
        with contextlib.suppress(PlanetPackError):  # its constraints may not reach that peak
            if len(refitted) < len(best):
                refitted.append(_refitted(space, with_orbit(orbit), quiet))
            else:
                unfitted.append(theta_of(space, with_orbit(orbit)))
    active = [x for x in rotation_of(model) if x.period in space.priors] if new else []
    if active:
        # A Gaussian process that has taken a planet for the rotation lets go only if it is searched
        # again.
        for peak in highest_peaks(without, band, quiet, OVERSAMPLING, _HIDDEN_PEAKS):
            with contextlib.suppress(PlanetPackError):
                start = replace(with_orbit(peak.orbit), given_starts=()).with_noise_search(active)
                refitted.append(theta_of(space, best_fit(data, start, quiet).model))
    return refitted, unfitted


def other_activity(space: Space, model: Model, workers: Workers) -> list[np.ndarray]:
    """Thetas at other rotation periods, and with a process's sign reversed in its indicators."""
    models = []
    for process in activity_of(model):
        prior = space.priors.get(process.period or "")
        if prior and not prior.is_normal and Layout(space.data, model).residual_dof > 0:
            start = replace(model, given_starts=())
            models += [x.model for x in activity_fits(space.data, start, process, workers.quiet())]
        flipped = [x.name for x in process.amplitudes(space.data)][1:] if process.indicators else []
        if flipped:
            models.append(model.with_values({x: -model.values[x] for x in flipped}))
    return [theta_of(space, with_values_of(space.data, model, x)) for x in models]


def without_correlation(space: Space, model: Model, workers: Workers) -> list[np.ndarray]:
    """A theta at which the jitters have taken the place of the processes, if there are any."""
    amplitudes = [x for x in space.priors if space.parameters[x].kind is kinds.SIGMA]
    jitters = [x for x in space.priors if space.parameters[x].kind is kinds.JITTER]
    if not (amplitudes and jitters):
        return []
    faint = {name: _FAINT * model.values[name] for name in amplitudes}
    theta = theta_of(space, model.with_values(faint))
    likelihood = Likelihood(space.plain, workers)
    likelihood.value(theta)
    for jitter in (space.parameters[name] for name in jitters):
        residuals = likelihood.residuals[space.data.part(jitter.owner)]
        theta[jitter.slots[0]] = residuals.var() - np.mean(space.data[jitter.owner].error ** 2)
    return [theta]


def modes_about(space: Space, thetas: Iterable[np.ndarray], workers: Workers) -> list[LaplaceMode]:
    """Laplace's approximation about each of these thetas that is possible."""
    modes = map(Laplace(space, workers).about, thetas)
    return [mode for mode in modes if mode is not None]


def _teeth(
    space: Space, laplace: Laplace, modes: list[LaplaceMode], planet: str
) -> list[LaplaceMode]:
    """A planet's combs about each of these modes that is a peak of its own, the highest first."""
    slot = space.plain.slots.orbit(planet).mean_motion
    teeth: list[LaplaceMode] = []
    combed: list[float] = []
    for mode in modes:
        motion = float(mode.theta[slot])
        if all(abs(motion - x) * space.data.span > math.pi for x in combed):
            combed.append(motion)
            teeth += comb_of(space, laplace, mode, planet)
    return sorted(teeth, key=lambda x: -x.log_mass)


def _own_modes(space: Space, laplace: Laplace, model: Model) -> list[LaplaceMode]:
    """The mode at the model's values, and any ridges through it. The first labels the planets.

    A fit knows nothing of the priors' densities, so on a ridge it may be far from the mass.
    """
    fitted = laplace.about(theta_of(space, model))
    if fitted is None:
        raise PlanetPackError(
            "the fit has no possible orbit beside it under these priors; 'prior' lists them"
        )
    if not (model.planets and laplace.can_climb):
        return [fitted]
    top = laplace.climbed(fitted, _CLIMB) or fitted
    nodes = ridges_through(space, laplace, top)
    if nodes:
        return sorted(nodes, key=lambda x: -x.log_mass)
    return [top, fitted] if top.log_mass > fitted.log_mass + _BETTER_START else [fitted]


def find_modes(
    space: Space, model: Model, workers: Workers
) -> tuple[list[LaplaceMode], dict[str, list[LaplaceMode]]]:
    """Look for the modes of the posterior, starting from the model's values.

    Returns the modes of the whole model, with the one nearest those values first, and each planet's
    lesser peaks, at which nothing else was refitted.
    """
    laplace = Laplace(space, workers)
    modes = _own_modes(space, laplace, model)
    if space.plain.measures_planes:
        from planetpack_py.analysis.sampling.sky_modes import other_planes

        for other in other_planes(space, model, workers):
            with contextlib.suppress(PlanetPackError):  # the priors may exclude it
                modes += _own_modes(space, laplace, other)
    peaks = {}
    for planet in model.planets:
        refitted, unfitted = competing_periods(space, model, planet, False, workers)
        others = modes_about(space, refitted, workers)
        teeth = _teeth(space, laplace, [modes[0], *others], planet)
        modes += others + teeth[:_REFITTED_PEAKS]
        peaks[planet] = modes_about(space, unfitted, workers) + teeth[_REFITTED_PEAKS:]
    other_noise = other_activity(space, model, workers) + without_correlation(space, model, workers)
    modes += modes_about(space, other_noise, workers)
    highest = max(x.log_mass for x in modes)
    return modes + modes_without_planets(space, laplace, model, highest, workers), peaks
