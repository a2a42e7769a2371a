"""The modes at which correlated noise has taken the place of planets.

Those planets' orbits then follow their priors, so such a mode is wide, and can hold a share of the
posterior at a far lower likelihood. A chain that reached it by small steps would be slow to leave.
"""

from dataclasses import replace

from planetpack_py.analysis.fitting.fit import nearest_maximum
from planetpack_py.analysis.fitting.local_maximum import CRUDE
from planetpack_py.analysis.sampling.laplace import Laplace, LaplaceMode
from planetpack_py.analysis.sampling.space import CoordinateGroup, Space, theta_of
from planetpack_py.execution.workers import Workers
from planetpack_py.model.editing import structure
from planetpack_py.model.model import Model
from planetpack_py.model.packing.layout import Layout
from planetpack_py.model.parameters import kinds

_HOPELESS = 25.0  # in ln(mass), below the best mode
_EVALUATIONS = 30  # of the likelihood, in the fit without the planets
_FAINT = 1e-4  # of its K: a planet that has no effect


def _mode_without(
    space: Space, laplace: Laplace, model: Model, gone: list[CoordinateGroup], workers: Workers
) -> LaplaceMode | None:
    """The mode at which these planets have no effect, and all else is refitted."""
    planets = [group.planet for group in gone]
    rest = structure.without_planets(space.data, replace(model, priors={}), planets)
    layout = Layout(space.data, rest)
    if layout.residual_dof < 1:
        return None
    fitted, _ = nearest_maximum(layout, workers, _EVALUATIONS, CRUDE)
    faint = {kinds.AMPLITUDE.of(x): _FAINT * model.orbit(x).amplitude for x in planets}
    mode = laplace.about(theta_of(space, model.with_values({**fitted.values, **faint})))
    if mode is not None:
        for group in gone:
            mode.point[group.part] = 0.0  # the middle of the prior
            mode.point[group.first + 1] = _FAINT  # a K of zero has no phase
    return mode


def modes_without_planets(
    space: Space, laplace: Laplace, model: Model, highest: float, workers: Workers
) -> list[LaplaceMode]:
    """Those that are not hopeless beside a ln(mass) of `highest`, if a process has a free size.

    Each planet is taken out in turn. The one that is least missed stays out, and so on.
    """
    if not any(space.parameters[name].kind is kinds.SIGMA for name in space.priors):
        return []
    modes: list[LaplaceMode] = []
    gone: list[CoordinateGroup] = []
    left = space.movable
    while left:
        trials = ((x, _mode_without(space, laplace, model, [*gone, x], workers)) for x in left)
        found = {x: mode for x, mode in trials if mode and mode.log_mass > highest - _HOPELESS}
        modes += found.values()
        left = sorted(found, key=lambda group: found[group].log_mass)
        if left:
            gone.append(left.pop())
    return modes
