"""The share of injected planets that are recovered, over period and size."""

import numpy as np

from planetpack_py.analysis.completeness.completeness import Completeness
from planetpack_py.figures.axes import PERIOD_LABEL
from planetpack_py.figures.figure import Figure, Panel, Series, Surface
from planetpack_py.files.rich_text import Math, with_unit
from planetpack_py.kernels.orbits.quantities import EARTHS_IN_JUPITER
from planetpack_py.kernels.rounding import TINY
from planetpack_py.model.constraints.masses import minimum_mass
from planetpack_py.model.parameters import kinds

_NODES = 48
_NEIGHBOURS = 25  # trials that a node's share is an average of, about
_DOTS = 1500  # trials that are drawn
_LEVELS = {"50%": 50.0, "95%": 95.0}


def _smoothed(found: Completeness) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Percentages on a grid. The share changes far faster with size than with period."""
    from scipy.ndimage import gaussian_filter

    x = np.geomspace(found.edges[0], found.edges[-1], _NODES + 1)
    y = np.geomspace(found.amplitude.min() / 1.001, found.amplitude.max() * 1.001, _NODES + 1)
    width = _NODES * np.sqrt(_NEIGHBOURS / (4 * np.pi * found.found.size))
    trials, recovered = (
        gaussian_filter(
            np.histogram2d(found.period, found.amplitude, (x, y), weights=w)[0],
            (2 * width, width / 2),
        )
        for w in (None, found.found)
    )
    share = np.where(trials > 0, 100 * recovered, np.nan) / np.maximum(trials, TINY)
    return np.sqrt(x[1:] * x[:-1]), np.sqrt(y[1:] * y[:-1]), share


def completeness_figure(found: Completeness) -> Figure:
    fit, star = found.fit, found.fit.model.star_mass
    period, amplitude, share = _smoothed(found)
    size, kind, y = found.amplitude, kinds.AMPLITUDE, amplitude
    if star and found.mass is not None:
        # A circular orbit's mass is K times a power of the period, so each column only slides.
        size, kind = found.mass, kinds.IN_EARTHS
        scale = EARTHS_IN_JUPITER * minimum_mass(np.ones(period.size), 1 / period, 0 * period, star)
        y = np.geomspace(amplitude[0] * scale[0], amplitude[-1] * scale[-1], 4 * _NODES)
        share = np.array(
            [
                np.interp(np.log(y), np.log(amplitude * x), row, np.nan, np.nan)
                for x, row in zip(scale, share, strict=True)
            ]
        )
    shown, series = found.found[:_DOTS] > 0, []
    for chosen, label, colour in ((shown, "recovered", None), (~shown, "missed", 1)):
        series.append(
            Series(found.period[:_DOTS][chosen], size[:_DOTS][chosen], "dots", label, colour=colour)
        )
    known = np.array(
        [
            [fit.layout.value(x.of(planet)) for x in (kinds.PERIOD, kind)]
            for planet in fit.model.planets
        ]
    )
    if known.size:
        series.append(Series(known[:, 0], known[:, 1], "star", "known planets"))
    panel = Panel(
        PERIOD_LABEL,
        with_unit(Math(kind.symbol), kind.unit),
        series,
        Surface(period, y, share, "Recovered (%)", _LEVELS, z_range=(0, 100)),
        labels=[
            (x, y, name) for (x, y), name in zip(known.tolist(), fit.model.planets, strict=True)
        ],
        log_x=True,
        log_y=True,
    )
    return Figure([panel])
