"""Shears that straighten the posterior of an orbit which astrometry sees better than velocities.

Positions measure K / sin(i), and nearly face-on they measure only the sum of the node and an angle
along the orbit. So K and those angles lie on thin curved ridges, which no chain follows well. A
shear of the coordinates takes each ridge to a line. It keeps volumes, and so the priors.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.errors import PlanetPackError
from planetpack_py.kernels.sampling.coordinates import NODES
from planetpack_py.model.packing.layout import Layout
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.distributions import Prior

_CLEARLY_SEEN = 5.0  # a0 over its error
_LEAST_SHARE = 1e-9  # of a prior, at either end of its table of quantiles


class Shear(NamedTuple):
    """How one planet's coordinates follow its plane: see kernels.sampling.coordinates."""

    inclination_slot: int
    node_slot: int
    sense: int  # 1 if the planet goes round anticlockwise on the sky, and otherwise -1
    # (NODES,) at even steps of the inclination from 0 to pi: what to add to the probability below
    # K in its prior, to keep K / sin(i) at its fitted value.
    shifts: np.ndarray


def _shifts(prior: Prior | None, amplitude: float, inclination: float) -> np.ndarray:
    if prior is None:
        return np.zeros(NODES)
    shares = np.linspace(_LEAST_SHARE, 1 - _LEAST_SHARE, 8 * NODES)
    quantiles = prior.quantiles(shares, 1 - shares)
    ridge = amplitude * np.sin(np.linspace(0, math.pi, NODES)) / math.sin(inclination)
    return np.interp(ridge, quantiles, shares) - np.interp(amplitude, quantiles, shares)


def shears(layout: Layout, priors: Mapping[str, Prior]) -> dict[str, Shear]:
    """The shear of each planet whose a0 is clearly measured, and better than its K."""
    try:
        fit = Fit(layout.data, layout.model)
    except PlanetPackError:  # there are too few points for errors
        return {}
    found = {}
    for planet in layout.model.planets:
        size = fit.signal_size(planet)
        if size.parameter.kind is kinds.PHOTOCENTRE and size.value > _CLEARLY_SEEN * size.error:
            amplitude, inclination, node = (
                layout.parameters[kind.of(planet)].slots[0]
                for kind in (kinds.AMPLITUDE, kinds.INCLINATION, kinds.NODE)
            )
            prior = priors.get(kinds.AMPLITUDE.of(planet))
            found[planet] = Shear(
                inclination_slot=inclination,
                node_slot=node,
                sense=1 if layout.theta[inclination] < math.pi / 2 else -1,
                shifts=_shifts(prior, *layout.theta[[amplitude, inclination]]),
            )
    return found
