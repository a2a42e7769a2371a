"""The whole session as versioned YAML. docs/files.md describes the format."""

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
from planetpack_py.model.data.datasets import INDICATOR, Data, Dataset, check_name
from planetpack_py.model.editing.priors import check_priors
from planetpack_py.model.findings import Finding
from planetpack_py.model.model import Model, Pending, Search, Term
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
_DEEPEST, _MOST_NODES = 12, 1_000_000


class _Block(str):
    """Text to be written as a literal block."""


def _dataset_record(dataset: Dataset) -> dict[str, Any]:
    table = np.column_stack(
        (dataset.time, dataset.values, dataset.error, *dataset.columns.values())
    )
    return {
        "name": dataset.name,
        "source": dataset.source if dataset.source.isprintable() else os.fsencode(dataset.source),
        "julian": dataset.julian,
        "kind": dataset.kind,
        "unit": dataset.unit,
        "time_scale": dataset.time_scale,
        "columns": list(dataset.columns),
        "rows": _Block("".join(" ".join(map(repr, row)) + "\n" for row in table.tolist())),
    }


def _model_record(model: Model) -> dict[str, Any]:
    record: dict[str, Any] = {
        name: list(x) if isinstance(x, tuple) else x for name, x in asdict(model).items()
    }
    record["terms"] = [{k: v for k, v in term.items() if v} for term in record["terms"]]
    record["processes"] = [
        {k: list(v) if isinstance(v, tuple) else v for k, v in x.items()}
        for x in record["processes"]
    ]
    record["priors"] = {name: str(law) for name, law in model.priors.items()}
    record["findings"] = {
        name: {**x, "doubts": list(x["doubts"])} for name, x in record["findings"].items()
    }
    record["pending"] = [[x.search.name.lower(), x.name] for x in model.pending]
    for part in ("values", "fixed", "given_times"):
        record[part] = {name: float(value) for name, value in record[part].items()}
    return record


