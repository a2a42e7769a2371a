"""Interacting planets for the integrator: their state, their motion, and their elements."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from planetpack_py.errors import PlanetPackError
from planetpack_py.kernels.jit import dual
from planetpack_py.kernels.jit.arrays import aligned_zeros
from planetpack_py.kernels.jit.parallel import ParallelKernel
from planetpack_py.kernels.nbody import runs as nbody
from planetpack_py.kernels.nbody.batches import SPACING, Visits, visit_each
from planetpack_py.kernels.nbody.everhart import NEXT_STEP, STEPS, System
from planetpack_py.kernels.orbits.charts import Orbits
from planetpack_py.kernels.orbits.quantities import GRAVITY
from planetpack_py.model.parameters.slots import mean_motion_slots

TOLERANCE = 1e-16  # of one step, relative to the orbit's size: rounding
LOOSE_TOLERANCE = 1e-11  # which leaves a few cm/s after thousands of orbits
_MOST_ORBITS = 2e6  # of the fastest planet, in one integration to the observed times
_MOST_STEPS_AN_ORBIT = 300  # more means a close encounter
_SHORTEST_STEP = 1e-8  # of the period; only a collision needs less


class Runner(Protocol):
    """What an integration needs of execution.workers.Workers, which this layer cannot import."""

    @property
    def threads(self) -> int: ...

    def pulse(self) -> None: ...

    def launch(self, kernel: ParallelKernel, count: int, *arguments: Any) -> None: ...


class Branch(NamedTuple):
    """One thread's part of an integration."""

    sets: np.ndarray  # 0, which is the system itself, and the indices of some of its variations
    times: np.ndarray  # days since the epoch, leading away from it


def new_system(gravity: np.ndarray, state: np.ndarray) -> System:
    """A system at time zero, from G m (sets, bodies) and the state (sets, 2, 3 bodies)."""
    sets, bodies = gravity.shape
    size = 3 * bodies
    pairs = bodies * (bodies - 1) // 2
    return System(
        gravity=np.ascontiguousarray(gravity),
        state=np.concatenate((state, np.zeros_like(state)), axis=1),
        forces=aligned_zeros(sets * size, 8).reshape(sets, size, 8),
        scratch=aligned_zeros(3 * size + 8, 8),
        pairs=aligned_zeros(5 * pairs, 8).reshape(pairs, 5, 8),
        clock=np.zeros(7),
    )


