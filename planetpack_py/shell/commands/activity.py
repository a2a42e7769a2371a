"""Stellar activity, and bad points.

`gp` adds a Gaussian process to the model, and `outliers` finds the points that the model cannot
explain.
"""

from dataclasses import replace

from planetpack_py.analysis.inference.outliers import outliers
from planetpack_py.analysis.starting.best_fit import best_fit
from planetpack_py.errors import PlanetPackError, unknown
from planetpack_py.model.editing import activity, structure
from planetpack_py.model.editing.losses import dropped_constraint_warnings, dropped_option_warnings
from planetpack_py.model.editing.naming import check_process_name
from planetpack_py.model.noise.process import ACTIVITY, Process
from planetpack_py.model.noise.registry import KERNELS
from planetpack_py.model.observables.indicator import without_points
from planetpack_py.shell.call import Call
from planetpack_py.shell.declaration import (
    EVERY_KIND,
    OUT,
    POSITIVE,
    TEXT,
    YES_NO,
    Argument,
    Option,
    choice,
    command,
    number,
)
from planetpack_py.shell.reports.activity import outliers_outcome, process_outcome
from planetpack_py.shell.result import Outcome


def _split_at_commas(text: str | None) -> tuple[str, ...]:
    return tuple(word.strip() for word in text.split(",")) if text else ()


def _remove_process(call: Call) -> Outcome:
    """Carry out `gp off`, and say which of the processes of `gp` remain."""
    if any(call.pick("P", "dataset", "indicators").values()):
        raise PlanetPackError("'gp off' takes no options but name=; drop them")
    name = call["name"]
    processes = {process.name: process for process in activity.activity_of(call.model)}
    if name != ACTIVITY and name not in processes:
        remedy = "" if processes else "the model has none that 'gp' added"
        raise unknown("process", name, processes, remedy)
    gone = [processes[name]] if name in processes else []
    remaining = [other for other in processes if other != name]
    lines = ["Gaussian process: off" if name == ACTIVITY else f"Gaussian process {name}: off"]
    if remaining:
        lines.append(
            f"still in the model: {', '.join(remaining)}; "
            f"to remove one, use: gp off name={remaining[0]}"
        )
    outcome = call.edited(activity.without_processes(call.data, call.model, gone), *lines)
    return replace(outcome, fields={**outcome.fields, "remaining": remaining})


@command(
    "gp",
    "gp mep P=25 indicators=fwhm",
    Argument("KERNEL", choice(*KERNELS, "off"), "docs/activity.md defines them; off removes it"),
    Option("P", POSITIVE, "the period to start from, in days; searched for by default"),
    Option("dataset", TEXT, "those that see it, such as north,south; all by default"),
    Option(
        "amplitudes",
        choice("shared", "separate"),
        "one gp.sigma, or one for each dataset",
        "shared",
    ),
    Option("indicators", TEXT, "columns that the same process drives, such as fwhm,bis"),
    Option("name", TEXT, "of a further process, with NAME.sigma and so on", ACTIVITY),
    OUT,
    takes=EVERY_KIND,
)
def gaussian_process(call: Call) -> Outcome:
    """Model the star's activity as a Gaussian process. The next fit finds its starting values.

    It adds to the white noise, and to red noise. quasiperiodic is the usual kernel, exactly, for up
    to 3,000 points. esp, mep, spots and smoothspots are close to it, much faster, and have no
    limit.

    With name= it is a further process beside the first, such as an instrument's drift, and its
    period is not taken for the rotation. Giving a name again replaces that process.
    """
    if call["KERNEL"] == "off":
        return _remove_process(call)
    check_process_name(call.data, call.model, call["name"])
    process = Process(
        name=call["name"],
        kernel_name=call["KERNEL"],
        datasets=_split_at_commas(call["dataset"]),
        separate=call["amplitudes"] == "separate",
        indicators=_split_at_commas(call["indicators"]),
    )
    model = activity.with_activity(call.data, call.model, process, call["P"])
    for replaced in call.model.processes:
        if replaced.name == process.name:
            call.warnings += dropped_option_warnings(replaced, process)
    call.warnings += dropped_constraint_warnings(call.model, model)
    outcome = process_outcome(call.data, model, process.name)
    return replace(outcome, state=call.edited(model).state)


@command(
    "outliers",
    "outliers level=0.05",
    Option(
        "level",
        number("between 0 and 1", lambda x: 0 < x < 1),
        "the chance that clean data show any",
        0.01,
    ),
    Option("remove", YES_NO, "drop them, and refit", False),
    OUT,
    takes=EVERY_KIND,
)
def find_outliers(call: Call) -> Outcome:
    """List the points that the whole model, fitted without them, cannot explain.

    A residual is from what the other points predict, and z is in errors of that prediction.
    Under Student's t they are judged with Gaussian noise, which stays once any is removed.
    """
    fit = call.fitted()
    if fit.model.student:
        call.warnings.append(
            "Student's t expects outliers, so these are judged under Gaussian noise, "
            "and the model is Gaussian once any is removed"
        )
    result = outliers(fit, call["level"], call.workers)
    outcome = outliers_outcome(result, call["remove"])
    if not (call["remove"] and result.found):
        return outcome
    data = without_points(fit.data, result.among(fit.data))
    start = structure.for_data(data, result.clean.model.released_from_outliers())
    clean = best_fit(data, start, call.workers)
    return replace(outcome, state=replace(call.state, data=data, model=clean.model), fit=clean)
