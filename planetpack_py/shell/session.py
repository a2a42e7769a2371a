"""The one executor, for the prompt, scripts, pipes and Python."""

import contextlib
import os
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from importlib import import_module
from typing import TYPE_CHECKING

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.periods.band import Peak
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.workers import Pool, Workers
from planetpack_py.figures.figure import Figure
from planetpack_py.files.output import check_writable
from planetpack_py.files.session_file import State, is_session_file
from planetpack_py.files.tables import Table, write_table
from planetpack_py.files.text import read_text
from planetpack_py.kernels.jit.decorators import available_threads
from planetpack_py.shell.call import Call
from planetpack_py.shell.console import Console
from planetpack_py.shell.declaration import find
from planetpack_py.shell.parser import Script, Word, commands_of, quoted
from planetpack_py.shell.result import Outcome, Result

if TYPE_CHECKING:
    from planetpack_py.execution.cluster import DaskPool

_UNDO_DEPTH, _DEEPEST_SOURCE = 200, 20
import_module("planetpack_py.shell.commands")  # which declares them


class _Reported(PlanetPackError):
    """An error that already has its place, and has been shown."""


class Session:
    """Runs commands, and holds what they have built.

    Its public surface is the constructor, `run` and `close`.
    """

    def __init__(
        self, seed: int = 0, threads: int | None = None, cluster: str | None = None
    ) -> None:
        self.state = State(seed=seed)
        self.history: list[State] = []
        self.saved: State | None = self.state
        self.console = Console()
        self.threads = min(threads or available_threads(), available_threads())
        self.keep_going = self.commands_on_stdin = self.finished = False
        self.failures = 0
        # What analyses have left behind, which `undo` does not touch.
        self.fit: Fit | None = None
        self.peaks: list[Peak] = []
        self.figures: dict[str, Callable[[], Figure]] = {}
        self.last_table: tuple[Table, list[str]] | None = None
        self._address = cluster
        self._pool: DaskPool | None = None
        self._results: list[Result] | None = None
        self._depth = 0

    def run(self, commands: str, *arguments: str) -> list[Result]:
        """Run commands as a script would, and return a result for each. $1... are the arguments."""
        return self.collect(commands, Script("", tuple(map(str, arguments))))

    def close(self) -> None:
        """Let go of the cluster, if one was used."""
        if self._pool:
            self._pool.close()
            self._pool = None

    def collect(self, commands: str, script: Script) -> list[Result]:
        self._results, self.finished = [], False
        try:
            self.play(commands.split("\n"), script)
            return self._results
        finally:
            self._results = None

    def source(self, path: str, arguments: tuple[str, ...]) -> None:
        if self._depth >= _DEEPEST_SOURCE:
            raise PlanetPackError(
                f"scripts are nested {_DEEPEST_SOURCE} deep; remove the one that sources itself"
            )
        lines = read_text(path).split("\n")
        self._depth += 1
        try:
            self.play(lines, Script(path, arguments, os.path.dirname(os.path.abspath(path))))
        finally:
            self._depth -= 1

    def play(self, lines: Iterable[str], script: Script) -> None:
        for number, line in enumerate(lines, 1):
            place = f"{script.name}, line {number}: " if script.name else ""
            with self._reporting(place, line.split(None, 1)[:1]):
                for words in commands_of(line, script):
                    with self._reporting(place, [word.text for word in words[:1]]):
                        self._execute(words)
                    if self.finished:
                        return

    @contextlib.contextmanager
    def _reporting(self, place: str, name: list[str]) -> Iterator[None]:
        began = time.perf_counter()
        try:
            yield
        except _Reported:
            if not self.keep_going:
                raise
        except BrokenPipeError:
            raise
        except Exception as error:
            if os.environ.get("PLANETPACK_DEBUG") and not isinstance(error, PlanetPackError):
                raise
            message = place + _explained(error)
            self.failures += 1
            self.console.error("".join(name)[:40], message, time.perf_counter() - began)
            if not self.keep_going:
                raise _Reported(message) from (
                    None if isinstance(error, PlanetPackError) else error
                )

    def _execute(self, words: list[Word]) -> None:
        began, declared = time.perf_counter(), find([word.text for word in words])
        values = declared.bind(words[declared.name.count(" ") + 1 :])
        call = Call(self, declared, values, " ".join(quoted(word.text) for word in words))
        out = values.get("out")
        if out and out != "-":
            self.check_output(out)
        # What is not finite is reported as such, so NumPy's own warnings would only be noise.
        with np.errstate(all="ignore"):
            outcome: Outcome = declared.handler(call)
        outcome.warnings = list(dict.fromkeys([*call.warnings, *outcome.warnings]))
        result = Result(declared.name.split()[0], time.perf_counter() - began, outcome)
        table, notes = None if outcome.written else outcome.table, call.notes(outcome.warnings)
        self._remember(outcome, notes)
        try:
            if out and out != "-" and table is not None:
                write_table(out, table, notes)
        except PlanetPackError as error:
            if not self.console.json:
                self.console.show(result, None, notes)
            raise PlanetPackError(f"{error}{_rescued(table, notes)}") from None
        self._apply(outcome)
        if self._results is not None:
            self._results.append(result)
        self.console.show(result, table if out == "-" else None, notes)

    def check_output(self, path: str, session: bool = False) -> None:
        if not session and is_session_file(path):
            raise PlanetPackError(f"{path} is a saved session; choose another name")
        loaded = (self.state.data, *(data for data, _ in self.state.kept.values()))
        check_writable(path, {dataset.source for data in loaded for dataset in data})

    def _remember(self, outcome: Outcome, notes: list[str]) -> None:
        if outcome.table is not None:
            self.last_table = outcome.table, notes
        if outcome.peaks is not None:
            self.peaks = outcome.peaks
        self.figures |= outcome.figures

    def _apply(self, outcome: Outcome) -> None:
        if outcome.state is not None:
            self.history = [*self.history[-_UNDO_DEPTH:], self.state]
            self.adopt(outcome.state)
        self.fit = outcome.fit or self.fit

    def adopt(self, state: State) -> None:
        if state.data is not self.state.data:
            self.peaks, self.figures = [], {}
        self.state = state

    @property
    def workers(self) -> Workers:
        return Workers(
            self.threads, self.console.progress, self._cluster if self._address else None
        )

    def _cluster(self) -> Pool:
        from planetpack_py.execution.cluster import DaskPool

        self._pool = self._pool or DaskPool(self._address or "local", self.threads)
        return self._pool

    def current_fit(self) -> Fit | None:
        """The last fit, if nothing has changed since."""
        fit = self.fit
        return (
            fit if fit and fit.model is self.state.model and fit.data is self.state.data else None
        )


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
