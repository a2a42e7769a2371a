"""Gaia's along-scan positions, in mas. A scan at the position angle psi measures

    w = (dra + pmra t) sin(psi) + (ddec + pmdec t) cos(psi) + parallax f + the orbits

where t is in Julian years since J2017.5, and f is the scan's parallax factor. The orbits and the
perspective acceleration are in kernels.observables.astrometry.
"""

from collections.abc import Mapping

import numpy as np

from planetpack_py.kernels.observables.astrometry import subtract_positions
from planetpack_py.model.data.datasets import ASTROMETRY, Data
from planetpack_py.model.observables.observable import DeclaredParameter, Observable, Scope
from planetpack_py.model.observables.sky_motion import (
    EAST,
    J2000,
    JULIAN_YEAR,
    NORTH,
    PARALLAX_FACTOR,
    PMDEC,
    PMRA,
    SHARED_PARAMETERS,
    YEARS,
    uniform,
)
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.kinds import Kind, Range, Role

REFERENCE_EPOCH = J2000 + 17.5 * JULIAN_YEAR  # J2017.5, that of Gaia's fourth data release
UNIT = "mas"
DRA = Kind("dra", r"\Delta\alpha*", UNIT, Role.LINEAR)
DDEC = Kind("ddec", r"\Delta\delta", UNIT, Role.LINEAR)
# The system's, for the perspective acceleration alone. It is positive if the star recedes.
RADIAL_VELOCITY = Kind("rv", "v_r", "km/s", Role.OTHER, Range(-1e4, 1e4, "from -10000 to 10000"))
_FARTHEST = 1e5  # mas from the reference position


def _five_parameter_solution(data: Data) -> Mapping[Kind, float]:
    """The position, proper motion and parallax of a single star, by weighted least squares."""
    east, north, years, factor = map(data.column, (EAST, NORTH, YEARS, PARALLAX_FACTOR))
    design = np.array([east, north, east * years, north * years, factor]) / data.error
    solution = np.linalg.lstsq(design.T, data.values / data.error)[0]
    return dict(zip((DRA, DDEC, PMRA, PMDEC, kinds.PARALLAX), solution.tolist(), strict=True))


OBSERVABLE = Observable(
    ASTROMETRY,
    "along-scan positions",
    subtract_positions,
    sees_orbits=True,
    columns=(EAST, NORTH, PARALLAX_FACTOR, YEARS),
    parameters=(
        *SHARED_PARAMETERS,
        DeclaredParameter(RADIAL_VELOCITY, Scope.STAR, uniform(-1000, 1000), starts_fixed=True),
        DeclaredParameter(
            DRA,
            Scope.STAR,
            uniform(-_FARTHEST, _FARTHEST),
            basis=lambda dataset, epoch: dataset.columns[EAST],
        ),
        DeclaredParameter(
            DDEC,
            Scope.STAR,
            uniform(-_FARTHEST, _FARTHEST),
            basis=lambda dataset, epoch: dataset.columns[NORTH],
        ),
    ),
    has_offset=False,
    starting_values=_five_parameter_solution,
)
