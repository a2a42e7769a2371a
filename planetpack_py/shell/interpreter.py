"""The one executor, for the prompt, scripts, pipes and Python."""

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
from planetpack_py.shell.catalogue import find
from planetpack_py.shell.parser import Script, Word, commands_of
from planetpack_py.shell.result import Outcome, Result
from planetpack_py.shell.workbench import Workbench

_DEEPEST_SOURCE = 20


class _Reported(PlanetPackError):
    """An error that already has its place, and has been shown."""


def _explained(error: Exception) -> str:
    if isinstance(error, PlanetPackError):
        return str(error)
    if isinstance(error, MemoryError):
        return "there is not enough memory for that; use a smaller grid, or fewer points"
    return (
        f"internal error ({type(error).__name__}: {str(error)[:200]}); nothing was changed, "
        "and PLANETPACK_DEBUG=1 shows where it arose"
    )


def _rescued(table: Table | None, notes: list[str]) -> str:
    assert table is not None
    with contextlib.suppress(OSError, PlanetPackError):
        path = os.path.join(tempfile.mkdtemp(prefix="planetpack-"), "rescued.dat")
        write_table(path, table, notes)
        return f". The table is safe in {path}, and 'write FILE' saves it again"
    return ". The table is still here: 'write FILE' saves it, and 'write -' prints it"


@contextlib.contextmanager
def _reporting(bench: Workbench, place: str, name: list[str]) -> Iterator[None]:
    began = time.perf_counter()
    try:
        yield
    except _Reported:
        if not bench.keep_going:
            raise
    except BrokenPipeError:
        raise
    except Exception as error:
        if os.environ.get("PLANETPACK_DEBUG") and not isinstance(error, PlanetPackError):
            raise
        message = place + _explained(error)
        bench.failures += 1
        bench.console.error("".join(name)[:40], message, time.perf_counter() - began)
        if not bench.keep_going:
            raise _Reported(message) from (None if isinstance(error, PlanetPackError) else error)


def _execute(bench: Workbench, words: list[Word]) -> None:
    declared, began = find([word.text for word in words]), time.perf_counter()
    values = declared.bind(words[declared.name.count(" ") + 1 :])
    call = Call(bench, declared, values, " ".join(quoted(word.text) for word in words))
    call.require_taken(bench.state.data)
    out = values.get("out")
    if out and out != "-":
        bench.check_output(out)
    # What is not finite is reported as such, so NumPy's own warnings would only be noise.
    with np.errstate(all="ignore"):
        outcome: Outcome = declared.handler(call)
    outcome.warnings = list(dict.fromkeys([*call.warnings, *outcome.warnings]))
    result = Result(declared.name.split()[0], time.perf_counter() - began, outcome)
    table, notes = None if outcome.written else outcome.table, call.notes(outcome.warnings)
    if outcome.table is not None:
        bench.last_table = outcome.table, notes
    try:
        if out and out != "-" and table is not None:
            write_table(out, table, notes)
    except PlanetPackError as error:
        if not bench.console.json:
            bench.console.show(result, None, notes)
        raise PlanetPackError(f"{error}{_rescued(table, notes)}") from None
    bench.apply(outcome)
    bench.transcript.record(declared, words, outcome, bench.state)
    if bench.results is not None:
        bench.results.append(result)
    bench.console.show(result, table if values.get("out") == "-" else None, notes)
    if outcome.interrupted:
        raise KeyboardInterrupt


def play(bench: Workbench, lines: Iterable[str], script: Script) -> None:
    for number, line in enumerate(lines, 1):
        place = f"{script.name}, line {number}: " if script.name else ""
        with _reporting(bench, place, line.split(None, 1)[:1]):
            for words in commands_of(line, script):
                with _reporting(bench, place, [word.text for word in words[:1]]):
                    _execute(bench, words)
                if bench.finished:
                    return


def play_file(bench: Workbench, path: str, arguments: tuple[str, ...]) -> None:
    if bench.script_depth >= _DEEPEST_SOURCE:
        raise PlanetPackError(
            f"scripts are nested {_DEEPEST_SOURCE} deep; remove the one that sources itself"
        )
    lines = read_text(path).split("\n")
    bench.script_depth += 1
    try:
        play(bench, lines, Script(path, arguments, os.path.dirname(os.path.abspath(path))))
    finally:
        bench.script_depth -= 1


def collect(bench: Workbench, commands: str, script: Script) -> list[Result]:
    bench.results, bench.finished = [], False
    try:
        play(bench, commands.split("\n"), script)
        return bench.results
    finally:
        bench.results = None
