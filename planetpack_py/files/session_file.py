"""Saving the whole session as versioned YAML, and opening it. docs/files.md has the format.

The functions that read a record raise ValueError, or another built-in error, if it is damaged.
`open_state` turns any of those into one message for the user.
"""

import contextlib
import io
import math
import os
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from planetpack_py.errors import PlanetPackError
from planetpack_py.files.output import whole_file
from planetpack_py.files.session_migrations import VERSION, migrate
from planetpack_py.files.text import MOST_BYTES, MOST_LINES, read_text
from planetpack_py.model.data.datasets import INDICATOR, SAMPLE_TIME, Data, Dataset, check_name
from planetpack_py.model.editing.priors import check_priors
from planetpack_py.model.findings import Finding
from planetpack_py.model.model import Model, Pending, StartSearch, Term
from planetpack_py.model.noise.process import Process
from planetpack_py.model.noise.registry import KERNELS
from planetpack_py.model.noise.white import NOISE_KINDS
from planetpack_py.model.observables.indicator import with_indicators
from planetpack_py.model.observables.registry import OBSERVABLES
from planetpack_py.model.packing.layout import Layout
from planetpack_py.model.packing.table import parameter_table, primary_starts
from planetpack_py.model.parameters.distributions import Distribution
from planetpack_py.model.state import State

FORMAT = "planetpack-py session"
_PAST_BOUND = 1e-9  # a fit that ended on a bound may have passed it by a rounding error
_DEEPEST = 12  # levels of nesting in the YAML
_MOST_EVENTS = 1_000_000  # of its parser's events
_LARGEST_DATUM = 1e18  # a time, a value or an error this large is damage


class _LiteralText(str):
    """Text that YAML writes as a literal block, line by line."""


def _as_rows(*columns: np.ndarray) -> _LiteralText:
    rows = np.column_stack(columns).tolist()
    return _LiteralText("".join(" ".join(map(repr, row)) + "\n" for row in rows))


def _dataset_record(dataset: Dataset) -> dict[str, Any]:
    """A dataset as plain YAML. Its rows are text that reads back to the same bits."""
    record: dict[str, Any] = {
        "name": dataset.name,
        "source": dataset.source if dataset.source.isprintable() else os.fsencode(dataset.source),
        "julian": dataset.julian,
        "kind": dataset.kind,
        "unit": dataset.unit,
        "time_scale": dataset.time_scale,
        "columns": list(dataset.columns),
        "rows": _as_rows(dataset.time, dataset.values, dataset.error, *dataset.columns.values()),
    }
    if dataset.samples:
        record["samples"] = {
            "columns": list(dataset.samples),
            "rows": _as_rows(*dataset.samples.values()),
        }
    return record


def _tuples_as_lists(record: dict[str, Any]) -> dict[str, Any]:
    return {key: list(x) if isinstance(x, tuple) else x for key, x in record.items()}


def _model_record(model: Model) -> dict[str, Any]:
    """A model as plain YAML, whose keys are the names of the fields of `Model`."""
    record = _tuples_as_lists(asdict(model))
    record["terms"] = [{key: x for key, x in term.items() if x} for term in record["terms"]]
    record["processes"] = [_tuples_as_lists(process) for process in record["processes"]]
    for process in record["processes"]:
        del process["derivative"]  # no command sets it
    record["priors"] = {name: str(prior) for name, prior in model.priors.items()}
    record["findings"] = {
        planet: _tuples_as_lists(finding) for planet, finding in record["findings"].items()
    }
    record["pending"] = [[x.search.name.lower(), x.name] for x in model.pending]
    for part in ("values", "fixed", "given_times"):
        record[part] = {name: float(value) for name, value in record[part].items()}
    return record


def save_state(path: str, state: State) -> None:
    """Write a session file, whole or not at all. One too large to open again is refused."""
    import yaml

    class Dumper(getattr(yaml, "CSafeDumper", yaml.SafeDumper)):  # type: ignore[misc]
        def ignore_aliases(self, data: Any) -> bool:
            return True

    Dumper.add_representer(
        _LiteralText, lambda out, x: out.represent_scalar("tag:yaml.org,2002:str", str(x), "|")
    )
    # A dataset that several kept models share is stored once.
    places: dict[Dataset, int] = {}

    def record(data: Data, model: Model) -> dict[str, Any]:
        return {
            "data": [places.setdefault(x, len(places)) for x in data],
            "model": _model_record(model),
        }

    document = {
        "format": FORMAT,
        "version": VERSION,
        "seed": state.seed,
        **record(state.data, state.model),
    }
    document["kept"] = {name: record(*pair) for name, pair in state.kept.items()}
    document["datasets"] = [_dataset_record(dataset) for dataset in places]
    document["complete"] = True  # the last key, which a file that is cut short lacks
    text = yaml.dump(document, Dumper=Dumper, sort_keys=False, allow_unicode=True, encoding="utf-8")
    if len(text) > MOST_BYTES or text.count(b"\n") > MOST_LINES:
        raise PlanetPackError(
            "the session is too large to be opened again; bin or unload some data first"
        )
    with whole_file(path) as stream:
        stream.write(text)


