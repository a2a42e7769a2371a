"""The blocks of a problem, one for each kind of measurement: see kernels.fitting.problem."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from planetpack_py.errors import PlanetPackError, quoted
from planetpack_py.kernels.fitting.problem import GRAM_TILE
from planetpack_py.model.data.datasets import SAMPLE_TIME, VELOCITY, Data
from planetpack_py.model.data.points import PointMap
from planetpack_py.model.model import Model
from planetpack_py.model.observables.observable import Observable, Scope, kernel_address
from planetpack_py.model.observables.registry import OBSERVABLES, declared_parameters
from planetpack_py.model.parameters.parameter import Parameter
from planetpack_py.model.parameters.slots import SlotMap


class Block(NamedTuple):
    """The points of one kind of measurement, and what their likelihood depends on."""

    observable: Observable
    datasets: range  # their places among all the datasets
    slots: list[int]  # of the curve, rising
    # The blocks that a Gaussian process joins are one sample, with one gamma. This is its size.
    sample_points: int
    sample: str  # the first kind in that sample


def require_keplerian(data: Data, model: Model) -> None:
    """Refuse interacting planets beside data other than velocities that depend on their orbits."""
    for observable in map(OBSERVABLES.__getitem__, data.kinds if model.interacting else ()):
        if observable.sees_orbits and observable.name != VELOCITY:
            raise PlanetPackError(
                f"N-body dynamics gives only velocities, and not {observable.plural}; "
                "first use: dynamics keplerian"
            )


def blocks_of(data: Data, model: Model, slots: SlotMap) -> list[Block]:
    """One block for each kind of the data, in their order.

    A process that joins two kinds mixes their residuals, so each then has the other's slots too.
    """
    kinds = data.kinds
    if kinds == (VELOCITY,):
        everything = range(len(data.datasets))
        return [Block(OBSERVABLES[VELOCITY], everything, list(slots.curve), data.count, VELOCITY)]
    require_keplerian(data, model)
    for observable in map(OBSERVABLES.__getitem__, kinds):
        rows = data.of_kinds(observable.name).names
        if observable.catalogue_points and len(rows) > 1:
            raise PlanetPackError(
                f"a star has one set of {observable.plural}, and {rows[0]} is that already; "
                f"to replace it, first use: unload {quoted(rows[0])}"
            )
    slots_by_kind = _slots_by_kind(data, model, slots)
    samples = _samples(data, model)
    blocks = []
    for kind in kinds:
        first = [dataset.kind for dataset in data].index(kind)
        joined = [other for other in kinds if samples[other] == samples[kind]]
        blocks.append(
            Block(
                observable=OBSERVABLES[kind],
                datasets=range(first, first + len(data.of_kinds(kind).datasets)),
                slots=sorted({slot for other in joined for slot in slots_by_kind[other]}),
                sample_points=data.of_kinds(*joined).count,
                sample=samples[kind],
            )
        )
    return blocks


def _slots_by_kind(data: Data, model: Model, slots: SlotMap) -> dict[str, list[int]]:
    """The slots on which each kind's own model depends."""
    by_kind: dict[str, list[int]] = {
        kind: [*slots.orbits, *slots.planes] if OBSERVABLES[kind].sees_orbits else []
        for kind in data.kinds
    }
    owners = [term.dataset for term in model.terms for _ in term.parts]
    for slot, dataset in zip(slots.terms, owners, strict=True):
        by_kind.setdefault(data[dataset].kind if dataset else VELOCITY, []).append(slot)
    places = (*slots.declared_linear, *slots.declared)
    for slot, declared in zip(places, declared_parameters(data, model.planets), strict=True):
        for kind in declared.kinds:
            by_kind[kind].append(slot)
    return by_kind


def _samples(data: Data, model: Model) -> dict[str, str]:
    """For each kind, the first kind to which noise processes join it; itself if there is none."""
    samples = {kind: kind for kind in data.kinds}
    for process in model.processes:
        seen_by = (name for amplitude in process.amplitudes(data) for name in amplitude.datasets)
        joined = {samples[data[name].kind] for name in seen_by}
        first = min(joined, key=data.kinds.index, default="")
        samples = {kind: first if sample in joined else sample for kind, sample in samples.items()}
    return samples


