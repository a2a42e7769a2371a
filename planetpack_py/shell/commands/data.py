"""Data."""

import glob
import os
from dataclasses import fields, replace
from importlib import resources

import numpy as np

from planetpack_py.errors import PlanetPackError
from planetpack_py.files.readers.interpretation import Loaded, LoadOptions
from planetpack_py.files.readers.loading import LOADED_KINDS, read_data
from planetpack_py.files.readers.times import TIME_UNITS
from planetpack_py.files.readers.units import VELOCITY_UNITS
from planetpack_py.model.data.datasets import (
    ACCELERATION,
    ASTROMETRY,
    Data,
    Dataset,
    check_name,
    unused_name,
)
from planetpack_py.model.data.overlaps import shared_mask, shared_scan_warnings
from planetpack_py.model.data.time_scales import (
    TDB,
    TIME_SCALES,
    can_convert,
    check_time_scales,
    check_zero_points,
    describe_shift,
    in_tdb,
    stated_scales,
)
from planetpack_py.model.editing import structure
from planetpack_py.model.editing.losses import uncopied_constraint_warnings
from planetpack_py.model.model import Model
from planetpack_py.model.observables.registry import OBSERVABLES, plurals
from planetpack_py.shell.call import Call
from planetpack_py.shell.declaration import (
    DATASET,
    EVERY_KIND,
    NUMBER,
    PATH,
    POSITIVE,
    TEXT,
    YES_NO,
    Argument,
    Option,
    choice,
    command,
)
from planetpack_py.shell.reports.data import data_outcome, repeat_warnings, star_mass_line
from planetpack_py.shell.result import Outcome

_NAME = Argument("NAME", DATASET, "a dataset")


def _with_datasets(
    call: Call, datasets: tuple[Dataset, ...], model: Model | None = None
) -> Outcome:
    """Return the outcome that gives the session these datasets, and adapts the model to them."""
    data = Data(datasets)
    outcome = data_outcome(data)
    outcome.state = replace(
        call.state, data=data, model=structure.for_data(data, model or call.model)
    )
    return outcome


def _paths(word: str) -> list[str]:
    """Return the files that an argument of `load` names: itself, the example, or its matches."""
    if os.path.lexists(word):
        return [word]
    if word == "example":
        return [str(resources.files("planetpack_py") / "examples" / "example.csv")]
    return sorted(glob.glob(word)) or [word]


def _add_named(datasets: list[Dataset], loaded: Loaded, prefix: str | None) -> None:
    """Append the loaded datasets under unused names, and note in `loaded` any that repeat data."""
    for dataset in loaded.datasets:
        if not prefix:
            wanted = dataset.name
        elif len(loaded.datasets) == 1:
            wanted = prefix
        else:
            wanted = f"{prefix}_{dataset.name}"[:90]
        name = unused_name(wanted, (x.name for x in datasets))
        if name != wanted and prefix:
            raise PlanetPackError(
                f"there is already a dataset called {wanted}; choose another name="
            )
        if name != wanted:
            loaded.choices.append(f"{wanted} is taken, so this one is {name}")
        renamed = replace(dataset, name=name)
        loaded.warnings += repeat_warnings(renamed, datasets)
        datasets.append(renamed)


def _all_in_tdb(datasets: list[Dataset], loaded: Loaded) -> list[Dataset]:
    """Return the datasets, in TDB where that is possible, and note in `loaded` what was done."""
    converted = []
    for dataset in datasets:
        if OBSERVABLES[dataset.kind].catalogue_points:
            pass  # its epochs are years, which no time scale changes
        elif can_convert(dataset):
            loaded.choices.append(
                f"{dataset.name}: converted from {dataset.time_scale} to TDB "
                f"by adding {describe_shift([dataset])}"
            )
            dataset = in_tdb(dataset)
        elif not dataset.time_scale:
            loaded.warnings.append(
                f"{dataset.name} is not converted, since its time scale is not known; "
                "time_scale= states it when a file is loaded"
            )
        elif dataset.time_scale != TDB:
            loaded.warnings.append(
                f"{dataset.name} is not converted, since its times are not full Julian dates; "
                "time_offset= gives their zero point when a file is loaded"
            )
        converted.append(dataset)
    return converted


