"""A model's values as the parameter vector theta, with the bounds that a fit keeps to."""

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from planetpack_py.kernels.orbits.charts import CARTESIAN, HIGHEST_ECCENTRICITY, LINEAR, POLAR
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.model import Model
from planetpack_py.model.noise.student import nu_limits
from planetpack_py.model.noise.white import noise_floor
from planetpack_py.model.packing.table import cosecant, process_parameters
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.kinds import Role
from planetpack_py.model.parameters.parameter import Parameter
from planetpack_py.model.parameters.slots import OrbitSlots, SlotMap

LOWER, UPPER, LONGEST_STEP = range(3)  # the rows of `limits`
_OFF_THE_POLE = 0.01  # an e from which a constraint can tell which way to turn the orbit
_LONGEST_PERIOD = 1000  # times the data's span
# The longest steps that a fit may take.
_ANGLE_STEP = 1.0  # radians
_ECCENTRICITY_STEP = 0.3
_PLANE_STEP = 0.3  # radians
_COSECANT_STEP = 0.5


def starting_vector(
    data: Data,
    model: Model,
    slots: SlotMap,
    charts: Sequence[int],
    stored: Mapping[str, Parameter],
    sharing_jitter: Collection[str],
) -> tuple[np.ndarray, np.ndarray]:
    """Theta (slots,) and its limits (3, slots), before any prior or constraint is applied.

    `stored` has the parameters whose values the model stores. The datasets in `sharing_jitter`
    have only an excess over another's jitter in their slot, which cannot be negative.
    """
    theta = np.zeros(slots.size)
    limits = np.repeat([[-np.inf], [np.inf], [np.inf]], slots.size, axis=1)
    for name, parameter in stored.items():
        slot = parameter.slots[0]
        if parameter.to_slot and slot not in slots.orbits:
            theta[slot] = parameter.to_slot(model.values[name])
        if parameter.declared and slot in slots.declared:
            _limit_declared(parameter, limits)
    for planet, chart in zip(model.planets, charts, strict=True):
        orbit = slots.orbit(planet)
        theta[orbit.mean_motion : orbit.span.stop] = _in_chart(model, planet, chart)
        _limit_orbit(model, planet, chart, orbit, limits)
        slowest = 2 * math.pi / (_LONGEST_PERIOD * data.span + 1)
        limits[LOWER, orbit.mean_motion] = min(slowest, theta[orbit.mean_motion])
    _limit_planes(model, slots, limits)
    for slot, dataset in zip(slots.white, data, strict=True):
        if dataset.name in sharing_jitter:
            limits[LOWER, slot] = 0
        else:
            limits[LOWER, slot] = noise_floor(dataset, model.noise[dataset.name])
    for slot, parameter_of_process in zip(
        slots.processes, process_parameters(model, data), strict=True
    ):
        limits[:, slot] = parameter_of_process.limits(data.span)
    for slot in slots.tails:
        limits[:, slot] = nu_limits(data.count, len(slots.curve))
    theta[slots.star_mass] = model.star_mass or 1.0
    np.clip(theta, limits[LOWER], limits[UPPER], out=theta)
    return theta, limits


def _in_chart(model: Model, planet: str, chart: int) -> tuple[float, ...]:
    """A planet's five entries of theta in this chart, with angles in radians."""
    orbit = model.orbit(planet)
    fixed = model.fixed_of(planet).keys()
    n = 2 * math.pi / orbit.period
    e = orbit.eccentricity
    omega = math.radians(orbit.omega)
    longitude = math.radians(orbit.longitude)
    cosine, sine = math.cos(omega), math.sin(omega)
    if chart == CARTESIAN:
        return n, orbit.amplitude, longitude, e * cosine, e * sine
    if chart == LINEAR:
        return n, orbit.amplitude * cosine, longitude - omega, e, orbit.amplitude * sine
    if e == 0 and fixed and not fixed & {kinds.ECCENTRICITY, kinds.OMEGA}:
        e = _OFF_THE_POLE
    return n, orbit.amplitude, longitude, e, omega


def _limit_orbit(
    model: Model, planet: str, chart: int, orbit: OrbitSlots, limits: np.ndarray
) -> None:
    """Set the bounds and longest steps of a planet's slots, but for its mean motion."""
    bound_orbit = -HIGHEST_ECCENTRICITY, HIGHEST_ECCENTRICITY, _ECCENTRICITY_STEP
    limits[LONGEST_STEP, orbit.longitude] = _ANGLE_STEP
    limits[:, orbit.eccentricity] = bound_orbit
    if chart == CARTESIAN:
        limits[:, orbit.omega] = bound_orbit
    elif chart == POLAR:
        limits[LONGEST_STEP, orbit.omega] = _ANGLE_STEP
    # A negative K or e is the same orbit turned by 180 degrees, unless a direction is fixed.
    has_direction = any(
        kind.role is not Role.PERIOD and kind is not kinds.ECCENTRICITY
        for kind in model.fixed_of(planet)
    )
    if has_direction or planet in model.interacting:
        limits[LOWER, orbit.amplitude] = 0
        if chart == POLAR:
            limits[LOWER, orbit.eccentricity] = 0


def _limit_declared(parameter: Parameter, limits: np.ndarray) -> None:
    """Set the bounds and the longest step of a parameter that an observable declares."""
    assert parameter.to_slot
    slot = parameter.slots[0]
    limits[:LONGEST_STEP, slot] = [*map(parameter.to_slot, parameter.kind.allowed[:2])]
    if parameter.kind.role is Role.PLANE:
        limits[LONGEST_STEP, slot] = _PLANE_STEP


def _limit_planes(model: Model, slots: SlotMap, limits: np.ndarray) -> None:
    """Keep every inclination at least a degree from face-on."""
    for planet in model.interacting:
        inclination = slots.inclination(planet)
        if model.coplanar:
            limits[:, inclination] = 1, cosecant(1), _COSECANT_STEP
        else:
            limits[:, inclination] = math.radians(1), math.radians(179), _PLANE_STEP
            limits[LONGEST_STEP, slots.node(planet)] = _PLANE_STEP
