"""The five sums of a linear fit of one orbit's shape, with a base model projected out.

They are eqs. 20 and 43 of Cumming & Dragomir 2010, with the projection in place of the mean.
With u = cos(nu) + e, s = sin(nu) and the residual y, they are the weighted sums uu, us, ss, yu, ys.
"""

from typing import NamedTuple

import numpy as np

from planetpack_py.kernels.jit.arrays import aligned_zeros
from planetpack_py.kernels.jit.decorators import Array, as_int, inlined
from planetpack_py.kernels.jit.elementary import cos_sin
from planetpack_py.kernels.jit.lanes import fill8, lane, load8, store, total
from planetpack_py.kernels.jit.parallel import Items, ParallelKernel
from planetpack_py.kernels.jit.pointers import call
from planetpack_py.kernels.noise.covariance import PANEL_COLUMNS
from planetpack_py.kernels.orbits.kepler import true_anomalies

_UU, _US, _SS, _YU, _YS = range(5)
ROW_GROUP = 3  # rows whose sums share each load of the orbit
ORBIT_GROUP = PANEL_COLUMNS // 2  # orbits whose u and s fill a block


class Projection(NamedTuple):
    """The residuals and the base model, with the points in the order of the noise's solver."""

    time: Array  # (padded,) days from the middle of the data
    rows: Array  # the residuals, the base's orthonormal basis and zeros, times V^-1/2
    weight: Array  # (padded,) the inverse variance of each point, or of its innovation
    is_velocity: Array  # (padded,) one for a velocity, and zero for an indicator
    innovate: int  # the address of the noise solver's; zero under white noise
    factor: Array  # the solver's factorisation of the noise covariance V
    spare_rows: int  # the rows of scratch that the solver needs after the points


@inlined
def _project(projection: Projection, trial_orbit: Array, wave: Array, out: Array) -> None:
    """Write one orbit's cos(nu) and sin(nu) into `wave`, and begin its sums in `out`.

    yu and ys are complete. uu, us and ss get only the negative part that the base model takes.
    """
    size = projection.time.size
    rows = projection.rows
    e = trial_orbit[1]
    true_anomalies(projection.time, trial_orbit[0], trial_orbit[2], e, wave[0], wave[1])
    uu = us = ss = 0.0
    for row in range(0, rows.shape[0], ROW_GROUP):
        u0 = s0 = u1 = s1 = u2 = s2 = fill8(0.0)
        for i in range(0, size, 8):
            u, s = load8(wave, (0, i)) + e, load8(wave, (1, i))
            q0, q1, q2 = load8(rows, (row, i)), load8(rows, (row + 1, i)), load8(rows, (row + 2, i))
            u0, s0, u1, s1 = u0 + u * q0, s0 + s * q0, u1 + u * q1, s1 + s * q1
            u2, s2 = u2 + u * q2, s2 + s * q2
        a, b = total(u0), total(s0)
        if row:
            uu, us, ss = uu - a * a, us - a * b, ss - b * b
        else:
            out[_YU], out[_YS] = a, b
        for a, b in ((total(u1), total(s1)), (total(u2), total(s2))):
            uu, us, ss = uu - a * a, us - a * b, ss - b * b
    out[_UU], out[_US], out[_SS] = uu, us, ss


@inlined
def _add_products(out: Array, uu: float, us: float, ss: float) -> None:
    """Complete uu, us and ss with the orbit's own weighted products."""
    out[_UU] = max(out[_UU] + uu, 0.0)
    out[_US] = out[_US] + us
    out[_SS] = max(out[_SS] + ss, 0.0)


@inlined
def _white_sums(projection: Projection, trial_orbit: Array, wave: Array, out: Array) -> None:
    """Write one trial orbit's five sums under white noise into `out`."""
    _project(projection, trial_orbit, wave, out)
    uu = us = ss = fill8(0.0)
    for i in range(0, projection.time.size, 8):
        u, s = load8(wave, (0, i)) + trial_orbit[1], load8(wave, (1, i))
        w = load8(projection.weight, i)
        uu, us, ss = uu + u * w * u, us + u * w * s, ss + s * w * s
    _add_products(out, total(uu), total(us), total(ss))


