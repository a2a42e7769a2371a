"""Data."""

import glob
import os
from dataclasses import replace
from importlib import resources

import numpy as np

from planetpack_py.errors import PlanetPackError
from planetpack_py.files.readers.interpretation import Loaded, LoadOptions
from planetpack_py.files.readers.times import TIME_UNITS
from planetpack_py.files.readers.units import VELOCITY_UNITS
from planetpack_py.files.readers.velocities import read_velocities
from planetpack_py.model.data.datasets import Data, Dataset, check_name, unused_name
from planetpack_py.model.data.overlaps import same_spectra
from planetpack_py.model.data.time_scales import check_zero_points
from planetpack_py.model.editing import structure
from planetpack_py.model.model import Model
from planetpack_py.shell.call import Call
from planetpack_py.shell.declaration import (
    DATASET,
    EVERY_KIND,
    NUMBER,
    PATH,
    POSITIVE,
    TEXT,
    Argument,
    Option,
    choice,
    command,
)
from planetpack_py.shell.reports.data import data_outcome, repeat_warnings
from planetpack_py.shell.result import Outcome

_NAME = Argument("NAME", DATASET, "a dataset")


def _changed(call: Call, datasets: tuple[Dataset, ...], model: Model | None = None) -> Outcome:
    data = Data(datasets)
    outcome = data_outcome(data)
    outcome.state = replace(
        call.state, data=data, model=structure.for_data(data, model or call.model)
    )
    return outcome


def _expanded(word: str) -> list[str]:
    if os.path.lexists(word):
        return [word]
    if word == "example":
        return [str(resources.files("planetpack_py") / "examples" / "example.csv")]
    return sorted(glob.glob(word)) or [word]


@command(
    "load",
    "load data/resonant.dat name=pair",
    Argument(
        "FILE",
        PATH,
        "a table, a .sys file, a pattern such as *.vels, - for standard input, or example",
        many=True,
    ),
    Option("name", TEXT, "the dataset's name; with several, their prefix"),
    Option("unit", choice(*VELOCITY_UNITS), "the velocities' unit, whatever the file says"),
    Option("time_offset", NUMBER, "add this to the times, in place of any zero point in the file"),
    Option(
        "time_unit",
        choice(*TIME_UNITS),
        "the times' unit, whatever the file says; year is for calendar years",
    ),
    Option("table", TEXT, "of a file's several tables or worksheets, only this one"),
    Option("columns", TEXT, "T,RV,ERR or T,RV,ERR,INST, as names or as numbers from 1"),
    Option("where", TEXT, "COLUMN:VALUE keeps only those rows"),
    Option("error", POSITIVE, "an error in m/s for a file that has none"),
    takes=EVERY_KIND,
)
def load(call: Call) -> Outcome:
    """Add datasets from files.

    The format, columns, units and time zero point are worked out and reported; docs/files.md has
    the rules. `load example` gives simulated data that come with the program.
    """
    if "-" in call["FILE"] and call.session.commands_on_stdin:
        raise PlanetPackError(
            "standard input is already giving the commands; pass them with -c or in a script"
        )
    chosen = call.pick("unit", "time_offset", "time_unit", "table", "columns", "where", "error")
    options, found = LoadOptions(**chosen), Loaded()
    for path in (path for word in call["FILE"] for path in _expanded(word)):
        found.extend(read_velocities(path, options))
    of_files = dict.fromkeys(found.warnings, frozenset(x.source for x in found.datasets))
    datasets, prefix = list(call.state.data), call["name"] and check_name(call["name"])
    for dataset in found.datasets:
        wanted = (
            dataset.name
            if not prefix
            else prefix
            if len(found.datasets) == 1
            else f"{prefix}_{dataset.name}"[:90]
        )
        name = unused_name(wanted, (one.name for one in datasets))
        if name != wanted and prefix:
            raise PlanetPackError(
                f"there is already a dataset called {wanted}; choose another name="
            )
        if name != wanted:
            found.choices.append(f"{wanted} is taken, so this one is {name}")
        found.warnings += repeat_warnings(replace(dataset, name=name), datasets)
        datasets.append(replace(dataset, name=name))
    found.warnings += check_zero_points(Data(tuple(datasets)))
    model = call.model
    if found.star_mass:
        if model.star_mass not in (None, found.star_mass):
            found.warnings.append(
                f"the file's star mass replaces {model.star_mass:g}; 'star mass=' sets it back"
            )
        model = replace(model, star_mass=found.star_mass, star_mass_error=0.0)
        found.choices.append(f"star mass = {found.star_mass:g} solar masses")
    outcome = _changed(call, tuple(datasets), model)
    return replace(
        outcome,
        report=[*found.choices, *outcome.report],
        warnings=found.warnings,
        of_files=of_files,
        fields={**outcome.fields, "choices": found.choices},
    )


@command("unload", "unload north", replace(_NAME, many=True), takes=EVERY_KIND)
def unload(call: Call) -> Outcome:
    """Remove datasets, and their terms from the model."""
    gone = [call.data[name] for name in call["NAME"]]
    return _changed(call, tuple(one for one in call.data if one not in gone))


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
    whole = call.data[call["NAME"]]
    later = whole.time >= call["at"]
    if later.all() or not later.any():
        raise PlanetPackError(
            f"at= must lie inside {whole.name}'s times, {whole.time[0]:.4f} to {whole.time[-1]:.4f}"
        )
    name = check_name(call["name"] or unused_name(whole.name, call.data.names))
    if name in call.data.names:
        raise PlanetPackError(f"there is already a dataset called {name}; choose another name=")
    data = call.data.replacing(
        whole.name, (whole.rows(~later), replace(whole.rows(later), name=name))
    )
    return _changed(
        call, data.datasets, structure.with_copied_dataset(data, call.model, whole.name, name)
    )


@command(
    "bin",
    "bin width=0.5",
    replace(_NAME, required=False, help="a dataset; all of them by default"),
    Option("width", POSITIVE, "days from a bin's first point to its end", required=True),
    takes=EVERY_KIND,
)
def bin_points(call: Call) -> Outcome:
    """Replace points close in time by their weighted mean."""
    chosen = [call.data[call["NAME"]]] if call["NAME"] else list(call.data)
    return _changed(
        call, tuple(one.binned(call["width"]) if one in chosen else one for one in call.data)
    )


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
    whole = call.data[call["NAME"]]
    low, high = (
        edge if call[name] is None else call[name]
        for name, edge in (("from", -np.inf), ("to", np.inf))
    )
    inside = (whole.time >= low) & (whole.time <= high)
    if call["shared"]:
        inside &= same_spectra(whole, call.data[call["shared"]], 0.0)
        if inside.all() or not inside.any():
            raise PlanetPackError(
                f"{call['shared']} has {'all' if inside.all() else 'none'} of those spectra of "
                f"{whole.name}; change shared=, or use 'unload'"
            )
    if inside.all() or not inside.any():
        raise PlanetPackError(
            f"that range holds {'all' if inside.all() else 'none'} of {whole.name}'s points, "
            "which run from "
            f"{whole.time[0]:.4f} to {whole.time[-1]:.4f}; change from= and to=, or use 'unload'"
        )
    return _changed(call, call.data.replacing(whole.name, [whole.rows(~inside)]).datasets)
