"""Starting values for the inclinations and nodes that astrometry measures."""

from collections.abc import Sequence

from planetpack_py.analysis.fitting.plane_maxima import plane_maxima
from planetpack_py.execution.workers import Workers
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.model import Model, StartSearch
from planetpack_py.model.packing.layout import Layout
from planetpack_py.model.parameters import kinds


def start_planes(data: Data, model: Model, planets: Sequence[str], workers: Workers) -> Model:
    """Return the model with each of these planets in turn in its best plane, and roughly fitted.

    With several, a second round corrects those that were placed while others were still wrong.
    """
    model = model.without_pending(StartSearch.PLANE, planets)
    for planet in [*planets, *planets[:-1]]:
        layout = Layout(data, model)
        best = plane_maxima(layout, layout.theta, planet, workers).thetas[0]
        model = layout.unpack(best)
    return model


def with_usual_nodes(layout: Layout, planets: Sequence[str]) -> Model:
    """Return the layout's model with these planets' nodes under 180 degrees, if nothing says which.

    That is the convention for orbits without velocities. The model comes back itself if it has it.
    """
    model = layout.model
    for planet in filter(layout.has_ambiguous_node, planets):
        if model.values[kinds.NODE.of(planet)] % 360 >= 180:
            model = model.with_orbit_reflected(planet)
    return model