def _with_star_mass(model: Model, loaded: Loaded) -> Model:
    """Return the model with any star mass that a file gave, and note that in `loaded`."""
    if not loaded.star_mass:
        return model
    if model.star_mass not in (None, loaded.star_mass):
        loaded.warnings.append(
            f"the file's star mass replaces {model.star_mass:g}; 'star mass=' sets it back"
        )
    model = replace(model, star_mass=loaded.star_mass)
    loaded.choices.append(star_mass_line(model, error_is_new=False))
    return model


def _read_files(call: Call) -> Loaded:
    """Read every file that `load` names. Only `load to_tdb=yes` may name none."""
    words = call["FILE"] or []
    reading_options = call.pick(*(option.name for option in fields(LoadOptions)))
    options = LoadOptions(**reading_options)
    if not words and (not call["to_tdb"] or options != LoadOptions() or call["name"]):
        raise PlanetPackError("FILE is missing; write: load FILE..., or load example")
    if "-" in words and call.session.commands_on_stdin:
        raise PlanetPackError(
            "standard input is already giving the commands; pass them with -c or in a script"
        )
    loaded = Loaded()
    for word in words:
        for path in _paths(word):
            loaded.extend(read_data(path, options))
    kinds = {dataset.kind for dataset in loaded.datasets}
    for option, kind in (("bin", ASTROMETRY), ("scans", ACCELERATION)):
        if call[option] is not None and kind not in kinds:
            raise PlanetPackError(
                f"{option}= is for {plurals([kind])}, and no file here has any; leave it out"
            )
    return loaded


@command(
    "load",
    "load data/resonant.dat name=pair",
    Argument(
        "FILE",
        PATH,
        "a table, a .sys file, a pattern such as *.vels, - for standard input, or example",
        required=False,
        many=True,
    ),
    Option("name", TEXT, "the dataset's name; with several, their prefix"),
    Option("kind", choice(*LOADED_KINDS), "what the files hold, whatever they look like"),
    Option("unit", choice(*VELOCITY_UNITS), "the velocities' unit, whatever the file says"),
    Option("time_offset", NUMBER, "add this to the times, in place of any zero point in the file"),
    Option(
        "time_unit",
        choice(*TIME_UNITS),
        "the times' unit, whatever the file says; year is for calendar years",
    ),
    Option(
        "time_scale", choice(*TIME_SCALES), "the scale the times are in, whatever the file says"
    ),
    Option("to_tdb", YES_NO, "convert UTC to TDB, in the datasets already loaded too", False),
    Option("table", TEXT, "of a file's several tables or worksheets, only this one"),
    Option(
        "columns",
        TEXT,
        "T,RV,ERR or T,RV,ERR,INST, as names or as numbers from 1; for astrometry, "
        "TIME,POSITION,ERROR,ANGLE,FACTOR",
    ),
    Option("where", TEXT, "COLUMN:VALUE keeps only those rows"),
    Option("error", POSITIVE, "an error in m/s for a file that has none"),
    Option("bin", YES_NO, "no keeps Gaia's CCDs, which are otherwise averaged over each transit"),
    Option("scans", TEXT, "FILE,FILE: the missions' dates and angles, for a Hipparcos-Gaia row"),
    takes=EVERY_KIND,
)
def load(call: Call) -> Outcome:
    """Add datasets from files.

    The kind, format, columns, units, time zero point and time scale are worked out and reported;
    docs/files.md and docs/astrometry.md have the rules. Times in TT, TAI, GPS, TCG or TCB are
    converted to TDB. Those in UTC are kept unless to_tdb=yes, which needs no FILE. `load example`
    gives simulated data that come with the program.
    """
    loaded = _read_files(call)
    file_warnings = dict.fromkeys(loaded.warnings, frozenset(x.source for x in loaded.datasets))
    datasets = list(call.state.data)
    _add_named(datasets, loaded, prefix=call["name"] and check_name(call["name"]))
    if call["to_tdb"]:
        datasets = _all_in_tdb(datasets, loaded)
    data = Data(tuple(datasets))
    loaded.warnings += check_zero_points(data)
    if data.kinds != call.state.data.kinds:
        loaded.warnings += shared_scan_warnings(data)
    if stated_scales(data) != stated_scales(call.state.data):  # so that a mixture is told once
        loaded.warnings += check_time_scales(data)
    outcome = _with_datasets(call, data.datasets, _with_star_mass(call.model, loaded))
    return replace(
        outcome,
        report=[*loaded.choices, *outcome.report],
        warnings=loaded.warnings,
        file_warnings=file_warnings,
        fields={**outcome.fields, "choices": loaded.choices},
    )


