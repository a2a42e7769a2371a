"""The minimum mass of orbits that are not in a model, by the formula that a model's have."""

import numpy as np

from planetpack_py.kernels.orbits import quantities
from planetpack_py.kernels.orbits.charts import CARTESIAN, ORBIT_SLOTS, Orbits
from planetpack_py.model.constraints.evaluation import evaluate
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.parameter import Parameter


def minimum_mass(
    amplitude: np.ndarray, frequency: np.ndarray, e: np.ndarray, star: float
) -> np.ndarray:
    """m sin i in Jupiter masses."""
    thetas = np.stack(np.broadcast_arrays(2 * np.pi * frequency, amplitude, 0.0, e, 0.0, star), 1)
    alone = Orbits(0, np.array([CARTESIAN]), np.empty(0, np.int64), True)
    parameter = Parameter("", kinds.M_SIN_I, (quantities.M_SIN_I, 0, 0, 0, ORBIT_SLOTS), ())
    return evaluate([parameter], [0.0], thetas, alone, False)[:, 0, 0]