def is_session_file(path: str) -> bool:
    """Whether a path is a readable file that starts with the line that `save` writes."""
    with contextlib.suppress(OSError):
        if os.path.isfile(path):
            with open(path, "rb") as stream:
                return stream.readline(100).strip() == f"format: {FORMAT}".encode()
    return False


def _parse(text: str) -> Any:
    """The YAML document in a text, read with the safe loader."""
    import yaml

    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    try:
        # Aliases can multiply a small file beyond any memory, and deep nesting overflows the stack.
        depth = 0
        for count, event in enumerate(yaml.parse(text, loader)):
            if isinstance(event, yaml.CollectionStartEvent):
                depth += 1
            elif isinstance(event, yaml.CollectionEndEvent):
                depth -= 1
            if isinstance(event, yaml.AliasEvent) or depth > _DEEPEST or count > _MOST_EVENTS:
                raise ValueError("it has aliases, or too many or too deeply nested entries")
        return yaml.load(text, loader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        raise ValueError(
            f"line {mark.line + 1} is not safe YAML" if mark else "it is not YAML"
        ) from None


def _number(value: Any) -> float:
    number = float(value)
    if isinstance(value, bool) or not math.isfinite(number):
        raise ValueError(f"{value!r} is not a finite number")
    return number


def _numbers(record: dict[str, Any]) -> dict[str, float]:
    return {name: _number(value) for name, value in record.items()}


def _columns(record: dict[str, Any]) -> np.ndarray:
    """(columns, rows) the numbers in a record's rows."""
    if not record["rows"].strip():
        raise ValueError("a dataset has no rows")
    return np.loadtxt(io.StringIO(record["rows"]), ndmin=2, comments=None).T.copy()


def _samples(record: dict[str, Any], points: int) -> dict[str, np.ndarray]:
    """A dataset's samples. It must have those that its kind needs, and that many points."""
    observable = OBSERVABLES[record["kind"]]
    if not observable.sample_columns:
        return {}
    table = _columns(record["samples"])
    samples = dict(zip(map(str, record["samples"]["columns"]), table, strict=True))
    is_whole = samples.keys() >= {SAMPLE_TIME, *observable.sample_columns}
    if not (is_whole and np.isfinite(table).all() and observable.catalogue_points in (0, points)):
        raise ValueError("a dataset's samples are damaged")
    return samples


def _dataset(record: dict[str, Any]) -> Dataset:
    table = _columns(record)  # time, value, error, and then any others
    in_range = (np.abs(table[:3]) < _LARGEST_DATUM).all()
    if not in_range or (table[2] <= 0).any() or (np.diff(table[0]) < 0).any():
        raise ValueError("a dataset has a bad value, or is out of time order")
    columns = dict(zip(map(str, record["columns"]), table[3:], strict=True))
    name = check_name(record["name"])
    if record["kind"] not in OBSERVABLES or record["kind"] == INDICATOR:
        raise ValueError(f"it has data of the kind {record['kind']!r:.40}, which is unknown")
    if not (record["unit"] + record["time_scale"]).isprintable():
        raise ValueError("a dataset's unit or time scale is damaged")
    return Dataset(
        name=name,
        time=table[0],
        values=table[1],
        error=table[2],
        columns=columns,
        source=os.fsdecode(record["source"]),
        julian=bool(record["julian"]),
        kind=record["kind"],
        unit=record["unit"],
        time_scale=record["time_scale"],
        samples=_samples(record, table.shape[1]),
    )


def _term(record: dict[str, Any]) -> Term:
    term = Term(**record)
    sound = term.kind in ("offset", "trend", "regression") or (
        term.kind == "harmonic" and _number(term.period) > 0
    )
    if term.smooth:
        sound = term.kind == "regression" and _number(term.smooth) > 0
    if not (sound and isinstance(term.order, int) and 0 <= term.order < 1000):
        raise ValueError(f"the term {term.name} is not one that a model can have")
    return term


def _process(record: dict[str, Any]) -> Process:
    if record["kernel_name"] not in KERNELS:
        raise ValueError(f"it has the kernel {record['kernel_name']!r:.40}, which is unknown")
    return Process(
        name=check_name(record["name"]),
        kernel_name=record["kernel_name"],
        datasets=tuple(map(check_name, record["datasets"])),
        separate=bool(record["separate"]),
        indicators=tuple(map(check_name, record["indicators"])),
    )


def _finding(record: dict[str, Any]) -> Finding:
    doubts = tuple(map(str, record["doubts"]))
    if not (_number(record["period"]) > 0 and all(x.isprintable() for x in doubts)):
        raise ValueError("what a search found is damaged")
    return Finding(
        period=_number(record["period"]),
        log10_fap=_number(record["log10_fap"]),
        doubts=doubts,
        held=_numbers(record["held"]),
        probability=None if record["probability"] is None else _number(record["probability"]),
        fixed=tuple(map(str, record["fixed"])),
    )


def _model(stored: dict[str, Any], data: Data) -> Model:
    processes = tuple(map(_process, stored["processes"]))
    if any(
        not {*x.datasets} <= {*data.names} or (x.indicators and not x.kernel.smooth)
        for x in processes
    ):
        raise ValueError("a process does not suit its data")
    series = with_indicators(data, processes).names
    return Model(
        epoch=_number(stored["epoch"]),
        automatic_epoch=bool(stored["automatic_epoch"]),
        star_mass=None if stored["star_mass"] is None else _number(stored["star_mass"]),
        star_radius=None if stored["star_radius"] is None else _number(stored["star_radius"]),
        star_mass_error=_number(stored["star_mass_error"]),
        planets=tuple(map(check_name, stored["planets"])),
        terms=tuple(map(_term, stored["terms"])),
        noise={name: NOISE_KINDS[NOISE_KINDS.index(stored["noise"][name])] for name in series},
        processes=processes,
        student=bool(stored["student"]),
        given_starts=tuple(map(str, stored["given_starts"])),
        interacting=tuple(stored["interacting"]),
        coplanar=bool(stored["coplanar"]),
        values=_numbers(stored["values"]),
        fixed=_numbers(stored["fixed"]),
        priors={name: Distribution.read(text) for name, text in stored["priors"].items()},
        own_jitter=tuple(map(check_name, stored["own_jitter"])),
        given_times=_numbers(stored["given_times"]),
        pending=tuple(
            Pending(StartSearch[search.upper()], str(name)) for search, name in stored["pending"]
        ),
        findings={name: _finding(x) for name, x in stored["findings"].items()},
    )


def _check_model(data: Data, model: Model) -> None:
    """Refuse a model that no sequence of commands could have made for these data."""
    table = parameter_table(model, data)
    primary = [name for name, _ in primary_starts(model, data)]
    named_planets = {
        *model.interacting,
        *model.findings,
        *model.awaiting(StartSearch.PERIOD),
        *model.awaiting(StartSearch.PLANE),
        *model.awaiting(StartSearch.NEW_INTERACTING),
    }
    if (
        len({*primary}) < len(primary)
        or len({x.name for x in model.processes}) < len(model.processes)
        or len({*data.names}) < len(data.names)
        or not model.given_times.keys() <= table.keys()
        or not named_planets <= {*model.planets}
        # The solver takes a cubic kernel only as the first Gaussian process.
        or any(process.kernel.cubic for process in model.processes[1:])
    ):
        raise ValueError("its names do not agree with each other")
    if any(x is not None and x <= 0 for x in (model.star_mass, model.star_radius)):
        raise ValueError("the star's mass or radius is not positive")
    for name in primary:
        low, high, words = table[name].kind.allowed
        if not low - _PAST_BOUND * abs(low) <= model.values[name] <= high * (1 + _PAST_BOUND):
            raise ValueError(f"{name} must be {words}")
    if data.datasets:
        check_priors(Layout(data, replace(model, priors={})), model.priors)
        Layout(data, model)  # refuses impossible constraints


def _snapshot(record: dict[str, Any], datasets: list[Dataset]) -> tuple[Data, Model]:
    """The data and the model of the session, or of one of its kept models."""
    data = Data(tuple(datasets[place] for place in record["data"]))
    model = _model(record["model"], data)
    _check_model(data, model)
    return data, model


def open_state(path: str) -> State:
    """Read a session file of this version or an older one, and check all that it holds."""
    text = read_text(path)
    try:
        document = _parse(text)
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise ValueError("'save' did not write it")
        if document["version"] not in range(1, VERSION + 1):
            raise ValueError(
                f"it has format version {document['version']!r:.20}, which needs a newer planetpack"
            )
        if not document.get("complete"):
            raise ValueError("it is cut short")
        migrate(document)
        datasets = [_dataset(record) for record in document["datasets"]]
        kept = {check_name(name): _snapshot(x, datasets) for name, x in document["kept"].items()}
        data, model = _snapshot(document, datasets)
        return State(data=data, model=model, kept=kept, seed=abs(int(document["seed"])) % 2**63)
    except (
        PlanetPackError,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        ArithmeticError,
    ) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else " ".join(str(error).split())
        raise PlanetPackError(
            f"{path}: cannot be opened as a session: {cause[:200]}; use an intact copy, "
            "or 'load' for data"
        ) from None
