"""The session.

The commands that keep and restore models, undo, save and open sessions, run scripts, set the seed
and give help.
"""

import contextlib
import os
from dataclasses import replace

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.errors import PlanetPackError, unknown
from planetpack_py.files.session_file import open_state, save_state
from planetpack_py.files.tables import one_line, write_table
from planetpack_py.model.data.datasets import check_name
from planetpack_py.model.editing import structure
from planetpack_py.model.editing.losses import restored_star_warnings
from planetpack_py.model.state import State
from planetpack_py.shell import manual, recovery
from planetpack_py.shell.call import Call
from planetpack_py.shell.catalogue import declared_commands, find_command
from planetpack_py.shell.declaration import (
    EVERY_KIND,
    KEPT,
    PATH,
    TEXT,
    Argument,
    command,
    named,
    whole,
)
from planetpack_py.shell.interpreter import run_file
from planetpack_py.shell.reports.data import data_outcome
from planetpack_py.shell.result import Outcome

_FILE = Argument("FILE", PATH, "a session file")


def _if_fitted(call: Call, state: State) -> Fit | None:
    """Return the fit of a restored model if it is already at a maximum, and otherwise None."""
    if state.model.pending or state.model.given_times or not state.data.datasets:
        return None
    with contextlib.suppress(PlanetPackError):
        fit = Fit(state.data, state.model, call.workers)
        return fit if fit.converged else None
    return None


@command("keep", "keep best", Argument("NAME", KEPT, "any name"), takes=EVERY_KIND)
def keep(call: Call) -> Outcome:
    """Remember the model, and the data it is of, under a name."""
    kept = {**call.state.kept, check_name(call["NAME"]): (call.data, call.model)}
    line = f"kept the model as {call['NAME']}"
    if call["NAME"] in call.state.kept:
        line += ", in place of the one that had that name"
    return Outcome([line], state=replace(call.state, kept=kept))


@command("restore", "restore one", Argument("NAME", KEPT, "a kept model"), takes=EVERY_KIND)
def restore(call: Call) -> Outcome:
    """Go back to a kept model. The data stay as they are, unless there are none."""
    if call["NAME"] not in call.state.kept:
        raise unknown("kept model", call["NAME"], call.state.kept)
    data, model = call.state.kept[call["NAME"]]
    if call.state.data.datasets and data.datasets != call.data.datasets:
        call.warnings.append(
            f"the data have changed since {call['NAME']} was kept, so it needs a new fit"
        )
        model = structure.for_data(call.data, model)
    if call.state.data.datasets:
        data = call.data
    call.warnings += restored_star_warnings(call.model, model)
    state = replace(call.state, data=data, model=model)
    return Outcome([f"restored {call['NAME']}"], state=state, fit=_if_fitted(call, state))


@command("undo", "trend 1; undo", takes=EVERY_KIND)
def undo(call: Call) -> Outcome:
    """Take back the last command that changed the session."""
    if not call.session.history:
        raise PlanetPackError("there is nothing to undo; no command has changed the session")
    state, fit = call.session.history.pop()
    call.session.fit = fit
    call.session.adopt(state)
    return Outcome(["undone"])


@command("reset", "reset", takes=EVERY_KIND)
def reset(call: Call) -> Outcome:
    """Forget the data, the model and the kept models. `undo` brings them back."""
    return Outcome(["the session is empty"], state=State(seed=call.state.seed))


@command("save", "save star.yaml", _FILE, takes=EVERY_KIND)
def save(call: Call) -> Outcome:
    """Write the data, the model and the kept models to one YAML file."""
    if call["FILE"] == "-":
        raise PlanetPackError("a session cannot go to standard output; give a file's name")
    call.session.check_output(call["FILE"], session=True)
    save_state(call["FILE"], call.state)
    call.session.saved = call.state
    line = f"saved {call['FILE']}"
    sample = call.session.sample
    if sample and sample.is_of(call.state.data, call.model):
        line += ", without the draws; 'sample out=' keeps those"
    return Outcome([line])


def _opened(call: Call, path: str) -> Outcome:
    """Return the outcome that replaces the session's state by that in a session file."""
    state = open_state(path)
    outcome = data_outcome(state.data)
    summary = (
        f"planets: {', '.join(state.model.planets) or 'none'}; kept models: "
        f"{', '.join(state.kept) or 'none'}"
    )
    return replace(
        outcome, report=[*outcome.report, summary], state=state, fit=_if_fitted(call, state)
    )


