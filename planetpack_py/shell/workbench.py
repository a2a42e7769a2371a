"""All that a session holds between commands."""

import contextlib
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.periods.peaks import Peak
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.cluster import DaskPool
from planetpack_py.execution.workers import JobPool, Workers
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

_UNDO_DEPTH = 200  # earlier states that are kept for `undo`, besides the latest


class Workbench:
    """The mutable side of a session: its state, the undo history, and the latest results.

    The interpreter runs commands on it. `Session` adds the method that Python programs call, and
    describes the constructor's arguments.
    """

    def __init__(
        self, seed: int = 0, threads: int | None = None, cluster: str | None = None
    ) -> None:
        self.state = State(seed=seed)
        self.history: list[tuple[State, Fit | None]] = []  # for `undo`, the oldest first
        self.saved: State | None = self.state  # the state that was last saved or opened
        self.console = Console()
        self.threads = min(threads or available_threads(), available_threads())
        self.keep_going = False  # an error does not stop the commands after it
        self.commands_on_stdin = False  # so data cannot be read from there
        self.finished = False  # `exit` has been run
        self.failures = 0  # commands that have failed
        self.script_depth = 0  # scripts that are running, one inside another
        self.transcript = Transcript(seed)
        self.results: list[Result] | None = None  # a list only while `collect` runs
        # The latest results of analyses. They are not part of the state, and may be out of date.
        self.fit: Fit | None = None
        self.sample: Sample | None = None
        self.peaks: list[Peak] = []  # for `planet add peak=`
        self.figures: dict[str, Callable[[], Figure]] = {}  # for `plot`, by name
        self.last_table: tuple[Table, list[str]] | None = None  # with its notes, for `write`
        self._address = cluster
        self._pool: DaskPool | None = None

    def close(self) -> None:
        """Disconnect from the Dask cluster, if one was used. A later command connects again."""
        if self._pool:
            self._pool.close()
            self._pool = None

    def check_output(self, path: str, session: bool = False) -> None:
        """Raise PlanetPackError if `path` cannot be written, or if writing it would destroy work.

        A loaded data file is never overwritten, and a saved session only if `session` says that
        another is to take its place.
        """
        if not session and is_session_file(path):
            raise PlanetPackError(f"{path} is a saved session; choose another name")
        loaded = (self.state.data, *(data for data, _ in self.state.kept.values()))
        check_writable(path, {dataset.source for data in loaded for dataset in data})

    def apply(self, outcome: Outcome) -> None:
        """Take on what a finished command produced, and record a change of state for `undo`."""
        if outcome.peaks is not None:
            self.peaks = outcome.peaks
        self.figures = {**self.figures, **outcome.figures}
        if outcome.state is not None:
            self.history = [*self.history[-_UNDO_DEPTH:], (self.state, self.fit)]
            self.adopt(outcome.state)
        self.fit = outcome.fit or self.fit
        self.sample = outcome.sample or self.sample

    @contextlib.contextmanager
    def all_or_nothing(self) -> Iterator[None]:
        """Put the session back as it was if the commands run inside fail or are interrupted."""
        before = self.state, list(self.history), self.fit, self.peaks, self.figures, self.sample
        transcript = self.transcript.copy()
        try:
            yield
        except BaseException:
            self.transcript = transcript
            self.state, self.history, self.fit, self.peaks, self.figures, self.sample = before
            raise

    def adopt(self, state: State) -> None:
        """Replace the state. If the data change, forget the peaks and figures of the old data."""
        if state.data is not self.state.data:
            self.peaks = []
            self.figures = {}
        self.state = state

    @property
    def workers(self) -> Workers:
        """The threads, progress display and cluster that an analysis may use."""
        return Workers(
            self.threads, self.console.progress, self._cluster if self._address else None
        )

    def _cluster(self) -> JobPool:
        """Return the connection to the cluster, made at first use and again if it was lost."""
        if self._pool and not self._pool.alive:
            self.close()
        self._pool = self._pool or DaskPool(self._address or "local", self.threads)
        return self._pool

    def current_fit(self) -> Fit | None:
        """Return the last fit if it is of the present model and data, and otherwise None."""
        fit = self.fit
        if fit is None or fit.model is not self.state.model:
            return None
        return fit if fit.data.loaded.datasets == self.state.data.datasets else None
