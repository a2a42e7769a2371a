"""Radial velocities, in m/s: the sum of the planets' Keplerian curves (Baluev 2013, eq. 4)."""

from planetpack_py.kernels.observables.velocity import subtract_velocities
from planetpack_py.model.data.datasets import VELOCITY
from planetpack_py.model.observables.observable import Observable

VELOCITIES = Observable(VELOCITY, "radial velocities", subtract_velocities, sees_orbits=True)
