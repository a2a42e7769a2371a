"""A model's Gaussian processes as their solver takes them: see kernels.noise.covariance."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from planetpack_py.errors import PlanetPackError
from planetpack_py.kernels.fitting.problem import SOLVER_ENTRIES, STUDENT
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

_TABLE_LANES = 8  # the solver's complex table is a whole number of vectors of this length wide


class PackedNoise(NamedTuple):
    """The fields of `Problem` that describe correlated noise."""

    chain: np.ndarray  # (points, 2) each point's place and dataset, in the solver's order
    processes: np.ndarray  # (processes, 8) a `_ProcessRow` for each
    loadings: np.ndarray  # (processes, datasets, 3) the amplitudes' slots, or -1 for none
    solver: np.ndarray  # (10,) its addresses and sizes: see kernels.fitting.problem


class _ProcessRow(NamedTuple):
    """One row of `PackedNoise.processes`."""

    first_slot: int  # of its amplitudes
    kernel_slot: int  # the first of its kernel's parameters
    end_slot: int
    logarithmic: int  # bit k is set if theta has the logarithm of the kernel's parameter k
    terms: int  # the address of `Kernel.terms`, or zero if the solver does not call it
    pairs: int
    cubic: bool
    links: int  # the number of points that have this process


def solver_of(processes: Sequence[Process]) -> Solver | None:
    """The least general solver that takes all these processes; None if there are none.

    Processes that no solver takes together are refused.
    """
    if {DENSE, STATE_SPACE} <= {x.kernel.solver for x in processes}:
        raise PlanetPackError(
            "only red noise, or an exponential or quasiperiodic process, can be added to the "
            "quasiperiodic kernel; use esp in its place"
        )
    cubic = [x for x in processes if x.kernel.cubic]
    if len(cubic) > 1:
        raise PlanetPackError(
            f"only one process can have the {cubic[0].kernel_name} kernel; use matern32 for another"
        )
    driving = [x.name for x in processes if x.indicators]
    if len(driving) > 1:
        raise PlanetPackError(
            f"{' and '.join(driving)} cannot both have indicators; give indicators= to only one"
        )
    return max((x.solver for x in processes), key=lambda x: x.generality, default=None)


def _chain(data: Data, points: PointMap, loadings: np.ndarray, solver: Solver) -> np.ndarray:
    """(N, 2) each point's place on the padded axis and its dataset, in the solver's order."""
    if solver.in_time_order:
        order = np.argsort(data.time, kind="stable")
    else:
        # Each process's points are together, and then come those of each dataset that has none.
        has_process = loadings[..., VARIANCE] >= 0
        group_if_white = len(loadings) + np.arange(len(data.names))
        group = np.where(has_process.any(0), has_process.argmax(0), group_if_white)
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
    """The arrays that describe these processes to their solver.

    `first` is the first process's first slot. `varied` counts the noise slots by which the
    likelihood is differentiated.
    """
    rows = []
    loadings = np.full((len(processes), len(data.names), 3), -1)
    for process, loading in zip(processes, loadings, strict=True):
        amplitudes = process.amplitudes(data)
        kernel = process.kernel
        for slot, amplitude in enumerate(amplitudes, first):
            loading[[data.names.index(name) for name in amplitude.datasets], amplitude.use] = slot
        kernel_slot = first + len(amplitudes)
        row = _ProcessRow(
            first_slot=first,
            kernel_slot=kernel_slot,
            end_slot=kernel_slot + len(kernel.parameters),
            logarithmic=sum(x.logarithmic << k for k, x in enumerate(kernel.parameters)),
            terms=terms_address(kernel) if solver and solver.in_time_order else 0,
            pairs=kernel.pairs,
            cubic=kernel.cubic,
            links=int(np.diff(data.starts) @ (loading >= 0).any(1)),
        )
        rows.append(row)
        first = row.end_slot
    table = np.array(rows, np.int64).reshape(-1, len(_ProcessRow._fields))
    if not solver:
        no_chain = np.empty((0, 2), np.int64)
        return PackedNoise(no_chain, table, loadings, np.zeros(SOLVER_ENTRIES, np.int64))
    pairs = sum(process.kernel.pairs for process in processes)
    datasets = len(data.names)
    addresses = factorise_address(solver), innovate_address(solver)
    sizes = solver.kernels.sizes(data.count, datasets, pairs, varied)
    # The shape of the table that kernels.noise.oscillators fills in.
    table_rows = 3 + 2 * datasets + pairs
    table_columns = math.ceil(2 * pairs / _TABLE_LANES) * _TABLE_LANES
    setup = np.zeros(SOLVER_ENTRIES, np.int64)
    setup[:STUDENT] = *addresses, *sizes, table_rows, table_columns
    return PackedNoise(_chain(data, points, loadings, solver), table, loadings, setup)