@inlined
def _place_orbits(
    projection: Projection, trial_orbits: Array, wave: Array, block: Array, out: Array
) -> None:
    """Begin the sums of a group of orbits, and lay their u and s in `block` for the solver."""
    for k in range(ORBIT_GROUP):
        e = 0.0
        if k < trial_orbits.shape[0]:
            _project(projection, trial_orbits[k], wave, out[k])
            e = trial_orbits[k, 1]
        for i in range(projection.factor.shape[0]):
            block[i, k] = (wave[0, i] + e) * projection.is_velocity[i]
            block[i, ORBIT_GROUP + k] = wave[1, i] * projection.is_velocity[i]


@inlined
def _place_circles(
    projection: Projection, trial_orbits: Array, wave: Array, block: Array, out: Array
) -> None:
    """Like `_place_orbits` for circular orbits, which can be the lanes of one vector."""
    points = np.uint64(projection.factor.shape[0])
    rows = projection.rows
    for k in range(ORBIT_GROUP):
        trial_orbit = trial_orbits[min(k, trial_orbits.shape[0] - 1)]
        wave[0, k], wave[1, k] = trial_orbit[0], trial_orbit[2]
    frequency = load8(wave, (0, 0))
    phase = load8(wave, (1, 0))
    for i in range(points):
        cosine, sine = cos_sin(frequency * projection.time[i] + phase)
        store(block, (i, 0), cosine * projection.is_velocity[i])
        store(block, (i, ORBIT_GROUP), sine * projection.is_velocity[i])
    uu = us = ss = yu = ys = fill8(0.0)
    for row in range(0, rows.shape[0], ROW_GROUP):
        u0 = s0 = u1 = s1 = u2 = s2 = fill8(0.0)
        for i in range(points):
            u, s = load8(block, (i, 0)), load8(block, (i, ORBIT_GROUP))
            q0, q1, q2 = rows[row, i], rows[row + 1, i], rows[row + 2, i]
            u0, s0, u1, s1 = u0 + u * q0, s0 + s * q0, u1 + u * q1, s1 + s * q1
            u2, s2 = u2 + u * q2, s2 + s * q2
        if row:
            uu, us, ss = uu - u0 * u0, us - u0 * s0, ss - s0 * s0
        else:
            yu, ys = u0, s0
        uu, us, ss = uu - u1 * u1 - u2 * u2, us - u1 * s1 - u2 * s2, ss - s1 * s1 - s2 * s2
    for k in range(trial_orbits.shape[0]):
        out[k, _UU], out[k, _US], out[k, _SS] = lane(uu, k), lane(us, k), lane(ss, k)
        out[k, _YU], out[k, _YS] = lane(yu, k), lane(ys, k)


@inlined
def _correlated_sums(
    projection: Projection, trial_orbits: Array, wave: Array, block: Array, out: Array
) -> None:
    """Write the five sums of a group of trial orbits under correlated noise into `out`."""
    eccentric = False
    for k in range(trial_orbits.shape[0]):
        eccentric |= trial_orbits[k, 1] != 0
    if eccentric:
        _place_orbits(projection, trial_orbits, wave, block, out)
    else:
        _place_circles(projection, trial_orbits, wave, block, out)
    call(projection.innovate, projection.factor, block)
    uu = us = ss = fill8(0.0)
    for i in range(np.uint64(projection.factor.shape[0])):
        u, s = load8(block, (i, 0)), load8(block, (i, ORBIT_GROUP))
        w = projection.weight[i]
        uu, us, ss = uu + u * w * u, us + u * w * s, ss + s * w * s
    for k in range(trial_orbits.shape[0]):
        _add_products(out[k], lane(uu, k), lane(us, k), lane(ss, k))


@ParallelKernel
def sums_of_orbits(projection: Projection, trial_orbits: Array, out: Array, items: Items) -> None:
    """Write uu, us, ss, yu and ys into `out` (orbits, 5). An item is ORBIT_GROUP orbits in a row.

    A row of `trial_orbits` is a frequency, an eccentricity, and the mean anomaly at time zero in
    turns.
    """
    wave = aligned_zeros(as_int(2), projection.time.size)
    block = aligned_zeros(projection.factor.shape[0] + projection.spare_rows, as_int(PANEL_COLUMNS))
    for group in items:
        first = group * ORBIT_GROUP
        end = min(first + ORBIT_GROUP, trial_orbits.shape[0])
        if projection.innovate:
            _correlated_sums(projection, trial_orbits[first:end], wave, block, out[first:])
        else:
            for index in range(first, end):
                _white_sums(projection, trial_orbits[index], wave, out[index])
