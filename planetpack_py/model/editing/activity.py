"""The Gaussian processes that `gp` puts in a model."""

from collections.abc import Collection, Iterable
from dataclasses import replace

from planetpack_py.errors import PlanetPackError
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.editing import structure
from planetpack_py.model.model import Model
from planetpack_py.model.noise.packing import solver_of
from planetpack_py.model.noise.process import ACTIVITY, Process, is_red_noise
from planetpack_py.model.noise.registry import KERNELS
from planetpack_py.model.observables.indicator import (
    column_named,
    indicator_series,
    with_indicators,
)


def activity_of(model: Model) -> list[Process]:
    """The model's processes other than red noise: those that `gp` added, named or not."""
    return [x for x in model.processes if not is_red_noise(x)]


def rotation_of(model: Model) -> list[Process]:
    """The process called gp, or none. It alone is taken to follow the star's rotation."""
    return [x for x in model.processes if x.name == ACTIVITY]


def without_processes(data: Data, model: Model, gone: Collection[Process]) -> Model:
    """The model without these processes, and so without any indicators that they drive."""
    kept = (x for x in model.processes if x not in gone)
    return structure.with_processes(data.loaded, model, kept)


def _in_solver_order(processes: Iterable[Process]) -> list[Process]:
    """The processes with a cubic kernel first, as the solver needs, then gp, and red noise last."""
    return sorted(processes, key=lambda x: (not x.kernel.cubic, is_red_noise(x), x.is_named))


def _checked_indicators(data: Data, process: Process) -> tuple[str, ...]:
    """A process's indicators as the files spell them. Unusable ones are refused."""
    if process.indicators and not process.kernel.smooth:
        smooth = ", ".join(name for name, x in KERNELS.items() if x.smooth)
        raise PlanetPackError(
            f"the {process.kernel_name} kernel has no derivative, which indicators= needs; "
            f"choose from {smooth}"
        )
    members = [data[name] for name in process.members(data.velocities.names)]
    columns = tuple(dict.fromkeys(column_named(members, x) for x in process.indicators))
    for column in columns:
        if not indicator_series(members, column):
            raise PlanetPackError(f"the column {column} never varies; choose another")
    return columns


def with_activity(data: Data, model: Model, process: Process, period: float | None = None) -> Model:
    """The model with this process in the place of any that has its name.

    Parameters of the old one that the new one has too stay fixed, if they were. `period` is a
    starting value in days for the kernel's period. The next fit searches for the other starts.
    """
    named = {data[name].name for name in process.datasets}
    process = replace(process, datasets=tuple(x for x in data.names if x in named))
    process = replace(process, indicators=_checked_indicators(data, process))
    if process.name in data.names:
        raise PlanetPackError(f"a dataset is called {process.name}; load it with another name=")
    if period and not process.period:
        raise PlanetPackError(
            f"the {process.kernel_name} kernel has no period; drop P=, or use mep"
        )
    by_name = {x.name: x for x in (*model.processes, process)}
    processes = _in_solver_order(by_name.values())
    solver_of(processes)  # refuses processes that cannot be combined
    model = structure.with_processes(data, model, processes).with_noise_search([process])
    parameters = process.parameters(with_indicators(data, [process]))
    # The old process's value may be out of range: only indicators allow a negative sigma.
    starts = {x.name: x.start for x in parameters if not x.kind.allowed.low <= model.values[x.name]}
    names = {parameter.name for parameter in parameters}
    given = [name for name in model.given_starts if name not in names]
    if period and process.period:
        starts[process.period] = period
        given.append(process.period)
    fixed = {
        name: starts.get(name, value) if name in given else value
        for name, value in model.fixed.items()
    }
    return replace(model.with_values(starts), given_starts=tuple(given), fixed=fixed)


def with_positive_amplitude(data: Data, model: Model) -> Model:
    """The model with each process's first amplitude made positive, since G and -G are equivalent.

    Only a process with indicators has signed amplitudes, and one that is fixed at any value but
    zero sets the sign. If nothing changes, the result is the same object.
    """
    for process in model.processes:
        if not process.indicators:
            continue
        names = [amplitude.name for amplitude in process.amplitudes(data)]
        if model.values[names[0]] < 0 and not any(map(model.fixed.get, names)):
            model = model.with_values({x: -model.values[x] for x in names if x not in model.fixed})
    return model
