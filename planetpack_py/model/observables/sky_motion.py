"""The parameters that all astrometry shares: the star's motion, and the planes of the orbits.

Right ascension includes the factor cos(declination) throughout.
"""

from collections.abc import Callable

from planetpack_py.model.data.datasets import Data
from planetpack_py.model.observables.observable import DeclaredParameter, Scope
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.distributions import Distribution
from planetpack_py.model.parameters.kinds import Kind, Role

JULIAN_YEAR = 365.25  # days
J2000 = 2451545.0  # as a Julian date
# The columns of a dataset of astrometry. The first two are sin(psi) and cos(psi) for a scan at the
# position angle psi. Unlike the angle itself, they can be averaged.
EAST, NORTH, PARALLAX_FACTOR = "scan_east", "scan_north", "parallax_factor"
# The column of the factors on the proper motion: the Julian years since the reference epoch for a
# position, and 1 for a measurement of the proper motion itself.
YEARS = "years"

PMRA = Kind("pmra", r"\mu_{\alpha*}", "mas/yr", Role.LINEAR)
PMDEC = Kind("pmdec", r"\mu_\delta", "mas/yr", Role.LINEAR)
_FASTEST = 20_000.0  # mas a year: twice the proper motion of Barnard's star
# Noise can make a distant star's parallax negative, and Proxima's is 768 mas.
_PARALLAXES = (-10.0, 1000.0)


def uniform(low: float, high: float) -> Callable[[Data], Distribution]:
    """A default prior that does not depend on the data."""
    return lambda data: Distribution("uniform", (low, high))


# In the order of kernels.observables.astrometry.
SHARED_PARAMETERS = (
    DeclaredParameter(kinds.PARALLAX, Scope.STAR, uniform(*_PARALLAXES)),
    DeclaredParameter(kinds.INCLINATION, Scope.PLANET),
    DeclaredParameter(kinds.NODE, Scope.PLANET),
    DeclaredParameter(kinds.FLUX_RATIO, Scope.PLANET, uniform(0.0, 1.0), starts_fixed=True),
    DeclaredParameter(
        PMRA,
        Scope.STAR,
        uniform(-_FASTEST, _FASTEST),
        basis=lambda dataset, epoch: dataset.columns[EAST] * dataset.columns[YEARS],
    ),
    DeclaredParameter(
        PMDEC,
        Scope.STAR,
        uniform(-_FASTEST, _FASTEST),
        basis=lambda dataset, epoch: dataset.columns[NORTH] * dataset.columns[YEARS],
    ),
)
