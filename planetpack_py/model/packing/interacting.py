"""What interacting planets add to a model: their velocities, and their elements at other times."""

import math
from dataclasses import replace

import numpy as np

from planetpack_py.errors import PlanetPackError
from planetpack_py.kernels.nbody.everhart import System
from planetpack_py.kernels.orbits.charts import HIGHEST_ECCENTRICITY
from planetpack_py.kernels.orbits.quantities import AU_PER_DAY
from planetpack_py.model.model import Model, Orbit
from planetpack_py.model.nbody.integration import (
    TOLERANCE,
    Branch,
    Runner,
    follow,
    follow_each,
    initial_state,
    jacobi_elements,
    new_system,
    shortest_period,
)
from planetpack_py.model.packing.layout import Layout
from planetpack_py.model.parameters import kinds

_FEWEST_SETS = 4  # variations for a thread, which must integrate the system itself too
_WORTH_THREADS = 500  # orbits times sets: about a millisecond


def _sides(time: np.ndarray) -> list[np.ndarray]:
    """The indices of the times after and before the epoch, outward, and the longer side first."""
    order = np.argsort(np.abs(time), kind="stable")
    sides = [side for side in (order[time[order] >= 0], order[time[order] < 0]) if side.size]
    return sorted(sides, key=lambda side: -abs(time[side[-1]]))


def _star_velocities(
    system: System, time: np.ndarray, period: float, runner: Runner, tolerance: float
) -> np.ndarray | None:
    """The star's z velocity (sets, times) in au a day, or None if the integration fails.

    The two sides of the epoch, and groups of variations on each, can run on different threads.
    """
    sets = len(system.gravity)
    velocities = np.empty((sets, time.size))
    sides = _sides(time)
    lengths = [abs(float(time[side[-1]])) for side in sides]
    if runner.threads == 1 or sum(lengths) / period * sets < _WORTH_THREADS:
        for side in sides:
            fresh = new_system(system.gravity, system.state[:, :2])
            result = follow(fresh, time[side], period, runner.pulse, tolerance)
            if result is None:
                return None
            velocities[:, side] = result
        return velocities

    branches = []
    places = []
    most_groups = (sets - 1) // _FEWEST_SETS + 1
    for side, length in zip(sides, lengths, strict=True):
        groups = min(max(round(runner.threads * length / sum(lengths)), 1), most_groups)
        for variations in np.array_split(np.arange(1, sets), groups):
            branches.append(Branch(sets=np.append(0, variations), times=time[side]))
            places.append(np.ix_(branches[-1].sets, side))
    results = follow_each(system, branches, period, runner, tolerance)
    if results is None:
        return None
    for place, result in zip(places, results, strict=True):
        velocities[place] = result
    return velocities


def subtract_interacting(
    layout: Layout,
    theta: np.ndarray,
    time: np.ndarray,
    rows: np.ndarray,
    runner: Runner,
    jacobian: bool = True,
    tolerance: float = TOLERANCE,
) -> bool:
    """Take the interacting planets' curve from the residuals that the kernel left in `rows`.

    `time` is in days since the epoch, and `rows` is as in `Workspace`. With `jacobian`, the curve's
    derivatives go into the rows of those planets' slots. Returns False if the integration fails.
    """
    model = layout.model
    varied = []
    if jacobian:
        slots = [slot for name in model.interacting for slot in layout.slots.orbit(name)]
        slots += layout.slots.planes
        varied = [slot for slot in slots if slot not in layout.constraints.fixed_slots]
    gravity, state = initial_state(layout.orbits, theta, varied)
    if not (np.isfinite(gravity).all() and np.isfinite(state).all()):
        return False
    period = shortest_period(layout.orbits, theta)
    velocities = _star_velocities(new_system(gravity, state), time, period, runner, tolerance)
    if velocities is None:
        return False
    # A coplanar system is integrated edge-on, and its one slot for the plane holds 1 / sin i.
    plane = layout.slots.planes.start
    sine = 1 / theta[plane] if model.coplanar else 1.0
    curve = velocities * (AU_PER_DAY * sine)
    rows[layout.slots.curve.stop, : time.size] -= curve[0]
    rows[varied, : time.size] = curve[1:]
    if model.coplanar and plane in varied:
        rows[plane, : time.size] -= curve[0] * sine
    return True


def elements_at_epoch(layout: Layout, epoch: float) -> dict[str, float]:
    """The interacting planets' primary values, integrated to another epoch."""
    model = layout.model
    system = new_system(*initial_state(layout.orbits, layout.theta, []))
    period = shortest_period(layout.orbits, layout.theta)
    if follow(system, np.array([epoch - model.epoch]), period) is None:
        raise PlanetPackError(
            "the planets meet before that epoch; fit first, or choose a nearer one"
        )
    columns = jacobi_elements(system.gravity[0], system.state[0, :2])
    if not (columns["e"] < HIGHEST_ECCENTRICITY).all() or (np.diff(columns["P"]) < 0).any():
        raise PlanetPackError(
            "the orbits have changed order or broken up by then; choose a nearer epoch"
        )
    values: dict[str, float] = {}
    for rank, planet in enumerate(model.by_period(model.interacting)):
        elements = {name: float(column[rank]) for name, column in columns.items()}
        period = elements["P"]
        e = elements["e"]
        inclination = (model.values if model.coplanar else elements)["inc"]
        speed = 2 * math.pi / period * elements["a"] * AU_PER_DAY / math.sqrt(1 - e**2)
        amplitude = elements["share"] * speed * math.sin(math.radians(inclination))
        orbit = Orbit(period, amplitude, e, elements["omega"], elements["lambda"], epoch)
        values |= orbit.values(planet, epoch)
        if not model.coplanar:
            values[kinds.INCLINATION.of(planet)] = inclination
            values[kinds.NODE.of(planet)] = elements["node"]
    return values


def edge_on(model: Model) -> Model:
    """The model with every planet interacting, and nothing fixed.

    A Keplerian planet is put in the plane of the first interacting one, or edge-on if there is
    none.
    """
    values = {"inc": 90.0, **model.values}
    if model.interacting and not model.coplanar:
        for planet in set(model.planets) - set(model.interacting):
            for kind in (kinds.INCLINATION, kinds.NODE):
                values[kind.of(planet)] = values[kind.of(model.interacting[0])]
    coplanar = model.coplanar or not model.interacting
    return replace(model, interacting=model.planets, coplanar=coplanar, values=values, fixed={})
