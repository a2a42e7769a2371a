"""A model's processes as their solver takes them: see kernels.noise.covariance."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from planetpack_py.errors import PlanetPackError
from planetpack_py.kernels.noise.covariance import VARIANCE
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.data.points import PointMap
from planetpack_py.model.noise.kernel import terms_address
from planetpack_py.model.noise.process import Process
from planetpack_py.model.noise.solver import (
    DENSE,
    STATE_SPACE,
    Solver,
    factorise_address,
    innovate_address,
)

_TABLE_WIDTH = 8


class PackedNoise(NamedTuple):
    chain: np.ndarray
    processes: np.ndarray
    loadings: np.ndarray
    solver: np.ndarray  # see kernels.fitting.problem


def solver_of(processes: Iterable[Process]) -> Solver | None:
    needed = {x.solver for x in processes}
    if {DENSE, STATE_SPACE} <= needed:
        raise PlanetPackError("only red noise can be added to the quasiperiodic kernel; use esp")
    return max(needed, key=lambda x: x.generality, default=None)


def _chain(data: Data, points: PointMap, loadings: np.ndarray, solver: Solver) -> np.ndarray:
    if solver.in_time_order:
        order = np.argsort(data.time, kind="stable")
    else:
        seen = loadings[..., VARIANCE] >= 0
        group = np.where(seen.any(0), seen.argmax(0), len(loadings) + np.arange(len(data.names)))
        order = np.lexsort((data.time, group[data.index]))
    return np.column_stack((points.places_of(order), data.index[order]))


def pack_noise(
    data: Data,
    points: PointMap,
    processes: Sequence[Process],
    first: int,
    varied: int,
    solver: Solver | None,
) -> PackedNoise:
    """`first` is the first process's first slot, and `varied` counts the slots to differentiate."""
    rows, loadings = [], np.full((len(processes), len(data.names), 3), -1)
    for process, loading in zip(processes, loadings, strict=True):
        amplitudes, kernel = process.amplitudes(data), process.kernel
        for slot, amplitude in enumerate(amplitudes, first):
            loading[[data.names.index(name) for name in amplitude.datasets], amplitude.use] = slot
        shape = first + len(amplitudes)
        end = shape + len(kernel.parameters)
        logarithmic = sum(x.logarithmic << k for k, x in enumerate(kernel.parameters))
        terms = terms_address(kernel) if solver and solver.in_time_order else 0
        links = int(np.diff(data.starts) @ (loading >= 0).any(1))
        rows.append((first, shape, end, logarithmic, terms, kernel.pairs, kernel.cubic, links))
        first = end
    table = np.array(rows, np.int64).reshape(-1, 8)
    if not solver:
        return PackedNoise(np.empty((0, 2), np.int64), table, loadings, np.zeros(7, np.int64))
    pairs, datasets = sum(x.kernel.pairs for x in processes), len(data.names)
    sizes = solver.kernels.sizes(data.count, datasets, pairs, varied)
    scratch = 3 + 2 * datasets + pairs, -(-2 * pairs // _TABLE_WIDTH) * _TABLE_WIDTH
    setup = np.array([factorise_address(solver), innovate_address(solver), *sizes, *scratch])
    return PackedNoise(_chain(data, points, loadings, solver), table, loadings, setup)
