"""The values and gradients of named parameters at given parameter vectors."""

import numpy as np

from planetpack_py.kernels.orbits import quantities as q
from planetpack_py.kernels.orbits.charts import Orbits
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.parameter import Parameter


def _integrate_passages(
    parameter: Parameter, near: float, thetas: np.ndarray, orbits: Orbits, out: np.ndarray
) -> None:
    from planetpack_py.model.nbody.passages import passage  # which brings the integrator

    _, planet, _, low, high = parameter.recipe
    varied = [*range(low, high), thetas.shape[1] - 1] if out.shape[1] > 1 else []
    for theta, row in zip(thetas, out, strict=True):
        row[-1], row[varied] = passage(
            orbits, theta, planet, parameter.kind is kinds.CONJUNCTION, near, varied
        )


def evaluate(
    parameters: list[Parameter], near: list[float], thetas: np.ndarray, orbits: Orbits, slopes: bool
) -> np.ndarray:
    """(points, parameters, slots + 1): each gradient, if asked for, and then the value."""
    recipes = np.array([(*one.recipe, 0) for one in parameters], np.int64).reshape(-1, 6)
    pairs = zip(parameters, near, strict=True)
    settings = np.array([(x - one.origin, one.cycle) for one, x in pairs]).reshape(-1, 2)
    slots = thetas.shape[1]
    out = np.empty((len(thetas), len(parameters), slots + 1 if slopes else 1))
    q.evaluate_quantities(recipes, settings, thetas, orbits, np.empty(slots, complex), out)
    for row, one in enumerate(parameters):
        if one.integrated:
            _integrate_passages(one, settings[row, 0], thetas, orbits, out[:, row])
    out[..., -1] += [one.origin for one in parameters]
    return out
