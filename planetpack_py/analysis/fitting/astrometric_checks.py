"""What to distrust in a fit that has astrometry, and what its Hipparcos-Gaia row says.

A function that returns a list of strings returns its warnings, and an empty list if there are none.
ln L~ is the modified log-likelihood: see analysis.fitting.fit.
"""

import math
from typing import NamedTuple

import numpy as np

from planetpack_py.analysis.fitting.by_kind import OneKind
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.fitting.plane_maxima import INCLINATIONS, plane_maxima, plane_slots
from planetpack_py.analysis.fitting.statistics import chi2_tail
from planetpack_py.execution.workers import ALONE
from planetpack_py.kernels.observables.astrometry import RECESSION
from planetpack_py.model.data.datasets import ACCELERATION, ASTROMETRY, VELOCITY
from planetpack_py.model.data.overlaps import shared_scan_warnings
from planetpack_py.model.observables.acceleration import REAL_SCANS
from planetpack_py.model.observables.astrometry import RADIAL_VELOCITY
from planetpack_py.model.observables.observable import STAR
from planetpack_py.model.observables.sky_motion import (
    EAST,
    JULIAN_YEAR,
    NORTH,
    PMDEC,
    PMRA,
    YEARS,
)
from planetpack_py.model.parameters import kinds

_EXCLUDED = 4.5  # the fall in ln L~ of three sigma
_CLEAR_ORBIT = 10.0  # a0 over its error, above which positions leave no doubt of the plane
_CLEAR_PARALLAX = 5.0  # times its error, below which what is divided by it is not normal
_USUAL_SPEED = 30.0  # km/s: the radial velocity of a typical star of the disc
_SHORTEST_FOR_A_LINE = 10 * JULIAN_YEAR  # days: a period at which a mission as a line errs by 10%
DISAGREEMENT = 1e-3  # the p-value below which two kinds of data are said to disagree
_FEWEST_TO_DISAGREE = 3  # points that each kind must have to spare


class OtherPlane(NamedTuple):
    """The highest maximum at which a planet goes round the other way on the sky."""

    inclination: float  # degrees
    node: float
    deficit: float  # by which its ln L~ is below the fit's


def other_plane(fit: Fit, planet: str) -> OtherPlane | None:
    """The maximum on the other side of 90 degrees in inclination; None if there is none."""
    layout = fit.layout
    slots = plane_slots(layout, planet)
    if slots[0] not in layout.free:
        return None
    side = math.copysign(1, math.cos(fit.theta[slots[0]]))
    starts = [x for x in INCLINATIONS if side * (90 - x) < 0]
    maxima = plane_maxima(layout, fit.theta, planet, ALONE, starts)
    for theta, loglik in zip(maxima.thetas, maxima.logliks.tolist(), strict=True):
        if side * math.cos(theta[slots[0]]) < 0:
            names = [x.of(planet) for x in (kinds.INCLINATION, kinds.NODE)]
            inclination, node = layout.quantities(names, theta[None], {})[0, :, 0].tolist()
            return OtherPlane(inclination, node, fit.loglik - loglik)
    return None


def other_plane_warnings(fit: Fit) -> list[str]:
    """Warn of each planet whose other sense of rotation fits nearly as well, or better."""
    warnings = []
    for planet in fit.model.planets:
        size = fit.estimates[kinds.PHOTOCENTRE.of(planet)]
        if ASTROMETRY in fit.data.kinds and size.value > _CLEAR_ORBIT * size.error:
            continue
        other = other_plane(fit, planet)
        if other and other.deficit < _EXCLUDED:
            inclination, node = (x.of(planet) for x in (kinds.INCLINATION, kinds.NODE))
            warnings.append(
                f"{inclination} has another maximum, {'lower' if other.deficit >= 0 else 'higher'} "
                f"by {abs(other.deficit):.2f} in ln L~; 'sample' weighs both, or for that one use: "
                f"set {inclination}={other.inclination:.1f} {node}={other.node:.1f}; fit"
            )
    return warnings


def ambiguous_node_warnings(fit: Fit) -> list[str]:
    """Say which planets' orbits could as well be reflected in the plane of the sky."""
    planets = [x for x in fit.model.planets if fit.layout.has_ambiguous_node(x)]
    if not planets:
        return []
    return [
        f"without velocities the node of {', '.join(planets)} is ambiguous: adding 180 degrees to "
        "node, omega and lambda fits equally well, and changes tc"
    ]


def disagreement(fit: Fit) -> float:
    """The p-value of the velocities and the positions having the same orbits; 1 if untestable.

    It is a likelihood-ratio test of the joint fit against a linearised fit of each kind by itself.
    """
    if not (fit.model.planets and {VELOCITY, ASTROMETRY} <= {*fit.data.kinds}):
        return 1.0
    parts = [OneKind(fit, kind) for kind in (VELOCITY, ASTROMETRY)]
    if min(part.spare_points for part in parts) < _FEWEST_TO_DISAGREE:
        return 1.0
    both = parts[0].points | parts[1].points
    joint = LinearBase(fit.data, fit.noise, fit.jacobian * both, fit.residuals * both)
    freedom = sum(len(part.base.basis) for part in parts) - len(joint.basis)
    power = 0.0
    for part in parts:
        together = float(joint.residuals**2 @ part.points)
        if part.noise_is_fitted:
            power += part.spare_points / 2 * math.log(together / max(part.chi_squared, 1e-300))
        else:
            power += (together - part.chi_squared) / 2
    return float(chi2_tail(power, freedom)) if freedom > 0 else 1.0