def gammas_of(blocks: list[Block], free: np.ndarray) -> np.ndarray:
    """(datasets,) gamma = 1 - d/N of each dataset's sample: Baluev 2013, eq. 8.

    A sample's d counts the free slots that it depends on. A slot on which several samples depend
    is shared among them in proportion to their points, so that it is counted once in all.
    Gamma corrects a fitted noise, so it is 1 for a catalogue's row, which takes no share.
    """
    series = (block for block in blocks if not block.observable.catalogue_points)
    samples = {block.sample: block for block in series}.values()
    used = {block.sample: {*block.slots}.intersection(free.tolist()) for block in samples}
    gammas = []
    for block in blocks:
        if block.observable.catalogue_points:
            share = 0.0
        elif len(samples) == 1:
            share = len(used[block.sample]) / block.sample_points
        else:
            share = sum(
                1 / sum(other.sample_points for other in samples if slot in used[other.sample])
                for slot in sorted(used[block.sample])
            )
        gammas += [1 - share] * len(block.datasets)
    return np.array(gammas)


def block_table(blocks: list[Block], points: PointMap, slots: SlotMap) -> np.ndarray:
    """(blocks, 8) with the columns of `Problem.blocks`."""
    rows = []
    for block in blocks:
        first = int(points.ranges[block.datasets[0], 0])
        last = int(points.ranges[block.datasets[-1], 1])
        linear = sum(slot in slots.linear for slot in block.slots)
        end = points.ends[block.observable.name]
        where = first, end, last - first, block.datasets.start, block.datasets.stop
        rows.append((*where, linear, len(block.slots), kernel_address(block.observable)))
    return np.array(rows, np.int64)


def block_rows(blocks: list[Block], slots: SlotMap) -> np.ndarray:
    """Each block's slots, filled up with the residuals' row to a whole number of Gram tiles."""
    residual_row = slots.curve.stop
    table = np.full((len(blocks), residual_row + GRAM_TILE), residual_row, np.int64)
    for row, block in zip(table, blocks, strict=True):
        row[: len(block.slots)] = block.slots
    return table


def declared_slots(
    blocks: list[Block], data: Data, model: Model, parameters: Mapping[str, Parameter]
) -> np.ndarray:
    """(blocks, parameters, owners) the slots of each observable's parameters; -1 for none."""
    most = max(len(block.observable.parameters) for block in blocks)
    table = np.full((len(blocks), most, max(len(model.planets), len(data.names))), -1, np.int64)
    for rows, block in zip(table, blocks, strict=True):
        datasets = data.names[block.datasets.start : block.datasets.stop]
        for row, declaration in zip(rows, block.observable.parameters, strict=False):
            names = map(declaration.kind.of, declaration.owners(model.planets, datasets))
            owners_slots = [parameters[name].slots[0] for name in names]
            row[: len(owners_slots)] = owners_slots
    return table


def packed_times(data: Data, points: PointMap, epoch: float) -> np.ndarray:
    """(padded,) the times of the points and of the samples, in days since the epoch."""
    time = points.pack(data.time - epoch)
    for name, places in points.samples.items():
        time[places] = data[name].samples[SAMPLE_TIME] - epoch
    return time


def declared_columns(blocks: list[Block], data: Data, points: PointMap) -> np.ndarray:
    """(columns, padded) the columns that each block's kernel reads, at its points and samples."""
    most = max(len(x.observable.columns) + len(x.observable.sample_columns) for x in blocks)
    table = np.zeros((most, points.size))
    for dataset, (first, end) in zip(data, points.ranges.tolist(), strict=True):
        observable = OBSERVABLES[dataset.kind]
        for row, column in zip(table, observable.columns, strict=False):
            if column not in dataset.columns:
                raise PlanetPackError(
                    f"{dataset.name} lacks the column {column}, which its kind of data needs; "
                    f"use: unload {quoted(dataset.name)}"
                )
            row[first:end] = dataset.columns[column]
        if dataset.samples:
            names = (*observable.columns, *observable.sample_columns)
            for row, column in zip(table, names, strict=False):
                row[points.samples[dataset.name]] = dataset.samples.get(column, 0.0)
    return table


def linear_basis(data: Data, model: Model) -> np.ndarray:
    """(linear slots, N) the function that each linear coefficient multiplies, at every point."""
    rows = []
    for declared in declared_parameters(data, model.planets):
        basis, scope = declared.declaration.basis, declared.declaration.scope
        if basis is None:
            continue
        row = np.zeros(data.count)
        for dataset in data.of_kinds(*declared.kinds):
            if scope is not Scope.DATASET or dataset.name == declared.owner:
                row[data.part(dataset.name)] = basis(dataset, model.epoch)
        rows.append(row)
    time = data.time - model.epoch
    rows += [row for term in model.terms for row in term.basis(time, data)]
    return np.reshape(rows, (len(rows), data.count))
