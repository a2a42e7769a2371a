"""Priors on e and omega, for a planet whose coordinates are e cos(omega) and e sin(omega).

Those are its coordinates if either is fixed or has a prior. The prior's density in their plane is
then the product of their own priors and of p(e) / e and p(omega), for whichever of these two the
user has stated. The product is normalised over the orbits that are possible.
"""

import math
from collections.abc import Mapping

import numpy as np

from planetpack_py.errors import PlanetPackError
from planetpack_py.kernels.orbits.charts import HIGHEST_ECCENTRICITY
from planetpack_py.kernels.sampling.coordinates import NODES, ShapePriors
from planetpack_py.model.model import Model
from planetpack_py.model.packing.charts import has_cartesian_shape
from planetpack_py.model.packing.layout import Layout
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.distributions import Prior

_QUADRATURE_NODES = 1000  # along each free component, for the normalisation
_LEAST_E = 1e-7  # p(e) / e may have no finite value at zero
_TINY = 1e-300


def _log_factor(
    e_prior: Prior | None, omega_prior: Prior | None, e: np.ndarray, omega: np.ndarray
) -> np.ndarray:
    """ln of p(e) / e times p(omega), without a prior that is None; omega is in degrees."""
    density = np.ones(np.broadcast(e, omega).shape)
    if e_prior:
        e = np.maximum(e, _LEAST_E)
        density = density * e_prior.density(e) / e
    if omega_prior:
        density = density * omega_prior.density(np.clip(omega, omega_prior.low, omega_prior.high))
    return np.log(np.maximum(density, _TINY))


def _log_normalisation(layout: Layout, priors: Mapping[str, Prior], planet: str) -> float:
    """ln of the mean factor over the components' own priors, by the midpoint rule."""
    shares = (np.arange(_QUADRATURE_NODES) + 0.5) / _QUADRATURE_NODES
    e_cos, e_sin = (
        priors[name].quantiles(shares, 1 - shares) if name in priors else layout.value(name)
        for name in (kinds.E_COS.of(planet), kinds.E_SIN.of(planet))
    )
    e_cos, e_sin = np.meshgrid(e_cos, e_sin)
    e = np.hypot(e_cos, e_sin)
    omega = np.degrees(np.arctan2(e_sin, e_cos))
    possible = e <= HIGHEST_ECCENTRICITY
    e_prior = priors.get(kinds.ECCENTRICITY.of(planet))
    omega_prior = priors.get(kinds.OMEGA.of(planet))
    if omega_prior:
        omega = omega_prior.low + (omega - omega_prior.low) % 360
        possible &= omega <= omega_prior.high
    mean = float((np.exp(_log_factor(e_prior, omega_prior, e, omega)) * possible).mean())
    if not mean > 1e3 * _TINY:
        raise PlanetPackError(
            f"no orbit of {planet} meets all that is fixed or stated of its e, omega, ecosw and "
            "esinw; 'prior' lists the priors: widen one"
        )
    return math.log(mean)


def shape_priors(model: Model, layout: Layout, priors: Mapping[str, Prior]) -> ShapePriors:
    """The factors on the priors of a model's planets, with the slots of its `plain_layout`."""
    planets = [x for x in model.planets if has_cartesian_shape(model, x)]
    slots = np.zeros((len(planets), 2), np.int64)
    ranges = np.zeros((len(planets), 2, 2))
    tables = np.zeros((len(planets), 2, NODES))
    across = np.linspace(0, 1, NODES)
    for k, planet in enumerate(planets):
        orbit = layout.slots.orbit(planet)
        slots[k] = orbit.span[-2:]
        e_prior = priors.get(kinds.ECCENTRICITY.of(planet))
        omega_prior = priors.get(kinds.OMEGA.of(planet))
        e_ends = (e_prior.low, e_prior.high) if e_prior else (0.0, 1.0)
        omega_ends = (omega_prior.low, omega_prior.high) if omega_prior else (0.0, 360.0)
        ranges[k] = np.sqrt(e_ends), np.radians(omega_ends)
        e = np.clip(np.interp(across, (0, 1), ranges[k, 0]) ** 2, *e_ends)
        omega = np.linspace(*omega_ends, NODES)
        tables[k, 0] = _log_factor(e_prior, None, e, across)
        tables[k, 0] -= _log_normalisation(layout, priors, planet)
        tables[k, 1] = _log_factor(None, omega_prior, across, omega)
    return ShapePriors(slots, ranges, tables)
