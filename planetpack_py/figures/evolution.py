"""Figures of long integrations: the elements against time, and an ensemble's survival."""

import numpy as np

from planetpack_py.analysis.dynamics.ensemble import Ensemble
from planetpack_py.execution.spool import Spool
from planetpack_py.figures.figure import Figure, Panel, Series
from planetpack_py.model.parameters import kinds

_YEARS_LABEL = "Years from the epoch"
_EVOLUTION_POINTS = 3000  # a long run is thinned to between this many and twice as many


def evolution_figure(spool: Spool, planets: tuple[str, ...], angles: tuple[str, ...]) -> Figure:
    """Return the planets' a and e against time, and the integration's energy error.

    Between them are the named angles, and the chaos indicator MEGNO if the run has it.
    """
    stride = max(1, spool.count // _EVOLUTION_POINTS)
    years = spool.column("years", stride)

    def series(
        column: str, style: str = "line", label: str = "", colour: int | None = None
    ) -> Series:
        return Series(years, spool.column(column, stride), style, label, colour=colour)

    panels = []
    for kind, title in ((kinds.AXIS, "Semi-major axis (au)"), (kinds.ECCENTRICITY, "Eccentricity")):
        lines = [series(kind.of(planet), "line", planet, k) for k, planet in enumerate(planets)]
        panels.append(Panel(_YEARS_LABEL, title, lines))
    if angles:
        dots = [series(angle, "dots", angle, k) for k, angle in enumerate(angles)]
        panels.append(Panel(_YEARS_LABEL, "Angle (deg)", dots))
    if "megno" in spool.names:
        panels.append(Panel(_YEARS_LABEL, "MEGNO", [series("megno")], levels={"regular": 2.0}))
    panels.append(Panel(_YEARS_LABEL, "Relative energy error", [series("energy_error")]))
    return Figure(panels)


def survival_figure(ensemble: Ensemble) -> Figure:
    """Return the share of systems that have had no close encounter or ejection, against time."""
    lost = np.isin(ensemble.columns["outcome"], ("encounter", "ejection"))
    loss_years = np.sort(ensemble.columns["years"][lost])
    surviving = 1 - np.arange(loss_years.size + 1) / max(ensemble.resolved, 1)
    # Each value is repeated, to make a staircase.
    years = np.repeat([0, *loss_years, ensemble.years], 2)[1:-1]
    staircase = Series(years, np.repeat(surviving, 2), colour=0)
    return Figure([Panel(_YEARS_LABEL, "Share of systems left", [staircase])])
