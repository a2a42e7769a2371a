"""The figure of the share of injected planets that are recovered, over period and size."""

import numpy as np

from planetpack_py.analysis.completeness.completeness import Completeness
from planetpack_py.analysis.completeness.recovery_map import RecoveryMap
from planetpack_py.figures.axes import PERIOD_LABEL
from planetpack_py.figures.figure import Figure, Panel, Series, Surface
from planetpack_py.files.rich_text import Math, with_unit
from planetpack_py.kernels.orbits.quantities import EARTHS_IN_JUPITER
from planetpack_py.model.constraints.masses import minimum_mass
from planetpack_py.model.parameters import kinds

_MASS_CELLS = 192
_TRIALS_DRAWN = 1500  # as dots, at most
_RECOVERY_CONTOURS = {"50%": 50.0, "95%": 95.0}


def _against_mass(recovery: RecoveryMap, star_mass: float) -> tuple[np.ndarray, np.ndarray]:
    """Return a grid of minimum mass in Earths, and a map over K sqrt(1 - e^2) moved onto it."""
    period, amplitude, chance = recovery.period, recovery.amplitude, recovery.chance
    frequencies, amplitudes = (x.ravel() for x in np.meshgrid(1 / period, amplitude, indexing="ij"))
    jupiters = minimum_mass(amplitudes, frequencies, np.zeros(amplitudes.size), star_mass)
    node_masses = EARTHS_IN_JUPITER * jupiters.reshape(chance.shape)
    mass = np.geomspace(node_masses.min(), node_masses.max(), _MASS_CELLS)
    rows = [
        np.interp(np.log(mass), np.log(masses), row, np.nan, np.nan)
        for masses, row in zip(node_masses, chance, strict=True)
    ]
    return mass, np.array(rows)


def completeness_figure(completeness: Completeness) -> Figure:
    """Return the map of the percentage recovered, with the trials and the known planets on it.

    The vertical axis is m sin i if the star's mass is known, and otherwise K.
    """
    fit = completeness.fit
    recovery = completeness.recovery
    if fit.model.star_mass and completeness.mass is not None:
        kind = kinds.IN_EARTHS
        known_kind, known_factor = kinds.LEAST_MASS, EARTHS_IN_JUPITER
        trial_size = completeness.mass[:_TRIALS_DRAWN]
        sizes, chance = _against_mass(completeness.reduced_recovery, fit.model.star_mass)
    else:
        kind = kinds.AMPLITUDE
        known_kind, known_factor = kind, 1.0
        trial_size = completeness.amplitude[:_TRIALS_DRAWN]
        sizes, chance = recovery.amplitude, recovery.chance
    trial_period = completeness.period[:_TRIALS_DRAWN]
    recovered = completeness.found[:_TRIALS_DRAWN] > 0
    series = [
        Series(trial_period[recovered], trial_size[recovered], "dots", "recovered"),
        Series(trial_period[~recovered], trial_size[~recovered], "dots", "missed", colour=1),
    ]
    known = [
        (
            fit.layout.value(kinds.PERIOD.of(planet)),
            known_factor * fit.layout.value(known_kind.of(planet)),
            planet,
        )
        for planet in fit.model.planets
    ]
    if known:
        known_period, known_size, _ = zip(*known, strict=True)
        series.append(Series(np.array(known_period), np.array(known_size), "star", "known planets"))
    panel = Panel(
        PERIOD_LABEL,
        with_unit(Math(kind.symbol), kind.unit),
        series,
        Surface(
            recovery.period,
            sizes,
            100 * chance,
            "Recovered (%)",
            _RECOVERY_CONTOURS,
            z_range=(0, 100),
        ),
        labels=known,
        log_x=True,
        log_y=True,
    )
    return Figure([panel])
