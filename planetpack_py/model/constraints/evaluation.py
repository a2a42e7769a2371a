"""The values and gradients of named parameters at given parameter vectors."""

import numpy as np

from planetpack_py.kernels.orbits import quantities as q
from planetpack_py.kernels.orbits.charts import Orbits
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.parameter import Parameter


def _integrate_passages(
    parameter: Parameter, near: float, thetas: np.ndarray, orbits: Orbits, out: np.ndarray
) -> None:
    """Fill in out (points, slots + 1 or 1) for a time of passage, by N-body integration.

    The passage is the one closest to `near`, in days since the epoch.
    """
    from planetpack_py.model.nbody.passages import passage  # which brings the integrator

    recipe = parameter.recipe
    is_conjunction = parameter.kind is kinds.CONJUNCTION
    varied = []
    if out.shape[1] > 1:
        star_mass_slot = thetas.shape[1] - 1
        varied = [*range(recipe.start, recipe.stop), star_mass_slot]
    for theta, row in zip(thetas, out, strict=True):
        time, gradient = passage(orbits, theta, recipe.first, is_conjunction, near, varied)
        row[-1] = time
        row[varied] = gradient


def recipe_table(parameters: list[Parameter]) -> np.ndarray:
    """(parameters, 8) each one's recipe, and a zero where a constraint has its eliminated slot."""
    rows = [(*parameter.recipe, 0) for parameter in parameters]
    return np.array(rows, np.int64).reshape(-1, q.RECIPE_LENGTH + 1)


def settings_table(parameters: list[Parameter], values: list[float]) -> np.ndarray:
    """(parameters, 2) each one's value as the kernels count it, from its origin, and its cycle."""
    pairs = zip(parameters, values, strict=True)
    return np.array([(value - x.origin, x.cycle) for x, value in pairs]).reshape(-1, 2)


def evaluate(
    parameters: list[Parameter], near: list[float], thetas: np.ndarray, orbits: Orbits, slopes: bool
) -> np.ndarray:
    """The parameters' values in users' units, at each row of thetas (points, slots).

    The result is (points, parameters, 1). With `slopes` it is (points, parameters, slots + 1): the
    gradient by theta, and then the value. An angle or a time is given in the cycle closest to its
    entry in `near`.
    """
    recipes = recipe_table(parameters)
    settings = settings_table(parameters, near)
    slots = thetas.shape[1]
    out = np.empty((len(thetas), len(parameters), slots + 1 if slopes else 1))
    q.evaluate_quantities(recipes, settings, thetas, orbits, np.empty(slots, complex), out)
    for row, parameter in enumerate(parameters):
        if parameter.integrated:
            _integrate_passages(parameter, settings[row, 0], thetas, orbits, out[:, row])
    out[..., -1] += [parameter.origin for parameter in parameters]
    return out
