"""Interacting planets for the integrator: their state, their motion, and their elements."""

import math
from collections.abc import Callable

import numpy as np

from planetpack_py.errors import PlanetPackError
from planetpack_py.kernels.jit import dual
from planetpack_py.kernels.jit.arrays import aligned_zeros
from planetpack_py.kernels.nbody import runs as nbody
from planetpack_py.kernels.nbody.everhart import NEXT_STEP, STEPS, System
from planetpack_py.kernels.orbits.charts import Orbits
from planetpack_py.kernels.orbits.quantities import GRAVITY
from planetpack_py.model.parameters.slots import mean_motion_slots

TOLERANCE = 1e-16  # of one step, relative to the orbit's size: rounding
LOOSE_TOLERANCE = 1e-11  # which leaves a few cm/s after thousands of orbits
_MOST_ORBITS = 2e6
_SHORTEST_STEP = 1e-8  # of the period; only a collision needs less


def new_system(gravity: np.ndarray, state: np.ndarray) -> System:
    """From G m (sets, bodies) and positions and velocities (sets, 2, 3 bodies)."""
    sets, bodies = gravity.shape
    size, pairs = 3 * bodies, bodies * (bodies - 1) // 2
    return System(
        np.ascontiguousarray(gravity),
        np.concatenate((state, np.zeros_like(state)), axis=1),
        aligned_zeros(sets * size, 8).reshape(sets, size, 8),
        aligned_zeros(3 * size + 8, 8),
        aligned_zeros(5 * pairs, 8).reshape(pairs, 5, 8),
        np.zeros(7),
    )


def initial_state(
    orbits: Orbits, theta: np.ndarray, varied: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """G m and the state at the epoch, then their derivatives by each varied slot."""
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


def follow(
    system: System,
    times: np.ndarray,
    period: float,
    pulse: Callable[[], None] = lambda: None,
    tolerance: float = TOLERANCE,
) -> np.ndarray | None:
    """The star's z velocity (sets, times) at times that lead away from the epoch.

    `period` is the shortest. Returns None at a close encounter, which would take endless steps.
    """
    orbits = abs(times[-1]) / period if times.size else 0.0
    if orbits > _MOST_ORBITS:
        raise PlanetPackError(
            f"that is {orbits:.2g} orbits from the epoch, too many to integrate here; "
            "use times nearer the epoch, or leave the fastest planet out with planets="
        )
    out = np.empty((len(system.gravity), times.size))
    system.clock[NEXT_STEP], steps_before = period / 50, system.clock[STEPS]
    pause = max(100, 4_000_000 // system.forces[..., 0].size // len(system.pairs))
    while (
        status := nbody.visit(system, times, tolerance, period * _SHORTEST_STEP, pause, out)
    ) == nbody.PAUSED:
        pulse()
        if system.clock[STEPS] - steps_before > 300 * (orbits + 10) + 2 * times.size:
            return None
    return out if status == nbody.FINISHED else None


def shortest_period(orbits: Orbits, theta: np.ndarray) -> float:
    return 2 * math.pi / float(theta[mean_motion_slots(orbits)[orbits.interacting]].max())


def jacobi_elements(gravity: np.ndarray, state: np.ndarray) -> dict[str, np.ndarray]:
    """Osculating elements (..., planets) from G m (bodies,) and states (..., 2, 3 bodies).

    The angles are the star's, in degrees from the ascending node. `share` is m_k / M_k.
    """
    vectors = state.reshape(*state.shape[:-1], -1, 3)
    central = np.cumsum(gravity)
    inner = np.cumsum(vectors * gravity[:, None], axis=-2) / central[:, None]
    relative = inner[..., :-1, :] - vectors[..., 1:, :]
    r, v, mu = relative[..., 0, :, :], relative[..., 1, :, :], central[1:]
    distance, momentum = np.linalg.norm(r, axis=-1), np.cross(r, v)
    axis = 1 / (2 / distance - (v * v).sum(-1) / mu)
    normal = momentum / np.linalg.norm(momentum, axis=-1, keepdims=True)
    node = np.arctan2(normal[..., 0], -normal[..., 1])
    along = np.stack((np.cos(node), np.sin(node), np.zeros_like(node)), axis=-1)
    across = np.cross(normal, along)
    apse = np.cross(v, momentum) / mu[:, None] - r / distance[..., None]
    k, h = (apse * along).sum(-1), (apse * across).sum(-1)
    e, omega = np.hypot(k, h), np.arctan2(h, k)
    true = np.arctan2((r * across).sum(-1), (r * along).sum(-1)) - omega
    with np.errstate(invalid="ignore"):
        anomaly = np.arctan2(np.sqrt(1 - e * e) * np.sin(true), e + np.cos(true))
        period = 2 * np.pi * np.sqrt(axis**3 / mu)
    return {
        "P": period,
        "a": axis,
        "e": e,
        "omega": np.degrees(omega) % 360,
        "lambda": np.degrees(omega + anomaly - e * np.sin(anomaly)) % 360,
        "inc": np.degrees(np.arccos(np.clip(normal[..., 2], -1, 1))),
        "node": np.degrees(node) % 360,
        "share": gravity[1:] / mu + 0 * e,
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
    """Rows x, y and z, with z along the angular momentum and x at its plane's node on the sky."""
    position, velocity = state.reshape(2, -1, 3)
    pole = gravity @ np.cross(position, velocity)
    pole, node = pole / np.linalg.norm(pole), math.atan2(pole[0], -pole[1])
    along = np.array([math.cos(node), math.sin(node), 0.0])
    return np.array([along, np.cross(pole, along), pole])