def save_state(path: str, state: State) -> None:
    import yaml

    class Dumper(getattr(yaml, "CSafeDumper", yaml.SafeDumper)):  # type: ignore[misc]
        def ignore_aliases(self, data: Any) -> bool:
            return True

    Dumper.add_representer(
        _Block, lambda out, x: out.represent_scalar("tag:yaml.org,2002:str", str(x), "|")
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
    document["complete"] = True
    text = yaml.dump(document, Dumper=Dumper, sort_keys=False, allow_unicode=True, encoding="utf-8")
    if len(text) > MOST_BYTES or text.count(b"\n") > MOST_LINES:
        raise PlanetPackError(
            "the session is too large to be opened again; bin or unload some data first"
        )
    with whole_file(path) as stream:
        stream.write(text)


def is_session_file(path: str) -> bool:
    with contextlib.suppress(OSError):
        if os.path.isfile(path):
            with open(path, "rb") as stream:
                return stream.readline(100).strip() == f"format: {FORMAT}".encode()
    return False


def _parse(text: str) -> Any:
    import yaml

    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    try:
        # Aliases can multiply a small file beyond any memory, and deep nesting overflows the stack.
        depth = 0
        for count, event in enumerate(yaml.parse(text, loader)):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(
                event, yaml.CollectionEndEvent
            )
            if isinstance(event, yaml.AliasEvent) or depth > _DEEPEST or count > _MOST_NODES:
                raise ValueError("it has aliases, or too many or too deeply nested entries")
        return yaml.load(text, loader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        raise ValueError(
            f"line {mark.line + 1} is not safe YAML" if mark else "it is not YAML"
        ) from None


def _number(value: Any) -> float:
    if isinstance(value, bool) or not math.isfinite(number := float(value)):
        raise ValueError(f"{value!r} is not a finite number")
    return number


def _dataset(record: dict[str, Any]) -> Dataset:
    if not record["rows"].strip():
        raise ValueError("a dataset has no rows")
    table = np.loadtxt(io.StringIO(record["rows"]), ndmin=2, comments=None).T.copy()
    if (
        not (np.abs(table[:3]) < 1e18).all()
        or (table[2] <= 0).any()
        or (np.diff(table[0]) < 0).any()
    ):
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
    )


def _term(record: dict[str, Any]) -> Term:
    term = Term(**record)
    sound = term.kind in ("offset", "trend", "regression") or (
        term.kind == "harmonic" and _number(term.period) > 0
    )
    if not (sound and isinstance(term.order, int) and 0 <= term.order < 1000):
        raise ValueError(f"the term {term.name} is not one that a model can have")
    return term


def _process(record: dict[str, Any]) -> Process:
    if record["kernel_name"] not in KERNELS:
        raise ValueError(f"it has the kernel {record['kernel_name']!r:.40}, which is unknown")
    return Process(
        check_name(record["name"]),
        record["kernel_name"],
        tuple(map(check_name, record["datasets"])),
        bool(record["separate"]),
        tuple(map(check_name, record["indicators"])),
    )


def _finding(record: dict[str, Any]) -> Finding:
    doubts = tuple(map(str, record["doubts"]))
    if not (_number(record["period"]) > 0 and all(x.isprintable() for x in doubts)):
        raise ValueError("what a search found is damaged")
    held = {name: _number(value) for name, value in record["held"].items()}
    return Finding(_number(record["period"]), _number(record["log10_fap"]), doubts, held)


def _snapshot(record: dict[str, Any], datasets: list[Dataset]) -> tuple[Data, Model]:
    data, stored = Data(tuple(datasets[k] for k in record["data"])), record["model"]
    processes = tuple(map(_process, stored["processes"]))
    if any(
        not {*x.datasets} <= {*data.names} or (x.indicators and not x.kernel.smooth)
        for x in processes
    ):
        raise ValueError("a process does not suit its data")
    series = with_indicators(data, processes).names
    model = Model(
        epoch=_number(stored["epoch"]),
        automatic_epoch=bool(stored["automatic_epoch"]),
        star_mass=None if stored["star_mass"] is None else _number(stored["star_mass"]),
        star_radius=None if stored["star_radius"] is None else _number(stored["star_radius"]),
        star_mass_error=_number(stored["star_mass_error"]),
        planets=tuple(map(check_name, stored["planets"])),
        terms=tuple(map(_term, stored["terms"])),
        noise={name: NOISE_KINDS[NOISE_KINDS.index(stored["noise"][name])] for name in series},
        processes=processes,
        given_starts=tuple(map(str, stored["given_starts"])),
        interacting=tuple(stored["interacting"]),
        coplanar=bool(stored["coplanar"]),
        values={name: _number(value) for name, value in stored["values"].items()},
        fixed={name: _number(value) for name, value in stored["fixed"].items()},
        priors={name: Distribution.read(text) for name, text in stored["priors"].items()},
        own_jitter=tuple(map(check_name, stored["own_jitter"])),
        given_times={name: _number(value) for name, value in stored["given_times"].items()},
        pending=tuple(
            Pending(Search[search.upper()], str(name)) for search, name in stored["pending"]
        ),
        findings={name: _finding(x) for name, x in stored["findings"].items()},
    )
    table, primary = parameter_table(model, data), [name for name, _ in primary_starts(model, data)]
    if (
        len({*primary}) < len(primary)
        or len({*data.names}) < len(data.names)
        or not model.given_times.keys() <= table.keys()
        or not {*model.interacting, *model.findings} <= {*model.planets}
        or not {*model.awaiting(Search.PERIOD), *model.awaiting(Search.NEW_INTERACTING)}
        <= {*model.planets}
        or any(x.kernel.cubic for x in processes[1:])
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
        Layout(data, model)
    return data, model


def open_state(path: str) -> State:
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
        return State(*_snapshot(document, datasets), kept, abs(int(document["seed"])) % 2**63)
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