def initial_state(
    orbits: Orbits, theta: np.ndarray, varied: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """G m (sets, bodies) and the positions and velocities (sets, 2, 3 bodies) at the epoch.

    Set 0 is the system, in au and days. The others are its derivatives by each varied slot.
    """
    bodies = orbits.interacting.size + 1
    gravity = np.zeros((len(varied) + 1, bodies), complex)
    state = np.zeros((len(varied) + 1, 2, 3 * bodies), complex)
    for index, slot in enumerate([None, *varied]):
        nudged = theta.astype(complex)
        if slot is not None:
            nudged[slot] += dual.STEP * 1j
        nbody.barycentric(nudged, orbits, gravity[index], state[index])
    return (
        np.concatenate((gravity[:1].real, gravity[1:].imag / dual.STEP)),
        np.concatenate((state[:1].real, state[1:].imag / dual.STEP)),
    )


def stacked(systems: Sequence[System]) -> System:
    """A copy of these systems for kernels.nbody.batches. Missing variations are left as zeros."""
    arrays = []
    for parts in zip(*systems, strict=True):
        shape = max(part.shape for part in parts)
        stack = aligned_zeros(SPACING * len(parts), math.prod(shape)).reshape(-1, *shape)
        for index, part in enumerate(parts):
            stack[SPACING * index, : len(part)] = part
        arrays.append(stack)
    return System(*arrays)


def unstacked(stack: System, index: int) -> System:
    """A copy of one system of a stack."""
    return System(*(array[SPACING * index].copy() for array in stack))


def _prepare(system: System, times: np.ndarray, period: float) -> float:
    """Set a system's first step, and return the count of steps at which to give up on it."""
    orbits = abs(times[-1]) / period if times.size else 0.0
    if orbits > _MOST_ORBITS:
        raise PlanetPackError(
            f"that is {orbits:.2g} orbits from the epoch, too many to integrate here; "
            "use times nearer the epoch, or leave the fastest planet out with planets="
        )
    system.clock[NEXT_STEP] = period / 50
    return float(system.clock[STEPS] + _MOST_STEPS_AN_ORBIT * (orbits + 10) + 2 * times.size)


def _steps_between_pauses(system: System) -> int:
    """About a tenth of a second's steps."""
    return max(100, 4_000_000 // system.forces[..., 0].size // len(system.pairs))


def follow(
    system: System,
    times: np.ndarray,
    period: float,
    pulse: Callable[[], None] = lambda: None,
    tolerance: float = TOLERANCE,
) -> np.ndarray | None:
    """Move a system through times that lead away from the epoch, in days since it.

    Returns the star's z velocity (sets, times) in au a day, or None at a close encounter, which
    would take endless steps. `period` is the shortest, and `pulse` is called at each pause.
    """
    most_steps = _prepare(system, times, period)
    pause = _steps_between_pauses(system)
    out = np.empty((len(system.gravity), times.size))
    while True:
        status = nbody.visit(system, times, tolerance, period * _SHORTEST_STEP, pause, out)
        if status != nbody.PAUSED:
            return out if status == nbody.FINISHED else None
        pulse()
        if system.clock[STEPS] > most_steps:
            return None


def follow_each(
    system: System,
    branches: Sequence[Branch],
    period: float,
    runner: Runner,
    tolerance: float = TOLERANCE,
) -> list[np.ndarray] | None:
    """Like `follow`, for several copies of a system at the epoch, as one parallel batch.

    Returns each branch's velocities (its sets, its times), or None if any branch fails. The system
    alone sets the steps, so its variations are the same however the branches share them out.
    """
    copies = [
        new_system(system.gravity[branch.sets], system.state[branch.sets, :2])
        for branch in branches
    ]
    most_steps = [
        _prepare(copy, branch.times, period) for copy, branch in zip(copies, branches, strict=True)
    ]
    # That of the whole system, so that a run is given up at the same step on any number of threads.
    pause = _steps_between_pauses(system)
    stack = stacked(copies)
    longest = max(branch.times.size for branch in branches)
    visits = Visits(
        sets=np.array([branch.sets.size for branch in branches], np.int64),
        counts=np.array([branch.times.size for branch in branches], np.int64),
        times=np.zeros((len(branches), longest)),
        velocities=np.empty((len(branches), stack.gravity.shape[1], longest)),
        status=np.full(len(branches), nbody.PAUSED, np.int64),
    )
    for index, branch in enumerate(branches):
        visits.times[index, : branch.times.size] = branch.times
    while True:
        runner.launch(
            visit_each, len(branches), stack, visits, tolerance, period * _SHORTEST_STEP, pause
        )
        paused = visits.status == nbody.PAUSED
        failed = ~paused & (visits.status != nbody.FINISHED)
        endless = paused & (stack.clock[::SPACING, STEPS] > most_steps)
        if failed.any() or endless.any():
            return None
        if not paused.any():
            return [
                velocities[: branch.sets.size, : branch.times.size]
                for velocities, branch in zip(visits.velocities, branches, strict=True)
            ]
        runner.pulse()


def shortest_period(orbits: Orbits, theta: np.ndarray) -> float:
    """The period of the fastest interacting planet, in days."""
    return 2 * math.pi / float(theta[mean_motion_slots(orbits)[orbits.interacting]].max())


def jacobi_elements(gravity: np.ndarray, state: np.ndarray) -> dict[str, np.ndarray]:
    """Osculating elements (..., planets) from G m (bodies,) and states (..., 2, 3 bodies).

    The angles are the star's, in degrees from the ascending node. `share` is m_k / M_k.
    """
    vectors = state.reshape(*state.shape[:-1], -1, 3)
    central = np.cumsum(gravity)
    inner = np.cumsum(vectors * gravity[:, None], axis=-2) / central[:, None]
    relative = inner[..., :-1, :] - vectors[..., 1:, :]
    r, v = relative[..., 0, :, :], relative[..., 1, :, :]
    mu = central[1:]
    distance = np.linalg.norm(r, axis=-1)
    momentum = np.cross(r, v)
    axis = 1 / (2 / distance - (v * v).sum(-1) / mu)
    normal = momentum / np.linalg.norm(momentum, axis=-1, keepdims=True)
    node = np.arctan2(normal[..., 0], -normal[..., 1])
    along = np.stack((np.cos(node), np.sin(node), np.zeros_like(node)), axis=-1)
    across = np.cross(normal, along)
    apse = np.cross(v, momentum) / mu[:, None] - r / distance[..., None]
    k, h = (apse * along).sum(-1), (apse * across).sum(-1)
    e, omega = np.hypot(k, h), np.arctan2(h, k)
    true_anomaly = np.arctan2((r * across).sum(-1), (r * along).sum(-1)) - omega
    with np.errstate(invalid="ignore"):
        anomaly = np.arctan2(np.sqrt(1 - e * e) * np.sin(true_anomaly), e + np.cos(true_anomaly))
        period = 2 * np.pi * np.sqrt(axis**3 / mu)
    return {
        "P": period,
        "a": axis,
        "e": e,
        "omega": np.degrees(omega) % 360,
        "lambda": np.degrees(omega + anomaly - e * np.sin(anomaly)) % 360,
        "inc": np.degrees(np.arccos(np.clip(normal[..., 2], -1, 1))),
        "node": np.degrees(node) % 360,
        "share": gravity[1:] / mu + 0 * e,  # in the shape of the others
    }


def energy(gravity: np.ndarray, state: np.ndarray) -> np.ndarray:
    """The total energy of states (..., 2, 3 bodies), in solar masses, au and days."""
    vectors = state.reshape(*state.shape[:-1], -1, 3)
    r, v = vectors[..., 0, :, :], vectors[..., 1, :, :]
    i, j = np.triu_indices(gravity.size, 1)
    distance = np.sqrt(((r[..., i, :] - r[..., j, :]) ** 2).sum(-1))
    kinetic = 0.5 * (gravity * (v * v).sum(-1)).sum(-1)
    return (kinetic - (gravity[i] * gravity[j] / distance).sum(-1)) / GRAVITY


def invariable_axes(gravity: np.ndarray, state: np.ndarray) -> np.ndarray:
    """The axes of the invariable plane, as the rows x, y and z of a matrix.

    z is along the angular momentum, and x at the plane's node on the sky.
    """
    position, velocity = state.reshape(2, -1, 3)
    pole = gravity @ np.cross(position, velocity)
    node = math.atan2(pole[0], -pole[1])
    pole = pole / np.linalg.norm(pole)
    along = np.array([math.cos(node), math.sin(node), 0.0])
    return np.array([along, np.cross(pole, along), pole])
