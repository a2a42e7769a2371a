"""All that a session holds between commands."""

import contextlib
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.periods.peaks import Peak
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.cluster import DaskPool
from planetpack_py.execution.workers import Pool, Workers
from planetpack_py.figures.figure import Figure
from planetpack_py.files.output import check_writable
from planetpack_py.files.session_file import is_session_file
from planetpack_py.files.tables import Table
from planetpack_py.kernels.jit.decorators import available_threads
from planetpack_py.model.state import State
from planetpack_py.shell.console import Console
from planetpack_py.shell.result import Outcome, Result
from planetpack_py.shell.transcript import Transcript

if TYPE_CHECKING:
    from planetpack_py.analysis.sampling.sample import Sample

_UNDO_DEPTH = 200


class Workbench:
    def __init__(
        self, seed: int = 0, threads: int | None = None, cluster: str | None = None
    ) -> None:
        self.state = State(seed=seed)
        self.history: list[tuple[State, Fit | None]] = []
        self.saved: State | None = self.state
        self.console = Console()
        self.threads = min(threads or available_threads(), available_threads())
        self.keep_going = self.commands_on_stdin = self.finished = False
        self.failures = self.script_depth = 0
        self.transcript = Transcript(seed)
        self.results: list[Result] | None = None  # while a caller collects them
        # What analyses have left behind, which `undo` does not touch.
        self.fit: Fit | None = None
        self.sample: Sample | None = None
        self.peaks: list[Peak] = []
        self.figures: dict[str, Callable[[], Figure]] = {}
        self.last_table: tuple[Table, list[str]] | None = None
        self._address = cluster
        self._pool: DaskPool | None = None

    def close(self) -> None:
        """Let go of the cluster, if one was used."""
        if self._pool:
            self._pool.close()
            self._pool = None

    def check_output(self, path: str, session: bool = False) -> None:
        if not session and is_session_file(path):
            raise PlanetPackError(f"{path} is a saved session; choose another name")
        loaded = (self.state.data, *(data for data, _ in self.state.kept.values()))
        check_writable(path, {dataset.source for data in loaded for dataset in data})

    def apply(self, outcome: Outcome) -> None:
        if outcome.peaks is not None:
            self.peaks = outcome.peaks
        self.figures = {**self.figures, **outcome.figures}
        if outcome.state is not None:
            self.history = [*self.history[-_UNDO_DEPTH:], (self.state, self.fit)]
            self.adopt(outcome.state)
        self.fit, self.sample = outcome.fit or self.fit, outcome.sample or self.sample

    @contextlib.contextmanager
    def all_or_nothing(self) -> Iterator[None]:
        """If the commands run inside fail or are interrupted, the session is as it was."""
        before = self.state, list(self.history), self.fit, self.peaks, self.figures, self.sample
        transcript = self.transcript.copy()
        try:
            yield
        except BaseException:
            self.transcript = transcript
            self.state, self.history, self.fit, self.peaks, self.figures, self.sample = before
            raise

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
        if self._pool and not self._pool.alive:
            self.close()
        self._pool = self._pool or DaskPool(self._address or "local", self.threads)
        return self._pool

    def current_fit(self) -> Fit | None:
        """The last fit, if nothing has changed since."""
        fit, state = self.fit, self.state
        current = (
            fit and fit.model is state.model and fit.data.loaded.datasets == state.data.datasets
        )
        return fit if current else None
