"""What interacting planets add to a model: their velocities, and their elements at other times."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from planetpack_py.errors import PlanetPackError
from planetpack_py.kernels.orbits.charts import HIGHEST_ECCENTRICITY
from planetpack_py.kernels.orbits.quantities import AU_PER_DAY
from planetpack_py.model.model import Model, Orbit
from planetpack_py.model.nbody.integration import (
    TOLERANCE,
    follow,
    initial_state,
    jacobi_elements,
    new_system,
    shortest_period,
)
from planetpack_py.model.packing.layout import Layout

_FEWEST_SETS = 4  # variations for a thread, which must integrate the system itself too
_WORTH_THREADS = 500  # orbits times sets: about a millisecond


class Runner(Protocol):
    """Where integrations run."""

    @property
    def threads(self) -> int: ...

    def pulse(self) -> None: ...

    def together(self, tasks: Sequence[Callable[[Any], Any]]) -> list[Any]: ...


def subtract_interacting(
    layout: Layout,
    theta: np.ndarray,
    time: np.ndarray,
    rows: np.ndarray,
    runner: Runner,
    jacobian: bool = True,
    tolerance: float = TOLERANCE,
) -> bool:
    """Add the interacting planets to what the velocities' kernel left in rows.

    Returns False if the integration fails.

    The system alone sets the steps, so its variations are the same however they are shared out.
    """
    model = layout.model
    geometry = layout.slots.planes.start
    slots = [slot for name in model.interacting for slot in layout.slots.orbit(name)]
    slots += layout.slots.planes
    varied = [slot for slot in slots if jacobian and slot not in layout.constraints.held]
    gravity, state = initial_state(layout.orbits, theta, varied)
    if not (np.isfinite(gravity).all() and np.isfinite(state).all()):
        return False
    sine = 1 / theta[geometry] if model.coplanar else 1.0
    curve, period = np.empty((len(gravity), time.size)), shortest_period(layout.orbits, theta)

    def integrate(side: np.ndarray, sets: np.ndarray, own: Runner) -> bool:
        found = follow(
            new_system(gravity[sets], state[sets]), time[side], period, own.pulse, tolerance
        )
        if found is not None:
            curve[np.ix_(sets, side)] = found * (AU_PER_DAY * sine)
        return found is not None

    order, tasks = np.argsort(np.abs(time), kind="stable"), []
    sides = [x for x in (order[time[order] >= 0], order[time[order] < 0]) if x.size]
    lengths = [abs(float(time[x[-1]])) for x in sides]
    for length, side in sorted(zip(lengths, sides, strict=True), key=lambda x: -x[0]):
        parts = round(runner.threads * length / (sum(lengths) or 1))
        for part in np.array_split(
            1 + np.arange(len(varied)), np.clip(parts, 1, len(varied) // _FEWEST_SETS + 1)
        ):
            tasks.append(partial(integrate, side, np.append(0, part)))
    if sum(lengths) / period * len(gravity) < _WORTH_THREADS:
        succeeded = all(task(runner) for task in tasks)
    else:
        succeeded = all(runner.together(tasks))
    if succeeded:
        rows[layout.slots.curve.stop, : time.size] -= curve[0]
        rows[varied, : time.size] = curve[1:]
        if model.coplanar and geometry in varied:
            rows[geometry, : time.size] -= curve[0] * sine
    return succeeded


def carried_elements(layout: Layout, epoch: float) -> dict[str, float]:
    """The interacting planets' primary values at another epoch."""
    model, gravity_and_state = layout.model, initial_state(layout.orbits, layout.theta, [])
    system = new_system(*gravity_and_state)
    if (
        follow(
            system, np.array([epoch - model.epoch]), shortest_period(layout.orbits, layout.theta)
        )
        is None
    ):
        raise PlanetPackError(
            "the planets meet before that epoch; fit first, or choose a nearer one"
        )
    found = jacobi_elements(system.gravity[0], system.state[0, :2])
    if not (found["e"] < HIGHEST_ECCENTRICITY).all() or (np.diff(found["P"]) < 0).any():
        raise PlanetPackError(
            "the orbits have changed order or broken up by then; choose a nearer epoch"
        )
    values: dict[str, float] = {}
    for rank, planet in enumerate(model.by_period(model.interacting)):
        x = {name: float(column[rank]) for name, column in found.items()}
        sine = math.sin(math.radians(model.values["inc"] if model.coplanar else x["inc"]))
        speed = 2 * math.pi / x["P"] * x["a"] * AU_PER_DAY / math.sqrt(1 - x["e"] ** 2)
        orbit = Orbit(x["P"], x["share"] * speed * sine, x["e"], x["omega"], x["lambda"], epoch)
        values |= orbit.values(planet, epoch)
        if not model.coplanar:
            values |= {f"{planet}.inc": x["inc"], f"{planet}.node": x["node"]}
    return values


def edge_on(model: Model) -> Model:
    """The model with every planet interacting; a Keplerian one is taken to be edge-on."""
    values = {"inc": 90.0, **model.values}
    if model.interacting and not model.coplanar:
        for planet in set(model.planets) - set(model.interacting):
            values |= {
                f"{planet}.{x}": values[f"{model.interacting[0]}.{x}"] for x in ("inc", "node")
            }
    coplanar = model.coplanar or not model.interacting
    return replace(model, interacting=model.planets, coplanar=coplanar, values=values, fixed={})