def disagreement_warnings(fit: Fit) -> list[str]:
    """Warn if the velocities and the positions ask for different orbits."""
    p_value = disagreement(fit)
    if p_value > DISAGREEMENT:
        return []
    dark = [x for x in map(kinds.FLUX_RATIO.of, fit.model.planets) if x in fit.model.fixed]
    remedy = "look for another companion with 'periodogram kepler'"
    if dark:
        mass = "" if fit.model.star_mass else "give the star's mass, and "
        remedy = f"if the companion is luminous, {mass}use: free {' '.join(dark)}; fit"
    return [
        f"the velocities and the positions disagree on the orbit (p = {max(p_value, 1e-300):.1g}), "
        f"so its mass and inclination are wrong; {remedy}"
    ]


def _parallax_warnings(fit: Fit) -> list[str]:
    """Warn of a parallax too weak to turn angles into lengths."""
    name = kinds.PARALLAX.of(STAR)
    parallax = fit.estimate([name])[name]
    if not fit.model.planets or parallax.value > _CLEAR_PARALLAX * parallax.error:
        return []
    return [
        f"{name} is not {_CLEAR_PARALLAX:g} errors above zero, so the masses that follow from the "
        "positions are rough; 'sample' is safer"
    ]


def _dark_companion_warnings(fit: Fit) -> list[str]:
    """Warn of a companion that is as heavy as a star, if nothing tests that it is dark."""
    if VELOCITY in fit.data.kinds and ASTROMETRY in fit.data.kinds or not fit.model.star_mass:
        return []
    planets = [
        planet
        for planet in fit.model.planets
        if fit.model.fixed.get(kinds.FLUX_RATIO.of(planet)) == 0
        if fit.estimates[kinds.MASS.of(planet)].value > kinds.LIGHTEST_STAR
    ]
    return [
        f"{planet} is as heavy as a star, and is taken to be dark; if it shines it is heavier, so "
        f"give its light over the star's, as in: fix {kinds.FLUX_RATIO.of(planet)}=0.01"
        for planet in planets
    ]


def _perspective_warnings(fit: Fit) -> list[str]:
    """Warn if a usual radial velocity would bend the star's path by more than an error."""
    name = RADIAL_VELOCITY.of(STAR)
    if fit.model.fixed.get(name) != 0:
        return []
    values = fit.model.values
    data = fit.data.of_kinds(ASTROMETRY)
    rate = values[PMRA.of(STAR)] * data.column(EAST) + values[PMDEC.of(STAR)] * data.column(NORTH)
    recession = _USUAL_SPEED * RECESSION * values[kinds.PARALLAX.of(STAR)]
    shift = recession * rate * data.column(YEARS) ** 2
    if shift**2 @ data.error**-2.0 < 1:
        return []
    return [
        f"the star is near and fast, so a radial velocity of {_USUAL_SPEED:g} km/s would move it "
        f"by {np.abs(shift).max():.2g} mas, which can pass for a long orbit; give it in km/s, "
        f"as in: fix {name}=-{_USUAL_SPEED:g}"
    ]


def _line_warnings(fit: Fit) -> list[str]:
    """Warn of orbits that move the row, and are too short for a mission to be taken as a line."""
    for row in fit.data.of_kinds(ACCELERATION):
        if row.columns[REAL_SCANS].all():
            continue
        short = []
        for planet in fit.model.planets:
            period = fit.model.orbit(planet).period
            size = fit.estimates[kinds.PHOTOCENTRE.of(planet)].value
            # Over a mission's years, an orbit shifts a proper motion by about a0 a year at most.
            if period < _SHORTEST_FOR_A_LINE and size > row.error[-3:-1].min():
                short.append(kinds.PERIOD.of(planet))
        if short:
            return [
                f"{', '.join(short)} is under 10 years, where taking a mission for a line errs by "
                f"10%, and by 26% at 5 years; load {row.name} with scans=FILE,FILE"
            ]
    return []


def model_warnings(fit: Fit) -> list[str]:
    """The warnings about the model and its data, which hold for a posterior as for a fit."""
    return [
        *(disagreement_warnings(fit) if fit.converged else ()),
        *shared_scan_warnings(fit.data),
        *_line_warnings(fit),
        *_perspective_warnings(fit),
        *_dark_companion_warnings(fit),
        *ambiguous_node_warnings(fit),
    ]


def astrometric_warnings(fit: Fit) -> list[str]:
    """All the warnings that astrometry adds to those of a fit."""
    other_planes = other_plane_warnings(fit) if fit.converged else []
    return [*other_planes, *_parallax_warnings(fit), *model_warnings(fit)]


class RowFit(NamedTuple):
    """How well a Hipparcos-Gaia row is fitted. The fields' names are JSON keys."""

    chi2: float  # with the model's orbits
    chi2_alone: float  # of a star that moves in a straight line, with four degrees of freedom


def row_fit(fit: Fit) -> RowFit:
    """The chi^2 of the row that a fit has, with its orbits and without any."""
    row = fit.data.of_kinds(ACCELERATION).datasets[0]
    whitened = fit.residuals[fit.data.part(row.name)] / row.error
    design = np.array([row.columns[EAST], row.columns[NORTH]])[:, :-1] / row.error[:-1]
    alone = np.linalg.lstsq(design.T, (row.values / row.error)[:-1])[1]
    return RowFit(float(whitened @ whitened), float(alone[0]))
