"""Leaving a narrow maximum of the likelihood for a broad one that holds more of the posterior.

A very eccentric orbit can put its periastron passage on one discrepant point. That raises the
likelihood, but in so small a volume of the parameters that the posterior has almost no mass there.
"""

import math
from dataclasses import replace

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit, local_fit
from planetpack_py.analysis.fitting.prediction import anomalies
from planetpack_py.analysis.starting.first_guess import guess_orbit
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.rounding import TINY
from planetpack_py.model.data.datasets import ASTROMETRY, VELOCITY
from planetpack_py.model.editing import structure
from planetpack_py.model.editing.constraining import with_values_of
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.distributions import ECCENTRICITIES
from planetpack_py.model.parameters.kinds import Role
from planetpack_py.model.priors.stated import truncated

# These two only spare the search where it cannot help. The masses decide.
_SHARP_ECCENTRICITY = 0.6  # below it, the periastron passage takes over a seventh of the period
_WELL_SAMPLED_PASSAGE = 2 * len(kinds.ELEMENTS)  # points
# The standard deviations of a planet's prior in ln P, ln K, e, omega and lambda, the angles being
# in degrees. They bound the volume in those directions in which the data do not.
_PRIOR_WIDTHS = np.array([0.5, 1.0, 0.25, 360 / math.sqrt(12), 360 / math.sqrt(12)])
_LEAST_ECCENTRICITY = 0.03  # where a prior's density is taken, as it may be infinite at zero
_SAME_MAXIMUM = 0.01  # in e


def log_posterior_mass(fit: Fit) -> float:
    """ln of the posterior's mass about a maximum, but for a constant that the model's maxima share.

    It is Laplace's approximation over the curve's parameters, with the noise as fitted: ln L~, plus
    ln of the prior density of each e, plus ln of Ockham's factor, sqrt(det W / det(F + W)). Here F
    is the Fisher matrix, and W the precision of the orbits' prior, which is even in ln P and ln K.
    """
    layout = fit.layout
    model = fit.model
    names = [kind.of(planet) for planet in model.planets for kind in kinds.ELEMENTS]
    table = np.nan_to_num(layout.quantities(names, fit.theta[None], {}, slopes=True)[0])
    widths = np.tile(_PRIOR_WIDTHS, len(model.planets))
    is_scale = [layout.parameters[x].kind in (kinds.PERIOD, kinds.AMPLITUDE) for x in names]
    widths[is_scale] *= table[is_scale, -1] + TINY
    prior_root = table[:, :-1] @ fit.embedding[:, : fit.dof] / widths[:, None]
    posterior_root = np.vstack((fit.noise.whiten(fit.jacobian).T, prior_root))
    of_orbits = np.isin(layout.free[: fit.dof], layout.slots.orbits)
    log_mass = fit.loglik + _log_volume(posterior_root) - _log_volume(prior_root[:, of_orbits])

    for name in map(kinds.ECCENTRICITY.of, model.planets):
        prior = layout.priors.get(name) or truncated(ECCENTRICITIES, kinds.ECCENTRICITY)
        if not prior.is_normal:  # which ln L~ has already
            e = np.clip(max(model.values[name], _LEAST_ECCENTRICITY), prior.low, prior.high)
            log_mass += math.log(float(prior.density(np.array(e))) + TINY)
    return log_mass


def _log_volume(root: np.ndarray) -> float:
    """-ln det(R^T R) / 2: ln of the volume of a normal distribution whose precision is R^T R."""
    diagonal = np.diagonal(np.linalg.qr(root, mode="r"))
    return -float(np.log(np.abs(diagonal) + TINY).sum())


def _points_in_passage(fit: Fit, planet: str) -> int:
    """The number of velocities and positions within 90 degrees of true anomaly of periastron."""
    cosine, _ = anomalies(fit.model.orbit(planet), fit.data.of_kinds(VELOCITY, ASTROMETRY).time)
    return int(np.count_nonzero(cosine > 0))


def _may_be_narrow(fit: Fit, planet: str) -> bool:
    """Whether a planet's orbit is free to be rounder, and has a sharp passage with few points."""
    model = fit.model
    return (
        model.orbit(planet).eccentricity > _SHARP_ECCENTRICITY
        and not model.fixes(planet, Role.SHAPE)
        and _points_in_passage(fit, planet) < _WELL_SAMPLED_PASSAGE
    )


def _from_circular_orbit(fit: Fit, planet: str, workers: Workers) -> Fit:
    """The maximum that is reached from the best circular orbit at the planet's period."""
    data = fit.data.loaded
    model = fit.model
    others = Fit(data, structure.without_planets(data, model, [planet]), workers)
    orbit = guess_orbit(others, {"P": model.orbit(planet).period, "e": 0.0}, workers)
    start = with_values_of(data, model, replace(model, values=orbit.values(planet, model.epoch)))
    return local_fit(data, start, workers)


def with_most_mass(fit: Fit, workers: Workers) -> Fit:
    """Return the fit, or a maximum with rounder orbits that holds more of the posterior's mass.

    Each maximum that is passed over is named in the result's `notes`.
    """
    if fit.model.interacting or not {VELOCITY, ASTROMETRY} & {*fit.data.kinds}:
        return fit
    for planet in fit.model.planets:
        if not _may_be_narrow(fit, planet):
            continue
        rounder = _from_circular_orbit(fit, planet, workers)
        e = fit.model.orbit(planet).eccentricity
        if rounder.model.orbit(planet).eccentricity > e - _SAME_MAXIMUM:
            continue
        log_ratio = log_posterior_mass(rounder) - log_posterior_mass(fit)
        if log_ratio <= 0:
            continue
        note = _narrow_maximum_note(fit, planet, fit.loglik - rounder.loglik)
        rounder.notes = (*fit.notes, note)
        fit = rounder
    return fit


def _narrow_maximum_note(narrow: Fit, planet: str, gain: float) -> str:
    name = kinds.ECCENTRICITY.of(planet)
    return (
        f"another maximum, at {name} = {narrow.model.values[name]:.3f}, is "
        f"{'higher' if gain > 0 else 'lower'} by {abs(gain):.2g} in ln L~, and so narrow that it "
        "holds less of the posterior than this one; 'sample' weighs every eccentricity"
    )
