"""The Gaussian process that `gp` puts in a model."""

from dataclasses import replace

from planetpack_py.errors import PlanetPackError
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.editing import structure
from planetpack_py.model.model import Model
from planetpack_py.model.noise.process import Process, is_red_noise
from planetpack_py.model.noise.registry import KERNELS
from planetpack_py.model.observables.indicator import (
    column_named,
    indicator_series,
    with_indicators,
)

NAME = "gp"


def activity_of(model: Model) -> list[Process]:
    return [x for x in model.processes if not is_red_noise(x)]


def without_activity(data: Data, model: Model) -> Model:
    """For the velocities alone."""
    return structure.with_processes(data.loaded, model, filter(is_red_noise, model.processes))


def _checked_indicators(data: Data, process: Process) -> tuple[str, ...]:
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
    """In place of the one before, of which it keeps whatever is fixed and still has a meaning."""
    named = {data[name].name for name in process.datasets}
    process = replace(process, datasets=tuple(x for x in data.names if x in named))
    process = replace(process, indicators=_checked_indicators(data, process))
    if process.name in data.names:
        raise PlanetPackError(f"a dataset is called {process.name}; load it with another name=")
    if period and not process.period:
        raise PlanetPackError(
            f"the {process.kernel_name} kernel has no period; drop P=, or use mep"
        )
    # The solver needs it first.
    red = [x for x in model.processes if is_red_noise(x)]
    model = structure.with_processes(data, model, (process, *red)).with_noise_search([process])
    slots = process.slots(with_indicators(data, [process]))
    starts = {x.name: x.start for x in slots if not x.kind.allowed.low <= model.values[x.name]}
    chosen = [x for x in model.given_starts if x not in {slot.name for slot in slots}]
    if period and process.period:
        starts[process.period] = period
        chosen.append(process.period)
    fixed = {
        name: starts.get(name, value) if name in chosen else value
        for name, value in model.fixed.items()
    }
    return replace(model.with_values(starts), given_starts=tuple(chosen), fixed=fixed)


def upright(data: Data, model: Model) -> Model:
    """G and -G are the same process. Choose the sign that makes the first amplitude positive."""
    for process in model.processes:
        names = [x.name for x in process.amplitudes(data)] if process.indicators else []
        if names and model.values[names[0]] < 0 and not any(map(model.fixed.get, names)):
            model = model.with_values({x: -model.values[x] for x in names if x not in model.fixed})
    return model