@command("unload", "unload north", replace(_NAME, many=True), takes=EVERY_KIND)
def unload(call: Call) -> Outcome:
    """Remove datasets, and their terms from the model."""
    gone = [call.data[name] for name in call["NAME"]]
    return _with_datasets(call, tuple(dataset for dataset in call.data if dataset not in gone))


@command(
    "split",
    "split north at=2459300",
    _NAME,
    Option("at", NUMBER, "the first time of the later part", required=True),
    Option("name", TEXT, "the later part's name; NAME_2 by default"),
    takes=EVERY_KIND,
)
def split(call: Call) -> Outcome:
    """Give a dataset's later points their own offset and noise, as after an upgrade."""
    dataset = call.data[call["NAME"]]
    structure.require_series(dataset, "be split")
    later = dataset.time >= call["at"]
    if later.all() or not later.any():
        raise PlanetPackError(
            f"at= must lie inside {dataset.name}'s times, "
            f"{dataset.time[0]:.4f} to {dataset.time[-1]:.4f}"
        )
    name = check_name(call["name"] or unused_name(dataset.name, call.data.names))
    if name in call.data.names:
        raise PlanetPackError(f"there is already a dataset called {name}; choose another name=")
    data = call.data.replacing(
        dataset.name, (dataset.rows(~later), replace(dataset.rows(later), name=name))
    )
    model = structure.with_copied_dataset(data, call.model, dataset.name, name)
    call.warnings += uncopied_constraint_warnings(call.data, call.model, dataset.name, name)
    return _with_datasets(call, data.datasets, model)


@command(
    "bin",
    "bin width=0.5",
    replace(_NAME, required=False, help="a dataset; all of them by default"),
    Option("width", POSITIVE, "days from a bin's first point to its end", required=True),
    takes=EVERY_KIND,
)
def bin_points(call: Call) -> Outcome:
    """Replace points close in time by their weighted mean."""
    chosen = [x for x in call.data if not OBSERVABLES[x.kind].catalogue_points]
    if call["NAME"]:
        chosen = [call.data[call["NAME"]]]
        structure.require_series(chosen[0], "be binned")
    datasets = tuple(x.binned(call["width"]) if x in chosen else x for x in call.data)
    return _with_datasets(call, datasets)


@command(
    "drop",
    "drop north from=2459000 to=2459100",
    _NAME,
    Option("from", NUMBER, "the first time to remove; the start by default"),
    Option("to", NUMBER, "the last time to remove; the end by default"),
    Option("shared", DATASET, "remove only the spectra that this other dataset has too"),
    takes=EVERY_KIND,
)
def drop(call: Call) -> Outcome:
    """Remove a dataset's points in a range of time, or those that were published twice."""
    dataset = call.data[call["NAME"]]
    structure.require_series(dataset, "lose points")
    low = -np.inf if call["from"] is None else call["from"]
    high = np.inf if call["to"] is None else call["to"]
    inside = (dataset.time >= low) & (dataset.time <= high)
    if call["shared"]:
        inside &= shared_mask(dataset, call.data[call["shared"]], 0.0)
        if inside.all() or not inside.any():
            raise PlanetPackError(
                f"{call['shared']} has {'all' if inside.all() else 'none'} of those spectra of "
                f"{dataset.name}; change shared=, or use 'unload'"
            )
    if inside.all() or not inside.any():
        raise PlanetPackError(
            f"that range holds {'all' if inside.all() else 'none'} of {dataset.name}'s points, "
            f"which run from {dataset.time[0]:.4f} to {dataset.time[-1]:.4f}; "
            "change from= and to=, or use 'unload'"
        )
    return _with_datasets(call, call.data.replacing(dataset.name, [dataset.rows(~inside)]).datasets)
