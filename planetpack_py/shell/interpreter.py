"""The interpreter, which runs lines of commands from the prompt, scripts, pipes and Python."""

import contextlib
import os
import tempfile
import time
from collections.abc import Iterable, Iterator

import numpy as np

from planetpack_py.errors import PlanetPackError, quoted
from planetpack_py.files.tables import Table, write_table
from planetpack_py.files.text import read_text
from planetpack_py.shell.call import Call
from planetpack_py.shell.catalogue import find_command
from planetpack_py.shell.parser import Script, Word, commands_of
from planetpack_py.shell.result import Outcome, Result
from planetpack_py.shell.workbench import Workbench

_DEEPEST_SOURCE = 20  # scripts inside one another; more is taken for one that sources itself


class _ReportedError(PlanetPackError):
    """An error that has been shown with its script and line, and must not be shown again."""


def _error_message(error: Exception) -> str:
    if isinstance(error, PlanetPackError):
        return str(error)
    if isinstance(error, MemoryError):
        return "there is not enough memory for that; use a smaller grid, or fewer points"
    return (
        f"internal error ({type(error).__name__}: {str(error)[:200]}); nothing was changed, "
        "and PLANETPACK_DEBUG=1 shows where it arose"
    )


def _rescue_table(table: Table, notes: list[str]) -> str:
    """Save a table that out= could not take in a temporary folder, if that is possible.

    Return the end of the error message, which tells the user how to get the table back.
    """
    with contextlib.suppress(OSError, PlanetPackError):
        path = os.path.join(tempfile.mkdtemp(prefix="planetpack-"), "rescued.dat")
        write_table(path, table, notes)
        return f". The table is safe in {path}, and 'write FILE' saves it again"
    return ". The table is still here: 'write FILE' saves it, and 'write -' prints it"


@contextlib.contextmanager
def _reporting_errors(bench: Workbench, place: str, command: str) -> Iterator[None]:
    """Show and count an error raised inside, and raise it again unless the session keeps going.

    `place` is the script and line that begin the message. `command` is the command's first word.
    """
    began = time.perf_counter()
    try:
        yield
    except _ReportedError:
        if not bench.keep_going:
            raise
    except BrokenPipeError:
        raise
    except Exception as error:
        if os.environ.get("PLANETPACK_DEBUG") and not isinstance(error, PlanetPackError):
            raise
        message = place + _error_message(error)
        bench.failures += 1
        bench.console.error(command[:40], message, time.perf_counter() - began)
        if not bench.keep_going:
            raise _ReportedError(message) from (
                None if isinstance(error, PlanetPackError) else error
            )


def _execute(bench: Workbench, words: list[Word]) -> None:
    """Run one command: read its inputs, call its handler, write out=, and apply and show it.

    The outcome is applied only after the handler and the writing have both succeeded.
    """
    command = find_command([word.text for word in words])
    began = time.perf_counter()
    name_words = command.name.split()
    values = command.bind(words[len(name_words) :])
    call = Call(bench, command, values, " ".join(quoted(word.text) for word in words))
    call.keep_to(command.takes)
    out_file = call.out_file
    if out_file:
        bench.check_output(out_file)

    # What is not finite is reported as such, so NumPy's own warnings would only be noise.
    with np.errstate(all="ignore"):
        outcome: Outcome = command.handler(call)
    if call.narrowed and outcome.state:
        raise PlanetPackError(f"'{command.name}' cannot keep the other data; 'unload' them")
    outcome.warnings = list(dict.fromkeys([*call.warnings, *outcome.warnings]))
    result = Result(name_words[0], time.perf_counter() - began, outcome)

    notes = call.table_notes(outcome.warnings)
    if outcome.table is not None:
        bench.last_table = outcome.table, notes
    unwritten = None if outcome.written else outcome.table
    if out_file and unwritten is not None:
        try:
            write_table(out_file, unwritten, notes)
        except PlanetPackError as error:
            if not bench.console.json:
                bench.console.show(result, None, notes)
            raise PlanetPackError(f"{error}{_rescue_table(unwritten, notes)}") from None

    bench.apply(outcome)
    bench.transcript.record(command, words, outcome, bench.state)
    if bench.results is not None:
        bench.results.append(result)
    bench.console.show(result, unwritten if values.get("out") == "-" else None, notes)
    if outcome.interrupted:
        raise KeyboardInterrupt


def run_lines(bench: Workbench, lines: Iterable[str], script: Script) -> None:
    """Run the commands on each line in turn, until the lines end or one of them is `exit`."""
    for number, line in enumerate(lines, 1):
        place = f"{script.name}, line {number}: " if script.name else ""
        first_word = "".join(line.split(None, 1)[:1])
        # The outer handler is for a line that cannot be parsed, and the inner for each command.
        with _reporting_errors(bench, place, first_word):
            for words in commands_of(line, script):
                with _reporting_errors(bench, place, words[0].text):
                    _execute(bench, words)
                if bench.finished:
                    return


def run_file(bench: Workbench, path: str, arguments: tuple[str, ...]) -> None:
    """Run the script in the file at `path`, with `arguments` as its $1, $2 and so on."""
    if bench.script_depth >= _DEEPEST_SOURCE:
        raise PlanetPackError(
            f"scripts are nested {_DEEPEST_SOURCE} deep; remove the one that sources itself"
        )
    lines = read_text(path).split("\n")
    bench.script_depth += 1
    try:
        run_lines(bench, lines, Script(path, arguments, os.path.dirname(os.path.abspath(path))))
    finally:
        bench.script_depth -= 1


def collect(bench: Workbench, commands: str, script: Script) -> list[Result]:
    """Run the commands, which may be on several lines, and return a result for each."""
    bench.results = []
    bench.finished = False
    try:
        run_lines(bench, commands.split("\n"), script)
        return bench.results
    finally:
        bench.results = None