@command("open", "save star.yaml; open star.yaml", _FILE, takes=EVERY_KIND)
def open_session(call: Call) -> Outcome:
    """Replace the session by a saved one."""
    outcome = _opened(call, call["FILE"])
    call.session.saved = outcome.state
    return outcome


@command(
    "recover",
    "help recover",
    Argument("N", whole(1, 100), "1 is the latest, 2 the one before", 1, required=False),
    takes=EVERY_KIND,
)
def recover(call: Call) -> Outcome:
    """Bring back work that was left unsaved at an earlier prompt, after an exit or a crash."""
    copies = [path for path in recovery.copies() if not path.stem.endswith(f"-{os.getpid()}")]
    if len(copies) < call["N"]:
        raise PlanetPackError(
            f"there are {len(copies)} copies of unsaved work; use 'open' for a saved session"
        )
    return _opened(call, str(copies[call["N"] - 1]))


@command(
    "write",
    "residuals; write residuals.csv",
    Argument("FILE", PATH, "as for out="),
    takes=EVERY_KIND,
)
def write(call: Call) -> Outcome:
    """Write the last command's table, if out= was forgotten or failed."""
    if not call.session.last_table:
        raise PlanetPackError("no command has made a table yet; run one that takes out=")
    table, notes = call.session.last_table
    if call["FILE"] == "-":
        call.values["out"] = "-"  # so that the interpreter prints the table
        return Outcome(table=table)
    call.session.check_output(call["FILE"])
    write_table(call["FILE"], table, notes)
    return Outcome([f"wrote {call['FILE']}"])


@command(
    "source",
    "source scripts/search.pp data/quiet.dat",
    Argument("FILE", PATH, "a script"),
    Argument("ARG", TEXT, "its $1, $2...", required=False, many=True),
    assignments=True,
    takes=EVERY_KIND,
)
def source(call: Call) -> Outcome:
    """Run a script in this session.

    If it fails, the session is put back as it was, though the files that it wrote stay.
    """
    with call.session.all_or_nothing():
        run_file(call.session, call["FILE"], tuple(call["ARG"]))
    return Outcome()


@command(
    "echo",
    "echo the second planet",
    Argument("TEXT", TEXT, "any words", required=False, many=True),
    assignments=True,
    takes=EVERY_KIND,
)
def echo(call: Call) -> Outcome:
    """Print a line."""
    text = " ".join(call["TEXT"])
    return Outcome([one_line(text) or " "], {"text": text})


@command("seed", "seed 7", Argument("N", whole(0, 2**63 - 1), "0 at the start"), takes=EVERY_KIND)
def seed(call: Call) -> Outcome:
    """Set the seed. Repeating a command with the same seed repeats its random numbers."""
    return Outcome([f"seed = {call['N']}"], state=replace(call.state, seed=call["N"]))


@command("precompile", "help precompile", takes=EVERY_KIND)
def precompile(call: Call) -> Outcome:
    """Compile the kernels now, so that no later command on velocities waits for that.

    Those of astrometry are compiled at their first use.
    """
    from planetpack_py.shell.warmup import warm_up

    return Outcome([warm_up(call.workers)])


@command(
    "help",
    "help periodogram",
    Argument(
        "COMMAND",
        named("command"),
        "one command, or the first word of several",
        required=False,
        many=True,
    ),
    takes=EVERY_KIND,
)
def show_help(call: Call) -> Outcome:
    """List the commands, or explain one."""
    # Off a terminal each line gains a comment's mark, which takes two characters.
    width = min(call.session.console.width, 100) - 2
    wanted = " ".join(call["COMMAND"])
    if wanted:
        commands = declared_commands()
        matching = [x for name, x in commands.items() if f"{name} ".startswith(f"{wanted} ")]
        lines: list[str] = []
        for match in matching or [find_command(call["COMMAND"])]:
            if lines:
                lines.append("")
            lines += manual.command_help(match, width)
    else:
        lines = manual.overview(width)
    return Outcome(lines, {"text": "\n".join(lines)})


@command("exit", "exit", takes=EVERY_KIND)
def leave(call: Call) -> Outcome:
    """End the program."""
    call.session.finished = True
    return Outcome()
