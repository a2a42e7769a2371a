"""The minimum mass of orbits that are not in a model, by the formula that a model's have."""

import numpy as np

from planetpack_py.kernels.orbits import quantities
from planetpack_py.kernels.orbits.charts import CARTESIAN, ORBIT_SLOTS, Orbits
from planetpack_py.model.constraints.evaluation import evaluate
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.parameter import Parameter, Recipe


def minimum_mass(
    amplitude: np.ndarray, frequency: np.ndarray, e: np.ndarray, star: float
) -> np.ndarray:
    """(orbits,) the mass at sin(i) = 1 in Jupiter masses, from the exact mass function.

    For a planet much lighter than its star it is m sin(i), of Baluev 2013, eq. 5.

    The semi-amplitudes are in m/s, the frequencies in cycles a day, and the star's mass in solar
    masses. The arrays are (orbits,).
    """
    # Each theta is one orbit with omega and lambda at zero, and then the star's mass.
    thetas = np.stack(np.broadcast_arrays(2 * np.pi * frequency, amplitude, 0.0, e, 0.0, star), 1)
    one_planet = Orbits(
        first=0, charts=np.array([CARTESIAN]), interacting=np.empty(0, np.int64), coplanar=True
    )
    recipe = Recipe(quantities.LEAST_MASS, first=0, second=0, start=0, stop=ORBIT_SLOTS)
    parameter = Parameter("", kinds.LEAST_MASS, recipe, slots=())
    return evaluate([parameter], [0.0], thetas, one_planet, slopes=False)[:, 0, 0]
